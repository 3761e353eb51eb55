"""Run a folder of scenarios against their baselines, or a procedure through the hard cases."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.loader import load_scenario
from sartwin.twin.formats.tables import prefix_errors_with_path
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import parse_toml
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.testing import baselines
from sartwin.twin.testing.criteria import hard_cases, reason_to_skip, try_procedure
from sartwin.twin.testing.true_figures import SolvedScenario
from sartwin.twin.workflows.run import prepare

Status = Literal["passed", "failed", "updated", "skipped"]


@dataclass(frozen=True)
class CaseVerdict:
    """The verdict on one scenario of a suite.

    Attributes:
        name: The scenario's name.
        status: Whether it passed or failed, had its baseline updated, or was skipped as its rules do not allow it.
        messages: Why it failed or was skipped, or what the update changed.
        seconds: The time that it took to run.
        rules: The name of the rule set that it was judged by, or None for a baseline that has no scenario.
        runs: For a hard case, the figures of its runs. A regression case keeps them in its baseline instead.
    """

    name: str
    status: Status
    messages: list[str]
    seconds: float
    rules: str | None = None
    runs: baselines.Runs | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the case as `--json` prints it."""
        entry: dict[str, Any] = {"name": self.name, "status": self.status, "messages": self.messages}
        entry["rules"] = self.rules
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
        cases.append(_regress_scenario(path, SolvedScenario(scenario, cache), update))
    orphans = set(folder.glob(f"*{baselines.SUFFIX}")) - set(map(baselines.baseline_path, paths))
    for orphan in sorted(orphans):
        message = "this baseline has no scenario; restore the scenario file, or delete the baseline"
        cases.append(CaseVerdict(orphan.name, "failed", [message], seconds=0.0))
    return _suite_of(cases)


def run_hard_cases(overrides: Mapping[str, Any], cache: bool = True, progress: Progress = silent) -> SuiteVerdict:
    """Run each hard case with some scenario keys changed, such as `procedure.kind`, against its own requirements."""
    cases = []
    for name in hard_cases():
        progress(f"Running {name}", 0, None)
        cases.append(run_hard_case(name, SolvedScenario(load_scenario(name, overrides), cache)))
    return _suite_of(cases)


def run_hard_case(name: str, solved: SolvedScenario, procedure: Procedure | None = None) -> CaseVerdict:
    """Judge a procedure, by default the scenario's own, against the requirements of one hard case."""
    start_s = time.perf_counter()
    rules = solved.scenario.applied_rules.name
    if reason := reason_to_skip(solved):
        return CaseVerdict(name, "skipped", [reason], time.perf_counter() - start_s, rules)
    runs, failures = _run_seeds(solved, prepare(solved.scenario, procedure))
    return CaseVerdict(name, "failed" if failures else "passed", failures, time.perf_counter() - start_s, rules, runs)


def _suite_of(cases: list[CaseVerdict]) -> SuiteVerdict:
    """Return the suite's verdict. A suite in which nothing was run must not pass."""
    if all(case.status == "skipped" for case in cases):
        raise InputError(f"rules: every case was skipped, such as {cases[0].name}, because {cases[0].messages[0]}")
    return SuiteVerdict(cases)


def _is_scenario(path: Path) -> bool:
    """Return whether a TOML file is a scenario, and not a probe certificate or a project's `pyproject.toml`."""
    text = read_text(path, limit_mb=1)
    with prefix_errors_with_path(path):
        return path.name != "pyproject.toml" and "norm_uv_per_v2m2" not in parse_toml(text)


def _regress_scenario(path: Path, solved: SolvedScenario, update: bool) -> CaseVerdict:
    """Run one scenario against its baseline. A scenario that fails its own requirements is never updated."""
    start_s = time.perf_counter()
    rules = solved.scenario.applied_rules.name
    if reason := reason_to_skip(solved):
        return CaseVerdict(path.stem, "skipped", [reason], time.perf_counter() - start_s, rules)
    baseline_path = baselines.baseline_path(path)
    baseline = baselines.read_baseline(baseline_path)
    runs, failures = _run_seeds(solved, prepare(solved.scenario), baseline)
    if baseline:
        changes = baselines.compare_with_baseline(baseline, runs, solved.scenario.regression)
    else:
        changes = [f"there is no {baseline_path.name}; --update writes one"]
    status: Status = "failed" if failures or changes else "passed"
    unrecorded = ", ".join(baselines.unrecorded_figures(baseline, runs)) if baseline else ""
    if update and not failures and (changes or unrecorded):
        baselines.write_baseline(baseline_path, runs)
        if not (baseline and changes):
            changes = [f"wrote {baseline_path.name}"]
        status = "updated"
    elif unrecorded and status == "passed":
        changes = [f"the baseline lacks these figures, so they were not compared; --update adds them: {unrecorded}"]
    return CaseVerdict(path.stem, status, failures + changes, time.perf_counter() - start_s, rules)


def _run_seeds(
    solved: SolvedScenario, procedure: Procedure, baseline: baselines.Baseline | None = None
) -> tuple[baselines.Runs, list[str]]:
    """Run a scenario with each of its seeds. Return the figures, and the requirements that were not met.

    A baseline excuses only the failed checks that it already records.
    """
    requirements = solved.scenario.regression
    runs = {}
    failures = []
    for seed in requirements.seeds or (solved.scenario.seed,):
        seeded = solved.replace(seed=seed)
        lab = seeded.build_lab()
        try:
            outcome = try_procedure(lab, seeded, procedure)
        except Exception as error:  # a bug in the user's procedure must not stop the other cases
            failures.append(f"seed {seed}: the procedure raised {type(error).__name__}: {error}")
            continue
        runs[seed] = baselines.run_figures(outcome)
        excused_checks = baseline.failed_checks(seed) if baseline else ()
        for failure in outcome.failures(requirements.most_error_percent, excused_checks):
            failures.append(f"seed {seed}: {failure}")
    return runs, failures
