"""A probe's calibration certificate: all that a lab knows about its probe."""

from typing import Annotated, Any

from pydantic import Field, PositiveFloat, field_validator

from sartwin.fdtd.base.spec import Spec

PerSensor = Annotated[tuple[PositiveFloat, PositiveFloat, PositiveFloat], Field(strict=False)]

# The DCP of a detector that does not compress. V²/DCP then vanishes, and unlike infinity this can be written in JSON.
NO_COMPRESSION_DCP_MV = (1e30, 1e30, 1e30)


class Certificate(Spec):
    """The constants of IEC 62209-1 Annex B: |E|² = Σ (V + V²·crest/DCP) / (Norm · ConvF).

    At a distance z of its sensors from the shell, the probe over-reads by the factor
    1 + boundary_alpha · exp(−z / boundary_depth_mm).
    """

    frequency_mhz: PositiveFloat
    norm_uv_per_v2m2: PerSensor
    dcp_mv: PerSensor
    conv_f: PositiveFloat
    tip_diameter_mm: PositiveFloat
    sensor_offset_mm: PositiveFloat  # from the tip to the sensors' centre
    boundary_alpha: float = 0.0
    boundary_depth_mm: PositiveFloat = 1.0

    @field_validator("dcp_mv", mode="before")
    @classmethod
    def _none_means_no_compression(cls, dcp_mv: Any) -> Any:
        return NO_COMPRESSION_DCP_MV if dcp_mv is None else dcp_mv

    @property
    def stated_dcp_mv(self) -> tuple[float, float, float] | None:
        """The DCP as a certificate on paper would state it: None for a detector that does not compress."""
        return None if self.dcp_mv == NO_COMPRESSION_DCP_MV else self.dcp_mv
