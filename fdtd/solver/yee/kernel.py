"""The time-stepping loop. H and E advance in one pass, and several time steps share each pass through memory."""

from typing import Any, NamedTuple

from numba import njit

from sartwin.fdtd.base.compiled import compiled
from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.solver.yee.simd import LANES, load, next_lanes, previous_lanes, store, zeros

# Every array is stored one SIMD vector of cells along z at a time, so the offsets below are compile-time constants.
# They locate components in `State.fields`, coefficients in `State.table`, and convolutions in `Axis.memory`.
# FIELDS, _COEFFICIENTS and _MEMORY are the sizes of one vector's record in each.
EX, EY, EZ, HX, HY, HZ, FIELDS = (n * LANES for n in range(7))
_E_DECAY, _E_GAIN, _H_GAIN, _COEFFICIENTS = (3 * n * LANES for n in range(4))
_FOR_H, _FOR_E, _MEMORY = 0, 2 * LANES, 4 * LANES


class Axis(NamedTuple):
    """The data for differentiating along one axis, including the recursive convolution of the CPML absorbing layers."""

    terms: Reals  # [cell (vector, along z), H or E update, 3, lane], flat: 1/step, then the CPML's decay and gain
    slot: Indices  # for each cell (vector), its index in `memory`; -1 outside the CPML
    memory: Reals  # four convolutions for each cell of the CPML, flat


class State(NamedTuple):
    """All the arrays of a running simulation. Flat arrays are float32, and z is split into vectors and lanes."""

    fields: Reals  # [x + 2, y + 2, vector, 6, lane], flat: E then H, inside a border of zeros
    rows: Indices  # [x, y]: the index in `table` of each row of cells along z; identical rows are stored once
    table: Reals  # [row, vector, 9, lane], flat: E's decay, E's gain and H's gain, each by component
    x: Axis
    y: Axis
    z: Axis
    feed_start: Indices  # [x + 1]: the driven edges of plane i are feed_start[i] to feed_start[i + 1]
    feed_index: Indices  # of each driven edge in `fields`
    feed_weight: Reals  # added to that edge's E per unit of drive


@njit(inline="always")
def _load_terms(axis: Axis, n: int, update: int) -> Any:
    """Return 1/step and the CPML's decay and gain at cell `n` of an axis, for the H (0) or E (1) update."""
    offset = (2 * n + update) * 3 * LANES
    return load(axis.terms, offset), load(axis.terms, offset + LANES), load(axis.terms, offset + 2 * LANES)


@njit(inline="always")
def _derivatives(first: Any, second: Any, terms: Any, absorbing: bool, memory: Reals, offset: int) -> Any:
    """Turn two differences along an axis into derivatives, stretched if they lie in its CPML."""
    inverse_step, decay, gain = terms
    first, second = first * inverse_step, second * inverse_step
    if absorbing:
        first_psi = decay * load(memory, offset) + gain * first
        second_psi = decay * load(memory, offset + LANES) + gain * second
        store(memory, offset, first_psi)
        store(memory, offset + LANES, second_psi)
        first, second = first + first_psi, second + second_psi
    return first, second


