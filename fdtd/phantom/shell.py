"""The shape of a curved phantom: its inner and outer faces as height maps, with walls that rise from their rims.

A phantom is open at the top, so every surface that a probe can reach is visible from above. A height map has no seams
and no triangle winding, so even a rough CAD export can be used.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sartwin.fdtd.base.compiled import compiled
from sartwin.fdtd.base.constants import Indices, Reals

if TYPE_CHECKING:
    from scipy.spatial import KDTree

NEAR_MM = 8.0  # `Face.gap` clips distances to this
RIM_MM = 10.0  # the height of the wall above the liquid
_MIN_NORMAL_Z = 0.3  # where a unit normal's z component is smaller, the map is too coarse to refine an offset


@dataclass(frozen=True, eq=False)
class Face:
    """One face of a curved shell, as a height map z(x, y) on a 1 mm grid.

    Attributes:
        corner_mm: The x and y of the grid's first node, in mm.
        heights_mm: The z of the face at each node, in mm, indexed [x, y]. It is NaN beyond the rim.
        top_mm: The z of the top of the walls that rise from the rim, in mm.
    """

    corner_mm: tuple[int, int]
    heights_mm: Reals
    top_mm: float

    @cached_property
    def points(self) -> Reals:
        """The nodes of the height map in mm, indexed [x, y, xyz]."""
        x, y = np.indices(self.heights_mm.shape)
        return np.stack([x + self.corner_mm[0], y + self.corner_mm[1], self.heights_mm], axis=-1)

    def above(self, xy_mm: ArrayLike) -> tuple[Reals, Reals]:
        """Find the point of the surface at each (x, y), and the normal there.

        Args:
            xy_mm: Positions in mm, with x and y along the last axis. A z after them is ignored.

        Returns:
            The points in mm and the upward unit normals, each shaped [..., 3]. Beyond the rim, z and the normal are
            NaN.
        """
        xy = np.asarray(xy_mm, dtype=float)[..., :2]
        points_and_normals = np.empty((*xy.shape[:-1], 6))
        _interpolate_surface(
            self._height_and_normal,
            *self.corner_mm,
            np.ascontiguousarray(xy).reshape(-1, 2),
            points_and_normals.reshape(-1, 6),
        )
        return points_and_normals[..., :3], points_and_normals[..., 3:]

    def along(self, points_mm: Reals, direction: Reals) -> Reals:
        """Find where parallel lines meet the surface, by Newton's method.

        Args:
            points_mm: One point near the surface on each line, in mm, shaped [..., 3].
            direction: The direction of the lines, as [x, y, z].

        Returns:
            The intersections in mm, in the shape of `points_mm`.
        """
        for _ in range(5):
            foot, normal = self.above(points_mm)
            distance = (foot[..., 2] - points_mm[..., 2]) * normal[..., 2] / (normal @ direction)
            points_mm = points_mm + distance[..., None] * direction
        return points_mm

    def depth(self, points_mm: Reals, reach_mm: float) -> tuple[Reals, Reals]:
        """Measure the signed distance from points to the surface or its walls.

        Args:
            points_mm: Points in mm, shaped [..., 3].
            reach_mm: The largest distance of interest, in mm. A short reach makes the search fast.

        Returns:
            The distances in mm, positive on the liquid's side, and the unit normals at the nearest points of the
            surface. A distance is clipped to ±`reach_mm`, and its normal is then zero.
        """
        tree, normals, patch_radii = self._samples
        flat = points_mm.reshape(-1, 3)
        neighbours = tree.query(flat, distance_upper_bound=reach_mm, workers=1 if len(flat) < 5000 else -1)
        distance, nearest = np.asarray(neighbours[0]), np.asarray(neighbours[1])
        near = np.isfinite(distance)
        normal = np.zeros_like(flat)
        depth = np.full(len(flat), float(reach_mm))
        normal[near] = normals[nearest[near]]
        # Over the nearest sample's patch, measure the distance to its tangent plane. Elsewhere, to the sample itself.
        off_plane = ((flat[near] - tree.data[nearest[near]]) * normal[near]).sum(axis=1)
        on_patch = distance[near] ** 2 - off_plane**2 < patch_radii[nearest[near]] ** 2
        depth[near] = np.where(on_patch, off_plane, np.copysign(distance[near], off_plane))
        # More than 2 mm from the surface, the height map tells which side a point is on.
        far = distance > 2
        i, j = self._nearest_nodes(flat[far])
        depth[far] = np.abs(depth[far]) * np.where(flat[far, 2] > self.heights_mm[i, j], 1, -1)
        return depth.reshape(points_mm.shape[:-1]), normal.reshape(points_mm.shape)

    def gap(self, points_mm: Reals) -> tuple[Reals, Reals]:
        """Measure the same distance as `depth`, but faster, for collision checks.

        Args:
            points_mm: Points in mm, shaped [..., 3].

        Returns:
            The distances in mm, and the unit normals. A distance is exact at contact, and is clipped to at most
            `NEAR_MM`.
        """
        foot, normal = self.above(points_mm)
        depth = np.minimum((points_mm[..., 2] - foot[..., 2]) * normal[..., 2], NEAR_MM)
        i, j = self._nearest_nodes(points_mm)
        ceiling = self._steep_zone_top[i, j]
        if (in_steep_zone := points_mm[..., 2] < ceiling).any():
            depth[in_steep_zone], normal[in_steep_zone] = self.depth(points_mm[in_steep_zone], NEAR_MM)
        return np.where(in_steep_zone | (ceiling == -np.inf), depth, NEAR_MM), normal

    @cached_property
    def _steep_zone_top(self) -> Reals:
        """Near walls and steep parts, the z below which `gap` must search for the nearest point. Elsewhere, −∞."""
        from scipy import ndimage

        size = 2 * math.ceil(NEAR_MM) + 1
        gentle = ndimage.minimum_filter(self._height_and_normal[..., 3] > 0.5, size)
        ceiling = ndimage.maximum_filter(np.nan_to_num(self.heights_mm, nan=np.inf), size) + NEAR_MM
        return np.where(gentle, -np.inf, ceiling)

    def _nearest_nodes(self, points_mm: Reals) -> tuple[Indices, Indices]:
        index = np.clip(
            (points_mm[..., :2] - self.corner_mm).round().astype(int), 0, np.array(self.heights_mm.shape) - 1
        )
        return index[..., 0], index[..., 1]

    def offset(self, distance_mm: float) -> "Face":
        """Build a parallel surface, by rolling a ball over this one.

        Args:
            distance_mm: The distance between the surfaces in mm: positive upwards, and negative downwards.

        Returns:
            The new face, on the same grid.
        """
        from scipy import ndimage

        reach = math.floor(abs(distance_mm))
        squares = distance_mm**2 - (np.mgrid[-reach : reach + 1, -reach : reach + 1] ** 2).sum(axis=0)
        roll_ball = ndimage.grey_dilation if distance_mm > 0 else ndimage.grey_erosion
        heights = np.nan_to_num(self.heights_mm, nan=1e9)  # the filters cannot handle NaN
        heights = roll_ball(heights, footprint=squares >= 0, structure=np.sqrt(np.maximum(squares, 0)))
        points = self.points.copy()
        points[..., 2] = np.where(heights < 1e8, heights, np.nan)
        on_surface = np.isfinite(points[..., 2])
        for _ in range(2):  # correct for the ball's sinking in a little between the nodes, which alone support it
            depth, normal = self.depth(points[on_surface], abs(distance_mm) + 2)
            lift = np.clip((distance_mm - depth) / np.maximum(normal[:, 2], _MIN_NORMAL_Z), -1, 1)
            points[on_surface, 2] += lift * (normal[:, 2] > _MIN_NORMAL_Z)
        return Face(self.corner_mm, points[..., 2], self.top_mm)

    @cached_property
    def _height_and_normal(self) -> Reals:
        """The height and the three components of the unit normal at each node, indexed [x, y, 4]."""
        slopes = []
        for axis in range(2):  # central differences, and one-sided ones at the rim
            forward = np.diff(self.heights_mm, axis=axis, append=np.nan)
            backward = np.roll(forward, 1, axis=axis)
            both = (forward + backward) / 2
            slopes.append(np.nan_to_num(np.where(np.isnan(both), np.fmax(forward, backward), both)))
        normals = _normalise(np.stack([-slopes[0], -slopes[1], np.ones_like(self.heights_mm)], axis=-1))
        normals[np.isnan(self.heights_mm)] = np.nan
        return np.concatenate([self.heights_mm[..., None], normals], axis=-1)

    @cached_property
    def _samples(self) -> tuple["KDTree", Reals, Reals]:
        """A search tree of points on the surface and its walls, their normals, and the radius of each one's patch."""
        from scipy import ndimage
        from scipy.spatial import KDTree

        on_surface = np.isfinite(self.heights_mm)
        rim = on_surface & ~ndimage.binary_erosion(on_surface)
        inward = [ndimage.gaussian_filter(on_surface * 1.0, 2, order=order)[rim] for order in ((1, 0), (0, 1))]
        wall_normals = _normalise(np.stack([*inward, np.full(rim.sum(), 1e-9)], axis=-1))
        levels = np.arange(self.top_mm, np.nanmin(self.heights_mm), -1.5)
        column, level = np.nonzero(self.heights_mm[rim][:, None] + 1 < levels)
        walls = np.column_stack([self.points[rim][column, :2], levels[level]])
        floor_normals = self._height_and_normal[on_surface, 1:]
        # A patch is a little wider than half a cell's diagonal, and grows with the slope. Walls have 1.5 mm rows.
        patch_radii = np.append(0.8 / np.maximum(floor_normals[:, 2], 0.15), np.full(len(walls), 1.1))
        tree = KDTree(np.vstack([self.points[on_surface], walls]), balanced_tree=False)
        return tree, np.vstack([floor_normals, wall_normals[column]]), patch_radii


