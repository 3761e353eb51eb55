"""Plan the grids of the area scan and the zoom scans: those that labs commonly use, within the rule set's limits."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.twin.measurement.bench import DutInfo
from sartwin.twin.measurement.evaluation.cube import check_extent
from sartwin.twin.measurement.evaluation.resolution import Resolution
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import Surface
from sartwin.twin.measurement.rules.tables import Rules

MAX_POINTS = 50_000  # in one grid
_MIN_AREA_SIDE_MM = 60.0
_MAX_AREA_HALF_SIDE_MM = 3000.0  # bounds the memory that an absurd margin takes
_MIN_AREA_ROWS = 3
_MIN_TIP_GAP_MM = 0.15

# Defaults for the keys of `Settings` that are left unset.
_CURVED_AREA_STEP_RATIO = 0.8  # a step that is seen from above is longer on a slope
_CURVED_ZOOM_SIDE_MM = 40.0  # a 10 g cube that is turned by 45° needs 30.5 mm
_GRADED_FIRST_GAP_MM = 1.4
_GRADED_GROWTH = 1.4

# For a zoom scan that is repeated on a finer grid.
_REFINED_STEP_RATIO = 0.7  # of the 3 dB distance, which a coarse grid tends to overestimate
_MIN_REFINED_STEP_MM = 1.0
_MIN_REFINED_GAP_MM = 0.3


@dataclass(frozen=True, eq=False)
class Grids:
    """The planned grids of one measurement.

    Attributes:
        area_x_mm: The area scan's x coordinates.
        area_y_mm: The area scan's y coordinates.
        zoom_offsets_mm: A zoom scan's coordinates relative to its centre, both along x and along y.
        zoom_z_mm: The sensors' distances from the shell in a zoom scan's layers. The area scan uses the first.
        reach_mm: How far the probe may go from the phantom's centre, along x and along y.
        area_step_mm: The area scan's step.
        min_first_point_mm: The nearest that the rule set lets this probe's sensors come to the shell.
        on_curved_shell: Whether the phantom is curved, so that the probe's angle matters.
    """

    area_x_mm: Reals
    area_y_mm: Reals
    zoom_offsets_mm: Reals
    zoom_z_mm: Reals
    reach_mm: tuple[float, float]
    area_step_mm: float
    min_first_point_mm: float
    on_curved_shell: bool

    @property
    def zoom_step_mm(self) -> float:
        """A zoom scan's step along x and along y."""
        return float(self.zoom_offsets_mm[1] - self.zoom_offsets_mm[0])

    def zoom_fits(self, x_mm: float, y_mm: float) -> bool:
        """Return whether the walls leave room for a zoom scan centred on a point."""
        half_side = self.zoom_offsets_mm[-1]
        return all(abs(centre) + half_side <= reach for centre, reach in zip((x_mm, y_mm), self.reach_mm, strict=True))

    def zoom_axes(self, x_mm: float, y_mm: float) -> tuple[Reals, Reals]:
        """Return a zoom scan's x and y coordinates, as nearly centred on a point as the walls allow."""
        half_side = self.zoom_offsets_mm[-1]
        x, y = (
            self.zoom_offsets_mm + np.clip(round(centre, 1), half_side - reach, reach - half_side)
            for centre, reach in zip((x_mm, y_mm), self.reach_mm, strict=True)
        )
        return x, y


class ProbeSize(Protocol):
    """The dimensions of a probe, from its certificate or its specification."""

    @property
    def tip_diameter_mm(self) -> float: ...
    @property
    def sensor_offset_mm(self) -> float: ...


