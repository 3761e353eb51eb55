"""Run the trials of a budget: each row alone, all rows together (Monte Carlo), and mixed series for Sobol indices."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.tolerances import NotApplicable, NotAssessed
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.evaluation.gum import Term
from sartwin.twin.studies import budget_inputs, statistics, type_b
from sartwin.twin.studies.budget_result import (
    Basis,
    Budget,
    ErrorDistribution,
    Histogram,
    MonteCarloResult,
    RowResult,
    SimulatedError,
)
from sartwin.twin.studies.budget_rows import POST_PROCESSING, BudgetRow
from sartwin.twin.studies.dispatch import Dispatcher, Failure, Outcomes, Series
from sartwin.twin.studies.statistics import SobolIndices
from sartwin.twin.studies.trials import STATED_PREFIX, Study, Trial, balanced_draws, seed_for

# A row that takes one liquid parameter's share of its error sources gives the lab the other parameter exactly.
_EXACT_LIQUID_KEYS = {
    "permittivity": frozenset({"conductivity_s_per_m"}),
    "conductivity": frozenset({"permittivity"}),
}
_UNMODULATED = "unmodulated"  # the series against which the modulation response is measured
_CW_ROWS = ("modulation_response", "integration_time")  # these do not apply to a CW signal
_MIN_BINS = 3
_MAX_BINS = 40
_TRIALS_PER_BIN = 12


class BudgetRunner:
    """Plans and runs the trials of one scenario's budget.

    Args:
        requested: The scenario as the user gave it, from which the rows' inputs are quoted.
        study: What the trials share. It must have a response surface.
        rows: The rows of the budget.
        dispatcher: Runs the trials.
        baseline_percent: The 1 g and 10 g errors of a scan with every error source off.

    Attributes:
        failures: The causes of the trials that have failed so far, by series.
    """

    def __init__(
        self, requested: Scenario, study: Study, rows: list[BudgetRow], dispatcher: Dispatcher, baseline_percent: Reals
    ) -> None:
        assert study.surface
        scenario = study.builder.scenario
        self._scenario = scenario
        self._rows = rows
        self._dispatcher = dispatcher
        self._baseline_percent = baseline_percent
        self._enabled = scenario.error_sources | set(study.surface.factors)
        self._true_1g_w_per_kg = study.builder.field.peak_sar()[0] * study.field_watts(scenario.source.power_w)
        figures = type_b.ScenarioFigures(scenario, study.builder().bench, self._true_1g_w_per_kg)
        self._requested_figures = replace(figures, scenario=requested)
        self._formula_terms = {row.key: terms for row in rows if (terms := _formula_terms(row, figures))}
        stated = {row.key: self._stated_terms(row) for row in rows if self._basis(row) in ("given", "formula")}
        self._study = replace(study, stated=stated)
        self._monte_carlo_active = frozenset[str]().union(*map(self._active_in_monte_carlo, rows))
        self.failures: dict[str, list[Failure]] = {}

    def measure_rows(self, count: int) -> Budget:
        """Simulate each row in `count` trials that have only that row's error sources and tolerances on."""
        series = {
            f"{row.key}/{count}": Series(self._study, count, partial(self._row_trial, row, count))
            for row in self._rows
            if self._active(row) and self._applies_to_signal(row)
        }
        for row in self._rows:
            if row.share == "modulation" and f"{row.key}/{count}" in series:
                # Each trial's probe has a linearity of its own, so each is compared with its own reading of CW.
                series[f"{_UNMODULATED}/{count}"] = Series(self._study, count, partial(self._cw_trial, row, count))
        outcomes = self._run("Simulating each row", series)
        results = []
        for row in self._rows:
            if row.key == POST_PROCESSING:
                errors = self._baseline_percent[None]
            elif row_outcomes := outcomes.get(f"{row.key}/{count}"):
                if row.share == "modulation":
                    differences = row_outcomes.all_errors - outcomes[f"{_UNMODULATED}/{count}"].all_errors
                    errors = differences[np.isfinite(differences).all(axis=1)]
                else:
                    errors = _errors_above(self._baseline_percent, row_outcomes)
            else:
                errors = None
            results.append(self._row_result(row, errors))
        return Budget(results, count, self._true_1g_w_per_kg)

    def monte_carlo(self, count: int, budget: Budget) -> MonteCarloResult:
        """Run `count` trials with every row's errors at once, and compare them with the budget's total."""
        start_s = time.perf_counter()
        series = Series(self._study, count, partial(self._monte_carlo_trial, "monte-carlo"))
        outcomes = self._run("Monte Carlo", {"monte-carlo": series})["monte-carlo"]
        distribution = _distribution(outcomes.errors, count, budget) if len(outcomes.errors) > 1 else None
        wall_time_s = time.perf_counter() - start_s
        return MonteCarloResult(count, len(outcomes.failures), outcomes.failed_checks, distribution, wall_time_s)

    @property
    def true_1g_w_per_kg(self) -> float:
        """The SAR of the nominal set-up at the nominal power, to which the trials' errors refer."""
        return self._true_1g_w_per_kg

    def rows_without_trials(self) -> dict[str, tuple[Term, ...] | None]:
        """Return each row's terms as a lab without a twin has them: given, or else by its formula if it has one."""
        return {row.key: self._study.stated.get(row.key) or self._formula_terms.get(row.key) for row in self._rows}

    def measure_in_labs(self, seeds: range) -> Outcomes:
        """Run one trial for each seed, with every row's errors at once."""
        series = Series(self._study, len(seeds), lambda n: Trial(seeds[n], self._monte_carlo_active))
        return self._run("Measuring in each lab", {"labs": series})["labs"]

    def sobol(self, count: int) -> list[SobolIndices]:
        """Return each row's Sobol indices for 1 g, from `count` trials a row. Rows with the same sources are merged."""
        groups: dict[frozenset[str], list[str]] = {}
        for row in self._rows:
            if names := self._active_in_monte_carlo(row):
                groups.setdefault(names, []).append(row.key)
        trials = {name: partial(self._monte_carlo_trial, name) for name in ("a", "b")}
        trials |= {" and ".join(keys): partial(self._mixed_trial, names) for names, keys in groups.items()}
        series = {f"sobol/{name}": Series(self._study, count, trial) for name, trial in trials.items()}
        outcomes = self._run("Sobol indices", series)
        errors_1g = {name: outcomes[f"sobol/{name}"].all_errors[:, 0] for name in trials}
        return statistics.sobol(errors_1g.pop("a"), errors_1g.pop("b"), errors_1g)

    def _run(self, stage: str, series_by_name: dict[str, Series]) -> dict[str, Outcomes]:
        outcomes = self._dispatcher.run_series(stage, series_by_name)
        for name, series in series_by_name.items():
            self.failures[name] = outcomes[name].failure_causes(series)
        return outcomes

    def _active(self, row: BudgetRow) -> frozenset[str]:
        """Return those of a row's error sources and tolerances that the scenario has switched on."""
        return frozenset((*row.sources, *row.tolerances)) & self._enabled

    def _applies_to_signal(self, row: BudgetRow) -> bool:
        return row.share != "modulation" or self._scenario.signal.kind != "cw"

    def _basis(self, row: BudgetRow) -> Basis:
        settings = self._scenario.uncertainty
        if row.key in settings.given:
            return "given"
        if row.key not in self._formula_terms:
            return "not assessed"
        if row.key in settings.formula or not self._applies_to_signal(row):
            return "formula"
        if budget_inputs.acting(self._active(row), self._scenario) or row.key == POST_PROCESSING:
            return "simulated"
        if self._why_not_applicable(row):
            return "formula"
        # A row that the user has switched off is that of a perfect instrument. One without a model takes its formula.
        return "simulated" if row.sources or not self._scenario.errors.get("all", True) else "formula"

    def _why_not_applicable(self, row: BudgetRow) -> str | None:
        declared = row.source_formula(self._scenario)
        if isinstance(declared, NotApplicable) and not row.tolerances:
            return declared.reason
        if row.key in _CW_ROWS and self._scenario.signal.kind == "cw":
            return "the signal is CW"
        return "a scan measures its operating mode itself" if row.key == "power_scaling" else None

    def _note(self, row: BudgetRow, basis: Basis) -> str | None:
        """Return why a row is not assessed, does not apply, or lacks some of its error sources."""
        if basis == "given":
            return None
        if reason := self._why_not_applicable(row):
            return f"it does not apply, as {reason}"
        if isinstance(declared := row.source_formula(self._scenario), NotAssessed):
            return declared.reason
        if basis == "formula":
            return None
        switched_off = [name for name in budget_inputs.acting(row.sources, self._scenario) if name not in self._enabled]
        if switched_off:
            return f"[errors] switches off {', '.join(switched_off)}"
        is_switched_off = basis == "simulated" and row.key != POST_PROCESSING and not self._active(row)
        return "errors.all = false switches it off" if is_switched_off else None

    def _stated_terms(self, row: BudgetRow) -> tuple[Term, ...]:
        """Return the terms of a row that is not simulated: the user's value if there is one, or else the formula's."""
        given = self._scenario.uncertainty.given.get(row.key)
        return given.terms(row.key, row.distribution, row.sensitivity) if given else self._formula_terms[row.key]

    def _active_in_monte_carlo(self, row: BudgetRow) -> frozenset[str]:
        """Return what a Monte Carlo trial switches on for a row: its error sources, or a draw of its stated value."""
        if row.key not in self._study.stated:
            return self._active(row)
        has_effect = any(term.u_percent for term in self._study.stated[row.key])
        return frozenset({STATED_PREFIX + row.key} if has_effect else ())

    def _row_trial(self, row: BudgetRow, count: int, n: int) -> Trial:
        return Trial(
            seed_for(self._scenario.seed, "rows", n),
            self._active(row),
            first_draws=balanced_draws(self._scenario.seed, count)[n],
            cw=row.share == "cw",
            exact_liquid_keys=_EXACT_LIQUID_KEYS.get(row.share, frozenset()),
        )

    def _cw_trial(self, row: BudgetRow, count: int, n: int) -> Trial:
        return self._row_trial(row, count, n)._replace(cw=True)

    def _monte_carlo_trial(self, series: str, n: int) -> Trial:
        return Trial(seed_for(self._scenario.seed, series, n), self._monte_carlo_active)

    def _mixed_trial(self, names: frozenset[str], n: int) -> Trial:
        """Return trial `n` of series a, with the draws of `names` taken from trial `n` of series b."""
        seed_b = self._monte_carlo_trial("b", n).seed
        return self._monte_carlo_trial("a", n)._replace(own_seeds=dict.fromkeys(names, seed_b))

    def _row_result(self, row: BudgetRow, errors: Reals | None) -> RowResult:
        """Return a row's result from its trials' errors as [trial, mass], which are `None` if it had no trials."""
        basis = self._basis(row)
        simulated = None
        if errors is not None and len(errors) and basis != "not assessed":
            simulated = tuple(map(SimulatedError, errors.mean(axis=0).tolist(), errors.std(axis=0).tolist()))
        terms = self._study.stated.get(row.key)
        result = RowResult(
            row.key, row.clause, basis, terms, simulated, self._formula_terms.get(row.key), note=self._note(row, basis)
        )
        figures = self._requested_figures
        if basis == "given":
            evidence = self._scenario.uncertainty.given[row.key].evidence
            return replace(result, inputs=budget_inputs.given_inputs(row, self._scenario), evidence=evidence)
        if basis == "not assessed":
            return result
        applies = not self._why_not_applicable(row)
        if basis == "formula":
            return replace(result, inputs=budget_inputs.formula_inputs(row, figures) if applies else ())
        if errors is None:  # it is switched off, so it had no trials
            return replace(result, terms=(Term(row.key, 0.0), Term(row.key, 0.0)))
        if simulated is None:
            return replace(result, basis="not assessed", note="none of its trials gave a result")
        return replace(
            result,
            # The uncertainty has to cover a bias that is not corrected, so it is the root mean square of the errors.
            terms=tuple(Term(row.key, math.hypot(bias, spread)) for bias, spread in simulated),
            inputs=budget_inputs.simulated_inputs(row, self._active(row), figures) if applies else (),
            echoes_input=row.key in budget_inputs.ECHOING_ROWS,
        )


