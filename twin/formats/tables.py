"""The reader behind every table format: it finds the header, converts the stated units, and refuses any ambiguity."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.csv_xlsx import Layout, candidate_layouts
from sartwin.twin.formats.headings import Column
from sartwin.twin.formats.table_header import Header, HeaderError, find_columns, find_header, given_header
from sartwin.twin.formats.table_rows import CLOCK, RowReader

__all__ = ["CLOCK", "Column", "HeaderError", "Table", "prefix_errors_with_path", "read_table", "sort_by_unique_column"]


class Table(NamedTuple):
    """The numbers of a table, by standard heading. An optional column may be absent.

    Attributes:
        lines: The line of the file that each row came from.
        columns: Each column's values, in its standard unit.
        units: The unit that the file states for each column, or "" if it states none.
        notes: What was assumed or left out, each as a clause for a warning.
        titles: The lines above the first row, which include the header.
        labels: The text of each column of names, for every line below the header.
    """

    lines: Indices
    columns: dict[str, Reals]
    units: dict[str, str]
    notes: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()
    labels: Mapping[str, Mapping[int, str]] = {}

    def take(self, rows: Indices) -> "Table":
        """Return a table of the given rows, in that order."""
        columns = {heading: values[rows] for heading, values in self.columns.items()}
        return self._replace(lines=self.lines[rows], columns=columns)

    def with_column(self, heading: str, values: Reals) -> "Table":
        """Return the table with a column added or replaced."""
        return self._replace(columns=self.columns | {heading: values})

    def with_note(self, note: str) -> "Table":
        """Return the table with one more note."""
        return self._replace(notes=(*self.notes, note))


@contextmanager
def prefix_errors_with_path(path: Path) -> Iterator[None]:
    """Put a file's path at the start of any `InputError` that is raised in the block."""
    try:
        yield
    except InputError as error:
        kind = HeaderError if isinstance(error, HeaderError) else InputError
        raise kind(f"{path}: {error}") from error


def read_table(path: Path, columns: Sequence[Column], headings: Sequence[str] = (), sheet: str | None = None) -> Table:
    """Read the given columns of a text or xlsx table. Other columns, titles, comments and footers are left out.

    Args:
        path: The file.
        columns: The quantities to read.
        headings: A heading for each of the file's columns, or "" for one to leave out. They replace the file's own.
        sheet: The name of the workbook's sheet to read. By default, it is the one that holds such a table.
    """
    layouts = candidate_layouts(path)
    with prefix_errors_with_path(path):
        if sheet is not None:
            layouts = [_sheet_named(layouts, sheet)]
        header = given_header(layouts, headings) if headings else find_header(layouts, columns)
        found_columns, notes = find_columns(header, columns)
        label_columns = [found for found in found_columns if found.column.is_label]
        found_columns = [found for found in found_columns if not found.column.is_label]
        rows = RowReader(header, found_columns)
        rows.read()
    values = np.array(rows.values).reshape(len(rows.lines), -1)
    in_standard_units: dict[str, Reals] = {}
    for (column, _, _), file_values in zip(found_columns, values.T, strict=True):
        unit = rows.units[column.heading]
        in_standard_units[column.heading] = file_values * (1.0 if unit == CLOCK else column.units[unit])
    titles = tuple(" ".join(cells) for _, cells in islice(header.layout.rows(), header.line))
    labels = {found.column.heading: _cells_by_line(header, found.position) for found in label_columns}
    return Table(np.array(rows.lines), in_standard_units, rows.units, (*notes, *rows.notes), titles, labels)


def sort_by_unique_column(table: Table, heading: str) -> Table:
    """Return a table sorted by one column, or raise `InputError` if a value occurs twice in that column."""
    table = table.take(np.argsort(table.columns[heading], kind="stable"))
    repeats = np.flatnonzero(np.diff(table.columns[heading]) == 0)
    if len(repeats):
        first, second = table.lines[repeats[0] : repeats[0] + 2]
        raise InputError(f"line {second}: repeats the {heading} of line {first}")
    return table


def _cells_by_line(header: Header, position: int) -> dict[int, str]:
    rows = islice(header.layout.rows(), header.line, None)
    return {line: cells[position].strip() if position < len(cells) else "" for line, cells in rows}


def _sheet_named(layouts: list[Layout], name: str) -> Layout:
    sheets = {layout.sheet: layout for layout in layouts if layout.sheet}
    if name not in sheets:
        has = f"its sheets are {', '.join(map(repr, sheets))}" if sheets else "it is not a workbook"
        raise InputError(f"there is no sheet {name!r}; {has}")
    return sheets[name]
