"""Describe a model on Meep's uniform grid, as the JSON data that the worker reads. Its unit of length is one pixel."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Reals
from sartwin.fdtd.solver.grid import TIP_EXCESS, Grid, check_cell_count, gap_section
from sartwin.fdtd.solver.subcell_averaging import averaged_permittivity
from sartwin.fdtd.sources.geometry import GENERATOR_OHM, Box, GuidePort, Layer, Model, Rod, Wire

ABSORBING_PIXELS = 10
_COURANT = 0.56  # the stability limit is 1/√3
_PIXELS_PER_WAVELENGTH = 20  # in the liquid, at density 1
_STAIRCASE_PIXELS = 0.3  # the nodes inside a circle act like a circle whose radius is smaller by this much
_MONITORS_MM = ((0, 0, 2), (3, 2, 5), (8, 3, 10))  # points in the liquid, relative to the surface above the source
_METAL_MARGIN_PIXELS = 0.01  # metal extends this far past its nodes, so that rounding cannot leave them outside

# A curved phantom's averaged media are rounded to 1 % in permittivity, and to 2 % of the liquid's loss tangent.
_PERMITTIVITY_LEVELS = 100
_LOSS_LEVELS = 50


def uniform_grid(model: Model, density: float) -> Grid:
    """Return the grid of the domain, with a step that fits the source's most important length exactly."""
    step = 2 * math.pi / abs(model.propagation) / _PIXELS_PER_WAVELENGTH / density
    z_origin = 0.0
    if isinstance(feed := model.feed, GuidePort):
        step = feed.width / 4 / math.ceil(feed.width / 4 / step)  # puts all four walls on mesh lines
        if model.metals:  # put a mesh line on the flange's face, rather than on the liquid's surface
            z_origin = model.shell.bottom
    elif model.metals:
        step = _handset_step(model, feed, step, density)
    else:
        step = _dipole_step(model, feed, step, density)
    lines = []
    for axis, origin in enumerate((0.0, 0.0, z_origin)):
        first = math.floor((model.domain.lower[axis] - origin) / step)
        upper = (model.domain.upper[axis] - origin) / step
        last = math.ceil(upper) if model.walls[axis][1] == "absorbing" else round(upper)
        if not model.mirrored(axis):
            last += (last - first) % 2  # an even number of cells puts Meep's origin on a node
        lines.append(origin + step * np.arange(first, last + 1))
    grid = Grid(tuple(lines))
    check_cell_count(cell_count(model, grid))
    return grid


def _handset_step(model: Model, feed: Wire, max_step: float, density: float) -> float:
    """Return a step that makes a handset's feed gap about two pixels wide.

    Metal snaps to the nearest node, so of the candidate steps, the one that least moves the faces parallel to the
    phantom is chosen.
    """
    candidates = min(max_step, 0.5 * feed.gap / density, 0.8 * feed.gap) * np.linspace(0.85, 1, 61)
    normal_axis = int(np.abs(model.frame.normal).argmax())
    faces = np.array([corner[normal_axis] for box in model.metals for corner in (box.lower, box.upper)])
    mean_shifts = np.abs((faces / candidates[:, None] + 0.5) % 1 - 0.5).mean(axis=1) * candidates
    return float(candidates[mean_shifts.argmin()])


def _dipole_step(model: Model, wire: Wire, max_step: float, density: float) -> float:
    """Return a step that resolves a dipole's radius, spacing and length, and puts its shortened tips on mesh lines."""
    radius_step = max(wire.radius / 1.2, wire.length / 120)  # a very thin wire's radius is not resolved
    step = min(max_step, radius_step / density, model.spacing / 6 / density, wire.length / 16 / density)
    return wire.length / 2 / (math.ceil(wire.length / 2 / step - TIP_EXCESS) + TIP_EXCESS)


def cell_count(model: Model, grid: Grid) -> int:
    """Return the number of cells that Meep updates, including the absorbing layers but not the mirror images."""
    return math.prod(
        cells + ABSORBING_PIXELS * walls.count("absorbing")
        for cells, walls in zip(grid.shape, model.walls, strict=True)
    )


