"""From an engine's staggered edges to one grid of vectors in the phantom's frame.

E normal to the shell jumps at the liquid's surface, so only samples that belong to the liquid are used.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.field import interpolation
from sartwin.fdtd.solver.grid import Grid
from sartwin.fdtd.solver.subcell_averaging import cut
from sartwin.fdtd.sources.geometry import Model, Wire

_CARRIED_CELLS = 10


def resample(model: Model, grid: Grid, e: Phasors) -> tuple[list[Reals], Phasors]:
    """Return the nodes of the model's region along x, y and z, and E on them, indexed [x, y, z, component]."""
    if not (model.mirrored(0) and np.array_equal(model.frame.axes, np.eye(3))):
        return _resample_turned(model, grid, e)
    origin = model.frame.origin
    nodes = [_nodes(model, grid, axis, model.region.upper[axis] - origin[axis]) for axis in range(2)]
    depths = grid.lines[2] + origin[2]
    first = np.searchsorted(depths, 0.25 * grid.steps[2][grid.line_at(2, -origin[2])])
    last = grid.line_at(2, model.region.upper[2] - origin[2])
    nodes.append(np.append(0.0, depths[first : last + 1]) - origin[2])
    parts = []
    for component in range(3):
        # Tangential E is continuous, so a sample on the surface itself is the liquid's too.
        floor = grid.spans(component, 2)[0] if component == 2 else grid.positions(component, 2)
        wet = floor + origin[2] > -1e-6
        matrices = [_matrix(model, grid, component, axis, nodes[axis]) for axis in range(2)]
        matrices.append(_matrix(model, grid, component, 2, nodes[2], usable=wet))
        parts.append(interpolation.apply(matrices, e[component]))
    nodes, values = _unfold(model, nodes, np.stack(parts, axis=-1))
    return [(n + shift).round(9) for n, shift in zip(nodes, origin, strict=True)], values


def _nodes(model: Model, grid: Grid, axis: int, reach: float) -> Reals:
    """Return the mesh lines from a mirror out to a distance, at least four of them."""
    lines = grid.lines[axis]
    nodes = np.append(lines[lines < reach - 0.25 * grid.steps[axis][grid.line_at(axis, reach) - 1]], reach)
    return nodes if len(nodes) >= 4 else np.linspace(0, reach, 4)


def _matrix(
    model: Model, grid: Grid, component: int, axis: int, positions: Reals, usable: NDArray[np.bool_] | bool = True
) -> Reals:
    """Return interpolation weights that use the mirror's image and leave out the absorbing layers."""
    at = grid.positions(component, axis)
    index = np.flatnonzero(usable & (at >= model.domain.lower[axis] - 1e-6) & (at <= model.domain.upper[axis] + 1e-6))
    sign, source = np.ones(len(index), dtype=np.float32), at[index]
    if model.mirrored(axis):
        image = index[source > 1e-9][::-1]
        sign = np.append(np.full(len(image), model.parity(component, axis), dtype=np.float32), sign)
        source, index = np.append(-at[image], source), np.append(image, index)
    weights = np.zeros((len(at), len(positions)), dtype=np.float32)
    np.add.at(weights, index, (interpolation.matrix(source, positions) * sign).T)
    return weights.T


def _unfold(model: Model, nodes: list[Reals], values: Phasors) -> tuple[list[Reals], Phasors]:
    for axis in filter(model.mirrored, range(2)):
        parity = np.array([model.parity(component, axis) for component in range(3)], dtype=np.float32)
        image = np.flip(np.delete(values, 0, axis=axis), axis=axis) * parity
        values = np.concatenate([image, values], axis=axis)
        nodes[axis] = np.append(-nodes[axis][:0:-1], nodes[axis])
    return nodes, np.ascontiguousarray(values)


