"""Plan or run a scenario's campaign, and score it against the truth."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.progress import Progress, silent
from sartwin.twin.campaigns import rules
from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.director import Director
from sartwin.twin.campaigns.plans import Case, every_case
from sartwin.twin.campaigns.session import Measured, Place, Session
from sartwin.twin.evaluation.volume import Volume
from sartwin.twin.files import records
from sartwin.twin.files.journal import Journal, journal
from sartwin.twin.loading import as_scenario
from sartwin.twin.running import prepare
from sartwin.twin.scenario import Scenario
from sartwin.twin.studies.dispatch import fingerprint
from sartwin.twin.studies.surface import respond


class _OnPaper:
    """Stands in for the bench, with each case's SAR known beforehand."""

    def __init__(self, cases: Cases, sar: dict[Case, tuple[float, float]]) -> None:
        self._cases, self._sar = cases, sar

    def measure(self, case: Case, why: str, *, fast: bool) -> Measured:
        return Measured(case, why, "full", self._sar.get(case, (0.0, 0.0)), 0.0, 0.0, (0, 0), (), {})

    def spot(self, case: Case, at_mm: Place) -> float:
        return self._cases.mode(case).power_w

    def volume(self, case: Case, at_mm: Place, grid: dict[str, float]) -> Volume:
        raise AssertionError("nothing is simultaneous on paper")


def plan(scenario: Scenario) -> list[Measured]:
    """Return the measurements of a campaign in which nothing comes near the limit. The first stands for the worst."""
    return _on_paper(Cases(scenario), {})


