"""Lay a mesh and its materials out in memory for the kernel."""

import math

import numpy as np

from sartwin.fdtd.constants import Reals
from sartwin.fdtd.grid import Grid
from sartwin.fdtd.model import Model
from sartwin.fdtd.yee.kernel import Axis, State
from sartwin.fdtd.yee.materials import Materials
from sartwin.fdtd.yee.meshing import ABSORBING_CELLS
from sartwin.fdtd.yee.simd import LANES

_ROUND_TRIP_NEPERS = 9.0  # what an absorbing layer takes from a wave that meets it head-on
_GRADING = 2.5
_SHIFT = 0.15  # the CPML's frequency shift over ω, which keeps it stable for static fields


def build_state(model: Model, grid: Grid, materials: Materials, time_step: float, *, lossy: bool) -> State:
    """Return fields at rest. With `lossy` off nothing absorbs, as the search for the time step needs."""
    nx, ny, nz = grid.shape
    half_loss = materials.table[:, :3] * (time_step / 2 * lossy)
    gain = materials.table[:, 3:6] * time_step / (1 + half_loss)
    table = _aligned(materials.table.size)
    keep = (1 - half_loss) / (1 + half_loss) * (gain > 0)
    table[:] = np.concatenate([keep, gain, materials.table[:, 6:] * time_step], axis=1).ravel()
    i, j, component, k = materials.feed_edges
    x, y, z = (_axis(model, grid, axis, time_step, lossy) for axis in range(3))
    return State(
        fields=_aligned((nx + 2) * (ny + 2) * 6 * nz),
        rows=materials.rows,
        table=table,
        x=x,
        y=y,
        z=z,
        feed_start=np.searchsorted(i, np.arange(nx + 1)),
        feed_index=np.ravel_multi_index((i + 1, j + 1, component, k), (nx + 2, ny + 2, 6, nz)),
        feed_weight=(materials.feed_current * gain[materials.rows[i, j], component, k]).astype(np.float32),
    )


def electric(state: State) -> Reals:
    """Return a view of E, indexed [x, y, component, z]."""
    nx, ny = state.rows.shape
    return state.fields.reshape(nx + 2, ny + 2, 6, -1)[1:-1, 1:-1, :3]


def fill_with_noise(state: State, amplitude: float) -> None:
    """Put the same noise on every edge that is not metal, each time."""
    e = electric(state)
    live = state.table.reshape(-1, 9, e.shape[-1])[:, 3:6] > 0
    noise = np.random.default_rng(0).uniform(-amplitude, amplitude, (3, *e.shape[1:])).astype(np.float32)
    for i, rows in enumerate(state.rows):
        e[i] = noise[i % 3] * live[rows]


def _aligned(size: int) -> Reals:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + LANES, dtype=np.float32)
    start = -spare.ctypes.data // 4 % LANES
    return spare[start : start + size]


def _axis(model: Model, grid: Grid, axis: int, time_step: float, lossy: bool) -> Axis:
    lines = grid.lines[axis]
    terms = np.zeros((2, 3, len(lines) - 1))
    for update, component in enumerate((axis, (axis + 1) % 3)):  # H differences cells, and E their duals
        at = grid.positions(component, axis)
        rate = np.zeros_like(at)
        for wall, inner, outer in zip(
            model.walls[axis],
            lines[[min(ABSORBING_CELLS, len(at)), -min(ABSORBING_CELLS, len(at)) - 1]],
            lines[[0, -1]],
            strict=True,
        ):
            if wall == "absorbing" and lossy:
                peak = (
                    _ROUND_TRIP_NEPERS
                    * (_GRADING + 1)
                    / (2 * abs(outer - inner) * _index(model, axis, outer))
                )
                rate += peak * np.maximum((at - inner) / (outer - inner), 0) ** _GRADING
        total = rate + _SHIFT * model.wavenumber
        keep = np.exp(-total * time_step)
        terms[update] = 1 / grid.widths(component, axis), keep, rate / total * (keep - 1)

    width = LANES if axis == 2 else 1
    absorbs = terms[:, 2].any(axis=0).reshape(-1, width).any(axis=1)
    flat = _aligned(terms.size)
    flat[:] = terms.ravel()
    memory = _aligned(4 * int(absorbs.sum()) * width * grid.cells // grid.shape[axis])
    return Axis(flat, np.where(absorbs, np.cumsum(absorbs) - 1, -1), memory)


def _index(model: Model, axis: int, position: float) -> float:
    """Return the refractive index that a wall is matched to: the liquid's, if that is all it touches."""
    corners = model.domain.corners()
    corners[:, axis] = position
    in_liquid = (model.frame.depth(corners[:, 0], corners[:, 2]) > 0).all()
    return math.sqrt(abs(model.liquid.permittivity)) if in_liquid else 1.0
