"""The `[campaign]` table of a scenario: a device, its transmitters, and the rules that it is tested under."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from sartwin.fdtd.base.spec import InputError, Spec, suggestion
from sartwin.instruments.api.signals import Signal
from sartwin.twin.measurement.rules.campaign_tables import BodyPosition, Combination, HeadPosition
from sartwin.twin.measurement.rules.rule_sets import RULES_OF_PART

DriftMethod = Literal["curve", "sum", "return", "recharge"]

_LIST = Field(strict=False, max_length=200)  # not strict, so that a TOML array is accepted as a tuple
_DAY_S = 86_400


class Mode(Spec):
    """One operating mode of a band: a signal, the power that it is tested at, and its power in use."""

    name: str = Field(min_length=1, description="The mode's name in results. It must be unique within the band.")
    power_w: float = Field(gt=0, le=100, description="The time-averaged power at which the mode is tested, in W.")
    rated_w: float | None = Field(
        default=None,
        gt=0,
        le=100,
        description="The highest time-averaged power in use, in W. Results are scaled up from `power_w` to this "
        "power, so it may not be lower. If unset, it equals `power_w`.",
    )
    measured_dbm: float | None = Field(
        default=None,
        ge=-60,
        le=60,
        description="The conducted power that was measured in the tested sample, in dBm. It goes with `tune_up_dbm`.",
    )
    tune_up_dbm: float | None = Field(
        default=None,
        ge=-60,
        le=60,
        description="The maker's upper tune-up limit, in dBm. Results are scaled up by its ratio to `measured_dbm`, "
        "and never down. The two keys are an alternative to `rated_w`.",
    )
    tested_duty: float = Field(
        default=1.0,
        ge=0.001,
        le=1,
        description="The fraction of the time for which the mode transmits in the test, if it cannot be made to "
        "transmit all the time. Results are divided by it. It does not change the signal.",
    )
    duty: float = Field(
        default=1.0,
        gt=0,
        le=1,
        description="The fraction of the time for which the mode transmits in use, such as 0.5 for push-to-talk "
        "(IEC 62209-2, L.2). Results are multiplied by it.",
    )
    signal: Signal = Field(
        default=Signal(), description="The mode's modulation, with the keys of `[signal]`. If unset, it is CW."
    )
    bandwidth_mhz: PositiveFloat | None = Field(
        default=None,
        description="The channel bandwidth, in MHz. The Korean LTE plan varies it, and scaling by `scaled_from` "
        "needs it in both modes. If unset, the mode is never scaled.",
    )
    scaled_from: str = Field(
        default="",
        description="The name of a measured mode of the same band, whose results are scaled by power to stand for "
        "this mode (IEC 62209-2, Annex L). The two bandwidths, and readings of both modes at the peak, must agree "
        "within the rule set's limits. Otherwise, or if this key is empty, the mode is measured.",
    )
    modulation: str = Field(
        default="",
        description='A label for an LTE mode\'s modulation, such as "QPSK". The Korean LTE plan compares modes by '
        "it. It does not change the signal.",
    )
    resource_blocks: Literal["1", "50%", "100%"] = Field(
        default="1",
        description="An LTE mode's resource block allocation: one block, half of the blocks or all of them. The "
        "Korean LTE plan compares modes by it. It does not change the signal.",
    )
    group: str = Field(
        default="",
        description="A label for a WLAN mode's class of operation or sub-band. The Korean WLAN plan measures only "
        "the mode with the highest power in each group. Modes without a label form one group.",
    )

    @model_validator(mode="after")
    def _check_rated_power(self) -> Self:
        if self.rated_w and self.rated_w < self.power_w:
            raise InputError(
                f"campaign.bands: in the mode {self.name}, rated_w is under the power_w that is tested, "
                "but results are never scaled down to a rated power"
            )
        if (self.measured_dbm is None) != (self.tune_up_dbm is None):
            raise InputError(f"campaign.bands: in the mode {self.name}, give both measured_dbm and tune_up_dbm")
        if self.rated_w and self.tune_up_dbm is not None:
            raise InputError(f"campaign.bands: in the mode {self.name}, give rated_w or tune_up_dbm, but not both")
        return self

    @property
    def use_w(self) -> float:
        """The time-averaged power in use, in W, to which results are scaled."""
        highest_w = self.rated_w or self.power_w
        if self.tune_up_dbm is not None and self.measured_dbm is not None:
            highest_w *= 10 ** (max(self.tune_up_dbm - self.measured_dbm, 0) / 10)
        return highest_w * self.duty / self.tested_duty

    @property
    def scale_factor(self) -> float:
        """The reported SAR over the measured SAR."""
        return self.use_w / self.power_w


class Band(Spec):
    """A frequency band of the device, with its operating modes.

    The band's width sets its channels, by the rule set. Each channel is measured in the standard's liquid for its
    frequency, and a handset's antenna is tuned to the band's centre. A rule set may exclude a band of very low power.
    """

    name: str = Field(min_length=1, description="The band's name in results and in `simultaneous`. It must be unique.")
    low_mhz: float = Field(ge=30, le=6000, description="The frequency of the band's lowest channel, in MHz.")
    high_mhz: float = Field(ge=30, le=6000, description="The frequency of the band's highest channel, in MHz.")
    technology: Literal["lte", "wlan", "other"] = Field(
        default="other",
        description="The band's technology, for a rule set that has a plan of its own for it, as `korea` has. For "
        '"lte", the modes\' `modulation`, `bandwidth_mhz` and `resource_blocks` are varied one at a time unless the '
        'first results are high. For "wlan", only the mode with the highest power in each `group` is measured, and a '
        "phone is tested on all six faces.",
    )
    source: dict[str, Any] = Field(
        default_factory=dict,
        description="The keys of `[source]` that differ in this band, such as another antenna `model`.",
    )
    modes: Annotated[tuple[Mode, ...], _LIST] = Field(min_length=1, description="The band's operating modes.")

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if self.high_mhz < self.low_mhz:
            raise InputError(f"campaign.bands: in {self.name}, high_mhz is under low_mhz")
        _check_unique(f"campaign.bands: in {self.name}, the mode", [mode.name for mode in self.modes])
        measured_modes = [mode.name for mode in self.modes if not mode.scaled_from]
        for mode in self.modes:
            if mode.scaled_from and mode.scaled_from not in measured_modes:
                raise InputError(
                    f"campaign.bands: {mode.name} is scaled_from {mode.scaled_from}, "
                    f"which is not a measured mode of {self.name}"
                )
        return self

    @property
    def max_use_w(self) -> float:
        """The highest power in use of any of the band's modes, in W."""
        return max(mode.use_w for mode in self.modes)

    @property
    def width_mhz(self) -> float:
        """The distance from the lowest channel to the highest, in MHz."""
        return round(self.high_mhz - self.low_mhz, 9)

    @property
    def centre_mhz(self) -> float:
        """The frequency of the centre channel, in MHz."""
        return (self.low_mhz + self.high_mhz) / 2


