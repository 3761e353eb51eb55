"""A six-axis arm. Its tip moves in straight lines, as fast as the limits of the tip and of every joint allow."""

import math

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.robot.axis import Axis, Rates
from sartwin.instruments.sim.robot.kinematics import Kinematics
from sartwin.instruments.sim.robot.positioner import PARKED, Positioner, RobotSpec

_MM_PER_DEG = 1.0  # tilting or rolling the probe by 1° takes as long as moving its tip this far
_LEVER_MM = 1500.0  # converts a position error of the tip into an angular error of each joint
_PATH_STEP_MM = 10.0  # the spacing along a move at which the joint angles are solved and checked
_TEACHING_POINTS_MM = np.array([(-110.0, -70, 0), (130, -70, 0), (10, 130, 0)])  # on the rim
READY = np.radians([90.0, 20, 70, 0, 90, 90])  # typical joint angles with the probe over the phantom


class Arm(Positioner):
    """The simulated arm. Backlash and repeatability arise in its joints, and its frame is taught on three points."""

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
        self._repeatability_stream = errors.stream("robot_repeatability")
        self._backlash_rad = spec.backlash_mm / _LEVER_MM if "robot_backlash" in errors else 0.0
        self._rings = "robot_ringing" in errors
        marks = _TEACHING_POINTS_MM + np.array([0, 0, vessel.depth_mm])
        taught = marks + errors.stream("frame_teaching").normals(spec.teaching_mm, 9).reshape(3, 3)
        self._rotation, self._shift = _fit_rigid_motion(marks, taught)
        self._joints = self._kinematics.joints(PARKED, READY)
        self._backlash_offsets = np.zeros(6)
        self._from = self._to = _to_coordinates(PARKED)
        self._error_from: Reals = np.zeros(6)
        self._error_to: Reals = np.zeros(6)
        self._path = Axis(0.0)  # the distance along the straight line of the latest move
        self._length = 1.0
        self._path_joints = [self._joints]  # at equal steps along that line
        self._acceleration_mm_per_s2 = spec.acceleration_mm_per_s2  # of the latest move

    @property
    def base_mm(self) -> tuple[float, float, float]:
        """The position of the arm's base in the phantom's frame, in mm."""
        return self._spec.base_mm

    def pose_after(self, seconds: float) -> Pose:
        """Return the pose that the encoders will report after a time, if the present motion goes on."""
        return self._encoder_pose(self._env.now + seconds)

    def joints_at(self, pose: Pose) -> Reals:
        """Return the joint angles in radians for a pose at or near the present one, or NaN beyond a joint's limit."""
        step = round(self._path.encoder(self._env.now) / self._length * (len(self._path_joints) - 1))
        try:
            return self._kinematics.joints(pose, self._path_joints[step])
        except InstrumentError:
            return np.full(6, math.nan)

    def start_line(self, pose: Pose, speed_mm_per_s: float, acceleration_mm_per_s2: float) -> None:
        """Start a move with its own speed and acceleration, without waiting for the last one to settle."""
        if self._end_s > self._env.now:
            raise InstrumentError("robot: another move is under way")
        self._begin_move(lambda: self._plan_move(pose, speed_mm_per_s, acceleration_mm_per_s2))
        self._failure = None

    def detect_contact(self, on: bool) -> None:
        """Make a touch of the tip end the move under way without being a collision, or cease to."""
        self._searching, self._touched = on, False

    def take_touch(self) -> bool:
        """Return whether the latest move ended in such a touch, and add the detector's pose to `touches` if so."""
        touched, self._touched = self._touched and self._searching, False
        if touched:
            self.touches.append(self.pose().advanced(self._detector.normal(self._spec.detection_mm)))
        return touched

    def true_pose(self, time_s: float) -> Pose:
        fraction = self._path.carriage(time_s) / self._length
        coordinates = (
            self._from + self._error_from + fraction * (self._to + self._error_to - self._from - self._error_from)
        )
        coordinates[:3] = self._rotation @ coordinates[:3] + self._shift + self._lost_mm
        return _to_pose(coordinates)

    def _encoder_pose(self, time_s: float) -> Pose:
        return _to_pose(self._interpolate(self._from, self._to, time_s))

    def _interpolate(self, start: Reals, end: Reals, time_s: float) -> Reals:
        """Interpolate between two arrays, by the fraction of the latest move that is complete at a time."""
        fraction = self._path.encoder(time_s) / self._length
        return end if fraction == 1 else start + fraction * (end - start)

    def _plan_move(self, pose: Pose, speed_mm_per_s: float | None, acceleration_mm_per_s2: float | None = None) -> None:
        spec = self._spec
        start = self._interpolate(self._from, self._to, math.inf)
        end = _to_coordinates(pose)
        change = end - start
        length = max(math.hypot(*change[:3]), _MM_PER_DEG * math.hypot(*change[3:]))
        if length < 1e-9:
            return
        self._check_not_stalled(None)
        # Check the target first, so that an error names the target and not a point on the way to it.
        self._kinematics.joints(Pose(*pose.point, 0, pose.tilt_deg, pose.azimuth_deg), READY)
        steps = math.ceil(length / _PATH_STEP_MM)
        joints = [self._joints]
        for step in range(1, steps + 1):
            joints.append(self._kinematics.joints(_to_pose(start + change * step / steps), joints[-1]))
        rotations = np.diff(joints, axis=0)
        seconds_per_mm = (np.degrees(np.abs(rotations)) / spec.joint_speeds_deg_per_s).max() * steps / length

        # Each joint stops short by half its backlash, and has a random error.
        self._backlash_offsets = np.where(
            np.abs(rotations[-1]) > self._backlash_rad,
            -np.sign(rotations[-1]) * self._backlash_rad / 2,
            self._backlash_offsets,
        )
        joint_errors = self._backlash_offsets + self._repeatability_stream.normals(spec.repeatability_mm / _LEVER_MM, 6)
        tip_error = (
            self._kinematics.skeleton(joints[-1] + joint_errors)[-1] - end[:3] if joint_errors.any() else np.zeros(3)
        )
        self._error_from = self._interpolate(self._error_from, self._error_to, math.inf)
        self._error_to = np.append(tip_error, (0, 0, 0))
        self._from, self._to = start, end
        self._joints, self._path_joints = joints[-1], joints
        self._path = Axis(0.0, rings=self._rings)
        self._length = length
        speed = 1 / max(1 / (speed_mm_per_s or self.speed_mm_per_s), float(seconds_per_mm))
        self._acceleration_mm_per_s2 = acceleration = acceleration_mm_per_s2 or spec.acceleration_mm_per_s2
        self._path.start(self._env.now, length, Rates(speed, acceleration, acceleration))
        self.at_rest_s = self._path.at_rest_s
        self._end_s = self._path.end_s

    def _brake(self, deceleration_mm_per_s2: float | None) -> None:
        self._path.brake(self._env.now, deceleration_mm_per_s2 or self._acceleration_mm_per_s2)
        self._joints = self._kinematics.joints(self._encoder_pose(math.inf), self._joints)
        self.at_rest_s = self._path.at_rest_s
        self._end_s = self._path.end_s

    def _halt(self, time_s: float) -> None:
        self._path.halt(time_s)
        self._joints = self._kinematics.joints(self._encoder_pose(time_s), self._joints)


def _to_coordinates(pose: Pose) -> Reals:
    """Return a pose as six numbers that can be interpolated: x, y, z, roll, and the tilt's x and y components.

    Unlike tilt and azimuth, those components have no singularity when the probe is upright.
    """
    azimuth = math.radians(pose.azimuth_deg)
    return np.array([*pose.point, pose.roll_deg, pose.tilt_deg * math.cos(azimuth), pose.tilt_deg * math.sin(azimuth)])


def _to_pose(coordinates: Reals) -> Pose:
    x, y, z, roll, lean_x, lean_y = coordinates.tolist()
    return Pose(x, y, z, roll, math.hypot(lean_x, lean_y), math.degrees(math.atan2(lean_y, lean_x)))


def _fit_rigid_motion(points: Reals, targets: Reals) -> tuple[Reals, Reals]:
    """Return the rotation and translation that bring points closest to their targets, by the Kabsch algorithm."""
    if np.array_equal(points, targets):
        return np.eye(3), np.zeros(3)
    left, _, right = np.linalg.svd((targets - targets.mean(axis=0)).T @ (points - points.mean(axis=0)))
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    return rotation, targets.mean(axis=0) - rotation @ points.mean(axis=0)
