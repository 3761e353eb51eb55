"""A Cartesian robot with a roll axis, taught to a flat phantom not quite perfectly."""

import math

import simpy
from pydantic import Field

from sartwin.fdtd.phantoms import FlatPhantom
from sartwin.fdtd.spec import Spec
from sartwin.instruments.interfaces import CollisionError, InstrumentError, Pose
from sartwin.instruments.sim.events import Observed, Process
from sartwin.instruments.sim.imperfections import Imperfections
from sartwin.instruments.sim.motion import Axis

_PARK_MM = 20.0
_HEADROOM_MM = 100.0  # travel above the liquid
_SEARCH_OVERTRAVEL_MM = 50.0
_ROLL_DEG_PER_S, _ROLL_DEG_PER_S2 = 60.0, 120.0
_GIVE_MM = 1e-6  # touching is not yet a collision


class RobotSpec(Spec):
    """Errors are standard deviations."""

    speed_mm_per_s: float = Field(default=25.0, ge=0.01, le=2000)
    acceleration_mm_per_s2: float = Field(default=50.0, ge=0.01, le=20_000)
    search_speed_mm_per_s: float = Field(default=2.0, ge=0.01, le=100)
    settle_s: float = Field(default=0.5, ge=0, le=60)
    repeatability_mm: float = Field(default=0.01, ge=0, le=1)
    backlash_mm: float = Field(default=0.02, ge=0, le=1)  # the whole of the play
    teaching_mm: float = Field(default=0.1, ge=0, le=2)
    teaching_deg: float = Field(default=0.03, ge=0, le=1)
    detection_mm: float = Field(default=0.03, ge=0, le=1)
    probe_tilt_deg: float = Field(default=0.0, ge=-60, le=60)  # of the probe's mount, from the normal towards +x


class Gantry(Observed):
    """The axes move independently, so a move takes as long as its slowest axis."""

    def __init__(
        self, env: simpy.Environment, spec: RobotSpec, vessel: FlatPhantom, tip_radius_mm: float, errors: Imperfections
    ) -> None:
        super().__init__()
        self._env, self.spec = env, spec
        self.speed_mm_per_s = spec.speed_mm_per_s
        self.collisions: list[tuple[float, Pose]] = []
        backlash, rings = spec.backlash_mm * ("robot_backlash" in errors), "robot_ringing" in errors
        self._axes = [Axis(start, backlash, rings) for start in (0.0, 0.0, _PARK_MM)] + [Axis(0.0)]
        self._misses, self._detector = (errors.stream("robot_repeatability"), errors.stream("surface_detection"))
        teaching = errors.stream("frame_teaching")
        self._shift = teaching.normals(spec.teaching_mm, 3).tolist()
        self._slope = teaching.normals(math.radians(spec.teaching_deg), 2).tolist()
        self._walls = vessel.length_mm / 2 - tip_radius_mm, vessel.width_mm / 2 - tip_radius_mm
        self._floor_mm = tip_radius_mm * abs(math.sin(math.radians(spec.probe_tilt_deg)))  # a tilted tip's rim
        self._top_mm = vessel.depth_mm + _HEADROOM_MM
        self._done_s = self.still_s = 0.0
        self._crash: CollisionError | None = None

    def pose(self) -> Pose:
        return self._encoders(self._env.now)

    def true_pose(self, time_s: float) -> Pose:
        """Return where the tip really is in the phantom's frame, at a time since the last move began."""
        x, y, z, roll = [axis.carriage(time_s) for axis in self._axes]
        dx, dy, dz = self._shift
        return Pose(x + dx, y + dy, z + dz + self._slope[0] * x + self._slope[1] * y, roll)

    def set_speed(self, mm_per_s: float) -> None:
        if not 0 < mm_per_s <= self.spec.speed_mm_per_s:
            raise InstrumentError(
                f"robot: {mm_per_s:g} mm/s is not between 0 and robot.speed_mm_per_s ({self.spec.speed_mm_per_s:g})"
            )
        self.speed_mm_per_s = mm_per_s

    def start_move(self, pose: Pose) -> Process[None]:
        yield from self.finish_move()
        if not math.isfinite(pose.x_mm + pose.y_mm + pose.z_mm + pose.roll_deg) or pose.z_mm > self._top_mm:
            raise InstrumentError(f"robot: {pose} is beyond its travel, which ends at z = {self._top_mm:g} mm")
        if (contact_s := self._launch(pose, self.speed_mm_per_s)) is not None:
            at = self._encoders(contact_s)
            self.collisions.append((contact_s, at))
            self._crash = CollisionError(
                f"the probe hit the phantom at ({at.x_mm:.2f}, {at.y_mm:.2f}, {at.z_mm:.2f}) mm, "
                f"on its way to ({pose.x_mm:.2f}, {pose.y_mm:.2f}, {pose.z_mm:.2f}) mm"
            )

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
        self._launch(Pose(here.x_mm, here.y_mm, -_SEARCH_OVERTRAVEL_MM, here.roll_deg), self.spec.search_speed_mm_per_s)
        yield from self.finish_move()
        tripped = self.pose().z_mm + self._detector.normal(self.spec.detection_mm)
        return Pose(here.x_mm, here.y_mm, tripped, here.roll_deg)

    def _encoders(self, time_s: float) -> Pose:
        return Pose(*[axis.encoder(time_s) for axis in self._axes])

    def _launch(self, pose: Pose, speed: float) -> float | None:
        """Start every axis. If the tip will meet the phantom, plan to stop there and return when."""
        self._before_change()
        now, spec = self._env.now, self.spec
        for axis, target in zip(self._axes, (pose.x_mm, pose.y_mm, pose.z_mm), strict=False):
            axis.start(now, target, speed, spec.acceleration_mm_per_s2, self._misses.normal(spec.repeatability_mm))
        self._axes[3].start(now, pose.roll_deg, _ROLL_DEG_PER_S, _ROLL_DEG_PER_S2)
        end_s = max(now, *[axis.end_s for axis in self._axes])
        contact_s = None
        if self._inside_shell(end_s):  # the tank is convex and no axis turns back, so the end tells
            contact_s = end_s = self._first_contact(now, end_s)
            for axis in self._axes:
                axis.halt(end_s)
        self._done_s = end_s + spec.settle_s if end_s > now else now
        self.still_s = max(axis.still_s for axis in self._axes)
        return contact_s

    def _inside_shell(self, time_s: float) -> bool:
        tip = self.true_pose(time_s)
        return max(self._floor_mm - tip.z_mm, abs(tip.x_mm) - self._walls[0], abs(tip.y_mm) - self._walls[1]) > _GIVE_MM

    def _first_contact(self, clear_s: float, inside_s: float) -> float:
        for _ in range(30):
            middle = (clear_s + inside_s) / 2
            clear_s, inside_s = (clear_s, middle) if self._inside_shell(middle) else (middle, inside_s)
        return clear_s
