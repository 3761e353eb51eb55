"""SCPI's grammar: program messages, headers and parameters (IEEE 488.2 clause 7, SCPI-99 volume 1)."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from sartwin.instruments.wire import blocks

_HEADER = re.compile(r"\s*(\*[A-Z]+|:?[A-Z][A-Z0-9_]*(?::[A-Z][A-Z0-9_]*)*)(\?)?(?:\s+(.*))?", re.I | re.S | re.A)
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:\s*E\s*([+-]?\d+))?\s*([A-Z]*)", re.I | re.A)
_NON_DECIMAL = re.compile(r"#(?:H(?P<x>[0-9A-F]+)|Q(?P<o>[0-7]+)|B(?P<b>[01]+))", re.I | re.A)
_WHITE_SPACE = " \t\n\r\f\v"
_TOKEN = re.compile(r""" "[^"]*" | '[^']*' | \([^()]*\) | [^"'(,;]+ | . """, re.X | re.S)

# The standard error codes of SCPI-99.
SYNTAX_ERROR = -102
DATA_TYPE_ERROR = -104
PARAMETER_NOT_ALLOWED = -108
MISSING_PARAMETER = -109
UNDEFINED_HEADER = -113
INVALID_SUFFIX = -131
INVALID_BLOCK_DATA = -161
BLOCK_DATA_NOT_ALLOWED = -168
EXECUTION_ERROR = -200
TRIGGER_IGNORED = -211
INIT_IGNORED = -213
TRIGGER_DEADLOCK = -214
SETTINGS_CONFLICT = -221
DATA_OUT_OF_RANGE = -222
ILLEGAL_PARAMETER_VALUE = -224
DATA_CORRUPT_OR_STALE = -230
DATA_QUESTIONABLE = -231
HARDWARE_MISSING = -241
DEVICE_SPECIFIC_ERROR = -300
QUEUE_OVERFLOW = -350
INPUT_BUFFER_OVERRUN = -363
QUERY_INTERRUPTED = -410
_MESSAGES = {
    SYNTAX_ERROR: "Syntax error",
    DATA_TYPE_ERROR: "Data type error",
    PARAMETER_NOT_ALLOWED: "Parameter not allowed",
    MISSING_PARAMETER: "Missing parameter",
    UNDEFINED_HEADER: "Undefined header",
    INVALID_SUFFIX: "Invalid suffix",
    INVALID_BLOCK_DATA: "Invalid block data",
    BLOCK_DATA_NOT_ALLOWED: "Block data not allowed",
    EXECUTION_ERROR: "Execution error",
    TRIGGER_IGNORED: "Trigger ignored",
    INIT_IGNORED: "Init ignored",
    TRIGGER_DEADLOCK: "Trigger deadlock",
    SETTINGS_CONFLICT: "Settings conflict",
    DATA_OUT_OF_RANGE: "Data out of range",
    ILLEGAL_PARAMETER_VALUE: "Illegal parameter value",
    DATA_CORRUPT_OR_STALE: "Data corrupt or stale",
    DATA_QUESTIONABLE: "Data questionable",
    HARDWARE_MISSING: "Hardware missing",
    DEVICE_SPECIFIC_ERROR: "Device-specific error",
    QUEUE_OVERFLOW: "Queue overflow",
    INPUT_BUFFER_OVERRUN: "Input buffer overrun",
    QUERY_INTERRUPTED: "Query INTERRUPTED",
}
_MAX_DETAIL_CHARACTERS = 200

# The numbers that SCPI sends for infinity and for a result that does not exist.
INFINITY = 9.9e37
NOT_A_NUMBER = 9.91e37

# Unit suffixes, each with its multiplier.
DECIBELS = {"DB": 1.0, "DBM": 1.0}
HERTZ = {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}
SECONDS = {"S": 1.0, "MS": 1e-3, "US": 1e-6, "NS": 1e-9}
VOLTS = {"V": 1.0, "MV": 1e-3, "UV": 1e-6}


class ScpiError(Exception):
    """An entry for the error queue: a standard code, with its message and any detail."""

    def __init__(self, code: int, detail: str = "") -> None:
        text = _MESSAGES[code] + (f";{detail[:_MAX_DETAIL_CHARACTERS]}" if detail else "")
        super().__init__(f"{code},{quoted(text)}")
        self.code = code


class Command(NamedTuple):
    """One command or query of a line."""

    header: str  # in capitals, with its leading colon and its question mark if it has them
    arguments: tuple[str, ...]


