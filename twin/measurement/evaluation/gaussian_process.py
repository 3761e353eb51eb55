"""A Gaussian process for the logarithm of SAR, which a fast scan fits to few points and asks where to read next."""

from itertools import product

import numpy as np
from scipy import linalg

from sartwin.fdtd.base.constants import Reals

_ACROSS_MM, _DOWN_MM = (9.0, 13.0, 19.0, 28.0, 42.0, 65.0), (20.0, 45.0)
_TREND = 10.0  # the prior's spread of the level, and of its slope over 10 mm of depth
_SCATTER = 0.004  # of a reading, from the robot and the like


class FieldModel:
    """A straight line in depth, plus a smooth part whose lengths and size are the likeliest for the readings."""

    def __init__(
        self, points_mm: Reals, sar_w_per_kg: Reals, noise_w_per_kg: float, like: "FieldModel | None" = None
    ) -> None:
        sar = np.maximum(sar_w_per_kg, noise_w_per_kg)
        self._points, self._logs, self._noise = points_mm, np.log(sar), _SCATTER**2 + (noise_w_per_kg / sar) ** 2
        self._shape: tuple[float, ...] = like._shape if like else (19.0, 19.0, 20.0, 1.0)
        if like is None:
            downs = _DOWN_MM if np.ptp(points_mm[:, 2]) else _DOWN_MM[:1]
            self._shape = min(product(_ACROSS_MM, _ACROSS_MM, downs, (0.5, 1.5, 4.0)), key=self._misfit)
        self._misfit(self._shape)

    def log_sar(self, points_mm: Reals) -> Reals:
        return self._covariance(points_mm, self._points) @ self._weights

    def spread(self, points_mm: Reals) -> Reals:
        """Return the standard deviation of `log_sar`."""
        explained = (self._whitened(points_mm) ** 2).sum(axis=0)
        prior = self._shape[3] ** 2 + _TREND**2 * (1 + (points_mm[:, 2] / 10) ** 2)
        return np.sqrt(np.maximum(prior - explained, 0))

    def covariance(self, first_mm: Reals, second_mm: Reals) -> Reals:
        """Return that of `log_sar` between two sets of points."""
        return self._covariance(first_mm, second_mm) - self._whitened(first_mm).T @ self._whitened(second_mm)

    def _whitened(self, points_mm: Reals) -> Reals:
        return linalg.solve_triangular(self._factor, self._covariance(self._points, points_mm), lower=True)

    def _misfit(self, shape: tuple[float, ...]) -> float:
        """Fit with some lengths and a size, and return how unlikely that makes the readings."""
        self._shape = shape
        self._factor = np.linalg.cholesky(self._covariance(self._points, self._points) + np.diag(self._noise))
        self._weights = linalg.cho_solve((self._factor, True), self._logs)
        return float(self._logs @ self._weights / 2 + np.log(np.diag(self._factor)).sum())

    def _covariance(self, first: Reals, second: Reals) -> Reals:
        a, b = first / self._shape[:3], second / self._shape[:3]
        squares = np.maximum((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T, 0)
        return self._shape[3] ** 2 / (1 + squares / 2) + _TREND**2 * (1 + np.outer(first[:, 2], second[:, 2]) / 100)
