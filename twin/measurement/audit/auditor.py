"""`Auditor`: applies every audit rule to the trace of one measurement."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.shell import Shell
from sartwin.instruments.api.trace import Trace
from sartwin.twin.measurement.audit import coverage, diagnosis, geometry
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding, Part
from sartwin.twin.measurement.audit.readings import ScanEvaluation, check_drift_and_dropouts
from sartwin.twin.measurement.audit.scan_reconstruction import MIN_AREA_POINTS, reconstruct_scan
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.settings import Settings

_DEFAULT_SAR_LIMITS_W_PER_KG = (1.6, 2.0)  # over 1 g and 10 g, for a scenario that sets no limit


@dataclass(frozen=True, eq=False)
class Auditor:
    """Judges one measurement by the standard. Call it to get the findings.

    Attributes:
        trace: The readings, surface detections and collisions of the measurement.
        bench: The source of the certificate, the measured liquid and the nominal geometry. No instrument is used.
        settings: The `[procedure]` table, of which only the SAR limits are used.
        response_time_s: The probe's response time in s, as its manufacturer states it.
    """

    trace: Trace
    bench: Bench
    settings: Settings
    response_time_s: float

    def __call__(self, claimed: tuple[float, float] | None = None, part: int | None = None) -> list[Finding]:
        """Return the findings, without repeats.

        Args:
            claimed: The reported 1 g and 10 g SAR in W/kg, corrected for drift alone. With None, the reported SAR
                is not checked against the readings.
            part: The part of IEC 62209 to apply. With None, it is Part 1 on a curved shell and Part 2 on a flat one.

        Raises:
            InputError: If `part` or `claimed` is not valid, or the trace has overflowed.
        """
        if part not in (None, 1, 2):
            raise InputError(f"part: the standard has parts 1 and 2, not {part!r}")
        if claimed is not None and not np.isfinite(claimed).all():
            raise InputError(f"the claimed SAR should be two numbers, not {claimed[0]} and {claimed[1]}")
        if self.trace.overflowed:
            raise InputError("the bench has taken too many readings to audit; clear the audit before each measurement")
        applied_part: Part = 1 if part == 1 or (part is None and self._is_curved) else 2
        limits = AuditLimits.for_part(applied_part, self.bench)
        findings = [*self._check_collisions_and_overloads(limits), *self._check_scans(limits, claimed)]
        return list({(finding.rule, finding.detail): finding for finding in findings}.values())

    @property
    def _is_curved(self) -> bool:
        return isinstance(self.bench.phantom, Shell)

    def _check_collisions_and_overloads(self, limits: AuditLimits) -> Iterator[Finding]:
        if collisions := self.trace.collisions:
            yield limits.finding("collision", 0, len(collisions), "", f"the probe hit the phantom at {collisions[0]}")
        if overloads := sum(sample.overloaded for sample in self.trace.conversions):
            yield limits.finding("overload", 0, overloads, "readings", "the readout was overloaded")

    def _check_scans(self, limits: AuditLimits, claimed: tuple[float, float] | None) -> Iterator[Finding]:
        scan = reconstruct_scan(self.trace, self.bench)
        if not len(scan.points.depths_mm):
            read_with_rf_on = any(sample.signal for sample in self.trace.conversions)
            detail = "at no point were all three sensors read" if read_with_rf_on else "nothing was read with the RF on"
            yield limits.finding("area-scan", MIN_AREA_POINTS, 0, "points", detail)
            return

        yield from geometry.check_probe_placement(scan.points, limits, self.response_time_s, self._is_curved)
        yield from geometry.check_area_scan(scan, limits, self.bench)
        for zoom in scan.zooms:
            yield from geometry.check_zoom_scan(zoom, scan.points, limits, self.bench)
        if not scan.zooms:
            yield limits.finding("zoom-scan", 1, 0, "", "no run of points fills the grid of a zoom scan")

        evaluation = ScanEvaluation(scan, self.bench)
        sar_limits = (self.settings.limit_1g_w_per_kg, self.settings.limit_10g_w_per_kg)
        yield from check_drift_and_dropouts(evaluation, limits)
        yield from coverage.check_peaks_scanned(
            evaluation, limits, sar_limits if any(sar_limits) else _DEFAULT_SAR_LIMITS_W_PER_KG
        )
        yield from coverage.check_cubes_enclosed(evaluation, limits)
        if claimed is not None:
            yield from diagnosis.check_reported_sar(evaluation, limits, np.array(claimed, dtype=float))
