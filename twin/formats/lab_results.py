"""The results that laboratories report for a comparison, as a table with one row for each lab."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.cells import is_decoration, quoted
from sartwin.twin.formats.tables import Column, Table, prefix_errors_with_path, read_table

_SAR_UNITS = {"w_per_kg": 1.0, "mw_per_g": 1.0, "mw_per_kg": 1e-3}
_LAB = Column(("lab", "laboratory", "participant", "lab_name", "lab_code", "lab_id", "name"), is_label=True)
_SAR = Column(
    ("sar_1g", "sar", "1g_sar", "pssar", "pssar_1g"),
    _SAR_UNITS,
    fillers=frozenset({"peak", "reported", "result"}),
    may_be_missing=True,
    may_be_text=True,
)
_EXPANDED = Column(
    ("expanded", "u", "exp", "expanded_u", ""),
    {"percent": 1.0} | _SAR_UNITS,
    fillers=frozenset({"uncertainty", "unc", "relative", "1g"}),
    may_be_missing=True,
    may_be_text=True,
)
_COVERAGE = Column(("k", "coverage_factor", "coverage_factor_k"), may_be_missing=True, may_be_text=True)
_POWER = Column(
    ("power_offset", "power"),
    {"db": 1.0},
    required=False,
    fillers=frozenset({"conducted", "deviation"}),
    may_be_missing=True,
    may_be_text=True,
)

_SUMMARY_ROW = re.compile(r"mean|average|median|weighted mean|reference(?: value)?", re.IGNORECASE)
_NUMBERED_LAB = re.compile(r"# ?\d+")
_TEN_GRAMS = re.compile(r"(?<![\d.])10[ _-]?g(?![a-z])", re.IGNORECASE)
_SAR_RANGE_W_PER_KG = (1e-6, 1e6)
_EXPANDED_RANGE_PERCENT = (1.0, 1000.0)  # no SAR is known to under 1 %, so a smaller number is likely to be a fraction
_COVERAGE_RANGE = (1.0, 13.0)  # up to Student's t for 95 % and one degree of freedom


class ReportedResult(NamedTuple):
    """What one lab reports. A figure that it leaves out is `None`.

    Attributes:
        lab: The lab's name.
        sar_1g_w_per_kg: Its peak 1 g SAR.
        expanded_percent: The expanded uncertainty, in per cent of that SAR.
        k: The coverage factor of the expanded uncertainty.
        power_offset_db: The conducted power that it measured, relative to the agreed value.
    """

    lab: str
    sar_1g_w_per_kg: float | None
    expanded_percent: float | None
    k: float | None
    power_offset_db: float | None = None


class ResultsTable(NamedTuple):
    """The labs' results in the file's order, and notes on what was assumed or left out in reading them.

    `has_power` says whether the table has a column for the conducted power.
    """

    results: list[ReportedResult]
    notes: list[str]
    has_power: bool = False


def read_lab_results(path: Path, sheet: str | None = None) -> ResultsTable:
    """Read a table of labs' results from a text file, or from a sheet of a workbook."""
    table = read_table(path, (_LAB, _SAR, _EXPANDED, _COVERAGE, _POWER), sheet=sheet)
    results: dict[str, ReportedResult] = {}
    notes = list(table.notes)
    if any(_TEN_GRAMS.search(title) for title in table.titles):
        notes.append("its 10 g figures are not compared, as the comparison is of the 1 g SAR")
    with prefix_errors_with_path(path):
        _check_no_lab_is_left_out(table)
        for row, line in enumerate(table.lines.tolist()):
            name = table.labels[_LAB.heading][line]
            if _SUMMARY_ROW.fullmatch(name):
                notes.append(f"line {line} ({name!r}) is a summary and was left out")
            elif not name:
                raise InputError(f"line {line}: the lab has no name")
            elif name in results:
                raise InputError(f"line {line}: the lab {name!r} is listed twice; each lab reports one result")
            else:
                results[name] = _result(table, row, name)
    return ResultsTable(list(results.values()), notes, _POWER.heading in table.columns)


def _check_no_lab_is_left_out(table: Table) -> None:
    """Refuse a line that was taken for a comment or a footer but may be a lab, as the rest could pass without it."""
    read = set(table.lines.tolist())
    for line, name in table.labels[_LAB.heading].items():
        if line in read or _SUMMARY_ROW.fullmatch(name):
            continue
        if _NUMBERED_LAB.fullmatch(name):
            raise InputError(f"line {line} is a comment, as it starts with #; give the lab {name!r} another name")
        if not is_decoration([name]):
            raise InputError(
                f"line {line} ({quoted(name)}) cannot be read as a lab's row; complete it, or start it with # if it "
                "is a remark"
            )


def _result(table: Table, row: int, name: str) -> ReportedResult:
    def cell(column: Column) -> float | None:
        value = float(table.columns[column.heading][row]) if column.heading in table.columns else math.nan
        return None if math.isnan(value) else value

    def within(value: float | None, limits: tuple[float, float], quantity: str, unit: str = "") -> float | None:
        lowest, highest = limits
        if value is not None and not lowest <= value <= highest:
            raise InputError(
                f"line {table.lines[row]}: {quantity} is {value:g}{unit}, but must be from {lowest:g} to {highest:g}"
            )
        return value

    sar = within(cell(_SAR), _SAR_RANGE_W_PER_KG, "the SAR", " W/kg")
    expanded = cell(_EXPANDED)
    if expanded is not None and table.units[_EXPANDED.heading] != "percent":
        expanded = 100 * expanded / sar if sar else None
    return ReportedResult(
        name,
        sar,
        within(expanded, _EXPANDED_RANGE_PERCENT, "the expanded uncertainty", " %"),
        within(cell(_COVERAGE), _COVERAGE_RANGE, "the coverage factor"),
        cell(_POWER),
    )
