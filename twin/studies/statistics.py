"""What a Monte Carlo study's errors say: JCGM 101's summary with its own sampling error, and Sobol's indices."""

import math
from typing import Any

import numpy as np
from scipy import stats

from sartwin.fdtd.base.constants import Reals

_TAILS = (0.025, 0.975)


def summarise(errors: Reals) -> dict[str, Any]:
    """Return the figures of errors shaped [trial, mass], with keys for each mass. Too few leave them None."""
    figures: dict[str, Any] = {}
    for mass, values in zip((1, 10), errors.T, strict=True):
        found = _figures(values) if len(values) > 1 else dict.fromkeys(_figures(np.arange(2.0)))
        figures |= {f"{name}_{mass}g_percent": value for name, value in found.items()}
    return figures


def _figures(values: Reals) -> dict[str, Any]:
    count, std = len(values), float(values.std(ddof=1))
    fourth = float(np.mean((values - values.mean()) ** 4))
    # How many trials fall under a quantile is binomial, which gives each end its standard error.
    reach = math.sqrt(_TAILS[0] * _TAILS[1] / count)
    ends = [np.quantile(values, np.clip([tail - reach, tail + reach], 0, 1)) for tail in _TAILS]
    return {
        "mean": float(values.mean()),
        "mean_error": std / math.sqrt(count),
        "std": std,
        "std_error": math.sqrt(max(fourth - std**4 * (count - 3) / (count - 1), 0) / count) / (2 * std or 1),
        "interval": np.quantile(values, _TAILS, method="hazen").tolist(),  # probabilistically symmetric (7.7)
        "interval_error": [float(np.ptp(end) / 2) for end in ends],
    }


def compare(interval: list[float], expanded: float, combined: float) -> dict[str, Any]:
    """Return whether Monte Carlo validates the root sum of squares, to one digit of that (JCGM 101, clause 8)."""
    tolerance = 0.5 * 10 ** math.floor(math.log10(combined)) if combined else 0.0
    apart = [abs(interval[0] + expanded), abs(interval[1] - expanded)]
    return {"ends_apart_percent": apart, "tolerance_percent": tolerance, "agrees": max(apart) <= tolerance}


def sobol(a: Reals, b: Reals, mixed: dict[str, Reals]) -> list[dict[str, Any]]:
    """Return each group's indices, from 1 g errors in two series, and in the first with that group from the second."""
    ab = np.array([*mixed.values(), a])  # SciPy fails on one group alone, so there is always an idle one
    whole = np.isfinite(a + b + ab.sum(axis=0))
    if whole.sum() < 2 or not np.ptp(a[whole]):
        return []
    used = np.flatnonzero(whole)[: 2 ** int(math.log2(whole.sum()))]  # SciPy wants a power of two
    a, b, ab = a[used], b[used], ab[:, used]

    def indices(picked: Any) -> Reals:
        outputs = {"f_A": a[None, picked], "f_B": b[None, picked], "f_AB": ab[:, None, picked]}
        found = stats.sobol_indices(func=outputs, n=len(a))  # type: ignore[arg-type]
        return np.array([np.ravel(found.first_order), np.ravel(found.total_order)])[:, :-1]

    generator = np.random.default_rng(0)
    spread = np.std([indices(generator.integers(len(a), size=len(a))) for _ in range(200)], axis=0)
    return [
        {"name": name, "first_order": first, "total": total, "first_order_error": e1, "total_error": e2}
        for name, (first, total), (e1, e2) in zip(
            mixed, indices(np.arange(len(a))).T.tolist(), spread.T.tolist(), strict=True
        )
    ]
