"""The material coefficients of each edge and face of the mesh, including conductors thinner than a cell."""

import math
from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Indices, Phasors, Reals
from sartwin.fdtd.solver.grid import Grid, gap_cells, gap_section
from sartwin.fdtd.solver.subcell_averaging import averaged_permittivity
from sartwin.fdtd.solver.yee.meshing import ABSORBING_CELLS
from sartwin.fdtd.sources.geometry import GENERATOR_OHM, Box, GuidePort, Model, Rod, Wire

_MIN_EDGE_FACTOR = 0.25  # a smaller factor beside a rod would cost more in time step than it gains in accuracy

# Where σ/ε, 1/ε and 1/μ start among a cell's nine coefficients. Each has an x, a y and a z component.
_LOSS = 0
_E_GAIN = 3
_H_GAIN = 6


@dataclass(frozen=True)
class Materials:
    """The update coefficients, before they are scaled by the time step. Identical rows along z are stored once."""

    rows: Indices  # [x, y]: each row's index in `table`
    table: Reals  # [row, 9, z]: σ/ε, 1/ε and 1/μ, by component
    feed_edges: tuple[Indices, ...]  # x, y, component and z of each driven edge, in order of x
    feed_current: Reals  # the current density on each driven edge


def build_materials(model: Model, grid: Grid) -> Materials:
    """Return the coefficients of a model's dielectrics, metal, walls and feed on a grid."""
    nx, ny, nz = grid.shape
    coefficients = np.ones((nx, ny, 9, nz), dtype=np.float32)
    for component in range(3):
        epsilon = _extended_into_absorbers(averaged_permittivity(model, grid, component), model, grid)
        coefficients[:, :, _LOSS + component] = -model.wavenumber * epsilon.imag / epsilon.real
        coefficients[:, :, _E_GAIN + component] = 1 / epsilon.real
    for metal in model.metals:
        _add_metal(coefficients, grid, metal)
    for axis, (wall, _) in enumerate(model.walls):
        if wall != "magnetic":  # a magnetic wall needs nothing: the kernel's border holds H at zero
            face = grid.lines[axis][0]
            _add_metal(coefficients, grid, _infinite_sheet(axis, face))
    if isinstance(model.feed, Wire):
        edges, current = _add_wire(coefficients, model, grid, model.feed)
    else:
        edges, current = _guide_feed(grid, model.feed)
    rows, table = _distinct_rows(coefficients.reshape(nx * ny, 9, nz))
    return Materials(rows.reshape(nx, ny), table, edges, current)


def _extended_into_absorbers(epsilon: Phasors, model: Model, grid: Grid) -> Phasors:
    """Return the permittivity with its values at the domain's faces extended straight through the absorbing layers.

    An interface that crosses such a layer at a slant causes a slow instability, which matters in the long run that a
    resonant source needs.
    """
    for axis, (lower, upper) in enumerate(model.walls):
        if epsilon.ndim and epsilon.shape[axis] > 1:
            first = ABSORBING_CELLS if lower == "absorbing" else 0
            stop = grid.line_at(axis, model.domain.upper[axis]) if upper == "absorbing" else epsilon.shape[axis]
            epsilon = epsilon.take(np.arange(epsilon.shape[axis]).clip(first, stop - 1), axis=axis)
    return epsilon


def _infinite_sheet(axis: int, position: float) -> Box:
    lower, upper = ([position if a == axis else far for a in range(3)] for far in (-math.inf, math.inf))
    return Box((lower[0], lower[1], lower[2]), (upper[0], upper[1], upper[2]))


def _add_metal(coefficients: Reals, grid: Grid, box: Box) -> None:
    """Hold E at zero on every edge in a box, which is snapped to the nearest mesh lines."""
    first = [grid.line_at(a, max(box.lower[a], grid.lines[a][0])) for a in range(3)]
    last = [grid.line_at(a, min(box.upper[a], grid.lines[a][-1])) for a in range(3)]
    for component in range(3):
        x, y, z = (slice(first[a], last[a] if a == component else last[a] + 1) for a in range(3))
        coefficients[x, y, _E_GAIN + component, z] = 0


