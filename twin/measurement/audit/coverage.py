"""Audit whether the zoom scans cover the area scan's peaks, enclose the highest cubes, and resolve them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.phantom.shell import Shell
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.audit.readings import ScanEvaluation
from sartwin.twin.measurement.audit.scan_reconstruction import MIN_AREA_POINTS, grid_lines
from sartwin.twin.measurement.evaluation.peaks import Peak, border_sides, find_peaks
from sartwin.twin.measurement.evaluation.resolution import zoom_resolution
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG, fails_resolution
from sartwin.twin.measurement.procedures.zoom_scan import needs_rescan
from sartwin.twin.measurement.rules.tables import Rules

# A procedure's interpolation need not agree with the auditor's to the last digit, so a limit must be clearly broken.
_CLEARLY_DB = 0.1
_CLEARLY_RATIO = 1.03
_ROW_MM = 25.0  # the room that one more row of an area scan needs, beyond the rule set's margin from the wall
_TOLERANCE_MM = 0.5
_NEIGHBOURS = 8  # with which a scattered point is compared


def check_peaks_scanned(
    evaluation: ScanEvaluation, limits: AuditLimits, sar_limits_w_per_kg: tuple[float | None, ...]
) -> Iterator[Finding]:
    """Yield findings if the area scan peaks on its border, or if a peak that needs a zoom scan has none."""
    peaks, maximum_on_border = _area_peaks(evaluation, limits.rules)
    if not peaks or peaks[0].sar_w_per_kg < DETECTION_LIMIT_W_PER_KG:
        return
    maximum, *secondary_peaks = peaks
    if maximum_on_border:
        yield limits.finding("area-extent", 0, 1, "peak", f"the area scan is highest on its border, {_at(maximum)}")
    if not evaluation.scan.zooms:
        return
    if (distance_mm := _distance_to_zoom_scans_mm(evaluation, maximum)) > _TOLERANCE_MM:
        yield limits.finding("zoom-place", 0, distance_mm, "mm", f"no zoom scan holds the maximum {_at(maximum)}")

    rules = limits.rules.area_scan
    near_limit = 10 ** ((_CLEARLY_DB - rules.near_limit_db) / 10)
    results_and_limits = zip(evaluation.peak_sar, sar_limits_w_per_kg, strict=True)
    if not any(limit and sar > limit * near_limit for sar, limit in results_and_limits):
        return
    for peak in secondary_peaks:
        below_maximum_db = 10 * math.log10(maximum.sar_w_per_kg / peak.sar_w_per_kg)
        clearly_within = below_maximum_db < rules.secondary_peak_db - _CLEARLY_DB
        if clearly_within and _distance_to_zoom_scans_mm(evaluation, peak) > _TOLERANCE_MM:
            detail = f"the peak {_at(peak)} was not scanned"
            yield limits.finding("secondary-peak", rules.secondary_peak_db, below_maximum_db, "dB", detail)


def check_cubes_enclosed(evaluation: ScanEvaluation, limits: AuditLimits) -> Iterator[Finding]:
    """Yield one finding if a highest cube touches the edge of its zoom scan, and no other zoom scan contains it."""
    if not evaluation.final_cubes:
        return
    scan = evaluation.scan
    for n, mass in enumerate((1, 10)):
        zoom, cubes = max(evaluation.final_cubes, key=lambda evaluated: evaluated.cubes[n].sar_w_per_kg)
        cube = cubes[n]
        centre_mm = evaluation.foot_mm(zoom, cube)
        in_another_zoom = any(
            other.distance_outside_mm(centre_mm, margin_mm=cube_side_mm(mass) / 2) < _TOLERANCE_MM
            for other in scan.zooms
            if other is not zoom
        )
        if needs_rescan(cube) and not in_another_zoom:
            detail = f"the highest {mass} g cube touches its zoom scan's edge"
            cause = "The zoom scan was off the peak, and no rescan was made about the cube at its edge."
            yield limits.finding("zoom-place", 0, 1, "cube", detail, cause)
            return


def check_peaks_resolved(evaluation: ScanEvaluation, limits: AuditLimits) -> Iterator[Finding]:
    """Yield a finding for each zoom scan that fails a test of resolution, and was not repeated."""
    tests = limits.rules.zoom_scan.resolution
    if tests is None:
        return
    for evaluated in evaluation.zoom_cubes:
        resolution = zoom_resolution(evaluation.volume(evaluated.zoom))
        if resolution is None or evaluation.rescans_of(evaluated):
            continue
        ratio_percent, distance_mm, _, step_mm = resolution
        lenient = resolution._replace(
            m2_over_m1_percent=ratio_percent * _CLEARLY_RATIO, distance_3db_mm=distance_mm * _CLEARLY_RATIO
        )
        if not fails_resolution(lenient, evaluated.cubes[0].sar_w_per_kg / _CLEARLY_RATIO, limits.rules):
            continue
        if not lenient.resolves_across:
            detail = "the 3 dB distance does not exceed a zoom scan's step, and no finer scan followed"
            yield limits.finding("zoom-resolution", step_mm, distance_mm, "mm", detail)
        if lenient.m2_over_m1_percent < tests.min_m2_over_m1_percent:
            detail = "a zoom scan's M2/M1 is too low, and no finer scan followed"
            yield limits.finding("zoom-resolution", tests.min_m2_over_m1_percent, ratio_percent, "%", detail)


def _area_peaks(evaluation: ScanEvaluation, rules: Rules) -> tuple[list[Peak], bool]:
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
    peaks = find_peaks(area, rules.area_scan.secondary_peak_db)
    maximum = peaks[0]
    phantom = evaluation.bench.phantom
    near_wall_mm = rules.phantom.wall_margin_mm + _ROW_MM
    near_wall = not isinstance(phantom, Shell) and (
        abs(maximum.x_mm) > phantom.length_mm / 2 - near_wall_mm
        or abs(maximum.y_mm) > phantom.width_mm / 2 - near_wall_mm
    )
    return peaks, any(border_sides(area, maximum)) and not near_wall


def _scattered_peaks(positions_mm: Reals, sar: Reals) -> list[Peak]:
    """Return the points that are higher than each of their nearest neighbours, highest first."""
    _, neighbours = KDTree(positions_mm).query(positions_mm, min(_NEIGHBOURS + 1, len(sar)))  # each finds itself too
    maxima = np.flatnonzero((sar >= sar[neighbours].max(axis=1)) & ((sar > 0) | (sar == sar.max())))
    return sorted((Peak(float(sar[n]), *positions_mm[n].tolist()) for n in maxima), reverse=True)


def _distance_to_zoom_scans_mm(evaluation: ScanEvaluation, peak: Peak) -> float:
    """Return how far a peak is outside the nearest zoom scan, or 0 if one contains it."""
    foot_mm = evaluation.foot_above_mm(peak.x_mm, peak.y_mm)
    return min(zoom.distance_outside_mm(foot_mm) for zoom in evaluation.scan.zooms)


def _at(peak: Peak) -> str:
    return f"at ({peak.x_mm:z.0f}, {peak.y_mm:z.0f}) mm"
