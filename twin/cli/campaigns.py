"""The `campaign` command."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sartwin.twin.cli.console import print_checks, print_line, print_table, print_title, progress_bars, warn
from sartwin.twin.cli.options import (
    AsJson,
    Engine,
    Name,
    NoCache,
    Out,
    Overrides,
    Overwrite,
    Quality,
    Seed,
    emit,
    finish,
    folder_for,
    load,
)

if TYPE_CHECKING:
    from sartwin.twin.campaigns.cases import Case
    from sartwin.twin.campaigns.dry_run import CampaignPlan
    from sartwin.twin.campaigns.summary import CampaignSummary
    from sartwin.twin.config.scenario import Scenario


def campaign(
    name: Name,
    plan: Annotated[
        bool, typer.Option("--plan", help="Measure nothing, and list the tests needed if no result is near the limit.")
    ] = False,
    overrides: Overrides = None,
    seed: Seed = None,
    engine: Engine = None,
    quality: Quality = None,
    no_cache: NoCache = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Test a device over its bands, positions and channels against the SAR limit.

    The scenario needs a [campaign] table. The summary gives the lab time that the test reductions saved, and says
    whether they missed the true worst case. An interrupted campaign resumes when it is given the same --out.
    """
    from sartwin.twin.campaigns.cases import Cases
    from sartwin.twin.campaigns.dry_run import plan_campaign

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    if plan:
        planned = plan_campaign(Cases(scenario))
        emit({"scenario": name} | planned.as_dict(), as_json, lambda _: _show_plan(planned))
    else:
        run_campaign(name, scenario, not no_cache, out, overwrite, as_json)


def run_campaign(
    name: str, scenario: "Scenario", cache: bool, out: Path | None, overwrite: bool, as_json: bool
) -> None:
    """Run a campaign, print its summary, and exit with its verdict."""
    from sartwin.twin.campaigns.campaign import measure_campaign

    with folder_for(name, out) as folder, progress_bars() as progress:
        summary = measure_campaign(scenario, cache=cache, folder=folder, overwrite=overwrite, progress=progress)
    report = {"scenario": name} | summary.as_dict() | {"run_folder": str(folder)}
    finish(report, as_json, partial(_show_campaign, summary))


def _case_cells(case: "Case") -> tuple[str, str, str]:
    band = case.band if case.mode == case.band else f"{case.band} {case.mode}"
    return band, f"{case.state} {case.position}".strip(), f"{case.mhz:g}"


def _show_plan(plan: "CampaignPlan") -> None:
    rows = [
        (" and ".join(check.bands), "dipole, flat phantom", f"{check.scenario.frequency_mhz:g}", "system check")
        for check in plan.system_checks
    ]
    rows += [(*_case_cells(test.case), test.reason) for test in plan.tests]
    print_table(None, rows)
    print_line(
        f"\n{len(plan.tests)} measurements under the rules {plan.rules}. This plan assumes that the first position "
        "turns out to be the worst."
    )
    print_line(
        f"With full scans and the recharges that are required, it takes at least {_hours(plan.lab_time_s)}, of which "
        f"the system checks take {_hours(plan.system_check_time_s)}."
    )
    warn(plan.warnings)


def _show_campaign(summary: "CampaignSummary", report: dict[str, Any]) -> None:
    print_title(report)
    _show_results(summary)
    if summary.repeats:
        _show_repeats(summary)
    if summary.combined:
        _show_simultaneous(summary)
    print_checks(report["checks"])
    warn(summary.warnings)
    for note in summary.notes:
        print_line(note)
    for host in summary.hosts:
        verdict = f"needs its own test, as {host.reason_to_test}" if host.reason_to_test else "exempt"
        print_line(f"{host.name}: {verdict}")
    _show_reduction(summary)
    print_line(f"Saved in {report['run_folder']}")


def _show_results(summary: "CampaignSummary") -> None:
    mass_g = summary.cases.settings.mass_g
    rows = (
        (
            *_case_cells(result.case),
            result.method,
            f"{summary.cases.mode(result.case).scale_factor:.3f}",
            f"{result.sar.sar_1g_w_per_kg:.3f}",
            f"{result.sar.sar_10g_w_per_kg:.3f}",
            f"{summary.true_sar[result.case].over(mass_g):.3f}",
            f"{result.power_drop_db:.2f}",
        )
        for result in summary.results
    )
    headings = (
        "Band",
        "Position",
        "MHz",
        "Scan",
        "Scaled by",
        "1 g",
        "10 g",
        f"True {mass_g} g",
        "Drift correction, dB",
    )
    print_table(headings, rows)
    print_line("")


def _show_repeats(summary: "CampaignSummary") -> None:
    rows = (
        (
            str(repeats.case),
            ", ".join(f"{sar:.3f}" for sar in repeats.measured_1g_w_per_kg),
            "-" if repeats.ratio is None else f"{repeats.ratio:.2f}",
        )
        for repeats in summary.repeats
    )
    print_table(("Repeated measurement", "Measured 1 g, W/kg", "Highest / lowest"), rows)
    print_line("")


def _show_simultaneous(summary: "CampaignSummary") -> None:
    rows = (
        (
            " + ".join(combined.bands),
            f"{combined.state} {combined.position}".strip(),
            f"{combined.sum_w_per_kg:.3f}",
            combined.method
            + ("" if combined.separation_ratio is None else f" (ratio {combined.separation_ratio:.3f})"),
            f"{combined.sar_w_per_kg:.3f}",
        )
        for combined in summary.combined
    )
    print_table(("Simultaneous bands", "Position", "Sum, W/kg", "Method", "Reported, W/kg"), rows)
    print_line("")


def _show_reduction(summary: "CampaignSummary") -> None:
    reduction = summary.reduction
    recharges = "1 recharge" if summary.recharges == 1 else f"{summary.recharges} recharges"
    print_line(
        f"Measuring {reduction.measured_cases} of {reduction.possible_cases} cases took {_hours(summary.lab_time_s)} "
        f"with {recharges}, and {_saving(reduction.saved_s)} against a full scan of every case."
    )
    if iec := reduction.against_iec:
        print_line(f"It {_saving(iec.saved_s)} against the {iec.measurements} measurements of the IEC plan.")
    if worst := reduction.true_worst:
        outcome = f"was missed, by {worst.missed_by_percent:.1f} %" if worst.was_missed else "was not missed"
        print_line(f"The true worst case ({worst.case}) {outcome}.")


def _saving(saved_s: float) -> str:
    verb = "lost" if round(saved_s / 3600, 1) < 0 else "saved"
    return f"{verb} {_hours(abs(saved_s))}"


def _hours(seconds: float) -> str:
    return f"{seconds / 3600:.1f} h"
