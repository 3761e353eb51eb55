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
_SAMPLES = np.linspace(0, 1, 257)  # the points at which the cell density is integrated between two fixed lines
_MIN_LINE_DISTANCE = 0.3  # in steps; a fixed line nearer than this to a more important one is dropped
_SPARE_CELL_FRACTION = 0.2  # an interval is stretched by up to this fraction of a cell before it gains another cell

# Steps at density 1, as fractions of the length that each resolves.
_PER_AIR_WAVELENGTH = 1 / 16
_PER_LIQUID_WAVELENGTH = 1 / 24  # along the normal only: across it the field varies as slowly as in air
_PER_SPACING = 1 / 7
_PER_WIRE_LENGTH = 1 / 24
_PER_GUIDE_HEIGHT = 1 / 24

# Steps at density 1, as the number of them in each length.
_STEPS_PER_GUIDE_WIDTH = 32
_STEPS_PER_GUIDE_WAVELENGTH = 48  # along the guide, in its air and in its slab
_STEPS_PER_LIQUID_HALF_WAVE = 32  # in a calibration guide

_GROWTH = 0.25  # the increase of the step per mm of distance from a feature, at density 1

# A curved shell is meshed finely up to this much farther from the source than its nearest point.
_NEAR_MM = 12.0
_MAX_SHELL_STEP_MM = 1.5  # the shell is 2 mm thick, and a handset comes as near to the liquid as that
_CURVED_GRADING = ((3, 1), (12, 1.3), (25, 1.8))  # depths in mm, and the step down to each as a multiple of the finest

# A wire whose radius is √n steps has no node just outside its surface, which would shorten the time step.
_RADII_IN_STEPS = tuple(math.sqrt(n) for n in (1, 2, 5, 10, 13, 20, 26, 41, 52, 74, 100))


@dataclass
class _AxisPlan:
    """The requirements on the mesh along one axis, in mm."""

    lower: float
    upper: float
    growth: float
    max_step: float
    fixed_lines: list[float] = field(default_factory=list)  # positions that need a line, most important first
    zones: list[tuple[float, float, float]] = field(default_factory=list)  # start, stop and largest step

    def refine(self, start: float, stop: float, step: float) -> None:
        """Limit the step between two positions. Beyond them, the limit grows with the distance."""
        self.zones.append((min(start, stop), max(start, stop), step))

    def step_at(self, positions: Reals) -> Reals:
        """Return the largest step that every zone allows at each position."""
        start, stop, step = np.array([(self.lower, self.upper, self.max_step), *self.zones]).T[:, :, None]
        distance = np.maximum(0, np.maximum(start - positions, positions - stop))
        return np.asarray((step + self.growth * distance).min(axis=0))

    def lines(self) -> Reals:
        """Return the mesh lines: the fixed ones, and graded ones between them."""
        accepted = [self.lower, self.upper]
        for position, step in zip(self.fixed_lines, self.step_at(np.array(self.fixed_lines)), strict=True):
            distance = min(abs(position - line) for line in accepted)
            if self.lower < position < self.upper and distance > _MIN_LINE_DISTANCE * step:
                accepted.append(position)
        lines = [np.array([self.lower])]
        for start, stop in pairwise(sorted(accepted)):
            samples = start + (stop - start) * _SAMPLES
            cells = np.append(0, np.cumsum(np.diff(samples) / self.step_at((samples[1:] + samples[:-1]) / 2)))
            count = max(1, math.ceil(cells[-1] - _SPARE_CELL_FRACTION))
            lines.append(np.interp(np.linspace(0, cells[-1], count + 1)[1:], cells, samples))
        return np.concatenate(lines)


def build_grid(model: Model, density: float) -> Grid:
    """Return the mesh of a model with its absorbing layers. Twice the density halves every step."""
    max_step = model.wavelength * _PER_AIR_WAVELENGTH / density
    plans = [
        _AxisPlan(lower, upper, _GROWTH / density, max_step)
        for lower, upper in zip(model.domain.lower, model.domain.upper, strict=True)
    ]
    if isinstance(model.feed, Wire) and model.metals:
        _resolve_handset(model, model.feed, plans, density)
    elif isinstance(model.feed, Wire):
        _resolve_dipole(model, model.feed, plans, density)
    else:
        _resolve_guide(model, plans, density)
    if model.curved:
        _resolve_curved_phantom(model, plans, density)
    else:
        _resolve_flat_phantom(model, plans, density)
    _resolve_blocks(model, plans)
    grid = Grid(tuple(_with_absorbing_layers(model, axis, plan.lines()) for axis, plan in enumerate(plans)))
    check_cell_count(grid.cells)
    return grid


