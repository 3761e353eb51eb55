"""One measurement's zoom scans, moved while a cube touches an edge (IEC 62209-2, 6.4.4), and refined if need be."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.twin.measurement.evaluation.cube import Cube, find_cubes
from sartwin.twin.measurement.evaluation.peaks import Peak
from sartwin.twin.measurement.evaluation.resolution import Resolution, zoom_resolution
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG, fails_resolution
from sartwin.twin.measurement.procedures.grids import Grids, refined
from sartwin.twin.measurement.procedures.steps import Scanner
from sartwin.twin.measurement.procedures.surface_detection import Surface
from sartwin.twin.measurement.rules.tables import Rules

_MAX_RESCANS = 6
_MAX_REFINEMENTS = 3
_MIN_RESCAN_GAIN = 1.003  # a rescan that gains less has found a plateau, where noise puts the cube at an edge
_SLIDE_STEPS = 20  # from a peak that is out of reach to the phantom's centre


class _Placement(NamedTuple):
    """Where one zoom scan lies: its map of the shell, and its coordinates on that map."""

    patch: Surface
    x_mm: Reals
    y_mm: Reals


class _PeakResult(NamedTuple):
    """The highest 1 g and 10 g cubes at one peak, and the name of the zoom scan that holds the first."""

    cubes: list[Cube]
    scan_name: str


class ZoomScans:
    """Makes the zoom scans of a measurement, and keeps them by name in `scans`."""

    def __init__(self, scanner: Scanner, grids: Grids, rules: Rules) -> None:
        self._scanner = scanner
        self._grids = grids
        self._rules = rules
        self._peaks: list[_PeakResult] = []
        self._resolutions: dict[str, Resolution | None] = {}
        self.scans: dict[str, Volume] = {}

    @property
    def highest_cubes(self) -> list[Cube]:
        """The highest 1 g cube and the highest 10 g cube so far, in the phantom's coordinates."""
        by_mass = zip(*(peak.cubes for peak in self._peaks), strict=True)
        return [max(cubes, key=lambda cube: cube.sar_w_per_kg) for cubes in by_mass]

    @property
    def cubes_enclosed(self) -> bool:
        """True if neither of the highest cubes touches the edge of its scan."""
        return not any(map(needs_rescan, self.highest_cubes))

    @property
    def resolution_to_judge(self) -> tuple[Resolution | None, float]:
        """The resolution and the 1 g SAR of a peak that is still unresolved, or else of the highest peak."""
        peak = next(filter(self._is_unresolved, self._peaks), self._highest_peak)
        return self._resolutions[peak.scan_name], peak.cubes[0].sar_w_per_kg

    def resolution_details(self) -> dict[str, float]:
        """Return M2/M1 and the 3 dB distance of the scan that holds the highest 1 g cube, and then of every scan."""
        highest = self._resolutions[self._highest_peak.scan_name]
        details = highest.as_details() if highest else {}
        for name, resolution in self._resolutions.items():
            if resolution:
                details |= resolution.as_details(prefix=f"{name.replace('-', '_')}_")
        return details

    def covers(self, peak: Peak) -> bool:
        """Return whether a peak lies inside a zoom scan that has been made."""
        return any(
            zoom.x_mm[0] <= peak.x_mm <= zoom.x_mm[-1] and zoom.y_mm[0] <= peak.y_mm <= zoom.y_mm[-1]
            for zoom in self.scans.values()
        )

    def measure_once(self, x_mm: float, y_mm: float) -> None:
        """Make one zoom scan about a point, and neither move nor refine it."""
        self._peaks.append(self._scan_near(self._grids, x_mm, y_mm))

    def measure(self, x_mm: float, y_mm: float) -> None:
        """Measure one peak. If the rule set finds it unresolved, a scan on a finer grid replaces the first."""
        grids = self._grids
        peak = self._enclose(grids, x_mm, y_mm)
        for _ in range(_MAX_REFINEMENTS):
            resolution = self._resolutions[peak.scan_name]
            finer = refined(grids, resolution, self._rules) if resolution and self._is_unresolved(peak) else None
            if finer is None:
                break
            grids = finer
            peak = self._enclose(grids, peak.cubes[0].x_mm, peak.cubes[0].y_mm)
        self._peaks.append(peak)

    @property
    def _highest_peak(self) -> _PeakResult:
        return max(self._peaks, key=lambda peak: peak.cubes[0].sar_w_per_kg)

    def _is_unresolved(self, peak: _PeakResult) -> bool:
        return fails_resolution(self._resolutions[peak.scan_name], peak.cubes[0].sar_w_per_kg, self._rules)

    def _enclose(self, grids: Grids, x_mm: float, y_mm: float) -> _PeakResult:
        """Make a zoom scan about a point, and another about each cube that touches its scan's edge."""
        cubes, scan_name = self._scan_near(grids, x_mm, y_mm)
        for _ in range(_MAX_RESCANS):
            edge_cube = next(filter(needs_rescan, cubes), None)
            if edge_cube is None or not self._fits(grids, edge_cube.x_mm, edge_cube.y_mm):
                break
            rescan = self._scan_near(grids, edge_cube.x_mm, edge_cube.y_mm)
            previous_1g = cubes[0]
            for n, (old, new) in enumerate(zip(cubes, rescan.cubes, strict=True)):
                if new.sar_w_per_kg > _MIN_RESCAN_GAIN * old.sar_w_per_kg:
                    cubes[n] = new
                elif old is edge_cube:
                    cubes[n] = replace(new, touches_edge=False)
            if cubes[0] is not previous_1g:
                scan_name = rescan.scan_name
        return _PeakResult(cubes, scan_name)

    def _fits(self, grids: Grids, x_mm: float, y_mm: float) -> bool:
        return grids.zoom_fits(x_mm, y_mm) and self._placement(grids, x_mm, y_mm) is not None

    def _placement(self, grids: Grids, x_mm: float, y_mm: float) -> _Placement | None:
        """Return the placement of a zoom scan about a point, or None if the probe cannot reach all its columns."""
        x_axis, y_axis = grids.zoom_axes(x_mm, y_mm)
        patch = self._scanner.surface.patch(float(x_axis.mean()), float(y_axis.mean()))
        if all(patch.reaches(x, y, grids.zoom_z_mm[0]) for x in x_axis.tolist() for y in y_axis.tolist()):
            return _Placement(patch, x_axis, y_axis)
        return None

    def _scan_near(self, grids: Grids, x_mm: float, y_mm: float) -> _PeakResult:
        """Make one zoom scan, and return its cubes. On too steep a slope, it slides towards the phantom's centre."""
        for fraction in np.linspace(1, 0, _SLIDE_STEPS + 1).tolist():
            if placement := self._placement(grids, x_mm * fraction, y_mm * fraction):
                zoom = self._scanner.grid(placement.x_mm, placement.y_mm, grids.zoom_z_mm, placement.patch)
                name = f"zoom-{len(self.scans) + 1}"
                self.scans[name] = zoom
                self._resolutions[name] = zoom_resolution(zoom)
                return _PeakResult(
                    in_phantom_frame(find_cubes(zoom, turn=grids.on_curved_shell), placement.patch), name
                )
        raise InstrumentError(
            f"the probe cannot reach a whole zoom scan near ({x_mm:.0f}, {y_mm:.0f}) mm; "
            "lower procedure.zoom_side_mm, or raise procedure.probe_angle_deg"
        )


def in_phantom_frame(cubes: Iterable[Cube], patch: Surface) -> list[Cube]:
    """Return cubes that were found on a patch, with their positions in the phantom's coordinates."""
    converted = []
    for cube in cubes:
        x_mm, y_mm = patch.locate(cube.x_mm, cube.y_mm)
        converted.append(replace(cube, x_mm=x_mm, y_mm=y_mm))
    return converted


def needs_rescan(cube: Cube) -> bool:
    """Return whether a higher cube may lie outside the scan: this one touches the edge, and is not just noise."""
    return cube.touches_edge and cube.sar_w_per_kg > DETECTION_LIMIT_W_PER_KG
