"""Run a folder of scenarios against their baselines, or a procedure through the hard cases."""

import json
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.loader import load_scenario
from sartwin.twin.config.regression import RegressionSettings
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.tables import prefix_errors_with_path
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import parse_toml
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.storage.records import read_json
from sartwin.twin.testing.criteria import Attempt, hard_cases
from sartwin.twin.workflows.run import prepare

FORMAT = 1
_SUFFIX = ".baseline.json"


def regress(
    folder: Path,
    *,
    update: bool = False,
    overrides: Mapping[str, Any] | None = None,
    cache: bool = True,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Return each scenario's verdict as plain data. Nothing is written without `update`."""
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder")
    if update and overrides:
        raise InputError(
            "--update: a baseline is of the scenario as its file has it; leave out --set, --seed and --engine"
        )
    paths = [path for path in sorted(folder.glob("*.[tT][oO][mM][lL]")) if _is_scenario(path)]
    if not paths:
        raise InputError(f"{folder}: it holds no scenario files")
    scenarios = {path: load_scenario(path, overrides) for path in paths}
    for scenario in scenarios.values():
        prepare(scenario)
    cases = []
    for path, scenario in scenarios.items():
        progress(f"Running {path.stem}", 0, None)
        began, (runs, problems) = time.perf_counter(), _try_out(scenario, cache)
        baseline, status = path.with_name(path.stem + _SUFFIX), "passed"
        existed, changes = baseline.exists(), list(_changes(baseline, runs, scenario.regression))
        if update and changes and not problems:
            with atomic_write(baseline) as scratch:
                scratch.write_text(json.dumps({"kind": "baseline", "format": FORMAT, "runs": runs}, indent=2) + "\n")
            status, changes = "updated", changes if existed else [f"wrote {baseline.name}"]
        elif changes or problems:
            status = "failed"
        cases.append(
            {
                "name": path.stem,
                "status": status,
                "messages": problems + changes,
                "seconds": time.perf_counter() - began,
            }
        )
    for stale in sorted(set(folder.glob(f"*{_SUFFIX}")) - {path.with_name(path.stem + _SUFFIX) for path in paths}):
        message = "this baseline has no scenario; restore that, or delete this"
        cases.append({"name": stale.name, "status": "failed", "messages": [message], "seconds": 0.0})
    return _report(cases)


def try_hard_cases(overrides: Mapping[str, Any], cache: bool = True, progress: Progress = silent) -> dict[str, Any]:
    """Return how a procedure fares in each hard case, as plain data."""
    cases = []
    for name in hard_cases():
        progress(f"Running {name}", 0, None)
        began, scenario = time.perf_counter(), load_scenario(name, overrides)
        runs, problems = _try_out(scenario, cache)
        case = {"name": name, "status": "failed" if problems else "passed", "messages": problems, "runs": runs}
        cases.append(case | {"seconds": time.perf_counter() - began})
    return _report(cases)


def _report(cases: list[dict[str, Any]]) -> dict[str, Any]:
    return {"passed": all(case["status"] != "failed" for case in cases), "cases": cases}


def _is_scenario(path: Path) -> bool:
    """A certificate or a project's own settings may lie beside the scenarios."""
    text = read_text(path, limit_mb=1)
    with prefix_errors_with_path(path):
        return path.name != "pyproject.toml" and "norm_uv_per_v2m2" not in parse_toml(text)


def _try_out(scenario: Scenario, cache: bool) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Return the figures of each seed's run, and what is wrong with them whatever their baseline."""
    runs, problems, wanted, procedure = {}, [], scenario.regression, prepare(scenario)
    for seed in wanted.seeds or (scenario.seed,):
        seeded = scenario.replace(seed=seed)
        lab = lab_builder(seeded, cache=cache)()
        try:
            attempt = Attempt.of(lab, seeded, procedure)
        except Exception as error:  # the user's procedure runs here, and its slip must not hide the other cases
            problems.append(f"seed {seed}: the procedure raised {type(error).__name__}: {error}")
            continue
        runs[f"seed {seed}"] = _figures(attempt)
        problems += [
            f"seed {seed}: {text}" for text in attempt.shortcomings(wanted.most_error_percent, wanted.must_conform)
        ]
    return runs, problems


def _figures(attempt: Attempt) -> dict[str, Any]:
    if (run := attempt.run) is None:
        return {"failure": attempt.failure.partition(":")[0]}
    summary = run.summary()
    figures = {key: summary[key] and float(f"{summary[key]:.6g}") for key in _allowances(RegressionSettings())}
    return figures | {
        "failed_checks": sorted(check.name for check in run.result.checks if not check.passed),
        "findings": sorted({finding.rule for finding in run.audit(attempt.scenario.regression.part)}),
    }


def _allowances(wanted: RegressionSettings) -> dict[str, tuple[float, str]]:
    return {
        **{f"sar_{mass}g_w_per_kg": (wanted.sar_percent, "%") for mass in (1, 10)},
        **{f"error_{mass}g_percent": (wanted.error_points, "points") for mass in (1, 10)},
        "drift_db": (wanted.drift_db, "dB"),
        "bench_time_s": (wanted.bench_time_percent, "%"),
    }


def _changes(baseline: Path, runs: dict[str, dict[str, Any]], wanted: RegressionSettings) -> Iterator[str]:
    if not baseline.exists():
        yield f"there is no {baseline.name}; --update writes one"
        return
    stored = read_json(baseline, FORMAT).get("runs")
    if not (isinstance(stored, dict) and all(isinstance(run, dict) for run in stored.values())):
        raise InputError(f"{baseline}: it has no runs, and so is no baseline; delete it, and use --update")
    allowances = _allowances(wanted)
    for seed in dict.fromkeys([*stored, *runs]):
        if seed not in stored or seed not in runs:
            yield f"{seed}: {'not in the baseline' if seed in runs else 'in the baseline, and gave no run'}"
            continue
        for key in dict.fromkeys([*stored[seed], *runs[seed]]):
            old, new = stored[seed].get(key), runs[seed].get(key)
            if key in allowances and isinstance(old, int | float) and isinstance(new, int | float):
                allowed, unit = allowances[key]
                moved = 100 * (new - old) / abs(old or 1e-12) if unit == "%" else new - old
                if not abs(moved) <= allowed:
                    yield f"{seed}: {key} was {old:.5g} and is {new:.5g}, {moved:+.2f} {unit}; allowed ±{allowed:g}"
            elif old != new:
                yield f"{seed}: {key} was {_shown(old)} and is {_shown(new)}"


def _shown(value: object) -> str:
    return (", ".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)) or "none"
