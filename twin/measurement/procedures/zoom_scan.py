"""The zoom scans of one measurement, each moved and repeated while a cube touches its edge (IEC 62209-2, 6.4.4)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.twin.measurement.evaluation.cube import Cube, evaluate
from sartwin.twin.measurement.evaluation.peaks import Peak
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG
from sartwin.twin.measurement.procedures.grids import Grids
from sartwin.twin.measurement.procedures.steps import Scanner
from sartwin.twin.measurement.procedures.surface_detection import Surface

_MAX_RESCANS = 6
_MIN_RESCAN_GAIN = 1.003  # a rescan that gains less has found a plateau, where noise puts the cube at an edge
_SLIDE_STEPS = 20  # from a peak that is out of reach to the phantom's centre


class _Placement(NamedTuple):
    """Where one zoom scan lies: its map of the shell, and its coordinates on that map."""

    patch: Surface
    x_mm: Reals
    y_mm: Reals


class ZoomScans:
    """Makes the zoom scans of a measurement, and keeps them by name in `scans`.

    With `turn`, the cubes are also turned about the normal, as a curved shell needs.
    """

    def __init__(self, scanner: Scanner, grids: Grids, *, turn: bool) -> None:
        self._scanner = scanner
        self._grids = grids
        self._turn = turn
        self._cubes_by_peak: list[list[Cube]] = []
        self.scans: dict[str, Volume] = {}

    @property
    def highest_cubes(self) -> list[Cube]:
        """The highest 1 g cube and the highest 10 g cube so far, in the phantom's coordinates."""
        return [max(cubes, key=lambda cube: cube.sar_w_per_kg) for cubes in zip(*self._cubes_by_peak, strict=True)]

    @property
    def cubes_enclosed(self) -> bool:
        """True if neither of the highest cubes touches the edge of its scan."""
        return not any(map(needs_rescan, self.highest_cubes))

    def covers(self, peak: Peak) -> bool:
        """Return whether a peak lies inside a zoom scan that has been made."""
        return any(
            zoom.x_mm[0] <= peak.x_mm <= zoom.x_mm[-1] and zoom.y_mm[0] <= peak.y_mm <= zoom.y_mm[-1]
            for zoom in self.scans.values()
        )

    def measure(self, x_mm: float, y_mm: float, max_rescans: int = _MAX_RESCANS) -> None:
        """Make a zoom scan about a point, and another about each cube that touches its scan's edge."""
        cubes = self._scan_near(x_mm, y_mm)
        for _ in range(max_rescans):
            edge_cube = next(filter(needs_rescan, cubes), None)
            if edge_cube is None or not self._fits(edge_cube.x_mm, edge_cube.y_mm):
                break
            rescanned = self._scan_near(edge_cube.x_mm, edge_cube.y_mm)
            for n, (old, new) in enumerate(zip(cubes, rescanned, strict=True)):
                if new.sar_w_per_kg > _MIN_RESCAN_GAIN * old.sar_w_per_kg:
                    cubes[n] = new
                elif old is edge_cube:
                    cubes[n] = replace(new, touches_edge=False)
        self._cubes_by_peak.append(cubes)

    def _fits(self, x_mm: float, y_mm: float) -> bool:
        return self._grids.zoom_fits(x_mm, y_mm) and self._placement(x_mm, y_mm) is not None

    def _placement(self, x_mm: float, y_mm: float) -> _Placement | None:
        """Return the placement of a zoom scan about a point, or None if the probe cannot reach all its columns."""
        x_axis, y_axis = self._grids.zoom_axes(x_mm, y_mm)
        patch = self._scanner.surface.patch(float(x_axis.mean()), float(y_axis.mean()))
        first_mm = self._grids.zoom_z_mm[0]
        if all(patch.reaches(x, y, first_mm) for x in x_axis.tolist() for y in y_axis.tolist()):
            return _Placement(patch, x_axis, y_axis)
        return None

    def _scan_near(self, x_mm: float, y_mm: float) -> list[Cube]:
        """Make one zoom scan, and return its cubes. On too steep a slope, it slides towards the phantom's centre."""
        for fraction in np.linspace(1, 0, _SLIDE_STEPS + 1).tolist():
            if placement := self._placement(x_mm * fraction, y_mm * fraction):
                zoom = self._scanner.grid(placement.x_mm, placement.y_mm, self._grids.zoom_z_mm, placement.patch)
                self.scans[f"zoom-{len(self.scans) + 1}"] = zoom
                return in_phantom_frame(evaluate(zoom, turn=self._turn), placement.patch)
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
