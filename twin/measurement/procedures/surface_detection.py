"""Detect the shell with the robot, and move the probe over it without a collision."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell, tangent_axes
from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.api.probe_clearance import clearance
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.settings import Settings

_SAFE_HEIGHT_MM = 5.0  # above the nominal shell; it clears the real shell wherever that is

# A curved shell's misplacement is six numbers: a shift in mm, and a rotation in mm of movement at `_LEVER_MM`.
_LEVER_MM = 100.0
_MISPLACEMENT_DAMPING = 0.1

# How the probe stands on a curved shell.
_MIN_NORMAL_Z = 0.35  # a slope of about 70°; steeper parts are not scanned
_TILT_STEP_DEG = 5.0
_COLUMN_ENDS_MM = (1, 30)  # the distances from the shell at which the shaft must clear the walls
_MIN_SHAFT_GAP_MM = 0.8
_MIN_TIP_GAP_MM = 0.1

# How the probe travels over a curved shell.
_SHORT_MOVE_MM = 6.0  # a move within this and `_SMALL_TURN_RAD` is made directly
_SMALL_TURN_RAD = 0.1
_RETRACT_MM = 10.0
_FAR_RETRACT_MM = 25.0
_PATH_STEP_MM = 4.0  # between the points at which a path is tested
_MIN_PATH_GAP_MM = 0.6
_MAX_GANTRY_CLIMB_MM = 0.5


class Surface(Protocol):
    """The shell's inner surface as the robot detected it, and a map of it. `detect_surface` returns one.

    On the map of the whole shell, x and y are the phantom's coordinates seen from above, and z is the distance of the
    probe's sensors from the shell, along its normal. `Scanner` moves the probe by such a map.
    """

    def visit(self, x_mm: float, y_mm: float, z_mm: float) -> None:
        """Move the probe's sensors to a point. On a curved shell, the path and the tilt keep clear of the walls.

        Args:
            x_mm: The position along the map's x, in mm.
            y_mm: The position along the map's y, in mm.
            z_mm: The sensors' distance from the shell, in mm.

        Raises:
            InstrumentError: If the probe cannot reach the point, or hits the phantom.
        """

    def reaches(self, x_mm: float, y_mm: float, z_mm: float) -> bool:
        """Tell whether the probe can reach a point of a curved shell, without moving it.

        Args:
            x_mm: The position along the map's x, in mm.
            y_mm: The position along the map's y, in mm.
            z_mm: The sensors' distance from the shell, in mm.

        Returns:
            True if the probe clears the shell there within `procedure.probe_angle_deg` of the normal. On a flat
            phantom it is always True, and the procedure must itself keep clear of the tank's walls and bottom.
        """

    def patch(self, x_mm: float, y_mm: float) -> "Surface":
        """Make the map for a zoom scan, to pass to `Scanner.grid`.

        On a curved shell, the patch's x and y lie in the tangent plane at its centre. Its columns are parallel to the
        normal there, and each starts on the shell. In these coordinates, the conforming cube of IEC 62209-1, Annex C
        is a plain cube, which `evaluate` can find.

        Args:
            x_mm: The x of the zoom scan's centre in the phantom, in mm.
            y_mm: The y of the zoom scan's centre in the phantom, in mm.

        Returns:
            A map on which the centre keeps its coordinates. On a flat phantom, it is this map itself.
        """

    def locate(self, x_mm: float, y_mm: float) -> tuple[float, float]:
        """Convert a position on this map, such as a `Cube`'s on a patch, to the phantom's coordinates.

        Args:
            x_mm: The position along the map's x, in mm.
            y_mm: The position along the map's y, in mm.

        Returns:
            The x and y in mm of that point of the shell, seen from above.
        """


def detect_surface(bench: Bench, points_mm: Iterable[tuple[float, float]], settings: Settings | None = None) -> Surface:
    """Touch the shell with the probe at some points, and fit the phantom's nominal geometry to the touches.

    Args:
        bench: The bench whose robot detects the shell.
        points_mm: The (x, y) of each point to touch, in mm. Three that are not in a line give the height and the tilt
            of a flat shell, and one gives its height alone. `scan` touches the corners and the centre of its area.
        settings: The `[procedure]` table, whose `probe_angle_deg` and `follow_normal` set how the probe stands on a
            curved shell. With None, their defaults apply.

    Returns:
        The detected surface, to pass to `Scanner`.

    Raises:
        InstrumentError: If the probe cannot reach a point, or the robot does not find the shell there.
    """
    if isinstance(bench.phantom, Shell):
        surface = CurvedSurface(bench, bench.phantom, settings or Settings())
        surface.detect(points_mm)
        return surface
    touches = []
    for x, y in points_mm:
        above = Pose(x, y, _SAFE_HEIGHT_MM)
        bench.robot.move_to(above)
        touches.append(bench.robot.find_surface().point)
        bench.robot.move_to(above)
    return FlatSurface(bench, *fit_plane(touches))


def fit_plane(touches_mm: list[tuple[float, float, float]]) -> tuple[float, float, float]:
    """Return a flat shell's height at the origin and its slopes along x and y. An undetermined slope is 0."""
    centre = np.mean(touches_mm, axis=0)
    from_centre = touches_mm - centre
    slopes = np.linalg.lstsq(from_centre[:, :2], from_centre[:, 2], rcond=1e-3)[0]
    return float(centre[2] - slopes @ centre[:2]), float(slopes[0]), float(slopes[1])


