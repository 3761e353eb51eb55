"""The shape of a curved phantom: its inner and outer faces as height maps, with walls rising from their rims.

A phantom is open at the top, so all that a probe can reach is seen from above. Height maps have no seams and no
winding, which is what lets a rough CAD export be used.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from sartwin.fdtd.base.constants import Indices, Reals

if TYPE_CHECKING:
    from scipy.spatial import KDTree

NEAR_MM = 8.0
RIM_MM = 10.0  # of wall above the liquid
_STEEPEST = 0.3  # the least upward share of a normal at which the map is still fine enough to refine


@dataclass(frozen=True, eq=False)
class Face:
    """A surface z(x, y) on a 1 mm grid whose first node is at `corner_mm`. It is NaN beyond its rim."""

    corner_mm: tuple[int, int]
    heights_mm: Reals
    top_mm: float

    @cached_property
    def points(self) -> Reals:
        """The map's nodes, indexed [x, y, xyz]."""
        x, y = np.indices(self.heights_mm.shape)
        return np.stack([x + self.corner_mm[0], y + self.corner_mm[1], self.heights_mm], axis=-1)

    def above(self, xy_mm: ArrayLike) -> tuple[Reals, Reals]:
        """Return the surface's point and upward normal over each (x, y), or NaN beyond the rim."""
        xy = np.asarray(xy_mm, dtype=float)[..., :2]
        found = np.empty((*xy.shape[:-1], 6))
        _look_up(
            self._height_and_normal, *self.corner_mm, np.ascontiguousarray(xy).reshape(-1, 2), found.reshape(-1, 6)
        )
        return found[..., :3], found[..., 3:]

    def along(self, points_mm: Reals, direction: Reals) -> Reals:
        """Return where lines through points near the surface meet it, by Newton's method."""
        for _ in range(5):
            foot, normal = self.above(points_mm)
            miss = (foot[..., 2] - points_mm[..., 2]) * normal[..., 2] / (normal @ direction)
            points_mm = points_mm + miss[..., None] * direction
        return points_mm

    def depth(self, points_mm: Reals, reach_mm: float) -> tuple[Reals, Reals]:
        """Return each point's distance above the surface or inside its walls, and the normal there.

        A distance is clipped to ±`reach_mm`, where its normal is zero. A short reach makes the search quick.
        """
        tree, normals, spacing = self._samples
        flat = points_mm.reshape(-1, 3)
        found = tree.query(flat, distance_upper_bound=reach_mm, workers=1 if len(flat) < 5000 else -1)
        distance, nearest = np.asarray(found[0]), np.asarray(found[1])
        near, far = np.isfinite(distance), distance > 2
        normal, depth = np.zeros_like(flat), np.full(len(flat), float(reach_mm))
        normal[near] = normals[nearest[near]]
        # Over a sample's own patch the tangent plane is the better measure, and elsewhere the sample itself.
        off_plane = ((flat[near] - tree.data[nearest[near]]) * normal[near]).sum(axis=1)
        on_patch = distance[near] ** 2 - off_plane**2 < spacing[nearest[near]] ** 2
        depth[near] = np.where(on_patch, off_plane, np.copysign(distance[near], off_plane))
        i, j = self._nodes(flat[far])
        depth[far] = np.abs(depth[far]) * np.where(flat[far, 2] > self.heights_mm[i, j], 1, -1)
        return depth.reshape(points_mm.shape[:-1]), normal.reshape(points_mm.shape)

    def gap(self, points_mm: Reals) -> tuple[Reals, Reals]:
        """Return `depth` for a probe: quickly, exact at contact, and only a bound beyond `NEAR_MM`."""
        foot, normal = self.above(points_mm)
        depth = np.minimum((points_mm[..., 2] - foot[..., 2]) * normal[..., 2], NEAR_MM)
        i, j = self._nodes(points_mm)
        ceiling = self._rough_below[i, j]
        if (rough := points_mm[..., 2] < ceiling).any():
            depth[rough], normal[rough] = self.depth(points_mm[rough], NEAR_MM)
        return np.where(rough | (ceiling == -np.inf), depth, NEAR_MM), normal

    @cached_property
    def _rough_below(self) -> Reals:
        """Near steep parts and walls, the height up to which the map alone cannot tell a gap. Elsewhere, −∞."""
        from scipy import ndimage

        size = 2 * math.ceil(NEAR_MM) + 1
        gentle = ndimage.minimum_filter(self._height_and_normal[..., 3] > 0.5, size)
        ceiling = ndimage.maximum_filter(np.nan_to_num(self.heights_mm, nan=np.inf), size) + NEAR_MM
        return np.where(gentle, -np.inf, ceiling)

    def _nodes(self, points_mm: Reals) -> tuple[Indices, Indices]:
        at = np.clip((points_mm[..., :2] - self.corner_mm).round().astype(int), 0, np.array(self.heights_mm.shape) - 1)
        return at[..., 0], at[..., 1]

    def offset(self, distance_mm: float) -> "Face":
        """Return the parallel surface at a distance above this one, or below if that is negative."""
        from scipy import ndimage

        reach = math.floor(abs(distance_mm))
        squares = distance_mm**2 - (np.mgrid[-reach : reach + 1, -reach : reach + 1] ** 2).sum(axis=0)
        roll_a_ball = ndimage.grey_dilation if distance_mm > 0 else ndimage.grey_erosion
        heights = np.nan_to_num(self.heights_mm, nan=1e9)
        heights = roll_a_ball(heights, footprint=squares >= 0, structure=np.sqrt(np.maximum(squares, 0)))
        points = self.points.copy()
        points[..., 2] = np.where(heights < 1e8, heights, np.nan)
        known = np.isfinite(points[..., 2])
        for _ in range(2):  # the ball touches only nodes, and so sinks in a little between them
            depth, normal = self.depth(points[known], abs(distance_mm) + 2)
            lift = np.clip((distance_mm - depth) / np.maximum(normal[:, 2], _STEEPEST), -1, 1)
            points[known, 2] += lift * (normal[:, 2] > _STEEPEST)
        return Face(self.corner_mm, points[..., 2], self.top_mm)

    @cached_property
    def _height_and_normal(self) -> Reals:
        slopes = []
        for axis in range(2):  # central differences, and one-sided ones at the rim
            forward = np.diff(self.heights_mm, axis=axis, append=np.nan)
            backward = np.roll(forward, 1, axis=axis)
            both = (forward + backward) / 2
            slopes.append(np.nan_to_num(np.where(np.isnan(both), np.fmax(forward, backward), both)))
        normals = _unit(np.stack([-slopes[0], -slopes[1], np.ones_like(self.heights_mm)], axis=-1))
        normals[np.isnan(self.heights_mm)] = np.nan
        return np.concatenate([self.heights_mm[..., None], normals], axis=-1)

    @cached_property
    def _samples(self) -> tuple["KDTree", Reals, Reals]:
        """Points all over the surface and its walls, their normals, and how far each one's patch reaches."""
        from scipy import ndimage
        from scipy.spatial import KDTree

        known = np.isfinite(self.heights_mm)
        rim = known & ~ndimage.binary_erosion(known)
        inward = [ndimage.gaussian_filter(known * 1.0, 2, order=order)[rim] for order in ((1, 0), (0, 1))]
        wall_normals = _unit(np.stack([*inward, np.full(rim.sum(), 1e-9)], axis=-1))
        levels = np.arange(self.top_mm, np.nanmin(self.heights_mm), -1.5)
        column, level = np.nonzero(self.heights_mm[rim][:, None] + 1 < levels)
        walls = np.column_stack([self.points[rim][column, :2], levels[level]])
        floor_normals = self._height_and_normal[known, 1:]
        spacing = np.append(0.8 / np.maximum(floor_normals[:, 2], 0.15), np.full(len(walls), 1.1))
        tree = KDTree(np.vstack([self.points[known], walls]), balanced_tree=False)
        return tree, np.vstack([floor_normals, wall_normals[column]]), spacing


