"""The arithmetic of an uncertainty budget by the GUM (IEC 62209-2, clause 7). Uncertainties are in per cent."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

Distribution = Literal["normal", "rectangular", "triangular", "u-shaped"]
DIVISORS = {"normal": 1.0, "rectangular": math.sqrt(3), "triangular": math.sqrt(6), "u-shaped": math.sqrt(2)}
PERCENT_PER_DB = 10 * math.log(10)
MIN_DOF_FOR_K_2 = 30  # from this many degrees of freedom, the standard takes k = 2


class Term(NamedTuple):
    """One row of an uncertainty budget.

    Attributes:
        name: The source of the uncertainty.
        percent: The standard deviation of a normal distribution, or the half-width of any other.
        distribution: The probability distribution, which sets the divisor.
        sensitivity: The sensitivity coefficient: the change in the result for a unit change in this quantity.
        dof: The degrees of freedom.
        k: The coverage factor, if `percent` is an expanded uncertainty.
    """

    name: str
    percent: float
    distribution: Distribution = "normal"
    sensitivity: float = 1.0
    dof: float = math.inf
    k: float = 1.0

    @property
    def divisor(self) -> float:
        """The number that turns `percent` into a standard uncertainty."""
        return self.k * DIVISORS[self.distribution]

    @property
    def u_percent(self) -> float:
        """The standard uncertainty that this row contributes to the result."""
        return abs(self.percent * self.sensitivity) / self.divisor


class Combined(NamedTuple):
    """The total of an uncertainty budget.

    Attributes:
        u_percent: The combined standard uncertainty.
        dof: The effective degrees of freedom, by the Welch-Satterthwaite formula.
        k: The coverage factor for 95 % confidence.
    """

    u_percent: float
    dof: float
    k: float

    @property
    def expanded_percent(self) -> float:
        """The expanded uncertainty, for 95 % confidence."""
        return self.k * self.u_percent


def combine(terms: Iterable[Term]) -> Combined:
    """Return the root sum of squares of independent terms, with its degrees of freedom and coverage factor."""
    from GTC import reporting, ureal

    total = sum((ureal(0, term.u_percent, term.dof) for term in terms), start=ureal(0, 0))
    dof = float(total.df) if total.u else math.inf
    return Combined(float(total.u), dof, 2.0 if dof >= MIN_DOF_FOR_K_2 else float(reporting.k_factor(dof)))


def contributions(terms: Iterable[Term]) -> dict[str, float]:
    """Return each term's standard uncertainty by its name."""
    return {term.name: float(term.u_percent) for term in terms}
