"""Send a study's trials and field solves to its workers in batches, and save each result in the checkpoint."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.scene.scene import Scene
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.lab.validity_checks import failed_certificate_checks
from sartwin.twin.measurement.procedures.file_watch import OUTPUT, watch_files
from sartwin.twin.storage.checkpoint import Checkpoint
from sartwin.twin.studies.portable import PortableProcedure, pack
from sartwin.twin.studies.response_surface import solve_response
from sartwin.twin.studies.trials import Outcome, Study, Trial, run_trials, run_watched_trials
from sartwin.twin.studies.user_files import UserFiles
from sartwin.twin.studies.workers import WorkerLostError, Workers

_MAX_TRIALS = 1_000_000
_MAX_FAILURE_CAUSES = 20  # reported for each series
_MAX_SEEDS_PER_CAUSE = 5
_TASKS_PER_WORKER = 3  # submitted at a time, so that no worker waits for its next task
_SAME_ERROR_PERCENT = 1e-6  # allows for the rounding of another machine

# Trials in a batch, which is about a second's work.
_FLAT_BATCH = 20
_CURVED_BATCH = 2


class Series(NamedTuple):
    """A numbered series of `size` trials of one study. `trial` returns the trial with a given number."""

    study: Study
    size: int
    trial: Callable[[int], Trial]


@dataclass(frozen=True)
class Failure:
    """One cause of failed trials, with their number and the seeds of the first few."""

    message: str
    count: int
    seeds: list[int]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


class Outcomes:
    """The outcomes of a series of trials, held as arrays because a series can be very long.

    Attributes:
        all_errors: The errors in per cent as [trial, mass], with NaN where a trial failed.
        failures: The error message of each failed trial, by its number.
        failed_checks: How many trials gave a result but failed their own checks.
        failed_check_names: The names of the checks that each trial failed, by its number, if there are any.
    """

    def __init__(self, size: int) -> None:
        self.all_errors: Reals = np.full((size, 2), np.nan)
        self.failures: dict[int, str] = {}
        self.failed_checks = 0
        self.failed_check_names: dict[int, Sequence[str]] = {}
        self._bench_times_s = np.full(size, np.nan)

    def record(self, number: int, outcome: Outcome) -> None:
        self.all_errors[number] = outcome.error_1g, outcome.error_10g
        self._bench_times_s[number] = outcome.bench_time_s
        if outcome.failed_checks:
            self.failed_check_names[number] = outcome.failed_checks
        if outcome.failure:
            self.failures[number] = outcome.failure
        elif not outcome.passed:
            self.failed_checks += 1

    @property
    def errors(self) -> Reals:
        """The errors in per cent of the trials that gave a result, as [trial, mass]."""
        return self.all_errors[np.isfinite(self.all_errors[:, 0])]

    @property
    def mean_bench_time_s(self) -> float:
        """The mean simulated duration of the trials that gave a result."""
        return float(np.nanmean(self._bench_times_s))

    def failure_causes(self, series: Series) -> list[Failure]:
        """Return the causes of the failed trials, with the most common first."""
        numbers = sorted(self.failures)
        causes = []
        for message, count in Counter(self.failures[n] for n in numbers).most_common(_MAX_FAILURE_CAUSES):
            examples = [n for n in numbers if self.failures[n] == message][:_MAX_SEEDS_PER_CAUSE]
            causes.append(Failure(message, count, [series.trial(n).seed for n in examples]))
        return causes


class _Task(NamedTuple):
    """The call `function(shared, argument)`, whose result the checkpoint stores under `key`."""

    key: str
    function: Callable[[Any, Any], Any]
    shared: object
    argument: object


class Dispatcher:
    """Runs a study's work on its workers, except for what the checkpoint already holds.

    Attributes:
        resumed_trials: How many trials were read from the checkpoint.
    """

    def __init__(self, workers: Workers, checkpoint: Checkpoint, progress: Progress) -> None:
        self._workers = workers
        self._checkpoint = checkpoint
        self._progress = progress
        # The workers' handle of each shared object, by its id. The object is held too, so that its id stays unique.
        self._handles: dict[int, tuple[object, Any]] = {}
        self._portable: dict[tuple[int, str], PortableProcedure] = {}  # by the procedure's id and its options
        self._sent_studies: dict[Study, Study] = {}
        self.resumed_trials = 0

    def solve_scenes(self, scenes: list[Scene], cache: bool) -> Reals:
        """Return the `solve_response` of each scene."""
        keys = [f"solve/{scene.digest()}" for scene in scenes]
        responses = {key: self._checkpoint.done[key] for key in keys if key in self._checkpoint.done}
        tasks = [
            _Task(key, _solve, cache, scene) for key, scene in zip(keys, scenes, strict=True) if key not in responses
        ]
        # A mesh phantom is a file on this machine, which the workers may not have.
        run = self._run_here if scenes[0].phantom.kind == "mesh" else self._run_on_workers
        for key, response in run(iter(tasks)):
            self._checkpoint.save(key, response)
            responses[key] = response
            self._progress("Solving the tolerances' fields", len(responses), len(keys))
        return np.array([responses[key] for key in keys])

    def run_here(self, study: Study, trial: Trial) -> Outcome:
        """Run one trial in this process, and pass on any exception that its procedure raises."""
        if not study.has_users_procedure:
            return study.run_trial(trial)
        with watch_files({}) as files:  # the procedure may keep what it reads now for later trials
            outcome = study.run_trial(trial)
        self._checkpoint.note_files(files)
        return outcome

    def run_series(self, stage: str, series_by_name: Mapping[str, Series]) -> dict[str, Outcomes]:
        """Run some series of trials. Within one checkpoint, a name must always stand for the same trials."""
        results = {name: Outcomes(series.size) for name, series in series_by_name.items()}
        total = sum(series.size for series in series_by_name.values())
        finished = 0

        def record(key: str, batch: list[Any]) -> None:
            """Record a batch of outcomes, whose key has the form `name@start+size`."""
            nonlocal finished
            name, _, span = key.rpartition("@")
            start = int(span.partition("+")[0])
            for number, fields in enumerate(batch, start):
                results[name].record(number, Outcome(*fields))
            finished += len(batch)
            self._progress(stage, finished, total)

        def remaining_tasks() -> Iterator[_Task]:
            for name, series in series_by_name.items():
                for key, numbers in _batches(name, series):
                    if key in self._checkpoint.done:
                        self.resumed_trials += len(numbers)
                        record(key, self._checkpoint.done.pop(key))
                    else:
                        trials = [series.trial(n) for n in numbers]
                        yield _Task(key, run_watched_trials, self._for_workers(series.study, trials[0]), trials)

        self._progress(stage, 0, total)
        for name, series in series_by_name.items():
            self._check_saved_trial(name, series)
        for key, (batch, files) in self._run_on_workers(remaining_tasks()):
            self._checkpoint.note_files(files)
            self._checkpoint.save(key, batch)
            record(key, batch)
        return results

    def _check_saved_trial(self, name: str, series: Series) -> None:
        """Repeat one saved trial of a user's procedure, and refuse to resume if its outcome has changed.

        This finds a change that no file shows, such as that of an environment variable or an installed package.
        """
        done = self._checkpoint.done
        if not (done and series.study.has_users_procedure):
            return
        for key, numbers in islice((batch for batch in _batches(name, series) if batch[0] in done), 1):
            trial = series.trial(numbers[0])
            (repeated,) = run_trials(series.study, [trial])
            # A procedure that draws random numbers of its own never repeats itself, so nothing can be concluded.
            if not _same(repeated, Outcome(*done[key][0])) and _same(repeated, *run_trials(series.study, [trial])):
                raise self._checkpoint.refusal(
                    "the procedure gives another result for a saved trial, so something that it depends on has changed"
                )

    def _for_workers(self, study: Study, trial: Trial) -> Study:
        """Return a study as the workers need it: a user's procedure goes with what they need to load it."""
        if self._workers.place == "this process" or not study.has_users_procedure:
            return study
        if study not in self._sent_studies:
            options = study.builder.scenario.procedure.options
            key = id(study.procedure), repr(options)
            if key not in self._portable:
                self._portable[key] = self._pack(study, trial)
            self._sent_studies[study] = replace(study, procedure=self._portable[key])
        return self._sent_studies[study]

    def _pack(self, study: Study, trial: Trial) -> PortableProcedure:
        options = study.builder.scenario.procedure.options
        if self._workers.place == "this machine":
            return pack(study.procedure, UserFiles(study.procedure, options).folders)
        _, read = run_watched_trials(study, [trial])  # only running the procedure shows all that it opens
        found = UserFiles(study.procedure, options)
        read = found.digests() | read
        self._checkpoint.note_files(read)
        paths = found.named | set(map(Path, read))
        return pack(study.procedure, found.folders, (path for path in paths if read.get(str(path)) != OUTPUT))

    @staticmethod
    def _run_here(tasks: Iterator[_Task]) -> Iterator[tuple[str, Any]]:
        for task in tasks:
            yield task.key, task.function(task.shared, task.argument)

    def _run_on_workers(self, tasks: Iterator[_Task]) -> Iterator[tuple[str, Any]]:
        """Yield each task's key and result as it finishes. A task whose worker died is submitted again."""
        workers = self._workers
        pending: dict[Any, _Task] = {}

        def submit(task: _Task) -> None:
            pending[workers.submit(task.function, self._handle(task.shared), task.argument)] = task

        while True:
            free_slots = max(_TASKS_PER_WORKER * workers.count - len(pending), 0)
            for task in islice(tasks, free_slots):
                submit(task)
            if not pending:
                return
            for future in workers.wait_for_any(list(pending)):
                task = pending.pop(future)
                try:
                    result = workers.result(future)
                except WorkerLostError:
                    submit(task)
                else:
                    yield task.key, result

    def _handle(self, shared: object) -> Any:
        if id(shared) not in self._handles:
            self._handles[id(shared)] = shared, self._workers.share(shared)
        _, handle = self._handles[id(shared)]
        return handle