def _with_absorbing_layers(model: Model, axis: int, lines: Reals) -> Reals:
    """Return the lines along an axis, extended at the outermost step through each absorbing wall."""
    below, above = (ABSORBING_CELLS if wall == "absorbing" else 0 for wall in model.walls[axis])
    if axis == 2:  # the kernel works on whole vectors along z, so filling the last one costs nothing
        above += -(below + len(lines) - 1 + above) % LANES
    before = lines[0] - (lines[1] - lines[0]) * np.arange(below, 0, -1)
    after = lines[-1] + (lines[-1] - lines[-2]) * np.arange(1, above + 1)
    return np.concatenate([before, lines, after])


def _resolve_blocks(model: Model, plans: list[_AxisPlan]) -> None:
    """Resolve the wavelength in each dielectric block, and put lines on its faces where possible."""
    for block in model.blocks:
        for axis, plan in enumerate(plans):
            lower, upper = block.box.lower[axis], block.box.upper[axis]
            # Along x, no line may cut a feed's gap, and a handset's lines are left to its metal.
            gap = model.feed.gap if isinstance(model.feed, Wire) and axis == 0 else 0
            if not (gap and model.metals):
                plan.fixed_lines += [face for face in (upper, lower) if abs(face) >= gap / 2]
            plan.refine(lower, upper, plan.max_step / math.sqrt(block.permittivity))


def _resolve_dipole(model: Model, wire: Wire, plans: list[_AxisPlan], density: float) -> None:
    """Resolve a dipole's gap, tips and radius, its distance from the liquid, and the rods of its balun."""
    x, y, z = plans
    tip = wire.length / 2
    spacing = model.spacing
    tilt_sine = 0.0 if model.curved else model.frame.normal[0]
    clearance = spacing - tip * abs(tilt_sine)  # from the liquid to the nearer tip
    step = min(max(clearance, wire.radius) * _PER_SPACING, wire.length * _PER_WIRE_LENGTH, x.max_step) / density
    radial_step = step
    if wire.radius > 0.6 * step:  # a thinner wire stays a single line of edges
        in_steps = wire.radius / step
        radial_step = wire.radius / next((r for r in _RADII_IN_STEPS if r >= 0.9 * in_steps), in_steps)
    radial_lines = math.floor(wire.radius / radial_step + 1e-6) + 1

    half_gap = max(wire.gap / 2, step)
    # A thin wire has no flat end, but its last node carries the charge of over half a step beyond it. Its tips are
    # therefore shortened by more than a thick wire's.
    tip -= step * float(np.interp(wire.radius / step, (0, 0.5), (0.65, TIP_EXCESS)))
    x.fixed_lines += [0.0, half_gap, -half_gap, tip, -tip]
    x.refine(-half_gap, half_gap, half_gap)
    x.zones += [(tip, tip, step), (-tip, -tip, step)]
    x.zones.append((-tip, tip, max(4 * step, tip / 12 / density)))  # the field varies slowly along the arms
    y.fixed_lines.append(0.0)
    z.fixed_lines.append(0.0)
    if not tilt_sine and not model.curved:
        z.fixed_lines += [spacing, spacing + model.shell.bottom]
    for plan in (y, z):
        plan.fixed_lines += [sign * n * radial_step for n in range(radial_lines + 1) for sign in (1, -1)]
        plan.refine(-radial_lines * radial_step, radial_lines * radial_step, radial_step)
    for rod in model.rods:
        for axis, plan in enumerate(plans):
            if axis != rod.axis:
                plan.fixed_lines.append(rod.centre[axis])
                plan.refine(rod.centre[axis], rod.centre[axis], max(step, rod.radius / density))


def _resolve_handset(model: Model, feed: Wire, plans: list[_AxisPlan], density: float) -> None:
    """Put a line on every face of the metal, with fine cells at the feed and nearly as fine at each edge."""
    step = feed.gap / 2 / density
    plans[0].fixed_lines += [0.0, feed.gap / 2, -feed.gap / 2]
    plans[0].refine(-feed.gap / 2, feed.gap / 2, feed.gap / 2)
    for plan in plans[1:]:
        plan.fixed_lines.append(0.0)
        plan.refine(0, 0, max(step, 2.5 * feed.radius))
    for axis, plan in enumerate(plans):
        faces = [end[axis] for box in model.metals for end in (box.lower, box.upper)]
        faces += [end for rod in model.rods if rod.axis == axis for end in rod.ends]
        plan.fixed_lines += faces
        plan.zones += [(position, position, step) for position in faces] + [(min(faces), max(faces), 3 * step)]
        if not model.curved and (cosine := model.frame.normal[axis]) in (1, -1):  # the shell is normal to this axis
            plan.fixed_lines += [(depth - model.frame.origin[2]) * cosine for depth in (0, model.shell.bottom)]


