"""Forward and inverse kinematics of a six-axis arm with a spherical wrist, carrying the probe.

The joints turn about z, y, y, z, y and z. With all angles at zero, the arm points straight up.
"""

import math

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import tangent_axes
from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.api.probe_clearance import PROBE_LENGTH_MM

# The range of each joint, from the public data sheet of an industrial arm.
_JOINT_LIMITS_DEG = np.array([(-180, 180), (-130, 147.5), (-145, 145), (-270, 270), (-115, 140), (-270, 270)])


class Kinematics:
    """The geometry of the arm. Joint angles are in radians.

    Of the eight solutions for a pose, the arm uses one in which it faces the pose with its elbow up.
    """

    def __init__(self, links_mm: tuple[float, ...], base_mm: tuple[float, float, float]) -> None:
        self._links = links_mm
        self._base = np.array(base_mm)

    def skeleton(self, joints: Reals) -> Reals:
        """Return the positions in mm of the base, both ends of the shoulder, the elbow, wrist, flange and probe tip."""
        height, forward, sideways, upper_arm, forearm, flange = self._links
        turret = _about_z(joints[0])
        upper = turret @ _about_y(joints[1])
        lower = turret @ _about_y(joints[1] + joints[2])
        tool = (lower @ _about_z(joints[3]) @ _about_y(joints[4]))[:, 2]
        links = [self._base, (0, 0, height), turret @ (forward, sideways, 0), upper[:, 2] * upper_arm]
        return np.cumsum([*links, lower[:, 2] * forearm, tool * flange, tool * PROBE_LENGTH_MM], axis=0)

    def joints(self, pose: Pose, near: Reals) -> Reals:
        """Return the joint angles for a pose, with the wrist's angles as close as possible to those in `near`.

        Raises:
            InstrumentError: The pose is out of reach, or needs a joint beyond its limit.
        """
        height, forward, sideways, upper_arm, forearm, flange = self._links
        axis = np.array(pose.axis)
        x, y, z = pose.point + (PROBE_LENGTH_MM + flange) * axis - self._base  # the wrist, relative to the base
        # The wrist relative to the shoulder, in the plane of the upper arm and forearm.
        radial = math.sqrt(max(x * x + y * y - sideways**2, 0)) - forward
        vertical = z - height
        cos_elbow = (radial**2 + vertical**2 - upper_arm**2 - forearm**2) / (2 * upper_arm * forearm)
        if abs(cos_elbow) > 1 or math.hypot(x, y) <= sideways or pose.axis[2] < -0.99:
            raise InstrumentError(
                f"robot: {pose} is out of the arm's reach: its wrist would be {math.hypot(radial, vertical):.0f} mm "
                f"from its shoulder, and it spans {upper_arm + forearm:.0f} mm"
            )
        q1 = math.atan2(y, x) - math.asin(sideways / math.hypot(x, y))
        q3 = math.acos(cos_elbow)
        q2 = math.atan2(radial, vertical) - math.atan2(forearm * math.sin(q3), upper_arm + forearm * cos_elbow)
        flange_axes = tangent_axes(axis, pose.roll_deg).T * (-1, 1, -1)  # the flange's z axis points at the tip
        wrist = (_about_z(q1) @ _about_y(q2 + q3)).T @ flange_axes
        q4 = math.atan2(wrist[1, 2], wrist[0, 2])
        q5 = math.acos(min(max(wrist[2, 2], -1), 1))
        q6 = math.atan2(wrist[2, 1], -wrist[2, 0])
        # The wrist has two solutions. Wrap joints 4 and 6 to within half a turn of `near`, and take the nearer one.
        solutions = np.array([(q1, q2, q3, q4, q5, q6), (q1, q2, q3, q4 + math.pi, -q5, q6 + math.pi)])
        solutions[:, 3::2] = near[3::2] + (solutions[:, 3::2] - near[3::2] + math.pi) % math.tau - math.pi
        joints = solutions[np.abs(solutions - near).sum(axis=1).argmin()]
        for n, (angle, (low, high)) in enumerate(
            zip(np.degrees(joints).tolist(), _JOINT_LIMITS_DEG.tolist(), strict=True)
        ):
            if not low <= angle <= high:
                raise InstrumentError(
                    f"robot: {pose} needs joint {n + 1} at {angle:.0f}°, beyond its {low:g}° to {high:g}°"
                )
        return joints


def _about_z(angle: float) -> Reals:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def _about_y(angle: float) -> Reals:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
