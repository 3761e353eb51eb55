"""The commands `serve` and `replay`."""

import json
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sartwin.twin.cli.console import print_line, print_table, progress_bars, warn
from sartwin.twin.cli.options import AsJson, Engine, Name, NoCache, Overrides, Overwrite, Seed, finish, folder_for, load
from sartwin.twin.cli.recording import compare_recording

if TYPE_CHECKING:
    from sartwin.twin.remote.serving import Replay


def serve(
    name: Name,
    port: Annotated[
        int, typer.Option(min=0, help="The first port. Each instrument takes the next one; 0 takes any free ports.")
    ] = 5025,
    host: Annotated[
        str,
        typer.Option(
            help="The address to listen on. There is no authentication: anyone who reaches it can drive the bench."
        ),
    ] = "127.0.0.1",
    time: Annotated[
        str, typer.Option(metavar="MODE", help="The pace of the clock: real, virtual, or N for N times real time.")
    ] = "real",
    overrides: Overrides = None,
    seed: Seed = None,
    engine: Engine = None,
    no_cache: NoCache = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for certificate.json. Default: a new folder in runs/."),
    ] = None,
    record: Annotated[
        bool, typer.Option("--record", help="Record every command and reply in transcript.jsonl, in that folder.")
    ] = False,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Put a scenario's instruments on TCP sockets, print their VISA addresses as one line of JSON, and serve."""
    from sartwin.fdtd.base.spec import InputError
    from sartwin.instruments.wire.transcript import is_transcript
    from sartwin.twin.remote.serving import listening, parse_speed
    from sartwin.twin.storage import run_folder

    scenario = load(name, overrides, seed, engine=engine)
    speed = parse_speed(time)
    with folder_for(name, out, "-served") as folder, ExitStack() as stack:
        certificate = folder / "certificate.json"
        transcript = folder / "transcript.jsonl" if record else None
        run_folder.check_writable(folder)
        for path in (certificate, transcript):
            if path and path.exists() and not overwrite:
                raise InputError(f"--out {folder}: it holds an earlier {path.name}; choose another, or add --overwrite")
        with progress_bars() as progress:
            server = stack.enter_context(
                listening(scenario, host, port, speed, certificate, transcript, cache=not no_cache, progress=progress)
            )
        if overwrite and not record and is_transcript(earlier := folder / "transcript.jsonl"):
            earlier.unlink()  # it belongs to the certificate that has been replaced
        files = {"certificate": str(certificate.resolve()), "transcript": transcript and str(transcript.resolve())}
        transports = {"hislip": server.hislip_addresses, "serial": server.serial_device}
        if server.ur_host:
            transports["ur"] = server.ur_host
        with suppress(KeyboardInterrupt):  # Ctrl-C is the normal way to stop the server
            print(json.dumps(server.addresses | files | transports), flush=True)
            server.serve()


def replay(
    transcript: Annotated[
        Path, typer.Argument(help="A transcript from `sartwin serve --record` or `sartwin record`, or its folder.")
    ],
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Send a transcript's commands to the twin again, and show the first reply that differs.

    For a transcript from `sartwin record`, it also shows how far the numbers and the timing differ for each instrument
    and kind of query, and which commands the twin refuses.
    """
    from sartwin.twin.config.loader import parse_override
    from sartwin.twin.remote import serving

    recorded, scenario = serving.open_transcript(transcript, dict(map(parse_override, overrides or [])))
    if recorded.outside:
        compare_recording(recorded, scenario, as_json)
    with progress_bars() as progress:
        replayed = serving.replay_transcript(recorded, scenario, progress)
    finish(replayed.summary(), as_json, lambda _: _print_replay(replayed))


def _print_replay(replayed: "Replay") -> None:
    warn(replayed.warnings)
    first = replayed.difference
    if first is None:
        extent = "" if replayed.is_complete else " before the cut"
        print_line(f"All {replayed.command_count} commands{extent} got the replies that were recorded.")
        return
    print_line(f"Command {first.number}, at {first.time_s:.3f} s to the {first.instrument}, differs: {first.command}")
    print_table(None, [("recorded", first.recorded or "(no reply)"), ("replayed", first.replayed or "(no reply)")])
