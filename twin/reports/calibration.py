"""The report's chapters on a probe calibration and on a liquid measurement."""

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.reports import plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Record, Section, Table, checks_table, facts

_ROUTE_COLUMNS = {"name": "Route", "conv_f": "ConvF", "u_percent": "u, %", "error_percent": "Error, %"}
# The label of each per-sensor constant, and the record's keys for its values and its uncertainty.
_PER_SENSOR_CONSTANTS = (
    ("Norm {}, µV/(V/m)²", "norm_uv_per_v2m2", "norm_u_percent"),
    ("DCP {}, mV", "dcp_mv", "dcp_u_percent"),
)


def calibration(record: Record, scenario: Scenario) -> Chapter:
    """Return the chapter for a stored `calibration.json`."""
    routes = [{"name": name} | route for name, route in record["routes"].items()]
    tables = [
        _constants_table(record, routes[0]["u_percent"]),
        Table.of("ConvF by route", _ROUTE_COLUMNS, routes),
        facts("Characterisation", record["characterisation"].items()),
        checks_table(record["checks"]),
    ]
    picture = Picture.of("ConvF by each route, with its 95 % interval", plots.routes(routes, record["truth"]["conv_f"]))
    budgets = [_budget_table(f"the {route['name']} route", route["budget"]) for route in routes]
    sections = [
        Section("Result", tables=tables, pictures=[picture]),
        Section("Uncertainty", tables=budgets),
        setup.identity(scenario),
        Section("Liquid", tables=[facts("Liquid", record["liquid"].items())]),
    ]
    return Chapter(f"Probe calibration at {scenario.frequency_mhz:g} MHz", record["passed"], sections)


def liquid(record: Record, scenario: Scenario) -> Chapter:
    """Return the chapter for a stored `liquid.json`."""
    rows = [
        (key, record[key], record["u_percent"][key], record["truth"][key], target)
        for key, target in record["target"].items()
    ]
    tables = [Table("Liquid", ("", "Measured", "u, %", "True", "Target"), rows), checks_table(record["checks"])]
    tables += [_budget_table(key, budget) for key, budget in record["budgets"].items()]
    title = f"Liquid at {scenario.frequency_mhz:g} MHz, by the {record['method']} method"
    return Chapter(title, record["passed"], [Section("Result", tables=tables)])


def _constants_table(record: Record, conv_f_u_percent: float) -> Table:
    truth = record["truth"]
    rows = []
    for label, key, u_key in _PER_SENSOR_CONSTANTS:
        measured = record[key] or [None] * 3  # a detector that does not compress has no DCP
        for sensor in range(3):
            rows.append((label.format(sensor + 1), measured[sensor], record[u_key], truth[key][sensor]))
    rows += [
        ("ConvF", record["conv_f"], conv_f_u_percent, truth["conv_f"]),
        ("Sensor offset, mm", record["sensor_offset_mm"], None, truth["sensor_offset_mm"]),
        ("Boundary effect α", record["boundary_alpha"], None, None),
        ("Boundary effect depth, mm", record["boundary_depth_mm"], None, None),
    ]
    return Table("Constants", ("", "Measured", "u, %", "True"), rows)


def _budget_table(subject: str, budget: dict[str, float]) -> Table:
    return Table(f"Budget of {subject}", ("Source", "u, %"), list(budget.items()))
