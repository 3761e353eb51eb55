"""The zoom scans of one measurement, moved for as long as a cube touches an edge (IEC 62209-2, 6.4.4)."""

from dataclasses import replace

from sartwin.twin.evaluation.cube import Cube, evaluate
from sartwin.twin.evaluation.peaks import Peak
from sartwin.twin.evaluation.volume import Volume
from sartwin.twin.procedures.grids import Grids
from sartwin.twin.procedures.steps import Scanner
from sartwin.twin.procedures.verdicts import DETECTION_LIMIT_W_PER_KG

_MOST_RESCANS = 6
_WORTH_MOVING = 1.003  # a rescan that gains less has found a plateau, where noise puts the cube at an edge


class Zooms:
    """Keeps each scan by name, and the highest 1 g and 10 g cubes."""

    def __init__(self, scanner: Scanner, grids: Grids) -> None:
        self._scanner, self._grids = scanner, grids
        self._cubes: list[list[Cube]] = []
        self.scans: dict[str, Volume] = {}

    @property
    def best(self) -> list[Cube]:
        return [max(cubes, key=lambda cube: cube.sar_w_per_kg) for cubes in zip(*self._cubes, strict=True)]

    @property
    def enclosed(self) -> bool:
        return not any(map(_strays, self.best))

    def covers(self, peak: Peak) -> bool:
        return any(
            zoom.x_mm[0] <= peak.x_mm <= zoom.x_mm[-1] and zoom.y_mm[0] <= peak.y_mm <= zoom.y_mm[-1]
            for zoom in self.scans.values()
        )

    def measure(self, peak: Peak) -> None:
        """Scan round a peak, and again wherever one of its cubes touches the edge."""
        cubes = self._scan_at(peak.x_mm, peak.y_mm)
        for _ in range(_MOST_RESCANS):
            stray = next(filter(_strays, cubes), None)
            if stray is None or not self._grids.zoom_fits(stray.x_mm, stray.y_mm):
                break
            moved = self._scan_at(stray.x_mm, stray.y_mm)
            for n, (old, new) in enumerate(zip(cubes, moved, strict=True)):
                if new.sar_w_per_kg > _WORTH_MOVING * old.sar_w_per_kg:
                    cubes[n] = new
                elif old is stray:
                    cubes[n] = replace(new, touches_edge=False)
        self._cubes.append(cubes)

    def _scan_at(self, x_mm: float, y_mm: float) -> list[Cube]:
        zoom = self._scanner.grid(*self._grids.zoom_axes(x_mm, y_mm), self._grids.zoom_z_mm)
        self.scans[f"zoom-{len(self.scans) + 1}"] = zoom
        return list(evaluate(zoom))


def _strays(cube: Cube) -> bool:
    return cube.touches_edge and cube.sar_w_per_kg > DETECTION_LIMIT_W_PER_KG
