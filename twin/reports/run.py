"""The report's chapter on one run."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.certificate import Certificate
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.scan_table import read_saved_scan
from sartwin.twin.lab.reference_sources import published_row
from sartwin.twin.measurement.evaluation.compensation import point_sar
from sartwin.twin.reports import plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Record, Section, Table, checks_table, data_link, facts
from sartwin.twin.reports.view3d.screen import NO_RENDERER, can_render
from sartwin.twin.reports.view3d.subject import ViewData, load_view_data
from sartwin.twin.storage.run_folder import StoredRun, open_run, read_readings

# The rows of the table of results: each label, and its key with `{}` in place of the mass.
_RESULT_ROWS = {
    "Measured, W/kg": "sar_{}g_w_per_kg",
    "True, W/kg": "true_{}g",
    "Error, %": "error_{}g_percent",
    "With any liquid correction, W/kg": "corrected_{}g_w_per_kg",
    "Normalised to 1 W, W/kg": "normalised_{}g_w_per_kg",
    "Normalised to 1 W net, W/kg": "net_normalised_{}g_w_per_kg",
    "Target for 1 W, W/kg": "target_{}g_w_per_kg",
    "Deviation from target, %": "deviation_{}g_percent",
    "Published for 1 W, W/kg": "published_{}g_w_per_kg",
    "Deviation from published, per forward watt, %": "published_deviation_{}g_percent",
    "Deviation from published, per net watt, %": "published_net_deviation_{}g_percent",
    "Limit, W/kg": "limit_{}g_w_per_kg",
    "Cube centre x, mm": "cube_{}g_x_mm",
    "Cube centre y, mm": "cube_{}g_y_mm",
}


def chapter(folder: Path, progress: Progress) -> Chapter:
    """Return the chapter on a run folder. The run's field is solved again if it is not in the cache."""
    stored = open_run(folder)
    record = stored.record
    for warning in stored.warnings:
        logging.getLogger(__name__).warning("%s: %s", folder, warning)
    view_data = load_view_data(str(folder), progress)
    scenario = view_data.scenario
    assert scenario
    rules = setup.recorded_rules(record, scenario)
    sections = [
        _result_section(record, scenario),
        _scans_section(stored, view_data, scenario, folder),
        setup.identity(scenario, rules_recorded=rules is not None),
        setup.device(scenario),
        setup.system(scenario, record["certificate"], record["measured_liquid"]),
    ]
    sections[0].text.extend(f"Warning: {warning}." for warning in stored.warnings)
    is_users_procedure = ":" in scenario.procedure.kind
    title = "Scan" if is_users_procedure else scenario.procedure.kind.replace("-", " ").capitalize()
    return Chapter(f"{title} at {scenario.frequency_mhz:g} MHz", record["passed"], sections, rules)


def _result_section(record: Record, scenario: Scenario) -> Section:
    if "failure" in record:
        return Section("Result", [f"The run stopped without a result: {record['failure']}"])
    truth = {f"true_{mass_g}g": record["truth"][f"sar_{mass_g}g_w_per_kg"] for mass_g in (1, 10)}
    figures = dict(scenario.procedure) | record["details"] | record | truth
    rows = []
    for label, key in _RESULT_ROWS.items():
        values = figures.get(key.format(1)), figures.get(key.format(10))
        if values != (None, None):
            rows.append((label, *values))
    distance_is_bound = figures.get("distance_3db_is_lower_bound")
    measurement_facts = [
        ("Drift, dB", record["drift_db"]),
        ("Readings", record["points"]),
        ("Bench time, min", record["bench_time_s"] / 60),
        ("Power, W", record["details"].get("power_w")),
        ("M2/M1 at the peak, %", figures.get("m2_over_m1_percent")),
        ("3 dB distance, at least, mm" if distance_is_bound else "3 dB distance, mm", figures.get("distance_3db_mm")),
    ]
    tables = [
        Table("Peak spatial-average SAR", ("", "1 g", "10 g"), rows),
        facts("Measurement", measurement_facts),
        checks_table(record["checks"]),
    ]
    text = [f"Warning: {warning}." for warning in record["warnings"]]
    if "published_1g_w_per_kg" in figures and (row := published_row(scenario)):
        text.append(f"The published values are those of {row.table}.")
    if findings := record.get("findings"):
        keys = ("rule", "detail", "seen", "limit", "unit", "clause")
        tables.append(Table.of("Audit", {key: key.capitalize() for key in keys}, findings))
    elif findings is not None:
        text.append("The auditor found no departure from the standard.")
    return Section("Result", text, tables)


def _scans_section(stored: StoredRun, view_data: ViewData, scenario: Scenario, folder: Path) -> Section:
    """Return the plots that the run's data allows. A run that stopped early, or has no true SAR, has fewer."""
    scans = {path.stem.removeprefix("scan-"): read_saved_scan(path) for path in stored.scan_files}
    record = stored.record
    true_power_w = record.get("truth", {}).get("power_w")
    field = view_data.field

    def true_sar_at(points_mm: Reals) -> Reals:
        sar: Reals = true_power_w * field.sar_at(points_mm)
        return sar

    axes_by_caption = {
        f"The {name} scan, over the source's outline": plots.area_scan(scan, scenario.device)
        for name, scan in scans.items()
        if len(scan.z_mm) == 1 and min(len(scan.x_mm), len(scan.y_mm)) > 2
    }
    if zooms := [scan for scan in scans.values() if min(scan.sar_w_per_kg.shape) > 2]:
        highest_zoom = max(zooms, key=lambda scan: scan.sar_w_per_kg.max())
        # On a curved shell, a zoom scan has its own coordinates, which are not the field's.
        axes = plots.depth_decay(highest_zoom, true_sar_at if true_power_w and not field.shell else None)
        axes_by_caption["Decay with depth at the peak, and its extrapolation"] = axes
    if power_history := record.get("true_power"):
        limits = scenario.applied_rules.drift if setup.recorded_rules(record, scenario) else None
        axes_by_caption["The source's drift over time"] = plots.drift(power_history, record.get("drift_db"), limits)
    if true_power_w and (readings := read_readings(folder / "readings.csv")):
        certificate = Certificate(**record["certificate"])
        liquid = Liquid.model_construct(**record["measured_liquid"])
        sensors_mm = np.array([logged.pose.advanced(-certificate.sensor_offset_mm).point for logged in readings])
        volts = [logged.reading.volts for logged in readings]
        measured_sar = point_sar(volts, certificate, liquid, scenario.signal.crest_factor)
        axes = plots.readings_against_truth(true_sar_at(sensors_mm), measured_sar)
        axes_by_caption["Each reading against the true SAR at the position that the robot reported"] = axes

    section = Section("Scans", pictures=[Picture.of(caption, axes) for caption, axes in axes_by_caption.items()])
    try:
        section.pictures.append(Picture("The true SAR, the peak cube and the measured points", _render_3d(view_data)))
    except InputError as error:
        section.text.append(f"The 3-D view is left out: {error}.")
    return section


def _render_3d(view_data: ViewData) -> str:
    """Return the 3-D view as a data URL, or raise `InputError` if this machine cannot render it."""
    if not can_render():
        raise InputError(NO_RENDERER)
    from sartwin.twin.reports.view3d.parts import build_parts
    from sartwin.twin.reports.view3d.show import draw

    with tempfile.TemporaryDirectory() as folder:
        image = Path(folder, "view.jpg")
        draw(build_parts(view_data), image, whole_arm=False)
        return data_link("image/jpeg", image.read_bytes())
