"""Find a table's header among its titles and comments, and find the wanted columns in that header."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, islice, zip_longest
from typing import NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.cells import is_decoration, number_and_unit, plain_number, quoted
from sartwin.twin.formats.csv_xlsx import DELIMITERS, SPACES, Layout, Row, split_line
from sartwin.twin.formats.headings import MEASURED_WORDS, UNMEASURED_WORDS, Column, normalise_heading

# Limits on the search for the header, which keep it quick in a file that is not a table.
_MAX_TITLE_LINES = 200
_MAX_HEADINGS = 1000
_MAX_HEADINGS_SEARCHED = 4000
_MAX_HEADER_LINES = 3  # a group such as "Measured", a name and a unit
_MAX_WORDS_IN_HEADING = 6
_MAX_WORDS_GROUPED = 100  # grouping is slow, and a longer line is no header of separate words
_MAX_CHARACTERS_GROUPED = 1000
_SAMPLE_ROWS = 5

_BEFORE_HEADINGS = re.compile(r"\s*+(?:[#!%*]++|//++|;(?=[^;]*+$))?(?: *+(?i:columns?|fields|variables) *+[:=])?")
_WORD = re.compile(r"""(?:"[^"]{1,80}"(?!\S)|[^\s(\[{<]++|<)(?: ?[(\[{<][^()\[\]{}<>]{0,40}[)\]}>]\S*+)*+""")
_ONLY_NUMBERS = re.compile(r"\s*+[-+]?[.\d][-+.,;:|\s\deE]*+")  # a row that is split at the wrong delimiter
_GAP = re.compile(r"\s{2,}|\t")


class HeaderError(InputError):
    """A table's header is missing or ambiguous, so that headings from the user would settle how to read it."""


class Header(NamedTuple):
    """A table's header.

    Attributes:
        layout: How the rows under it are split into cells.
        line: The last line of the file that belongs to it.
        headings: The normalised heading of each column.
        sample: The first few rows of numbers under it.
        notes: What was assumed in reading it.
    """

    layout: Layout
    line: int
    headings: list[str]
    sample: Sequence[Row] = ()
    notes: tuple[str, ...] = ()


class FoundColumn(NamedTuple):
    """A column as one file has it: its position in each row, from 0, and its unit."""

    column: Column
    position: int
    unit: str


def find_header(layouts: list[Layout], columns: Sequence[Column]) -> Header:
    """Return the header, in any of the layouts, that names the most columns and best fits the rows under it."""

    def score(header: Header) -> tuple[int, ...]:
        return _score(header, columns)

    best_of_each = [
        max(_candidate_headers(layout, columns), key=score, default=Header(layout, 1, [])) for layout in layouts
    ]
    best = max(best_of_each, key=score)
    usable_columns = score(best)[0]
    tied = [header.layout.sheet for header in best_of_each if header.layout.sheet and score(header) >= score(best)[:3]]
    if len(tied) > 1 and usable_columns:
        raise HeaderError(f"the sheets {' and '.join(map(repr, tied))} each hold such a table; keep one")
    return best


def given_header(layouts: list[Layout], headings: Sequence[str]) -> Header:
    """Return a header of the user's own headings, placed above the first row of numbers that has as many cells."""
    normalised = [normalise_heading(heading) for heading in headings]
    named = [position for position, heading in enumerate(normalised) if heading]
    headers = []
    for layout in layouts:
        for line, cells in islice(layout.rows(), _MAX_TITLE_LINES):
            fits = len(cells) >= _width(normalised) and _width(cells) <= len(normalised)
            if fits and not is_decoration(cells) and 2 * sum(_is_value(cells[n]) for n in named) > len(named):
                headers.append(Header(layout, line - 1, normalised, [(line, cells)]))
                break
    if not headers:
        raise HeaderError(f"no row has numbers for the {len(headings)} headings that are given")
    if len(headers) > 1 and headers[0].layout.sheet:
        raise HeaderError(f"the sheets {' and '.join(repr(h.layout.sheet) for h in headers)} each hold such a table")
    return max(headers, key=lambda header: sum(plain_number(cell) is not None for cell in header.sample[0][1]))


