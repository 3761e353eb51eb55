"""The arguments that commands share, and what is done with them."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from sartwin.twin.config.scenario import Scenario

Name = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `sartwin list`.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a key; may be repeated.")
]
Engine = Annotated[str | None, typer.Option(metavar="NAME", help="yee (the default), meep or closed-form.")]
Quality = Annotated[str | None, typer.Option(metavar="LEVEL", help="The mesh: draft, standard or fine.")]
Ranks = Annotated[int | None, typer.Option(metavar="N", help="Run Meep under mpirun on N ranks.")]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Solve the field afresh, and do not store it.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in --out.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int | None, typer.Option(help="Another seed is another lab.")]
Part = Annotated[
    int | None, typer.Option(min=1, max=2, metavar="N", help="Of IEC 62209. Default: 1 at a head, else 2.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to save. Default: a new folder in runs/.")]


def load(name: str, overrides: list[str] | None, seed: int | None, **solver: object) -> "Scenario":
    from sartwin.twin.config.loader import load_scenario

    return load_scenario(name, changes(overrides, seed, **solver))


def changes(overrides: list[str] | None, seed: int | None, **solver: object) -> dict[str, Any]:
    """Return the scenario's keys that `--set` and the other options change."""
    from sartwin.twin.config.loader import parse_override

    options = {"seed": seed} | {f"solver.{key}": value for key, value in solver.items()}
    return dict(map(parse_override, overrides or [])) | {k: v for k, v in options.items() if v is not None}


def emit(report: dict[str, Any], as_json: bool, show: Callable[[dict[str, Any]], None]) -> None:
    if as_json:
        print(json.dumps(report, indent=2, allow_nan=False))
    else:
        show(report)


@contextmanager
def folder_for(name: str, out: Path | None, suffix: str = "") -> Iterator[Path]:
    """Yield the folder in which a command saves its work on a scenario."""
    from sartwin.twin.storage.run_folder import reserve_folder

    with reserve_folder(out, Path("runs"), Path(name).name.removesuffix(".toml") + suffix) as folder:
        try:
            yield folder
        except KeyboardInterrupt as stop:  # which Typer would end in silence
            print(". ".join(["sartwin: interrupted", *getattr(stop, "__notes__", [])]), file=sys.stderr)
            raise


def finish(report: dict[str, Any], as_json: bool, show: Callable[[dict[str, Any]], None]) -> None:
    """Print a report, and leave with its verdict."""
    emit(report, as_json, show)
    raise typer.Exit(0 if report["passed"] else 1)
