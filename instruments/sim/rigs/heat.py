"""Heat in a rig's liquid, and the thermometer that stands in it. Conduction is solved exactly, mode by mode."""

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

_READING_S, _STIRRING_S = 0.1, 120.0


class Modes(NamedTuple):
    """A vessel's eigenfunctions of conduction."""

    curvatures_per_mm2: Reals
    sar_w_per_kg: Reals  # in each, for one watt
    on_axis: Callable[[float], Reals]  # their values at a height


def guide_modes(field: Field) -> Modes:
    """Return the cosines across and up a guide whose walls and slab pass no heat."""
    (left, _, _), (right, _, top) = field.bounds_mm
    counts = 16, 400
    x, z = (start + (stop - start) * (np.arange(n) + 0.5) / n for start, stop, n in ((left, right, 16), (0, top, 400)))
    sar = fft.dctn(field.sar_on(x, np.zeros(1), z)[:, 0]) / math.prod(counts)
    sar[0] /= 2
    sar[:, 0] /= 2
    # The field is even about the axis, which leaves every other cosine across.
    across, up = np.arange(0, counts[0], 2)[:, None] * math.pi / (right - left), np.arange(counts[1]) * math.pi / top
    return Modes(
        (across**2 + up**2).ravel(), sar[::2].ravel(), lambda z_mm: (np.cos(across * left) * np.cos(up * z_mm)).ravel()
    )


def column_modes(column: IncidentField) -> Modes:
    """Return the Bessel functions of a long column whose wall passes no heat."""
    assert column.liquid
    roots = np.append(0, special.jnp_zeros(0, 40))
    nodes, weights = np.polynomial.legendre.leggauss(160)
    r = (nodes + 1) / 2
    e = column.e_at(COLUMN_RADIUS_MM * r[:, None] * np.array([1.0, 0, 0]))
    sar = column.liquid.conductivity_s_per_m * (np.abs(e) ** 2).sum(axis=-1) / DENSITY_KG_PER_M3
    shares = special.j0(roots[:, None] * r) @ (weights * r * sar) / special.j0(roots) ** 2
    return Modes((roots / COLUMN_RADIUS_MM) ** 2, shares, lambda z_mm: np.ones_like(roots))


class HeatedLiquid:
    """It is brought up to date when it is read, or the power is about to change. It implements `Thermometer`."""

    def __init__(
        self, env: BenchEnvironment, spec: RigSpec, bath: BathSpec, modes: Modes, supply: RfSource, errors: ErrorSources
    ) -> None:
        self._env, self._spec, self._modes, self._supply = env, spec, modes, supply
        self._stream, known = errors.stream("thermometer"), errors.stream("heat_capacity")
        # The bath's figures are what the lab believes.
        capacity = bath.specific_heat_j_per_kg_k * known.factor(spec.specific_heat_percent)
        capacity *= known.factor(spec.density_percent)
        diffusivity = 1e6 * bath.thermal_conductivity_w_per_m_k / (DENSITY_KG_PER_M3 * capacity)
        self._rates, self._k_per_j = diffusivity * modes.curvatures_per_mm2, modes.sar_w_per_kg / capacity
        self._gain = self._stream.factor(spec.thermometer_gain_percent)
        self._misplacement_mm = self._stream.normal(spec.thermometer_position_mm)
        self._lag_s = spec.thermometer_lag_s * self._stream.on
        self._room_c = bath.temperature_c
        self._time_s, self._drift_k = float(env.now), 0.0
        self._settle(0.0)
        supply.observers.append(self._catch_up)

    def place(self, z_mm: float) -> None:
        self._env.run(self._env.now + _STIRRING_S)
        self._catch_up()
        self._settle(z_mm)

    def read_c(self) -> float:
        self._env.run(self._env.now + _READING_S)
        self._catch_up()
        noise = self._stream.normal(1e-3 * self._spec.thermometer_noise_mk)
        return self._room_c + self._gain * self._sensor_k + self._drift_k + noise

    def _settle(self, z_mm: float) -> None:
        self._rise_k, self._sensor_k = np.zeros_like(self._rates), 0.0
        self._at_sensor = self._modes.on_axis(z_mm + self._misplacement_mm)

    def _catch_up(self) -> None:
        start, seconds = self._time_s, self._env.now - self._time_s
        if not seconds:
            return
        self._time_s = self._env.now
        self._drift_k += self._stream.normal(1e-3 * self._spec.thermometer_drift_mk * math.sqrt(seconds))
        watts = self._supply.burst_watts(start + seconds / 2) * self._supply.signal.on_fraction
        before = float(self._rise_k @ self._at_sensor)
        decay = -self._rates * seconds
        self._rise_k = self._rise_k * np.exp(decay) + watts * seconds * self._k_per_j * special.exprel(decay)
        after = float(self._rise_k @ self._at_sensor)
        # The sensor's lag, behind a temperature that went in a straight line.
        trail = (after - before) / seconds * self._lag_s
        memory = math.exp(-seconds / self._lag_s) if self._lag_s else 0.0
        self._sensor_k = after - trail + (self._sensor_k - before + trail) * memory
