"""A Cartesian robot with a roll axis, taught to the phantom not quite perfectly."""

import math

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.robot.axis import Axis
from sartwin.instruments.sim.robot.positioner import PARKED, Positioner, RobotSpec

_HEADROOM_MM = 100.0  # travel above the liquid
_TRAVEL_MM = 2000.0  # every other way
_ROLL_DEG_PER_S, _ROLL_DEG_PER_S2 = 60.0, 120.0


class Gantry(Positioner):
    """The axes move independently, so a move takes as long as its slowest axis."""

    def __init__(
        self,
        env: BenchEnvironment,
        spec: RobotSpec,
        vessel: FlatPhantom | Shell,
        tip_radius_mm: float,
        errors: ErrorSources,
    ) -> None:
        super().__init__(env, spec, vessel, tip_radius_mm, errors)
        backlash, rings = spec.backlash_mm * ("robot_backlash" in errors), "robot_ringing" in errors
        self._axes = [Axis(start, backlash, rings) for start in PARKED.point] + [Axis(0.0)]
        self._misses = [errors.stream("robot_repeatability", name) for name in "xyz"]
        self.top_speeds = [spec.speed_mm_per_s] * 3 + [_ROLL_DEG_PER_S]
        self.top_accelerations = [spec.acceleration_mm_per_s2] * 3 + [_ROLL_DEG_PER_S2]
        self.speeds, self.accelerations = self.top_speeds[:], self.top_accelerations[:]
        x, y = (vessel.length_mm / 2, vessel.width_mm / 2) if isinstance(vessel, FlatPhantom) else (300.0, 300.0)
        # The stage goes a little further than the tank, so that it can be driven into it.
        self.travel = [(-x - 10, x + 10), (-y - 10, y + 10), (-50.0, vessel.depth_mm + _HEADROOM_MM), (-720.0, 720.0)]
        teaching = errors.stream("frame_teaching")
        self._shift = teaching.normals(spec.teaching_mm, 3).tolist()
        self._slope = teaching.normals(math.radians(spec.teaching_deg), 2).tolist()
        self._tilt_deg, self._repeatability_mm = spec.probe_tilt_deg, spec.repeatability_mm
        play = max(map(abs, self._shift)) + spec.backlash_mm + 8 * spec.repeatability_mm
        upright_in_a_tank = isinstance(vessel, FlatPhantom) and not self._tilt_deg
        self._open_mm = (x - 10 - play, y - 10 - play) if upright_in_a_tank else (0, 0)
        self._floor_mm = play + abs(self._slope[0]) * x + abs(self._slope[1]) * y

    def true_pose(self, time_s: float) -> Pose:
        along_x, along_y, up, roll = self._axes
        x, y, shift, lost = along_x.carriage(time_s), along_y.carriage(time_s), self._shift, self._lost_mm
        z = up.carriage(time_s) + shift[2] + lost[2] + self._slope[0] * x + self._slope[1] * y
        return Pose(x + shift[0] + lost[0], y + shift[1] + lost[1], z, roll.carriage(time_s), self._tilt_deg)

    def _is_plainly_clear(self) -> bool:
        return self._axes[2].rest > self._floor_mm and self._is_in_the_open()

    def _is_in_the_open(self) -> bool:
        """Return whether the move under way is upright and well inside a tank's walls, as most are."""
        x, y, _, _ = self._axes
        half_length, half_width = self._open_mm
        return x.farthest < half_length and y.farthest < half_width and not any(self._lost_mm)

    def _gaps(self, times_s: list[float]) -> tuple[Reals, Reals]:
        if not self._is_in_the_open():
            return super()._gaps(times_s)
        heights = np.array([self.true_pose(time_s).z_mm for time_s in times_s])
        return heights, heights + math.inf  # only the tip can touch, and only the floor

    def _encoders(self, time_s: float) -> Pose:
        x, y, z, roll = [axis.encoder(time_s) for axis in self._axes]
        return Pose(x, y, z, roll, self._tilt_deg)

    def set_speed(self, mm_per_s: float) -> None:
        super().set_speed(mm_per_s)
        self.speeds[:3] = [mm_per_s] * 3

    def axis_position(self, n: int) -> float:
        return self._axes[n].encoder(self._env.now)

    def axis_is_done(self, n: int) -> bool:
        return not self.moving or self._axes[n].end_s + self._spec.settle_s <= self._env.now + 1e-9

    def start_axis(self, n: int, target: float) -> None:
        """Start one axis, whatever the others are doing. If it is moving, it first stops dead."""
        self._launch(lambda: self._start_axes({n: target}, None))

    def stop_axis(self, n: int) -> None:
        if self._is_driving(n + 1):
            self._before_change()
            self._axes[n].halt(self._env.now)
            self._sum_up()
            self._schedule()

    def finish_axis(self, n: int) -> Process[None]:
        while not self.axis_is_done(n):
            yield self._replanned | self._env.timeout(self._axes[n].end_s + self._spec.settle_s - self._env.now)

    def _start(self, pose: Pose, speed_mm_per_s: float | None) -> None:
        # One NumPy scalar would get into the clock, and slow it all.
        x, y, z, top = float(pose.x_mm), float(pose.y_mm), float(pose.z_mm), self.travel[2][1]
        if not (abs(x) <= _TRAVEL_MM and abs(y) <= _TRAVEL_MM and -_TRAVEL_MM <= z <= top):
            raise InstrumentError(f"robot: {pose} is beyond its travel, which ends at z = {top:g} mm")
        if pose.tilt_deg not in (0, self._spec.probe_tilt_deg):
            raise InstrumentError(f'robot: a gantry cannot lean the probe to {pose}; set robot.kind = "arm"')
        self._start_axes({0: x, 1: y, 2: z, 3: float(pose.roll_deg)}, speed_mm_per_s)

    def _start_axes(self, targets: dict[int, float], speed_mm_per_s: float | None) -> None:
        now = self._env.now
        moves = [(n, to) for n, to in targets.items() if abs(to - self._axes[n].rest) > 1e-8]
        for n, _ in moves if self._env.faults.active else ():
            self._refuse_if_stalled(n + 1)
        for n, target in moves:
            axis = self._axes[n]
            axis.halt(now)
            miss = self._misses[n].normal(self._repeatability_mm) if n < 3 else 0.0
            axis.start(now, target, speed_mm_per_s or self.speeds[n], self.accelerations[n], miss)
        self._sum_up()

    def _sum_up(self) -> None:
        x, y, z, roll = self._axes
        earlier = self.still_s if self.still_s <= self._env.now + 1e-9 else 0
        self.still_s = max(earlier, x.still_s, y.still_s, z.still_s, roll.still_s)
        self._end_s = max(x.end_s, y.end_s, z.end_s, roll.end_s)

    def _is_driving(self, axis: int) -> bool:
        return self._axes[axis - 1].end_s > self._env.now

    def _halt(self, time_s: float) -> None:
        for axis in self._axes:
            axis.halt(time_s)
