"""The `campaign` command."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sartwin.twin.cli.console import print_checks, print_line, print_table, print_title, progress_bars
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
    from sartwin.twin.campaigns.plans import Case
    from sartwin.twin.campaigns.results import CaseResult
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
    from sartwin.twin.campaigns.campaign import plan as plan_campaign

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    if plan:
        tests = plan_campaign(scenario)
        measurements = [test.case._asdict() | {"why": test.reason} for test in tests]
        emit({"scenario": name, "measurements": measurements}, as_json, lambda _: _show_plan(tests))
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


def _show_plan(tests: list["CaseResult"]) -> None:
    print_table(None, ((*_case_cells(test.case), test.reason) for test in tests))
    print_line(f"\n{len(tests)} measurements. This plan assumes that the first position turns out to be the worst.")


def _show_campaign(summary: "CampaignSummary", report: dict[str, Any]) -> None:
    print_title(report)
    _show_results(summary)
    if summary.combined:
        _show_simultaneous(summary)
    print_checks(report["checks"])
    for note in summary.notes:
        print_line(note)
    for host in summary.hosts:
        verdict = f"needs its own test, as {host.reason_to_test}" if host.reason_to_test else "exempt"
        print_line(f"{host.name}: {verdict}")
    _show_reduction(summary)
    print_line(f"Saved in {report['run_folder']}")


def _show_results(summary: "CampaignSummary") -> None:
    mass_g = summary.settings.mass_g
    rows = (
        (
            *_case_cells(result.case),
            result.method,
            f"{result.sar.sar_1g_w_per_kg:.3f}",
            f"{result.sar.sar_10g_w_per_kg:.3f}",
            f"{summary.true_sar[result.case].over(mass_g):.3f}",
            f"{result.power_drop_db:.2f}",
        )
        for result in summary.results
    )
    print_table(("Band", "Position", "MHz", "Scan", "1 g", "10 g", f"True {mass_g} g", "Drift correction, dB"), rows)
    print_line("")


def _show_simultaneous(summary: "CampaignSummary") -> None:
    rows = (
        (
            " + ".join(combined.bands),
            f"{combined.state} {combined.position}".strip(),
            f"{combined.sum_w_per_kg:.3f}",
            combined.method,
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
        f"with {recharges}, and saved {_hours(reduction.saved_s)} against a full scan of every case."
    )
    if iec := reduction.against_iec:
        print_line(f"It saved {_hours(iec.saved_s)} against the {iec.measurements} measurements of the IEC plan.")
    if worst := reduction.true_worst:
        outcome = f"was missed, by {worst.missed_by_percent:.1f} %" if worst.was_missed else "was not missed"
        print_line(f"The true worst case ({worst.case}) {outcome}.")


def _hours(seconds: float) -> str:
    return f"{seconds / 3600:.1f} h"
