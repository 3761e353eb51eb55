"""Follow a robot from its recorded commands and replies: where it stands, and since when it is known to."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.wire import esp300_errors as errors
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.esp300_axis import ANGLE_UNITS, LENGTH_UNITS
from sartwin.instruments.wire.esp300_commands import COMMAND
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.transcript import RecordedCommand
from sartwin.twin.remote.outside.exchanges import NotFollowedError, check_no_error, exchanges, numbers

_AXES = range(4)
_Z_INDEX = 2
_COLLISION = 100 * (_Z_INDEX + 1) + errors.NEGATIVE_HARDWARE_LIMIT
_ARRIVED_MM = 0.005  # a position this near to the target shows that a move is over
_MOVING = 0x10  # in the reply to `TX`
_READINGS = ("TP", "TV", "DP", "DV", "ID", "MD", "FS", "TS", "TX", "TE", "TB", "VE")  # they need no question mark
_WITHOUT_EFFECT_ON_POSITION = ("VA", "AC", "AG", "VU", "AU", "SL", "SR", "WP")
_SCPI_QUERIES = ("*IDN?", "*OPC?", "*OPT?", "*STB?", "SYST:ERR?")
_REPLY_WITH_COMMAS = re.compile(r"\d*(TB|ID|VE)\??|TP\??|\*IDN\?|\*OPT\?|SYST:ERR\?")


@dataclass
class Stay:
    """One stay of the robot between two moves.

    Attributes:
        coordinates: Those of a `Pose`, or NaN for one that is unknown. They are the commanded ones until the robot
            reports its own, which then hold for the earlier readings of the stay too.
        is_reported: Whether the robot reported a position.
    """

    coordinates: list[float]
    is_reported: bool = False

    @property
    def pose(self) -> Pose | None:
        """The pose, or None if a coordinate is unknown."""
        return None if any(map(math.isnan, self.coordinates)) else Pose(*self.coordinates)


@dataclass
class FollowedRobot(ABC):
    """What the traffic shows of a robot.

    Attributes:
        stay: The present stay, or the one that the robot is on its way to.
        stopped_s: For each axis, the time by which a reply shows it to have stopped, or infinity until one does.
        touches: The poses at which it reported the surface.
        collisions: The poses that it was moving to when it reported a collision.
        has_moved: Whether it has been told to move. Errors before that were left by an earlier client.
    """

    stay: Stay
    stopped_s: list[float] = field(default_factory=lambda: [0.0] * len(_AXES))
    touches: list[Pose] = field(default_factory=list)
    collisions: list[Pose] = field(default_factory=list)
    has_moved: bool = False

    @abstractmethod
    def follow(self, command: RecordedCommand) -> None:
        """Take in a line and its reply, or raise `NotFollowedError`."""

    def _start_move(self, axis: int, target: float) -> None:
        self.stay = Stay(list(self.stay.coordinates))
        self.stay.coordinates[axis] = target
        self.stopped_s[axis % len(_AXES)] = math.inf
        self.has_moved = True

    def _note_stop(self, axis: int, time_s: float) -> None:
        self.stopped_s[axis] = min(self.stopped_s[axis], time_s)

    def _note_touch(self) -> None:
        if not (pose := self.stay.pose):
            raise NotFollowedError("the surface was found at a place that was neither commanded nor reported")
        self.touches.append(pose)

    def _note_collision(self) -> None:
        self.collisions.append(Pose(*self.stay.coordinates))


class FollowedGantry(FollowedRobot):
    """A gantry with the commands of an ESP300. `tilt_deg` is the fixed tilt of the probe's mount."""

    def __init__(self, tilt_deg: float) -> None:
        super().__init__(Stay([math.nan, math.nan, math.nan, 0.0, tilt_deg, 0.0]))
        self._scales = [1.0] * len(_AXES)
        self._zeros = [0.0] * len(_AXES)
        self._unpowered: set[int] = set()
        self._waited_s: dict[int, float] = {}  # by the axes whose stop is being waited for: the dwell queued after it
        self._waiting_connection = 0

    def follow(self, command: RecordedCommand) -> None:
        texts = [text for text in "".join((command.line or "").upper().split()).split(";") if text]
        replies = _split_reply([text for text in texts if _is_query(text)], command.reply)
        for text in texts:
            match = COMMAND.fullmatch(text)
            number, name, argument = match.groups("") if match else ("", text, "")
            if number and int(number) - 1 not in _AXES:
                raise NotFollowedError(f"the twin has no axis {number}")
            axis = int(number) - 1 if number else None
            if _is_query(text):
                time_s = command.reply_time_s or command.time_s
                if command.connection == self._waiting_connection:
                    self._end_waits(time_s)
                self._take_reply(name, axis, replies.pop(0), time_s)
            else:
                if name in ("WS", "WT") and command.connection != self._waiting_connection:
                    self._waiting_connection = command.connection
                    self._waited_s = {}
                self._take_command(name, axis, float(argument) if argument else None)

    def _take_command(self, name: str, axis: int | None, value: float | None) -> None:
        if name in ("AB", "ST", "MF"):
            for each in _AXES if axis is None or name == "AB" else [axis]:
                if self.stopped_s[each] == math.inf:
                    self._move(each, math.nan)
                if name != "ST":
                    self._unpowered.add(each)
        elif name == "WT" or (name == "WS" and axis is not None):
            if name == "WS" and axis is not None:
                self._waited_s.setdefault(axis, 0.0)
            self._waited_s = {each: seconds + (value or 0) / 1e3 for each, seconds in self._waited_s.items()}
        elif axis is not None:
            self._take_axis_command(name, axis, value)
        else:
            raise NotFollowedError("the twin does not know it")

    def _take_axis_command(self, name: str, axis: int, value: float | None) -> None:
        units = ANGLE_UNITS if axis > _Z_INDEX else LENGTH_UNITS
        position = self.stay.coordinates[axis]
        if name == "PA" and value is not None:
            self._move(axis, self._in_frame(axis, value))
        elif name == "PR" and value is not None:
            self._move(axis, position + value * self._scales[axis])
        elif name == "OR":
            self._move(axis, math.nan)
            if value != 0:
                self._zeros[axis] = 0.0
        elif name == "DH":
            self._zeros[axis] = position - (value or 0) * self._scales[axis]
        elif name == "SN" and value in units:
            self._scales[axis] = units[int(value)]
        elif name == "MO":
            self._unpowered.discard(axis)
        elif name not in _WITHOUT_EFFECT_ON_POSITION:
            raise NotFollowedError("the twin does not know it")

    def _in_frame(self, axis: int, position: float) -> float:
        return position * self._scales[axis] + self._zeros[axis]

    def _move(self, axis: int, target: float) -> None:
        if target != self.stay.coordinates[axis]:
            self._waited_s.pop(axis, None)
            self._start_move(axis, math.nan if axis in self._unpowered else target)

    def _end_waits(self, reply_time_s: float) -> None:
        """Note the stops that were waited for, as any reply shows that the waits before it are over."""
        for axis, waited_s in self._waited_s.items():
            self._note_stop(axis, reply_time_s - waited_s)
        self._waited_s = {}

    def _take_reply(self, name: str, axis: int | None, reply: str, time_s: float) -> None:
        if name in ("TB", "TE"):
            self._take_error(reply)
        elif name == "TP":
            positions = numbers(reply, None if axis is None else 1)
            for each, position in zip(_AXES if axis is None else [axis], positions, strict=False):
                self._take_position(each, self._in_frame(each, position), time_s)
        elif name == "FS" and axis == _Z_INDEX:
            self._start_move(axis, self._in_frame(axis, numbers(reply, 1)[0]))
            self._note_touch()
        elif name == "SN" and axis is not None:
            self._take_axis_command(name, axis, numbers(reply, 1)[0])
        for each in _axes_shown_stopped(name, axis, reply):
            self._note_stop(each, time_s)

    def _take_position(self, axis: int, position: float, time_s: float) -> None:
        if abs(position - self.stay.coordinates[axis]) < _ARRIVED_MM:
            self._note_stop(axis, time_s)
        if self.stopped_s[axis] < math.inf:
            self.stay.coordinates[axis] = position
            self.stay.is_reported = True

    def _take_error(self, reply: str) -> None:
        (code,) = numbers(reply.partition(",")[0])
        if code == _COLLISION and self.has_moved:
            self._note_collision()
        if code and self.has_moved:
            raise NotFollowedError(f"the robot reported an error, so a move may have failed: {reply}")


