"""The temperature of a rig's liquid, and the thermometer in it. Heat conduction is solved exactly, mode by mode."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Reals
from sartwin.fdtd.field.field import Field
from sartwin.instruments.sim.ambient.liquid_drift import BathSpec
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.rf.transmitter import RfSource
from sartwin.instruments.sim.rigs.cells import COLUMN_RADIUS_MM
from sartwin.instruments.sim.rigs.settings import RigSpec

_READING_S = 0.1
_STIRRING_S = 120.0

_GUIDE_MODES_X = 16
_GUIDE_MODES_Z = 400
_COLUMN_MODES = 40


class ThermalModes(NamedTuple):
    """The eigenfunctions of heat conduction in a container of liquid."""

    eigenvalues_per_mm2: Reals  # of −∇²
    sar_w_per_kg: Reals  # each mode's coefficient in the SAR distribution, for one watt
    on_axis: Callable[[float], Reals]  # each mode's value at a height in mm


def waveguide_modes(field: Field) -> ThermalModes:
    """Return the cosine modes, along x and z, of a waveguide whose walls and slab are thermally insulating."""
    (left, _, _), (right, _, top) = field.bounds_mm
    x_mm = _cell_centres(left, right, _GUIDE_MODES_X)
    z_mm = _cell_centres(0, top, _GUIDE_MODES_Z)
    sar = fft.dctn(field.sar_on(x_mm, np.zeros(1), z_mm)[:, 0]) / (_GUIDE_MODES_X * _GUIDE_MODES_Z)
    # The transform counts the constant term of each axis twice.
    sar[0] /= 2
    sar[:, 0] /= 2
    # The field is symmetric about the guide's axis, so only every second cosine along x is present.
    k_x = np.arange(0, _GUIDE_MODES_X, 2)[:, None] * math.pi / (right - left)
    k_z = np.arange(_GUIDE_MODES_Z) * math.pi / top

    def on_axis(height_mm: float) -> Reals:
        return (np.cos(k_x * left) * np.cos(k_z * height_mm)).ravel()

    return ThermalModes((k_x**2 + k_z**2).ravel(), sar[::2].ravel(), on_axis)


def _cell_centres(start: float, stop: float, count: int) -> Reals:
    return start + (stop - start) * (np.arange(count) + 0.5) / count


def calorimeter_modes(column: IncidentField) -> ThermalModes:
    """Return the Bessel modes of a long column of liquid whose wall is thermally insulating."""
    assert column.liquid
    roots = np.append(0, special.jnp_zeros(0, _COLUMN_MODES))
    nodes, weights = np.polynomial.legendre.leggauss(160)
    r = (nodes + 1) / 2  # as a fraction of the column's radius
    e = column.e_at(COLUMN_RADIUS_MM * r[:, None] * np.array([1.0, 0, 0]))
    sar = column.liquid.conductivity_s_per_m * (np.abs(e) ** 2).sum(axis=-1) / DENSITY_KG_PER_M3
    coefficients = special.j0(roots[:, None] * r) @ (weights * r * sar) / special.j0(roots) ** 2
    return ThermalModes((roots / COLUMN_RADIUS_MM) ** 2, coefficients, lambda height_mm: np.ones_like(roots))


class SimThermometer:
    """A thermometer in a liquid that the RF heats. It implements `Thermometer`.

    The temperature is integrated up to the present at each reading, and before each change of power.
    """

    def __init__(
        self,
        env: BenchEnvironment,
        spec: RigSpec,
        bath: BathSpec,
        modes: ThermalModes,
        source: RfSource,
        errors: ErrorSources,
    ) -> None:
        self._env = env
        self._spec = spec
        self._modes = modes
        self._source = source
        self._stream = errors.stream("thermometer")

        # The bath's specific heat is the value that the lab believes. The true heat capacity differs from it.
        capacity_stream = errors.stream("heat_capacity")
        capacity = bath.specific_heat_j_per_kg_k * capacity_stream.factor(spec.specific_heat_percent)
        capacity *= capacity_stream.factor(spec.density_percent)
        diffusivity_mm2_per_s = 1e6 * bath.thermal_conductivity_w_per_m_k / (DENSITY_KG_PER_M3 * capacity)
        self._decay_per_s = diffusivity_mm2_per_s * modes.eigenvalues_per_mm2
        self._heating_k_per_j = modes.sar_w_per_kg / capacity

        self._gain = self._stream.factor(spec.thermometer_gain_percent)
        self._position_error_mm = self._stream.normal(spec.thermometer_position_mm)
        self._lag_s = spec.thermometer_lag_s if self._stream.on else 0.0
        self._ambient_c = bath.temperature_c
        self._time_s = float(env.now)
        self._drift_k = 0.0
        self._reset(0.0)
        source.observers.append(self._integrate_to_now)

    def place(self, z_mm: float) -> None:
        """Stir the liquid until it is back at the ambient temperature, and put the sensor at a height on the axis."""
        self._env.run(self._env.now + _STIRRING_S)
        self._integrate_to_now()
        self._reset(z_mm)

    def read_c(self) -> float:
        """Return one temperature reading in °C."""
        self._env.run(self._env.now + _READING_S)
        self._integrate_to_now()
        noise_k = self._stream.normal(1e-3 * self._spec.thermometer_noise_mk)
        return self._ambient_c + self._gain * self._sensor_rise_k + self._drift_k + noise_k

    def _reset(self, z_mm: float) -> None:
        self._mode_rises_k = np.zeros_like(self._decay_per_s)
        self._sensor_rise_k = 0.0
        self._modes_at_sensor = self._modes.on_axis(z_mm + self._position_error_mm)

    def _integrate_to_now(self) -> None:
        start_s = self._time_s
        elapsed_s = self._env.now - start_s
        if not elapsed_s:
            return
        self._time_s = self._env.now
        self._drift_k += self._stream.normal(1e-3 * self._spec.thermometer_drift_mk * math.sqrt(elapsed_s))
        watts = self._source.burst_watts(start_s + elapsed_s / 2) * self._source.signal.on_fraction

        before_k = float(self._mode_rises_k @ self._modes_at_sensor)
        exponent = -self._decay_per_s * elapsed_s
        heating_k = watts * elapsed_s * self._heating_k_per_j * special.exprel(exponent)
        self._mode_rises_k = self._mode_rises_k * np.exp(exponent) + heating_k
        after_k = float(self._mode_rises_k @ self._modes_at_sensor)

        # The sensor is a first-order lag. Its response is exact if the liquid's temperature changed linearly.
        ramp_lag_k = (after_k - before_k) / elapsed_s * self._lag_s
        memory = math.exp(-elapsed_s / self._lag_s) if self._lag_s else 0.0
        self._sensor_rise_k = after_k - ramp_lag_k + (self._sensor_rise_k - before_k + ramp_lag_k) * memory
