"""Serve a scenario, in this thread or beside it, and replay a transcript against one."""

import logging
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire import transcript as transcripts
from sartwin.instruments.wire.server import Server
from sartwin.twin.config.loader import as_scenario, parse_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import write_certificate_v1
from sartwin.twin.formats.text import read_text
from sartwin.twin.lab.lab import Lab, lab_builder
from sartwin.twin.remote.served_lab import ServedLab
from sartwin.twin.storage.run_folder import scenario_text


def parse_speed(mode: str) -> float | None:
    """Return bench seconds to a second of the wall's, or None for virtual time."""
    try:
        return None if mode == "virtual" else 1.0 if mode == "real" else float(mode.removesuffix("x"))
    except ValueError:
        raise InputError(f"--time: {mode!r} is not real, virtual or a number") from None


@contextmanager
def listening(
    scenario: Scenario,
    host: str,
    port: int,
    speed: float | None,
    certificate: Path | None,
    transcript: Path | None,
    *,
    cache: bool = True,
    progress: Progress = silent,
) -> Iterator[Server]:
    """Yield a server that is listening, and has yet to be told to serve."""
    if speed is not None and not 0 < speed <= 1e6:
        raise InputError(f"--time: the clock can run at up to a million times real time, not {speed:g}")
    scenario.check_the_bench()
    served = ServedLab(lab_builder(scenario, cache=cache, progress=progress), speed)
    for fault in served.lab.failed_validity_checks:
        logging.getLogger(__name__).warning("%s: %s", fault.name, fault.detail)
    with closing(Server(served, host, port)) as server, ExitStack() as files:
        if certificate is not None:
            write_certificate_v1(certificate, served.lab.bench.certificate, served.lab.bench.liquid)
        if transcript is not None:
            transcript.parent.mkdir(parents=True, exist_ok=True)
            server.recorder = transcripts.Recorder(
                files.enter_context(transcript.open("w")), scenario_text(scenario), speed
            )
        yield server


@contextmanager
def serve(
    scenario: Scenario | str | os.PathLike[str],
    *,
    speed: float | None = None,
    certificate: Path | None = None,
    transcript: Path | None = None,
) -> Iterator[dict[str, str]]:
    """Serve a scenario from a thread, on free loopback ports, and yield each instrument's VISA address.

    Time is virtual unless `speed` gives it as a multiple of real time. The two files are written if they are named.
    """
    scenario = as_scenario(scenario)
    with listening(scenario, "127.0.0.1", 0, speed, certificate, transcript) as server:
        thread = threading.Thread(target=server.serve, daemon=True)
        thread.start()
        try:
            yield server.addresses
        finally:
            server.stop()
            thread.join()


def replay(path: Path, overrides: Mapping[str, Any], progress: Progress = silent) -> tuple[dict[str, Any], Lab]:
    """Replay a transcript on the scenario that it holds. Return the first difference, and the lab as it ends."""
    path = path / "transcript.jsonl" if path.is_dir() else path
    transcript = transcripts.read_transcript(str(path), iter(read_text(path, limit_mb=500).split("\n")))
    scenario = parse_scenario(str(path), transcript.scenario, None, overrides)
    served = ServedLab(lab_builder(scenario, progress=progress), transcript.speed)
    difference = transcripts.replay(served, transcript)
    return {
        "passed": difference is None,
        "commands": len(transcript.commands),
        "difference": difference and difference._asdict(),
    }, served.lab
