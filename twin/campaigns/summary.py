"""What a campaign came to, as plain data: its verdict, and what its reductions saved and missed."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from sartwin.twin.campaigns import exclusions
from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.dry_run import on_paper
from sartwin.twin.campaigns.plans import Case
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.campaigns.session import Session
from sartwin.twin.measurement.results import Check

Truths = dict[Case, tuple[float, float]]


def report(cases: Cases, director: CampaignSequencer, session: Session, truths: Truths) -> dict[str, Any]:
    """Return the results and the verdict."""
    settings, results, limit = cases.settings, list(director.results.values()), cases.settings.limit_w_per_kg
    worst = max(results, key=director.sar, default=None)
    single = director.sar(worst) if worst else 0.0
    reported = max([single, *(entry.sar_w_per_kg for entry in director.combined)])
    unsound = list(_unsound(director))
    checks = [
        Check(f"limit {settings.mass_g} g", reported <= limit, f"{reported:.3g} W/kg against a limit of {limit:g}"),
        Check("measurements", not unsound, "; ".join(unsound) or f"all {len(results)} are sound"),
    ]
    highest = [max((result.sar_w_per_kg[n] for result in results), default=0.0) for n in range(2)]
    notes, (true_worst, true_sar) = list(director.notes), _true_worst(cases, truths)
    if reported <= limit < true_sar:
        notes.append(f"It passes, though {true_worst} truly gives {true_sar:.3g} W/kg, which is over the limit")
    tested_w = max(band.most_w for band in settings.bands)
    return {
        "sar_1g_w_per_kg": highest[0],
        "sar_10g_w_per_kg": highest[1],
        "reported_w_per_kg": reported,  # for the limit's mass, with simultaneous transmitters
        "drift_db": -worst.fall_db if worst else None,
        "passed": all(check.passed for check in checks),
        "truth": {f"sar_{m}g_w_per_kg": max((sar[m > 1] for sar in truths.values()), default=None) for m in (1, 10)},
        "points": sum(test.points for test in session.tests),
        "bench_time_s": session.lab_time_s,
        "wall_time_s": sum(test.wall_time_s for test in session.tests),
        "seed": cases.scenario.seed,
        "limit_w_per_kg": limit,
        "mass_g": settings.mass_g,
        "worst": str(worst.case) if worst else None,
        "highest_areas": list(_highest_areas(cases, director)),
        "measurements": [
            result.case._asdict()
            | {"why": result.why, "method": result.method, "corrected_db": result.fall_db, "failed": result.failed}
            | {f"sar_{m}g_w_per_kg": result.sar_w_per_kg[m > 1] for m in (1, 10)}
            | {f"true_{m}g_w_per_kg": truths[result.case][m > 1] for m in (1, 10)}
            for result in results
        ],
        "papers": list({test.papers["frequency_mhz"]: test.papers for test in session.tests}.values()),
        "simultaneous": [asdict(entry) for entry in director.combined],
        "hosts": [
            {
                "name": host.name,
                "needs_a_test": exclusions.host_needs_a_test(host, single / limit, cases.separation_mm, tested_w),
            }
            for host in settings.hosts
        ],
        "battery": {"method": settings.drift_method, "recharges": session.recharges, "dropped_tests": session.dropped},
        "resumed_tests": session.resumed,
        "checks": [asdict(check) for check in checks],
        "notes": notes,
    }


def _unsound(director: CampaignSequencer) -> Iterator[str]:
    """Yield each failed check. A case may be under the detection limit, if another shows that its band was on."""
    for case, result in director.results.items():
        heard = any("signal" not in other.failed for other in director.of_band(case.band))
        if not (heard and "signal" in result.failed):
            yield from (f"{case} failed {name}: {detail}" for name, detail in result.failed.items())


def _true_worst(cases: Cases, truths: Truths) -> tuple[Case | None, float]:
    sar = {case: both[cases.settings.mass_g > 1] for case, both in truths.items()}
    return max(sar.items(), key=lambda pair: pair[1], default=(None, 0.0))


def _highest_areas(cases: Cases, director: CampaignSequencer) -> Iterator[dict[str, Any]]:
    """Yield the area scan of each mode's maximum, which a report has to show."""
    rising = sorted((result for result in director.results.values() if "area" in result.scans), key=director.sar)
    for result in {result.case[:2]: result for result in rising}.values():
        device, area = cases.scenario_of(result.case).device, vars(result.scans["area"]).values()
        outline = {"centre_mm": list(device.centre_mm), "outline_mm": list(device.outline_mm)}
        yield {"case": str(result.case), "area": [values.tolist() for values in area]} | outline


def reduction(
    cases: Cases, director: CampaignSequencer, session: Session, truths: Truths, possible: int
) -> dict[str, Any]:
    """Return what leaving cases out saved, at this campaign's own time for a scan, and what it missed."""
    settings, scans = cases.settings, [test for test in session.tests if test.kind in ("full", "fast")]
    full_s = [test.bench_time_s for test in scans if test.kind == "full"]
    scanning_s, recharging_s = sum(test.bench_time_s for test in scans), session.recharges * settings.recharge_s
    each_s = float(np.mean(full_s)) * (1 + recharging_s / scanning_s) + settings.set_up_s if full_s else 0.0
    # Discharge curves and volume scans are left out, as no reduction spares them.
    took_s = scanning_s + len(scans) * settings.set_up_s + recharging_s
    measured = sum(result.method != "scaled" for result in director.results.values())
    saved: dict[str, Any] = {"possible": possible, "measured": measured, "saved_s": possible * each_s - took_s}
    true_worst, true_sar = _true_worst(cases, truths)
    if settings.score and true_worst:
        _, best_seen = _true_worst(cases, {case: truths[case] for case in director.results})
        missed = 0.0 if true_worst.band in director.excluded else 100 * (1 - best_seen / true_sar)
        saved |= {"true_worst": str(true_worst), "missed_worst": missed > 0.1, "missed_by_percent": missed}
        if settings.rules == "korea":
            iec = len(on_paper(cases, truths, rules="iec", antenna=None, device="phone", positions=cases.positions))
            saved |= {"iec_plan": iec, "saved_against_iec_s": iec * each_s - took_s}
    return saved
