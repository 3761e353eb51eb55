"""The uncertainty study of a scenario: each row of the budget simulated alone, then all together by Monte Carlo."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.twin.config.keys_without_effect import warnings_of_keys
from sartwin.twin.config.loader import as_scenario
from sartwin.twin.config.scenario import HolderSpec, Scenario
from sartwin.twin.formats.system_check_table import SystemCheckLog, read_system_checks
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.measurement.evaluation.corrections import liquid_sensitivities
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.measurement.procedures.system_check import reference_targets
from sartwin.twin.measurement.results import Check
from sartwin.twin.reports.budget_workbook import write_workbook
from sartwin.twin.storage import records
from sartwin.twin.storage.checkpoint import open_checkpoint
from sartwin.twin.studies.budget_plan import MIN_ROW_TRIALS, BudgetPlan
from sartwin.twin.studies.budget_result import (
    Budget,
    LiquidSensitivity,
    MonteCarloResult,
    SurfaceSummary,
    UncertaintyResult,
)
from sartwin.twin.studies.budget_rows import TABLE_TITLES
from sartwin.twin.studies.check_history import compare_with_budget
from sartwin.twin.studies.coverage import empty_row_warnings
from sartwin.twin.studies.dispatch import Dispatcher, Failure, check_study
from sartwin.twin.studies.response_surface import ResponseSurface
from sartwin.twin.studies.subject import subject_of
from sartwin.twin.studies.type_b import table_of
from sartwin.twin.studies.workers import open_workers

# IEC 62209-2, 7.3.2 limits the expanded uncertainty, for SAR in this range.
_MAX_EXPANDED_PERCENT = 30.0
_LIMIT_RANGE_W_PER_KG = (0.4, 10)

_MAX_ROW_TRIALS = 48
_MIN_SOBOL_TRIALS = 8
_MAX_SOBOL_TRIALS = 2**16
_INTERVAL_END_ERROR = 2.7  # the standard error of an end of a 95 % interval, in standard errors of the mean
_MAX_SURFACE_ERROR_PERCENT = 2.0  # a larger error of the response surface gives a warning
_LIQUID_STEP_PERCENT = 10  # the change of a liquid parameter over which its sensitivity is reported


def uncertainty(
    scenario: Scenario | str | os.PathLike[str],
    *,
    trials: int = 1000,
    sobol: int = 0,
    system_checks: str | os.PathLike[str] | None = None,
    procedure: Procedure | None = None,
    seed: int | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Measure a scenario's uncertainty budget row by row, and check its total with a Monte Carlo study.

    Args:
        scenario: A `Scenario`, the name of a built-in scenario, or the path of a scenario file.
        trials: The number of Monte Carlo trials, from 2 to 1,000,000. Each is a whole scan in a new simulated lab.
        sobol: The number of further trials for each row from which to find Sobol indices: a power of two from 8 to
            65536, or 0 for no indices.
        system_checks: A CSV or xlsx table of one lab's past system checks of the scenario's source. Their scatter and
            their bias are tested against the budget.
        procedure: A measurement procedure to use in place of the scenario's.
        seed: A seed to use in place of the scenario's.
        processes: The number of local worker processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler whose workers run the trials, in place of local processes.
        cache: Whether to read and write the cache of solved fields.
        out: A folder for `budget.json`, the workbook `budget.xlsx` and a checkpoint. The same call with the same
            folder resumes the study, or adds to it if `trials` is higher. By default nothing is saved.
        overwrite: Whether to start afresh in a folder that holds an earlier budget.
        progress: A callback that gets the name of the stage, the work done and the total.

    Returns:
        The data that `sartwin uncertainty --json` prints, with uncertainties in per cent of SAR. It has the `rows`,
        their totals (such as `combined_1g_percent` and `expanded_1g_percent`), `monte_carlo`, `sobol` if it was asked
        for, `passed`, `checks`, `warnings` and the `failures` of trials. If a row is not assessed, its values are
        `None`, `complete` is false, and `missing_keys` names the keys that would complete the budget.

    Raises:
        InputError: The scenario or an argument is invalid, or `out` holds a different study.
        SolverError: A field could not be solved, or the workers keep dying.
    """
    requested = as_scenario(scenario, seed)
    plan = BudgetPlan.of(requested, procedure)
    scenario = plan.scenario
    folder = None if out is None else Path(out)
    check_study(requested, trials)
    _check_sobol_trials(sobol)
    check_log = None if system_checks is None else _read_check_log(Path(system_checks), scenario)
    if folder and not overwrite:
        _check_no_workbook_is_lost(folder)
    row_trials = scenario.uncertainty.row_trials or min(max(trials // 10, MIN_ROW_TRIALS), _MAX_ROW_TRIALS)
    with (
        open_checkpoint(folder, "budget", subject_of([requested], [plan.procedure]), overwrite) as checkpoint,
        open_workers(processes, scheduler) as workers,
        threadpool_limits(limits=1, user_api="blas"),  # as in the workers, so that the last digits are the same
    ):
        if folder:
            _check_no_trials_are_lost(folder, trials)
        dispatcher = Dispatcher(workers, checkpoint, progress)
        builder = lab_builder(scenario, cache=cache, progress=progress)
        perfect_lab = builder(ErrorSources(scenario.seed, frozenset()))
        targets = reference_targets(perfect_lab.bench.device, scenario.procedure) if check_log else None
        runner, surface = plan.start(builder, dispatcher, cache)
        budget = runner.measure_rows(row_trials)
        monte_carlo = runner.monte_carlo(trials, budget)
        sobol_indices = runner.sobol(sobol) if sobol else None
        checks = [*_checks(budget, runner.failures), *perfect_lab.failed_setup_checks()]
        warnings = list(_warnings(requested, budget, monte_carlo, surface))
        history = None
        if check_log and targets:
            history = compare_with_budget(check_log, targets.sar_w_per_kg[0], budget.rows)
            checks += history.checks()
            warnings += history.warnings()
        report = UncertaintyResult(
            table_title=TABLE_TITLES[table_of(scenario)],
            rules_name=scenario.applied_rules.name,
            seed=scenario.seed,
            budget=budget,
            monte_carlo=monte_carlo,
            sobol=sobol_indices,
            surface=_summarise_surface(surface, scenario.frequency_mhz),
            checks=checks,
            warnings=warnings,
            failures=runner.failures,
            resumed_trials=dispatcher.resumed_trials,
        ).to_dict()
        if history:
            report["system_checks"] = history.to_dict()
        if folder:
            write_workbook(report, folder / records.BUDGET_WORKBOOK)
            records.save(folder, "budget", requested, report)
    return report


def _check_sobol_trials(count: int) -> None:
    if count and not (_MIN_SOBOL_TRIALS <= count <= _MAX_SOBOL_TRIALS and count & (count - 1) == 0):
        raise InputError(f"--sobol: give a power of two from {_MIN_SOBOL_TRIALS} to {_MAX_SOBOL_TRIALS}, not {count}")


def _read_check_log(path: Path, scenario: Scenario) -> SystemCheckLog:
    if scenario.source.role == "device" or scenario.source.feed != "generator":
        raise InputError("--system-checks: the scenario must be that of the checks, with their source on the generator")
    if table_of(scenario) in ("repeatability", "device"):
        raise InputError(
            f"--system-checks: the table {table_of(scenario)!r} lacks rows that bias a system check; "
            'set uncertainty.table = "validation"'
        )
    return read_system_checks(path, scenario.source.power_w)


def _check_no_workbook_is_lost(folder: Path) -> None:
    """Raise `InputError` if the folder holds a workbook that no stored budget lists as its own."""
    workbook = folder / records.BUDGET_WORKBOOK
    if workbook.exists() and workbook not in records.listed_files(folder, "budget"):
        raise InputError(
            f"--out {folder}: it holds a {workbook.name} that belongs to no budget there; move that file, choose "
            "another folder, or add --overwrite"
        )


def _check_no_trials_are_lost(folder: Path, trials: int) -> None:
    """Raise `InputError` if the folder holds a budget with more trials than the one that would replace it."""
    path = folder / "budget.json"
    if path.exists():
        saved = int(records.open_record(folder, "budget").get("monte_carlo", {}).get("trials", 0))
        if saved > trials:
            raise InputError(f"--out {folder}: its budget has {saved} trials; ask for as many, or add --overwrite")


def _checks(budget: Budget, failures: Mapping[str, list[Failure]]) -> list[Check]:
    expanded = max(total.expanded_percent for total in budget.totals)
    failed = sum(failure.count for causes in failures.values() for failure in causes)
    size = f"the expanded uncertainty is {expanded:.1f} %"
    completeness = "every row is assessed"
    if missing := budget.missing_keys:
        size = f"the expanded uncertainty is unknown; the assessed rows alone give {expanded:.1f} %"
        completeness = f"the budget is incomplete; to assess the remaining rows, set {', '.join(missing)}"
    return [
        Check("30 %", expanded <= _MAX_EXPANDED_PERCENT and not missing, size),
        Check("complete", not missing, completeness),
        Check("trials", not failed, f"{failed} trials gave no result"),
    ]


def _warnings(
    scenario: Scenario, budget: Budget, monte_carlo: MonteCarloResult, surface: ResponseSurface
) -> Iterator[str]:
    yield from warnings_of_keys(scenario)
    surface_error = float(np.abs(surface.check_percent).max(initial=0))
    if surface_error > _MAX_SURFACE_ERROR_PERCENT:
        yield f"the response surface is {surface_error:.1f} % off at a check point; try a finer solver.quality"
    if monte_carlo.failed_checks:
        yield (
            f"{monte_carlo.failed_checks} of {monte_carlo.trials} simulated labs failed their own checks; "
            "their results are included"
        )
    if _is_far_from_rss(monte_carlo, budget.totals[0].expanded_percent):
        yield "the Monte Carlo interval is far from ± the expanded uncertainty, because biases add up or rows interact"
    lowest, highest = _LIMIT_RANGE_W_PER_KG
    sar = budget.true_1g_w_per_kg
    if not lowest <= sar <= highest:
        yield f"the 30 % limit applies from {lowest} to {highest} W/kg, but the SAR is {sar:.3g} W/kg"
    if "holder" in scenario.error_sources and scenario.holder != HolderSpec() and not surface.factors:
        yield "errors.holder is on but not in this budget, because errors.all = false switches off its tolerances"
    yield from empty_row_warnings(budget)


def _is_far_from_rss(monte_carlo: MonteCarloResult, expanded_percent: float) -> bool:
    """Return whether an end of the 1 g interval is further from ± the expanded uncertainty than sampling explains.

    After three standard errors are allowed for, the gap must exceed both a quarter of the uncertainty and 0.5 %.
    """
    distribution = monte_carlo.distribution
    if distribution is None:
        return False
    sampling_percent = 3 * distribution.summaries[0].std * _INTERVAL_END_ERROR / monte_carlo.trials**0.5
    return max(distribution.against_rss.ends_apart_percent) - sampling_percent > max(expanded_percent / 4, 0.5)


def _summarise_surface(surface: ResponseSurface, frequency_mhz: float) -> SurfaceSummary:
    sensitivities = {}
    for n, name in enumerate(("permittivity", "conductivity")):
        if name in surface.factors:
            gains = surface.gains({name: _LIQUID_STEP_PERCENT}, accepted=True)
            fdtd_1g, fdtd_10g = (100 / _LIQUID_STEP_PERCENT * (gains - 1)).tolist()
            sensitivities[name] = LiquidSensitivity(
                fdtd_1g=fdtd_1g,
                annex_f_1g=liquid_sensitivities(frequency_mhz, 1)[n],
                fdtd_10g=fdtd_10g,
                annex_f_10g=liquid_sensitivities(frequency_mhz, 10)[n],
            )
    return SurfaceSummary(surface.solves, surface.check_percent, sensitivities)