def _formula_terms(row: BudgetRow, figures: type_b.ScenarioFigures) -> tuple[Term, ...] | None:
    """Return a row's Type B terms for 1 g and 10 g, or `None` if it has no formula in this scenario."""
    if isinstance(declared := row.source_formula(figures.scenario), NotAssessed):
        if row.key in figures.scenario.uncertainty.formula:
            raise InputError(
                f"uncertainty.formula: {row.key} has no formula, as {declared.reason}; set uncertainty.given.{row.key}"
            )
        return None
    if row.formula is None:
        return None
    value = type_b.evaluate(row.key, row.formula, figures)
    return tuple(
        Term(row.key, percent, row.distribution, sensitivity, value.dof)
        for percent, sensitivity in zip((value.percent_1g, value.percent_10g), row.sensitivity, strict=True)
    )


def _errors_above(baseline_percent: Reals, outcomes: Outcomes) -> Reals:
    """Return the trials' errors less a baseline. There are none if every trial failed."""
    if not len(outcomes.errors):
        return np.zeros((0, 2))
    return outcomes.errors - np.nan_to_num(baseline_percent)


def _distribution(errors: Reals, trials: int, budget: Budget) -> ErrorDistribution:
    summaries = tuple(statistics.summarise(errors_for_mass) for errors_for_mass in errors.T)
    total_1g = budget.totals[0]
    counts, edges = np.histogram(errors[:, 0], bins=min(_MAX_BINS, _MIN_BINS + trials // _TRIALS_PER_BIN))
    return ErrorDistribution(
        summaries,
        std_over_combined=summaries[0].std / total_1g.u_percent if total_1g.u_percent else None,
        against_rss=statistics.compare_with_rss(summaries[0].interval, total_1g.expanded_percent, total_1g.u_percent),
        histogram_1g=Histogram(edges.tolist(), counts.tolist()),
    )
