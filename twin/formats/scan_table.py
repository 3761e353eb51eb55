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

_MM = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "in": 25.4, "inch": 25.4}
_W_PER_KG = {"w_per_kg": 1.0, "mw_per_g": 1.0, "mw_per_kg": 1e-3, "w_per_g": 1e3, "uw_per_g": 1e-3, "w_kg": 1.0}
_COLUMNS = (*(Column((axis,), _MM) for axis in "xyz"), Column(("sar", "point_sar"), _W_PER_KG))
_MOST_COLUMNS = 2500
_SAME_MM = 0.02  # coordinates this close are one grid line, printed with a robot's jitter


def write_scan(volume: Volume, path: Path) -> None:
    axes = np.meshgrid(volume.x_mm.round(6), volume.y_mm.round(6), volume.z_mm.round(6), indexing="ij")
    rows = np.stack([*axes, volume.sar_w_per_kg], axis=-1).reshape(-1, 4).tolist()
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([[column.heading for column in _COLUMNS], *rows])


def read_scan(path: str | os.PathLike[str]) -> Volume:
    """Read a table whose rows, in any order, fill a rectilinear grid."""
    table = read_table(Path(path), _COLUMNS)
    with prefix_errors_with_path(Path(path)):
        return _to_grid(table.lines, np.column_stack(list(table.columns.values())))


def _to_grid(lines: Indices, rows: Reals) -> Volume:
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


def read_as_source(path: Path) -> dict[str, list[float]]:
    """Return a scan that has been centred and carried to the surface, with the keys of a scenario's `source.scan`."""
    volume = read_scan(path)
    with prefix_errors_with_path(path):
        check_measured(volume)
        if volume.sar_w_per_kg[:, :, 0].size > _MOST_COLUMNS:
            raise InputError(f"as a source it may have {_MOST_COLUMNS:,} columns; import a larger one as a field")
    z = np.linspace(0, 1, 18) ** 1.5 * min(volume.z_mm[-1], 45)
    x, y = (nodes - (nodes[0] + nodes[-1]) / 2 for nodes in (volume.x_mm, volume.y_mm))
    axes = {"x_mm": x, "y_mm": y, "z_mm": z, "sar_w_per_kg": DepthModel(volume).at(z).ravel()}
    return {name: [float(f"{value:.7g}") for value in values] for name, values in axes.items()}
