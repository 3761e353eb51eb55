"""The shell as the robot finds it: where to put the probe for a point, and how to get there without a collision."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell, tangent_axes
from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.api.probe_clearance import clearance
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.settings import Settings

_SAFE_MM = 5.0  # a distance that clears the shell wherever it really is
_SHAFT_MARGIN_MM, _TIP_MARGIN_MM = 0.8, 0.1
_LEAN_STEP_DEG = 5.0
_STEEPEST = 0.35  # the least upward share of a normal that is scanned


class Surface(Protocol):
    """A map of the shell, with z the sensors' distance from it."""

    def visit(self, x_mm: float, y_mm: float, z_mm: float) -> None:
        """Bring the sensors to a point."""

    def reaches(self, x_mm: float, y_mm: float, z_mm: float) -> bool:
        """Return whether the probe can get to a point at an allowed angle."""

    def patch(self, x_mm: float, y_mm: float) -> "Surface":
        """Return the map for a zoom scan about a point, in which cubes are square."""

    def locate(self, x_mm: float, y_mm: float) -> tuple[float, float]:
        """Return where a point of this map is in the phantom, seen from above."""


def detect_surface(bench: Bench, points_mm: Iterable[tuple[float, float]], settings: Settings | None = None) -> Surface:
    """Touch the shell over each point, and return the drawing's surface moved to fit. `settings` limit the lean."""
    if isinstance(bench.phantom, Shell):
        curve = Curve(bench, bench.phantom, settings or Settings())
        curve.detect(points_mm)
        return curve
    touches = []
    for x, y in points_mm:
        bench.robot.move_to(Pose(x, y, _SAFE_MM))
        touches.append(bench.robot.find_surface().point)
        bench.robot.move_to(Pose(x, y, _SAFE_MM))
    return Plane(bench, *fit_plane(touches))


def fit_plane(touches_mm: list[tuple[float, float, float]]) -> tuple[float, float, float]:
    """Return the height at the origin and the two slopes of a flat shell. What is not told is left level."""
    centre = np.mean(touches_mm, axis=0)
    spread = touches_mm - centre
    slope = np.linalg.lstsq(spread[:, :2], spread[:, 2], rcond=1e-3)[0]
    return float(centre[2] - slope @ centre[:2]), float(slope[0]), float(slope[1])


def fit_shell(shell: Shell, tip_radius_mm: float, touches: list[Pose]) -> Reals:
    """Return a curved shell's misplacement in the robot's frame: a shift, and a turn in mm over 100 mm."""
    if not touches:
        return np.zeros(6)
    tips, axes = np.array([pose.point for pose in touches]), np.array([pose.axis for pose in touches])
    heights = clearance(shell, tip_radius_mm, tips, axes)[0]
    rows = [_effect(*shell.inner.above(tip)) for tip in tips]
    # What a few touches cannot tell, such as a slide along the shell, is left at nothing.
    return np.linalg.lstsq(np.vstack([rows, 0.1 * np.eye(6)]), np.append(heights, np.zeros(6)), rcond=None)[0]


def shell_offset_mm(point: Reals, normal: Reals, misplacement: Reals) -> float:
    """Return how far a misplaced shell is above its drawing, along the normal at a point."""
    return float(_effect(point, normal) @ misplacement)


class Plane:
    def __init__(self, bench: Bench, z_mm: float, slope_x: float, slope_y: float) -> None:
        self._robot, self._slope_x, self._slope_y = bench.robot, slope_x, slope_y
        self._tip_mm = z_mm - bench.certificate.sensor_offset_mm

    def visit(self, x_mm: float, y_mm: float, z_mm: float) -> None:
        self._robot.move_to(Pose(x_mm, y_mm, self._tip_mm + self._slope_x * x_mm + self._slope_y * y_mm + z_mm))

    def reaches(self, x_mm: float, y_mm: float, z_mm: float) -> bool:
        return True  # the grids keep clear of a tank's walls

    def patch(self, x_mm: float, y_mm: float) -> "Plane":
        return self

    def locate(self, x_mm: float, y_mm: float) -> tuple[float, float]:
        return x_mm, y_mm


