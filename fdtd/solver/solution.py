"""The result, the error and the limits that both FDTD engines share."""

import math
from dataclasses import dataclass

from sartwin.fdtd.base.constants import Phasors
from sartwin.fdtd.solver.grid import Grid
from sartwin.fdtd.solver.power_balance import PowerBudget

RAMP_PERIODS = 1.5  # the time over which an engine ramps up its sine wave
MAX_PERIODS = 200  # a field that has not reached its steady state by then is an error


class SolverError(RuntimeError):
    """An engine could not solve a valid scene."""


@dataclass(frozen=True)
class Solution:
    """An engine's steady-state field on its Yee grid, at the engine's own drive level."""

    grid: Grid
    e: Phasors  # in V/mm rms, indexed [component, x, y, z]
    budget: PowerBudget
    cells: int  # including the absorbing layers
    steps: int  # time steps
    solve_time_s: float
    threads: int  # or MPI ranks


def convergence(change: float, tolerance: float) -> float:
    """Return the progress towards the steady state, from 0 to 1, given that the field's change decays exponentially."""
    return min(max(math.log(change) / math.log(tolerance), 0), 1)
