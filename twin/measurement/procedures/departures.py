"""The ways in which a scan's settings and grids depart from its rule set."""

import math
from collections.abc import Iterator

import numpy as np

from sartwin.twin.measurement.procedures.grids import Grids
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Check
from sartwin.twin.measurement.rules.tables import Rules

GRID_CHECK = "grid"
_ROUNDING = 1e-6


def grid_departures(grids: Grids, settings: Settings, rules: Rules, sar_1g_w_per_kg: float = math.inf) -> list[str]:
    """Return a statement for each limit that the grids do not meet. Some rules allow a coarser step at low SAR."""
    departures = []
    for key, value, minimum, maximum, clause in _limits(grids, settings, rules, sar_1g_w_per_kg):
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


def _limits(
    grids: Grids, settings: Settings, rules: Rules, sar_1g_w_per_kg: float
) -> Iterator[tuple[str, float, float, float, str]]:
    """Yield each setting's key, its value in the grids, its minimum and maximum, and the clause that sets those."""
    scan, area, zoom = rules.scan, rules.area_scan, rules.zoom_scan
    z, side_mm = grids.zoom_z_mm, float(np.ptp(grids.zoom_offsets_mm))
    yield "first_point_mm", z[0], grids.min_first_point_mm, scan.max_first_point_mm, scan.clause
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
    if grids.on_curved_shell:
        yield "probe_angle_deg", settings.probe_angle_under(rules), 0, scan.max_probe_angle_deg, scan.clause
