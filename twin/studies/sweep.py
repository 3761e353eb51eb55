"""Try every combination of some settings, and find the quickest that is accurate enough."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.loader import as_scenario, parse_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import LabBuilder, lab_builder
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.storage import records
from sartwin.twin.storage.checkpoint import open_checkpoint
from sartwin.twin.storage.run_folder import scenario_text
from sartwin.twin.studies.dispatch import Dispatcher, Outcomes, Series, check_study
from sartwin.twin.studies.trials import Study, Trial, seed_for
from sartwin.twin.studies.workers import workers
from sartwin.twin.workflows.run import prepare

_MOST_POINTS = 1000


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
    """Return each combination's error and bench time as plain data. `vary` gives the values of each scenario key."""
    scenario, folder = as_scenario(scenario, seed), None if out is None else Path(out)
    if not vary or not 0 < math.prod(map(len, vary.values())) <= _MOST_POINTS:
        raise InputError(f"--vary: give keys and their values, for 1 to {_MOST_POINTS} combinations")
    if not 0 < within_percent < math.inf:
        raise InputError(f"--within: it must be above 0, not {within_percent:g}")
    points = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    scenarios = [parse_scenario(_label(point), scenario_text(scenario, brief=True), None, point) for point in points]
    procedures = [prepare(each, procedure) for each in scenarios]
    subject = "".join(map(partial(check_study, trials=trials), scenarios, procedures))
    with open_checkpoint(folder, "sweep", subject, overwrite) as kept, workers(processes, scheduler) as pool:
        series, solved = {}, dict[str, LabBuilder]()
        for n, (each, function) in enumerate(zip(scenarios, procedures, strict=True)):
            if (digest := each.scene.digest()) not in solved:
                solved[digest] = lab_builder(each, cache=cache, progress=progress)
            known = solved[digest].device
            device = replace(known, power_w=each.source.power_w, signal=each.signal, centre_mm=each.device.centre_mm)
            study = Study(replace(solved[digest], scenario=each, device=device), function)
            series[str(n)] = Series(study, trials, partial(_trial, each))
        outcomes = Dispatcher(pool, kept, progress).trials("Sweeping", series)
        rows = [
            _row(point, series[name], outcomes[name], within_percent)
            for point, name in zip(points, series, strict=True)
        ]
        quickest = min((row for row in rows if row["within"]), key=lambda row: row["bench_time_s"], default=None)
        report = {"passed": quickest is not None, "within_percent": within_percent, "trials": trials, "points": rows}
        report |= {"warnings": list(_idle_keys(vary, rows)), "quickest": quickest, "seed": scenario.seed}
        if folder:
            from sartwin.twin.reports.plots import save_sweep

            save_sweep(report, folder / "sweep.png")
            records.save(folder, "sweep", scenario, report)
    return report


def _idle_keys(vary: Mapping[str, Sequence[Any]], rows: list[dict[str, Any]]) -> Iterator[str]:
    outcomes = np.reshape(
        [(row.get("bound_percent", -1), row.get("bench_time_s", -1)) for row in rows], (*map(len, vary.values()), 2)
    )
    for axis, (key, values) in enumerate(vary.items()):
        if len(values) > 1 and outcomes.min() >= 0 and not np.ptp(outcomes, axis).any():
            yield f"{key} made no difference to any result; does the procedure read it?"


def _label(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in point.items())


def _trial(scenario: Scenario, n: int) -> Trial:
    """Every combination gets the same labs, so that their differences are not luck."""
    return Trial(seed_for(scenario.seed, "sweep", n), frozenset(scenario.error_sources))


def _row(point: dict[str, Any], series: Series, outcomes: Outcomes, within_percent: float) -> dict[str, Any]:
    build, errors = series.study.build, outcomes.errors
    row: dict[str, Any] = {"settings": point, "failed": len(outcomes.failures), "within": False}
    row["failed_checks"] = outcomes.failed_checks
    row["failures"] = outcomes.failure_report(series)
    scenario = build.scenario
    probe = scenario.certificate or scenario.probe
    row["departures"] = list(
        plan_grids(scenario.procedure, build.device, scenario.nominal_phantom, scenario.liquid, probe).departures
    )
    if len(errors):
        bias, spread = errors.mean(axis=0), errors.std(axis=0)
        for n, mass in enumerate((1, 10)):
            row |= {f"bias_{mass}g_percent": float(bias[n]), f"spread_{mass}g_percent": float(spread[n])}
        row["bound_percent"] = float((np.abs(bias) + 2 * spread).max())
        row["bench_time_s"] = float(np.nanmean(outcomes.values[:, 2]))
        row["within"] = row["bound_percent"] <= within_percent and not outcomes.failures
        row["within"] &= outcomes.failed_checks <= len(errors) / 2  # a few labs fail a check honestly
    return row
