"""Audit where and how the probe was placed: the grids, the distance from the shell, the angle and the dwell time."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import Delaunay, QhullError

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.audit.scan_reconstruction import (
    MIN_AREA_POINTS,
    TOLERANCE_MM,
    ReconstructedScan,
    ScanPoints,
    ZoomGrid,
)
from sartwin.twin.measurement.bench import Bench

_CURVED_TOLERANCE_DEG = 2.0  # a curved shell's real and nominal normals agree to within this
_GROWTH_TOLERANCE = 0.05
_SLIVER_RATIO = 0.02  # a triangle is a sliver if its area is under this share of its longest side squared


def check_probe_placement(
    points: ScanPoints, limits: AuditLimits, min_dwell_s: float, curved: bool
) -> Iterator[Finding]:
    """Yield findings if readings began too early, or if the probe was too far from the normal near the shell."""
    rules = limits.rules.scan
    too_early = points.steady_s < min_dwell_s - 1e-9
    if too_early.any():
        detail = f"{too_early.sum()} readings began before the probe had settled"
        yield limits.finding("dwell", min_dwell_s, points.steady_s.min(), "s", detail)

    in_first_layer = points.depths_mm <= points.depths_mm.min() + rules.first_point_tolerance_mm
    angle_deg = points.angles_deg[in_first_layer].max()
    tolerance_deg = _CURVED_TOLERANCE_DEG if curved else 0.0
    if angle_deg > rules.max_probe_angle_deg + tolerance_deg:
        detail = "the probe leant too far from the normal"
        yield limits.finding("probe-angle", rules.max_probe_angle_deg, angle_deg, "°", detail)


def check_area_scan(scan: ReconstructedScan, limits: AuditLimits, bench: Bench) -> Iterator[Finding]:
    """Yield findings if the area scan is missing, too coarse, too deep, uneven in depth or too small."""
    positions_mm = scan.points.feet_mm[scan.area_indices, :2]
    depths_mm = scan.points.depths_mm[scan.area_indices]
    step_mm = _area_step_mm(positions_mm)
    if step_mm is None:
        yield limits.finding("area-scan", MIN_AREA_POINTS, len(positions_mm), "points", "no area scan was made")
        return

    rules = limits.rules
    zoom_side_mm = max((min(np.ptp(zoom.x_mm), np.ptp(zoom.y_mm)) for zoom in scan.zooms), default=np.inf)
    max_step_mm = rules.area_scan.step_limit_mm(float(zoom_side_mm))
    for rule, seen_mm, max_mm, detail in (
        ("area-step", step_mm, max_step_mm, "the area scan's grid is too coarse"),
        (
            "first-point",
            np.median(depths_mm),
            rules.scan.max_first_point_mm,
            "the area scan is too far from the surface",
        ),
        (
            "first-point",
            np.ptp(depths_mm) / 2,
            rules.scan.first_point_tolerance_mm,
            "the area scan's distance from the surface varies too much",
        ),
    ):
        if seen_mm > max_mm + TOLERANCE_MM:
            yield limits.finding(rule, max_mm, seen_mm, "mm", detail)

    # On a curved shell the probe's reach limits the area, so only the place of the peak is checked, in `coverage`.
    if isinstance(tank := bench.phantom, FlatPhantom):
        centre_mm = np.array(bench.device.centre_mm)
        half_outline_mm = np.array(bench.device.outline_mm) / 2
        reach_mm = np.array([tank.length_mm, tank.width_mm]) / 2 - rules.phantom.wall_margin_mm - step_mm
        low_mm = np.maximum(centre_mm - half_outline_mm, -reach_mm)
        high_mm = np.minimum(centre_mm + half_outline_mm, reach_mm)
        shortfall_mm = max(*(positions_mm.min(axis=0) - low_mm), *(high_mm - positions_mm.max(axis=0)))
        if shortfall_mm > TOLERANCE_MM:
            detail = "the area scan stops short of the source's outline"
            yield limits.finding("area-extent", 0, shortfall_mm, "mm", detail)


def check_zoom_scan(
    zoom: ZoomGrid, points: ScanPoints, limits: AuditLimits, bench: Bench, sar_1g_w_per_kg: float
) -> Iterator[Finding]:
    """Yield findings if a zoom scan is too coarse or too small, or starts too far from the shell or too near it."""
    rules = limits.rules
    gaps_mm = np.diff(zoom.z_mm)
    growth = (gaps_mm[1:] / gaps_mm[:-1]).max(initial=1)
    graded = rules.zoom_scan.graded if growth > 1 + _GROWTH_TOLERANCE else None
    # A graded grid whose gaps all meet the limit for a uniform grid needs no finer first gap.
    if graded and gaps_mm.max() > rules.zoom_scan.max_z_step_mm + TOLERANCE_MM:
        z_step_mm = gaps_mm[0]
        max_z_step_mm = graded.max_first_gap_mm
    else:
        z_step_mm = gaps_mm.max()
        max_z_step_mm = rules.zoom_scan.max_z_step_mm
    max_step_mm = rules.zoom_scan.step_limit_mm(sar_1g_w_per_kg)

    for rule, seen_mm, max_mm, detail in (
        ("zoom-step", zoom.step_mm, max_step_mm, "a zoom scan's grid is too coarse across"),
        ("zoom-step", z_step_mm, max_z_step_mm, "a zoom scan's layers are too far apart"),
        ("first-point", zoom.z_mm[0], rules.scan.max_first_point_mm, "a zoom scan starts too far from the surface"),
    ):
        if seen_mm > max_mm + TOLERANCE_MM:
            yield limits.finding(rule, max_mm, seen_mm, "mm", detail)
    if graded and growth > graded.max_growth + _GROWTH_TOLERANCE:
        yield limits.finding(
            "zoom-step", graded.max_growth, growth, "times", "a zoom scan's layers grow apart too fast"
        )

    side_mm = min(np.ptp(zoom.x_mm), np.ptp(zoom.y_mm), zoom.z_mm[-1])
    if side_mm < rules.zoom_scan.min_extent_mm - 2 * TOLERANCE_MM:
        yield limits.finding("zoom-extent", rules.zoom_scan.min_extent_mm, side_mm, "mm", "a zoom scan is too small")

    min_gap_mm = rules.scan.min_tip_gap_diameters * bench.certificate.tip_diameter_mm
    tip_gap_mm = np.median(points.depths_mm[zoom.point_indices[:, :, 0]]) - bench.certificate.sensor_offset_mm
    if min_gap_mm and tip_gap_mm < min_gap_mm - TOLERANCE_MM:
        yield limits.finding("tip-gap", min_gap_mm, tip_gap_mm, "mm", "the tip is too close to the shell")


def _area_step_mm(positions_mm: Reals) -> float | None:
    """Return the spacing of (x, y) positions, or None if they do not cover an area.

    The positions are triangulated. In a grid, the second longest side of each triangle is the larger of the two
    steps. The upper quartile of those sides gives a comparable figure for scattered positions.
    """
    try:
        corners = positions_mm[Delaunay(positions_mm).simplices]
    except (QhullError, ValueError):
        return None
    sides = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), axis=1)
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    well_shaped = areas > _SLIVER_RATIO * sides[:, 2] ** 2  # slivers form along a border
    return float(np.quantile(sides[well_shaped, 1], 0.75)) if well_shaped.any() else None
