"""The simulated labs of a comparison. Each has every error of the scenario's budget, as a Monte Carlo trial has."""

import math
from typing import Literal, NamedTuple

from threadpoolctl import threadpool_limits

from sartwin.fdtd.base.progress import Progress
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.lab_results import ReportedResult
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.measurement.evaluation.gum import combine
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.storage.checkpoint import Checkpoint
from sartwin.twin.studies.budget_plan import MIN_ROW_TRIALS, BudgetPlan
from sartwin.twin.studies.comparison_result import Participant
from sartwin.twin.studies.dispatch import Dispatcher, check_study
from sartwin.twin.studies.workers import open_workers

StatedBudget = Literal["formulas", "simulated"]


class SimulatedLabs(NamedTuple):
    """The simulated labs, and the true SAR of the nominal set-up at the nominal power."""

    participants: list[Participant]
    true_1g_w_per_kg: float


def lab_name(number: int) -> str:
    """Return the name of a simulated lab. The first has the number 0."""
    return f"Simulated {number + 1}"


def simulate_labs(
    requested: Scenario,
    count: int,
    stated: StatedBudget,
    procedure: Procedure | None,
    processes: int | None,
    cache: bool,
    progress: Progress,
) -> SimulatedLabs:
    """Measure a scenario in `count` labs, each with its own instruments, liquid, shell and placement of the source.

    The labs have the same kind of equipment, and so all state the same uncertainty in per cent.
    """
    plan = BudgetPlan.of(requested, procedure)
    check_study(requested)
    with open_workers(processes) as workers, threadpool_limits(limits=1, user_api="blas"):
        builder = lab_builder(plan.scenario, cache=cache, progress=progress)
        runner, _ = plan.start(builder, Dispatcher(workers, Checkpoint({}), progress), cache)
        if stated == "simulated":
            budget = runner.measure_rows(requested.uncertainty.row_trials or MIN_ROW_TRIALS)
            terms_by_row = {row.key: row.terms for row in budget.rows}
        else:
            terms_by_row = runner.rows_without_trials()
        budget_faults = []
        if any(runner.failures.values()):
            budget_faults.append("some trials of its budget gave no result")
        if missing := [f"uncertainty.given.{key}" for key, terms in terms_by_row.items() if terms is None]:
            budget_faults.append(f"its budget is incomplete without {', '.join(missing)}")
        seeds = range(requested.seed, requested.seed + count)
        outcomes = runner.measure_in_labs(seeds)

    total = combine(terms[0] for terms in terms_by_row.values() if terms)
    participants = []
    for n, (seed, error_percent) in enumerate(zip(seeds, outcomes.all_errors[:, 0].tolist(), strict=True)):
        faults = [f'its own check "{name}" failed' for name in outcomes.failed_check_names.get(n, ())]
        if n in outcomes.failures:
            faults.append(f"its measurement stopped with {outcomes.failures[n]}")
        sar = None if math.isnan(error_percent) else runner.true_1g_w_per_kg * (1 + error_percent / 100)
        result = ReportedResult(lab_name(n), sar, total.expanded_percent, total.k)
        participants.append(Participant(result, seed, (*faults, *budget_faults)))
    return SimulatedLabs(participants, runner.true_1g_w_per_kg)
