"""The summary of a finished campaign: its results, its verdict, and its form in `campaign.json`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from sartwin.twin.campaigns import exclusions
from sartwin.twin.campaigns.bench_record import scan_as_lists
from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.plans import Case
from sartwin.twin.campaigns.reduction import Reduction, assess_reduction
from sartwin.twin.campaigns.results import CaseResult, PeakSar
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.campaigns.session import BenchSession
from sartwin.twin.campaigns.simultaneous import CombinedSar
from sartwin.twin.config.campaign import CampaignSettings
from sartwin.twin.measurement.bench import DutInfo
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.results import Check


class HostVerdict(NamedTuple):
    """Whether a module's host needs its own test. `reason_to_test` is empty if the host is exempt."""

    name: str
    reason_to_test: str


class HighestAreaScan(NamedTuple):
    """The area scan of a mode's highest result, which a test report must show over the device's outline."""

    case: Case
    area: Volume
    device: DutInfo


@dataclass(frozen=True, eq=False)
class CampaignSummary:
    """The outcome of a campaign.

    Attributes:
        settings: The scenario's `[campaign]` table.
        seed: The seed of the simulated lab.
        results: The result of each case that was measured or scaled.
        true_sar: The true SAR of those cases, and of all others if `campaign.score` is on.
        worst: The highest result of any one band, or `None` if every band was excluded.
        combined: The SAR of each group of simultaneous bands in each test condition.
        reported_w_per_kg: The highest SAR over the limit's mass, including simultaneous bands.
        checks: The checks that decide the verdict.
        notes: Explanations of the cases that were left out or scaled.
        highest_areas: The area scan of each mode's highest result.
        calibrations: The frequency, ConvF and measured liquid parameters of each channel.
        hosts: The verdict on each of a module's hosts.
        reduction: What leaving cases out saved and missed.
        points: The number of readings in all tests.
        lab_time_s: The simulated time, including set-up and recharging.
        wall_time_s: The time that the simulation of the tests took.
        recharges: How often the battery was recharged.
        discarded_tests: How many tests were repeated because the battery had run down.
        resumed_tests: How many tests were read from a checkpoint.
    """

    settings: CampaignSettings
    seed: int
    results: list[CaseResult]
    true_sar: Mapping[Case, PeakSar]
    worst: CaseResult | None
    combined: list[CombinedSar]
    reported_w_per_kg: float
    checks: list[Check]
    notes: list[str]
    highest_areas: list[HighestAreaScan]
    calibrations: list[dict[str, float]]
    hosts: list[HostVerdict]
    reduction: Reduction
    points: int
    lab_time_s: float
    wall_time_s: float
    recharges: int
    discarded_tests: int
    resumed_tests: int

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def as_dict(self) -> dict[str, Any]:
        """Return the data that `campaign()` returns, `--json` prints and `campaign.json` holds."""
        return {
            "sar_1g_w_per_kg": max((result.sar.sar_1g_w_per_kg for result in self.results), default=0.0),
            "sar_10g_w_per_kg": max((result.sar.sar_10g_w_per_kg for result in self.results), default=0.0),
            "reported_w_per_kg": self.reported_w_per_kg,
            "drift_db": -self.worst.power_drop_db if self.worst else None,
            "passed": self.passed,
            "truth": {
                "sar_1g_w_per_kg": max((sar.sar_1g_w_per_kg for sar in self.true_sar.values()), default=None),
                "sar_10g_w_per_kg": max((sar.sar_10g_w_per_kg for sar in self.true_sar.values()), default=None),
            },
            "points": self.points,
            "bench_time_s": self.lab_time_s,
            "wall_time_s": self.wall_time_s,
            "seed": self.seed,
            "limit_w_per_kg": self.settings.limit_w_per_kg,
            "mass_g": self.settings.mass_g,
            "worst": str(self.worst.case) if self.worst else None,
            "highest_areas": [_area_as_dict(highest) for highest in self.highest_areas],
            "measurements": [_result_as_dict(result, self.true_sar[result.case]) for result in self.results],
            "papers": self.calibrations,
            "simultaneous": [asdict(combined) for combined in self.combined],
            "hosts": [{"name": host.name, "needs_a_test": host.reason_to_test} for host in self.hosts],
            "battery": {
                "method": self.settings.drift_method,
                "recharges": self.recharges,
                "dropped_tests": self.discarded_tests,
            },
            "resumed_tests": self.resumed_tests,
            "checks": [asdict(check) for check in self.checks],
            "notes": self.notes,
            "reduction": self.reduction.as_dict(),
        }


def _area_as_dict(highest: HighestAreaScan) -> dict[str, Any]:
    return {
        "case": str(highest.case),
        "area": scan_as_lists(highest.area),
        "centre_mm": list(highest.device.centre_mm),
        "outline_mm": list(highest.device.outline_mm),
    }


