"""The sections that describe a scenario: who tested what, and with what (IEC 62209-2, 8.2 a, b and d)."""

from collections.abc import Iterator
from typing import Any

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.reports.parts import Section, Table, facts

_SCHEME = (
    "The built-in scans extrapolate to the surface by kriging about the decay that a zoom scan's columns share, "
    "interpolate across by quintic splines of asinh(SAR), and move cubes of 10 and 21.544 mm by 1/40 of a side."
)


def identity(scenario: Scenario) -> Section:
    parts = (1, 2) if scenario.campaign else (2,) if scenario.phantom.kind == "flat" else (1,)
    stated = {key: text for key, text in scenario.report if text or key in ("laboratory", "device")}
    pairs = [
        ("Scenario", scenario.description),
        *((key.capitalize(), text or "not stated") for key, text in stated.items()),
        ("Requirements", " and ".join(f"IEC 62209-{part}" for part in parts)),
        ("Seed of the simulated lab", scenario.seed),
    ]
    return Section("Laboratory and device", tables=[facts("Identity", pairs)])


def device(scenario: Scenario) -> Section:
    signal, bath = scenario.signal.model_dump(exclude_defaults=True) or {"kind": "cw"}, scenario.bath
    source = scenario.source.model_dump(exclude_none=True, exclude={"scan"})
    battery = scenario.battery.model_dump(include={"capacity_mah", "charge"})
    pairs = [
        *([] if scenario.campaign else [("Frequency, MHz", scenario.frequency_mhz), ("Signal", _listed(signal))]),
        ("Source", _listed(source, brief=scenario.campaign is not None)),
        ("Battery", _listed(battery) if scenario.source.feed == "battery" else ""),
        ("Environment", f"{bath.temperature_c:g} °C; ambient noise {scenario.room.noise_w_per_kg:g} W/kg"),
        ("Faults", "; ".join(f"{fault.kind} at {fault.at_s:g} s" for fault in scenario.faults)),
    ]
    return Section("Set-up", tables=[facts("Source and room", pairs)])


def system(
    scenario: Scenario, certificate: dict[str, Any] | None = None, liquid: dict[str, float] | None = None
) -> Section:
    off = sorted(set(ERROR_SOURCES) - scenario.error_sources)
    phantom, robot = _listed(scenario.phantom.model_dump(exclude_none=True)), str(scenario.robot_kind)
    if scenario.campaign:
        head = phantom if scenario.phantom.kind == "mesh" else "SAM, approximated"
        phantom, robot = f"at the head, {head}; else flat", "arm at the head, else gantry"
    procedure = scenario.procedure.model_dump(exclude_defaults=True, exclude={"folder"})
    papers, readout = scenario.certificate, scenario.readout
    pairs = [
        ("Phantom", phantom),
        ("Robot", f"{robot}, {scenario.robot.speed_mm_per_s:g} mm/s"),
        ("Probe", f"three diode sensors in a {(papers or scenario.probe).tip_diameter_mm:g} mm tip"),
        ("Certificate", (papers.serial or "the scenario's own") if papers else "the simulated maker's"),
        ("Readout", f"{readout.bits} bits, {readout.integration_s:g} s for each sensor"),
        ("Field", f"{scenario.engine}, {scenario.solver.quality} quality"),
        ("Procedure", _listed({"kind": scenario.procedure.kind} | procedure)),
        ("Error sources switched off", "all" if not scenario.error_sources else ", ".join(off)),
    ]
    tables = [facts("System", pairs)]
    if certificate:
        tables.append(facts("Calibration data", ((key, _listed(value)) for key, value in certificate.items())))
    if liquid:
        target = Liquid.target(scenario.frequency_mhz)
        rows = [(key, liquid[key], value, 100 * (liquid[key] / value - 1)) for key, value in target]
        tables.append(Table("Liquid", ("Quantity", "Measured", "Target", "Deviation, %"), rows))
    return Section("Measurement system", [_SCHEME], tables)


def _listed(value: Any, brief: bool = False) -> str:
    """Return keys and values as a line of text. Zeros, which are mostly offsets, are left out."""

    def items() -> Iterator[str]:
        for key, inner in sorted(value.items(), key=lambda item: item[0] != "kind"):
            if inner and (text := _listed(inner)) and not (brief and key not in ("kind", "model")):
                yield text if key == "kind" else f"{key} ({text})" if isinstance(inner, dict) else f"{key} = {text}"

    if isinstance(value, dict):
        return ", ".join(items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_listed, value))
    return f"{value:.4g}" if isinstance(value, float) else "" if value is None else str(value)
