"""A Gaussian process for the logarithm of SAR. A fast scan fits it to a few points, and uses it to choose the next."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sartwin.fdtd.base.constants import Reals

# The values of the hyperparameters that are tried, in every combination.
_LATERAL_LENGTHS_MM = (9.0, 13.0, 19.0, 28.0, 42.0, 65.0)
_DEPTH_LENGTHS_MM = (20.0, 45.0)
_AMPLITUDES = (0.5, 1.5, 4.0)

_PRIOR_TREND = 10.0  # the prior standard deviation of log SAR's level, and of its change over `_TREND_LENGTH_MM`
_TREND_LENGTH_MM = 10.0
_RELATIVE_NOISE = 0.004  # of a reading, from the robot's positioning and the like


class Hyperparameters(NamedTuple):
    """The correlation lengths of the model's smooth part, and its standard deviation in log SAR."""

    x_length_mm: float
    y_length_mm: float
    z_length_mm: float
    amplitude: float


class LogSarModel:
    """Models the natural logarithm of SAR as a straight line in depth plus a smooth part.

    Points are arrays of (x, y, z) in mm, one to a row.

    Args:
        points_mm: Where the readings were taken.
        sar_w_per_kg: The readings.
        noise_w_per_kg: The noise floor of a reading. Lower readings are raised to it.
        hyperparameters: The hyperparameters to use. With None, those of the highest likelihood are searched for.
    """

    def __init__(
        self,
        points_mm: Reals,
        sar_w_per_kg: Reals,
        noise_w_per_kg: float,
        hyperparameters: Hyperparameters | None = None,
    ) -> None:
        sar = np.maximum(sar_w_per_kg, noise_w_per_kg)
        self._points_mm = points_mm
        self._log_readings = np.log(sar)
        self._noise_variance = _RELATIVE_NOISE**2 + (noise_w_per_kg / sar) ** 2
        if hyperparameters is None:
            depth_lengths = _DEPTH_LENGTHS_MM if np.ptp(points_mm[:, 2]) else _DEPTH_LENGTHS_MM[:1]
            candidates = product(_LATERAL_LENGTHS_MM, _LATERAL_LENGTHS_MM, depth_lengths, _AMPLITUDES)
            hyperparameters = min(map(Hyperparameters._make, candidates), key=self._fit)
        self._fit(hyperparameters)

    def log_sar(self, points_mm: Reals) -> Reals:
        """Return the posterior mean of log SAR."""
        return self._prior_covariance(points_mm, self._points_mm) @ self._weights

    def standard_deviation(self, points_mm: Reals) -> Reals:
        """Return the posterior standard deviation of log SAR."""
        explained = (self._whitened(points_mm) ** 2).sum(axis=0)
        prior = self.hyperparameters.amplitude**2 + _PRIOR_TREND**2 * (1 + (points_mm[:, 2] / _TREND_LENGTH_MM) ** 2)
        return np.sqrt(np.maximum(prior - explained, 0))

    def covariance(self, first_mm: Reals, second_mm: Reals) -> Reals:
        """Return the posterior covariance of log SAR between two sets of points."""
        return self._prior_covariance(first_mm, second_mm) - self._whitened(first_mm).T @ self._whitened(second_mm)

    def _whitened(self, points_mm: Reals) -> Reals:
        return linalg.solve_triangular(self._cholesky, self._prior_covariance(self._points_mm, points_mm), lower=True)

    def _fit(self, hyperparameters: Hyperparameters) -> float:
        """Fit the readings with these hyperparameters, and return the negative log likelihood, less a constant."""
        self.hyperparameters = hyperparameters
        covariance = self._prior_covariance(self._points_mm, self._points_mm) + np.diag(self._noise_variance)
        self._cholesky = np.linalg.cholesky(covariance)
        self._weights = linalg.cho_solve((self._cholesky, True), self._log_readings)
        return float(self._log_readings @ self._weights / 2 + np.log(np.diag(self._cholesky)).sum())

    def _prior_covariance(self, first_mm: Reals, second_mm: Reals) -> Reals:
        """Return the sum of a rational quadratic kernel and a kernel that is linear in depth."""
        *lengths_mm, amplitude = self.hyperparameters
        a, b = first_mm / lengths_mm, second_mm / lengths_mm
        squared_distances = np.maximum((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T, 0)
        trend = _PRIOR_TREND**2 * (1 + np.outer(first_mm[:, 2], second_mm[:, 2]) / _TREND_LENGTH_MM**2)
        return amplitude**2 / (1 + squared_distances / 2) + trend
