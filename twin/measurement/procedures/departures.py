"""The ways in which a scan's settings and grids depart from its rule set."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sartwin.twin.measurement.procedures.grids import Grids
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Check
from sartwin.twin.measurement.rules.tables import Rules

GRID_CHECK = "grid"
_ROUNDING = 1e-6

# A setting's key, its value in the grids, its minimum and maximum, and the clause that sets those.
_Limit = tuple[str, float, float, float, str]


def grid_departures(grids: Grids, settings: Settings, rules: Rules, sar_1g_w_per_kg: float = math.inf) -> list[str]:
    """Return a statement for each limit that the grids do not meet. Some rules allow a coarser step at low SAR."""
    return placement_departures(grids, settings, rules) + _statements(_grid_limits(grids, rules, sar_1g_w_per_kg))


def placement_departures(grids: Grids, settings: Settings, rules: Rules) -> list[str]:
    """Return a statement for each limit on the probe's distance and angle that is not met. They bind fast scans too."""
    return _statements(_placement_limits(grids, settings, rules))


def _statements(limits: Iterable[_Limit]) -> list[str]:
    departures = []
    for key, value, minimum, maximum, clause in limits:
        if value - maximum > _ROUNDING:
            departures.append(f"procedure.{key} is {value:.3g}, but {clause} asks for at most {maximum:.3g}")
        if minimum - value > _ROUNDING:
            departures.append(f"procedure.{key} is {value:.3g}, but {clause} asks for at least {minimum:.3g}")
    return departures


def grid_checks(departures: list[str], rules: Rules) -> Iterator[Check]:
    """Yield a failed check if there are departures. The result's warnings state each in full."""
    if departures:
        keys = ", ".join(dict.fromkeys(departure.split()[0] for departure in departures))
        yield Check(GRID_CHECK, False, f"the rules {rules.name} do not allow this {keys}")


def _placement_limits(grids: Grids, settings: Settings, rules: Rules) -> Iterator[_Limit]:
    scan, drift, first_mm = rules.scan, rules.drift, grids.zoom_z_mm[0]
    yield "first_point_mm", first_mm, grids.min_first_point_mm, scan.max_first_point_mm, scan.clause
    if drift.max_reference_depth_mm < scan.max_first_point_mm:  # the reference readings are taken at the first point
        yield "first_point_mm", first_mm, 0, drift.max_reference_depth_mm, drift.clause
    if grids.on_curved_shell:
        yield "probe_angle_deg", settings.probe_angle_under(rules), 0, scan.max_probe_angle_deg, scan.clause


def _grid_limits(grids: Grids, rules: Rules, sar_1g_w_per_kg: float) -> Iterator[_Limit]:
    area, zoom = rules.area_scan, rules.zoom_scan
    z, side_mm = grids.zoom_z_mm, float(np.ptp(grids.zoom_offsets_mm))
    yield "area_step_mm", grids.area_step_mm, 0, area.step_limit_mm(side_mm), area.clause
    yield "zoom_step_mm", grids.zoom_step_mm, 0, zoom.step_limit_mm(sar_1g_w_per_kg), zoom.clause
    gaps = np.diff(z)
    if zoom.graded and gaps[1] > gaps[0] + _ROUNDING and gaps.max() > zoom.max_z_step_mm + _ROUNDING:
        yield "zoom_z_step_mm", gaps[0], 0, zoom.graded.max_first_gap_mm, zoom.clause
        yield "zoom_growth", gaps[1] / gaps[0], 0, zoom.graded.max_growth, zoom.clause
    else:
        yield "zoom_z_step_mm", gaps.max(), 0, zoom.max_z_step_mm, zoom.clause
    yield "zoom_side_mm", side_mm, zoom.min_extent_mm, math.inf, zoom.clause
    yield "zoom_height_mm", z[-1], zoom.min_extent_mm, math.inf, zoom.clause  # the volume starts at the shell
