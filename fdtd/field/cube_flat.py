"""The true peak cube: Gaussian quadrature of the field itself, which is known right up to the surface.

This judges the lab's evaluation, and so shares nothing with it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.field import interpolation

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_POINTS, _WEIGHTS = _POINTS / 2, _WEIGHTS / 2  # on (-1/2, 1/2), summing to 1


class Cube(NamedTuple):
    """A cube's mean SAR, and the centre of its face on the surface."""

    sar_w_per_kg: float
    x_mm: float
    y_mm: float
    turn_deg: float = 0.0  # about the normal, on a curved shell


def fits(nodes: Sequence[Reals], mass_g: float) -> bool:
    return mass_g > 0 and all(cube_side_mm(mass_g) <= np.ptp(axis) for axis in nodes)


def peak_cube(sar_on: Callable[[Reals, Reals, Reals], Reals], nodes: Sequence[Reals], mass_g: float) -> Cube:
    """Return the highest cube of a distribution whose features these nodes, along x, y and z, resolve."""
    if not fits(nodes, mass_g):
        raise InputError(f"a cube of {mass_g:g} g does not fit in this field")
    side = cube_side_mm(mass_g)
    depths = side * (_POINTS + 0.5)
    columns = sar_on(nodes[0], nodes[1], depths) @ _WEIGHTS
    # Try a cube on every node, then close in between the best one's neighbours.
    centres = [np.unique(np.clip(axis, axis[0] + side / 2, axis[-1] - side / 2)) for axis in nodes[:2]]
    for _ in range(3):
        along_x, along_y = (_square_means(*pair, side) for pair in zip(nodes, centres, strict=False))
        means = along_x @ columns @ along_y.T
        best = divmod(int(means.argmax()), means.shape[1])
        x, y = (float(axis[n]) for axis, n in zip(centres, best, strict=True))
        centres = [
            np.linspace(axis[max(n - 1, 0)], axis[min(n + 1, len(axis) - 1)], 17)
            for axis, n in zip(centres, best, strict=True)
        ]
    sar = sar_on(x + side * _POINTS, y + side * _POINTS, depths) @ _WEIGHTS @ _WEIGHTS @ _WEIGHTS
    return Cube(float(sar), x, y)


def _square_means(nodes: Reals, centres: Reals, side: float) -> Reals:
    """Return the matrix that takes values at the nodes to means over a side about each centre."""
    weights = interpolation.matrix(nodes, (centres[:, None] + side * _POINTS).ravel())
    return np.asarray(_WEIGHTS @ weights.reshape(len(centres), len(_POINTS), -1))
