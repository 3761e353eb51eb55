"""Read an electric near field file (`.efe`) of Altair Feko. Lengths are in metres, and E is peak.

The file has a block for each request and frequency: lines of `#Key: value`, a line of quoted column names, and rows.
"""

import math
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.exports.file_field import FileField, choose_frequency, not_cartesian, not_the_field
from sartwin.fdtd.sources.exports.point_rows import Line, numbered_lines, on_grid, read_rows

_COLUMNS = ("x", "y", "z", "re(ex)", "im(ex)", "re(ey)", "im(ey)", "re(ez)", "im(ez)")


class _Block(NamedTuple):
    keys: dict[str, str]
    columns: list[str]
    lines: Iterator[Line]  # these can be read only until the next block is taken

    @property
    def frequency_mhz(self) -> float:
        if "frequency" not in self.keys:
            raise InputError("a block of it states no frequency")
        return float(self.keys["frequency"]) / 1e6

    @property
    def system(self) -> str:
        return self.keys.get("coordinate system", "cartesian")


def recognises(start: str) -> bool:
    """Return whether a file that starts with this text is one of Feko's."""
    return "##file type:" in start.lower()


def read(path: Path, frequency_mhz: float) -> FileField:
    """Return the field of the Cartesian requests at a frequency, which together must fill one grid."""
    listed = [(block.frequency_mhz, block.system) for block in _blocks(path)]
    file_mhz, system = listed[choose_frequency([mhz for mhz, _ in listed], frequency_mhz)]
    wanted = file_mhz, "cartesian"
    if wanted not in listed:
        raise not_cartesian(system)
    parts = [_read_block(block) for block in _blocks(path) if (block.frequency_mhz, block.system) == wanted]
    points, e = map(np.concatenate, zip(*parts, strict=True))
    return FileField(*on_grid(points, e), "complex E", "Feko", "m", "peak")


def _blocks(path: Path) -> Iterator[_Block]:
    keys: dict[str, str] = {}
    columns: list[str] = []
    without_comments = (line for line in numbered_lines(path) if not line[1].startswith("**"))
    for is_header, lines in groupby(without_comments, key=lambda line: line[1].startswith("#")):
        if not is_header:
            yield _Block(keys, columns, lines)
            continue
        texts = [text.lstrip("#").lower() for _, text in lines]
        keys = {key.strip(): value.strip() for key, _, value in (text.partition(":") for text in texts)}
        columns = next((re.findall('"([^"]*)"', text) for text in texts if text.lstrip().startswith('"')), [])
        if (kind := keys.get("file type", "electric near field")) != "electric near field":
            raise not_the_field(f"Feko's {kind}")


def _read_block(block: _Block) -> tuple[Reals, Phasors]:
    """Return a block's points in the model's global frame, and E at them."""
    if (result := block.keys.get("result type", "electric field values")) != "electric field values":
        raise not_the_field(result)
    if missing := [name for name in _COLUMNS if name not in block.columns]:
        raise InputError(f"it has no column {missing[0]}")
    for key, axis in (("u-vector", (1.0, 0, 0)), ("v-vector", (0, 1.0, 0))):
        direction = _vector(block.keys[key]) if key in block.keys else np.array(axis)
        if not np.allclose(direction / np.linalg.norm(direction), axis, atol=1e-6):
            raise InputError("its request's workplane is rotated; request the field along the global axes")
    rows = read_rows(block.lines, len(block.columns))[:, [block.columns.index(name) for name in _COLUMNS]]
    counts = [int(value) for key, value in block.keys.items() if re.fullmatch(r"no\. of \w+ samples", key)]
    if len(counts) == 3 and math.prod(counts) != len(rows):
        raise InputError(f"a block has {len(rows)} rows, where its header makes {math.prod(counts)}; is it cut short?")
    return rows[:, :3] + _vector(block.keys.get("origin", "(0, 0, 0)")), rows[:, 3::2] + 1j * rows[:, 4::2]


def _vector(text: str) -> Reals:
    x, y, z = map(float, text.strip("()").split(","))
    return np.array([x, y, z])
