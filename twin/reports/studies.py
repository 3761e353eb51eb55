"""The report chapters for a stored uncertainty budget and a stored sweep."""

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.reports import budget_text, plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Record, Section, Table, checks_table

_ROW_COLUMNS = {
    "name": "Row",
    "clause": "Clause",
    "basis": "Basis",
    "value_1g_percent": "Value",
    "value_10g_percent": "Value 10 g",
    "distribution": "Dist.",
    "divisor": "Div.",
    "sensitivity_1g": "c 1 g",
    "sensitivity_10g": "c 10 g",
    "u_1g_percent": "u 1 g",
    "u_10g_percent": "u 10 g",
    "dof": "ν",
    "bias_1g_percent": "Bias",
    "spread_1g_percent": "Spread",
    "formula_u_1g_percent": "Formula",
}
_SOBOL_COLUMNS = {"name": "Rows", "first_order": "Alone", "total": "With interactions"}
_FAILURE_COLUMNS = {"series": "Series", "count": "Count", "message": "Cause"}
_SWEEP_COLUMNS = {
    "bench_time_s": "Bench time, s",
    "bias_1g_percent": "Bias, %",
    "spread_1g_percent": "Spread, %",
    "bound_percent": "Bound, %",
    "failed": "Failed",
}


def budget(record: Record, scenario: Scenario) -> Chapter:
    """Return the chapter for the contents of a `budget.json`."""
    has_inputs = "complete" in record  # a budget of sartwin 0.1 does not list them
    result = Section("Result", budget_text.summary(record) if has_inputs else [])
    result.text += [f"Warning: {warning}." for warning in record["warnings"]]
    result.tables = [
        _totals(record),
        checks_table(record["checks"]),
        Table.of(f"{record['table']}, in per cent", _ROW_COLUMNS, map(_abbreviated, record["rows"])),
        *([_inputs(record["rows"])] if has_inputs else []),
        Table.of("Sobol indices", _SOBOL_COLUMNS, record.get("sobol", ())),
        Table.of("Failed trials", _FAILURE_COLUMNS, record["failures"]),
    ]
    if "system_checks" in record:
        variations = budget_text.rows_by_variation(record["system_checks"]["variations"])
        result.tables.append(Table("The rows in one lab's system checks", ("Error", "Rows"), list(variations)))
    result.tables = [table for table in result.tables if table.rows]
    result.pictures = [Picture.of("The rows by size, for 1 g", plots.rows_by_size(record["rows"]))]
    if "histogram_1g" in record["monte_carlo"]:
        histogram = plots.histogram(record["monte_carlo"], record["expanded_1g_percent"])
        result.pictures.append(Picture.of("The Monte Carlo errors, for 1 g", histogram))
    sections = [result, setup.identity(scenario), setup.device(scenario), setup.system(scenario)]
    return Chapter(f"Uncertainty budget at {scenario.frequency_mhz:g} MHz", record["passed"], sections)


def sweep(record: Record, scenario: Scenario) -> Chapter:
    """Return the chapter for the contents of a `sweep.json`."""
    points = [point | {key: str(value) for key, value in point["settings"].items()} for point in record["points"]]
    table = Table.of("Sweep", {key: key for key in points[0]["settings"]} | _SWEEP_COLUMNS, points)
    result = Section("Result", [], [table], [Picture.of("Error against bench time", plots.sweep(record))])
    return Chapter("Sweep", record["passed"], [result, setup.device(scenario), setup.system(scenario)])


def _totals(record: Record) -> Table:
    def by_mass(figures: Record, key: str) -> list[float]:
        return [figures[key.format(mass)] for mass in (1, 10)]

    monte_carlo = record["monte_carlo"]
    rows = [
        ("Combined, %", *by_mass(record, "combined_{}g_percent")),
        ("Effective degrees of freedom", *(dof or "∞" for dof in by_mass(record, "dof_{}g"))),
        ("Coverage factor", *by_mass(record, "k_{}g")),
        ("Expanded, %", *by_mass(record, "expanded_{}g_percent")),
        ("Expanded, by the formulas alone, %", *by_mass(record, "formula_expanded_{}g_percent")),
        (f"Monte Carlo bias over {monte_carlo['trials']} trials, %", *by_mass(monte_carlo, "mean_{}g_percent")),
        ("Monte Carlo standard deviation, %", *by_mass(monte_carlo, "std_{}g_percent")),
        ("Sampling error of the standard deviation, %", *by_mass(monte_carlo, "std_error_{}g_percent")),
    ]
    if monte_carlo["interval_1g_percent"]:
        labels = ("Lower end of 95 % of errors, %", "Upper end of 95 % of errors, %")
        rows += zip(labels, monte_carlo["interval_1g_percent"], monte_carlo["interval_10g_percent"], strict=True)
    return Table("Totals", ("", "1 g", "10 g"), rows)


def _inputs(rows: list[Record]) -> Table:
    lines: list[tuple[object, ...]] = []
    for row in rows:
        name = row["name"].replace("_", " ")
        remark = budget_text.remark(row)
        for each in row["inputs"]:
            value = budget_text.input_value(each["value"]) if isinstance(each["value"], list) else each["value"]
            lines.append((name, each["key"], value, each["origin"], remark))
            remark = ""
        if remark:
            lines.append((name, "", "", "", remark))
    return Table("Inputs of the rows", ("Row", "Input", "Value", "Origin", "Remark"), lines)


def _abbreviated(row: Record) -> Record:
    """Return a budget row with its words shortened and its numbers rounded, to fit across a printed page."""
    distribution = row["distribution"]  # which is None if the row is not assessed
    words = {"name": row["name"].replace("_", " "), "distribution": distribution and distribution[0].upper()}
    numbers = {key: round(value, 3) for key, value in row.items() if isinstance(value, float)}
    return row | words | numbers | {"dof": distribution and (row["dof"] or "∞")}
