"""What each edge and face of the mesh is made of, including metal finer than a cell."""

import math
from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Indices, Phasors, Reals
from sartwin.fdtd.solver.grid import Grid, gap_cells, gap_section
from sartwin.fdtd.solver.subcell_averaging import permittivity
from sartwin.fdtd.solver.yee.meshing import ABSORBING_CELLS
from sartwin.fdtd.sources.geometry import GENERATOR_OHM, Box, GuidePort, Model, Rod, Wire

_LEAST_OPEN = 0.25  # a smaller share of an edge would cost more in time step than it gives in accuracy
_LOSS, _E_GAIN, _H_GAIN = 0, 3, 6


@dataclass(frozen=True)
class Materials:
    """Update coefficients, still free of the time step. Rows along z that are alike are stored once."""

    rows: Indices  # [x, y]
    table: Reals  # [row, 9, z]: σ/ε, 1/ε and 1/μ, by component
    feed_edges: tuple[Indices, ...]  # x, y, component and z of each driven edge, in order of x
    feed_current: Reals


def build_materials(model: Model, grid: Grid) -> Materials:
    nx, ny, nz = grid.shape
    cells = np.ones((nx, ny, 9, nz), dtype=np.float32)
    for component in range(3):
        value = _carried_through_the_walls(permittivity(model, grid, component), model, grid)
        cells[:, :, _LOSS + component] = -model.wavenumber * value.imag / value.real
        cells[:, :, _E_GAIN + component] = 1 / value.real
    for metal in model.metals:
        _add_metal(cells, grid, metal)
    for axis, (wall, _) in enumerate(model.walls):
        if wall != "magnetic":  # a magnetic wall needs nothing: the kernel's border holds H at zero
            face = grid.lines[axis][0]
            _add_metal(cells, grid, _sheet(axis, face))
    if isinstance(model.feed, Wire):
        edges, current = _add_wire(cells, model, grid, model.feed)
    else:
        edges, current = _guide_feed(grid, model.feed)
    rows, table = _distinct_rows(cells.reshape(nx * ny, 9, nz))
    return Materials(rows.reshape(nx, ny), table, edges, current)


def _carried_through_the_walls(value: Phasors, model: Model, grid: Grid) -> Phasors:
    """Return a permittivity that no longer changes on the way through each absorbing layer.

    A surface that crosses such a layer at a slant makes a wave there grow, slowly, and a resonant source gives it time.
    """
    for axis, (lower, upper) in enumerate(model.walls):
        if value.ndim and value.shape[axis] > 1:
            first = ABSORBING_CELLS * (lower == "absorbing")
            last = grid.line_at(axis, model.domain.upper[axis]) - 1 if upper == "absorbing" else value.shape[axis] - 1
            value = value.take(np.arange(value.shape[axis]).clip(first, last), axis=axis)
    return value


def _sheet(axis: int, position: float) -> Box:
    lower, upper = ([position if a == axis else far for a in range(3)] for far in (-math.inf, math.inf))
    return Box((lower[0], lower[1], lower[2]), (upper[0], upper[1], upper[2]))


def _add_metal(cells: Reals, grid: Grid, box: Box) -> None:
    first = [grid.line_at(a, max(box.lower[a], grid.lines[a][0])) for a in range(3)]
    last = [grid.line_at(a, min(box.upper[a], grid.lines[a][-1])) for a in range(3)]
    for component in range(3):
        x, y, z = (slice(first[a], last[a] + (a != component)) for a in range(3))
        cells[x, y, _E_GAIN + component, z] = 0


