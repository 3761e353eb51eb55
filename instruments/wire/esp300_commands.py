"""The gantry's commands, which are those of a Newport ESP300: an axis number, two letters, and a value or `?`.

Axes 1 to 3 are x, y and z, and axis 4 rolls the probe. `FS`, which finds the surface, is the only addition.
"""

import re
from collections import deque
from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple

import simpy

from sartwin.instruments.api.interfaces import CollisionError, InstrumentError
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.robot.gantry import Gantry
from sartwin.instruments.sim.robot.positioner import EmergencyStopError, StallError
from sartwin.instruments.wire import esp300_errors as errors
from sartwin.instruments.wire.esp300_axis import ControllerAxis
from sartwin.instruments.wire.esp300_errors import CommandError
from sartwin.instruments.wire.stops import Stop, Stops

COMMAND = re.compile(r"(\d{0,3})([A-Z]{2})(\?|[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,2})?)?", re.A)
_QUERY = re.compile(r"\?|T\s*[PVSXEB]|D\s*[PV]|M\s*D|I\s*D|V\s*E|F\s*S", re.I)  # most readings need no question mark
_Z_INDEX = 2
_MAX_ERRORS = 10
_MAX_WAIT_MS = 60_000
_POLL_S = 0.05
_SERVO_TICKS_PER_S = 2500

# `TS` and `TX` reply with one character. In that of `TS`, bits 0 to 3 are set for the axes that are moving.
_PRINTABLE = 0x40
_MOTOR_POWER = 0x10  # in `TS`
_WAITING = 0x02  # in `TX`
_MOVING = 0x10  # in `TX`

# A stop cancels these commands. `MO` would undo an abort, and `DH` would name a place that the axis never reached.
_CANCELLED_BY_STOP = ("PA", "PR", "OR", "MO", "DH", "WP", "WT")


class _Command(NamedTuple):
    """What two letters do. For an axis's command, each function takes that axis as its first argument.

    Attributes:
        bare: Is called if no value follows.
        with_value: Is called with the value that follows.
        query: Is called if a question mark follows.
    """

    bare: Callable[..., object] | None = None
    with_value: Callable[..., object] | None = None
    query: Callable[..., object] | None = None


def _reading(read: Callable[..., object]) -> _Command:
    return _Command(bare=read, query=read)


def _setting(write: Callable[..., object], read: Callable[[ControllerAxis], float]) -> _Command:
    return _Command(with_value=write, query=read)


# The commands that concern one axis alone.
_AXIS_COMMANDS = {
    "PA": _setting(ControllerAxis.move_to, ControllerAxis.position),
    "PR": _setting(ControllerAxis.move_by, ControllerAxis.position),
    "OR": _Command(ControllerAxis.go_home, ControllerAxis.go_home),
    "ST": _Command(ControllerAxis.stop),
    "MO": _Command(ControllerAxis.switch_on, query=lambda axis: int(axis.enabled)),
    "MF": _Command(ControllerAxis.switch_off, query=lambda axis: int(axis.enabled)),
    "DH": _Command(ControllerAxis.define_position, ControllerAxis.define_position, ControllerAxis.defined_position),
    "SN": _setting(ControllerAxis.set_unit, lambda axis: axis.unit),
    "SL": _setting(ControllerAxis.set_low_limit, lambda axis: axis.from_frame(axis.low_limit)),
    "SR": _setting(ControllerAxis.set_high_limit, lambda axis: axis.from_frame(axis.high_limit)),
    "VA": _setting(ControllerAxis.set_speed, ControllerAxis.speed),
    "AC": _setting(ControllerAxis.set_acceleration, ControllerAxis.acceleration),
    "AG": _setting(ControllerAxis.set_deceleration, ControllerAxis.deceleration),
    "VU": _setting(ControllerAxis.set_max_speed, lambda axis: axis.max_speed / axis.scale),
    "AU": _setting(ControllerAxis.set_max_acceleration, lambda axis: axis.max_acceleration / axis.scale),
    "TP": _reading(ControllerAxis.position),
    "TV": _reading(ControllerAxis.velocity),
    "DP": _reading(ControllerAxis.target),
    "DV": _reading(ControllerAxis.speed),
    "ID": _reading(lambda axis: f"sartwin axis {axis.index + 1}, SIMULATED"),
}


