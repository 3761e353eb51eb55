"""Record, read and replay a transcript: every command and reply with its bench time, as lines of JSON."""

import json
import logging
import math
import os
import re
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple

from sartwin.fdtd.base.atomic_write import WriteError, atomic_write, writing_to
from sartwin.fdtd.base.parsing import parse_json
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire.dispatch import MAX_LINE_BYTES, InstrumentSet, Job
from sartwin.instruments.wire.outside_record import RECORDED_OUTSIDE, OutsideRecord, Reply
from sartwin.instruments.wire.pacing import MAX_SPEED
from sartwin.instruments.wire.stops import CancelledLine

FORMAT = 2  # which adds the lines that stand for HiSLIP's device clears, polls and interrupted queries
_KIND = "sartwin transcript"
_LINE_COUNT_WIDTH = 12
_MAX_TIME_S = 1e15  # a server at its highest speed takes 30 years to get there
_log = logging.getLogger(__name__)
_AUDIT_QUERY = re.compile(r"(^|;)\s*:?AUD(IT)?\?", re.IGNORECASE)
_AUDIT_REPLY = re.compile(r'\[.*\]|\{"failure": .*\}')


class Recorder:
    """Writes a transcript, whose first line holds the scenario as TOML and the clock's speed.

    That line also holds the number of lines, which is null until `close`. A reader can thus tell a whole transcript
    from one that was cut, even between two lines.
    """

    def __init__(self, path: Path, scenario: str, speed: float | None, more: dict[str, Any] | None = None) -> None:
        self._path = path
        self._count = 0
        self._line_count = 0
        self._failure: WriteError | None = None
        self._header = {"kind": _KIND, "format": FORMAT, **(more or {}), "speed": speed, "scenario": scenario}
        with atomic_write(path) as scratch:
            scratch.write_bytes(self._header_line(None))
        self._file = path.open("r+b", buffering=0)
        self._file.seek(0, os.SEEK_END)

    def close(self) -> None:
        """Mark the transcript as whole, or raise `WriteError` if a part of it could not be written."""
        with self._file:
            if self._failure:
                raise self._failure
            with writing_to(self._path):
                self._file.seek(0)
                self._file.write(self._header_line(1 + self._line_count))

    def _header_line(self, line_count: int | None) -> bytes:
        """Return the first line, padded to one length so that it can be written again in place."""
        padding = " " * (_LINE_COUNT_WIDTH - len(json.dumps(line_count)))
        return f"{json.dumps(self._header | {'lines': line_count})}{padding}\n".encode()

    def command(self, time_s: float, instrument: str, line: str | None, ignored: bool) -> int:
        """Record a line, or None for one that was too long. Return the number under which to record its reply."""
        self._count += 1
        entry = {"n": self._count, "time_s": time_s, "instrument": instrument, "command": line}
        if ignored:
            entry["ignored"] = True
        if isinstance(line, CancelledLine):
            entry["cancelled"] = True
        self._write(entry)
        return self._count

    def reply(self, number: int, time_s: float, reply: str, sent: str | None) -> None:
        """Record an instrument's reply, and also the text that was sent if a fault garbled it."""
        entry: dict[str, Any] = {"n": number, "time_s": time_s, "reply": reply}
        if sent != reply:
            entry["sent"] = sent
        self._write(entry)

    def _write(self, entry: dict[str, Any]) -> None:
        """Append a line. On a full disk the recording ends, but the client's measurement goes on."""
        if self._failure:
            return
        unwritten = f"{json.dumps(entry)}\n".encode()
        try:
            with writing_to(self._path):
                while unwritten:
                    unwritten = unwritten[self._file.write(unwritten) :]
        except WriteError as error:
            self._failure = error
            _log.warning("the recording ends at command %d (%s), but the server goes on", self._count, error.strerror)
        self._line_count += 1


@dataclass
class RecordedCommand:
    """One line that a client sent, with the reply that the instrument gave."""

    number: int
    time_s: float
    instrument: str
    line: str | None  # None if it was too long
    ignored: bool  # whether a link fault kept it from the instrument
    reply: str | None = None
    reply_time_s: float | None = None
    connection: int = 0  # which only a recording from outside tells


class Transcript(NamedTuple):
    """The content of a transcript file."""

    scenario: str  # as TOML
    speed: float | None  # bench seconds per wall-clock second, or None for virtual time
    commands: list[RecordedCommand]
    is_cut: bool  # whether its end is missing, or its server never closed it
    version: int  # of the format
    outside: OutsideRecord | None = None  # None if the twin's own server recorded it


class Difference(NamedTuple):
    """A command whose replayed reply is not the recorded one. None stands for no reply."""

    number: int
    time_s: float
    instrument: str
    command: str | None
    recorded: str | None
    replayed: str | None


class Outcome(NamedTuple):
    """What a replay found."""

    difference: Difference | None  # the first
    lacks_last_reply: bool = False  # whether the recording stopped between a query and its reply


def is_transcript(path: Path) -> bool:
    """Return whether a file starts as a transcript does."""
    with suppress(OSError), path.open("rb") as file:
        return json.dumps(_KIND).encode() in file.read(100)
    return False


