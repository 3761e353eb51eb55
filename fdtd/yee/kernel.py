"""The time-stepping loop. H and E advance in one pass, and several steps share each trip through memory."""

from typing import Any, NamedTuple

from numba import njit

from sartwin.fdtd.constants import Indices, Reals
from sartwin.fdtd.yee.simd import LANES, ahead, behind, load, splat, store


class Axis(NamedTuple):
    """What differentiation along one axis needs, with the CPML's recursive convolution."""

    terms: Reals  # [6, cell], flat: 1/step, keep and gain for the H update, then for the E update
    slot: Indices  # for each cell (each vector, along z), its place in `memory`; -1 outside the CPML
    memory: Reals  # four convolutions for each cell of the CPML, flat


class State(NamedTuple):
    """Every array of a running solve. Flat arrays are float32, with z the fastest index."""

    fields: Reals  # [x + 2, y + 2, 6, z], flat: E then H, inside a border of zeros
    rows: Indices  # [x, y]: each row's place in `table`, which holds each distinct row once
    table: Reals  # [row, 9, z], flat: what E keeps, what E gains and what H gains, by component
    x: Axis
    y: Axis
    z: Axis
    feed_start: Indices  # [x + 1]: the driven edges of plane i are feed_start[i] to feed_start[i + 1]
    feed_index: Indices
    feed_weight: Reals


@njit(inline="always")
def _stretch(slope: Any, memory: Reals, at: int, keep: Any, gain: Any) -> Any:
    remembered = keep * load(memory, at) + gain * slope
    store(memory, at, remembered)
    return slope + remembered


@njit(nogil=True, _nrt=False)
def _update_plane(state: State, i: int, with_h: bool, with_e: bool) -> None:
    f, table, x, y, z = state.fields, state.table, state.x, state.y, state.z
    nx, ny = state.rows.shape
    nz = len(z.slot) * LANES
    row, plane = 6 * nz, 6 * nz * (ny + 2)
    zero = splat(0.0)
    for j in range(ny):
        here, coefficients = (i + 1) * plane + (j + 1) * row, state.rows[i, j] * 9 * nz
        in_x, in_y = x.slot[i] >= 0, y.slot[j] >= 0
        ex, ey = load(f, here), load(f, here + nz)
        hx_below = hy_below = zero
        for v in range(len(z.slot)):
            k = v * LANES
            e, h, c = here + k, here + 3 * nz + k, coefficients + k
            mx = (x.slot[i] * ny + j) * 4 * nz + 4 * k
            my = (y.slot[j] * nx + i) * 4 * nz + 4 * k
            mz = ((z.slot[v] * nx + i) * ny + j) * 4 * LANES
            last = k + LANES == nz
            ex_above = zero if last else load(f, e + LANES)
            ey_above = zero if last else load(f, e + nz + LANES)
            ez = load(f, e + 2 * nz)
            hx, hy, hz = load(f, h), load(f, h + nz), load(f, h + 2 * nz)

            if with_h:
                per_x, per_y, per_z = splat(x.terms[i]), splat(y.terms[j]), load(z.terms, k)
                ey_x, ez_x = (
                    (load(f, e + nz + plane) - ey) * per_x,
                    (load(f, e + 2 * nz + plane) - ez) * per_x,
                )
                ex_y, ez_y = (load(f, e + row) - ex) * per_y, (load(f, e + 2 * nz + row) - ez) * per_y
                ex_z, ey_z = (ahead(ex, ex_above) - ex) * per_z, (ahead(ey, ey_above) - ey) * per_z
                if in_x:
                    keep, gain = splat(x.terms[nx + i]), splat(x.terms[2 * nx + i])
                    ey_x = _stretch(ey_x, x.memory, mx, keep, gain)
                    ez_x = _stretch(ez_x, x.memory, mx + LANES, keep, gain)
                if in_y:
                    keep, gain = splat(y.terms[ny + j]), splat(y.terms[2 * ny + j])
                    ex_y = _stretch(ex_y, y.memory, my, keep, gain)
                    ez_y = _stretch(ez_y, y.memory, my + LANES, keep, gain)
                if z.slot[v] >= 0:
                    keep, gain = load(z.terms, nz + k), load(z.terms, 2 * nz + k)
                    ex_z = _stretch(ex_z, z.memory, mz, keep, gain)
                    ey_z = _stretch(ey_z, z.memory, mz + LANES, keep, gain)
                hx = hx - load(table, c + 6 * nz) * (ez_y - ey_z)
                hy = hy - load(table, c + 7 * nz) * (ex_z - ez_x)
                hz = hz - load(table, c + 8 * nz) * (ey_x - ex_y)
                store(f, h, hx)
                store(f, h + nz, hy)
                store(f, h + 2 * nz, hz)

            if with_e:
                per_x, per_y = splat(x.terms[3 * nx + i]), splat(y.terms[3 * ny + j])
                per_z = load(z.terms, 3 * nz + k)
                hy_x, hz_x = (
                    (hy - load(f, h + nz - plane)) * per_x,
                    (hz - load(f, h + 2 * nz - plane)) * per_x,
                )
                hx_y, hz_y = (hx - load(f, h - row)) * per_y, (hz - load(f, h + 2 * nz - row)) * per_y
                hx_z, hy_z = (hx - behind(hx_below, hx)) * per_z, (hy - behind(hy_below, hy)) * per_z
                if in_x:
                    keep, gain = splat(x.terms[4 * nx + i]), splat(x.terms[5 * nx + i])
                    hy_x = _stretch(hy_x, x.memory, mx + 2 * LANES, keep, gain)
                    hz_x = _stretch(hz_x, x.memory, mx + 3 * LANES, keep, gain)
                if in_y:
                    keep, gain = splat(y.terms[4 * ny + j]), splat(y.terms[5 * ny + j])
                    hx_y = _stretch(hx_y, y.memory, my + 2 * LANES, keep, gain)
                    hz_y = _stretch(hz_y, y.memory, my + 3 * LANES, keep, gain)
                if z.slot[v] >= 0:
                    keep, gain = load(z.terms, 4 * nz + k), load(z.terms, 5 * nz + k)
                    hx_z = _stretch(hx_z, z.memory, mz + 2 * LANES, keep, gain)
                    hy_z = _stretch(hy_z, z.memory, mz + 3 * LANES, keep, gain)
                store(f, e, load(table, c) * ex + load(table, c + 3 * nz) * (hz_y - hy_z))
                store(f, e + nz, load(table, c + nz) * ey + load(table, c + 4 * nz) * (hx_z - hz_x))
                store(f, e + 2 * nz, load(table, c + 2 * nz) * ez + load(table, c + 5 * nz) * (hy_x - hx_y))

            ex, ey, hx_below, hy_below = ex_above, ey_above, hx, hy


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
