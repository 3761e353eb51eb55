"""The rows of the standards' budgets, and which of the twin's error sources and tolerances each one stands for."""

from typing import Literal, NamedTuple

from sartwin.fdtd.base.spec import InputError, suggestion
from sartwin.instruments.sim.core.error_sources import ErrorSource
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.config.uncertainty import BudgetTable
from sartwin.twin.measurement.evaluation.gum import Distribution

Part = Literal["", "cw", "modulation", "permittivity", "conductivity"]
TITLES = {
    "device": "IEC 62209-2 Table 5",
    "validation": "IEC 62209-2 Table 6",
    "repeatability": "IEC 62209-2 Table 7",
    "part-1": "IEC 62209-1 clause 7",
}


class Row(NamedTuple):
    key: str
    clause: str  # of Part 2
    tables: str  # the initials of those that have it: device, validation, repeatability, part-1
    distribution: Distribution
    sources: tuple[ErrorSource, ...] = ()
    factors: tuple[str, ...] = ()  # of the response surface
    part: Part = ""  # where two rows share their sources, this one's share
    sensitivity: tuple[float, float] = (1.0, 1.0)  # for 1 g and 10 g


_MEASURED: tuple[ErrorSource, ...] = ("liquid_measurement", "network_analyser")
_AGED: tuple[ErrorSource, ...] = ("liquid_temperature", "evaporation")
_POWER: tuple[ErrorSource, ...] = ("generator_level", "amplifier_compression", "power_meters", "mismatch")
_POSITION = ("spacing", "x", "y", "pitch", "roll", "yaw")
_R: Distribution = "rectangular"
_N: Distribution = "normal"
_ROWS = (
    Row("probe_calibration", "7.2.2.1", "dvp", _N, ("probe_calibration",)),
    Row("isotropy", "7.2.2.2", "dvp", _R, ("isotropy", "probe_size")),
    Row("linearity", "7.2.2.3", "dv", _R, ("diode_compression",), part="cw"),
    Row("linearity", "7.2.2.3", "p", _R, ("diode_compression",)),
    Row("modulation_response", "7.2.2.4", "dvr", _R, ("diode_compression",), part="modulation"),
    Row("detection_limits", "7.2.2.5", "dvrp", _R, ("readout_noise", "readout_offset")),
    Row("boundary_effect", "7.2.2.6", "dvrp", _R, ("boundary_effect",)),
    Row("readout_electronics", "7.2.2.7", "dvrp", _N, ("readout_gain", "quantisation")),
    Row("response_time", "7.2.2.8", "dvrp", _R, ("response_time",)),
    Row("integration_time", "7.2.2.9", "dvrp", _R, ("integration_time",)),
    Row("ambient_noise", "7.2.4.5", "dvrp", _R, ("ambient_noise",)),
    Row("ambient_reflections", "7.2.4.5", "dvrp", _R, ("ambient_reflections",)),
    Row("positioner", "7.2.3.1", "dvrp", _R, ("robot_repeatability", "robot_backlash", "robot_ringing")),
    Row("probe_position", "7.2.3.3", "dvrp", _R, ("frame_teaching", "surface_detection", "sensor_offset")),
    Row("post_processing", "7.2.5", "dvrp", _R),
    Row("device_holder", "7.2.3.4.2", "dp", _N, factors=("clamp",)),
    Row("device_positioning", "7.2.3.4.3", "dp", _N, factors=_POSITION),
    Row("power_scaling", "L.3", "d", _R),
    Row("real_source", "7.2.6", "vr", _N, factors=("length",)),
    Row("source_distance", "7.2.3.4.3", "vr", _R, factors=_POSITION),
    Row("forward_power", "B.2.4", "dvrp", _N, _POWER),  # the standard counts it with drift
    Row("drift", "7.2.2.10", "dvrp", _R, ("amplifier_drift", "battery_sag")),
    Row("phantom", "7.2.3.2", "dvrp", _R, factors=("shell", "shell_permittivity")),
    Row("sar_correction", "7.2.4.3", "dvr", _N, factors=("permittivity", "conductivity"), sensitivity=(1, 0.84)),
    Row("conductivity_measured", "7.2.4.3", "dvr", _N, _MEASURED, part="conductivity", sensitivity=(0.78, 0.71)),
    Row("permittivity_measured", "7.2.4.3", "dvr", _N, _MEASURED, part="permittivity", sensitivity=(0.23, 0.26)),
    Row("conductivity_temperature", "7.2.4.4", "dvr", _R, _AGED, part="conductivity", sensitivity=(0.78, 0.71)),
    Row("permittivity_temperature", "7.2.4.4", "dvr", _R, _AGED, part="permittivity", sensitivity=(0.23, 0.26)),
    Row("conductivity_target", "7.2.4.3", "p", _R, factors=("conductivity",), sensitivity=(0.64, 0.43)),
    Row("conductivity_measured", "7.2.4.3", "p", _N, _MEASURED + _AGED, (), "conductivity", (0.64, 0.43)),
    Row("permittivity_target", "7.2.4.3", "p", _R, factors=("permittivity",), sensitivity=(0.6, 0.49)),
    Row("permittivity_measured", "7.2.4.3", "p", _N, _MEASURED + _AGED, (), "permittivity", (0.6, 0.49)),
)


def table_of(scenario: Scenario) -> BudgetTable:
    if scenario.uncertainty.table:
        return scenario.uncertainty.table
    if scenario.phantom.kind != "flat":
        return "part-1"
    return "device" if scenario.source.feed == "battery" or scenario.source.kind == "handset" else "validation"


def rows_of(scenario: Scenario) -> list[Row]:
    """Return the rows of a scenario's table, and then those that the user adds as `other_...`."""
    settings, fed = scenario.uncertainty, scenario.source.feed == "generator"
    rows = [row for row in _ROWS if table_of(scenario)[0] in row.tables and (fed or row.key != "forward_power")]
    rows += [Row(key, "", "", _N) for key in settings.given if key.startswith("other_")]
    known = [row.key for row in rows]
    for name, keys in (("given", settings.given), ("formula", settings.formula)):
        for key in keys:
            if key not in known:
                raise InputError(f"uncertainty.{name}: {key} is no row of this table{suggestion(key, known)}")
    return rows
