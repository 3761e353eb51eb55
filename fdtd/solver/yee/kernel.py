"""The time-stepping loop. H and E advance in one pass, and several steps share each trip through memory."""

from typing import Any, NamedTuple

from numba import njit

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.solver.yee.simd import LANES, ahead, behind, load, store, zeros

# Everything is stored vector by vector, so that components lie at offsets known to the compiler.
EX, EY, EZ, HX, HY, HZ, FIELDS = (n * LANES for n in range(7))
_KEEP, _E_GAIN, _H_GAIN, _COEFFICIENTS = (3 * n * LANES for n in range(4))
_FOR_H, _FOR_E, _MEMORY = 0, 2 * LANES, 4 * LANES


class Axis(NamedTuple):
    """What differentiation along one axis needs, with the CPML's recursive convolution."""

    terms: Reals  # [cell (vector, along z), H or E update, 3, lane], flat: 1/step, then the CPML's keep and gain
    slot: Indices  # for each cell (vector), its place in `memory`; -1 outside the CPML
    memory: Reals  # four convolutions for each cell of the CPML, flat


class State(NamedTuple):
    """Every array of a running solve. Flat arrays are float32, and z is split into vectors and lanes."""

    fields: Reals  # [x + 2, y + 2, vector, 6, lane], flat: E then H, inside a border of zeros
    rows: Indices  # [x, y]: each row's place in `table`, which holds each distinct row once
    table: Reals  # [row, vector, 9, lane], flat: what E keeps, what E gains and what H gains, by component
    x: Axis
    y: Axis
    z: Axis
    feed_start: Indices  # [x + 1]: the driven edges of plane i are feed_start[i] to feed_start[i + 1]
    feed_index: Indices
    feed_weight: Reals


@njit(inline="always")
def _terms(axis: Axis, n: int, update: int) -> Any:
    at = (2 * n + update) * 3 * LANES
    return load(axis.terms, at), load(axis.terms, at + LANES), load(axis.terms, at + 2 * LANES)


@njit(inline="always")
def _slopes(first: Any, second: Any, terms: Any, absorbing: bool, memory: Reals, at: int) -> Any:
    """Turn two differences along an axis into derivatives, stretched if they lie in its CPML."""
    per_step, keep, gain = terms
    first, second = first * per_step, second * per_step
    if absorbing:
        first_kept = keep * load(memory, at) + gain * first
        second_kept = keep * load(memory, at + LANES) + gain * second
        store(memory, at, first_kept)
        store(memory, at + LANES, second_kept)
        first, second = first + first_kept, second + second_kept
    return first, second


@njit(nogil=True, _nrt=False, error_model="numpy")
def _update_plane(state: State, i: int, with_h: bool, with_e: bool) -> None:
    f, table, x, y, z = state.fields, state.table, state.x, state.y, state.z
    nx, ny = state.rows.shape
    vectors = len(z.slot)
    row = vectors * FIELDS
    plane = row * (ny + 2)
    x_slot, x_for_h, x_for_e = x.slot[i], _terms(x, i, 0), _terms(x, i, 1)
    mx = x_slot * ny * vectors * _MEMORY
    mz = i * (len(z.memory) // nx)
    at = (i + 1) * plane + row
    for j in range(ny):
        y_slot, y_for_h, y_for_e = y.slot[j], _terms(y, j, 0), _terms(y, j, 1)
        my = (y_slot * nx + i) * vectors * _MEMORY
        c = state.rows[i, j] * vectors * _COEFFICIENTS
        ex, ey = load(f, at + EX), load(f, at + EY)
        hx_below = hy_below = zeros()
        for v in range(vectors):
            in_x, in_y, in_z = x_slot >= 0, y_slot >= 0, z.slot[v] >= 0
            ex_above = ey_above = zeros()
            if v + 1 < vectors:
                ex_above, ey_above = load(f, at + FIELDS + EX), load(f, at + FIELDS + EY)
            ez, hx, hy, hz = load(f, at + EZ), load(f, at + HX), load(f, at + HY), load(f, at + HZ)

            if with_h:
                dy, dz = load(f, at + plane + EY) - ey, load(f, at + plane + EZ) - ez
                ey_x, ez_x = _slopes(dy, dz, x_for_h, in_x, x.memory, mx + _FOR_H)
                dx, dz = load(f, at + row + EX) - ex, load(f, at + row + EZ) - ez
                ex_y, ez_y = _slopes(dx, dz, y_for_h, in_y, y.memory, my + _FOR_H)
                dx, dy = ahead(ex, ex_above) - ex, ahead(ey, ey_above) - ey
                ex_z, ey_z = _slopes(dx, dy, _terms(z, v, 0), in_z, z.memory, mz + _FOR_H)
                hx = hx - load(table, c + _H_GAIN + EX) * (ez_y - ey_z)
                hy = hy - load(table, c + _H_GAIN + EY) * (ex_z - ez_x)
                hz = hz - load(table, c + _H_GAIN + EZ) * (ey_x - ex_y)
                store(f, at + HX, hx)
                store(f, at + HY, hy)
                store(f, at + HZ, hz)

            if with_e:
                dy, dz = hy - load(f, at - plane + HY), hz - load(f, at - plane + HZ)
                hy_x, hz_x = _slopes(dy, dz, x_for_e, in_x, x.memory, mx + _FOR_E)
                dx, dz = hx - load(f, at - row + HX), hz - load(f, at - row + HZ)
                hx_y, hz_y = _slopes(dx, dz, y_for_e, in_y, y.memory, my + _FOR_E)
                dx, dy = hx - behind(hx_below, hx), hy - behind(hy_below, hy)
                hx_z, hy_z = _slopes(dx, dy, _terms(z, v, 1), in_z, z.memory, mz + _FOR_E)
                keep, gain = c + _KEEP, c + _E_GAIN
                store(f, at + EX, load(table, keep + EX) * ex + load(table, gain + EX) * (hz_y - hy_z))
                store(f, at + EY, load(table, keep + EY) * ey + load(table, gain + EY) * (hx_z - hz_x))
                store(f, at + EZ, load(table, keep + EZ) * ez + load(table, gain + EZ) * (hy_x - hx_y))

            ex, ey, hx_below, hy_below = ex_above, ey_above, hx, hy
            at, c = at + FIELDS, c + _COEFFICIENTS
            mx, my, mz = mx + _MEMORY, my + _MEMORY, mz + _MEMORY * in_z


@njit(nogil=True, cache=True, _nrt=False)
def advance(state: State, drive: Reals, start: int, start_slope: int, stop: int, stop_slope: int) -> None:
    """Take one step for each value of `drive`, on a trapezoid of x planes.

    At step t, H advances on planes `start + t·start_slope` up to `stop + t·stop_slope`. E needs H on both
    sides, so a side that closes in leaves its last plane of E to the side that opens out beside it.
    Each step follows one plane behind the step before, and so finds its data still in the cache.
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