class SimultaneousGroup(Spec):
    """Bands that transmit at the same time. Their SAR is combined in each position and state (IEC 62209-2, 6.3.2)."""

    bands: Annotated[tuple[str, ...], Field(strict=False, min_length=2)] = Field(
        description="The names of the bands that transmit together."
    )
    overlap_s: PositiveFloat | None = Field(
        default=None,
        description="How long the bands transmit together, in s. If unset, there is no limit. Under the Korean "
        'rules, a short overlap in a `device = "module"` is a handover, and the bands are not combined.',
    )


class Host(Spec):
    """A product that a module is built into, under the Korean rules.

    A host is exempt from its own test if its antenna is further from the body than the module's was, it has no more
    power or antenna gain, and the module's SAR is within the rule set's share of the limit.
    """

    name: str = Field(description="The host's name in results.")
    distance_mm: float = Field(ge=0, description="The distance from the antenna to the body in this host, in mm.")
    power_w: PositiveFloat = Field(description="The module's conducted power in this host, in W.")
    named: bool = Field(default=False, description="Whether the applicant named this host in the application.")
    gain_over_tested_db: float = Field(
        default=0.0, description="The gain of the host's antenna relative to the antenna that was tested, in dB."
    )


class CampaignSettings(Spec):
    """A compliance campaign, which tests a device over its bands, modes, states, positions and channels.

    It begins with a system check for each band. Then, for each band and state, at the head and at the body, every
    position and mode is measured on the centre channel. The scenario's `rules` decide which other channels follow.

    The source is a handset, or a battery-fed dipole in one body position. Keys that the campaign sets for each test,
    such as `source.power_w`, are refused. Any `faults` of the scenario occur in every test.
    """

    rules: Literal["iec", "korea"] | None = Field(
        default=None,
        description='Another way to set the top-level `rules`, which it may not contradict. "korea" is that rule set, '
        'and "iec" lets the phantom of each test choose between `iec-62209-1` and `iec-62209-2`.',
    )
    limit: Literal["1g", "10g"] = Field(
        default="1g",
        description="Which of the rule set's SAR limits applies. The built-in ones are 1.6 W/kg over 1 g and 2 W/kg "
        'over 10 g, but `korea` and `fcc` have only "1g".',
    )
    device: Literal["phone", "module", "dongle", "microphone", "pack"] = Field(
        default="phone",
        description="The type of device, for which the rule set gives the default positions and separation. Of the "
        'built-in rule sets, only `korea` has other types than "phone". Whatever the type, the simulated device is '
        "the scenario's `[source]`.",
    )
    antenna: Literal["bottom", "top"] | None = Field(
        default=None,
        description='Where a built-in antenna is, for the Korean rule on the tilt position. With "bottom", tilt is '
        'left out where the cheek result is at most half the limit. With "top", tilt is measured on the channel with '
        "the highest cheek result, and on the other channels only if it is over half the limit. Which rule belongs "
        "to which end is inferred from a damaged copy of the notice. If unset, tilt is always measured.",
    )
    positions: Annotated[tuple[Literal[HeadPosition, BodyPosition], ...], _LIST] = Field(
        default=(),
        description="The test positions. A head position names the side of the head and the hold, and a body "
        "position names the face of the device that is towards the flat phantom. If empty, `device` sets them.",
    )
    states: Annotated[tuple[Literal["closed", "open"], ...], _LIST] = Field(
        default=(),
        description="The states in which a slider handset is tested. If empty, only `source.state` is tested.",
    )
    separation_mm: float | None = Field(
        default=None,
        ge=0,
        le=200,
        description="The gap between the device and the phantom's shell in the body positions, in mm. If unset, it "
        "is the rule set's for the `device`. A phone's 15 mm is only an example (IEC 62209-2, 6.1.4.4), so the result "
        "warns that it was assumed. A module has no default.",
    )
    bands: Annotated[tuple[Band, ...], _LIST] = Field(min_length=1, description="The device's frequency bands.")
    simultaneous: Annotated[tuple[SimultaneousGroup, ...], _LIST] = Field(
        default=(),
        description="The groups of bands that transmit together. The verdict is on the result `reported_w_per_kg`, "
        "which includes them, whereas `sar_1g_w_per_kg` and `sar_10g_w_per_kg` are the highest of any one band.",
    )
    combination: Combination | None = Field(
        default=None,
        description='How the SAR of simultaneous bands is combined (IEC 62209-2, 6.3.2). "sum" adds their peak '
        'cubes. "highest" reports the highest band alone if the sum of the area scans peaks less than 5 % above that '
        'band\'s, and otherwise the sum. "area" takes the peak cube of the summed volumes that are estimated from '
        'each area scan and its zoom scan\'s decay. "volume" takes the peak cube of new zoom scans of every band, '
        "made at each band's peak and at the peak of the summed area scans. If unset, it is the rule set's own method, "
        'which is "sum" under the IEC rules.',
    )
    hosts: Annotated[tuple[Host, ...], _LIST] = Field(
        default=(),
        description='The products that a `device = "module"` is built into. The result says which need their own test.',
    )
    drift_method: DriftMethod = Field(
        default="sum",
        description="How results are corrected for the power drop of one battery that runs down from test to test "
        '(IEC 62209-2, 6.1.3.2). "curve" uses a discharge curve that is logged beforehand in the mode with the '
        'highest power. "sum" adds up the drop of each test on this charge. "return" reads the first test\'s '
        "reference point again; the device must not move for that, so each position starts with a full battery. "
        '"recharge" starts every test with a full battery, and corrects for its own drop if that is over 5 %. A test '
        "that takes the drop past the rule set's limit is discarded, and repeated after a recharge. Whatever the "
        "method, a rule set may require a full battery for each test, as `iec-62209-1` does.",
    )
    fast: bool = Field(
        default=False,
        description="Whether step 1 of the plan is measured by fast scans. The highest of them, and each within its "
        "uncertainty of the limit, is repeated with a full scan. Step 2 always takes full scans (IEC 62209-2, 6.2.3).",
    )
    score: bool = Field(
        default=True,
        description="Whether the fields of the cases that were not measured are solved too, so that the result can "
        "say whether the campaign missed the true worst case.",
    )
    set_up_s: float = Field(
        default=180.0,
        ge=0,
        le=_DAY_S,
        description="The lab time to set up each test, in s, during which the transmitter is off and the battery "
        "rests. The default is assumed.",
    )
    recharge_s: float = Field(
        default=3600.0,
        ge=0,
        le=_DAY_S,
        description="The lab time to recharge the battery, in s. The default is assumed.",
    )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        band_names = [band.name for band in self.bands]
        _check_unique("campaign.bands:", band_names)
        _check_unique("campaign.positions:", self.positions)
        _check_unique("campaign.states:", self.states)
        for group in self.simultaneous:
            _check_unique("campaign.simultaneous:", group.bands)
            for name in group.bands:
                if name not in band_names:
                    raise InputError(f"campaign.simultaneous: there is no band {name}{suggestion(name, band_names)}")
        return self

    @model_validator(mode="after")
    def _check_hosts_apply(self) -> Self:
        if self.hosts and self.device != "module":
            raise InputError('campaign.hosts: applies only where campaign.device is "module"')
        return self

    @property
    def mass_g(self) -> int:
        """The averaging mass that the limit applies to, in g."""
        return int(self.limit.removesuffix("g"))


def with_campaign_rules(keys: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's keys with the top-level `rules` that `campaign.rules` stands for, or refuse a conflict."""
    table = keys.get("campaign")
    alias = table.get("rules") if isinstance(table, dict) else getattr(table, "rules", None)
    if alias not in ("iec", "korea"):  # any other value is refused by its own field
        return keys
    rules = keys.get("rules")
    if rules is None:
        return keys | {"rules": "korea"} if alias == "korea" else keys
    if str(rules).lower() not in (("korea",) if alias == "korea" else RULES_OF_PART.values()):
        name = rules.get("name", "custom") if isinstance(rules, dict) else rules
        raise InputError(f'campaign.rules: "{alias}" conflicts with the top-level rules, {name}; keep only the latter')
    return keys


def _check_unique(message_start: str, names: Sequence[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{message_start} {name} is given twice")
