"""Serve a scenario's instruments on sockets, and replay a transcript of such a session."""

import logging
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire import transcript as transcripts
from sartwin.instruments.wire.pacing import MAX_SPEED
from sartwin.instruments.wire.server import Server
from sartwin.instruments.wire.ur.service import serve_ur
from sartwin.twin.config.loader import as_scenario, parse_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import write_certificate_v1
from sartwin.twin.formats.text import read_text
from sartwin.twin.lab.lab import Lab, lab_builder
from sartwin.twin.remote.served_lab import ServedLab
from sartwin.twin.storage.run_folder import scenario_text

_FORMAT_1_WARNING = (
    "the scenario states format = 1, whose instruments and virtual clock forgive mistakes that hardware does not; "
    "state format = 2 to have them found"
)


class ServedAddresses(dict[str, str]):
    """The VISA address of each served instrument's socket, by name. The other transports are attributes."""

    hislip: dict[str, str]
    serial: str | None
    ur: str | None


def parse_speed(mode: str) -> float | None:
    """Parse `--time` into bench seconds per wall-clock second, or None for virtual time."""
    if mode == "virtual":
        return None
    if mode == "real":
        return 1.0
    try:
        return float(mode.removesuffix("x"))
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
    """Yield a server whose ports are open. The caller runs its `serve`. The two files are written if they are named."""
    if speed is not None and not 0 < speed <= MAX_SPEED:
        raise InputError(f"--time: the speed must be above 0 and at most a million times real time, not {speed:g}")
    if speed is None and scenario.serve.arm == "ur":
        raise InputError(
            'serve.arm = "ur" cannot be served in virtual time, as its clients watch a stream and never wait for a '
            "reply; give --time real, or a number such as --time 10"
        )
    scenario.check_the_bench()
    served = ServedLab(lab_builder(scenario, cache=cache, progress=progress), speed)
    if scenario.format == 1:
        logging.getLogger(__name__).warning(_FORMAT_1_WARNING)
    for check in served.lab.failed_setup_checks():
        logging.getLogger(__name__).warning("%s: %s", check.name, check.detail)
    with closing(Server(served, host, port)) as server, ExitStack() as files:
        if scenario.serve.arm == "ur":
            serve_ur(server, host, served.present_arm)
            served.warm_up()  # `ur_rtde` gives up a connection whose stream pauses for 2.5 s
        if certificate is not None:
            write_certificate_v1(certificate, served.lab.bench.certificate, served.lab.bench.liquid)
        if transcript is not None:
            server.scheduler.recorder = transcripts.Recorder(transcript, scenario_text(scenario), speed)
            files.callback(server.scheduler.recorder.close)
        yield server


@contextmanager
def serve(
    scenario: Scenario | str | os.PathLike[str],
    *,
    speed: float | None = None,
    certificate: Path | None = None,
    transcript: Path | None = None,
) -> Iterator[ServedAddresses]:
    """Serve a scenario's instruments on free loopback ports, from a background thread, for a `with` block.

    Args:
        scenario: A scenario, the path of its file, or the name of a built-in one.
        speed: The pace of the bench's clock, as a multiple of real time. None selects virtual time, which moves
            only while a client awaits a reply.
        certificate: A file to write the probe's certificate and the measured liquid to, as JSON.
        transcript: A file to record every command and reply in, for `sartwin replay` and `sartwin audit`.

    Yields:
        A dict with the VISA address of each instrument's socket and of the `control` channel, by name. Its attribute
        `hislip` has the SCPI instruments' HiSLIP addresses by name, and `serial` is the path of the gantry's serial
        port, or None if there is none. `ur` is the host of the Universal Robots controller, if one is served.

    Raises:
        InputError: The scenario is not valid, or `speed` is not above 0 and at most a million.
    """
    scenario = as_scenario(scenario)
    with listening(scenario, "127.0.0.1", 0, speed, certificate, transcript) as server:
        addresses = ServedAddresses(server.addresses)
        addresses.hislip = server.hislip_addresses
        addresses.serial = server.serial_device
        addresses.ur = server.ur_host
        thread = threading.Thread(target=server.serve, daemon=True)
        thread.start()
        try:
            yield addresses
        finally:
            server.stop()
            thread.join()


@dataclass(frozen=True)
class Replay:
    """The outcome of replaying a transcript.

    Attributes:
        command_count: How many commands the transcript holds.
        difference: The first command whose reply differs from the recorded one, or None if all are the same.
        lab: The simulated lab as the replay left it.
        is_complete: False if the transcript was cut short, so that only the start of the session was replayed.
    """

    command_count: int
    difference: transcripts.Difference | None
    lab: Lab
    is_complete: bool

    @property
    def warnings(self) -> list[str]:
        """A warning if the transcript was cut short."""
        if self.is_complete:
            return []
        return [
            f"the transcript is cut short after command {self.command_count}, so nothing later was judged; its server "
            "was stopped while busy, was killed or is still running, or the file was truncated"
        ]

    @property
    def passed(self) -> bool:
        """Whether every command got its recorded reply."""
        return self.difference is None

    def summary(self) -> dict[str, Any]:
        """Return what `sartwin replay --json` prints."""
        difference = None if self.difference is None else self.difference._asdict()
        return {
            "passed": self.passed,
            "commands": self.command_count,
            "difference": difference,
            "complete": self.is_complete,
            "warnings": self.warnings,
        }


def open_transcript(path: Path, overrides: Mapping[str, Any]) -> tuple[transcripts.Transcript, Scenario]:
    """Return a transcript, or the one in a folder, and the scenario that it holds with any overrides applied."""
    path = path / "transcript.jsonl" if path.is_dir() else path
    transcript = transcripts.read_transcript(str(path), read_text(path, limit_mb=500, may_be_cut=True))
    return transcript, parse_scenario(str(path), transcript.scenario, None, overrides)


def replay(path: Path, overrides: Mapping[str, Any], progress: Progress = silent) -> Replay:
    """Replay a transcript, or the one in a folder, on the scenario that it holds with any overrides applied."""
    return replay_transcript(*open_transcript(path, overrides), progress)


def replay_transcript(transcript: transcripts.Transcript, scenario: Scenario, progress: Progress = silent) -> Replay:
    """Replay a served twin's transcript on a scenario."""
    is_format_1 = transcript.version == 1 and scenario.format == 1
    served = ServedLab(lab_builder(scenario, progress=progress), transcript.speed, format_1_commands=is_format_1)
    outcome = transcripts.replay(served, transcript)
    is_complete = not (transcript.is_cut or outcome.lacks_last_reply)
    return Replay(len(transcript.commands), outcome.difference, served.lab, is_complete)