def fit_shell(shell: Shell, tip_radius_mm: float, touches: list[Pose]) -> Reals:
    """Return a curved shell's misplacement in the robot's frame: three shifts, and three rotations in mm per 100 mm."""
    if not touches:
        return np.zeros(6)
    tips, axes = _tips_and_axes(touches)
    heights, _ = clearance(shell, tip_radius_mm, tips, axes)
    sensitivities = [_offset_sensitivities(*shell.inner.above(tip)) for tip in tips]
    # The damping leaves at 0 whatever a few touches cannot determine, such as a slide along the shell.
    matrix = np.vstack([sensitivities, _MISPLACEMENT_DAMPING * np.eye(6)])
    return np.linalg.lstsq(matrix, np.append(heights, np.zeros(6)), rcond=None)[0]


def shell_offset_mm(point: Reals, normal: Reals, misplacement: Reals) -> float:
    """Return how far a misplaced shell is above its nominal geometry, along the normal at a point."""
    return float(_offset_sensitivities(point, normal) @ misplacement)


class FlatSurface:
    """The `Surface` of a flat phantom: a plane with a height at the origin and two slopes. The probe stays upright."""

    def __init__(self, bench: Bench, z_mm: float, slope_x: float, slope_y: float) -> None:
        self._robot = bench.robot
        self._slope_x = slope_x
        self._slope_y = slope_y
        self._tip_z_mm = z_mm - bench.certificate.sensor_offset_mm  # that would put the sensors on the surface

    def visit(self, x_mm: float, y_mm: float, z_mm: float) -> None:
        self._robot.move_to(Pose(x_mm, y_mm, self._tip_z_mm + self._slope_x * x_mm + self._slope_y * y_mm + z_mm))

    def reaches(self, x_mm: float, y_mm: float, z_mm: float) -> bool:
        return True  # the planned grids keep clear of a tank's walls

    def patch(self, x_mm: float, y_mm: float) -> "FlatSurface":
        return self

    def locate(self, x_mm: float, y_mm: float) -> tuple[float, float]:
        return x_mm, y_mm


class _Column(NamedTuple):
    """The line of points over one (x, y) of a map."""

    foot_mm: Reals  # where it starts on the nominal shell
    normal: Reals  # of the shell at the foot
    direction: Reals  # in which z rises


