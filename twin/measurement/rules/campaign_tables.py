"""The `[campaign]` tables of a rule file: which cases a campaign measures, and what it reports."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import Spec
from sartwin.twin.measurement.rules.rule_table import RuleTable

HeadPosition = Literal["left-cheek", "left-tilt", "right-cheek", "right-tilt"]
BodyPosition = Literal["body-front", "body-back", "body-left", "body-right", "body-top", "body-bottom"]
Combination = Literal["sum", "highest", "area", "volume"]

_LIST = Field(strict=False, min_length=1, max_length=200)  # not strict, so that a TOML array is accepted as a tuple


class ChannelThreshold(Spec):
    """The SAR up to which the centre channel stands for a whole band."""

    up_to_width_mhz: float | None = Field(
        default=None, gt=0, description="The widest band that this entry applies to. Left out, it applies to any."
    )
    up_to_w_per_kg: float = Field(ge=0, description="The highest reported SAR that needs no other channel.")


class ChannelRules(RuleTable):
    """A band's channels, and which cases are measured on all of them."""

    ordered_keys = (("one_up_to_percent", "three_up_to_percent"),)

    one_up_to_percent: float = Field(ge=0, description="The widest band, relative to its centre, with one channel.")
    three_up_to_percent: float = Field(
        ge=1, description="The widest band with three channels. A wider one has two for each such width, and one more."
    )
    near_limit_db: float = Field(
        ge=0, description="The worst case gets the other channels, and so does each that is this close to the limit."
    )
    centre_only: Annotated[tuple[ChannelThreshold, ...], _LIST] | None = Field(
        default=None,
        description="Thresholds that take the place of `near_limit_db`. The first that holds the band's width applies. "
        "A case gets the other channels only if it is over that threshold, or if there is none for the band.",
    )


class LowPowerRules(RuleTable):
    """The exclusion of a band whose whole power, absorbed in one cube, would be within the limit."""

    max_share_of_limit: float = Field(gt=0, le=1, description="The share of the limit that such a band may reach.")


class ScalingRules(RuleTable):
    """Scaling one mode's SAR to another mode by their power."""

    max_bandwidth_percent: float = Field(gt=0, description="Both bandwidths must be under this share of the carrier.")
    max_bandwidth_difference_percent: float = Field(ge=0, description="How far the two bandwidths may differ.")
    max_error_percent: float = Field(ge=0, description="How far the two modes' SAR per watt may differ at the peak.")


class SeparationRatioRules(RuleTable):
    """The SAR to peak location separation ratio of two transmitters: (SAR1 + SAR2)^exponent / R, with R in mm."""

    exponent: float = Field(gt=0, le=10, description="The power to which the sum of the two SAR values is raised.")
    max_ratio: float = Field(ge=0, description="The largest ratio that needs no volume scan.")


class SimultaneousRules(RuleTable):
    """Bands that transmit together."""

    method: Literal[Combination, "area-then-volume", "separation-ratio"] = Field(
        description='How their SAR is combined if `campaign.combination` is unset. With "area-then-volume", a sum '
        "within the limit reports its largest term, other sums are combined by area scans, and the worst by volume "
        'scans. With "separation-ratio", a sum over the limit needs volume scans unless every pair meets that ratio.'
    )
    alternatives: Annotated[tuple[Combination, ...], Field(strict=False)] = Field(
        description="The methods that `campaign.combination` may choose instead."
    )
    max_peak_increase_percent: float = Field(
        ge=0, description='The method "highest" needs the summed area scans to peak less than this above any one.'
    )
    near_limit_db: float | None = Field(
        default=None, ge=0, description="A sum this close to the limit needs the other channels. Left out, none does."
    )
    separation_ratio: SeparationRatioRules | None = Field(
        default=None, description='The ratio of the method "separation-ratio".'
    )

    @model_validator(mode="after")
    def _check_ratio_is_given(self) -> Self:
        if self.method == "separation-ratio" and not self.separation_ratio:
            raise ValueError('the method "separation-ratio" needs the table separation_ratio')
        return self


