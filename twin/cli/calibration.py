"""The commands `sartwin calibrate` and `sartwin liquid`."""

from typing import Annotated, Any

import typer

from sartwin.twin.cli.console import print_checks, print_line, print_table, print_title, progress_bars
from sartwin.twin.cli.options import (
    AsJson,
    Engine,
    Name,
    NoCache,
    Out,
    Overrides,
    Overwrite,
    Quality,
    Seed,
    finish,
    folder_for,
    load,
)

_CONSTANT_LABELS = {
    "norm_uv_per_v2m2": "Norm, µV/(V/m)²",
    "dcp_mv": "DCP, mV",
    "conv_f": "ConvF",
    "sensor_offset_mm": "Sensor offset, mm",
}


def calibrate(
    name: Name,
    overrides: Overrides = None,
    seed: Seed = None,
    engine: Engine = None,
    quality: Quality = None,
    no_cache: NoCache = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Calibrate a scenario's probe in simulated rigs, write its certificate, and compare it with the true probe."""
    from sartwin.twin.workflows import calibrate

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    with folder_for(name, out) as folder, progress_bars() as progress:
        calibration = calibrate.calibrate(
            scenario, cache=not no_cache, out=folder, overwrite=overwrite, progress=progress
        )
    saved = {"certificate": str(folder / "certificate.toml")}
    finish({"scenario": name} | calibration.summary() | saved, as_json, _show_calibration)


def liquid(
    name: Name,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The measurement method: open-coax (the default), slotted-line or tem-line."),
    ] = None,
    overrides: Overrides = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Measure a scenario's liquid with a simulated network analyser, and check the method on water and methanol."""
    from sartwin.twin.workflows import calibrate

    if method:
        overrides = [*(overrides or []), f"liquid_meter.method={method}"]
    scenario = load(name, overrides, seed)
    with folder_for(name, out, "-liquid") as folder:
        report = calibrate.report_liquid(scenario, folder, overwrite)
    finish({"scenario": name} | report.summary() | {"file": str(folder / "liquid.csv")}, as_json, _show_liquid)


def _show_calibration(summary: dict[str, Any]) -> None:
    print_title(summary)
    constants = [
        (label, _format_constant(summary[key]), _format_constant(summary["truth"][key]))
        for key, label in _CONSTANT_LABELS.items()
    ]
    print_table(("", "Measured", "True"), constants)
    print_line("")
    routes = [
        (name, f"{route['conv_f']:#.4g}", f"{route['u_percent']:.1f}", f"{route['error_percent']:+.1f}")
        for name, route in summary["routes"].items()
    ]
    print_table(("Route", "ConvF", "u, %", "Error, %"), routes)
    print_line("")
    print_table(None, ((name, f"{value:.4g}") for name, value in summary["characterisation"].items()))
    print_line("")
    print_checks(summary["checks"])
    print_line(f"To scan with this probe: sartwin run SCENARIO --set certificate={summary['certificate']}")


def _format_constant(value: float | list[float] | None) -> str:
    if value is None:
        return "-"
    per_sensor = value if isinstance(value, list) else [value]
    return "  ".join(f"{number:#.4g}" for number in per_sensor)


def _show_liquid(summary: dict[str, Any]) -> None:
    print_title(summary)
    liquids = {
        f"Measured ({summary['method']})": summary,
        "u, %": summary["u_percent"],
        "True": summary["truth"],
        "Target": summary["target"],
    }
    rows = [
        (label, f"{values['permittivity']:#.4g}", f"{values['conductivity_s_per_m']:#.4g}")
        for label, values in liquids.items()
    ]
    print_table(("", "εr", "σ, S/m"), rows)
    print_line("")
    print_checks(summary["checks"])
    recipe = summary["recipe"]
    parts = ", ".join(f"{name} {percent:g} %" for name, percent in recipe["weight_percent"].items())
    print_line(f"The nearest recipe of IEC 62209-2 Table E.1, for {recipe['frequency_mhz']:g} MHz, by weight: {parts}")
    if summary["passed"]:
        print_line(f"To scan with these values: sartwin run SCENARIO --set liquid_meter.measured={summary['file']}")
