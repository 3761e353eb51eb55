"""Drive a model with a sine wave until it reaches its steady state, and return E as phasors."""

import math
import time

import numpy as np

from sartwin.fdtd.base.constants import Phasors
from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.solver.grid import Grid
from sartwin.fdtd.solver.power_balance import PowerBudget, measure_power
from sartwin.fdtd.solver.solution import MAX_PERIODS, RAMP_PERIODS, Solution, SolverError, convergence
from sartwin.fdtd.solver.yee.kernel import State, advance
from sartwin.fdtd.solver.yee.materials import build_materials
from sartwin.fdtd.solver.yee.meshing import build_grid
from sartwin.fdtd.solver.yee.state import build_state, e_view, fill_with_noise
from sartwin.fdtd.solver.yee.steady_state import SineDrive
from sartwin.fdtd.solver.yee.threads import Stepper
from sartwin.fdtd.sources.geometry import Model

_STEADY_STATE_TOLERANCE = 3e-3  # relative change of the monitored field over half a period, at density 1
_BALANCE_TOLERANCE = 5e-3  # fraction of the power that a steady field may leave unaccounted for, at density 1
_FLOAT32_FLOOR = 2e-5  # rounding keeps the field's relative change from falling far below this
_STABILITY_MARGIN = 0.97  # the time step over the measured stability limit
_RETRY_FACTOR = 0.85  # shortens the time step after a run has diverged


def run(model: Model, density: float, progress: Progress) -> Solution:
    """Solve a model at a mesh density. The reported time excludes compiling the kernel."""
    start_s = time.perf_counter()
    grid = build_grid(model, density)
    materials = build_materials(model, grid)
    with Stepper(grid.shape[0]) as stepper:
        trial_step = _trial_time_step(grid)
        state = build_state(model, grid, materials, trial_step, lossy=False)
        progress("Preparing the solver", 0, None)
        compile_start_s = time.perf_counter()
        advance(state, np.zeros(0, dtype=np.float32), 0, 0, 0, 0)  # no steps: this only compiles or loads the kernel
        start_s += time.perf_counter() - compile_start_s
        time_step = _STABILITY_MARGIN * _stability_limit(state, stepper, trial_step)
        del state
        for factor in (1.0, _RETRY_FACTOR):  # the limit is an estimate, so a run that diverges is tried again
            drive = SineDrive(model, grid, materials, stepper, factor * time_step)
            if steady_state := _run_to_steady_state(model, grid, drive, density, progress):
                seconds = time.perf_counter() - start_s
                return Solution(grid, *steady_state, grid.cells, stepper.steps, seconds, stepper.threads)
    raise SolverError("the yee engine became unstable on this scene; try another solver.quality, or --engine meep")


def _trial_time_step(grid: Grid) -> float:
    """Return a deliberately unstable time step: 1.5 times the Courant limit of the smallest cell, taken as air."""
    return 1.5 / math.sqrt(sum(steps.min() ** -2 for steps in grid.steps))


def _stability_limit(state: State, stepper: Stepper, time_step: float) -> float:
    """Return the longest stable time step, from how fast noise grows at the unstable `time_step`.

    The Courant limit of the smallest cell is far too cautious where that cell is in the liquid, and not
    cautious enough beside a wire. At x times the true limit, the fastest mode grows by exp(2·acosh x) per step.
    """
    fill_with_noise(state, 1.0)
    steps = 8
    growth = 1.0
    for _ in range(4):  # a power iteration, which leaves only the fastest mode
        stepper.run(state, np.zeros(steps))
        growth = float(np.abs(e_view(state)).max())
        np.divide(state.fields, growth, out=state.fields)
    return time_step / math.cosh(math.log(max(growth, 1.0)) / steps / 2)


def _run_to_steady_state(
    model: Model, grid: Grid, drive: SineDrive, density: float, progress: Progress
) -> tuple[Phasors, PowerBudget] | None:
    """Return the steady phasors and their power budget, or None if the run diverged."""
    tolerance = _STEADY_STATE_TOLERANCE / density**2
    previous_balance = math.inf
    while drive.periods < MAX_PERIODS:
        drive.run_quarter()
        if drive.diverged:
            return None
        if drive.periods < RAMP_PERIODS + 1:
            continue
        change = drive.change()
        progress("Solving the field", convergence(change, tolerance), 1.0)
        if change < tolerance:
            phasors = drive.measure_phasors()
            # A very reactive source can look steady while its small real power is still changing.
            budget = measure_power(model, grid, phasors)
            balanced = abs(budget.balance - 1) < _BALANCE_TOLERANCE / min(density, 1) ** 2
            balance_is_steady = abs(budget.balance - previous_balance) < _BALANCE_TOLERANCE / 10
            if balanced or balance_is_steady or change < _FLOAT32_FLOOR:
                return phasors, budget
            tolerance = change / 3
            previous_balance = budget.balance
    raise SolverError(f"the field reached no steady state in {MAX_PERIODS} periods: the source is too resonant")
