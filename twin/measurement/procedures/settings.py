"""The `[procedure]` table of a scenario."""

from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.twin.measurement.evaluation.corrections import DriftRule, LiquidRule


class ValidationLimits(Spec):
    """A lab's own expanded uncertainties (IEC 62209-2, Table 6). These are typical of real labs and probes."""

    expanded_percent: PositiveFloat = 20.0
    linearity_percent: PositiveFloat = 5.4  # ±0.2 dB, rectangular
    isotropy_percent: PositiveFloat = 8.3  # ±0.3 dB
    detection_w_per_kg: PositiveFloat = 0.0012  # ±0.001 W/kg


class Settings(Spec):
    """A grid setting left unset follows the frequency (see `grids`)."""

    kind: str = "scan"  # a built-in procedure, or "module:function"
    folder: str = ""  # where that module is looked for first; a file's own folder by default

    first_point_mm: float | None = Field(default=None, gt=0, le=10)  # from the sensors to the surface
    area_step_mm: float | None = Field(default=None, ge=0.5)
    area_margin_mm: float = Field(default=20.0, ge=0)  # beyond the source's outline
    zoom_step_mm: float | None = Field(default=None, ge=0.5)
    zoom_side_mm: float | None = Field(default=None, ge=21.5, le=1000)
    zoom_height_mm: float | None = Field(default=None, ge=15, le=1000)  # from the first layer to the last, at least
    zoom_z_step_mm: float | None = Field(default=None, ge=0.2)  # the first gap, if the grid is graded
    zoom_growth: float | None = Field(default=None, ge=1, le=3)
    dwell_s: float = Field(default=0.1, ge=0, le=3600)  # between arriving and reading
    probe_angle_deg: float = Field(default=30.0, ge=0, le=70)  # the most from a curved shell's normal
    follow_normal: bool = True  # or else keep the probe as upright as that angle allows

    compensate_diode: bool = True
    compensate_boundary: bool = True
    crest_factor: float | None = Field(default=None, ge=1)  # by default, the signal's
    drift_correction: DriftRule = "beyond-5-percent"
    liquid_correction: LiquidRule = "upward"

    limit_1g_w_per_kg: PositiveFloat | None = None
    limit_10g_w_per_kg: PositiveFloat | None = None
    target_1g_w_per_kg: PositiveFloat | None = None  # for one watt; by default, the reference source's
    target_10g_w_per_kg: PositiveFloat | None = None
    tolerance_percent: PositiveFloat = 10.0  # IEC 62209-2, B.2
    validation: ValidationLimits = ValidationLimits()

    options: dict[str, bool | int | float | str] = Field(default_factory=dict)  # for a user's own procedure

    @model_validator(mode="after")
    def _targets_come_together(self) -> Self:
        if (self.target_1g_w_per_kg is None) != (self.target_10g_w_per_kg is None):
            raise InputError("procedure.target_1g_w_per_kg and procedure.target_10g_w_per_kg: give both or neither")
        return self
