"""Progress bars on standard error, and readable summaries on standard output."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text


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


def by_mass(figures: dict[str, Any], key: str, form: str = "#.4g") -> list[str]:
    values = (figures[key.format(mass)] for mass in (1, 10))
    return ["-" if value is None else format(value, form) for value in values]


def verdict(passed: bool) -> Text:
    return Text("passed", "green") if passed else Text("FAILED", "bold red")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print_line(Text.assemble(("Warning: ", "yellow"), warning))


def print_table(headings: tuple[str, ...] | None, rows: Iterable[Iterable[str | Text]]) -> None:
    table = Table(box=None, show_header=bool(headings), pad_edge=False)
    for n, heading in enumerate(headings or ()):
        table.add_column(heading, justify="right" if n else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    print_line(table)


def print_line(item: Table | Text | str) -> None:
    width = None if sys.stdout.isatty() else 200  # a log has no edge to fold at
    Console(markup=False, highlight=False, emoji=False, width=width).print(item, soft_wrap=not isinstance(item, Table))


def print_title(report: dict[str, Any]) -> None:
    print_line(
        Text.assemble((report["scenario"], "bold"), f", seed {report['seed']}: ", verdict(report["passed"]), "\n")
    )


def print_checks(checks: list[dict[str, Any]]) -> None:
    if checks:
        print_table(None, ((verdict(check["passed"]), check["name"], check["detail"]) for check in checks))
        print_line("")


def print_findings(findings: list[dict[str, Any]]) -> None:
    from sartwin.twin.measurement.audit.findings import Finding

    for finding in findings:
        print_line(Text.assemble(("Finding: ", "bold red"), str(Finding(**finding))))
    if not findings:
        print_line("The auditor found nothing.")
