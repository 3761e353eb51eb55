"""The `[procedure]` table of a scenario."""

from typing import Self

from pydantic import Field, PositiveFloat, model_serializer, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.twin.measurement.evaluation.corrections import DriftRule, LiquidRule
from sartwin.twin.measurement.rules.tables import Rules, ValidationRules

_DEFAULT_PROBE_ANGLE_DEG = 30.0
_DEFAULT_TOLERANCE_PERCENT = 10.0


class ValidationLimits(Spec):
    """The `[procedure.validation]` table: the limits for the steps of a system validation (IEC 62209-2, B.3.5).

    Each limit is one of the lab's own expanded uncertainties (IEC 62209-2, Table 6). A key that is given replaces
    the limit in the rule set's `[validation]` table, and a key that is left out follows that table. The defaults shown
    are those of the built-in rule sets. They are assumed, and are typical of real labs and probes.
    """

    expanded_percent: PositiveFloat = Field(
        default=20.0,
        description="The expanded uncertainty of the whole system, in per cent. It is the limit for step a, a whole "
        "scan against the source's target, and for step b, the SAR extrapolated to the surface over the feed point "
        "and 20 mm to the side. The default is assumed.",
    )
    linearity_percent: PositiveFloat = Field(
        default=5.4,
        description="The expanded uncertainty of the probe's linearity, in per cent. It is the limit for step d, "
        "a zoom scan with pulses of 10 Hz and 10 % duty. With `detection_w_per_kg` added in quadrature, it is also "
        "the limit for step c, zoom scans at other levels, and for the step for system offset of IEC 62209-1. Each is "
        "compared with step a's 1 g SAR for 1 W. The default assumes a rectangular distribution of ±0.2 dB.",
    )
    isotropy_percent: PositiveFloat = Field(
        default=8.3,
        description="The expanded uncertainty of the probe's axial isotropy, in per cent. It is the limit for the "
        "highest reading less the lowest, over their mean, while the probe rolls through 180°. The standard compares "
        "that whole spread with the uncertainty, and not half of it. The default assumes a rectangular distribution "
        "of ±0.3 dB.",
    )
    detection_w_per_kg: PositiveFloat = Field(
        default=0.0012,
        description="The expanded uncertainty at the detection limit, in W/kg. The steps for linearity and system "
        "offset add it to `linearity_percent` in quadrature, which widens the limit at low SAR. The default assumes a "
        "rectangular distribution of ±0.001 W/kg.",
    )

    def under(self, rules: Rules) -> ValidationRules:
        """Return a rule set's levels and limits for a validation, with the limits that are given here in their place.

        Args:
            rules: The rule set, usually `bench.rules`.
        """
        return rules.validation.replace(**self._given())

    @model_serializer
    def _given(self) -> dict[str, float]:
        """Return the keys that were given. Only those are saved, as a saved default would replace the rule set's."""
        return {key: value for key, value in self if key in self.model_fields_set}


