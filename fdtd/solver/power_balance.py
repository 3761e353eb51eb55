"""The power balance of a solved field: accepted at the port, absorbed in the liquid, and leaving the domain.

All three are computed from the phasors of E, in V/mm rms, so that both engines are assessed in the same way.
"""

import math
from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Phasors, Reals
from sartwin.fdtd.solver.grid import Grid, along, gap_cells, gap_section
from sartwin.fdtd.solver.subcell_averaging import averaged_permittivity
from sartwin.fdtd.sources.geometry import GENERATOR_OHM, GuidePort, Model, Wire

_IndexBox = list[tuple[int, int]]  # the indices of the first and last mesh line on each axis


@dataclass(frozen=True)
class PowerBudget:
    """Powers in watts at the engine's drive level, for the whole scene including its mirror images."""

    accepted: float
    absorbed: float
    escaped: float
    drive: complex  # the feed current or forward wave that normalises the field, scaled so that |drive|² is in watts
    impedance_ohm: complex | None = None  # of a wire's feed
    reflection: complex | None = None  # of a waveguide's port

    @property
    def balance(self) -> float:
        """The absorbed and escaped power over the accepted power, which is ideally 1."""
        return (self.absorbed + self.escaped) / self.accepted


def measure_power(model: Model, grid: Grid, e: Phasors) -> PowerBudget:
    """Return the power balance and the port's impedance or reflection, from E indexed [component, x, y, z]."""
    box = _integration_box(model, grid)
    copies = 2 ** sum(model.mirrored(axis) for axis in range(3))
    absorbed = copies * sum(_absorbed_w(model, grid, e, box, component) for component in range(3))
    escaped = copies * sum(
        _outward_flux_w(model, grid, e, box, axis, side)
        for axis, walls in enumerate(model.walls)
        for side, wall in enumerate(walls)
        if wall == "absorbing"
    )
    if isinstance(model.feed, Wire):
        volts, amperes = _gap_voltage_and_current(model, grid, e, model.feed)
        impedance = volts / amperes
        accepted = abs(amperes) ** 2 * impedance.real
        drive = amperes * math.sqrt(abs(impedance.real))
        return PowerBudget(accepted, absorbed, escaped, drive, impedance_ohm=impedance)
    forward, backward = _guide_waves(model, grid, e, model.feed)
    accepted = abs(forward) ** 2 - abs(backward) ** 2
    return PowerBudget(accepted, absorbed, escaped, forward, reflection=backward / forward)


def _integration_box(model: Model, grid: Grid) -> _IndexBox:
    """Return the box over which power is balanced: just inside the absorbing layers, and above a guide's source."""
    box = []
    for axis, (lower_wall, upper_wall) in enumerate(model.walls):
        first = grid.line_at(axis, model.domain.lower[axis])
        last = grid.line_at(axis, model.domain.upper[axis])
        if lower_wall == "absorbing":
            first += 1
        if upper_wall == "absorbing":
            last -= 2
        box.append((first, last))
    if isinstance(model.feed, GuidePort):
        box[2] = (grid.line_at(2, model.feed.z) + 2, box[2][1])
    return box


def _widths_in_box(grid: Grid, box: _IndexBox, component: int, axis: int) -> Reals:
    """Return the length along an axis that each sample of a component represents, or zero outside the box."""
    index = np.arange(grid.shape[axis])
    first, last = box[axis]
    stop = last if component == axis else last + 1  # samples lie between the lines, or else on them
    return grid.widths(component, axis) * ((index >= first) & (index < stop))


def _absorbed_w(model: Model, grid: Grid, e: Phasors, box: _IndexBox, component: int) -> float:
    """Return the power that one component of E dissipates within the box."""
    density = np.abs(e[component]) ** 2 * -averaged_permittivity(model, grid, component).imag
    x, y, z = (_widths_in_box(grid, box, component, axis).astype(np.float32) for axis in range(3))
    return float(((density * z).sum(axis=2) * np.outer(x, y)).sum()) * model.wavenumber / FREE_SPACE_OHM