def plan_grids(
    settings: Settings, device: DutInfo, phantom: FlatPhantom | Shell, rules: Rules, probe: ProbeSize
) -> Grids:
    """Return the grids of a measurement, or raise `InputError` for settings that cannot work."""
    ghz = device.frequency_mhz / 1e3
    default_area_step = 10.0 if ghz >= 3 else 15.0
    default_zoom_side = 28.0 if ghz >= 3 else 30.0
    if isinstance(phantom, Shell):
        default_area_step *= _CURVED_AREA_STEP_RATIO
        default_zoom_side = _CURVED_ZOOM_SIDE_MM
    zoom_side = settings.zoom_side_mm or max(default_zoom_side, rules.zoom_scan.min_extent_mm)
    zoom_step = settings.zoom_step_mm or min(4.0 if ghz >= 3 else 5.0, rules.zoom_scan.max_step_mm)
    area_step = settings.area_step_mm or min(default_area_step, rules.area_scan.step_limit_mm(zoom_side))

    offsets = _centred_axis(math.ceil(zoom_side / zoom_step - 1e-9), zoom_step)
    z = _zoom_layers(settings, ghz, rules, probe)
    _check_point_count("procedure.zoom_step_mm", len(offsets) ** 2 * len(z))
    try:
        check_extent(offsets, offsets, z)
    except InputError as error:
        raise InputError(f"procedure: the zoom settings give a grid that cannot be evaluated ({error})") from error
    if z[-1] > phantom.depth_mm:
        raise InputError(f"procedure.zoom_height_mm: the last layer, at {z[-1]:.0f} mm, is above the liquid")

    tank_sizes = (np.inf, np.inf) if isinstance(phantom, Shell) else (phantom.length_mm, phantom.width_mm)
    reach_x, reach_y = (_reach_mm(size, offsets[-1], rules, probe) for size in tank_sizes)
    x, y = (
        _area_axis(centre, max(outline + 2 * settings.area_margin_mm, _MIN_AREA_SIDE_MM) / 2, area_step, reach)
        for centre, outline, reach in zip(device.centre_mm, device.outline_mm, (reach_x, reach_y), strict=True)
    )
    _check_point_count("procedure.area_step_mm", len(x) * len(y))
    curved = isinstance(phantom, Shell)
    return Grids(x, y, offsets, z, (reach_x, reach_y), area_step, _min_first_point_mm(rules, probe), curved)


def reachable_area(grids: Grids, surface: Surface) -> tuple[Reals, Reals]:
    """Return the area scan's x and y coordinates, trimmed until the probe can reach every point.

    Each step drops the border row that has the largest share of unreachable points.
    """
    area_axes = [grids.area_x_mm, grids.area_y_mm]
    unreachable = np.array(
        [[not surface.reaches(x, y, grids.zoom_z_mm[0]) for y in area_axes[1].tolist()] for x in area_axes[0].tolist()]
    )
    while unreachable.any():
        if unreachable.size <= _MIN_AREA_ROWS**2 or unreachable.all():
            raise InputError(
                "procedure.probe_angle_deg: the probe cannot reach enough of the shell over the source to scan it; "
                'allow a wider angle, or set robot.kind = "arm"'
            )
        shares = {
            (axis, row): unreachable.take(row, axis=axis).mean()
            for axis in (0, 1)
            for row in (0, -1)
            if unreachable.shape[axis] > _MIN_AREA_ROWS
        }
        axis, row = max(shares, key=lambda border: shares[border])
        unreachable = np.delete(unreachable, row, axis=axis)
        area_axes[axis] = np.delete(area_axes[axis], row)
    return area_axes[0], area_axes[1]


def refined(grids: Grids, resolution: Resolution, rules: Rules) -> Grids | None:
    """Return grids whose zoom scan is fine enough for a peak that failed a test of resolution.

    Only the failing direction is refined. Return None if it is already as fine as a robot and a probe can use.
    """
    tests = rules.zoom_scan.resolution
    assert tests
    offsets, z = grids.zoom_offsets_mm, grids.zoom_z_mm
    if not resolution.resolves_across:
        step = max(_REFINED_STEP_RATIO * resolution.distance_3db_mm, _MIN_REFINED_STEP_MM)
        side = float(np.ptp(offsets))
        gaps = max(math.ceil(side / step), len(offsets) - 1)
        offsets = _centred_axis(gaps, side / gaps)
    if resolution.m2_over_m1_percent < tests.min_m2_over_m1_percent:
        # For an exponential decay, ln(M2/M1) is proportional to the first gap. Aim halfway to the limit in logarithm.
        seen = max(resolution.m2_over_m1_percent, 1) / 100
        first_gap = (z[1] - z[0]) * math.log(tests.min_m2_over_m1_percent / 100) / math.log(seen) / 2
        if z[1] - z[0] > _MIN_REFINED_GAP_MM + 1e-9:
            z = _layers(z[0], max(first_gap, _MIN_REFINED_GAP_MM), _graded_growth(rules), rules.zoom_scan.min_extent_mm)
    if len(offsets) == len(grids.zoom_offsets_mm) and z is grids.zoom_z_mm:
        return None
    if len(offsets) ** 2 * len(z) > MAX_POINTS:
        return None
    return replace(grids, zoom_offsets_mm=offsets, zoom_z_mm=z)


