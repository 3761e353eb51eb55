"""Baselines: the stored figures of a scenario's runs, in `NAME.baseline.json`, and the comparison with them."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.regression import RegressionSettings
from sartwin.twin.storage.json_files import read_json
from sartwin.twin.testing.criteria import RunOutcome

FORMAT = 2
SUFFIX = ".baseline.json"


@dataclass(frozen=True)
class FinishedRun:
    """The figures of a finished run, to six significant digits. The field names are the baseline's keys.

    `failed_checks` has the names of the checks that failed, and `findings` the names of the audit rules broken.
    `true_power_w` is the truth's `power_w`, and `details` has the result's, except `regression.ignore_details`.
    """

    sar_1g_w_per_kg: float
    sar_10g_w_per_kg: float
    error_1g_percent: float | None
    error_10g_percent: float | None
    drift_db: float | None
    bench_time_s: float
    failed_checks: list[str]
    findings: list[str]
    true_power_w: float | None
    details: dict[str, float]


@dataclass(frozen=True)
class StoppedRun:
    """A run that an instrument's error stopped. `failure` is the name of the error's class, and the baseline's key."""

    failure: str


Runs = Mapping[int, FinishedRun | StoppedRun]
"""The figures of a scenario's runs, by seed."""


class Baseline(NamedTuple):
    """A stored baseline, with the figures of each run under a key such as "seed 0"."""

    runs: dict[str, dict[str, Any]]

    def failed_checks(self, seed: int) -> list[str]:
        """Return the names of the checks that are recorded as failed in one run."""
        names = self.runs.get(f"seed {seed}", {}).get("failed_checks")
        return names if isinstance(names, list) else []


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
    ignored = outcome.scenario.regression.ignore_details
    return FinishedRun(
        sar_1g_w_per_kg=_rounded(run.result.sar_1g_w_per_kg),
        sar_10g_w_per_kg=_rounded(run.result.sar_10g_w_per_kg),
        error_1g_percent=_rounded_or_none(error_1g),
        error_10g_percent=_rounded_or_none(error_10g),
        drift_db=_rounded_or_none(run.result.drift_db),
        bench_time_s=_rounded(run.bench_time_s),
        failed_checks=sorted(check.name for check in run.result.checks if not check.passed),
        findings=sorted({finding.rule for finding in outcome.findings}),
        true_power_w=_rounded_or_none(run.truth.power_w),
        details={name: _rounded(value) for name, value in run.result.details.items() if name not in ignored},
    )


def runs_as_dict(runs: Runs) -> dict[str, dict[str, Any]]:
    """Return the `runs` entry of a baseline."""
    return {f"seed {seed}": asdict(figures) for seed, figures in runs.items()}


def write_baseline(path: Path, runs: Runs) -> None:
    """Write or replace a baseline."""
    baseline = {"kind": "baseline", "format": FORMAT, "runs": runs_as_dict(runs)}
    with atomic_write(path) as scratch:
        scratch.write_text(json.dumps(baseline, indent=2) + "\n")


def read_baseline(path: Path) -> Baseline | None:
    """Read a baseline of any format up to the present one. Return None if there is no such file."""
    if not path.exists():
        return None
    runs = read_json(path, FORMAT).get("runs")
    if not (isinstance(runs, dict) and all(isinstance(run, dict) for run in runs.values())):
        raise InputError(f"{path}: this is not a baseline, as it has no runs; delete it, and use --update")
    if not all(isinstance(run.get("details", {}), dict) for run in runs.values()):
        raise InputError(f"{path}: a run's details are not a table of figures; delete the file, and use --update")
    return Baseline(runs)


def compare_with_baseline(baseline: Baseline, runs: Runs, settings: RegressionSettings) -> list[str]:
    """Return a message for each way in which the runs differ from the baseline by more than the tolerances."""
    old_runs = baseline.runs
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


def unrecorded_figures(baseline: Baseline, runs: Runs) -> list[str]:
    """Return the names of the runs' figures that the baseline lacks, as it is of format 1 or the figure is new."""
    names: dict[str, None] = {}
    for seed, run in runs_as_dict(runs).items():
        recorded = _flattened(baseline.runs.get(seed, {}))
        names |= dict.fromkeys(name for name in _flattened(run) if name not in recorded)
    return list(names)


def _changes(old_run: dict[str, Any], new_run: dict[str, Any], settings: RegressionSettings) -> Iterator[str]:
    old_figures = _flattened(old_run)
    new_figures = _flattened(new_run)
    ignored = {f"details.{name}" for name in settings.ignore_details}
    for key in old_figures | new_figures:
        is_optional = key == "true_power_w" or key.startswith("details.")
        if key in ignored or (is_optional and key not in old_figures):
            continue
        old, new = old_figures.get(key), new_figures.get(key)
        if isinstance(old, int | float) and isinstance(new, int | float):
            allowed, unit = _tolerance(key, settings)
            change = 100 * (new - old) / abs(old or 1e-12) if unit == "%" else new - old  # 1e-12 stands in for 0
            if not abs(change) <= allowed:  # in this form, NaN fails too
                yield f"{key} was {old:.5g} and is {new:.5g}, {change:+.2f} {unit}; allowed ±{allowed:g}"
        elif old != new:
            yield f"{key} was {_describe(old)} and is {_describe(new)}"


def _flattened(run: dict[str, Any]) -> dict[str, Any]:
    """Return a run's figures in one table, in which those of `details` have names such as "details.power_w"."""
    figures = {key: value for key, value in run.items() if key != "details"}
    return figures | {f"details.{name}": value for name, value in run.get("details", {}).items()}


def _tolerance(key: str, settings: RegressionSettings) -> _Tolerance:
    """Return a figure's tolerance, by the unit that ends its name."""
    by_unit = {
        "s": _Tolerance(settings.bench_time_percent, "%"),
        "percent": _Tolerance(settings.error_points, "points"),
        "db": _Tolerance(settings.drift_db, "dB"),
        "mm": _Tolerance(settings.position_mm, "mm"),
    }
    return by_unit.get(key.rpartition("_")[2], _Tolerance(settings.sar_percent, "%"))


def _rounded(value: float) -> float:
    return float(f"{float(value):.6g}")


def _rounded_or_none(value: float | None) -> float | None:
    return None if value is None else _rounded(value)


def _describe(value: object) -> str:
    if value in (None, "", []):
        return "none"
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