def _add_rod(cells: Reals, grid: Grid, rod: Rod) -> None:
    """Add a round conductor of any radius.

    Near a rod the potential goes as ln ρ. Each edge that leaves the metal is given the capacitance, and
    the face beside it the inductance, that this potential has across it. That is conformal meshing for a
    thick rod and the thin-wire model for a thin one.
    """
    start, stop = (grid.line_at(rod.axis, end) for end in rod.ends)
    on_nodes, on_cells = slice(start, stop + 1), slice(start, stop)
    first, second = (axis for axis in range(3) if axis != rod.axis)
    for own, other in ((first, second), (second, first)):
        view = cells.transpose(2, 0, 1, 3).transpose(0, 1 + rod.axis, 1 + own, 1 + other)
        distance = np.hypot(grid.lines[own][:, None] - rod.centre[own], grid.lines[other][:-1] - rod.centre[other])
        inside = distance <= rod.radius * (1 + 1e-6)
        u, v = np.nonzero(inside[:-1])
        view[_E_GAIN + rod.axis][on_cells, u, v] = 0
        u, v = np.nonzero(inside[:-1] & inside[1:])
        view[_E_GAIN + own][on_nodes, u, v] = 0

        u, v = np.nonzero(inside[:-1] != inside[1:])
        side_from, side_to = (side[v] - rod.centre[other] for side in grid.spans(own, other))
        middle = np.abs(grid.centres[own][u] - rod.centre[own])
        angle = np.arctan2(side_to, middle) - np.arctan2(side_from, middle)
        potential = np.log(np.maximum(distance[:-1], distance[1:])[u, v] / rod.radius)
        share = np.maximum(potential / angle * (side_to - side_from) / grid.steps[own][u], _LEAST_OPEN)
        view[_E_GAIN + own][on_nodes, u, v] *= share
        view[_H_GAIN + other][on_cells, u, v] = 1 / share
        # A thin wire's light edges would ring through the faces across the wire, where H is nil anyway.
        across = view[_H_GAIN + rod.axis]
        for beside in (v, np.maximum(v - 1, 0)):
            across[on_nodes, u, beside] = np.minimum(across[on_nodes, u, beside], 1 / share)
        if inside.sum() == 1 and share.mean() > 1:
            # Likewise at a thin wire's tips, which would otherwise carry the charge of a far thicker one.
            (line,), (at,) = np.nonzero(inside)
            tips = [n for n in (start - 1, stop) if n >= 0]
            view[_E_GAIN + rod.axis][tips, line, at] *= math.sqrt(share.mean())  # once for each direction across
            for side in {int(line), max(int(line) - 1, 0)}:
                view[_H_GAIN + other][tips, side, at] = 1 / share.mean()


def _add_wire(cells: Reals, model: Model, grid: Grid, wire: Wire) -> tuple[tuple[Indices, ...], Reals]:
    """Add a dipole and the rods joined to it. Return the driven edges and their current density."""
    section = gap_section(grid, wire)
    j, k = np.nonzero(section)
    gap = gap_cells(grid)[:, None]
    open_gap = cells[gap, j, _E_GAIN, k]
    tip = grid.lines[0][grid.lines[0] < wire.length / 2 + 1e-6][-1]  # where the mesher drew it in to
    for rod in (*model.rods, Rod(0, (0, 0, 0), 2 * tip, wire.radius)):
        _add_rod(cells, grid, rod)
    # The cell on each side of the origin holds half of the generator, spread over the wire's section.
    area = section.sum()
    cells[gap, j, _E_GAIN, k] = open_gap
    cells[gap, j, _LOSS, k] += open_gap * FREE_SPACE_OHM * grid.steps[0][gap] / (GENERATOR_OHM / 2 * area)
    edges = tuple(index.ravel() for index in np.broadcast_arrays(gap, j, np.array(0), k))
    return edges, np.full(len(edges[0]), -FREE_SPACE_OHM / area)


def _guide_feed(grid: Grid, port: GuidePort) -> tuple[tuple[Indices, ...], Reals]:
    i, j = np.mgrid[: grid.line_at(0, port.width / 2), : grid.line_at(1, port.height / 2)].reshape(2, -1)
    edges = (i, j, np.ones_like(i), np.full_like(i, grid.line_at(2, port.z)))
    return edges, np.cos(np.pi * grid.lines[0][i] / port.width)


def _distinct_rows(rows: Reals) -> tuple[Indices, Reals]:
    starts_run = np.append(True, (rows[1:] != rows[:-1]).any(axis=(1, 2)))
    first_seen: dict[bytes, int] = {}
    twin = [first_seen.setdefault(rows[n].tobytes(), int(n)) for n in np.flatnonzero(starts_run)]
    distinct, of_run = np.unique(twin, return_inverse=True)
    return of_run[np.cumsum(starts_run) - 1].astype(np.int32), rows[distinct]
