"""A campaign's time at the bench: one lab and one battery from test to test, with each test saved as it ends."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.progress import Progress
from sartwin.instruments.sim.core.error_sources import ErrorSource
from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.drift import DriftTracker
from sartwin.twin.campaigns.plans import Case
from sartwin.twin.campaigns.results import Measured, Place
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.measurement.evaluation.corrections import drift_factor
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures import spot_checks
from sartwin.twin.measurement.procedures.fast_scan import fast_scan
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.storage.checkpoint import Checkpoint
from sartwin.twin.studies.trials import seed_for
from sartwin.twin.workflows.run import prepare, run_in

# What is new at each test. The probe, its certificate, the cell and the liquid's reading stay.
_EACH_TIME: tuple[ErrorSource, ...] = ("readout_noise", "robot_repeatability", "surface_detection", "ambient_noise")


class Test(NamedTuple):
    """One stay at the bench, as plain data for the journal."""

    kind: str
    sar_w_per_kg: list[float]  # in the target liquid, if the procedure gives that
    fall_db: float
    details: dict[str, float]
    failed: dict[str, str]
    points: int
    bench_time_s: float
    wall_time_s: float
    papers: dict[str, float]
    cell: list[float]
    scans: dict[str, list[list[float]]]

    @property
    def volumes(self) -> dict[str, Volume]:
        return {name: Volume(*map(np.array, scan)) for name, scan in self.scans.items()}


class Session:
    """It implements `Tester`."""

    def __init__(self, cases: Cases, journal: Checkpoint, cache: bool, progress: Progress) -> None:
        self._cases, self._settings, self._journal = cases, cases.settings, journal
        self._cache, self._progress = cache, progress
        self._account, self._cell = DriftTracker(cases.settings.drift_method), list[float]()
        self._first: tuple[Case, Place, float] | None = None  # of this charge: the case, a point, and its SAR then
        self.tests: list[Test] = []
        self.recharges = self.dropped = self.resumed = 0

    @property
    def lab_time_s(self) -> float:
        at_the_bench = sum(test.bench_time_s + self._settings.set_up_s for test in self.tests)
        return at_the_bench + self.recharges * self._settings.recharge_s

    def measure(self, case: Case, why: str, *, fast: bool) -> Measured:
        """Scan a case on the battery as it is. If that has then fallen too far, recharge it and scan again."""
        scenario, mass = self._cases.scenario_of(case), self._settings.mass_g
        self._see_to_the_battery(case, scenario)
        test = self._test(case, "fast" if fast else "full", scenario, fast_scan if fast else None)
        fall_db, failed = self._account.add(test.bench_time_s, test.fall_db, self._returned_fall_db()), test.failed
        if self._account.is_too_much(fall_db) and "drift" not in failed:
            failed = failed | {"drift": f"the battery's output had fallen by {fall_db:.2f} dB"}
        if {"drift", "signal"} & failed.keys():
            was_fresh = self._account.tests == 1
            self._recharge()
            if not was_fresh:
                self.dropped += 1
                return self.measure(case, why, fast=fast)
        if self._settings.drift_method == "recharge":
            fall_db = 10 * math.log10(drift_factor(-test.fall_db, "beyond-5-percent"))
        sar_1g, sar_10g = (max(sar, 0.0) for sar in test.sar_w_per_kg)  # noise can take either under zero
        u_percent = test.details.get(f"u_{mass}g_percent", 0.0) * fast
        peak = test.details.get(f"cube_{mass}g_x_mm", 0.0), test.details.get(f"cube_{mass}g_y_mm", 0.0)
        raw = Measured(case, why, test.kind, (sar_1g, sar_10g), fall_db, u_percent, peak, failed, test.volumes)
        return raw.scaled(self._factor(case, fall_db))

    def spot(self, case: Case, at_mm: Place) -> float:
        test = self._test(case, "spot", self._cases.scenario_of(case), partial(spot_checks.spot_check, at_mm))
        return max(test.sar_w_per_kg[0], 1e-9)

    def volume(self, case: Case, at_mm: Place, grid: dict[str, float]) -> Volume:
        self._recharge()
        scenario = self._cases.scenario_of(case, **{f"procedure.{key}": value for key, value in grid.items()})
        test = self._test(case, "volume", scenario, partial(spot_checks.volume_scan, at_mm))
        self._recharge()  # as no method of drift has kept count of that
        (scan,) = test.volumes.values()
        return replace(scan, sar_w_per_kg=scan.sar_w_per_kg * self._factor(case, max(test.fall_db, 0)))

    def _see_to_the_battery(self, case: Case, scenario: Scenario) -> None:
        method = self._settings.drift_method
        if method == "curve" and not self._account.curve:
            self._log_the_curve(case)
        moved = self._first and (self._first[0].state, self._first[0].position) != (case.state, case.position)
        if method == "recharge" or moved:  # a return to the first point is for a device that is not moved
            self._recharge()
        if method == "return" and not self._first:
            self._first = case, scenario.device.centre_mm, self.spot(case, scenario.device.centre_mm)

    def _returned_fall_db(self) -> float | None:
        return 10 * math.log10(self._first[2] / self.spot(*self._first[:2])) if self._first else None

    def _factor(self, case: Case, fall_db: float) -> float:
        mode = self._cases.mode(case)
        return float(10 ** (fall_db / 10) * mode.use_w / mode.power_w)

    def _recharge(self) -> None:
        self.recharges += bool(self._cell)
        self._cell, self._first = [], None
        self._account.recharge()

    def _log_the_curve(self, case: Case) -> None:
        """One curve, in the mode of the highest power, serves all."""
        pairs = [(band, mode) for band in self._settings.bands for mode in band.modes]
        band, mode = max(pairs, key=lambda pair: pair[1].power_w)
        scenario = self._cases.scenario_of(case := case._replace(band=band.name, mode=mode.name, mhz=band.centre_mhz))
        test = self._test(case, "curve", scenario, partial(spot_checks.discharge_curve, scenario.device.centre_mm))
        self._account.curve = [(float(seconds), fall) for seconds, fall in test.details.items()]
        self._recharge()

    def _test(self, case: Case, kind: str, scenario: Scenario, procedure: Procedure | None) -> Test:
        number = len(self.tests) + 1
        if (key := f"{number}/{kind}/{case}") in self._journal.done:
            self.resumed += 1
            test = Test(**self._journal.done[key])
        else:
            self._progress(f"Test {number}: {case}", 0, None)
            test = self._carry_out(kind, scenario, prepare(scenario, procedure))
            self._journal.save(key, test._asdict())
        self._cell = test.cell
        self.tests.append(test._replace(scans={}))
        return test

    def _carry_out(self, kind: str, scenario: Scenario, procedure: Procedure) -> Test:
        errors, seed = scenario.seeded_errors, seed_for(scenario.seed, "test", len(self.tests))
        errors = replace(errors, own_seeds={**errors.own_seeds, **dict.fromkeys(_EACH_TIME, seed)})
        lab = lab_builder(scenario, cache=self._cache)(errors)
        assert lab.handset
        if self._cell:
            lab.handset.restore_battery_state(self._cell, self._settings.set_up_s)
        done = run_in(lab, scenario, procedure)
        lab.handset.set_output(False)
        summary, papers = done.summary(), {"frequency_mhz": scenario.frequency_mhz, "conv_f": done.certificate.conv_f}
        details, checks = summary["details"], done.result.checks
        return Test(
            kind=kind,
            sar_w_per_kg=[details.get(f"corrected_{m}g_w_per_kg", summary[f"sar_{m}g_w_per_kg"]) for m in (1, 10)],
            fall_db=-(summary["drift_db"] or 0.0),
            details=details,
            failed={c.name: c.detail for c in checks if not (c.passed or c.name.startswith("limit"))},
            points=summary["points"],
            bench_time_s=done.bench_time_s,
            wall_time_s=done.wall_time_s,
            papers=papers | dict(lab.bench.liquid),
            cell=list(lab.handset.cell),
            scans={name: [axis.tolist() for axis in vars(scan).values()] for name, scan in done.result.scans.items()},
        )
