"""Resample E from an engine's staggered edges to vectors on the nodes of one grid, in the phantom's frame.

The normal component of E is discontinuous at the liquid's surface, so only samples in the liquid are used.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.field import interpolation
from sartwin.fdtd.solver.grid import Grid
from sartwin.fdtd.solver.subcell_averaging import cell_fill
from sartwin.fdtd.sources.geometry import Model, Wire

_MIN_NODES = 4  # along each axis, for cubic interpolation
_EXTRAPOLATED_CELLS = 10
_MIN_LIQUID_FILL = 0.98  # an edge whose cell holds more liquid than this is in the liquid

# The output grid of a rotated or curved scene.
_MAX_DEPTH_STEP_MM = 2.5
_NODES_PER_WAVELENGTH = 14  # in the liquid
_MIN_LATERAL_STEP_MM = 0.5
_MAX_LATERAL_STEP_MM = 2.0
_NODES_PER_SPACING = 6  # the source's distance from the liquid sets the width of the peak
_DENSE_MARGIN_MM = 30  # farther than this beyond the source, a flat phantom's nodes are thinned out


def resample(model: Model, grid: Grid, e: Phasors) -> tuple[list[Reals], Phasors]:
    """Return the nodes of the model's region along x, y and z, and E on them, indexed [x, y, z, component]."""
    if not (model.mirrored(0) and np.array_equal(model.frame.axes, np.eye(3))):
        return _resample_rotated(model, grid, e)
    return _resample_aligned(model, grid, e)


def _resample_aligned(model: Model, grid: Grid, e: Phasors) -> tuple[list[Reals], Phasors]:
    """Resample a symmetric scene whose mesh is aligned with the phantom. The nodes are the mesh's own lines."""
    origin = model.frame.origin
    nodes = [_nodes_from_mirror(model, grid, axis, model.region.upper[axis] - origin[axis]) for axis in range(2)]
    depths = grid.lines[2] + origin[2]
    # The first node is on the surface, and replaces any mesh line within a quarter of a step of it.
    first = np.searchsorted(depths, 0.25 * grid.steps[2][grid.line_at(2, -origin[2])])
    last = grid.line_at(2, model.region.upper[2] - origin[2])
    nodes.append(np.append(0.0, depths[first : last + 1]) - origin[2])
    components = []
    for component in range(3):
        # Tangential E is continuous, so a sample on the surface itself counts as in the liquid.
        floor = grid.spans(component, 2)[0] if component == 2 else grid.positions(component, 2)
        in_liquid = floor + origin[2] > -1e-6
        matrices = [_interpolation_matrix(model, grid, component, axis, nodes[axis]) for axis in range(2)]
        matrices.append(_interpolation_matrix(model, grid, component, 2, nodes[2], usable=in_liquid))
        components.append(interpolation.apply(matrices, e[component]))
    nodes, values = _unfold(model, nodes, np.stack(components, axis=-1))
    return [(n + shift).round(9) for n, shift in zip(nodes, origin, strict=True)], values


def _nodes_from_mirror(model: Model, grid: Grid, axis: int, reach_mm: float) -> Reals:
    """Return the mesh lines from a mirror plane out to a distance, ending with a node at exactly that distance."""
    lines = grid.lines[axis]
    last_step = grid.steps[axis][grid.line_at(axis, reach_mm) - 1]
    nodes = np.append(lines[lines < reach_mm - 0.25 * last_step], reach_mm)
    return nodes if len(nodes) >= _MIN_NODES else np.linspace(0, reach_mm, _MIN_NODES)


def _interpolation_matrix(
    model: Model, grid: Grid, component: int, axis: int, positions: Reals, usable: NDArray[np.bool_] | bool = True
) -> Reals:
    """Return the weights that interpolate a component's `usable` samples to positions along one axis.

    The weights use the samples' mirror images, and leave out the absorbing layers.
    """
    samples_mm = grid.positions(component, axis)
    in_domain = (samples_mm >= model.domain.lower[axis] - 1e-6) & (samples_mm <= model.domain.upper[axis] + 1e-6)
    index = np.flatnonzero(usable & in_domain)
    sign = np.ones(len(index), dtype=np.float32)
    source = samples_mm[index]
    if model.mirrored(axis):
        image = index[source > 1e-9][::-1]
        sign = np.append(np.full(len(image), model.parity(component, axis), dtype=np.float32), sign)
        source = np.append(-samples_mm[image], source)
        index = np.append(image, index)
    weights = np.zeros((len(samples_mm), len(positions)), dtype=np.float32)
    np.add.at(weights, index, (interpolation.matrix(source, positions) * sign).T)
    return weights.T


def _unfold(model: Model, nodes: list[Reals], values: Phasors) -> tuple[list[Reals], Phasors]:
    """Return the nodes and the field with their images in the mirror planes at x = 0 and y = 0 added."""
    for axis in filter(model.mirrored, range(2)):
        parity = np.array([model.parity(component, axis) for component in range(3)], dtype=np.float32)
        image = np.flip(np.delete(values, 0, axis=axis), axis=axis) * parity
        values = np.concatenate([image, values], axis=axis)
        nodes[axis] = np.append(-nodes[axis][:0:-1], nodes[axis])
    return nodes, np.ascontiguousarray(values)


