"""The `[calibration]` and `[liquid_meter]` tables of a scenario."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.liquids import Liquid

Route = Literal["waveguide", "temperature", "calorimeter", "antenna-far", "antenna-near"]
Method = Literal["slotted-line", "open-coax", "tem-line"]
_CALORIMETER_TO_MHZ, _ANTENNAS_FROM_MHZ = 450, 800
_NEAR_MHZ = 50  # how far beyond its ends a table of measurements holds


class CalibrationSettings(Spec):
    # The first goes on the certificate. By default, all that suit the frequency.
    routes: Annotated[tuple[Route, ...], Field(strict=False, min_length=1)] | None = None
    characterise: bool = True
    heating_s: float | None = Field(default=None, ge=0.5, le=600)  # by default, short enough for little conduction
    antenna_distance_mm: float | None = Field(default=None, ge=2, le=150)  # to the sensors, for both antenna routes

    def routes_at(self, frequency_mhz: float) -> tuple[Route, ...]:
        if self.routes is None:
            low: tuple[Route, ...] = ("calorimeter",) if frequency_mhz <= _CALORIMETER_TO_MHZ else ()
            high: tuple[Route, ...] = ("antenna-far", "antenna-near") if frequency_mhz >= _ANTENNAS_FROM_MHZ else ()
            return ("waveguide", "temperature", *low, *high)
        if "calorimeter" in self.routes and frequency_mhz > _CALORIMETER_TO_MHZ:
            raise InputError(
                f"calibration.routes: the calorimeter works up to {_CALORIMETER_TO_MHZ} MHz, not at {frequency_mhz:g}"
            )
        return tuple(dict.fromkeys(self.routes))


class Measurement(Liquid):
    frequency_mhz: PositiveFloat


class LiquidMeterSpec(Spec):
    """How the lab knows its liquid: from figures on file, by a method, or else within these standard deviations."""

    measured: Annotated[tuple[Measurement, ...], Field(strict=False)] = ()  # in a file, a table's path will do
    method: Method | None = None
    repeats: int = Field(default=5, ge=2, le=100)
    permittivity_error_percent: float = Field(default=1.0, ge=0, le=10)
    conductivity_error_percent: float = Field(default=1.0, ge=0, le=10)

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.measured and self.method:
            raise InputError("liquid_meter.measured and liquid_meter.method: give one or the other")
        return self

    def on_file(self, frequency_mhz: float) -> Liquid | None:
        """Return the liquid that `measured` gives at a frequency, if there is such a table."""
        if not self.measured:
            return None
        rows = sorted((row.frequency_mhz, row.permittivity, row.conductivity_s_per_m) for row in self.measured)
        mhz, *values = zip(*rows, strict=True)
        if not mhz[0] - _NEAR_MHZ <= frequency_mhz <= mhz[-1] + _NEAR_MHZ:
            span = f"at {mhz[0]:g}" if mhz[0] == mhz[-1] else f"from {mhz[0]:g} to {mhz[-1]:g}"
            raise InputError(f"liquid_meter.measured: the liquid was measured {span} MHz, not at {frequency_mhz:g}")
        permittivity, conductivity = (float(np.interp(frequency_mhz, mhz, column)) for column in values)
        return Liquid(permittivity=permittivity, conductivity_s_per_m=conductivity)
