"""Scans as tables: one row for each point, with the columns x_mm, y_mm, z_mm and sar_w_per_kg."""

import csv
import math
import os
from pathlib import Path

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.tables import Column, prefix_errors_with_path, read_table
from sartwin.twin.measurement.evaluation.cube import check_measured
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel
from sartwin.twin.measurement.evaluation.volume import Volume

_TO_MM = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "in": 25.4, "inch": 25.4}
_TO_W_PER_KG = {"w_per_kg": 1.0, "mw_per_g": 1.0, "mw_per_kg": 1e-3, "w_per_g": 1e3, "uw_per_g": 1e-3, "w_kg": 1.0}
_COLUMNS = (
    Column(("x",), _TO_MM),
    Column(("y",), _TO_MM),
    Column(("z",), _TO_MM),
    Column(("sar", "point_sar"), _TO_W_PER_KG),
)
_SAME_LINE_MM = 0.02  # coordinates this close are one grid line, as a robot reports them with some jitter

# A scan that serves as a source is stored in the scenario, which limits its size.
_MAX_SOURCE_COLUMNS = 2500
_MAX_SOURCE_DEPTH_MM = 45
_SOURCE_LAYERS = 18


def write_scan(volume: Volume, path: Path) -> None:
    """Write a scan as a CSV file that `read_scan` reads."""
    coordinates = np.meshgrid(volume.x_mm.round(6), volume.y_mm.round(6), volume.z_mm.round(6), indexing="ij")
    rows = np.stack([*coordinates, volume.sar_w_per_kg], axis=-1).reshape(-1, len(_COLUMNS)).tolist()
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([[column.heading for column in _COLUMNS], *rows])


def read_scan(path: str | os.PathLike[str]) -> Volume:
    """Read an area or zoom scan from a text table or an xlsx workbook.

    The table needs the columns `x_mm`, `y_mm`, `z_mm` and `sar_w_per_kg`, where z is the distance from the phantom's
    inner surface to the sensors. Headings may be spelt in other ways and state other units, such as `X (cm)` or
    `SAR (mW/g)`. The rows may be in any order, and must fill a rectilinear grid, which need not be uniform.
    Coordinates within 0.02 mm of each other count as one grid line.

    Args:
        path: The file. Text may be up to 50 MB, and a workbook up to 100 MB once it is unpacked.

    Returns:
        The point SAR on its grid, in W/kg and mm.

    Raises:
        InputError: The file cannot be read, a column or unit is missing, a cell is not a number, or a point of the
            grid is missing or repeated. The message names the file, and the line where there is one.
    """
    table = read_table(Path(path), _COLUMNS)
    with prefix_errors_with_path(Path(path)):
        x, x_index = _grid_lines(table.columns["x_mm"])
        y, y_index = _grid_lines(table.columns["y_mm"])
        z, z_index = _grid_lines(table.columns["z_mm"])
        _check_fills_grid(table.lines, (x, y, z), (x_index, y_index, z_index))
        sar = np.empty((len(x), len(y), len(z)))
        sar[x_index, y_index, z_index] = table.columns["sar_w_per_kg"]
        return Volume(x, y, z, sar)


def read_as_source(path: Path) -> dict[str, list[float]]:
    """Read a scan, centre it and extrapolate it to the surface. Return it as the keys of a scenario's `source.scan`."""
    volume = read_scan(path)
    with prefix_errors_with_path(path):
        check_measured(volume)
        if len(volume.x_mm) * len(volume.y_mm) > _MAX_SOURCE_COLUMNS:
            raise InputError(
                f"a scan that serves as a source may have at most {_MAX_SOURCE_COLUMNS:,} columns of points; "
                'use source.kind = "imported" for a larger one'
            )
    # The layers are closest together at the surface, where SAR changes fastest.
    z = np.linspace(0, 1, _SOURCE_LAYERS) ** 1.5 * min(volume.z_mm[-1], _MAX_SOURCE_DEPTH_MM)
    x, y = (nodes - (nodes[0] + nodes[-1]) / 2 for nodes in (volume.x_mm, volume.y_mm))
    arrays = {"x_mm": x, "y_mm": y, "z_mm": z, "sar_w_per_kg": DepthModel(volume).at(z).ravel()}
    return {key: [float(f"{value:.7g}") for value in values] for key, values in arrays.items()}


def _grid_lines(coordinates_mm: Reals) -> tuple[Reals, Indices]:
    """Group the coordinates along one axis into grid lines. Return each line's mean, and the line of each row."""
    distinct_mm, distinct_index = np.unique(coordinates_mm, return_inverse=True)
    starts_new_line = np.diff(distinct_mm) > _SAME_LINE_MM
    grid_index = np.cumsum(np.append(0, starts_new_line))[distinct_index]
    return np.bincount(grid_index, coordinates_mm) / np.bincount(grid_index), grid_index


def _check_fills_grid(lines: Indices, axes_mm: tuple[Reals, ...], indices: tuple[Indices, ...]) -> None:
    """Raise `InputError` unless each point of the grid is on exactly one of the file's lines."""
    shape = tuple(map(len, axes_mm))
    if math.prod(shape) > 2 * len(lines):  # so many points are missing that naming one would not help
        raise InputError(
            f"the {len(lines)} points do not lie on a grid: "
            f"they have {shape[0]} x, {shape[1]} y and {shape[2]} z values"
        )
    line_of_point = np.zeros(shape, dtype=int)
    for line, point in zip(lines, zip(*indices, strict=True), strict=True):
        if line_of_point[point]:
            raise InputError(f"line {line}: repeats the point of line {line_of_point[point]}")
        line_of_point[point] = line
    missing = np.argwhere(line_of_point == 0)
    if len(missing):
        x, y, z = (axis[n] for axis, n in zip(axes_mm, missing[0], strict=True))
        raise InputError(f"the grid has no row for x = {x:g}, y = {y:g}, z = {z:g} mm ({len(missing)} missing in all)")
