"""The audit of one measurement."""

from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.shell import Shell
from sartwin.instruments.api.trace import Trace
from sartwin.twin.measurement.audit import coverage, diagnosis, geometry
from sartwin.twin.measurement.audit.findings import Finding, Rules
from sartwin.twin.measurement.audit.readings import Readings, of_the_source
from sartwin.twin.measurement.audit.scan_reconstruction import survey
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.settings import Settings

_LIMITS_W_PER_KG = (1.6, 2.0)


@dataclass(frozen=True, eq=False)
class Auditor:
    """Of the bench it reads only the papers: the certificate, the measured liquid and the drawings."""

    trace: Trace
    bench: Bench
    settings: Settings
    response_time_s: float  # as the probe's maker states it

    def __call__(self, claimed: tuple[float, float] | None = None, part: int | None = None) -> list[Finding]:
        """Return each broken rule once. `claimed` is the reported 1 g and 10 g SAR, corrected for drift alone."""
        bench, trace, curved = self.bench, self.trace, isinstance(self.bench.phantom, Shell)
        if part not in (None, 1, 2):
            raise InputError(f"part: the standard has parts 1 and 2, not {part!r}")
        if claimed is not None and not np.isfinite(claimed).all():
            raise InputError(f"the claimed SAR should be two numbers, not {claimed[0]} and {claimed[1]}")
        if trace.overflowed:
            raise InputError("the bench has taken too many readings to audit; clear the audit before each measurement")
        rules, found = Rules.of(1 if part == 1 or (part is None and curved) else 2, bench), survey(trace, bench)
        findings = []
        if trace.collisions:
            detail = f"the probe hit the phantom at {trace.collisions[0]}"
            findings.append(rules.finding("collision", 0, len(trace.collisions), "", detail))
        if overloads := sum(conversion.overloaded for conversion in trace.conversions):
            findings.append(rules.finding("overload", 0, overloads, "readings", "the readout was overloaded"))
        if not len(found.points.depths_mm):
            partly = any(conversion.signal for conversion in trace.conversions)
            detail = "at no point were all three sensors read" if partly else "nothing was read with the RF on"
            return [*findings, rules.finding("area-scan", 4, 0, "points", detail)]
        findings += geometry.of_the_probe(found, rules, self.response_time_s, curved)
        findings += geometry.of_the_area(found, rules, bench)
        for zoom in found.zooms:
            findings += geometry.of_a_zoom(zoom, found.points, rules, bench)
        if not found.zooms:
            findings.append(rules.finding("zoom-scan", 1, 0, "", "no run of points fills the grid of a zoom scan"))
        readings, limits = Readings(found, bench), (self.settings.limit_1g_w_per_kg, self.settings.limit_10g_w_per_kg)
        findings += of_the_source(readings, rules)
        findings += coverage.of_the_peaks(readings, rules, limits if any(limits) else _LIMITS_W_PER_KG)
        findings += coverage.of_the_cubes(readings, rules)
        if claimed is not None:
            findings += diagnosis.of_the_result(readings, rules, np.array(claimed, dtype=float))
        return list({(finding.rule, finding.detail): finding for finding in findings}.values())
