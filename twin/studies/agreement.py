"""Whether labs' results agree: their reference value, and each lab's normalised error En.

The reference value is a weighted mean, x_ref = Σ aᵢ·xᵢ, whose shares aᵢ add up to 1. A lab's weight is the inverse
square of its relative standard uncertainty. Absolute uncertainties would favour low results, because a lab states its
uncertainty in per cent of its own result.

For independent labs, u_ref² = Σ aᵢ²·uᵢ². A lab's result has the covariance aᵢ·uᵢ² with the reference value, so

    En = (xᵢ − x_ref) / (2·√((1 − 2aᵢ)·uᵢ² + u_ref²))

This equals the En of that lab against the weighted mean of the others.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

MAX_EN = 1.0
MIN_LABS = 2
COVERAGE_FACTOR = 2.0  # of En's denominator, and of the reference value's expanded uncertainty


class Estimate(NamedTuple):
    """A lab's SAR and its standard uncertainty, both in W/kg."""

    sar_w_per_kg: float
    u_w_per_kg: float


@dataclass(frozen=True)
class ReferenceValue:
    """The weighted mean of some labs' results, its standard uncertainty, and each lab's share in it by name."""

    sar_w_per_kg: float
    u_w_per_kg: float
    shares: dict[str, float]

    @property
    def expanded_percent(self) -> float:
        return 100 * COVERAGE_FACTOR * self.u_w_per_kg / self.sar_w_per_kg

    def en(self, name: str, estimate: Estimate) -> float:
        """Return a lab's En, which is positive if its result is above the reference value."""
        variance = (1 - 2 * self.shares.get(name, 0.0)) * estimate.u_w_per_kg**2 + self.u_w_per_kg**2
        return (estimate.sar_w_per_kg - self.sar_w_per_kg) / (COVERAGE_FACTOR * math.sqrt(variance))


def weighted_mean(estimates: Mapping[str, Estimate]) -> ReferenceValue:
    """Return the mean of some labs' results, weighted by their relative uncertainties."""
    weights = {name: (sar / u) ** 2 for name, (sar, u) in estimates.items()}
    total = math.fsum(weights.values())
    shares = {name: weight / total for name, weight in weights.items()}
    mean = math.fsum(shares[name] * sar for name, (sar, _) in estimates.items())
    return ReferenceValue(mean, math.hypot(*(shares[name] * u for name, (_, u) in estimates.items())), shares)


def reference_value(estimates: Mapping[str, Estimate], names: Collection[str]) -> ReferenceValue:
    """Return the weighted mean of the named labs, without outliers. At least two labs must be named.

    One wrong result would otherwise fail the sound labs too. While some |En| is over 1, the lab that is furthest from
    the others by that measure is left out, so long as more than half of the labs remain.
    """
    kept = {name: estimates[name] for name in names}
    fewest = len(names) // 2 + 1
    while True:
        reference = weighted_mean(kept)
        worst_en, worst = max((abs(reference.en(name, estimate)), name) for name, estimate in kept.items())
        if worst_en <= MAX_EN or len(kept) <= fewest:
            return reference
        del kept[worst]
