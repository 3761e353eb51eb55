"""The gantry in the ESP300's command set: an axis number, two letters, and a value or a question mark.

Axes 1 to 3 are x, y and z, and 4 rolls the probe. `FS`, which finds the surface, is the one addition.
"""

import re
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

from sartwin.instruments.api.interfaces import CollisionError, InstrumentError
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.robot.gantry import Gantry
from sartwin.instruments.sim.robot.positioner import PARKED, EmergencyStopError, StallError

_COMMAND = re.compile(r"(\d{0,3})([A-Z]{2})(\?|[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,2})?)?", re.A)
_MOST_ERRORS = 10
_POLL_S = 0.05
_LENGTH_UNITS = {0: 1e-4, 1: 1e-4, 2: 1.0, 3: 1e-3, 4: 25.4, 5: 25.4e-3, 6: 25.4e-6}  # in mm; a count is 0.1 µm
_ANGLE_UNITS = {7: 1.0, 8: 0.9, 9: 57.29577951308232, 10: 57.29577951308232e-3, 11: 57.29577951308232e-6}
# Drivers built on a SCPI base class ask these of any instrument.
_COMMON = {
    "*IDN?": "sartwin,gantry,0,1",
    "*OPC?": "1",
    "*OPT?": "0",
    "*STB?": "0",
    "SYST:ERR?": '0,"No error"',
    "VE?": "sartwin gantry 1",
}
_GENERAL = {
    0: "NO ERROR DETECTED",
    4: "EMERGENCY STOP ACTIVATED",
    6: "COMMAND DOES NOT EXIST",
    7: "PARAMETER OUT OF RANGE",
    9: "AXIS NUMBER OUT OF RANGE",
    37: "AXIS NUMBER MISSING",
    38: "COMMAND PARAMETER MISSING",
}
_OF_AN_AXIS = {
    1: "PARAMETER OUT OF RANGE",
    3: "FOLLOWING ERROR THRESHOLD EXCEEDED",
    5: "NEGATIVE HARDWARE LIMIT DETECTED",
    6: "POSITIVE SOFTWARE LIMIT DETECTED",
    7: "NEGATIVE SOFTWARE LIMIT DETECTED",
    10: "MAXIMUM VELOCITY EXCEEDED",
    11: "MAXIMUM ACCELERATION EXCEEDED",
    13: "MOTOR NOT ENABLED",
}


class _Refusal(Exception):
    """An error code: under 100, or 100 times the axis and then its own."""


@dataclass
class _Axis:
    """The controller's own settings, in mm or degrees of the robot's frame."""

    index: int
    low: float
    high: float
    unit: int
    enabled: bool = True
    zero: float = 0.0

    @property
    def scale(self) -> float:
        return (_LENGTH_UNITS | _ANGLE_UNITS)[self.unit]

    def refusal(self, code: int) -> _Refusal:
        return _Refusal(100 * (self.index + 1) + code)


