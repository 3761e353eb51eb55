"""A campaign's measurements on the simulated bench, with one lab and one battery from test to test."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.sim.core.error_sources import ErrorSource
from sartwin.twin.campaigns.bench_record import BenchRecord
from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.campaigns.drift import DriftTracker
from sartwin.twin.campaigns.results import CaseResult, PeakSar, PointMm
from sartwin.twin.campaigns.system_checks import SystemCheck, SystemCheckResult
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures import spot_checks
from sartwin.twin.measurement.procedures.checks import due_liquid_factor
from sartwin.twin.measurement.procedures.fast_scan import fast_scan
from sartwin.twin.measurement.procedures.registry import NamedProcedure, Procedure
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Result
from sartwin.twin.measurement.rules.tables import DriftRules
from sartwin.twin.storage.checkpoint import Checkpoint
from sartwin.twin.studies.trials import seed_for
from sartwin.twin.workflows.run import Run, prepare, run_in

# These errors are drawn anew for each test. The probe, its certificate, the battery and the liquid's measurement
# stay the same throughout the campaign.
_PER_TEST_ERRORS: tuple[ErrorSource, ...] = (
    "readout_noise",
    "robot_repeatability",
    "surface_detection",
    "ambient_noise",
)
_MIN_SPOT_W_PER_KG = 1e-9  # spot checks are divided by each other, so noise must not take one to zero


class _ReferencePoint(NamedTuple):
    """The first reading on a battery charge, which the drift method "return" repeats after each test."""

    case: Case
    at_mm: PointMm
    sar_w_per_kg: float


class BenchSession:
    """The `MeasurementBackend` of the simulated bench. Each test is saved in the checkpoint as soon as it ends.

    Attributes:
        system_checks: The results of the system checks.
        tests: Every test of the device so far, including discarded ones. Their scans are dropped to save memory.
        volume_scans: The case and the record of each volume scan.
        recharges: How often the battery was recharged.
        discarded_tests: How many tests were repeated because the battery had run down.
        resumed_tests: How many tests were read from the checkpoint and not measured again.
    """

    def __init__(self, cases: Cases, checkpoint: Checkpoint, cache: bool, progress: Progress) -> None:
        self._cases = cases
        self._settings = cases.settings
        self._checkpoint = checkpoint
        self._cache = cache
        self._progress = progress
        self._drift = DriftTracker(cases.settings.drift_method)
        self._battery_state: list[float] | None = None  # None while the battery is full
        self._reference: _ReferencePoint | None = None
        self.system_checks: list[SystemCheckResult] = []
        self.volume_scans: list[tuple[Case, BenchRecord]] = []
        self.tests: list[BenchRecord] = []
        self.recharges = 0
        self.discarded_tests = 0
        self.resumed_tests = 0

    @property
    def records(self) -> list[BenchRecord]:
        """The system checks and the tests so far."""
        return [*(result.test for result in self.system_checks), *self.tests]

    @property
    def lab_time_s(self) -> float:
        """The simulated time so far, including set-up and recharging."""
        testing_s = sum(test.bench_time_s + self._settings.set_up_s for test in self.records)
        return testing_s + self.recharges * self._settings.recharge_s

    def check_system(self, system_check: SystemCheck) -> None:
        """Make a system check, with the same probe and instruments as the tests."""

        def scan() -> BenchRecord:
            scenario = system_check.scenario_with_targets(self._cache)
            seed = seed_for(scenario.seed, "system check", len(self.system_checks))
            return replace(self._run_procedure("system-check", scenario, prepare(scenario), seed), scans={})

        key = f"system-check/{system_check.scenario.frequency_mhz}"
        test = self._resume_or_run(key, f"System check: {system_check}", scan)
        self.system_checks.append(SystemCheckResult(system_check, test))

    def measure(self, case: Case, reason: str, *, fast: bool) -> CaseResult:
        """Scan a case on the battery's present charge. If the power drops too far, recharge and scan again."""
        scenario = self._cases.scenario_of(case)
        rules = scenario.applied_rules.drift
        self._prepare_battery(case, scenario)
        test = self._test(case, "fast" if fast else "full", scenario, fast_scan if fast else None)
        power_drop_db = self._drift.add_test(test.bench_time_s, test.power_drop_db, self._measure_reference_drop_db())
        failed_checks = dict(test.failed_checks)
        if self._drift.exceeds_limit(power_drop_db, rules.max_drop_db):
            failed_checks.setdefault("drift", f"the device's power had dropped by {power_drop_db:.2f} dB")
        if "drift" in failed_checks or "signal" in failed_checks:
            started_full = self._drift.test_count == 1
            self._recharge()
            if not started_full:
                self.discarded_tests += 1
                return self.measure(case, reason, fast=fast)
        if self._settings.drift_method == "recharge":
            is_bias = -_drift_percent(test) > rules.report_beyond_percent
            power_drop_db = test.power_drop_db if is_bias else 0.0

        mass = f"{self._settings.mass_g}g"
        unscaled = CaseResult(
            case=case,
            reason=reason,
            method=test.kind,
            sar=PeakSar(*(max(sar, 0.0) for sar in test.sar)),  # noise can make a very low result negative
            power_drop_db=power_drop_db,
            fast_u_percent=test.details.get(f"u_{mass}_percent", 0.0) if fast else 0.0,
            peak_mm=(test.details.get(f"cube_{mass}_x_mm", 0.0), test.details.get(f"cube_{mass}_y_mm", 0.0)),
            failed_checks=failed_checks,
            scans=test.scans,
            warnings=_warnings(test, rules),
        )
        return unscaled.scaled(self._scale_factor(case, power_drop_db))

    def spot_check(self, case: Case, at_mm: PointMm) -> float:
        """Return the SAR at one point, in W/kg at the power that is tested."""
        test = self._test(case, "spot", self._cases.scenario_of(case), partial(spot_checks.spot_check, at_mm))
        return max(test.sar.sar_1g_w_per_kg, _MIN_SPOT_W_PER_KG)

    def volume_scan(self, case: Case, at_mm: PointMm, grid: dict[str, float]) -> Volume:
        """Return one zoom scan about a point, made on a full battery and scaled like a result."""
        self._recharge()
        scenario = self._cases.scenario_of(case, **{f"procedure.{key}": value for key, value in grid.items()})
        test = self._test(case, "volume", scenario, partial(spot_checks.volume_scan, at_mm))
        self._recharge()  # the drift tracker has not counted the charge that this scan used
        warnings = list(_warnings(test, scenario.applied_rules.drift))
        self.volume_scans.append((case, replace(test, scans={}, warnings=warnings)))
        (scan,) = test.scans.values()
        liquid_factor = test.details[f"liquid_factor_{self._settings.mass_g}g"]
        factor = liquid_factor * self._scale_factor(case, max(test.power_drop_db, 0))
        return replace(scan, sar_w_per_kg=scan.sar_w_per_kg * factor)

    def _prepare_battery(self, case: Case, scenario: Scenario) -> None:
        """Do what the drift method needs before a scan: log a curve, recharge, or read the reference point."""
        method = self._settings.drift_method
        if method == "curve" and not self._drift.curve:
            self._log_discharge_curve(case)
        needs_full_battery = method == "recharge" or scenario.applied_rules.battery.recharge_before_each_test
        if needs_full_battery or self._moves_off_reference(case):
            self._recharge()
        if method == "return" and not self._reference:
            at_mm = scenario.device.centre_mm
            self._reference = _ReferencePoint(case, at_mm, self.spot_check(case, at_mm))

    def _moves_off_reference(self, case: Case) -> bool:
        """Return whether a case moves the device, after which the reference point cannot be read again."""
        if self._reference is None:
            return False
        return (self._reference.case.state, self._reference.case.position) != (case.state, case.position)

    def _measure_reference_drop_db(self) -> float | None:
        """Read the reference point again, if there is one, and return the power drop since its first reading."""
        if self._reference is None:
            return None
        sar_now = self.spot_check(self._reference.case, self._reference.at_mm)
        return 10 * math.log10(self._reference.sar_w_per_kg / sar_now)

    def _scale_factor(self, case: Case, power_drop_db: float) -> float:
        """Return the factor that corrects a result for a power drop, and scales it to the power in use."""
        return float(10 ** (power_drop_db / 10) * self._cases.mode(case).scale_factor)

    def _recharge(self) -> None:
        if self._battery_state:
            self.recharges += 1
        self._battery_state = None
        self._reference = None
        self._drift.recharge()

    def _log_discharge_curve(self, case: Case) -> None:
        """Log the one discharge curve that corrects every test, in the mode with the highest power."""
        bands_and_modes = [(band, mode) for band in self._settings.bands for mode in band.modes]
        band, mode = max(bands_and_modes, key=lambda pair: pair[1].power_w)
        case = case._replace(band=band.name, mode=mode.name, mhz=band.centre_mhz)
        max_drop_db = max(rules.drift.max_drop_db for rules in self._cases.every_rules())
        scenario = self._cases.scenario_of(case)
        procedure = partial(spot_checks.discharge_curve, scenario.device.centre_mm, max_drop_db)
        test = self._test(case, "curve", scenario, procedure)
        self._drift.curve = [(float(seconds), drop_db) for seconds, drop_db in test.details.items()]
        self._recharge()

    def _test(self, case: Case, kind: str, scenario: Scenario, procedure: Procedure | None) -> BenchRecord:
        """Run the next test, or read it from the checkpoint. Without a procedure, the scenario's own is used."""
        number = len(self.tests) + 1
        seed = seed_for(scenario.seed, "test", len(self.tests))
        test = self._resume_or_run(
            f"{number}/{kind}/{case}",
            f"Test {number}: {case}",
            lambda: self._run_procedure(kind, scenario, prepare(scenario, procedure), seed),
        )
        self._battery_state = test.battery_state
        self.tests.append(replace(test, scans={}))
        return test

    def _resume_or_run(self, key: str, stage: str, run: Callable[[], BenchRecord]) -> BenchRecord:
        if key in self._checkpoint.done:
            self.resumed_tests += 1
            return BenchRecord.from_dict(self._checkpoint.done[key])
        self._progress(stage, 0, None)
        test = run()
        self._checkpoint.save(key, test.as_dict())
        return test

    def _run_procedure(self, kind: str, scenario: Scenario, procedure: Procedure, test_seed: int) -> BenchRecord:
        """Build the lab for one test, with the battery as the last test left it, and run a procedure there."""
        errors = scenario.seeded_errors
        errors = replace(errors, own_seeds={**errors.own_seeds, **dict.fromkeys(_PER_TEST_ERRORS, test_seed)})
        lab = lab_builder(scenario, cache=self._cache)(errors)
        if lab.handset and self._battery_state:
            lab.handset.restore_battery_state(self._battery_state, self._settings.set_up_s)
        run = run_in(lab, scenario, procedure)
        if isinstance(procedure, NamedProcedure):
            self._checkpoint.note_files(procedure.modules.files)
        if lab.handset:
            lab.handset.set_output(False)

        result = run.result
        details = {name: float(value) for name, value in result.details.items()}
        calibration = {"frequency_mhz": scenario.frequency_mhz, "conv_f": run.certificate.conv_f}
        return BenchRecord(
            kind=kind,
            sar=_corrected_sar(result, scenario.procedure, lab.bench),
            power_drop_db=-float(result.drift_db or 0.0),
            details=details,
            # The campaign applies the limit itself, to the scaled and combined results.
            failed_checks={
                check.name: check.detail
                for check in result.checks
                if not check.passed and not check.name.startswith("limit")
            },
            warnings=[*result.warnings, *(_audit_warnings(run) if kind == "full" else ())],
            points=len(run.readings),
            bench_time_s=run.bench_time_s,
            wall_time_s=run.wall_time_s,
            calibration=calibration | dict(lab.bench.liquid),
            battery_state=list(lab.handset.cell) if lab.handset else [],
            scans=result.scans,
        )


