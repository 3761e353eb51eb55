"""The true peak spatial-average SAR on a flat phantom, by Gaussian quadrature of the field itself.

The solved field is known right up to the surface, so nothing is extrapolated. This result is the reference for the
lab's own evaluation, and so the two share no code.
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
    """An averaging cube that has one face on the phantom's inner surface.

    Attributes:
        sar_w_per_kg: The mean SAR in the cube, in W/kg.
        x_mm: The x coordinate of the centre of the face on the surface, in mm.
        y_mm: The y coordinate of the same point, in mm.
        turn_deg: The cube's rotation about the surface normal, in degrees. It is 0 on a flat phantom.
    """

    sar_w_per_kg: float
    x_mm: float
    y_mm: float
    turn_deg: float = 0.0


def fits(nodes: Sequence[Reals], mass_g: float) -> bool:
    """Return whether a cube of this mass fits inside a grid with these nodes along x, y and z, in mm."""
    return mass_g > 0 and all(cube_side_mm(mass_g) <= np.ptp(axis) for axis in nodes)


def peak_cube(sar_on: Callable[[Reals, Reals, Reals], Reals], nodes: Sequence[Reals], mass_g: float) -> Cube:
    """Return the cube with the highest mean SAR.

    `sar_on` gives SAR on every combination of x, y and z coordinates in mm. `nodes` are the coordinates along x, y and
    z of a grid that is fine enough to resolve the distribution.
    """
    if not fits(nodes, mass_g):
        raise InputError(f"a cube of {mass_g:g} g does not fit in this field")
    side = cube_side_mm(mass_g)
    depths = side * (_POINTS + 0.5)
    depth_means = sar_on(nodes[0], nodes[1], depths) @ _WEIGHTS
    # Try a cube centred on every node, then refine the search twice between the neighbours of the best centre.
    centres = [np.unique(np.clip(axis, axis[0] + side / 2, axis[-1] - side / 2)) for axis in nodes[:2]]
    for _ in range(3):
        along_x, along_y = (_window_mean_matrix(*pair, side) for pair in zip(nodes, centres, strict=False))
        means = along_x @ depth_means @ along_y.T
        best = divmod(int(means.argmax()), means.shape[1])
        x, y = (float(axis[n]) for axis, n in zip(centres, best, strict=True))
        centres = [
            np.linspace(axis[max(n - 1, 0)], axis[min(n + 1, len(axis) - 1)], 17)
            for axis, n in zip(centres, best, strict=True)
        ]
    sar = sar_on(x + side * _POINTS, y + side * _POINTS, depths) @ _WEIGHTS @ _WEIGHTS @ _WEIGHTS
    return Cube(float(sar), x, y)


def _window_mean_matrix(nodes: Reals, centres: Reals, side: float) -> Reals:
    """Return the matrix that turns values at the nodes into means over a window of width `side` about each centre."""
    weights = interpolation.matrix(nodes, (centres[:, None] + side * _POINTS).ravel())
    return np.asarray(_WEIGHTS @ weights.reshape(len(centres), len(_POINTS), -1))
