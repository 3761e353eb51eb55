"""What the title lines of a scan's file say about its units, and about the quantity that it holds."""

import re
from collections.abc import Sequence

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.cells import quoted
from sartwin.twin.formats.headings import normalise_heading
from sartwin.twin.formats.scans.points import COLUMNS, Points

MAX_TITLE_LENGTH = 300
_ABOUT_UNITS = re.compile(r"\b(?:units?|dimensions|positions|coordinates|lengths)\b(\D*)$")
_UNIT_WORD = re.compile(r"\b(?!in\b\W*\w)[\w/]+")  # "in" is the inch only as the last word
_CUBE_MASS = re.compile(r"\b10? ?g\b")
_NOT_POINT_SAR = re.compile(
    r"\bdb[mw]?\b|\b[va] ?/ ?m\b|\bw ?/ ?m\^?[23²³]|[(\[]%[)\]]"
    r"|\b(?:10? ?g|mass|spatial(?:ly)?)\W+av(?:erage|g)|\bav(?:eraged?|g)\b.*\b10? ?g\b|\bsar ?\(10? ?g\)"
)
_STATED_VALUE = re.compile(r"(?<![\w^])\d")


def with_units_of_titles(points: Points, titles: Sequence[str]) -> Points:
    """Give each column that has no unit the one that a title states, such as "Length unit: mm"."""
    statements = [found[1] for title in titles if (found := _ABOUT_UNITS.search(title[:MAX_TITLE_LENGTH].lower()))]
    words = [normalise_heading(word) for statement in statements for word in _UNIT_WORD.findall(statement)]
    values, units = points.values.copy(), list(points.units)
    taken: dict[str, list[str]] = {}
    for n, column in enumerate(COLUMNS):
        stated = {column.units[unit]: unit for unit in map(column.known_unit, words) if unit}
        if not units[n] and len(stated) == 1:
            [(scale, units[n])] = stated.items()
            values[n] *= scale
            taken.setdefault(units[n].replace("_per_", "/"), []).append(column.names[0])
    notes = [f"a title gives the unit {unit}, which was taken for {', '.join(names)}" for unit, names in taken.items()]
    return Points(points.lines, values, tuple(units), (*points.notes, *notes))


def check_holds_point_sar(title: str) -> None:
    """Refuse matrices whose title, in lower case and without its z, names another quantity or a scale in dB.

    A title with a value, such as "drift: 0.02 dB", is about that value and not about the matrices.
    """
    has_value = _STATED_VALUE.search(_CUBE_MASS.sub("", re.sub(r"\b(?:layer|plane|slice) ?\d+", "", title)))
    if not has_value and (other := _NOT_POINT_SAR.search(title)):
        raise InputError(
            f"a title says {quoted(other[0])}, but a scan needs the point SAR on a linear scale, such as W/kg; "
            "export that, or correct the title"
        )
