"""The commands that find one peak SAR (`run`, `field`, `evaluate`), and those that show results (`view`, `report`)."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.text import Text

from sartwin.twin.cli.campaigns import run_campaign
from sartwin.twin.cli.console import (
    by_mass,
    print_checks,
    print_findings,
    print_line,
    print_table,
    print_title,
    progress_bars,
    warn,
)
from sartwin.twin.cli.options import (
    AsJson,
    Engine,
    Name,
    NoCache,
    Out,
    Overrides,
    Overwrite,
    Part,
    Quality,
    Ranks,
    Seed,
    emit,
    finish,
    folder_for,
    load,
)

if TYPE_CHECKING:
    from sartwin.twin.workflows.run import Run


def run(
    name: Name,
    overrides: Overrides = None,
    seed: Seed = None,
    engine: Engine = None,
    quality: Quality = None,
    ranks: Ranks = None,
    no_cache: NoCache = False,
    out: Out = None,
    overwrite: Overwrite = False,
    audit: Annotated[
        bool, typer.Option("--audit", help="Also check how the scan was made, and fail if it breaks a rule.")
    ] = False,
    part: Part = None,
    as_json: AsJson = False,
) -> None:
    """Measure a scenario's peak SAR on the simulated bench, and compare it with the true SAR of the solved field."""
    from sartwin.twin.lab.reference_sources import published_row
    from sartwin.twin.workflows.run import run as run_scenario

    scenario = load(name, overrides, seed, engine=engine, quality=quality, ranks=ranks)
    if scenario.campaign:
        run_campaign(name, scenario, not no_cache, out, overwrite, as_json)
    with folder_for(name, out) as folder, progress_bars() as progress:
        finished = run_scenario(scenario, cache=not no_cache, out=folder, overwrite=overwrite, progress=progress)
    report: dict[str, Any] = {"scenario": name} | finished.summary() | {"run_folder": str(folder)}
    if "published_1g_w_per_kg" in report["details"] and (row := published_row(scenario)):
        report["published_table"] = row.table
    if audit or part:
        report["findings"] = [asdict(finding) for finding in finished.audit(part)]
        report["passed"] = report["passed"] and not report["findings"]
        if part and report["rules"] != f"iec-62209-{part}":
            report["rules"] += f", audited by iec-62209-{part}"
    elif report["passed"]:
        report["warnings"] += _unasked_audit_warnings(finished)
    finish(report, as_json, _show_run)


def _unasked_audit_warnings(finished: "Run") -> list[str]:
    """Say so if a run passed only because it was not audited."""
    from sartwin.fdtd.base.spec import InputError

    try:
        broken = ", ".join(dict.fromkeys(finding.rule for finding in finished.audit()))
    except InputError as error:
        return [f"the scan itself was not judged, as it cannot be audited: {error}"]
    if not broken:
        return []
    return [f"this verdict leaves out the audit, which the scan would fail ({broken}); add --audit to see why"]


def field(
    name: Name,
    overrides: Overrides = None,
    engine: Engine = None,
    quality: Quality = None,
    ranks: Ranks = None,
    mesh_error: Annotated[
        bool,
        typer.Option(
            "--mesh-error", help="Also solve on a finer mesh, to estimate the SAR error that the mesh causes."
        ),
    ] = False,
    no_cache: NoCache = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save field.h5 in this folder.")] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,  # accepted as in `run`, but a field is not random
) -> None:
    """Solve a scenario's field, and print its peak 1 g and 10 g SAR for 1 W. No measurement is simulated."""
    from sartwin.twin.workflows.field_summary import report_field

    scene = load(name, overrides, seed, engine=engine, quality=quality, ranks=ranks).scene
    with progress_bars() as progress:
        report = report_field(
            scene, cache=not no_cache, mesh_error=mesh_error, out=out, overwrite=overwrite, progress=progress
        )
    emit({"scenario": name} | report, as_json, _show_field)


