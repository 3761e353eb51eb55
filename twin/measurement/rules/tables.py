"""The tables of a rule file, with their limits worked out for one frequency and one kind of phantom."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import Spec
from sartwin.twin.measurement.rules.campaign_tables import CampaignRules
from sartwin.twin.measurement.rules.limits import Limit
from sartwin.twin.measurement.rules.rule_table import RuleTable


class ScopeRules(RuleTable):
    """The measurements that the rule set covers. Any other fails its `scope` check."""

    ordered_keys = (("min_mhz", "max_mhz"),)

    min_mhz: float = Field(ge=0, description="The lowest frequency.")
    max_mhz: float = Field(gt=0, description="The highest frequency.")
    covers_head: bool = Field(description="Whether it covers SAM and other curved phantoms, besides the flat one.")


class DistantSourceFloor(Spec):
    """The floor that a flat phantom needs over a distant source, which can make a smaller tank resonate."""

    beyond_mm: float = Field(ge=0, description="The separation from the source to the shell beyond which it applies.")
    min_length_mm: Limit = Field(ge=0, description="The least length of the floor.")
    min_width_mm: Limit = Field(ge=0, description="The least width of the floor.")


class PhantomRules(RuleTable):
    """The phantom's size and shell."""

    ordered_keys = (
        ("min_shell_permittivity", "max_shell_permittivity"),
        ("min_reference_shell_permittivity", "max_shell_permittivity"),
    )

    min_length_mm: Limit = Field(ge=0, description="The least length of a flat phantom's floor.")
    min_width_mm: Limit = Field(ge=0, description="The least width of a flat phantom's floor.")
    min_depth_mm: Limit = Field(ge=0, description="The least depth of the liquid.")
    wall_margin_mm: Limit = Field(ge=0, description="How far the area scan stays from a flat phantom's side walls.")
    shell_mm: Limit = Field(gt=0, description="The shell's nominal thickness.")
    reference_shell_mm: Limit = Field(gt=0, description="Another thickness that is allowed over a reference source.")
    shell_tolerance_mm: Limit = Field(ge=0, description="How far the shell may be from its nominal thickness.")
    min_shell_permittivity: Limit = Field(ge=1, description="The shell's lowest relative permittivity.")
    min_reference_shell_permittivity: Limit = Field(ge=1, description="The same, over a reference source.")
    max_shell_permittivity: Limit = Field(ge=1, description="The shell's highest relative permittivity.")
    distant_source: DistantSourceFloor | None = Field(
        default=None, description="Left out, the floor's least size is the same at every separation."
    )

    def least_floor_mm(self, separation_mm: float | None) -> tuple[float, float]:
        """Return the least length and width of a flat phantom's floor.

        Args:
            separation_mm: The gap from the source to the shell in mm, or None for a source that has none.
        """
        distant = self.distant_source
        if distant and separation_mm is not None and separation_mm > distant.beyond_mm:
            return max(self.min_length_mm, distant.min_length_mm), max(self.min_width_mm, distant.min_width_mm)
        return self.min_length_mm, self.min_width_mm


class LiquidRules(RuleTable):
    """The tissue-simulating liquid, as the lab has measured it."""

    ordered_keys = (("min_temperature_c", "max_temperature_c"),)

    permittivity_percent: Limit = Field(gt=0, description="How far the permittivity may be from its target.")
    conductivity_percent: Limit = Field(gt=0, description="How far the conductivity may be from its target.")
    sar_correction: bool = Field(description="Whether SAR may be corrected for the liquid (IEC 62209-2, Annex F).")
    min_temperature_c: float = Field(description="The liquid's lowest temperature.")
    max_temperature_c: float = Field(description="The liquid's highest temperature.")
    max_temperature_change_k: float = Field(
        ge=0, description="The most that it may warm or cool after its measurement."
    )
    max_age_h: float = Field(ge=0, description="The longest time from the liquid's measurement to the scan.")


class EquipmentRules(RuleTable):
    """The probe, the robot and the room."""

    max_tip_diameter_mm: Limit = Field(gt=0, description="The largest diameter of the probe's tip.")
    max_position_error_mm: Limit = Field(
        gt=0, description="The robot's largest error: twice its repeatability, and half of its backlash."
    )
    max_ambient_w_per_kg: float = Field(ge=0, description="The most SAR that RF noise in the room may cause.")
    max_reflection_percent: float = Field(ge=0, description="The most that reflections in the room may change SAR.")
    probe_clause: str = Field(default="", description="The clause of the next four limits, if it is not `clause`.")
    probe_limits_up_to_mhz: float = Field(
        default=6000.0, gt=0, description="The highest frequency at which they apply."
    )
    max_isotropy_db: float | None = Field(
        default=None, gt=0, description="The probe's largest axial and hemispherical isotropy, if they are limited."
    )
    max_linearity_db: float | None = Field(
        default=None, gt=0, description="The probe's largest deviation from linearity, if that is limited."
    )
    max_lower_detection_w_per_kg: float | None = Field(
        default=None, gt=0, description="The highest that the probe's lower detection limit may be, if it is limited."
    )
    min_upper_detection_w_per_kg: float | None = Field(
        default=None, gt=0, description="The lowest that the probe's upper detection limit may be, if it is limited."
    )


