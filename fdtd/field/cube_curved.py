"""The true peak spatial-average SAR on a curved shell (IEC 62209-1, Annex C).

The cube's sides are parallel to the surface normal at its centre. Its front face follows the shell, and its back face
has the same shape one side length further in, so the cube keeps its mass. The cube may be rotated about the normal.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, optimize

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.field.cube_flat import Cube
from sartwin.fdtd.phantom.shell import Face, tangent_axes

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_COARSE_STEP_MM = 3  # of the first search, over the whole shell
_MIN_NORMAL_Z = 0.35  # where the unit normal's z component is smaller, the shell is too steep for a probe to measure
_MAX_CANDIDATES = 3  # local maxima that are refined
_CANDIDATE_THRESHOLD = 0.7  # as a fraction of the coarse search's highest SAR


def cube_points(face: Face, cube: Cube, side_mm: float, fractions: Reals) -> Reals:
    """Return a lattice of points in a cube, indexed [u, v, depth, xyz], at these fractions (0 to 1) of each side."""
    centre, normal = face.above([cube.x_mm, cube.y_mm])
    along, across, _ = tangent_axes(normal, cube.turn_deg)
    offsets = side_mm * (fractions - 0.5)
    front = face.along(centre + offsets[:, None, None] * along + offsets[:, None] * across, normal)
    return front[:, :, None] + side_mm * fractions[:, None] * normal


def peak_cube(sar_at: Callable[[Reals], Reals], face: Face, mass_g: float) -> Cube:
    """Return the cube on the shell's inner `face` that has the highest mean of `sar_at`, a function of points in mm."""
    side = cube_side_mm(mass_g)

    def negative_mean_sar(placement: Reals) -> float:
        points = cube_points(face, Cube(0, *placement), side, (_POINTS + 1) / 2)
        if not np.isfinite(points).all():  # the cube overhangs the rim
            return 0.0
        return -float(sar_at(points) @ _WEIGHTS @ _WEIGHTS @ _WEIGHTS) / 8  # the weights sum to 2 along each axis

    # Sample the whole shell a quarter of the cube deep (3 mm at most), then optimise from the highest local maxima.
    points, normals = face.above(face.points[::_COARSE_STEP_MM, ::_COARSE_STEP_MM])
    usable = normals[..., 2] > _MIN_NORMAL_Z
    coarse_sar = np.zeros(usable.shape)
    coarse_sar[usable] = sar_at(points[usable] + min(side / 4, 3) * normals[usable])
    coarse_sar = ndimage.uniform_filter(coarse_sar, max(1, round(side / _COARSE_STEP_MM)) | 1)
    threshold = _CANDIDATE_THRESHOLD * coarse_sar.max()
    maxima = np.argwhere(usable & (coarse_sar == ndimage.maximum_filter(coarse_sar, 5)) & (coarse_sar > threshold))
    cubes = []
    for i, j in sorted(maxima.tolist(), key=lambda index: -coarse_sar[tuple(index)])[:_MAX_CANDIDATES]:
        start = min((np.append(points[i, j, :2], turn) for turn in (0, 30, 60)), key=negative_mean_sar)
        simplex = start + np.array(
            [[0, 0, 0], [2, 0, 0], [0, 2, 0], [0, 0, 15]]
        )  # steps in x and y (mm), and rotation (°)
        optimum = optimize.minimize(
            negative_mean_sar,
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 0.5, "maxfev": 90},
        )
        cubes.append(Cube(-float(optimum.fun), float(optimum.x[0]), float(optimum.x[1]), float(optimum.x[2] % 90)))
    if not cubes or max(cubes).sar_w_per_kg <= 0:
        raise InputError(f"a cube of {mass_g:g} g does not fit on this shell")
    return max(cubes)
