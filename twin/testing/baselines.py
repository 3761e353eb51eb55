"""Baselines: the stored figures of a scenario's runs, in `NAME.baseline.json`, and the comparison with them."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.regression import RegressionSettings
from sartwin.twin.storage.records import read_json
from sartwin.twin.testing.criteria import RunOutcome

FORMAT = 1
SUFFIX = ".baseline.json"


@dataclass(frozen=True)
class FinishedRun:
    """The figures of a finished run, to six significant digits. The field names are the baseline's keys.

    `failed_checks` has the names of the checks that failed, and `findings` the names of the audit rules broken.
    """

    sar_1g_w_per_kg: float
    sar_10g_w_per_kg: float
    error_1g_percent: float | None
    error_10g_percent: float | None
    drift_db: float | None
    bench_time_s: float
    failed_checks: list[str]
    findings: list[str]


@dataclass(frozen=True)
class StoppedRun:
    """A run that an instrument's error stopped. `failure` is the name of the error's class, and the baseline's key."""

    failure: str


Runs = Mapping[int, FinishedRun | StoppedRun]
"""The figures of a scenario's runs, by seed."""


class _Tolerance(NamedTuple):
    """How far a figure may move. The unit "%" is relative to the baseline, and any other unit is absolute."""

    amount: float
    unit: str


def baseline_path(scenario_path: Path) -> Path:
    """Return the path of a scenario file's baseline."""
    return scenario_path.with_name(scenario_path.stem + SUFFIX)


def run_figures(outcome: RunOutcome) -> FinishedRun | StoppedRun:
    """Return what a baseline stores about one run."""
    run = outcome.run
    if run is None:
        return StoppedRun(type(outcome.error).__name__)
    error_1g, error_10g = run.error_percent
    return FinishedRun(
        sar_1g_w_per_kg=_rounded(run.result.sar_1g_w_per_kg),
        sar_10g_w_per_kg=_rounded(run.result.sar_10g_w_per_kg),
        error_1g_percent=None if error_1g is None else _rounded(error_1g),
        error_10g_percent=None if error_10g is None else _rounded(error_10g),
        drift_db=None if run.result.drift_db is None else _rounded(run.result.drift_db),
        bench_time_s=_rounded(run.bench_time_s),
        failed_checks=sorted(check.name for check in run.result.checks if not check.passed),
        findings=sorted({finding.rule for finding in run.audit(outcome.scenario.regression.part)}),
    )


def runs_as_dict(runs: Runs) -> dict[str, dict[str, Any]]:
    """Return the `runs` entry of a baseline."""
    return {f"seed {seed}": asdict(figures) for seed, figures in runs.items()}


def write_baseline(path: Path, runs: Runs) -> None:
    """Write or replace a baseline."""
    baseline = {"kind": "baseline", "format": FORMAT, "runs": runs_as_dict(runs)}
    with atomic_write(path) as scratch:
        scratch.write_text(json.dumps(baseline, indent=2) + "\n")


def compare_with_baseline(path: Path, runs: Runs, settings: RegressionSettings) -> list[str]:
    """Return a message for each way in which the runs differ from the baseline by more than the tolerances."""
    if not path.exists():
        return [f"there is no {path.name}; --update writes one"]
    old_runs = read_json(path, FORMAT).get("runs")
    if not (isinstance(old_runs, dict) and all(isinstance(run, dict) for run in old_runs.values())):
        raise InputError(f"{path}: this is not a baseline, as it has no runs; delete it, and use --update")
    new_runs = runs_as_dict(runs)
    changes = []
    for seed in old_runs | new_runs:
        if seed not in old_runs:
            changes.append(f"{seed}: not in the baseline")
        elif seed not in new_runs:
            changes.append(f"{seed}: in the baseline, but there is no run to compare with it")
        else:
            changes += [f"{seed}: {change}" for change in _changes(old_runs[seed], new_runs[seed], settings)]
    return changes


def _changes(old_run: dict[str, Any], new_run: dict[str, Any], settings: RegressionSettings) -> Iterator[str]:
    tolerances = {
        "sar_1g_w_per_kg": _Tolerance(settings.sar_percent, "%"),
        "sar_10g_w_per_kg": _Tolerance(settings.sar_percent, "%"),
        "error_1g_percent": _Tolerance(settings.error_points, "points"),
        "error_10g_percent": _Tolerance(settings.error_points, "points"),
        "drift_db": _Tolerance(settings.drift_db, "dB"),
        "bench_time_s": _Tolerance(settings.bench_time_percent, "%"),
    }
    for key in old_run | new_run:
        old, new = old_run.get(key), new_run.get(key)
        if key in tolerances and isinstance(old, int | float) and isinstance(new, int | float):
            allowed, unit = tolerances[key]
            change = 100 * (new - old) / abs(old or 1e-12) if unit == "%" else new - old  # 1e-12 stands in for 0
            if not abs(change) <= allowed:  # in this form, NaN fails too
                yield f"{key} was {old:.5g} and is {new:.5g}, {change:+.2f} {unit}; allowed ±{allowed:g}"
        elif old != new:
            yield f"{key} was {_describe(old)} and is {_describe(new)}"


def _rounded(value: float) -> float:
    return float(f"{float(value):.6g}")


def _describe(value: object) -> str:
    if value in (None, "", []):
        return "none"
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
