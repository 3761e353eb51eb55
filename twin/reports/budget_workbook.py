"""An uncertainty budget as an xlsx workbook, in which the standard uncertainties and the totals are live formulas."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.worksheet.worksheet import Worksheet

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.twin.measurement.evaluation.gum import MIN_DOF_FOR_K_2
from sartwin.twin.reports import budget_text

_SYSTEM = "Measurement system"
_SOURCE = "Test sample or source"
_SET_UP = "Phantom and liquid"
_OWN = "Rows added by the lab"
# The groups of IEC 62209-2, Tables 5 to 7, by how a row's key starts. Any other row is of the measurement system.
_GROUP_PREFIXES = {
    _SOURCE: ("device_", "power_scaling", "real_source", "source_distance", "forward_power", "drift"),
    _SET_UP: ("phantom", "sar_correction", "conductivity_", "permittivity_"),
    _OWN: ("other_",),
}
_DIVISOR_FORMULAS = {"rectangular": "=SQRT(3)", "triangular": "=SQRT(6)", "u-shaped": "=SQRT(2)"}
_INFINITE = "∞"
_NOT_ASSESSED = "not assessed"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TYPEFACE = "Calibri"
_BOLD = Font(_TYPEFACE, 11, bold=True)
_ENTRY = Font(_TYPEFACE, 11, color="0000FF")  # the custom for a cell that holds an entry, and not a formula
_SHADE = PatternFill("solid", fgColor="E7ECF2")


class _Formula(str):
    """A formula of this module's own. Any other text is stored as text, whatever it starts with."""

    __slots__ = ()


class _Column(NamedTuple):
    heading: str
    width: int
    number_format: str | None = None  # None for a column of text


_BUDGET_COLUMNS = (
    _Column("Source of uncertainty", 34),  # A
    _Column("Clause", 12),  # B
    _Column("Basis", 15),  # C
    _Column("Value 1 g, %", 14, "0.00"),  # D
    _Column("Value 10 g, %", 15, "0.00"),  # E
    _Column("Distribution", 15),  # F
    _Column("Divisor", 9, "0.00"),  # G
    _Column("c 1 g", 7, "0.00"),  # H
    _Column("c 10 g", 7, "0.00"),  # I
    _Column("u 1 g, %", 14, "0.00"),  # J
    _Column("u 10 g, %", 14, "0.00"),  # K
    _Column("ν", 7, "0"),  # L
    _Column("u⁴/ν 1 g", 11, "0.000"),  # M
    _Column("u⁴/ν 10 g", 11, "0.000"),  # N
    _Column("Remark", 60),  # O
)
_INPUT_COLUMNS = (_Column("Row", 28), _Column("Input", 58), _Column("Value", 24, "General"), _Column("Origin", 12))


def write_workbook(record: dict[str, Any], path: Path) -> None:
    """Write a budget, given as the data that `uncertainty` returns, with one sheet of rows and one of their inputs."""
    workbook = Workbook()
    workbook.remove(workbook.worksheets[0])
    _write_budget(workbook.create_sheet("Budget"), record)
    _write_inputs(workbook.create_sheet("Inputs"), record["rows"])
    with atomic_write(path) as temporary:
        workbook.save(temporary)


def _write_budget(sheet: Worksheet, record: dict[str, Any]) -> None:
    sheet["A1"] = f"Uncertainty budget by {record['table']}"
    sheet["A1"].font = Font(_TYPEFACE, 13, bold=True)
    sheet["A2"] = "Blue cells are entries, and the rest follows from them. Edit a copy: this file has a checksum."
    _write_headings(sheet, 3, _BUDGET_COLUMNS)
    first = line = 4
    for group in (_SYSTEM, _SOURCE, _SET_UP, _OWN):
        rows = [row for row in record["rows"] if _group_of(row["key"]) == group]
        if rows:
            _write_line(sheet, line, _BUDGET_COLUMNS, [group], is_heading=True)
            line += 1
        for row in rows:
            _write_line(sheet, line, _BUDGET_COLUMNS, _row_cells(row, line))
            for column in "DEGHIL":
                sheet[f"{column}{line}"].font = _ENTRY
            line += 1
    _write_totals(sheet, first, line - 1)


def _group_of(key: str) -> str:
    return next((group for group, prefixes in _GROUP_PREFIXES.items() if key.startswith(prefixes)), _SYSTEM)


