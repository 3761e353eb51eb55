"""The arguments and options that commands share, and the helpers that act on them."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from sartwin.twin.config.scenario import Scenario

Name = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A scenario's TOML file, or the name of a built-in scenario from `sartwin list`."
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY.PATH=VALUE",
        help="Override a scenario key, as in --set source.power_w=0.1. Repeat the option for more keys.",
    ),
]
Engine = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The field solver: yee, meep or closed-form. It overrides solver.engine, whose default is yee.",
    ),
]
Quality = Annotated[
    str | None,
    typer.Option(
        metavar="LEVEL",
        help="The solver's mesh density: draft, standard or fine. It overrides solver.quality, whose default is "
        "standard.",
    ),
]
Ranks = Annotated[int | None, typer.Option(metavar="N", help="Run the meep engine under mpirun, on N MPI ranks.")]
NoCache = Annotated[
    bool, typer.Option("--no-cache", help="Solve each field again, without reading or writing the cache of fields.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result at the path of --out.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object, instead of as text.")]
Seed = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Override the scenario's random seed. Each seed is one simulated lab, with its own instrument errors.",
    ),
]
Part = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=2,
        metavar="N",
        help="The part of IEC 62209 to audit against. The default is the scenario's rule set.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder to save the results in. The default is a new folder in runs/."),
]


def load(name: str, overrides: list[str] | None, seed: int | None, **solver: object) -> "Scenario":
    """Load a scenario with the command line's overrides. The keyword arguments are keys of `[solver]`."""
    from sartwin.twin.config.loader import load_scenario

    return load_scenario(name, scenario_overrides(overrides, seed, **solver))


def scenario_overrides(overrides: list[str] | None, seed: int | None, **solver: object) -> dict[str, Any]:
    """Return the scenario keys that `--set`, `--seed` and the solver's options change, with their new values."""
    from sartwin.twin.config.loader import parse_override

    from_set = dict(map(parse_override, overrides or []))
    from_options = {"seed": seed} | {f"solver.{key}": value for key, value in solver.items()}
    return from_set | {key: value for key, value in from_options.items() if value is not None}


@contextmanager
def folder_for(name: str, out: Path | None, suffix: str = "") -> Iterator[Path]:
    """Yield the folder for a command's results: `out`, or a new folder in `runs/` named after the scenario."""
    from sartwin.twin.storage.run_folder import reserve_folder

    with reserve_folder(out, Path("runs"), Path(name).name.removesuffix(".toml") + suffix) as folder:
        try:
            yield folder
        except KeyboardInterrupt as interrupt:  # Typer would exit without printing the notes on what was saved
            print(". ".join(["sartwin: interrupted", *getattr(interrupt, "__notes__", [])]), file=sys.stderr)
            raise


def emit(report: dict[str, Any], as_json: bool, show: Callable[[dict[str, Any]], None]) -> None:
    """Print a report as JSON, or pass it to `show` to be printed as text."""
    if as_json:
        print(json.dumps(report, indent=2, allow_nan=False))
    else:
        show(report)


def finish(report: dict[str, Any], as_json: bool, show: Callable[[dict[str, Any]], None]) -> NoReturn:
    """Print a report, and exit with status 0 if it passed or 1 if it failed."""
    emit(report, as_json, show)
    raise typer.Exit(0 if report["passed"] else 1)
