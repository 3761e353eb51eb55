"""A six-axis arm with a spherical wrist and a probe. The joints turn about z, y, y, z, y and z, upright at zero."""

import math

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import tangent_axes
from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.api.probe_clearance import PROBE_LENGTH_MM

LIMITS_DEG = np.array([(-180, 180), (-130, 147.5), (-145, 145), (-270, 270), (-115, 140), (-270, 270)])


class Kinematics:
    """Joint angles are in radians. Of the eight solutions for a pose, it uses the one facing it with the elbow up."""

    def __init__(self, links_mm: tuple[float, ...], base_mm: tuple[float, float, float]) -> None:
        self._links, self._base = links_mm, np.array(base_mm)

    def skeleton(self, joints: Reals) -> Reals:
        """Return the base, both ends of the shoulder, the elbow, the wrist, the flange and the probe's tip."""
        height, forward, sideways, upper_arm, forearm, flange = self._links
        turret = _about_z(joints[0])
        upper, lower = turret @ _about_y(joints[1]), turret @ _about_y(joints[1] + joints[2])
        tool = (lower @ _about_z(joints[3]) @ _about_y(joints[4]))[:, 2]
        links = [self._base, (0, 0, height), turret @ (forward, sideways, 0), upper[:, 2] * upper_arm]
        return np.cumsum([*links, lower[:, 2] * forearm, tool * flange, tool * PROBE_LENGTH_MM], axis=0)

    def joints(self, pose: Pose, near: Reals) -> Reals:
        """Return the joint angles for a pose, with the wrist's as near as can be to those it has."""
        height, forward, sideways, upper_arm, forearm, flange = self._links
        axis = np.array(pose.axis)
        x, y, z = pose.point + (PROBE_LENGTH_MM + flange) * axis - self._base
        out, up = math.sqrt(max(x * x + y * y - sideways**2, 0)) - forward, z - height
        bend = (out**2 + up**2 - upper_arm**2 - forearm**2) / (2 * upper_arm * forearm)
        if abs(bend) > 1 or math.hypot(x, y) <= sideways or pose.axis[2] < -0.99:
            raise InstrumentError(
                f"robot: {pose} is out of the arm's reach: its wrist would be {math.hypot(out, up):.0f} mm from "
                f"its shoulder, and it spans {upper_arm + forearm:.0f} mm"
            )
        q1, q3 = math.atan2(y, x) - math.asin(sideways / math.hypot(x, y)), math.acos(bend)
        q2 = math.atan2(out, up) - math.atan2(forearm * math.sin(q3), upper_arm + forearm * bend)
        wrist = (_about_z(q1) @ _about_y(q2 + q3)).T @ (tangent_axes(axis, pose.roll_deg).T * (-1, 1, -1))
        q4, q5 = math.atan2(wrist[1, 2], wrist[0, 2]), math.acos(min(max(wrist[2, 2], -1), 1))
        q6 = math.atan2(wrist[2, 1], -wrist[2, 0])
        both = np.array([(q1, q2, q3, q4, q5, q6), (q1, q2, q3, q4 + math.pi, -q5, q6 + math.pi)])
        both[:, 3::2] = near[3::2] + (both[:, 3::2] - near[3::2] + math.pi) % math.tau - math.pi
        joints = both[np.abs(both - near).sum(axis=1).argmin()]
        for n, (angle, (low, high)) in enumerate(zip(np.degrees(joints).tolist(), LIMITS_DEG.tolist(), strict=True)):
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
