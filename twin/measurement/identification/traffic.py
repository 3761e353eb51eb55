"""Observations from a recording: the readings of a saved run, or the commands and replies of a transcript.

Only the recorded times and replies are used, so a recording of a real bench tells of that bench.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from sartwin.instruments.api.interfaces import Pose
from sartwin.twin.measurement.identification.observations import (
    MeterSample,
    Observations,
    StepSample,
    Timed,
    Volts,
    move_length_mm,
)
from sartwin.twin.measurement.reading_log import LoggedReading

_MIN_MOVE_MM = 0.05
_DISCHARGE_S = 5.0  # after the RF goes off, readings belong to the step response for this long
_POLL_INTERVAL_S = 0.15  # the end of a move counts only if it is known to within this
_POWER_LINE_CYCLE_S = 0.02
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?"
_AXIS_COMMAND = re.compile(rf"([1-4]?)\s*([A-Z]{{2}})\s*(\?|{_NUMBER})?")
_AXES = {"1": "x_mm", "2": "y_mm", "3": "z_mm", "4": "roll_deg"}
_HARMLESS_AXIS_COMMANDS = ("MO", "TB", "TE", "TS", "TV", "VE", "ID", "DP")
_WAITS = re.compile(r"WS|\*WAI", re.IGNORECASE)
_OUTPUT = re.compile(r":?(?:OUTP(?:UT)?(?::STATE?)?|CALL)\s+(ON|OFF|1|0)")
_INTEGRATION = re.compile(rf"(?:.*:)?(APER|NPLC)[A-Z]*\s+(?:({_NUMBER})|.*)")
_UNIT = re.compile(r":?UNIT\d?:POW(?:ER)?\s+(\w+)")
_READS = re.compile(r":?(?:READ|FETCH?|MEAS)[A-Z\d:]*\?")


class Exchange(NamedTuple):
    """One line to an instrument, with its reply if it had one. The times are the recording's, in s."""

    time_s: float
    instrument: str
    line: str
    reply: str | None
    reply_time_s: float | None


def add_run(seen: Observations, readings: Sequence[LoggedReading], *, is_arm: bool) -> None:
    """Add what a run's readings show, which is the time from each reading to the next against the move between."""
    seen.moves_include_readings = True
    for earlier, later in pairwise(readings):
        length_mm = move_length_mm(earlier.pose, later.pose, is_arm=is_arm)
        if length_mm is not None and length_mm > _MIN_MOVE_MM and later.time_s > earlier.time_s:
            seen.moves.append(Timed(length_mm, later.time_s - earlier.time_s))


def add_transcript(seen: Observations, exchanges: Iterable[Exchange]) -> None:
    """Add what a transcript shows of the robot's moves and touches, the readout, and the forward power."""
    robot = _RobotTraffic()
    readings = _ReadingTraffic(seen)
    previous = None
    for exchange in exchanges:
        commands = [part.strip() for part in exchange.line.upper().split(";") if part.strip()]
        if exchange.instrument == "robot":
            if robot.follow(exchange, commands, previous):
                readings.before_step = None
        elif exchange.instrument in ("generator", "base_station"):
            readings.follow_source(exchange, commands)
        elif exchange.instrument == "readout":
            readings.follow_readout(exchange, commands)
        elif exchange.instrument == "power_meter":
            readings.follow_meter(exchange, commands)
        previous = exchange
    rates, seen.moves = max(robot.moves.items(), key=lambda item: len(item[1]), default=((), []))
    if rates:
        seen.notes.append(f"The robot's rates are those that the control software had set: {'; '.join(rates)}")
    seen.touches_mm = max(robot.touches.values(), key=len, default=[])
    seen.drift_meter = max(readings.power_records, key=_span_s)


def _span_s(record: list[MeterSample]) -> float:
    return record[-1].at - record[0].at if record else 0.0


def _numbers(text: str | None) -> list[float]:
    """Return the numbers of a reply or of a command's arguments. There are none if it is garbled or an overload."""
    with suppress(ValueError):
        values = [float(part) for part in (text or "").split(",")]
        if all(abs(value) < 1e30 for value in values):
            return values
    return []


