"""`serve` and `replay`."""

import json
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from sartwin.twin.cli.console import print_line, print_table, progress_bars
from sartwin.twin.cli.options import AsJson, Engine, Name, NoCache, Overrides, Overwrite, Seed, finish, folder_for, load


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
    seed: Seed = None,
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
    from sartwin.fdtd.base.spec import InputError
    from sartwin.twin.remote.serving import listening, parse_speed
    from sartwin.twin.storage import run_folder

    scenario, speed = load(name, overrides, seed, engine=engine), parse_speed(time)
    with folder_for(name, out, "-served") as folder, ExitStack() as stack:
        certificate, transcript = folder / "certificate.json", folder / "transcript.jsonl" if record else None
        run_folder.check_writable(folder)
        for path in (certificate, transcript):
            if path and path.exists() and not overwrite:
                raise InputError(f"--out {folder}: it holds an earlier {path.name}; choose another, or add --overwrite")
        with progress_bars() as progress:
            place = listening(
                scenario, host, port, speed, certificate, transcript, cache=not no_cache, progress=progress
            )
            server = stack.enter_context(place)
        files = {"certificate": str(certificate.resolve()), "transcript": transcript and str(transcript.resolve())}
        with suppress(KeyboardInterrupt):  # which is how a server is meant to end
            print(json.dumps(server.addresses | files), flush=True)
            server.serve()


def replay(
    transcript: Annotated[Path, typer.Argument(help="As `sartwin serve --record` wrote it.")],
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Give a transcript's commands to the twin again, and show the first reply that differs."""
    from sartwin.twin.config.loader import parse_override
    from sartwin.twin.remote import serving

    with progress_bars() as progress:
        report, _ = serving.replay(transcript, dict(map(parse_override, overrides or [])), progress)
    finish(report, as_json, _show_replay)


def _show_replay(report: dict[str, Any]) -> None:
    if (first := report["difference"]) is None:
        print_line(f"All {report['commands']} commands got the replies that were recorded.")
        return
    print_line("Command {number}, at {time_s:.3f} s to the {instrument}, differs: {command}".format(**first))
    print_table(None, ((name, first[name] or "(no reply)") for name in ("recorded", "replayed")))
