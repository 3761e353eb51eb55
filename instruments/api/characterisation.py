"""What a certificate states of a probe's performance, beside its calibration constants."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.instruments.api.signals import Signal

LTE = Signal(kind="noise-like", peak_to_average_db=5.67)
WLAN = Signal(kind="noise-like", peak_to_average_db=10.56)
_AXIAL_OVER_HEMISPHERICAL = 0.3 / 0.5  # from the data sheet of a 2.5 mm probe

ModulationPercent = Annotated[float, Field(ge=0, le=1000)]


class Characterisation(Spec):
    """The keys of a certificate's `characterisation` table (IEC 62209-1, Annex B). Each may be left out.

    Every deviation is the largest one, in either direction, and is written without its sign.
    """

    response_time_s: float | None = Field(
        default=None, gt=0, le=100, description="The time for a sensor to reach 90 % of a step, in seconds."
    )
    axial_isotropy_db: float | None = Field(
        default=None, ge=0, le=6, description="The deviation over a turn about the probe's axis, in dB."
    )
    hemispherical_isotropy_db: float | None = Field(
        default=None, ge=0, le=10, description="The deviation over all polarisations and angles up to 75°, in dB."
    )
    linearity_cw_db: float | None = Field(
        default=None, ge=0, le=30, description="The deviation for CW from 0.02 to 100 W/kg, in dB."
    )
    linearity_pulsed_db: float | None = Field(
        default=None, ge=0, le=30, description="The deviation for pulses over the same range, in dB."
    )
    lower_detection_limit_w_per_kg: PositiveFloat | None = Field(
        default=None, description="The lowest SAR that is read within 0.5 dB, in W/kg."
    )
    upper_detection_limit_w_per_kg: PositiveFloat | None = Field(
        default=None, description="The highest SAR that is read within 0.5 dB, in W/kg."
    )
    boundary_uncorrected_percent: float | None = Field(
        default=None, gt=-100, description="The excess with the tip 0.08 diameters from the shell, in per cent."
    )
    boundary_corrected_percent: NonNegativeFloat | None = Field(
        default=None, description="The deviation that the band's boundary correction leaves, in per cent."
    )
    modulation_gsm_percent: ModulationPercent | None = Field(
        default=None, description="The deviation for GSM from the reading for CW, from 0.1 to 10 W/kg, in per cent."
    )
    modulation_lte_percent: ModulationPercent | None = Field(
        default=None, description="The same for noise-like signals whose peak-to-average ratio is up to 5.67 dB."
    )
    modulation_wlan_percent: ModulationPercent | None = Field(
        default=None, description="The same for noise-like signals whose ratio is 10.56 dB or more."
    )
    modulation_pulsed_percent: ModulationPercent | None = Field(default=None, description="The same for pulses.")
    modulation_noise_like_percent: ModulationPercent | None = Field(
        default=None,
        alias="modulation_noise-like_percent",
        description="The same for noise-like signals, if neither the figure for LTE nor that for WLAN is stated.",
    )
    modulation_percent: ModulationPercent | None = Field(
        default=None, description="The same for any modulated signal that has no figure of its own."
    )

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        pairs = (
            ("axial_isotropy_db", "hemispherical_isotropy_db"),
            ("lower_detection_limit_w_per_kg", "upper_detection_limit_w_per_kg"),
        )
        for lesser, greater in pairs:
            low, high = getattr(self, lesser), getattr(self, greater)
            if low is not None and high is not None and low > high:
                raise InputError(f"{lesser}: {low:g} cannot be more than {greater}, which is {high:g}")
        return self

    @property
    def isotropy_db(self) -> tuple[float, float] | None:
        """The axial and the hemispherical isotropy. If one is stated, the other is in a typical ratio to it."""
        axial, hemispherical = self.axial_isotropy_db, self.hemispherical_isotropy_db
        if axial is None:
            return None if hemispherical is None else (hemispherical * _AXIAL_OVER_HEMISPHERICAL, hemispherical)
        return axial, axial / _AXIAL_OVER_HEMISPHERICAL if hemispherical is None else hemispherical

    def modulation_percent_of(self, signal: Signal) -> float | None:
        """Return the stated modulation response for a signal, or None if there is none."""
        weights, stated = self.modulation_weights(signal), self.as_table()
        return sum(weight * stated[key] for key, weight in weights.items()) if weights else None

    def modulation_weights(self, signal: Signal) -> dict[str, float]:
        """Return the keys that give a signal's modulation response, each with its weight.

        Between LTE and WLAN, the figure is interpolated in the peak-to-average ratio.
        """
        stated = self.as_table()
        keys = [] if signal.kind == "cw" else [f"modulation_{signal.kind}_percent", "modulation_percent"]
        if signal.kind == "noise-like":
            lte, wlan = "modulation_lte_percent", "modulation_wlan_percent"
            if lte in stated and wlan in stated:
                span_db = WLAN.peak_to_average_db - LTE.peak_to_average_db
                share = min(max((signal.peak_to_average_db - LTE.peak_to_average_db) / span_db, 0), 1)
                return {key: weight for key, weight in ((lte, 1 - share), (wlan, share)) if weight}
            keys = [lte, wlan, *keys]
        return next(({key: 1.0} for key in keys if key in stated), {})

    def as_table(self) -> dict[str, float]:
        """Return the stated figures by their keys."""
        return self.model_dump(by_alias=True, exclude_none=True)
