"""The driver of a Universal Robots arm. This is the only module that imports `ur_rtde`, which is the extra `ur`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import Clock, CollisionError, InstrumentError, Pose
from sartwin.instruments.api.ur_frame import UrFrame

_FREQUENCY_HZ = 125.0  # of the controller's reports; every model can give this
_POLL_S = 0.002
_MAX_CONNECT_S = 10.0
_SEARCH_MM = 60.0  # how far a surface search goes beyond the probe's height above z = 0
_MAX_ROLL_STEP_DEG = 170.0  # a controller takes the shorter way round, which would wind up the probe's cable


@dataclass(frozen=True, kw_only=True)
class UrSettings:
    """How the driver moves the arm.

    Attributes:
        frame: Where the phantom is in the robot's base frame.
        speed_mm_per_s: The top speed of the tip, in mm/s.
        acceleration_mm_per_s2: The acceleration of the tip, in mm/s².
        search_speed_mm_per_s: The speed of a surface search, in mm/s.
        settle_s: The wait after each move, in seconds.
        timeout_s: How long a move or a report may take, in seconds of wall-clock time.
    """

    frame: UrFrame
    speed_mm_per_s: float
    acceleration_mm_per_s2: float
    search_speed_mm_per_s: float
    settle_s: float
    timeout_s: float


@contextmanager
def open_ur_arm(host: str, settings: UrSettings, clock: Clock) -> Iterator["UrArm"]:
    """Connect to the controller at a host, and stop its arm however the block ends. `clock` times the settling."""
    try:
        from dashboard_client import DashboardClient
        from rtde_control import RTDEControlInterface
        from rtde_receive import RTDEReceiveInterface
    except ImportError as error:
        raise InputError(
            f"instruments.robot: a ur:// address needs the package ur_rtde ({error}); install sartwin's extra `ur`"
        ) from error

    @contextmanager
    def dashboard() -> Iterator[Any]:
        client = DashboardClient(host)
        client.connect(round(1e3 * min(settings.timeout_s, _MAX_CONNECT_S)))
        try:
            yield client
        finally:
            client.disconnect()

    def state() -> str:
        with dashboard() as client:
            return f"{client.safetymode()}, {client.robotmode()}"

    def stop_program() -> None:
        try:
            with dashboard() as client:
                if client.running():
                    client.stop()
        except RuntimeError as error:
            print(f"sartwin: check that this instrument has stopped: {name}: {error}", file=sys.stderr)

    name = f"robot at ur://{host}"
    with ExitStack() as stack:
        try:
            # The dashboard is asked first, as only its client has a time limit for connecting.
            if (modes := state()) not in (f"Safetymode: {mode}, Robotmode: RUNNING" for mode in ("NORMAL", "REDUCED")):
                raise RuntimeError(f"it is not ready to move ({modes})")
            receiver = RTDEReceiveInterface(host, _FREQUENCY_HZ, ["timestamp", "actual_TCP_pose"])
            stack.callback(receiver.disconnect)
            control = RTDEControlInterface(host, _FREQUENCY_HZ)
            stack.callback(control.disconnect)
        except (RuntimeError, ValueError) as error:
            raise InstrumentError(f"{name} cannot be opened: {error}") from error
        stack.callback(stop_program)  # over a fresh connection, as the others may be broken
        yield UrArm(name, control, receiver, state, settings, clock)


class UrArm:
    """The `Robot` interface of a Universal Robots arm whose tool centre point is set to the probe's tip.

    Every move is asynchronous, so that Ctrl-C takes effect during it. The surface is found by the controller's
    contact detection, which on a real arm senses force.

    Args:
        name: The robot's name and address, for messages.
        control: The `RTDEControlInterface`.
        receiver: The `RTDEReceiveInterface`.
        state: Returns the dashboard's safety mode and robot mode.
        settings: How to move.
        clock: Times the settling.
    """

    def __init__(
        self, name: str, control: Any, receiver: Any, state: Callable[[], str], settings: UrSettings, clock: Clock
    ) -> None:
        self._name = name
        self._control = control
        self._receiver = receiver
        self._state = state
        self._settings = settings
        self._clock = clock
        self._speed_mm_per_s = settings.speed_mm_per_s
        self._roll_deg = 0.0  # of the latest target; a rotation vector leaves the number of whole turns open
        self._moving = False

    def pose(self) -> Pose:
        if not self._receiver.isConnected():
            raise InstrumentError(f"{self._name} has closed the connection")
        return self._settings.frame.probe_pose(self._receiver.getActualTCPPose(), self._roll_deg)

    def set_speed(self, mm_per_s: float) -> None:
        if not 0 < mm_per_s <= (most := self._settings.speed_mm_per_s):
            raise InstrumentError(
                f"{self._name}: {mm_per_s:g} mm/s is not between 0 and robot.speed_mm_per_s ({most:g})"
            )
        self._speed_mm_per_s = mm_per_s

    def move_to(self, pose: Pose) -> None:
        self.start_move(pose)
        self.finish_move()

    def start_move(self, pose: Pose) -> None:
        self.finish_move()
        while abs(turn_deg := pose.roll_deg - (here := self.pose()).roll_deg) > _MAX_ROLL_STEP_DEG:
            step_deg = min(max(turn_deg / 2, -_MAX_ROLL_STEP_DEG), _MAX_ROLL_STEP_DEG)
            self._start_line(replace(here, roll_deg=here.roll_deg + step_deg), self._speed_mm_per_s)
            self.finish_move()
        self._start_line(pose, self._speed_mm_per_s)

    def finish_move(self) -> None:
        if not self._moving:
            return
        self._moving = False
        self._wait_until(self._has_stopped, "finish its move")
        self._check(self._control.isProgramRunning())
        self._clock.wait(self._settings.settle_s)
        for _ in range(2):  # the pose comes over another connection, on which one report may have been under way
            self._wait_for_report()

    def find_surface(self) -> Pose:
        self.finish_move()
        start = self.pose()
        self._check(self._control.startContactDetection())
        self._start_line(start.advanced(_SEARCH_MM + max(start.z_mm, 0)), self._settings.search_speed_mm_per_s)
        self.finish_move()
        if not self._control.stopContactDetection():
            raise InstrumentError(f"{self._name}: no surface was found below {start}")
        self._wait_for_report()
        return self.pose()

    def _start_line(self, pose: Pose, speed_mm_per_s: float) -> None:
        tool_pose = self._settings.frame.tool_pose(pose)
        acceleration = self._settings.acceleration_mm_per_s2 / 1e3
        self._check(self._control.moveL(tool_pose, speed_mm_per_s / 1e3, acceleration, True), f"the move to {pose}")
        self._roll_deg = pose.roll_deg
        self._moving = True

    def _has_stopped(self) -> bool:
        control = self._control
        is_running = control.getAsyncOperationProgressEx().isAsyncOperationRunning()
        return not (is_running and control.isProgramRunning() and control.isConnected())

    def _wait_for_report(self) -> None:
        time_s = self._receiver.getTimestamp()
        self._wait_until(lambda: self._receiver.getTimestamp() != time_s, "report its pose")

    def _wait_until(self, condition: Callable[[], bool], what: str) -> None:
        deadline_s = time.monotonic() + self._settings.timeout_s
        while not condition():
            if not self._receiver.isConnected():
                raise InstrumentError(f"{self._name} has closed the connection")
            if time.monotonic() > deadline_s:
                raise InstrumentError(f"{self._name} did not {what} within {self._settings.timeout_s:g} s")
            time.sleep(_POLL_S)

    def _check(self, succeeded: bool, what: str = "its move") -> None:
        """Raise the error for a command that has failed, with the cause that the dashboard gives."""
        if succeeded:
            return
        state = "the dashboard does not answer"
        with suppress(RuntimeError):
            state = self._state()
        if "PROTECTIVE_STOP" in state:
            raise CollisionError(f"{self._name}: a protective stop at {self.pose()}; unlock it at the controller")
        raise InstrumentError(f"{self._name} did not carry out {what} ({state}); the controller's log gives the cause")