def _h_field(model: Model, grid: Grid, e: Phasors, component: int, axis: int, cell: int) -> Phasors:
    """Return a component of H, in A/mm, on the plane through the centres of one layer of cells."""
    other = 3 - component - axis
    e_below = np.take(e[other], [cell], axis=axis)
    e_above = np.take(e[other], [cell + 1], axis=axis)
    e_normal = np.take(e[axis], [cell], axis=axis)
    normal_slope = np.diff(e_normal, axis=other, append=0) / along(other, grid.steps[other])
    curl = (e_above - e_below) / grid.steps[axis][cell] - normal_slope
    sign = 1 if (component + 1) % 3 == axis else -1
    return np.asarray(sign * 1j * curl / (model.wavenumber * FREE_SPACE_OHM))


def _outward_flux_w(model: Model, grid: Grid, e: Phasors, box: _IndexBox, axis: int, side: int) -> float:
    """Return the power that leaves through the lower (0) or upper (1) face of the box, outside a feeding guide."""
    line = box[axis][side]
    flux = 0.0
    for sign, component in ((1, (axis + 1) % 3), (-1, (axis + 2) % 3)):
        other = 3 - axis - component
        h = _h_field(model, grid, e, other, axis, line if side else line - 1)
        area: Reals = np.multiply(*(along(a, _widths_in_box(grid, box, component, a)) for a in (component, other)))
        if isinstance(port := model.feed, GuidePort) and (axis, side) == (2, 0):
            x, y = (along(a, grid.positions(component, a)) for a in (0, 1))
            area = area * ((x > port.width / 2) | (y > port.height / 2))
        flux += sign * float((np.take(e[component], [line], axis=axis) * h.conj() * area).real.sum())
    return flux if side else -flux


def _gap_voltage_and_current(model: Model, grid: Grid, e: Phasors, wire: Wire) -> tuple[complex, complex]:
    """Return the voltage across a wire's gap, and the current that the generator drives into it."""
    cells = gap_cells(grid)
    section = gap_section(grid, wire)
    meshed_gap = 2 * grid.steps[0][cells].mean()
    weights = section / section.sum() / len(cells)
    edge_volts = -meshed_gap * e[0, cells]
    volts = complex((weights * edge_volts).sum())
    # The loss in the generator's resistor is summed edge by edge, as the edges' voltages differ a little.
    resistor_w = float((weights * np.abs(edge_volts) ** 2).sum()) / GENERATOR_OHM
    # If the meshed gap differs from the true gap, the difference acts as a capacitance (here over ε0) across the
    # generator. It changes the impedance, but not the field.
    capacitance_mm = math.pi * wire.radius**2 / wire.gap - section.sum() / meshed_gap
    capacitor_amperes = 1j * model.wavenumber * capacitance_mm / FREE_SPACE_OHM * volts
    return volts, 1 - resistor_w / volts.conjugate() + capacitor_amperes  # the generator supplies 1 A


def _guide_waves(model: Model, grid: Grid, e: Phasors, port: GuidePort) -> tuple[complex, complex]:
    """Return the forward and reflected TE10 waves at the guide's mouth, in √W."""
    i, j = grid.line_at(0, port.width / 2), grid.line_at(1, port.height / 2)
    planes = slice(grid.line_at(2, port.z) + 1, grid.line_at(2, port.mouth))
    width, height = 2 * grid.lines[0][i], 2 * grid.lines[1][j]
    # Project Ey on to the mode's shape in each plane, and fit two travelling waves to those amplitudes.
    shape = np.cos(np.pi * grid.lines[0][:i] / width)
    weight = np.outer(shape * grid.widths(1, 0)[:i], grid.widths(1, 1)[:j])
    amplitude = np.einsum("ij,ijk->k", weight, e[1, :i, :j, planes]) / (shape @ weight).sum()
    beta = math.sqrt(model.wavenumber**2 - (math.pi / width) ** 2)
    phase = beta * (grid.lines[2][planes] - port.mouth)
    waves = np.linalg.lstsq(np.exp(1j * np.outer(phase, [-1, 1])), amplitude, rcond=None)[0]
    forward, backward = waves * math.sqrt(width * height * beta / (2 * model.wavenumber * FREE_SPACE_OHM))
    return complex(forward), complex(backward)