def _batches(name: str, series: Series) -> Iterator[tuple[str, range]]:
    """Yield the checkpoint's key and the trials' numbers for each batch of a series."""
    batch_size = _CURVED_BATCH if series.study.builder.field.shell else _FLAT_BATCH
    for start in range(0, series.size, batch_size):
        numbers = range(start, min(start + batch_size, series.size))
        yield f"{name}@{start}+{len(numbers)}", numbers


def _same(first: Outcome, second: Outcome) -> bool:
    old, new = ((outcome.error_1g, outcome.error_10g, outcome.bench_time_s) for outcome in (first, second))
    return first.passed == second.passed and np.allclose(old, new, rtol=0, atol=_SAME_ERROR_PERCENT, equal_nan=True)


def _solve(cache: bool, scene: Scene) -> list[float]:
    return solve_response(scene, cache)


def check_study(scenario: Scenario, trials: int | None = None) -> None:
    """Raise `InputError` if a scenario cannot be studied."""
    if trials is not None and not 2 <= trials <= _MAX_TRIALS:
        raise InputError(f"--trials: a study takes 2 to {_MAX_TRIALS:,} trials, not {trials}")
    if scenario.instruments != Addresses():
        raise InputError("instruments: a study runs only on simulated instruments; leave this table out")
    for check in failed_certificate_checks(scenario.certificate, scenario.frequency_mhz, scenario.liquid):
        raise InputError(f"certificate: {check.detail}")
