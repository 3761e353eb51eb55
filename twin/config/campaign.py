"""The `[campaign]` table of a scenario: a device, its transmitters, and the rules that it is tested under."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from sartwin.fdtd.base.spec import InputError, Spec, suggestion
from sartwin.instruments.api.signals import Signal

HeadPosition = Literal["left-cheek", "left-tilt", "right-cheek", "right-tilt"]
BodyPosition = Literal["body-front", "body-back", "body-left", "body-right", "body-top", "body-bottom"]
DriftMethod = Literal["curve", "sum", "return", "recharge"]
Combination = Literal["sum", "highest", "area", "volume"]

_LIST = Field(strict=False, max_length=200)  # not strict, so that a TOML array is accepted as a tuple
_LIMITS_W_PER_KG = {"1g": 1.6, "10g": 2.0}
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
        "this mode (IEC 62209-2, Annex L). The two bandwidths must be within 30 % of each other and under 5 % of the "
        "carrier frequency, and readings of both modes at the peak must agree within 5 % per watt. Otherwise, or if "
        "this key is empty, the mode is measured.",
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
        return self

    @property
    def use_w(self) -> float:
        """The time-averaged power in use, in W, to which results are scaled."""
        return (self.rated_w or self.power_w) * self.duty


class Band(Spec):
    """A frequency band of the device, with its operating modes.

    The band's width sets the channels to test (IEC 62209-1, 6.2): one if the width is up to 1 % of the centre
    frequency, three up to 10 %, and more above that. Each channel is measured in the standard's liquid for its
    frequency, and a handset's antenna is tuned to the band's centre.

    A band of at most 1.6 mW, or 20 mW under the 10 g limit, is not measured (IEC 62209-2, K.2). That threshold is
    lower beside simultaneous transmitters, and the band's power divided by the cube's mass is added to their sum.
    """

    name: str = Field(min_length=1, description="The band's name in results and in `simultaneous`. It must be unique.")
    low_mhz: float = Field(ge=30, le=6000, description="The frequency of the band's lowest channel, in MHz.")
    high_mhz: float = Field(ge=30, le=6000, description="The frequency of the band's highest channel, in MHz.")
    technology: Literal["lte", "wlan", "other"] = Field(
        default="other",
        description='Which test reduction of the Korean rules applies. The IEC rules have none. For "lte", if the '
        "first results are at most 1.45 W/kg, the modes' `modulation`, `bandwidth_mhz` and `resource_blocks` are "
        "varied one at a time, and any mode with more power is tried too; above that, every mode is tried. The worst "
        'mode then goes on to the other positions and channels. For "wlan", only the mode with the highest power in '
        "each `group` is measured, with the other channels in its worst position.",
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
    def centre_mhz(self) -> float:
        """The frequency of the centre channel, in MHz."""
        return (self.low_mhz + self.high_mhz) / 2


class SimultaneousGroup(Spec):
    """Bands that transmit at the same time. Their SAR is combined in each position and state (IEC 62209-2, 6.3.2).

    Under the IEC rules, a sum within 3 dB of the limit is measured on the other channels too.
    """

    bands: Annotated[tuple[str, ...], Field(strict=False, min_length=2)] = Field(
        description="The names of the bands that transmit together."
    )
    overlap_s: PositiveFloat | None = Field(
        default=None,
        description="How long the bands transmit together, in s. If unset, there is no limit. Under the Korean "
        "rules an overlap of less than 30 s is a handover, and the bands are not combined.",
    )


class Host(Spec):
    """A product that a module is built into, under the Korean rules.

    A host is exempt from its own test if its antenna is further from the body than the module's was, it has no more
    power or antenna gain, and the module's SAR is within a quarter of the limit, or half for a named host.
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

    For each band and state, at the head and at the body, every position and mode is measured on the centre channel.
    The other channels follow for the worst case, and for each case within 3 dB of the limit (IEC 62209-1, 6.2). A
    band with more than three channels is measured on all of them from the start.

    The source is a handset, or a battery-fed dipole in one body position. Keys that the campaign sets for each test,
    such as `source.power_w`, are refused. Any `faults` of the scenario occur in every test.
    """

    rules: Literal["iec", "korea"] = Field(
        default="iec",
        description='The rules that decide which cases are measured. "iec" is IEC 62209-1 and IEC 62209-2. "korea" '
        "adds the test reductions in the notice of Korea's National Radio Research Agency. The copy of that notice "
        "was damaged, so the behaviour exactly at each threshold is inferred.",
    )
    limit: Literal["1g", "10g"] = Field(
        default="1g",
        description='The SAR limit: "1g" is 1.6 W/kg over 1 g, and "10g" is 2 W/kg over 10 g. The Korean rules '
        'allow only "1g".',
    )
    device: Literal["phone", "module", "dongle", "microphone", "pack"] = Field(
        default="phone",
        description='The type of device, which sets the default positions and separation. Only "phone" is allowed '
        'outside the Korean rules. A "phone" is tested in the four head positions. A "module" is tested on its back, '
        'a "dongle" on four faces and one end, and a "pack" on its front and back, all at 25 mm. A "microphone" '
        "touches the phantom: it gets a fast scan at every 45° about its length, and is then tested in the strongest "
        "direction. Whatever the type, the simulated device is the scenario's `[source]`.",
    )
    antenna: Literal["bottom", "top"] | None = Field(
        default=None,
        description='Where a built-in antenna is, for the Korean rule on the tilt position. With "bottom", tilt is '
        'left out where the cheek result is under half the limit. With "top", tilt is measured on the channel with '
        "the highest cheek result, and on the other channels only if it reaches half the limit. Which rule belongs "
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
        "is 15 mm for a phone (the example in IEC 62209-2, 6.1.4.4), 0 mm for a microphone, and otherwise 25 mm.",
    )
    bands: Annotated[tuple[Band, ...], _LIST] = Field(min_length=1, description="The device's frequency bands.")
    simultaneous: Annotated[tuple[SimultaneousGroup, ...], _LIST] = Field(
        default=(),
        description="The groups of bands that transmit together. The verdict is on the result `reported_w_per_kg`, "
        "which includes them, whereas `sar_1g_w_per_kg` and `sar_10g_w_per_kg` are the highest of any one band.",
    )
    combination: Combination = Field(
        default="sum",
        description='How the SAR of simultaneous bands is combined (IEC 62209-2, 6.3.2). "sum" adds their peak '
        'cubes. "highest" reports the highest band alone if the sum of the area scans peaks less than 5 % above that '
        'band\'s, and otherwise the sum. "area" takes the peak cube of the summed volumes that are estimated from '
        'each area scan and its zoom scan\'s decay. "volume" takes the peak cube of new zoom scans of every band, '
        "made at each band's peak and at the peak of the summed area scans. The Korean rules choose the method "
        'themselves: a sum within the limit reports its largest single value, other sums are combined by "area", '
        'and the worst of those by "volume".',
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
        "that takes the drop past 1 dB is discarded, and repeated after a recharge.",
    )
    fast: bool = Field(
        default=False,
        description="Whether cases are measured by fast scans. The highest result, and each result within its "
        "uncertainty of the limit, is then repeated with a full scan (IEC 62209-2, 6.2).",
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
    def _check_keys_apply(self) -> Self:
        korean = self.rules == "korea"
        for key, is_set, applies, condition in (
            ("antenna", self.antenna, korean, 'campaign.rules is "korea"'),
            ("device", self.device != "phone", korean, 'campaign.rules is "korea"'),
            ("hosts", self.hosts, self.device == "module", 'campaign.device is "module"'),
            ("limit", self.limit != "1g", not korean, 'campaign.rules is "iec"'),
            ("combination", self.combination != "sum", not korean, 'campaign.rules is "iec"'),
        ):
            if is_set and not applies:
                raise InputError(f"campaign.{key}: applies only where {condition}")
        return self

    @property
    def limit_w_per_kg(self) -> float:
        """The SAR limit, in W/kg."""
        return _LIMITS_W_PER_KG[self.limit]

    @property
    def mass_g(self) -> int:
        """The averaging mass that the limit applies to, in g."""
        return int(self.limit.removesuffix("g"))


def _check_unique(message_start: str, names: Sequence[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{message_start} {name} is given twice")
