"""Try every combination of some settings, and find the quickest that is accurate enough."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.keys_without_effect import refuse_varied_without_effect
from sartwin.twin.config.loader import as_scenario, parse_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import LabBuilder, lab_builder
from sartwin.twin.measurement.procedures.departures import grid_departures
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.storage import records
from sartwin.twin.storage.checkpoint import open_checkpoint
from sartwin.twin.storage.run_folder import scenario_text
from sartwin.twin.studies.dispatch import Dispatcher, Failure, Outcomes, Series, check_study
from sartwin.twin.studies.subject import subject_of
from sartwin.twin.studies.trials import MASSES_G, Study, Trial, seed_for
from sartwin.twin.studies.workers import open_workers
from sartwin.twin.workflows.run import prepare

_MAX_POINTS = 1000


@dataclass(frozen=True)
class Performance:
    """The error and the mean bench time of one combination's trials."""

    bias_percent: list[float]  # the mean error, for 1 g and 10 g
    spread_percent: list[float]  # the standard deviation of the errors, for 1 g and 10 g
    bench_time_s: float

    @property
    def bound_percent(self) -> float:
        """|bias| + 2 standard deviations, for the mass at which that is larger."""
        return max(abs(bias) + 2 * spread for bias, spread in zip(self.bias_percent, self.spread_percent, strict=True))


@dataclass(frozen=True)
class SweepPoint:
    """The result of one combination of settings.

    Attributes:
        settings: The value of each varied key.
        failed: How many trials gave no result.
        within: Whether the combination is accurate enough, no trial failed, and at least half passed their own checks.
        failed_checks: How many trials gave a result but failed their own checks.
        failures: The causes of the failed trials.
        departures: How the grids depart from the standard's requirements.
        performance: The error and bench time, or `None` if no trial gave a result.
    """

    settings: dict[str, Any]
    failed: int
    within: bool
    failed_checks: int
    failures: list[Failure]
    departures: list[str]
    performance: Performance | None

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = {
            "settings": self.settings,
            "failed": self.failed,
            "within": self.within,
            "failed_checks": self.failed_checks,
            "failures": [failure.to_dict() for failure in self.failures],
            "departures": self.departures,
        }
        if performance := self.performance:
            for n, mass in enumerate(MASSES_G):
                data[f"bias_{mass}g_percent"] = performance.bias_percent[n]
                data[f"spread_{mass}g_percent"] = performance.spread_percent[n]
            data["bound_percent"] = performance.bound_percent
            data["bench_time_s"] = performance.bench_time_s
        return data


@dataclass(frozen=True)
class SweepResult:
    """The results of all combinations of a sweep."""

    points: list[SweepPoint]
    within_percent: float
    trials: int
    warnings: list[str]
    seed: int
    rules_names: list[str]  # more than one if the sweep varies the rules or the phantom
    resumed_trials: int  # how many trials were read from the checkpoint

    @property
    def quickest(self) -> SweepPoint | None:
        """The combination with the shortest bench time among those that are accurate enough and conform."""
        times_s = {
            n: point.performance.bench_time_s
            for n, point in enumerate(self.points)
            if point.within and point.performance and not point.departures
        }
        return self.points[min(times_s, key=lambda n: times_s[n])] if times_s else None

    def to_dict(self) -> dict[str, Any]:
        quickest = self.quickest
        return {
            "passed": quickest is not None,
            "within_percent": self.within_percent,
            "trials": self.trials,
            "points": [point.to_dict() for point in self.points],
            "warnings": self.warnings,
            "quickest": quickest.to_dict() if quickest else None,
            "rules": ", ".join(self.rules_names),
            "seed": self.seed,
            "resumed_trials": self.resumed_trials,
        }