def _resample_turned(model: Model, grid: Grid, e: Phasors) -> tuple[list[Reals], Phasors]:
    """Continue the liquid's field smoothly through the cut cells, and sample that in the phantom's frame."""
    inner = [
        lines[(lines >= low - 1e-6) & (lines <= high + 1e-6)]
        for lines, low, high in zip(grid.lines, model.domain.lower, model.domain.upper, strict=True)
    ]
    parts = []
    for component in range(3):
        matrices = [_matrix(model, grid, component, axis, inner[axis]) for axis in range(3)]
        parts.append(interpolation.apply(matrices, _continued(model, grid, e[component], component)))
    inner, values = _unfold(model, inner, np.stack(parts, axis=-1))

    deep = min(2.5, 2 * math.pi / abs(model.propagation) / 14)
    across = min(2.0, max(0.5, model.spacing / 6 or 2))
    steps = (min(across, 1.5 * deep),) * 2 if model.curved else (across, across)
    nodes: list[Reals] = [
        np.linspace(lower, upper, math.ceil((upper - lower) / step) + 1)
        for lower, upper, step in zip(model.region.lower, model.region.upper, (*steps, min(deep, across)), strict=True)
    ]
    if not model.curved:  # away from the source a flat phantom's field is as smooth as the mesh that found it
        nodes[:2] = [
            _thinned(n, origin, 30 + _extent(model))
            for n, origin in zip(nodes[:2], model.frame.origin[:2], strict=True)
        ]
    result = np.empty((*map(len, nodes), 3), dtype=np.complex64)
    for plane, x in zip(result, nodes[0], strict=True):
        points = model.frame.to_source(np.stack(np.meshgrid(x, *nodes[1:], indexing="ij"), axis=-1).reshape(-1, 3))
        sampled = np.empty(points.shape, dtype=complex)
        interpolation.at_points(inner[0], inner[1], inner[2], values, points, sampled)
        plane[:] = (sampled @ model.frame.axes).reshape(plane.shape)
    return nodes, result


def _extent(model: Model) -> float:
    """Return how far the source's metal reaches from its feed."""
    assert isinstance(model.feed, Wire)
    return max([model.feed.length / 2, *(float(np.abs(box.corners()).max()) for box in model.metals)])


def _thinned(nodes: Reals, centre: float, reach: float) -> Reals:
    """Return all the nodes within reach of a centre, and every third one beyond."""
    kept = (np.abs(nodes - centre) <= reach) | (np.arange(len(nodes)) % 3 == 0)
    kept[-1] = True
    return nodes[kept]


def _continued(model: Model, grid: Grid, values: Phasors, component: int) -> Phasors:
    """Return E with the liquid's values carried a few cells on to the dry side, along the axis nearest the normal.

    What is carried, as a straight line, is E over the plane wave that enters the liquid, which varies slowly.
    """
    axis = int(np.abs(model.frame.normal).argmax())
    inward = slice(None, None, 1 if model.frame.normal[axis] > 0 else -1)
    depth, liquid, _, _ = cut(model, grid, component)
    result = values.copy()

    def inwards(array: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(np.broadcast_to(array, grid.shape), axis, -1)[..., inward]

    columns, depth, liquid = inwards(values), inwards(depth), inwards(liquid)
    at, count = grid.positions(component, axis)[inward], grid.shape[axis]
    wet = liquid > 0.98
    first = wet.argmax(axis=-1)
    i, j = np.nonzero(wet.any(axis=-1) & (first > 0) & (first < count - 2))
    near, far = first[i, j], first[i, j] + 2
    span = at[far] - at[near]
    slope = np.clip((depth[i, j, near + 1] - depth[i, j, near]) / np.abs(at[near + 1] - at[near]), 0, 1)
    rate = model.propagation * slope * np.sign(span)  # of the plane wave, along this axis
    start, gradient = columns[i, j, near], (columns[i, j, far] * np.exp(rate * span) - columns[i, j, near]) / span
    target = np.moveaxis(result, axis, -1)[..., inward]
    for back in range(1, _CARRIED_CELLS + 1):
        k = np.maximum(near - back, 0)
        distance = np.clip(at[k] - at[near], -_CARRIED_CELLS * np.abs(span), _CARRIED_CELLS * np.abs(span))
        target[i, j, k] = (start + gradient * distance) * np.exp(-rate * distance)
    return result
