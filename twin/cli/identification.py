"""The command `sartwin identify`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sartwin.twin.cli.console import print_line, print_table, progress_bars, warn
from sartwin.twin.cli.options import (
    AsJson,
    Out,
    Overrides,
    Overwrite,
    Seed,
    emit,
    finish,
    folder_for,
    load,
    scenario_overrides,
)

if TYPE_CHECKING:
    from sartwin.twin.config.scenario import Scenario
    from sartwin.twin.workflows.identify import Identification


def identify(
    name: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="A scenario, whose [instruments] give the bench's addresses; or a run's folder; or a transcript.",
        ),
    ],
    only_plan: Annotated[
        bool, typer.Option("--plan", help="Print the plan and its duration, and stop. No instrument is opened.")
    ] = False,
    drift_s: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The length of the drift record. The default is 1800.")
    ] = None,
    overrides: Overrides = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Measure a bench's own parameters, and write them as a bench.toml that any scenario can take.

    The exit status is 1 if a model fits its measurement poorly, or nothing could be identified.
    """
    from sartwin import scenarios
    from sartwin.fdtd.base.spec import InputError
    from sartwin.twin.storage import bench_folder
    from sartwin.twin.workflows import identify

    if name not in scenarios.built_in() and identify.is_recording(Path(name)):
        if only_plan or drift_s is not None or seed is not None:
            raise InputError(f"{name}: --plan, --drift-s and --seed apply to a scenario, and not to a recording")
        with folder_for(name, out, "-bench") as folder:
            bench_folder.check_free(folder, overwrite)
            report = _save(identify.identify_recording(Path(name), scenario_overrides(overrides, None)), folder)
        finish({"scenario": name} | report, as_json, _show_result)

    scenario = load(name, overrides, seed)
    drift_s = identify.DRIFT_S if drift_s is None else drift_s
    if only_plan:
        emit({"scenario": name} | _plan(scenario, drift_s), as_json, _show_plan)
        return
    with folder_for(name, out, "-bench") as folder:
        bench_folder.check_free(folder, overwrite)
        planned = _plan(scenario, drift_s)
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            _show_plan(planned)
            sys.stdout.flush()

        def keep_finished_steps(partial: "Identification", error: BaseException) -> None:
            # An earlier, whole result is not replaced by a part of one.
            place = folder / "unfinished" if (folder / bench_folder.BENCH).exists() else folder
            _save(partial, place)
            error.add_note(f"What the finished steps show is in {place}")

        with progress_bars() as progress:
            result = identify.identify(scenario, drift_s=drift_s, progress=progress, on_early_end=keep_finished_steps)
            report = _save(result, folder)
    finish({"scenario": name, "seed": scenario.seed} | report | planned, as_json, _show_result)


def _plan(scenario: "Scenario", drift_s: float) -> dict[str, Any]:
    from sartwin.twin.workflows.identify import plan

    with progress_bars() as progress:
        steps = plan(scenario, drift_s, progress)
    return {"plan": [step._asdict() for step in steps], "duration_s": sum(step.duration_s for step in steps)}


def _save(result: "Identification", folder: Path) -> dict[str, Any]:
    """Write a result's files, and return its summary with their paths."""
    from sartwin.twin.reports.identification import plot_comparisons
    from sartwin.twin.storage import bench_folder

    summary = result.summary()
    bench_folder.save(folder, summary, lambda path: plot_comparisons(result.comparisons, path))
    return summary | {"bench": str(folder / bench_folder.BENCH), "plot": str(folder / bench_folder.PLOT)}


def _show_plan(report: dict[str, Any]) -> None:
    print_line(f"The plan takes about {report['duration_s'] / 60:.0f} min at the scenario's own speeds:")
    rows = [(step["name"], f"{step['duration_s'] / 60:4.1f} min", step["description"]) for step in report["plan"]]
    print_table(None, rows)
    print_line("The tip touches the shell only to detect it. The RF is left off, however the programme ends.\n")


def _show_result(report: dict[str, Any]) -> None:
    print_line(f"{report['description']}\n")
    if parameters := report["parameters"]:
        rows = [(key, _format(item["value"], ".4g"), _format(item["u"], ".2g")) for key, item in parameters.items()]
        print_table(("Key", "Value", "u"), rows)
        for key, item in parameters.items():
            if "note" in item:
                print_line(f"{key} is {item['note']}.")
    else:
        print_line("Nothing could be identified.")
    if report["figures"]:
        print_line("\nAlso measured:")
        print_table(None, ((name, f"{value:.4g}") for name, value in report["figures"].items()))
    print_line("\nNot identified, and so left out of bench.toml:")
    keys_by_cause: dict[str, list[str]] = {}
    for key, cause in report["not_identified"].items():
        keys_by_cause.setdefault(cause, []).append(key)
    for cause, keys in keys_by_cause.items():
        print_line(f"  {', '.join(keys)}: {cause}")
    print_line("")
    warn(report["warnings"])
    print_line(f"Model against measurement: {report['plot']}")
    print_line(f"To use this bench: sartwin run SCENARIO --set bench={report['bench']}")


def _format(value: float | list[float], form: str) -> str:
    return "  ".join(format(number, form) for number in (value if isinstance(value, list) else [value]))
