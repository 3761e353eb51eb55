"""`Controller`: the safety state, the registers and the one program that runs."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from enum import IntEnum

from sartwin.instruments.sim.core.environment import BenchEnvironment, Fault
from sartwin.instruments.sim.robot.arm import Arm
from sartwin.instruments.wire.ur.motion import ArmLink, Motion, Steps
from sartwin.instruments.wire.ur.refusal import Refusal

VERSION = (5, 11, 0, 0)  # of the e-Series software whose interfaces are followed
_UNLOCK_DELAY_S = 5.0
_log = logging.getLogger(__name__)


class SafetyMode(IntEnum):
    """The safety modes that can occur, by their names on the dashboard and their numbers in RTDE."""

    NORMAL = 1
    PROTECTIVE_STOP = 3
    ROBOT_EMERGENCY_STOP = 7


class RobotMode(IntEnum):
    """The states of the arm's power and brakes, by their names on the dashboard and their numbers in RTDE."""

    POWER_OFF = 3
    IDLE = 5
    RUNNING = 7


class Controller:
    """The state of the controller of one simulated arm. It starts with the power on and the brakes released.

    Args:
        env: The bench's clock and faults.
        arm: The arm, which is read directly and moved through `link`.
        link: The session with the `robot` instrument.
        tell_clients: Sends the clients the message of a refusal or of a safety stop.

    Attributes:
        registers: The value of each input and output register, by its name in RTDE.
    """

    def __init__(self, env: BenchEnvironment, arm: Arm, link: ArmLink, tell_clients: Callable[[str], None]) -> None:
        self.env = env
        self.arm = arm
        self.motion = Motion(env, arm, link)
        self.registers: defaultdict[str, float] = defaultdict(int)
        self.robot_mode = RobotMode.RUNNING
        self._tell_clients = tell_clients
        self._program: Steps[None] | None = None
        self._protective_stop_s: float | None = None
        self._collision_count = len(arm.collisions)
        self._emergency_stop_struck = bool(env.faults.find("emergency-stop"))
        env.faults.on_strike.append(self._on_fault)

    @property
    def safety_mode(self) -> SafetyMode:
        if self.env.faults.find("emergency-stop"):
            return SafetyMode.ROBOT_EMERGENCY_STOP
        return SafetyMode.NORMAL if self._protective_stop_s is None else SafetyMode.PROTECTIVE_STOP

    @property
    def is_playing(self) -> bool:
        """Whether a program is running."""
        return self._program is not None

    def play(self, program: Steps[None]) -> None:
        """Run a program in place of the present one. The new program must deal with a move that is under way."""
        if self.safety_mode != SafetyMode.NORMAL:
            raise Refusal(f"no program can start in the safety mode {self.safety_mode.name}")
        if self.robot_mode != RobotMode.RUNNING:
            raise Refusal(f"no program can start in the robot mode {self.robot_mode.name}; send `brake release` first")
        self.motion.set_contact_detection(False)
        self._program = program
        self.step()

    def stop(self) -> None:
        """End the program, and brake its move."""
        self._program = None
        self.motion.abandon()

    def stop_with_error(self, reason: str) -> None:
        """End the program, and give the reason in the server's log and to the clients."""
        self.stop()
        _log.warning("UR controller: %s", reason)
        self._tell_clients(reason)

    def step(self) -> float:
        """Run one cycle, and return the wall-clock seconds until the next is needed."""
        self._watch_safety()
        if self._program is None:
            return math.inf
        try:
            return next(self._program)
        except StopIteration:
            self.stop()
        except Refusal as refusal:
            self.stop_with_error(str(refusal))
        return 0.0

    def stop_protectively(self, reason: str, time_s: float) -> None:
        """Enter a protective stop, which began at a bench time."""
        self._protective_stop_s = time_s
        self.stop_with_error(f"protective stop: {reason}")

    def unlock_protective_stop(self) -> bool:
        """End a protective stop, and return False if it is too early for that."""
        if self._protective_stop_s is not None and self.env.now < self._protective_stop_s + _UNLOCK_DELAY_S:
            return False
        self._protective_stop_s = None
        return True

    def _on_fault(self, fault: Fault) -> None:
        self._emergency_stop_struck |= fault.kind == "emergency-stop"

    def _watch_safety(self) -> None:
        if len(self.arm.collisions) > self._collision_count:
            self._collision_count = len(self.arm.collisions)
            hit = self.arm.collisions[-1]
            self.stop_protectively(f"the probe's {hit.part} hit the phantom at {hit.pose}", hit.time_s)
        if self._emergency_stop_struck:
            self._emergency_stop_struck = False
            self.robot_mode = RobotMode.POWER_OFF
            self.stop_with_error("the emergency stop was pressed")
