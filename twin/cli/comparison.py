"""The command `sartwin compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from sartwin.twin.cli.console import print_checks, print_line, print_table, print_title, progress_bars, verdict, warn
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
    finish,
    folder_for,
    load,
)
from sartwin.twin.cli.studies import Processes

if TYPE_CHECKING:
    from sartwin.twin.studies.simulated_labs import StatedBudget

# The heading and the format of each figure of a lab.
_COLUMNS = {
    "sar_1g_w_per_kg": ("1 g SAR, W/kg", "#.4g"),
    "expanded_1g_percent": ("U, %", ".1f"),
    "k": ("k", ".3g"),
    "deviation_percent": ("Deviation, %", "+z.1f"),
    "share": ("Share", ".3f"),
    "en": ("En", "+z.2f"),
}
_STATED_BUDGETS = {"formulas": "the budget of the standard's formulas", "simulated": "the simulated budget"}


def compare(
    name: Name,
    labs: Annotated[
        int | None, typer.Option(metavar="N", help="The number of simulated labs. Default: 10, or 0 with --results.")
    ] = None,
    results: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A CSV or xlsx table of real results: lab, 1 g SAR, expanded uncertainty and coverage factor.",
        ),
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet to read in --results.")] = None,
    budget: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="The budget that each simulated lab states: formulas, as a real lab fills it, or simulated, as "
            "`sartwin uncertainty` measures it.",
        ),
    ] = "formulas",
    overrides: Overrides = None,
    seed: Seed = None,
    engine: Engine = None,
    quality: Quality = None,
    processes: Processes = None,
    no_cache: NoCache = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Compare the results of simulated labs, real labs or both, against their uncertainties (IEC 62209-1, Annex E)."""
    from sartwin.twin.studies.comparison import compare as run_comparison

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    with folder_for(name, out, "-comparison") as folder, progress_bars() as progress:
        report = run_comparison(
            scenario,
            labs=labs,
            results=results,
            sheet=sheet,
            budget=cast("StatedBudget", budget),
            processes=processes,
            cache=not no_cache,
            out=folder,
            overwrite=overwrite,
            progress=progress,
        )
    finish({"scenario": name} | report | {"folder": str(folder)}, as_json, _show)


def _show(report: dict[str, Any]) -> None:
    print_title(report)
    print_line(f"The criterion is {report['criterion']}.")
    if reference := report["reference"]:
        print_line(
            f"The reference value is {reference['sar_1g_w_per_kg']:#.4g} W/kg ± {reference['expanded_1g_percent']:.1f} "
            f"% (k = 2), the weighted mean of {reference['labs']} labs."
        )
    if report["budget"]:
        print_line(
            f"The simulated labs state {_STATED_BUDGETS[report['budget']]}. "
            f"Their true SAR is {report['true_1g_w_per_kg']:#.4g} W/kg."
        )
    print_line("")
    lines = [(lab["name"], *_figures(lab), verdict(lab["passed"])) for lab in report["labs"]]
    print_table(("Lab", *(heading for heading, _ in _COLUMNS.values()), ""), lines)
    print_line("")
    print_checks(report["checks"])
    for lab in report["labs"]:
        if lab["reasons"]:
            print_line(f"{lab['name']} failed: {'; '.join(lab['reasons'])}")
    warn(report["warnings"])
    print_line(f"Saved in {report['folder']}")


def _figures(lab: dict[str, Any]) -> list[str]:
    return ["-" if lab[key] is None else format(lab[key], form) for key, (_, form) in _COLUMNS.items()]
