"""What a table's cells hold: numbers with either decimal mark, marks for a missing value, comments and rulers."""

import re

from sartwin.fdtd.base.spec import InputError

_MAX_NUMBER_LENGTH = 100
_MAX_MAGNITUDE = 1e100  # so that no change of unit, and no product of two values, overflows
_MAX_QUOTED_LENGTH = 40  # of a cell in a message

_NUMBER = re.compile(r"[+-]?(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:[eEdD][+-]?\d++)?", re.ASCII)  # Fortran writes 1.0D+03
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
# Each pattern is a number whose groups of thousands cannot be taken for decimals, with the mark between the groups.
_GROUPED = (
    (re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(,\d{3}|\.\d+)", re.ASCII), ","),
    (re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(\.\d{3}|,\d+)", re.ASCII), "."),
    (re.compile(r"[+-]?[1-9]\d{0,2}([ '’\u202f]\d{3})+([.,]\d+)?", re.ASCII), " '’\u202f"),
)
_SPREADSHEET_ERROR = r"#(?:[A-Z/0]+[!?]|N/A|NV|#{3,})"
_MISSING = re.compile(rf"|-+|[–—]|{_SPREADSHEET_ERROR}|(?i:[+-]?(?:nan|inf)|n/?a|null|none)")
_COMMENT = re.compile(rf"(?!{_SPREADSHEET_ERROR}$)[#!%]|//")
_RULER = re.compile(r"[-=_*+~:|`─━═┼ \t]*")
_BLOCK_MARK = re.compile(r"(?:BEGIN|END)(?:[ _]\w+)?|\[\w[\w ]*\]", re.IGNORECASE)  # as in "BEGIN CH1_DATA" or "[Data]"


def plain_number(cell: str) -> str | None:
    """Return a cell's number without spaces or marks between thousands, or `None` if the cell is not a number."""
    text = cell.strip().replace("−", "-")
    if len(text) > _MAX_NUMBER_LENGTH:
        return None
    if _NUMBER.fullmatch(text):
        return text
    for pattern, marks in _GROUPED:
        if pattern.fullmatch(text):
            return "".join(character for character in text if character not in marks)
    return None


def value_of(number: str) -> float | None:
    """Return the value of a plain number, or `None` if it is too large to be any measurement."""
    try:
        value = float(number)
    except ValueError:
        value = float(number.replace(",", ".").lower().replace("d", "e"))
    return value if abs(value) < _MAX_MAGNITUDE else None


def number_and_unit(cell: str) -> tuple[str, str] | None:
    """Split a cell such as `2450 MHz` or `95%` into its plain number and the text after it."""
    text = cell.strip().replace("−", "-")
    number = _NUMBER.match(text) if len(text) <= _MAX_NUMBER_LENGTH else None
    return (number[0], text[number.end() :]) if number else None


def may_have_thousands(number: str) -> bool:
    """Return whether a plain number, such as `2,450`, has one mark that is either decimal or between thousands."""
    return bool(_MAYBE_THOUSANDS.fullmatch(number))


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or has a mark that stands for no value."""
    return bool(_MISSING.fullmatch(cell.strip()))


def is_decoration(cells: list[str]) -> bool:
    """Return whether a row is empty, a comment, a ruler, or the mark that begins or ends a block."""
    first = cells[0].strip() if cells else ""
    if first[-1:].isdigit() and first[0] in "+-.0123456789":
        return False
    text = " ".join(cells).strip()
    return bool(_COMMENT.match(first) or _RULER.fullmatch(text) or _BLOCK_MARK.fullmatch(text))


def quoted(text: str) -> str:
    """Return the start of a cell or a line in quotes, for a message."""
    return repr(text.strip()[:_MAX_QUOTED_LENGTH])


class DecimalMarkCheck:
    """Refuses a table that mixes decimal points and commas, or whose commas could all be thousands separators."""

    def __init__(self) -> None:
        self._mark = ""
        self._is_certain = False
        self._first_example = ""

    def groups_thousands(self, number: str) -> bool:
        """Return whether a number's mark must group thousands, as the rest of the table has the other decimal mark."""
        return self._is_certain and self._mark not in number

    def add(self, line: int, heading: str, number: str) -> None:
        if "." in number:
            mark = "."
        elif "," in number:
            mark = ","
        else:
            return
        if not self._mark:
            self._mark = mark
            self._first_example = f"line {line}: {heading} is {number}"
        elif mark != self._mark:
            raise InputError(f"line {line}: {number} mixes decimal points and commas in one table")
        if not self._is_certain:
            self._is_certain = mark == "." or not _MAYBE_THOUSANDS.fullmatch(number)

    def check_unambiguous(self) -> None:
        if self._mark and not self._is_certain:
            raise InputError(
                f"{self._first_example}, where the comma may be a decimal mark or a thousands separator; "
                "use decimal points"
            )
