"""The commands `sartwin uncertainty` and `sartwin sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sartwin.twin.cli.console import by_mass, print_checks, print_line, print_table, print_title, progress_bars, warn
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

Processes = Annotated[
    int | None,
    typer.Option(min=1, max=512, metavar="N", help="The number of worker processes. Default: one for each core."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]


def uncertainty(
    name: Name,
    trials: Annotated[int, typer.Option(metavar="N", help="The number of Monte Carlo trials.")] = 1000,
    sobol: Annotated[
        int, typer.Option(metavar="N", help="Also find Sobol indices, from N trials for each row (a power of two).")
    ] = 0,
    system_checks: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Test a CSV or xlsx table of past system checks against the budget."),
    ] = None,
    overrides: Overrides = None,
    seed: Seed = None,
    engine: Engine = None,
    quality: Quality = None,
    processes: Processes = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Measure the standard's uncertainty budget, row by row and by Monte Carlo. The same --out resumes a study."""
    from sartwin.twin.studies.uncertainty import uncertainty as run_study

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    with folder_for(name, out, "-budget") as folder, progress_bars() as progress:
        report = run_study(
            scenario,
            trials=trials,
            sobol=sobol,
            system_checks=system_checks,
            processes=processes,
            scheduler=scheduler,
            cache=not no_cache,
            out=folder,
            overwrite=overwrite,
            progress=progress,
        )
    finish({"scenario": name} | report | {"folder": str(folder)}, as_json, _show_budget)


