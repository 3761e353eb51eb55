"""The commands, their options, and their exit status: 0 done, 1 a check or the work failed, 2 bad input."""

import gc
import json
import logging
import signal
import sys
import tomllib
import traceback
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sartwin import scenarios
from sartwin.twin.cli import display

if TYPE_CHECKING:
    from sartwin.twin.scenario import Scenario

app = typer.Typer(
    help="A digital twin of a SAR measurement lab (IEC 62209). Try: sartwin run system-check-2450",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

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


@app.command("list")
def list_scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this scenario's file, to copy and edit.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the built-in scenarios."""
    texts = scenarios.built_in()
    if name is None:
        descriptions = {name: tomllib.loads(text)["description"] for name, text in texts.items()}
        _emit({"scenarios": descriptions}, as_json, display.show_list)
    elif name in texts:
        _emit({"name": name, "text": texts[name]}, as_json, lambda file: print(file["text"], end=""))
    else:
        from sartwin.fdtd.spec import InputError, suggestion

        raise InputError(f"{name}: not a built-in scenario{suggestion(name, texts)}")


@app.command()
def run(
    name: Name,
    overrides: Overrides = None,
    seed: Annotated[int | None, typer.Option(help="Another seed is another lab.")] = None,
    engine: Engine = None,
    quality: Quality = None,
    ranks: Ranks = None,
    no_cache: NoCache = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: a new one in runs/.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Measure a scenario on the simulated bench, and compare the result with the truth."""
    from sartwin.twin import run_folder, running

    scenario = _load(name, overrides, seed, engine=engine, quality=quality, ranks=ranks)
    stem = Path(name).name.removesuffix(".toml")
    with run_folder.reserved(out, Path("runs"), stem) as folder, display.progress_bars() as progress:
        done = running.run(scenario, cache=not no_cache, out=folder, overwrite=overwrite, progress=progress)
    _emit({"scenario": name} | done.summary() | {"run_folder": str(folder)}, as_json, display.show_run)
    raise typer.Exit(0 if done.result.passed else 1)


@app.command()
def field(
    name: Name,
    overrides: Overrides = None,
    engine: Engine = None,
    quality: Quality = None,
    ranks: Ranks = None,
    mesh_error: Annotated[bool, typer.Option("--mesh-error", help="Estimate it, by solving a finer mesh too.")] = False,
    no_cache: NoCache = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save field.h5 in this folder.")] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,  # a field has no randomness
) -> None:
    """Solve a scenario's field, and report its true SAR for one watt."""
    from sartwin.twin.field_report import report_field

    scene = _load(name, overrides, seed, engine=engine, quality=quality, ranks=ranks).scene
    with display.progress_bars() as progress:
        report = report_field(
            scene, cache=not no_cache, mesh_error=mesh_error, out=out, overwrite=overwrite, progress=progress
        )
    _emit({"scenario": name} | report, as_json, display.show_field)


@app.command()
def serve(
    name: Name,
    port: Annotated[
        int, typer.Option(min=0, max=65528, help="The first of eight in a row; 0 takes any that are free.")
    ] = 5025,
    host: Annotated[
        str, typer.Option(help="Where to listen. Anyone who can reach it can drive the bench.")
    ] = "127.0.0.1",
    time: Annotated[str, typer.Option(metavar="MODE", help="real, virtual, or N for N times real time.")] = "real",
    overrides: Overrides = None,
    seed: Annotated[int | None, typer.Option(help="Another seed is another lab.")] = None,
    engine: Engine = None,
    no_cache: NoCache = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For certificate.json. Default: a new one in runs/.")
    ] = None,
    record: Annotated[bool, typer.Option("--record", help="Keep a transcript.jsonl there too.")] = False,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Put a scenario's instruments on TCP sockets, print their VISA addresses as one line of JSON, and serve."""
    from sartwin.fdtd.spec import InputError
    from sartwin.twin import run_folder
    from sartwin.twin.remote.serving import listening, parse_speed

    scenario, speed = _load(name, overrides, seed, engine=engine), parse_speed(time)
    stem = Path(name).name.removesuffix(".toml")
    with run_folder.reserved(out, Path("runs"), f"{stem}-served") as folder, ExitStack() as stack:
        certificate, transcript = folder / "certificate.json", folder / "transcript.jsonl" if record else None
        run_folder.check_writable(folder)
        for path in (certificate, transcript):
            if path and path.exists() and not overwrite:
                raise InputError(f"--out {folder}: it holds an earlier {path.name}; choose another, or add --overwrite")
        with display.progress_bars() as progress:
            place = listening(
                scenario, host, port, speed, certificate, transcript, cache=not no_cache, progress=progress
            )
            server = stack.enter_context(place)
        files = {"certificate": str(certificate.resolve()), "transcript": transcript and str(transcript.resolve())}
        with suppress(KeyboardInterrupt):  # which is how a server is meant to end
            print(json.dumps(server.addresses | files), flush=True)
            server.serve()


@app.command()
def replay(
    transcript: Annotated[Path, typer.Argument(help="As `sartwin serve --record` wrote it.")],
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Give a transcript's commands to the twin again, and show the first reply that differs."""
    from sartwin.twin.loading import parse_override
    from sartwin.twin.remote import serving

    with display.progress_bars() as progress:
        report = serving.replay(transcript, dict(map(parse_override, overrides or [])), progress)
    _emit(report, as_json, display.show_replay)
    raise typer.Exit(0 if report["passed"] else 1)


@app.command()
def view(
    what: Annotated[str, typer.Argument(metavar="RUN_OR_FIELD", help="A run's folder, a field.h5, or a scenario.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Save a picture, and open no window.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE.vtm", help="Save the parts for ParaView.")] = None,
    arm: Annotated[bool, typer.Option("--arm", help="Stand back, to show the whole arm.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Show the phantom, the source, SAR, the peak cube and a run's scan, in a window or else as a picture."""
    from sartwin.twin.view.show import show

    with display.progress_bars() as progress:
        saved = show(what, picture=out, export=export, whole_arm=arm, overwrite=overwrite, progress=progress)
    for path in saved:
        print(f"Saved {path}")


@app.command()
def evaluate(
    file: Annotated[Path, typer.Argument(metavar="FILE.csv", help="Columns x_mm, y_mm, z_mm and sar_w_per_kg.")],
    as_json: AsJson = False,
) -> None:
    """Find the peak 1 g and 10 g SAR of a zoom scan, with z counted from the inner surface."""
    from sartwin.fdtd.spec import InputError
    from sartwin.twin.evaluation import cube
    from sartwin.twin.scan_table import read_scan

    volume = read_scan(file)
    try:
        if cube.rises_with_depth(volume):
            raise InputError("z_mm: SAR rises with z, which must count from the inner surface into the liquid")
        cubes = dict(zip((1, 10), cube.evaluate(volume), strict=True))
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    report: dict[str, Any] = {f"sar_{mass}g_w_per_kg": found.sar_w_per_kg for mass, found in cubes.items()}
    report |= {f"cube_{mass}g_mm": [found.x_mm, found.y_mm] for mass, found in cubes.items()}
    report["points"] = volume.sar_w_per_kg.size
    report["warnings"] = [
        f"the highest {mass} g cube touches the scan's edge, so a higher one may lie outside (IEC 62209-2, 6.4.4)"
        for mass, found in cubes.items()
        if found.touches_edge
    ]
    _emit(report, as_json, display.show_evaluation)


def _load(name: str, overrides: list[str] | None, seed: int | None, **solver: object) -> "Scenario":
    from sartwin.twin.loading import load_scenario, parse_override

    options = {"seed": seed} | {f"solver.{key}": value for key, value in solver.items()}
    changes = dict(map(parse_override, overrides or []))
    return load_scenario(name, changes | {key: value for key, value in options.items() if value is not None})


def _emit(report: dict[str, Any], as_json: bool, show: display.Show) -> None:
    if as_json:
        print(json.dumps(report, indent=2, allow_nan=False))
    else:
        show(report)


def main() -> None:
    gc.set_threshold(100_000)  # collecting while the libraries load would add a tenth to a short run
    logging.basicConfig(format="sartwin: %(message)s")
    for request in (
        signal.SIGINT,
        signal.SIGTERM,
    ):  # either cleans up, also where a script started us in the background
        signal.signal(request, signal.default_int_handler)
    try:
        app()
    except Exception as error:
        from sartwin.fdtd.solution import SolverError
        from sartwin.fdtd.spec import InputError
        from sartwin.instruments.interfaces import InstrumentError

        if isinstance(error, InputError | SolverError | InstrumentError | OSError | MemoryError):
            print(". ".join([f"sartwin: {error}", *getattr(error, "__notes__", [])]), file=sys.stderr)
        else:  # a fault in the user's procedure, or in sartwin: the traceback is what helps
            frames = error.__traceback__
            while frames and frames.tb_next and frames.tb_frame.f_globals["__name__"] != "sartwin.twin.running":
                frames = frames.tb_next
            traceback.print_exception(type(error), error, frames if frames and frames.tb_next else error.__traceback__)
        if isinstance(error, InputError):
            sys.exit(2)
        if "--json" in sys.argv:
            print(json.dumps({"passed": False, "failure": str(error)}))
        sys.exit(1)