def _resolve_guide(model: Model, plans: list[_AxisPlan], density: float) -> None:
    """Resolve a waveguide's mode, its matching slab, and the rim of its flange if it has one."""
    x, y, z = plans
    port = model.feed
    assert not isinstance(port, Wire)
    x.fixed_lines.append(port.width / 2)
    y.fixed_lines.append(port.height / 2)
    z.fixed_lines += [0.0, model.shell.bottom, port.mouth, port.z]
    x.refine(0, port.width / 2, port.width / _STEPS_PER_GUIDE_WIDTH / density)
    z.refine(z.lower, port.mouth, model.wavelength / _STEPS_PER_GUIDE_WAVELENGTH / density)
    for metal in model.metals:
        for plan, lower, upper in zip(plans, metal.lower, metal.upper, strict=True):
            plan.fixed_lines += [lower, upper]
            plan.zones += [(position, position, upper - lower) for position in (lower, upper)]
    if model.metals:  # the field is singular at the rim of an open mouth
        rim = port.height * _PER_GUIDE_HEIGHT / density
        x.refine(port.width / 2, port.width / 2, 1.5 * rim)
        y.refine(port.height / 2, port.height / 2, rim / 2)
        y.refine(0, port.height / 2, 1.5 * rim)
        z.refine(model.shell.bottom, model.shell.bottom, rim / 2)
        z.refine(port.mouth, model.shell.bottom, rim)
    else:  # a calibration rests on the decay over several penetration depths, so mesh all of them evenly
        liquid_half_wave = math.pi / abs(model.propagation)
        z.refine(0, 2.5 / model.propagation.real, liquid_half_wave / _STEPS_PER_LIQUID_HALF_WAVE / density)
        slab_wavelength = model.wavelength / math.sqrt(model.shell.permittivity.real)
        z.refine(port.mouth, 0, slab_wavelength / _STEPS_PER_GUIDE_WAVELENGTH / density)


def _resolve_flat_phantom(model: Model, plans: list[_AxisPlan], density: float) -> None:
    """Resolve the wave that enters a flat phantom's liquid, more coarsely as it decays."""
    step = 2 * math.pi / abs(model.propagation) * _PER_LIQUID_WAVELENGTH / density
    penetration_mm = 1 / model.propagation.real
    surface = model.frame.to_source(model.region.corners()[model.region.corners()[:, 2] == 0])
    # A nearby source adds evanescent waves, which decay over its distance from the surface.
    surface_step = min(step, 2 * model.spacing * _PER_SPACING / density) if model.spacing else step
    # Each pair is a depth, and the step down to it. The step grows by 10 % every quarter of a penetration depth.
    grading = [(0.0, surface_step), *((n * penetration_mm / 4, step * 1.1**n) for n in range(1, 12)), (1e5, 3 * step)]
    for axis, plan in enumerate(plans):
        cosine = model.frame.normal[axis]
        if not cosine:
            continue
        for depth_mm, size in grading:
            ends = np.append(surface[:, axis], surface[:, axis] + cosine * depth_mm)
            plan.refine(ends.min(), ends.max(), size / abs(cosine))


def _resolve_curved_phantom(model: Model, plans: list[_AxisPlan], density: float) -> None:
    """Resolve the wave that enters the liquid near the source, along each axis in proportion to the shell's normals."""
    assert model.curved is not None
    assert isinstance(model.feed, Wire)
    step = 2 * math.pi / abs(model.propagation) * _PER_LIQUID_WAVELENGTH / density
    step = min(step, _MAX_SHELL_STEP_MM / density)
    points, normals = model.curved.inner.above(model.curved.inner.points[::3, ::3].reshape(-1, 3))
    in_region = ((points >= model.region.lower) & (points <= model.region.upper)).all(axis=1)
    points, normals = model.frame.to_source(points[in_region]), normals[in_region] @ model.frame.axes.T
    tips = np.outer([-0.5, 0.5], [model.feed.length, 0, 0])
    body = Box.around(np.vstack([tips, *(box.corners() for box in model.metals)]))
    distance = np.linalg.norm(points - np.clip(points, body.lower, body.upper), axis=1)
    near = distance < distance.min() + _NEAR_MM
    for axis, plan in enumerate(plans):
        cosine = max(float(np.percentile(np.abs(normals[near, axis]), 90)), 0.4)
        for depth_mm, size in _CURVED_GRADING:
            ends = np.append(points[near, axis], points[near, axis] + depth_mm * normals[near, axis])
            plan.refine(ends.min(), ends.max(), size * step / cosine)
        # The rest of the region needs at least six steps per wavelength in the liquid.
        ends = model.frame.to_source(model.region.corners())[:, axis]
        plan.refine(ends.min(), ends.max(), 2 * math.pi / abs(model.propagation) / 6 / density)
