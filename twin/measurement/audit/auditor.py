"""`Auditor`: applies every audit rule to the trace of one measurement."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.shell import Shell
from sartwin.instruments.api.trace import Trace
from sartwin.twin.measurement.audit import coverage, diagnosis, frequency, geometry, preparation
from sartwin.twin.measurement.audit.figures import FigureAudit, judged_figures
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.audit.readings import ScanEvaluation, check_drift_and_dropouts
from sartwin.twin.measurement.audit.scan_reconstruction import MIN_AREA_POINTS, reconstruct_scan
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Check, Result

Claimed = Result | tuple[float, float] | None
"""What the software reported: a whole `Result`, or its 1 g and 10 g SAR in W/kg, or nothing."""


@dataclass(frozen=True, eq=False)
class Auditor:
    """Judges one measurement by the bench's rule set. Call it to get the findings.

    Attributes:
        trace: The readings, surface detections and collisions of the measurement.
        bench: The source of the certificate, the measured liquid and the nominal geometry. No instrument is used.
        settings: The `[procedure]` table, of which the SAR limits, the targets and the liquid correction are used.
        response_time_s: The probe's response time in s, as its manufacturer states it.
        failed_setup_checks: The checks of the lab's set-up that failed. Each becomes a finding.
    """

    trace: Trace
    bench: Bench
    settings: Settings
    response_time_s: float
    failed_setup_checks: tuple[Check, ...] = ()

    def __call__(self, claimed: Claimed = None, part: int | None = None) -> list[Finding]:
        """Return the findings, without repeats.

        Args:
            claimed: The reported 1 g and 10 g SAR in W/kg, corrected for drift alone, or a `Result` with further
                figures. With None, nothing that was reported is checked against the readings.
            part: The part of IEC 62209 to apply in place of the bench's rule set.

        Raises:
            InputError: If `part` or `claimed` is not valid, or the trace has overflowed.
        """
        if part not in (None, 1, 2):
            raise InputError(f"part: the standard has parts 1 and 2, not {part!r}")
        result = None if claimed is None else _as_result(claimed)
        if self.trace.overflowed:
            raise InputError("the bench has taken too many readings to audit; clear the audit before each measurement")
        limits = AuditLimits.for_part(part, self.bench)
        findings = [
            *preparation.check_setup(self.failed_setup_checks, AuditLimits(self.bench.rules)),
            *self._check_collisions_and_overloads(limits),
            *self._check_scans(limits, result),
        ]
        return list({(finding.rule, finding.detail): finding for finding in findings}.values())

    def rules_name(self, part: int | None = None) -> str:
        """Return the name of the rule set that an audit with this `part` judges by."""
        return AuditLimits.for_part(part, self.bench).rules.name

    @property
    def _is_curved(self) -> bool:
        return isinstance(self.bench.phantom, Shell)

    def _check_collisions_and_overloads(self, limits: AuditLimits) -> Iterator[Finding]:
        if collisions := self.trace.collisions:
            yield limits.finding("collision", 0, len(collisions), "", f"the probe hit the phantom at {collisions[0]}")
        if overloads := sum(sample.overloaded for sample in self.trace.conversions):
            yield limits.finding("overload", 0, overloads, "readings", "the readout was overloaded")

    def _check_scans(self, limits: AuditLimits, result: Result | None) -> Iterator[Finding]:
        min_dwell_s = limits.rules.scan.min_dwell_response_times * self.response_time_s
        scan = reconstruct_scan(self.trace, self.bench, min_dwell_s)
        yield from frequency.check_frequency(scan.samples or self.trace.conversions, self.bench, limits)
        if not len(scan.points.depths_mm):
            read_with_rf_on = any(sample.signal for sample in self.trace.conversions)
            detail = "at no point were all three sensors read" if read_with_rf_on else "nothing was read with the RF on"
            yield limits.finding("area-scan", MIN_AREA_POINTS, 0, "points", detail)
            return

        evaluation = ScanEvaluation(scan, self.bench)
        yield from preparation.check_zeroing_and_surface(self.trace, scan, limits)
        yield from preparation.check_power(scan, self.bench, limits)
        yield from geometry.check_probe_placement(scan.points, limits, min_dwell_s, self._is_curved)
        yield from geometry.check_area_scan(scan, limits, self.bench)
        # Some rules allow a coarser step at low SAR, of which a procedure may have found a slightly lower value.
        lowest_sar_1g = evaluation.peak_sar[0] * (1 - diagnosis.AGREEMENT_PERCENT / 100)
        for zoom in scan.zooms:
            yield from geometry.check_zoom_scan(zoom, scan.points, limits, self.bench, lowest_sar_1g)
        if not scan.zooms:
            yield limits.finding("zoom-scan", 1, 0, "", "no run of points fills the grid of a zoom scan")

        sar_limits = (self.settings.limit_1g_w_per_kg, self.settings.limit_10g_w_per_kg)
        if not any(sar_limits):
            sar_limits = (limits.rules.limits.sar_1g_w_per_kg, limits.rules.limits.sar_10g_w_per_kg)
        yield from check_drift_and_dropouts(evaluation, limits)
        yield from coverage.check_peaks_scanned(evaluation, limits, sar_limits)
        yield from coverage.check_cubes_enclosed(evaluation, limits)
        yield from coverage.check_peaks_resolved(evaluation, limits)
        if result is not None:
            yield from self._check_result(result, evaluation, limits)

    def _check_result(self, result: Result, evaluation: ScanEvaluation, limits: AuditLimits) -> Iterator[Finding]:
        figures = FigureAudit(result, evaluation, limits, self.settings)
        # Two correct evaluations of a scan with holes need not agree, and the holes are a finding already.
        if not (evaluation.dropouts or evaluation.source_stopped):
            sar = np.array([result.sar_1g_w_per_kg, result.sar_10g_w_per_kg], dtype=float)
            # A mistake in point SAR spoils the other measured figures too, so it alone is reported.
            yield from list(diagnosis.check_reported_sar(evaluation, limits, sar)) or figures.check_measured_figures()
        yield from figures.check_derived_figures()


def _as_result(claimed: Result | tuple[float, float]) -> Result:
    result = claimed if isinstance(claimed, Result) else Result(claimed[0], claimed[1])
    sar_1g, sar_10g = result.sar_1g_w_per_kg, result.sar_10g_w_per_kg
    if not np.isfinite([sar_1g, sar_10g]).all():
        raise InputError(f"the claimed SAR should be two numbers, not {sar_1g} and {sar_10g}")
    for name, value in judged_figures(result).items():
        if not np.isfinite(value):
            raise InputError(f"the claimed {name} should be a number, not {value}")
    return result
