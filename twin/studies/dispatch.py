"""Hand a study's trials and solves to its workers, a few at a time, and keep each result as it comes."""

import inspect
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.scene.scene import Scene
from sartwin.twin.config.report import ReportSettings
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.lab.validity_checks import failed_certificate_checks
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.storage.checkpoint import Checkpoint
from sartwin.twin.storage.run_folder import scenario_text
from sartwin.twin.studies.response_surface import solve_response
from sartwin.twin.studies.trials import Outcome, Study, Trial, run_trials
from sartwin.twin.studies.workers import LostError, Workers, send_by_value

MOST_TRIALS = 1_000_000
_SEEDS_SHOWN, _MESSAGES_KEPT = 5, 20


class Series(NamedTuple):
    """Some trials, each of which follows from its number."""

    study: Study
    size: int
    trial: Callable[[int], Trial]


class Outcomes(NamedTuple):
    values: Reals  # [trial, Outcome's first four], with NaN errors where a trial failed
    failures: dict[int, str]

    @property
    def errors(self) -> Reals:
        """Those of the trials that gave a result, as [trial, mass]."""
        return self.values[np.isfinite(self.values[:, 0]), :2]

    @property
    def failed_checks(self) -> int:
        """How many trials gave a result, and failed their own checks."""
        return int((self.values[:, 3] == 0).sum()) - len(self.failures)

    def failure_report(self, series: Series) -> list[dict[str, Any]]:
        """Return each cause of failure, with its count and some of its labs' seeds."""
        report = []
        for message, count in Counter(self.failures[n] for n in sorted(self.failures)).most_common(_MESSAGES_KEPT):
            numbers = sorted(n for n, failure in self.failures.items() if failure == message)[:_SEEDS_SHOWN]
            report.append({"message": message, "count": count, "seeds": [series.trial(n).seed for n in numbers]})
        return report


class _Task(NamedTuple):
    key: str
    function: Callable[[Any, Any], Any]
    shared: object
    argument: object


class Dispatcher:
    def __init__(self, pool: Workers, journal: Checkpoint, progress: Progress) -> None:
        self._pool, self._journal, self._progress = pool, journal, progress
        self._shared: dict[int, tuple[object, Any]] = {}
        self.resumed = 0  # trials that the journal already had

    def solves(self, scenes: list[Scene], cache: bool) -> Reals:
        """Return each scene's `solve_response`."""
        keys = [f"solve/{scene.digest()}" for scene in scenes]
        found = {key: self._journal.done[key] for key in keys if key in self._journal.done}
        tasks = [_Task(k, _solve, cache, scene) for k, scene in zip(keys, scenes, strict=True) if k not in found]
        # A mesh is a file here, which the workers may not see.
        for key, value in self._each(iter(tasks), here=scenes[0].phantom.kind == "mesh"):
            found[key] = value
            self._progress("Solving the tolerances' fields", len(found), len(keys))
        return np.array([found[key] for key in keys])

    def trials(self, stage: str, named: Mapping[str, Series]) -> dict[str, Outcomes]:
        """Run some series. A name must stand for the same trials whenever the journal's subject is the same."""
        results = {name: Outcomes(np.full((series.size, 4), np.nan), {}) for name, series in named.items()}
        total, done = sum(series.size for series in named.values()), 0

        def note(key: str, outcomes: list[Any]) -> None:
            nonlocal done
            name, _, start = key.rpartition("@")
            for n, outcome in enumerate(map(Outcome._make, outcomes), int(start.partition("+")[0])):
                results[name].values[n] = outcome[:4]
                if outcome.failure:
                    results[name].failures[n] = outcome.failure
            done += len(outcomes)
            self._progress(stage, done, total)

        def tasks() -> Iterator[_Task]:
            for name, (study, count, trial) in named.items():
                chunk = 2 if study.build.field.shell else 20  # about a second's work
                for start in range(0, count, chunk):
                    numbers = range(start, min(start + chunk, count))
                    if (key := f"{name}@{start}+{len(numbers)}") in self._journal.done:
                        self.resumed += len(numbers)
                        note(key, self._journal.done.pop(key))
                    else:
                        yield _Task(key, run_trials, study, list(map(trial, numbers)))

        self._progress(stage, 0, total)
        for key, outcomes in self._each(tasks()):
            note(key, outcomes)
        return results

    def _each(self, tasks: Iterator[_Task], *, here: bool = False) -> Iterator[tuple[str, Any]]:
        for key, value in ((t.key, t.function(t.shared, t.argument)) for t in tasks) if here else self._spread(tasks):
            self._journal.save(key, value)
            yield key, value

    def _spread(self, tasks: Iterator[_Task]) -> Iterator[tuple[str, Any]]:
        pool, pending = self._pool, dict[Any, _Task]()

        def submit(task: _Task) -> None:
            if id(task.shared) not in self._shared:
                self._shared[id(task.shared)] = task.shared, pool.share(task.shared)
            pending[pool.submit(task.function, self._shared[id(task.shared)][1], task.argument)] = task

        while True:
            for _, task in zip(range(3 * pool.width - len(pending)), tasks, strict=False):
                submit(task)
            if not pending:
                return
            for future in pool.next_done(list(pending)):
                task = pending.pop(future)
                try:
                    value = pool.result(future)
                except LostError:
                    submit(task)
                else:
                    yield task.key, value


def _solve(cache: bool, scene: Scene) -> list[float]:
    return solve_response(scene, cache)


def check_study(scenario: Scenario, procedure: Procedure, trials: int) -> str:
    """Raise `InputError` if a scenario cannot be studied. Else return the text that a journal of it depends on."""
    if not 2 <= trials <= MOST_TRIALS:
        raise InputError(f"--trials: a study takes 2 to {MOST_TRIALS:,}, not {trials}")
    if scenario.instruments != Addresses():
        raise InputError("instruments: a study runs on simulated instruments alone; leave this table out")
    for fault in failed_certificate_checks(scenario.certificate, scenario.frequency_mhz, scenario.liquid):
        raise InputError(f"certificate: {fault.detail}")
    send_by_value(procedure)
    return fingerprint(scenario, procedure)


def fingerprint(scenario: Scenario, procedure: Procedure) -> str:
    """Return text that changes with a scenario, its mesh file, or its procedure's module."""
    code = getattr(procedure, "__qualname__", "")
    with suppress(OSError, TypeError):
        code += inspect.getsource(inspect.getmodule(procedure) or procedure)
    wording = {"description": "", "report": ReportSettings()}  # which changes no result
    return scenario_text(scenario.model_copy(update=wording)) + scenario.scene.digest() + code