class ScanRules(RuleTable):
    """What applies to both the area scan and the zoom scans."""

    max_first_point_mm: Limit = Field(gt=0, description="The greatest distance from the shell to the nearest sensors.")
    first_point_tolerance_mm: Limit = Field(gt=0, description="How much that distance may vary over the area scan.")
    min_tip_gap_diameters: Limit = Field(ge=0, description="The least gap under the tip in a zoom scan, in diameters.")
    max_probe_angle_deg: Limit = Field(ge=0, le=90, description="The largest angle from the probe to the normal.")
    min_dwell_response_times: float = Field(ge=0, description="The least wait before a reading, in response times.")


class AreaScanRules(RuleTable):
    """The area scan, and which of its peaks get a zoom scan."""

    max_step_mm: Limit = Field(ge=0.5, description="The largest step of the grid.")
    max_step_over_zoom_side: float | None = Field(
        default=None, gt=0, description="The largest step as a share of the zoom scan's side, if that is limited too."
    )
    secondary_peak_db: float = Field(ge=0, description="Other peaks this close to the highest need zoom scans too.")
    near_limit_db: float = Field(ge=0, description="They need them only if the highest is this close to the SAR limit.")

    def step_limit_mm(self, zoom_side_mm: float) -> float:
        """Return the largest step that is allowed beside a zoom scan.

        Args:
            zoom_side_mm: The zoom scan's extent parallel to the shell, in mm.
        """
        return min(self.max_step_mm, (self.max_step_over_zoom_side or math.inf) * zoom_side_mm)


class RelaxedStep(Spec):
    """A coarser zoom scan that is allowed where SAR is low."""

    max_step_mm: Limit = Field(ge=0.5, description="The largest step parallel to the shell.")
    up_to_w_per_kg: float = Field(gt=0, description="The highest 1 g SAR at which that step is allowed.")


class GradedGrid(Spec):
    """A zoom scan whose layers grow further apart with depth."""

    max_first_gap_mm: Limit = Field(ge=0.2, description="The largest gap between the two layers nearest the shell.")
    max_growth: float = Field(ge=1, description="The largest ratio of a gap to the one before it.")


class ResolutionTests(Spec):
    """Two tests of whether a zoom scan resolves its peak. A scan that fails either is repeated on a finer grid.

    The distance from the peak to where SAR is 3 dB lower must exceed the step, and M2/M1 must be high enough.
    """

    min_m2_over_m1_percent: float = Field(
        ge=0, lt=100, description="The least ratio of SAR at the second point from the shell (M2) to the first (M1)."
    )
    waived_below_w_per_kg: float = Field(ge=0, description="The 1 g SAR below which neither test applies.")


class ZoomScanRules(RuleTable):
    """The zoom scan's grid."""

    min_extent_mm: Limit = Field(gt=0, description="The least size of the volume along each axis.")
    max_step_mm: Limit = Field(ge=0.5, description="The largest step parallel to the shell.")
    max_z_step_mm: Limit = Field(ge=0.2, description="The largest gap between evenly spaced layers.")
    relaxed: RelaxedStep | None = Field(default=None, description="Left out, the step is the same at every SAR.")
    graded: GradedGrid | None = Field(default=None, description="Left out, every gap is held to `max_z_step_mm`.")
    resolution: ResolutionTests | None = Field(default=None, description="Left out, both figures are only reported.")

    @model_validator(mode="after")
    def _check_relaxed_step_is_coarser(self) -> Self:
        if self.relaxed and self.relaxed.max_step_mm < self.max_step_mm:
            raise ValueError(
                f"max_step_mm = {self.max_step_mm:g} contradicts relaxed.max_step_mm = {self.relaxed.max_step_mm:g}, "
                "which may not be less"
            )
        return self

    def step_limit_mm(self, sar_1g_w_per_kg: float) -> float:
        """Return the largest step parallel to the shell that is allowed for a result.

        Args:
            sar_1g_w_per_kg: The peak 1 g SAR, in W/kg.
        """
        if self.relaxed and sar_1g_w_per_kg <= self.relaxed.up_to_w_per_kg:
            return self.relaxed.max_step_mm
        return self.max_step_mm


