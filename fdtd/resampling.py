"""From an engine's staggered edges to one grid of vectors in the phantom's frame.

E normal to the shell jumps at the liquid's surface, so only samples that belong to the liquid are used.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sartwin.fdtd import interpolation
from sartwin.fdtd.constants import Phasors, Reals
from sartwin.fdtd.grid import Grid, along, layer_fill
from sartwin.fdtd.model import Model


def resample(model: Model, grid: Grid, e: Phasors) -> tuple[list[Reals], Phasors]:
    """Return the nodes of the model's region along x, y and z, and E on them, indexed [x, y, z, component]."""
    if model.frame.tilt_deg:
        return _resample_tilted(model, grid, e)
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


def _resample_tilted(model: Model, grid: Grid, e: Phasors) -> tuple[list[Reals], Phasors]:
    """Continue the liquid's field smoothly through the staircase, and sample that in the phantom's frame."""
    lower, upper, origin = model.region.lower, model.region.upper, model.frame.origin
    y = _nodes(model, grid, 1, upper[1] - origin[1])
    inner = [
        lines[(lines >= low - 1e-6) & (lines <= high + 1e-6)]
        for lines, low, high in zip(grid.lines, model.domain.lower, model.domain.upper, strict=True)
    ]
    inner[1] = y
    parts = []
    for component in range(3):
        matrices = [_matrix(model, grid, component, axis, inner[axis]) for axis in range(3)]
        parts.append(interpolation.apply(matrices, _envelope(model, grid, e[component], component)))
    inner, envelope = _unfold(model, inner, np.stack(parts, axis=-1))

    step = 2 * math.pi / abs(model.propagation) / 16
    across = min(2.0, max(0.5, -origin[2] / 8))
    nodes = [
        np.linspace(lower[0], upper[0], math.ceil((upper[0] - lower[0]) / across) + 1),
        inner[1] + origin[1],
        np.linspace(0, upper[2], math.ceil(upper[2] / min(step, across)) + 1),
    ]
    points = model.frame.to_source(np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, 3))
    values = np.empty(points.shape, dtype=np.complex128)
    interpolation.at_points(inner[0], inner[1], inner[2], envelope, points, values)
    values = (values @ model.frame.axes).reshape(*map(len, nodes), 3)
    return nodes, (values * np.exp(-model.propagation * nodes[2])[:, None]).astype(np.complex64)


def _envelope(model: Model, grid: Grid, values: Phasors, component: int) -> Phasors:
    """Return E over the plane wave that enters the liquid, extended linearly to the dry side.

    That ratio varies slowly with depth, so a straight line carries it well through the cut cells.
    """
    x, z = grid.positions(component, 0), grid.positions(component, 2)
    wet = layer_fill(model, grid, component, model.liquid)[:, 0] > 0.98
    depth = np.clip(model.frame.depth(along(0, x), along(2, z)), 0, 20 / model.propagation.real)
    envelope = (values * np.exp(model.propagation * depth)).astype(np.complex64)
    columns, mask, at = envelope, wet, z  # views, turned so that their last axis leads into the liquid
    if abs(model.frame.tilt_deg) > 45:
        into = slice(None, None, 1 if model.frame.tilt_deg > 0 else -1)
        columns, mask, at = envelope.T[:, :, into], wet.T[:, into], x[into]
    for column, is_wet in zip(columns, mask, strict=True):
        first = int(is_wet.argmax())
        if is_wet.sum() >= 3:
            slope = (column[:, first + 2] - column[:, first]) / (at[first + 2] - at[first])
            column[:, :first] = column[:, first, None] + slope[:, None] * (at[:first] - at[first])
    return envelope
