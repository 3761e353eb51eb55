"""Read the rows under a table's header, and tell them from remarks, repeated headers and footers."""

import math
import re
from array import array
from itertools import islice

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.cells import (
    DecimalMarkCheck,
    is_decoration,
    is_missing,
    may_have_thousands,
    number_and_unit,
    plain_number,
    quoted,
    value_of,
)
from sartwin.twin.formats.csv_xlsx import SPACES
from sartwin.twin.formats.headings import normalise_heading
from sartwin.twin.formats.table_header import FoundColumn, Header

CLOCK = "clock"
"""The unit of a column whose cells are times such as `0:10:00`. Its values are in seconds."""

_WORD = re.compile(r"[^\W\d_]{2}")
_SUMMARY = re.compile(r"\s*(?:(?:max|min)(?:imum)?|mean|average|avg|median|total|sum|std|stdev|count|peak)\b", re.I)
_MAX_REMARK_CELLS = 50  # so many of a remark's cells are compared with the names of the columns


class RowReader:
    """Reads the wanted columns from the rows under a header.

    Attributes:
        lines: The line of each row that was read.
        values: The rows' values, one row after another, in the file's own units.
        units: Each column's unit, by standard heading. If the header states none, the cells may.
        notes: Which lines were left out.
    """

    def __init__(self, header: Header, columns: list[FoundColumn]) -> None:
        self.lines = array("q")
        self.values = array("d")
        self.units = {found.column.heading: found.unit for found in columns}
        self.notes: list[str] = []
        self._header = header
        self._columns = {found.column.heading: found for found in columns}
        self._first_position = min(found.position for found in columns)
        self._last_position = max(found.position for found in columns)
        self._decimal_marks = DecimalMarkCheck()
        self._cell_units: dict[str, str] = {}
        self._undecided: list[tuple[int, int, str, str]] = []  # index, line, heading and a number such as 2,450
        self._previous: list[str] = []
        self._first_text = ""
        self._text_count = 0
        above = islice(header.layout.rows(), header.line)
        self._lines_above = {_spelling(cells) for _, cells in above}

    def read(self) -> None:
        """Read every row, or raise `InputError` for the first that is neither numbers nor a remark or a footer."""
        left_out: list[tuple[int, str]] = []
        only_a_footer: InputError | None = None  # the fault of a line that is allowed only after the last row
        for line, cells in islice(self._header.layout.rows(), self._header.line, None):
            if is_decoration(cells):
                continue
            try:
                self._add(line, cells)
            except InputError as error:
                if self._repeats_header(cells):
                    continue
                if not (only_a_footer or self._is_text(cells)):
                    raise
                if not only_a_footer and not self._is_remark(cells):
                    only_a_footer = error
                left_out.append((line, quoted(" ".join(filter(None, cells)))))
            else:
                if only_a_footer:
                    raise only_a_footer
        if not self.lines:
            raise only_a_footer or InputError("no rows under the header")
        self._settle_thousands()
        self._decimal_marks.check_unambiguous()
        self.units |= {heading: unit for heading, unit in self._cell_units.items() if unit}
        if self._text_count:
            more = f", and so were {self._text_count - 1} more cells of text" if self._text_count > 1 else ""
            self.notes.append(f"{self._first_text}, which was read as no value{more}")
        if left_out:
            line, text = left_out[0]
            more = f", and so were {len(left_out) - 1} more up to line {left_out[-1][0]}" if left_out[1:] else ""
            self.notes.append(f"line {line} ({text}) is not a row of the table and was left out{more}")

    def _add(self, line: int, cells: list[str]) -> None:
        width = len(self._header.headings)
        if len(cells) <= self._last_position and self._header.layout.sheet:
            cells = cells + [""] * width  # a workbook does not store a row's last empty cells
        if len(cells) <= self._last_position or "".join(cells[width:]).strip() or self._has_lost_a_cell(cells):
            raise InputError(f"line {line}: {len(cells)} values under a header of {width}")
        if self._first_position and self._is_summary(cells):
            raise InputError(f"line {line}: {quoted(cells[0])} is a summary, in the middle of the table")
        parsed = [(heading, *self._parse(line, heading, cells)) for heading in self._columns]
        for heading, value, _, unit in parsed:
            if not math.isnan(value) and self._cell_units.setdefault(heading, unit) != unit:
                raise InputError(f"line {line}: {heading} is not in the unit of the rows above it")
        for heading, value, number, _ in parsed:
            if self._columns[heading].column.is_large and may_have_thousands(number):
                self._undecided.append((len(self.values), line, heading, number))
            else:
                self._decimal_marks.add(line, heading, number)
            self.values.append(value)
            if math.isnan(value) and not is_missing(cell := cells[self._columns[heading].position]):
                self._first_text = self._first_text or f"line {line}: {heading} is {quoted(cell)}"
                self._text_count += 1
        self.lines.append(line)
        self._previous = cells

    def _settle_thousands(self) -> None:
        """Read each number such as 2,450 by the decimal mark of the table's other numbers."""
        grouped = [self._decimal_marks.groups_thousands(number) for *_, number in self._undecided]
        notes: dict[str, str] = {}
        for is_grouped, (index, line, heading, number) in zip(grouped, self._undecided, strict=True):
            if is_grouped:
                self.values[index] = round(1000 * self.values[index])
                notes.setdefault(heading, f"{heading} has marks between its thousands, as {number} on line {line}")
            else:
                self._decimal_marks.add(line, heading, number)
        self.notes += notes.values()

    def _parse(self, line: int, heading: str, cells: list[str]) -> tuple[float, str, str]:
        """Return a cell's value, its number as written, and its unit."""
        column, position, header_unit = self._columns[heading]
        cell = cells[position]
        number = plain_number(cell)
        if number and (value := value_of(number)) is not None:
            return value, number, header_unit
        if column.may_be_missing and is_missing(cell):
            return math.nan, "", header_unit
        if column.read_clock and (seconds := column.read_clock(cell.strip())) is not None:
            return seconds, "", CLOCK
        number, suffix = number_and_unit(cell) or ("", "")
        if column.may_be_text and not number and not self._is_only_text(cells):
            return math.nan, "", header_unit
        unit = column.known_unit(normalise_heading(suffix))
        if unit and header_unit in ("", unit) and (value := value_of(number)) is not None:
            return value, number, unit
        problem = f"{quoted(cell)}, not a number" if cell.strip() else "empty"
        raise InputError(f"line {line}: {heading} is {problem}")

    def _is_only_text(self, cells: list[str]) -> bool:
        """Return whether a row between spaces may be a sentence, such as "101 points measured"."""
        return self._header.layout.delimiter == SPACES and not any(map(plain_number, cells[1:]))

    def _has_lost_a_cell(self, cells: list[str]) -> bool:
        """Return whether a row between spaces lacks a number that the last row had. Any of its cells may be the gap."""
        if self._header.layout.delimiter != SPACES or len(cells) >= len(self._previous):
            return False
        return plain_number(self._previous[len(cells)]) is not None

    def _is_summary(self, cells: list[str]) -> bool:
        """Return whether a row has a word such as "Mean" in a first column that otherwise numbers the rows."""
        return bool(self._previous and _SUMMARY.match(cells[0]) and not _WORD.search(self._previous[0]))

    def _repeats_header(self, cells: list[str]) -> bool:
        """Return whether a row repeats a line above the table, as on a new page, or the units that the header has."""
        if _spelling(cells) in self._lines_above:
            return True
        stated = [
            (found, unit)
            for found in self._columns.values()
            if found.position < len(cells) and (unit := normalise_heading(cells[found.position]))
        ]
        return bool(stated) and all(
            found.column.units.get(unit) == found.column.units[found.unit] for found, unit in stated
        )

    def _is_text(self, cells: list[str]) -> bool:
        """Return whether a row is made of words, as a footer is, and is not a row of the table with a bad cell."""
        if self._is_summary(cells):
            return True
        if not any(_WORD.search(cell) and not is_missing(cell) for cell in cells):
            return False
        wanted = [cells[found.position] for found in self._columns.values() if found.position < len(cells)]
        if self._first_position < len(cells) and number_and_unit(cells[self._first_position]):
            is_short = len(wanted) < len(self._columns)
            return is_short and sum(plain_number(cell) is not None for cell in cells) <= 1  # such as "343 points"
        return True

    def _is_remark(self, cells: list[str]) -> bool:
        """Return whether a row of words may stand between the rows, as "Layer 2" may. Another header may not."""
        filled = [cell for cell in cells if cell.strip()]
        if self._header.layout.delimiter != SPACES:
            return len(filled) == 1
        words = [normalise_heading(cell) for cell in filled[:_MAX_REMARK_CELLS]]
        named = [
            column
            for column, _, _ in self._columns.values()
            if any(word and (column.unit_in(word) is not None or column.known_unit(word)) for word in words)
        ]
        return len(named) < 2 and sum(plain_number(cell) is not None for cell in filled) < 2


def _spelling(cells: list[str]) -> str:
    return " ".join(cells).strip().lower()
