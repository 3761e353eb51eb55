"""Every command and reply with its bench time, as lines of JSON; and replaying them. docs/files.md has the format."""

import json
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple, TextIO

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire.dispatch import Job, Rack

FORMAT = 1
_KIND = "sartwin transcript"


class Recorder:
    def __init__(self, file: TextIO, scenario: str, speed: float | None) -> None:
        self._file, self._count = file, 0
        self._write({"kind": _KIND, "format": FORMAT, "speed": speed, "scenario": scenario})

    def command(self, time_s: float, instrument: str, line: str | None, ignored: bool) -> int:
        """Record a line, or None for one that was too long. Return its number, for its reply."""
        self._count += 1
        entry = {"n": self._count, "time_s": time_s, "instrument": instrument, "command": line}
        self._write(entry | {"ignored": True} if ignored else entry)
        return self._count

    def reply(self, number: int, time_s: float, reply: str, sent: str | None) -> None:
        entry = {"n": number, "time_s": time_s, "reply": reply}
        self._write(entry if sent == reply else entry | {"sent": sent})

    def _write(self, entry: dict[str, Any]) -> None:
        self._file.write(json.dumps(entry) + "\n")
        self._file.flush()


class Difference(NamedTuple):
    number: int
    time_s: float
    instrument: str
    command: str
    recorded: str | None
    replayed: str | None


class Transcript(NamedTuple):
    scenario: str
    speed: float | None
    commands: list[dict[str, Any]]  # each with its "reply", or None


def read_transcript(name: str, lines: Iterator[str]) -> Transcript:
    commands: dict[int, dict[str, Any]] = {}
    number = 1
    try:
        head = json.loads(next(lines, ""))
        if head["kind"] != _KIND or not isinstance(head["scenario"], str):
            raise ValueError
        if head["format"] != FORMAT:
            raise InputError(
                f"{name}: transcript format {head['format']} is newer than this sartwin, which reads {FORMAT}"
            )
        for number, line in enumerate(lines, 2):  # noqa: B007  # the number is for the message
            entry = json.loads(line) if line.strip() else {}
            if "command" in entry:
                command = entry["command"] and str(entry["command"])
                checked = {"time_s": float(entry["time_s"]), "instrument": str(entry["instrument"]), "command": command}
                commands[entry["n"]] = entry | checked | {"reply": None}
            elif entry:
                commands[entry["n"]]["reply"] = entry["reply"]
        return Transcript(head["scenario"], head["speed"], list(commands.values()))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{name}: line {number} is not part of a sartwin transcript") from error


def replay(rack: Rack, transcript: Transcript) -> Difference | None:
    """Give each command at its recorded time, and return the first whose reply differs."""
    pacer = rack.pacer
    under_way: deque[tuple[dict[str, Any], Job]] = deque()

    def first_difference(at_the_end: bool) -> Difference | None:
        while under_way and (under_way[0][1].done or at_the_end):
            entry, job = under_way.popleft()
            if job.reply != entry["reply"] and not (at_the_end and entry["reply"] is None):
                return Difference(
                    entry["n"], entry["time_s"], entry["instrument"], entry["command"], entry["reply"], job.reply
                )
        return None

    for entry in transcript.commands:
        if entry["instrument"] not in rack.interpreters:
            raise InputError(f"command {entry['n']} is for {entry['instrument']!r}, which the twin does not have")
        if transcript.speed is not None:  # in virtual time the commands themselves move the clock
            pacer.advance_to(entry["time_s"])
        if entry["command"] is None:
            rack.interpreters[entry["instrument"]].overrun()
        elif not entry.get("ignored"):
            under_way.append((entry, Job(rack, entry["instrument"], entry["command"])))
        if difference := first_difference(at_the_end=False):
            return difference
    while (
        transcript.speed is not None
        and not pacer.paused
        and pacer.env.peek() < float("inf")
        and not all(job.done for _, job in under_way)
    ):
        pacer.env.step()
    return first_difference(at_the_end=True)
