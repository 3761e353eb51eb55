"""The cases of a campaign, the rules that apply to each, and the scenario in which each is measured."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.sources.base import CampaignPosition
from sartwin.instruments.sim.rf.chain import ChainSpec
from sartwin.twin.config.campaign import Band, CampaignSettings, Mode
from sartwin.twin.config.loader import parse_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.measurement.rules.campaign_tables import CampaignRules, ChannelRules, DeviceRules, MicrophoneRules
from sartwin.twin.measurement.rules.rule_sets import resolve_rules
from sartwin.twin.measurement.rules.tables import Rules
from sartwin.twin.storage.run_folder import scenario_text


class Case(NamedTuple):
    """One test configuration. `state` is empty if the campaign lists none, and `mhz` is the channel's frequency."""

    band: str
    mode: str
    state: str
    position: str
    mhz: float

    def __str__(self) -> str:
        mode = "" if self.mode == self.band else self.mode
        return ", ".join(filter(None, (self.band, mode, self.state, self.position, f"{self.mhz:g} MHz")))


class Cases:
    """A campaign's scenario, checked, from which the scenario of each case is derived.

    Attributes:
        scenario: The campaign's own scenario.
        settings: Its `[campaign]` table.
        bands: The bands, by name.
        positions: The names of the test positions. `positions_of` adds any that the rules require for a band.
        separation_mm: The distance from the device to the shell, in positions at the body.
        states: The device's mechanical states, or one empty string if the campaign names none.
        limit_w_per_kg: The SAR limit, over the mass that the campaign has chosen.

    Raises:
        InputError: If a campaign cannot run on the scenario.
    """

    def __init__(self, scenario: Scenario) -> None:
        if scenario.campaign is None:
            raise InputError("campaign: this scenario has no such table; `sartwin list phone-campaign` shows one")
        _check_scenario(scenario)
        _refuse_keys_that_each_test_sets(scenario)
        self.scenario = scenario
        self.settings = scenario.campaign
        self.bands = {band.name: band for band in self.settings.bands}
        self._device = self._device_rules()
        self.positions: tuple[str, ...] = self.settings.positions or _default_positions(self._device)
        self.separation_mm = self._separation_mm()
        self.states: tuple[str, ...] = self.settings.states or ("",)
        self._has_positions = "position" in scenario.source.campaign_keys
        if not self._has_positions and (self.settings.states or len(self.positions) > 1 or at_head(self.positions[0])):
            raise InputError(
                f"campaign.positions: a {scenario.source.kind} has one position, such as body-back, and no states"
            )
        self._positions_by_band = self._positions_of_each_band()
        self.limit_w_per_kg = self._limit_w_per_kg()
        for rules in self.every_rules():
            _refuse_keys_that_the_rules_lack(self.settings, rules)
        # The RF chain feeds only the dipole of the system checks.
        device_scenario = scenario.model_copy(update={"campaign": None, "rf_chain": ChainSpec()})
        self._base_toml = scenario_text(device_scenario, brief=True)

    def rules(self, position: str, frequency_mhz: float) -> Rules:
        """Return the rules of a test in a position and at a frequency."""
        return resolve_rules(self.scenario.rules, frequency_mhz, at_head=at_head(position))

    def plan_rules(self, position: str) -> CampaignRules:
        """Return the rules of the test plan in a position. They are the same at every frequency."""
        return self.rules(position, self.scenario.frequency_mhz).campaign

    def rules_of(self, band: Band) -> list[Rules]:
        """Return the rules at a band's centre: those at the head and those at the body, where it is tested there."""
        return [self.rules(positions[0], band.centre_mhz) for positions in by_phantom(self.positions_of(band))]

    def every_rules(self) -> list[Rules]:
        """Return `rules_of` for all bands."""
        return [rules for band in self.settings.bands for rules in self.rules_of(band)]

    @property
    def rule_names(self) -> str:
        """The names of the rule sets that the tests are judged by, as a verdict cites them."""
        return " and ".join(dict.fromkeys(rules.name for rules in self.every_rules()))

    def positions_of(self, band: Band) -> tuple[str, ...]:
        """Return the positions in which a band is tested."""
        return self._positions_by_band[band.name]

    def channels(self, band: Band, position: str) -> list[float]:
        """Return the frequencies of a band's channels, in MHz, with the centre first."""
        rules = self.plan_rules(position)
        count = _channel_count(band, rules.channels)
        has_own_plan = (band.technology == "lte" and rules.lte) or (band.technology == "wlan" and rules.wlan)
        if has_own_plan and band.high_mhz > band.low_mhz:  # these plans make no exception for a narrow band
            count = max(count, 3)
        off_centre = [band.low_mhz + band.width_mhz * n / (count - 1) for n in range(count) if n != count // 2]
        return [round(mhz, 6) for mhz in (band.centre_mhz, *off_centre)]

    def every_case(self) -> list[Case]:
        """Return every combination of band, mode, state, position and channel."""
        return [
            Case(band.name, mode.name, state, position, mhz)
            for band in self.settings.bands
            for mode in band.modes
            for state in self.states
            for position in self.positions_of(band)
            for mhz in self.channels(band, position)
        ]

    def assumptions(self) -> Iterator[str]:
        """Yield a warning for each thing that the campaign assumes, or cannot do as the rules require."""
        device = self._device
        at_body = any(not at_head(name) for positions in self._positions_by_band.values() for name in positions)
        is_example = isinstance(device, DeviceRules) and device.separation_is_assumed
        if at_body and is_example and self.settings.separation_mm is None:
            yield (
                f"the separation from the body is assumed to be {self.separation_mm:g} mm, which is only an example "
                f"({device.clause}); set campaign.separation_mm to the maker's distance, or to 0 if there is none"
            )
        for band in self.settings.bands:
            if not self._has_positions and self._wlan_positions(band):
                yield f"{band.name}: WLAN is tested on every face, but a {self.scenario.source.kind} has one position"
            needs_tune_up = any(rules.campaign.scale_to_tune_up for rules in self.rules_of(band))
            for mode in band.modes:
                if mode.tune_up_dbm is not None and mode.measured_dbm is not None:
                    if mode.measured_dbm > mode.tune_up_dbm:
                        yield f"{band.name}, {mode.name}: its measured power is over its tune-up limit"
                elif needs_tune_up and mode.rated_w is None:
                    yield (
                        f"{band.name}, {mode.name}: the tested power is assumed to be the tune-up limit; give "
                        "measured_dbm and tune_up_dbm, or rated_w"
                    )

    def mode(self, case: Case) -> Mode:
        """Return the transmit mode that a case tests."""
        return next(mode for mode in self.bands[case.band].modes if mode.name == case.mode)

    def scenario_of(self, case: Case, **overrides: Any) -> Scenario:
        """Return the scenario in which a case is measured, with further overrides by dotted key."""
        mode = self.mode(case)
        keys = self._position_keys(case, self.bands[case.band])
        keys |= {"frequency_mhz": case.mhz, "source.power_w": mode.power_w, "procedure.drift_correction": "never"}
        # Whether a secondary peak needs a zoom scan depends on the SAR as it will be reported, so scale the limit.
        limit = self.limit_w_per_kg / mode.scale_factor
        keys[f"procedure.limit_{self.settings.limit}_w_per_kg"] = limit
        return parse_scenario(f"campaign: {case}", self._base_toml, None, keys | overrides).replace(signal=mode.signal)

    def _device_rules(self) -> DeviceRules | MicrophoneRules:
        rules = resolve_rules(self.scenario.rules, self.scenario.frequency_mhz, at_head=False)
        device: DeviceRules | MicrophoneRules | None = getattr(rules.campaign, self.settings.device)
        if device is None:
            raise InputError(
                f'campaign.device: the rules {rules.name} have no plan for a {self.settings.device}; try "korea"'
            )
        return device

    def _separation_mm(self) -> float:
        for separation_mm in (self.settings.separation_mm, self._device.separation_mm):
            if separation_mm is not None:
                return separation_mm
        raise InputError(
            f"campaign.separation_mm: required, as a {self.settings.device} has no default distance from the body "
            f"({self._device.clause})"
        )

    def _limit_w_per_kg(self) -> float:
        limits: set[float] = set()
        for rules in self.every_rules():
            limit = rules.limits.sar_1g_w_per_kg if self.settings.mass_g == 1 else rules.limits.sar_10g_w_per_kg
            if limit is None:
                raise InputError(f"campaign.limit: the rules {rules.name} have no limit over {self.settings.mass_g} g")
            limits.add(limit)
        if len(limits) > 1:
            raise InputError(
                "campaign.positions: the rules have one SAR limit at the head and another at the body; test each in a "
                "campaign of its own"
            )
        return limits.pop()

    def _wlan_positions(self, band: Band) -> list[str]:
        """Return the positions that the rules require for a phone's WLAN band, at the phantoms that are tested."""
        if band.technology != "wlan" or self.settings.device != "phone":
            return []
        phantoms = by_phantom(self.settings.positions or ("left-cheek", "body-back"))
        return [
            name
            for position, *_ in phantoms
            if (wlan := self.plan_rules(position).wlan)
            for name in wlan.positions
            if at_head(name) == at_head(position)
        ]

    def _positions_of_each_band(self) -> dict[str, tuple[str, ...]]:
        """Add a WLAN band's own positions to the campaign's. Bands that transmit together share their positions."""
        if not self._has_positions:
            return dict.fromkeys(self.bands, self.positions)
        positions = {name: [*self.positions, *self._wlan_positions(band)] for name, band in self.bands.items()}
        for _ in self.bands:  # each pass reaches one band further along a chain of groups
            for group in self.settings.simultaneous:
                shared = list(dict.fromkeys(position for name in group.bands for position in positions[name]))
                positions |= dict.fromkeys(group.bands, shared)
        return {name: tuple(dict.fromkeys(names)) for name, names in positions.items()}

    def _position_keys(self, case: Case, band: Band) -> dict[str, Any]:
        """Return the overrides of `[source]` and `[phantom]` that put the device in a case's position."""
        phantom = self.scenario.phantom
        position = CampaignPosition(
            case.position, at_head(case.position), self.separation_mm, case.state, band.centre_mhz
        )
        placing = self.scenario.source.keys_for_campaign(position, phantom)
        source = placing | band.source
        if not self._has_positions:
            return {"source": source}
        if not position.at_head:
            return {"source": source, "phantom": phantom if phantom.kind == "flat" else FlatPhantom()}
        head = {"side": case.position.partition("-")[0]}
        if phantom.kind == "flat":
            head["kind"] = "sam"
        return {"source": source | {"position": placing["position"]}, "phantom": head}


def _default_positions(device: DeviceRules | MicrophoneRules) -> tuple[str, ...]:
    if isinstance(device, MicrophoneRules):
        return tuple(f"turned-{degrees}" for degrees in range(0, 360, device.step_deg))
    return device.positions


def _channel_count(band: Band, rules: ChannelRules) -> int:
    width_percent = round(100 * band.width_mhz / band.centre_mhz, 9)  # so that an exact threshold is not exceeded
    if width_percent <= rules.one_up_to_percent:
        return 1
    return 2 * math.ceil(width_percent / rules.three_up_to_percent) + 1


def _refuse_keys_that_the_rules_lack(settings: CampaignSettings, rules: Rules) -> None:
    if settings.antenna and not rules.campaign.tilt:
        raise InputError(f'campaign.antenna: the rules {rules.name} never leave tilt out; try "korea"')
    simultaneous = rules.campaign.simultaneous
    if settings.combination not in (None, simultaneous.method, *simultaneous.alternatives):
        raise InputError(
            f'campaign.combination: the rules {rules.name} do not allow "{settings.combination}" '
            f"({simultaneous.clause}); leave it out to use their own method"
        )


def _check_scenario(scenario: Scenario) -> None:
    if scenario.source.feed != "battery" or not scenario.source.campaign_keys:
        raise InputError('source: a campaign tests a handset, or a dipole with feed = "battery"')
    if scenario.instruments != Addresses():
        raise InputError("instruments: a campaign runs on simulated instruments alone; leave this table out")
    if scenario.liquid != Liquid.target(scenario.frequency_mhz):
        raise InputError("liquid: a campaign takes the standard's liquid for each channel; leave this table out")
    if scenario.procedure.kind in ("fast-scan", "system-check", "system-validation"):
        raise InputError('procedure.kind: a campaign takes "scan" or your own; for fast scans, set campaign.fast')


def _refuse_keys_that_each_test_sets(scenario: Scenario) -> None:
    """Raise `InputError` if the user has changed a key that the campaign would overwrite."""
    source = scenario.source
    for table_name, keys, instead in (
        ("source", ("power_w",), "each mode's power_w"),
        ("source", source.campaign_keys, "campaign.positions and campaign.separation_mm"),
        ("signal", ("kind",), "each mode's signal"),
        ("procedure", ("limit_1g_w_per_kg", "limit_10g_w_per_kg"), "campaign.limit"),
        ("procedure", ("drift_correction",), "campaign.drift_method"),
    ):
        table = getattr(scenario, table_name)
        defaults = {key: field.default for key, field in type(table).model_fields.items()}
        if table is source:
            defaults |= source.standard_values(scenario.frequency_mhz, scenario.phantom.shell_mm)
        for key in keys:
            if getattr(table, key) != defaults[key]:
                raise InputError(f"{table_name}.{key}: a campaign sets this for each test; use {instead}")


def at_head(position: str) -> bool:
    """Return whether a test position is at the ear of a head phantom."""
    return position.endswith(("cheek", "tilt"))


def by_phantom(positions: Sequence[str]) -> list[list[str]]:
    """Return the positions at the head, and then those at the body. A list that would be empty is left out."""
    head = [name for name in positions if at_head(name)]
    body = [name for name in positions if not at_head(name)]
    return [names for names in (head, body) if names]
