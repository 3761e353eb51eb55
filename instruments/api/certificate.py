"""A probe's calibration certificate: all that a lab knows about its probe."""

from typing import Annotated

from pydantic import Field, PositiveFloat

from sartwin.fdtd.base.spec import Spec

PerSensor = Annotated[tuple[PositiveFloat, PositiveFloat, PositiveFloat], Field(strict=False)]


class Certificate(Spec):
    """The constants of IEC 62209-1 Annex B: |E|² = Σ (V + V²·crest/DCP) / (Norm · ConvF).

    At a distance z of its sensors from the shell, the probe over-reads by the factor
    1 + boundary_alpha · exp(−z / boundary_depth_mm).
    """

    frequency_mhz: PositiveFloat
    norm_uv_per_v2m2: PerSensor
    dcp_mv: PerSensor | None  # None for a detector that does not compress
    conv_f: PositiveFloat
    tip_diameter_mm: PositiveFloat
    sensor_offset_mm: PositiveFloat  # from the tip to the sensors' centre
    boundary_alpha: float = 0.0
    boundary_depth_mm: PositiveFloat = 1.0
