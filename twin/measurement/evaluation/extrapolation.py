"""Extrapolate a zoom scan to the surface, and average each column over a cube's depth.

SAR falls nearly exponentially, which invites fitting its logarithm. But a reading near the noise has a
wild logarithm, or none, and dropping or clipping it biases the result upwards. So only the decay that
the columns share is fitted in logarithms, where their combined signal is strongest. Each column's ratio
to that decay is then fitted as it is, negative readings included, and weighted by its noise.

Both fits are kriging: splines that pass through clean data, and that fall back on a plain exponential
as far as the noise requires. The noise is estimated from the scan itself.
"""

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.twin.measurement.evaluation.volume import Volume

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_REACH_MM = 45.0  # layers deeper than this say nothing more about a 10 g cube
_MOST_LAYERS = 40
# The prior: about a straight line, a profile bends by this much over this distance.
_BEND, _BEND_MM = 10.0, 90.0
_CLEANEST = 1e-6  # relative noise that keeps the equations well conditioned


class DepthModel:
    """A scan's SAR as a smooth function of depth, column by column."""

    def __init__(self, volume: Volume) -> None:
        used = np.arange(max(4, int(np.searchsorted(volume.z_mm, _REACH_MM)) + 1))[: len(volume.z_mm)]
        used = used[:: -(-len(used) // _MOST_LAYERS)]
        self._z, self._shape = volume.z_mm[used], volume.sar_w_per_kg.shape[:2]
        sar = volume.sar_w_per_kg[:, :, used].reshape(-1, len(used))
        floor, share = _noise(sar)

        # Weighted by their strength, the columns add up to the profile with the best signal.
        weights = np.maximum(sar[:, :2].mean(axis=1), 0)
        weights = weights / (np.linalg.norm(weights) or 1)
        profile = weights @ sar
        clear = np.logical_and.accumulate(profile > 2 * floor)
        self._decay = None
        if clear.sum() >= 2:
            variance = (floor / profile[clear]) ** 2 + share**2 * (weights**4).sum()
            self._decay = _Kriging(self._z[clear], np.log(profile[clear])[None], variance[None], np.ones(1), slope=10)

        decay = self._decay_at(self._z)
        # A column in the noise may still hide a signal of the noise's size.
        level = np.sqrt((sar @ decay) ** 2 + floor**2 * (decay @ decay)) / (decay @ decay)
        level = np.maximum(level, 1e-6 * level.max() or 1)
        # The weights follow the level and not each reading, or noise that lowers a reading would favour it.
        variance = (floor / decay) ** 2 + (share * level[:, None]) ** 2
        self._ratio = _Kriging(self._z, sar / decay, variance, level, slope=1)

    def at(self, z_mm: Reals) -> Reals:
        """Return SAR at any depths from the surface down, indexed [x, y, z]."""
        return (self._ratio.at(z_mm) * self._decay_at(z_mm)).reshape(*self._shape, -1)

    def column_means(self, depth_mm: float) -> Reals:
        """Return the mean SAR of each column from the surface to a depth, indexed [x, y]."""
        return np.asarray(self.at(depth_mm * (_POINTS + 1) / 2) @ (_WEIGHTS / 2))

    def _decay_at(self, z: Reals) -> Reals:
        return np.exp(self._decay.at(z)[0]) if self._decay else np.ones_like(z)


class _Kriging:
    """Fits rows of values at the same depths: each a constant, plus a slope, plus a smooth bend."""

    def __init__(self, z: Reals, values: Reals, variance: Reals, level: Reals, slope: float) -> None:
        self._z, self._slope = z, slope
        noise = variance / level[:, None] ** 2 + _CLEANEST**2
        precision = 1 / noise
        self._mean = (values * precision).sum(axis=1, keepdims=True) / precision.sum(axis=1, keepdims=True)
        matrices = self._covariance(z) + noise[:, :, None] * np.eye(len(z))
        self._weights = np.linalg.solve(matrices, (values - self._mean)[:, :, None])[:, :, 0]

    def at(self, z: Reals) -> Reals:
        return np.asarray(self._mean + self._weights @ self._covariance(z).T)

    def _covariance(self, z: Reals) -> Reals:
        a, b = z[:, None] / _BEND_MM, self._z / _BEND_MM
        return np.asarray(self._slope**2 * (4 + a * b) + _BEND**2 / (1 + (a - b) ** 2))


def _noise(sar: Reals) -> tuple[float, float]:
    """Return the noise that is the same everywhere, and the noise that is a share of the reading.

    A smooth distribution has few independent depth profiles, so noise alone sets the smallest singular
    value of its columns. The deepest layers show the first kind, and layers scaled alike the second.
    """
    columns, layers = sar.shape
    scale = np.sqrt((sar**2).mean(axis=0))
    if not scale.all():
        return float(scale.max()) * _CLEANEST, 0.0
    freedom = np.sqrt(abs(columns - layers) + 1)
    floor, share = (np.linalg.svd(matrix, compute_uv=False)[-1] / freedom for matrix in (sar, sar / scale))
    return float(floor), float(share)
