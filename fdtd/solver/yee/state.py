"""Lay a mesh and its materials out in memory for the kernel."""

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

_ROUND_TRIP_NEPERS = 9.0  # what an absorbing layer takes from a wave that meets it head-on
_GRADING = 2.5
_SHIFT = 0.15  # the CPML's frequency shift over ω, which keeps it stable for static fields


def build_state(model: Model, grid: Grid, materials: Materials, time_step: float, *, lossy: bool) -> State:
    """Return fields at rest. With `lossy` off nothing absorbs, as the search for the time step needs."""
    nx, ny, nz = grid.shape
    # Averaging E over a step weakens a sine wave by this cosine. Undoing that matters to a reactive source,
    # whose real power is a small difference between the generator's and its resistor's.
    half_loss = materials.table[:, :3] * (time_step / 2 / math.cos(model.wavenumber * time_step / 2) * lossy)
    gain = materials.table[:, 3:6] * time_step / (1 + half_loss)
    keep = (1 - half_loss) / (1 + half_loss) * (gain > 0)
    table = np.concatenate([keep, gain, materials.table[:, 6:] * time_step], axis=1)
    i, j, component, k = materials.feed_edges
    x, y, z = (_axis(model, grid, axis, time_step, lossy) for axis in range(3))
    layout = (nx + 2, ny + 2, nz // LANES, 6, LANES)
    return State(
        fields=_aligned(math.prod(layout)),
        rows=materials.rows,
        table=_packed(in_vectors(table).swapaxes(1, 2)),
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


def electric(state: State) -> Reals:
    """Return a view of E, indexed [component, x, y, vector, lane]."""
    nx, ny = state.rows.shape
    return np.moveaxis(state.fields.reshape(nx + 2, ny + 2, -1, 6, LANES)[1:-1, 1:-1, :, :3], 3, 0)


def fill_with_noise(state: State, amplitude: float) -> None:
    """Put the same noise on every edge that is not metal, each time."""
    e = np.moveaxis(electric(state), 0, 3)
    live = state.table.reshape(-1, len(state.z.slot), 9, LANES)[:, :, 3:6] > 0
    noise = np.random.default_rng(0).uniform(-amplitude, amplitude, (3, *e.shape[1:])).astype(np.float32)
    for i, rows in enumerate(state.rows):
        e[i] = noise[i % 3] * live[rows]


def _packed(values: Reals) -> Reals:
    flat = _aligned(values.size)
    flat[:] = values.ravel()
    return flat


def _aligned(size: int) -> Reals:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + LANES, dtype=np.float32)
    start = -spare.ctypes.data // 4 % LANES
    return spare[start : start + size]


def _axis(model: Model, grid: Grid, axis: int, time_step: float, lossy: bool) -> Axis:
    terms = np.zeros((2, 3, grid.shape[axis]))
    for update, component in enumerate((axis, (axis + 1) % 3)):  # H differences cells, and E their duals
        at = grid.positions(component, axis)
        rate = _absorption(model, grid, axis, at) if lossy else np.zeros_like(at)
        total = rate + _SHIFT * model.wavenumber
        keep = np.exp(-total * time_step)
        terms[update] = 1 / grid.widths(component, axis), keep, rate / total * (keep - 1)
    lanes = np.moveaxis(in_vectors(terms if axis == 2 else terms.repeat(LANES, axis=2)), 2, 0)
    absorbs = lanes[:, :, 2].any(axis=(1, 2))
    memory = _aligned(4 * int(absorbs.sum()) * grid.cells // len(lanes))
    return Axis(_packed(lanes), np.where(absorbs, np.cumsum(absorbs) - 1, -1), memory)


def _absorption(model: Model, grid: Grid, axis: int, at: Reals) -> Reals:
    """Return the CPML's σ/ε0 at positions along an axis."""
    lines, rate = grid.lines[axis], np.zeros_like(at)
    for wall, end, depth in zip(model.walls[axis], (0, -1), (ABSORBING_CELLS, -1 - ABSORBING_CELLS), strict=True):
        if wall == "absorbing":
            inner, outer = lines[depth], lines[end]
            peak = _ROUND_TRIP_NEPERS * (_GRADING + 1) / (2 * abs(outer - inner) * _index(model, axis, outer))
            rate += peak * np.maximum((at - inner) / (outer - inner), 0) ** _GRADING
    return rate


def _index(model: Model, axis: int, position: float) -> float:
    """Return the refractive index that a wall is matched to: the liquid's, if that is all it touches."""
    corners = model.domain.corners()
    corners[:, axis] = position
    in_liquid = not model.curved and (model.frame.to_phantom(corners)[:, 2] > 0).all()
    return math.sqrt(abs(model.liquid.permittivity)) if in_liquid else 1.0
