"""Read the rows of a text export, each a point and its values, and put them on a grid."""

import codecs
import math
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from sartwin.fdtd.base.constants import Indices, Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.exports.file_field import check_size

Line = tuple[int, str]  # a line's number and its text

_SAME_COORDINATE = 1e-5  # as a share of an axis's extent, which covers rounding to six digits


def encoding_of(start: bytes) -> str:
    """Return the encoding of a text file that starts with these bytes."""
    return "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def numbered_lines(path: Path) -> Iterator[Line]:
    """Yield the lines of a text file that are not blank."""
    with path.open("rb") as binary:
        encoding = encoding_of(binary.read(2))
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(file, start=1):
            if text := line.strip():
                yield number, text


def read_rows(lines: Iterable[Line], width: int) -> Reals:
    """Return the numbers on some lines, shaped [row, column].

    Spaces, semicolons or commas separate the numbers. Beside either of the first two, a comma is a decimal mark.
    """
    numbers = array("d")
    for number, text in lines:
        cells = text.replace(";", " ").replace(",", ".").split()
        if len(cells) != width or ", " in text:
            cells = text.replace(";", " ").replace(",", " ").split()
        if len(cells) == 4 and cells[3].lower() == "nan":  # one mark for all the values of a point without a field
            cells += ["nan"] * (width - 4)
        if len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} columns, where the header makes {width}")
        try:
            numbers.extend(map(float, cells))
        except ValueError:
            raise InputError(f"line {number} is not a row of numbers: {text[:60]!r}") from None
    if not numbers:
        raise InputError("it has no rows of numbers")
    return np.frombuffer(numbers).reshape(-1, width)


def on_grid(points: Reals, values: Phasors | Reals) -> tuple[list[Reals], Phasors | Reals]:
    """Return the axes of the grid that points in any order fill, and their values shaped [x, y, z, ...]."""
    if not np.isfinite(points).all():
        raise InputError("its coordinates are not all finite")
    axes, indices = zip(*map(_grid_lines, points.T), strict=True)
    shape = tuple(map(len, axes))
    count = math.prod(shape)
    if count <= len(points):
        check_size(count)
        flat = np.ravel_multi_index(indices, shape)
        nodes, first_rows = np.unique(flat, return_index=True)
        if len(nodes) == count:
            gridded = values[first_rows]
            if len(points) > count and not np.allclose(gridded[flat], values, rtol=1e-4, atol=0, equal_nan=True):
                raise InputError("it has several values for one point; export one field at one frequency")
            return list(axes), gridded.reshape(*shape, *values.shape[1:])
    raise InputError(
        f"its {len(points):,} points do not fill the grid of {' × '.join(map(str, shape))} nodes that their "
        "coordinates make; the file is cut short, or was not exported on a Cartesian grid"
    )


def _grid_lines(coordinates: Reals) -> tuple[Reals, Indices]:
    """Return the distinct coordinates along one axis, and the index of each point among them."""
    distinct, index = np.unique(coordinates, return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > _SAME_COORDINATE * np.ptp(distinct))
    return distinct[is_new], (np.cumsum(is_new) - 1)[index]
