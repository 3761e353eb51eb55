"""A rectilinear Yee grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.geometry import Wire

MAX_CELLS = 50_000_000
# A mesh makes a flat end look longer than it is, so a wire's tips are drawn in by this many steps. It is the
# amount that leaves a dipole's reactance the same as the mesh is refined.
TIP_EXCESS = 0.3


def check_cell_count(cells: float) -> None:
    """Refuse a mesh past the limit, before anything is allocated."""
    if cells > MAX_CELLS:
        raise InputError(
            f"solver: the mesh would have {cells / 1e6:,.0f} million cells, and the limit is "
            f"{MAX_CELLS / 1e6:.0f} million; lower solver.quality, solver.refinement or solver.margin_mm"
        )


def along(axis: int, values: Reals) -> Reals:
    """Shape a 1-D array so that it broadcasts along one axis of three."""
    return values.reshape([-1 if a == axis else 1 for a in range(3)])


@dataclass(frozen=True, eq=False)
class Grid:
    """Mesh lines in mm. Arrays on it have one entry per cell, for the edges at the cell's lower corner."""

    lines: tuple[Reals, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(lines) - 1 for lines in self.lines)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def steps(self) -> tuple[Reals, ...]:
        return tuple(np.diff(lines) for lines in self.lines)

    @cached_property
    def centres(self) -> tuple[Reals, ...]:
        return tuple((lines[1:] + lines[:-1]) / 2 for lines in self.lines)

    def positions(self, component: int, axis: int) -> Reals:
        """Return where a component of E is sampled along an axis."""
        return self.centres[axis] if component == axis else self.lines[axis][:-1]

    def spans(self, component: int, axis: int) -> tuple[Reals, Reals]:
        """Return the two ends of the stretch that each sample stands for. On a wall it is half a cell."""
        ends = self.lines[axis] if component == axis else self._dual_lines[axis]
        return ends[:-1], ends[1:]

    def widths(self, component: int, axis: int) -> Reals:
        lower, upper = self.spans(component, axis)
        return upper - lower

    @cached_property
    def _dual_lines(self) -> tuple[Reals, ...]:
        return tuple(np.append(lines[0], centres) for lines, centres in zip(self.lines, self.centres, strict=True))

    def line_at(self, axis: int, position: float) -> int:
        """Return the index of the nearest line."""
        return int(np.abs(self.lines[axis] - position).argmin())


def gap_cells(grid: Grid) -> Indices:
    """Return the cells along x that hold a wire's generator: two, or one beside a mirror."""
    centre = grid.line_at(0, 0.0)
    return np.arange(max(centre - 1, 0), centre + 1)


def gap_section(grid: Grid, wire: Wire) -> Reals:
    """Return the area of each Ex edge within a wire, indexed [y, z], with that of its mirror image."""
    inside = np.hypot(grid.lines[1][:-1, None], grid.lines[2][:-1]) <= wire.radius * (1 + 1e-6)
    return np.outer(grid.widths(0, 1), grid.widths(0, 2)) * inside * (2 if grid.lines[1][0] == 0 else 1)
