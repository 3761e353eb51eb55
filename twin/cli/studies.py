"""`uncertainty` and `sweep`."""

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

Processes = Annotated[int | None, typer.Option(min=1, max=512, metavar="N", help="Default: one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]


def uncertainty(
    name: Name,
    trials: Annotated[int, typer.Option(metavar="N", help="Of the Monte Carlo study.")] = 1000,
    sobol: Annotated[int, typer.Option(metavar="N", help="Find Sobol indices too, from N trials for each row.")] = 0,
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
    """Measure each row of the standard's uncertainty budget, and all together. The same --out resumes a study."""
    from sartwin.twin.studies.uncertainty import uncertainty as study

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    where: dict[str, Any] = {"processes": processes, "scheduler": scheduler, "overwrite": overwrite}
    with folder_for(name, out, "-budget") as folder, progress_bars() as progress:
        report = study(scenario, trials=trials, sobol=sobol, cache=not no_cache, out=folder, progress=progress, **where)
    finish({"scenario": name} | report | {"folder": str(folder)}, as_json, _show_budget)


def sweep(
    name: Name,
    vary: Annotated[list[str], typer.Option(metavar="KEY.PATH=A,B,C", help="A key and its values; may be repeated.")],
    within: Annotated[float, typer.Option(metavar="PERCENT", help="The most that |bias| + 2 × spread may be.")] = 10.0,
    trials: Annotated[int, typer.Option(metavar="N", help="For each combination.")] = 60,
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
    """Try every combination of some settings, and find the quickest that stays within an error."""
    from sartwin.twin.config.loader import parse_values
    from sartwin.twin.studies.sweep import sweep as study

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    how: dict[str, Any] = {"processes": processes, "scheduler": scheduler, "overwrite": overwrite, "trials": trials}
    with folder_for(name, out, "-sweep") as folder, progress_bars() as progress:
        how |= {"cache": not no_cache, "out": folder, "progress": progress}
        report = study(scenario, parse_values(vary), within_percent=within, **how)
    finish({"scenario": name} | report | {"plot": str(folder / "sweep.png")}, as_json, _show_sweep)


def _number(value: float | None, form: str = ".2f") -> str:
    return "-" if value is None else format(value, form)


def _show_budget(report: dict[str, Any]) -> None:
    print_title(report)
    print_line(f"{report['table']}, in per cent. Bias, spread and the formula's u are for 1 g.")
    rows = [
        (
            row["name"].replace("_", " "),
            row["basis"],
            f"{row['value_1g_percent']:.2f} {row['distribution'][0].upper()}",
            f"{row['sensitivity_1g']:g}",
            _number(row["dof"], ".0f") if row["dof"] else "∞",
            *by_mass(row, "u_{}g_percent", ".2f"),
            _number(row["bias_1g_percent"], "+z.2f"),
            _number(row["spread_1g_percent"]),
            _number(row["formula_u_1g_percent"]),
        )
        for row in report["rows"]
    ]
    print_table(("", "Basis", "Value", "c", "ν", "u 1 g", "u 10 g", "Bias", "Spread", "Formula"), rows)
    print_line("")
    carlo = report["monte_carlo"]
    totals = [
        ("Combined", *by_mass(report, "combined_{}g_percent", ".2f")),
        ("Effective ν", *(_number(report[f"dof_{m}g"], ".0f").replace("-", "∞") for m in (1, 10))),
        (f"Expanded, k = {report['k_1g']:.3g}", *by_mass(report, "expanded_{}g_percent", ".1f")),
        ("The same by the formulas alone", *by_mass(report, "formula_expanded_{}g_percent", ".1f")),
    ]
    if carlo["std_1g_percent"] is not None:
        for label, key in ((f"Monte Carlo, {carlo['trials']} trials: bias", "mean"), ("Its spread", "std")):
            pairs = ((carlo[f"{key}_{m}g_percent"], carlo[f"{key}_error_{m}g_percent"]) for m in (1, 10))
            totals.append((label, *(f"{value:.2f} ± {error:.2f}" for value, error in pairs)))
        ends = ((*carlo[f"interval_{m}g_percent"], max(carlo[f"interval_error_{m}g_percent"])) for m in (1, 10))
        totals.append(("95 % of errors", *("{:+.1f} to {:+.1f}, ± {:.1f}".format(*each) for each in ends)))
    print_table(("", "1 g", "10 g"), totals)
    print_line("")
    if report.get("sobol"):
        indices = (
            (
                row["name"].replace("_", " "),
                *(f"{row[k]:z.2f} ± {row[k + '_error']:.2f}" for k in ("first_order", "total")),
            )
            for row in sorted(report["sobol"], key=lambda row: -row["total"])
        )
        print_table(("Share of the 1 g variance", "Alone", "With interactions"), indices)
        print_line("")
    print_checks(report["checks"])
    warn(
        f"{f['count']} trials of {f['series']} failed, as seed {f['seeds'][0]} did: {f['message']}"
        for f in report["failures"]
    )
    warn(report["warnings"])
    if checks := report["surface"]["check_errors_percent"]:
        worst = max(abs(error) for pair in checks for error in pair)
        print_line(
            f"{report['surface']['solves']} fields were solved; their surface is within {worst:.2f} % of its checks."
        )
    resumed = f", where {report['resumed_trials']} trials were already done" * bool(report["resumed_trials"])
    print_line(f"Saved in {report['folder']}{resumed}")


def _show_sweep(report: dict[str, Any]) -> None:
    print_title(report)
    rows = (
        (
            *map(str, point["settings"].values()),
            _number(point.get("bench_time_s") and point["bench_time_s"] / 60, ".1f"),
            _number(point.get("bias_1g_percent"), "+.2f"),
            _number(point.get("spread_1g_percent")),
            _number(point.get("bound_percent"), ".1f"),
            "no" if point["departures"] else "yes",
            str(point["failed_checks"]),
            f"{point['failed']} failed" if point["failed"] else "quickest" * (point == report["quickest"]),
        )
        for point in report["points"]
    )
    keys = (key.rpartition(".")[2] for key in report["points"][0]["settings"])
    print_table((*keys, "Minutes", "Bias, %", "Spread, %", "Bound, %", "Grids conform", "Failed checks", ""), rows)
    print_line("")
    warn({f"trials failed: {f['message']}": None for point in report["points"] for f in point["failures"][:1]})
    warn(report["warnings"])
    if quickest := report["quickest"]:
        settings = " ".join(f"--set {key}={value}" for key, value in quickest["settings"].items())
        print_line(f"The quickest within {report['within_percent']:g} %: {settings}")
        warn(quickest["departures"])
    else:
        print_line(f"No combination stays within {report['within_percent']:g} %.")
    print_line(f"The plot is {report['plot']}")
