"""SCPI commands of the robot arm. A pose is x, y and z in mm, then roll, tilt and azimuth in degrees."""

from dataclasses import astuple
from typing import Any

from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.robot.arm import Arm
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.stops import Stop, Stops

MAX_COORDINATE = 1e4  # mm or degrees; the arm itself refuses a pose that is out of its reach
_MIN_SPEED_MM_PER_S = 1e-3
# The limits of a move that states its own rates, which are those of the keys in `[robot]`.
SPEEDS_MM_PER_S = (0.01, 2000.0)
ACCELERATIONS_MM_PER_S2 = (0.01, 20_000.0)


def pose_reply(pose: Pose) -> tuple[float, ...]:
    """Return the six numbers that stand for a pose in a reply."""
    return tuple(map(float, astuple(pose)))


def _parse_pose(*texts: str) -> Pose:
    return Pose(*(scpi.number(text, -MAX_COORDINATE, MAX_COORDINATE) for text in texts))


class ArmCommands(ScpiInstrument):
    """The command interpreter of the six-axis arm."""

    def __init__(self, env: BenchEnvironment, robot: Arm) -> None:
        super().__init__(env, "arm")
        self._robot = robot
        self._max_speed = robot.speed_mm_per_s
        self._stops = Stops(env, stop=r":?ABORT?1?(:BRAKE?\s.+)?", move=r":?MOVE1?\s", wait=r"\*WAI|\*OPC\?|:?SURF")
        self.add(
            {
                "MOVE": self._move,
                "MOVE:DONE?": self._is_done,
                "POSE?": lambda: pose_reply(robot.pose()),
                "SURFace?": self._find_surface,
                "SPEed": self._set_speed,
                "SPEed?": lambda: float(robot.speed_mm_per_s),
                "ABORt": self.abort,
                "ABORt:BRAKe": self._brake,
                "MOVE:LINear?": self._start_line,
                "MOVE:DETect": lambda text: robot.detect_contact(scpi.boolean(text)),
                "MOVE:DETect?": robot.take_touch,
            }
        )

    def execute(self, line: str) -> Process[str | None]:
        return self._stops.track(line, super().execute(line))

    def find_stop(self, line: str) -> Stop | None:
        return self._stops.find(line)

    def abort(self) -> None:
        """Brake the arm. Its operation ends once it has settled."""
        self._robot.stop()

    def apply(self, settings: dict[str, Any]) -> None:
        """Restore the speed for `*RST`, which is the only caller, as the arm has no other settings."""
        if not self.env.format_1:
            self._robot.set_speed(self._max_speed)

    def _wait_for_turn(self) -> Process[bool]:
        """Wait until the arm is free for this line's move, and return False if a stop has cancelled that move."""
        if not self._stops.cancelled:
            yield from self.finish()
            yield from self._robot.settle()
        return not self._stops.cancelled

    def _set_speed(self, text: str) -> None:
        self._robot.set_speed(scpi.number(text, _MIN_SPEED_MM_PER_S, self._max_speed, default=self._max_speed))

    def _move(self, x: str, y: str, z: str, roll: str = "0", tilt: str = "0", azimuth: str = "0") -> Process[None]:
        pose = _parse_pose(x, y, z, roll, tilt, azimuth)
        if (yield from self._wait_for_turn()):
            yield from self._robot.start_move(pose)
            self.begin(self._robot.finish_move())

    def _start_line(
        self, x: str, y: str, z: str, roll: str, tilt: str, azimuth: str, speed: str, acceleration: str
    ) -> str:
        """Start a move at once, and reply with "OK" or the reason why not, which no other client can then take."""
        try:
            pose = _parse_pose(x, y, z, roll, tilt, azimuth)
            rates = scpi.number(speed, *SPEEDS_MM_PER_S), scpi.number(acceleration, *ACCELERATIONS_MM_PER_S2)
            if self._stops.cancelled:
                raise InstrumentError("robot: the move was aborted")
            self._robot.start_line(pose, *rates)
        except (InstrumentError, scpi.ScpiError) as error:
            return scpi.quoted(str(error))
        if not self.busy:  # otherwise the last move is still settling, and its operation covers this one too
            self.begin(self._robot.finish_move())
        return scpi.quoted("OK")

    def _brake(self, text: str) -> None:
        deceleration = None
        try:
            deceleration = scpi.number(text, *ACCELERATIONS_MM_PER_S2)
        finally:  # a stop with a bad argument must still stop the arm
            self._robot.stop(deceleration)

    def _is_done(self) -> Process[bool]:
        yield from self.poll()
        return not self.busy

    def _find_surface(self) -> Process[tuple[float, ...]]:
        try:
            if not (yield from self._wait_for_turn()):
                raise InstrumentError("robot: the search for the surface was aborted")
            contact = yield from self._robot.find_surface()
        except InstrumentError as error:
            # The query still gets a reply, so that the client goes on to read the error queue.
            self.queue_error(scpi.ScpiError(scpi.EXECUTION_ERROR, str(error)))
            return (scpi.NOT_A_NUMBER,) * 6
        return pose_reply(contact)
