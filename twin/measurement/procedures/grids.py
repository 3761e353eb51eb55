"""Where to measure: the grids that labs use, and the standard's limits on them (IEC 62209-2, 6.3.1)."""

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
_WALL_MM = 20.0  # the standard's least distance from a side wall
_LEAST_AREA_MM = 60.0
_LEAST_GAP_MM = 0.15  # under the tip


@dataclass(frozen=True, eq=False)
class Grids:
    area_x_mm: Reals
    area_y_mm: Reals
    zoom_offsets_mm: Reals  # about a zoom scan's centre, along x and along y
    zoom_z_mm: Reals
    reach_mm: tuple[float, float]  # how far the probe may go from the phantom's centre
    departures: tuple[str, ...]  # from the standard

    def zoom_fits(self, x_mm: float, y_mm: float) -> bool:
        """Return whether the walls leave room for a zoom scan centred on a point."""
        half = self.zoom_offsets_mm[-1]
        return all(abs(at) + half <= reach for at, reach in zip((x_mm, y_mm), self.reach_mm, strict=True))

    def zoom_axes(self, x_mm: float, y_mm: float) -> tuple[Reals, Reals]:
        """Return a zoom scan's coordinates, as nearly centred on a point as the walls allow."""
        half = self.zoom_offsets_mm[-1]
        x, y = (
            self.zoom_offsets_mm + np.clip(round(centre, 1), half - reach, reach - half)
            for centre, reach in zip((x_mm, y_mm), self.reach_mm, strict=True)
        )
        return x, y


class ProbeSize(Protocol):
    @property
    def tip_diameter_mm(self) -> float: ...
    @property
    def sensor_offset_mm(self) -> float: ...


def plan_grids(
    settings: Settings, device: DutInfo, phantom: FlatPhantom | Shell, liquid: Liquid, probe: ProbeSize
) -> Grids:
    """Return the grids of a measurement. Settings that cannot work raise `InputError`."""
    ghz = device.frequency_mhz / 1e3
    high = ghz >= 3
    curved = isinstance(phantom, Shell)
    # A step seen from above is longer on a slope, and a 10 g cube that is turned needs 30.5 mm.
    area_step = settings.area_step_mm or (10.0 if high else 15.0) * (0.8 if curved else 1)
    zoom_side = settings.zoom_side_mm or (40.0 if curved else 28.0 if high else 30.0)
    zoom_step = settings.zoom_step_mm or (4.0 if high else 5.0)
    offsets = _centred(math.ceil(zoom_side / zoom_step - 1e-9), zoom_step)
    z = _zoom_layers(settings, ghz, probe)
    _check_size("procedure.zoom_step_mm", len(offsets) ** 2 * len(z))
    try:
        check_extent(offsets, offsets, z)
    except InputError as error:
        raise InputError(f"procedure: the zoom settings give a grid that cannot be evaluated ({error})") from error
    if z[-1] > phantom.depth_mm:
        raise InputError(f"procedure.zoom_height_mm: the last layer, at {z[-1]:.0f} mm, is above the liquid")

    sizes = (np.inf, np.inf) if isinstance(phantom, Shell) else (phantom.length_mm, phantom.width_mm)
    reach_x, reach_y = (_reach(size, offsets[-1], probe) for size in sizes)
    x, y = (
        _area_axis(centre, max(outline + 2 * settings.area_margin_mm, _LEAST_AREA_MM) / 2, area_step, reach)
        for centre, outline, reach in zip(device.centre_mm, device.outline_mm, (reach_x, reach_y), strict=True)
    )
    _check_size("procedure.area_step_mm", len(x) * len(y))
    departures = _departures(ghz, liquid.penetration_depth_mm(device.frequency_mhz), area_step, offsets, z)
    return Grids(x, y, offsets, z, (reach_x, reach_y), tuple(departures))


