"""Build the kernel's arrays from a mesh and its materials."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.solver.grid import Grid
from sartwin.fdtd.solver.yee.kernel import Axis, State
from sartwin.fdtd.solver.yee.materials import Materials
from sartwin.fdtd.solver.yee.meshing import ABSORBING_CELLS
from sartwin.fdtd.solver.yee.simd import LANES
from sartwin.fdtd.sources.geometry import Model

_ROUND_TRIP_NEPERS = 9.0  # an absorbing layer's attenuation of a wave at normal incidence
_GRADING_ORDER = 2.5  # the layer's conductivity rises with this power of the depth
_FREQUENCY_SHIFT = 0.15  # the CPML's frequency shift over ω, which keeps it stable for static fields


def build_state(model: Model, grid: Grid, materials: Materials, time_step: float, *, lossy: bool) -> State:
    """Return a state with zero fields. Without `lossy` nothing absorbs, as measuring the stability limit requires."""
    nx, ny, nz = grid.shape
    # Averaging E over a step weakens a sine wave by this cosine. Undoing that matters to a reactive source,
    # whose real power is a small difference between the generator's and its resistor's.
    half_step = time_step / 2 / math.cos(model.wavenumber * time_step / 2) if lossy else 0.0
    half_loss = materials.table[:, :3] * half_step
    gain = materials.table[:, 3:6] * time_step / (1 + half_loss)
    decay = (1 - half_loss) / (1 + half_loss) * (gain > 0)  # zero in metal
    table = np.concatenate([decay, gain, materials.table[:, 6:] * time_step], axis=1)
    i, j, component, k = materials.feed_edges
    x, y, z = (_build_axis(model, grid, axis, time_step, lossy) for axis in range(3))
    layout = (nx + 2, ny + 2, nz // LANES, 6, LANES)
    return State(
        fields=_aligned_zeros(math.prod(layout)),
        rows=materials.rows,
        table=_aligned_copy(in_vectors(table).swapaxes(1, 2)),
        x=x,
        y=y,
        z=z,
        feed_start=np.searchsorted(i, np.arange(nx + 1)),
        feed_index=np.ravel_multi_index((i + 1, j + 1, k // LANES, component, k % LANES), layout),
        feed_weight=(materials.feed_current * gain[materials.rows[i, j], component, k]).astype(np.float32),
    )


def in_vectors(values: NDArray[Any]) -> NDArray[Any]:
    """Return a view with the last axis, z, split into vectors and lanes."""
    return values.reshape(*values.shape[:-1], -1, LANES)


def e_view(state: State) -> Reals:
    """Return a view of E, indexed [component, x, y, vector, lane]."""
    nx, ny = state.rows.shape
    return np.moveaxis(state.fields.reshape(nx + 2, ny + 2, -1, 6, LANES)[1:-1, 1:-1, :, :3], 3, 0)


def fill_with_noise(state: State, amplitude: float) -> None:
    """Set E to reproducible noise on every edge that is not metal."""
    e = np.moveaxis(e_view(state), 0, 3)
    not_metal = state.table.reshape(-1, len(state.z.slot), 9, LANES)[:, :, 3:6] > 0
    noise = np.random.default_rng(0).uniform(-amplitude, amplitude, (3, *e.shape[1:])).astype(np.float32)
    for i, rows in enumerate(state.rows):
        e[i] = noise[i % 3] * not_metal[rows]


def _aligned_copy(values: Reals) -> Reals:
    flat = _aligned_zeros(values.size)
    flat[:] = values.ravel()
    return flat


def _aligned_zeros(size: int) -> Reals:
    """Return float32 zeros that start on a cache line, so that no vector straddles two lines."""
    padded = np.zeros(size + LANES, dtype=np.float32)
    start = -padded.ctypes.data // padded.itemsize % LANES
    return padded[start : start + size]


def _build_axis(model: Model, grid: Grid, axis: int, time_step: float, lossy: bool) -> Axis:
    """Return the inverse steps and the CPML's coefficients and memory along one axis."""
    terms = np.zeros((2, 3, grid.shape[axis]))
    # The H update takes differences across cells, and the E update takes them across dual cells.
    for update, component in enumerate((axis, (axis + 1) % 3)):
        positions = grid.positions(component, axis)
        rate = _absorption(model, grid, axis, positions) if lossy else np.zeros_like(positions)
        total = rate + _FREQUENCY_SHIFT * model.wavenumber
        decay = np.exp(-total * time_step)
        terms[update] = 1 / grid.widths(component, axis), decay, rate / total * (decay - 1)
    lanes = np.moveaxis(in_vectors(terms if axis == 2 else terms.repeat(LANES, axis=2)), 2, 0)
    absorbs = lanes[:, :, 2].any(axis=(1, 2))
    memory = _aligned_zeros(4 * int(absorbs.sum()) * grid.cells // len(lanes))
    return Axis(_aligned_copy(lanes), np.where(absorbs, np.cumsum(absorbs) - 1, -1), memory)


def _absorption(model: Model, grid: Grid, axis: int, positions: Reals) -> Reals:
    """Return the CPML's σ/ε0 at positions along an axis."""
    lines = grid.lines[axis]
    rate = np.zeros_like(positions)
    layers = ((ABSORBING_CELLS, 0), (-1 - ABSORBING_CELLS, -1))  # the inner and outer line of each wall's layer
    for wall, (inner_line, outer_line) in zip(model.walls[axis], layers, strict=True):
        if wall == "absorbing":
            inner, outer = lines[inner_line], lines[outer_line]
            round_trip_mm = 2 * abs(outer - inner) * _matched_index(model, axis, outer)
            peak = _ROUND_TRIP_NEPERS * (_GRADING_ORDER + 1) / round_trip_mm
            rate += peak * np.maximum((positions - inner) / (outer - inner), 0) ** _GRADING_ORDER
    return rate


def _matched_index(model: Model, axis: int, position: float) -> float:
    """Return the refractive index that a wall is matched to: the liquid's if it touches only liquid, or else 1."""
    corners = model.domain.corners()
    corners[:, axis] = position
    in_liquid = not model.curved and (model.frame.to_phantom(corners)[:, 2] > 0).all()
    return math.sqrt(abs(model.liquid.permittivity)) if in_liquid else 1.0
