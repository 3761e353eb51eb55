"""The quantities that a table may hold, and the ways in which a heading may name one and state its unit."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

_MAX_HEADING_LENGTH = 200
_SYMBOL_WORDS = str.maketrans(
    {"/": " per ", "%": " percent ", "μ": "u", "°": " ", "ε": " eps ", "σ": " sigma ", "δ": " delta ", "℧": " mho "}
)
_DOUBLE_PRIME = re.compile(r"['′’`]{2}|(?:(?<=\be)|(?<=\ber)|(?<=eps)|(?<=epsr)|(?<=epsilon)|(?<=ε)|(?<=εr))[\"”]")
_INVERSE_UNIT = re.compile(r"\b([a-z]{1,2})\^?[-−]1\b")  # as in "S m-1" and "W·kg⁻¹"
# A network analyser numbers its traces, as in "Tr 1 Data(e')", and COMSOL appends parameters, as in "@ freq=2.45".
_TRACE_OR_PARAMETER = re.compile(r"^\W*tr(?:ace)? ?\d+\b|@ ?\w+=.*")
_UNIT_LIKE = re.compile(r"[^_]*(_per_[^_]+)?")
_MIN_JOINED_NAME_LENGTH = 3  # "FreqMHz" is a name and a unit, but "th" is not a time in hours

MEASURED_WORDS = frozenset({"measured", "meas", "measurement", "actual"})
"""Words that mark a column as the one to take, where another has the same quantity."""

UNMEASURED_WORDS = frozenset(
    {"target", "nominal", "ref", "reference", "expected", "limit", "dev", "deviation", "error", "unc", "uncertainty"}
)
"""Words that mark a column as something other than a measurement of the quantity that it names."""


class Column(NamedTuple):
    """A quantity that a table may hold.

    Attributes:
        names: The names that a heading may use for the quantity, with the standard name first. With the name "", a
            unit alone is a heading.
        units: The factor that converts each accepted unit to the standard unit, which is the first. With the unit "",
            a heading need not state one.
        required: Whether a table without this column is refused.
        fillers: Words that may stand anywhere in the heading without changing its meaning.
        preferred: Fillers that mark the column to take, if several headings name the quantity.
        may_be_missing: Whether an empty cell, or a mark such as `NaN`, is read as NaN rather than refused.
        may_be_text: Whether words such as `overload` are read as NaN too, with a note.
        unit_headings: Units that are a heading by themselves, such as `seconds`, unless another names the quantity.
        is_large: Whether values are often whole thousands, so that `2,450` among decimal points is 2450.
        read_clock: For a time, a function that gives the seconds in a cell such as `0:10:00`, or else `None`.
        is_label: Whether the cells are names, which are kept as text.
    """

    names: tuple[str, ...]
    units: Mapping[str, float] = {"": 1.0}
    required: bool = True
    fillers: frozenset[str] = frozenset()
    preferred: frozenset[str] = MEASURED_WORDS
    may_be_missing: bool = False
    may_be_text: bool = False
    unit_headings: frozenset[str] = frozenset()
    is_large: bool = False
    read_clock: Callable[[str], float | None] | None = None
    is_label: bool = False

    @property
    def heading(self) -> str:
        """The standard heading, such as `sar_w_per_kg`."""
        return f"{self.names[0]}_{next(iter(self.units))}".rstrip("_")

    @property
    def accepted_units(self) -> str:
        """The accepted units, as a list for a message."""
        return ", ".join(unit.replace("_per_", "/") for unit in self.units if unit) or "none"

    def unit_in(self, heading: str) -> str | None:
        """Return the unit that follows this quantity's name in a normalised heading, or `None` for another quantity.

        A unit that is accepted is returned as `units` spells it.
        """
        if heading in self.unit_headings:
            return heading
        words = [word for word in heading.split("_") if word not in self.fillers and word not in self.preferred]
        if not UNMEASURED_WORDS.isdisjoint(words):
            return None
        names = _without_underscores(self.names)
        for count in range(len(words), 0, -1):
            if (name := "".join(words[:count])) and name in names:
                after_name = re.sub("^(in|per)_", "", "_".join(words[count:]))  # "x in mm" and "x/mm" both mean mm
                return self.known_unit(after_name) or (after_name if _UNIT_LIKE.fullmatch(after_name) else None)
        joined = "_".join(words)
        for name in names:
            may_join = not name or len(name) >= _MIN_JOINED_NAME_LENGTH
            if may_join and joined.startswith(name) and (unit := self.known_unit(joined.removeprefix(name))):
                return unit
        return None

    def known_unit(self, text: str) -> str | None:
        """Return the accepted unit that normalised text spells. MATLAB, for one, writes S/m as `S_m`."""
        return _by_letters(tuple(self.units)).get(_letters(text))


def normalise_heading(cell: str) -> str:
    """Return a heading in the spelling of the standard headings: `SAR (W/kg)` becomes `sar_w_per_kg`."""
    text = unicodedata.normalize("NFKC", cell[:_MAX_HEADING_LENGTH]).lower()
    text = _TRACE_OR_PARAMETER.sub("", text)
    text = _DOUBLE_PRIME.sub(" loss ", text)  # ε″ is the loss factor
    text = _INVERSE_UNIT.sub(r" per \1", text).translate(_SYMBOL_WORDS)
    return "_".join(re.findall(r"[^\W_]+", text))


def _letters(unit: str) -> str:
    return unit.replace("_per_", "").replace("_", "")


@cache
def _by_letters(units: tuple[str, ...]) -> dict[str, str]:
    return {_letters(unit): unit for unit in reversed(units)}


@cache
def _without_underscores(names: tuple[str, ...]) -> dict[str, None]:
    return dict.fromkeys(name.replace("_", "") for name in names)
