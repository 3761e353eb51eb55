"""The reader behind every table format: it finds the header, converts the stated units, and refuses any ambiguity."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.csv_xlsx import Layout, Row, candidate_layouts

# Limits on the search for the header, which keep it quick in a file that is not a table.
_MAX_TITLE_LINES = 200
_MAX_HEADINGS = 1000
_MAX_HEADING_LENGTH = 200
_MAX_QUOTED_LENGTH = 40  # of a cell in a message

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|NV$|#{3,}$)")  # but not a spreadsheet's error, such as #DIV/0!
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_SYMBOL_WORDS = {"/": " per ", "%": " percent ", "μ": "u", "°": " ", "″": " in ", "ε": " eps ", "σ": " sigma "}


class Column(NamedTuple):
    """A quantity that a table may hold.

    Attributes:
        names: The names that a heading may use for the quantity, with the standard name first.
        units: The factor that converts each accepted unit to the standard unit, which is the first.
        required: Whether a table without this column is refused.
    """

    names: tuple[str, ...]
    units: Mapping[str, float] = {"": 1.0}
    required: bool = True

    @property
    def heading(self) -> str:
        """The standard heading, such as `sar_w_per_kg`."""
        return f"{self.names[0]}_{next(iter(self.units))}".rstrip("_")

    def unit_in(self, heading: str) -> str | None:
        """Return the unit that follows this quantity's name in a normalised heading, or `None` for another quantity."""
        names = [name for name in self.names if f"{heading}_".startswith(f"{name}_")]
        if not names:
            return None
        after_name = heading.removeprefix(max(names, key=len)).strip("_")
        return re.sub("^(in|per)_", "", after_name)  # "x in mm" and "x/mm" both mean mm


class Table(NamedTuple):
    """The numbers of a table, by standard heading. An optional column may be absent.

    Attributes:
        lines: The line of the file that each row came from.
        columns: Each column's values, in its standard unit.
        units: The unit that the file states for each column.
    """

    lines: Indices
    columns: dict[str, Reals]
    units: dict[str, str]


class _Header(NamedTuple):
    """A table's normalised headings, and the last line of the file that belongs to them."""

    layout: Layout
    line: int
    headings: list[str]


class _FoundColumn(NamedTuple):
    """A column as one file has it: its position in each row, from 0, and its unit."""

    column: Column
    position: int
    unit: str

    @property
    def scale(self) -> float:
        return self.column.units[self.unit]


