"""Progress bars on standard error, and readable summaries on standard output."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

Show = Callable[[dict[str, Any]], None]


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float, float | None], None]]:
    """Yield a progress callback. Meanwhile, whatever a user's procedure prints goes to standard error."""
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[note]}"), TimeElapsedColumn())
    with (
        redirect_stdout(sys.stderr),
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bars,
    ):
        current, task = "", None

        def report(stage: str, done: float, total: float | None) -> None:
            nonlocal current, task
            if task is None or stage != current:
                if task is not None:
                    bars.remove_task(task)
                current, task = stage, bars.add_task(stage, total=total, note="")
                if not console.is_terminal:
                    print(f"{stage}...", file=sys.stderr)
            bars.update(task, completed=done, note=f"{done / total:.0%}" if total else f"{done:.0f}" if done else "")

        yield report


def show_list(report: dict[str, Any]) -> None:
    _table(None, report["scenarios"].items())


def show_run(run: dict[str, Any]) -> None:
    _print(Text.assemble((run["scenario"], "bold"), f", seed {run['seed']}: ", _verdict(run["passed"]), "\n"))
    details = run["details"]
    rows = [
        ("Measured, W/kg", *_by_mass(run, "sar_{}g_w_per_kg")),
        ("True, W/kg", *_by_mass(run["truth"], "sar_{}g_w_per_kg")),
        ("Error, %", *_by_mass(run, "error_{}g_percent", "+.2f")),
    ]
    for label, key in (
        ("In the target liquid for 1 W, W/kg", "normalised_{}g_w_per_kg"),
        ("Target for 1 W, W/kg", "target_{}g_w_per_kg"),
    ):
        if key.format(1) in details:
            rows.append((label, *_by_mass(details, key)))
    _table(("", "1 g", "10 g"), rows)
    _print("")
    if run["checks"]:
        _table(None, ((_verdict(check["passed"]), check["name"], check["detail"]) for check in run["checks"]))
        _print("")
    if details.get("drift_factor", 1) != 1:
        _print(f"The measured values were raised by {100 * (details['drift_factor'] - 1):.1f} % for drift.")
    _warn(run["warnings"])
    minutes = run["bench_time_s"] / 60
    _print(f"{run['points']} points in {minutes:.1f} min of bench time, simulated in {run['wall_time_s']:.2f} s.")
    _print(f"Saved in {run['run_folder']}")


def show_field(field: dict[str, Any]) -> None:
    _print(Text.assemble((field["scenario"], "bold"), f", for 1 W {field['normalisation']}\n"))
    rows = [("Peak SAR, W/kg", *_by_mass(field, "sar_{}g_w_per_kg"))]
    if published := field.get("published"):
        rows.append((f"{published['table']}, W/kg", *_by_mass(published, "sar_{}g_w_per_kg")))
        rows.append(("Deviation, %", *_by_mass(published, "deviation_{}g_percent", "+.1f")))
    if "mesh_error_1g_percent" in field:
        rows.append(("Mesh error, estimated, %", *_by_mass(field, "mesh_error_{}g_percent", "+.1f")))
    _table(("", "1 g", "10 g"), rows)
    facts = [("Engine", field["engine"])]
    if field["cells"]:
        source = " (from the cache)" if field["cached"] else ""
        facts.append(
            ("Solve", f"{field['cells']:,} cells, {field['steps']:,} steps, {field['solve_time_s']:.2f} s{source}")
        )
    if impedance := field["feed_impedance_ohm"]:
        facts.append(("Feed impedance", "{:.1f} {:+.1f}j Ω".format(*impedance)))
    for label, key, form in (
        ("Return loss", "return_loss_db", "{:.1f} dB"),
        ("Power balance", "power_balance", "{:.4f}"),
        ("Mesh file", "mesh_file", "{}"),
        ("Saved in", "file", "{}"),
    ):
        if field.get(key) is not None:
            facts.append((label, form.format(field[key])))
    _print("")
    _table(None, facts)


def show_evaluation(report: dict[str, Any]) -> None:
    centres = ("({:z.1f}, {:z.1f})".format(*report[f"cube_{mass}g_mm"]) for mass in (1, 10))
    _table(
        ("", "1 g", "10 g"), [("Peak SAR, W/kg", *_by_mass(report, "sar_{}g_w_per_kg")), ("At (x, y), mm", *centres)]
    )
    _warn(report["warnings"])


def show_replay(report: dict[str, Any]) -> None:
    if (first := report["difference"]) is None:
        _print(f"All {report['commands']} commands got the replies that were recorded.")
        return
    _print("Command {number}, at {time_s:.3f} s to the {instrument}, differs: {command}".format(**first))
    _table(None, ((name, first[name] or "(no reply)") for name in ("recorded", "replayed")))


def _by_mass(figures: dict[str, Any], key: str, form: str = "#.4g") -> list[str]:
    values = (figures[key.format(mass)] for mass in (1, 10))
    return ["-" if value is None else format(value, form) for value in values]


def _verdict(passed: bool) -> Text:
    return Text("passed", "green") if passed else Text("FAILED", "bold red")


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        _print(Text.assemble(("Warning: ", "yellow"), warning))


def _table(headings: tuple[str, ...] | None, rows: Iterable[Iterable[str | Text]]) -> None:
    table = Table(box=None, show_header=bool(headings), pad_edge=False)
    for n, heading in enumerate(headings or ()):
        table.add_column(heading, justify="right" if n else "left")
    for row in rows:
        table.add_row(*row)
    _print(table)


def _print(item: Table | Text | str) -> None:
    Console(markup=False, highlight=False, emoji=False).print(item, soft_wrap=not isinstance(item, Table))