def parse(line: str, with_blocks: bool = True) -> Iterator[Command]:
    """Yield a line's commands one by one, so that those before a syntax error are executed.

    An argument that is a block of data becomes `blocks.WHOLE_BLOCK`. Scenario format 1 knows no blocks.
    """
    for unit in _split(blocks.without_block_data(line) if with_blocks else line, ";"):
        if not unit.strip():
            continue
        if not (match := _HEADER.fullmatch(unit.rstrip(_WHITE_SPACE))):
            raise ScpiError(SYNTAX_ERROR, unit.strip())
        header, question_mark, argument_text = match.groups("")
        arguments = tuple(part.strip() for part in _split(argument_text, ",")) if argument_text else ()
        if not all(arguments):
            raise ScpiError(MISSING_PARAMETER)
        if with_blocks and blocks.CUT_BLOCK in arguments:
            raise ScpiError(INVALID_BLOCK_DATA, "it has fewer bytes than it states")
        yield Command(header.upper() + question_mark, arguments)


def _split(text: str, separator: str) -> list[str]:
    """Split at a separator that is outside quotes and brackets."""
    if separator not in text:
        return [text]
    parts = [""]
    for token in _TOKEN.findall(text):
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return parts


@lru_cache(maxsize=4096)
def header_pattern(template: str) -> re.Pattern[str]:
    """Compile a header as manuals write it, such as `[SOURce:]FREQuency[:CW]?`. A node may carry the suffix 1."""

    def node(match: re.Match[str]) -> str:
        short_form, remainder = match.groups()
        return f"{short_form}(?:{remainder.upper()})?1?"

    if re.search(r"(?<![A-Za-z])[a-z]", template):
        raise ValueError(f"header {template!r}: start each node with its short form in capitals, as in MEASure")
    escaped = template.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub(r"([A-Z]+)([a-z]*)", node, escaped))


def number(
    text: str, low: float, high: float, units: Mapping[str, float] | None = None, default: float | None = None
) -> float:
    """Parse a decimal from `low` to `high`, with an optional suffix from `units`.

    `MIN`, `MAX` and `DEF` stand for `low`, `high` and `default`.
    """
    for word, value in (("MINimum", low), ("MAXimum", high), ("DEFault", default)):
        if value is not None and is_keyword(text, word):
            return value
    if not (match := _NUMBER.fullmatch(text)):
        raise ScpiError(DATA_TYPE_ERROR, text)
    mantissa, exponent, suffix = match.groups()
    units = units or {}
    if suffix and suffix.upper() not in units:
        raise ScpiError(INVALID_SUFFIX, suffix)
    value = float(f"{mantissa}e{exponent or 0}") * units.get(suffix.upper(), 1.0)
    if not (math.isfinite(value) and low <= value <= high):
        raise ScpiError(DATA_OUT_OF_RANGE, f"{text} is not from {low:g} to {high:g}")
    return value


def integer(text: str, low: int, high: int, default: int | None = None) -> int:
    """Parse a decimal from `low` to `high`, and round it. `DEF` stands for `default`."""
    return round(number(text, low, high, default=default))


def bits(text: str, high: int) -> int:
    """Parse the value of a register: a decimal, or as in `#H1F`, `#Q37` or `#B11111` (IEEE 488.2, 7.7.4)."""
    if not (match := _NON_DECIMAL.fullmatch(text)):
        return integer(text, 0, high)
    value = int(f"0{match.lastgroup}{text[2:]}", 0)
    if value > high:
        raise ScpiError(DATA_OUT_OF_RANGE, f"{text} is not from 0 to {high}")
    return value


def boolean(text: str) -> bool:
    """Parse `ON`, `OFF`, or a number that means on unless it rounds to zero."""
    if text.upper() in ("ON", "OFF"):
        return text.upper() == "ON"
    return round(number(text, -1e30, 1e30)) != 0


def choice(text: str, *words: str) -> str:
    """Parse one of some keywords, such as `IMMediate`, quoted or not, and return its short form."""
    for word in words:
        if is_keyword(string(text) if text[0] in "\"'" else text, word):
            return _short_form(word)
    raise ScpiError(ILLEGAL_PARAMETER_VALUE, text)


def string(text: str) -> str:
    """Parse a string in single or double quotes. A doubled quote inside stands for one."""
    quote = text[0]
    if len(text) < 2 or quote not in "\"'" or text[-1] != quote or quote in text[1:-1].replace(quote * 2, ""):
        raise ScpiError(DATA_TYPE_ERROR, text)
    return text[1:-1].replace(quote * 2, quote)


def quoted(text: str) -> str:
    """Quote a string for a reply, with `?` in place of any character that is not printable ASCII."""
    return '"' + re.sub(r"[^ -~]", "?", text).replace('"', '""') + '"'


def is_keyword(text: str, *words: str) -> bool:
    """Return whether an argument is the short or the long form of one of some keywords, such as `MAXimum`."""
    return any(text.upper() in (word.upper(), _short_form(word)) for word in words)


def _short_form(word: str) -> str:
    return re.sub("[a-z]", "", word)
