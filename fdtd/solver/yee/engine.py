"""Drive a model with a sine wave until it settles, and return E as phasors."""

import math
import time

import numpy as np

from sartwin.fdtd.base.constants import Phasors
from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.solver.grid import Grid
from sartwin.fdtd.solver.power_balance import PowerBudget, measure_power
from sartwin.fdtd.solver.solution import MAX_PERIODS, RAMP_PERIODS, Solution, SolverError
from sartwin.fdtd.solver.yee.kernel import State, advance
from sartwin.fdtd.solver.yee.materials import build_materials
from sartwin.fdtd.solver.yee.meshing import build_grid
from sartwin.fdtd.solver.yee.state import build_state, electric, fill_with_noise
from sartwin.fdtd.solver.yee.steady_state import Oscillation
from sartwin.fdtd.solver.yee.threads import Stepper
from sartwin.fdtd.sources.geometry import Model

_SETTLED = 3e-3  # change of the watched phasors over half a period, at density 1
_BALANCED = 5e-3  # power that a settled field may leave unaccounted for, at density 1
_ROUNDING = 2e-5  # a change that float32 cannot get far below
_STABILITY_MARGIN = 0.97


def run(model: Model, density: float, progress: Progress) -> Solution:
    began = time.perf_counter()
    grid = build_grid(model, density)
    materials = build_materials(model, grid)
    with Stepper(grid.shape[0]) as stepper:
        trial = _trial_time_step(grid)
        state = build_state(model, grid, materials, trial, lossy=False)
        progress("Preparing the solver", 0, None)  # which compiles it, the first time ever
        compiling = time.perf_counter()
        advance(state, np.zeros(0, dtype=np.float32), 0, 0, 0, 0)
        began += time.perf_counter() - compiling
        time_step = _STABILITY_MARGIN * _stability_limit(state, stepper, trial)
        del state
        for caution in (1.0, 0.85):  # the limit is an estimate, so a run that diverges gets a second try
            oscillation = Oscillation(model, grid, materials, stepper, caution * time_step)
            if settled := _settle(model, grid, oscillation, density, progress):
                seconds = time.perf_counter() - began
                return Solution(grid, *settled, grid.cells, stepper.steps, seconds, stepper.threads)
    raise SolverError("the yee engine became unstable on this scene; try another solver.quality, or meep")


def _trial_time_step(grid: Grid) -> float:
    """Return a step beyond the Courant limit of the air's smallest cell."""
    return 1.5 / math.sqrt(sum(steps.min() ** -2 for steps in grid.steps))


def _stability_limit(state: State, stepper: Stepper, time_step: float) -> float:
    """Return the longest stable time step, from how fast noise grows at a longer one.

    The Courant limit of the smallest cell is far too cautious where that cell is in the liquid, and not
    cautious enough beside a wire. At x times the true limit, the fastest mode grows by exp(2·acosh x) a step.
    """
    fill_with_noise(state, 1.0)
    steps, growth = 8, 1.0
    for _ in range(4):
        stepper.run(state, np.zeros(steps))
        growth = float(np.abs(electric(state)).max())
        np.divide(state.fields, growth, out=state.fields)
    return time_step / math.cosh(math.log(max(growth, 1.0)) / steps / 2)


def _settle(
    model: Model, grid: Grid, oscillation: Oscillation, density: float, progress: Progress
) -> tuple[Phasors, PowerBudget] | None:
    """Return the steady phasors and their power budget, or None if the run diverged."""
    tolerance, earlier_balance = _SETTLED / density**2, math.inf
    while oscillation.periods < MAX_PERIODS:
        oscillation.run_quarter()
        if oscillation.diverged:
            return None
        if oscillation.periods < RAMP_PERIODS + 1:
            continue
        change = oscillation.change()
        progress("Solving the field", min(max(math.log(change) / math.log(tolerance), 0), 1), 1.0)
        if change < tolerance:
            phasors = oscillation.transform()
            # A very reactive source can look settled while its small real power is still moving.
            budget = measure_power(model, grid, phasors)
            balanced = abs(budget.balance - 1) < _BALANCED / min(density, 1) ** 2
            if balanced or change < _ROUNDING or abs(budget.balance - earlier_balance) < _BALANCED / 10:
                return phasors, budget
            tolerance, earlier_balance = change / 3, budget.balance
    raise SolverError(f"the field had not settled after {MAX_PERIODS} periods: the source is too resonant")
