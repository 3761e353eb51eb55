"""The chapters on an uncertainty budget and on a sweep."""

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.reports import plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Record, Section, Table, checks_table

_ROW = {
    "name": "Row",
    "clause": "Clause",
    "basis": "Basis",
    "value_1g_percent": "Value",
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
_SOBOL = {"name": "Rows", "first_order": "Alone", "total": "With interactions"}
_FAILURE = {"series": "Series", "count": "Count", "message": "Cause"}
_POINT = {
    "bench_time_s": "Bench time, s",
    "bias_1g_percent": "Bias, %",
    "spread_1g_percent": "Spread, %",
    "bound_percent": "Bound, %",
    "failed": "Failed",
}


def budget(record: Record, scenario: Scenario) -> Chapter:
    result = Section("Result", [f"Warning: {warning}." for warning in record["warnings"]])
    result.tables = [
        _totals(record),
        checks_table(record["checks"]),
        Table.of(f"{record['table']}, in per cent", _ROW, map(_shortened, record["rows"])),
        Table.of("Sobol indices", _SOBOL, record.get("sobol", ())),
        Table.of("Failed trials", _FAILURE, record["failures"]),
    ]
    result.tables = [table for table in result.tables if table.rows]
    result.pictures = [Picture.of("The rows by size, for 1 g", plots.rows_by_size(record["rows"]))]
    if "histogram_1g" in record["monte_carlo"]:
        histogram = plots.histogram(record["monte_carlo"], record["expanded_1g_percent"])
        result.pictures.append(Picture.of("The Monte Carlo errors, for 1 g", histogram))
    sections = [result, setup.identity(scenario), setup.device(scenario), setup.system(scenario)]
    return Chapter(f"Uncertainty budget at {scenario.frequency_mhz:g} MHz", record["passed"], sections)


def sweep(record: Record, scenario: Scenario) -> Chapter:
    points = [point | {key: str(value) for key, value in point["settings"].items()} for point in record["points"]]
    table = Table.of("Sweep", {key: key for key in points[0]["settings"]} | _POINT, points)
    result = Section("Result", [], [table], [Picture.of("Error against bench time", plots.sweep(record))])
    return Chapter("Sweep", record["passed"], [result, setup.device(scenario), setup.system(scenario)])


def _totals(record: Record) -> Table:
    def both(of: Record, key: str) -> list[float]:
        return [of[key.format(mass)] for mass in (1, 10)]

    carlo = record["monte_carlo"]
    rows = [
        ("Combined, %", *both(record, "combined_{}g_percent")),
        ("Effective degrees of freedom", *(dof or "∞" for dof in both(record, "dof_{}g"))),
        ("Coverage factor", *both(record, "k_{}g")),
        ("Expanded, %", *both(record, "expanded_{}g_percent")),
        ("The same by the formulas alone, %", *both(record, "formula_expanded_{}g_percent")),
        (f"Monte Carlo's bias over {carlo['trials']} trials, %", *both(carlo, "mean_{}g_percent")),
        ("Its spread, %", *both(carlo, "std_{}g_percent")),
        ("The sampling error of that, %", *both(carlo, "std_error_{}g_percent")),
    ]
    if carlo["interval_1g_percent"]:
        labels = ("Lower end of 95 % of errors, %", "Upper end of 95 % of errors, %")
        rows += zip(labels, carlo["interval_1g_percent"], carlo["interval_10g_percent"], strict=True)
    return Table("Totals", ("", "1 g", "10 g"), rows)


def _shortened(row: Record) -> Record:
    """Return a budget's row as it fits across a printed page."""
    words = {"name": row["name"].replace("_", " "), "distribution": row["distribution"][0].upper()}
    numbers = {key: round(value, 3) for key, value in row.items() if isinstance(value, float)}
    return row | words | numbers | {"dof": row["dof"] or "∞"}
