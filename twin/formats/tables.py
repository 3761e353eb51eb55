"""The one reader of tables: it finds the header, converts the units that it states, and never guesses."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.csv_xlsx import Layout, Row, layouts

_TITLE_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|NV$|#{3,}$)")  # and not a spreadsheet's error
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_WORDS = {"/": " per ", "%": " percent ", "μ": "u", "°": " ", "″": " in ", "ε": " eps ", "σ": " sigma "}


class Column(NamedTuple):
    """A quantity. Its first name and first unit make the clean heading, and values are returned in that unit."""

    names: tuple[str, ...]
    units: Mapping[str, float] = {"": 1.0}
    required: bool = True

    @property
    def heading(self) -> str:
        return f"{self.names[0]}_{next(iter(self.units))}".rstrip("_")

    def unit_in(self, heading: str) -> str | None:
        """Return what follows this quantity's name in a heading, or None if the heading names another."""
        names = [name for name in self.names if f"{heading}_".startswith(f"{name}_")]
        return re.sub("^(in|per)_", "", heading.removeprefix(max(names, key=len)).strip("_")) if names else None


class Table(NamedTuple):
    lines: Indices  # of the file, for each row
    columns: dict[str, Reals]  # by clean heading; an optional one may be absent
    units: dict[str, str]  # as the file has them


class _Header(NamedTuple):
    layout: Layout
    line: int  # the last that belongs to it
    headings: list[str]


@contextmanager
def prefix_errors_with_path(path: Path) -> Iterator[None]:
    """Put a file's name before any complaint about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_table(path: Path, columns: Sequence[Column]) -> Table:
    """Return the numbers under some columns. Other columns, titles, comments and empty rows are passed over."""
    ways = layouts(path)
    with prefix_errors_with_path(path):
        header = _find_header(ways, columns)
        found = {column.heading: place for column in columns if (place := _locate(header, column, columns))}
        if not found:
            raise InputError(f"the header has none of the columns {', '.join(c.heading for c in columns)}")
        lines, values = _read_rows(_past_its_units(header, found, columns), found)
    converted = {name: values[:, n] * scale for n, (name, (_, scale)) in enumerate(found.items())}
    units = {c.heading: c.unit_in(header.headings[found[c.heading][0]]) or "" for c in columns if c.heading in found}
    return Table(lines, converted, units)


def refuse_repeats(table: Table, heading: str) -> Table:
    """Return a table in the rising order of a column, in which no value may stand twice."""
    order = np.argsort(table.columns[heading], kind="stable")
    if len(same := np.flatnonzero(np.diff(table.columns[heading][order]) == 0)):
        first, second = table.lines[order][same[0] : same[0] + 2]
        raise InputError(f"line {second}: repeats the {heading} of line {first}")
    return Table(table.lines[order], {name: values[order] for name, values in table.columns.items()}, table.units)


def _spelling(heading: str) -> str:
    """Return a heading as a clean file spells it: `SAR (W/kg)` is `sar_w_per_kg`."""
    text = unicodedata.normalize("NFKC", heading).lower().replace("''", " loss ").replace("′′", " loss ")
    return "_".join(re.findall(r"[^\W_]+", "".join(_WORDS.get(letter, letter) for letter in text)))


def _find_header(ways: list[Layout], columns: Sequence[Column]) -> _Header:
    def score(header: _Header) -> tuple[int, int]:
        units = [[column.unit_in(heading) for heading in header.headings] for column in columns]
        whole = sum(any(unit in column.units for unit in seen) for column, seen in zip(columns, units, strict=True))
        return whole, sum(any(unit is not None for unit in seen) for seen in units)

    best = [max(_headers(way, columns), key=score, default=_Header(way, 1, [])) for way in ways]
    header = max(best, key=score)
    rivals = [other.layout.sheet for other in best if other.layout.sheet and score(other) == score(header)]
    if len(rivals) > 1 and score(header)[0]:
        raise InputError(f"the sheets {' and '.join(map(repr, rivals))} each hold such a table; keep one")
    return header


def _headers(layout: Layout, columns: Sequence[Column]) -> Iterator[_Header]:
    """Yield each early line as a header: alone, and with the next line for its units."""
    above: list[str] = []
    for line, cells in islice(layout.rows(), _TITLE_LINES):
        headings = [_spelling(cell[:200]) for cell in cells[:1000]]
        yield _Header(layout, line, headings)
        if any(unit and unit in column.units for column in columns for unit in headings):
            joined = [f"{name}_{unit}".strip("_") for name, unit in zip(above, headings + [""] * 1000, strict=False)]
            yield _Header(layout, line, joined)
        above = headings


def _locate(header: _Header, column: Column, columns: Sequence[Column]) -> tuple[int, float] | None:
    """Return a column's place, and what turns its values into the clean unit."""
    named = {n: unit for n, heading in enumerate(header.headings) if (unit := column.unit_in(heading)) is not None}
    known = [(n, column.units[unit]) for n, unit in named.items() if unit in column.units]
    if len(known) == 1 or not (named or column.required):
        return known[0] if known else None
    if known:
        fault = f"has the column {column.heading} twice"
    elif named:
        n, unit = next(iter(named.items()))
        units = ", ".join(unit.replace("_per_", "/") for unit in column.units if unit) or "none"
        fault = f"gives {header.headings[n]} {'an unknown' if unit else 'no'} unit; its units are {units}"
    else:
        needed = ", ".join(other.heading for other in columns if other.required)
        fault = f"has no column {column.heading}; it needs {needed}"
    raise InputError(f"line {header.line}: the header {fault}")