def view(
    subject: Annotated[
        str, typer.Argument(metavar="RUN_OR_FIELD", help="A run folder, a field.h5 file or a scenario.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Save a picture, and open no window.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE.vtm", help="Save the 3D scene for ParaView.")] = None,
    arm: Annotated[bool, typer.Option("--arm", help="Zoom out to show the whole robot arm.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Show a 3D view of the phantom, the source, the SAR, the peak cube and the points that a run measured."""
    from sartwin.twin.reports.view3d.show import show

    with progress_bars() as progress:
        saved = show(subject, picture=out, export=export, whole_arm=arm, overwrite=overwrite, progress=progress)
    for path in saved:
        print(f"Saved {path}")


def evaluate(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE.csv",
            help="A table with the columns x_mm, y_mm, z_mm and sar_w_per_kg, a matrix for each layer, or a CST or "
            "HFSS export of point SAR.",
        ),
    ],
    units: Annotated[
        str | None,
        typer.Option(metavar="UNIT", help="The unit of the positions, such as mm or m, in place of the file's."),
    ] = None,
    sar_units: Annotated[
        str | None, typer.Option(metavar="UNIT", help="The unit of the SAR, such as W/kg, in place of the file's.")
    ] = None,
    surface_z_mm: Annotated[
        float | None, typer.Option(metavar="Z", help="The z at which the liquid begins in the file, in mm. Default: 0.")
    ] = None,
    bad_readings: Annotated[
        str,
        typer.Option(
            metavar="ACTION",
            help="What to do about a dropout, a spike, a marker or a missing point: refuse the scan, replace the "
            "reading from its neighbours, or keep it.",
        ),
    ] = "refuse",
    frequency_mhz: Annotated[
        float | None,
        typer.Option(
            min=30,
            max=6000,
            metavar="F",
            help="The frequency, for the limits on the grid. Default: the loosest limits.",
        ),
    ] = None,
    rules: Annotated[
        str, typer.Option(metavar="NAME", help="The rule set, or a rule file, whose limits the grid is compared with.")
    ] = "iec-62209-2",
    as_json: AsJson = False,
) -> None:
    """Find the peak 1 g and 10 g SAR of a zoom scan in a file, and say what was assumed or left out."""
    from sartwin.twin.workflows.evaluate_file import evaluate_file

    options = {"units": units, "sar_units": sar_units, "surface_z_mm": surface_z_mm, "bad_readings": bad_readings}
    emit(evaluate_file(file, rules, frequency_mhz, **options).as_dict(), as_json, _show_evaluation)


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders of saved runs, calibrations, budgets or campaigns.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="The file to write. Default: report.html in the first folder."),
    ] = None,
    tables: Annotated[bool, typer.Option("--csv", help="Also save each table as a CSV file.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a report on saved results, as one HTML page that can be read offline and printed."""
    from sartwin.twin.reports.page import write_report

    if not folders[0].is_dir():
        from sartwin.fdtd.base.spec import InputError

        raise InputError(f"{folders[0]}: not a folder; name one that a command saved, such as runs/NAME-001")
    with progress_bars() as progress:
        path = out or folders[0] / "report.html"
        saved = write_report(folders, path, tables=tables, overwrite=overwrite, progress=progress)
    page, *table_files = saved
    print(f"Saved {page}, and {len(table_files)} tables beside it" if tables else f"Saved {page}")


def _show_run(run: dict[str, Any]) -> None:
    """Print the JSON report of `sartwin run` as text."""
    print_title(run)
    details = run["details"]
    rows = [
        ("Measured, W/kg", *by_mass(run, "sar_{}g_w_per_kg")),
        ("True, W/kg", *by_mass(run["truth"], "sar_{}g_w_per_kg")),
        ("Error, %", *by_mass(run, "error_{}g_percent", "+.2f")),
    ]
    per_forward_watt = " per forward watt" if "published_net_deviation_1g_percent" in details else ""
    for label, key, form in (
        ("Corrected, for 1 W, W/kg", "normalised_{}g_w_per_kg", "#.4g"),
        ("Corrected, for 1 W net, W/kg", "net_normalised_{}g_w_per_kg", "#.4g"),
        ("Target for 1 W, W/kg", "target_{}g_w_per_kg", "#.4g"),
        ("From target, %", "deviation_{}g_percent", "+.1f"),
        ("Published for 1 W, W/kg", "published_{}g_w_per_kg", "#.4g"),
        (f"From published{per_forward_watt}, %", "published_deviation_{}g_percent", "+.1f"),
        ("From published per net watt, %", "published_net_deviation_{}g_percent", "+.1f"),
    ):
        if key.format(1) in details and key.format(10) in details:
            rows.append((label, *by_mass(details, key, form)))
    print_table(("", "1 g", "10 g"), rows)
    if "published_table" in run:
        print_line(f"The published values are those of {run['published_table']}.")
    print_line("")
    print_checks(run["checks"])
    _show_resolution(details)
    if details.get("drift_factor", 1) != 1:
        print_line(f"The measured values were raised by {100 * (details['drift_factor'] - 1):.1f} % for drift.")
    if run["passed"] and not any(word in check["name"] for check in run["checks"] for word in ("limit", "target")):
        print_line("No SAR limit was set, so the verdict is on the measurement, and not on the device's compliance.")
    warn(run["warnings"])
    if "findings" in run:
        print_findings(run["findings"])
    minutes = run["bench_time_s"] / 60
    print_line(f"{run['points']} points in {minutes:.1f} min of bench time, simulated in {run['wall_time_s']:.2f} s.")
    print_line(f"Saved in {run['run_folder']}")


def _show_resolution(figures: dict[str, Any]) -> None:
    if "m2_over_m1_percent" in figures and "distance_3db_mm" in figures:
        bound = "over " if figures.get("distance_3db_is_lower_bound") else ""
        distance = f"{bound}{figures['distance_3db_mm']:.1f} mm"
        print_line(f"At the peak, M2/M1 is {figures['m2_over_m1_percent']:.1f} %, and the 3 dB distance is {distance}.")


def _show_field(field: dict[str, Any]) -> None:
    """Print the JSON report of `sartwin field` as text."""
    print_line(Text.assemble((field["scenario"], "bold"), f", for 1 W {field['normalisation']}\n"))
    rows = [("Peak SAR, W/kg", *by_mass(field, "sar_{}g_w_per_kg"))]
    if published := field.get("published"):
        rows.append((f"{published['table']}, W/kg", *by_mass(published, "sar_{}g_w_per_kg")))
        if "net_deviation_1g_percent" in published:
            rows.append(("Deviation per forward watt, %", *by_mass(published, "deviation_{}g_percent", "+.1f")))
            rows.append(("Deviation per net watt, %", *by_mass(published, "net_deviation_{}g_percent", "+.1f")))
        else:
            rows.append(("Deviation, %", *by_mass(published, "deviation_{}g_percent", "+.1f")))
    if "mesh_error_1g_percent" in field:
        rows.append(("Mesh error, estimated, %", *by_mass(field, "mesh_error_{}g_percent", "+.1f")))
    print_table(("", "1 g", "10 g"), rows)
    facts = [("Engine", field["engine"])]
    if field["cells"]:
        effort = f"{field['cells']:,} cells, {field['steps']:,} steps, {field['solve_time_s']:.2f} s"
        facts.append(("Solve", f"{effort} (from the cache)" if field["cached"] else effort))
    if impedance := field["feed_impedance_ohm"]:
        facts.append(("Feed impedance", "{:.1f} {:+.1f}j Ω".format(*impedance)))
    if (loss_db := field["return_loss_db"]) is not None:
        comparison = ""
        if least_db := field.get("dipole_min_return_loss_db"):
            verb = "meets" if loss_db >= least_db else "is under"
            comparison = f", which {verb} the {least_db:g} dB that IEC 62209-2 asks of a tuned dipole"
        facts.append(("Return loss", f"{loss_db:.1f} dB{comparison}"))
    for label, key, template in (
        ("Power balance", "power_balance", "{:.4f}"),
        ("Mesh file", "mesh_file", "{}"),
        ("Saved in", "file", "{}"),
    ):
        if field.get(key) is not None:
            facts.append((label, template.format(field[key])))
    print_line("")
    print_table(None, facts)


def _show_evaluation(report: dict[str, Any]) -> None:
    """Print the JSON report of `sartwin evaluate` as text."""
    centres = ("({:z.1f}, {:z.1f})".format(*report[f"cube_{mass}g_mm"]) for mass in (1, 10))
    print_table(
        ("", "1 g", "10 g"), [("Peak SAR, W/kg", *by_mass(report, "sar_{}g_w_per_kg")), ("At (x, y), mm", *centres)]
    )
    _show_resolution(report)
    for note in report["notes"]:
        print_line(Text(f"Note: {note}"))
    warn(report["warnings"])
