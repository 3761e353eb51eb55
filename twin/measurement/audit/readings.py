"""A survey's volts as SAR, worked out rightly or with some slip, and what they say of the source."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.shell import Shell
from sartwin.twin.measurement.audit.findings import Finding, Rules
from sartwin.twin.measurement.audit.scan_reconstruction import Survey, Zoom
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.compensation import boundary_factor, point_sar
from sartwin.twin.measurement.evaluation.cube import Cube, evaluate
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG, MAX_DRIFT_DB, dropouts, silent_sensors


class Working(NamedTuple):
    """How readings are turned into a result."""

    crest: float | None = None  # by default, the signal's
    boundary: bool = True
    # The first layer's value may be held up to the surface, or that layer be taken for the surface.
    surface: Literal["extrapolated", "held", "ignored"] = "extrapolated"
    offset: bool = True  # or else the sensors are taken to be at the tip


RIGHT = Working()


class Readings:
    def __init__(self, found: Survey, bench: Bench, working: Working = RIGHT) -> None:
        self.found, self.bench, self._working = found, bench, working

    def sar(self, members: Indices, depths_mm: Reals | None = None) -> Reals:
        points, probe, crest = self.found.points, self.bench.certificate, self._working.crest
        crest = float(np.median(points.crest_factors[members])) if crest is None else crest
        sar = point_sar(points.volts[members], probe, self.bench.liquid, crest)
        depths_mm = points.depths_mm[members] if depths_mm is None else depths_mm
        return sar / boundary_factor(depths_mm, probe) if self._working.boundary else sar

    def volume(self, zoom: Zoom) -> Volume:
        depths_mm = zoom.z_mm - (0 if self._working.offset else self.bench.certificate.sensor_offset_mm)
        z, sar = np.maximum(depths_mm, 0), self.sar(zoom.members, depths_mm)
        if self._working.surface == "held":
            fine, logs = np.arange(0, z[-1] + 1e-6, 0.75), np.log(np.maximum(sar, 1e-9))
            z, sar = fine, np.exp(np.apply_along_axis(lambda column: np.interp(fine, zoom.z_mm, column), 2, logs))
        return Volume(zoom.x_mm, zoom.y_mm, z - z[0] * (self._working.surface == "ignored"), sar)

    @cached_property
    def cubes(self) -> list[tuple[Zoom, tuple[Cube, Cube]]]:
        """Each zoom scan that can hold them, with its highest 1 g and 10 g cubes."""
        evaluated = []
        for zoom in self.found.zooms:
            with suppress(InputError):
                evaluated.append((zoom, evaluate(self.volume(zoom), turn=isinstance(self.bench.phantom, Shell))))
        return evaluated

    @property
    def result(self) -> Reals:
        """The highest 1 g and 10 g SAR, or zeros."""
        return np.max([(0, 0), *([cube.sar_w_per_kg for cube in cubes] for _, cubes in self.cubes)], axis=0)

    @property
    def drift_db(self) -> float:
        """The change between the reference readings, or 0 where there are none that stand clear of the noise."""
        if not self.found.references:
            return 0.0
        first, last = np.maximum(self.sar(np.array(self.found.references)), 1e-6)
        return 10 * math.log10(last / first) if max(first, last) > DETECTION_LIMIT_W_PER_KG else 0.0


def of_the_source(readings: Readings, rules: Rules) -> Iterator[Finding]:
    found = readings.found
    if not found.references:
        yield rules.finding(
            "drift-readings", 2, 0, "readings", "no point was read before the area scan and after the zooms"
        )
    elif (depth := found.points.depths_mm[found.references[0]]) > rules.reference_depth + 0.15:
        yield rules.finding("drift-readings", rules.reference_depth, depth, "mm", "the reference point is too deep")
    if abs(readings.drift_db) > MAX_DRIFT_DB:
        yield rules.finding("drift", MAX_DRIFT_DB, readings.drift_db, "dB", "the reference reading changed too much")
    for sensor in silent_sensors(found.points.volts.mean(axis=0)):
        yield rules.finding("dead-sensor", 0, 1, "sensor", f"sensor {sensor} read nothing all through the scan")
    if lost := sum(dropouts(readings.volume(zoom)) for zoom in found.zooms):
        yield rules.finding("dropout", 0, lost, "readings", "the field vanished during a zoom scan")
