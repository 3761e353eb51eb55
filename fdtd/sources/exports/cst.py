"""Read an ASCII export of CST Studio Suite, whose first line names each column and its unit. E is peak."""

import re
from pathlib import Path

import numpy as np

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.exports.file_field import (
    MM_PER_UNIT,
    FileField,
    Quantity,
    is_same_frequency,
    not_cartesian,
    not_the_field,
)
from sartwin.fdtd.sources.exports.point_rows import numbered_lines, on_grid, read_rows

_HEADING = re.compile(r"([^\[\]]*)\[([^\[\]]*)\]")
_MAX_HEADER_CHARACTERS = 2000
_MONITOR_FREQUENCY = re.compile(r"\(f=(\d+(?:\.\d+)?)\)")  # in the name of an export, such as "e-field (f=2.45) [1]"
_V_PER_M = {"v/m": 1.0, "kv/m": 1e3, "v/cm": 1e2, "v/mm": 1e3}
_W_PER_KG = {"w/kg": 1.0, "mw/g": 1.0, "w/m^3": 1 / DENSITY_KG_PER_M3, "w/m3": 1 / DENSITY_KG_PER_M3}

_Columns = dict[str, tuple[Reals, str]]  # each column's values and unit, by its name in lower-case letters and digits


def recognises(start: str) -> bool:
    """Return whether a file that starts with this text is such an export."""
    return len(_headings(start.lstrip().partition("\n")[0])) > 3


def read(path: Path, frequency_mhz: float) -> FileField:
    """Return the field in an export. The file does not state its frequency, but the name that CST gives it does."""
    if named := _MONITOR_FREQUENCY.search(path.name):
        in_mhz = (float(named[1]) * scale for scale in (1e-6, 1e-3, 1, 1e3))  # the project's unit is not stated
        if not any(is_same_frequency(mhz, frequency_mhz) for mhz in in_mhz):
            raise InputError(f"its name says f={named[1]}, and the scenario is at {frequency_mhz:g} MHz")
    lines = numbered_lines(path)
    headings = _headings(next(lines)[1])
    names = {name for name, _ in headings}
    if not names >= {"x", "y", "z"}:
        raise not_cartesian(f"along {', '.join(name for name, _ in headings[:3])}")
    if len(names) < len(headings):
        raise InputError("its header names a column twice; export one field at one frequency")
    rows = read_rows((line for line in lines if line[1].strip("-#")), len(headings))
    columns = {name: (values, unit) for (name, unit), values in zip(headings, rows.T, strict=True)}
    units = columns["x"][1]
    points = np.column_stack([_scaled(columns.pop(axis), MM_PER_UNIT) for axis in "xyz"]) / MM_PER_UNIT[units]
    values, quantity = _field(columns)
    return FileField(*on_grid(points, values), quantity, "CST", units, "peak")


def _headings(line: str) -> list[tuple[str, str]]:
    found = _HEADING.findall(line[:_MAX_HEADER_CHARACTERS].lower())
    return [(re.sub("[^a-z0-9]", "", name), re.sub("[µμ]", "u", unit.strip())) for name, unit in found]


def _field(columns: _Columns) -> tuple[Phasors | Reals, Quantity]:
    for spelling in ("e{axis}{part}", "{part}e{axis}", "{axis}{part}"):
        names = [[spelling.format(axis=axis, part=part) for axis in "xyz"] for part in ("re", "im")]
        if columns.keys() >= {*names[0], *names[1]}:
            real, imaginary = (np.column_stack([_scaled(columns[name], _V_PER_M) for name in part]) for part in names)
            return real + 1j * imaginary, "complex E"
    for name, column in columns.items():
        if column[1] in _W_PER_KG and not re.search(r"\dg|av", name):
            return _scaled(column, _W_PER_KG), "SAR"
        if column[1] in _V_PER_M and re.fullmatch("e?(abs|mag|magnitude)?e?", name):
            return _scaled(column, _V_PER_M), "the magnitude of E"
    listed = ", ".join(f"{name} [{unit}]" for name, (_, unit) in columns.items())
    raise not_the_field(f"the columns {listed}, and not the real and imaginary parts of Ex, Ey and Ez")


def _scaled(column: tuple[Reals, str], scales: dict[str, float]) -> Reals:
    values, unit = column
    if unit not in scales:
        raise InputError(f"it has a column in [{unit}], where one of {', '.join(scales)} is needed")
    return values * scales[unit]
