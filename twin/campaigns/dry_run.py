"""A dry run of a campaign: its sequence of tests for given SAR values, and their lab time, without a bench."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.campaigns.results import CaseResult, PeakSar, PointMm
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.campaigns.system_checks import SystemCheck, plan_system_checks
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.grids import plan_grids

_SENSORS = 3  # which the readout converts in turn


@dataclass(frozen=True, eq=False)
class CampaignPlan:
    """What a campaign measures if no result is near the limit.

    Attributes:
        rules: The names of the rule sets.
        system_checks: The system checks, which come first.
        tests: The tests of the device, in order.
        warnings: What the campaign assumes.
        system_check_time_s: An estimate of the lab time of the system checks, with their set-up.
        lab_time_s: An estimate of the whole lab time: the system checks, a full scan for each test, their set-up, and
            the recharges that are required however well the battery lasts.
    """

    rules: str
    system_checks: list[SystemCheck]
    tests: list[CaseResult]
    warnings: list[str]
    system_check_time_s: float
    lab_time_s: float

    def as_dict(self) -> dict[str, Any]:
        """Return the data that `sartwin campaign --plan --json` prints."""
        return {
            "rules": self.rules,
            "system_checks": [system_check.as_dict() for system_check in self.system_checks],
            "measurements": [test.case._asdict() | {"why": test.reason} for test in self.tests],
            "warnings": self.warnings,
            "system_check_time_s": self.system_check_time_s,
            "bench_time_s": self.lab_time_s,
        }


class _LookupBackend:
    """A `MeasurementBackend` that looks up each case's SAR. Modes always scale exactly with their power."""

    def __init__(self, cases: Cases, sar: Mapping[Case, PeakSar]) -> None:
        self._cases = cases
        self._sar = sar

    def measure(self, case: Case, reason: str, *, fast: bool) -> CaseResult:
        return CaseResult(case, reason, "full", self._sar.get(case, PeakSar(0.0, 0.0)))

    def spot_check(self, case: Case, at_mm: PointMm) -> float:
        return self._cases.mode(case).power_w

    def volume_scan(self, case: Case, at_mm: PointMm, grid: dict[str, float]) -> Volume:
        raise AssertionError("a dry run has no simultaneous transmitters, so it needs no volume scan")


def dry_run(cases: Cases, sar: Mapping[Case, PeakSar]) -> list[CaseResult]:
    """Return the measurements that a campaign would make, with full scans and no simultaneous transmitters.

    Args:
        cases: The campaign.
        sar: The result to assume for each case. A case that is not listed is taken to be far under the limit.
    """
    sequencer = CampaignSequencer(cases, _LookupBackend(cases, sar))
    sequencer.run(simultaneous=False)
    return [result for result in sequencer.results.values() if result.method != "scaled"]


def plan_campaign(cases: Cases) -> CampaignPlan:
    """Return a campaign's plan. The worst position is not known until it is measured, so the first takes its place."""
    settings = cases.settings
    system_checks = plan_system_checks(cases)
    tests = dry_run(cases, {})
    scenarios = [cases.scenario_of(test.case) for test in tests]
    recharges = sum(
        settings.drift_method == "recharge" or scenario.applied_rules.battery.recharge_before_each_test
        for scenario in scenarios[1:]
    )
    checking_s = sum(_scan_time_s(system_check.scenario) + settings.set_up_s for system_check in system_checks)
    testing_s = sum(_scan_time_s(scenario) + settings.set_up_s for scenario in scenarios)
    lab_time_s = checking_s + testing_s + recharges * settings.recharge_s
    return CampaignPlan(cases.rule_names, system_checks, tests, list(cases.assumptions()), checking_s, lab_time_s)


def _scan_time_s(scenario: Scenario) -> float:
    """Estimate the time of one area scan and one zoom scan, from their grids and the instruments' speeds.

    Surface detection and further zoom scans are left out, so a real test takes longer.
    """
    robot, readout = scenario.robot, scenario.readout
    probe = scenario.certificate or scenario.probe
    grids = plan_grids(scenario.procedure, scenario.device, scenario.nominal_phantom, scenario.applied_rules, probe)
    reading_s = robot.settle_s + scenario.procedure.dwell_s + _SENSORS * readout.integration_s + readout.overhead_s

    def point_s(step_mm: float) -> float:
        top_speed = min(robot.speed_mm_per_s, math.sqrt(step_mm * robot.acceleration_mm_per_s2))
        return step_mm / top_speed + top_speed / robot.acceleration_mm_per_s2 + reading_s

    area_points = len(grids.area_x_mm) * len(grids.area_y_mm)
    zoom_points = len(grids.zoom_offsets_mm) ** 2 * len(grids.zoom_z_mm)
    return area_points * point_s(grids.area_step_mm) + zoom_points * point_s(grids.zoom_step_mm)