class RepeatRules(RuleTable):
    """Repeats of each band's highest measurement, which show its variability. Values are measured 1 g SAR, unscaled."""

    ordered_keys = (("first_from_w_per_kg", "second_from_w_per_kg"), ("second_from_w_per_kg", "third_from_w_per_kg"))

    first_from_w_per_kg: float = Field(ge=0, description="The value from which the measurement is repeated.")
    second_from_w_per_kg: float = Field(ge=0, description="If either value reaches this, there is a second repeat.")
    third_from_w_per_kg: float = Field(
        ge=0, description="If any value reaches this, and `max_ratio` is exceeded, there is a third repeat."
    )
    max_ratio: float = Field(ge=1, description="A larger ratio of highest to lowest value needs a second repeat too.")


class TiltRules(RuleTable):
    """The reduction of the tilt position for a built-in antenna, which `campaign.antenna` asks for."""

    max_share_of_limit: float = Field(ge=0, le=1, description="Up to this share of the limit, tilt tests are left out.")


class LteRules(RuleTable):
    """The reduction of an LTE band's modes."""

    max_first_w_per_kg: float = Field(ge=0, description="Up to this first result, one factor is varied at a time.")


class WlanRules(RuleTable):
    """The plan for a WLAN band, which measures only the strongest mode of each group."""

    positions: Annotated[tuple[Literal[HeadPosition, BodyPosition], ...], _LIST] = Field(
        description="The positions of a phone. If `campaign.positions` has none at the head, or none at the body, "
        "then those are left out."
    )


class DeviceRules(RuleTable):
    """How one type of device is placed, unless the campaign says otherwise."""

    positions: Annotated[tuple[Literal[HeadPosition, BodyPosition], ...], _LIST] = Field(
        description="The test positions."
    )
    separation_mm: float | None = Field(
        default=None, ge=0, le=200, description="The gap to the shell at the body. Left out, the campaign must give it."
    )
    separation_is_assumed: bool = Field(
        default=False, description="Whether that gap is only an example, so that a campaign which uses it warns."
    )


class ModuleRules(DeviceRules):
    """An RF module, and the exemption of the hosts that it is built into."""

    ordered_keys = (("any_host_share_of_limit", "named_host_share_of_limit"),)

    handover_s: float = Field(ge=0, description="A shorter overlap is a handover, and is not simultaneous.")
    any_host_share_of_limit: float = Field(ge=0, le=1, description="Up to this SAR, any host may be exempt.")
    named_host_share_of_limit: float = Field(ge=0, le=1, description="Up to this SAR, a named host may be exempt.")


class MicrophoneRules(RuleTable):
    """A wireless microphone, which is turned about its length to find the strongest direction."""

    step_deg: int = Field(ge=5, le=180, description="The angle between two directions.")
    separation_mm: float = Field(ge=0, le=200, description="The gap to the shell.")


class CampaignRules(RuleTable):
    """The test plan of a campaign. An optional table that is left out is a rule that this rule set does not have."""

    scale_to_tune_up: bool = Field(
        description="Whether reported SAR must be scaled to the tune-up limit. A mode without one then gets a warning."
    )
    fast_coverage_factor: float = Field(
        ge=0, description="A fast result within this many standard uncertainties of the limit is repeated in full."
    )
    channels: ChannelRules = Field(description="A band's channels, and which cases are measured on all of them.")
    simultaneous: SimultaneousRules = Field(description="Bands that transmit together.")
    low_power: LowPowerRules | None = Field(default=None, description="Left out, every band is measured.")
    scaling: ScalingRules | None = Field(default=None, description="Left out, no mode is scaled from another.")
    repeats: RepeatRules | None = Field(default=None, description="Left out, no measurement is repeated.")
    tilt: TiltRules | None = Field(default=None, description="Left out, `campaign.antenna` is refused.")
    lte: LteRules | None = Field(default=None, description="Left out, every LTE mode is measured.")
    wlan: WlanRules | None = Field(default=None, description="Left out, every WLAN mode is measured.")
    phone: DeviceRules = Field(description="How a phone is placed.")
    module: ModuleRules | None = Field(default=None, description="Left out, a module is refused.")
    dongle: DeviceRules | None = Field(default=None, description="Left out, a USB dongle is refused.")
    pack: DeviceRules | None = Field(default=None, description="Left out, a microphone's transmitter pack is refused.")
    microphone: MicrophoneRules | None = Field(default=None, description="Left out, a microphone is refused.")
