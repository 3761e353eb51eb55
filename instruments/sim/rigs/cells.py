"""Closed rigs whose field has a formula: the cell of air, and the coaxial calorimeter (IEC 62209-1, Annex B)."""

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

COLUMN_RADIUS_MM = 12.0
_LINE_OHM, _SEPTUM_MM, _HIGHEST_TEM_MHZ = 50.0, 30.0, 750


@dataclass(frozen=True)
class AirCell:
    """A TEM cell up to 750 MHz, and a guide above. Its wave runs down the probe's axis, with E along y."""

    frequency_mhz: float
    stretch: tuple[float, float] = (1.0, 1.0)  # of its width and height, against the drawing

    @property
    def _width_mm(self) -> float:
        tem = self.frequency_mhz <= _HIGHEST_TEM_MHZ
        return math.inf if tem else 1.5 * math.pi / wavenumber_per_mm(self.frequency_mhz) * self.stretch[0]

    @property
    def beta_per_mm(self) -> float:
        return math.sqrt(wavenumber_per_mm(self.frequency_mhz) ** 2 - (math.pi / self._width_mm) ** 2)

    @property
    def v2m2_per_w(self) -> float:
        """E² of the forward wave on the axis."""
        if self._width_mm == math.inf:
            return _LINE_OHM / (1e-3 * _SEPTUM_MM * self.stretch[1]) ** 2
        area_m2 = 1e-6 * self._width_mm**2 / 2 * self.stretch[1] / self.stretch[0]
        return 2 * FREE_SPACE_OHM * wavenumber_per_mm(self.frequency_mhz) / self.beta_per_mm / area_m2

    def exposure(self, load: complex) -> IncidentField:
        """Return the cell with a reflection at z = 0."""
        volts, beta, across = math.sqrt(self.v2m2_per_w), self.beta_per_mm, math.pi / self._width_mm

        def e_at(points: Reals) -> Phasors:
            wave = np.exp(1j * beta * points[..., 2])
            return (volts * np.cos(across * points[..., 0]) * (wave + load / wave))[..., None] * (0, 1, 0)

        return IncidentField(e_at, self.frequency_mhz, FlatPhantom(), None, per_forward_watt=True)


def air_cell(spec: RigSpec, frequency_mhz: float, errors: ErrorSources, *, shorted: bool) -> IncidentField:
    """Return the cell as it was really built, on its load or on a short."""
    stream = errors.stream("rig_geometry", "air")
    cell = AirCell(frequency_mhz, (stream.factor(spec.dimension_percent), stream.factor(spec.dimension_percent)))
    return cell.exposure(-1 if shorted else stream.phasor(spec.standing_wave_percent / 200))


def calorimeter(liquid: Liquid, frequency_mhz: float) -> IncidentField:
    """Return a column of liquid that carries the current of a shorted 50 Ω line. E is along it, and goes as J0(kr)."""
    k0, permittivity = wavenumber_per_mm(frequency_mhz), liquid.complex_permittivity(frequency_mhz)
    k, radius = k0 * permittivity**0.5, COLUMN_RADIUS_MM
    area_mm2 = (
        2 * math.pi * radius * special.jv(1, np.complex128(k * radius)) / k
    )  # that would carry it at the axis's density
    ohm_per_mm = FREE_SPACE_OHM / (1j * k0 * permittivity * area_mm2)
    on_axis = 1e3 * ohm_per_mm * 2 * math.sqrt(_LINE_OHM) / (_LINE_OHM + 40 * ohm_per_mm)  # 40 mm of column

    def e_at(points: Reals) -> Phasors:
        return (on_axis * special.jv(0, k * np.hypot(points[..., 0], points[..., 1])))[..., None] * (0, 0, 1)

    tube = FlatPhantom(length_mm=2 * radius, width_mm=2 * radius, depth_mm=40.0)
    return IncidentField(e_at, frequency_mhz, tube, liquid, per_forward_watt=True)
