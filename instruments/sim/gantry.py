"""A Cartesian robot with a roll axis, taught to the phantom not quite perfectly."""

import math

import simpy

from sartwin.fdtd.phantoms import FlatPhantom
from sartwin.fdtd.shell import Shell
from sartwin.instruments.interfaces import InstrumentError, Pose
from sartwin.instruments.sim.imperfections import Imperfections
from sartwin.instruments.sim.motion import Axis
from sartwin.instruments.sim.positioner import PARKED, Positioner, RobotSpec

_HEADROOM_MM = 100.0  # travel above the liquid
_TRAVEL_MM = 2000.0  # every other way
_ROLL_DEG_PER_S, _ROLL_DEG_PER_S2 = 60.0, 120.0


class Gantry(Positioner):
    """The axes move independently, so a move takes as long as its slowest axis."""

    def __init__(
        self,
        env: simpy.Environment,
        spec: RobotSpec,
        vessel: FlatPhantom | Shell,
        tip_radius_mm: float,
        errors: Imperfections,
    ) -> None:
        super().__init__(env, spec, vessel, tip_radius_mm, errors)
        backlash, rings = spec.backlash_mm * ("robot_backlash" in errors), "robot_ringing" in errors
        self._axes = [Axis(start, backlash, rings) for start in PARKED.point] + [Axis(0.0)]
        teaching = errors.stream("frame_teaching")
        self._shift = teaching.normals(spec.teaching_mm, 3).tolist()
        self._slope = teaching.normals(math.radians(spec.teaching_deg), 2).tolist()

    def true_pose(self, time_s: float) -> Pose:
        x, y, z, roll = [axis.carriage(time_s) for axis in self._axes]
        dx, dy, dz = self._shift
        return Pose(x + dx, y + dy, z + dz + self._slope[0] * x + self._slope[1] * y, roll, self._spec.probe_tilt_deg)

    def _encoders(self, time_s: float) -> Pose:
        x, y, z, roll = [axis.encoder(time_s) for axis in self._axes]
        return Pose(x, y, z, roll, self._spec.probe_tilt_deg)

    def _start(self, pose: Pose, speed_mm_per_s: float) -> float:
        now, spec, top = self._env.now, self._spec, self._vessel.depth_mm + _HEADROOM_MM
        if pose.z_mm > top or max(map(abs, pose.point)) > _TRAVEL_MM:
            raise InstrumentError(f"robot: {pose} is beyond its travel, which ends at z = {top:g} mm")
        if pose.tilt_deg not in (0, spec.probe_tilt_deg):
            raise InstrumentError(f'robot: a gantry cannot lean the probe to {pose}; set robot.kind = "arm"')
        for axis, target in zip(self._axes, pose.point, strict=False):
            axis.start(
                now, target, speed_mm_per_s, spec.acceleration_mm_per_s2, self._misses.normal(spec.repeatability_mm)
            )
        self._axes[3].start(now, pose.roll_deg, _ROLL_DEG_PER_S, _ROLL_DEG_PER_S2)
        self.still_s = max([axis.still_s for axis in self._axes])
        return max([axis.end_s for axis in self._axes])

    def _halt(self, time_s: float) -> None:
        for axis in self._axes:
            axis.halt(time_s)
