"""The permittivity at each edge of a grid, averaged over air, shell and liquid where a surface cuts the edge's cell."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.solver.grid import Grid, along
from sartwin.fdtd.sources.geometry import Model

_MAX_DISTANCE_MM = 8.0  # farther than this from a curved shell, only the sign of a depth matters
_PLANES_PER_BATCH = 8  # limits the memory that finding the depths takes
_NODE_DEPTHS: WeakKeyDictionary[Grid, Reals] = WeakKeyDictionary()  # a cache that lasts as long as each grid


class CellFill(NamedTuple):
    """How the phantom fills each edge's cell. Each array has the smallest shape that broadcasts to the grid."""

    depth: Reals  # of the edge below the liquid's surface, in mm
    liquid: Reals  # the fraction of the cell that is liquid
    shell: Reals  # the fraction of the cell that is shell
    normal: Reals  # the component of the surface's unit normal along the edge


def cell_fill(model: Model, grid: Grid, component: int) -> CellFill:
    """Return how the phantom fills the cells around the edges of one component of E."""
    if model.curved:
        # Average the values at the two nodes that each edge joins.
        nodes = _depths_at_nodes(model, grid)
        starts = [slice(0, cells) for cells in grid.shape]
        ends = [slice(1, None) if axis == component else start for axis, start in enumerate(starts)]
        edge_depth, outer_depth, *normal = (nodes[:, *starts] + nodes[:, *ends]) / 2
        length = np.sqrt(sum(cosine**2 for cosine in normal)) + np.float32(1e-12)
        normal = [cosine / length for cosine in normal]
        centre_depth = edge_depth
    else:
        normal = [np.float32(cosine) for cosine in model.frame.normal]
        edge_depth = _flat_depth(model, [grid.positions(component, axis) for axis in range(3)])
        centre_depth = _flat_depth(model, [np.mean(grid.spans(component, axis), axis=0) for axis in range(3)])
        outer_depth = centre_depth - model.shell.bottom
    # A cell fills linearly as a surface moves through its thickness along the normal.
    projections = [
        cosine * along(axis, grid.widths(component, axis).astype(np.float32))
        for axis, cosine in enumerate(normal)
        if cosine.any()
    ]
    thickness = np.sqrt(sum(projection**2 for projection in projections)) + np.float32(1e-12)
    liquid = np.clip(0.5 + centre_depth / thickness, 0, 1).round(5)
    liquid_or_shell = np.clip(0.5 + outer_depth / thickness, 0, 1).round(5)
    return CellFill(edge_depth, liquid, np.maximum(liquid_or_shell - liquid, 0), np.asarray(normal[component]))


def averaged_permittivity(model: Model, grid: Grid, component: int) -> Phasors:
    """Return the complex relative permittivity at each edge, in the smallest shape that broadcasts to the grid.

    Materials act in series for E across an interface, and in parallel for E along it.
    """
    _, liquid, shell, normal = cell_fill(model, grid, component)
    layers = [(shell, np.complex64(model.shell.permittivity)), (liquid, np.complex64(model.liquid.permittivity))]
    parallel = 1 + sum(fill * (epsilon - 1) for fill, epsilon in layers)
    inverse_series = 1 + sum(fill * (1 / epsilon - 1) for fill, epsilon in layers)
    mixed = np.asarray(1 / (normal**2 * inverse_series + (1 - normal**2) / parallel), dtype=np.complex64)
    for block in model.blocks:  # a dielectric block replaces only the air in a cell
        extents = enumerate(zip(block.box.lower, block.box.upper, strict=True))
        fill = math.prod(along(axis, _overlap(*grid.spans(component, axis), *extent)) for axis, extent in extents)
        mixed = mixed + np.minimum(fill, 1 - liquid - shell, dtype=np.float32) * np.float32(block.permittivity - 1)
    return mixed


def _flat_depth(model: Model, positions: list[Reals]) -> Reals:
    """Return the depth below a flat phantom's liquid surface, on the grid of these positions along x, y and z."""
    terms = (along(axis, cosine * positions[axis]) for axis, cosine in enumerate(model.frame.normal) if cosine)
    return np.asarray(model.frame.origin[2] + sum(terms))


def _depths_at_nodes(model: Model, grid: Grid) -> Reals:
    """Return five values at each node of the grid, indexed [value, x, y, z].

    They are the depths inside a curved shell's inner and outer surfaces, and the three components of its normal.
    """
    if grid not in _NODE_DEPTHS:
        assert model.curved is not None
        values = np.empty((5, *map(len, grid.lines)), dtype=np.float32)
        for i in range(0, len(grid.lines[0]), _PLANES_PER_BATCH):
            batch = slice(i, i + _PLANES_PER_BATCH)
            nodes = np.meshgrid(grid.lines[0][batch], *grid.lines[1:], indexing="ij")
            points = model.frame.to_phantom(np.stack(nodes, axis=-1))
            inner_depth, normal = model.curved.inner.depth(points, _MAX_DISTANCE_MM)
            outer_depth, outer_normal = model.curved.outer.depth(points, _MAX_DISTANCE_MM)
            normal = np.where(normal.any(axis=-1, keepdims=True), normal, outer_normal)
            values[:, batch] = inner_depth, outer_depth, *np.moveaxis(normal @ model.frame.axes.T, -1, 0)
        _NODE_DEPTHS[grid] = values
    return _NODE_DEPTHS[grid]


def _overlap(lower: Reals, upper: Reals, start: float, stop: float) -> Reals:
    """Return the fraction of each interval, `lower` to `upper`, that lies between `start` and `stop`."""
    return np.clip((np.minimum(upper, stop) - np.maximum(lower, start)) / (upper - lower), 0, 1).round(6)
