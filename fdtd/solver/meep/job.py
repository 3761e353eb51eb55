"""Describe a model on Meep's uniform grid, as plain data for the worker. There, one pixel is the unit of length."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Reals
from sartwin.fdtd.solver.grid import TIP_EXCESS, Grid, check_cell_count, gap_section
from sartwin.fdtd.solver.subcell_averaging import permittivity
from sartwin.fdtd.sources.geometry import GENERATOR_OHM, Box, GuidePort, Layer, Model, Rod, Wire

ABSORBING_PIXELS = 10
_COURANT = 0.56  # the limit is 1/√3
_STAIRCASE = 0.3  # pixels by which the nodes within a circle act as a smaller circle
_WATCHED_MM = ((0, 0, 2), (3, 2, 5), (8, 3, 10))  # points in the liquid, from above the source
_NUDGE = 0.01  # pixels by which metal reaches past the nodes that it is to hold


def uniform_grid(model: Model, density: float) -> Grid:
    """Return the grid of the domain, with a step that fits the source's most important length exactly."""
    step = 2 * math.pi / abs(model.propagation) / 20 / density
    if isinstance(feed := model.feed, Wire) and model.metals:  # a handset, whose gap is two pixels or near it
        steps = min(step, 0.5 * feed.gap / density, 0.8 * feed.gap) * np.linspace(0.85, 1, 61)
        # Metal moves to the nearest node. Take the step that least moves the faces that look at the phantom.
        facing = [np.ravel([box.lower, box.upper])[np.abs(model.frame.normal).argmax() :: 3] for box in model.metals]
        misfit = np.abs((np.ravel(facing) / steps[:, None] + 0.5) % 1 - 0.5).mean(axis=1) * steps
        step = float(steps[misfit.argmin()])
        anchor = 0.0
    elif isinstance(feed, Wire):
        step = min(step, max(feed.radius / 1.2, feed.length / 120) / density, model.spacing / 6 / density)
        step = min(step, feed.length / 16 / density)
        step = feed.length / 2 / (math.ceil(feed.length / 2 / step - TIP_EXCESS) + TIP_EXCESS)
        anchor = 0.0
    else:
        step = feed.width / 4 / math.ceil(feed.width / 4 / step)
        anchor = model.shell.bottom if model.metals else 0.0  # the flange's face, or else the liquid's
    ends = []
    for axis, origin in enumerate((0.0, 0.0, anchor)):
        lower, upper = ((corner[axis] - origin) / step for corner in (model.domain.lower, model.domain.upper))
        first, last = (math.floor(lower), math.ceil(upper) if model.walls[axis][1] == "absorbing" else round(upper))
        ends.append((origin, first, last + (not model.mirrored(axis)) * ((last - first) % 2)))
    grid = Grid(tuple(origin + step * np.arange(first, last + 1) for origin, first, last in ends))
    check_cell_count(cell_count(model, grid))
    return grid


def cell_count(model: Model, grid: Grid) -> int:
    """Return the cells that Meep steps: with the absorbing layers, and without the mirror images."""
    return math.prod(
        cells + ABSORBING_PIXELS * walls.count("absorbing")
        for cells, walls in zip(grid.shape, model.walls, strict=True)
    )


def voxels(model: Model, grid: Grid) -> dict[str, Reals]:
    """Return a curved phantom as a few hundred media, and the one for each edge, indexed [component, x, y, z]."""
    step = float(grid.steps[0][0])
    padded = Grid(tuple(x[0] + step * np.arange(-ABSORBING_PIXELS, len(x) + ABSORBING_PIXELS) for x in grid.lines))
    bare = replace(model, blocks=())
    values = np.array([permittivity(bare, padded, component) for component in range(3)])
    # Rounded to 1 % and to a fiftieth of the liquid's loss, apart from the liquid itself.
    loss = model.liquid.permittivity.imag / model.liquid.permittivity.real
    levels = np.round(100 * np.log(values.real / model.liquid.permittivity.real)) + 1j * np.round(
        50 * values.imag / values.real / loss
    )
    distinct, which = np.unique(levels, return_inverse=True)
    epsilon = np.maximum(model.liquid.permittivity.real * np.exp(distinct.real / 100), 1)
    rate = -model.wavenumber * step * loss * distinct.imag / 50
    return {"epsilon": epsilon, "loss": rate, "which": which.reshape(values.shape).astype(np.int32)}


def describe(model: Model, grid: Grid) -> dict[str, Any]:
    pixels = _Pixels(model, grid)
    period = model.wavelength / pixels.step
    steps = 4 * math.ceil(period / _COURANT / 4)
    sizes = [
        (2 * cells if model.mirrored(axis) else cells) + 2 * ABSORBING_PIXELS * (model.walls[axis][1] == "absorbing")
        for axis, cells in enumerate(grid.shape)
    ]
    solids = [pixels.block(block.box, block.permittivity) for block in model.blocks]
    solids += [] if model.curved else pixels.phantom()
    solids += [pixels.metal(box) for box in model.metals]
    solids += [plate for rod in model.rods for plate in pixels.rod(rod)]
    if isinstance(model.feed, Wire):
        wire, sources = pixels.wire(model.feed, steps)
        solids += wire
    else:
        sources = pixels.sheet(model.feed)
    floor = np.mean([model.region.lower, model.region.upper], axis=0) * (1, 1, 0)
    floor = model.curved.inner.above(floor)[0] if model.curved else floor
    liquid = model.frame.to_source(np.nan_to_num(floor) + _WATCHED_MM)
    return {
        "size": sizes,
        "mirrors": {axis: model.parity((axis + 1) % 3, axis) for axis in range(3) if model.mirrored(axis)},
        "absorbing": {axis: ABSORBING_PIXELS for axis in range(3) if model.walls[axis][1] == "absorbing"},
        "period": period,
        "steps_per_period": steps,
        "solids": solids,
        "sources": sources,
        "watched": [sources[0]["centre"], *map(pixels.point, liquid)],
        "corner": pixels.point([lines[0] for lines in grid.lines]),
        "shape": grid.shape,
    }


