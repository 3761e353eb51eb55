"""Graded meshing. One rule serves every scene: steps follow the lengths over which the field changes."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.solver.grid import TIP_EXCESS, Grid, check_cell_count
from sartwin.fdtd.solver.yee.simd import LANES
from sartwin.fdtd.sources.geometry import Box, Model, Wire

ABSORBING_CELLS = 6
_SAMPLES = np.linspace(0, 1, 257)  # at which the wanted step is integrated between two fixed lines

# Steps at density 1, as fractions of the length that each resolves.
_PER_AIR_WAVELENGTH = 1 / 16
_PER_LIQUID_WAVELENGTH = 1 / 24  # along the normal only: across it the field varies as slowly as in air
_PER_SPACING = 1 / 7
_PER_WIRE_LENGTH = 1 / 24
_PER_GUIDE_HEIGHT = 1 / 24
_NEAR_MM = 12.0  # how much further from the source than the nearest point a curved shell is finely meshed
_GROWTH = 0.25  # how fast steps grow with distance from a feature

# A wire whose radius is √n steps has no node just outside its surface, which would shorten the time step.
_RADII_IN_STEPS = tuple(math.sqrt(n) for n in (1, 2, 5, 10, 13, 20, 26, 41, 52, 74, 100))


@dataclass
class _AxisPlan:
    """Lines that must be there, most important first, and stretches that need a given step."""

    lower: float
    upper: float
    growth: float
    largest: float
    fixed: list[float] = field(default_factory=list)
    zones: list[tuple[float, float, float]] = field(default_factory=list)

    def refine(self, start: float, stop: float, step: float) -> None:
        self.zones.append((min(start, stop), max(start, stop), step))

    def step_at(self, positions: Reals) -> Reals:
        start, stop, step = np.array([(self.lower, self.upper, self.largest), *self.zones]).T[:, :, None]
        distance = np.maximum(0, np.maximum(start - positions, positions - stop))
        return np.asarray((step + self.growth * distance).min(axis=0))

    def lines(self) -> Reals:
        kept = [self.lower, self.upper]
        for position, step in zip(self.fixed, self.step_at(np.array(self.fixed)), strict=True):
            if self.lower < position < self.upper and min(abs(position - k) for k in kept) > 0.3 * step:
                kept.append(position)
        lines = [np.array([self.lower])]
        for start, stop in pairwise(sorted(kept)):
            samples = start + (stop - start) * _SAMPLES
            cells = np.append(0, np.cumsum(np.diff(samples) / self.step_at((samples[1:] + samples[:-1]) / 2)))
            count = max(1, math.ceil(cells[-1] - 0.2))
            lines.append(np.interp(np.linspace(0, cells[-1], count + 1)[1:], cells, samples))
        return np.concatenate(lines)


def build_grid(model: Model, density: float) -> Grid:
    """Return the mesh of a model with its absorbing layers. Twice the density halves every step."""
    largest = model.wavelength * _PER_AIR_WAVELENGTH / density
    plans = [
        _AxisPlan(lower, upper, _GROWTH / density, largest)
        for lower, upper in zip(model.domain.lower, model.domain.upper, strict=True)
    ]
    if isinstance(model.feed, Wire) and model.metals:
        _resolve_handset(model, model.feed, plans, density)
    elif isinstance(model.feed, Wire):
        _resolve_wire(model, model.feed, plans, density)
    else:
        _resolve_guide(model, plans, density)
    (_resolve_curve if model.curved else _resolve_plane)(model, plans, density)
    for block in model.blocks:
        for plan, lower, upper in zip(plans, block.box.lower, block.box.upper, strict=True):
            # A line must not cut a feed's gap. Where an end has none, its cells are averaged.
            gap = model.feed.gap if isinstance(model.feed, Wire) and plan is plans[0] else 0
            plan.fixed += [end for end in (upper, lower) if abs(end) >= gap / 2 and not (gap and model.metals)]
            plan.refine(lower, upper, largest / math.sqrt(block.permittivity))

    lines = []
    for axis, (plan, walls) in enumerate(zip(plans, model.walls, strict=True)):
        inner = plan.lines()
        below, above = (ABSORBING_CELLS * (wall == "absorbing") for wall in walls)
        if axis == 2:  # the kernel works in whole vectors, so the rest of the last one comes free
            above += -(below + len(inner) - 1 + above) % LANES
        before = inner[0] - (inner[1] - inner[0]) * np.arange(below, 0, -1)
        after = inner[-1] + (inner[-1] - inner[-2]) * np.arange(1, above + 1)
        lines.append(np.concatenate([before, inner, after]))
    grid = Grid(tuple(lines))
    check_cell_count(grid.cells)
    return grid


def _resolve_wire(model: Model, wire: Wire, plans: list[_AxisPlan], density: float) -> None:
    x, y, z = plans
    tip, spacing = wire.length / 2, model.spacing
    sin = 0.0 if model.curved else model.frame.normal[0]
    nearest = spacing - tip * abs(sin)  # from the liquid to the nearer tip
    step = min(max(nearest, wire.radius) * _PER_SPACING, wire.length * _PER_WIRE_LENGTH, x.largest) / density
    across = step
    if wire.radius > 0.6 * step:  # anything thinner stays a single line of edges
        in_steps = wire.radius / step
        across = wire.radius / next((r for r in _RADII_IN_STEPS if r >= 0.9 * in_steps), in_steps)
    ring = math.floor(wire.radius / across + 1e-6) + 1

    half_gap = max(wire.gap / 2, step)
    # A thin wire has no flat end, but its last node carries charge for half a step beyond it, and more.
    tip -= step * float(np.interp(wire.radius / step, (0, 0.5), (0.65, TIP_EXCESS)))
    x.fixed += [0.0, half_gap, -half_gap, tip, -tip]
    x.refine(-half_gap, half_gap, half_gap)
    x.zones += [(tip, tip, step), (-tip, -tip, step), (-tip, tip, max(4 * step, tip / 12 / density))]
    y.fixed.append(0.0)
    z.fixed.append(0.0)
    if not sin and not model.curved:
        z.fixed += [spacing, spacing + model.shell.bottom]
    for plan in (y, z):
        plan.fixed += [sign * n * across for n in range(ring + 1) for sign in (1, -1)]
        plan.refine(-ring * across, ring * across, across)
    for rod in model.rods:
        for axis, plan in enumerate(plans):
            if axis != rod.axis:
                plan.fixed.append(rod.centre[axis])
                plan.refine(rod.centre[axis], rod.centre[axis], max(step, rod.radius / density))


def _resolve_handset(model: Model, feed: Wire, plans: list[_AxisPlan], density: float) -> None:
    """Put a line on every face of the metal, with fine cells at the feed and nearly as fine at each edge."""
    step = feed.gap / 2 / density
    plans[0].fixed += [0.0, feed.gap / 2, -feed.gap / 2]
    plans[0].refine(-feed.gap / 2, feed.gap / 2, feed.gap / 2)
    for plan in plans[1:]:
        plan.fixed.append(0.0)
        plan.refine(0, 0, max(step, 2.5 * feed.radius))
    for axis, plan in enumerate(plans):
        faces = [end[axis] for box in model.metals for end in (box.lower, box.upper)]
        faces += [end for rod in model.rods if rod.axis == axis for end in rod.ends]
        plan.fixed += faces
        plan.zones += [(at, at, step) for at in faces] + [(min(faces), max(faces), 3 * step)]
        if not model.curved and (share := model.frame.normal[axis]) in (1, -1):
            plan.fixed += [(depth - model.frame.origin[2]) * share for depth in (0, model.shell.bottom)]


def _resolve_guide(model: Model, plans: list[_AxisPlan], density: float) -> None:
    x, y, z = plans
    port = model.feed
    assert not isinstance(port, Wire)
    x.fixed.append(port.width / 2)
    y.fixed.append(port.height / 2)
    z.fixed += [0.0, model.shell.bottom, port.mouth, port.z]
    x.refine(0, port.width / 2, port.width / 32 / density)
    z.refine(z.lower, port.mouth, model.wavelength / 48 / density)
    for metal in model.metals:
        for plan, lower, upper in zip(plans, metal.lower, metal.upper, strict=True):
            plan.fixed += [lower, upper]
            plan.zones += [(at, at, upper - lower) for at in (lower, upper)]
    if model.metals:  # the field is singular at the rim of an open mouth
        rim = port.height * _PER_GUIDE_HEIGHT / density
        x.refine(port.width / 2, port.width / 2, 1.5 * rim)
        y.refine(port.height / 2, port.height / 2, rim / 2)
        y.refine(0, port.height / 2, 1.5 * rim)
        z.refine(model.shell.bottom, model.shell.bottom, rim / 2)
        z.refine(port.mouth, model.shell.bottom, rim)
    else:  # a calibration rests on the decay over several penetration depths, so resolve all of them alike
        z.refine(0, 2.5 / model.propagation.real, math.pi / abs(model.propagation) / 32 / density)
        z.refine(port.mouth, 0, model.wavelength / math.sqrt(model.shell.permittivity.real) / 48 / density)


def _resolve_plane(model: Model, plans: list[_AxisPlan], density: float) -> None:
    """Resolve the wave that enters the liquid, more coarsely as it dies away."""
    step = 2 * math.pi / abs(model.propagation) * _PER_LIQUID_WAVELENGTH / density
    depth = 1 / model.propagation.real
    surface = model.frame.to_source(model.region.corners()[model.region.corners()[:, 2] == 0])
    nearest = model.spacing
    for axis, plan in enumerate(plans):
        share = model.frame.normal[axis]
        if not share:
            continue
        # A source close by adds evanescent waves, which fade over its distance from the surface.
        finest = min(step, 2 * nearest * _PER_SPACING / density) if nearest else step
        for reach, size in [(0, finest)] + [(n * depth / 4, step * 1.1**n) for n in range(1, 12)] + [(1e5, 3 * step)]:
            ends = np.append(surface[:, axis], surface[:, axis] + share * reach)
            plan.refine(ends.min(), ends.max(), size / abs(share))


def _resolve_curve(model: Model, plans: list[_AxisPlan], density: float) -> None:
    """Resolve the wave along each axis as far as the normals lean that way, where the shell is near the source."""
    assert model.curved is not None
    assert isinstance(model.feed, Wire)
    step = 2 * math.pi / abs(model.propagation) * _PER_LIQUID_WAVELENGTH / density
    step = min(step, 1.5 / density)  # the shell is 2 mm, and as near to the source as that
    points, normals = model.curved.inner.above(model.curved.inner.points[::3, ::3].reshape(-1, 3))
    kept = ((points >= model.region.lower) & (points <= model.region.upper)).all(axis=1)
    points, normals = model.frame.to_source(points[kept]), normals[kept] @ model.frame.axes.T
    tips = np.outer([-0.5, 0.5], [model.feed.length, 0, 0])
    body = Box.around(np.vstack([tips, *(box.corners() for box in model.metals)]))
    distance = np.linalg.norm(points - np.clip(points, body.lower, body.upper), axis=1)
    near = distance < distance.min() + _NEAR_MM
    for axis, plan in enumerate(plans):
        share = max(float(np.percentile(np.abs(normals[near, axis]), 90)), 0.4)
        for reach, size in ((3, 1), (12, 1.3), (25, 1.8)):
            ends = np.append(points[near, axis], points[near, axis] + reach * normals[near, axis])
            plan.refine(ends.min(), ends.max(), size * step / share)
        ends = model.frame.to_source(model.region.corners())[:, axis]
        plan.refine(ends.min(), ends.max(), 2 * math.pi / abs(model.propagation) / 6 / density)
