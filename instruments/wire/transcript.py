"""Record, read and replay a transcript: every command and reply with its bench time, as lines of JSON."""

import json
import math
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TextIO

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire.dispatch import InstrumentSet, Job

FORMAT = 1
_KIND = "sartwin transcript"
_AUDIT_QUERY = re.compile(r"(^|;)\s*:?AUD(IT)?\?", re.IGNORECASE)
_AUDIT_REPLY = re.compile(r'\[.*\]|\{"failure": .*\}')


class Recorder:
    """Writes a transcript, whose first line holds the scenario as TOML and the clock's speed."""

    def __init__(self, file: TextIO, scenario: str, speed: float | None) -> None:
        self._file = file
        self._count = 0
        self._write({"kind": _KIND, "format": FORMAT, "speed": speed, "scenario": scenario})

    def command(self, time_s: float, instrument: str, line: str | None, ignored: bool) -> int:
        """Record a line, or None for one that was too long. Return the number under which to record its reply."""
        self._count += 1
        entry = {"n": self._count, "time_s": time_s, "instrument": instrument, "command": line}
        if ignored:
            entry["ignored"] = True
        self._write(entry)
        return self._count

    def reply(self, number: int, time_s: float, reply: str, sent: str | None) -> None:
        """Record an instrument's reply, and also the text that was sent if a fault garbled it."""
        entry: dict[str, Any] = {"n": number, "time_s": time_s, "reply": reply}
        if sent != reply:
            entry["sent"] = sent
        self._write(entry)

    def _write(self, entry: dict[str, Any]) -> None:
        self._file.write(json.dumps(entry) + "\n")
        self._file.flush()


@dataclass
class RecordedCommand:
    """One line that a client sent, with the reply that the instrument gave."""

    number: int
    time_s: float
    instrument: str
    line: str | None  # None if it was too long
    ignored: bool  # whether a link fault kept it from the instrument
    reply: str | None = None


class Transcript(NamedTuple):
    """The content of a transcript file."""

    scenario: str  # as TOML
    speed: float | None  # bench seconds per wall-clock second, or None for virtual time
    commands: list[RecordedCommand]


class Difference(NamedTuple):
    """A command whose replayed reply is not the recorded one. None stands for no reply."""

    number: int
    time_s: float
    instrument: str
    command: str | None
    recorded: str | None
    replayed: str | None


def read_transcript(name: str, lines: Iterator[str]) -> Transcript:
    """Parse the lines of a transcript. `name` is the file's name, for messages."""
    commands: dict[int, RecordedCommand] = {}
    line_number = 1
    try:
        header = json.loads(next(lines, ""))
        if header["kind"] != _KIND or not isinstance(header["scenario"], str):
            raise ValueError
        if header["format"] != FORMAT:
            raise InputError(
                f"{name}: transcript format {header['format']} is newer than this sartwin, which reads {FORMAT}"
            )
        for line in lines:
            line_number += 1
            entry = json.loads(line) if line.strip() else {}
            if "command" in entry:
                commands[entry["n"]] = _parse_command(entry)
            elif entry:
                commands[entry["n"]].reply = entry["reply"]
        return Transcript(header["scenario"], header["speed"], list(commands.values()))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{name}: line {line_number} is not part of a sartwin transcript") from error


def _parse_command(entry: dict[str, Any]) -> RecordedCommand:
    return RecordedCommand(
        number=entry["n"],
        time_s=float(entry["time_s"]),
        instrument=str(entry["instrument"]),
        line=None if entry["command"] is None else str(entry["command"]),
        ignored=bool(entry.get("ignored")),
    )


def replay(instruments: InstrumentSet, transcript: Transcript) -> Difference | None:
    """Send each command at its recorded time, and return the first whose reply differs, if any."""
    pacer = instruments.pacer
    is_paced = transcript.speed is not None  # in virtual time, the commands themselves move the clock
    pending: deque[tuple[RecordedCommand, Job]] = deque()
    for command in transcript.commands:
        if command.instrument not in instruments.interpreters:
            raise InputError(f"command {command.number} is for {command.instrument!r}, which the twin does not have")
        if is_paced:
            pacer.advance_to(command.time_s)
        if command.line is None:
            instruments.interpreters[command.instrument].report_overrun()
        elif not command.ignored:
            pending.append((command, Job(instruments, command.instrument, command.line)))
        while pending and pending[0][1].done:
            oldest, job = pending.popleft()
            if difference := _compare(oldest, job.reply):
                return difference

    while is_paced and not pacer.paused and pacer.env.peek() < math.inf and not all(job.done for _, job in pending):
        pacer.env.step()
    for command, job in pending:
        replayed = job.reply if job.done else None
        # A missing reply is no difference here, as the recording may have stopped before it came.
        if command.reply is not None and (difference := _compare(command, replayed)):
            return difference
    return None


def _comparable(command: RecordedCommand, reply: str | None) -> str | None:
    """Return a reply without the auditor's findings, which are a judgement of the session and no part of it."""
    if reply and command.instrument == "control" and _AUDIT_QUERY.search(command.line or ""):
        return _AUDIT_REPLY.sub("[]", reply)
    return reply


def _compare(command: RecordedCommand, replayed: str | None) -> Difference | None:
    if _comparable(command, replayed) == _comparable(command, command.reply):
        return None
    return Difference(command.number, command.time_s, command.instrument, command.line, command.reply, replayed)
