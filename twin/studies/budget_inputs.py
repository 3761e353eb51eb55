"""The inputs of each row of a budget, by scenario key, and where the value of each input came from.

A simulated row has the inputs of its error sources and the widths of its tolerances. A row that takes its formula has
the keys that the formula reads, which are none if it is a limit of the standard.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from sartwin.fdtd.base.spec import Spec
from sartwin.fdtd.sources.tolerances import InverseSquare
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.studies.budget_rows import POST_PROCESSING, BudgetRow
from sartwin.twin.studies.formulas import HIGH_BAND_MHZ
from sartwin.twin.studies.response_surface import DEFAULT_SEPARATION_MM
from sartwin.twin.studies.type_b import ScenarioFigures

Origin = Literal["identified", "certificate", "given", "assumed"]

_CHARACTERISATION = "certificate.characterisation."
_EXPANDED = "certificate.bands.expanded_percent"  # of the band that the scenario uses
_ISOTROPY = (_CHARACTERISATION + "axial_isotropy_db", _CHARACTERISATION + "hemispherical_isotropy_db")
_LINEARITY = _CHARACTERISATION + "linearity_cw_db"
_PULSED_LINEARITY = _CHARACTERISATION + "linearity_pulsed_db"
_MODULATION = _CHARACTERISATION + "modulation_percent"  # stands for the keys that the scenario's signal takes
_DETECTION_LIMIT = _CHARACTERISATION + "lower_detection_limit_w_per_kg"
_BOUNDARY_ERROR = _CHARACTERISATION + "boundary_corrected_percent"
_RESPONSE_TIME = (_CHARACTERISATION + "response_time_s", "probe.response_time_s")
_AMPLIFIER_DRIFT = ("rf_chain.warm_up_db", "rf_chain.warm_up_s")
_BATTERY_DRIFT = ("battery.capacity_mah", "battery.voltage_exponent", "battery.db_per_k", "battery.heating_k_per_w")
_ZOOM_GRID = ("procedure.zoom_step_mm",)
_PERMITTIVITY_ERROR = "liquid_meter.permittivity_error_percent"
_CONDUCTIVITY_ERROR = "liquid_meter.conductivity_error_percent"
_ANALYSER = ("liquid_meter.method", "liquid_meter.repeats", "rigs.analyser_drift_db", "rigs.analyser_noise_db")

SOURCE_INPUTS: Mapping[str, tuple[str, ...]] = {
    "robot_repeatability": ("robot.repeatability_mm",),
    "robot_backlash": ("robot.backlash_mm",),
    "robot_ringing": ("robot.acceleration_mm_per_s2", "robot.settle_s"),
    "frame_teaching": ("robot.teaching_mm",),  # surface detection takes out the slope `teaching_deg`
    "surface_detection": ("robot.detection_mm",),
    "probe_calibration": (_EXPANDED, "probe.conv_f_error_percent", "probe.norm_error_percent"),
    "isotropy": (*_ISOTROPY, "probe.misalignment_deg"),
    "probe_size": ("probe.sensor_radius_mm", "probe.sensor_length_mm"),
    "sensor_offset": ("probe.sensor_offset_error_mm",),
    "boundary_effect": (_BOUNDARY_ERROR, "probe.tip_diameter_mm", "probe.boundary_strength", "probe.boundary_reach"),
    "diode_compression": ("probe.dcp_mv", _LINEARITY, _PULSED_LINEARITY, _MODULATION),
    "response_time": (*_RESPONSE_TIME, "robot.settle_s", "procedure.dwell_s"),
    "integration_time": ("readout.integration_s",),
    "readout_noise": (_DETECTION_LIMIT, "readout.noise_uv", "readout.integration_s"),
    "readout_offset": ("readout.offset_drift_uv_per_h",),
    "readout_gain": ("readout.gain_error_percent",),
    "quantisation": ("readout.bits",),
    "generator_level": ("rf_chain.level_error_db",),
    "amplifier_drift": _AMPLIFIER_DRIFT,
    "amplifier_compression": ("rf_chain.saturation_w",),
    "power_meters": ("rf_chain.meter_error_db", "rf_chain.meter_noise_db"),
    "mismatch": ("rf_chain.return_loss_db",),
    "battery_sag": _BATTERY_DRIFT,
    "liquid_measurement": (_PERMITTIVITY_ERROR, _CONDUCTIVITY_ERROR),
    "liquid_temperature": ("bath.temperature_error_k",),
    "evaporation": ("bath.evaporation_mm_per_h", "bath.age_h"),
    "ambient_noise": ("room.noise_w_per_kg",),
    "ambient_reflections": ("room.reflection_percent",),
    "network_analyser": _ANALYSER,
}
"""The keys that set the size of each error source. A source that is absent has the inputs of its row's formula."""

