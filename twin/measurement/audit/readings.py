"""Evaluate a reconstructed scan's voltages, correctly or with a chosen mistake, and audit its drift and dropouts."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.shell import Shell
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.audit.scan_reconstruction import TOLERANCE_MM, ReconstructedScan, ZoomGrid
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.compensation import boundary_factor, point_sar
from sartwin.twin.measurement.evaluation.cube import Cube, evaluate
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import (
    DETECTION_LIMIT_W_PER_KG,
    MAX_DRIFT_DB,
    count_dropouts,
    dead_sensors,
)

_RESAMPLING_STEP_MM = 0.75  # in depth, for a scan whose first layer is held up to the surface


class EvaluationOptions(NamedTuple):
    """How voltages are turned into a peak SAR. The defaults are correct, and any other value imitates a mistake.

    Attributes:
        crest_factor: The crest factor for the diode compensation. None means the signal's, and 0 no compensation.
        compensate_boundary: Whether the boundary effect is compensated.
        surface: How the gap between the first layer and the surface is treated. SAR is "extrapolated" across it, or
            is "held" at the first layer's value, or the "first-layer" is taken to be the surface.
        sensor_offset: Whether the sensors' distance from the tip is allowed for. If not, they are placed at the tip.
    """

    crest_factor: float | None = None
    compensate_boundary: bool = True
    surface: Literal["extrapolated", "held", "first-layer"] = "extrapolated"
    sensor_offset: bool = True


DEFAULT_OPTIONS = EvaluationOptions()


class ZoomCubes(NamedTuple):
    """A zoom scan, with its highest 1 g and 10 g cubes."""

    zoom: ZoomGrid
    cubes: tuple[Cube, Cube]


class ScanEvaluation:
    """The auditor's own evaluation of a reconstructed scan."""

    def __init__(self, scan: ReconstructedScan, bench: Bench, options: EvaluationOptions = DEFAULT_OPTIONS) -> None:
        self.scan = scan
        self.bench = bench
        self._options = options

    def point_sar(self, indices: Indices, depths_mm: Reals | None = None) -> Reals:
        """Return the SAR in W/kg at some of the scan's points. `depths_mm` replaces their own depths."""
        points = self.scan.points
        crest_factor = self._options.crest_factor
        if crest_factor is None:
            crest_factor = float(np.median(points.crest_factors[indices]))
        sar = point_sar(points.volts[indices], self.bench.certificate, self.bench.liquid, crest_factor)
        if not self._options.compensate_boundary:
            return sar
        if depths_mm is None:
            depths_mm = points.depths_mm[indices]
        return sar / boundary_factor(depths_mm, self.bench.certificate)

    def volume(self, zoom: ZoomGrid) -> Volume:
        """Return the point SAR on the grid of a zoom scan."""
        depths_mm = zoom.z_mm
        if not self._options.sensor_offset:
            depths_mm = depths_mm - self.bench.certificate.sensor_offset_mm
        sar = self.point_sar(zoom.point_indices, depths_mm)
        z_mm = np.maximum(depths_mm, 0)
        if self._options.surface == "first-layer":
            z_mm = z_mm - z_mm[0]
        elif self._options.surface == "held":  # as `np.interp` holds its first value
            z_mm = np.arange(0, z_mm[-1] + 1e-6, _RESAMPLING_STEP_MM)
            log_sar = np.log(np.maximum(sar, 1e-9))
            sar = np.exp(np.apply_along_axis(lambda column: np.interp(z_mm, zoom.z_mm, column), 2, log_sar))
        return Volume(zoom.x_mm, zoom.y_mm, z_mm, sar)

    @cached_property
    def zoom_cubes(self) -> list[ZoomCubes]:
        """The highest cubes of each zoom scan, leaving out a scan that cannot be evaluated."""
        curved = isinstance(self.bench.phantom, Shell)
        evaluated = []
        for zoom in self.scan.zooms:
            with suppress(InputError):
                evaluated.append(ZoomCubes(zoom, evaluate(self.volume(zoom), turn=curved)))
        return evaluated

    @property
    def peak_sar(self) -> Reals:
        """The highest 1 g and 10 g SAR in W/kg, or zeros if no zoom scan could be evaluated."""
        sar_by_zoom = [[cube.sar_w_per_kg for cube in cubes] for _, cubes in self.zoom_cubes]
        return np.max([(0, 0), *sar_by_zoom], axis=0)

    @property
    def drift_db(self) -> float:
        """The change between the reference readings, or 0 if they are missing or under the detection limit."""
        if not self.scan.reference_indices:
            return 0.0
        first, last = np.maximum(self.point_sar(np.array(self.scan.reference_indices)), 1e-6)
        return 10 * math.log10(last / first) if max(first, last) > DETECTION_LIMIT_W_PER_KG else 0.0


def check_drift_and_dropouts(evaluation: ScanEvaluation, limits: AuditLimits) -> Iterator[Finding]:
    """Yield findings on the reference readings, on the drift between them, on dead sensors and on dropouts."""
    scan = evaluation.scan
    if not scan.reference_indices:
        detail = "no point was read before the area scan and after the zooms"
        yield limits.finding("drift-readings", 2, 0, "readings", detail)
    elif (depth_mm := scan.points.depths_mm[scan.reference_indices[0]]) > limits.max_reference_depth_mm + TOLERANCE_MM:
        detail = "the reference point is too deep"
        yield limits.finding("drift-readings", limits.max_reference_depth_mm, depth_mm, "mm", detail)
    if abs(evaluation.drift_db) > MAX_DRIFT_DB:
        yield limits.finding("drift", MAX_DRIFT_DB, evaluation.drift_db, "dB", "the reference reading changed too much")
    for sensor in dead_sensors(scan.points.volts.mean(axis=0)):
        yield limits.finding("dead-sensor", 0, 1, "sensor", f"sensor {sensor} read nothing all through the scan")
    if dropouts := sum(count_dropouts(evaluation.volume(zoom)) for zoom in scan.zooms):
        yield limits.finding("dropout", 0, dropouts, "readings", "the field vanished during a zoom scan")
