"""What the gantry and the arm share: their commands, surface detection, and collisions."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Literal, NamedTuple

import numpy as np
import simpy
from pydantic import Field, PositiveFloat

from sartwin.fdtd.phantoms import FlatPhantom
from sartwin.fdtd.shell import Shell
from sartwin.fdtd.spec import Spec
from sartwin.instruments.clearance import clearance
from sartwin.instruments.interfaces import CollisionError, InstrumentError, Pose
from sartwin.instruments.sim.events import Observed, Process
from sartwin.instruments.sim.imperfections import Imperfections

PARKED = Pose(0.0, 0.0, 20.0)
_SEARCH_MM = 60.0
_GIVE_MM = 1e-6  # touching is not yet a collision
_CHECK_EVERY_MM = 2.0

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


class Positioner(Observed, ABC):
    def __init__(
        self,
        env: simpy.Environment,
        spec: RobotSpec,
        vessel: FlatPhantom | Shell,
        tip_radius_mm: float,
        errors: Imperfections,
    ) -> None:
        super().__init__()
        self._env, self._spec, self._vessel, self._tip_radius_mm = env, spec, vessel, tip_radius_mm
        self._misses, self._detector = errors.stream("robot_repeatability"), errors.stream("surface_detection")
        self.speed_mm_per_s = spec.speed_mm_per_s
        self.collisions: list[Collision] = []
        self._done_s = self.still_s = 0.0
        self._crash: CollisionError | None = None

    @abstractmethod
    def true_pose(self, time_s: float) -> Pose:
        """Return where the tip really is in the phantom's frame, at a time since the last move began."""

    @abstractmethod
    def _encoders(self, time_s: float) -> Pose: ...

    @abstractmethod
    def _start(self, pose: Pose, speed_mm_per_s: float) -> float:
        """Plan a move from now, set `still_s` and return when it ends; or raise `InstrumentError`, with no change."""

    @abstractmethod
    def _halt(self, time_s: float) -> None: ...

    def pose(self) -> Pose:
        return self._encoders(self._env.now)

    def set_speed(self, mm_per_s: float) -> None:
        if not 0 < mm_per_s <= self._spec.speed_mm_per_s:
            raise InstrumentError(
                f"robot: {mm_per_s:g} mm/s is not between 0 and robot.speed_mm_per_s ({self._spec.speed_mm_per_s:g})"
            )
        self.speed_mm_per_s = mm_per_s

    def start_move(self, pose: Pose) -> Process[None]:
        yield from self.finish_move()
        if not isinstance(pose, Pose):
            raise InstrumentError(f"robot: it moves to a Pose(x_mm, y_mm, z_mm), not to {pose!r}")
        if not math.isfinite(pose.x_mm + pose.y_mm + pose.z_mm + pose.roll_deg + pose.tilt_deg + pose.azimuth_deg):
            raise InstrumentError(f"robot: {pose} is beyond its travel")
        if hit := self._launch(pose, self.speed_mm_per_s):
            self.collisions.append(hit)
            self._crash = CollisionError(f"the probe's {hit.part} hit the phantom at {hit.pose}, on its way to {pose}")

    def finish_move(self) -> Process[None]:
        if self._done_s > self._env.now:
            yield self._env.timeout(self._done_s - self._env.now)
        crash, self._crash = self._crash, None
        if crash:
            raise crash

    def move_to(self, pose: Pose) -> Process[None]:
        yield from self.start_move(pose)
        yield from self.finish_move()

    def find_surface(self) -> Process[Pose]:
        yield from self.finish_move()
        here = self.pose()
        hit = self._launch(here.advanced(_SEARCH_MM + max(here.z_mm, 0)), self._spec.search_speed_mm_per_s)
        if hit and hit.part != "tip":
            self.collisions.append(hit)
            self._crash = CollisionError(f"the probe's shaft hit the phantom at {hit.pose}, looking for the surface")
        yield from self.finish_move()
        if not hit:
            raise InstrumentError(f"robot: no surface was found below {here}")
        return self.pose().advanced(self._detector.normal(self._spec.detection_mm))

    def _launch(self, pose: Pose, speed_mm_per_s: float) -> Collision | None:
        """Start a move. If the probe will meet the phantom, plan to stop there and return the collision."""
        self._before_change()
        now = self._env.now
        end_s = self._start(pose, speed_mm_per_s)
        hit = self._first_contact(now, end_s) if end_s > now else None
        if hit:
            self._halt(end_s := hit.time_s)
            self.still_s = end_s
        self._done_s = end_s + self._spec.settle_s if end_s > now else now
        return hit

    def _first_contact(self, start_s: float, end_s: float) -> Collision | None:
        start, end, tank = self.true_pose(start_s), self.true_pose(end_s), self._vessel
        if isinstance(tank, FlatPhantom) and not (start.tilt_deg or end.tilt_deg) and end.z_mm > 0:
            x, y = max(abs(start.x_mm), abs(end.x_mm)), max(abs(start.y_mm), abs(end.y_mm))
            if x < tank.length_mm / 2 - 10 and y < tank.width_mm / 2 - 10:  # most moves of all, and quickly told
                return None
        sweep_mm = math.dist(start.point, end.point) + 170 * math.dist(start.axis, end.axis)
        times = np.linspace(start_s, end_s, 2 + int(1.5 * sweep_mm / _CHECK_EVERY_MM))
        inside = np.minimum(*self._gaps(times[1:].tolist())) < -_GIVE_MM
        if not inside.any():
            return None
        clear_s, inside_s = times[inside.argmax() :][:2].tolist()
        for _ in range(24):
            middle = (clear_s + inside_s) / 2
            clear_s, inside_s = (clear_s, middle) if min(self._gaps([middle])) < -_GIVE_MM else (middle, inside_s)
        tip, shaft = self._gaps([inside_s])
        return Collision(clear_s, self._encoders(clear_s), "tip" if tip <= shaft else "shaft")

    def _gaps(self, times_s: list[float]) -> tuple[np.ndarray, np.ndarray]:
        poses = [self.true_pose(time_s) for time_s in times_s]
        tips, axes = np.array([pose.point for pose in poses]), np.array([pose.axis for pose in poses])
        return clearance(self._vessel, self._tip_radius_mm, tips, axes)
