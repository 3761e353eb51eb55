"""Where the power goes: into the port, into the liquid, and out of the domain.

Everything comes from the phasors of E, read as rms volts per mm, so both engines are measured alike.
"""

import math
from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Phasors, Reals
from sartwin.fdtd.solver.grid import Grid, along, gap_cells, gap_section
from sartwin.fdtd.solver.subcell_averaging import permittivity
from sartwin.fdtd.sources.geometry import GENERATOR_OHM, GuidePort, Model, Wire


@dataclass(frozen=True)
class PowerBudget:
    """Watts at the engine's drive level, for the whole scene and not only the mirrored part."""

    accepted: float
    absorbed: float
    escaped: float
    drive: complex  # the wave or current that the field is divided by, scaled so that |drive|² is in watts
    impedance_ohm: complex | None = None
    reflection: complex | None = None

    @property
    def balance(self) -> float:
        return (self.absorbed + self.escaped) / self.accepted


def measure_power(model: Model, grid: Grid, e: Phasors) -> PowerBudget:
    box = _counted_box(model, grid)
    copies = 2 ** sum(model.mirrored(axis) for axis in range(3))
    absorbed = copies * sum(_absorbed(model, grid, e, box, component) for component in range(3))
    escaped = copies * sum(
        _flux(model, grid, e, box, axis, side)
        for axis, walls in enumerate(model.walls)
        for side, wall in enumerate(walls)
        if wall == "absorbing"
    )
    if isinstance(model.feed, Wire):
        volts, amperes = _gap(model, grid, e, model.feed)
        impedance = volts / amperes
        accepted = abs(amperes) ** 2 * impedance.real
        drive = amperes * math.sqrt(abs(impedance.real))
        return PowerBudget(accepted, absorbed, escaped, drive, impedance_ohm=impedance)
    forward, backward = _guide_waves(model, grid, e, model.feed)
    accepted = abs(forward) ** 2 - abs(backward) ** 2
    return PowerBudget(accepted, absorbed, escaped, forward, reflection=backward / forward)


def _counted_box(model: Model, grid: Grid) -> list[tuple[int, int]]:
    """Return the first and last line, on each axis, of a box just inside the absorbing layers."""
    box = [
        (
            grid.line_at(axis, model.domain.lower[axis]) + (lower == "absorbing"),
            grid.line_at(axis, model.domain.upper[axis]) - 2 * (upper == "absorbing"),
        )
        for axis, (lower, upper) in enumerate(model.walls)
    ]
    if isinstance(model.feed, GuidePort):
        box[2] = (grid.line_at(2, model.feed.z) + 2, box[2][1])
    return box


def _inside(grid: Grid, box: list[tuple[int, int]], component: int, axis: int) -> Reals:
    """Return the length that each sample stands for, or zero outside the box."""
    index, (first, last) = np.arange(grid.shape[axis]), box[axis]
    return grid.widths(component, axis) * ((index >= first) & (index < last + (component != axis)))


def _absorbed(model: Model, grid: Grid, e: Phasors, box: list[tuple[int, int]], component: int) -> float:
    density = np.abs(e[component]) ** 2 * -permittivity(model, grid, component).imag
    x, y, z = (_inside(grid, box, component, axis).astype(np.float32) for axis in range(3))
    return float(((density * z).sum(axis=2) * np.outer(x, y)).sum()) * model.wavenumber / FREE_SPACE_OHM


def _magnetic(model: Model, grid: Grid, e: Phasors, component: int, axis: int, cell: int) -> Phasors:
    """Return a component of H, in A/mm, on the plane through the centres of one layer of cells."""
    other = 3 - component - axis
    low, high, normal = (np.take(e[c], [n], axis=axis) for c, n in ((other, cell), (other, cell + 1), (axis, cell)))
    across = np.diff(normal, axis=other, append=0) / along(other, grid.steps[other])
    curl = (high - low) / grid.steps[axis][cell] - across
    handed = 1 if (component + 1) % 3 == axis else -1
    return np.asarray(handed * 1j * curl / (model.wavenumber * FREE_SPACE_OHM))


def _flux(model: Model, grid: Grid, e: Phasors, box: list[tuple[int, int]], axis: int, side: int) -> float:
    """Return the power that leaves through one face of the box, the feeding guide aside."""
    line, flux = box[axis][side], 0.0
    for handed, component in ((1, (axis + 1) % 3), (-1, (axis + 2) % 3)):
        other = 3 - axis - component
        h = _magnetic(model, grid, e, other, axis, line if side else line - 1)
        area: Reals = np.multiply(*(along(a, _inside(grid, box, component, a)) for a in (component, other)))
        if isinstance(port := model.feed, GuidePort) and (axis, side) == (2, 0):
            x, y = (along(a, grid.positions(component, a)) for a in (0, 1))
            area = area * ((x > port.width / 2) | (y > port.height / 2))
        flux += handed * float((np.take(e[component], [line], axis=axis) * h.conj() * area).real.sum())
    return flux if side else -flux


def _gap(model: Model, grid: Grid, e: Phasors, wire: Wire) -> tuple[complex, complex]:
    """Return the voltage across a wire's gap, and the current that the generator drives into it."""
    cells, section = gap_cells(grid), gap_section(grid, wire)
    meshed_gap = 2 * grid.steps[0][cells].mean()
    share, across = section / section.sum() / len(cells), -meshed_gap * e[0, cells]
    volts = complex((share * across).sum())
    wasted = float((share * np.abs(across) ** 2).sum()) / GENERATOR_OHM  # the edges differ a little in voltage
    # Where the mesh's gap is not the true one, the difference is a capacitance across the generator, which
    # changes the impedance and not the field.
    capacitance_mm = math.pi * wire.radius**2 / wire.gap - section.sum() / meshed_gap
    return (volts, 1 - wasted / volts.conjugate() + 1j * model.wavenumber * capacitance_mm / FREE_SPACE_OHM * volts)


def _guide_waves(model: Model, grid: Grid, e: Phasors, port: GuidePort) -> tuple[complex, complex]:
    """Return the forward and reflected TE10 waves at the guide's mouth, in √W."""
    i, j = grid.line_at(0, port.width / 2), grid.line_at(1, port.height / 2)
    planes = slice(grid.line_at(2, port.z) + 1, grid.line_at(2, port.mouth))
    width, height = 2 * grid.lines[0][i], 2 * grid.lines[1][j]
    shape = np.cos(np.pi * grid.lines[0][:i] / width)
    weight = np.outer(shape * grid.widths(1, 0)[:i], grid.widths(1, 1)[:j])
    amplitude = np.einsum("ij,ijk->k", weight, e[1, :i, :j, planes]) / (shape @ weight).sum()
    beta = math.sqrt(model.wavenumber**2 - (math.pi / width) ** 2)
    phase = beta * (grid.lines[2][planes] - port.mouth)
    waves = np.linalg.lstsq(np.exp(1j * np.outer(phase, [-1, 1])), amplitude, rcond=None)[0]
    forward, backward = waves * math.sqrt(width * height * beta / (2 * model.wavenumber * FREE_SPACE_OHM))
    return complex(forward), complex(backward)
