"""The summary of a finished campaign: its results, its verdict, and its form in `campaign.json`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from sartwin.twin.campaigns import exclusions, verdict
from sartwin.twin.campaigns.bench_record import scan_as_lists
from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.campaigns.reduction import Reduction, assess_reduction
from sartwin.twin.campaigns.repeats import Repeats
from sartwin.twin.campaigns.results import CaseResult, PeakSar
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.campaigns.session import BenchSession
from sartwin.twin.campaigns.simultaneous import CombinedSar
from sartwin.twin.campaigns.system_checks import SystemCheckResult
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
        cases: The campaign, with its rules and its limit.
        system_checks: The results of the system checks.
        results: The result of each case that was measured or scaled.
        true_sar: The true SAR of those cases, and of all others if `campaign.score` is on.
        repeats: The measurements that were repeated to show their variability.
        worst: The highest result of any one band, or `None` if every band was excluded.
        combined: The SAR of each group of simultaneous bands in each test condition.
        reported_w_per_kg: The highest SAR over the limit's mass, including simultaneous bands.
        checks: The checks that decide the verdict.
        warnings: What the campaign assumed, and the warnings of its measurements.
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

    cases: Cases
    system_checks: list[SystemCheckResult]
    results: list[CaseResult]
    true_sar: Mapping[Case, PeakSar]
    repeats: list[Repeats]
    worst: CaseResult | None
    combined: list[CombinedSar]
    reported_w_per_kg: float
    checks: list[Check]
    warnings: list[str]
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
            "rules": self.cases.rule_names,
            "truth": {
                "sar_1g_w_per_kg": max((sar.sar_1g_w_per_kg for sar in self.true_sar.values()), default=None),
                "sar_10g_w_per_kg": max((sar.sar_10g_w_per_kg for sar in self.true_sar.values()), default=None),
            },
            "points": self.points,
            "bench_time_s": self.lab_time_s,
            "wall_time_s": self.wall_time_s,
            "seed": self.cases.scenario.seed,
            "limit_w_per_kg": self.cases.limit_w_per_kg,
            "mass_g": self.cases.settings.mass_g,
            "worst": str(self.worst.case) if self.worst else None,
            "highest_areas": [_area_as_dict(highest) for highest in self.highest_areas],
            "system_checks": [result.as_dict() for result in self.system_checks],
            "measurements": [
                _result_as_dict(self.cases, result, self.true_sar[result.case]) for result in self.results
            ],
            "repeats": [
                {
                    "case": str(repeats.case),
                    "measured_1g_w_per_kg": repeats.measured_1g_w_per_kg,
                    "ratio": repeats.ratio,
                }
                for repeats in self.repeats
            ],
            "papers": self.calibrations,
            "simultaneous": [asdict(combined) for combined in self.combined],
            "hosts": [{"name": host.name, "needs_a_test": host.reason_to_test} for host in self.hosts],
            "battery": {
                "method": self.cases.settings.drift_method,
                "recharges": self.recharges,
                "dropped_tests": self.discarded_tests,
            },
            "resumed_tests": self.resumed_tests,
            "checks": [asdict(check) for check in self.checks],
            "warnings": self.warnings,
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


def _result_as_dict(cases: Cases, result: CaseResult, true_sar: PeakSar) -> dict[str, Any]:
    case = result.case
    mode = cases.mode(case)
    was_measured = result.method != "scaled"
    return case._asdict() | {
        "rules": cases.rules(case.position, case.mhz).name,
        "why": result.reason,
        "method": result.method,
        "corrected_db": result.power_drop_db,
        "failed": result.failed_checks,
        "measured_dbm": mode.measured_dbm,
        "tune_up_dbm": mode.tune_up_dbm,
        "scale_factor": mode.scale_factor,
        "measured_1g_w_per_kg": result.sar.sar_1g_w_per_kg / mode.scale_factor if was_measured else None,
        "measured_10g_w_per_kg": result.sar.sar_10g_w_per_kg / mode.scale_factor if was_measured else None,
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
    results = list(sequencer.results.values())
    worst = max(results, key=sequencer.sar, default=None)
    single_band_w_per_kg = sequencer.sar(worst) if worst else 0.0
    reported_w_per_kg = max([single_band_w_per_kg, *(combined.sar_w_per_kg for combined in sequencer.combined)])
    calibration_by_mhz = {test.calibration["frequency_mhz"]: test.calibration for test in session.tests}
    checks = [
        *(result.check for result in session.system_checks),
        verdict.check_limit(cases, reported_w_per_kg),
        verdict.check_measurements(sequencer, session.volume_scans),
    ]
    return CampaignSummary(
        cases=cases,
        system_checks=session.system_checks,
        results=results,
        true_sar=true_sar,
        repeats=sequencer.repeats,
        worst=worst,
        combined=sequencer.combined,
        reported_w_per_kg=reported_w_per_kg,
        checks=checks,
        warnings=[*cases.assumptions(), *verdict.measurement_warnings(sequencer, session.volume_scans)],
        notes=[*sequencer.notes, *_battery_notes(cases), *_false_pass_notes(cases, reported_w_per_kg, true_sar)],
        highest_areas=_highest_areas(cases, sequencer),
        calibrations=list(calibration_by_mhz.values()),
        hosts=_host_verdicts(cases, reported_w_per_kg, all(check.passed for check in checks)),
        reduction=assess_reduction(cases, sequencer, session, true_sar, possible_cases),
        points=sum(test.points for test in session.records),
        lab_time_s=session.lab_time_s,
        wall_time_s=sum(test.wall_time_s for test in session.records),
        recharges=session.recharges,
        discarded_tests=session.discarded_tests,
        resumed_tests=session.resumed_tests,
    )


def _battery_notes(cases: Cases) -> list[str]:
    clauses = [rules.battery.clause for rules in cases.every_rules() if rules.battery.recharge_before_each_test]
    return [f"The battery was recharged before each test that comes under {clause}" for clause in sorted(set(clauses))]


def _false_pass_notes(cases: Cases, reported_w_per_kg: float, true_sar: Mapping[Case, PeakSar]) -> Iterator[str]:
    """Yield a note if the reported SAR is within the limit although a case's true SAR is over it."""
    if not true_sar:
        return
    settings = cases.settings
    case = max(true_sar, key=lambda case: true_sar[case].over(settings.mass_g))
    true_w_per_kg = true_sar[case].over(settings.mass_g)
    if reported_w_per_kg <= cases.limit_w_per_kg < true_w_per_kg:
        yield f"The reported SAR is within the limit, but {case} is over it, with a true {true_w_per_kg:.3g} W/kg"


def _highest_areas(cases: Cases, sequencer: CampaignSequencer) -> list[HighestAreaScan]:
    with_area_scan = [result for result in sequencer.results.values() if "area" in result.scans]
    # In rising order of SAR, each mode's highest result is the last to be stored under its key.
    highest = {(result.case.band, result.case.mode): result for result in sorted(with_area_scan, key=sequencer.sar)}
    return [
        HighestAreaScan(result.case, result.scans["area"], cases.scenario_of(result.case).device)
        for result in highest.values()
    ]


def _host_verdicts(cases: Cases, module_w_per_kg: float, module_passed: bool) -> list[HostVerdict]:
    rules = exclusions.module_rules(cases)
    if rules is None:
        return []
    fraction_of_limit = module_w_per_kg / cases.limit_w_per_kg
    tested_w = max(band.max_use_w for band in cases.settings.bands)
    verdicts = []
    for host in cases.settings.hosts:
        reason = exclusions.reason_to_test_host(host, rules, fraction_of_limit, cases.separation_mm, tested_w)
        verdicts.append(HostVerdict(host.name, reason if module_passed else "the module's own campaign failed"))
    return verdicts