class _RobotTraffic:
    """Follows the commands to a gantry's controller or to an arm, and times each move whose end the client awaited.

    Attributes:
        moves: The timed moves, by the commands that had set the robot's rates.
        touches: The heights at which a gantry found the shell, by x and y.
    """

    def __init__(self) -> None:
        self.moves: dict[tuple[str, ...], list[Timed]] = defaultdict(list)
        self.touches: dict[tuple[float, float], list[float]] = defaultdict(list)
        self._rates: dict[str, str] = {}
        self._start = self._target = Pose(math.nan, math.nan, math.nan)
        self._commanded: set[str] = set()  # the axes of the move under way
        self._awaited: set[str] = set()
        self._started_s: float | None = None
        self._busy_s = 0.0  # when the robot was last known to be moving
        self._is_arm = False

    def follow(self, exchange: Exchange, commands: list[str], previous: Exchange | None) -> bool:
        """Take one line, and return whether it moved the probe. `previous` is the line before, to any instrument."""
        # A served twin records a query that is queued behind a wait only when that wait has ended.
        if previous and previous.instrument == "robot" and previous.reply is None and _WAITS.search(previous.line):
            self._busy_s = exchange.time_s
        earlier_target = self._target
        for command in commands:
            if axis_command := _AXIS_COMMAND.fullmatch(command):
                self._follow_gantry(exchange, *axis_command.groups(""))
            else:
                self._follow_arm(exchange, command)
        if exchange.reply_time_s is not None and self._commanded and self._commanded <= self._awaited:
            self._finish(exchange.time_s, exchange.reply_time_s)
        return self._target is not earlier_target

    def _follow_gantry(self, exchange: Exchange, axis: str, code: str, argument: str) -> None:
        name = _AXES.get(axis)
        values = _numbers(argument)
        replies = _numbers(exchange.reply)
        if name and code in ("PA", "PR") and values:
            at = getattr(self._target, name)
            target = values[0] + (at if code == "PR" else 0)
            if target != at:
                self._begin(exchange.time_s, replace(self._target, **{name: target}), axis)
        elif code == "WS":
            self._awaited.add(axis)
            if any(values):  # the client's own delay would be taken for settling
                self._started_s = None
        elif code == "MD":
            self._follow_poll(exchange, axis)
        elif code == "TP":
            if name and len(replies) == 1 and not self._commanded and math.isnan(getattr(self._target, name)):
                self._target = replace(self._target, **{name: replies[0]})
        elif code in ("VA", "AC", "AG") and values:
            self._rates[axis + code] = f"{axis}{code}{argument}"
        elif code == "FS":
            if len(replies) == 1:
                self.touches[self._target.x_mm, self._target.y_mm].append(replies[0])
            self._lose(replace(self._target, z_mm=math.nan))
        elif code not in _HARMLESS_AXIS_COMMANDS and argument != "?":  # such as a stop, a jog or a homing
            self._lose(Pose(math.nan, math.nan, math.nan, self._target.roll_deg))

    def _follow_arm(self, exchange: Exchange, command: str) -> None:
        header, _, arguments = command.removeprefix(":").partition(" ")
        values = _numbers(arguments)
        if header == "MOVE" and 3 <= len(values) <= 6:
            self._is_arm = True
            self._begin(exchange.time_s, Pose(*values), "arm")
        elif header in ("*WAI", "*OPC?"):
            self._awaited.add("arm")
        elif header == "MOVE:DONE?":
            self._follow_poll(exchange, "arm")
        elif header.startswith("SPE") and values:
            self._rates["SPE"] = command
        elif header.startswith(("SURF", "ABOR", "*RST")):
            self._lose(Pose(math.nan, math.nan, math.nan))

    def _follow_poll(self, exchange: Exchange, axis: str) -> None:
        if _numbers(exchange.reply) == [1]:
            self._awaited.add(axis)
        else:
            self._busy_s = exchange.reply_time_s or exchange.time_s

    def _begin(self, time_s: float, target: Pose, axis: str) -> None:
        if not self._commanded:
            self._start = self._target
            self._started_s = self._busy_s = time_s
            self._awaited.clear()
        elif axis in self._commanded or self._awaited:  # the move is changed on its way, or has several legs
            self._started_s = None
        self._awaited.discard(axis)
        self._commanded.add(axis)
        self._target = target

    def _lose(self, known: Pose) -> None:
        self._target = known
        self._commanded.clear()

    def _finish(self, asked_s: float, answered_s: float) -> None:
        self._commanded.clear()
        # A reply that came at once, long after the last sign of motion, does not tell when the move ended.
        is_timed = answered_s - asked_s > _POLL_INTERVAL_S or answered_s - self._busy_s < _POLL_INTERVAL_S
        if self._started_s is None or not is_timed or math.isnan(sum(self._start.point + self._target.point)):
            return
        length_mm = move_length_mm(self._start, self._target, is_arm=self._is_arm)
        if length_mm is not None and length_mm > _MIN_MOVE_MM and answered_s > self._started_s:
            self.moves[tuple(self._rates.values())].append(Timed(length_mm, answered_s - self._started_s))


