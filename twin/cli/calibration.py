"""`calibrate` and `liquid`."""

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
    """Calibrate a scenario's probe in simulated rigs, write its certificate, and compare that with the truth."""
    from sartwin.twin.workflows import calibrate

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    with folder_for(name, out) as folder, progress_bars() as progress:
        done = calibrate.calibrate(scenario, cache=not no_cache, out=folder, overwrite=overwrite, progress=progress)
    saved = {"certificate": str(folder / "certificate.toml")}
    finish({"scenario": name} | done.summary() | saved, as_json, _show_calibration)


def liquid(
    name: Name,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="open-coax (the default), slotted-line or tem-line.")
    ] = None,
    overrides: Overrides = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Measure a scenario's liquid, after checking the method on water and methanol."""
    from sartwin.twin.workflows import calibrate

    scenario = load(name, [*(overrides or []), *([f"liquid_meter.method={method}"] if method else [])], seed)
    with folder_for(name, out, "-liquid") as folder:
        report = calibrate.report_liquid(scenario, folder, overwrite)
    finish({"scenario": name} | report | {"file": str(folder / "liquid.csv")}, as_json, _show_liquid)


def _show_calibration(report: dict[str, Any]) -> None:
    def cell(value: float | list[float] | None) -> str:
        return "  ".join(f"{v:#.4g}" for v in (value if isinstance(value, list) else [value]) if v) or "-"

    print_title(report)
    constants = {"norm_uv_per_v2m2": "Norm, µV/(V/m)²", "dcp_mv": "DCP, mV", "conv_f": "ConvF"}
    constants["sensor_offset_mm"] = "Sensor offset, mm"
    rows = [(label, cell(report[key]), cell(report["truth"][key])) for key, label in constants.items()]
    print_table(("", "Found", "True"), rows)
    print_line("")
    routes = (
        (name, f"{route['conv_f']:#.4g}", f"{route['u_percent']:.1f}", f"{route['error_percent']:+.1f}")
        for name, route in report["routes"].items()
    )
    print_table(("Route", "ConvF", "u, %", "Error, %"), routes)
    print_line("")
    print_table(None, ((name, f"{value:.4g}") for name, value in report["characterisation"].items()))
    print_line("")
    print_checks(report["checks"])
    print_line(f"To scan with this probe: sartwin run SCENARIO --set certificate={report['certificate']}")


def _show_liquid(report: dict[str, Any]) -> None:
    print_title(report)
    keys = ("permittivity", "conductivity_s_per_m")
    rows = {f"By the {report['method']}": report, "u, %": report["u_percent"], "True": report["truth"]}
    rows["Target"] = report["target"]
    print_table(("", "εr", "σ, S/m"), ((label, *(f"{row[key]:#.4g}" for key in keys)) for label, row in rows.items()))
    print_line("")
    print_checks(report["checks"])
    recipe = report["recipe"]
    parts = ", ".join(f"{name} {percent:g} %" for name, percent in recipe["weight_percent"].items())
    print_line(f"The nearest recipe of IEC 62209-2 Table E.1, for {recipe['frequency_mhz']:g} MHz, by weight: {parts}")
    if report["passed"]:
        print_line(f"To scan with these values: sartwin run SCENARIO --set liquid_meter.measured={report['file']}")
