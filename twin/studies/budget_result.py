"""The results of an uncertainty study, and their conversion to the plain data that `uncertainty` returns.

Values are in per cent of SAR. A pair holds the values for 1 g and 10 g.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from sartwin.twin.measurement.evaluation.gum import Combined, Term, combine
from sartwin.twin.measurement.results import Check
from sartwin.twin.studies.budget_inputs import RowInput
from sartwin.twin.studies.dispatch import Failure
from sartwin.twin.studies.statistics import RssComparison, SobolIndices, Summary
from sartwin.twin.studies.trials import MASSES_G

Basis = Literal["simulated", "formula", "given", "not assessed"]


class SimulatedError(NamedTuple):
    """The mean and the standard deviation of the errors of some trials, for one averaging mass."""

    bias: float
    spread: float


@dataclass(frozen=True)
class RowResult:
    """One row of a budget.

    Attributes:
        key: The row's key.
        clause: Its clause of IEC 62209-2, or "" for a row that the user added.
        basis: Where `terms` come from.
        terms: The values that enter the budget, or `None` if the row is not assessed.
        simulated: The errors of the row's trials, or `None` if it had none.
        formula: The row's Type B values, or `None` if it has no formula.
        inputs: The scenario keys that `terms` rest on.
        echoes_input: Whether the row's simulation only hands back its inputs.
        note: Why the row is not assessed, does not apply, or lacks some of its error sources.
        evidence: The user's reference to the evidence for a given value.
    """

    key: str
    clause: str
    basis: Basis
    terms: tuple[Term, ...] | None
    simulated: tuple[SimulatedError, ...] | None
    formula: tuple[Term, ...] | None
    inputs: tuple[RowInput, ...] = ()
    echoes_input: bool = False
    note: str | None = None
    evidence: str | None = None

    @property
    def is_assumed(self) -> bool:
        """Whether any input is assumed. A formula without inputs is a limit or a typical value, and so is assumed."""
        if not self.inputs:
            return self.terms is not None and any(term.percent for term in self.terms)
        return any(each.origin == "assumed" for each in self.inputs)

    def to_dict(self) -> dict[str, Any]:
        terms = self.terms
        data: dict[str, Any] = {
            "key": self.key,
            "name": self.key,
            "clause": self.clause,
            "basis": self.basis,
            "distribution": terms[0].distribution if terms else None,
            "divisor": terms[0].divisor if terms else None,
            "dof": _none_if_infinite(terms[0].dof) if terms else None,
        }
        for n, mass in enumerate(MASSES_G):
            data |= {
                f"value_{mass}g_percent": terms[n].percent if terms else None,
                f"sensitivity_{mass}g": terms[n].sensitivity if terms else None,
                f"u_{mass}g_percent": terms[n].u_percent if terms else None,
                f"bias_{mass}g_percent": self.simulated[n].bias if self.simulated else None,
                f"spread_{mass}g_percent": self.simulated[n].spread if self.simulated else None,
                f"formula_u_{mass}g_percent": self.formula[n].u_percent if self.formula else None,
            }
        return data | {
            "inputs": [
                each._asdict() | {"value": list(each.value) if isinstance(each.value, tuple) else each.value}
                for each in self.inputs
            ],
            "assumed": self.is_assumed,
            "echoes_input": self.echoes_input,
            "note": self.note,
            "evidence": self.evidence,
        }


@dataclass(frozen=True)
class Budget:
    """The rows of a budget, the number of trials behind each simulated row, and the true SAR that they refer to."""

    rows: list[RowResult]
    row_trials: int
    true_1g_w_per_kg: float

    @property
    def totals(self) -> list[Combined]:
        """The combination of all the rows that are assessed, for each mass."""
        return [combine(row.terms[n] for row in self.rows if row.terms) for n in range(len(MASSES_G))]

    @property
    def missing_keys(self) -> list[str]:
        """The scenario keys that would complete the budget: one for each row that is not assessed."""
        return [f"uncertainty.given.{row.key}" for row in self.rows if row.terms is None]

    @property
    def formula_totals(self) -> list[Combined]:
        """The combination of the Type B values alone, for each mass. A row without a formula is left out."""
        return [combine(row.formula[n] for row in self.rows if row.formula) for n in range(len(MASSES_G))]

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = {
            "rows": [row.to_dict() for row in self.rows],
            "row_trials": self.row_trials,
            "true_1g_w_per_kg": self.true_1g_w_per_kg,
            "complete": not self.missing_keys,
            "missing_keys": self.missing_keys,
        }
        for n, mass in enumerate(MASSES_G):
            data[f"assumed_variance_{mass}g_percent"] = self._share([row for row in self.rows if row.is_assumed], n)
            data[f"echoed_variance_{mass}g_percent"] = self._share([row for row in self.rows if row.echoes_input], n)
        for mass, total, formula_total in zip(MASSES_G, self.totals, self.formula_totals, strict=True):
            data |= {
                f"combined_{mass}g_percent": total.u_percent,
                f"dof_{mass}g": _none_if_infinite(total.dof),
                f"k_{mass}g": total.k,
                f"expanded_{mass}g_percent": total.expanded_percent,
                f"formula_expanded_{mass}g_percent": formula_total.expanded_percent,
            }
        return data

    def _share(self, rows: list[RowResult], n: int) -> float | None:
        """Return the per cent of the variance for mass `n` that some rows make up, or `None` if there is none."""
        variance = self.totals[n].u_percent ** 2
        return 100 * sum(row.terms[n].u_percent ** 2 for row in rows if row.terms) / variance if variance else None


class Histogram(NamedTuple):
    """The number of trials in each bin of error."""

    edges_percent: list[float]
    counts: list[int]


@dataclass(frozen=True)
class ErrorDistribution:
    """The distribution of the Monte Carlo errors, and for 1 g how it compares with the budget."""

    summaries: tuple[Summary, ...]
    std_over_combined: float | None  # None if the combined uncertainty is 0
    against_rss: RssComparison
    histogram_1g: Histogram


@dataclass(frozen=True)
class MonteCarloResult:
    """The result of the trials that have every row's errors at once.

    Attributes:
        trials: How many trials were run.
        failed: How many gave no result.
        failed_checks: How many gave a result but failed their own checks. They count in the distribution.
        distribution: The distribution of the errors, or `None` if fewer than two trials gave a result.
        wall_time_s: How long the trials took to compute.
    """

    trials: int
    failed: int
    failed_checks: int
    distribution: ErrorDistribution | None
    wall_time_s: float

    def to_dict(self) -> dict[str, Any]:
        distribution = self.distribution
        data: dict[str, Any] = {"trials": self.trials, "failed": self.failed}
        for n, mass in enumerate(MASSES_G):
            summary = distribution.summaries[n]._asdict() if distribution else dict.fromkeys(Summary._fields)
            data |= {f"{name}_{mass}g_percent": value for name, value in summary.items()}
        data["failed_checks"] = self.failed_checks
        if distribution:
            data["std_over_combined"] = distribution.std_over_combined
            data["against_rss"] = distribution.against_rss._asdict()
            data["histogram_1g"] = distribution.histogram_1g._asdict()
        return data | {"wall_time_s": self.wall_time_s}


class LiquidSensitivity(NamedTuple):
    """The per cent change of SAR for 1 % of a liquid parameter, from solved fields and from IEC 62209-2, Annex F."""

    fdtd_1g: float
    annex_f_1g: float
    fdtd_10g: float
    annex_f_10g: float


@dataclass(frozen=True)
class SurfaceSummary:
    """The response surface's number of solves, its errors at its check points, and its sensitivities to the liquid."""

    solves: int
    check_errors_percent: list[list[float]]  # [check point, mass]
    liquid_sensitivities: dict[str, LiquidSensitivity]  # by "permittivity" and "conductivity", if they were varied

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = {"solves": self.solves, "check_errors_percent": self.check_errors_percent}
        return data | {name: sensitivity._asdict() for name, sensitivity in self.liquid_sensitivities.items()}