def sweep(
    name: Name,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY.PATH=A,B,C", help="A scenario key and the values to try. May be repeated.")
    ],
    within: Annotated[
        float, typer.Option(metavar="PERCENT", help="The limit on |bias| + 2 standard deviations of the error.")
    ] = 10.0,
    trials: Annotated[int, typer.Option(metavar="N", help="The number of trials for each combination.")] = 60,
    overrides: Overrides = None,
    seed: Seed = None,
    engine: Engine = None,
    quality: Quality = None,
    processes: Processes = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Try every combination of some settings, and find the quickest whose error stays within a limit.

    The same --out resumes a sweep.
    """
    from sartwin.twin.config.loader import parse_values
    from sartwin.twin.studies.sweep import sweep as run_sweep

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    with folder_for(name, out, "-sweep") as folder, progress_bars() as progress:
        report = run_sweep(
            scenario,
            parse_values(vary),
            within_percent=within,
            trials=trials,
            processes=processes,
            scheduler=scheduler,
            cache=not no_cache,
            out=folder,
            overwrite=overwrite,
            progress=progress,
        )
    finish({"scenario": name} | report | {"plot": str(folder / "sweep.png")}, as_json, _show_sweep)


def _number(value: float | None, form: str = ".2f") -> str:
    return "-" if value is None else format(value, form)


def _dof(value: float | None) -> str:
    return "∞" if value is None else f"{value:.0f}"


def _show_budget(report: dict[str, Any]) -> None:
    print_title(report)
    print_line(
        f"{report['table']}, in per cent. Bias, spread (the standard deviation) and the formula's u are for 1 g."
    )
    _show_rows(report["rows"])
    _show_inputs(report)
    _show_totals(report)
    if report.get("sobol"):
        _show_sobol(report["sobol"])
    if "system_checks" in report:
        _show_variations(report["system_checks"]["variations"])
    print_checks(report["checks"])
    warn(
        f"{failure['count']} trials of {failure['series']} failed, the first with seed {failure['seeds'][0]}: "
        f"{failure['message']}"
        for failure in report["failures"]
    )
    warn(report["warnings"])
    surface = report["surface"]
    if surface["check_errors_percent"]:
        worst = max(abs(error) for pair in surface["check_errors_percent"] for error in pair)
        print_line(
            f"{surface['solves']} fields were solved for the tolerances. "
            f"The response surface is within {worst:.2f} % at its check points."
        )
    if report["resumed_trials"]:
        print_line(f"Saved in {report['folder']}, where {report['resumed_trials']} trials were already done")
    else:
        print_line(f"Saved in {report['folder']}")


def _show_rows(rows: list[dict[str, Any]]) -> None:
    lines = [
        (
            row["name"].replace("_", " "),
            row["basis"],
            _stated_value(row),
            _number(row["sensitivity_1g"], "g"),
            _dof(row["dof"]) if row["distribution"] else "-",
            *by_mass(row, "u_{}g_percent", ".2f"),
            _number(row["bias_1g_percent"], "+z.2f"),
            _number(row["spread_1g_percent"]),
            _number(row["formula_u_1g_percent"]),
        )
        for row in rows
    ]
    print_table(("", "Basis", "Value", "c", "ν", "u 1 g", "u 10 g", "Bias", "Spread", "Formula"), lines)
    print_line("")


def _stated_value(row: dict[str, Any]) -> str:
    """Return a row's 1 g value with its distribution's initial, or with its coverage factor if it has one."""
    if row["distribution"] is None:
        return "-"
    is_expanded = row["distribution"] == "normal" and row["divisor"] != 1
    form = f"k={row['divisor']:g}" if is_expanded else row["distribution"][0].upper()
    return f"{row['value_1g_percent']:.2f} {form}"


def _show_inputs(report: dict[str, Any]) -> None:
    from sartwin.twin.reports.budget_text import input_value, remark, summary

    print_line("The inputs of each row, and where they come from:")
    lines = []
    for row in report["rows"]:
        inputs = [f"{each['key']} = {input_value(each['value'])} ({each['origin']})" for each in row["inputs"]]
        lines.append((row["name"].replace("_", " "), "\n".join(filter(None, [*inputs, remark(row)]))))
    print_table(None, lines)
    print_line("")
    for sentence in summary(report):
        print_line(sentence)
    print_line("")


def _show_totals(report: dict[str, Any]) -> None:
    lines = [
        ("Combined", *by_mass(report, "combined_{}g_percent", ".2f")),
        ("Effective ν", _dof(report["dof_1g"]), _dof(report["dof_10g"])),
        (f"Expanded, k = {report['k_1g']:.3g}", *by_mass(report, "expanded_{}g_percent", ".1f")),
        ("Expanded, by the formulas alone", *by_mass(report, "formula_expanded_{}g_percent", ".1f")),
    ]
    monte_carlo = report["monte_carlo"]

    def estimate(name: str, mass: int) -> str:
        return f"{monte_carlo[f'{name}_{mass}g_percent']:.2f} ± {monte_carlo[f'{name}_error_{mass}g_percent']:.2f}"

    def interval(mass: int) -> str:
        low, high = monte_carlo[f"interval_{mass}g_percent"]
        return f"{low:+.1f} to {high:+.1f}, ± {max(monte_carlo[f'interval_error_{mass}g_percent']):.1f}"

    if monte_carlo["std_1g_percent"] is not None:
        lines += [
            (f"Monte Carlo, {monte_carlo['trials']} trials: bias", estimate("mean", 1), estimate("mean", 10)),
            ("Standard deviation", estimate("std", 1), estimate("std", 10)),
            ("95 % of errors", interval(1), interval(10)),
        ]
    print_table(("", "1 g", "10 g"), lines)
    print_line("")


def _show_variations(variations: dict[str, str]) -> None:
    from sartwin.twin.reports.budget_text import rows_by_variation

    for label, names in rows_by_variation(variations):
        print_line(f"{label}: {names}.")
    print_line("")


def _show_sobol(groups: list[dict[str, Any]]) -> None:
    lines = [
        (
            group["name"].replace("_", " "),
            f"{group['first_order']:z.2f} ± {group['first_order_error']:.2f}",
            f"{group['total']:z.2f} ± {group['total_error']:.2f}",
        )
        for group in sorted(groups, key=lambda group: -group["total"])
    ]
    print_table(("Share of the 1 g variance", "Alone", "With interactions"), lines)
    print_line("")


def _show_sweep(report: dict[str, Any]) -> None:
    print_title(report)
    points = report["points"]
    quickest = report["quickest"]
    keys = [key.rpartition(".")[2] for key in points[0]["settings"]]
    headings = (*keys, "Minutes", "Bias, %", "Spread, %", "Bound, %", "Grids conform", "Failed checks", "")
    print_table(headings, [_sweep_line(point, point == quickest) for point in points])
    print_line("")
    causes = dict.fromkeys(point["failures"][0]["message"] for point in points if point["failures"])
    warn(f"trials failed: {cause}" for cause in causes)
    warn(report["warnings"])
    if quickest:
        settings = " ".join(f"--set {key}={value}" for key, value in quickest["settings"].items())
        print_line(f"The quickest within {report['within_percent']:g} %: {settings}")
    elif departures := [departure for point in points if point["within"] for departure in point["departures"]]:
        print_line(f"Only grids that the rules do not allow stay within {report['within_percent']:g} %.")
        warn(dict.fromkeys(departures))
    else:
        print_line(f"No combination stays within {report['within_percent']:g} %.")
    if report["resumed_trials"]:
        print_line(f"The sweep was resumed: {report['resumed_trials']} trials were already done")
    print_line(f"The plot is {report['plot']}")


def _sweep_line(point: dict[str, Any], is_quickest: bool) -> tuple[str, ...]:
    remark = "quickest" if is_quickest else ""
    if point["failed"]:
        remark = f"{point['failed']} failed"
    minutes = point["bench_time_s"] / 60 if "bench_time_s" in point else None
    return (
        *map(str, point["settings"].values()),
        _number(minutes, ".1f"),
        _number(point.get("bias_1g_percent"), "+.2f"),
        _number(point.get("spread_1g_percent")),
        _number(point.get("bound_percent"), ".1f"),
        "no" if point["departures"] else "yes",
        str(point["failed_checks"]),
        remark,
    )
