"""The `[campaign]` table of a scenario: a device, its transmitters, and the rules that it is tested under."""

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from sartwin.fdtd.base.spec import InputError, Spec, suggestion
from sartwin.instruments.api.signals import Signal

HeadPosition = Literal["left-cheek", "left-tilt", "right-cheek", "right-tilt"]
BodyPosition = Literal["body-front", "body-back", "body-left", "body-right", "body-top", "body-bottom"]
DriftMethod = Literal["curve", "sum", "return", "recharge"]
Combination = Literal["sum", "highest", "area", "volume"]
_LIST = Field(strict=False, max_length=200)


class Mode(Spec):
    name: str = Field(min_length=1)
    power_w: float = Field(gt=0, le=100)  # as tested, averaged over time
    rated_w: float | None = Field(default=None, gt=0, le=100)  # the most in use, to which results are scaled
    duty: float = Field(default=1.0, gt=0, le=1)  # of use: 0.5 for push-to-talk (IEC 62209-2, L.2)
    signal: Signal = Signal()
    bandwidth_mhz: PositiveFloat | None = None
    scaled_from: str = ""  # another mode of the band, from which this one may be found by Annex L
    modulation: str = ""  # of LTE
    resource_blocks: Literal["1", "50%", "100%"] = "1"
    group: str = ""  # of WLAN: its class of operation, or sub-band

    @model_validator(mode="after")
    def _is_never_scaled_down(self) -> Self:
        if self.rated_w and self.rated_w < self.power_w:
            raise InputError(f"campaign.bands: in the mode {self.name}, rated_w is under the power_w that is tested")
        return self

    @property
    def use_w(self) -> float:
        return (self.rated_w or self.power_w) * self.duty


class Band(Spec):
    name: str = Field(min_length=1)
    low_mhz: float = Field(ge=30, le=6000)
    high_mhz: float = Field(ge=30, le=6000)
    technology: Literal["lte", "wlan", "other"] = "other"
    source: dict[str, Any] = Field(default_factory=dict)  # keys of `[source]` that differ in this band
    modes: Annotated[tuple[Mode, ...], _LIST] = Field(min_length=1)

    @model_validator(mode="after")
    def _hangs_together(self) -> Self:
        if self.high_mhz < self.low_mhz:
            raise InputError(f"campaign.bands: in {self.name}, high_mhz is under low_mhz")
        _each_once(f"campaign.bands: in {self.name}, the mode", [mode.name for mode in self.modes])
        measured = [mode.name for mode in self.modes if not mode.scaled_from]
        for mode in self.modes:
            if mode.scaled_from and mode.scaled_from not in measured:
                raise InputError(
                    f"campaign.bands: {mode.name} is scaled_from {mode.scaled_from}, which is not measured"
                )
        return self

    @property
    def most_w(self) -> float:
        return max(mode.use_w for mode in self.modes)

    @property
    def centre_mhz(self) -> float:
        return (self.low_mhz + self.high_mhz) / 2


class SimultaneousGroup(Spec):
    bands: Annotated[tuple[str, ...], Field(strict=False, min_length=2)]
    overlap_s: PositiveFloat | None = None  # by default, without end


class Host(Spec):
    """A product that a module goes into."""

    name: str
    distance_mm: float = Field(ge=0)  # from the antenna to the body
    power_w: PositiveFloat  # conducted
    named: bool = False  # by the applicant
    gain_over_tested_db: float = 0.0


class CampaignSettings(Spec):
    rules: Literal["iec", "korea"] = "iec"
    limit: Literal["1g", "10g"] = "1g"  # 1.6 W/kg, or 2 W/kg
    device: Literal["phone", "module", "dongle", "microphone", "pack"] = "phone"
    antenna: Literal["bottom", "top"] | None = None  # where a built-in one is, for the Korean rule on tilt
    positions: Annotated[tuple[Literal[HeadPosition, BodyPosition], ...], _LIST] = ()  # by default, the device's
    states: Annotated[tuple[Literal["closed", "open"], ...], _LIST] = ()  # by default, the source's
    separation_mm: float | None = Field(default=None, ge=0, le=200)  # at the body; by default, the device's
    bands: Annotated[tuple[Band, ...], _LIST] = Field(min_length=1)
    simultaneous: Annotated[tuple[SimultaneousGroup, ...], _LIST] = ()
    combination: Combination = "sum"
    hosts: Annotated[tuple[Host, ...], _LIST] = ()
    drift_method: DriftMethod = "sum"
    fast: bool = False
    score: bool = True  # solve the cases that were not measured too, to know the true worst
    set_up_s: float = Field(default=180.0, ge=0, le=86_400)  # before each test, with the transmitter off
    recharge_s: float = Field(default=3600.0, ge=0, le=86_400)

    @model_validator(mode="after")
    def _hangs_together(self) -> Self:
        names = [band.name for band in self.bands]
        for what, values in (("bands:", names), ("positions:", self.positions), ("states:", self.states)):
            _each_once(f"campaign.{what}", values)
        for together in self.simultaneous:
            _each_once("campaign.simultaneous:", together.bands)
            for name in set(together.bands) - set(names):
                raise InputError(f"campaign.simultaneous: there is no band {name}{suggestion(name, names)}")
        korean = self.rules == "korea"
        for key, changed, applies, where in (
            ("antenna", self.antenna, korean, 'campaign.rules is "korea"'),
            ("device", self.device != "phone", korean, 'campaign.rules is "korea"'),
            ("hosts", self.hosts, self.device == "module", 'campaign.device is "module"'),
            ("limit", self.limit != "1g", not korean, 'campaign.rules is "iec"'),
            ("combination", self.combination != "sum", not korean, 'campaign.rules is "iec"'),
        ):
            if changed and not applies:
                raise InputError(f"campaign.{key}: applies only where {where}")
        return self

    @property
    def limit_w_per_kg(self) -> float:
        return 1.6 if self.limit == "1g" else 2.0

    @property
    def mass_g(self) -> int:
        return int(self.limit[:-1])


def _each_once(what: str, names: tuple[str, ...] | list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{what} {name} is given twice")
