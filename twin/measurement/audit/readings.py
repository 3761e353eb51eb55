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
from sartwin.twin.measurement.evaluation.bad_readings import find_bad_readings
from sartwin.twin.measurement.evaluation.compensation import boundary_factor, point_sar
from sartwin.twin.measurement.evaluation.corrections import drift_factor
from sartwin.twin.measurement.evaluation.cube import Cube, find_cubes
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import (
    DETECTION_LIMIT_W_PER_KG,
    dead_sensors,
    drift_between,
)

_RESAMPLING_STEP_MM = 0.75  # in depth, for a scan whose first layer is held up to the surface
_STOPPED_DB = -10.0  # a larger drop of the reference reading is no drift
_DRIFT_TOLERANCE_DB = 0.02  # between two correct calculations from the same reference readings
_READING_NOISE_W_PER_KG = 0.001  # software may use one of several readings at the reference point, and not their mean


class EvaluationOptions(NamedTuple):
    """How voltages are turned into a peak SAR. The defaults are correct, and any other value imitates a mistake.

    Attributes:
        crest_factor: The crest factor for the diode compensation. None means the signal's, and 0 no compensation.
        boundary_exponent: SAR is divided by the boundary factor to this power, so 0 leaves it out and -1 inverts it.
        surface: How the gap between the first layer and the surface is treated. SAR is "extrapolated" across it, or
            is "held" at the first layer's value, or the "first-layer" is taken to be the surface.
        sensor_offset: Whether the sensors' distance from the tip is allowed for. If not, they are placed at the tip.
        norm_order: For each sensor, the sensor whose Norm is used.
        omitted_sensor: The index of a sensor that is left out of the sum, or None.
        detected_surface: Whether depths count from the detected shell. If not, they count from the nominal one.
    """

    crest_factor: float | None = None
    boundary_exponent: int = 1
    surface: Literal["extrapolated", "held", "first-layer"] = "extrapolated"
    sensor_offset: bool = True
    norm_order: tuple[int, ...] = (0, 1, 2)
    omitted_sensor: int | None = None
    detected_surface: bool = True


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
        norms = tuple(bench.certificate.norm_uv_per_v2m2[sensor] for sensor in options.norm_order)
        self._certificate = bench.certificate.replace(norm_uv_per_v2m2=norms)

    def point_sar(self, indices: Indices, depths_mm: Reals | None = None) -> Reals:
        """Return the SAR in W/kg at some of the scan's points. `depths_mm` replaces their own depths."""
        points = self.scan.points
        crest_factor = self._options.crest_factor
        if crest_factor is None:
            crest_factor = float(np.median(points.crest_factors[indices]))
        volts = points.volts[indices] * [sensor != self._options.omitted_sensor for sensor in range(3)]
        sar = point_sar(volts, self._certificate, self.bench.liquid, crest_factor)
        if depths_mm is None:
            depths_mm = points.depths_mm[indices]
        return sar / boundary_factor(depths_mm, self.bench.certificate) ** self._options.boundary_exponent

    def volume(self, zoom: ZoomGrid) -> Volume:
        """Return the point SAR on the grid of a zoom scan."""
        depths_mm = zoom.z_mm
        if not self._options.sensor_offset:
            depths_mm = depths_mm - self.bench.certificate.sensor_offset_mm
        if not self._options.detected_surface:
            depths_mm = depths_mm + self.scan.points.shell_offsets_mm[zoom.point_indices].mean()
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
                evaluated.append(ZoomCubes(zoom, find_cubes(self.volume(zoom), turn=curved)))
        return evaluated

    @cached_property
    def final_cubes(self) -> list[ZoomCubes]:
        """The `zoom_cubes` of the scans that were not repeated on a finer grid."""
        return [
            evaluated
            for evaluated in self.zoom_cubes
            if not any(later.is_finer_than(evaluated.zoom) for later in self.rescans_of(evaluated))
        ]

    def rescans_of(self, evaluated: ZoomCubes, cube_index: int = 0) -> list[ZoomGrid]:
        """Return the later zoom scans that hold the centre of a scan's 1 g cube, or with index 1 of its 10 g cube."""
        centre_mm = self.foot_mm(evaluated.zoom, evaluated.cubes[cube_index])
        start = evaluated.zoom.point_indices.min()
        later = (zoom for zoom in self.scan.zooms if zoom.point_indices.min() > start)
        return [zoom for zoom in later if not zoom.distance_outside_mm(centre_mm)]

    def foot_mm(self, zoom: ZoomGrid, cube: Cube) -> Reals:
        """Return the (x, y, z) in the phantom's frame at which a cube of a zoom scan stands on the shell."""
        feet_mm = self.scan.points.feet_mm[zoom.point_indices[:, :, 0]]
        i, j = np.abs(zoom.x_mm - cube.x_mm).argmin(), np.abs(zoom.y_mm - cube.y_mm).argmin()
        return np.asarray(np.array([cube.x_mm, cube.y_mm, feet_mm[i, j] @ zoom.axes[2]]) @ zoom.axes)

    def foot_above_mm(self, x_mm: float, y_mm: float) -> Reals:
        """Return the (x, y, z) of the shell at a place that is given as seen from above."""
        phantom = self.bench.phantom
        return phantom.inner.above([x_mm, y_mm])[0] if isinstance(phantom, Shell) else np.array([x_mm, y_mm, 0])

    @property
    def peak_sar(self) -> Reals:
        """The highest 1 g and 10 g SAR in W/kg of the `final_cubes`, or zeros if there are none."""
        return highest_sar(self.final_cubes)

    @cached_property
    def peak_sar_range(self) -> tuple[Reals, Reals]:
        """The lowest and the highest 1 g and 10 g SAR that a correct procedure may take from these zoom scans.

        A procedure may let a rescan replace the scan before it, or keep the higher of the two. They differ if the
        grid was refined, or if the source's power changed between them.
        """
        lowest = [
            highest_sar([evaluated for evaluated in self.zoom_cubes if not self.rescans_of(evaluated, n)])[n]
            for n in range(2)
        ]
        return np.where(lowest, np.minimum(lowest, self.peak_sar), self.peak_sar), highest_sar(self.zoom_cubes)

    @cached_property
    def references_w_per_kg(self) -> tuple[float, float] | None:
        """The first and the last reference reading, or None if they are missing."""
        if not self.scan.reference_indices:
            return None
        first, last = np.maximum(self.point_sar(np.array(self.scan.reference_indices)), 1e-6).tolist()
        return first, last

    @property
    def drift_db(self) -> float:
        """The change between the reference readings, or 0 if they are missing or too weak to show one."""
        references = self.references_w_per_kg
        if references is None or (
            drift_between(*references) is None and max(references) < 2 * DETECTION_LIMIT_W_PER_KG
        ):
            return 0.0
        return 10 * math.log10(references[1] / references[0])

    @property
    def drift_tolerance_db(self) -> float:
        """How far a correct procedure's drift may be from `drift_db`."""
        strongest = max(self.references_w_per_kg or [math.inf])
        return _DRIFT_TOLERANCE_DB + 10 * math.log10(1 + _READING_NOISE_W_PER_KG / strongest)

    def drift_factors(self) -> list[float]:
        """Return the drift corrections that a correct procedure may make, beginning with the one that is required.

        A power drop of over 5 % must be corrected, and a smaller one may be. One that is at the threshold, or that
        rests on a reading under the detection limit, may be treated either way.
        """
        if self.references_w_per_kg is None:
            return [1.0]
        first, last = self.references_w_per_kg
        drift_db = 10 * math.log10(last / first)
        in_full = drift_factor(drift_db, "always")
        if drift_between(first, last) is None:
            return [1.0, in_full]
        required = drift_factor(drift_db, "beyond-5-percent")
        return [required, drift_factor(drift_db + self.drift_tolerance_db, "beyond-5-percent"), in_full]

    @cached_property
    def dropouts(self) -> int:
        """The number of readings in the zoom scans at which the field had vanished."""
        volumes = map(self.volume, self.scan.zooms)
        found = (find_bad_readings(volume.axes_mm, volume.sar_w_per_kg) for volume in volumes)
        return sum(reading.kind == "dropout" for readings in found for reading in readings)

    @property
    def source_stopped(self) -> bool:
        """True if the field had vanished by the last reference reading."""
        return self.drift_db < _STOPPED_DB


