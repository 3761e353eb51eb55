"""Look at triangles from below: the heights at which each node of a 1 mm grid first and next meets them."""

import math

import numpy as np
from numba import njit

from sartwin.fdtd.base.constants import Reals

_MARGIN = 24  # empty nodes round the map, into which a shell can grow
_SAME_SHEET_MM = 0.1


def rasterise(triangles: Reals) -> tuple[tuple[int, int], Reals, Reals]:
    """Return the grid's first node, and the lowest and second-lowest heights, for triangles shaped [n, 3, xyz]."""
    low, high = (np.floor(end(triangles[..., :2], axis=(0, 1))).astype(int) for end in (np.min, np.max))
    corner = low - _MARGIN
    heights = np.full((2, *(high - corner + _MARGIN + 2)), np.inf)
    _scan(np.ascontiguousarray(triangles - np.append(corner, 0), dtype=float), heights)
    heights[np.isinf(heights)] = np.nan
    return (int(corner[0]), int(corner[1])), heights[0], heights[1]


@njit(cache=True)
def _scan(triangles: Reals, heights: Reals) -> None:
    for a, b, c in triangles:
        area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        if abs(area) < 1e-9:
            continue
        for i in range(math.ceil(min(a[0], b[0], c[0]) - 1e-6), math.floor(max(a[0], b[0], c[0]) + 1e-6) + 1):
            for j in range(math.ceil(min(a[1], b[1], c[1]) - 1e-6), math.floor(max(a[1], b[1], c[1]) + 1e-6) + 1):
                s = ((i - a[0]) * (c[1] - a[1]) - (j - a[1]) * (c[0] - a[0])) / area
                t = ((b[0] - a[0]) * (j - a[1]) - (b[1] - a[1]) * (i - a[0])) / area
                if min(s, t, 1 - s - t) < -1e-6:
                    continue
                z, lowest = a[2] + s * (b[2] - a[2]) + t * (c[2] - a[2]), heights[0, i, j]
                if abs(z - lowest) > _SAME_SHEET_MM:
                    heights[1, i, j] = min(heights[1, i, j], max(z, lowest))
                heights[0, i, j] = min(z, lowest)
