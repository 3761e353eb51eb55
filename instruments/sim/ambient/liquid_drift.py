"""The liquid in the phantom over time: its temperature, and the water that it loses."""

import math

from pydantic import Field

from sartwin.fdtd.base.spec import Spec
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.reference_liquids import nearest_recipe
from sartwin.instruments.sim.core.error_sources import ErrorSources

_WATER = 80.0


class BathSpec(Spec):
    """A scenario's `[liquid]` is the liquid during the scan. This says how it differed when it was measured."""

    temperature_c: float = Field(default=22.0, ge=5, le=45)
    measured_at_c: float | None = Field(default=None, ge=5, le=45)  # by default, the same
    age_h: float = Field(default=2.0, ge=0, le=2000)  # of that measurement
    temperature_error_k: float = Field(default=0.5, ge=0, le=5)  # the standard deviation of a change that nobody noted
    evaporation_mm_per_h: float = Field(default=0.05, ge=0, le=1)
    specific_heat_j_per_kg_k: float = Field(default=3600.0, ge=1000, le=5000)
    thermal_conductivity_w_per_m_k: float = Field(default=0.5, ge=0, le=5)

    @property
    def warming_k(self) -> float:
        """How much warmer the liquid is on record as being than when it was measured."""
        return self.temperature_c - (self.measured_at_c or self.temperature_c)


def at_measurement_time(
    spec: BathSpec, now: Liquid, frequency_mhz: float, depth_mm: float, errors: ErrorSources
) -> Liquid:
    """Return the liquid as it was at its last measurement.

    Warming acts by the recipe's coefficients. Lost water concentrates the salt, and lowers the permittivity as
    Lichtenecker's logarithmic mixing has it.
    """
    stream = errors.stream("liquid_temperature")
    warming_k = spec.warming_k * stream.on + stream.normal(spec.temperature_error_k)
    by_permittivity, by_conductivity = (percent / 200 for percent in nearest_recipe(frequency_mhz).warming_percent)
    lost = min(spec.evaporation_mm_per_h * spec.age_h / depth_mm, 0.5) * ("evaporation" in errors)
    dried = lost * math.log(_WATER / now.permittivity)
    then = {
        "permittivity": now.permittivity * math.exp(dried - by_permittivity * warming_k),
        "conductivity_s_per_m": now.conductivity_s_per_m * (1 - lost) * math.exp(-by_conductivity * warming_k),
    }
    return now.model_copy(update=then)