def highest_sar(zoom_cubes: list[ZoomCubes]) -> Reals:
    """Return the highest 1 g and 10 g SAR in W/kg among some zoom scans, or zeros if there are none."""
    return np.max([(0, 0), *([cube.sar_w_per_kg for cube in cubes] for _, cubes in zoom_cubes)], axis=0)


def check_drift_and_dropouts(evaluation: ScanEvaluation, limits: AuditLimits) -> Iterator[Finding]:
    """Yield findings on the reference readings, on the drift between them, on dead sensors and on dropouts."""
    scan, rules = evaluation.scan, limits.rules.drift
    if not scan.reference_indices:
        detail = "no point was read before the area scan and after the zooms"
        yield limits.finding("drift-readings", 2, 0, "readings", detail)
    elif (depth_mm := scan.points.depths_mm[scan.reference_indices[0]]) > rules.max_reference_depth_mm + TOLERANCE_MM:
        detail = "the reference point is too deep"
        yield limits.finding("drift-readings", rules.max_reference_depth_mm, depth_mm, "mm", detail)
    drift_db = evaluation.drift_db
    if abs(drift_db) > (limit_db := abs(rules.limit_db(drift_db))):
        cause = "The source's output changed during the scan."
        if evaluation.source_stopped:
            cause = "The source stopped during the scan, as it does when a battery runs flat or a call is dropped."
        elif evaluation.bench.feed is None and drift_db < 0:
            cause = "The device's battery sagged during the scan. Recharge it, or make the scan shorter."
        yield limits.finding("drift", limit_db, drift_db, "dB", "the reference reading changed too much", cause)
    for sensor in dead_sensors(scan.points.volts.mean(axis=0)):
        yield limits.finding("dead-sensor", 0, 1, "sensor", f"sensor {sensor} read nothing all through the scan")
    if dropouts := evaluation.dropouts:
        yield limits.finding("dropout", 0, dropouts, "readings", "the field vanished during a zoom scan")
