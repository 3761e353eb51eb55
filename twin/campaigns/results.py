"""A campaign's results so far, and the bench that they come from."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

from sartwin.twin.campaigns.plans import Case
from sartwin.twin.config.campaign import CampaignSettings
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.fast_scan import needs_full_scan

Place = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Measured:
    """A case's result as it is reported: corrected for drift and the liquid, and scaled to the power in use."""

    case: Case
    why: str
    method: str  # "full", "fast" or "scaled"
    sar_w_per_kg: tuple[float, float]
    fall_db: float = 0.0  # that it was corrected for
    u_percent: float = 0.0  # of a fast scan itself, for the limit's mass
    peak_mm: Place = (0.0, 0.0)
    failed: dict[str, str] = field(default_factory=dict)  # each check that it failed, and why
    scans: dict[str, Volume] = field(default_factory=dict)

    def scaled(self, factor: float, **changes: Any) -> Self:
        scans = {name: replace(scan, sar_w_per_kg=scan.sar_w_per_kg * factor) for name, scan in self.scans.items()}
        sar = self.sar_w_per_kg[0] * factor, self.sar_w_per_kg[1] * factor
        return replace(self, sar_w_per_kg=sar, scans=scans, **changes)


class Tester(Protocol):
    def measure(self, case: Case, why: str, *, fast: bool) -> Measured:
        """Scan a case."""

    def spot(self, case: Case, at_mm: Place) -> float:
        """Return SAR at one point."""

    def volume(self, case: Case, at_mm: Place, grid: dict[str, float]) -> Volume:
        """Return one zoom scan, scaled as a result is. `grid` has keys of `[procedure]`."""


class Ledger:
    def __init__(self, settings: CampaignSettings, tester: Tester) -> None:
        self._settings, self.tester = settings, tester
        self.results: dict[Case, Measured] = {}
        self.excluded: dict[str, float] = {}  # each band that is not measured, with the most SAR that its power allows

    def sar(self, result: Measured) -> float:
        """Return the value that the limit is for."""
        return result.sar_w_per_kg[self._settings.mass_g > 1]

    def measure(self, case: Case, why: str) -> float:
        """Return a case's SAR, and measure it if that has not been done."""
        if case not in self.results:
            self.results[case] = self.tester.measure(case, why, fast=self._settings.fast)
        return self.sar(self.results[case])

    def of_band(self, name: str) -> list[Measured]:
        return [result for case, result in self.results.items() if case.band == name]

    def in_full(self, case: Case, why: str) -> None:
        """Repeat a case with the full scan, if its result is a fast scan's."""
        if self.results[case].u_percent:
            self.results[case] = self.tester.measure(case, why, fast=False)

    def confirm_fast_results(self) -> None:
        """Repeat each that is within its uncertainty of the limit, and the highest (IEC 62209-2, 6.2)."""
        for case, result in list(self.results.items()):
            if needs_full_scan(self.sar(result), result.u_percent, self._settings.limit_w_per_kg):
                self.in_full(case, "a fast result near the limit")
        while self.results and (highest := max(self.results.values(), key=self.sar)).u_percent:
            self.in_full(highest.case, "the highest fast result")
