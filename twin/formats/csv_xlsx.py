"""Split delimited text or an xlsx workbook into rows of text cells, which the module `tables` then interprets."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.text import BYTES_PER_MB, read_text

_MAX_TEXT_MB = 50
_MAX_UNPACKED_WORKBOOK_MB = 100
_MAX_LINE_LENGTH = 100_000
# Real workbooks unpack to some 5 to 30 times their size. One that unpacks to far more would cost out of all proportion.
_MAX_PACKING_RATIO = 200
_MAX_EMPTY_CELLS = 3_000_000  # that lie before a filled cell or row, and so must be stepped over

DELIMITERS = (",", ";", "\t", "|")
SPACES = " "
"""The delimiter of a layout whose cells are separated by any run of spaces and tabs."""

_TRAILING_COMMENT = re.compile(r"\s[#!]\s")
_SPACED_CELL = re.compile(
    r'"([^"]{0,200})"(?!\S)|(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\S++|\S++)'
)  # a date keeps its time
_DECIMALS = 16  # after the first digit, enough to reproduce any float

Row = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""


class Layout(NamedTuple):
    """One way to read a file as a table: text with one delimiter, or one sheet of a workbook.

    Attributes:
        rows: A function that yields the rows from the start each time that it is called.
        sheet: The sheet's name, or `None` for text.
        delimiter: What separates the cells of text.
        text: The lines of text, or none for a sheet.
    """

    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None
    delimiter: str = ""
    text: Sequence[str] = ()


def candidate_layouts(path: Path) -> list[Layout]:
    """Return a layout for each sheet of a workbook, or for each delimiter that a text file might use."""
    if zipfile.is_zipfile(path):
        return _workbook_layouts(path)
    try:
        lines = read_text(path, _MAX_TEXT_MB).split("\n")
    except InputError as error:
        if path.suffix.lower() in (".xls", ".xlsx", ".ods"):  # some instruments export text under these suffixes
            raise InputError(f"{error}, nor a complete xlsx workbook; save it as xlsx or CSV") from error
        raise
    if max(map(len, lines)) > _MAX_LINE_LENGTH:
        number = next(number for number, line in enumerate(lines, 1) if len(line) > _MAX_LINE_LENGTH)
        raise InputError(f"{path}: line {number} is longer than the limit of {_MAX_LINE_LENGTH:,} characters")
    return [
        Layout(partial(_split_lines, lines, delimiter), None, delimiter, lines) for delimiter in (*DELIMITERS, SPACES)
    ]


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line. It is parsed alone, so that a stray quote in a title cannot swallow the rows."""
    if delimiter == SPACES:
        line = _TRAILING_COMMENT.split(line, maxsplit=1)[0]
        if '"' in line or ":" in line:
            return [in_quotes or bare for in_quotes, bare in _SPACED_CELL.findall(line)]
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _split_lines(lines: list[str], delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        yield number, split_line(line, delimiter)


def _workbook_layouts(path: Path) -> list[Layout]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked_bytes = sum(item.file_size for item in archive.infolist())
        if unpacked_bytes > _MAX_UNPACKED_WORKBOOK_MB * BYTES_PER_MB:
            raise InputError(
                f"{path}: the unpacked workbook is larger than the limit of {_MAX_UNPACKED_WORKBOOK_MB} MB"
            )
        if unpacked_bytes > max(BYTES_PER_MB, _MAX_PACKING_RATIO * path.stat().st_size):
            raise InputError(
                f"{path}: the workbook unpacks to over {_MAX_PACKING_RATIO} times its size; save it as CSV"
            )
        cells_left = _MAX_EMPTY_CELLS + unpacked_bytes // 10  # a stored cell takes more than ten bytes
        # openpyxl warns about cell styles, which do not matter here.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets: dict[str, list[Sequence[str]]] = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs store the wrong ones
                rows = sheets[sheet.title] = []
                for row in sheet.iter_rows():
                    cells_left -= 1 + len(row)
                    if cells_left < 0:
                        raise InputError(
                            f"{path}: the sheet {sheet.title!r} has cells scattered far beyond any table; "
                            "copy the table to a new workbook, or save it as CSV"
                        )
                    rows.append(tuple(map(_cell_text, row)))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise the errors of any of several parsers
        raise InputError(f"{path}: not an xlsx workbook that can be read ({error}); save it as xlsx or CSV") from error
    if not sheets:
        raise InputError(f"{path}: the workbook has no sheet of cells")
    return [Layout(partial(_numbered, rows), name) for name, rows in sheets.items()]


def _numbered(rows: list[Sequence[str]]) -> Iterator[Row]:
    return enumerate(map(list, rows), 1)


def _cell_text(cell: object) -> str:
    """Return a workbook cell as text.

    A number is written as an integer with an exponent, so that it has no decimal mark to conflict with that of any
    text cell. A cell that is formatted as a percentage is written as it is displayed, with its % sign.
    """
    value = getattr(cell, "value", None)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    mantissa, exponent = f"{value:.{_DECIMALS}e}".split("e")
    digits = mantissa.replace(".", "")
    power_of_ten = int(exponent) - _DECIMALS
    if "%" in (getattr(cell, "number_format", None) or ""):
        return f"{digits}e{power_of_ten + 2}%"
    return f"{digits}e{power_of_ten}"