class Curve:
    """A curved shell, mapped from above, with z along each point's own normal."""

    def __init__(self, bench: Bench, shell: Shell, settings: Settings) -> None:
        self._bench, self._shell, self._settings = bench, shell, settings
        self._misplacement = np.zeros(6)
        self._columns: dict[tuple[float, float], tuple[Reals, Reals, Reals] | None] = {}

    def detect(self, points_mm: Iterable[tuple[float, float]]) -> None:
        robot, touches = self._bench.robot, []
        for x, y in points_mm:
            self.visit(x, y, _SAFE_MM + 1)
            above = robot.pose()
            touches.append(robot.find_surface())
            robot.move_to(above)
        self._misplacement[:] = fit_shell(self._shell, self._bench.certificate.tip_diameter_mm / 2, touches)

    def visit(self, x_mm: float, y_mm: float, z_mm: float) -> None:
        pose = self._pose(x_mm, y_mm, z_mm)
        if pose is None:
            x, y = self.locate(x_mm, y_mm)
            raise InstrumentError(
                f"the probe cannot reach the shell over ({x:.0f}, {y:.0f}) mm within procedure.probe_angle_deg = "
                f"{self._settings.probe_angle_deg:g} of the normal"
            )
        for waypoint in self._route(self._bench.robot.pose(), pose):
            self._bench.robot.move_to(waypoint)

    def reaches(self, x_mm: float, y_mm: float, z_mm: float) -> bool:
        pose = self._pose(x_mm, y_mm, z_mm)
        return pose is not None and self._gaps([pose])[0][0] > _TIP_MARGIN_MM

    def patch(self, x_mm: float, y_mm: float) -> "Curve":
        return _Patch(self, x_mm, y_mm)

    def locate(self, x_mm: float, y_mm: float) -> tuple[float, float]:
        x, y, _ = self._foot(x_mm, y_mm)[0].tolist()
        return x, y

    def _foot(self, x: float, y: float) -> tuple[Reals, Reals, Reals]:
        """Return a column's foot on the drawing, the normal there, and the direction in which the column rises."""
        point, normal = self._shell.inner.above([x, y])
        return point, normal, normal

    def _pose(self, x: float, y: float, z: float) -> Pose | None:
        if (x, y) not in self._columns:
            point, normal, rise = self._foot(x, y)
            axis = self._lean(point, normal)
            self._columns[x, y] = None if axis is None else (np.append(point, normal), rise, axis)
        if (column := self._columns[x, y]) is None:
            return None
        (point, normal), rise, axis = np.split(column[0], 2), column[1], column[2]
        found = point + shell_offset_mm(point, normal, self._misplacement) * normal
        return Pose.along(found + z * rise - self._bench.certificate.sensor_offset_mm * axis, axis)

    def _lean(self, point: Reals, normal: Reals) -> Reals | None:
        """Return the first allowed direction of the probe, between the normal and upright, that clears the walls."""
        if not normal[2] > _STEEPEST:
            return None
        settings, slope = self._settings, math.degrees(math.acos(min(normal[2], 1)))
        least = max(slope - settings.probe_angle_deg, 0)
        tilts = np.append(np.arange(slope, least, -_LEAN_STEP_DEG), least)[:: 1 if settings.follow_normal else -1]
        tilts = np.radians(tilts if self._bench.robot_leans else tilts[tilts == 0])
        if not len(tilts):
            return None
        azimuth = math.atan2(normal[1], normal[0])
        axes = np.column_stack([np.sin(tilts) * math.cos(azimuth), np.sin(tilts) * math.sin(azimuth), np.cos(tilts)])
        tips = np.concatenate([np.broadcast_to(point + z * normal, axes.shape) for z in (1, 30)])
        shaft = clearance(self._shell, self._bench.certificate.tip_diameter_mm / 2, tips, np.tile(axes, (2, 1)))[1]
        clear = (shaft.reshape(2, -1) > _SHAFT_MARGIN_MM).all(axis=0)
        return axes[clear.argmax()] if clear.any() else None

    def _gaps(self, poses: list[Pose]) -> tuple[Reals, Reals]:
        tips, axes = np.array([pose.point for pose in poses]), np.array([pose.axis for pose in poses])
        return clearance(self._shell, self._bench.certificate.tip_diameter_mm / 2, tips, axes)

    def _route(self, start: Pose, end: Pose) -> list[Pose]:
        """Return the shortest of a few ways to a pose that the drawing shows to be clear."""
        if math.dist(start.point, end.point) < 6 and math.dist(start.axis, end.axis) < 0.1:
            return [end]
        lifted = [pose.advanced(-10) for pose in (start, end)]
        upright = [replace(pose.advanced(-25), tilt_deg=0) for pose in (start, end)]
        height = max(pose.z_mm for pose in upright)
        high = [lifted[0], *(replace(pose, z_mm=height) for pose in upright), lifted[1]]
        for way in ([], lifted):
            if all(self._is_clear(*leg) for leg in pairwise([start, *way, end])):
                return [*way, end]
        return [*high, end]

    def _is_clear(self, start: Pose, end: Pose) -> bool:
        shares = np.linspace(0, 1, 3 + int(math.dist(start.point, end.point) / 4))[1:-1, None]
        tips, axes = (
            np.array(a) + shares * np.subtract(b, a) for a, b in ((start.point, end.point), (start.axis, end.axis))
        )
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        if not self._bench.robot_leans and abs(end.z_mm - start.z_mm) > 0.5:
            return False  # a gantry's axes go at their own pace, and so not in a straight line
        return bool(np.min(clearance(self._shell, self._bench.certificate.tip_diameter_mm / 2, tips, axes)) > 0.6)


class _Patch(Curve):
    """Parallel columns along the normal at a centre. A conforming cube (IEC 62209-1, Annex C) is a plain one here.

    x and y lie in the tangent plane, numbered so that the centre keeps its coordinates.
    """

    def __init__(self, whole: Curve, x_mm: float, y_mm: float) -> None:
        super().__init__(whole._bench, whole._shell, whole._settings)
        self._misplacement = whole._misplacement
        self._centre, normal = self._shell.inner.above([x_mm, y_mm])
        self._axes = tangent_axes(normal)

    def _foot(self, x: float, y: float) -> tuple[Reals, Reals, Reals]:
        in_plane = self._centre + (np.array([x, y]) - self._centre[:2]) @ self._axes[:2]
        point = self._shell.inner.along(in_plane, self._axes[2])
        return point, self._shell.inner.above(point)[1], self._axes[2]


def _effect(point: Reals, normal: Reals) -> Reals:
    """Return how far the shell moves along its normal at a point, for each unit of its misplacement."""
    x, y, z = point / 100
    a, b, c = normal
    return np.array([a, b, c, y * c - z * b, z * a - x * c, x * b - y * a])
