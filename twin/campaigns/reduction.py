"""How much lab time a campaign's test reductions saved, and whether they missed the true worst case."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.campaigns.dry_run import dry_run
from sartwin.twin.campaigns.results import CampaignResults, PeakSar
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.campaigns.session import BenchSession

_NEGLIGIBLE_PERCENT = 0.1  # a measured case whose true SAR is this close to the worst counts as the worst


class TrueWorstCase(NamedTuple):
    """The case with the highest true SAR, and how far under it the true SAR of the worst measured case is."""

    case: Case
    missed_by_percent: float

    @property
    def was_missed(self) -> bool:
        return self.missed_by_percent > _NEGLIGIBLE_PERCENT


class IecComparison(NamedTuple):
    """The number of measurements that the IEC plan would have needed, and the lab time saved against that plan."""

    measurements: int
    saved_s: float


@dataclass(frozen=True)
class Reduction:
    """The effect of leaving cases out.

    Attributes:
        possible_cases: The number of combinations of band, mode, state, position and channel.
        measured_cases: How many of those were scanned.
        saved_s: The lab time saved against a full scan of every case.
        true_worst: The true worst case, or `None` unless `campaign.score` is on.
        against_iec: The comparison with the IEC plan, for a scored campaign whose rules have a plan of their own.
    """

    possible_cases: int
    measured_cases: int
    saved_s: float
    true_worst: TrueWorstCase | None
    against_iec: IecComparison | None

    def as_dict(self) -> dict[str, Any]:
        """Return the `reduction` entry of `campaign.json`."""
        entry: dict[str, Any] = {
            "possible": self.possible_cases,
            "measured": self.measured_cases,
            "saved_s": self.saved_s,
        }
        if self.true_worst:
            entry["true_worst"] = str(self.true_worst.case)
            entry["missed_worst"] = self.true_worst.was_missed
            entry["missed_by_percent"] = self.true_worst.missed_by_percent
        if self.against_iec:
            entry["iec_plan"] = self.against_iec.measurements
            entry["saved_against_iec_s"] = self.against_iec.saved_s
        return entry


def assess_reduction(
    cases: Cases,
    results: CampaignSequencer,
    session: BenchSession,
    true_sar: Mapping[Case, PeakSar],
    possible_cases: int,
) -> Reduction:
    """Compare a campaign with one that scans every case, at this campaign's own mean time for a full scan."""
    settings = cases.settings
    time_per_case_s, time_taken_s = _scan_times_s(cases, session)
    repeats = sum(len(entry.measured_1g_w_per_kg) - 1 for entry in results.repeats)  # no reduction saves these
    true_worst = None
    against_iec = None
    if settings.score:
        true_worst = _true_worst_case(results, {case: sar.over(settings.mass_g) for case, sar in true_sar.items()})
        if any(rules.campaign.lte or rules.campaign.channels.centre_only for rules in cases.every_rules()):
            iec_plan = dry_run(_under_iec_rules(cases), true_sar)
            against_iec = IecComparison(len(iec_plan), len(iec_plan) * time_per_case_s - time_taken_s)
    return Reduction(
        possible_cases=possible_cases,
        measured_cases=sum(result.method != "scaled" for result in results.results.values()),
        saved_s=(possible_cases + repeats) * time_per_case_s - time_taken_s,
        true_worst=true_worst,
        against_iec=against_iec,
    )


def _under_iec_rules(cases: Cases) -> Cases:
    """Return the same device, in all of the same positions, without the keys that need other rules."""
    positions = dict.fromkeys(name for band in cases.settings.bands for name in cases.positions_of(band))
    changes = {"antenna": None, "device": "phone", "combination": None, "positions": tuple(positions)}
    settings = cases.settings.model_copy(update=changes)
    return Cases(cases.scenario.model_copy(update={"rules": None, "campaign": settings}))


def _scan_times_s(cases: Cases, session: BenchSession) -> tuple[float, float]:
    """Return the mean lab time of one full scan, and the lab time of all scans. Both include set-up and recharging.

    System checks, discharge curves and volume scans are not counted, because no test reduction saves them.
    """
    set_up_s = cases.settings.set_up_s
    scans = [test for test in session.tests if test.kind in ("full", "fast")]
    scanning_s = sum(test.bench_time_s for test in scans)
    recharging_s = session.recharges * cases.settings.recharge_s
    time_taken_s = scanning_s + len(scans) * set_up_s + recharging_s
    full_scans_s = [test.bench_time_s for test in scans if test.kind == "full"]
    if not full_scans_s:
        return 0.0, time_taken_s
    return float(np.mean(full_scans_s)) * (1 + recharging_s / scanning_s) + set_up_s, time_taken_s


def _true_worst_case(results: CampaignResults, true_w_per_kg: Mapping[Case, float]) -> TrueWorstCase:
    worst = max(true_w_per_kg, key=lambda case: true_w_per_kg[case])
    if worst.band in results.excluded:  # the exclusion threshold already bounds this band's SAR
        return TrueWorstCase(worst, 0.0)
    highest_measured = max(true_w_per_kg[case] for case in results.results)
    return TrueWorstCase(worst, 100 * (1 - highest_measured / true_w_per_kg[worst]))
