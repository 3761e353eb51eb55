"""The controller's moves. Each goes to the `robot` instrument as a line, so that transcripts and faults apply to it."""

import math
import time
from collections.abc import Generator, Sequence
from dataclasses import astuple
from typing import TypeVar

from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.api.ur_frame import UrFrame
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.robot.arm import Arm
from sartwin.instruments.wire.arm_commands import ACCELERATIONS_MM_PER_S2, MAX_COORDINATE, SPEEDS_MM_PER_S
from sartwin.instruments.wire.session import Session
from sartwin.instruments.wire.ur.refusal import Refusal

Result = TypeVar("Result")
# Work that goes on over several cycles. Each step yields the wall-clock seconds until it needs the next one.
Steps = Generator[float, None, Result]

CYCLE_S = 0.002  # of an e-Series controller
PROGRAM_STOP_M_PER_S2 = 10.0  # the deceleration when a program ends during its move (assumed)
_ARRIVAL_TOLERANCE = 1e-6  # in mm or degrees


class ArmLink:
    """The controller's session with the `robot` instrument, and the channel that its replies come back on."""

    congested = False

    def __init__(self) -> None:
        self.session = Session("robot", self)
        self._reply: str | None = None
        self._reply_due_s = 0.0

    def send_reply(self, reply: bytes, delay_s: float = 0.0) -> None:
        self._reply = reply.decode("latin-1").strip()
        self._reply_due_s = time.monotonic() + delay_s

    def write(self, line: str) -> None:
        """Send a line that has no reply."""
        self.session.lines.append(line)

    def ask(self, line: str) -> Steps[str]:
        """Send a query after any earlier lines, and return its reply."""
        yield from self.finish()
        self._reply = None
        self.write(line)
        yield from self.finish()
        if self._reply is None:
            raise Refusal("the arm did not answer the controller")
        while time.monotonic() < self._reply_due_s:
            yield CYCLE_S
        return self._reply

    def finish(self) -> Steps[None]:
        """Wait until the arm has taken every line."""
        while not self.session.idle:
            yield CYCLE_S if self.session.job else 0.0


class Motion:
    """Straight moves and stops of one arm, in the controller's frame and units. It only reads the arm's model.

    Attributes:
        frame: The controller's base frame, which is at the arm's base and parallel to the phantom's frame.
        detects_contact: Whether the tip's next touch ends the move, and is no collision.
        contact: The pose that the detector reported for the latest touch, or None.
    """

    def __init__(self, env: BenchEnvironment, arm: Arm, link: ArmLink) -> None:
        self._env = env
        self._arm = arm
        self._link = link
        self._target: Pose | None = None  # of the controller's own move, while that is under way
        self._pose_at_contact: Pose | None = None
        self.frame = UrFrame([-mm / 1e3 for mm in arm.base_mm])
        self.detects_contact = False
        self.contact: Pose | None = None

    @property
    def under_way(self) -> bool:
        """Whether the encoders are moving. A controller does not wait for the probe to settle after that."""
        return self._arm.move_end_s > self._env.now

    def reported_pose(self) -> Pose:
        """Return the encoders' pose, or the detector's for as long as the arm rests where it touched."""
        pose = self._arm.pose()
        return self.contact if self.contact and pose == self._pose_at_contact else pose

    def start(self, tool_pose: Sequence[float], speed_m_per_s: float, acceleration_m_per_s2: float) -> Steps[None]:
        """Brake any move under way, and start a straight one."""
        speed = _in_mm("speed", speed_m_per_s, SPEEDS_MM_PER_S, "m/s")
        acceleration = _in_mm("acceleration", acceleration_m_per_s2, ACCELERATIONS_MM_PER_S2, "m/s²")
        if not all(abs(value) <= MAX_COORDINATE / 1e3 for value in tool_pose):
            raise Refusal(f"the pose {list(tool_pose)} is out of the arm's reach; its units are m and rad")
        yield from self.stop(acceleration_m_per_s2)
        try:
            self._target = self.frame.probe_pose(tool_pose, self._arm.pose().roll_deg)
        except InstrumentError as error:
            raise Refusal(str(error)) from error
        values = ",".join(map(repr, (*astuple(self._target), speed, acceleration)))
        reply = yield from self._link.ask(f"MOVE:LIN? {values}" + (";:MOVE:DET ON" if self.detects_contact else ""))
        if reply != '"OK"':
            raise Refusal(f"the arm answered the move with {reply}")

    def finish(self) -> Steps[None]:
        """Wait for the end of the move that `start` began, and raise `Refusal` if something else stopped it."""
        while self.under_way:
            yield CYCLE_S
        target, self._target = self._target, None
        pose = self._arm.pose()
        if target is None or _is_same(pose, target):
            return
        if self.detects_contact and (yield from self._link.ask("MOVE:DET?")) == "1":
            self.contact, self._pose_at_contact = self._arm.touches[-1], pose
            self.detects_contact = False
            return
        raise Refusal(f"the arm stopped at {pose}, short of {target}: an axis stalled, or another client stopped it")

    def stop(self, deceleration_m_per_s2: float) -> Steps[None]:
        """Brake along the line, and wait until the encoders stand still."""
        deceleration = _in_mm("deceleration", deceleration_m_per_s2, ACCELERATIONS_MM_PER_S2, "m/s²")
        yield from self._link.finish()
        if self.under_way:
            self._link.write(f"ABOR:BRAK {deceleration!r}")
            yield from self._link.finish()
        while self.under_way:
            yield CYCLE_S
        self._target = None

    def abandon(self) -> None:
        """Brake the controller's own move, if there is one, without waiting."""
        if self._target and (self.under_way or not self._link.session.idle):
            self._link.write(f"ABOR:BRAK {1e3 * PROGRAM_STOP_M_PER_S2!r}")
        self._target = None
        self.detects_contact = False

    def set_contact_detection(self, on: bool) -> None:
        """Switch the detector for the move under way and for later ones. Switching it on forgets the last touch."""
        self.detects_contact = on
        if on:
            self.contact = None
        if self._target and self.under_way:
            self._link.write(f"MOVE:DET {'ON' if on else 'OFF'}")


def _in_mm(name: str, value_in_m: float, limits_in_mm: tuple[float, float], unit: str) -> float:
    low, high = limits_in_mm
    if not low <= 1e3 * value_in_m <= high:
        raise Refusal(f"the {name} {value_in_m:g} {unit} is not from {low / 1e3:g} to {high / 1e3:g}")
    return 1e3 * value_in_m


def _is_same(pose: Pose, other: Pose) -> bool:
    return math.dist((*pose.point, pose.roll_deg, *pose.axis), (*other.point, other.roll_deg, *other.axis)) < (
        _ARRIVAL_TOLERANCE
    )