def sweep(
    scenario: Scenario | str | os.PathLike[str],
    vary: Mapping[str, Sequence[Any]],
    *,
    within_percent: float = 10.0,
    trials: int = 60,
    procedure: Procedure | None = None,
    seed: int | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Measure the error and bench time of every combination of some settings, and find the quickest accurate one.

    Every combination runs in the same simulated labs, with the bench's error sources and without the tolerances.

    Args:
        scenario: A `Scenario`, the name of a built-in scenario, or the path of a scenario file.
        vary: The values to try for each scenario key, such as `{"procedure.zoom_step_mm": [5, 8]}`. There may be up to
            1000 combinations.
        within_percent: The limit on |bias| + 2 standard deviations, for both 1 g and 10 g, in per cent of SAR.
        trials: The number of trials for each combination.
        procedure: A measurement procedure to use in place of the scenario's.
        seed: A seed to use in place of the scenario's.
        processes: The number of local worker processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler whose workers run the trials, in place of local processes.
        cache: Whether to read and write the cache of solved fields.
        out: A folder for `sweep.json`, `sweep.png` and a checkpoint. The same call with the same folder resumes the
            sweep. By default nothing is saved.
        overwrite: Whether to start afresh in a folder that holds an earlier sweep.
        progress: A callback that gets the name of the stage, the work done and the total.

    Returns:
        The data that `sartwin sweep --json` prints. `points` has each combination's settings, bias, standard deviation
        (`spread`) and bench time. `quickest` is the quickest point within the limit whose grids the rules allow, in
        which no trial failed and at least half passed their own checks. If there is none, it is `None` and `passed` is
        false.

    Raises:
        InputError: The scenario, a combination or an argument is invalid, or `out` holds a different sweep.
        SolverError: A field could not be solved, or the workers keep dying.
    """
    scenario = as_scenario(scenario, seed)
    folder = None if out is None else Path(out)
    if not vary or not 0 < math.prod(map(len, vary.values())) <= _MAX_POINTS:
        raise InputError(f"--vary: give keys and their values, for 1 to {_MAX_POINTS} combinations")
    if not 0 < within_percent < math.inf:
        raise InputError(f"--within: the limit must be above 0, not {within_percent:g}")
    combinations = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    base_text = scenario_text(scenario, brief=True)
    home = Path(scenario.procedure.folder) if scenario.procedure.folder else None  # for a varied procedure.kind
    variants = [parse_scenario(_label(settings), base_text, home, settings) for settings in combinations]
    refuse_varied_without_effect(vary, variants)
    procedures = [prepare(variant, procedure) for variant in variants]
    for variant in variants:
        check_study(variant, trials)
    with (
        open_checkpoint(folder, "sweep", subject_of(variants, procedures), overwrite) as checkpoint,
        open_workers(processes, scheduler) as workers,
    ):
        studies = map(Study, _lab_builders(variants, cache, progress), procedures)
        series = {str(n): Series(study, trials, partial(_trial, variants[n])) for n, study in enumerate(studies)}
        dispatcher = Dispatcher(workers, checkpoint, progress)
        outcomes = dispatcher.run_series("Sweeping", series)
        points = [
            _point(settings, series[name], outcomes[name], within_percent)
            for settings, name in zip(combinations, series, strict=True)
        ]
        warnings = [
            f"{key} made no difference to any result; check that the procedure reads it"
            for key in _keys_without_effect(vary, points)
        ]
        rules_names = list(dict.fromkeys(variant.applied_rules.name for variant in variants))
        report = SweepResult(
            points, within_percent, trials, warnings, scenario.seed, rules_names, dispatcher.resumed_trials
        ).to_dict()
        if folder:
            from sartwin.twin.reports.plots import save_sweep

            save_sweep(report, folder / "sweep.png")
            records.save(folder, "sweep", scenario, report)
    return report


def _label(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())


def _lab_builders(variants: Sequence[Scenario], cache: bool, progress: Progress) -> Iterator[LabBuilder]:
    """Yield a lab builder for each scenario. Scenarios with the same scene share one solved field."""
    by_scene: dict[str, LabBuilder] = {}
    for variant in variants:
        digest = variant.scene.digest()
        if digest not in by_scene:
            by_scene[digest] = lab_builder(variant, cache=cache, progress=progress)
        builder = by_scene[digest]
        device = replace(
            builder.device, power_w=variant.source.power_w, signal=variant.signal, centre_mm=variant.device.centre_mm
        )
        yield replace(builder, scenario=variant, device=device)


def _trial(scenario: Scenario, n: int) -> Trial:
    """Return trial `n`. Every combination gets the same seeds, so that their differences are not due to chance."""
    return Trial(seed_for(scenario.seed, "sweep", n), frozenset(scenario.error_sources))


def _point(settings: dict[str, Any], series: Series, outcomes: Outcomes, within_percent: float) -> SweepPoint:
    builder = series.study.builder
    scenario = builder.scenario
    probe = scenario.certificate or scenario.probe
    grids = plan_grids(scenario.procedure, builder.device, scenario.nominal_phantom, scenario.applied_rules, probe)
    errors = outcomes.errors
    performance = None
    within = False
    if len(errors):
        performance = Performance(errors.mean(axis=0).tolist(), errors.std(axis=0).tolist(), outcomes.mean_bench_time_s)
        most_passed = outcomes.failed_checks <= len(errors) / 2  # even good settings fail a check in a few labs
        within = performance.bound_percent <= within_percent and not outcomes.failures and most_passed
    return SweepPoint(
        settings=settings,
        failed=len(outcomes.failures),
        within=within,
        failed_checks=outcomes.failed_checks,
        failures=outcomes.failure_causes(series),
        departures=grid_departures(grids, scenario.procedure, scenario.applied_rules),
        performance=performance,
    )


def _keys_without_effect(vary: Mapping[str, Sequence[Any]], points: Sequence[SweepPoint]) -> list[str]:
    """Return the varied keys that changed neither the error nor the bench time of any combination."""
    figures = [(p.performance.bound_percent, p.performance.bench_time_s) for p in points if p.performance]
    if len(figures) < len(points):
        return []
    grid = np.reshape(figures, (*map(len, vary.values()), 2))  # one axis for each key
    return [key for axis, key in enumerate(vary) if len(vary[key]) > 1 and not np.ptp(grid, axis).any()]