class CurvedSurface:
    """The `Surface` of a curved shell, mapped from above, with z along each point's own normal.

    It is the nominal geometry until `detect` is called.
    """

    def __init__(self, bench: Bench, shell: Shell, settings: Settings) -> None:
        self._bench = bench
        self._shell = shell
        self._settings = settings
        self._tip_radius_mm = bench.certificate.tip_diameter_mm / 2
        self._misplacement = np.zeros(6)
        self._columns_and_probe_axes: dict[tuple[float, float], tuple[_Column, Reals | None]] = {}

    def detect(self, points_mm: Iterable[tuple[float, float]]) -> None:
        """Touch the shell at each (x, y), and fit its misplacement."""
        robot = self._bench.robot
        touches = []
        for x, y in points_mm:
            self.visit(x, y, _SAFE_HEIGHT_MM + 1)  # the sensors are about 1 mm behind the tip
            above = robot.pose()
            touches.append(robot.find_surface())
            robot.move_to(above)
        self._misplacement[:] = fit_shell(self._shell, self._tip_radius_mm, touches)  # in place, as patches share it

    def visit(self, x_mm: float, y_mm: float, z_mm: float) -> None:
        pose = self._pose(x_mm, y_mm, z_mm)
        if pose is None:
            x, y = self.locate(x_mm, y_mm)
            raise InstrumentError(
                f"the probe cannot reach the shell over ({x:.0f}, {y:.0f}) mm within procedure.probe_angle_deg = "
                f"{self._settings.probe_angle_under(self._bench.rules):g} of the normal"
            )
        for waypoint in self._route(self._bench.robot.pose(), pose):
            self._bench.robot.move_to(waypoint)

    def reaches(self, x_mm: float, y_mm: float, z_mm: float) -> bool:
        pose = self._pose(x_mm, y_mm, z_mm)
        if pose is None:
            return False
        tip_gaps, _ = clearance(self._shell, self._tip_radius_mm, *_tips_and_axes([pose]))
        return bool(tip_gaps[0] > _MIN_TIP_GAP_MM)

    def patch(self, x_mm: float, y_mm: float) -> "CurvedSurface":
        return _TangentPatch(self, x_mm, y_mm)

    def locate(self, x_mm: float, y_mm: float) -> tuple[float, float]:
        x, y, _ = self._column(x_mm, y_mm).foot_mm.tolist()
        return x, y

    def _column(self, x_mm: float, y_mm: float) -> _Column:
        foot, normal = self._shell.inner.above([x_mm, y_mm])
        return _Column(foot, normal, direction=normal)

    def _pose(self, x_mm: float, y_mm: float, z_mm: float) -> Pose | None:
        """Return the pose that puts the sensors at a point, or None if no allowed tilt clears the walls there."""
        if (x_mm, y_mm) not in self._columns_and_probe_axes:
            column = self._column(x_mm, y_mm)
            self._columns_and_probe_axes[x_mm, y_mm] = column, self._probe_axis(column.foot_mm, column.normal)
        (foot, normal, direction), axis = self._columns_and_probe_axes[x_mm, y_mm]
        if axis is None:
            return None
        detected_foot = foot + shell_offset_mm(foot, normal, self._misplacement) * normal
        return Pose.along(detected_foot + z_mm * direction - self._bench.certificate.sensor_offset_mm * axis, axis)

    def _probe_axis(self, foot_mm: Reals, normal: Reals) -> Reals | None:
        """Return the first allowed direction of the probe, between the normal and upright, that clears the walls."""
        if not normal[2] > _MIN_NORMAL_Z:  # also where it is NaN, beyond the rim
            return None
        slope_deg = math.degrees(math.acos(min(normal[2], 1)))
        min_tilt_deg = max(slope_deg - self._settings.probe_angle_under(self._bench.rules), 0)
        tilts_deg = np.append(np.arange(slope_deg, min_tilt_deg, -_TILT_STEP_DEG), min_tilt_deg)
        if not self._settings.follow_normal:
            tilts_deg = tilts_deg[::-1]
        if not self._bench.robot_leans:
            tilts_deg = tilts_deg[tilts_deg == 0]
        if not len(tilts_deg):
            return None
        tilts = np.radians(tilts_deg)
        azimuth = math.atan2(normal[1], normal[0])
        axes = np.column_stack([np.sin(tilts) * math.cos(azimuth), np.sin(tilts) * math.sin(azimuth), np.cos(tilts)])
        tips = np.concatenate([np.broadcast_to(foot_mm + z * normal, axes.shape) for z in _COLUMN_ENDS_MM])
        _, shaft_gaps = clearance(self._shell, self._tip_radius_mm, tips, np.tile(axes, (2, 1)))
        clear = (shaft_gaps.reshape(2, -1) > _MIN_SHAFT_GAP_MM).all(axis=0)
        return axes[clear.argmax()] if clear.any() else None

    def _route(self, start: Pose, end: Pose) -> list[Pose]:
        """Return the waypoints to a pose: directly if that is clear, else retracted, else upright and well above."""
        if math.dist(start.point, end.point) < _SHORT_MOVE_MM and math.dist(start.axis, end.axis) < _SMALL_TURN_RAD:
            return [end]
        retracted = [pose.advanced(-_RETRACT_MM) for pose in (start, end)]
        for waypoints in ([], retracted):
            if all(self._is_clear(*leg) for leg in pairwise([start, *waypoints, end])):
                return [*waypoints, end]
        upright = [replace(pose.advanced(-_FAR_RETRACT_MM), tilt_deg=0) for pose in (start, end)]
        height_mm = max(pose.z_mm for pose in upright)
        return [retracted[0], *(replace(pose, z_mm=height_mm) for pose in upright), retracted[1], end]

    def _is_clear(self, start: Pose, end: Pose) -> bool:
        """Return whether the straight move between two poses clears the nominal shell."""
        if not self._bench.robot_leans and abs(end.z_mm - start.z_mm) > _MAX_GANTRY_CLIMB_MM:
            return False  # each of a gantry's axes moves at its own speed, so the path is not straight
        fractions = np.linspace(0, 1, 3 + int(math.dist(start.point, end.point) / _PATH_STEP_MM))[1:-1, None]
        tips = np.array(start.point) + fractions * np.subtract(end.point, start.point)
        axes = np.array(start.axis) + fractions * np.subtract(end.axis, start.axis)
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        return bool(np.min(clearance(self._shell, self._tip_radius_mm, tips, axes)) > _MIN_PATH_GAP_MM)