class Esp300Commands:
    line_end = "\r\n"

    def __init__(self, env: BenchEnvironment, robot: Gantry) -> None:
        self._env, self._robot = env, robot
        self._axes = [_Axis(n, *travel, unit=7 if n == 3 else 2) for n, travel in enumerate(robot.travel)]
        self._errors: deque[int] = deque(maxlen=_MOST_ERRORS)
        self._last_line = ""

    def execute(self, line: str) -> Process[str | None]:
        line = "".join(line.upper().split())
        if self._env.polls_jump and line == self._last_line and "TP" in line and self._robot.moving:
            yield self._env.timeout(_POLL_S)  # a client that keeps asking for the position is waiting for the move
        self._last_line, replies = line, []
        for text in filter(None, line.split(";")):
            self._collect_failure()
            try:
                reply = _COMMON.get(text) or self._dispatch(text)
                if isinstance(reply, Generator):
                    reply = yield from reply
            except _Refusal as refusal:
                self._errors.append(refusal.args[0])
            else:
                replies += [] if reply is None else [f"{reply:.12g}" if isinstance(reply, float) else str(reply)]
        return ",".join(replies) if replies else None

    def asks(self, line: str) -> bool:
        return "?" in line or "TP" in line.upper()

    def overrun(self) -> None:
        self._errors.append(6)

    def _collect_failure(self) -> None:
        if failure := self._robot.take_failure():
            self._errors.append(self._code(failure))

    def _code(self, failure: InstrumentError) -> int:
        if isinstance(failure, EmergencyStopError):
            for axis in self._axes:
                axis.enabled = False
            return 4
        if isinstance(failure, StallError):
            self._axes[failure.axis - 1].enabled = False
            return 100 * failure.axis + 3
        return 305 if isinstance(failure, CollisionError) else 7  # the probe's contact switch is wired as z's limit

    def _dispatch(self, text: str) -> object:
        if not (match := _COMMAND.fullmatch(text)):
            raise _Refusal(6)
        number, name, argument = match.groups()
        if name in ("TE", "TB"):
            code = self._errors.popleft() if self._errors else 0
            words = _GENERAL[code] if code < 100 else _OF_AN_AXIS[code % 100]
            return code if name == "TE" else f"{code}, {round(self._env.now * 2500)}, {words}"  # in servo ticks
        if name == "AB" or (name == "ST" and not number):
            self._robot.stop()
            return None
        if name == "WT":
            return self._wait(None, argument)
        if name == "TP" and not number:
            return ",".join(f"{self._query(axis, 'TP'):.12g}" for axis in self._axes)
        if name not in "AC DH FS MD MF MO OR PA PR SL SN SR ST TP VA WS".split():  # noqa: SIM905
            raise _Refusal(6)
        if not 1 <= int(number or 0) <= len(self._axes):
            raise _Refusal(9 if number else 37)
        axis = self._axes[int(number) - 1]
        if name == "WS":
            return self._wait(axis, argument)
        if name in ("MD", "FS"):
            return self._done(axis) if name == "MD" else self._find_surface(axis)
        if argument == "?" or name == "TP":
            return self._query(axis, name)
        if argument is None and name in ("AC", "PA", "PR", "SL", "SN", "SR", "VA"):
            raise _Refusal(38)
        self._set(axis, name, float(argument or 0))
        return None

    def _query(self, axis: _Axis, name: str) -> float:
        if name in ("MO", "MF", "SN"):
            return axis.unit if name == "SN" else int(axis.enabled)
        position = self._robot.axis_position(axis.index)
        places = {"TP": position, "PA": position, "PR": position, "SL": axis.low, "SR": axis.high}
        rates = {"VA": self._robot.speeds[axis.index], "AC": self._robot.accelerations[axis.index]}
        if name not in places | rates:
            raise _Refusal(6)
        return (places[name] - axis.zero if name in places else rates[name]) / axis.scale

    def _set(self, axis: _Axis, name: str, value: float) -> None:
        robot, amount, here = self._robot, value * axis.scale, self._robot.axis_position(axis.index)
        match name:
            case "PA" | "PR":
                self._move(axis, amount + (axis.zero if name == "PA" else here))
            case "OR":
                axis.zero = 0.0
                self._move(axis, (*PARKED.point, 0.0)[axis.index])
            case "MO" | "MF" | "ST":
                if name != "MO":
                    robot.stop_axis(axis.index)
                axis.enabled = axis.enabled if name == "ST" else name == "MO"
            case "DH":
                axis.zero = here - amount
            case "SL" | "SR":
                low, high = robot.travel[axis.index]
                setattr(axis, "low" if name == "SL" else "high", min(max(amount + axis.zero, low), high))
            case "SN":
                if value not in (_ANGLE_UNITS if axis.index == 3 else _LENGTH_UNITS):
                    raise axis.refusal(1)
                axis.unit = int(value)
            case _:
                rates, tops = (
                    (robot.speeds, robot.top_speeds) if name == "VA" else (robot.accelerations, robot.top_accelerations)
                )
                if not 1e-4 <= amount <= tops[axis.index]:
                    raise axis.refusal(1 if amount < 1e-4 else 10 if name == "VA" else 11)
                rates[axis.index] = amount

    def _move(self, axis: _Axis, target: float) -> None:
        if not axis.enabled:
            raise axis.refusal(13)
        if not axis.low <= target <= axis.high:
            raise axis.refusal(6 if target > axis.high else 7)
        try:
            self._robot.start_axis(axis.index, target)
        except InstrumentError as error:
            raise _Refusal(self._code(error)) from error

    def _done(self, axis: _Axis) -> Process[int]:
        if self._env.polls_jump:
            yield from self._robot.finish_axis(axis.index)
        return int(self._robot.axis_is_done(axis.index))

    def _wait(self, axis: _Axis | None, milliseconds: str | None) -> Process[None]:
        if milliseconds == "?" or not 0 <= float(milliseconds or 0) <= 60_000:
            raise _Refusal(7)
        if axis:
            yield from self._robot.finish_axis(axis.index)
        if float(milliseconds or 0):
            yield self._env.timeout(float(milliseconds or 0) / 1e3)

    def _find_surface(self, axis: _Axis) -> Process[float]:
        if axis.index != 2:
            raise _Refusal(9)
        try:
            if not axis.enabled:
                self._errors.append(axis.refusal(13).args[0])
            else:
                return ((yield from self._robot.find_surface()).z_mm - axis.zero) / axis.scale
        except InstrumentError as error:  # answered all the same, so that the client goes on to read the error
            self._errors.append(self._code(error))
        return self._query(axis, "TP")
