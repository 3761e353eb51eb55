"""The chapters on a calibration, a liquid, a budget, a sweep and a campaign."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sartwin.twin.bench import Device
from sartwin.twin.evaluation.volume import Volume
from sartwin.twin.files.records import Kind
from sartwin.twin.reports import plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Section, Table, checks_table, facts
from sartwin.twin.scenario import Scenario

Record = dict[str, Any]


def _table(name: str, columns: dict[str, str], rows: list[Record]) -> Table:
    return Table(name, tuple(columns.values()), [tuple(row.get(key) for key in columns) for row in rows])


def _budget_of(name: str, budget: dict[str, float]) -> Table:
    return Table(name, ("Source", "u, %"), list(budget.items()))


def _calibration(record: Record, scenario: Scenario) -> Chapter:
    constants = []
    for key, label in (("norm_uv_per_v2m2", "Norm {}, µV/(V/m)²"), ("dcp_mv", "DCP {}, mV")):
        pairs, u = (
            zip(record[key] or [None] * 3, record["truth"][key], strict=True),
            record[f"{key.partition('_')[0]}_u_percent"],
        )
        constants += [(label.format(n), found, u, true) for n, (found, true) in enumerate(pairs, 1)]
    routes = [{"name": name} | route for name, route in record["routes"].items()]
    constants.append(("ConvF", record["conv_f"], routes[0]["u_percent"], record["truth"]["conv_f"]))
    constants.append(("Sensor offset, mm", record["sensor_offset_mm"], None, record["truth"]["sensor_offset_mm"]))
    constants += [(key, record[key], None, None) for key in ("boundary_alpha", "boundary_depth_mm")]
    tables = [
        Table("Constants", ("", "Found", "u, %", "True"), constants),
        _table(
            "ConvF by route",
            {"name": "Route", "conv_f": "ConvF", "u_percent": "u, %", "error_percent": "Error, %"},
            routes,
        ),
        facts("Characterisation", record["characterisation"].items()),
        checks_table(record["checks"]),
    ]
    picture = Picture.of("ConvF by each route, with its 95 % interval", plots.routes(routes, record["truth"]["conv_f"]))
    budgets = [_budget_of(f"Budget of the {route['name']} route", route["budget"]) for route in routes]
    sections = [
        Section("Result", [], tables, [picture]),
        Section("Uncertainty", tables=budgets),
        setup.identity(scenario),
    ]
    sections.append(Section("Liquid", tables=[facts("Liquid", record["liquid"].items())]))
    return Chapter(f"Probe calibration at {scenario.frequency_mhz:g} MHz", record["passed"], sections)


def _liquid(record: Record, scenario: Scenario) -> Chapter:
    rows = [
        (key, record[key], record["u_percent"][key], record["truth"][key], value)
        for key, value in record["target"].items()
    ]
    tables = [Table("Liquid", ("", "Measured", "u, %", "True", "Target"), rows), checks_table(record["checks"])]
    tables += [_budget_of(f"Budget of {key}", budget) for key, budget in record["budgets"].items()]
    title = f"Liquid at {scenario.frequency_mhz:g} MHz, by the {record['method']}"
    return Chapter(title, record["passed"], [Section("Result", tables=tables)])


def _budget(record: Record, scenario: Scenario) -> Chapter:
    carlo = record["monte_carlo"]
    totals = {
        "Combined, %": (record, "combined_{}g_percent"),
        "Effective degrees of freedom": (record, "dof_{}g"),
        "Coverage factor": (record, "k_{}g"),
        "Expanded, %": (record, "expanded_{}g_percent"),
        "The same by the formulas alone, %": (record, "formula_expanded_{}g_percent"),
        f"Monte Carlo's bias over {carlo['trials']} trials, %": (carlo, "mean_{}g_percent"),
        "Its spread, %": (carlo, "std_{}g_percent"),
        "The sampling error of that, %": (carlo, "std_error_{}g_percent"),
    }
    rows = [
        (label, *("∞" if (v := of[key.format(m)]) is None and "dof" in key else v for m in (1, 10)))
        for label, (of, key) in totals.items()
    ]
    for n, end in enumerate(("Lower", "Upper") if carlo["interval_1g_percent"] else ()):
        rows.append((f"{end} end of 95 % of errors, %", *(carlo[f"interval_{m}g_percent"][n] for m in (1, 10))))
    columns = {
        "name": "Row",
        "clause": "Clause",
        "basis": "Basis",
        "value_1g_percent": "Value",
        "letter": "Dist.",
        "divisor": "Div.",
    }
    columns |= {
        "sensitivity_1g": "c 1 g",
        "sensitivity_10g": "c 10 g",
        "u_1g_percent": "u 1 g",
        "u_10g_percent": "u 10 g",
        "dof": "ν",
    }
    columns |= {"bias_1g_percent": "Bias", "spread_1g_percent": "Spread", "formula_u_1g_percent": "Formula"}
    entries = [
        {key: round(value, 3) if isinstance(value, float) else value for key, value in row.items()}
        | {"name": row["name"].replace("_", " "), "letter": row["distribution"][0].upper(), "dof": row["dof"] or "∞"}
        for row in record["rows"]
    ]
    tables = [
        Table("Totals", ("", "1 g", "10 g"), rows),
        checks_table(record["checks"]),
        _table(f"{record['table']}, in per cent", columns, entries),
    ]
    if record.get("sobol"):
        tables.append(
            _table(
                "Sobol indices", {"name": "Rows", "first_order": "Alone", "total": "With interactions"}, record["sobol"]
            )
        )
    if record["failures"]:
        tables.append(
            _table("Failed trials", {"series": "Series", "count": "Count", "message": "Cause"}, record["failures"])
        )
    pictures = [Picture.of("The rows by size, for 1 g", plots.rows_by_size(record["rows"]))]
    if "histogram_1g" in carlo:
        pictures.append(
            Picture.of("The Monte Carlo errors, for 1 g", plots.histogram(carlo, record["expanded_1g_percent"]))
        )
    result = Section("Result", [f"Warning: {warning}." for warning in record["warnings"]], tables, pictures)
    sections = [result, setup.identity(scenario), setup.device(scenario), setup.system(scenario)]
    return Chapter(f"Uncertainty budget at {scenario.frequency_mhz:g} MHz", record["passed"], sections)


def _sweep(record: Record, scenario: Scenario) -> Chapter:
    columns = {key: key for key in record["points"][0]["settings"]} | {"bench_time_s": "Bench time, s"}
    columns |= {
        "bias_1g_percent": "Bias, %",
        "spread_1g_percent": "Spread, %",
        "bound_percent": "Bound, %",
        "failed": "Failed",
    }
    table = _table(
        "Sweep", columns, [point | {k: str(v) for k, v in point["settings"].items()} for point in record["points"]]
    )
    result = Section("Result", [], [table], [Picture.of("Error against bench time", plots.sweep(record))])
    return Chapter("Sweep", record["passed"], [result, setup.device(scenario), setup.system(scenario)])


def _campaign(record: Record, scenario: Scenario) -> Chapter:
    assert scenario.campaign
    mass, cut, sar = record["mass_g"], record["reduction"], record["reported_w_per_kg"]
    verdict = "is within" if sar <= record["limit_w_per_kg"] else "exceeds"
    text = [f"The highest SAR, {sar:.3g} W/kg over {mass} g, {verdict} the limit of {record['limit_w_per_kg']:g}."]
    case = {"band": "Band", "mode": "Mode", "state": "State", "position": "Position", "mhz": "MHz", "method": "Scan"}
    values = {
        "sar_1g_w_per_kg": "1 g",
        "sar_10g_w_per_kg": "10 g",
        f"true_{mass}g_w_per_kg": f"True {mass} g",
        "corrected_db": "Corrected for drift, dB",
    }
    tables = [
        checks_table(record["checks"]),
        _table("Every peak SAR, W/kg", case | values | {"why": "Reason"}, record["measurements"]),
    ]
    if record["simultaneous"]:
        columns = {
            "bands": "Bands",
            "state": "State",
            "position": "Position",
            "sum_w_per_kg": "Sum",
            "method": "Method",
            "sar_w_per_kg": "W/kg",
        }
        tables.append(
            _table(
                "Simultaneous transmission",
                columns,
                [c | {"bands": " + ".join(c["bands"])} for c in record["simultaneous"]],
            )
        )
    if record["hosts"]:
        tables.append(
            Table(
                "Hosts",
                ("Host", "Needs a test, as"),
                [(h["name"], h["needs_a_test"] or "(exempt)") for h in record["hosts"]],
            )
        )
    pictures = [
        Picture.of("Measured against true", plots.cases(record["measurements"], mass, record["limit_w_per_kg"]))
    ]
    for top in record["highest_areas"]:
        device = Device(0, 0, scenario.signal, tuple(top["centre_mm"]), tuple(top["outline_mm"]))
        pictures.append(
            Picture.of(
                f"A mode's highest area scan: {top['case']}", plots.area(Volume(*map(np.array, top["area"])), device)
            )
        )
    reduction = [
        ("Rules", scenario.campaign.rules),
        ("Cases measured, of those possible", f"{cut['measured']} of {cut['possible']}"),
        ("Lab time, h", record["bench_time_s"] / 3600),
        ("Saved against full scans of all, h", cut["saved_s"] / 3600),
        ("The true worst case", cut.get("true_worst")),
        ("Missed by, %", cut.get("missed_by_percent")),
        ("Drift method", record["battery"]["method"]),
        ("Recharges", record["battery"]["recharges"]),
        ("Tests dropped for drift", record["battery"]["dropped_tests"]),
    ]
    modes = [
        (band.name, band.low_mhz, band.high_mhz, mode.name, mode.signal.kind, mode.power_w, mode.use_w / mode.power_w)
        for band in scenario.campaign.bands
        for mode in band.modes
    ]
    headings = ("Band", "From, MHz", "To, MHz", "Mode", "Signal", "Tested at, W", "Scaled by")
    plan = Section(
        "Plan and reductions", record["notes"], [facts("Reduction", reduction), Table("Modes", headings, modes)]
    )
    sections = [
        Section("Result", text, tables, pictures),
        plan,
        setup.identity(scenario),
        setup.device(scenario),
        setup.system(scenario),
    ]
    columns = {"frequency_mhz": "MHz", "conv_f": "ConvF", "permittivity": "εr", "conductivity_s_per_m": "σ, S/m"}
    sections[-1].tables.append(_table("Calibration and measured liquid", columns, record["papers"]))
    return Chapter("Compliance campaign", record["passed"], sections)


CHAPTERS: dict[Kind, Callable[[Record, Scenario], Chapter]] = {
    "campaign": _campaign,
    "budget": _budget,
    "sweep": _sweep,
    "calibration": _calibration,
    "liquid": _liquid,
}
