"""The true peak cube on a curved shell (IEC 62209-1, Annex C).

The cube's sides are parallel to the normal at its centre. Its front face follows the shell, and its back face is the
same shape one side further in, so it keeps its mass. It may be turned about the normal.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, optimize

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.field.cube_flat import Cube
from sartwin.fdtd.phantom.shell import Face, tangent_axes

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_SURVEY_MM = 3
_STEEPEST = 0.35  # the upward share of the normal, below which no probe could measure
_CANDIDATES = 3


def cube_points(face: Face, cube: Cube, side_mm: float, shares: Reals) -> Reals:
    """Return a lattice through a cube, indexed [u, v, depth, xyz], at these shares of each side from 0 to 1."""
    centre, normal = face.above([cube.x_mm, cube.y_mm])
    along, across, _ = tangent_axes(normal, cube.turn_deg)
    offsets = side_mm * (shares - 0.5)
    front = face.along(centre + offsets[:, None, None] * along + offsets[:, None] * across, normal)
    return front[:, :, None] + side_mm * shares[:, None] * normal


def peak_cube(sar_at: Callable[[Reals], Reals], face: Face, mass_g: float) -> Cube:
    side = cube_side_mm(mass_g)

    def minus_mean(place: Reals) -> float:
        points = cube_points(face, Cube(0, *place), side, (_POINTS + 1) / 2)
        return -float(sar_at(points) @ _WEIGHTS @ _WEIGHTS @ _WEIGHTS) / 8 if np.isfinite(points).all() else 0.0

    # Survey the whole shell a quarter of the cube deep, and climb from the highest few hills.
    points, normals = face.above(face.points[::_SURVEY_MM, ::_SURVEY_MM])
    usable = normals[..., 2] > _STEEPEST
    survey = np.zeros(usable.shape)
    survey[usable] = sar_at(points[usable] + min(side / 4, 3) * normals[usable])
    survey = ndimage.uniform_filter(survey, max(1, round(side / _SURVEY_MM)) | 1)
    hills = np.argwhere(usable & (survey == ndimage.maximum_filter(survey, 5)) & (survey > 0.7 * survey.max()))
    cubes = []
    for i, j in sorted(hills.tolist(), key=lambda at: -survey[tuple(at)])[:_CANDIDATES]:
        start = min((np.append(points[i, j, :2], turn) for turn in (0, 30, 60)), key=minus_mean)
        simplex = start + np.array([[0, 0, 0], [2, 0, 0], [0, 2, 0], [0, 0, 15]])
        found = optimize.minimize(
            minus_mean, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.5, "maxfev": 90}
        )
        cubes.append(Cube(-float(found.fun), float(found.x[0]), float(found.x[1]), float(found.x[2] % 90)))
    if not cubes or max(cubes).sar_w_per_kg <= 0:
        raise InputError(f"a cube of {mass_g:g} g does not fit on this shell")
    return max(cubes)
