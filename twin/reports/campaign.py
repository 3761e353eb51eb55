"""The chapter on a campaign."""

import numpy as np

from sartwin.twin.config.campaign import CampaignSettings
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.bench import DutInfo
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.reports import plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Record, Section, Table, checks_table, facts

_PLACE = {"state": "State", "position": "Position"}
_CASE = {"band": "Band", "mode": "Mode", **_PLACE, "mhz": "MHz", "method": "Scan"}
_SUM = {"bands": "Bands", **_PLACE, "sum_w_per_kg": "Sum", "method": "Method", "sar_w_per_kg": "W/kg"}
_PAPERS = {"frequency_mhz": "MHz", "conv_f": "ConvF", "permittivity": "εr", "conductivity_s_per_m": "σ, S/m"}


def chapter(record: Record, scenario: Scenario) -> Chapter:
    assert scenario.campaign
    system = setup.system(scenario)
    system.tables.append(Table.of("Calibration and measured liquid", _PAPERS, record["papers"]))
    own = [_result(record, scenario), _plan(record, scenario.campaign)]
    sections = [*own, setup.identity(scenario), setup.device(scenario), system]
    return Chapter("Compliance campaign", record["passed"], sections)


def _result(record: Record, scenario: Scenario) -> Section:
    mass, sar, limit = record["mass_g"], record["reported_w_per_kg"], record["limit_w_per_kg"]
    verdict = f"{'is within' if sar <= limit else 'exceeds'} the limit of {limit:g}"
    columns = _CASE | {"sar_1g_w_per_kg": "1 g", "sar_10g_w_per_kg": "10 g", f"true_{mass}g_w_per_kg": f"True {mass} g"}
    columns |= {"corrected_db": "Corrected for drift, dB", "why": "Reason"}
    sums = [entry | {"bands": " + ".join(entry["bands"])} for entry in record["simultaneous"]]
    hosts = [(host["name"], host["needs_a_test"] or "(exempt)") for host in record["hosts"]]
    tables = [
        checks_table(record["checks"]),
        Table.of("Every peak SAR, W/kg", columns, record["measurements"]),
        Table.of("Simultaneous transmission", _SUM, sums),
        Table("Hosts", ("Host", "Needs a test, as"), hosts),
    ]
    pictures = [Picture.of("Measured against true", plots.cases(record["measurements"], mass, limit))]
    for top in record["highest_areas"]:
        device = DutInfo(0, 0, scenario.signal, tuple(top["centre_mm"]), tuple(top["outline_mm"]))
        area = plots.area(Volume(*map(np.array, top["area"])), device)
        pictures.append(Picture.of(f"A mode's highest area scan: {top['case']}", area))
    text = [f"The highest SAR, {sar:.3g} W/kg over {mass} g, {verdict}."]
    return Section("Result", text, [table for table in tables if table.rows], pictures)


def _plan(record: Record, settings: CampaignSettings) -> Section:
    cut, battery = record["reduction"], record["battery"]
    reduction = [
        ("Rules", settings.rules),
        ("Cases measured, of those possible", f"{cut['measured']} of {cut['possible']}"),
        ("Lab time, h", record["bench_time_s"] / 3600),
        ("Saved against full scans of all, h", cut["saved_s"] / 3600),
        ("The true worst case", cut.get("true_worst")),
        ("Missed by, %", cut.get("missed_by_percent")),
        ("Drift method", battery["method"]),
        ("Recharges", battery["recharges"]),
        ("Tests dropped for drift", battery["dropped_tests"]),
    ]
    modes = [
        (band.name, band.low_mhz, band.high_mhz, mode.name, mode.signal.kind, mode.power_w, mode.use_w / mode.power_w)
        for band in settings.bands
        for mode in band.modes
    ]
    headings = ("Band", "From, MHz", "To, MHz", "Mode", "Signal", "Tested at, W", "Scaled by")
    tables = [facts("Reduction", reduction), Table("Modes", headings, modes)]
    return Section("Plan and reductions", record["notes"], tables)
