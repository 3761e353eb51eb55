"""A campaign's time at the bench: one lab and one battery from test to test, with each test saved as it ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sartwin.fdtd.progress import Progress
from sartwin.instruments.sim.imperfections import ErrorSource
from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.combining import Scanned
from sartwin.twin.campaigns.drift import DriftAccount
from sartwin.twin.campaigns.plans import Case
from sartwin.twin.evaluation.corrections import drift_factor
from sartwin.twin.evaluation.volume import Volume
from sartwin.twin.files.journal import Journal
from sartwin.twin.labs.lab import lab_builder
from sartwin.twin.procedures import spots
from sartwin.twin.procedures.fast_scan import fast_scan
from sartwin.twin.procedures.lookup import Procedure
from sartwin.twin.running import prepare, run_in
from sartwin.twin.scenario import Scenario
from sartwin.twin.studies.trials import seed_for

# What is new at each test. The probe, its certificate, the cell and the liquid's reading stay.
_EACH_TIME: tuple[ErrorSource, ...] = ("readout_noise", "robot_repeatability", "surface_detection", "ambient_noise")
Place = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Measured:
    """A case's result as it is reported: corrected for drift and the liquid, and scaled to the power in use."""

    case: Case
    why: str
    method: str  # "full", "fast" or "scaled"
    sar_w_per_kg: tuple[float, float]
    fall_db: float  # that it was corrected for
    u_percent: float  # of a fast scan itself, for the limit's mass
    peak_mm: Place
    failed: tuple[str, ...]
    scans: dict[str, Volume]

    def scanned(self, mass_g: int) -> Scanned:
        zooms = [scan for name, scan in self.scans.items() if name != "area"]
        return Scanned(
            self.sar_w_per_kg[mass_g > 1], self.scans["area"], max(zooms, key=lambda z: z.sar_w_per_kg.max())
        )

    def scaled(self, factor: float, **changes: Any) -> "Measured":
        scans = {name: replace(scan, sar_w_per_kg=scan.sar_w_per_kg * factor) for name, scan in self.scans.items()}
        sar = self.sar_w_per_kg[0] * factor, self.sar_w_per_kg[1] * factor
        return replace(self, sar_w_per_kg=sar, scans=scans, **changes)


