"""Where a study's tasks run: in this process, in local ones, or on a Dask cluster."""

import inspect
import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import cloudpickle

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.solver.solution import SolverError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_RESTARTS = 2


class Workers(Protocol):
    """`submit` calls `function(shared, argument)`, where `shared` reaches each worker only once."""

    @property
    def width(self) -> int: ...

    def share(self, value: object) -> Any: ...

    def submit(self, function: Callable[[Any, Any], Any], shared: Any, argument: object) -> Any: ...

    def next_done(self, pending: list[Any]) -> list[Any]:
        """Wait for at least one of some futures, and return those that have ended."""

    def result(self, future: Any) -> Any:
        """Return a future's result, or raise `LostError` if the task should be submitted again."""


class LostError(Exception):
    """A worker died under a task."""


@contextmanager
def workers(processes: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Yield a cluster's workers, or local ones: by default, one for each core."""
    if scheduler and processes:
        raise InputError("--processes and --scheduler: give one or the other")
    if scheduler:
        with _connected(scheduler) as client:
            yield _Cluster(client)
        return
    import loky

    if (count := processes or loky.cpu_count()) == 1:
        yield _Inline()
        return
    with tempfile.TemporaryDirectory(prefix="sartwin-") as folder:
        local = _Local(count, Path(folder))
        try:
            yield local
        finally:
            local.close()


def send_by_value(function: Callable[..., Any]) -> None:
    """Have a user's own module travel with its function, as the workers may not have its file."""
    module = inspect.getmodule(function)
    if module and not module.__name__.startswith(("sartwin.", "__main__")) and module.__name__ in sys.modules:
        cloudpickle.register_pickle_by_value(module)


class _Inline:
    width = 1

    def share(self, value: object) -> Any:
        return value

    def submit(self, function: Callable[[Any, Any], Any], shared: Any, argument: object) -> Any:
        return lambda: function(shared, argument)

    def next_done(self, pending: list[Any]) -> list[Any]:
        return pending[:1]

    def result(self, future: Any) -> Any:
        return future()


class _Local:
    def __init__(self, count: int, folder: Path) -> None:
        self.width, self._folder, self._restarts = count, folder, 0
        self._pool: Any = None
        self._owners: dict[Any, Any] = {}

    def share(self, value: object) -> Any:
        handle, path = tempfile.mkstemp(dir=self._folder)
        with os.fdopen(handle, "wb") as file:
            cloudpickle.dump(value, file)
        return path

    def submit(self, function: Callable[[Any, Any], Any], shared: Any, argument: object) -> Any:
        import loky

        self._pool = self._pool or loky.ProcessPoolExecutor(self.width, initializer=_ignore_ctrl_c, env=_ONE_THREAD)
        try:
            future = self._pool.submit(_with_file, function, shared, argument)
        except futures.BrokenExecutor as error:
            (future := futures.Future[Any]()).set_exception(error)
        self._owners[future] = self._pool
        return future

    def next_done(self, pending: list[Any]) -> list[Any]:
        return list(futures.wait(pending, return_when=futures.FIRST_COMPLETED).done)

    def result(self, future: Any) -> Any:
        pool = self._owners.pop(future)
        try:
            return future.result()
        except futures.BrokenExecutor as error:
            if pool is self._pool:
                self.close()
                self._restarts += 1
            if self._restarts > _RESTARTS:
                raise SolverError("the worker processes keep dying; is memory short? Try --processes 1") from error
            raise LostError from error

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool = None


def _ignore_ctrl_c() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and ends its workers


def _with_file(function: Callable[[Any, Any], Any], path: str, argument: object) -> Any:
    return function(_unpickled(path), argument)


@lru_cache(maxsize=4)
def _unpickled(path: str) -> Any:
    return cloudpickle.loads(Path(path).read_bytes())


class _Cluster:
    """What is shared is a task's result, which the scheduler can make again if every worker that held it dies."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def width(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def share(self, value: object) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(cloudpickle.loads, cloudpickle.dumps(value))

    def submit(self, function: Callable[[Any, Any], Any], shared: Any, argument: object) -> Any:
        return self._client.submit(_with_bytes, function, shared, cloudpickle.dumps(argument), pure=False)

    def next_done(self, pending: list[Any]) -> list[Any]:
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
            raise SolverError("the cluster's workers keep dying on one task; is memory short?") from error
        except ModuleNotFoundError as error:
            raise InputError(f"--scheduler: its workers need the same packages installed ({error})") from error


def _with_bytes(function: Callable[[Any, Any], Any], shared: Any, argument: bytes) -> Any:
    return function(shared, cloudpickle.loads(argument))


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler: it needs Dask; install "sartwin[dask]"') from error
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from error
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("the scheduler has no workers yet; waiting for one")
        yield client
