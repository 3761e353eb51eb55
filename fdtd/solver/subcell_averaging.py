"""What the edges of a grid lie in: air, shell or liquid, averaged where a surface cuts their cell."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.solver.grid import Grid, along
from sartwin.fdtd.sources.geometry import Model

_REACH_MM = 8.0  # from a curved shell, beyond which only the side matters
_AT_NODES: WeakKeyDictionary[Grid, Reals] = WeakKeyDictionary()


class Cut(NamedTuple):
    """How the phantom cuts each edge's cell. Each array is as small as broadcasts to the grid."""

    depth: Reals  # of the edge itself, in the liquid
    liquid: Reals  # the share of the cell
    shell: Reals
    normal: Reals  # the share of the surface's normal that lies along the edge


def cut(model: Model, grid: Grid, component: int) -> Cut:
    if model.curved:
        nodes = _at_nodes(model, grid)
        first, second = (
            tuple(slice(n * (a == component), cells + n * (a == component)) for a, cells in enumerate(grid.shape))
            for n in (0, 1)
        )
        depth, outer, *normal = (nodes[:, *first] + nodes[:, *second]) / 2
        length = np.sqrt(sum(share**2 for share in normal)) + np.float32(1e-12)
        normal, middle = [share / length for share in normal], depth
    else:
        normal = [np.float32(share) for share in model.frame.normal]
        depth = _flat_depth(model, [grid.positions(component, axis) for axis in range(3)])
        middle = _flat_depth(model, [np.mean(grid.spans(component, axis), axis=0) for axis in range(3)])
        outer = middle - model.shell.bottom
    crossing = [
        share * along(a, grid.widths(component, a).astype(np.float32)) for a, share in enumerate(normal) if share.any()
    ]
    thickness = np.sqrt(sum(part**2 for part in crossing)) + np.float32(1e-12)
    liquid, within = (np.clip(0.5 + distance / thickness, 0, 1).round(5) for distance in (middle, outer))
    return Cut(depth, liquid, np.maximum(within - liquid, 0), np.asarray(normal[component]))


def permittivity(model: Model, grid: Grid, component: int) -> Phasors:
    """Return the complex permittivity at each edge, as small an array as broadcasts to the grid.

    Across an interface the materials act in series, and along it in parallel.
    """
    _, liquid, shell, normal = cut(model, grid, component)
    layers = [(shell, np.complex64(model.shell.permittivity)), (liquid, np.complex64(model.liquid.permittivity))]
    parallel = 1 + sum(fill * (value - 1) for fill, value in layers)
    series = 1 + sum(fill * (1 / value - 1) for fill, value in layers)
    mixed = np.asarray(1 / (normal**2 * series + (1 - normal**2) / parallel), dtype=np.complex64)
    for block in model.blocks:
        ends = zip(block.box.lower, block.box.upper, strict=True)
        fill = math.prod(along(a, _overlap(*grid.spans(component, a), *end)) for a, end in enumerate(ends))
        mixed = mixed + np.minimum(fill, 1 - liquid - shell, dtype=np.float32) * np.float32(block.permittivity - 1)
    return mixed


def _flat_depth(model: Model, positions: list[Reals]) -> Reals:
    terms = (
        along(a, share * at) for a, (share, at) in enumerate(zip(model.frame.normal, positions, strict=True)) if share
    )
    return np.asarray(model.frame.origin[2] + sum(terms))


def _at_nodes(model: Model, grid: Grid) -> Reals:
    """Return the depth within the inner face and within the outer one, and the normal, indexed [5, x, y, z]."""
    if grid not in _AT_NODES:
        assert model.curved is not None
        values = np.empty((5, *map(len, grid.lines)), dtype=np.float32)
        for i in range(0, len(grid.lines[0]), 8):
            nodes = np.meshgrid(grid.lines[0][i : i + 8], *grid.lines[1:], indexing="ij")
            points = model.frame.to_phantom(np.stack(nodes, axis=-1))
            (depth, normal), (outer, outer_normal) = (
                face.depth(points, _REACH_MM) for face in (model.curved.inner, model.curved.outer)
            )
            normal = np.where(normal.any(axis=-1, keepdims=True), normal, outer_normal)
            values[:, i : i + 8] = depth, outer, *np.moveaxis(normal @ model.frame.axes.T, -1, 0)
        _AT_NODES[grid] = values
    return _AT_NODES[grid]


def _overlap(lower: Reals, upper: Reals, start: float, stop: float) -> Reals:
    return np.clip((np.minimum(upper, stop) - np.maximum(lower, start)) / (upper - lower), 0, 1).round(6)