def voxels(model: Model, grid: Grid) -> dict[str, Reals]:
    """Return a curved phantom as a few hundred media, and each edge's medium, indexed [component, x, y, z]."""
    step = float(grid.steps[0][0])
    padded = Grid(tuple(x[0] + step * np.arange(-ABSORBING_PIXELS, len(x) + ABSORBING_PIXELS) for x in grid.lines))
    phantom_only = replace(model, blocks=())
    values = np.array([averaged_permittivity(phantom_only, padded, component) for component in range(3)])
    # The levels are relative to the liquid, so that the liquid itself is not rounded.
    liquid = model.liquid.permittivity
    liquid_loss = liquid.imag / liquid.real
    permittivity_levels = np.round(_PERMITTIVITY_LEVELS * np.log(values.real / liquid.real))
    loss_levels = np.round(_LOSS_LEVELS * values.imag / values.real / liquid_loss)
    media, medium_index = np.unique(permittivity_levels + 1j * loss_levels, return_inverse=True)
    return {
        "epsilon": np.maximum(liquid.real * np.exp(media.real / _PERMITTIVITY_LEVELS), 1),
        "loss": -model.wavenumber * step * liquid_loss * media.imag / _LOSS_LEVELS,
        "medium_index": medium_index.reshape(values.shape).astype(np.int32),
    }


def describe_job(model: Model, grid: Grid) -> dict[str, Any]:
    """Return the contents of the worker's job.json."""
    geometry = _MeepGeometry(model, grid)
    period = model.wavelength / geometry.step
    steps = 4 * math.ceil(period / _COURANT / 4)  # a whole number in each quarter period
    absorbing_axes = [axis for axis in range(3) if model.walls[axis][1] == "absorbing"]
    sizes = [2 * cells if model.mirrored(axis) else cells for axis, cells in enumerate(grid.shape)]
    for axis in absorbing_axes:
        sizes[axis] += 2 * ABSORBING_PIXELS

    # Where solids overlap, Meep uses the later one.
    solids = [geometry.block(block.box, block.permittivity) for block in model.blocks]
    if not model.curved:
        solids += geometry.flat_phantom()
    solids += [geometry.metal(box) for box in model.metals]
    solids += [plate for rod in model.rods for plate in geometry.rod(rod)]
    if isinstance(model.feed, Wire):
        wire, sources = geometry.wire(model.feed, steps)
        solids += wire
    else:
        sources = geometry.te10_source(model.feed)

    surface_point = np.mean([model.region.lower, model.region.upper], axis=0) * (1, 1, 0)
    if model.curved:
        surface_point = model.curved.inner.above(surface_point)[0]
    monitors = model.frame.to_source(np.nan_to_num(surface_point) + _MONITORS_MM)
    return {
        "size": sizes,
        "mirrors": {axis: model.parity((axis + 1) % 3, axis) for axis in range(3) if model.mirrored(axis)},
        "absorbing": dict.fromkeys(absorbing_axes, ABSORBING_PIXELS),
        "period": period,
        "steps_per_period": steps,
        "solids": solids,
        "sources": sources,
        "monitors": [sources[0]["centre"], *map(geometry.point, monitors)],
        "corner": geometry.point([lines[0] for lines in grid.lines]),
        "shape": grid.shape,
    }


