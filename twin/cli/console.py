"""Progress bars on standard error, and readable summaries on standard output."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

_LOG_WIDTH = 200  # in characters, for output that is not a terminal and so has no width of its own


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float, float | None], None]]:
    """Yield a progress callback that shows a bar, or outside a terminal prints each stage's name.

    Within the block, standard output is redirected to standard error, so that what a user's procedure prints cannot
    corrupt the output of `--json`.
    """
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[note]}"), TimeElapsedColumn())
    with (
        redirect_stdout(sys.stderr),
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bars,
    ):
        current_stage = ""
        task = None

        def report(stage: str, done: float, total: float | None) -> None:
            nonlocal current_stage, task
            if task is None or stage != current_stage:
                if task is not None:
                    bars.remove_task(task)
                current_stage = stage
                task = bars.add_task(stage, total=total, note="")
                if not console.is_terminal:
                    print(f"{stage}...", file=sys.stderr)
            bars.update(task, completed=done, note=_progress_note(done, total))

        yield report


def _progress_note(done: float, total: float | None) -> str:
    if total:
        return f"{done / total:.0%}"
    return f"{done:.0f}" if done else ""


def by_mass(figures: dict[str, Any], key: str, form: str = "#.4g") -> list[str]:
    """Format a report's 1 g and 10 g values of one figure. `key` has `{}` in place of the mass."""
    values = (figures[key.format(mass)] for mass in (1, 10))
    return ["-" if value is None else format(value, form) for value in values]


def verdict(passed: bool) -> Text:
    return Text("passed", "green") if passed else Text("FAILED", "bold red")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print_line(Text.assemble(("Warning: ", "yellow"), warning))


def print_table(headings: tuple[str, ...] | None, rows: Iterable[Iterable[str | Text]]) -> None:
    """Print a table without borders. Under headings, every column but the first is aligned to the right."""
    table = Table(box=None, show_header=bool(headings), pad_edge=False)
    for n, heading in enumerate(headings or ()):
        table.add_column(heading, justify="right" if n else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    print_line(table)


def print_line(item: Table | Text | str) -> None:
    """Print text or a table literally, without interpreting Rich markup in it."""
    width = None if sys.stdout.isatty() else _LOG_WIDTH
    Console(markup=False, highlight=False, emoji=False, width=width).print(item, soft_wrap=not isinstance(item, Table))


def print_title(report: dict[str, Any]) -> None:
    """Print a report's scenario, seed and verdict, with the rules that the verdict is by."""
    rules = f" under the rules {report['rules']}" if "rules" in report else ""
    print_line(
        Text.assemble(
            (report["scenario"], "bold"), f", seed {report['seed']}: ", verdict(report["passed"]), rules, "\n"
        )
    )


def print_checks(checks: list[dict[str, Any]]) -> None:
    """Print the verdict, name and detail of each check in a report."""
    if checks:
        print_table(None, ((verdict(check["passed"]), check["name"], check["detail"]) for check in checks))
        print_line("")


def print_findings(findings: list[dict[str, Any]]) -> None:
    """Print each audit finding in a report, or say that there are none."""
    from sartwin.twin.measurement.audit.findings import Finding

    for finding in findings:
        print_line(Text.assemble(("Finding: ", "bold red"), str(Finding(**finding))))
    if not findings:
        print_line("The auditor found nothing.")
