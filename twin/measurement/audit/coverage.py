"""Whether the zoom scans were made where the area scan called for them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.phantom.shell import Shell
from sartwin.twin.measurement.audit.findings import Finding, Rules
from sartwin.twin.measurement.audit.readings import Readings
from sartwin.twin.measurement.audit.scan_reconstruction import grid_lines
from sartwin.twin.measurement.evaluation.peaks import Peak, at_border, find_peaks
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG
from sartwin.twin.measurement.procedures.zoom_scan import needs_rescan

_SURELY_WITHIN_DB = 1.9  # of the standard's 2 dB, so that two interpolations need not agree to the last digit
_NEAR_A_WALL_MM = 45.0  # where an area scan has no room for another row
_SLACK_MM = 0.5


def of_the_peaks(readings: Readings, rules: Rules, limits_w_per_kg: tuple[float | None, ...]) -> Iterator[Finding]:
    peaks, on_border = _area_peaks(readings)
    if not peaks or peaks[0].sar_w_per_kg < DETECTION_LIMIT_W_PER_KG:
        return
    if on_border:
        yield rules.finding("area-extent", 0, 1, "peak", f"the area scan is highest on its border, {_at(peaks[0])}")
    if not readings.found.zooms:
        return
    if (off_mm := _outside_mm(readings, peaks[0])) > _SLACK_MM:
        yield rules.finding("zoom-place", 0, off_mm, "mm", f"no zoom scan holds the maximum {_at(peaks[0])}")
    near = zip(readings.result, limits_w_per_kg, strict=True)
    if any(limit and sar > limit * 10 ** (-_SURELY_WITHIN_DB / 10) for sar, limit in near):
        for peak in peaks[1:]:
            under_db = 10 * math.log10(peaks[0].sar_w_per_kg / peak.sar_w_per_kg)
            if under_db < _SURELY_WITHIN_DB and _outside_mm(readings, peak) > _SLACK_MM:
                yield rules.finding("secondary-peak", 2, under_db, "dB", f"the peak {_at(peak)} was not scanned")


def of_the_cubes(readings: Readings, rules: Rules) -> Iterator[Finding]:
    """A highest cube that touches its zoom scan's edge has to lie inside another."""
    found = readings.found
    for n, mass in enumerate((1, 10) if readings.cubes else ()):
        zoom, cubes = max(readings.cubes, key=lambda pair: pair[1][n].sar_w_per_kg)
        height = found.points.feet_mm[zoom.members].mean(axis=(0, 1, 2)) @ zoom.axes[2]
        centre, half = np.array([cubes[n].x_mm, cubes[n].y_mm, height]) @ zoom.axes, cube_side_mm(mass) / 2
        others = (other for other in found.zooms if other is not zoom)
        if needs_rescan(cubes[n]) and not any(other.outside_mm(centre, half) < _SLACK_MM for other in others):
            yield rules.finding("zoom-place", 0, 1, "cube", f"the highest {mass} g cube touches its zoom scan's edge")
            return


def _area_peaks(readings: Readings) -> tuple[list[Peak], bool]:
    """Return the area scan's peaks, and whether the highest is on a border that could have been moved."""
    members, phantom = readings.found.area, readings.bench.phantom
    if len(members) < 4:
        return [], False
    feet, sar = readings.found.points.feet_mm[members], readings.sar(members)
    (x, i), (y, j) = grid_lines(feet[:, 0]), grid_lines(feet[:, 1])
    if min(len(x), len(y)) < 3 or len(set(zip(i.tolist(), j.tolist(), strict=True))) < len(x) * len(y):
        return _scattered_peaks(feet[:, :2], sar), False
    grid = np.empty((len(x), len(y), 1))
    grid[i, j, 0] = sar
    peaks = find_peaks(area := Volume(x, y, np.ones(1), grid))
    sizes = (np.inf, np.inf) if isinstance(phantom, Shell) else (phantom.length_mm, phantom.width_mm)
    at_wall = any(abs(at) > size / 2 - _NEAR_A_WALL_MM for at, size in zip(peaks[0][1:], sizes, strict=True))
    return peaks, any(at_border(area, peaks[0])) and not at_wall


def _scattered_peaks(places_mm: Reals, sar: Reals) -> list[Peak]:
    """Return the points that are higher than each of their eight nearest, highest first."""
    neighbours = KDTree(places_mm).query(places_mm, min(9, len(sar)))[1]
    highest = np.flatnonzero((sar >= sar[neighbours].max(axis=1)) & ((sar > 0) | (sar == sar.max())))
    return sorted((Peak(float(sar[n]), *places_mm[n].tolist()) for n in highest), reverse=True)


def _outside_mm(readings: Readings, peak: Peak) -> float:
    phantom, xy = readings.bench.phantom, [peak.x_mm, peak.y_mm]
    foot = phantom.inner.above(xy)[0] if isinstance(phantom, Shell) else np.array([*xy, 0])
    return min(zoom.outside_mm(foot) for zoom in readings.found.zooms)


def _at(peak: Peak) -> str:
    return f"at ({peak.x_mm:z.0f}, {peak.y_mm:z.0f}) mm"