@dataclass(frozen=True, eq=False)
class Shell:
    """A curved phantom in its own frame: the inner face passes through the origin, under the ear if it has one."""

    inner: Face
    outer: Face
    has_ear: bool
    note: str = ""  # what was found or mended in a mesh file

    @property
    def depth_mm(self) -> float:
        """The height of the liquid's level."""
        return self.inner.top_mm - RIM_MM


def tangent_axes(normal: Reals, turn_deg: float = 0.0) -> Reals:
    """Return axes, one to a row, that the shortest rotation takes z to `normal` with, then turned about it."""
    x, y, z = normal
    along, across = np.array([[1 - x * x / (1 + z), -x * y / (1 + z), -x], [-x * y / (1 + z), 1 - y * y / (1 + z), -y]])
    cos, sin = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
    return np.array([cos * along + sin * across, cos * across - sin * along, normal])


@njit(cache=True, error_model="numpy")
def _look_up(table: Reals, corner_x: int, corner_y: int, xy: Reals, found: Reals) -> None:
    """Interpolate a table of heights and normals bilinearly, and fill `found` with points and unit normals."""
    for n in range(len(xy)):
        u, v = xy[n, 0] - corner_x, xy[n, 1] - corner_y
        found[n, 0], found[n, 1] = xy[n, 0], xy[n, 1]
        if not (0 <= u < table.shape[0] - 1 and 0 <= v < table.shape[1] - 1):
            found[n, 2:] = np.nan
            continue
        i, j = int(u), int(v)
        for k in range(4):
            low = table[i, j, k] + (v - j) * (table[i, j + 1, k] - table[i, j, k])
            high = table[i + 1, j, k] + (v - j) * (table[i + 1, j + 1, k] - table[i + 1, j, k])
            found[n, 2 + k] = low + (u - i) * (high - low)
        length = math.sqrt(found[n, 3] ** 2 + found[n, 4] ** 2 + found[n, 5] ** 2)
        for k in range(3, 6):
            found[n, k] /= length


def _unit(vectors: Reals) -> Reals:
    return vectors / np.sqrt((vectors**2).sum(axis=-1, keepdims=True))
