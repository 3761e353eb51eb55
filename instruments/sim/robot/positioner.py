"""What the gantry and the arm share: their commands, surface detection, and collisions."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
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
_SEARCH_MM = 60.0
_GIVE_MM = 1e-6  # touching is not yet a collision
_CHECK_EVERY_MM, _CHECKS_AT_ONCE = 2.0, 10

_Six = Annotated[tuple[PositiveFloat, ...], Field(strict=False, min_length=6, max_length=6)]


class RobotSpec(Spec):
    """Errors are standard deviations. Left unset, the kind is the gantry at a flat phantom and the arm at others."""

    kind: Literal["gantry", "arm"] | None = None
    speed_mm_per_s: float = Field(default=25.0, ge=0.01, le=2000)
    acceleration_mm_per_s2: float = Field(default=50.0, ge=0.01, le=20_000)
    search_speed_mm_per_s: float = Field(default=2.0, ge=0.01, le=100)
    settle_s: float = Field(default=0.5, ge=0, le=60)
    repeatability_mm: float = Field(default=0.01, ge=0, le=1)
    backlash_mm: float = Field(default=0.02, ge=0, le=1)  # the whole of the play
    teaching_mm: float = Field(default=0.1, ge=0, le=2)
    detection_mm: float = Field(default=0.03, ge=0, le=1)

    # The gantry's.
    teaching_deg: float = Field(default=0.03, ge=0, le=1)
    probe_tilt_deg: float = Field(default=0.0, ge=-60, le=60)  # of the probe's mount, from upright towards +x

    # The arm's: base height, shoulder offset, elbow offset, upper arm, forearm and flange.
    links_mm: _Six = (478.0, 50.0, 50.0, 650.0, 650.0, 100.0)
    joint_speeds_deg_per_s: _Six = (400.0, 350.0, 410.0, 540.0, 475.0, 760.0)
    base_mm: Annotated[tuple[float, float, float], Field(strict=False)] = (0.0, -900.0, -600.0)


class Collision(NamedTuple):
    time_s: float
    pose: Pose
    part: Literal["tip", "shaft"]


class EmergencyStopError(InstrumentError):
    def __init__(self) -> None:
        super().__init__("robot: the emergency stop was pressed")


class StallError(InstrumentError):
    def __init__(self, axis: int = 1) -> None:
        super().__init__(f"robot: axis {axis} has stalled")
        self.axis = axis


class Positioner(Observed, ABC):
    def __init__(
        self,
        env: BenchEnvironment,
        spec: RobotSpec,
        vessel: FlatPhantom | Shell,
        tip_radius_mm: float,
        errors: ErrorSources,
    ) -> None:
        super().__init__()
        self._env, self._spec, self._vessel, self._tip_radius_mm = env, spec, vessel, tip_radius_mm
        self._detector = errors.stream("surface_detection")
        self.speed_mm_per_s = spec.speed_mm_per_s
        self.collisions: list[Collision] = []
        self.touches: deque[Pose] = deque(maxlen=100)
        self.still_s = self._end_s = 0.0  # when the tip stops ringing, and when the encoders stop
        self._lost_mm = [0.0, 0.0, 0.0]
        self._plan: object = None  # stands for the motion under way; what was scheduled for an earlier one is void
        self._replanned = env.event()
        self._failure: InstrumentError | None = None
        self._searching = self._touched = False
        env.faults.on_strike.append(self._suffer)

    @abstractmethod
    def true_pose(self, time_s: float) -> Pose:
        """Return where the tip really is in the phantom's frame, at a time since the last move began."""

    @abstractmethod
    def _encoders(self, time_s: float) -> Pose: ...

    @abstractmethod
    def _start(self, pose: Pose, speed_mm_per_s: float | None) -> None:
        """Plan a move from now, and set `still_s` and `_end_s`; or raise `InstrumentError`, with no change."""

    @abstractmethod
    def _halt(self, time_s: float) -> None: ...

    @property
    def moving(self) -> bool:
        """Whether a move has yet to end and settle."""
        return self._plan is not None

    @property
    def stops_s(self) -> float:
        """When the encoders stop, or stopped."""
        return self._end_s

    def pose(self) -> Pose:
        return self._encoders(self._env.now)

    def set_speed(self, mm_per_s: float) -> None:
        if not 0 < mm_per_s <= self._spec.speed_mm_per_s:
            raise InstrumentError(
                f"robot: {mm_per_s:g} mm/s is not between 0 and robot.speed_mm_per_s ({self._spec.speed_mm_per_s:g})"
            )
        self.speed_mm_per_s = mm_per_s

    def start_move(self, pose: Pose, *, awaited: bool = False) -> Process[None]:
        yield from self.finish_move()
        if not isinstance(pose, Pose):
            raise InstrumentError(f"robot: it moves to a Pose(x_mm, y_mm, z_mm), not to {pose!r}")
        if not math.isfinite(pose.x_mm + pose.y_mm + pose.z_mm + pose.roll_deg + pose.tilt_deg + pose.azimuth_deg):
            raise InstrumentError(f"robot: {pose} is beyond its travel")
        self._launch(lambda: self._start(pose, None), awaited)

    def finish_move(self) -> Process[None]:
        while self._plan is not None:
            yield self._replanned
        if failure := self.take_failure():
            raise failure

    def take_failure(self) -> InstrumentError | None:
        """Return, once, what stopped the robot."""
        failure, self._failure = self._failure, None
        return failure

    def move_to(self, pose: Pose) -> Process[None]:
        yield from self.start_move(pose, awaited=True)
        yield from self.finish_move()

    def find_surface(self) -> Process[Pose]:
        yield from self.finish_move()
        here = self.pose()
        beyond = here.advanced(_SEARCH_MM + max(here.z_mm, 0))
        self._launch(lambda: self._start(beyond, self._spec.search_speed_mm_per_s))
        self._searching, self._touched = True, False
        yield from self.finish_move()
        if not self._touched:
            raise InstrumentError(f"robot: no surface was found below {here}")
        self.touches.append(self.pose().advanced(self._detector.normal(self._spec.detection_mm)))
        return self.touches[-1]

    def stop(self) -> None:
        """Stop dead."""
        if self._end_s > self._env.now:
            self._before_change()
            self._halt(self._env.now)
            self.still_s = self._end_s = self._env.now
            self._schedule()

    def _launch(self, start: Callable[[], None], awaited: bool = False) -> None:
        if self._env.faults.active and self._env.faults.find("emergency-stop"):
            raise EmergencyStopError
        self._before_change()
        start()
        self._searching = False
        if self._end_s > self._env.now:
            self._schedule(awaited)

    def _schedule(self, awaited: bool = False) -> None:
        """Look ahead from now to the first contact with the phantom, or else to the end of settling.

        A clear move whose caller only waits for it needs no event, if the clock can go straight to its end.
        """
        now, plan = self._env.now, object()
        hit = self._first_contact(now, self._end_s) if self._end_s > now and not self._is_plainly_clear() else None
        wait_s = max((hit.time_s if hit else self._end_s + self._spec.settle_s) - now, 0)
        if awaited and hit is None and self._env.skip(wait_s):
            return

        def arrive(_: simpy.Event) -> None:
            if self._plan is not plan:
                return
            if hit is None:
                self._set_plan(None)
                return
            self._before_change()
            self._halt(hit.time_s)
            self.still_s = self._end_s = self._env.now
            self._touched = self._searching and hit.part == "tip"
            if not self._touched:
                self.collisions.append(hit)
                self._failure = CollisionError(f"the probe's {hit.part} hit the phantom at {hit.pose}")
            self._schedule()

        self._env.timeout(wait_s).callbacks.append(arrive)
        self._set_plan(plan)

    def _set_plan(self, plan: object) -> None:
        self._plan = plan
        if self._replanned.callbacks:
            self._replanned.succeed()
            self._replanned = self._env.event()

    def _suffer(self, fault: Fault) -> None:
        if fault.kind == "lost-steps":
            self._lost_mm[fault.axis - 1] -= fault.lost_mm
            self.still_s = max(self.still_s, math.nextafter(self._env.now, math.inf))  # so the probe looks again
        elif fault.kind == "emergency-stop":
            self.stop()
            self._failure = EmergencyStopError()
        elif fault.kind == "stalled-axis" and self._is_driving(fault.axis):
            self.stop()
            self._failure = StallError(fault.axis)

    def _is_driving(self, axis: int) -> bool:
        return self._end_s > self._env.now

    def _refuse_if_stalled(self, axis: int | None) -> None:
        if self._env.faults.active and (
            fault := self._env.faults.find("stalled-axis", **({"axis": axis} if axis else {}))
        ):
            raise StallError(fault.axis)

    def _is_plainly_clear(self) -> bool:
        """Return whether the move under way is one that cannot touch anything, where that is quickly told."""
        return False

    def _first_contact(self, start_s: float, end_s: float) -> Collision | None:
        start, end = self.true_pose(start_s), self.true_pose(end_s)
        sweep_mm = math.dist(start.point, end.point) + 170 * math.dist(start.axis, end.axis)
        times = np.linspace(start_s, end_s, 2 + int(1.5 * sweep_mm / _CHECK_EVERY_MM))
        for first in range(0, len(times) - 1, _CHECKS_AT_ONCE):
            inside = np.minimum(*self._gaps(times[first + 1 :][:_CHECKS_AT_ONCE].tolist())) < -_GIVE_MM
            if inside.any():
                return self._contact_between(*times[first + inside.argmax() :][:2].tolist())
        return None

    def _contact_between(self, clear_s: float, inside_s: float) -> Collision:
        def gap(time_s: float) -> float:
            return float(np.min(self._gaps([time_s]))) + _GIVE_MM / 2

        if gap(clear_s) > 0:
            clear_s = optimize.brentq(gap, clear_s, inside_s, xtol=1e-10)
            inside_s = min(inside_s, clear_s + 1e-6)
        tip, shaft = self._gaps([inside_s])
        return Collision(clear_s, self._encoders(clear_s), "tip" if tip <= shaft else "shaft")

    def _gaps(self, times_s: list[float]) -> tuple[np.ndarray, np.ndarray]:
        poses = [self.true_pose(time_s) for time_s in times_s]
        tips, axes = np.array([pose.point for pose in poses]), np.array([pose.axis for pose in poses])
        return clearance(self._vessel, self._tip_radius_mm, tips, axes)
