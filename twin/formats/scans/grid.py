"""Arrange a scan's points on a rectilinear grid, from positions as a robot reports them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.scans.points import Points
from sartwin.twin.measurement.evaluation.interpolation import interpolate

_TOLERANCES_MM = (0.02, 0.06, 0.12, 0.25, 0.5, 1.0)  # coordinates this close are one grid line; the least that works
_MAX_LINE_WIDTH = 0.5  # as a share of the distance to the next line
_MAX_SINGLE_LINE_WIDTH_MM = 2.0
_STRAY_SHARE = 0.25  # a line with fewer points than this share of a full line's is not part of the grid
_MAX_REFERENCE_POINTS = 3
_MAX_REPEAT_DB = 1.0  # the drift that IEC 62209-2, 6.1.3.2 allows
_NEGLIGIBLE_SHARE = 0.01  # of the peak; a smaller difference between two readings may be noise
_NEGLIGIBLE_MM = 0.02


class Grid(NamedTuple):
    """A scan on its grid, in which SAR is NaN wherever the file has no value.

    Attributes:
        axes_mm: The rising x, y and z coordinates.
        sar_w_per_kg: The SAR, indexed [x, y, z].
        lines: The line of the file that each point came from, or 0 if the file lacks the point.
        shifts_mm: How far each layer lies from the x and y coordinates, as [layer, axis].
        notes: What was assumed or left out.
    """

    axes_mm: tuple[Reals, Reals, Reals]
    sar_w_per_kg: Reals
    lines: Indices
    shifts_mm: Reals
    notes: tuple[str, ...]

    def take(self, axis: int, kept: Indices) -> "Grid":
        """Return the grid with only some of its planes along an axis, in the given order."""
        x, y, z = (nodes[kept] if n == axis else nodes for n, nodes in enumerate(self.axes_mm))
        shifts_mm = self.shifts_mm[kept] if axis == 2 else self.shifts_mm
        return Grid((x, y, z), self.sar_w_per_kg.take(kept, axis), self.lines.take(kept, axis), shifts_mm, self.notes)

    def with_note(self, note: str) -> "Grid":
        """Return the grid with one more note."""
        return self._replace(notes=(*self.notes, note))


class _Arrangement(NamedTuple):
    """One way to put the points on a grid. `indices` is [axis, point], and is −1 for a point that is off the grid."""

    indices: Indices
    shape: tuple[int, ...]
    missing: int
    surplus: int


def arrange(points: Points) -> Grid:
    """Return the grid that the points fill best, without their reference readings."""
    positions_mm, sar = points.values[:3], points.values[3]
    best = None
    for arrangement in _arrangements(positions_mm):
        if best is None or arrangement.missing + arrangement.surplus < best.missing + best.surplus:
            best = arrangement
        if not best.missing and best.surplus <= _STRAY_SHARE * len(sar):
            break
    if best is None:
        counts = [_group(axis, _TOLERANCES_MM[0]).max() + 1 for axis in positions_mm]
        raise InputError(
            "the {} points do not lie on a grid: they have {} x, {} y and {} z values".format(len(sar), *counts)
        )
    rows, notes = _without_references(points, best)
    indices, positions_mm = best.indices[:, rows], positions_mm[:, rows]
    x, y, z = (_means(index, axis) for index, axis in zip(indices, positions_mm, strict=True))
    values, lines = np.full(best.shape, np.nan), np.zeros(best.shape, dtype=int)
    values[*indices], lines[*indices] = sar[rows], points.lines[rows]

    offsets_mm = positions_mm - [x[indices[0]], y[indices[1]], z[indices[2]]]
    shifts_mm = np.transpose([_means(indices[2], offsets) for offsets in offsets_mm[:2]])
    offsets_mm[:2] -= shifts_mm[indices[2]].T
    # A layer's mean offset is no shift if its points' own scatter explains it.
    scatter_mm = 4 * offsets_mm[:2].std(axis=1) / math.sqrt(len(x) * len(y))
    shifts_mm[:, np.abs(shifts_mm).max(axis=0) <= _NEGLIGIBLE_MM + scatter_mm] = 0
    across_mm, in_depth_mm = np.abs(offsets_mm[:2]).max(), np.abs(offsets_mm[2]).max()
    if across_mm > _NEGLIGIBLE_MM:
        notes.append(f"x and y were moved by up to {across_mm:.2g} mm, onto the lines of the grid")
    if in_depth_mm > _NEGLIGIBLE_MM:
        notes.append(
            f"z strays by up to {in_depth_mm:.2g} mm within a layer; each layer was taken to follow the surface, "
            "at its mean z"
        )
    return Grid((x, y, z), values, lines, shifts_mm, (*points.notes, *notes))


def align_layers(grid: Grid) -> Grid:
    """Return a grid whose shifted layers are interpolated onto the area that they all cover. It must have no NaN."""
    if not grid.shifts_mm.any():
        return grid
    x, y, z = grid.axes_mm
    common = [
        np.linspace(nodes[0] + shifts.max(), nodes[-1] + shifts.min(), len(nodes)) if shifts.any() else nodes
        for nodes, shifts in zip((x, y), grid.shifts_mm.T, strict=True)
    ]
    shift_mm = np.ptp(grid.shifts_mm, axis=0).max()
    if min(len(x), len(y)) < 3 or any(nodes[-1] <= nodes[0] for nodes in common):
        raise InputError(f"the layers are shifted by up to {shift_mm:.3g} mm, and have too little area in common")
    layers = [
        interpolate(x + dx, y + dy, grid.sar_w_per_kg[:, :, k], common[0], common[1])
        for k, (dx, dy) in enumerate(grid.shifts_mm)
    ]
    aligned = grid._replace(axes_mm=(common[0], common[1], z), sar_w_per_kg=np.stack(layers, axis=-1))
    return aligned.with_note(
        f"the layers are shifted sideways by up to {shift_mm:.2g} mm, and were interpolated onto their common area"
    )


def _group(coordinates_mm: Reals, tolerance_mm: float) -> Indices:
    """Return the grid line of each coordinate. A gap that is wider than the tolerance starts a new line."""
    distinct_mm, distinct_index = np.unique(coordinates_mm, return_inverse=True)
    return np.asarray(np.cumsum(np.append(0, np.diff(distinct_mm) > tolerance_mm))[distinct_index])


def _means(groups: Indices, values: Reals) -> Reals:
    return np.asarray(np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))


def _extremes(groups: Indices, values: Reals) -> tuple[Reals, Reals]:
    lowest, highest = np.full(groups.max() + 1, np.inf), np.full(groups.max() + 1, -np.inf)
    np.minimum.at(lowest, groups, values)
    np.maximum.at(highest, groups, values)
    return lowest, highest


def _lines(coordinates_mm: Reals, tolerance_mm: float) -> Indices | None:
    """Return each coordinate's grid line, or −1 for a stray one. Return None if they form no distinct lines."""
    groups = _group(coordinates_mm, tolerance_mm)
    counts = np.bincount(groups)
    is_line = counts >= _STRAY_SHARE * np.median(counts[groups])
    lowest, highest = (ends[is_line] for ends in _extremes(groups, coordinates_mm))
    gaps_mm = np.diff((lowest + highest) / 2)
    room_mm = _MAX_LINE_WIDTH * np.minimum(np.append(gaps_mm, np.inf), np.append(np.inf, gaps_mm))
    if (highest - lowest > (room_mm if len(gaps_mm) else _MAX_SINGLE_LINE_WIDTH_MM)).any():
        return None
    return np.asarray(np.where(is_line, np.cumsum(is_line) - 1, -1)[groups])