def _resample_rotated(model: Model, grid: Grid, e: Phasors) -> tuple[list[Reals], Phasors]:
    """Resample a scene that is rotated, curved or not symmetric.

    The liquid's field is first extrapolated smoothly past the surface, so that interpolation is valid right up to it.
    """
    domain_nodes = [
        lines[(lines >= low - 1e-6) & (lines <= high + 1e-6)]
        for lines, low, high in zip(grid.lines, model.domain.lower, model.domain.upper, strict=True)
    ]
    components = []
    for component in range(3):
        matrices = [_interpolation_matrix(model, grid, component, axis, domain_nodes[axis]) for axis in range(3)]
        components.append(
            interpolation.apply(matrices, _extrapolated_past_surface(model, grid, e[component], component))
        )
    domain_nodes, values = _unfold(model, domain_nodes, np.stack(components, axis=-1))

    nodes = _region_nodes(model)
    result = np.empty((*map(len, nodes), 3), dtype=np.complex64)
    for plane, x in zip(result, nodes[0], strict=True):
        points = model.frame.to_source(np.stack(np.meshgrid(x, *nodes[1:], indexing="ij"), axis=-1).reshape(-1, 3))
        sampled = np.empty(points.shape, dtype=complex)
        interpolation.at_points(domain_nodes[0], domain_nodes[1], domain_nodes[2], values, points, sampled)
        plane[:] = (sampled @ model.frame.axes).reshape(plane.shape)
    return nodes, result


def _region_nodes(model: Model) -> list[Reals]:
    """Return the output grid's nodes along x, y and z of the phantom's frame."""
    depth_step = min(_MAX_DEPTH_STEP_MM, 2 * math.pi / abs(model.propagation) / _NODES_PER_WAVELENGTH)
    lateral_step = _MAX_LATERAL_STEP_MM
    if model.spacing:
        lateral_step = min(lateral_step, max(_MIN_LATERAL_STEP_MM, model.spacing / _NODES_PER_SPACING))
    z_step = min(depth_step, lateral_step)
    if model.curved:  # the field then decays along x and y too
        lateral_step = min(lateral_step, 1.5 * depth_step)
    steps = (lateral_step, lateral_step, z_step)
    nodes: list[Reals] = [
        np.linspace(lower, upper, math.ceil((upper - lower) / step) + 1)
        for lower, upper, step in zip(model.region.lower, model.region.upper, steps, strict=True)
    ]
    if not model.curved:  # far from the source, the field was solved on a coarse mesh and is smooth
        for axis in range(2):
            nodes[axis] = _thinned(nodes[axis], model.frame.origin[axis], _DENSE_MARGIN_MM + _source_extent_mm(model))
    return nodes


def _source_extent_mm(model: Model) -> float:
    """Return how far the source's metal extends from its feed."""
    assert isinstance(model.feed, Wire)
    return max([model.feed.length / 2, *(float(np.abs(box.corners()).max()) for box in model.metals)])


def _thinned(nodes: Reals, centre: float, reach_mm: float) -> Reals:
    """Return all the nodes within a distance of a centre, every third node beyond that, and the last node."""
    keep = (np.abs(nodes - centre) <= reach_mm) | (np.arange(len(nodes)) % 3 == 0)
    keep[-1] = True
    return nodes[keep]


def _extrapolated_past_surface(model: Model, grid: Grid, values: Phasors, component: int) -> Phasors:
    """Return a component of E with the liquid's values extrapolated a few cells beyond the liquid's surface.

    The extrapolation runs along the axis nearest to the normal. It is linear in the ratio of E to the plane wave that
    enters the liquid, because that ratio varies slowly.
    """
    axis = int(np.abs(model.frame.normal).argmax())
    inward = slice(None, None, 1 if model.frame.normal[axis] > 0 else -1)
    depth, liquid, _, _ = cell_fill(model, grid, component)
    result = values.copy()

    def as_inward_columns(array: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(np.broadcast_to(array, grid.shape), axis, -1)[..., inward]

    columns, depth, liquid = as_inward_columns(values), as_inward_columns(depth), as_inward_columns(liquid)
    samples_mm = grid.positions(component, axis)[inward]
    in_liquid = liquid > _MIN_LIQUID_FILL
    first = in_liquid.argmax(axis=-1)
    # In each column that crosses the surface, the line passes through the first and third samples in the liquid.
    i, j = np.nonzero(in_liquid.any(axis=-1) & (first > 0) & (first < grid.shape[axis] - 2))
    near, far = first[i, j], first[i, j] + 2
    span = samples_mm[far] - samples_mm[near]
    step = np.abs(samples_mm[near + 1] - samples_mm[near])
    cosine = np.clip((depth[i, j, near + 1] - depth[i, j, near]) / step, 0, 1)  # between this axis and the normal
    rate = model.propagation * cosine * np.sign(span)  # the plane wave's propagation constant along this axis
    start = columns[i, j, near]
    gradient = (columns[i, j, far] * np.exp(rate * span) - start) / span
    max_distance = _EXTRAPOLATED_CELLS * np.abs(span)
    target = np.moveaxis(result, axis, -1)[..., inward]
    for back in range(1, _EXTRAPOLATED_CELLS + 1):
        k = np.maximum(near - back, 0)
        distance = np.clip(samples_mm[k] - samples_mm[near], -max_distance, max_distance)
        target[i, j, k] = (start + gradient * distance) * np.exp(-rate * distance)
    return result
