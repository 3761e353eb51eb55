"""Hand a model to the Meep worker, follow it, and see that it never outlives the call."""

import json
import math
import os
import signal
import subprocess
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.solver.meep import job as jobs
from sartwin.fdtd.solver.meep.locate import find_python, launcher
from sartwin.fdtd.solver.power_balance import measure_power
from sartwin.fdtd.solver.solution import MAX_PERIODS, RAMP_PERIODS, Solution, SolverError
from sartwin.fdtd.sources.geometry import Model

_SETTLED = 0.01  # change of the watched points over half a period; the transform takes one period more
_STAGE = "Solving the field in Meep"


def run(model: Model, density: float, ranks: int, progress: Progress) -> Solution:
    grid = jobs.uniform_grid(model, density)
    command = launcher(find_python(), ranks)
    limits = {"ranks": ranks, "tolerance": _SETTLED, "ramp_periods": RAMP_PERIODS, "max_periods": MAX_PERIODS}
    progress(_STAGE, 0, 1.0)
    with tempfile.TemporaryDirectory(prefix="sartwin-meep-") as name:
        folder = Path(name)
        (folder / "job.json").write_text(json.dumps(jobs.describe(model, grid) | limits))
        if model.curved:
            np.savez(folder / "voxels.npz", allow_pickle=False, **jobs.voxels(model, grid))
        with _worker([*command, str(Path(__file__).with_name("worker.py")), name], folder) as worker:
            _follow(worker, progress)
        with np.load(folder / "result.npz") as result:
            e, steps, seconds = result["e"], int(result["steps"]), float(result["seconds"])
    if e.shape != (3, *grid.shape):
        raise SolverError(f"this Meep returned a field of shape {e.shape[1:]}, where {grid.shape} was asked for")
    return Solution(grid, e, measure_power(model, grid, e), jobs.cell_count(model, grid), steps, seconds, ranks)


@contextmanager
def _worker(command: list[str], folder: Path) -> Iterator["subprocess.Popen[str]"]:
    settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "OMPI_MCA_ess_singleton_isolated": "1"}
    if os.geteuid() == 0:  # as in a container, where Open MPI would refuse to start
        settings |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    with subprocess.Popen(
        command,
        cwd=folder,
        env=settings | dict(os.environ),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,
    ) as worker:
        try:
            yield worker
        finally:
            # mpirun stops its ranks when it is asked to end; only if it will not is it killed.
            for request in (signal.SIGTERM, signal.SIGKILL):
                if worker.poll() is None:
                    with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                        os.killpg(worker.pid, request)
                        worker.wait(10)


def _follow(worker: "subprocess.Popen[str]", progress: Progress) -> None:
    """Report the worker's progress until it ends, and raise `SolverError` if it fails."""
    assert worker.stdout is not None
    said: deque[str] = deque(maxlen=12)
    cause = None
    for line in map(str.strip, worker.stdout):
        if line.startswith("sartwin change "):
            progress(_STAGE, min(max(math.log(float(line.split()[-1]) or _SETTLED) / math.log(_SETTLED), 0), 1), 1.0)
        elif line.startswith("sartwin failure "):
            cause = line.removeprefix("sartwin failure ")
        elif line.strip("-"):
            said.append(line)
    if status := worker.wait():
        ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise SolverError(f"Meep failed: {cause}" if cause else "\n  ".join([f"the Meep worker {ending}", *said]))
