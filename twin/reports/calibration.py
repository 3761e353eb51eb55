"""The chapters on a probe's calibration and on a liquid."""

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.reports import plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Record, Section, Table, checks_table, facts

_ROUTE = {"name": "Route", "conv_f": "ConvF", "u_percent": "u, %", "error_percent": "Error, %"}
_OF_EACH_SENSOR = {
    "Norm {}, µV/(V/m)²": ("norm_uv_per_v2m2", "norm_u_percent"),
    "DCP {}, mV": ("dcp_mv", "dcp_u_percent"),
}


def calibration(record: Record, scenario: Scenario) -> Chapter:
    routes = [{"name": name} | route for name, route in record["routes"].items()]
    tables = [
        _constants(record, routes[0]["u_percent"]),
        Table.of("ConvF by route", _ROUTE, routes),
        facts("Characterisation", record["characterisation"].items()),
        checks_table(record["checks"]),
    ]
    picture = Picture.of("ConvF by each route, with its 95 % interval", plots.routes(routes, record["truth"]["conv_f"]))
    sections = [
        Section("Result", [], tables, [picture]),
        Section("Uncertainty", tables=[_budget(f"the {route['name']} route", route["budget"]) for route in routes]),
        setup.identity(scenario),
        Section("Liquid", tables=[facts("Liquid", record["liquid"].items())]),
    ]
    return Chapter(f"Probe calibration at {scenario.frequency_mhz:g} MHz", record["passed"], sections)


def liquid(record: Record, scenario: Scenario) -> Chapter:
    rows = [
        (key, record[key], record["u_percent"][key], record["truth"][key], target)
        for key, target in record["target"].items()
    ]
    tables = [Table("Liquid", ("", "Measured", "u, %", "True", "Target"), rows), checks_table(record["checks"])]
    tables += [_budget(key, budget) for key, budget in record["budgets"].items()]
    title = f"Liquid at {scenario.frequency_mhz:g} MHz, by the {record['method']}"
    return Chapter(title, record["passed"], [Section("Result", tables=tables)])


def _constants(record: Record, conv_f_u_percent: float) -> Table:
    truth, rows = record["truth"], []
    for label, (key, u_key) in _OF_EACH_SENSOR.items():
        pairs = zip(record[key] or [None] * 3, truth[key], strict=True)
        rows += [(label.format(n), found, record[u_key], true) for n, (found, true) in enumerate(pairs, 1)]
    rows += [
        ("ConvF", record["conv_f"], conv_f_u_percent, truth["conv_f"]),
        ("Sensor offset, mm", record["sensor_offset_mm"], None, truth["sensor_offset_mm"]),
        ("Boundary effect's α", record["boundary_alpha"], None, None),
        ("Its depth, mm", record["boundary_depth_mm"], None, None),
    ]
    return Table("Constants", ("", "Found", "u, %", "True"), rows)


def _budget(of: str, budget: dict[str, float]) -> Table:
    return Table(f"Budget of {of}", ("Source", "u, %"), list(budget.items()))
