"""`campaign`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sartwin.twin.cli.console import by_mass, print_checks, print_line, print_table, print_title, progress_bars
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
    emit,
    finish,
    folder_for,
    load,
)

if TYPE_CHECKING:
    from sartwin.twin.config.scenario import Scenario


def campaign(
    name: Name,
    plan: Annotated[bool, typer.Option("--plan", help="Only list the tests, as if none came near the limit.")] = False,
    overrides: Overrides = None,
    seed: Seed = None,
    engine: Engine = None,
    quality: Quality = None,
    no_cache: NoCache = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Test a device over its bands, positions and channels, against the limit. The same --out resumes."""
    from sartwin.twin.campaigns import campaign as campaigns

    scenario = load(name, overrides, seed, engine=engine, quality=quality)
    if plan:
        tests = [test.case._asdict() | {"why": test.why} for test in campaigns.plan(scenario)]
        emit({"scenario": name, "measurements": tests}, as_json, _show_plan)
    else:
        run_campaign(name, scenario, not no_cache, out, overwrite, as_json)


def run_campaign(
    name: str, scenario: "Scenario", cache: bool, out: Path | None, overwrite: bool, as_json: bool
) -> None:
    from sartwin.twin.campaigns import campaign as campaigns

    with folder_for(name, out) as folder, progress_bars() as progress:
        report = campaigns.campaign(scenario, cache=cache, out=folder, overwrite=overwrite, progress=progress)
    finish({"scenario": name} | report | {"run_folder": str(folder)}, as_json, _show_campaign)


def _case(test: dict[str, Any]) -> tuple[str, ...]:
    band = test["band"] if test["mode"] == test["band"] else f"{test['band']} {test['mode']}"
    return band, f"{test['state']} {test['position']}".strip(), f"{test['mhz']:g}"


def _show_plan(report: dict[str, Any]) -> None:
    print_table(None, ((*_case(test), test["why"]) for test in report["measurements"]))
    print_line(
        f"\n{len(report['measurements'])} measurements. Until they are made, the first position stands for the worst."
    )


def _show_campaign(report: dict[str, Any]) -> None:
    print_title(report)
    mass = report["mass_g"]
    rows = (
        (
            *_case(test),
            test["method"],
            *by_mass(test, "sar_{}g_w_per_kg", ".3f"),
            f"{test[f'true_{mass}g_w_per_kg']:.3f}",
            f"{test['corrected_db']:.2f}",
        )
        for test in report["measurements"]
    )
    print_table(("Band", "Position", "MHz", "Scan", "1 g", "10 g", f"True {mass} g", "Corrected, dB"), rows)
    print_line("")
    if report["simultaneous"]:
        sums = (
            (
                " + ".join(c["bands"]),
                f"{c['state']} {c['position']}".strip(),
                f"{c['sum_w_per_kg']:.3f}",
                c["method"],
                f"{c['sar_w_per_kg']:.3f}",
            )
            for c in report["simultaneous"]
        )
        print_table(("Together", "Position", "Sum", "Method", "W/kg"), sums)
        print_line("")
    print_checks(report["checks"])
    for note in report["notes"]:
        print_line(note)
    for host in report["hosts"]:
        print_line(
            f"{host['name']}: "
            + (f"needs its own test, as {host['needs_a_test']}" if host["needs_a_test"] else "exempt")
        )
    cut, battery = report["reduction"], report["battery"]
    took = f"{report['bench_time_s'] / 3600:.1f} h with {battery['recharges']} recharge"
    took += "s" * (battery["recharges"] != 1)
    saved = f"{cut['saved_s'] / 3600:.1f} h against full scans of all"
    print_line(f"{cut['measured']} of {cut['possible']} cases took {took}, and saved {saved}.")
    if "iec_plan" in cut:
        print_line(f"Against the IEC plan's {cut['iec_plan']}, it saved {cut['saved_against_iec_s'] / 3600:.1f} h.")
    if "true_worst" in cut:
        outcome = f"was missed, by {cut['missed_by_percent']:.1f} %" if cut["missed_worst"] else "was not missed"
        print_line(f"The true worst case ({cut['true_worst']}) {outcome}.")
    print_line(f"Saved in {report['run_folder']}")