@contextmanager
def prefix_errors_with_path(path: Path) -> Iterator[None]:
    """Put a file's path at the start of any `InputError` that is raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_table(path: Path, columns: Sequence[Column]) -> Table:
    """Read the given columns of a text or xlsx table. Other columns, titles, comments and empty rows are ignored."""
    layouts = candidate_layouts(path)
    with prefix_errors_with_path(path):
        header = _find_header(layouts, columns)
        located = (_find_column(header, column, columns) for column in columns)
        found_columns = {found.column.heading: found for found in located if found}
        if not found_columns:
            raise InputError(f"the header has none of the columns {', '.join(column.heading for column in columns)}")
        lines, values = _read_rows(_skip_repeated_units(header, found_columns), found_columns)
    return Table(
        lines,
        columns={heading: values[:, n] * found.scale for n, (heading, found) in enumerate(found_columns.items())},
        units={heading: found.unit for heading, found in found_columns.items()},
    )


def sort_by_unique_column(table: Table, heading: str) -> Table:
    """Return a table sorted by one column, or raise `InputError` if a value occurs twice in that column."""
    order = np.argsort(table.columns[heading], kind="stable")
    repeats = np.flatnonzero(np.diff(table.columns[heading][order]) == 0)
    if len(repeats):
        first, second = table.lines[order][repeats[0] : repeats[0] + 2]
        raise InputError(f"line {second}: repeats the {heading} of line {first}")
    return Table(table.lines[order], {name: values[order] for name, values in table.columns.items()}, table.units)


def _normalise_heading(cell: str) -> str:
    """Return a heading in the spelling of the standard headings: `SAR (W/kg)` becomes `sar_w_per_kg`."""
    text = unicodedata.normalize("NFKC", cell[:_MAX_HEADING_LENGTH]).lower()
    text = text.replace("''", " loss ").replace("′′", " loss ")  # ε'' is the loss factor
    text = "".join(_SYMBOL_WORDS.get(character, character) for character in text)
    return "_".join(re.findall(r"[^\W_]+", text))


def _find_header(layouts: list[Layout], columns: Sequence[Column]) -> _Header:
    """Return the header, in any of the layouts, that names the most columns."""

    def score(header: _Header) -> tuple[int, int]:
        """Count the columns that are named with a known unit, and then, to break ties, those that are named at all."""
        with_known_unit = 0
        named = 0
        for column in columns:
            units = [column.unit_in(heading) for heading in header.headings]
            with_known_unit += any(unit in column.units for unit in units)
            named += any(unit is not None for unit in units)
        return with_known_unit, named

    best_of_each = [
        max(_candidate_headers(layout, columns), key=score, default=_Header(layout, 1, [])) for layout in layouts
    ]
    best = max(best_of_each, key=score)
    with_known_unit, _ = best_score = score(best)
    tied_sheets = [
        header.layout.sheet for header in best_of_each if header.layout.sheet and score(header) == best_score
    ]
    if len(tied_sheets) > 1 and with_known_unit:
        raise InputError(f"the sheets {' and '.join(map(repr, tied_sheets))} each hold such a table; keep one")
    return best


def _candidate_headers(layout: Layout, columns: Sequence[Column]) -> Iterator[_Header]:
    """Yield each early line as a header. A line that has units is also yielded joined to the names above it."""
    line_above: list[str] = []
    for line, cells in islice(layout.rows(), _MAX_TITLE_LINES):
        headings = [_normalise_heading(cell) for cell in cells[:_MAX_HEADINGS]]
        yield _Header(layout, line, headings)
        if any(unit and unit in column.units for column in columns for unit in headings):
            units = chain(headings, repeat(""))
            joined = [f"{name}_{unit}".strip("_") for name, unit in zip(line_above, units, strict=False)]
            yield _Header(layout, line, joined)
        line_above = headings


def _find_column(header: _Header, column: Column, columns: Sequence[Column]) -> _FoundColumn | None:
    """Return where a header has a column, or `None` if the column is optional and is not named there."""
    named = [
        _FoundColumn(column, position, unit)
        for position, heading in enumerate(header.headings)
        if (unit := column.unit_in(heading)) is not None
    ]
    with_known_unit = [found for found in named if found.unit in column.units]
    if len(with_known_unit) == 1:
        return with_known_unit[0]
    if with_known_unit:
        problem = f"has the column {column.heading} twice"
    elif named:
        stated = "an unknown unit" if named[0].unit else "no unit"
        accepted = ", ".join(unit.replace("_per_", "/") for unit in column.units if unit) or "none"
        problem = f"gives {header.headings[named[0].position]} {stated}; the accepted units are {accepted}"
    elif column.required:
        required = ", ".join(other.heading for other in columns if other.required)
        problem = f"has no column {column.heading}; it needs {required}"
    else:
        return None
    raise InputError(f"line {header.line}: the header {problem}")


def _skip_repeated_units(header: _Header, found_columns: dict[str, _FoundColumn]) -> _Header:
    """Extend a header over the next row, if that row only repeats the units that the header states."""
    line, cells = next(_data_rows(header), (0, []))
    units = [_normalise_heading(cell) for cell in cells] + [""] * len(header.headings)
    with_unit = [found for found in found_columns.values() if units[found.position]]
    if with_unit and all(found.column.units.get(units[found.position]) == found.scale for found in with_unit):
        return header._replace(line=line)
    return header


def _read_rows(header: _Header, found_columns: dict[str, _FoundColumn]) -> tuple[Indices, Reals]:
    """Return each data row's line number, and its values as `[row, column]` in the file's own units."""
    lines = array("q")
    values = array("d")
    decimal_marks = _DecimalMarkCheck()
    width = len(header.headings)
    positions = {heading: found.position for heading, found in found_columns.items()}
    last_position = max(positions.values())
    for line, cells in _data_rows(header):
        if len(cells) <= last_position and header.layout.sheet:  # a workbook does not store a row's last empty cells
            cells = cells + [""] * width
        if len(cells) <= last_position or "".join(cells[width:]).strip():
            raise InputError(f"line {line}: {len(cells)} values under a header of {width}")
        lines.append(line)
        for heading, position in positions.items():
            cell = cells[position].strip().replace("−", "-")
            if cell.endswith("%") and header.headings[position].endswith("percent"):
                cell = cell[:-1].strip()
            if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
                problem = f"{cell[:_MAX_QUOTED_LENGTH]!r}, not a number" if cell else "empty"
                raise InputError(f"line {line}: {heading} is {problem}")
            decimal_marks.add(line, heading, cell)
            values.append(value)
    if not lines:
        raise InputError("no rows under the header")
    decimal_marks.check_unambiguous()
    return np.array(lines), np.array(values).reshape(len(lines), -1)


def _data_rows(header: _Header) -> Iterator[Row]:
    """Yield the rows under a header, without empty rows and comments."""
    for line, cells in islice(header.layout.rows(), header.line, None):
        if "".join(cells).strip() and not _COMMENT.match(cells[0].strip()):
            yield line, cells


class _DecimalMarkCheck:
    """Refuses a table that mixes decimal points and commas, or whose commas could all be thousands separators."""

    def __init__(self) -> None:
        self._mark = ""
        self._is_certain = False
        self._first_example = ""

    def add(self, line: int, heading: str, cell: str) -> None:
        if "." in cell:
            mark = "."
        elif "," in cell:
            mark = ","
        else:
            return
        if not self._mark:
            self._mark = mark
            self._first_example = f"line {line}: {heading} is {cell}"
        elif mark != self._mark:
            raise InputError(f"line {line}: {cell} mixes decimal points and commas in one table")
        if not self._is_certain:
            self._is_certain = mark == "." or not _MAYBE_THOUSANDS.fullmatch(cell)

    def check_unambiguous(self) -> None:
        if self._mark and not self._is_certain:
            raise InputError(
                f"{self._first_example}, where the comma may be a decimal mark or a thousands separator; "
                "use decimal points"
            )
