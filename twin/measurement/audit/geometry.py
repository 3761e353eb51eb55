"""Where and how the probe went: grids, distances, angle and dwell."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import Delaunay, QhullError

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.twin.measurement.audit.findings import Finding, Rules
from sartwin.twin.measurement.audit.scan_reconstruction import Points, Survey, Zoom
from sartwin.twin.measurement.bench import Bench

_SLACK_MM, _SLACK_DEG = 0.15, 2.0  # within which the robot and the drawing agree on where things are
_WALL_MM, _MOST_GROWTH = 20.0, 1.5


def of_the_probe(found: Survey, rules: Rules, response_time_s: float, curved: bool) -> Iterator[Finding]:
    points = found.points
    if (hasty := points.steady_s < 2 * response_time_s - 1e-9).any():
        detail = f"{hasty.sum()} readings began before twice the probe's response time had passed"
        yield rules.finding("dwell", 2 * response_time_s, points.steady_s.min(), "s", detail)
    nearest = points.depths_mm <= points.depths_mm.min() + rules.first_point_spread
    if (angle := points.angles_deg[nearest].max()) > rules.angle_deg + _SLACK_DEG * curved:
        yield rules.finding("probe-angle", rules.angle_deg, angle, "°", "the probe leant too far from the normal")


def of_the_area(found: Survey, rules: Rules, bench: Bench) -> Iterator[Finding]:
    feet, depths = found.points.feet_mm[found.area, :2], found.points.depths_mm[found.area]
    if (step := _step(feet)) is None:
        yield rules.finding("area-scan", 4, len(feet), "points", "no area scan was made")
        return
    if step > rules.area_step + _SLACK_MM:
        yield rules.finding("area-step", rules.area_step, step, "mm", "the area scan's grid is too coarse")
    if (depth := np.median(depths)) > rules.first_point + _SLACK_MM:
        yield rules.finding("first-point", rules.first_point, depth, "mm", "the area scan is too far from the surface")
    if (spread := np.ptp(depths) / 2) > rules.first_point_spread + _SLACK_MM:
        detail = "the area scan's distance from the surface varies too much"
        yield rules.finding("first-point", rules.first_point_spread, spread, "mm", detail)
    if isinstance(tank := bench.phantom, FlatPhantom):  # on a curve, reach decides; the peak's place is still checked
        centre, half = np.array(bench.device.centre_mm), np.array(bench.device.outline_mm) / 2
        reach = np.array([tank.length_mm, tank.width_mm]) / 2 - _WALL_MM - step
        low, high = np.maximum(centre - half, -reach), np.minimum(centre + half, reach)
        if (short := max(*(feet.min(axis=0) - low), *(high - feet.max(axis=0)))) > _SLACK_MM:
            yield rules.finding("area-extent", 0, short, "mm", "the area scan stops short of the source's outline")


def of_a_zoom(zoom: Zoom, points: Points, rules: Rules, bench: Bench) -> Iterator[Finding]:
    step, gaps = max(np.diff(zoom.x_mm).max(), np.diff(zoom.y_mm).max()), np.diff(zoom.z_mm)
    growth = (gaps[1:] / gaps[:-1]).max(initial=1)
    graded = rules.part == 2 and growth > 1.05
    z_step = (
        (gaps[0], rules.graded_z_step) if graded and gaps.max() > rules.zoom_z_step else (gaps.max(), rules.zoom_z_step)
    )
    for rule, (seen, most), detail in (
        ("zoom-step", (step, rules.zoom_step), "a zoom scan's grid is too coarse across"),
        ("zoom-step", z_step, "a zoom scan's layers are too far apart"),
        ("first-point", (zoom.z_mm[0], rules.first_point), "a zoom scan starts too far from the surface"),
    ):
        if seen > most + _SLACK_MM:
            yield rules.finding(rule, most, seen, "mm", detail)
    if graded and growth > _MOST_GROWTH + 0.05:
        yield rules.finding("zoom-step", _MOST_GROWTH, growth, "times", "a zoom scan's layers grow apart too fast")
    if (side := min(np.ptp(zoom.x_mm), np.ptp(zoom.y_mm), zoom.z_mm[-1])) < rules.zoom_side - 2 * _SLACK_MM:
        yield rules.finding("zoom-extent", rules.zoom_side, side, "mm", "a zoom scan is too small")
    probe = bench.certificate
    gap = np.median(points.depths_mm[zoom.members[:, :, 0]]) - probe.sensor_offset_mm
    if rules.part == 1 and gap < probe.tip_diameter_mm / 2 - _SLACK_MM:
        yield rules.finding(
            "tip-gap", probe.tip_diameter_mm / 2, gap, "mm", "the tip is within its radius of the shell"
        )


def _step(feet: Reals) -> float | None:
    """Return a grid's larger step seen from above, or its like for scattered points, if they cover an area."""
    try:
        corners = feet[Delaunay(feet).simplices]
    except (QhullError, ValueError):
        return None
    sides = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), axis=1)
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    sound = areas > 0.02 * sides[:, 2] ** 2  # not the slivers along a border
    return float(np.quantile(sides[sound, 1], 0.75)) if sound.any() else None