def find_columns(header: Header, columns: Sequence[Column]) -> tuple[list[FoundColumn], list[str]]:
    """Return where a header has each column, and notes on the headings that were passed over."""
    found_columns = []
    notes = list(header.notes)
    usable = {found.position for column in columns for found in _best(header, _named(header, column))}
    for column in columns:
        # "Charge (mAh)" is no state of charge in an unknown unit, where it is a capacity.
        named = [
            found for found in _named(header, column) if found.unit in column.units or found.position not in usable
        ]
        best = _best(header, named)
        if len(best) == 1:
            found_columns.append(best[0])
            taken = header.headings[best[0].position]
            others = [other for other in named if other.unit in column.units and other is not best[0]]
            notes += [f"the column {taken} was read, and not {header.headings[other.position]}" for other in others]
        elif best:
            positions = " and ".join(str(found.position + 1) for found in best[:2])
            raise HeaderError(
                f"line {header.line}: the header has the column {column.heading} twice, as columns {positions}"
            )
        elif named:
            stated = "an unknown unit" if named[0].unit else "no unit"
            heading = header.headings[named[0].position]
            problem = f"the header gives {heading} {stated}; the accepted units are {column.accepted_units}"
            if column.required:
                raise HeaderError(f"line {header.line}: {problem}")
            notes.append(f"a column was left out, because {problem}")
        elif column.required:
            raise HeaderError(_no_such_column(header, column, columns))
    if not found_columns:
        standard = ", ".join(column.heading for column in columns)
        raise HeaderError("; ".join([f"the header has none of the columns {standard}", *notes]))
    _check_fits_rows(header, found_columns)
    return found_columns, notes


def _no_such_column(header: Header, column: Column, columns: Sequence[Column]) -> str:
    required = ", ".join(other.heading for other in columns if other.required)
    if not header.headings:
        return f"no line is a header; the table needs the columns {required}"
    has = quoted(", ".join(header.headings))
    return f"line {header.line}: the header has no column {column.heading}; it needs {required}, and begins {has}"


def _check_fits_rows(header: Header, found_columns: list[FoundColumn]) -> None:
    """Refuse a header between spaces that has more words than the rows have cells, if that could shift a column."""
    if header.layout.delimiter != SPACES or not header.sample:
        return
    width = max(len(cells) for _, cells in header.sample)
    positions = sorted(found.position for found in found_columns)
    if len(header.headings) > width and positions != list(range(len(positions))):
        raise HeaderError(
            f"line {header.line}: the header has {len(header.headings)} words over rows of {width} values, "
            "so it is unclear which heading belongs to which column; put commas or tabs between the cells"
        )


def _named(header: Header, column: Column) -> list[FoundColumn]:
    """Return each heading that names a quantity, whatever its unit."""
    units = ((position, column.unit_in(heading)) for position, heading in enumerate(header.headings) if heading)
    return [FoundColumn(column, position, unit) for position, unit in units if unit is not None]


def _best(header: Header, named: list[FoundColumn]) -> list[FoundColumn]:
    """Return the headings with an accepted unit that rank highest: marked as measured, with a unit, with a name."""

    def rank(found: FoundColumn) -> tuple[bool, bool, bool]:
        heading = header.headings[found.position]
        is_preferred = not found.column.preferred.isdisjoint(heading.split("_"))
        return is_preferred, bool(found.unit), heading not in found.column.unit_headings

    usable = [found for found in named if found.unit in found.column.units]
    highest = max(map(rank, usable), default=None)
    return [found for found in usable if rank(found) == highest]


def _score(header: Header, columns: Sequence[Column]) -> tuple[int, ...]:
    """Return figures that rank a header, the most important first."""
    named = [_named(header, column) for column in columns]
    usable = [best for candidates in named if (best := _best(header, candidates))]
    line, cells = header.sample[0] if header.sample else (_MAX_TITLE_LINES, [])
    below = [cells[best[0].position] for best in usable if best[0].position < len(cells)]
    return (
        len(usable),
        sum(map(bool, named)),
        sum(map(_is_value, below)),
        sum(plain_number(cell) is not None for cell in below),
        sum(len(best) == 1 for best in usable),
        sum(bool(best[0].unit) for best in usable),
        -abs(_width(cells) - _width(header.headings)),
        header.line - line,  # the nearer to the rows, the better
    )


def _candidate_headers(layout: Layout, columns: Sequence[Column]) -> Iterator[Header]:
    """Yield each early line of words as a header: alone, and joined to the one or two lines above it."""
    rows = list(islice(layout.rows(), _MAX_TITLE_LINES + _SAMPLE_ROWS))
    number_rows = {line: cells for line, cells in rows if _has_values(cells)}
    above: list[list[str]] = []
    searched = 0
    for line, cells in rows[:_MAX_TITLE_LINES]:
        if line in number_rows or (layout.text and _ONLY_NUMBERS.fullmatch(layout.text[line - 1])):
            above = []
            continue
        sample = list(islice((row for row in number_rows.items() if row[0] > line), _SAMPLE_ROWS))
        if layout.text:
            width = max((_width(row) for _, row in sample), default=0)
            cells = _split_headings(layout.text[line - 1], layout.delimiter, width, columns)
        headings = [normalise_heading(cell) for cell in cells[:_MAX_HEADINGS]]
        if not any(headings):
            continue
        searched += _width(headings)
        if searched > _MAX_HEADINGS_SEARCHED:
            return
        joined = headings
        yield _with_row_numbers(Header(layout, line, joined, sample))
        for upper in reversed(above):
            joined = _join(upper, joined)
            yield Header(layout, line, joined, sample)
        above = [*above, headings][1 - _MAX_HEADER_LINES :]


