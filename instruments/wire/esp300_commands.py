"""The gantry's commands, which are those of a Newport ESP300: an axis number, two letters, and a value or `?`.

Axes 1 to 3 are x, y and z, and axis 4 rolls the probe. `FS`, which finds the surface, is the only addition.
"""

import re
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

import simpy

from sartwin.instruments.api.interfaces import CollisionError, InstrumentError
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.robot.gantry import Gantry
from sartwin.instruments.sim.robot.positioner import PARKED, EmergencyStopError, StallError

_COMMAND = re.compile(r"(\d{0,3})([A-Z]{2})(\?|[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,2})?)?", re.A)
_COMMANDS_WITH_VALUE = {"AC", "PA", "PR", "SL", "SN", "SR", "VA"}
_AXIS_COMMANDS = _COMMANDS_WITH_VALUE | {"DH", "FS", "MD", "MF", "MO", "OR", "ST", "TP", "WS"}
_Z_INDEX = 2
_ROLL_INDEX = 3
_MAX_ERRORS = 10
_MAX_WAIT_MS = 60_000
_MIN_RATE = 1e-4  # the lowest speed or acceleration, in mm or degrees, and seconds
_POLL_S = 0.05
_SERVO_TICKS_PER_S = 2500

# The size of each unit that `SN` selects, in mm or in degrees. An encoder count is 0.1 µm.
_LENGTH_UNITS = {0: 1e-4, 1: 1e-4, 2: 1.0, 3: 1e-3, 4: 25.4, 5: 25.4e-3, 6: 25.4e-6}
_ANGLE_UNITS = {7: 1.0, 8: 0.9, 9: 57.29577951308232, 10: 57.29577951308232e-3, 11: 57.29577951308232e-6}
_MILLIMETRES = 2
_DEGREES = 7

# Drivers that are built on a SCPI base class send these queries to any instrument.
_FIXED_REPLIES = {
    "*OPC?": "1",
    "*OPT?": "0",
    "*STB?": "0",
    "SYST:ERR?": '0,"No error"',
    "VE?": "sartwin gantry 1",
}

_NO_ERROR = 0
_EMERGENCY_STOP = 4
_UNKNOWN_COMMAND = 6
_BAD_PARAMETER = 7
_BAD_AXIS = 9
_AXIS_MISSING = 37
_PARAMETER_MISSING = 38
_CONTROLLER_MESSAGES = {
    _NO_ERROR: "NO ERROR DETECTED",
    _EMERGENCY_STOP: "EMERGENCY STOP ACTIVATED",
    _UNKNOWN_COMMAND: "COMMAND DOES NOT EXIST",
    _BAD_PARAMETER: "PARAMETER OUT OF RANGE",
    _BAD_AXIS: "AXIS NUMBER OUT OF RANGE",
    _AXIS_MISSING: "AXIS NUMBER MISSING",
    _PARAMETER_MISSING: "COMMAND PARAMETER MISSING",
}

# An error of one axis is reported as 100 times the axis number, plus one of these.
_BAD_AXIS_PARAMETER = 1
_FOLLOWING_ERROR = 3
_NEGATIVE_HARDWARE_LIMIT = 5
_POSITIVE_SOFTWARE_LIMIT = 6
_NEGATIVE_SOFTWARE_LIMIT = 7
_VELOCITY_EXCEEDED = 10
_ACCELERATION_EXCEEDED = 11
_MOTOR_OFF = 13
_AXIS_MESSAGES = {
    _BAD_AXIS_PARAMETER: "PARAMETER OUT OF RANGE",
    _FOLLOWING_ERROR: "FOLLOWING ERROR THRESHOLD EXCEEDED",
    _NEGATIVE_HARDWARE_LIMIT: "NEGATIVE HARDWARE LIMIT DETECTED",
    _POSITIVE_SOFTWARE_LIMIT: "POSITIVE SOFTWARE LIMIT DETECTED",
    _NEGATIVE_SOFTWARE_LIMIT: "NEGATIVE SOFTWARE LIMIT DETECTED",
    _VELOCITY_EXCEEDED: "MAXIMUM VELOCITY EXCEEDED",
    _ACCELERATION_EXCEEDED: "MAXIMUM ACCELERATION EXCEEDED",
    _MOTOR_OFF: "MOTOR NOT ENABLED",
}


