"""The report's chapter on a compliance campaign."""

import numpy as np

from sartwin.twin.config.campaign import CampaignSettings
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.bench import DutInfo
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.reports import plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Record, Section, Table, checks_table, facts

# The heading of each key of `campaign.json` that a table shows.
_CONDITION_COLUMNS = {"state": "State", "position": "Position"}
_CASE_COLUMNS = {"band": "Band", "mode": "Mode", **_CONDITION_COLUMNS, "mhz": "MHz", "method": "Scan"}
_SIMULTANEOUS_COLUMNS = {
    "bands": "Bands",
    **_CONDITION_COLUMNS,
    "sum_w_per_kg": "Sum, W/kg",
    "peak_distance_mm": "Peaks apart, mm",
    "separation_ratio": "Separation ratio",
    "method": "Method",
    "sar_w_per_kg": "Reported, W/kg",
}
_SYSTEM_CHECK_COLUMNS = {
    "mhz": "MHz",
    "bands": "Bands",
    "normalised_1g_w_per_kg": "1 g for 1 W",
    "target_1g_w_per_kg": "Target 1 g",
    "deviation_1g_percent": "Deviation 1 g, %",
    "normalised_10g_w_per_kg": "10 g for 1 W",
    "target_10g_w_per_kg": "Target 10 g",
    "deviation_10g_percent": "Deviation 10 g, %",
}
_REPEAT_COLUMNS = {"case": "Case", "measured_1g_w_per_kg": "Measured 1 g, W/kg", "ratio": "Highest / lowest"}
_CALIBRATION_COLUMNS = {
    "frequency_mhz": "MHz",
    "conv_f": "ConvF",
    "permittivity": "εr",
    "conductivity_s_per_m": "σ, S/m",
}


def chapter(record: Record, scenario: Scenario) -> Chapter:
    """Return the chapter on the content of a `campaign.json`."""
    assert scenario.campaign
    # A record from before the rule sets has only the scenario's `campaign.rules` to cite.
    record = {"rules": scenario.campaign.rules, "system_checks": [], "repeats": [], "warnings": []} | record
    system = setup.system(scenario)
    system.tables.append(Table.of("Calibration and measured liquid", _CALIBRATION_COLUMNS, record["papers"]))
    sections = [
        _result_section(record, scenario),
        _plan_section(record, scenario.campaign),
        setup.identity(scenario),
        setup.device(scenario),
        system,
    ]
    return Chapter(f"Compliance campaign under the rules {record['rules']}", record["passed"], sections)


def _result_section(record: Record, scenario: Scenario) -> Section:
    mass_g = record["mass_g"]
    sar = record["reported_w_per_kg"]
    limit = record["limit_w_per_kg"]
    verdict = "is within" if sar <= limit else "exceeds"
    text = [f"The highest SAR, {sar:.3g} W/kg over {mass_g} g, {verdict} the limit of {limit:g} W/kg."]
    text += [f"Warning: {warning}." for warning in record["warnings"]]

    measurement_columns = _CASE_COLUMNS | {
        "sar_1g_w_per_kg": "1 g",
        "sar_10g_w_per_kg": "10 g",
        f"true_{mass_g}g_w_per_kg": f"True {mass_g} g",
        "corrected_db": "Drift correction, dB",
        "why": "Reason",
    }
    simultaneous = [entry | {"bands": " + ".join(entry["bands"])} for entry in record["simultaneous"]]
    system_checks = [entry | {"bands": ", ".join(entry["bands"])} for entry in record["system_checks"]]
    repeats = [
        entry | {"measured_1g_w_per_kg": ", ".join(f"{sar:.3g}" for sar in entry["measured_1g_w_per_kg"])}
        for entry in record["repeats"]
    ]
    hosts = [(host["name"], host["needs_a_test"] or "(exempt)") for host in record["hosts"]]
    tables = [
        checks_table(record["checks"]),
        Table.of("System checks, W/kg", _SYSTEM_CHECK_COLUMNS, system_checks),
        _reported_sar_table(record),
        Table.of("Repeated measurements", _REPEAT_COLUMNS, repeats),
        Table.of("Every peak SAR, W/kg", measurement_columns, record["measurements"]),
        Table.of("Simultaneous transmission", _SIMULTANEOUS_COLUMNS, simultaneous),
        Table("Hosts", ("Host", "Why it needs its own test"), hosts),
    ]

    pictures = [
        Picture.of("Measured SAR against true SAR", plots.campaign_cases(record["measurements"], mass_g, limit))
    ]
    for highest in record["highest_areas"]:
        # The plot uses only the device's outline, so its frequency and power do not matter.
        device = DutInfo(0, 0, scenario.signal, tuple(highest["centre_mm"]), tuple(highest["outline_mm"]))
        axes = plots.area_scan(Volume(*map(np.array, highest["area"])), device)
        pictures.append(Picture.of(f"The area scan of a mode's highest result: {highest['case']}", axes))
    return Section("Result", text, [table for table in tables if table.rows], pictures)


def _reported_sar_table(record: Record) -> Table:
    """Return the steps from each measured SAR to its reported SAR, with the verdict against the limit."""
    mass_g, limit = record["mass_g"], record["limit_w_per_kg"]
    reported = f"sar_{mass_g}g_w_per_kg"
    columns = _CASE_COLUMNS | {
        "measured_dbm": "Measured power, dBm",
        "tune_up_dbm": "Tune-up limit, dBm",
        "scale_factor": "Scale factor",
        f"measured_{mass_g}g_w_per_kg": f"Measured {mass_g} g",
        reported: f"Reported {mass_g} g",
        "limit": "Limit",
        "verdict": "Against the limit",
        "rules": "Rules",
    }
    rows = [
        entry | {"limit": limit, "verdict": "within" if entry[reported] <= limit else "EXCEEDS"}
        for entry in record["measurements"]
        if "scale_factor" in entry
    ]
    return Table.of("Reported SAR, W/kg", columns, rows)


def _plan_section(record: Record, settings: CampaignSettings) -> Section:
    reduction = record["reduction"]
    battery = record["battery"]
    reduction_facts = [
        ("Rules", record["rules"]),
        ("Cases measured", f"{reduction['measured']} of {reduction['possible']}"),
        ("Lab time, h", record["bench_time_s"] / 3600),
        ("Time saved against a full scan of every case, h", reduction["saved_s"] / 3600),
        ("True worst case", reduction.get("true_worst")),
        ("True worst case missed by, %", reduction.get("missed_by_percent")),
        ("Drift method", battery["method"]),
        ("Recharges", battery["recharges"]),
        ("Tests discarded because of drift", battery["dropped_tests"]),
    ]
    modes = [
        (band.name, band.low_mhz, band.high_mhz, mode.name, mode.signal.kind, mode.power_w, mode.scale_factor)
        for band in settings.bands
        for mode in band.modes
    ]
    headings = ("Band", "From, MHz", "To, MHz", "Mode", "Signal", "Tested at, W", "Scaled by")
    tables = [facts("Reduction", reduction_facts), Table("Modes", headings, modes)]
    return Section("Plan and reductions", record["notes"], tables)
