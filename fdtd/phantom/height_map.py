"""Convert a triangle mesh to height maps: the two lowest heights at which it crosses each node of a 1 mm grid."""

import math

import numpy as np

from sartwin.fdtd.base.compiled import compiled
from sartwin.fdtd.base.constants import Reals

_MARGIN = 24  # empty nodes around the map, which leave room to offset a surface outwards
_SAME_SHEET_MM = 0.1  # crossings closer than this belong to the same surface


def rasterise(triangles: Reals) -> tuple[tuple[int, int], Reals, Reals]:
    """Return the (x, y) of the grid's first node, and maps of the lowest and second-lowest heights, all in mm.

    `triangles` is shaped [n, 3, xyz]. A height is NaN where the mesh has no such crossing.
    """
    low = np.floor(triangles[..., :2].min(axis=(0, 1))).astype(int)
    high = np.floor(triangles[..., :2].max(axis=(0, 1))).astype(int)
    corner = low - _MARGIN
    heights = np.full((2, *(high - corner + _MARGIN + 2)), np.inf)
    _fill_heights(np.ascontiguousarray(triangles - np.append(corner, 0), dtype=float), heights)
    heights[np.isinf(heights)] = np.nan
    return (int(corner[0]), int(corner[1])), heights[0], heights[1]


@compiled()
def _fill_heights(triangles: Reals, heights: Reals) -> None:
    """Record each triangle's height at the nodes that it covers, keeping the lowest two in `heights[2, x, y]`."""
    for a, b, c in triangles:
        area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        if abs(area) < 1e-9:  # a vertical triangle
            continue
        for i in range(math.ceil(min(a[0], b[0], c[0]) - 1e-6), math.floor(max(a[0], b[0], c[0]) + 1e-6) + 1):
            for j in range(math.ceil(min(a[1], b[1], c[1]) - 1e-6), math.floor(max(a[1], b[1], c[1]) + 1e-6) + 1):
                # s and t are the node's barycentric coordinates in the triangle.
                s = ((i - a[0]) * (c[1] - a[1]) - (j - a[1]) * (c[0] - a[0])) / area
                t = ((b[0] - a[0]) * (j - a[1]) - (b[1] - a[1]) * (i - a[0])) / area
                if min(s, t, 1 - s - t) < -1e-6:
                    continue
                z = a[2] + s * (b[2] - a[2]) + t * (c[2] - a[2])
                lowest = heights[0, i, j]
                if abs(z - lowest) > _SAME_SHEET_MM:
                    heights[1, i, j] = min(heights[1, i, j], max(z, lowest))
                heights[0, i, j] = min(z, lowest)