class _TangentPatch(CurvedSurface):
    """The map for a zoom scan on a curved shell, as `Surface.patch` describes it."""

    def __init__(self, surface: CurvedSurface, x_mm: float, y_mm: float) -> None:
        super().__init__(surface._bench, surface._shell, surface._settings)
        self._misplacement = surface._misplacement
        self._centre_mm, normal = self._shell.inner.above([x_mm, y_mm])
        self._axes = tangent_axes(normal)

    def _column(self, x_mm: float, y_mm: float) -> _Column:
        in_plane = self._centre_mm + (np.array([x_mm, y_mm]) - self._centre_mm[:2]) @ self._axes[:2]
        foot = self._shell.inner.along(in_plane, self._axes[2])
        _, normal = self._shell.inner.above(foot)
        return _Column(foot, normal, direction=self._axes[2])


def _tips_and_axes(poses: list[Pose]) -> tuple[Reals, Reals]:
    return np.array([pose.point for pose in poses]), np.array([pose.axis for pose in poses])


def _offset_sensitivities(point: Reals, normal: Reals) -> Reals:
    """Return how far the shell moves along its normal at a point, for one unit of each part of its misplacement."""
    x, y, z = point / _LEVER_MM
    nx, ny, nz = normal
    return np.array([nx, ny, nz, y * nz - z * ny, z * nx - x * nz, x * ny - y * nx])  # the normal, and point × normal
