"""Run a folder of scenarios against their baselines, or a procedure through the hard cases."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.loader import load_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.tables import prefix_errors_with_path
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import parse_toml
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.testing import baselines
from sartwin.twin.testing.criteria import hard_cases, try_procedure
from sartwin.twin.workflows.run import prepare

Status = Literal["passed", "failed", "updated"]


@dataclass(frozen=True)
class CaseVerdict:
    """The verdict on one scenario of a suite.

    Attributes:
        name: The scenario's name.
        status: Whether it passed or failed, or had its baseline updated.
        messages: Why it failed, or what the update changed.
        seconds: The time that it took to run.
        runs: For a hard case, the figures of its runs. A regression case keeps them in its baseline instead.
    """

    name: str
    status: Status
    messages: list[str]
    seconds: float
    runs: baselines.Runs | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the case as `--json` prints it."""
        entry: dict[str, Any] = {"name": self.name, "status": self.status, "messages": self.messages}
        if self.runs is not None:
            entry["runs"] = baselines.runs_as_dict(self.runs)
        return entry | {"seconds": self.seconds}


@dataclass(frozen=True)
class SuiteVerdict:
    """The verdicts on all the scenarios of a suite."""

    cases: list[CaseVerdict]

    @property
    def failed_cases(self) -> list[CaseVerdict]:
        return [case for case in self.cases if case.status == "failed"]

    def as_dict(self) -> dict[str, Any]:
        """Return the suite as `--json` prints it."""
        return {"passed": not self.failed_cases, "cases": [case.as_dict() for case in self.cases]}


def regress(
    folder: Path,
    *,
    update: bool = False,
    overrides: Mapping[str, Any] | None = None,
    cache: bool = True,
    progress: Progress = silent,
) -> SuiteVerdict:
    """Run each scenario file in a folder, and compare it with its baseline. Only `update` writes a baseline."""
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder")
    if update and overrides:
        raise InputError("--update: a baseline must match its scenario file, so leave out --set and --engine")
    paths = [path for path in sorted(folder.glob("*.[tT][oO][mM][lL]")) if _is_scenario(path)]
    if not paths:
        raise InputError(f"{folder}: this folder holds no scenario files")
    scenarios = {path: load_scenario(path, overrides) for path in paths}
    for scenario in scenarios.values():
        prepare(scenario)  # reports a mistake in any scenario before the first one is run

    cases = []
    for path, scenario in scenarios.items():
        progress(f"Running {path.stem}", 0, None)
        cases.append(_regress_scenario(path, scenario, update, cache))
    orphans = set(folder.glob(f"*{baselines.SUFFIX}")) - set(map(baselines.baseline_path, paths))
    for orphan in sorted(orphans):
        message = "this baseline has no scenario; restore the scenario file, or delete the baseline"
        cases.append(CaseVerdict(orphan.name, "failed", [message], seconds=0.0))
    return SuiteVerdict(cases)


def run_hard_cases(overrides: Mapping[str, Any], cache: bool = True, progress: Progress = silent) -> SuiteVerdict:
    """Run each hard case with some scenario keys changed, such as `procedure.kind`, against its own requirements."""
    cases = []
    for name in hard_cases():
        progress(f"Running {name}", 0, None)
        start_s = time.perf_counter()
        runs, failures = _run_seeds(load_scenario(name, overrides), cache)
        status: Status = "failed" if failures else "passed"
        cases.append(CaseVerdict(name, status, failures, time.perf_counter() - start_s, runs))
    return SuiteVerdict(cases)


def _is_scenario(path: Path) -> bool:
    """Return whether a TOML file is a scenario, and not a probe certificate or a project's `pyproject.toml`."""
    text = read_text(path, limit_mb=1)
    with prefix_errors_with_path(path):
        return path.name != "pyproject.toml" and "norm_uv_per_v2m2" not in parse_toml(text)


def _regress_scenario(path: Path, scenario: Scenario, update: bool, cache: bool) -> CaseVerdict:
    """Run one scenario against its baseline. A scenario that fails its own requirements is never updated."""
    start_s = time.perf_counter()
    runs, failures = _run_seeds(scenario, cache)
    baseline = baselines.baseline_path(path)
    changes = baselines.compare_with_baseline(baseline, runs, scenario.regression)
    status: Status = "failed" if failures or changes else "passed"
    if update and changes and not failures:
        if not baseline.exists():
            changes = [f"wrote {baseline.name}"]
        baselines.write_baseline(baseline, runs)
        status = "updated"
    return CaseVerdict(path.stem, status, failures + changes, time.perf_counter() - start_s)


def _run_seeds(scenario: Scenario, cache: bool) -> tuple[baselines.Runs, list[str]]:
    """Run a scenario with each of its seeds. Return the figures, and the failures that no baseline can excuse."""
    requirements = scenario.regression
    procedure = prepare(scenario)
    runs = {}
    failures = []
    for seed in requirements.seeds or (scenario.seed,):
        seeded_scenario = scenario.replace(seed=seed)
        lab = lab_builder(seeded_scenario, cache=cache)()
        try:
            outcome = try_procedure(lab, seeded_scenario, procedure)
        except Exception as error:  # a bug in the user's procedure must not stop the other cases
            failures.append(f"seed {seed}: the procedure raised {type(error).__name__}: {error}")
            continue
        runs[seed] = baselines.run_figures(outcome)
        for failure in outcome.failures(requirements.most_error_percent, requirements.must_conform):
            failures.append(f"seed {seed}: {failure}")
    return runs, failures
