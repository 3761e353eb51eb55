"""The commands that get a user started, and keep the installation in order."""

import json
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from sartwin import scenarios
from sartwin.twin.cli.console import print_line, print_table
from sartwin.twin.cli.options import AsJson, emit, finish

cache = typer.Typer(help="List or prune the cache of solved fields.", no_args_is_help=True)


def list_scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this scenario's file, to copy and edit.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the built-in scenarios."""
    texts = scenarios.built_in()
    if name is None:
        descriptions = {name: tomllib.loads(text)["description"] for name, text in texts.items()}
        emit({"scenarios": descriptions}, as_json, _show_list)
    elif name in texts:
        emit({"name": name, "text": texts[name]}, as_json, lambda file: print(file["text"], end=""))
    else:
        from sartwin.fdtd.base.spec import InputError, suggestion

        raise InputError(f"{name}: not a built-in scenario{suggestion(name, texts)}")


def _show_list(report: dict[str, Any]) -> None:
    print_table(None, report["scenarios"].items())


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")] = Path()) -> None:
    """Write a commented scenario, a procedure and a test to start from."""
    from sartwin.twin.cli.templates import write_project

    for path in write_project(folder):
        print(f"Wrote {path}")
    print("There, try `sartwin run my-scan.toml --audit`, and `pytest` if it is installed.")


def schema() -> None:
    """Print the scenario format's JSON Schema, for editors."""
    from sartwin.twin.config.json_schema import scenario_schema

    print(json.dumps(scenario_schema(), indent=1))


def doctor(as_json: AsJson = False) -> None:
    """Say which engines, rendering and cache are there."""
    from sartwin.twin.cli.doctor import examine

    finish(examine(), as_json, _show_doctor)


@cache.command("list")
def list_cache(as_json: AsJson = False) -> None:
    """List the solved fields, the most lately used first."""
    from sartwin.fdtd.solver import cache as fields

    entries = [
        entry._asdict() | {"path": str(entry.path), "scene": fields.describe(entry)} for entry in fields.entries()
    ]
    emit({"folder": str(fields.directory()), "fields": entries}, as_json, _show_cache)


@cache.command()
def prune(
    unused_days: Annotated[
        float | None, typer.Option(min=0, metavar="N", help="Also those unused for so long.")
    ] = None,
    keep_mb: Annotated[
        float | None, typer.Option(min=0, metavar="N", help="Also the oldest, down to this size.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Remove the fields of earlier solver versions. Any field is solved again when it is needed."""
    from sartwin.fdtd.solver import cache as fields
    from sartwin.fdtd.solver.solve import SOLVER_VERSION

    removed = fields.prune(SOLVER_VERSION, unused_days, keep_mb)
    report = {"removed": len(removed), "freed_mb": sum(entry.size_mb for entry in removed)}
    emit(report, as_json, lambda done: print("Removed {removed} fields, and freed {freed_mb:.0f} MB.".format(**done)))


def _show_doctor(report: dict[str, Any]) -> None:
    print_line("sartwin {sartwin} on Python {python}, with {cores} cores\n".format(**report))
    print_table(
        None, ((part["name"], "yes" if part["available"] else "no", part["detail"]) for part in report["parts"])
    )


def _show_cache(report: dict[str, Any]) -> None:
    fields = report["fields"]
    if fields:
        print_table(
            ("Scene", "MB", "Days unused"),
            ((f["scene"], f"{f['size_mb']:.1f}", f"{f['unused_days']:.0f}") for f in fields),
        )
    print_line(f"{len(fields)} fields and {sum(field['size_mb'] for field in fields):.0f} MB in {report['folder']}")
