"""Plan the grids of the area scan and the zoom scans, and compare them with the limits of IEC 62209-2, 6.3.1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.twin.measurement.bench import DutInfo
from sartwin.twin.measurement.evaluation.cube import check_extent
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import Surface

MAX_POINTS = 50_000  # in one grid
_WALL_CLEARANCE_MM = 20.0  # the standard's least distance from a side wall
_MIN_AREA_SIDE_MM = 60.0
_MAX_AREA_HALF_SIDE_MM = 3000.0  # bounds the memory that an absurd margin takes
_MIN_AREA_ROWS = 3
_MIN_TIP_GAP_MM = 0.15

# Defaults for the keys of `Settings` that are left unset.
_CURVED_AREA_STEP_RATIO = 0.8  # a step that is seen from above is longer on a slope
_CURVED_ZOOM_SIDE_MM = 40.0  # a 10 g cube that is turned by 45° needs 30.5 mm
_GRADED_FIRST_GAP_MM = 1.4
_GRADED_GROWTH = 1.4


@dataclass(frozen=True, eq=False)
class Grids:
    """The planned grids of one measurement.

    Attributes:
        area_x_mm: The area scan's x coordinates.
        area_y_mm: The area scan's y coordinates.
        zoom_offsets_mm: A zoom scan's coordinates relative to its centre, both along x and along y.
        zoom_z_mm: The sensors' distances from the shell in a zoom scan's layers. The area scan uses the first.
        reach_mm: How far the probe may go from the phantom's centre, along x and along y.
        departures: A warning for each way in which the grids are outside the standard's limits.
    """

    area_x_mm: Reals
    area_y_mm: Reals
    zoom_offsets_mm: Reals
    zoom_z_mm: Reals
    reach_mm: tuple[float, float]
    departures: tuple[str, ...]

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
    settings: Settings, device: DutInfo, phantom: FlatPhantom | Shell, liquid: Liquid, probe: ProbeSize
) -> Grids:
    """Return the grids of a measurement, or raise `InputError` for settings that cannot work."""
    ghz = device.frequency_mhz / 1e3
    default_area_step = 10.0 if ghz >= 3 else 15.0
    default_zoom_side = 28.0 if ghz >= 3 else 30.0
    if isinstance(phantom, Shell):
        default_area_step *= _CURVED_AREA_STEP_RATIO
        default_zoom_side = _CURVED_ZOOM_SIDE_MM
    area_step = settings.area_step_mm or default_area_step
    zoom_side = settings.zoom_side_mm or default_zoom_side
    zoom_step = settings.zoom_step_mm or (4.0 if ghz >= 3 else 5.0)

    offsets = _centred_axis(math.ceil(zoom_side / zoom_step - 1e-9), zoom_step)
    z = _zoom_layers(settings, ghz, probe)
    _check_point_count("procedure.zoom_step_mm", len(offsets) ** 2 * len(z))
    try:
        check_extent(offsets, offsets, z)
    except InputError as error:
        raise InputError(f"procedure: the zoom settings give a grid that cannot be evaluated ({error})") from error
    if z[-1] > phantom.depth_mm:
        raise InputError(f"procedure.zoom_height_mm: the last layer, at {z[-1]:.0f} mm, is above the liquid")

    tank_sizes = (np.inf, np.inf) if isinstance(phantom, Shell) else (phantom.length_mm, phantom.width_mm)
    reach_x, reach_y = (_reach_mm(size, offsets[-1], probe) for size in tank_sizes)
    x, y = (
        _area_axis(centre, max(outline + 2 * settings.area_margin_mm, _MIN_AREA_SIDE_MM) / 2, area_step, reach)
        for centre, outline, reach in zip(device.centre_mm, device.outline_mm, (reach_x, reach_y), strict=True)
    )
    _check_point_count("procedure.area_step_mm", len(x) * len(y))
    departures = _departures(ghz, liquid.penetration_depth_mm(device.frequency_mhz), area_step, offsets, z)
    return Grids(x, y, offsets, z, (reach_x, reach_y), tuple(departures))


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


def _zoom_layers(settings: Settings, ghz: float, probe: ProbeSize) -> Reals:
    """Return the sensors' distances from the shell in a zoom scan's layers, in mm."""
    # Below 3 GHz there is room to keep the tip half its diameter clear of the shell (IEC 62209-1, 6.3).
    default_tip_gap = 0.4 if ghz >= 3 else probe.tip_diameter_mm / 2 + 0.25
    first = settings.first_point_mm or probe.sensor_offset_mm + default_tip_gap
    if first < probe.sensor_offset_mm + _MIN_TIP_GAP_MM:
        raise InputError(
            f"procedure.first_point_mm: {first:g} mm would press the tip on the shell, as the sensors are "
            f"{probe.sensor_offset_mm:g} mm behind the tip; use at least "
            f"{probe.sensor_offset_mm + _MIN_TIP_GAP_MM:g} mm"
        )
    growth = settings.zoom_growth or (_GRADED_GROWTH if ghz >= 3 and not settings.zoom_z_step_mm else 1.0)
    first_gap = settings.zoom_z_step_mm or (min(5.0, 8 - ghz) if growth == 1 else _GRADED_FIRST_GAP_MM)
    height = settings.zoom_height_mm or (22.0 if ghz >= 3 else 30.0)
    z = [first]
    while z[-1] - first < height - 1e-9:
        z.append(z[-1] + first_gap * growth ** (len(z) - 1))
    return np.array(z)


def _reach_mm(tank_size_mm: float, zoom_half_side_mm: float, probe: ProbeSize) -> float:
    """Return how far from a tank's centre the probe may go. It comes closer to a wall only to fit a zoom scan."""
    if zoom_half_side_mm > tank_size_mm / 2 - probe.tip_diameter_mm:
        raise InputError(
            f"procedure.zoom_side_mm: a {2 * zoom_half_side_mm:g} mm zoom scan does not fit a vessel "
            f"{tank_size_mm:g} mm across"
        )
    return max(tank_size_mm / 2 - _WALL_CLEARANCE_MM, zoom_half_side_mm)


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


