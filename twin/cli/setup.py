"""The commands for getting started and for maintenance: `list`, `init`, `schema`, `doctor` and `cache`."""

import json
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sartwin import scenarios
from sartwin.twin.cli.console import print_line, print_table
from sartwin.twin.cli.options import AsJson, emit, finish

if TYPE_CHECKING:
    from sartwin.twin.cli.doctor import Installation

cache = typer.Typer(help="List or prune the cache of solved fields.", no_args_is_help=True)


def list_scenarios(
    name: Annotated[
        str | None, typer.Argument(help="A built-in scenario whose TOML file is printed, to copy and edit.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the built-in scenarios, or print one of them."""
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


def list_rules(
    name: Annotated[
        str | None, typer.Argument(help="A built-in rule set whose TOML file is printed, to copy and edit.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the built-in rule sets, or print one of them."""
    from sartwin.fdtd.base.spec import InputError, suggestion
    from sartwin.twin.measurement.rules.rule_sets import built_in_rule_files

    texts = built_in_rule_files()
    if name is None:
        titles = {name: tomllib.loads(text)["title"] for name, text in texts.items()}
        emit({"rules": titles}, as_json, lambda report: print_table(None, report["rules"].items()))
    elif name in texts:
        emit({"name": name, "text": texts[name]}, as_json, lambda file: print(file["text"], end=""))
    else:
        raise InputError(f"{name}: not a built-in rule set{suggestion(name, texts)}")


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder to write the files in. The default is the current folder.")
    ] = Path(),
) -> None:
    """Start a project with an example scenario, scan procedure and test.

    The files are my-scan.toml, my_procedure.py, test_my_procedure.py and scenario.schema.json. If any of them exists,
    nothing is written.
    """
    from sartwin.twin.cli.templates import write_project

    for path in write_project(folder):
        print(f"Wrote {path}")
    print("In that folder, try `sartwin run my-scan.toml --audit`, and `pytest` if it is installed.")


def schema() -> None:
    """Print the JSON Schema of scenario files, for an editor's completion and checks."""
    from sartwin.twin.config.json_schema import scenario_schema

    print(json.dumps(scenario_schema(), indent=1))


def doctor(as_json: AsJson = False) -> None:
    """Check which solvers and optional components are installed.

    It tries the yee and meep engines, the cache of fields, MPI, 3-D rendering and Dask. Only the yee engine and the
    cache are required, and the exit status is 1 if either of those fails.
    """
    from sartwin.twin.cli.doctor import check_installation

    installation = check_installation()
    finish(installation.as_dict(), as_json, lambda _: _show_installation(installation))


@cache.command("list")
def list_cache(as_json: AsJson = False) -> None:
    """List the cached fields, starting with the most recently used."""
    from sartwin.fdtd.solver import cache as fields

    entries = [
        entry._asdict() | {"path": str(entry.path), "scene": fields.describe(entry)} for entry in fields.entries()
    ]
    emit({"folder": str(fields.directory()), "fields": entries}, as_json, _show_cache)


@cache.command()
def prune(
    unused_days: Annotated[
        float | None,
        typer.Option(min=0, metavar="N", help="Also remove the fields that have not been used for N days or more."),
    ] = None,
    keep_mb: Annotated[
        float | None,
        typer.Option(min=0, metavar="N", help="Also remove the least recently used fields, until at most N MB remain."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Remove the cached fields of earlier solver versions.

    The options remove current fields too. A removed field is solved again when it is next needed.
    """
    from sartwin.fdtd.solver import cache as fields
    from sartwin.fdtd.solver.solve import SOLVER_VERSION

    removed = fields.prune(SOLVER_VERSION, unused_days, keep_mb)
    freed_mb = sum(entry.size_mb for entry in removed)
    message = f"Removed {len(removed)} fields, and freed {freed_mb:.0f} MB."
    emit({"removed": len(removed), "freed_mb": freed_mb}, as_json, lambda _: print(message))


def _show_installation(installation: "Installation") -> None:
    print_line(
        f"sartwin {installation.sartwin_version} on Python {installation.python_version}, "
        f"with {installation.cores} cores\n"
    )
    rows = (
        (component.name, "yes" if component.available else "no", component.detail)
        for component in installation.components
    )
    print_table(None, rows)


def _show_cache(report: dict[str, Any]) -> None:
    fields = report["fields"]
    if fields:
        rows = ((field["scene"], f"{field['size_mb']:.1f}", f"{field['unused_days']:.0f}") for field in fields)
        print_table(("Scene", "MB", "Days unused"), rows)
    print_line(f"{len(fields)} fields and {sum(field['size_mb'] for field in fields):.0f} MB in {report['folder']}")