def within_reach(grids: Grids, surface: Surface) -> tuple[Reals, Reals]:
    """Return the area scan's coordinates, less the border rows that have most points which the probe cannot reach."""
    x, y = grids.area_x_mm, grids.area_y_mm
    missed = np.array([[not surface.reaches(a, b, grids.zoom_z_mm[0]) for b in y.tolist()] for a in x.tolist()])
    while missed.any():
        if missed.size <= 9 or missed.all():
            raise InputError(
                "procedure.probe_angle_deg: the probe cannot reach enough of the shell over the source to scan it; "
                'allow a wider angle, or set robot.kind = "arm"'
            )
        sides = [(axis, end) for axis in (0, 1) for end in (0, -1) if missed.shape[axis] > 3]
        axis, end = max(sides, key=lambda side: missed.take(side[1], axis=side[0]).mean())
        missed = np.delete(missed, end, axis=axis)
        x, y = (np.delete(nodes, end) if n == axis else nodes for n, nodes in enumerate((x, y)))
    return x, y


def _zoom_layers(settings: Settings, ghz: float, probe: ProbeSize) -> Reals:
    high = ghz >= 3
    # Below 3 GHz there is room to keep the tip half its diameter clear (IEC 62209-1, 6.3).
    first = settings.first_point_mm or probe.sensor_offset_mm + (0.4 if high else probe.tip_diameter_mm / 2 + 0.25)
    if first < probe.sensor_offset_mm + _LEAST_GAP_MM:
        raise InputError(
            f"procedure.first_point_mm: {first:g} mm would press the tip on the shell, as the sensors are "
            f"{probe.sensor_offset_mm:g} mm behind it; it needs at least {probe.sensor_offset_mm + _LEAST_GAP_MM:g} mm"
        )
    growth = settings.zoom_growth or (1.4 if high and not settings.zoom_z_step_mm else 1.0)
    step = settings.zoom_z_step_mm or (min(5.0, 8 - ghz) if growth == 1 else 1.4)
    z = [first]
    while z[-1] - first < (settings.zoom_height_mm or (22.0 if high else 30.0)) - 1e-9:
        z.append(z[-1] + step * growth ** (len(z) - 1))
    return np.array(z)


def _reach(size_mm: float, zoom_half_mm: float, probe: ProbeSize) -> float:
    """Return how far from the centre to go: clear of the wall by the standard's margin, if a zoom scan allows."""
    if zoom_half_mm > size_mm / 2 - probe.tip_diameter_mm:
        raise InputError(
            f"procedure.zoom_side_mm: a {2 * zoom_half_mm:g} mm zoom scan does not fit a vessel {size_mm:g} mm across"
        )
    return max(size_mm / 2 - _WALL_MM, zoom_half_mm)


def _area_axis(centre: float, half: float, step: float, reach: float) -> Reals:
    nodes = centre + _centred(2 * math.ceil(min(half, abs(centre) + reach, 3000) / step), step)
    nodes = nodes[np.abs(nodes) <= reach]
    if len(nodes) >= 3:
        return nodes
    centre = min(max(centre, -reach), reach)
    return np.linspace(max(centre - half, -reach), min(centre + half, reach), 3)


def _departures(ghz: float, delta_mm: float, area_step: float, offsets: Reals, z: Reals) -> Iterator[str]:
    high, gaps = ghz >= 3, np.diff(z)
    growth = gaps[1] / gaps[0]
    for key, value, bound, limit in (
        ("first_point_mm", z[0], "most", delta_mm * math.log(2) / 2 if high else 5),
        ("area_step_mm", area_step, "most", 60 / ghz if high else 20),
        ("zoom_step_mm", offsets[1] - offsets[0], "most", min(8, 24 / ghz)),
        ("zoom_z_step_mm", gaps[0], "most", min(4, 12 / ghz) if growth > 1.001 else min(5, 8 - ghz)),
        ("zoom_growth", growth, "most", 1.5),
        ("zoom_side_mm", offsets[-1] - offsets[0], "least", 22 if high else 30),
        ("zoom_height_mm", z[-1] - z[0], "least", 22 if high else 30),
    ):
        if (value - limit if bound == "most" else limit - value) > 1e-6:
            yield f"procedure.{key} is {value:.3g}, where IEC 62209-2 6.3.1 asks for at {bound} {limit:.3g}"


def _centred(gaps: int, step: float) -> Reals:
    return (np.arange(gaps + 1) - gaps / 2) * step


def _check_size(key: str, points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"{key}: the grid would have {points:,} points, and the limit is {MAX_POINTS:,}")