def _is_query(text: str) -> bool:
    match = COMMAND.fullmatch(text)
    return text in _SCPI_QUERIES or bool(match and (match[3] == "?" or match[2] in _READINGS))


def _split_reply(queries: list[str], reply: str | None) -> list[str]:
    """Return each query's part of a reply. Commas divide the parts, and one of the parts may hold further commas."""
    if not queries and reply is None:
        return []
    if reply is None:
        raise NotFollowedError("it got no reply")
    fields = reply.split(",")
    wide = [index for index, query in enumerate(queries) if _REPLY_WITH_COMMAS.fullmatch(query)]
    if len(wide) == 1 and len(fields) > len(queries):
        span = slice(wide[0], wide[0] + 1 + len(fields) - len(queries))
        fields[span] = [",".join(fields[span])]
    if len(fields) != len(queries):
        raise NotFollowedError("its reply cannot be divided among its queries")
    return fields


def _axes_shown_stopped(name: str, axis: int | None, reply: str) -> list[int]:
    status = reply.strip()
    if name == "MD" and axis is not None:
        return [axis] if numbers(reply, 1)[0] else []
    if name == "TS" and len(status) == 1:
        return [each for each in _AXES if not ord(status) & 1 << each]
    if name in ("*OPC?", "FS") or (name == "TX" and len(status) == 1 and not ord(status) & _MOVING):
        return list(_AXES)
    return []