def _with_row_numbers(header: Header) -> Header:
    """Allow for a first column that numbers the rows and has no heading, as pandas and R print between spaces."""
    if header.layout.delimiter != SPACES or any(len(cells) != len(header.headings) + 1 for _, cells in header.sample):
        return header
    firsts = [cells[0] for _, cells in header.sample]
    if len(firsts) > 1 and any(firsts == [str(start + n) for n in range(len(firsts))] for start in (0, 1)):
        note = "the first column has no heading, and was taken to number the rows"
        return header._replace(headings=["", *header.headings], notes=(note,))
    return header


def _join(upper: list[str], lower: list[str]) -> list[str]:
    """Join two lines of headings. An upper heading spans the empty cells to its right, as a merged cell does."""
    joined = []
    spanning = ""
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        spanning = top or (spanning if bottom else "")
        joined.append(spanning if f"_{spanning}".endswith(f"_{bottom}") else f"{spanning}_{bottom}".strip("_"))
    return joined


def _split_headings(text: str, delimiter: str, width: int, columns: Sequence[Column]) -> list[str]:
    """Split a line into headings for rows of `width` cells. NumPy and HFSS may delimit it otherwise than the rows."""
    mark = _BEFORE_HEADINGS.match(text)
    unmarked = text[mark.end() :] if mark and mark[0].strip() else text
    own_first = [candidate for candidate in (delimiter, *DELIMITERS) if candidate != SPACES and candidate in unmarked]
    splits = [split_line(unmarked, candidate) for candidate in own_first]
    if splits and unmarked is not text and not splits[0][0].strip() and _width(splits[0]) == width + 1:
        return splits[0][1:]  # the comment mark had a cell of its own
    if splits and (own_first[0] == delimiter or width in (0, _width(splits[0]))):
        return splits[0]
    at_gaps = _GAP.split(unmarked.strip())
    if len(at_gaps) == width:
        return at_gaps
    if unmarked.lstrip().startswith(("(", "[")):  # a line of units
        return unmarked.split()
    words = [word[0] for word in islice(_WORD.finditer(unmarked), _MAX_HEADINGS)]
    is_too_long = len(words) > _MAX_WORDS_GROUPED or sum(map(len, words)) > _MAX_CHARACTERS_GROUPED
    return _group_words(words, width, columns) if 0 < width < len(words) and not is_too_long else words


def _group_words(words: list[str], width: int, columns: Sequence[Column]) -> list[str]:
    """Group the words of a header into headings, by the names and units that the columns are known to have."""

    def is_known(heading: str) -> bool:
        name = "_".join(word for word in normalise_heading(heading).split("_") if word not in UNMEASURED_WORDS)
        return any(column.unit_in(name) in column.units for column in columns)

    def ends_heading(word: str) -> bool:
        return normalise_heading(word) not in MEASURED_WORDS | UNMEASURED_WORDS | {"rel", "relative"}

    groups: list[tuple[str, bool]] = []
    start = 0
    while start < len(words):
        ends = range(min(start + _MAX_WORDS_IN_HEADING, len(words)), start, -1)
        known = (end for end in ends if ends_heading(words[end - 1]) and is_known(" ".join(words[start:end])))
        end = next(known, None)
        groups.append((" ".join(words[start : end or start + 1]), end is not None))
        start = end or start + 1
    if len(groups) <= width:
        return [heading for heading, _ in groups]

    # Each run of unknown words heads at least one column. If one each fills the row, nothing else can.
    merged: list[str] = []
    for known_run, run in groupby(groups, key=lambda group: group[1]):
        headings = [heading for heading, _ in run]
        merged += headings if known_run else [" ".join(headings)]
    return merged if len(merged) == width else [heading for heading, _ in groups]


def _has_values(cells: list[str]) -> bool:
    """Return whether a row is one of the table's own: it has two values or more, and a third of its cells are such."""
    filled = [cell for cell in cells[:_MAX_HEADINGS] if cell.strip()]
    values = sum(map(_is_value, filled))
    has_number = values == len(filled) or any(map(plain_number, filled))  # a heading may start as "10 g SAR" does
    return values >= 2 and 3 * values >= len(filled) and has_number and not is_decoration(cells)


def _is_value(cell: str) -> bool:
    """Return whether a cell starts with a number, as a value with a unit and a time of day do too."""
    return number_and_unit(cell) is not None


def _width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last one that is not empty."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)
