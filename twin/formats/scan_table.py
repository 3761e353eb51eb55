"""Scans as files: read one that a user brings, or write and read back one that a run measured."""

import csv
import math
import os
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.scans.grid import Grid, align_layers, arrange
from sartwin.twin.formats.scans.layouts import read_points
from sartwin.twin.formats.scans.points import COLUMNS, option, to_standard_units
from sartwin.twin.formats.scans.surface import in_liquid
from sartwin.twin.formats.tables import prefix_errors_with_path
from sartwin.twin.measurement.evaluation.bad_readings import (
    count_clipped,
    describe,
    find_bad_readings,
    replace_bad_readings,
)
from sartwin.twin.measurement.evaluation.cube import check_measured
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel
from sartwin.twin.measurement.evaluation.grid_limits import LOOSEST_FREQUENCY_MHZ, coarse_grid_warnings
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.rules.rule_sets import resolve_rules

# A scan that serves as a source is stored in the scenario, which limits its size.
_MAX_SOURCE_COLUMNS = 2500
_MAX_SOURCE_DEPTH_MM = 45
_SOURCE_LAYERS = 18


def write_scan(volume: Volume, path: Path) -> None:
    """Write a scan as a CSV file that `read_scan` reads."""
    coordinates = np.meshgrid(volume.x_mm.round(6), volume.y_mm.round(6), volume.z_mm.round(6), indexing="ij")
    rows = np.stack([*coordinates, volume.sar_w_per_kg], axis=-1).reshape(-1, len(COLUMNS)).tolist()
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([[column.heading for column in COLUMNS], *rows])


def read_saved_scan(path: Path) -> Volume:
    """Read a scan that `write_scan` wrote, with every reading as it is."""
    points = read_points(path, None)
    with prefix_errors_with_path(path):
        grid = arrange(points)
        _check_complete(grid)
        return Volume(*grid.axes_mm, grid.sar_w_per_kg)


def read_scan(
    path: str | os.PathLike[str],
    *,
    units: str | None = None,
    sar_units: str | None = None,
    surface_z_mm: float | None = None,
    bad_readings: Literal["refuse", "replace", "keep"] = "refuse",
) -> Volume:
    """Read an area or zoom scan from a text table or an xlsx workbook.

    The file has a row for each point, with the columns `x_mm`, `y_mm`, `z_mm` and `sar_w_per_kg`, or a matrix for each
    layer. CST's and HFSS's exports of point SAR are read too. Headings may be worded in other ways and state other
    units, such as `Pos X (cm)` or `Local SAR (mW/g)`. The points may be in any order, and must fill a rectilinear grid,
    which need not be uniform. Positions may be as a robot reports them. Reference readings are left out, and so are a
    solver's points outside the liquid.

    Args:
        path: The file. Text may be up to 50 MB, and a workbook up to 100 MB once it is unpacked.
        units: The unit of the positions, such as "mm" or "m". It replaces any that the file states.
        sar_units: The unit of the SAR, such as "W/kg" or "mW/kg". It replaces any that the file states.
        surface_z_mm: The z at which the liquid begins, in the file's coordinates but in mm. The default is 0.
        bad_readings: What to do about a dropout, a spike, a marker such as 9999, or a missing point. "refuse" raises
            `InputError`, and "replace" takes the value that the neighbours imply. "keep" leaves each reading as it
            is, for a scan whose sharp feature is real.

    Returns:
        The point SAR on its grid, in W/kg and mm, with z as the depth in the liquid. Its `notes` say what was assumed,
        left out or replaced.

    Raises:
        InputError: The file cannot be read, is ambiguous, or has a bad reading. The message names the file, the line
            where there is one, and the option that settles it.
    """
    if bad_readings not in ("refuse", "replace", "keep"):
        raise InputError(f"{option('bad_readings')} should be refuse, replace or keep, not {bad_readings!r}")
    if surface_z_mm is not None and not math.isfinite(surface_z_mm):
        raise InputError(f"{option('surface_z_mm')} should be a finite number, not {surface_z_mm}")
    points = read_points(Path(path), sar_units)
    with prefix_errors_with_path(Path(path)):
        grid = in_liquid(arrange(to_standard_units(points, units, sar_units)), surface_z_mm)
        grid = align_layers(_settle_bad_readings(grid, bad_readings))
        return Volume(*grid.axes_mm, grid.sar_w_per_kg, notes=grid.notes)


def read_as_source(path: Path, **options: Any) -> dict[str, Any]:
    """Read a scan, centre it and extrapolate it to the surface. Return it as the keys of a scenario's `source.scan`.

    The options are those of `read_scan`.
    """
    volume = read_scan(path, **options)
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
    scan: dict[str, Any] = {key: [float(f"{value:.7g}") for value in values] for key, values in arrays.items()}
    rules = resolve_rules(None, LOOSEST_FREQUENCY_MHZ, at_head=False)
    scan["notes"] = [*volume.notes, *coarse_grid_warnings(volume, rules, math.inf, "at any frequency")]
    return scan


def _check_complete(grid: Grid, remedy: str = "") -> None:
    missing = np.argwhere(grid.lines == 0)
    if len(missing):
        x, y, z = (axis[n] for axis, n in zip(grid.axes_mm, missing[0], strict=True))
        raise InputError(
            f"the grid has no row for x = {x:g}, y = {y:g}, z = {z:g} mm ({len(missing)} missing in all){remedy}"
        )


def _settle_bad_readings(grid: Grid, action: str) -> Grid:
    """Return a grid with a value at every point, having refused, replaced or kept its bad readings."""
    remedy = f". Measure again, or take the value from the neighbours: give replace for {option('bad_readings')}"
    if action != "replace":
        _check_complete(grid, remedy)
    if clipped := count_clipped(grid.sar_w_per_kg):
        flat_top = f"{clipped} readings clipped at {np.nanmax(grid.sar_w_per_kg):g} W/kg, over deeper ones that differ"
        if action != "keep":
            raise InputError(
                f"the scan has {flat_top}. Measure again on a higher range or at a lower power. If the flat top is "
                f"real, give keep for {option('bad_readings')}"
            )
        grid = grid.with_note(f"the scan was kept as it is, with {flat_top}")
    bad = find_bad_readings(grid.axes_mm, grid.sar_w_per_kg)
    if not bad:
        return grid
    if action == "replace":
        sar, replaced = replace_bad_readings(grid.axes_mm, grid.sar_w_per_kg, bad)
        return grid._replace(sar_w_per_kg=sar).with_note(f"the neighbours' value replaced {describe(replaced)}")
    markers = [reading for reading in bad if reading.kind == "marker"]
    if action == "keep" and not np.isnan(grid.sar_w_per_kg).any():
        return grid.with_note(f"the scan was kept as it is, with {describe(bad)}")
    if not markers:
        remedy += ". If the feature is real, give keep"
    raise InputError(f"line {grid.lines[bad[0].index]}: the scan has {describe(bad)}{remedy}")