FORMULA_INPUTS: Mapping[str, tuple[str, ...]] = {
    "probe_calibration": (_EXPANDED, "probe.conv_f_error_percent", "probe.norm_error_percent"),
    "isotropy": _ISOTROPY,
    "linearity": (_LINEARITY, _PULSED_LINEARITY),
    "modulation_response": (_MODULATION,),
    "detection_limits": (_DETECTION_LIMIT,),
    "boundary_effect": (_BOUNDARY_ERROR,),
    "readout_electronics": ("readout.gain_error_percent",),
    "response_time": (*_RESPONSE_TIME, "robot.settle_s", "procedure.dwell_s"),
    "integration_time": ("readout.integration_s",),
    "positioner": ("robot.repeatability_mm", "robot.backlash_mm"),
    POST_PROCESSING: _ZOOM_GRID,
    "forward_power": ("rf_chain.meter_error_db", "rf_chain.return_loss_db"),
    "drift": (*_AMPLIFIER_DRIFT, *_BATTERY_DRIFT),
    "phantom": ("uncertainty.shell_mm", "uncertainty.shell_permittivity"),
    "conductivity_measured": (_CONDUCTIVITY_ERROR, *_ANALYSER),
    "permittivity_measured": (_PERMITTIVITY_ERROR, *_ANALYSER),
    "conductivity_target": ("uncertainty.liquid_percent",),
    "permittivity_target": ("uncertainty.liquid_percent",),
}
"""The keys that each row's Type B formula reads, besides those that it reads through `ScenarioFigures.setting`."""

ECHOING_ROWS = frozenset({"probe_calibration", "readout_electronics", "ambient_reflections", "forward_power"})
"""The rows whose errors are plain factors on SAR, so that simulating them only hands back their inputs."""

_PHANTOM_WIDTHS = {
    "permittivity": "uncertainty.liquid_percent",
    "conductivity": "uncertainty.liquid_percent",
    "shell": "uncertainty.shell_mm",
    "shell_permittivity": "uncertainty.shell_permittivity",
}
_HOLDER_WIDTHS = {"position_mm": "shift_mm", "position_deg": "angle_deg"}
_OTHER_SHARE = {"permittivity": _CONDUCTIVITY_ERROR, "conductivity": _PERMITTIVITY_ERROR}


def _certified_percent(scenario: Scenario) -> float | None:
    certificate = scenario.certificate
    return certificate.band(scenario.frequency_mhz, scenario.liquid).expanded_percent if certificate else None


def _certified_alpha(scenario: Scenario) -> bool:
    certificate = scenario.certificate
    return bool(certificate and certificate.band(scenario.frequency_mhz, scenario.liquid).boundary_alpha > 0)


# The error sources and keys that act only in some scenarios.
_ACTS_IF: Mapping[str, Callable[[Scenario], object]] = {
    "amplifier_drift": lambda scenario: scenario.source.feed == "generator",
    "battery_sag": lambda scenario: scenario.source.feed == "battery",
    "liquid_measurement": lambda scenario: not scenario.liquid_meter.method,
    "network_analyser": lambda scenario: scenario.liquid_meter.method,
    _EXPANDED: _certified_percent,
    "probe.conv_f_error_percent": lambda scenario: not _certified_percent(scenario),
    "probe.norm_error_percent": lambda scenario: not _certified_percent(scenario),
    **dict.fromkeys(_AMPLIFIER_DRIFT, lambda scenario: scenario.source.feed == "generator"),
    **dict.fromkeys(_BATTERY_DRIFT, lambda scenario: scenario.source.feed == "battery"),
    "probe.misalignment_deg": lambda scenario: not scenario.characterisation.isotropy_db,
    "probe.response_time_s": lambda scenario: not scenario.characterisation.response_time_s,
    _CHARACTERISATION + "response_time_s": lambda scenario: scenario.characterisation.response_time_s,
    _PULSED_LINEARITY: lambda scenario: scenario.characterisation.linearity_pulsed_db is not None,
    **dict.fromkeys(
        ("probe.boundary_strength", "probe.boundary_reach"), lambda scenario: not _certified_alpha(scenario)
    ),
    "uncertainty.shell_permittivity": lambda scenario: scenario.frequency_mhz > HIGH_BAND_MHZ,
    **dict.fromkeys((_PERMITTIVITY_ERROR, _CONDUCTIVITY_ERROR), lambda scenario: not scenario.liquid_meter.method),
    **dict.fromkeys(_ANALYSER, lambda scenario: scenario.liquid_meter.method),
}


class RowInput(NamedTuple):
    """One input of a row: its scenario key, its value in the key's unit, and where that value came from."""

    key: str
    value: Any
    origin: Origin


def acting(names: Iterable[str], scenario: Scenario) -> list[str]:
    """Return those of some error sources or keys that act in a scenario, each once."""
    return [name for name in dict.fromkeys(names) if name not in _ACTS_IF or _ACTS_IF[name](scenario)]