def _corrected_sar(result: Result, settings: Settings, bench: Bench) -> PeakSar:
    """Return a result with the liquid correction that is due, or the procedure's own corrected SAR if higher."""
    corrected = []
    for mass, sar in ((1, result.sar_1g_w_per_kg), (10, result.sar_10g_w_per_kg)):
        due = sar * due_liquid_factor(bench, settings, mass)
        corrected.append(float(max(due, result.details.get(f"corrected_{mass}g_w_per_kg", due))))
    return PeakSar(*corrected)


def _audit_warnings(run: Run) -> list[str]:
    """Return a warning if a scan breaks an audit rule, other than those on drift, which the campaign handles itself."""
    try:
        broken = dict.fromkeys(finding.rule for finding in run.audit() if "drift" not in finding.rule)
    except InputError as error:
        return [f"the scan itself was not judged, as it cannot be audited: {error}"]
    return [f"the scan breaks the audit's rules ({', '.join(broken)}), so its SAR may be wrong"] if broken else []


def _drift_percent(test: BenchRecord) -> float:
    """Return the change of the device's power during a test. A rise is positive."""
    return float(100 * (10 ** (-test.power_drop_db / 10) - 1))


def _warnings(test: BenchRecord, rules: DriftRules) -> tuple[str, ...]:
    """Return a test's warnings. The campaign corrects for drift itself, so it replaces the procedure's word on that."""
    warnings = [warning for warning in test.warnings if not warning.startswith("the source's power")]
    if (rise_percent := _drift_percent(test)) > rules.report_beyond_percent:
        warnings.append(
            f"the device's power rose by {rise_percent:.1f} % during the test, which is over "
            f"{rules.report_beyond_percent:g} % ({rules.clause}) and is not corrected"
        )
    return tuple(warnings)
