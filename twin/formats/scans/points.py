"""A scan's points as its file lists them, and the conversion of their units."""

from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.headings import Column, normalise_heading

# The unit "" is that of a heading that states none. `to_standard_units` settles it.
_TO_MM = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "in": 25.4, "inch": 25.4, "mil": 0.0254, "": 1.0}
_TO_MM |= {"inches": 25.4} | {
    prefix + metre: scale
    for prefix, scale in (("", 1e3), ("milli", 1.0))
    for metre in ("meter", "metre", "meters", "metres")
}
_TO_W_PER_KG = {"w_per_kg": 1.0, "mw_per_g": 1.0, "mw_per_kg": 1e-3, "w_per_g": 1e3, "uw_per_g": 1e-3, "": 1.0}
_POSITION_WORDS = frozenset(
    {"pos", "position", "coord", "coordinate", "axis", "location", "loc", "probe", "sensor", "robot", "grid", "scan"}
)
_SAR_WORDS = frozenset({"local", "point", "value", "values", "total", "tot", "raw", "reading", "unaveraged", "emw"})

X = Column(("x", "pos_x", "x_pos"), _TO_MM, fillers=_POSITION_WORDS)
Y = Column(("y", "pos_y", "y_pos"), _TO_MM, fillers=_POSITION_WORDS)
Z = Column(
    ("z", "pos_z", "z_pos", "depth", "z_depth", "depth_z", "distance_from_surface", "distance_to_surface"),
    _TO_MM,
    fillers=_POSITION_WORDS,
)
SAR = Column(
    ("sar", "local_sar", "point_sar", "specific_absorption_rate"), _TO_W_PER_KG, fillers=_SAR_WORDS, may_be_missing=True
)
COLUMNS = (X, Y, Z, SAR)

# A scan spans at least a 10 g cube and at most a phantom, and no step is as wide as a phone.
_SPAN_MM = (20.0, 1000.0)
_MAX_SPAN_IN_WRONG_UNIT_MM = 1.0
_MAX_STEP_MM = 35.0


class Points(NamedTuple):
    """The rows of a scan's file.

    Attributes:
        lines: The line of the file that each point came from.
        values: The points' x, y, z and SAR, as [column, point], in mm and W/kg where the file states a unit.
        units: The unit that the file states for each column, or "" if it states none.
        notes: What was assumed or left out.
    """

    lines: Indices
    values: Reals
    units: tuple[str, ...]
    notes: tuple[str, ...] = ()


def option(name: str) -> str:
    """Return the words that name an option to a user of the command line, of Python or of a scenario."""
    return f"--{name.replace('_', '-')} (`{name}` in Python or a scenario)"


def to_standard_units(points: Points, units: str | None, sar_units: str | None) -> Points:
    """Return the points in mm and W/kg. A unit that the user gives replaces the file's."""
    values, notes = points.values.copy(), list(points.notes)
    for n, (column, stated) in enumerate(zip(COLUMNS, points.units, strict=True)):
        given, name = (sar_units, "sar_units") if column is SAR else (units, "units")
        if given is not None:
            unit = column.known_unit(normalise_heading(given))
            if not unit:
                raise InputError(f"{option(name)} is {given!r}; the accepted units are {column.accepted_units}")
            values[n] *= column.units[unit] / column.units[stated]
            if stated and column.units[stated] != column.units[unit]:
                notes.append(
                    f"{column.names[0]} was read in {given}, though the file says {stated.replace('_per_', '/')}"
                )
    if sar_units is None and not points.units[3]:
        also = "" if units or all(points.units[:3]) else f", and that of the positions with {option('units')}"
        raise InputError(f"the file gives sar no unit; state it, such as W/kg, with {option('sar_units')}{also}")
    if units is None:
        unstated = [n for n in range(3) if not points.units[n]]
        if unstated:
            unit = _only_unit_that_fits(points, unstated)
            values[unstated] *= _TO_MM[unit]
            names = ", ".join("xyz"[n] for n in unstated)
            notes.append(f"the file gives {names} no unit; they were read in {unit}, the only one that fits a scan")
        _check_size(values[:3])
    return Points(points.lines, values, ("mm", "mm", "mm", "w_per_kg"), tuple(notes))


def _only_unit_that_fits(points: Points, unstated: list[int]) -> str:
    """Return the unit in which the coordinates that have none give a scan a possible size and step."""
    coordinates = points.values[unstated]
    span = np.ptp(coordinates, axis=1).max()
    step = max(np.diff(np.unique(axis)).max(initial=0) for axis in coordinates)
    fitting = [
        unit
        for unit in ("mm", "cm", "m")
        if _SPAN_MM[0] <= span * _TO_MM[unit] <= _SPAN_MM[1] and step * _TO_MM[unit] <= _MAX_STEP_MM
    ]
    if len(fitting) != 1:
        doubt = f"could be {' or '.join(fitting)}" if fitting else "fits no scan in mm, cm or m"
        raise InputError(
            f"the file gives its positions no unit, and their span of {span:g} {doubt}; give {option('units')}"
        )
    return fitting[0]


def _check_size(coordinates_mm: Reals) -> None:
    """Refuse a scan that is a thousand times too small, as it is when metres are headed as mm."""
    span_mm = np.ptp(coordinates_mm, axis=1).max()
    if 0 < span_mm < _MAX_SPAN_IN_WRONG_UNIT_MM:
        raise InputError(
            f"the whole scan spans only {span_mm:g} mm, so its positions are not in the units that the header states; "
            f"if they are in metres, give m for {option('units')}"
        )
