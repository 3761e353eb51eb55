"""The commands that get a user started, and keep the installation in order."""

import tomllib
from typing import Annotated, Any

import typer

from sartwin import scenarios
from sartwin.twin.cli.console import (
    print_table,
)
from sartwin.twin.cli.options import (
    AsJson,
    emit,
)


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
        from sartwin.fdtd.spec import InputError, suggestion

        raise InputError(f"{name}: not a built-in scenario{suggestion(name, texts)}")


def _show_list(report: dict[str, Any]) -> None:
    print_table(None, report["scenarios"].items())
