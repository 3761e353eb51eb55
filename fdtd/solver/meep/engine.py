"""Solve a model in a Meep worker process, report its progress, and ensure that it never outlives the call."""

import json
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
from sartwin.fdtd.solver.meep.locate import find_python, launcher, meep_environment
from sartwin.fdtd.solver.power_balance import measure_power
from sartwin.fdtd.solver.solution import MAX_PERIODS, RAMP_PERIODS, Solution, SolverError, convergence
from sartwin.fdtd.sources.geometry import Model

# The largest relative change of the monitored points over half a period. The Fourier transform takes one more period.
_STEADY_STATE_TOLERANCE = 0.01
_STAGE = "Solving the field in Meep"


def run(model: Model, density: float, ranks: int, progress: Progress) -> Solution:
    """Solve a model at a mesh density, on a number of MPI ranks."""
    grid = jobs.uniform_grid(model, density)
    command = launcher(find_python(), ranks)
    limits = {
        "ranks": ranks,
        "tolerance": _STEADY_STATE_TOLERANCE,
        "ramp_periods": RAMP_PERIODS,
        "max_periods": MAX_PERIODS,
    }
    progress(_STAGE, 0, 1.0)
    with tempfile.TemporaryDirectory(prefix="sartwin-meep-") as folder_name:
        folder = Path(folder_name)
        (folder / "job.json").write_text(json.dumps(jobs.describe_job(model, grid) | limits))
        if model.curved:
            np.savez(folder / "voxels.npz", allow_pickle=False, **jobs.voxels(model, grid))
        with _start_worker([*command, str(Path(__file__).with_name("worker.py")), folder_name], folder) as worker:
            _wait_for_worker(worker, progress)
        with np.load(folder / "result.npz") as result:
            e = result["e"]
            steps = int(result["steps"])
            seconds = float(result["seconds"])
    if e.shape != (3, *grid.shape):
        raise SolverError(f"Meep returned a field of shape {e.shape[1:]} instead of {grid.shape}")
    return Solution(grid, e, measure_power(model, grid, e), jobs.cell_count(model, grid), steps, seconds, ranks)


@contextmanager
def _start_worker(command: list[str], folder: Path) -> Iterator["subprocess.Popen[str]"]:
    """Start the worker in its own process group, and stop the whole group on leaving the context."""
    with subprocess.Popen(
        command,
        cwd=folder,
        env=meep_environment(),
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
            # SIGTERM comes first, because it lets mpirun stop its ranks. SIGKILL follows only if that fails.
            for stop_signal in (signal.SIGTERM, signal.SIGKILL):
                if worker.poll() is None:
                    with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                        os.killpg(worker.pid, stop_signal)
                        worker.wait(10)


def _wait_for_worker(worker: "subprocess.Popen[str]", progress: Progress) -> None:
    """Report the worker's progress until it ends, and raise `SolverError` if it fails."""
    assert worker.stdout is not None
    last_lines: deque[str] = deque(maxlen=12)
    cause = None
    for line in map(str.strip, worker.stdout):
        if line.startswith("sartwin change "):
            change = float(line.split()[-1]) or _STEADY_STATE_TOLERANCE
            progress(_STAGE, convergence(change, _STEADY_STATE_TOLERANCE), 1.0)
        elif line.startswith("sartwin failure "):
            cause = line.removeprefix("sartwin failure ")
        elif line.strip("-"):  # not a blank line or a rule
            last_lines.append(line)
    if status := worker.wait():
        if cause:
            raise SolverError(f"Meep failed: {cause}")
        ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise SolverError("\n  ".join([f"the Meep worker {ending}", *last_lines]))
