"""SCPI's grammar: program messages, headers and parameters (IEEE 488.2 clause 7, SCPI-99 volume 1)."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

_HEADER = re.compile(r"\s*(\*[A-Z]+|:?[A-Z][A-Z0-9_]*(?::[A-Z][A-Z0-9_]*)*)(\?)?(?:\s+(.*?))?\s*", re.I | re.S | re.A)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:\s*E\s*([+-]?\d+))?\s*([A-Z]*)", re.I | re.A)
_TOKEN = re.compile(r""" "[^"]*" | '[^']*' | \([^()]*\) | [^"'(,;]+ | . """, re.X | re.S)
_MESSAGES = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -131: "Invalid suffix",
    -200: "Execution error",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -214: "Trigger deadlock",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -241: "Hardware missing",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
}

HERTZ = {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}
SECONDS = {"S": 1.0, "MS": 1e-3, "US": 1e-6, "NS": 1e-9}
VOLTS = {"V": 1.0, "MV": 1e-3, "UV": 1e-6}


class ScpiError(Exception):
    """An entry for the error queue."""

    def __init__(self, code: int, detail: str = "") -> None:
        text = _MESSAGES[code] + (f";{detail[:200]}" if detail else "")
        super().__init__(f"{code},{quoted(text)}")
        self.code = code


class Command(NamedTuple):
    header: str  # in capitals, with its leading colon and its question mark if it has them
    arguments: tuple[str, ...]


def parse(line: str) -> Iterator[Command]:
    """Yield a line's commands one by one, so that those before a fault are carried out."""
    for unit in _split(line, ";"):
        if not unit.strip():
            continue
        if not (match := _HEADER.fullmatch(unit)):
            raise ScpiError(-102, unit.strip())
        arguments = tuple(part.strip() for part in _split(match[3], ",")) if match[3] else ()
        if not all(arguments):
            raise ScpiError(-109)
        yield Command(match[1].upper() + (match[2] or ""), arguments)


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


def header_pattern(template: str) -> re.Pattern[str]:
    """Compile a header as manuals write it, such as `[SOURce:]FREQuency[:CW]?`. A node may carry the suffix 1."""

    def node(match: re.Match[str]) -> str:
        return f"{match[1]}(?:{match[2].upper()})?1?"

    escaped = template.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub(r"([A-Z]+)([a-z]*)", node, escaped))


def number(
    text: str, low: float, high: float, units: Mapping[str, float] | None = None, default: float | None = None
) -> float:
    """Return a decimal with an optional unit, or what MIN, MAX or DEF stands for."""
    for word, value in (("MINimum", low), ("MAXimum", high), ("DEFault", default)):
        if value is not None and _is(text, word):
            return value
    if not (match := _NUMBER.fullmatch(text)):
        raise ScpiError(-104, text)
    if match[3] and match[3].upper() not in (units or {}):
        raise ScpiError(-131, match[3])
    value = float(f"{match[1]}e{match[2] or 0}") * (units or {}).get(match[3].upper(), 1.0)
    if not (math.isfinite(value) and low <= value <= high):
        raise ScpiError(-222, f"{text} is not from {low:g} to {high:g}")
    return value


def boolean(text: str) -> bool:
    if text.upper() in ("ON", "OFF"):
        return text.upper() == "ON"
    return round(number(text, -1e30, 1e30)) != 0


def choice(text: str, *words: str) -> str:
    """Return the short form of the word, such as `IMMediate`, that was given."""
    for word in words:
        if _is(string(text) if text[0] in "\"'" else text, word):
            return re.sub("[a-z]", "", word)
    raise ScpiError(-224, text)


def string(text: str) -> str:
    quote = text[0]
    if len(text) < 2 or quote not in "\"'" or text[-1] != quote or quote in text[1:-1].replace(quote * 2, ""):
        raise ScpiError(-104, text)
    return text[1:-1].replace(quote * 2, quote)


def quoted(text: str) -> str:
    return '"' + re.sub(r"[^ -~]", "?", text).replace('"', '""') + '"'


def _is(text: str, word: str) -> bool:
    return text.upper() in (word.upper(), re.sub("[a-z]", "", word))
