"""The `[calibration]` and `[liquid_meter]` tables of a scenario."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, ValidationError, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.liquids import Liquid

Route = Literal["waveguide", "temperature", "calorimeter", "antenna-far", "antenna-near"]
DielectricMethod = Literal["slotted-line", "open-coax", "tem-line"]

_CALORIMETER_MAX_MHZ = 450
_ANTENNAS_MIN_MHZ = 800
_TABLE_MARGIN_MHZ = 50  # a table of liquid measurements is valid this far beyond its first and last frequency
_NEAR_SHARE = 0.1  # of the test frequency; over a wider gap, the conductivity is not a straight line


class CalibrationSettings(Spec):
    """How `sartwin calibrate` calibrates the probe (IEC 62209-1, Annex B).

    A calibration always measures the response time, Norm (sensitivity in air), DCP (diode compression point) and sensor
    offset in an air cell, and the boundary effect in a liquid-filled waveguide. It fails if the field's decay in the
    waveguide is over 5 % from its formula, if the waveguide's return loss is under 10 dB, or if a route's ConvF
    (conversion factor) is more than three standard uncertainties from the first route's.
    """

    routes: Annotated[tuple[Route, ...], Field(strict=False, min_length=1)] | None = Field(
        default=None,
        description="The methods by which ConvF (conversion factor) is measured. The first one's result goes on the "
        "certificate. `waveguide` fits the field from 5 to 60 mm deep, and compares it with the absorbed power. "
        "`temperature` takes SAR = c·dT/dt from three heating runs in the same waveguide. `calorimeter` does the same "
        "in a coaxial line with a liquid centre conductor, and works only up to 450 MHz. `antenna-far` uses the gain "
        "of two identical dipoles at their largest spacing d, and `antenna-near` uses the fit G·exp(a1/d + a2/d²) at "
        "the probe's distance. Unset, the routes are `waveguide` and `temperature`, with `calorimeter` up to 450 MHz "
        "and both antenna routes from 800 MHz.",
    )
    characterise: bool = Field(
        default=True,
        description="Whether to measure the probe's isotropy, linearity, detection limits and modulation response too. "
        "Up to 3 GHz, the calibration then fails unless isotropy and linearity are within 0.5 dB from 0.02 to 100 W/kg "
        "(IEC 62209-1, clause 5). Above 3 GHz the figures are only reported.",
    )
    heating_s: float | None = Field(
        default=None,
        ge=0.5,
        le=600,
        description="The duration of each heating run in the `temperature` and `calorimeter` routes, in seconds. Heat "
        "conduction biases a long run, and the more so the smaller the penetration depth. Unset, the duration is "
        "chosen between 1 and 20 s to keep that bias small.",
    )
    antenna_distance_mm: float | None = Field(
        default=None,
        ge=2,
        le=150,
        description="The distance from the reference antenna to the probe's sensors in both antenna routes, in mm. "
        "Unset, `antenna-near` uses ¾ of a wavelength in the liquid, and `antenna-far` uses the lesser of 2 "
        "wavelengths and 2.5 penetration depths, but at least the far-zone distance 2D²/λ. The far-field route reads "
        "low near the antenna, even at that distance.",
    )

    def routes_at(self, frequency_mhz: float) -> tuple[Route, ...]:
        """Return the routes to run at a frequency, without repeats. Raise `InputError` if one cannot work there."""
        if self.routes is None:
            routes: list[Route] = ["waveguide", "temperature"]
            if frequency_mhz <= _CALORIMETER_MAX_MHZ:
                routes.append("calorimeter")
            if frequency_mhz >= _ANTENNAS_MIN_MHZ:
                routes += ["antenna-far", "antenna-near"]
            return tuple(routes)
        if "calorimeter" in self.routes and frequency_mhz > _CALORIMETER_MAX_MHZ:
            raise InputError(
                f"calibration.routes: the calorimeter works up to {_CALORIMETER_MAX_MHZ} MHz, "
                f"not at {frequency_mhz:g} MHz; choose another route"
            )
        return tuple(dict.fromkeys(self.routes))


class LiquidTableRow(Spec):
    """The liquid's measured permittivity and conductivity at one frequency.

    A row is judged only if the test frequency needs it, as a wide sweep is often unsound at its ends.
    """

    permittivity: float | None = Field(
        default=None, description="The real part of the relative permittivity, εr. Unset, it was not measured."
    )
    conductivity_s_per_m: float | None = Field(
        default=None, description="The conductivity σ, in S/m. Unset, it was not measured."
    )
    frequency_mhz: NonNegativeFloat = Field(description="The frequency of this measurement, in MHz.")

    def liquid(self) -> Liquid:
        """Return the row as a liquid, or raise `InputError` if a value is missing or is not that of a liquid."""
        try:
            return Liquid.model_validate(self.model_dump(exclude={"frequency_mhz"}))
        except ValidationError as error:
            fault = error.errors()[0]
            problem = "missing" if fault["input"] is None else f"{fault['input']:g}; {fault['msg'].lower()}"
            raise InputError(
                f"liquid_meter.measured: at {self.frequency_mhz:g} MHz, {fault['loc'][0]} is {problem}"
            ) from error


class LiquidMeterSpec(Spec):
    """How the lab obtains the permittivity and conductivity from which it computes SAR.

    `[liquid]` is the true liquid during the scan, which the lab does not know. The lab uses the `measured` table or a
    simulated `method`. With neither, it gets the true values with a random error.
    """

    measured: Annotated[tuple[LiquidTableRow, ...], Field(strict=False)] = Field(
        default=(),
        description="Earlier measurements of the liquid, one row for each frequency. In a scenario file or with "
        "`--set`, this may be the path of a table, such as the `liquid.csv` that `sartwin liquid` writes. The rows are "
        "interpolated linearly to the test frequency, which may be up to 50 MHz beyond the first or last row. It "
        "cannot be combined with `method`.",
    )
    notes: Annotated[tuple[str, ...], Field(strict=False)] = Field(
        default=(),
        description="What was assumed or left out in reading the file that `measured` names, which fills this in. A "
        "run repeats each as a warning.",
    )
    method: DielectricMethod | None = Field(
        default=None,
        description="The method by which a simulated network analyser measures the liquid before each run "
        "(IEC 62209-1, Annex J). The method must also read water and methanol within 3 %, at the test frequency only. "
        "Where a reference liquid's value is below the tissue liquid's, its error counts as a percentage of the tissue "
        "liquid's value. Water is also a calibration standard of `open-coax`, so there only methanol is an independent "
        "check. Unset, a run simulates no measurement, and `sartwin liquid` uses `open-coax`.",
    )
    repeats: int = Field(
        default=5,
        ge=2,
        le=100,
        description="How many times a `method` fills the fixture with each liquid and measures it. The scatter gives "
        "the repeatability in the liquid's budget. The default is assumed.",
    )
    permittivity_error_percent: float = Field(
        default=1.0,
        ge=0,
        le=10,
        description="The standard deviation of the error in the measured permittivity, in per cent, where neither "
        "`measured` nor `method` is set. With `measured`, it is only the uncertainty stated for the table. The error "
        "source is `liquid_measurement`. The default is assumed.",
    )
    conductivity_error_percent: float = Field(
        default=1.0,
        ge=0,
        le=10,
        description="The standard deviation of the error in the measured conductivity, in per cent, where neither "
        "`measured` nor `method` is set. With `measured`, it is only the uncertainty stated for the table. The error "
        "source is `liquid_measurement`. The default is assumed.",
    )

    @model_validator(mode="after")
    def _refuse_table_with_method(self) -> Self:
        if self.measured and self.method:
            raise InputError("liquid_meter.measured and liquid_meter.method: give one or the other, not both")
        return self

    def on_file(self, frequency_mhz: float) -> Liquid | None:
        """Return the `measured` table interpolated to a frequency, or None if there is no table."""
        if not self.measured:
            return None
        frequencies = sorted({row.frequency_mhz for row in self.measured})
        lowest, highest = frequencies[0], frequencies[-1]
        if not lowest - _TABLE_MARGIN_MHZ <= frequency_mhz <= highest + _TABLE_MARGIN_MHZ:
            span = f"at {lowest:g}" if lowest == highest else f"from {lowest:g} to {highest:g}"
            raise InputError(f"liquid_meter.measured: the liquid was measured {span} MHz, not at {frequency_mhz:g} MHz")
        below = max((mhz for mhz in frequencies if mhz <= frequency_mhz), default=lowest)
        above = min((mhz for mhz in frequencies if mhz >= frequency_mhz), default=highest)
        liquids = [self._measured_at(below), self._measured_at(above)]
        permittivities = [liquid.permittivity for liquid in liquids]
        conductivities = [liquid.conductivity_s_per_m for liquid in liquids]
        return Liquid(
            permittivity=float(np.interp(frequency_mhz, [below, above], permittivities)),
            conductivity_s_per_m=float(np.interp(frequency_mhz, [below, above], conductivities)),
        )

    def warnings_at(self, frequency_mhz: float) -> list[str]:
        """Return the `notes`, and a warning if the `measured` table has no row near a frequency."""
        frequencies = [row.frequency_mhz for row in self.measured]
        nearest = min(frequencies, key=lambda mhz: abs(mhz - frequency_mhz), default=frequency_mhz)
        if abs(nearest - frequency_mhz) <= max(_TABLE_MARGIN_MHZ, _NEAR_SHARE * frequency_mhz):
            return list(self.notes)
        gap = f"the nearest row is at {nearest:g} MHz, so the values interpolated to {frequency_mhz:g} MHz may be off"
        return [*self.notes, gap]

    def _measured_at(self, frequency_mhz: float) -> Liquid:
        first, *repeats = (row for row in self.measured if row.frequency_mhz == frequency_mhz)
        if any(row != first for row in repeats):
            raise InputError(
                f"liquid_meter.measured: {1 + len(repeats)} rows give different values at {frequency_mhz:g} MHz; "
                "keep the one that applies"
            )
        return first.liquid()
