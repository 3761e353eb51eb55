"""Arbitrary blocks (IEEE 488.2, 7.7.6 and 8.7.9): bytes after a `#` that are data, and never commands."""

import re
import struct
from collections.abc import Sequence

# A definite block starts with `#`, a digit n, and its length in n digits. One that starts with `#0` ends with its line.
_DEFINITE_HEADER = "|".join(f"{n}[0-9]{{{n}}}" for n in range(1, 10))
BLOCK_START = rf"(?<=[ \t,])\#(?P<size>0|{_DEFINITE_HEADER})"
LONGEST_BLOCK_START = len(" #9123456789")
_STRING_OR_BLOCK = re.compile(rf""" "[^"]*"? | '[^']*'? | {BLOCK_START} """, re.X)

# What stands for a block in a line that is being parsed. No command uses a block's bytes.
WHOLE_BLOCK = "#0"
CUT_BLOCK = "#1"


def without_block_data(line: str) -> str:
    """Return a line with `WHOLE_BLOCK` in place of each block, or `CUT_BLOCK` if it has fewer bytes than it states."""
    if "#" not in line:
        return line
    parts = []
    position = 0
    while match := _STRING_OR_BLOCK.search(line, position):
        if size := match["size"]:
            end = len(line) if size == "0" else match.end() + int(size[1:])
            parts += [line[position : match.start()], WHOLE_BLOCK if end <= len(line) else CUT_BLOCK]
        else:
            end = match.end()
            parts.append(line[position:end])
        position = end
    return "".join(parts) + line[position:]


def real_block(values: Sequence[float], bits: int, swapped: bool) -> str:
    """Return IEEE 754 numbers of 32 or 64 bits as a definite block, with one character for each byte.

    The most significant byte comes first, unless `swapped`.
    """
    data = struct.pack(f"{'<' if swapped else '>'}{len(values)}{'f' if bits == 32 else 'd'}", *values)
    length = str(len(data))
    return f"#{len(length)}{length}{data.decode('latin-1')}"