@dataclass(frozen=True)
class UncertaintyResult:
    """Everything that an uncertainty study found."""

    table_title: str
    rules_name: str
    seed: int
    budget: Budget
    monte_carlo: MonteCarloResult
    sobol: list[SobolIndices] | None  # None if they were not asked for
    surface: SurfaceSummary
    checks: list[Check]
    warnings: list[str]
    failures: dict[str, list[Failure]]  # by series of trials
    resumed_trials: int  # how many trials were read from the checkpoint

    def to_dict(self) -> dict[str, Any]:
        data = self.budget.to_dict() | {"monte_carlo": self.monte_carlo.to_dict()}
        if self.sobol is not None:
            data["sobol"] = [indices._asdict() for indices in self.sobol]
        return data | {
            "passed": all(check.passed for check in self.checks),
            "checks": [asdict(check) for check in self.checks],
            "warnings": self.warnings,
            "failures": [
                {"series": series, **failure.to_dict()}
                for series, failures in self.failures.items()
                for failure in failures
            ],
            "resumed_trials": self.resumed_trials,
            "rules": self.rules_name,
            "seed": self.seed,
            "table": self.table_title,
            "surface": self.surface.to_dict(),
        }


def _none_if_infinite(dof: float) -> float | None:
    return dof if math.isfinite(dof) else None  # JSON has no infinity
