"""Zoom scans as CSV: one row for each point, with the columns x_mm, y_mm, z_mm and sar_w_per_kg."""

import csv
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sartwin.fdtd.constants import Reals
from sartwin.fdtd.spec import InputError
from sartwin.twin.evaluation.volume import Volume
from sartwin.twin.text import read_text

COLUMNS = ("x_mm", "y_mm", "z_mm", "sar_w_per_kg")
_LIMIT_MB = 50
_SAME_MM = 0.02  # coordinates this close are one grid line, printed with a robot's jitter
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


def write_scan(volume: Volume, path: Path) -> None:
    axes = np.meshgrid(volume.x_mm.round(6), volume.y_mm.round(6), volume.z_mm.round(6), indexing="ij")
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([COLUMNS, *np.stack([*axes, volume.sar_w_per_kg], axis=-1).reshape(-1, 4).tolist()])


def read_scan(path: str | os.PathLike[str]) -> Volume:
    """Read a table whose rows, in any order, fill a rectilinear grid."""
    text = read_text(Path(path), _LIMIT_MB)
    try:
        lines, rows = zip(*_rows(text.split("\n")), strict=True)
        return _to_grid(lines, np.array(rows))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def _name(heading: str) -> str:
    """Return a heading in the clean file's spelling: `SAR (W/kg)` is `sar_w_per_kg`."""
    name = "_".join(re.findall(r"[^\W_]+", heading.lower().replace("/", " per ")))
    return "sar_w_per_kg" if name == "sar_mw_per_g" else name  # the same unit


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the header's index, its delimiter and its names. Titles may stand above it."""
    candidates = (
        (index, delimiter, [_name(heading) for heading in line.split(delimiter)])
        for index, line in enumerate(lines[:200])
        for delimiter in ",;\t|"
    )
    index, delimiter, names = max(candidates, key=lambda candidate: len(set(candidate[2]) & set(COLUMNS)))
    for column in COLUMNS:
        if names.count(column) != 1:
            fault = f"has the column {column} twice" if column in names else f"has no column {column}"
            if others := [name for name in names if name.split("_")[0] == column.split("_")[0] and name != column]:
                fault += f", only {others[0]}, and other units are not converted"
            raise InputError(f"line {index + 1}: the header {fault}; it needs {', '.join(COLUMNS)}")
    return index, delimiter, names


def _rows(lines: list[str]) -> Iterator[tuple[int, list[float]]]:
    """Yield each row's line number and its four values."""
    start, delimiter, names = _header(lines)
    places = [names.index(column) for column in COLUMNS]
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    marks: set[str] = set()
    empty = True
    for cells in reader:
        line = start + 1 + reader.line_num
        if not "".join(cells).strip() or cells[0].lstrip().startswith("#"):
            continue
        if len(cells) <= max(places) or "".join(cells[len(names) :]).strip():
            raise InputError(f"line {line}: {len(cells)} values under a header of {len(names)}")
        values = []
        for column, place in zip(COLUMNS, places, strict=True):
            cell = cells[place].strip().replace("−", "-")
            if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
                raise InputError(f"line {line}: {column} is {repr(cell) + ', not a number' if cell else 'empty'}")
            marks.update(mark for mark in ".," if mark in cell)
            if len(marks) > 1:
                raise InputError(f"line {line}: {cell} mixes decimal points and commas in one table")
            values.append(value)
        empty = False
        yield line, values
    if empty:
        raise InputError("no rows under the header")


def _to_grid(lines: tuple[int, ...], rows: Reals) -> Volume:
    axes, indices = [], []
    for coordinates in rows.T[:3]:
        distinct, index = np.unique(coordinates, return_inverse=True)
        index = np.cumsum(np.append(0, np.diff(distinct) > _SAME_MM))[index]
        axes.append(np.bincount(index, coordinates) / np.bincount(index))
        indices.append(index)
    shape = tuple(map(len, axes))
    if math.prod(shape) > 2 * len(rows):
        raise InputError(
            f"the {len(rows)} points do not lie on a grid: they have {shape[0]} x, {shape[1]} y and {shape[2]} z values"
        )
    line_of = np.zeros(shape, dtype=int)
    for line, point in zip(lines, zip(*indices, strict=True), strict=True):
        if line_of[point]:
            raise InputError(f"line {line}: repeats the point of line {line_of[point]}")
        line_of[point] = line
    if not line_of.all():
        x, y, z = (axis[n] for axis, n in zip(axes, np.argwhere(line_of == 0)[0], strict=True))
        raise InputError(
            f"the grid has no row for x = {x:g}, y = {y:g}, z = {z:g} mm ({(line_of == 0).sum()} missing in all)"
        )
    sar = np.empty(shape)
    sar[tuple(indices)] = rows[:, 3]
    return Volume(axes[0], axes[1], axes[2], sar)