def _arrangements(positions_mm: Reals) -> Iterator[_Arrangement]:
    """Yield the grids that the points may lie on: as they are, with shifted layers, or with columns on a slope."""
    x, y, z = positions_mm
    for tolerance_mm in _TOLERANCES_MM:
        i, j, k = (_lines(axis, tolerance_mm) for axis in positions_mm)
        yield from _if_filled(i, j, k)
        if k is not None:
            shifted = (_lines(axis - _extremes(k + 1, axis)[0][k + 1], tolerance_mm) for axis in (x, y))
            # On a slope, each row of points has a z of its own, and must not be taken for a narrow, shifted layer.
            yield from (found for found in _if_filled(*shifted, k) if min(found.shape[:2]) >= 3)
        if i is not None and j is not None:
            columns = np.unique((i + 1) * (j.max() + 2) + j, return_inverse=True)[1]
            yield from _if_filled(i, j, _lines(z - _extremes(columns, z)[1][columns], tolerance_mm))


def _if_filled(*lines: Indices | None) -> Iterator[_Arrangement]:
    """Yield the arrangement of points on some grid lines, unless over half of that grid is empty."""
    known = [line for line in lines if line is not None]
    shape = tuple(int(line.max()) + 1 for line in known)
    if len(known) < len(lines) or math.prod(shape) > 2 * len(known[0]):
        return
    indices = np.array(known)
    indices[:, (indices < 0).any(axis=0)] = -1
    on_grid = indices[:, indices[0] >= 0]
    if all(len(np.unique(line)) == count for line, count in zip(on_grid, shape, strict=True)):
        filled = len(np.unique(np.ravel_multi_index(tuple(on_grid), shape)))
        yield _Arrangement(indices, shape, math.prod(shape) - filled, indices.shape[1] - filled)