class _CommandError(Exception):
    """A command was refused, with this code for the error queue."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


@dataclass
class _Axis:
    """The controller's settings for one axis. Limits and zero are in mm or degrees of the robot's frame."""

    index: int  # counts from 0, where the commands count from 1
    low_limit: float
    high_limit: float
    unit: int
    enabled: bool = True
    zero: float = 0.0
    end_of_move: simpy.Process | None = None  # an event at which the virtual clock stops, while a client polls

    @property
    def scale(self) -> float:
        """The size of the selected unit, in mm or degrees."""
        return (_LENGTH_UNITS | _ANGLE_UNITS)[self.unit]

    def error_code(self, axis_error: int) -> int:
        return 100 * (self.index + 1) + axis_error


class Esp300Commands:
    """The command interpreter of the gantry."""

    line_end = "\r\n"

    def __init__(self, env: BenchEnvironment, robot: Gantry) -> None:
        self._env = env
        self._robot = robot
        self._axes = [
            _Axis(index, low, high, unit=_DEGREES if index == _ROLL_INDEX else _MILLIMETRES)
            for index, (low, high) in enumerate(robot.travel)
        ]
        self._errors: deque[int] = deque(maxlen=_MAX_ERRORS)
        self._last_line = ""
        self.identity = "sartwin,gantry,0,1"

    def execute(self, line: str) -> Process[str | None]:
        line = "".join(line.upper().split())
        if self._env.polls_advance_clock and line == self._last_line and "TP" in line and self._robot.moving:
            yield self._env.timeout(_POLL_S)  # a client that keeps asking for the position is waiting for the move
        self._last_line = line
        replies = []
        for command in filter(None, line.split(";")):
            if failure := self._robot.take_failure():
                self._errors.append(self._handle_failure(failure))
            try:
                fixed_reply = self.identity if command == "*IDN?" else _FIXED_REPLIES.get(command)
                reply = fixed_reply or self._dispatch(command)
                if isinstance(reply, Generator):
                    reply = yield from reply
            except _CommandError as error:
                self._errors.append(error.code)
                continue
            if reply is not None:
                replies.append(f"{reply:.12g}" if isinstance(reply, float) else str(reply))
        return ",".join(replies) if replies else None

    def is_query(self, line: str) -> bool:
        return "?" in line or "TP" in line.upper()

    def report_overrun(self) -> None:
        self._errors.append(_UNKNOWN_COMMAND)

    def _handle_failure(self, failure: InstrumentError) -> int:
        """Turn off the motors that a failure of the robot disables, and return its error code."""
        if isinstance(failure, EmergencyStopError):
            for axis in self._axes:
                axis.enabled = False
            return _EMERGENCY_STOP
        if isinstance(failure, StallError):
            axis = self._axes[failure.axis - 1]
            axis.enabled = False
            return axis.error_code(_FOLLOWING_ERROR)
        if isinstance(failure, CollisionError):  # the probe's contact switch is wired as the limit switch of z
            return self._axes[_Z_INDEX].error_code(_NEGATIVE_HARDWARE_LIMIT)
        return _BAD_PARAMETER

    def _dispatch(self, command: str) -> object:
        """Execute one command. Return its reply, None, or a process that returns one of those."""
        if not (match := _COMMAND.fullmatch(command)):
            raise _CommandError(_UNKNOWN_COMMAND)
        axis_number, name, argument = match.groups()
        if name in ("TE", "TB"):
            return self._next_error(with_message=name == "TB")
        if name == "AB" or (name == "ST" and not axis_number):
            self._robot.stop()
            return None
        if name == "WT":
            return self._wait(None, argument)
        if name == "TP" and not axis_number:
            return ",".join(f"{self._query(axis, 'TP'):.12g}" for axis in self._axes)
        if name not in _AXIS_COMMANDS:
            raise _CommandError(_UNKNOWN_COMMAND)
        if not axis_number:
            raise _CommandError(_AXIS_MISSING)
        if not 1 <= int(axis_number) <= len(self._axes):
            raise _CommandError(_BAD_AXIS)
        return self._dispatch_to_axis(self._axes[int(axis_number) - 1], name, argument)

    def _dispatch_to_axis(self, axis: _Axis, name: str, argument: str | None) -> object:
        if name == "WS":
            return self._wait(axis, argument)
        if name == "MD":
            return self._is_done(axis)
        if name == "FS":
            return self._find_surface(axis)
        if argument == "?" or name == "TP":
            return self._query(axis, name)
        if argument is None and name in _COMMANDS_WITH_VALUE:
            raise _CommandError(_PARAMETER_MISSING)
        self._set(axis, name, float(argument or 0))
        return None

    def _next_error(self, with_message: bool) -> int | str:
        code = self._errors.popleft() if self._errors else _NO_ERROR
        if not with_message:
            return code
        message = _CONTROLLER_MESSAGES[code] if code < 100 else _AXIS_MESSAGES[code % 100]
        return f"{code}, {round(self._env.now * _SERVO_TICKS_PER_S)}, {message}"

    def _query(self, axis: _Axis, name: str) -> float:
        match name:
            case "MO" | "MF":  # motor on, motor off
                return int(axis.enabled)
            case "SN":  # unit
                return axis.unit
            case "TP" | "PA" | "PR":  # position
                value = self._robot.axis_position(axis.index) - axis.zero
            case "SL":  # left software limit
                value = axis.low_limit - axis.zero
            case "SR":  # right software limit
                value = axis.high_limit - axis.zero
            case "VA":  # velocity
                value = self._robot.speeds[axis.index]
            case "AC":  # acceleration
                value = self._robot.accelerations[axis.index]
            case _:
                raise _CommandError(_UNKNOWN_COMMAND)
        return value / axis.scale

    def _set(self, axis: _Axis, name: str, value: float) -> None:
        robot = self._robot
        amount = value * axis.scale  # in mm or degrees
        position = robot.axis_position(axis.index)
        low_end, high_end = robot.travel[axis.index]
        match name:
            case "PA":  # move to an absolute position
                self._move(axis, amount + axis.zero)
            case "PR":  # move by a relative distance
                self._move(axis, amount + position)
            case "OR":  # search for home
                axis.zero = 0.0
                self._move(axis, (*PARKED.point, 0.0)[axis.index])
            case "MO":
                axis.enabled = True
            case "MF":
                robot.stop_axis(axis.index)
                axis.enabled = False
            case "ST":  # stop
                robot.stop_axis(axis.index)
            case "DH":  # define the present position
                axis.zero = position - amount
            case "SL":
                axis.low_limit = min(max(amount + axis.zero, low_end), high_end)
            case "SR":
                axis.high_limit = min(max(amount + axis.zero, low_end), high_end)
            case "SN":
                if value not in (_ANGLE_UNITS if axis.index == _ROLL_INDEX else _LENGTH_UNITS):
                    raise _CommandError(axis.error_code(_BAD_AXIS_PARAMETER))
                axis.unit = int(value)
            case "VA":
                _check_rate(axis, amount, robot.top_speeds[axis.index], _VELOCITY_EXCEEDED)
                robot.speeds[axis.index] = amount
            case "AC":
                _check_rate(axis, amount, robot.top_accelerations[axis.index], _ACCELERATION_EXCEEDED)
                robot.accelerations[axis.index] = amount

    def _move(self, axis: _Axis, target: float) -> None:
        if not axis.enabled:
            raise _CommandError(axis.error_code(_MOTOR_OFF))
        if target > axis.high_limit:
            raise _CommandError(axis.error_code(_POSITIVE_SOFTWARE_LIMIT))
        if not target >= axis.low_limit:  # written so that NaN is refused too
            raise _CommandError(axis.error_code(_NEGATIVE_SOFTWARE_LIMIT))
        try:
            self._robot.start_axis(axis.index, target)
        except InstrumentError as error:
            raise _CommandError(self._handle_failure(error)) from error

    def _is_done(self, axis: _Axis) -> Process[int]:
        if self._env.polls_advance_clock:
            yield from self._robot.finish_axis(axis.index)
        is_done = self._robot.axis_is_done(axis.index)
        if not (is_done or (axis.end_of_move and axis.end_of_move.is_alive)):
            axis.end_of_move = self._env.process(self._robot.finish_axis(axis.index))
        return int(is_done)

    def _wait(self, axis: _Axis | None, argument: str | None) -> Process[None]:
        """Wait for an axis to stop, if one is given, and then for the argument's milliseconds."""
        if argument == "?":
            raise _CommandError(_BAD_PARAMETER)
        milliseconds = float(argument or 0)
        if not 0 <= milliseconds <= _MAX_WAIT_MS:
            raise _CommandError(_BAD_PARAMETER)
        if axis:
            yield from self._robot.finish_axis(axis.index)
        if milliseconds:
            yield self._env.timeout(milliseconds / 1e3)

    def _find_surface(self, axis: _Axis) -> Process[float]:
        """Return z at the surface. A failed search returns the present z, so that the client goes on to the error."""
        if axis.index != _Z_INDEX:
            raise _CommandError(_BAD_AXIS)
        if not axis.enabled:
            self._errors.append(axis.error_code(_MOTOR_OFF))
            return self._query(axis, "TP")
        try:
            contact = yield from self._robot.find_surface()
        except InstrumentError as error:
            self._errors.append(self._handle_failure(error))
            return self._query(axis, "TP")
        return (contact.z_mm - axis.zero) / axis.scale


def _check_rate(axis: _Axis, rate: float, max_rate: float, error_if_exceeded: int) -> None:
    if rate < _MIN_RATE:
        raise _CommandError(axis.error_code(_BAD_AXIS_PARAMETER))
    if rate > max_rate:
        raise _CommandError(axis.error_code(error_if_exceeded))
