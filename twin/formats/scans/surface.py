"""Turn a scan's z into depth in the liquid, and leave out the points that are outside the liquid or on its boundary."""

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.scans.grid import Grid
from sartwin.twin.formats.scans.points import option
from sartwin.twin.measurement.evaluation.bad_readings import Mask

_ON_SURFACE_MM = 1e-3
_MAX_SHELL_SHARE = 0.25  # of the SAR in the liquid; a layer with more is not a solver's air or shell
_MAX_BOUNDARY_ERROR = 0.05  # of a layer on the surface, against the layers under it
_MAX_RISE_WITH_DEPTH = 1.2
_GIVE_SURFACE = f"give the z of the liquid's surface with {option('surface_z_mm')}"


def in_liquid(grid: Grid, surface_z_mm: float | None) -> Grid:
    """Return the part of a grid that is in the liquid, with z as the depth. By default the surface is at z = 0."""
    if not np.nan_to_num(grid.sar_w_per_kg).any():
        return grid  # the source was off, so nothing shows where the liquid is
    for axis in (0, 1):
        grid = _without_empty_sides(grid, axis)
    grid = _as_depth(grid, surface_z_mm)
    return _without_boundary_layer(_without_empty_sides(grid, 2))


def _is_empty(grid: Grid, axis: int) -> Mask:
    return np.asarray(~np.nan_to_num(np.moveaxis(grid.sar_w_per_kg, axis, 0)).any(axis=(1, 2)))


def _without_empty_sides(grid: Grid, axis: int) -> Grid:
    """Leave out the outer planes that hold no SAR, as beyond a solver's liquid. Along z, only the deepest are such."""
    filled = np.flatnonzero(~_is_empty(grid, axis))
    nodes_mm = grid.axes_mm[axis]
    kept = np.arange(0 if axis == 2 else filled[0], filled[-1] + 1)
    if len(kept) == len(nodes_mm):
        return grid
    name = ("x =", "y =", "a depth of")[axis]
    note = f"the rows at {name} {_listed(np.delete(nodes_mm, kept))} were left out, as they hold no SAR"
    return grid.take(axis, kept).with_note(note)


def _as_depth(grid: Grid, surface_z_mm: float | None) -> Grid:
    x, y, z = grid.axes_mm
    surface_mm = surface_z_mm or 0.0
    # The upper quartile of a layer is moved neither by a bad reading nor by the noise around the peak.
    levels = np.quantile(np.nan_to_num(grid.sar_w_per_kg), 0.75, axis=(0, 1))
    empty = _is_empty(grid, 2)
    above, below = z > surface_mm + _ON_SURFACE_MM, z < surface_mm - _ON_SURFACE_MM
    level_above, level_below = (levels[side].max(initial=0) for side in (above, below))
    downwards = (below & ~empty).any() and (level_below > level_above or not (above & ~empty).any())
    inside, outside = (below, above) if downwards else (above, below)
    if surface_z_mm is None:
        if min(level_above, level_below) > _MAX_SHELL_SHARE * max(level_above, level_below):
            raise InputError(f"there is SAR on both sides of z = 0, so that is not the surface; {_GIVE_SURFACE}")
        _check_starts_at_zero(np.abs(z[inside]), levels[inside], empty[inside], bool(downwards))
    elif outside.any() and min(level_above, level_below) > _MAX_SHELL_SHARE * max(level_above, level_below):
        # The user's surface cuts through the SAR, and the liquid is on the side that most of the layers are.
        downwards = (below & ~empty).sum() > (above & ~empty).sum()
        inside, outside = (below, above) if downwards else (above, below)

    if outside.any():
        count = np.count_nonzero(grid.lines[:, :, outside])
        grid = grid.with_note(
            f"{count} rows at z = {_listed(z[outside])} were left out, as they are outside the liquid"
        )
    if downwards:
        grid = grid.with_note(f"the liquid was taken to lie under z = {surface_mm:g} mm, so depth grows as z falls")
    depths_mm = np.abs(z - surface_mm)
    depths_mm[depths_mm <= _ON_SURFACE_MM] = 0
    if empty[~outside].all():
        raise InputError(f"no layer in the liquid holds any SAR; {_GIVE_SURFACE}")
    return grid._replace(axes_mm=(x, y, depths_mm)).take(2, np.flatnonzero(~outside)[:: -1 if downwards else 1])


def _check_starts_at_zero(depths_mm: Reals, levels: Reals, empty: Mask, downwards: bool) -> None:
    """Refuse layers that show that the surface is not at z = 0, where the user has not said where it is."""
    order = np.argsort(depths_mm)
    depths_mm, levels, empty = depths_mm[order], levels[order], empty[order]
    sign = -1 if downwards else 1
    if len(empty) and empty[0] and not empty.all():
        first = int(empty.argmin())
        raise InputError(
            f"there is no SAR at z = {sign * depths_mm[first - 1]:g} mm, and there is at "
            f"{sign * depths_mm[first]:g} mm; if the liquid begins between them, {_GIVE_SURFACE}"
        )
    if downwards and levels[-1] > _MAX_RISE_WITH_DEPTH * abs(levels[0]):
        raise InputError(f"z is negative and SAR falls as it rises, so z = 0 is not the surface; {_GIVE_SURFACE}")


def _without_boundary_layer(grid: Grid) -> Grid:
    """Leave out a layer on the surface if a solver has zeroed it, or averaged it with the shell."""
    z = grid.axes_mm[2]
    if len(z) < 4 or z[0] > 0:
        return grid
    columns = np.nan_to_num(grid.sar_w_per_kg[:, :, :4]).reshape(-1, 4)
    strong = columns[(columns[:, 1:] > 0).all(axis=1) & (columns[:, 1] >= np.median(columns[:, 1]))]
    if not len(strong):
        return grid
    at_surface = np.polyfit(z[1:4], np.log(strong[:, 1:]).T, 2)[-1]
    share = float(np.median(strong[:, 0] / np.exp(np.clip(at_surface, -200, 200))))
    if abs(share - 1) <= _MAX_BOUNDARY_ERROR:
        return grid
    return grid.take(2, np.arange(1, len(z))).with_note(
        f"the {np.count_nonzero(grid.lines[:, :, 0])} rows on the liquid's surface were left out, as they hold "
        f"{100 * share:.0f} % of the SAR that the layers under them imply"
    )


def _listed(coordinates_mm: Reals) -> str:
    if len(coordinates_mm) > 4:
        return f"{len(coordinates_mm)} values from {coordinates_mm[0]:zg} to {coordinates_mm[-1]:zg} mm"
    return ", ".join(f"{mm:zg}" for mm in coordinates_mm) + " mm"
