"""A rectilinear Yee grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.geometry import Wire

MAX_CELLS = 50_000_000
# On a mesh, a wire with flat ends behaves as if it were longer, so each tip is shortened by this many steps. This
# amount keeps a dipole's reactance constant as the mesh is refined.
TIP_EXCESS = 0.3


def check_cell_count(cells: float) -> None:
    """Raise `InputError` if a mesh has too many cells. Call this before allocating its arrays."""
    if cells > MAX_CELLS:
        raise InputError(
            f"solver: the mesh would have {cells / 1e6:,.0f} million cells, and the limit is "
            f"{MAX_CELLS / 1e6:.0f} million; lower solver.quality, solver.refinement or solver.margin_mm"
        )


def along(axis: int, values: Reals) -> Reals:
    """Reshape a 1-D array so that it lies along one of the three axes, and broadcasts over the other two."""
    return values.reshape([-1 if a == axis else 1 for a in range(3)])


@dataclass(frozen=True, eq=False)
class Grid:
    """The mesh lines along x, y and z, in mm.

    An array on the grid has one entry per cell, for an edge that starts at the cell's lower corner.
    """

    lines: tuple[Reals, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(len(lines) - 1 for lines in self.lines)

    @property
    def cells(self) -> int:
        """The total number of cells."""
        return math.prod(self.shape)

    @cached_property
    def steps(self) -> tuple[Reals, ...]:
        """The cells' sizes along each axis."""
        return tuple(np.diff(lines) for lines in self.lines)

    @cached_property
    def centres(self) -> tuple[Reals, ...]:
        """The cells' centres along each axis."""
        return tuple((lines[1:] + lines[:-1]) / 2 for lines in self.lines)

    def positions(self, component: int, axis: int) -> Reals:
        """Return where a component of E is sampled along an axis."""
        return self.centres[axis] if component == axis else self.lines[axis][:-1]

    def spans(self, component: int, axis: int) -> tuple[Reals, Reals]:
        """Return the lower and upper ends of the interval that each sample represents: half a cell at a wall."""
        ends = self.lines[axis] if component == axis else self._dual_lines[axis]
        return ends[:-1], ends[1:]

    def widths(self, component: int, axis: int) -> Reals:
        """Return the length of each interval of `spans`."""
        lower, upper = self.spans(component, axis)
        return upper - lower

    @cached_property
    def _dual_lines(self) -> tuple[Reals, ...]:
        return tuple(np.append(lines[0], centres) for lines, centres in zip(self.lines, self.centres, strict=True))

    def line_at(self, axis: int, position: float) -> int:
        """Return the index of the mesh line nearest to a position on an axis."""
        return int(np.abs(self.lines[axis] - position).argmin())


def gap_cells(grid: Grid) -> Indices:
    """Return the x indices of the cells in a wire's feed gap: two cells, or one beside a mirror plane."""
    centre = grid.line_at(0, 0.0)
    return np.arange(max(centre - 1, 0), centre + 1)


def gap_section(grid: Grid, wire: Wire) -> Reals:
    """Return the cross-section in mm² that each Ex edge inside a wire represents, indexed [y, z].

    It is zero outside the wire, and includes the edge's image if the grid has a mirror plane at y = 0.
    """
    inside = np.hypot(grid.lines[1][:-1, None], grid.lines[2][:-1]) <= wire.radius * (1 + 1e-6)
    copies = 2 if grid.lines[1][0] == 0 else 1
    return np.outer(grid.widths(0, 1), grid.widths(0, 2)) * inside * copies
