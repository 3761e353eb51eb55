"""Send a real bench's recorded commands to the twin, and sum up where the two differ."""

import math
import re
from collections import defaultdict
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any, NamedTuple

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.esp300_commands import Esp300Commands
from sartwin.instruments.wire.protocol import Interpreter, ScpiInstrument
from sartwin.instruments.wire.scheduler import Scheduler
from sartwin.instruments.wire.session import Session
from sartwin.instruments.wire.transcript import Difference, RecordedCommand, Transcript
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.remote.outside.audit import cut_warnings
from sartwin.twin.remote.outside.exchanges import NotFollowedError, readings
from sartwin.twin.remote.served_lab import ServedLab

_MAX_REPLY_S = 86_400.0  # of the twin's time, after which a query counts as unanswered
_GANTRY_VALUE = re.compile(r"(?<=[A-Z]{2})[-+.\d][-+.\dE]*")
_GANTRY_ERROR_TIME = re.compile(r"(?<=\d), \d+(?=, [A-Z])")  # the reply to `TB?` holds the controller's clock
_AUDIT_QUERY = re.compile(r"(^|;):?AUD(IT)?\?")


@dataclass(frozen=True)
class QueryComparison:
    """How the twin's replies to one kind of query differ from the bench's.

    Attributes:
        instrument: The instrument's name.
        query: The line without its values.
        count: How often it was sent.
        differing: How many of the replies differ. Numbers are compared by value, not by how they are written.
        not_comparable: How many of those differ in their text or their count of numbers, or lack one of the replies.
        max_difference: The twin's number less the bench's, where they differ most, in the reply's own unit.
        rms_difference: The root mean square of those differences.
        rms_difference_percent: That figure in per cent of the root mean square of the bench's numbers.
        recorded_s: The mean time from the query to the bench's reply, with the waits that were queued before it.
        replayed_s: The same for the twin.
        max_time_difference_s: The twin's time less the bench's, where they differ most.
    """

    instrument: str
    query: str
    count: int
    differing: int
    not_comparable: int
    max_difference: float | None
    rms_difference: float | None
    rms_difference_percent: float | None
    recorded_s: float | None
    replayed_s: float | None
    max_time_difference_s: float | None


@dataclass
class Refusal:
    """One kind of command that the twin refuses, with the first such line, the twin's error, and how many there are."""

    instrument: str
    command: str
    error: str
    count: int = 0


@dataclass(frozen=True)
class Comparison:
    """The outcome of replaying a transcript that was recorded from outside.

    Attributes:
        command_count: How many commands the transcript holds.
        difference: The first command whose reply differs, or None.
        queries: The differences by instrument and kind of query.
        refused: The commands that the twin refuses.
        recorded_s: The bench's time from the first command to the last line.
        replayed_s: The twin's time for the same, with the software's own pauses as they were recorded.
        warnings: What is odd about the transcript.
        is_complete: False if the transcript was cut short.
    """

    command_count: int
    difference: Difference | None
    queries: list[QueryComparison]
    refused: list[Refusal]
    recorded_s: float
    replayed_s: float
    warnings: list[str]
    is_complete: bool

    def summary(self) -> dict[str, Any]:
        """Return what `sartwin replay --json` prints."""
        return {
            "passed": not (self.difference or self.refused),
            "recorded": "outside",
            "commands": self.command_count,
            "difference": self.difference and self.difference._asdict(),
            "queries": list(map(asdict, self.queries)),
            "refused": list(map(asdict, self.refused)),
            "recorded_s": self.recorded_s,
            "replayed_s": self.replayed_s,
            "complete": self.is_complete,
            "warnings": self.warnings,
        }


class _Answer(NamedTuple):
    """The bench's and the twin's answers to one query."""

    differs: bool
    numbers: list[tuple[float, float]]  # recorded and replayed; empty if they cannot be compared
    seconds: tuple[float, float] | None  # recorded and replayed


class _Client(Session):
    """A session that keeps the twin's reply, and notes which of its lines the twin refuses."""

    congested = False

    def __init__(self, twin: ServedLab, instrument: str, refusals: dict[tuple[str, str], Refusal]) -> None:
        super().__init__(instrument, self)
        self._twin = twin
        self._refusals = refusals
        self._started_line = ""
        self.reply: str | None = None

    def send_reply(self, reply: bytes, delay_s: float) -> None:
        self.reply = reply.decode("latin-1").removesuffix(self._twin.interpreters[self.instrument].line_end)

    def take_line(self, is_ignored: bool) -> str | None:
        self.note_refusal()
        line = super().take_line(is_ignored)
        self._started_line = line or ""
        return line

    def note_refusal(self) -> None:
        """Count any new error of the instrument against the line that was started last."""
        interpreter = self._twin.interpreters[self.instrument]
        if isinstance(interpreter, ScpiInstrument | Esp300Commands) and interpreter.last_refusal:
            refusal = Refusal(self.instrument, self._started_line, interpreter.last_refusal)
            self._refusals.setdefault((self.instrument, _kind(interpreter, self._started_line)), refusal).count += 1
            interpreter.last_refusal = ""