def _min_first_point_mm(rules: Rules, probe: ProbeSize) -> float:
    return probe.sensor_offset_mm + rules.scan.min_tip_gap_diameters * probe.tip_diameter_mm


def _first_point_mm(settings: Settings, ghz: float, rules: Rules, probe: ProbeSize) -> float:
    """Return the sensors' distance from the shell in the area scan, and in a zoom scan's first layer."""
    nearest = probe.sensor_offset_mm + _MIN_TIP_GAP_MM
    if settings.first_point_mm is None:
        # Below 3 GHz there is room to keep the tip half its diameter clear of the shell, where it reads truer.
        usual = probe.sensor_offset_mm + (0.4 if ghz >= 3 else probe.tip_diameter_mm / 2 + 0.25)
        if rules.scan.min_tip_gap_diameters:
            usual = max(usual, _min_first_point_mm(rules, probe) + 0.25)
        return max(min(usual, rules.scan.max_first_point_mm, rules.drift.max_reference_depth_mm), nearest)
    if settings.first_point_mm < nearest:
        raise InputError(
            f"procedure.first_point_mm: {settings.first_point_mm:g} mm would press the tip on the shell, as the "
            f"sensors are {probe.sensor_offset_mm:g} mm behind the tip; use at least {nearest:g} mm"
        )
    return settings.first_point_mm


def _zoom_layers(settings: Settings, ghz: float, rules: Rules, probe: ProbeSize) -> Reals:
    """Return the sensors' distances from the shell in a zoom scan's layers, in mm."""
    zoom = rules.zoom_scan
    growth = settings.zoom_growth or (_graded_growth(rules) if ghz >= 3 and not settings.zoom_z_step_mm else 1.0)
    if growth == 1:
        default_gap = min(5.0, 8 - ghz, zoom.max_z_step_mm)
    else:
        default_gap = min(_GRADED_FIRST_GAP_MM, zoom.graded.max_first_gap_mm if zoom.graded else math.inf)
    height = settings.zoom_height_mm or max(22.0 if ghz >= 3 else 30.0, zoom.min_extent_mm)
    return _layers(_first_point_mm(settings, ghz, rules, probe), settings.zoom_z_step_mm or default_gap, growth, height)


def _graded_growth(rules: Rules) -> float:
    graded = rules.zoom_scan.graded
    return min(_GRADED_GROWTH, graded.max_growth) if graded else 1.0


def _layers(first_mm: float, first_gap_mm: float, growth: float, height_mm: float) -> Reals:
    z = [first_mm]
    while z[-1] - first_mm < height_mm - 1e-9:
        z.append(z[-1] + first_gap_mm * growth ** (len(z) - 1))
    return np.array(z)


def _reach_mm(tank_size_mm: float, zoom_half_side_mm: float, rules: Rules, probe: ProbeSize) -> float:
    """Return how far from a tank's centre the probe may go. It comes closer to a wall only to fit a zoom scan."""
    if zoom_half_side_mm > tank_size_mm / 2 - probe.tip_diameter_mm:
        raise InputError(
            f"procedure.zoom_side_mm: a {2 * zoom_half_side_mm:g} mm zoom scan does not fit a vessel "
            f"{tank_size_mm:g} mm across"
        )
    return max(tank_size_mm / 2 - rules.phantom.wall_margin_mm, zoom_half_side_mm)


def _area_axis(centre_mm: float, half_side_mm: float, step_mm: float, reach_mm: float) -> Reals:
    """Return one axis of the area scan, within the probe's reach and with at least three rows."""
    steps_each_way = math.ceil(min(half_side_mm, abs(centre_mm) + reach_mm, _MAX_AREA_HALF_SIDE_MM) / step_mm)
    nodes = centre_mm + _centred_axis(2 * steps_each_way, step_mm)
    nodes = nodes[np.abs(nodes) <= reach_mm]
    if len(nodes) >= _MIN_AREA_ROWS:
        return nodes
    centre_mm = min(max(centre_mm, -reach_mm), reach_mm)
    start_mm = max(centre_mm - half_side_mm, -reach_mm)
    stop_mm = min(centre_mm + half_side_mm, reach_mm)
    return np.linspace(start_mm, stop_mm, _MIN_AREA_ROWS)


def _centred_axis(gaps: int, step_mm: float) -> Reals:
    return (np.arange(gaps + 1) - gaps / 2) * step_mm


def _check_point_count(key: str, points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"{key}: the grid would have {points:,} points, and the limit is {MAX_POINTS:,}")
