"""The probe's calibration certificate, which is all that a lab knows about its probe."""

from typing import Annotated, Any

from pydantic import Field, PositiveFloat, field_validator

from sartwin.fdtd.base.spec import Spec

PerSensor = Annotated[tuple[PositiveFloat, PositiveFloat, PositiveFloat], Field(strict=False)]

# The DCP of a detector that does not compress. V²/DCP then vanishes, and unlike infinity this can be written in JSON.
NO_COMPRESSION_DCP_MV = (1e30, 1e30, 1e30)


class Certificate(Spec):
    """A probe's calibration constants at one frequency (IEC 62209-1, Annex B).

    The field follows from the three sensor voltages V as |E|² = Σ (V + V²·crest/DCP) / (Norm·ConvF), where crest is the
    signal's crest factor. With its sensors at a distance z from the shell, the probe reads high by the factor 1 +
    boundary_alpha·exp(−z/boundary_depth_mm). `point_sar` and `boundary_factor` in `sartwin.twin` apply these two
    formulas.
    """

    frequency_mhz: PositiveFloat = Field(
        description="The frequency at which ConvF and the boundary correction were calibrated, in MHz.",
    )
    norm_uv_per_v2m2: PerSensor = Field(
        description="Norm, the sensitivity in air of each of the three sensors, in µV/(V/m)².",
    )
    dcp_mv: PerSensor = Field(
        description="The diode compression point (DCP) of each of the three sensors, in mV. `None` means that the "
        "detectors do not compress, and is stored as a DCP so large that the correction vanishes.",
    )
    conv_f: PositiveFloat = Field(
        description="The conversion factor (ConvF): the probe's sensitivity in the liquid divided by its sensitivity "
        "in air.",
    )
    tip_diameter_mm: PositiveFloat = Field(
        description="The outer diameter of the probe's tip, in mm.",
    )
    sensor_offset_mm: PositiveFloat = Field(
        description="The distance from the tip to the centre of the sensors, in mm.",
    )
    boundary_alpha: float = Field(
        default=0.0,
        description="The amplitude of the boundary effect: the relative excess in SAR, extrapolated to zero distance "
        "between the sensors and the shell. With 0 there is no correction.",
    )
    boundary_depth_mm: PositiveFloat = Field(
        default=1.0,
        description="The distance over which the boundary effect decays to 1/e, in mm.",
    )

    @field_validator("dcp_mv", mode="before")
    @classmethod
    def _none_means_no_compression(cls, dcp_mv: Any) -> Any:
        return NO_COMPRESSION_DCP_MV if dcp_mv is None else dcp_mv

    @property
    def stated_dcp_mv(self) -> tuple[float, float, float] | None:
        """Each sensor's DCP in mV as a printed certificate states it, or None if the detectors do not compress."""
        return None if self.dcp_mv == NO_COMPRESSION_DCP_MV else self.dcp_mv