class Session:
    def __init__(self, cases: Cases, journal: Journal, cache: bool, progress: Progress) -> None:
        self._cases, self._settings, self._journal = cases, cases.settings, journal
        self._cache, self._progress = cache, progress
        self._account, self._cell = DriftAccount(cases.settings.drift_method), list[float]()
        self._first: tuple[Case, Place, float] | None = None  # of this charge: the case, a point, and its SAR then
        self.tests: list[dict[str, Any]] = []  # without their scans
        self.recharges = self.dropped = self.resumed = 0

    @property
    def lab_time_s(self) -> float:
        at_the_bench = sum(test["bench_time_s"] + self._settings.set_up_s for test in self.tests)
        return at_the_bench + self.recharges * self._settings.recharge_s

    def measure(self, case: Case, why: str, *, fast: bool) -> Measured:
        """Scan a case on the battery as it is. If that has then fallen too far, recharge it and scan again."""
        method, moved = self._settings.drift_method, self._first and self._first[0][2:4] != case[2:4]
        if method == "curve" and not self._account.curve:
            self._log_the_curve(case)
        if method == "recharge" or (method == "return" and moved):  # which is for a device that is not moved
            self._recharge()
        scenario = self._cases.scenario_of(case)
        if method == "return" and not self._first:
            self._first = case, scenario.device.centre_mm, self.spot(case, scenario.device.centre_mm)
        test = self._test(case, "fast" if fast else "full", scenario, fast_scan if fast else None)
        own_db, returned_db = -(test["drift_db"] or 0.0), None
        if self._first:
            returned_db = 10 * math.log10(max(self._first[2], 1e-9) / max(self.spot(*self._first[:2]), 1e-9))
        fall_db = self._account.add(test["bench_time_s"], own_db, returned_db)
        failed = tuple(test["failed"])
        if self._account.is_too_much(fall_db) or (self._account.tests > 1 and {"drift", "signal"} & set(failed)):
            if self._account.tests > 1:
                self.dropped += 1
                self._recharge()
                return self.measure(case, why, fast=fast)
            failed = tuple(dict.fromkeys((*failed, "drift")))
            self._recharge()
        if method == "recharge":
            fall_db = 10 * math.log10(drift_factor(-own_db, "beyond-5-percent"))
        details, mass = test["details"], self._settings.mass_g
        sar = (
            details.get("corrected_1g_w_per_kg", test["sar"][0]),
            details.get("corrected_10g_w_per_kg", test["sar"][1]),
        )
        peak = details.get(f"cube_{mass}g_x_mm", 0.0), details.get(f"cube_{mass}g_y_mm", 0.0)
        u_percent, kind = details.get(f"u_{mass}g_percent", 0.0), "fast" if fast else "full"
        return Measured(case, why, kind, sar, fall_db, u_percent, peak, failed, test["scans"]).scaled(
            self._factor(case, fall_db)
        )

    def spot(self, case: Case, at_mm: Place) -> float:
        """Return SAR at one point."""
        return float(self._test(case, "spot", self._cases.scenario_of(case), partial(spots.spot, at_mm))["sar"][0])

    def volume(self, case: Case, at_mm: Place, grid: dict[str, float]) -> Volume:
        """Return one zoom scan on a fresh battery, scaled as a result is."""
        self._recharge()
        scenario = self._cases.scenario_of(case, **{f"procedure.{key}": value for key, value in grid.items()})
        test = self._test(case, "volume", scenario, partial(spots.one_volume, at_mm))
        scan = test["scans"]["zoom-1"]
        return replace(scan, sar_w_per_kg=scan.sar_w_per_kg * self._factor(case, max(-(test["drift_db"] or 0.0), 0)))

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
        falls = self._test(case, "curve", scenario, partial(spots.discharge_curve, scenario.device.centre_mm))[
            "details"
        ]
        self._account.curve = [(float(seconds), fall) for seconds, fall in falls.items()]
        self._recharge()

    def _test(self, case: Case, kind: str, scenario: Scenario, procedure: Procedure | None) -> dict[str, Any]:
        key = f"{len(self.tests) + 1}/{kind}/{case}"
        if test := self._journal.done.get(key):
            self.resumed += 1
        else:
            self._journal.keep(
                key,
                test := self._carry_out(
                    scenario, procedure, lambda *_: self._progress(f"Test {len(self.tests) + 1}: {case}", 0, None)
                ),
            )
        self._cell = test["cell"]
        self.tests.append({name: value for name, value in test.items() if name != "scans"} | {"kind": kind})
        return test | {"scans": {name: Volume(*map(np.array, scan)) for name, scan in test["scans"].items()}}

    def _carry_out(
        self, scenario: Scenario, procedure: Procedure | None, progress: Callable[..., None]
    ) -> dict[str, Any]:
        procedure, errors = prepare(scenario, procedure), scenario.imperfections
        anew = dict.fromkeys(_EACH_TIME, seed_for(scenario.seed, "test", len(self.tests)))
        lab = lab_builder(scenario, cache=self._cache, progress=progress)(
            replace(errors, own_seeds={**errors.own_seeds, **anew})
        )
        assert lab.handset
        if self._cell:
            lab.handset.take_cell(self._cell, self._settings.set_up_s)
        done = run_in(lab, scenario, procedure, progress=progress)
        lab.handset.set_output(False)
        result, summary = done.result, done.summary()
        return {key: summary[key] for key in ("drift_db", "details", "points", "bench_time_s", "wall_time_s")} | {
            "sar": [summary["sar_1g_w_per_kg"], summary["sar_10g_w_per_kg"]],
            "failed": [check.name for check in result.checks if not (check.passed or check.name.startswith("limit"))],
            "cell": list(lab.handset.cell),
            "papers": {"frequency_mhz": scenario.frequency_mhz, "conv_f": done.certificate.conv_f}
            | dict(lab.bench.liquid),
            "scans": {
                name: [axis.tolist() for axis in (scan.x_mm, scan.y_mm, scan.z_mm, scan.sar_w_per_kg)]
                for name, scan in result.scans.items()
            },
        }