def _result_as_dict(result: CaseResult, true_sar: PeakSar) -> dict[str, Any]:
    return result.case._asdict() | {
        "why": result.reason,
        "method": result.method,
        "corrected_db": result.power_drop_db,
        "failed": result.failed_checks,
        "sar_1g_w_per_kg": result.sar.sar_1g_w_per_kg,
        "sar_10g_w_per_kg": result.sar.sar_10g_w_per_kg,
        "true_1g_w_per_kg": true_sar.sar_1g_w_per_kg,
        "true_10g_w_per_kg": true_sar.sar_10g_w_per_kg,
    }


def summarise(
    cases: Cases,
    sequencer: CampaignSequencer,
    session: BenchSession,
    true_sar: Mapping[Case, PeakSar],
    possible_cases: int,
) -> CampaignSummary:
    """Return the summary of a campaign that the sequencer has run in a bench session."""
    settings = cases.settings
    results = list(sequencer.results.values())
    worst = max(results, key=sequencer.sar, default=None)
    single_band_w_per_kg = sequencer.sar(worst) if worst else 0.0
    reported_w_per_kg = max([single_band_w_per_kg, *(combined.sar_w_per_kg for combined in sequencer.combined)])
    calibration_by_mhz = {test.calibration["frequency_mhz"]: test.calibration for test in session.tests}
    return CampaignSummary(
        settings=settings,
        seed=cases.scenario.seed,
        results=results,
        true_sar=true_sar,
        worst=worst,
        combined=sequencer.combined,
        reported_w_per_kg=reported_w_per_kg,
        checks=[_check_limit(settings, reported_w_per_kg), _check_measurements(sequencer)],
        notes=[*sequencer.notes, *_false_pass_notes(settings, reported_w_per_kg, true_sar)],
        highest_areas=_highest_areas(cases, sequencer),
        calibrations=list(calibration_by_mhz.values()),
        hosts=_host_verdicts(cases, single_band_w_per_kg),
        reduction=assess_reduction(cases, sequencer, session, true_sar, possible_cases),
        points=sum(test.points for test in session.tests),
        lab_time_s=session.lab_time_s,
        wall_time_s=sum(test.wall_time_s for test in session.tests),
        recharges=session.recharges,
        discarded_tests=session.discarded_tests,
        resumed_tests=session.resumed_tests,
    )


def _check_limit(settings: CampaignSettings, reported_w_per_kg: float) -> Check:
    limit = settings.limit_w_per_kg
    detail = f"{reported_w_per_kg:.3g} W/kg against a limit of {limit:g} W/kg"
    return Check(f"limit {settings.mass_g} g", reported_w_per_kg <= limit, detail)


def _check_measurements(sequencer: CampaignSequencer) -> Check:
    """Require every measurement to have passed its own checks.

    A case may be under the detection limit, provided that another case shows that its band was transmitting.
    """
    failures = []
    for case, result in sequencer.results.items():
        band_was_detected = any("signal" not in other.failed_checks for other in sequencer.band_results(case.band))
        if not (band_was_detected and "signal" in result.failed_checks):
            failures += [f"{case} failed {name}: {detail}" for name, detail in result.failed_checks.items()]
    return Check("measurements", not failures, "; ".join(failures) or f"all {len(sequencer.results)} are valid")


def _false_pass_notes(
    settings: CampaignSettings, reported_w_per_kg: float, true_sar: Mapping[Case, PeakSar]
) -> Iterator[str]:
    """Yield a note if the reported SAR is within the limit although a case's true SAR is over it."""
    if not true_sar:
        return
    case = max(true_sar, key=lambda case: true_sar[case].over(settings.mass_g))
    true_w_per_kg = true_sar[case].over(settings.mass_g)
    if reported_w_per_kg <= settings.limit_w_per_kg < true_w_per_kg:
        yield f"The reported SAR is within the limit, but {case} is over it, with a true {true_w_per_kg:.3g} W/kg"


def _highest_areas(cases: Cases, sequencer: CampaignSequencer) -> list[HighestAreaScan]:
    with_area_scan = [result for result in sequencer.results.values() if "area" in result.scans]
    # In rising order of SAR, each mode's highest result is the last to be stored under its key.
    highest = {(result.case.band, result.case.mode): result for result in sorted(with_area_scan, key=sequencer.sar)}
    return [
        HighestAreaScan(result.case, result.scans["area"], cases.scenario_of(result.case).device)
        for result in highest.values()
    ]


def _host_verdicts(cases: Cases, module_w_per_kg: float) -> list[HostVerdict]:
    fraction_of_limit = module_w_per_kg / cases.settings.limit_w_per_kg
    tested_w = max(band.max_use_w for band in cases.settings.bands)
    return [
        HostVerdict(host.name, exclusions.reason_to_test_host(host, fraction_of_limit, cases.separation_mm, tested_w))
        for host in cases.settings.hosts
    ]