def compare_transcript(transcript: Transcript, scenario: Scenario, progress: Progress = silent) -> Comparison:
    """Replay a transcript in virtual time, with the software's recorded pause between each reply and the next line.

    A twin that is slower or faster than the bench is thus asked at the same point of the procedure.
    """
    assert transcript.outside
    twin = ServedLab(lab_builder(scenario, progress=progress), None)
    scheduler = Scheduler(twin, receive=lambda: False)
    refusals: dict[tuple[str, str], Refusal] = {}
    clients = {name: _Client(twin, name, refusals) for name in twin.interpreters}
    scheduler.sessions += clients.values()
    answers: dict[tuple[str, str], list[_Answer]] = defaultdict(list)
    first_difference = None
    recorded_s = replayed_s = latest_s = 0.0
    for index, command in enumerate(transcript.commands):
        if not (client := clients.get(command.instrument)):
            raise InputError(f"command {command.number} is for {command.instrument!r}, which the twin does not have")
        if index and command.time_s < transcript.commands[index - 1].time_s:  # a served twin was reset
            latest_s = command.time_s
        pause_s = max(command.time_s - latest_s, 0.0)
        if pause_s:
            twin.pacer.advance_to(twin.pacer.env.now + pause_s)
        seconds = _send(scheduler, client, command)
        end_s = max(latest_s, command.time_s, command.reply_time_s or 0.0)
        recorded_s += end_s - (latest_s if index else command.time_s)
        replayed_s += seconds + (pause_s if index else 0.0)
        latest_s = end_s

        interpreter = twin.interpreters[command.instrument]
        kind = _kind(interpreter, command.line or "")
        is_judgement = command.instrument == "control" and _AUDIT_QUERY.search(kind)
        is_cut_off = command.reply is None and command is transcript.commands[-1]
        if interpreter.is_query(command.line or "") and not (is_judgement or is_cut_off):
            answer = _compare(interpreter, command, client.reply, seconds)
            answers[command.instrument, kind].append(answer)
            if answer.differs and not first_difference:
                first_difference = Difference(
                    command.number, command.time_s, command.instrument, command.line, command.reply, client.reply
                )
    for client in clients.values():
        client.note_refusal()
    return Comparison(
        len(transcript.commands),
        first_difference,
        [_sum_up(*key, answers[key]) for key in sorted(answers, key=lambda key: key[0])],
        list(refusals.values()),
        recorded_s,
        replayed_s,
        [*cut_warnings(transcript), *list(dict.fromkeys(transcript.outside.oddities))[:10]],
        not transcript.is_cut,
    )


def _send(scheduler: Scheduler, client: _Client, command: RecordedCommand) -> float:
    """Give the twin a line, and return the seconds of its time until the client could go on."""
    env = scheduler.instruments.pacer.env
    sent_s = env.now
    client.reply = None
    client.lines.append(command.line)
    while scheduler.run() and env.now - sent_s < _MAX_REPLY_S:
        pass
    if client.job and client.job_is_query:  # the software would give up, and go on
        client.job = None
    return float(env.now - sent_s)


def _kind(interpreter: Interpreter, line: str) -> str:
    """Return a line without its values."""
    if isinstance(interpreter, Esp300Commands):
        return _GANTRY_VALUE.sub("", "".join(line.upper().split()))
    try:
        return ";".join(command.header for command in scpi.parse(line))
    except scpi.ScpiError:
        return line


def _compare(interpreter: Interpreter, command: RecordedCommand, replayed: str | None, seconds: float) -> _Answer:
    if command.reply is None or command.reply_time_s is None or replayed is None:
        return _Answer(command.reply != replayed, [], None)
    times = (command.reply_time_s - command.time_s, seconds)
    recorded_fields, replayed_fields = _fields(interpreter, command.reply), _fields(interpreter, replayed)
    if len(recorded_fields) != len(replayed_fields):
        return _Answer(True, [], times)
    pairs = []
    for recorded, twins in zip(recorded_fields, replayed_fields, strict=True):
        if isinstance(recorded, float) and isinstance(twins, float):
            pairs.append((recorded, twins))
        elif recorded != twins:
            return _Answer(True, [], times)
    return _Answer(recorded_fields != replayed_fields, pairs, times)


def _fields(interpreter: Interpreter, reply: str) -> list[float | str]:
    """Return the parts of a reply, as numbers where they are. An overload stays text, as it has no size."""
    if isinstance(interpreter, Esp300Commands):
        reply = _GANTRY_ERROR_TIME.sub("", reply)
    elif isinstance(interpreter, ScpiInstrument) and reply.startswith("#"):
        try:
            reply = ",".join(map(repr, readings(reply, interpreter)))
        except NotFollowedError:
            return [reply]
    return [_number_or_text(part.strip()) for part in re.split("[,;]", reply)]


def _number_or_text(text: str) -> float | str:
    try:
        value = float(text)
    except ValueError:
        return text
    return value if abs(value) < scpi.INFINITY / 2 else repr(value)


def _sum_up(instrument: str, query: str, answers: list[_Answer]) -> QueryComparison:
    pairs = [pair for answer in answers for pair in answer.numbers]
    differences = [replayed - recorded for recorded, replayed in pairs]
    size = _rms([recorded for recorded, _ in pairs])
    times = [answer.seconds for answer in answers if answer.seconds]
    return QueryComparison(
        instrument,
        query,
        count=len(answers),
        differing=sum(answer.differs for answer in answers),
        not_comparable=sum(answer.differs and not answer.numbers for answer in answers),
        max_difference=max(differences, key=abs, default=None),
        rms_difference=_rms(differences) if pairs else None,
        rms_difference_percent=100 * _rms(differences) / size if size else None,
        recorded_s=fmean(recorded for recorded, _ in times) if times else None,
        replayed_s=fmean(replayed for _, replayed in times) if times else None,
        max_time_difference_s=max((replayed - recorded for recorded, replayed in times), key=abs, default=None),
    )


def _rms(values: list[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values) or 1)
