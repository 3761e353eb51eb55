"""The zoom scans of one measurement, moved for as long as a cube touches an edge (IEC 62209-2, 6.4.4)."""

from collections.abc import Iterable
from dataclasses import replace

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

_MOST_RESCANS = 6
_WORTH_MOVING = 1.003  # a rescan that gains less has found a plateau, where noise puts the cube at an edge


class Zooms:
    """Keeps each scan by name, and the highest 1 g and 10 g cubes."""

    def __init__(self, scanner: Scanner, grids: Grids, *, turn: bool) -> None:
        self._scanner, self._grids, self._turn = scanner, grids, turn
        self._cubes: list[list[Cube]] = []
        self.scans: dict[str, Volume] = {}

    @property
    def best(self) -> list[Cube]:
        return [max(cubes, key=lambda cube: cube.sar_w_per_kg) for cubes in zip(*self._cubes, strict=True)]

    @property
    def enclosed(self) -> bool:
        return not any(map(needs_rescan, self.best))

    def covers(self, peak: Peak) -> bool:
        return any(
            zoom.x_mm[0] <= peak.x_mm <= zoom.x_mm[-1] and zoom.y_mm[0] <= peak.y_mm <= zoom.y_mm[-1]
            for zoom in self.scans.values()
        )

    def measure(self, peak: Peak, rescans: int = _MOST_RESCANS) -> None:
        """Scan round a peak, and again wherever one of its cubes touches the edge."""
        cubes = self._scan_at(peak.x_mm, peak.y_mm)
        for _ in range(rescans):
            stray = next(filter(needs_rescan, cubes), None)
            if stray is None or not self._fits(stray.x_mm, stray.y_mm):
                break
            moved = self._scan_at(stray.x_mm, stray.y_mm)
            for n, (old, new) in enumerate(zip(cubes, moved, strict=True)):
                if new.sar_w_per_kg > _WORTH_MOVING * old.sar_w_per_kg:
                    cubes[n] = new
                elif old is stray:
                    cubes[n] = replace(new, touches_edge=False)
        self._cubes.append(cubes)

    def _fits(self, x_mm: float, y_mm: float) -> bool:
        return self._grids.zoom_fits(x_mm, y_mm) and self._patch(x_mm, y_mm) is not None

    def _patch(self, x_mm: float, y_mm: float) -> tuple[Surface, Reals, Reals] | None:
        """Return the map and the axes of a zoom scan about a point, if the probe can reach all of its columns."""
        x, y = self._grids.zoom_axes(x_mm, y_mm)
        patch, first = self._scanner.surface.patch(float(x.mean()), float(y.mean())), self._grids.zoom_z_mm[0]
        return (patch, x, y) if all(patch.reaches(a, b, first) for a in x.tolist() for b in y.tolist()) else None

    def _scan_at(self, x_mm: float, y_mm: float) -> list[Cube]:
        # Where the peak is on too steep a slope, the volume slides towards the bottom of the bowl.
        slid = (self._patch(x_mm * share, y_mm * share) for share in np.linspace(1, 0, 21).tolist())
        if (found := next(filter(None, slid), None)) is None:
            raise InstrumentError(
                f"the probe cannot reach a whole zoom scan near ({x_mm:.0f}, {y_mm:.0f}) mm; "
                "lower procedure.zoom_side_mm, or raise procedure.probe_angle_deg"
            )
        patch, x, y = found
        zoom = self.scans[f"zoom-{len(self.scans) + 1}"] = self._scanner.grid(x, y, self._grids.zoom_z_mm, patch)
        return located(evaluate(zoom, turn=self._turn), patch)


def located(cubes: Iterable[Cube], patch: Surface) -> list[Cube]:
    """Return cubes that were found on a map, with their places in the phantom."""
    return [replace(cube, x_mm=x, y_mm=y) for cube in cubes for x, y in [patch.locate(cube.x_mm, cube.y_mm)]]


def needs_rescan(cube: Cube) -> bool:
    """Return whether a higher cube may lie outside the scan."""
    return cube.touches_edge and cube.sar_w_per_kg > DETECTION_LIMIT_W_PER_KG
