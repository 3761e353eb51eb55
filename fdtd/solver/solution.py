"""What an engine hands back."""

from dataclasses import dataclass

from sartwin.fdtd.base.constants import Phasors
from sartwin.fdtd.solver.grid import Grid
from sartwin.fdtd.solver.power_balance import PowerBudget

RAMP_PERIODS = 1.5  # over which an engine switches its sine wave on
MAX_PERIODS = 200


class SolverError(RuntimeError):
    """An engine took a valid scene and could not finish it."""


@dataclass(frozen=True)
class Solution:
    """Steady phasors of E on a Yee grid, indexed [component, x, y, z], for the drive that the model describes."""

    grid: Grid
    e: Phasors
    budget: PowerBudget
    cells: int
    steps: int
    solve_time_s: float
    threads: int
