"""The base class of the gantry and the arm: motion commands, surface detection, collisions and faults."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

import numpy as np
import simpy
from pydantic import Field, PositiveFloat
from scipy import optimize

from sartwin.fdtd.base.spec import Spec
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.instruments.api.interfaces import CollisionError, InstrumentError, Pose
from sartwin.instruments.api.probe_clearance import clearance
from sartwin.instruments.sim.core.environment import BenchEnvironment, Fault
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.events import Observed, Process

PARKED = Pose(0.0, 0.0, 20.0)
_SEARCH_MM = 60.0  # how far a surface search goes beyond the probe's height above z = 0
_CONTACT_TOLERANCE_MM = 1e-6  # the probe may penetrate this far, so that touching is not a collision
_CHECK_STEP_MM = 2.0  # the spacing of collision checks along a move
_CHECKS_PER_BATCH = 10
_SHAFT_LEVER_MM = 170  # half the probe's length, which converts a change of tilt into travel of the shaft
_PEAK_OVER_MEAN_SPEED = 1.5  # checks are evenly spaced in time, so allow for the faster middle of a move

_SixPositive = Annotated[tuple[PositiveFloat, ...], Field(strict=False, min_length=6, max_length=6)]


class RobotSpec(Spec):
    """The robot that carries the probe: a gantry or a six-axis arm.

    A move over a distance d takes d/v + v/a, or 2√(d/a) if it is too short to reach the speed v, and is followed by the
    settling time. Moves take this time even with all error sources off. If the tip or the shaft meets the shell, a wall
    or the rim, the robot stops there and raises `CollisionError`, and the run fails.

    The gantry has x, y, z and roll axes, each with its own trapezoidal speed profile.

    The arm moves the tip in straight lines, and tilts the probe by 1° in the time that the tip needs for 1 mm. Both are
    slowed where a joint could not keep up. The arm's repeatability and backlash arise in its joints. A pose is refused
    if it is out of reach or beyond a joint's limit: ±180°, −130° to 147.5°, ±145°, ±270°, −115° to 140° and ±270°.
    """

    kind: Literal["gantry", "arm"] | None = Field(
        default=None,
        description='The type of robot. A gantry cannot tilt the probe. Unset, it is "gantry" at a flat phantom and '
        '"arm" at a curved one or with a Universal Robots controller.',
    )
    speed_mm_per_s: float = Field(
        default=25.0,
        ge=0.01,
        le=2000,
        description="The top speed of each gantry axis, or of the arm's tip, in mm/s. With the default acceleration "
        "and readout, the default gives about 2.6 s a point, as in public test reports.",
    )
    acceleration_mm_per_s2: float = Field(
        default=50.0,
        ge=0.01,
        le=20_000,
        description="The acceleration and deceleration, in mm/s². With the default speed and readout, the default "
        "gives about 2.6 s a point, as in public test reports.",
    )
    search_speed_mm_per_s: float = Field(
        default=2.0,
        ge=0.01,
        le=100,
        description="The speed at which the probe approaches the shell during surface detection, in mm/s. The "
        "default is assumed.",
    )
    settle_s: float = Field(
        default=0.5,
        ge=0,
        le=60,
        description="The wait after each move, in seconds. With the error source `robot_ringing`, the tip rings "
        "after a move at 12 Hz, with an amplitude of the acceleration over ω². The default and the "
        "ringing are assumed.",
    )
    repeatability_mm: float = Field(
        default=0.01,
        ge=0,
        le=1,
        description="The standard deviation of the position error that is drawn anew for each move, in mm. The "
        "default is assumed. The error source is `robot_repeatability`.",
    )
    backlash_mm: float = Field(
        default=0.02,
        ge=0,
        le=1,
        description="The total mechanical play, in mm. An axis stops short of its target by half of it. The default "
        "is assumed. The error source is `robot_backlash`.",
    )
    teaching_mm: float = Field(
        default=0.1,
        ge=0,
        le=2,
        description="The standard deviation of the error in teaching the phantom's position to the robot, along each "
        "axis, in mm. It shifts the gantry's frame. The arm is taught on three points of the rim, each "
        "with this error. The default is assumed. The error source is `frame_teaching`.",
    )
    detection_mm: float = Field(
        default=0.03,
        ge=0,
        le=1,
        description="The standard deviation of the position at which the contact detector trips, in mm. The default "
        "is assumed. The error source is `surface_detection`.",
    )
    teaching_deg: float = Field(
        default=0.03,
        ge=0,
        le=1,
        description="For the gantry only: the standard deviation of the slope of its taught frame against the "
        "phantom, along x and along y, in degrees. The default is assumed. The error source is "
        "`frame_teaching`.",
    )
    probe_tilt_deg: float = Field(
        default=0.0,
        ge=-60,
        le=60,
        description="For the gantry only: the fixed tilt of the probe's mount, in degrees from the vertical towards "
        "+x.",
    )
    links_mm: _SixPositive = Field(
        default=(478.0, 50.0, 50.0, 650.0, 650.0, 100.0),
        description="For the arm only: the base height, shoulder offset, elbow offset, upper arm, forearm and "
        "flange, in mm. The default is from the public data sheet of an industrial arm.",
    )
    joint_speeds_deg_per_s: _SixPositive = Field(
        default=(400.0, 350.0, 410.0, 540.0, 475.0, 760.0),
        description="For the arm only: the top speed of each of the six joints, in degrees per second. The default "
        "is from the public data sheet of an industrial arm.",
    )
    base_mm: Annotated[tuple[float, float, float], Field(strict=False)] = Field(
        default=(0.0, -900.0, -600.0),
        description="For the arm only: the position of its base as [x, y, z] in the phantom's frame, in mm. The "
        "default is assumed.",
    )


class Collision(NamedTuple):
    """A contact between the probe and the phantom.

    Attributes:
        time_s: The bench time of the contact, in seconds.
        pose: The pose that the encoders reported then.
        part: The part of the probe that touched.
    """

    time_s: float
    pose: Pose
    part: Literal["tip", "shaft"]


class EmergencyStopError(InstrumentError):
    """The robot stopped, or refused to move, because its emergency stop was pressed."""

    def __init__(self) -> None:
        super().__init__("robot: the emergency stop was pressed")


class StallError(InstrumentError):
    """An axis has stalled. `axis` counts from 1."""

    def __init__(self, axis: int = 1) -> None:
        super().__init__(f"robot: axis {axis} has stalled")
        self.axis = axis


class Positioner(Observed, ABC):
    """A simulated robot. Its observers are called just before its motion changes.

    The robot's error messages are sent over the wire, where a replay compares them with recorded transcripts. Rewording
    one therefore breaks those replays.

    Attributes:
        speed_mm_per_s: The top speed of later moves, in mm/s.
        collisions: Every collision so far.
        touches: The poses of the latest surface detections.
        at_rest_s: The bench time at which the tip stops moving and ringing, in seconds.
    """

    def __init__(
        self,
        env: BenchEnvironment,
        spec: RobotSpec,
        vessel: FlatPhantom | Shell,
        tip_radius_mm: float,
        errors: ErrorSources,
    ) -> None:
        super().__init__()
        self._env = env
        self._spec = spec
        self._vessel = vessel
        self._tip_radius_mm = tip_radius_mm
        self._detector = errors.stream("surface_detection")
        self.speed_mm_per_s = spec.speed_mm_per_s
        self.collisions: list[Collision] = []
        self.touches: deque[Pose] = deque(maxlen=100)
        self.at_rest_s = 0.0
        self._end_s = 0.0  # when the encoders stop
        self._lost_mm = [0.0, 0.0, 0.0]  # the offset from lost steps, which the encoders do not see
        self._plan: object = None  # a token for the motion under way; events that hold an older token are ignored
        self._plan_changed = env.event()
        self._failure: InstrumentError | None = None
        self._searching = self._touched = False
        env.faults.on_strike.append(self._on_fault)

    @abstractmethod
    def true_pose(self, time_s: float) -> Pose:
        """Return the probe's true pose in the phantom's frame. `time_s` must not precede the start of the last move."""

    @abstractmethod
    def _encoder_pose(self, time_s: float) -> Pose:
        """Return the pose that the encoders report at a time."""

    @abstractmethod
    def _plan_move(self, pose: Pose, speed_mm_per_s: float | None) -> None:
        """Plan a move from now and set `at_rest_s` and `_end_s`, or raise `InstrumentError` and change nothing."""

    @abstractmethod
    def _halt(self, time_s: float) -> None:
        """Stop all axes instantly at a time during the move under way."""

    @abstractmethod
    def _brake(self, deceleration_mm_per_s2: float | None) -> None:
        """Plan to brake from now, at the robot's own setting for None, and set `at_rest_s` and `_end_s`."""

    @property
    def moving(self) -> bool:
        """Whether a move has yet to end and settle."""
        return self._plan is not None

    @property
    def move_end_s(self) -> float:
        """The bench time at which the encoders stop, or stopped, in seconds."""
        return self._end_s

    def pose(self) -> Pose:
        """Return the pose that the encoders report now."""
        return self._encoder_pose(self._env.now)

    def set_speed(self, mm_per_s: float) -> None:
        if not 0 < mm_per_s <= self._spec.speed_mm_per_s:
            raise InstrumentError(
                f"robot: {mm_per_s:g} mm/s is not between 0 and robot.speed_mm_per_s ({self._spec.speed_mm_per_s:g})"
            )
        self.speed_mm_per_s = mm_per_s

    def start_move(self, pose: Pose, *, awaited: bool = False) -> Process[None]:
        """Finish any earlier move, and start a new one. `awaited` means that the caller will only wait for it."""
        yield from self.finish_move()
        if not isinstance(pose, Pose):
            raise InstrumentError(f"robot: it moves to a Pose(x_mm, y_mm, z_mm), not to {pose!r}")
        if not math.isfinite(pose.x_mm + pose.y_mm + pose.z_mm + pose.roll_deg + pose.tilt_deg + pose.azimuth_deg):
            raise InstrumentError(f"robot: {pose} is beyond its travel")
        self._begin_move(lambda: self._plan_move(pose, None), awaited)

    def finish_move(self) -> Process[None]:
        """Wait until the robot has settled, and raise the error that stopped it, if there was one."""
        while self._plan is not None:
            yield self._plan_changed
        if failure := self.take_failure():
            raise failure

    def settle(self) -> Process[None]:
        """Wait until the robot has settled, and leave any error that stopped it for `take_failure`."""
        while self._plan is not None:
            yield self._plan_changed

    def take_failure(self) -> InstrumentError | None:
        """Return the error that stopped the robot, if there was one, and clear it."""
        failure, self._failure = self._failure, None
        return failure

    def move_to(self, pose: Pose) -> Process[None]:
        yield from self.start_move(pose, awaited=True)
        yield from self.finish_move()

    def find_surface(self) -> Process[Pose]:
        """Advance along the probe's axis until the tip touches, and return the pose that the detector reports."""
        yield from self.finish_move()
        start = self.pose()
        limit = start.advanced(_SEARCH_MM + max(start.z_mm, 0))
        self._begin_move(lambda: self._plan_move(limit, self._spec.search_speed_mm_per_s))
        self._searching, self._touched = True, False
        yield from self.finish_move()
        if not self._touched:
            raise InstrumentError(f"robot: no surface was found below {start}")
        self.touches.append(self.pose().advanced(self._detector.normal(self._spec.detection_mm)))
        return self.touches[-1]

    def stop(self, deceleration_mm_per_s2: float | None = None) -> None:
        """Brake along the path, at this deceleration or else the robot's own. The probe can hit the phantom meanwhile.

        The robot never brakes past its target. In a scenario of format 1, it stops instantly.
        """
        if self._env.format_1:
            self._stop_dead()
        elif self._end_s > self._env.now:
            self._before_change()
            self._brake(deceleration_mm_per_s2)
            self._schedule()

    def _stop_dead(self) -> None:
        """Stop instantly, without deceleration."""
        if self._end_s > self._env.now:
            self._before_change()
            self._halt(self._env.now)
            self.at_rest_s = self._end_s = self._env.now
            self._schedule()

    def _begin_move(self, plan_move: Callable[[], None], awaited: bool = False) -> None:
        """Notify the observers, call `plan_move`, and schedule the end of the move."""
        if self._env.faults.active and self._env.faults.find("emergency-stop"):
            raise EmergencyStopError
        self._before_change()
        plan_move()
        self._searching = False
        if self._end_s > self._env.now:
            self._schedule(awaited)

    def _schedule(self, awaited: bool = False) -> None:
        """Schedule the event that ends the motion: the first contact with the phantom, or else the end of settling.

        An awaited move without contact needs no event, if the clock can skip straight to its end.
        """
        now = self._env.now
        plan = object()
        contact = None
        if self._end_s > now and not self._can_skip_collision_check():
            legs = pairwise([now, *self._turning_times(), self._end_s])
            contact = next(filter(None, (self._first_contact(*leg) for leg in legs)), None)
        wait_s = max((contact.time_s if contact else self._end_s + self._spec.settle_s) - now, 0)
        if awaited and contact is None and self._env.skip(wait_s):
            return

        def arrive(_: simpy.Event) -> None:
            if self._plan is not plan:
                return
            if contact is None:
                self._set_plan(None)
                return
            self._before_change()
            self._halt(contact.time_s)
            self.at_rest_s = self._end_s = self._env.now
            self._touched = self._searching and contact.part == "tip"
            if not self._touched:
                self.collisions.append(contact)
                if not isinstance(self._failure, EmergencyStopError):
                    self._failure = CollisionError(f"the probe's {contact.part} hit the phantom at {contact.pose}")
            self._schedule()

        self._env.timeout(wait_s).callbacks.append(arrive)
        self._set_plan(plan)

    def _set_plan(self, plan: object) -> None:
        """Replace the token of the motion under way, and wake the processes that wait for a change."""
        self._plan = plan
        if self._plan_changed.callbacks:
            self._plan_changed.succeed()
            self._plan_changed = self._env.event()

    def _on_fault(self, fault: Fault) -> None:
        if fault.kind == "lost-steps":
            self._lost_mm[fault.axis - 1] -= fault.lost_mm
            # The tip has jumped, so make the probe sample the field again.
            self.at_rest_s = max(self.at_rest_s, math.nextafter(self._env.now, math.inf))
        elif fault.kind == "emergency-stop":
            self.stop(self._spec.acceleration_mm_per_s2)
            self._failure = EmergencyStopError()
        elif fault.kind == "stalled-axis" and self._is_driving(fault.axis):
            self._stop_dead()
            self._failure = StallError(fault.axis)

    def _is_driving(self, axis: int) -> bool:
        """Return whether an axis, counted from 1, is moving. By default, every axis takes part in every move."""
        return self._end_s > self._env.now

    def _check_not_stalled(self, axis: int | None) -> None:
        """Raise `StallError` if this axis, counted from 1, has stalled. With None, check every axis."""
        faults = self._env.faults
        if not faults.active:
            return
        fault = faults.find("stalled-axis", axis=axis) if axis else faults.find("stalled-axis")
        if fault:
            raise StallError(fault.axis)

    def _can_skip_collision_check(self) -> bool:
        """Return True if a quick test shows that the move under way cannot touch the phantom."""
        return False

    def _turning_times(self) -> list[float]:
        """Return, in order, the times during the rest of this move at which the probe may turn back."""
        return []

    def _first_contact(self, start_s: float, end_s: float) -> Collision | None:
        """Return the first contact with the phantom between two times, or None if the path is clear."""
        start, end = self.true_pose(start_s), self.true_pose(end_s)
        sweep_mm = math.dist(start.point, end.point) + _SHAFT_LEVER_MM * math.dist(start.axis, end.axis)
        times = np.linspace(start_s, end_s, 2 + int(_PEAK_OVER_MEAN_SPEED * sweep_mm / _CHECK_STEP_MM))
        for first in range(0, len(times) - 1, _CHECKS_PER_BATCH):
            batch = times[first + 1 : first + 1 + _CHECKS_PER_BATCH]
            inside = np.minimum(*self._gaps(batch.tolist())) < -_CONTACT_TOLERANCE_MM
            if inside.any():
                last_clear = first + int(inside.argmax())
                return self._contact_between(float(times[last_clear]), float(times[last_clear + 1]))
        return None

    def _contact_between(self, clear_s: float, inside_s: float) -> Collision:
        """Find the moment of contact, between a time when the probe is clear and one when it is inside the shell."""

        def gap(time_s: float) -> float:
            return float(np.min(self._gaps([time_s]))) + _CONTACT_TOLERANCE_MM / 2

        if gap(clear_s) > 0:
            clear_s = optimize.brentq(gap, clear_s, inside_s, xtol=1e-10)
            inside_s = min(inside_s, clear_s + 1e-6)
        tip, shaft = self._gaps([inside_s])
        return Collision(clear_s, self._encoder_pose(clear_s), "tip" if tip <= shaft else "shaft")

    def _gaps(self, times_s: list[float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the true clearances of the tip and of the shaft at each time, in mm."""
        poses = [self.true_pose(time_s) for time_s in times_s]
        tips, axes = np.array([pose.point for pose in poses]), np.array([pose.axis for pose in poses])
        return clearance(self._vessel, self._tip_radius_mm, tips, axes)