def _without_references(points: Points, arrangement: _Arrangement) -> tuple[Indices, list[str]]:
    """Return the rows that make up the grid, and notes on the reference readings that were left out."""
    rows = np.flatnonzero(arrangement.indices[0] >= 0)
    places = np.ravel_multi_index(tuple(arrangement.indices[:, rows]), arrangement.shape)
    # A reference is read before and after the scan, so the grid's own reading is one that is neither first nor last.
    at_an_end = np.isin(rows, (0, len(points.lines) - 1))
    order = np.lexsort((rows, at_an_end, places))
    kept = rows[order][np.append(True, np.diff(places[order]) > 0)]

    repeated = np.flatnonzero(np.bincount(places) > 1)
    if len(repeated) > _MAX_REFERENCE_POINTS:
        first, second = points.lines[rows[places == repeated[0]][:2]]
        raise InputError(
            f"line {second}: repeats the point of line {first}, and {len(repeated) - 1} more points are repeated; "
            "if the file holds several scans, save each in a file of its own"
        )
    references = [rows[places == place] for place in repeated]
    strays = np.flatnonzero(arrangement.indices[0] < 0)
    if len(strays):
        stray_places = np.unique(
            [_group(axis[strays], _TOLERANCES_MM[-2]) for axis in points.values[:3]], axis=1, return_inverse=True
        )[1].ravel()
        if stray_places.max() >= _MAX_REFERENCE_POINTS:
            raise InputError(
                f"line {points.lines[strays[0]]}: this point and {len(strays) - 1} more are off the grid that the "
                "others fill; if the file holds several scans or an unfinished layer, keep one whole grid"
            )
        references += [strays[stray_places == place] for place in range(stray_places.max() + 1)]
    return kept, [_reference_note(points, reference, kept) for reference in references]


def _reference_note(points: Points, rows: Indices, kept: Indices) -> str:
    """Return what was done with the readings of one point, or refuse them if they disagree too far."""
    sar, lines = points.values[3, rows], points.lines[rows]
    place = "({:zg}, {:zg}, {:zg}) mm".format(*points.values[:3, rows[0]].round(2))
    on_grid = np.isin(rows, kept)
    if len(rows) == 1:
        return f"line {lines[0]} was left out, as its point {place} is off the grid"
    negligible = _NEGLIGIBLE_SHARE * np.nan_to_num(points.values[3]).max()
    if on_grid.any() and np.ptp(sar) > negligible and sar.max() > sar.min() * 10 ** (_MAX_REPEAT_DB / 10):
        first, second = sorted((sar.argmin(), sar.argmax()))
        raise InputError(
            f"line {lines[second]}: repeats the point of line {lines[first]}, with {sar[second]:g} against "
            f"{sar[first]:g} W/kg. That is over {_MAX_REPEAT_DB:g} dB of drift; delete the wrong row, or scan again"
        )
    used = f"only line {lines[on_grid][0]} was used" if on_grid.any() else "it is off the grid, and was left out"
    note = f"the point {place} was read {len(rows)} times, as a reference is; {used}"
    if min(sar[0], sar[-1]) > negligible:
        note += f". It drifted by {10 * math.log10(sar[-1] / sar[0]):+z.2f} dB, which was not corrected"
    return note