@dataclass(frozen=True, eq=False)
class Shell:
    """The shape of a curved phantom. The inner face passes through the origin, at the ear if there is one.

    Attributes:
        inner: The face that the liquid touches.
        outer: The face that the device touches, with the ear spacer if there is one.
        has_ear: Whether the origin is an ear reference point.
        note: What was recognised or repaired in a mesh file. It is empty for the built-in SAM.
    """

    inner: Face
    outer: Face
    has_ear: bool
    note: str = ""

    @property
    def depth_mm(self) -> float:
        """The depth of the liquid above the origin, in mm."""
        return self.inner.top_mm - RIM_MM


def tangent_axes(normal: Reals, turn_deg: float = 0.0) -> Reals:
    """Return two unit tangents and the unit `normal`, as the rows of a matrix.

    The tangents are the x and y axes after the shortest rotation that takes z to `normal`, and after a further rotation
    by `turn_deg` about `normal`.
    """
    x, y, z = normal
    along, across = np.array([[1 - x * x / (1 + z), -x * y / (1 + z), -x], [-x * y / (1 + z), 1 - y * y / (1 + z), -y]])
    cos, sin = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
    return np.array([cos * along + sin * across, cos * across - sin * along, normal])


@compiled(error_model="numpy")
def _interpolate_surface(table: Reals, corner_x: int, corner_y: int, xy: Reals, points_and_normals: Reals) -> None:
    """Interpolate a table of heights and normals bilinearly, giving a point and a unit normal for each (x, y)."""
    for n in range(len(xy)):
        u, v = xy[n, 0] - corner_x, xy[n, 1] - corner_y
        points_and_normals[n, 0], points_and_normals[n, 1] = xy[n, 0], xy[n, 1]
        if not (0 <= u < table.shape[0] - 1 and 0 <= v < table.shape[1] - 1):
            points_and_normals[n, 2:] = np.nan
            continue
        i, j = int(u), int(v)
        for k in range(4):
            low = table[i, j, k] + (v - j) * (table[i, j + 1, k] - table[i, j, k])
            high = table[i + 1, j, k] + (v - j) * (table[i + 1, j + 1, k] - table[i + 1, j, k])
            points_and_normals[n, 2 + k] = low + (u - i) * (high - low)
        length = math.sqrt(
            points_and_normals[n, 3] ** 2 + points_and_normals[n, 4] ** 2 + points_and_normals[n, 5] ** 2
        )
        for k in range(3, 6):
            points_and_normals[n, k] /= length


def _normalise(vectors: Reals) -> Reals:
    return vectors / np.sqrt((vectors**2).sum(axis=-1, keepdims=True))
