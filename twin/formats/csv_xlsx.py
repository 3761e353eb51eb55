"""A file as rows of text cells, be it delimited text or a workbook. `tables` makes sense of them."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.text import read_text

LIMIT_MB = 50
_UNPACKED_LIMIT_MB = 100
_UNIT_APART = re.compile(r"\s+(?=[(\[])")
_DELIMITED = re.compile(r"[;|]|,\s*[^\W\d]")

Row = tuple[int, list[str]]  # the line's number, and its cells


class Layout(NamedTuple):
    """One way to read a file: with a delimiter, or from a sheet."""

    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None


def layouts(path: Path) -> list[Layout]:
    """Return each way in which a file might hold a table."""
    if zipfile.is_zipfile(path):
        return _sheets(path)
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        try:
            read_text(path, LIMIT_MB)  # instruments export text under these names
        except InputError as error:
            raise InputError(f"{error}, nor a whole xlsx workbook; save it as xlsx or CSV") from error
    lines = read_text(path, LIMIT_MB).split("\n")
    return [Layout(partial(_delimited, lines, mark)) for mark in ",;\t|"] + [Layout(partial(_spaced, lines))]


def _delimited(lines: list[str], delimiter: str) -> Iterator[Row]:
    # Line by line, so that a stray quote in a title cannot swallow the rows under it.
    for number, line in enumerate(lines, 1):
        if '"' not in line:
            yield number, line.split(delimiter)
            continue
        try:
            yield number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            yield number, [line]


def _spaced(lines: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        yield number, [line] if _DELIMITED.search(line) else _UNIT_APART.sub("", line).split()


def _sheets(path: Path) -> list[Layout]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(item.file_size for item in archive.infolist())
        if unpacked > _UNPACKED_LIMIT_MB * 2**20:
            raise InputError(f"{path}: unpacked, it is larger than the limit of {_UNPACKED_LIMIT_MB} MB")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles, which are not used
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
                sheets[sheet.title] = [list(map(_text, row)) for row in sheet.iter_rows()]
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in any of its parsers
        raise InputError(f"{path}: not an xlsx workbook that can be read ({error}); save it as xlsx or CSV") from error
    return [Layout(partial(enumerate, rows, 1), name) for name, rows in sheets.items()]


def _text(cell: object) -> str:
    """Return a cell as it is shown, with a number in a form that has no decimal mark to be in doubt about."""
    value = getattr(cell, "value", None)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    digits, exponent = f"{value:.16e}".split("e")
    percent = "%" in (getattr(cell, "number_format", None) or "")
    return f"{digits.replace('.', '')}e{int(exponent) - 16 + 2 * percent}{'%' * percent}"
