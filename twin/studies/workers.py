"""Where a study's tasks run: in this process, in local ones, or on a Dask cluster."""

import logging
import os
import shutil
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, Protocol

import cloudpickle

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.solver.solution import SolverError
from sartwin.twin.storage.checkpoint import sartwin_identity

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_MAX_RESTARTS = 2
_PARENT_CHECK_S = 0.2

Place = Literal["this process", "this machine", "a cluster"]


class Workers(Protocol):
    """A set of workers that run tasks. A large object that many tasks need is sent to each worker only once."""

    place: Place

    @property
    def count(self) -> int:
        """How many tasks can run at once."""

    def share(self, value: object) -> Any:
        """Make a value available to the workers, and return the handle to pass to `submit` as `shared`."""

    def submit(self, function: Callable[[Any, Any], Any], shared: Any, argument: object) -> Any:
        """Start `function(value, argument)`, where `shared` is the handle of `value`, and return its future."""

    def wait_for_any(self, pending: list[Any]) -> list[Any]:
        """Wait until at least one of the futures has finished, and return those that have."""

    def result(self, future: Any) -> Any:
        """Return a future's result, or raise `WorkerLostError` if the task should be submitted again."""


class WorkerLostError(Exception):
    """A worker died while it was running a task."""


@contextmanager
def open_workers(processes: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Yield the workers of a Dask scheduler, or else local processes. By default there is one for each core."""
    if scheduler and processes:
        raise InputError("--processes and --scheduler: give one or the other")
    if scheduler:
        with _connect(scheduler) as client:
            yield _DaskCluster(client)
        return
    import loky

    if (count := processes or loky.cpu_count()) == 1:
        yield _InProcess()
        return
    with tempfile.TemporaryDirectory(prefix="sartwin-") as folder:
        local = _LocalProcesses(count, Path(folder))
        try:
            yield local
        finally:
            local.close()


class _InProcess:
    """Runs each task in this process, when its result is asked for."""

    place: Place = "this process"
    count = 1

    def share(self, value: object) -> Any:
        return value

    def submit(self, function: Callable[[Any, Any], Any], shared: Any, argument: object) -> Any:
        return lambda: function(shared, argument)

    def wait_for_any(self, pending: list[Any]) -> list[Any]:
        return pending[:1]

    def result(self, future: Any) -> Any:
        return future()


class _LocalProcesses:
    """A process pool that is restarted if a process dies. Shared values are files in a temporary folder."""

    place: Place = "this machine"

    def __init__(self, count: int, folder: Path) -> None:
        self.count = count
        self._folder = folder
        self._restarts = 0
        self._pool: Any = None
        self._pool_of_future: dict[Any, Any] = {}

    def share(self, value: object) -> Any:
        handle, path = tempfile.mkstemp(dir=self._folder)
        with os.fdopen(handle, "wb") as file:
            cloudpickle.dump(value, file)
        return path

    def submit(self, function: Callable[[Any, Any], Any], shared: Any, argument: object) -> Any:
        import loky

        self._pool = self._pool or loky.ProcessPoolExecutor(
            self.count, initializer=_start_worker, initargs=(os.getpid(), self._folder), env=_ONE_THREAD
        )
        try:
            future = self._pool.submit(_call_with_shared_file, function, shared, argument)
        except futures.BrokenExecutor as error:
            future = futures.Future[Any]()
            future.set_exception(error)
        self._pool_of_future[future] = self._pool
        return future

    def wait_for_any(self, pending: list[Any]) -> list[Any]:
        return list(futures.wait(pending, return_when=futures.FIRST_COMPLETED).done)

    def result(self, future: Any) -> Any:
        pool = self._pool_of_future.pop(future)
        try:
            return future.result()
        except futures.BrokenExecutor as error:
            if pool is self._pool:  # otherwise another of its futures has already closed the broken pool
                self.close()
                self._restarts += 1
            if self._restarts > _MAX_RESTARTS:
                raise SolverError(
                    "the worker processes keep dying, perhaps for lack of memory; try --processes 1"
                ) from error
            raise WorkerLostError from error

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool = None


def _start_worker(parent_id: int, folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent process gets the signal too, and stops its workers
    threading.Thread(target=_end_with_parent, args=(parent_id, folder), daemon=True).start()


def _end_with_parent(parent_id: int, folder: Path) -> None:
    """End this worker and remove the shared values when the parent has gone, as a killed parent can do neither."""
    while os.getppid() == parent_id:
        time.sleep(_PARENT_CHECK_S)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _call_with_shared_file(function: Callable[[Any, Any], Any], path: str, argument: object) -> Any:
    return function(_load_shared(path), argument)


@lru_cache(maxsize=4)
def _load_shared(path: str) -> Any:
    return cloudpickle.loads(Path(path).read_bytes())


class _DaskCluster:
    """The workers of a Dask scheduler.

    A shared value is the result of a task, so the scheduler can recreate it if every worker that held it dies.
    """

    place: Place = "a cluster"

    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def count(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def share(self, value: object) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_load_in_same_version, sartwin_identity(), cloudpickle.dumps(value))

    def submit(self, function: Callable[[Any, Any], Any], shared: Any, argument: object) -> Any:
        return self._client.submit(
            _call_with_pickled_argument, function, shared, cloudpickle.dumps(argument), pure=False
        )

    def wait_for_any(self, pending: list[Any]) -> list[Any]:
        from distributed import wait

        try:
            return list(wait(pending, return_when="FIRST_COMPLETED").done)
        except futures.CancelledError as error:
            raise SolverError("the connection to the scheduler was lost") from error

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise SolverError("the cluster's workers keep dying on one task, perhaps for lack of memory") from error
        except ModuleNotFoundError as error:
            raise InputError(f"--scheduler: its workers need the same packages installed ({error})") from error


def _load_in_same_version(version: str, pickled: bytes) -> Any:
    if sartwin_identity() != version:
        raise InputError(f"--scheduler: a worker has sartwin {sartwin_identity()}, and this machine has {version}")
    return cloudpickle.loads(pickled)


def _call_with_pickled_argument(function: Callable[[Any, Any], Any], shared: Any, argument: bytes) -> Any:
    return function(shared, cloudpickle.loads(argument))


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler: this option needs Dask; install "sartwin[dask]"') from error
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from error
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("the scheduler has no workers yet; waiting for one")
        yield client