class Esp300Commands:
    """The command interpreter of the gantry.

    Attributes:
        identity: The reply to `*IDN?`.
        last_refusal: The error of the latest command that was refused, for a replay to take.
    """

    line_end = "\r\n"

    def __init__(self, env: BenchEnvironment, robot: Gantry) -> None:
        self._env = env
        self._robot = robot
        self.identity = "sartwin,gantry,0,1"
        self._axes = [ControllerAxis(env, robot, index) for index in range(len(robot.travel))]
        self._errors: deque[int] = deque(maxlen=_MAX_ERRORS)
        self.last_refusal = ""
        self._last_line = ""
        self._wait_count = 0  # of the wait commands that are being executed
        self._ends_of_moves: dict[int, simpy.Process] = {}  # events at which the virtual clock stops, by polled axis
        self._stops = Stops(
            env,
            stop=r"(0{0,2}[1-4])?\s*ST|\d{0,3}\s*AB",
            move=rf"\d*\s*({'|'.join(_CANCELLED_BY_STOP)})(?!\s*\?)",
            wait=r"\d*\s*(W[SPT]|FS)|\*OPC\?",
        )
        self._axis_commands = _AXIS_COMMANDS | {
            "MD": _reading(self._is_done),
            "FS": _reading(self._find_surface),
            "WS": _Command(self._wait, self._wait),
            "WP": _Command(with_value=self._wait_for_position),
        }
        self._controller_commands = {
            "AB": _Command(self._abort),
            "ST": _Command(robot.stop),
            "WT": _Command(partial(self._wait, None), partial(self._wait, None)),
            "TP": _reading(lambda: ",".join(f"{axis.position():.12g}" for axis in self._axes)),
            "TS": _reading(self._status),
            "TX": _reading(self._activity),
            "TE": _reading(self._next_error),
            "TB": _reading(self._next_error_with_message),
            "VE": _reading(lambda: "sartwin gantry 1"),
        }
        # Drivers that are built on a SCPI base class send these queries to any instrument.
        self._scpi_queries: dict[str, Callable[[], object]] = {
            "*IDN?": lambda: self.identity,
            "*OPC?": self._operation_complete,
            "*OPT?": lambda: 0,
            "*STB?": lambda: 0,
            "SYST:ERR?": lambda: '0,"No error"',
        }

    def restrict(self, names: list[str]) -> None:
        """Treat every two-letter command but these as unknown."""
        for commands in (self._axis_commands, self._controller_commands):
            for name in commands.keys() - set(names):
                del commands[name]

    def execute(self, line: str) -> Process[str | None]:
        return self._stops.track(line, self._execute("".join(line.upper().split())))

    def is_query(self, line: str) -> bool:
        return bool(_QUERY.search(line))

    def find_stop(self, line: str) -> Stop | None:
        return self._stops.find(line)

    def report_overrun(self) -> None:
        self._errors.append(errors.UNKNOWN_COMMAND)

    def _execute(self, line: str) -> Process[str | None]:
        if self._env.polls_advance_clock and line == self._last_line and "TP" in line and self._robot.moving:
            yield self._env.timeout(_POLL_S)  # a client that keeps asking for the position is waiting for the move
        self._last_line = line
        replies = []
        for command in filter(None, line.split(";")):
            if failure := self._robot.take_failure():
                self._errors.append(self._handle_failure(failure))
            try:
                reply = self._dispatch(command)
                if isinstance(reply, Generator):
                    reply = yield from reply
            except CommandError as error:
                self._errors.append(error.code)
                self.last_refusal = f"{error.code}, {errors.message(error.code)}"
            except InstrumentError as error:
                self._errors.append(self._handle_failure(error))
                self.last_refusal = str(error)
            else:
                if reply is not None:
                    replies.append(f"{reply:.12g}" if isinstance(reply, float) else str(reply))
        return ",".join(replies) if replies else None

    def _dispatch(self, text: str) -> object:
        """Execute one command. Return its reply, None, or a process that returns one of those."""
        if text in self._scpi_queries:
            return self._scpi_queries[text]()
        if not (match := COMMAND.fullmatch(text)):
            raise CommandError(errors.UNKNOWN_COMMAND)
        axis_number, name, argument = match.groups()
        if self._stops.cancelled and name in _CANCELLED_BY_STOP and argument != "?":
            return None
        if name in self._controller_commands and not (axis_number and name in self._axis_commands):
            return self._call(name, self._controller_commands[name], argument)
        if name not in self._axis_commands:
            raise CommandError(errors.UNKNOWN_COMMAND)
        if not axis_number:
            raise CommandError(errors.AXIS_MISSING)
        if not 1 <= int(axis_number) <= len(self._axes):
            raise CommandError(errors.BAD_AXIS)
        return self._call(name, self._axis_commands[name], argument, self._axes[int(axis_number) - 1])

    def _call(self, name: str, command: _Command, argument: str | None, *axis: ControllerAxis) -> object:
        """Call the function of a command that suits its argument."""
        if self._env.format_1:
            argument = _argument_in_format_1(name, command, argument, has_axis=bool(axis))
        if argument is None:
            if not command.bare:
                raise CommandError(errors.PARAMETER_MISSING)
            return command.bare(*axis)
        if argument == "?":
            if not command.query:
                raise CommandError(errors.BAD_PARAMETER if name[0] == "W" else errors.UNKNOWN_COMMAND)
            return command.query(*axis)
        if not command.with_value:
            raise CommandError(errors.BAD_PARAMETER)
        return command.with_value(*axis, float(argument))

    def _handle_failure(self, failure: InstrumentError) -> int:
        """Turn off the motors that a failure of the robot disables, and return its error code."""
        if isinstance(failure, EmergencyStopError):
            for axis in self._axes:
                axis.enabled = False
            return errors.EMERGENCY_STOP
        if isinstance(failure, StallError):
            axis = self._axes[failure.axis - 1]
            axis.enabled = False
            return axis.error_code(errors.FOLLOWING_ERROR)
        if isinstance(failure, CollisionError):  # the probe's contact switch is wired as the limit switch of z
            return self._axes[_Z_INDEX].error_code(errors.NEGATIVE_HARDWARE_LIMIT)
        return errors.BAD_PARAMETER

    def _abort(self) -> None:
        if self._env.format_1:  # the motors stay on
            self._robot.stop()
            return
        for axis in self._axes:
            axis.switch_off()

    def _next_error(self) -> int:
        return self._errors.popleft() if self._errors else errors.NO_ERROR

    def _next_error_with_message(self) -> str:
        code = self._next_error()
        return f"{code}, {round(self._env.now * _SERVO_TICKS_PER_S)}, {errors.message(code)}"

    def _status(self) -> Process[str]:
        status = _PRINTABLE | (_MOTOR_POWER if any(axis.enabled for axis in self._axes) else 0)
        for axis in self._axes:
            if not (yield from self._is_done(axis)):
                status |= 1 << axis.index
        return chr(status)

    def _activity(self) -> Process[str]:
        activity = _PRINTABLE | (_WAITING if self._wait_count else 0)
        for axis in self._axes:
            if not (yield from self._is_done(axis)):
                activity |= _MOVING
        return chr(activity)

    def _operation_complete(self) -> Process[int]:
        if not self._env.format_1:
            yield from self._robot.settle()
        return 1

    def _is_done(self, axis: ControllerAxis) -> Process[int]:
        if self._env.polls_advance_clock:
            yield from self._robot.finish_axis(axis.index)
        is_done = self._robot.axis_is_done(axis.index)
        end_of_move = self._ends_of_moves.get(axis.index)
        if not (is_done or (end_of_move and end_of_move.is_alive)):
            self._ends_of_moves[axis.index] = self._env.process(self._robot.finish_axis(axis.index))
        return int(is_done)

    def _wait(self, axis: ControllerAxis | None, milliseconds: float = 0.0) -> Process[None]:
        """Wait for an axis to stop, if one is given, and then for a time."""
        if not 0 <= milliseconds <= _MAX_WAIT_MS:
            raise CommandError(errors.BAD_PARAMETER)
        self._wait_count += 1
        if axis:
            yield from self._robot.finish_axis(axis.index)
        if milliseconds:
            yield from self._stops.sleep(milliseconds / 1e3)
        self._wait_count -= 1

    def _wait_for_position(self, axis: ControllerAxis, position: float) -> Process[None]:
        self._wait_count += 1
        reached = yield from self._robot.pass_position(axis.index, axis.to_frame(position))
        self._wait_count -= 1
        if not (reached or self._stops.cancelled):
            raise CommandError(axis.error_code(errors.BAD_AXIS_PARAMETER))

    def _find_surface(self, axis: ControllerAxis) -> Process[float]:
        """Return z at the surface. A failed search returns the present z, so that the client goes on to the error."""
        if axis.index != _Z_INDEX:
            raise CommandError(errors.BAD_AXIS)
        if axis.enabled and not self._stops.cancelled:
            yield from self._robot.settle()
        if not axis.enabled:
            self._errors.append(axis.error_code(errors.MOTOR_OFF))
        elif self._stops.cancelled:
            self._errors.append(axis.error_code(errors.HOMING_ABORTED))
        else:
            try:
                contact = yield from self._robot.find_surface()
            except InstrumentError as error:
                code = self._handle_failure(error)
                was_stopped = self._stops.cancelled and code == errors.BAD_PARAMETER
                self._errors.append(axis.error_code(errors.HOMING_ABORTED) if was_stopped else code)
            else:
                return axis.from_frame(contact.z_mm)
        return axis.position()


def _argument_in_format_1(name: str, command: _Command, argument: str | None, has_axis: bool) -> str | None:
    """Return an argument as a scenario of format 1 reads it, which ignores one that the command has no use for."""
    if argument == "?":
        return None if name in ("AB", "ST") and not has_axis else argument
    return argument if command.with_value else None
