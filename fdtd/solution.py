"""What an engine hands back."""

from dataclasses import dataclass

from sartwin.fdtd.constants import Phasors
from sartwin.fdtd.grid import Grid


class SolverError(RuntimeError):
    """An engine took a valid scene and could not finish it."""


@dataclass(frozen=True)
class Solution:
    """Steady phasors of E on a Yee grid, indexed [component, x, y, z], at an arbitrary drive level."""

    grid: Grid
    e: Phasors
    cells: int
    steps: int
    solve_time_s: float
    threads: int
