"""Parse the part of URScript that the controller runs, and recognise the control script of `ur_rtde`."""

import hashlib
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from sartwin.instruments.wire.ur.refusal import Refusal

MAX_PROGRAM_BYTES = 1 << 18
_MAX_STATEMENT_CHARACTERS = 1000
_QUOTED_CHARACTERS = 60
_CODE = re.compile(r'(?:[^"#]+|"[^"]*"?)*')  # a line up to its comment
_BLOCK_START = re.compile(r"(def|sec|thread|if|while)\b.*:")
_DEFINITION = re.compile(r"def\s+(\w+)\s*\(\s*\)\s*:", re.ASCII)
_CALL = re.compile(r"(\w+)\s*\((.*)\)", re.ASCII)
_ARGUMENT_SEPARATOR = re.compile(r",(?![^\[]*\])")
_NUMBER = re.compile(r"-?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_REGISTER = re.compile(r"(\d{1,2})(?:\s*\+\s*(\d{1,2}))?", re.ASCII)  # `ur_rtde` writes a sum, as in 0 +24
_REGISTER_OFFSET = re.compile(r"global reg_offset_(?:int|float) =\s*(0|24)\b")
REGISTER_COUNT = 48

# The parameters of each function in their order, with the defaults of the URScript manual.
_PARAMETERS: dict[str, dict[str, str | None]] = {
    "movel": {"pose": None, "a": "1.2", "v": "0.25", "t": "0", "r": "0"},
    "stopl": {"a": None},
    "sleep": {"t": None},
    "write_output_integer_register": {"address": None, "value": None},
}


class MoveL(NamedTuple):
    """A straight move of the tool."""

    tool_pose: tuple[float, ...]
    acceleration_m_per_s2: float
    speed_m_per_s: float


class StopL(NamedTuple):
    """A stop along the line of the move under way."""

    deceleration_m_per_s2: float


class Sleep(NamedTuple):
    """A wait."""

    seconds: float


class WriteRegister(NamedTuple):
    """The setting of an integer output register, by which a program reports its progress."""

    number: int
    value: int


Statement = MoveL | StopL | Sleep | WriteRegister


class ControlScript(NamedTuple):
    """The script that `ur_rtde` uploads, which takes its commands from input registers.

    Attributes:
        register_offset: The number of its first register of each kind.
        digest: A hash of its other statements, which tells whether it has been changed.
    """

    register_offset: int
    digest: str


class ProgramSplitter:
    """Cuts a stream of bytes into programs: single lines, or blocks from `def` to their `end`."""

    def __init__(self) -> None:
        self._partial_line = b""
        self._lines: list[str] = []
        self._size = 0
        self._depth = 0
        self._last_call = ""

    @property
    def unfinished(self) -> bool:
        """Whether a program has begun and not ended."""
        return bool(self._lines or self._partial_line.strip())

    def split(self, data: bytes) -> Iterator[list[str]]:
        """Yield the lines, without comments, of each program that these bytes complete, and keep the remainder."""
        *lines, self._partial_line = (self._partial_line + data).split(b"\n")
        for line in lines:
            self._size += len(line) + 1
            self._check_size(self._size)
            if program := self._add_line(line.decode("latin-1")):
                yield program
        self._check_size(self._size + len(self._partial_line))

    def _check_size(self, size: int) -> None:
        if size > MAX_PROGRAM_BYTES:
            raise Refusal(f"a program is longer than {MAX_PROGRAM_BYTES} bytes")

    def _add_line(self, line: str) -> list[str]:
        """Add a line, and return the program if the line completes one."""
        code = match[0].strip() if (match := _CODE.match(line)) else ""
        if code:
            self._lines.append(code)
        if _BLOCK_START.fullmatch(code):
            self._depth += 1
        elif code == "end" and self._depth:
            self._depth -= 1
        if self._depth:
            return []
        program, self._lines, self._size = self._lines, [], 0
        if not program:
            return []
        # Many clients follow a definition with a call of it, although the definition alone starts the program.
        is_redundant_call = program == [self._last_call]
        definition = _DEFINITION.fullmatch(program[0])
        self._last_call = f"{definition[1]}()" if definition else ""
        return [] if is_redundant_call else program


def parse_program(lines: list[str]) -> list[Statement] | ControlScript:
    """Parse one program from `ProgramSplitter`, or raise `Refusal` if any line of it cannot be run."""
    definition = _DEFINITION.fullmatch(lines[0])
    if definition and definition[1] == "rtde_control":
        return _parse_control_script(lines)
    statements = []
    for line in lines[1:-1] if definition else lines:
        try:
            statements.append(_parse_statement(line))
        except Refusal as refusal:
            raise Refusal(f"URScript {line[:_QUOTED_CHARACTERS]!r}: {refusal}") from None
    return statements


def _parse_control_script(lines: list[str]) -> ControlScript:
    text = "\n".join(lines)
    offsets = set(map(int, _REGISTER_OFFSET.findall(text)))
    if len(offsets) != 1:
        raise Refusal("the program rtde_control does not set its register offsets as the script of ur_rtde does")
    others = _REGISTER_OFFSET.sub("", text)
    return ControlScript(offsets.pop(), hashlib.sha256(others.encode()).hexdigest()[:16])


def _parse_statement(line: str) -> Statement:
    if len(line) > _MAX_STATEMENT_CHARACTERS:
        raise Refusal(f"a statement has at most {_MAX_STATEMENT_CHARACTERS} characters")
    if not (call := _CALL.fullmatch(line)) or call[1] not in _PARAMETERS:
        raise Refusal(f"only calls of {', '.join(_PARAMETERS)} are simulated")
    arguments = _bind_arguments(_PARAMETERS[call[1]], call[2])
    if call[1] == "movel":
        if _number(arguments["t"]) or _number(arguments["r"]):
            raise Refusal("a move's time t and blend radius r are not simulated, and must be 0")
        return MoveL(_pose(arguments["pose"]), _number(arguments["a"]), _number(arguments["v"]))
    if call[1] == "stopl":
        return StopL(_number(arguments["a"]))
    if call[1] == "sleep":
        if (seconds := _number(arguments["t"])) < 0:
            raise Refusal("the time cannot be negative")
        return Sleep(seconds)
    return _register_write(arguments["address"], _number(arguments["value"]))


def _bind_arguments(parameters: dict[str, str | None], text: str) -> dict[str, str]:
    """Return the text of each parameter's value, from arguments that are given by position or by name."""
    given: dict[str, str] = {}
    names = list(parameters)
    for position, argument in enumerate(_ARGUMENT_SEPARATOR.split(text) if text.strip() else []):
        name, equals, value = (part.strip() for part in argument.rpartition("="))
        if not equals and position < len(names):
            name = names[position]
        if name not in parameters or name in given:
            raise Refusal(f"the arguments are {', '.join(names)}, each at most once")
        given[name] = value
    defaults = {name: default for name, default in parameters.items() if default is not None}
    if missing := [name for name in names if name not in given and name not in defaults]:
        raise Refusal(f"the argument {missing[0]} is missing")
    return defaults | given


def _number(text: str) -> float:
    if not (_NUMBER.fullmatch(text) and math.isfinite(float(text))):
        raise Refusal(f"{text[:_QUOTED_CHARACTERS]!r} is not a number; variables and expressions are not simulated")
    return float(text)


def _pose(text: str) -> tuple[float, ...]:
    if not (text.startswith("p[") and text.endswith("]") and text.count(",") == 5):
        raise Refusal("the target must be a pose p[x, y, z, rx, ry, rz]; moves to joint angles are not simulated")
    return tuple(_number(part.strip()) for part in text[2:-1].split(","))


def _register_write(address: str, value: float) -> WriteRegister:
    match = _REGISTER.fullmatch(address)
    if not match or (number := sum(map(int, match.groups("0")))) >= REGISTER_COUNT:
        raise Refusal(f"the register's number must be from 0 to {REGISTER_COUNT - 1}")
    if not (value.is_integer() and -(2**31) <= value < 2**31):
        raise Refusal("the value must be an integer of 32 bits")
    return WriteRegister(number, int(value))
