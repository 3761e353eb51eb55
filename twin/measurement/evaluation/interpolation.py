"""Interpolate a scan parallel to the shell."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from sartwin.fdtd.base.constants import Reals

_KNEE_RATIOS = (0.001, 0.03, 1.0)  # the knees that are tried, as shares of the highest value
_MIN_KNEE_OVER_NOISE = 3  # the most negative reading shows the noise, which must stay on the linear part
_ROUNDING = 1e-6  # of the highest value


def interpolate(x_mm: Reals, y_mm: Reals, sar: Reals, fine_x_mm: Reals, fine_y_mm: Reals) -> Reals:
    """Return a map of SAR on a finer grid, by quintic splines of asinh(SAR/knee). Both maps are indexed [x, y].

    Well above the knee, asinh is the logarithm, in which a peak is nearly a parabola. Below the knee it is linear,
    which suits nulls and readings that noise has made negative. The chosen knee is the one that leaves the data
    smoothest, judged by how well a spline of lower degree agrees.
    """
    x_spline, x_lower_degree = _spline_matrices(x_mm, fine_x_mm)
    y_spline, y_lower_degree = _spline_matrices(y_mm, fine_y_mm)
    maps = []
    disagreements = []
    for ratio in _KNEE_RATIOS:
        knee = max(ratio * np.abs(sar).max(), -_MIN_KNEE_OVER_NOISE * sar.min()) or 1.0
        compressed = np.arcsinh(sar / knee)
        fine = knee * _sinh(x_spline @ compressed @ y_spline.T)
        lower_degree = knee * _sinh(x_lower_degree @ compressed @ y_lower_degree.T)
        maps.append(fine)
        disagreements.append(np.abs(fine - lower_degree).max())
    # On four symmetric nodes both splines are one parabola, whatever the knee. Rounding must not choose among those.
    best = min(disagreements) + _ROUNDING * np.abs(sar).max()
    return np.asarray(maps[int(np.argmax(np.array(disagreements) <= best))])


def _sinh(values: Reals) -> Reals:
    """Return sinh several times faster than `np.sinh`, whose extra precision near zero is not needed here."""
    exponential = np.exp(values)
    return (exponential - 1 / exponential) / 2


def _spline_matrices(nodes_mm: Reals, positions_mm: Reals) -> list[Reals]:
    """Return the interpolation matrices of the spline to use, and of the lower-degree spline that checks it."""
    relative_nodes = tuple((nodes_mm - nodes_mm[0]).round(9).tolist())  # so that shifted grids share the cache
    return [basis(positions_mm - nodes_mm[0]) for basis in _spline_bases(relative_nodes)]


@lru_cache(maxsize=32)
def _spline_bases(nodes_mm: tuple[float, ...]) -> list[Callable[[Reals], Reals]]:
    """Return the quintic and the cubic basis, or bases of lower degrees if there are too few nodes."""
    degree = min(5, len(nodes_mm) - 1)
    return [make_interp_spline(nodes_mm, np.eye(len(nodes_mm)), k=k) for k in (degree, min(3, degree - 1))]
