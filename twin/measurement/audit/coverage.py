"""Audit whether the zoom scans cover the area scan's peaks, and enclose the highest cubes."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.phantom.shell import Shell
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.audit.readings import ScanEvaluation
from sartwin.twin.measurement.audit.scan_reconstruction import MIN_AREA_POINTS, grid_lines
from sartwin.twin.measurement.evaluation.peaks import SECONDARY_PEAK_DB, Peak, border_sides, find_peaks
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG
from sartwin.twin.measurement.procedures.zoom_scan import needs_rescan

# Just under the standard's 2 dB, so that a procedure's interpolation need not agree with ours to the last digit.
_CLEARLY_WITHIN_DB = 1.9
_NEAR_WALL_MM = 45.0  # this close to a wall, an area scan has no room for another row
_TOLERANCE_MM = 0.5
_NEIGHBOURS = 8  # with which a scattered point is compared


def check_peaks_scanned(
    evaluation: ScanEvaluation, limits: AuditLimits, sar_limits_w_per_kg: tuple[float | None, ...]
) -> Iterator[Finding]:
    """Yield findings if the area scan peaks on its border, or if a peak that needs a zoom scan has none."""
    peaks, maximum_on_border = _area_peaks(evaluation)
    if not peaks or peaks[0].sar_w_per_kg < DETECTION_LIMIT_W_PER_KG:
        return
    maximum, *secondary_peaks = peaks
    if maximum_on_border:
        yield limits.finding("area-extent", 0, 1, "peak", f"the area scan is highest on its border, {_at(maximum)}")
    if not evaluation.scan.zooms:
        return
    if (distance_mm := _distance_to_zoom_scans_mm(evaluation, maximum)) > _TOLERANCE_MM:
        yield limits.finding("zoom-place", 0, distance_mm, "mm", f"no zoom scan holds the maximum {_at(maximum)}")

    results_and_limits = zip(evaluation.peak_sar, sar_limits_w_per_kg, strict=True)
    if not any(limit and sar > limit * 10 ** (-_CLEARLY_WITHIN_DB / 10) for sar, limit in results_and_limits):
        return
    for peak in secondary_peaks:
        below_maximum_db = 10 * math.log10(maximum.sar_w_per_kg / peak.sar_w_per_kg)
        if below_maximum_db < _CLEARLY_WITHIN_DB and _distance_to_zoom_scans_mm(evaluation, peak) > _TOLERANCE_MM:
            detail = f"the peak {_at(peak)} was not scanned"
            yield limits.finding("secondary-peak", SECONDARY_PEAK_DB, below_maximum_db, "dB", detail)


def check_cubes_enclosed(evaluation: ScanEvaluation, limits: AuditLimits) -> Iterator[Finding]:
    """Yield one finding if a highest cube touches the edge of its zoom scan, and no other zoom scan contains it."""
    if not evaluation.zoom_cubes:
        return
    scan = evaluation.scan
    for n, mass in enumerate((1, 10)):
        zoom, cubes = max(evaluation.zoom_cubes, key=lambda evaluated: evaluated.cubes[n].sar_w_per_kg)
        cube = cubes[n]
        shell_height_mm = scan.points.feet_mm[zoom.point_indices].mean(axis=(0, 1, 2)) @ zoom.axes[2]
        centre_mm = np.array([cube.x_mm, cube.y_mm, shell_height_mm]) @ zoom.axes
        in_another_zoom = any(
            other.distance_outside_mm(centre_mm, margin_mm=cube_side_mm(mass) / 2) < _TOLERANCE_MM
            for other in scan.zooms
            if other is not zoom
        )
        if needs_rescan(cube) and not in_another_zoom:
            yield limits.finding("zoom-place", 0, 1, "cube", f"the highest {mass} g cube touches its zoom scan's edge")
            return


def _area_peaks(evaluation: ScanEvaluation) -> tuple[list[Peak], bool]:
    """Return the area scan's peaks, and whether the highest is on a border that has room for another row."""
    indices = evaluation.scan.area_indices
    if len(indices) < MIN_AREA_POINTS:
        return [], False
    feet_mm = evaluation.scan.points.feet_mm[indices]
    sar = evaluation.point_sar(indices)
    x, i = grid_lines(feet_mm[:, 0])
    y, j = grid_lines(feet_mm[:, 1])
    nodes_read = set(zip(i.tolist(), j.tolist(), strict=True))
    if min(len(x), len(y)) < 3 or len(nodes_read) < len(x) * len(y):
        return _scattered_peaks(feet_mm[:, :2], sar), False

    grid = np.empty((len(x), len(y), 1))
    grid[i, j, 0] = sar
    area = Volume(x, y, np.ones(1), grid)  # the depth plays no part in finding peaks
    peaks = find_peaks(area)
    maximum = peaks[0]
    phantom = evaluation.bench.phantom
    near_wall = not isinstance(phantom, Shell) and (
        abs(maximum.x_mm) > phantom.length_mm / 2 - _NEAR_WALL_MM
        or abs(maximum.y_mm) > phantom.width_mm / 2 - _NEAR_WALL_MM
    )
    return peaks, any(border_sides(area, maximum)) and not near_wall


def _scattered_peaks(positions_mm: Reals, sar: Reals) -> list[Peak]:
    """Return the points that are higher than each of their nearest neighbours, highest first."""
    _, neighbours = KDTree(positions_mm).query(positions_mm, min(_NEIGHBOURS + 1, len(sar)))  # each finds itself too
    maxima = np.flatnonzero((sar >= sar[neighbours].max(axis=1)) & ((sar > 0) | (sar == sar.max())))
    return sorted((Peak(float(sar[n]), *positions_mm[n].tolist()) for n in maxima), reverse=True)


def _distance_to_zoom_scans_mm(evaluation: ScanEvaluation, peak: Peak) -> float:
    """Return how far a peak is outside the nearest zoom scan, or 0 if one contains it."""
    phantom = evaluation.bench.phantom
    xy_mm = [peak.x_mm, peak.y_mm]
    foot_mm = phantom.inner.above(xy_mm)[0] if isinstance(phantom, Shell) else np.array([*xy_mm, 0])
    return min(zoom.distance_outside_mm(foot_mm) for zoom in evaluation.scan.zooms)


def _at(peak: Peak) -> str:
    return f"at ({peak.x_mm:z.0f}, {peak.y_mm:z.0f}) mm"
