"""The report's sections on the laboratory, the device and the measurement system (IEC 62209-2, 8.2 a, b and d)."""

from typing import Any

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.rules.rule_sets import resolve_rules
from sartwin.twin.reports.parts import Record, Section, Table, facts

_EVALUATION_METHOD = (
    "The built-in scans extrapolate to the surface by kriging, about the decay with depth that all columns of a zoom "
    "scan share. They interpolate along the surface with quintic splines of asinh(SAR). The 1 g and 10 g cubes, with "
    "sides of 10 and 21.544 mm, are moved in steps of 1/40 of a side to find the peak."
)
_ALWAYS_SHOWN = ("laboratory", "device")  # the keys of `[report]` that are listed even if they are empty


def recorded_rules(record: Record, scenario: Scenario) -> str | None:
    """Return the name of the rules that a stored result was judged by, or None if it does not record them.

    The scenario's default rules do not count, as a result from before there were rule sets was not judged by them.
    """
    name: str | None = record.get("rules")
    if name is None and scenario.rules is not None:
        return scenario.applied_rules.name
    return name


def identity(scenario: Scenario, *, rules_recorded: bool = True) -> Section:
    """Return the section that identifies the laboratory, the device and the standards that apply."""
    rule_sets = [scenario.applied_rules]
    if scenario.campaign:  # it may test at the head and at the body
        rule_sets = [resolve_rules(scenario.rules, scenario.frequency_mhz, at_head=head) for head in (True, False)]
    standards = "; ".join(dict.fromkeys(f"{rules.title} ({rules.name})" for rules in rule_sets))
    pairs = [
        ("Scenario", scenario.description),
        *((key.capitalize(), text or "not stated") for key, text in scenario.report if text or key in _ALWAYS_SHOWN),
        ("Requirements", standards if rules_recorded else "not recorded"),
        ("Seed of the simulated lab", scenario.seed),
    ]
    return Section("Laboratory and device", tables=[facts("Identity", pairs)])


def device(scenario: Scenario) -> Section:
    """Return the section on the source, its signal and the environment."""
    source = scenario.source.model_dump(exclude_none=True, exclude={"scan"})
    pairs: list[tuple[str, Any]] = []
    if scenario.campaign:  # each test has its own frequency, signal and position
        source = {key: value for key, value in source.items() if key in ("kind", "model")}
    else:
        signal = scenario.signal.model_dump(exclude_defaults=True) or {"kind": "cw"}
        pairs += [("Frequency, MHz", scenario.frequency_mhz), ("Signal", _as_text(signal))]
    pairs.append(("Source", _as_text(source)))
    if scenario.source.feed == "battery":
        pairs.append(("Battery", _as_text(scenario.battery.model_dump(include={"capacity_mah", "charge"}))))
    pairs += [
        ("Environment", f"{scenario.bath.temperature_c:g} °C; ambient noise {scenario.room.noise_w_per_kg:g} W/kg"),
        ("Faults", "; ".join(f"{fault.kind} at {fault.at_s:g} s" for fault in scenario.faults)),
    ]
    return Section("Set-up", tables=[facts("Source and room", pairs)])


def system(
    scenario: Scenario, certificate: dict[str, Any] | None = None, liquid: dict[str, float] | None = None
) -> Section:
    """Return the section on the measurement system, with a run's stored calibration data and liquid if given."""
    tables = [_system_table(scenario)]
    if certificate:
        tables.append(facts("Calibration data", ((key, _as_text(value)) for key, value in certificate.items())))
    if liquid:
        targets = Liquid.target(scenario.frequency_mhz)
        rows = [(key, liquid[key], target, 100 * (liquid[key] / target - 1)) for key, target in targets]
        tables.append(Table("Liquid", ("Quantity", "Measured", "Target", "Deviation, %"), rows))
    return Section("Measurement system", [_EVALUATION_METHOD], tables)


def _system_table(scenario: Scenario) -> Table:
    phantom = _as_text(scenario.phantom.model_dump(exclude_none=True))
    robot = str(scenario.robot_kind)
    if scenario.campaign:
        head = phantom if scenario.phantom.kind == "mesh" else "SAM, approximated"
        phantom = f"at the head, {head}; at the body, flat"
        robot = "arm at the head and gantry at the body"
    certificate = scenario.certificate
    if certificate:
        certificate_name = certificate.serial or "given in the scenario"
    else:
        certificate_name = "from the simulated manufacturer"
    procedure = scenario.procedure.model_dump(exclude_defaults=True, exclude={"folder"})
    switched_off = sorted(set(ERROR_SOURCES) - scenario.error_sources)
    pairs = [
        ("Phantom", phantom),
        ("Robot", f"{robot}, {scenario.robot.speed_mm_per_s:g} mm/s"),
        ("Probe", f"three diode sensors in a {(certificate or scenario.probe).tip_diameter_mm:g} mm tip"),
        ("Certificate", certificate_name),
        ("Readout", f"{scenario.readout.bits} bits, {scenario.readout.integration_s:g} s for each sensor"),
        ("Field", f"{scenario.engine}, {scenario.solver.quality} quality"),
        ("Procedure", _as_text({"kind": scenario.procedure.kind} | procedure)),
        ("Error sources switched off", ", ".join(switched_off) if scenario.error_sources else "all"),
    ]
    return facts("System", pairs)


def _as_text(value: Any) -> str:
    """Return a scenario's value, list or table as one line of text."""
    if isinstance(value, dict):
        return _table_as_text(value)
    if isinstance(value, list | tuple):
        return ", ".join(map(_as_text, value))
    if isinstance(value, float):
        return f"{value:.4g}"
    return "" if value is None else str(value)


def _table_as_text(table: dict[str, Any]) -> str:
    """Return a table's kind and then its other keys. Zeros, which are mostly offsets, and empty values are left out."""
    entries: list[str] = []
    for key, value in table.items():
        text = _as_text(value) if value else ""
        if not text:
            continue
        if key == "kind":
            entries.insert(0, text)
        elif isinstance(value, dict):
            entries.append(f"{key} ({text})")
        else:
            entries.append(f"{key} = {text}")
    return ", ".join(entries)
