"""How the liquid in the phantom changes between its dielectric measurement and the scan: warming and evaporation."""

import math

from pydantic import Field

from sartwin.fdtd.base.spec import Spec
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.reference_liquids import nearest_recipe
from sartwin.instruments.sim.core.error_sources import ErrorSources

_WATER_PERMITTIVITY = 80.0
_MAX_EVAPORATED_FRACTION = 0.5


class BathSpec(Spec):
    """The liquid's temperature, its thermal properties, and its history since its dielectric properties were measured.

    `[liquid]` is the liquid during the scan, and this table says how it differed when it was measured. A run fails if
    the liquid is outside 18 to 25 °C, is more than 2 K from its temperature at that measurement, or was measured more
    than 24 h before (IEC 62209-2, 5.1 and 6.1.1).
    """

    temperature_c: float = Field(
        default=22.0,
        ge=5,
        le=45,
        description="The liquid's temperature during the scan, in °C. The default is assumed.",
    )
    measured_at_c: float | None = Field(
        default=None,
        ge=5,
        le=45,
        description="The liquid's temperature when its dielectric properties were measured, in °C. Unset, it equals "
        "`temperature_c`. A difference acts through the temperature coefficients of IEC 62209-2 Table "
        "E.1, whose signs are assumed. The error source is `liquid_temperature`.",
    )
    age_h: float = Field(
        default=2.0,
        ge=0,
        le=2000,
        description="The time from the dielectric measurement to the scan, in hours. The default is assumed. The "
        "error source is `evaporation`.",
    )
    temperature_error_k: float = Field(
        default=0.5,
        ge=0,
        le=5,
        description="The standard deviation of an unrecorded temperature change since the dielectric measurement, in "
        "K. The default is assumed. The error source is `liquid_temperature`.",
    )
    evaporation_mm_per_h: float = Field(
        default=0.05,
        ge=0,
        le=1,
        description="The rate at which evaporation lowers the liquid's level, in mm/h. Losing water lowers the "
        "permittivity and concentrates the salt. The model and the default are assumed. The error source "
        "is `evaporation`.",
    )
    specific_heat_j_per_kg_k: float = Field(
        default=3600.0,
        ge=1000,
        le=5000,
        description="The liquid's specific heat capacity, in J/(kg·K), for probe calibration by temperature rise. "
        "The default is assumed.",
    )
    thermal_conductivity_w_per_m_k: float = Field(
        default=0.5,
        ge=0,
        le=5,
        description="The liquid's thermal conductivity, in W/(m·K), for probe calibration by temperature rise. The "
        "default is assumed.",
    )

    @property
    def warming_k(self) -> float:
        """The recorded rise in temperature since the dielectric measurement, in K."""
        return self.temperature_c - (self.measured_at_c or self.temperature_c)


def at_measurement_time(
    spec: BathSpec, liquid: Liquid, frequency_mhz: float, depth_mm: float, errors: ErrorSources
) -> Liquid:
    """Return the liquid as it was when its dielectric properties were measured, given the liquid during the scan.

    Warming acts through the temperature coefficients of the nearest recipe. Evaporation concentrates the salt, and
    lowers the permittivity by Lichtenecker's logarithmic mixing rule.
    """
    stream = errors.stream("liquid_temperature")
    warming_k = spec.warming_k + stream.normal(spec.temperature_error_k) if stream.on else 0.0
    # The recipe gives its changes in percent for 2 K.
    permittivity_per_k, conductivity_per_k = (
        percent / 200 for percent in nearest_recipe(frequency_mhz).warming_percent
    )
    evaporated = 0.0
    if "evaporation" in errors:
        evaporated = min(spec.evaporation_mm_per_h * spec.age_h / depth_mm, _MAX_EVAPORATED_FRACTION)
    log_permittivity_drop = evaporated * math.log(_WATER_PERMITTIVITY / liquid.permittivity)
    permittivity = liquid.permittivity * math.exp(log_permittivity_drop - permittivity_per_k * warming_k)
    conductivity = liquid.conductivity_s_per_m * (1 - evaporated) * math.exp(-conductivity_per_k * warming_k)
    return liquid.model_copy(update={"permittivity": permittivity, "conductivity_s_per_m": conductivity})