class FollowedArm(FollowedRobot):
    """An arm with the served arm's SCPI commands. The twin's interpreter is used only to look those up."""

    def __init__(self, interpreter: ScpiInstrument) -> None:
        super().__init__(Stay([math.nan] * 6))
        self._interpreter = interpreter
        self._waiting_connection: int | None = None  # whose next reply is held back until the arm has stopped

    def follow(self, command: RecordedCommand) -> None:
        for exchange in exchanges(self._interpreter, command):
            if exchange.means("MOVE"):
                self._move(_parse_pose(exchange.arguments))
            elif exchange.means("MOVE:LIN?", "MOVE:DET"):
                self._move([math.nan] * 6)
                raise NotFollowedError("moves that may overlap or end at a contact cannot be placed from outside")
            elif exchange.means("ABOR", "ABOR:BRAK", "*RST") and math.inf in self.stopped_s:
                self._move([math.nan] * 6)
            elif exchange.means("SURF?"):
                contact = numbers(exchange.reply, 6)
                self._move([math.nan] * 6 if scpi.NOT_A_NUMBER in contact else contact)
                self._note_touch()
            if exchange.means("*WAI", "*OPC?", "SURF?"):
                self._waiting_connection = command.connection
            is_done = exchange.means("MOVE:DONE?") and numbers(exchange.reply, 1)[0]
            if is_done or (command.connection == self._waiting_connection and exchange.reply):
                for axis in _AXES:
                    self._note_stop(axis, command.reply_time_s or command.time_s)
            if exchange.means("POSE?") and math.inf not in self.stopped_s:
                self.stay.coordinates = numbers(exchange.reply, 6)
                self.stay.is_reported = True
            if self.has_moved:
                if "hit the phantom" in exchange.reply:
                    self._note_collision()
                check_no_error(exchange)

    def _move(self, coordinates: list[float]) -> None:
        self._waiting_connection = None
        if coordinates != self.stay.coordinates:
            for index, target in enumerate(coordinates):
                self._start_move(index, target)


def _parse_pose(arguments: tuple[str, ...]) -> list[float]:
    try:
        coordinates = [scpi.number(text, -1e4, 1e4) for text in arguments]
    except scpi.ScpiError as error:
        raise NotFollowedError(f"the twin refuses it ({error})") from error
    if not 3 <= len(coordinates) <= 6:
        raise NotFollowedError("a pose has three to six coordinates")
    return coordinates + [0.0] * (6 - len(coordinates))