class DriftRules(RuleTable):
    """The source's stability, from a reference reading before and after the scan."""

    max_reference_depth_mm: Limit = Field(gt=0, description="The reference point's greatest distance from the shell.")
    max_rise_db: Limit = Field(gt=0, description="The largest rise of the reference reading.")
    max_drop_db: Limit = Field(gt=0, description="The largest drop of the reference reading.")
    report_beyond_percent: float = Field(ge=0, description="A larger drift than this gets a warning.")

    def limit_db(self, drift_db: float) -> float:
        """Return the limit on the side that a drift lies on, with its sign.

        Args:
            drift_db: The last reference reading over the first, in dB. A power drop is negative.
        """
        return self.max_rise_db if drift_db > 0 else -self.max_drop_db


class BatteryRules(RuleTable):
    """The battery of a device under test."""

    min_charge_percent: float = Field(ge=0, le=100, description="The least state of charge that counts as full.")
    recharge_before_each_test: bool = Field(description="If false, a campaign may run several tests on one charge.")


class SystemCheckRules(RuleTable):
    """The system check with a reference source."""

    tolerance_percent: Limit = Field(gt=0, description="How far the result for 1 W may be from its target.")
    min_return_loss_db: Limit = Field(ge=0, description="The least return loss of a dipole in its set-up.")
    max_offset_mhz: Limit = Field(ge=0, description="How far a campaign's check may be from the centre of its band.")


class ValidationRules(RuleTable):
    """The levels and limits of a system validation.

    Each limit is an expanded uncertainty of the lab. A key of the same name in `[procedure.validation]` replaces it.
    """

    linearity_w_per_kg: Annotated[tuple[Annotated[float, Field(gt=0)], ...], Field(strict=False, min_length=1)] = Field(
        description="The 1 g SAR levels at which linearity is checked."
    )
    pulsed_w_per_kg: float = Field(gt=0, description="The mean 1 g SAR of the step with pulses of 10 Hz and 10 % duty.")
    offset_w_per_kg: float | None = Field(
        default=None, gt=0, description="The 1 g SAR of the step for system offset. Left out, there is no such step."
    )
    isotropy_depth_mm: float = Field(gt=0, description="The sensors' distance from the shell while the probe rolls.")
    expanded_percent: float = Field(gt=0, description="The limit for step a, and for the SAR at the surface.")
    linearity_percent: float = Field(gt=0, description="The limit for linearity, pulses and system offset.")
    isotropy_percent: float = Field(gt=0, description="The limit for a roll's maximum less its minimum, over its mean.")
    detection_w_per_kg: float = Field(
        gt=0, description="The uncertainty at the detection limit, which is added to `linearity_percent` in quadrature."
    )


class SarLimits(RuleTable):
    """The exposure limits that a campaign is judged by. A mass that is left out has no limit under these rules."""

    sar_1g_w_per_kg: float | None = Field(default=None, gt=0, description="The limit over 1 g.")
    sar_10g_w_per_kg: float | None = Field(default=None, gt=0, description="The limit over 10 g.")


class Rules(Spec):
    """The limits of one rule set, at the frequency and for the phantom of one measurement."""

    name: str = Field(description="The name that verdicts cite. It is the built-in name, or the name of your file.")
    title: str = Field(description="The documents that the rules come from.")
    audit_clauses: Literal["iec-62209-1", "iec-62209-2"] = Field(
        description="The part of IEC 62209 whose clauses the auditor cites for rules that have no table here."
    )
    scope: ScopeRules = Field(description="The measurements that the rule set covers.")
    phantom: PhantomRules = Field(description="The phantom's size and shell.")
    liquid: LiquidRules = Field(description="The liquid's tolerances and temperature.")
    equipment: EquipmentRules = Field(description="The probe, the robot and the room.")
    scan: ScanRules = Field(description="The probe's distance, angle and dwell in any scan.")
    area_scan: AreaScanRules = Field(description="The area scan's grid, and secondary peaks.")
    zoom_scan: ZoomScanRules = Field(description="The zoom scan's grid.")
    drift: DriftRules = Field(description="The source's stability.")
    battery: BatteryRules = Field(description="The battery of a device under test.")
    system_check: SystemCheckRules = Field(description="The system check.")
    validation: ValidationRules = Field(description="The system validation.")
    limits: SarLimits = Field(description="The exposure limits.")
    campaign: CampaignRules = Field(description="Which cases a campaign measures, and what it reports.")