def _past_its_units(header: _Header, found: dict[str, tuple[int, float]], columns: Sequence[Column]) -> _Header:
    """Return a header that takes in the next row, if that only says its units again."""
    line, cells = next(_body(header), (0, []))
    said = [_spelling(cell[:200]) for cell in cells] + [""] * len(header.headings)
    scales = {column.heading: column.units for column in columns}
    repeats = all(not said[place] or scales[name].get(said[place]) == scale for name, (place, scale) in found.items())
    return header._replace(line=line) if repeats and any(said[place] for place, _ in found.values()) else header


def _read_rows(header: _Header, found: dict[str, tuple[int, float]]) -> tuple[Indices, Reals]:
    lines, values, marks = array("q"), array("d"), _Marks()
    width, last = len(header.headings), max(place for place, _ in found.values())
    for line, cells in _body(header):
        if len(cells) <= last and header.layout.sheet:
            cells = cells + [""] * width
        if len(cells) <= last or "".join(cells[width:]).strip():
            raise InputError(f"line {line}: {len(cells)} values under a header of {width}")
        lines.append(line)
        for name, (place, _) in found.items():
            cell = cells[place].strip().replace("−", "-")
            if cell.endswith("%") and header.headings[place].endswith("percent"):
                cell = cell[:-1].strip()
            if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
                raise InputError(f"line {line}: {name} is {repr(cell[:40]) + ', not a number' if cell else 'empty'}")
            marks.note(line, name, cell)
            values.append(value)
    if not lines:
        raise InputError("no rows under the header")
    marks.check()
    return np.array(lines), np.array(values).reshape(len(lines), -1)


def _body(header: _Header) -> Iterator[Row]:
    for line, cells in islice(header.layout.rows(), header.line, None):
        if "".join(cells).strip() and not _COMMENT.match(cells[0].strip()):
            yield line, cells


class _Marks:
    """Keeps a table to one decimal mark, and notices if each of its commas could as well be grouping thousands."""

    def __init__(self) -> None:
        self._mark, self._settled, self._doubt = "", False, ""

    def note(self, line: int, name: str, cell: str) -> None:
        if not (mark := "." if "." in cell else "," if "," in cell else ""):
            return
        if self._mark not in ("", mark):
            raise InputError(f"line {line}: {cell} mixes decimal points and commas in one table")
        self._mark = mark
        self._settled = self._settled or mark == "." or not _THOUSANDS.fullmatch(cell)
        self._doubt = self._doubt or f"line {line}: {name} is {cell}"

    def check(self) -> None:
        if self._doubt and not self._settled:
            raise InputError(f"{self._doubt}, where the comma may be decimal or mark thousands; use decimal points")