class Settings(Spec):
    """The `[procedure]` table: which procedure runs, and its grids, corrections and limits.

    Every procedure receives this table as its second argument. A grid key that is left unset takes a default that
    depends on the frequency. Those defaults are assumed from lab practice, and are tightened as far as the rule set
    asks. A grid that is outside the rule set's limits runs, and fails its `grid` check. One grid
    may have at most 50,000 points.

    In a procedure of your own, `Scanner` applies `dwell_s`, `compensate_diode`, `compensate_boundary` and
    `crest_factor`, and `detect_surface` applies `probe_angle_deg` and `follow_normal`. The other keys take effect
    only if your procedure reads them, and the unset grid keys are None.
    """

    kind: str = Field(
        default="scan",
        description='The procedure to run. `"scan"` is the area and zoom scan of IEC 62209-2, 6.3.1. `"fast-scan"` '
        'fits a model to about 60 points (Annex C). `"system-check"` scans a reference source and compares the result '
        'with its target (B.2). `"system-validation"` gives a verdict for each step of B.3.5. `"module:function"` '
        "names a function of your own, which takes `(bench, settings)` and returns a `Result`.",
    )
    folder: str = Field(
        default="",
        description="The folder in which the module of your own procedure is looked for first, before the current "
        "folder and the installed packages. If unset, it is the folder of the scenario file.",
    )

    first_point_mm: float | None = Field(
        default=None,
        gt=0,
        le=10,
        description="The distance in mm from the shell's inner surface to the probe's sensors, for the area scan, the "
        "reference readings and the first layer of a zoom scan. If unset, the gap under the tip is half the tip's "
        "diameter plus 0.25 mm below 3 GHz, and 0.4 mm from 3 GHz. With the default probe that gives 2.5 mm and "
        "1.4 mm.",
    )
    area_step_mm: float | None = Field(
        default=None,
        ge=0.5,
        description="The spacing of the area scan's grid in mm, seen from above. If unset, it is 15 mm below 3 GHz "
        "and 10 mm from 3 GHz, and 0.8 times that on a curved shell.",
    )
    area_margin_mm: float = Field(
        default=20.0,
        ge=0,
        description="How far the area scan extends beyond the source's outline on each side, in mm. The area is at "
        "least 60 mm across, but it stays 20 mm clear of a tank's walls (IEC 62209-2, 6.3.1). The default is assumed.",
    )
    zoom_step_mm: float | None = Field(
        default=None,
        ge=0.5,
        description="The spacing of a zoom scan's grid along x and y, in mm. If unset, it is 5 mm below 3 GHz and "
        "4 mm from 3 GHz.",
    )
    zoom_side_mm: float | None = Field(
        default=None,
        ge=21.5,
        le=1000,
        description="The extent of a zoom scan along x and y in mm, which is rounded up to a whole number of steps. "
        "If unset, it is 30 mm below 3 GHz, 28 mm from 3 GHz, and 40 mm on a curved shell, where the 10 g cube is "
        "also turned.",
    )
    zoom_height_mm: float | None = Field(
        default=None,
        ge=15,
        le=1000,
        description="The least distance from a zoom scan's first layer to its last, in mm. If unset, it is "
        "30 mm below 3 GHz, and 22 mm from 3 GHz.",
    )
    zoom_z_step_mm: float | None = Field(
        default=None,
        ge=0.2,
        description="The gap between a zoom scan's layers in mm, or the first gap if the grid is graded. If unset, it "
        "is 1.4 mm on a graded grid. On a uniform grid it is the lesser of 5 mm and (8 − f) mm, with f in GHz.",
    )
    zoom_growth: float | None = Field(
        default=None,
        ge=1,
        le=3,
        description="The ratio of each gap between a zoom scan's layers to the gap before it, so 1 gives a uniform "
        "grid. If unset, it is 1 below 3 GHz and 1.4 from 3 GHz, except that setting `zoom_z_step_mm` alone makes "
        "the grid uniform at any frequency. A rule set without graded grids does so too.",
    )
    dwell_s: float = Field(
        default=0.1,
        ge=0,
        le=3600,
        description="The wait in s between the robot settling at a point and the start of the reading. The probe "
        "needs at least twice its response time after the robot stops (IEC 62209-2, 7.2.2.8). The default is assumed.",
    )
    probe_angle_deg: float = Field(
        default=_DEFAULT_PROBE_ANGLE_DEG,
        ge=0,
        le=70,
        description="The largest angle between the probe and the normal of a curved shell, in degrees. Rows of the "
        "area scan that the probe cannot reach within this angle are dropped, with a warning if they lie over the "
        "source. Left at its default, it is lowered to the rule set's limit if that is less.",
    )
    follow_normal: bool = Field(
        default=True,
        description="If true, the probe stands along the normal of a curved shell, and leans towards upright only as "
        "far as it must to clear the walls. If false, it stays as upright as `probe_angle_deg` allows.",
    )

    compensate_diode: bool = Field(
        default=True,
        description="Whether to correct each sensor's voltage for the compression of its diode, by the certificate's "
        "DCP (diode compression point) and the crest factor (IEC 62209-1, Annex B).",
    )
    compensate_boundary: bool = Field(
        default=True,
        description="Whether to correct for the boundary effect, which makes a probe read high near the shell, by the "
        "certificate's constants (IEC 62209-2, 7.2.2.6).",
    )
    crest_factor: float | None = Field(
        default=None,
        ge=1,
        description="The crest factor for the diode compensation: the mean of the squared power over the square of "
        "the mean power. It is 1 for CW, and 1/duty for pulses. If unset, it is the crest factor of `[signal]`.",
    )
    drift_correction: DriftRule = Field(
        default="beyond-5-percent",
        description="When to correct the result for a power drop between the two reference readings: only if it is "
        'more than 5 % (`"beyond-5-percent"`, as in IEC 62209-2, 7.2.2.10), `"always"` or `"never"`. A power drop is '
        "corrected in full. A rise is not corrected.",
    )
    liquid_correction: LiquidRule = Field(
        default="upward",
        description="How to correct the SAR from the measured liquid to the target liquid (IEC 62209-2, Annex F): "
        '`"upward"` only, `"both-ways"` or `"never"`. Clause 6.1.1 allows one direction only, and can be read either '
        'way. `"upward"` is the conservative reading, as it never lowers a result. No correction is made for a liquid '
        "more than 10 % from its target, or under a rule set that allows none, such as `iec-62209-1`. The correction "
        "applies to the corrected and normalised values in `details`, "
        "and not to `sar_1g_w_per_kg` or `sar_10g_w_per_kg`.",
    )

    limit_1g_w_per_kg: PositiveFloat | None = Field(
        default=None,
        description="The compliance limit for 1 g in W/kg, such as 1.6. The run fails if the SAR, corrected for drift "
        "and liquid, is above it. If unset, there is no such check. If either limit is set, secondary peaks are "
        "scanned only when the highest peak is within 2 dB of a limit (IEC 62209-2, 6.3.1).",
    )
    limit_10g_w_per_kg: PositiveFloat | None = Field(
        default=None,
        description="The compliance limit for 10 g in W/kg, such as 2.0. The run fails if the SAR, corrected for "
        "drift and liquid, is above it. If unset, there is no such check.",
    )
    target_1g_w_per_kg: PositiveFloat | None = Field(
        default=None,
        description="The 1 g target of a system check or validation, in W/kg for 1 W. Give both targets or neither. "
        "If unset, it is the reference source's target. Up to 3 GHz that is the value in IEC 62209-2, Table B.1. "
        "Above 3 GHz the standard gives each source its own simulated target (D.2.2), so it comes from the twin's "
        "field of that source at the nominal distance in the target liquid.",
    )
    target_10g_w_per_kg: PositiveFloat | None = Field(
        default=None,
        description="The 10 g target of a system check or validation, in W/kg for 1 W. If unset, it is the reference "
        "source's target, as for `target_1g_w_per_kg`.",
    )
    tolerance_percent: PositiveFloat = Field(
        default=_DEFAULT_TOLERANCE_PERCENT,
        description="How far a system check's results for 1 W may be from their targets, in per cent. Left at its "
        "default, it is the rule set's tolerance. It can only tighten that: a wider one gives a warning.",
    )
    validation: ValidationLimits = Field(
        default=ValidationLimits(),
        description='The limits for the steps of `kind = "system-validation"`.',
    )

    options: dict[str, bool | int | float | str] = Field(
        default_factory=dict,
        description="A table of any booleans, numbers and strings for your own procedure, which reads them from "
        "`settings.options`. The built-in procedures do not read it.",
    )

    @model_validator(mode="after")
    def _check_both_targets_or_neither(self) -> Self:
        if (self.target_1g_w_per_kg is None) != (self.target_10g_w_per_kg is None):
            raise InputError("procedure.target_1g_w_per_kg and procedure.target_10g_w_per_kg: give both or neither")
        return self

    def probe_angle_under(self, rules: Rules) -> float:
        """Return the largest angle to allow between the probe and a curved shell's normal, in degrees.

        Args:
            rules: The rule set, usually `bench.rules`.
        """
        if self.probe_angle_deg == _DEFAULT_PROBE_ANGLE_DEG:
            return min(self.probe_angle_deg, rules.scan.max_probe_angle_deg)
        return self.probe_angle_deg

    def liquid_correction_under(self, rules: Rules) -> LiquidRule:
        """Return the liquid correction to make: `liquid_correction`, unless the rule set allows none.

        Args:
            rules: The rule set, usually `bench.rules`.
        """
        return self.liquid_correction if rules.liquid.sar_correction else "never"

    def tolerance_under(self, rules: Rules) -> float:
        """Return a system check's tolerance in per cent, which is never wider than the rule set's.

        Args:
            rules: The rule set, usually `bench.rules`.
        """
        if self.tolerance_percent == _DEFAULT_TOLERANCE_PERCENT:
            return rules.system_check.tolerance_percent
        return min(self.tolerance_percent, rules.system_check.tolerance_percent)