def _row_cells(row: dict[str, Any], line: int) -> list[object]:
    """Return a row's cells. One that is not assessed has empty entries, and counts once they are all filled in."""
    distribution = row["distribution"]
    divisor = _Formula(_DIVISOR_FORMULAS[distribution]) if distribution in _DIVISOR_FORMULAS else row["divisor"]
    uncertainties = [
        f'=IF(COUNT({value}{line},G{line},{c}{line})=3,ABS({value}{line}*{c}{line})/G{line},"{_NOT_ASSESSED}")'
        for value, c in ("DH", "EI")
    ]
    dof_terms = [f'=IF(COUNT({u}{line},L{line})=2,{u}{line}^4/L{line},"")' for u in "JK"]
    return [
        row["key"].replace("_", " "),
        row["clause"],
        row["basis"],
        row["value_1g_percent"],
        row["value_10g_percent"],
        distribution,
        divisor,
        row["sensitivity_1g"],
        row["sensitivity_10g"],
        *map(_Formula, uncertainties),
        distribution and (row["dof"] or _INFINITE),
        *map(_Formula, dof_terms),
        budget_text.remark(row),
    ]


def _write_totals(sheet: Worksheet, first: int, last: int) -> None:
    """Write the totals of the lines from `first` to `last`, under the columns of the standard uncertainties."""
    combined, dof, k, _, missing = range(last + 1, last + 6)
    # In each formula, {u} is the column of the standard uncertainties, and {w} that of the terms u⁴/ν.
    u_range = f"{{u}}{first}:{{u}}{last}"
    w_range = f"{{w}}{first}:{{w}}{last}"
    totals = {
        "Combined standard uncertainty, %": f"=SQRT(SUMSQ({u_range}))",
        "Effective degrees of freedom": f'=IF(SUM({w_range})>0,{{u}}{combined}^4/SUM({w_range}),"{_INFINITE}")',
        "Coverage factor for 95 %": f"=IF(ISNUMBER({{u}}{dof}),{_coverage_factor(f'{{u}}{dof}')},2)",
        "Expanded uncertainty, %": f"={{u}}{combined}*{{u}}{k}",
        "Rows that are not assessed": f'=COUNTIF({u_range},"{_NOT_ASSESSED}")',
        "The budget is": f'=IF({{u}}{missing}>0,"INCOMPLETE","complete")',
    }
    for line, (label, formula) in enumerate(totals.items(), combined):
        formulas = [_Formula(formula.format(u=u, w=w)) for u, w in ("JM", "KN")]
        _write_line(sheet, line, _BUDGET_COLUMNS, [label, *[None] * 8, *formulas], is_heading=True)
    for column in "JK":
        sheet[f"{column}{dof}"].number_format = "0.0"
        sheet[f"{column}{missing}"].number_format = "0"


def _coverage_factor(dof_cell: str) -> str:
    """Return the expression for k: 2, or Student's t where there are few degrees of freedom.

    TINV would drop the fraction of the degrees of freedom, so t comes from the inverse of the beta distribution.
    """
    student_t = f"SQRT({dof_cell}*(1/BETAINV(0.05,{dof_cell}/2,0.5)-1))"
    return f"IF({dof_cell}<{MIN_DOF_FOR_K_2},{student_t},2)"


def _write_inputs(sheet: Worksheet, rows: list[dict[str, Any]]) -> None:
    _write_headings(sheet, 1, _INPUT_COLUMNS)
    inputs = [(row["key"].replace("_", " "), each) for row in rows for each in row["inputs"]]
    for line, (name, each) in enumerate(inputs, 2):
        value = budget_text.input_value(each["value"]) if isinstance(each["value"], list) else each["value"]
        _write_line(sheet, line, _INPUT_COLUMNS, [name, each["key"], value, each["origin"]])


def _write_headings(sheet: Worksheet, line: int, columns: Sequence[_Column]) -> None:
    """Write the headings of a sheet's columns, and lay the sheet out to be printed one page wide."""
    _write_line(sheet, line, columns, [column.heading for column in columns], is_heading=True)
    for cell, column in zip(sheet[line], columns, strict=True):
        sheet.column_dimensions[cell.column_letter].width = column.width
    sheet.freeze_panes = f"B{line + 1}"
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _write_line(
    sheet: Worksheet, line: int, columns: Sequence[_Column], values: Sequence[Any], is_heading: bool = False
) -> None:
    for n, column in enumerate(columns):
        cell = sheet.cell(line, n + 1)
        value = values[n] if n < len(values) else None
        if isinstance(value, str) and not isinstance(value, _Formula):
            cell.value = _NOT_IN_XML.sub("\ufffd", value) or None
            cell.data_type = "s"  # openpyxl would take text that starts with = for a formula
            cell.quotePrefix = True  # so that it stays text when the cell is edited
        else:
            cell.value = str(value) if isinstance(value, _Formula) else value
        cell.number_format = column.number_format or "General"
        side = "right" if column.number_format else "left"
        cell.alignment = Alignment(side, vertical="top", wrap_text=True, indent=int(side == "left" and n > 0))
        if is_heading:
            cell.font = _BOLD
            cell.fill = _SHADE
