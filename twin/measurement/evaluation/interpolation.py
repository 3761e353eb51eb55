"""Interpolate across a scan, parallel to the shell."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from sartwin.fdtd.base.constants import Reals

_KNEES = (0.001, 0.03, 1.0)  # as shares of the highest value


def interpolate(x_mm: Reals, y_mm: Reals, sar: Reals, fine_x_mm: Reals, fine_y_mm: Reals) -> Reals:
    """Return a map of SAR on a finer grid, by quintic splines of asinh(SAR/knee).

    Well above its knee asinh is the logarithm, in which a peak is nearly a parabola. Below, it is linear,
    which suits nulls and readings that noise has made negative. The knee taken is the one that leaves the
    data smoothest, judged by how well a spline of lower degree agrees.
    """
    (x_high, x_low), (y_high, y_low) = _splines(x_mm, fine_x_mm), _splines(y_mm, fine_y_mm)
    candidates = []
    for share in _KNEES:
        knee = max(share * np.abs(sar).max(), -3 * sar.min()) or 1.0
        values = np.arcsinh(sar / knee)
        high, low = (knee * _sinh(x @ values @ y.T) for x, y in ((x_high, y_high), (x_low, y_low)))
        candidates.append((np.abs(high - low).max(), high))
    return np.asarray(min(candidates, key=lambda candidate: candidate[0])[1])


def _sinh(values: Reals) -> Reals:
    """NumPy's own is several times slower, for a precision near zero that is of no use here."""
    grown = np.exp(values)
    return (grown - 1 / grown) / 2


def _splines(nodes: Reals, positions: Reals) -> list[Reals]:
    """Return the interpolation matrices of the spline to use, and of the one that checks it."""
    return [basis(positions - nodes[0]) for basis in _bases(tuple((nodes - nodes[0]).round(9).tolist()))]


@lru_cache(maxsize=32)
def _bases(nodes: tuple[float, ...]) -> list[Callable[[Reals], Reals]]:
    degree = min(5, len(nodes) - 1)
    return [make_interp_spline(nodes, np.eye(len(nodes)), k=k) for k in (degree, min(3, degree - 1))]