class _MeepGeometry:
    """Converts a model's parts to Meep's solids and sources, in pixels from the centre of Meep's domain."""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._model = model
        self._grid = grid
        self.step = float(grid.steps[0][0])  # one pixel, in mm
        self._centre_mm = np.array([0 if model.mirrored(a) else (x[0] + x[-1]) / 2 for a, x in enumerate(grid.lines)])

    def point(self, position: Any) -> list[float]:
        """Return Meep's coordinates of a position in mm."""
        return [round(float(value), 9) for value in (np.asarray(position) - self._centre_mm) / self.step]

    def block(self, box: Box, permittivity: float) -> dict[str, Any]:
        """Return a dielectric box."""
        return _box(np.array(self.point(box.lower)), np.array(self.point(box.upper))) | {"epsilon": permittivity}

    def metal(self, box: Box) -> dict[str, Any]:
        """Return a metal box, snapped to the nearest nodes."""
        return _metal_box(np.round(self.point(box.lower)), np.round(self.point(box.upper)))

    def rod(self, rod: Rod) -> list[dict[str, Any]]:
        """Return a metal cylinder as thin plates that join the nodes inside it.

        A true cylinder would also turn into metal some edges that end on a node outside it. Those stubs slow the wave
        along the cylinder, and make a dipole about 50 Ω too inductive.
        """
        centre = np.array(self.point(rod.centre))
        half_length = rod.length / self.step / 2
        across = [axis for axis in range(3) if axis != rod.axis]
        radius = rod.radius / self.step + _STAIRCASE_PIXELS
        candidates = [np.arange(math.floor(middle - radius), middle + radius + 1) for middle in centre[across]]
        nodes = np.stack(np.meshgrid(*candidates), -1).reshape(-1, 2)
        if rod.axis != 0:  # a balun's posts must not short the gap
            nodes = nodes[nodes[:, 0] * centre[0] > 0]
        distance = np.linalg.norm(nodes - centre[across], axis=1)
        nodes = nodes[distance <= max(radius, distance.min())]  # a thin rod keeps its nearest node
        plates = []
        for side in range(2):
            for line in np.unique(nodes[:, side]):
                on_line = nodes[nodes[:, side] == line]
                lower = np.full(3, round(centre[rod.axis] - half_length), float)
                upper = np.full(3, round(centre[rod.axis] + half_length), float)
                lower[across], upper[across] = on_line.min(axis=0), on_line.max(axis=0)
                plates.append(_metal_box(lower, upper))
        return plates

    def flat_phantom(self) -> list[dict[str, Any]]:
        """Return the shell and the liquid.

        Meep averages permittivity over a pixel, but samples conductivity at a point, as σ/ε. The shell's last half
        pixel therefore gets the liquid's σ/ε for E along the surface, so that the product gives the right average σ.
        """
        model = self._model
        rate = -model.wavenumber * self.step * model.liquid.permittivity.imag / model.liquid.permittivity.real
        normal = np.abs(model.frame.normal)
        skin = Layer(-min(0.49 * self.step, -model.shell.bottom), 0.0, model.shell.permittivity)
        return [
            self._layer(model.shell, [0, 0, 0]),
            self._layer(skin, (rate * (1 - normal**2)).tolist()),
            self._layer(model.liquid, [rate] * 3),
        ]

    def _layer(self, layer: Layer, loss: list[float]) -> dict[str, Any]:
        """Return a layer of a flat phantom as a block that reaches far beyond the domain's sides."""
        frame = self._model.frame
        extent = 4.0 * sum(self._grid.shape)
        top = min(layer.top, extent * self.step)
        centre = frame.to_source(np.array([*frame.origin[:2], (layer.bottom + top) / 2]))
        size = [2 * extent, 2 * extent, (top - layer.bottom) / self.step]
        return {
            "centre": self.point(centre),
            "size": size,
            "axes": frame.axes.T.tolist(),
            "epsilon": layer.permittivity.real,
            "loss": loss,
        }

    def wire(self, wire: Wire, steps_per_period: int) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """Return the solids of a wire's arms and generator resistor, and the sources that share 1 A across its gap."""
        j, k = np.nonzero(gap_section(self._grid, wire))
        y, z = self._grid.lines[1][j], self._grid.lines[2][k]
        if self._model.mirrored(1):
            y, z = np.append(y, -y[y > 0]), np.append(z, z[y > 0])
        per_edge = FREE_SPACE_OHM / len(y)
        arm = wire.length / 2 - (1 + TIP_EXCESS) * self.step
        solids = []
        if self._model.blocks:  # surround the resistor with air, as Meep scales its conductance by the permittivity
            side = 2 * wire.radius + 1.5 * self.step
            solids.append(self.block(Box.centred(2 * self.step, side, -side / 2, side / 2), 1.0))
        if arm > 0 and not self._model.metals:  # a handset's metal takes the place of the arms
            for sign in (1, -1):
                solids += self.rod(Rod(0, (sign * (self.step + arm / 2), 0, 0), arm, wire.radius))
        loss = 2 * per_edge / GENERATOR_OHM / math.cos(math.pi / steps_per_period)  # exact at this frequency
        # Each resistor covers only the two Ex edges of the gap on one mesh line.
        resistor = {"size": [1.8, 0.2, 0.2], "epsilon": 1.0, "loss": [loss, 0, 0]}
        solids += [resistor | {"centre": self.point([0, *yz])} for yz in zip(y, z, strict=True)]
        sources = [
            {"component": 0, "centre": self.point([x, *yz]), "amplitude": per_edge / self.step}
            for x in (self.step / 2, -self.step / 2)
            for yz in zip(y, z, strict=True)
        ]
        return solids, sources

    def te10_source(self, port: GuidePort) -> list[dict[str, Any]]:
        """Return the current sheet that launches the TE10 mode, as one line source for each column of Ey edges."""
        grid = self._grid
        columns, rows = grid.line_at(0, port.width / 2), grid.line_at(1, port.height / 2)
        z = self.point([0, 0, grid.lines[2][grid.line_at(2, port.z)]])[2]
        return [
            {
                "component": 1,
                "centre": [x, 0, z],
                "size": [0, 2 * rows, 0],
                "amplitude": math.cos(math.pi * x / columns / 2),
            }
            for x in sorted(range(1 - columns, columns), key=abs)
        ]


def _metal_box(lower: Reals, upper: Reals) -> dict[str, Any]:
    return _box(lower - _METAL_MARGIN_PIXELS, upper + _METAL_MARGIN_PIXELS)


def _box(lower: Reals, upper: Reals) -> dict[str, Any]:
    return {"centre": ((lower + upper) / 2).tolist(), "size": (upper - lower).tolist()}
