"""Build the scenario in which each case of a campaign is measured."""

from typing import Any

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.sources.base import CampaignPosition
from sartwin.twin.campaigns.plans import DEVICES, Case
from sartwin.twin.config.campaign import Band, Mode
from sartwin.twin.config.loader import parse_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.storage.run_folder import scenario_text


class Cases:
    """A campaign's scenario, checked, from which the scenario of each case is derived.

    Attributes:
        scenario: The campaign's own scenario.
        settings: Its `[campaign]` table.
        bands: The bands, by name.
        positions: The names of the test positions.
        separation_mm: The distance from the device to the shell, in positions at the body.
        states: The device's mechanical states, or one empty string if the campaign names none.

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
        positions, separation_mm = DEVICES[self.settings.device]
        self.positions: tuple[str, ...] = self.settings.positions or positions
        self.separation_mm = separation_mm if self.settings.separation_mm is None else self.settings.separation_mm
        self.states: tuple[str, ...] = self.settings.states or ("",)
        self._has_positions = "position" in scenario.source.campaign_keys
        if not self._has_positions and (self.settings.states or len(self.positions) > 1 or at_head(self.positions[0])):
            raise InputError(
                f"campaign.positions: a {scenario.source.kind} has one position, such as body-back, and no states"
            )
        self._base_toml = scenario_text(scenario.model_copy(update={"campaign": None}), brief=True)

    def mode(self, case: Case) -> Mode:
        """Return the transmit mode that a case tests."""
        return next(mode for mode in self.bands[case.band].modes if mode.name == case.mode)

    def scenario_of(self, case: Case, **overrides: Any) -> Scenario:
        """Return the scenario in which a case is measured, with further overrides by dotted key."""
        mode = self.mode(case)
        keys = self._position_keys(case, self.bands[case.band])
        keys |= {"frequency_mhz": case.mhz, "source.power_w": mode.power_w, "procedure.drift_correction": "never"}
        # Whether a secondary peak needs a zoom scan depends on the SAR as it will be reported, so scale the limit.
        limit = self.settings.limit_w_per_kg * mode.power_w / mode.use_w
        keys[f"procedure.limit_{self.settings.limit}_w_per_kg"] = limit
        return parse_scenario(f"campaign: {case}", self._base_toml, None, keys | overrides).replace(signal=mode.signal)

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
