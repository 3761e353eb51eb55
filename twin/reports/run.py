"""The chapter on one run."""

import tempfile
from pathlib import Path

import numpy as np

from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.certificate import Certificate
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.scan_table import read_scan
from sartwin.twin.measurement.evaluation.compensation import point_sar
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.reports import plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Record, Section, Table, checks_table, data_link, facts
from sartwin.twin.reports.view3d.screen import NO_RENDERER, can_render
from sartwin.twin.reports.view3d.subject import ViewData, load_view_data
from sartwin.twin.storage.records import read_json
from sartwin.twin.storage.run_folder import FORMAT, read_readings

_ROWS = {
    "Measured, W/kg": "sar_{}g_w_per_kg",
    "True, W/kg": "true_{}g",
    "Error, %": "error_{}g_percent",
    "With any liquid correction, W/kg": "corrected_{}g_w_per_kg",
    "The same for 1 W, W/kg": "normalised_{}g_w_per_kg",
    "Target for 1 W, W/kg": "target_{}g_w_per_kg",
    "Limit, W/kg": "limit_{}g_w_per_kg",
    "Cube's x, mm": "cube_{}g_x_mm",
    "Cube's y, mm": "cube_{}g_y_mm",
}


def chapter(folder: Path, progress: Progress) -> Chapter:
    record, subject = read_json(folder / "result.json", FORMAT), load_view_data(str(folder), progress)
    scenario = subject.scenario
    assert scenario
    scans = {path.stem.removeprefix("scan-"): read_scan(path) for path in sorted(folder.glob("scan-*.csv"))}
    sections = [
        _summary(record, scenario),
        _plots(record, subject, scenario, scans, folder),
        setup.identity(scenario),
        setup.device(scenario),
        setup.system(scenario, record["certificate"], record["measured_liquid"]),
    ]
    title = scenario.procedure.kind.replace("-", " ").capitalize() if ":" not in scenario.procedure.kind else "Scan"
    return Chapter(f"{title} at {scenario.frequency_mhz:g} MHz", record["passed"], sections)


def _summary(record: Record, scenario: Scenario) -> Section:
    if "failure" in record:
        return Section("Result", [f"The run stopped without a result: {record['failure']}"])
    truth = {f"true_{mass}g": record["truth"][f"sar_{mass}g_w_per_kg"] for mass in (1, 10)}
    figures = dict(scenario.procedure) | record["details"] | record | truth
    rows = [(label, *(figures.get(key.format(mass)) for mass in (1, 10))) for label, key in _ROWS.items()]
    tables = [Table("Peak spatial-average SAR", ("", "1 g", "10 g"), [row for row in rows if row[1:] != (None, None)])]
    work = (
        ("Drift, dB", record["drift_db"]),
        ("Readings", record["points"]),
        ("Bench time, min", record["bench_time_s"] / 60),
    )
    tables += [
        facts("Measurement", [*work, ("Power, W", record["details"].get("power_w"))]),
        checks_table(record["checks"]),
    ]
    text = [f"Warning: {warning}." for warning in record["warnings"]]
    if findings := record.get("findings"):
        keys = ("rule", "detail", "seen", "limit", "unit", "clause")
        tables.append(Table.of("Audit", {key: key.capitalize() for key in keys}, findings))
    elif findings is not None:
        text.append("The auditor found no departure from the standard.")
    return Section("Result", text, tables)


def _plots(record: Record, subject: ViewData, scenario: Scenario, scans: dict[str, Volume], folder: Path) -> Section:
    power_w, field = record.get("truth", {}).get("power_w"), subject.field
    drawn = {
        f"The {name} scan, over the source's outline": plots.area(scan, scenario.device)
        for name, scan in scans.items()
        if len(scan.z_mm) == 1 and min(len(scan.x_mm), len(scan.y_mm)) > 2
    }
    if zooms := [scan for scan in scans.values() if min(scan.sar_w_per_kg.shape) > 2]:
        zoom = max(zooms, key=lambda scan: scan.sar_w_per_kg.max())
        true = (lambda points: power_w * field.sar_at(points)) if power_w and not field.shell else None
        drawn["Decay with depth at the peak, and its extrapolation"] = plots.decay(zoom, true)
    if history := record.get("true_power"):
        drawn["The source's drift over time"] = plots.drift(history, record.get("drift_db"))
    if power_w and (readings := read_readings(folder / "readings.csv")):
        probe, liquid = Certificate(**record["certificate"]), Liquid.model_construct(**record["measured_liquid"])
        sensors = [reading.pose.advanced(-probe.sensor_offset_mm).point for reading in readings]
        read = point_sar([reading.reading.volts for reading in readings], probe, liquid, scenario.signal.crest_factor)
        axes = plots.against_truth(power_w * field.sar_at(np.array(sensors)), read)
        drawn["Each reading against the true SAR where the robot believed it was"] = axes
    section = Section("Scans", pictures=[Picture.of(*each) for each in drawn.items()])
    try:
        section.pictures.append(Picture("The true SAR, the highest cube and the points read", _in_3d(subject)))
    except InputError as error:
        section.text.append(f"The 3-D view is left out: {error}.")
    return section


def _in_3d(subject: ViewData) -> str:
    if not can_render():
        raise InputError(NO_RENDERER)
    from sartwin.twin.reports.view3d.parts import build_parts
    from sartwin.twin.reports.view3d.show import draw

    with tempfile.TemporaryDirectory() as folder:
        draw(build_parts(subject), picture := Path(folder, "view.jpg"), whole_arm=False)
        return data_link("image/jpeg", picture.read_bytes())