def _add_rod(coefficients: Reals, grid: Grid, rod: Rod) -> None:
    """Add a round conductor of any radius.

    Near a rod the potential varies as ln ρ. Each edge that leaves the metal is given the capacitance that this
    potential implies, and the face beside it the matching inductance. That amounts to conformal meshing for a thick
    rod, and to the thin-wire model for a thin one.
    """
    start, stop = (grid.line_at(rod.axis, end) for end in rod.ends)
    on_nodes, on_cells = slice(start, stop + 1), slice(start, stop)
    first, second = (axis for axis in range(3) if axis != rod.axis)
    for edge_axis, side_axis in ((first, second), (second, first)):
        # The view is indexed [coefficient, along the rod, along the edges being treated, across those edges].
        view = coefficients.transpose(2, 0, 1, 3).transpose(0, 1 + rod.axis, 1 + edge_axis, 1 + side_axis)
        edge_offsets = grid.lines[edge_axis][:, None] - rod.centre[edge_axis]
        distance = np.hypot(edge_offsets, grid.lines[side_axis][:-1] - rod.centre[side_axis])
        inside = distance <= rod.radius * (1 + 1e-6)

        # Edges wholly inside the rod are metal.
        u, v = np.nonzero(inside[:-1])
        view[_E_GAIN + rod.axis][on_cells, u, v] = 0
        u, v = np.nonzero(inside[:-1] & inside[1:])
        view[_E_GAIN + edge_axis][on_nodes, u, v] = 0

        # Edges that cross the rod's surface are scaled by a factor.
        u, v = np.nonzero(inside[:-1] != inside[1:])
        side_from, side_to = (side[v] - rod.centre[side_axis] for side in grid.spans(edge_axis, side_axis))
        middle = np.abs(grid.centres[edge_axis][u] - rod.centre[edge_axis])
        angle = np.arctan2(side_to, middle) - np.arctan2(side_from, middle)
        potential = np.log(np.maximum(distance[:-1], distance[1:])[u, v] / rod.radius)
        factor = np.maximum(potential / angle * (side_to - side_from) / grid.steps[edge_axis][u], _MIN_EDGE_FACTOR)
        view[_E_GAIN + edge_axis][on_nodes, u, v] *= factor
        view[_H_GAIN + side_axis][on_cells, u, v] = 1 / factor
        # Beside a thin wire, the edges' low capacitance would resonate with the faces normal to the wire. H is zero on
        # those faces anyway, so their inductance is raised to match.
        across = view[_H_GAIN + rod.axis]
        for beside in (v, np.maximum(v - 1, 0)):
            across[on_nodes, u, beside] = np.minimum(across[on_nodes, u, beside], 1 / factor)
        if inside.sum() == 1 and factor.mean() > 1:
            # Scale a thin wire's tips too, or they would carry the charge of a far thicker wire.
            (edge_line,), (side_line,) = np.nonzero(inside)
            tips = [n for n in (start - 1, stop) if n >= 0]
            # The square root is applied twice, once for each direction across the rod.
            view[_E_GAIN + rod.axis][tips, edge_line, side_line] *= math.sqrt(factor.mean())
            for side in {int(edge_line), max(int(edge_line) - 1, 0)}:
                view[_H_GAIN + side_axis][tips, side, side_line] = 1 / factor.mean()


def _add_wire(coefficients: Reals, model: Model, grid: Grid, wire: Wire) -> tuple[tuple[Indices, ...], Reals]:
    """Add a dipole and the rods joined to it. Return the driven edges and their current density."""
    section = gap_section(grid, wire)
    j, k = np.nonzero(section)
    gap = gap_cells(grid)[:, None]
    gap_gain = coefficients[gap, j, _E_GAIN, k]
    tip = grid.lines[0][grid.lines[0] < wire.length / 2 + 1e-6][-1]  # the mesh line at the shortened tip
    for rod in (*model.rods, Rod(0, (0, 0, 0), 2 * tip, wire.radius)):
        _add_rod(coefficients, grid, rod)
    # The cell on each side of the origin holds half of the generator's resistor, spread over the cross-section.
    area = section.sum()
    coefficients[gap, j, _E_GAIN, k] = gap_gain
    coefficients[gap, j, _LOSS, k] += gap_gain * FREE_SPACE_OHM * grid.steps[0][gap] / (GENERATOR_OHM / 2 * area)
    edges = tuple(index.ravel() for index in np.broadcast_arrays(gap, j, np.array(0), k))
    return edges, np.full(len(edges[0]), -FREE_SPACE_OHM / area)


def _guide_feed(grid: Grid, port: GuidePort) -> tuple[tuple[Indices, ...], Reals]:
    """Return the Ey edges of a waveguide's source plane, and their current density for the TE10 mode."""
    i, j = np.mgrid[: grid.line_at(0, port.width / 2), : grid.line_at(1, port.height / 2)].reshape(2, -1)
    edges = (i, j, np.ones_like(i), np.full_like(i, grid.line_at(2, port.z)))
    return edges, np.cos(np.pi * grid.lines[0][i] / port.width)


def _distinct_rows(rows: Reals) -> tuple[Indices, Reals]:
    """Return each row's index among the distinct rows, and those rows. A run of equal rows is hashed only once."""
    starts_run = np.append(True, (rows[1:] != rows[:-1]).any(axis=(1, 2)))
    first_seen: dict[bytes, int] = {}
    first_identical = [first_seen.setdefault(rows[n].tobytes(), int(n)) for n in np.flatnonzero(starts_run)]
    distinct, of_run = np.unique(first_identical, return_inverse=True)
    return of_run[np.cumsum(starts_run) - 1].astype(np.int32), rows[distinct]
