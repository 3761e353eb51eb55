"""Convert between a probe's `Pose` and the tool pose of a Universal Robots controller."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from sartwin.fdtd.phantom.shell import tangent_axes
from sartwin.instruments.api.interfaces import InstrumentError, Pose

# The position of the tool centre point in m, and then the tool's rotation vector in rad, in the robot's base frame.
ToolPose = tuple[float, ...]

_TOOL_AXIS_SIGNS = (-1, 1, -1)  # the tool's z axis points at the tip, and the probe's axis away from it
_MIN_AXIS_Z = -0.99  # the roll has no meaning for a probe whose tip points straight up
_ROUNDING_DEG = 1e-9


class UrFrame:
    """The place of the phantom in a robot's base frame, with the tool centre point at the probe's tip.

    The tool's z axis points out of the tip. An upright probe without roll has its tool's y axis along the phantom's.

    Args:
        origin_m: The phantom's origin in the base frame, in m.
        rotation_rad: The rotation vector that turns the base's axes into the phantom's, in rad.
    """

    def __init__(self, origin_m: Sequence[float], rotation_rad: Sequence[float] = (0.0, 0.0, 0.0)) -> None:
        self._origin_m = np.array(origin_m, dtype=float)
        self._axes = Rotation.from_rotvec(rotation_rad).as_matrix()

    def tool_pose(self, pose: Pose) -> ToolPose:
        """Return the tool pose that puts the probe at a pose in the phantom's frame."""
        position_m = self._origin_m + self._axes @ pose.point / 1e3
        tool_axes = self._axes @ (tangent_axes(np.array(pose.axis), pose.roll_deg).T * _TOOL_AXIS_SIGNS)
        return (*position_m.tolist(), *Rotation.from_matrix(tool_axes).as_rotvec().tolist())

    def probe_pose(self, tool_pose: Sequence[float], near_roll_deg: float = 0.0) -> Pose:
        """Return the probe's pose for a tool pose, with the roll that is within half a turn of `near_roll_deg`.

        Raises:
            InstrumentError: The probe's tip would point straight up.
        """
        point_mm = 1e3 * self._axes.T @ (tool_pose[:3] - self._origin_m)
        tangent, _, axis = (self._axes.T @ Rotation.from_rotvec(tool_pose[3:]).as_matrix() * _TOOL_AXIS_SIGNS).T
        if axis[2] < _MIN_AXIS_Z:
            raise InstrumentError("robot: the tool's z axis points away from the phantom, and the probe with it")
        along, across, _ = tangent_axes(axis)
        roll_deg = math.degrees(math.atan2(tangent @ across, tangent @ along))
        pose = Pose.along(point_mm, axis)
        if pose.tilt_deg < _ROUNDING_DEG:
            pose = Pose(*pose.point)
        return replace(pose, roll_deg=near_roll_deg + math.remainder(roll_deg - near_roll_deg, 360))