@njit(nogil=True, _nrt=False, error_model="numpy")
def _update_plane(state: State, i: int, with_h: bool, with_e: bool) -> None:
    """Advance H, E or both by one time step, on the plane of cells with x index `i`.

    `offset` indexes the fields, `c` the coefficients, and `mx`, `my` and `mz` the CPML's memory for each axis.
    A name such as `ey_x` is the derivative ∂Ey/∂x.
    """
    f, table, x, y, z = state.fields, state.table, state.x, state.y, state.z
    nx, ny = state.rows.shape
    vectors = len(z.slot)
    row = vectors * FIELDS
    plane = row * (ny + 2)
    x_slot, x_for_h, x_for_e = x.slot[i], _load_terms(x, i, 0), _load_terms(x, i, 1)
    mx = x_slot * ny * vectors * _MEMORY
    mz = i * (len(z.memory) // nx)
    offset = (i + 1) * plane + row
    for j in range(ny):
        y_slot, y_for_h, y_for_e = y.slot[j], _load_terms(y, j, 0), _load_terms(y, j, 1)
        my = (y_slot * nx + i) * vectors * _MEMORY
        c = state.rows[i, j] * vectors * _COEFFICIENTS
        ex, ey = load(f, offset + EX), load(f, offset + EY)
        hx_below = hy_below = zeros()
        for v in range(vectors):
            in_x, in_y, in_z = x_slot >= 0, y_slot >= 0, z.slot[v] >= 0
            ex_above = ey_above = zeros()
            if v + 1 < vectors:
                ex_above, ey_above = load(f, offset + FIELDS + EX), load(f, offset + FIELDS + EY)
            ez, hx, hy, hz = load(f, offset + EZ), load(f, offset + HX), load(f, offset + HY), load(f, offset + HZ)

            if with_h:
                dy, dz = load(f, offset + plane + EY) - ey, load(f, offset + plane + EZ) - ez
                ey_x, ez_x = _derivatives(dy, dz, x_for_h, in_x, x.memory, mx + _FOR_H)
                dx, dz = load(f, offset + row + EX) - ex, load(f, offset + row + EZ) - ez
                ex_y, ez_y = _derivatives(dx, dz, y_for_h, in_y, y.memory, my + _FOR_H)
                dx, dy = next_lanes(ex, ex_above) - ex, next_lanes(ey, ey_above) - ey
                ex_z, ey_z = _derivatives(dx, dy, _load_terms(z, v, 0), in_z, z.memory, mz + _FOR_H)
                hx = hx - load(table, c + _H_GAIN + EX) * (ez_y - ey_z)
                hy = hy - load(table, c + _H_GAIN + EY) * (ex_z - ez_x)
                hz = hz - load(table, c + _H_GAIN + EZ) * (ey_x - ex_y)
                store(f, offset + HX, hx)
                store(f, offset + HY, hy)
                store(f, offset + HZ, hz)

            if with_e:
                dy, dz = hy - load(f, offset - plane + HY), hz - load(f, offset - plane + HZ)
                hy_x, hz_x = _derivatives(dy, dz, x_for_e, in_x, x.memory, mx + _FOR_E)
                dx, dz = hx - load(f, offset - row + HX), hz - load(f, offset - row + HZ)
                hx_y, hz_y = _derivatives(dx, dz, y_for_e, in_y, y.memory, my + _FOR_E)
                dx, dy = hx - previous_lanes(hx_below, hx), hy - previous_lanes(hy_below, hy)
                hx_z, hy_z = _derivatives(dx, dy, _load_terms(z, v, 1), in_z, z.memory, mz + _FOR_E)
                decay, gain = c + _E_DECAY, c + _E_GAIN
                store(f, offset + EX, load(table, decay + EX) * ex + load(table, gain + EX) * (hz_y - hy_z))
                store(f, offset + EY, load(table, decay + EY) * ey + load(table, gain + EY) * (hx_z - hz_x))
                store(f, offset + EZ, load(table, decay + EZ) * ez + load(table, gain + EZ) * (hy_x - hx_y))

            ex, ey, hx_below, hy_below = ex_above, ey_above, hx, hy
            offset, c = offset + FIELDS, c + _COEFFICIENTS
            mx, my, mz = mx + _MEMORY, my + _MEMORY, mz + _MEMORY * in_z


@compiled(nogil=True, _nrt=False)
def advance(state: State, drive: Reals, start: int, start_slope: int, stop: int, stop_slope: int) -> None:
    """Take one step for each value of `drive`, on a trapezoid of x planes.

    At step t, H advances on planes `start + t·start_slope` up to `stop + t·stop_slope`. E needs H on both
    sides, so a shrinking side leaves its last plane of E to the growing side of the neighbouring trapezoid.
    Each step runs one plane behind the previous step, and so finds its data still in the processor's cache.
    """
    steps = len(drive)
    for front in range(start, stop + steps * (1 + max(stop_slope, 0)) + 1):
        for t in range(steps):
            i, first, end = front - t, start + t * start_slope, stop + t * stop_slope
            with_h = first <= i < end
            with_e = first + (start_slope > 0) <= i < end + (stop_slope > 0)
            if with_h or with_e:
                _update_plane(state, i, with_h, with_e)
            if with_e:
                for n in range(state.feed_start[i], state.feed_start[i + 1]):
                    state.fields[state.feed_index[n]] += state.feed_weight[n] * drive[t]
