"""Whether a budget covers the error sources that act on its scans, and which of its rows are empty."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sartwin.instruments.sim.core.error_declarations import DeclarationError, NewRow
from sartwin.instruments.sim.core.error_table import ERROR_TABLE
from sartwin.twin.studies.budget_result import Budget
from sartwin.twin.studies.budget_rows import BUDGET_ROWS, BudgetRow
from sartwin.twin.studies.trials import Outcome, Study, Trial, run_trials
from sartwin.twin.studies.type_b import table_of

_ROUNDING_PERCENT = 1e-4  # well above the differences that the order of floating-point sums causes


def check_omitted_sources_are_idle(study: Study, rows: Sequence[BudgetRow], baseline: Outcome) -> None:
    """Raise `DeclarationError` if an error source changes a scan, although the budget takes it to have no effect.

    Args:
        study: The study that gave `baseline`.
        rows: The rows of the budget.
        baseline: The outcome of a trial with the seed 0 and every error source off.
    """
    scenario = study.builder.scenario
    left_out_on_purpose = [row for row in BUDGET_ROWS if table_of(scenario) in row.left_out]
    omitted = scenario.error_sources.difference(*(row.sources for row in (*rows, *left_out_on_purpose)))

    def change_scan(sources: Collection[str]) -> bool:
        (outcome,) = run_trials(study, [Trial(0, frozenset(sources))])
        changes = np.array([outcome.error_1g - baseline.error_1g, outcome.error_10g - baseline.error_10g])
        return bool((np.abs(changes) > _ROUNDING_PERCENT).any())

    # A procedure with random numbers of its own differs from the baseline even with no error source on.
    if omitted and change_scan(omitted) and not change_scan(()):
        for source in sorted(omitted):
            if change_scan([source]):
                raise DeclarationError(
                    f"error source {source!r} changes the scan, but is in no row of this budget; declare it with a "
                    "NewRow, or with InRows of a row that this scenario has"
                )


def empty_row_warnings(budget: Budget) -> Iterator[str]:
    """Warn of rows that are wholly or partly switched off, and of each `NewRow` whose source had no effect."""
    rows = [row for row in budget.rows if row.basis == "simulated" and row.formula and row.formula[0].percent]
    if switched_off := sum(row.simulated is None for row in rows):
        yield (
            f"[errors] switches off {switched_off} of the {len(budget.rows)} rows, which count as 0 %, so the "
            "total is not the uncertainty of a whole measurement"
        )
    if partial := [row.key for row in rows if row.note and row.simulated]:
        yield f"[errors] switches off some of the error sources of {', '.join(partial)}, so the total may be too low"
    new_rows = {error.budget.key: name for name, error in ERROR_TABLE.items() if isinstance(error.budget, NewRow)}
    for row in rows:
        if row.key in new_rows and row.simulated and row.terms and row.terms[0].percent < _ROUNDING_PERCENT:
            yield f"the row {row.key} is 0 %, because errors.{new_rows[row.key]} changed no scan"
