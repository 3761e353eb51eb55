"""Rigs whose field has a closed form: the air cell and the coaxial calorimeter (IEC 62209-1, Annex B)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Phasors, Reals, wavenumber_per_mm
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.rigs.settings import RigSpec

COLUMN_RADIUS_MM = 12.0  # of the calorimeter's column of liquid
_COLUMN_LENGTH_MM = 40.0
_LINE_OHM = 50.0
_SEPTUM_GAP_MM = 30.0  # from the TEM cell's septum to its wall
_TEM_CELL_MAX_MHZ = 750
_FREQUENCY_OVER_CUTOFF = 1.5  # of the air-filled waveguide, whose height is half its width


@dataclass(frozen=True)
class AirCell:
    """A TEM cell up to 750 MHz, and a waveguide above. The wave travels down the probe's axis, with E along y."""

    frequency_mhz: float
    width_scale: float = 1.0  # the true width over the nominal width
    height_scale: float = 1.0

    @property
    def _is_tem_cell(self) -> bool:
        return self.frequency_mhz <= _TEM_CELL_MAX_MHZ

    @property
    def _width_mm(self) -> float:
        """The waveguide's width. A TEM cell has no cutoff, like an infinitely wide guide."""
        if self._is_tem_cell:
            return math.inf
        return _FREQUENCY_OVER_CUTOFF * math.pi / wavenumber_per_mm(self.frequency_mhz) * self.width_scale

    @property
    def beta_per_mm(self) -> float:
        """The phase constant."""
        return math.sqrt(wavenumber_per_mm(self.frequency_mhz) ** 2 - (math.pi / self._width_mm) ** 2)

    @property
    def v2m2_per_w(self) -> float:
        """E² of the forward wave on the axis, per watt."""
        if self._is_tem_cell:
            return _LINE_OHM / (1e-3 * _SEPTUM_GAP_MM * self.height_scale) ** 2
        area_m2 = 1e-6 * self._width_mm**2 / 2 * self.height_scale / self.width_scale
        return 2 * FREE_SPACE_OHM * wavenumber_per_mm(self.frequency_mhz) / self.beta_per_mm / area_m2

    def incident_field(self, reflection: complex) -> IncidentField:
        """Return the field in the cell when its termination at z = 0 has this reflection coefficient."""
        amplitude = math.sqrt(self.v2m2_per_w)
        beta = self.beta_per_mm
        cutoff_per_mm = math.pi / self._width_mm

        def e_at(points_mm: Reals) -> Phasors:
            forward = np.exp(1j * beta * points_mm[..., 2])
            e_y = amplitude * np.cos(cutoff_per_mm * points_mm[..., 0]) * (forward + reflection / forward)
            return e_y[..., None] * (0, 1, 0)

        return IncidentField(e_at, self.frequency_mhz, FlatPhantom(), None, per_forward_watt=True)


def air_cell_field(spec: RigSpec, frequency_mhz: float, errors: ErrorSources, *, shorted: bool) -> IncidentField:
    """Return the field in the air cell as built, with its dimension errors, terminated in its load or in a short."""
    stream = errors.stream("rig_geometry", "air")
    cell = AirCell(frequency_mhz, stream.factor(spec.dimension_percent), stream.factor(spec.dimension_percent))
    # A small reflection Γ changes E² by up to 200·|Γ| per cent.
    return cell.incident_field(-1 if shorted else stream.phasor(spec.standing_wave_percent / 200))


def calorimeter_field(liquid: Liquid, frequency_mhz: float) -> IncidentField:
    """Return the field in a column of liquid that carries the current of a shorted 50 Ω line.

    E lies along the column, and varies with the radius r as J0(kr).
    """
    k0 = wavenumber_per_mm(frequency_mhz)
    permittivity = liquid.complex_permittivity(frequency_mhz)
    k = k0 * permittivity**0.5
    # The cross-section that would carry the whole current if its density were everywhere that on the axis.
    effective_area_mm2 = 2 * math.pi * COLUMN_RADIUS_MM * special.jv(1, np.complex128(k * COLUMN_RADIUS_MM)) / k
    ohm_per_mm = FREE_SPACE_OHM / (1j * k0 * permittivity * effective_area_mm2)
    e_on_axis = 1e3 * ohm_per_mm * 2 * math.sqrt(_LINE_OHM) / (_LINE_OHM + _COLUMN_LENGTH_MM * ohm_per_mm)

    def e_at(points_mm: Reals) -> Phasors:
        e_z = e_on_axis * special.jv(0, k * np.hypot(points_mm[..., 0], points_mm[..., 1]))
        return e_z[..., None] * (0, 0, 1)

    tube = FlatPhantom(length_mm=2 * COLUMN_RADIUS_MM, width_mm=2 * COLUMN_RADIUS_MM, depth_mm=_COLUMN_LENGTH_MM)
    return IncidentField(e_at, frequency_mhz, tube, liquid, per_forward_watt=True)