def _departures(ghz: float, penetration_depth_mm: float, area_step: float, offsets: Reals, z: Reals) -> Iterator[str]:
    """Yield a warning for each of the standard's limits that the grids do not meet."""
    gaps = np.diff(z)
    growth = gaps[1] / gaps[0]
    graded = growth > 1.001
    for key, value, maximum in (
        ("first_point_mm", z[0], penetration_depth_mm * math.log(2) / 2 if ghz >= 3 else 5),
        ("area_step_mm", area_step, 60 / ghz if ghz >= 3 else 20),
        ("zoom_step_mm", offsets[1] - offsets[0], min(8, 24 / ghz)),
        ("zoom_z_step_mm", gaps[0], min(4, 12 / ghz) if graded else min(5, 8 - ghz)),
        ("zoom_growth", growth, 1.5),
    ):
        if value - maximum > 1e-6:
            yield f"procedure.{key} is {value:.3g}, but IEC 62209-2, 6.3.1 asks for at most {maximum:.3g}"
    minimum = 22 if ghz >= 3 else 30
    for key, value in (("zoom_side_mm", offsets[-1] - offsets[0]), ("zoom_height_mm", z[-1] - z[0])):
        if minimum - value > 1e-6:
            yield f"procedure.{key} is {value:.3g}, but IEC 62209-2, 6.3.1 asks for at least {minimum:.3g}"


def _centred_axis(gaps: int, step_mm: float) -> Reals:
    return (np.arange(gaps + 1) - gaps / 2) * step_mm


def _check_point_count(key: str, points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"{key}: the grid would have {points:,} points, and the limit is {MAX_POINTS:,}")