def read_transcript(name: str, text: str) -> Transcript:
    """Parse a transcript, up to the cut if it was cut short. `name` is the file's name, for messages."""
    lines = text.rstrip().split("\n")
    commands: dict[int, RecordedCommand] = {}
    line_number = 1
    try:
        header = parse_json(lines[0])
        if header["kind"] != _KIND:
            raise InputError("it is another kind of file")
        if not 1 <= (version := _value(header, "format", int)) <= FORMAT:
            raise InputError(f"transcript format {version} is newer than this sartwin, which reads 1 to {FORMAT}")
        scenario = _value(header, "scenario", str)
        speed = None if header["speed"] is None else _number(header, "speed", MAX_SPEED)
        # A transcript of sartwin 0.1 does not state its length.
        stated_count = _value({"lines": len(lines)} | header, "lines", int | None)
        is_cut = stated_count is None or len(lines) < stated_count
        if len(lines) > 1 and _is_unfinished(lines[-1]):
            is_cut = True
            lines.pop()
        outside = None
        if RECORDED_OUTSIDE.items() <= header.items():
            outside = OutsideRecord(_value(header, "addresses", dict), _value(header, "certificate", dict))
        for line in lines[1:]:
            line_number += 1
            if line.strip() and outside:
                _add_outside_entry(parse_json(line), commands, outside)
            elif line.strip():
                _add_entry(parse_json(line), commands)
    except (InputError, KeyError, TypeError) as error:
        cause = f": {error}" if isinstance(error, InputError) else ""
        raise InputError(f"{name}: line {line_number} is not part of a sartwin transcript{cause}") from error
    for number, reply in (outside.pair() if outside else {}).items():
        commands[number].reply = reply.text
        commands[number].reply_time_s = reply.time_s
    return Transcript(scenario, speed, list(commands.values()), is_cut, version, outside)


def _is_unfinished(line: str) -> bool:
    """Return whether a line is the start of an entry, without its end."""
    try:
        parse_json(line)
    except InputError as error:
        return line.startswith("{") and isinstance(error.__cause__, json.JSONDecodeError)
    return False


def _add_entry(entry: dict[str, Any], commands: dict[int, RecordedCommand]) -> None:
    number = _value(entry, "n", int)
    time_s = _number(entry, "time_s", _MAX_TIME_S)
    if "command" not in entry:
        commands[number].reply = _value(entry, "reply", str)
        commands[number].reply_time_s = time_s
        return
    if number in commands:
        raise InputError(f"command {number} appears twice")
    line = _value(entry, "command", str | None)
    if line and len(line) > MAX_LINE_BYTES:
        raise InputError(f"the command is longer than the {MAX_LINE_BYTES} characters that an instrument takes")
    if line and entry.get("cancelled"):
        line = CancelledLine(line)
    instrument = _value(entry, "instrument", str)
    commands[number] = RecordedCommand(number, time_s, instrument, line, bool(entry.get("ignored")))


def _add_outside_entry(entry: dict[str, Any], commands: dict[int, RecordedCommand], outside: OutsideRecord) -> None:
    connection = _value(entry, "connection", int)
    instrument = _value(entry, "instrument", str)
    if "command" in entry:
        _add_entry(entry, commands)
        commands[entry["n"]].connection = connection
        if _value(entry, "query", bool):
            outside.add(connection, entry["n"])
    elif "reply" in entry:
        outside.add(connection, Reply(_number(entry, "time_s", _MAX_TIME_S), instrument, _value(entry, "reply", str)))
    else:
        text = _value(entry, "unfinished_command" if "unfinished_command" in entry else "unfinished_reply", str)
        outside.oddities.append(f"a connection to the {instrument} ended within a line: {text[:60]!r}")
    if entry.get("clock_lost"):
        outside.oddities.append("the twin's clock could not be read")


def _value(entry: dict[str, Any], key: str, kind: type | UnionType) -> Any:
    if not isinstance(entry[key], kind):
        raise InputError(f"{key} cannot be {entry[key]!r}")
    return entry[key]


def _number(entry: dict[str, Any], key: str, most: float) -> float:
    value = float(_value(entry, key, int | float))
    if not 0 <= value <= most:
        raise InputError(f"{key} cannot be {value:g}")
    return value


def replay(instruments: InstrumentSet, transcript: Transcript) -> Outcome:
    """Send each command at its recorded time, and stop at the first whose reply differs."""
    pacer = instruments.pacer
    is_paced = not pacer.jumps  # where the clock jumps, the commands themselves move it
    pending: deque[tuple[RecordedCommand, Job]] = deque()
    for command in transcript.commands:
        while pending and pending[0][1].done:
            oldest, job = pending.popleft()
            if difference := _compare(oldest, job.reply):
                return Outcome(difference)
        if command.instrument not in instruments.interpreters:
            raise InputError(f"command {command.number} is for {command.instrument!r}, which the twin does not have")
        if is_paced:
            pacer.advance_to(command.time_s)
        if command.line is None:
            instruments.interpreters[command.instrument].report_overrun()
        elif not command.ignored:
            pending.append((command, Job(instruments, command.instrument, command.line)))

    while is_paced and not pacer.paused and pacer.env.peek() < math.inf and not all(job.done for _, job in pending):
        pacer.env.step()
    lacks_last_reply = False
    for command, job in pending:
        replayed = job.reply if job.done else None
        if command.reply is None:  # this is no difference, as the recording may have stopped before the reply came
            lacks_last_reply |= replayed is not None
        elif difference := _compare(command, replayed):
            return Outcome(difference)
    return Outcome(None, lacks_last_reply)


def _comparable(command: RecordedCommand, reply: str | None) -> str | None:
    """Return a reply without the auditor's findings, which are a judgement of the session and no part of it."""
    if reply and command.instrument == "control" and _AUDIT_QUERY.search(command.line or ""):
        return _AUDIT_REPLY.sub("[]", reply)
    return reply


def _compare(command: RecordedCommand, replayed: str | None) -> Difference | None:
    if _comparable(command, replayed) == _comparable(command, command.reply):
        return None
    return Difference(command.number, command.time_s, command.instrument, command.line, command.reply, replayed)
