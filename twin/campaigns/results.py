"""A campaign's results so far, and the interface through which it measures them."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, Self

from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.fast_scan import needs_full_scan

PointMm = tuple[float, float]
"""The x and y of a point on the phantom's surface, in mm."""


class PeakSar(NamedTuple):
    """Peak spatial-average SAR over 1 g and over 10 g."""

    sar_1g_w_per_kg: float
    sar_10g_w_per_kg: float

    def over(self, mass_g: int) -> float:
        """Return the value for an averaging mass of 1 g or 10 g."""
        return self.sar_1g_w_per_kg if mass_g == 1 else self.sar_10g_w_per_kg


@dataclass(frozen=True, eq=False)
class CaseResult:
    """A case's result as it is reported: corrected for drift and the liquid, and scaled to the power in use.

    Attributes:
        case: The test configuration.
        reason: Why the plan included the case.
        method: "full" or "fast" for a scan, or "scaled" for a result that is derived from another mode's.
        sar: The reported SAR.
        power_drop_db: The power drop that the result was corrected for.
        fast_u_percent: A fast scan's own standard uncertainty, for the limit's mass. It is 0 for a full scan.
        peak_mm: The centre of the peak cube for the limit's mass.
        failed_checks: The detail of each check that the measurement failed, by the check's name.
        scans: The area and zoom scans by name, scaled like the SAR.
        warnings: The warnings of the measurement.
    """

    case: Case
    reason: str
    method: str
    sar: PeakSar
    power_drop_db: float = 0.0
    fast_u_percent: float = 0.0
    peak_mm: PointMm = (0.0, 0.0)
    failed_checks: dict[str, str] = field(default_factory=dict)
    scans: dict[str, Volume] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def scaled(self, factor: float) -> Self:
        """Return a copy whose SAR and scans are multiplied by a factor."""
        scans = {name: replace(scan, sar_w_per_kg=scan.sar_w_per_kg * factor) for name, scan in self.scans.items()}
        sar = PeakSar(self.sar.sar_1g_w_per_kg * factor, self.sar.sar_10g_w_per_kg * factor)
        return replace(self, sar=sar, scans=scans)


class MeasurementBackend(Protocol):
    """The three measurements that a campaign needs, from the bench or from a dry run."""

    def measure(self, case: Case, reason: str, *, fast: bool) -> CaseResult:
        """Measure a case with a fast scan, or with the scenario's full procedure."""

    def spot_check(self, case: Case, at_mm: PointMm) -> float:
        """Return the SAR at one point, in W/kg at the power that is tested."""

    def volume_scan(self, case: Case, at_mm: PointMm, grid: dict[str, float]) -> Volume:
        """Return one zoom scan about a point, scaled like a result. `grid` has keys of `[procedure]`."""


class CampaignResults:
    """The results of a campaign so far. A case is measured the first time that its result is needed.

    Attributes:
        backend: What makes the measurements.
        results: The result of each case, in the order in which they were first obtained.
        excluded: For each band that is too weak to need a measurement, the highest SAR in W/kg that its power could
            cause.
    """

    def __init__(self, cases: Cases, backend: MeasurementBackend) -> None:
        self._cases = cases
        self._settings = cases.settings
        self._highest_fast_was_repeated = False
        self.backend = backend
        self.results: dict[Case, CaseResult] = {}
        self.excluded: dict[str, float] = {}

    def sar(self, result: CaseResult) -> float:
        """Return a result's SAR over the limit's mass, in W/kg."""
        return result.sar.over(self._settings.mass_g)

    def measure(self, case: Case, reason: str, *, step_1: bool = False) -> float:
        """Return a case's SAR over the limit's mass, after measuring it if it has no result yet.

        Only a case of step 1 may be measured by a fast scan (IEC 62209-2, 6.2.3).
        """
        if case not in self.results:
            self.results[case] = self.backend.measure(case, reason, fast=self._settings.fast and step_1)
        return self.sar(self.results[case])

    def band_results(self, band_name: str) -> list[CaseResult]:
        """Return the results of one band."""
        return [result for case, result in self.results.items() if case.band == band_name]

    def repeat_with_full_scan(self, case: Case, reason: str) -> None:
        """Replace a case's result with that of a full scan, if it came from a fast scan."""
        if self.results[case].fast_u_percent:
            self.results[case] = self.backend.measure(case, reason, fast=False)

    def is_too_near_limit(self, sar_w_per_kg: float, fast_u_percent: float, position: str) -> bool:
        """Return whether a value from fast scans is within their expanded uncertainty of the limit, or over it."""
        coverage_factor = self._cases.plan_rules(position).fast_coverage_factor
        return needs_full_scan(sar_w_per_kg, fast_u_percent, self._cases.limit_w_per_kg, coverage_factor)

    def confirm_fast_results(self) -> None:
        """Repeat in full the fast results within their uncertainty of the limit, and the highest (IEC 62209-2, 6.2)."""
        fast_results = [result for result in self.results.values() if result.fast_u_percent]
        if fast_results and not self._highest_fast_was_repeated:
            self._highest_fast_was_repeated = True
            self.repeat_with_full_scan(max(fast_results, key=self.sar).case, "the highest fast result")
        for case, result in list(self.results.items()):
            if self.is_too_near_limit(self.sar(result), result.fast_u_percent, case.position):
                self.repeat_with_full_scan(case, "a fast result near the limit")
        # A full scan can come out lower, which makes another fast result the highest.
        while self.results and (highest := max(self.results.values(), key=self.sar)).fast_u_percent:
            self.repeat_with_full_scan(highest.case, "the highest fast result")
