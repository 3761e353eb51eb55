"""The arithmetic of an uncertainty budget (IEC 62209-2, clause 7), done by GTC. Everything is in per cent."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

Distribution = Literal["normal", "rectangular", "triangular", "u-shaped"]
DIVISORS = {"normal": 1.0, "rectangular": math.sqrt(3), "triangular": math.sqrt(6), "u-shaped": math.sqrt(2)}
PERCENT_PER_DB = 10 * math.log(10)
_MANY_DOF = 30  # from which the standard takes k = 2


class Term(NamedTuple):
    """One row: a standard deviation if it is normal, and else a half-width."""

    name: str
    percent: float
    distribution: Distribution = "normal"
    sensitivity: float = 1.0
    dof: float = math.inf

    @property
    def u_percent(self) -> float:
        return abs(self.percent * self.sensitivity) / DIVISORS[self.distribution]


class Combined(NamedTuple):
    u_percent: float
    dof: float  # by Welch and Satterthwaite
    k: float  # for 95 %

    @property
    def expanded_percent(self) -> float:
        return self.k * self.u_percent


def combine(terms: Iterable[Term]) -> Combined:
    """Return the root sum of squares of independent terms, with its degrees of freedom and coverage factor."""
    from GTC import reporting, ureal

    total = sum((ureal(0, term.u_percent, term.dof) for term in terms), start=ureal(0, 0))
    dof = float(total.df) if total.u else math.inf
    return Combined(float(total.u), dof, 2.0 if dof >= _MANY_DOF else float(reporting.k_factor(dof)))


def contributions(terms: Iterable[Term]) -> dict[str, float]:
    """Return each term's standard uncertainty by its name."""
    return {term.name: float(term.u_percent) for term in terms}