def simulated_inputs(row: BudgetRow, active: Collection[str], figures: ScenarioFigures) -> tuple[RowInput, ...]:
    """Return the inputs of a row whose trials have the error sources and tolerances `active` switched on."""
    scenario = figures.scenario
    keys = list(_ZOOM_GRID) if row.key == POST_PROCESSING else []
    for source in acting(row.sources, scenario):
        if source in active:
            keys += SOURCE_INPUTS.get(source) or _formula_keys(row, figures)
    keys += [_width_key(name, scenario) for name in row.tolerances if name in active]
    if row.share == "cw":
        keys = [key for key in keys if key not in (_MODULATION, _PULSED_LINEARITY)]
    elif scenario.signal.kind != "pulsed" or scenario.characterisation.modulation_weights(scenario.signal):
        keys = [key for key in keys if key != _PULSED_LINEARITY]
    # A simulated probe follows only the figures that are stated, whereas a formula takes typical ones for the rest.
    stated = {_CHARACTERISATION + key for key in scenario.characterisation.as_table()}
    keys = [key for key in _for_signal(keys, scenario) if key in stated or not key.startswith(_CHARACTERISATION)]
    return tuple(_input(key, figures) for key in acting(keys, scenario) if key != _OTHER_SHARE.get(row.share))


def formula_inputs(row: BudgetRow, figures: ScenarioFigures) -> tuple[RowInput, ...]:
    """Return the inputs of a row's Type B formula."""
    keys = _for_signal(_formula_keys(row, figures), figures.scenario)
    return tuple(_input(key, figures) for key in acting(keys, figures.scenario))


def _for_signal(keys: Iterable[str], scenario: Scenario) -> list[str]:
    """Return some keys, with the certificate's figures for the scenario's signal in place of the general one."""
    own = [_CHARACTERISATION + key for key in scenario.characterisation.modulation_weights(scenario.signal)]
    return [each for key in keys for each in (own if own and key == _MODULATION else [key])]


def given_inputs(row: BudgetRow, scenario: Scenario) -> tuple[RowInput, ...]:
    """Return the figures that the user gave for a row."""
    stated = scenario.uncertainty.given[row.key].model_dump(mode="json", exclude_none=True, exclude={"evidence"})
    return tuple(RowInput(f"uncertainty.given.{row.key}.{key}", value, "given") for key, value in stated.items())


@dataclass(frozen=True)
class _RecordingFigures(ScenarioFigures):
    """Figures that note which settings a formula reads."""

    keys: list[str] = field(default_factory=list)

    def setting(self, key: str) -> float:
        self.keys.append(key)
        return super().setting(key)


def _formula_keys(row: BudgetRow, figures: ScenarioFigures) -> tuple[str, ...]:
    if row.key in FORMULA_INPUTS:
        return FORMULA_INPUTS[row.key]
    if isinstance(row.source_formula(figures.scenario), InverseSquare):
        return ("uncertainty.spacing_mm",)
    recording = _RecordingFigures(figures.scenario, figures.bench, figures.sar_1g_w_per_kg)
    if row.formula:
        row.formula(recording)
    return tuple(recording.keys)


def _width_key(tolerance_name: str, scenario: Scenario) -> str:
    if tolerance_name in _PHANTOM_WIDTHS:
        return _PHANTOM_WIDTHS[tolerance_name]
    width = next(each.width for each in scenario.source.budget().tolerances if each.name == tolerance_name)
    if width in _HOLDER_WIDTHS and getattr(scenario.holder, _HOLDER_WIDTHS[width]):
        return f"holder.{_HOLDER_WIDTHS[width]}"
    return f"uncertainty.{width}"


def _input(key: str, figures: ScenarioFigures) -> RowInput:
    scenario = figures.scenario
    certificate = scenario.certificate
    if key == _EXPANDED:
        return RowInput(key, _certified_percent(scenario), "certificate")
    if key.startswith(_CHARACTERISATION):
        name = key.removeprefix(_CHARACTERISATION)
        is_stated = name in scenario.characterisation.as_table()
        return RowInput(key, figures.characterisation[name], "certificate" if is_stated else "assumed")
    if key == "uncertainty.separation_mm" and scenario.uncertainty.separation_mm is None:
        return RowInput(key, DEFAULT_SEPARATION_MM, "assumed")
    if key in _ZOOM_GRID:
        offsets_mm = figures.grids.zoom_offsets_mm
        return RowInput(key, float(offsets_mm[1] - offsets_mm[0]), "given")
    table_name, _, name = key.rpartition(".")
    if certificate and table_name == "probe" and name in type(certificate).model_fields:
        value = getattr(certificate, name)
        is_stated = value != type(certificate).model_fields[name].default
        return RowInput(f"certificate.{name}", value, "certificate" if is_stated else "assumed")
    table: Spec = scenario
    for part in filter(None, table_name.split(".")):
        table = scenario.probe_model if part == "probe" else getattr(table, part)
    return RowInput(key, getattr(table, name), _origin(key, table, scenario))


def _origin(key: str, table: Spec, scenario: Scenario) -> Origin:
    """Return where a key's value came from.

    A saved scenario states every key, so a value counts as given only if it differs from the default.
    """
    name = key.rpartition(".")[2]
    if from_bench := scenario.from_bench(key):  # a preset describes a typical lab, and not the user's
        return "assumed" if from_bench.origin == "preset" else from_bench.origin
    if key.startswith("procedure."):  # the user's choice, whether or not it is the default
        return "given"
    return "assumed" if getattr(table, name) == type(table).model_fields[name].default else "given"
