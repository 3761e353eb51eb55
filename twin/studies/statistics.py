"""Statistics of a Monte Carlo study: the summary of JCGM 101 with its sampling errors, and Sobol indices."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from sartwin.fdtd.base.constants import Reals

_TAILS = (0.025, 0.975)  # the quantiles at the ends of a 95 % interval
_BOOTSTRAP_SAMPLES = 200


class Summary(NamedTuple):
    """The statistics of the trials' errors for one averaging mass, in per cent. Each `_error` is a standard error."""

    mean: float
    mean_error: float
    std: float
    std_error: float
    interval: list[float]  # the ends of the probabilistically symmetric 95 % interval (JCGM 101, 7.7)
    interval_error: list[float]


class RssComparison(NamedTuple):
    """How the Monte Carlo interval compares with ± the expanded uncertainty, which is a root sum of squares (RSS)."""

    ends_apart_percent: list[float]  # at the lower end and at the upper end
    tolerance_percent: float
    agrees: bool


class SobolIndices(NamedTuple):
    """One group's share of the variance, alone (`first_order`) and with its interactions (`total`)."""

    name: str
    first_order: float
    total: float
    first_order_error: float
    total_error: float


def summarise(errors: Reals) -> Summary:
    """Return the statistics of at least two errors."""
    count = len(errors)
    std = float(errors.std(ddof=1))
    fourth_moment = float(np.mean((errors - errors.mean()) ** 4))
    variance_error = math.sqrt(max(fourth_moment - std**4 * (count - 3) / (count - 1), 0) / count)
    # The fraction of trials below a quantile is binomial, which gives each end of the interval its standard error.
    tail_error = math.sqrt(_TAILS[0] * _TAILS[1] / count)
    end_ranges = [np.quantile(errors, np.clip([tail - tail_error, tail + tail_error], 0, 1)) for tail in _TAILS]
    return Summary(
        mean=float(errors.mean()),
        mean_error=std / math.sqrt(count),
        std=std,
        std_error=variance_error / (2 * std) if std else variance_error,
        interval=np.quantile(errors, _TAILS, method="hazen").tolist(),
        interval_error=[float(np.ptp(end_range) / 2) for end_range in end_ranges],
    )


def compare_with_rss(interval: list[float], expanded: float, combined: float) -> RssComparison:
    """Test the interval against ± `expanded`, to one significant digit of `combined` (JCGM 101, clause 8)."""
    tolerance = 0.5 * 10 ** math.floor(math.log10(combined)) if combined else 0.0
    ends_apart = [abs(interval[0] + expanded), abs(interval[1] - expanded)]
    return RssComparison(ends_apart, tolerance, max(ends_apart) <= tolerance)


def sobol(a: Reals, b: Reals, mixed: Mapping[str, Reals]) -> list[SobolIndices]:
    """Return each group's Sobol indices with their bootstrap errors, or none if the errors do not vary.

    Args:
        a: The errors of one series of trials, with NaN where a trial failed.
        b: The errors of a second, independent series.
        mixed: For each group, the errors of series `a` with that group's draws taken from series `b`.
    """
    ab = np.array([*mixed.values(), a])  # SciPy fails on a single group, so one with no effect is added
    complete = np.isfinite(a + b + ab.sum(axis=0))
    if complete.sum() < 2 or not np.ptp(a[complete]):
        return []
    count = 2 ** int(math.log2(complete.sum()))  # SciPy needs a power of two
    used = np.flatnonzero(complete)[:count]

    def indices(trials: Any) -> Reals:
        """Return the indices from some trials, as [first order or total, group]."""
        outputs = {"f_A": a[None, trials], "f_B": b[None, trials], "f_AB": ab[:, None, trials]}
        result = stats.sobol_indices(func=outputs, n=count)  # type: ignore[arg-type]
        return np.array([np.ravel(result.first_order), np.ravel(result.total_order)])[:, :-1]

    generator = np.random.default_rng(0)
    resampled = [indices(used[generator.integers(count, size=count)]) for _ in range(_BOOTSTRAP_SAMPLES)]
    values = indices(used).T.tolist()
    errors = np.std(resampled, axis=0).T.tolist()
    return [SobolIndices(name, *value, *error) for name, value, error in zip(mixed, values, errors, strict=True)]