class _Pixels:
    """Converts to Meep's coordinates, whose origin is the middle of its cell. Later solids hide earlier ones."""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._model, self._grid, self.step = model, grid, float(grid.steps[0][0])
        self._middle = np.array([0 if model.mirrored(a) else (x[0] + x[-1]) / 2 for a, x in enumerate(grid.lines)])

    def point(self, position: Any) -> list[float]:
        return [round(float(value), 9) for value in (np.asarray(position) - self._middle) / self.step]

    def block(self, box: Box, permittivity: float) -> dict[str, Any]:
        return _box(np.array(self.point(box.lower)), np.array(self.point(box.upper))) | {"epsilon": permittivity}

    def metal(self, box: Box) -> dict[str, Any]:
        return _box(np.round(self.point(box.lower)) - _NUDGE, np.round(self.point(box.upper)) + _NUDGE)

    def rod(self, rod: Rod) -> list[dict[str, Any]]:
        """Return a cylinder as plates that join its nodes.

        A true cylinder would also catch edges that lead out of it to no node of its own. Those stubs slow
        the wave along it, and make a dipole some 50 Ω too inductive.
        """
        centre, half = np.array(self.point(rod.centre)), rod.length / self.step / 2
        across = [axis for axis in range(3) if axis != rod.axis]
        reach = rod.radius / self.step + _STAIRCASE
        nodes = np.stack(np.meshgrid(*(np.arange(math.floor(c - reach), c + reach + 1) for c in centre[across])), -1)
        nodes = nodes.reshape(-1, 2)
        if rod.axis != 0:  # a balun's posts must not short the gap
            nodes = nodes[nodes[:, 0] * centre[0] > 0]
        distance = np.linalg.norm(nodes - centre[across], axis=1)
        nodes = nodes[distance <= max(reach, distance.min())]
        plates = []
        for side in range(2):
            for line in np.unique(nodes[:, side]):
                on_line = nodes[nodes[:, side] == line]
                lower = np.full(3, round(centre[rod.axis] - half), float)
                upper = np.full(3, round(centre[rod.axis] + half), float)
                lower[across], upper[across] = on_line.min(axis=0), on_line.max(axis=0)
                plates.append(_box(lower - _NUDGE, upper + _NUDGE))
        return plates

    def phantom(self) -> list[dict[str, Any]]:
        """Return the shell and the liquid.

        Meep averages permittivity over a pixel, but samples conductivity at a point, as σ/ε. Giving the
        last half pixel of the shell the liquid's σ/ε along the surface makes the product the right average.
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
        frame, reach = self._model.frame, 4.0 * sum(self._grid.shape)
        top = min(layer.top, reach * self.step)
        centre = frame.to_source(np.array([*frame.origin[:2], (layer.bottom + top) / 2]))
        size = [2 * reach, 2 * reach, (top - layer.bottom) / self.step]
        return {"centre": self.point(centre), "size": size, "axes": frame.axes.T.tolist()} | {
            "epsilon": layer.permittivity.real,
            "loss": loss,
        }

    def wire(self, wire: Wire, steps_per_period: int) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """Return the arms and the resistor between them, and a share of 1 A on each edge of the gap."""
        j, k = np.nonzero(gap_section(self._grid, wire))
        y, z = self._grid.lines[1][j], self._grid.lines[2][k]
        if self._model.mirrored(1):
            y, z = np.append(y, -y[y > 0]), np.append(z, z[y > 0])
        per_edge = FREE_SPACE_OHM / len(y)
        arm = wire.length / 2 - (1 + TIP_EXCESS) * self.step
        solids = []
        if self._model.blocks:  # keep a spacer off the resistor, whose conductance goes with its permittivity
            side = 2 * wire.radius + 1.5 * self.step
            solids.append(self.block(Box.centred(2 * self.step, side, -side / 2, side / 2), 1.0))
        for sign in (1, -1) if arm > 0 and not self._model.metals else ():
            solids += self.rod(Rod(0, (sign * (self.step + arm / 2), 0, 0), arm, wire.radius))
        loss = 2 * per_edge / GENERATOR_OHM / math.cos(math.pi / steps_per_period)  # exact at this frequency
        resistor = {"size": [1.8, 0.2, 0.2], "epsilon": 1.0, "loss": [loss, 0, 0]}
        solids += [resistor | {"centre": self.point([0, *at])} for at in zip(y, z, strict=True)]
        sources = [
            {"component": 0, "centre": self.point([x, *at]), "amplitude": per_edge / self.step}
            for x in (self.step / 2, -self.step / 2)
            for at in zip(y, z, strict=True)
        ]
        return solids, sources

    def sheet(self, port: GuidePort) -> list[dict[str, Any]]:
        """Return the TE10 sheet, as one line of current for each column of edges."""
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


def _box(lower: Reals, upper: Reals) -> dict[str, Any]:
    return {"centre": ((lower + upper) / 2).tolist(), "size": (upper - lower).tolist()}
