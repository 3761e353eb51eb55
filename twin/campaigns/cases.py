"""From a campaign's case to the scenario in which it is measured."""

from typing import Any

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.handset import Handset
from sartwin.fdtd.sources.standard_tables import dipole_spacing_mm
from sartwin.twin.campaigns.plans import DEVICES, Case
from sartwin.twin.config.campaign import Band, Mode
from sartwin.twin.config.loader import parse_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.storage.run_folder import scenario_text


class Cases:
    def __init__(self, scenario: Scenario) -> None:
        if scenario.campaign is None:
            raise InputError("campaign: this scenario has no such table; `sartwin list phone-campaign` shows one")
        if scenario.source.feed != "battery" or not isinstance(scenario.source, Handset | Dipole):
            raise InputError('source: a campaign tests a handset, or a dipole with feed = "battery"')
        if scenario.instruments != Addresses():
            raise InputError("instruments: a campaign runs on simulated instruments alone; leave this table out")
        if scenario.liquid != Liquid.target(scenario.frequency_mhz):
            raise InputError("liquid: a campaign takes the standard's liquid for each channel; leave this table out")
        if scenario.procedure.kind in ("fast-scan", "system-check", "system-validation"):
            raise InputError('procedure.kind: a campaign takes "scan" or your own; for fast scans, set campaign.fast')
        _refuse_what_each_test_sets(scenario)
        self.scenario, self.settings = scenario, scenario.campaign
        self.bands = {band.name: band for band in self.settings.bands}
        positions, separation_mm = DEVICES[self.settings.device]
        self.positions: tuple[str, ...] = self.settings.positions or positions
        self.separation_mm = separation_mm if self.settings.separation_mm is None else self.settings.separation_mm
        self.states: tuple[str, ...] = self.settings.states or ("",)
        if isinstance(scenario.source, Dipole) and (
            self.settings.states or len(self.positions) > 1 or at_head(self.positions[0])
        ):
            raise InputError("campaign.positions: a dipole has one position, such as body-back, and no states")
        self._text = scenario_text(scenario.model_copy(update={"campaign": None}), brief=True)

    def mode(self, case: Case) -> Mode:
        return next(mode for mode in self.bands[case.band].modes if mode.name == case.mode)

    def scenario_of(self, case: Case, **more: Any) -> Scenario:
        mode, keys = self.mode(case), self._placed(case, self.bands[case.band])
        keys |= {"frequency_mhz": case.mhz, "source.power_w": mode.power_w, "procedure.drift_correction": "never"}
        # Secondary peaks count by the result as it will be reported.
        limit = self.settings.limit_w_per_kg * mode.power_w / mode.use_w
        keys[f"procedure.limit_{self.settings.limit}_w_per_kg"] = limit
        return parse_scenario(f"campaign: {case}", self._text, None, keys | more).replace(signal=mode.signal)

    def _placed(self, case: Case, band: Band) -> dict[str, Any]:
        source, phantom, (where, _, how) = self.scenario.source, self.scenario.phantom, case.position.partition("-")
        if isinstance(source, Dipole):
            placing = {"spacing_mm": self.separation_mm + phantom.shell_mm + source.diameter_mm / 2}
            return {"source": placing | band.source}
        held: dict[str, Any] = {"tuned_mhz": min(max(band.centre_mhz, 700), 2700)} | (
            {"state": case.state} if case.state else {}
        )
        if at_head(case.position):
            head = {"side": where} | ({"kind": "sam"} if phantom.kind == "flat" else {})
            return {"source": held | band.source | {"position": how}, "phantom": head}
        held |= {"turn_deg": float(how)} if where == "turned" else {"face": how}
        held |= {"position": "body", "separation_mm": self.separation_mm}
        flat = self.scenario.phantom if phantom.kind == "flat" else FlatPhantom()
        return {"source": held | band.source, "phantom": flat}


def _refuse_what_each_test_sets(scenario: Scenario) -> None:
    placing = ("spacing_mm",) if isinstance(scenario.source, Dipole) else ("position", "face", "separation_mm")
    for name, keys, instead in (
        ("source", ("power_w",), "each mode's power_w"),
        ("source", placing, "campaign.positions and campaign.separation_mm"),
        ("signal", ("kind",), "each mode's signal"),
        ("procedure", ("limit_1g_w_per_kg", "limit_10g_w_per_kg"), "campaign.limit"),
        ("procedure", ("drift_correction",), "campaign.drift_method"),
    ):
        table = getattr(scenario, name)
        usual = {key: field.default for key, field in type(table).model_fields.items()}
        usual["spacing_mm"] = dipole_spacing_mm(scenario.frequency_mhz)
        for key in keys:
            if getattr(table, key) != usual[key]:
                raise InputError(f"{name}.{key}: a campaign sets this for each test; use {instead}")


def at_head(position: str) -> bool:
    return position.endswith(("cheek", "tilt"))