class _ReadingTraffic:
    """Follows the RF switch, the readout and the forward power meter.

    Attributes:
        before_step: The latest reading with the RF on, unless the probe or the power has changed since.
        power_records: The meter's readings, in one list for each setting of the generator.
    """

    def __init__(self, seen: Observations) -> None:
        self._seen = seen
        self._is_on = False
        self._off_s: float | None = None  # when the RF was switched off; None while it is on, or not known to be off
        self._integration_s: float | None = None
        self._is_as_found = True
        self._dark: list[Volts] | None = None
        self._meter_unit: str | None = None
        self.before_step: Volts | None = None
        self.power_records: list[list[MeterSample]] = [[]]

    def follow_source(self, exchange: Exchange, commands: list[str]) -> None:
        for command in commands:
            if output := _OUTPUT.fullmatch(command):
                self._is_on = output[1] in ("ON", "1")
                if self._is_on:
                    self._off_s = self._dark = self.before_step = None
                elif self._off_s is None:
                    self._off_s = exchange.time_s
            elif "?" not in command and command not in ("*CLS", "*WAI"):  # it may have changed the power
                self.before_step = None
                self.power_records.append([])

    def follow_readout(self, exchange: Exchange, commands: list[str]) -> None:
        for command in commands:
            if setting := _INTEGRATION.fullmatch(command):
                unit_s = _POWER_LINE_CYCLE_S if setting[1] == "NPLC" else 1.0
                seconds = unit_s * float(setting[2] or 0)
                self._integration_s = seconds if 0 < seconds < math.inf else None
                self._is_as_found = False
            elif command.removeprefix(":").startswith(("*RST", "CONF", "MEAS")):
                self._integration_s = None
                self._is_as_found = False
            if "?" not in command:
                self._dark = None
        values = _numbers(exchange.reply)
        if commands in (["READ?"], [":READ?"]) and len(values) == 3 and exchange.reply_time_s is not None:
            self._add_reading(exchange.time_s, exchange.reply_time_s, (values[0], values[1], values[2]))

    def _add_reading(self, start_s: float, end_s: float, volts: Volts) -> None:
        seen = self._seen
        if self._integration_s:
            seen.timed_readings.append(Timed(self._integration_s, end_s - start_s))
        elif self._is_as_found:
            seen.usual_reading_s.append(end_s - start_s)
        if self._is_on:
            self.before_step = volts
        elif self._off_s is not None and start_s - self._off_s < _DISCHARGE_S:
            if self.before_step:
                seen.steps.append(StepSample(start_s - self._off_s, self.before_step, volts))
        elif self._off_s is not None and self._integration_s:
            if self._dark is None:
                self._dark = []
                seen.dark.append((self._integration_s, self._dark))
            self._dark.append(volts)

    def follow_meter(self, exchange: Exchange, commands: list[str]) -> None:
        for command in commands:
            if unit := _UNIT.fullmatch(command):
                self._meter_unit = unit[1]
        values = _numbers(exchange.reply)
        if not (self._is_on and len(values) == 1 and any(map(_READS.fullmatch, commands))):
            return
        if self._meter_unit == "DBM" or (self._meter_unit is None and values[0] < 0):
            self.power_records[-1].append(MeterSample(exchange.time_s, values[0]))
        elif self._meter_unit == "W" and values[0] > 0:
            self.power_records[-1].append(MeterSample(exchange.time_s, 30 + 10 * math.log10(values[0])))
