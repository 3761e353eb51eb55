"""Split delimited text or an xlsx workbook into rows of text cells, which the module `tables` then interprets."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.text import BYTES_PER_MB, read_text

_MAX_TEXT_MB = 50
_MAX_UNPACKED_WORKBOOK_MB = 100
_DELIMITERS = (",", ";", "\t", "|")
_SPACE_BEFORE_UNIT = re.compile(r"\s+(?=[(\[])")  # as in "x (mm)" or "x [mm]"
_OTHER_DELIMITER = re.compile(r"[;|]|,\s*[^\W\d]")  # a comma counts before a letter, where it is no decimal comma
_DECIMALS = 16  # after the first digit, enough to reproduce any float

Row = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""


class Layout(NamedTuple):
    """One way to read a file as a table: text with one delimiter, or one sheet of a workbook.

    Attributes:
        rows: A function that yields the rows from the start each time that it is called.
        sheet: The sheet's name, or `None` for text.
    """

    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None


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
    delimited = [Layout(partial(_split_at_delimiter, lines, delimiter)) for delimiter in _DELIMITERS]
    return [*delimited, Layout(partial(_split_at_spaces, lines))]


def _split_at_delimiter(lines: list[str], delimiter: str) -> Iterator[Row]:
    # Each line is parsed alone, so that a stray quote in a title cannot swallow the rows under it.
    for number, line in enumerate(lines, 1):
        if '"' not in line:
            yield number, line.split(delimiter)
            continue
        try:
            yield number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            yield number, [line]


def _split_at_spaces(lines: list[str]) -> Iterator[Row]:
    """Split each line at its spaces, but keep a unit with its heading. A line with another delimiter stays whole."""
    for number, line in enumerate(lines, 1):
        yield number, [line] if _OTHER_DELIMITER.search(line) else _SPACE_BEFORE_UNIT.sub("", line).split()


def _workbook_layouts(path: Path) -> list[Layout]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked_bytes = sum(item.file_size for item in archive.infolist())
        if unpacked_bytes > _MAX_UNPACKED_WORKBOOK_MB * BYTES_PER_MB:
            raise InputError(
                f"{path}: the unpacked workbook is larger than the limit of {_MAX_UNPACKED_WORKBOOK_MB} MB"
            )
        # openpyxl warns about cell styles, which do not matter here.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs store the wrong ones
                sheets[sheet.title] = [list(map(_cell_text, row)) for row in sheet.iter_rows()]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise the errors of any of several parsers
        raise InputError(f"{path}: not an xlsx workbook that can be read ({error}); save it as xlsx or CSV") from error
    return [Layout(partial(enumerate, rows, 1), name) for name, rows in sheets.items()]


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
