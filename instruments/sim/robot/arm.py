"""A six-axis arm. The tip moves in straight lines, as fast as its own limits and every joint's allow."""

import math

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.robot.axis import Axis
from sartwin.instruments.sim.robot.kinematics import Kinematics
from sartwin.instruments.sim.robot.positioner import PARKED, Positioner, RobotSpec

_MM_PER_DEG = 1.0  # the probe leans and rolls at as many degrees a second as its tip goes millimetres
_LEVER_MM = 1500.0  # over which the joints' errors add up to the tip's
_JOINTS_EVERY_MM = 10.0
_TEACHING_POINTS_MM = np.array([(-110.0, -70, 0), (130, -70, 0), (10, 130, 0)])  # on the rim
READY = np.radians([90.0, 20, 70, 0, 90, 90])  # near the joints' angles over the phantom


class Arm(Positioner):
    def __init__(
        self,
        env: BenchEnvironment,
        spec: RobotSpec,
        vessel: FlatPhantom | Shell,
        tip_radius_mm: float,
        errors: ErrorSources,
    ) -> None:
        super().__init__(env, spec, vessel, tip_radius_mm, errors)
        self._kinematics = Kinematics(spec.links_mm, spec.base_mm)
        self._misses = errors.stream("robot_repeatability")
        self._play = spec.backlash_mm / _LEVER_MM * ("robot_backlash" in errors)
        self._rings = "robot_ringing" in errors
        marks = _TEACHING_POINTS_MM + (0, 0, vessel.depth_mm)  # noqa: RUF005
        touched = marks + errors.stream("frame_teaching").normals(spec.teaching_mm, 9).reshape(3, 3)
        self._rotation, self._shift = _best_fit(marks, touched)
        self._joints = self._kinematics.joints(PARKED, READY)
        self._slack = np.zeros(6)
        self._from = self._to = _coordinates(PARKED)
        self._miss_from: Reals = np.zeros(6)
        self._miss_to: Reals = np.zeros(6)
        self._path, self._length = Axis(0.0), 1.0

    def true_pose(self, time_s: float) -> Pose:
        share = self._path.carriage(time_s) / self._length
        at = self._from + self._miss_from + share * (self._to + self._miss_to - self._from - self._miss_from)
        at[:3] = self._rotation @ at[:3] + self._shift + self._lost_mm
        return _pose(at)

    def _encoders(self, time_s: float) -> Pose:
        return _pose(self._between(self._from, self._to, time_s))

    def _between(self, start: Reals, end: Reals, time_s: float) -> Reals:
        share = self._path.encoder(time_s) / self._length
        return end if share == 1 else start + share * (end - start)

    def _start(self, pose: Pose, speed_mm_per_s: float | None) -> None:
        now, spec = self._env.now, self._spec
        start, end = self._between(self._from, self._to, math.inf), _coordinates(pose)
        change = end - start
        length = max(math.hypot(*change[:3]), _MM_PER_DEG * math.hypot(*change[3:]))
        if length < 1e-9:
            return
        self._refuse_if_stalled(None)
        self._kinematics.joints(Pose(*pose.point, 0, pose.tilt_deg, pose.azimuth_deg), READY)  # name the target first
        legs = math.ceil(length / _JOINTS_EVERY_MM)
        joints = [self._joints]
        for leg in range(1, legs + 1):
            joints.append(self._kinematics.joints(_pose(start + change * leg / legs), joints[-1]))
        turns = np.diff(joints, axis=0)
        seconds_per_mm = (np.degrees(np.abs(turns)) / spec.joint_speeds_deg_per_s).max() * legs / length

        # Each joint stops short by half its play, and misses a little.
        self._slack = np.where(np.abs(turns[-1]) > self._play, -np.sign(turns[-1]) * self._play / 2, self._slack)
        error = self._slack + self._misses.normals(spec.repeatability_mm / _LEVER_MM, 6)
        miss = self._kinematics.skeleton(joints[-1] + error)[-1] - end[:3] if error.any() else np.zeros(3)
        self._miss_from = self._between(self._miss_from, self._miss_to, math.inf)
        self._miss_to = np.append(miss, (0, 0, 0))
        self._from, self._to, self._joints = start, end, joints[-1]
        self._path, self._length = Axis(0.0, rings=self._rings), length
        speed = 1 / max(1 / (speed_mm_per_s or self.speed_mm_per_s), float(seconds_per_mm))
        self._path.start(now, length, speed, spec.acceleration_mm_per_s2)
        self.still_s, self._end_s = self._path.still_s, self._path.end_s

    def _halt(self, time_s: float) -> None:
        self._path.halt(time_s)
        self._joints = self._kinematics.joints(self._encoders(time_s), self._joints)


def _coordinates(pose: Pose) -> Reals:
    """Return a pose as six numbers that can be interpolated: the lean is a vector, and so has no pole."""
    azimuth = math.radians(pose.azimuth_deg)
    return np.array([*pose.point, pose.roll_deg, pose.tilt_deg * math.cos(azimuth), pose.tilt_deg * math.sin(azimuth)])


def _pose(coordinates: Reals) -> Pose:
    x, y, z, roll, lean_x, lean_y = coordinates.tolist()
    return Pose(x, y, z, roll, math.hypot(lean_x, lean_y), math.degrees(math.atan2(lean_y, lean_x)))


def _best_fit(points: Reals, targets: Reals) -> tuple[Reals, Reals]:
    """Return the rotation and shift that take points nearest to their targets (Kabsch)."""
    if np.array_equal(points, targets):
        return np.eye(3), np.zeros(3)
    left, _, right = np.linalg.svd((targets - targets.mean(axis=0)).T @ (points - points.mean(axis=0)))
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    return rotation, targets.mean(axis=0) - rotation @ points.mean(axis=0)
