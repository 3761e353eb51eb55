"""Least squares with a test for a poor fit, and the results of an identification."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from sartwin.fdtd.base.constants import Reals

MAX_RELATIVE_U = 0.125  # a fitted value is withheld unless twice its uncertainty is within a quarter of it
_TWO_SIGMA = 0.97725  # the normal distribution's cumulative probability at two standard deviations


class NotIdentifiableError(Exception):
    """The observations do not allow an estimate. The message says why."""


class Estimate(NamedTuple):
    """A value with its standard uncertainty, in the unit of its key. A per-sensor key has three of each."""

    value: float | tuple[float, ...]
    u: float | tuple[float, ...]
    note: str = ""


class Curve(NamedTuple):
    """Measured values, and the fitted model's values at the same x."""

    label: str
    x: Reals
    measured: Reals
    model: Reals


class Comparison(NamedTuple):
    """A model against the measurement that it was fitted to."""

    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    is_poor: bool = False


@dataclass
class Estimates:
    """What an identification found.

    Attributes:
        parameters: The identified values, by scenario key.
        not_identified: Why each other key was not identified.
        figures: Measured properties of the bench that are no scenario key, by name.
        comparisons: Each model against its measurement.
        poor_fits: A sentence about each model that does not describe its measurement.
    """

    parameters: dict[str, Estimate] = field(default_factory=dict)
    not_identified: dict[str, str] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    comparisons: list[Comparison] = field(default_factory=list)
    poor_fits: list[str] = field(default_factory=list)

    def offer(self, key: str, value: float, u: float, cause: str, *, enough_u: float = 0.0, note: str = "") -> None:
        """Keep a value whose uncertainty is small against it or under `enough_u`, or else withhold it for `cause`."""
        if math.isfinite(value) and u <= max(MAX_RELATIVE_U * value, enough_u):
            self.parameters[key] = Estimate(float(value), float(u), note)
        else:
            self.not_identified[key] = cause

    def compare(self, comparison: Comparison, poor_fit: str) -> None:
        """Keep a comparison. If its fit is poor, say so with a sentence on what that may mean."""
        self.comparisons.append(comparison)
        if comparison.is_poor:
            self.poor_fits.append(f"{comparison.title}: {poor_fit}. Its estimates are widened or withheld")


class Fit(NamedTuple):
    """The result of `fit`: the parameters, their covariance, the model's values and the residuals' rms."""

    values: Reals
    covariance: Reals
    model: Reals
    rms: float
    is_poor: bool

    @property
    def u(self) -> Reals:
        """The parameters' standard uncertainties."""
        return np.sqrt(np.diag(self.covariance))

    def widened_to(self, other: "Fit") -> "Fit":
        """Return this fit with a further uncertainty: its difference from a fit to data with a likely error added."""
        shift = other.values - self.values
        return self._replace(covariance=self.covariance + np.outer(shift, shift))


def fit(
    model: Callable[[Reals], Reals],
    measured: Reals,
    start: Sequence[float],
    *,
    resolution: float,
    tolerance: float,
    lower: Sequence[float] | float = -math.inf,
) -> Fit:
    """Fit a model by least squares. The measured values must be in the order of their x.

    The uncertainties come from the residuals' scatter, but from no less than `resolution`. They are widened by
    Student's factor, and for correlation between neighbouring residuals. The fit is poor if the residuals follow a
    pattern, and that pattern's rms is above `tolerance`. The residuals then count as one error that does not average
    out, which widens the uncertainties by the square root of their number.

    Raises:
        NotIdentifiableError: If there are too few values to judge the fit by.
    """
    count = len(measured)
    freedom = count - len(start)
    if freedom < 2:
        raise NotIdentifiableError(f"there are only {count} usable measurements")

    def scaled_residuals(values: Reals) -> Reals:
        return (model(values) - measured) / resolution

    solution = optimize.least_squares(scaled_residuals, start, bounds=(lower, math.inf), x_scale="jac")
    residuals = solution.fun * resolution
    rms = math.sqrt(residuals @ residuals / freedom)
    correlation = max(float(residuals[1:] @ residuals[:-1] / (residuals @ residuals)), 0.0) if rms else 0.0
    has_pattern = correlation > min(3 / math.sqrt(count), 0.6)
    is_poor = has_pattern and rms * math.sqrt(correlation) > tolerance
    widening = count if is_poor else min((1 + correlation) / (1 - correlation), count) if has_pattern else 1.0
    variance = max(rms**2 * widening * student(freedom) ** 2, resolution**2)
    # Scaling the columns lets a combination of parameters that the data do not fix show as a vast uncertainty.
    jacobian = np.asarray(solution.jac) * resolution
    scales = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-30)
    _, singular, axes = np.linalg.svd(jacobian / scales, full_matrices=False)
    inverse = (axes.T / np.maximum(singular, 1e-12) ** 2) @ axes / np.outer(scales, scales)
    return Fit(solution.x, variance * inverse, measured + residuals, rms, is_poor)


def fit_line(x: Reals, y: Reals, *, resolution: float, tolerance: float) -> Fit:
    """Fit a straight line, whose values are the intercept and the slope."""
    start = [float(np.mean(y)), 1.0]
    return fit(lambda line: line[0] + line[1] * x, y, start, resolution=resolution, tolerance=tolerance)


def student(freedom: float) -> float:
    """Return the factor on a standard uncertainty that lets twice it cover 95 %, for some degrees of freedom."""
    return float(stats.t.ppf(_TWO_SIGMA, freedom)) / 2


def spread(variance: float, freedom: float, other_variance: float = 0.0, other_u: float = 0.0) -> tuple[float, float]:
    """Return a standard deviation and its uncertainty, from a sample's variance less a part that has another cause.

    `other_u` is the uncertainty of that part. From few values a standard deviation may be far too low, so its
    uncertainty is at least half the way to its upper 95 % limit.
    """
    own = max(variance - other_variance, 0.0)
    upper_excess = variance * (freedom / stats.chi2.ppf(0.05, freedom) - 1)
    excess = math.hypot(max(upper_excess, 2 * variance * math.sqrt(2 / freedom)), 2 * other_u)
    return math.sqrt(own), (math.sqrt(own + excess) - math.sqrt(own)) / 2