def campaign(
    scenario: Scenario | str | os.PathLike[str],
    *,
    seed: int | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Run a campaign, and return it as plain data. With `out` it is saved there as it goes, and resumes from there."""
    scenario, folder = as_scenario(scenario, seed), None if out is None else Path(out)
    cases = Cases(scenario)
    possible = [case for band in cases.settings.bands for case in every_case(band, cases.states, cases.positions)]
    procedures = [prepare(cases.scenario_of(case)) for case in possible]  # so that a mistake shows before any test
    with journal(folder, "campaign", fingerprint(scenario, procedures[0]), overwrite) as kept:
        director = Director(cases, session := Session(cases, kept, cache, progress))
        director.carry_out()
        scored = possible if cases.settings.score else list(director.results)
        truths = {}
        for n, case in enumerate(scored):
            progress("Solving for the truth", n, len(scored))
            truths[case] = _true_sar(cases, case, kept, cache)
        report = _report(cases, director, session, truths) | {
            "reduction": _reduction(cases, director, session, truths, len(possible))
        }
        if folder:
            records.save(folder, "campaign", scenario, report)
    return report


def _on_paper(cases: Cases, sar: dict[Case, tuple[float, float]], **changes: Any) -> list[Measured]:
    changes |= {"simultaneous": (), "fast": False}
    paper = Cases(cases.scenario.model_copy(update={"campaign": cases.settings.model_copy(update=changes)}))
    director = Director(paper, _OnPaper(paper, sar))
    director.carry_out()
    return [result for result in director.results.values() if result.method != "scaled"]


def _true_sar(cases: Cases, case: Case, kept: Journal, cache: bool) -> tuple[float, float]:
    """Return a case's SAR at its power in use, from a battery that does not sag."""
    scene = cases.scenario_of(case).scene
    if (key := f"solve/{scene.digest()}") not in kept.done:
        kept.done[key] = respond(scene, cache)
        kept.keep(key, kept.done[key])
    per_watt_1g, per_watt_10g, accepted = np.exp(kept.done[key]).tolist()
    watts = accepted * cases.mode(case).use_w
    return per_watt_1g * watts, per_watt_10g * watts


def _report(
    cases: Cases, director: Director, session: Session, truths: dict[Case, tuple[float, float]]
) -> dict[str, Any]:
    settings, results, limit = cases.settings, list(director.results.values()), cases.settings.limit_w_per_kg
    worst = max(results, key=director.sar, default=None)
    single = director.sar(worst) if worst else 0.0
    reported = max([single, *(entry["sar_w_per_kg"] for entry in director.combined)])
    unsound = [f"{result.case} failed {' and '.join(result.failed)}" for result in results if result.failed]
    checks = [
        {
            "name": f"limit {settings.mass_g} g",
            "passed": reported <= limit,
            "detail": f"{reported:.3g} W/kg against a limit of {limit:g}",
        },
        {
            "name": "measurements",
            "passed": not unsound,
            "detail": "; ".join(unsound) or f"all {len(results)} are sound",
        },
    ]
    highest = [max((result.sar_w_per_kg[n] for result in results), default=0.0) for n in range(2)]
    highest[settings.mass_g > 1] = reported
    tested_w = max(mode.use_w for band in settings.bands for mode in band.modes)
    return {
        "sar_1g_w_per_kg": highest[0],
        "sar_10g_w_per_kg": highest[1],
        "drift_db": -worst.fall_db if worst else None,
        "passed": all(check["passed"] for check in checks),
        "truth": {f"sar_{m}g_w_per_kg": max((sar[m > 1] for sar in truths.values()), default=None) for m in (1, 10)},
        "points": sum(test["points"] for test in session.tests),
        "bench_time_s": session.lab_time_s,
        "wall_time_s": sum(test["wall_time_s"] for test in session.tests),
        "seed": cases.scenario.seed,
        "limit_w_per_kg": limit,
        "mass_g": settings.mass_g,
        "worst": str(worst.case) if worst else None,
        "highest_areas": list(_highest_areas(cases, director)),
        "measurements": [
            result.case._asdict()
            | {
                "why": result.why,
                "method": result.method,
                "corrected_db": result.fall_db,
                "failed": list(result.failed),
            }
            | {f"sar_{m}g_w_per_kg": result.sar_w_per_kg[m > 1] for m in (1, 10)}
            | {f"true_{m}g_w_per_kg": truths[result.case][m > 1] for m in (1, 10)}
            for result in results
        ],
        "papers": list({test["papers"]["frequency_mhz"]: test["papers"] for test in session.tests}.values()),
        "simultaneous": director.combined,
        "hosts": [
            {
                "name": host.name,
                "needs_a_test": rules.host_needs_a_test(host, single / limit, cases.separation_mm, tested_w),
            }
            for host in settings.hosts
        ],
        "battery": {"method": settings.drift_method, "recharges": session.recharges, "dropped_tests": session.dropped},
        "resumed_tests": session.resumed,
        "checks": checks,
        "notes": director.notes,
    }


def _highest_areas(cases: Cases, director: Director) -> Iterator[dict[str, Any]]:
    """Yield the area scan of each mode's maximum, which a report has to show."""
    rising = sorted((result for result in director.results.values() if "area" in result.scans), key=director.sar)
    for result in {result.case[:2]: result for result in rising}.values():
        device, area = cases.scenario_of(result.case).device, vars(result.scans["area"]).values()
        outline = {"centre_mm": list(device.centre_mm), "outline_mm": list(device.outline_mm)}
        yield {"case": str(result.case), "area": [values.tolist() for values in area]} | outline


def _reduction(
    cases: Cases, director: Director, session: Session, truths: dict[Case, tuple[float, float]], possible: int
) -> dict[str, Any]:
    """Return what leaving cases out saved, at this campaign's own time for a scan, and what it missed."""
    scans = [test for test in session.tests if test["kind"] in ("full", "fast")]
    full = [test["bench_time_s"] for test in scans if test["kind"] == "full"]
    recharging = (
        session.recharges * cases.settings.recharge_s / sum(test["bench_time_s"] for test in scans) if scans else 0
    )
    each_s = (float(np.mean(full)) * (1 + recharging) + cases.settings.set_up_s) if full else 0.0
    report: dict[str, Any] = {
        "possible": possible,
        "measured": sum(r.method != "scaled" for r in director.results.values()),
    }
    report["saved_s"] = possible * each_s - session.lab_time_s
    if cases.settings.score:
        n = cases.settings.mass_g > 1
        true_worst = max(truths, key=lambda case: truths[case][n])
        best_seen = max((truths[case][n] for case in director.results), default=0.0)
        missed = 100 * (1 - best_seen / truths[true_worst][n]) if true_worst.band not in director.excluded else 0.0
        report |= {"true_worst": str(true_worst), "missed_worst": missed > 0.1, "missed_by_percent": missed}
        if cases.settings.rules == "korea":
            report["iec_plan"] = len(
                _on_paper(cases, truths, rules="iec", antenna=None, device="phone", positions=cases.positions)
            )
            report["saved_against_iec_s"] = report["iec_plan"] * each_s - session.lab_time_s
    return report
