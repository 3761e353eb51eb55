"""The report chapter and the plot for a stored comparison between laboratories."""

from pathlib import Path

from matplotlib.axes import Axes

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.reports import plots, setup
from sartwin.twin.reports.parts import Chapter, Picture, Record, Section, Table, checks_table, facts

_LAB_COLUMNS = {
    "name": "Lab",
    "origin": "Origin",
    "sar_1g_w_per_kg": "1 g SAR, W/kg",
    "expanded_1g_percent": "U, %",
    "k": "k",
    "deviation_percent": "Deviation, %",
    "share": "Share a",
    "en": "En",
    "verdict": "Verdict",
}
_STATED_BUDGETS = {"formulas": "By the standard's formulas", "simulated": "Simulated row by row"}
_METHOD = (
    "The reference value is the weighted mean x_ref = Σ a·x. A lab's share a is proportional to the inverse square of "
    "its relative standard uncertainty, and is 0 for an outlier or a lab with a fault. With u = U/k in W/kg, and "
    "u_ref² = Σ a²·u², each lab has En = (x − x_ref) / (2·√((1 − 2a)·u² + u_ref²)). The labs are taken as independent."
)


def chapter(record: Record, scenario: Scenario) -> Chapter:
    """Return the chapter for the contents of a `comparison.json`."""
    reference = record["reference"] or {}
    summary = [
        ("Criterion", record["criterion"]),
        ("Reference value, W/kg", reference.get("sar_1g_w_per_kg")),
        ("Its expanded uncertainty (k = 2), %", reference.get("expanded_1g_percent")),
        ("Labs in the reference value", reference.get("labs")),
        ("Budget of the simulated labs", _STATED_BUDGETS.get(record["budget"])),
        ("True SAR of the scenario, W/kg", record["true_1g_w_per_kg"]),
    ]
    result = Section("Result", [_METHOD, *(f"Warning: {warning}." for warning in record["warnings"])])
    result.tables = [
        facts("Comparison", summary),
        checks_table(record["checks"]),
        Table.of("Labs", _LAB_COLUMNS, map(_in_words, record["labs"])),
    ]
    result.pictures = [Picture.of("Each lab's result, with its expanded uncertainty", _plot(record))]
    sections = [result, setup.identity(scenario), setup.device(scenario)]
    if record["budget"]:
        sections.append(setup.system(scenario))
    return Chapter(
        f"Comparison between laboratories at {scenario.frequency_mhz:g} MHz",
        record["passed"],
        sections,
        has_real_results=not all(lab["simulated"] for lab in record["labs"]),
    )


def save_plot(record: Record, path: Path) -> None:
    """Save the plot of a comparison as a PNG file."""
    plots.save_png(_plot(record), path)


def _plot(record: Record) -> Axes:
    return plots.labs(record["labs"], record["reference"], record["true_1g_w_per_kg"])


def _in_words(lab: Record) -> Record:
    return lab | {
        "origin": f"seed {lab['seed']}" if lab["simulated"] else "table",
        "verdict": "passed" if lab["passed"] else f"FAILED: {'; '.join(lab['reasons'])}",
    }
