"""Read a `.fld` file that the field calculator of Ansys HFSS exports. E is peak.

The first line may give the grid's bounds in the model's unit. The next names the coordinates and the quantity. The
rows' coordinates are in metres, unless the export was told not to use SI units.
"""

import re
from itertools import chain
from pathlib import Path

import numpy as np

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.exports.file_field import MM_PER_UNIT, FileField, Quantity, not_cartesian, not_the_field
from sartwin.fdtd.sources.exports.point_rows import numbered_lines, on_grid, read_rows

_DESCRIPTION = re.compile(r'(complex )?(vector|scalar) data\s+"(.*)"', re.IGNORECASE)
_LENGTH = re.compile(r"(?<![\d.])([-+]?[\d.]+(?:e[-+]?\d+)?)([a-z]+)")
_MAX_HEADER_CHARACTERS = 1000
_OTHER_VECTOR = re.compile(r"<[A-DF-Z]\w*x,|\b(?:Vector_)?[HJBD]\b|Jvol|Jsurf|Poynting")
# The scalar quantities, by a pattern in their names, each with the factor to its SI unit.
_SCALARS: dict[str, tuple[Quantity, float]] = {
    r"local_?sar|^sar$": ("SAR", 1.0),
    r"volume.?loss.?density": ("SAR", 1 / DENSITY_KG_PER_M3),
    r"complexmag_e$|mag\(cmplxmag\((smooth\()?<ex,": ("the magnitude of E", 1.0),
}


def recognises(start: str) -> bool:
    """Return whether a file that starts with this text is such an export."""
    return start.lstrip().startswith("Grid Output") or bool(_DESCRIPTION.search(start[:_MAX_HEADER_CHARACTERS]))


def read(path: Path, frequency_mhz: float) -> FileField:
    """Return the field in an export. The file does not state its frequency."""
    lines = numbered_lines(path)
    header = ""
    for line in lines:
        if not line[1][0].isalpha():
            lines = chain([line], lines)
            break
        header = f"{header}{line[1]}\n"[:_MAX_HEADER_CHARACTERS]
    if re.search(r"\b(rho|phi|theta),|\d(deg|rad)\b", header, re.IGNORECASE):
        raise not_cartesian("cylindrical or spherical")
    if not (description := _DESCRIPTION.search(header)):
        raise InputError('its header does not name its quantity, as in: X, Y, Z, Complex Vector data "<Ex,Ey,Ez>"')
    is_complex, rank, name = description.groups()

    quantity: Quantity = "complex E"
    if rank.lower() == "vector":
        if _OTHER_VECTOR.search(name):
            raise not_the_field(name)
        if not is_complex:
            raise not_the_field(f"the real vector {name}, which is the field at one instant")
        rows = read_rows(lines, 9)
        nodes, values = on_grid(rows[:, :3], rows[:, 3::2] + 1j * rows[:, 4::2])
    else:
        quantity, scale = _scalar(name)
        rows = read_rows(lines, 4)
        nodes, values = on_grid(rows[:, :3], scale * rows[:, 3])
    return FileField(nodes, values, quantity, "HFSS", _units(header, nodes), "peak")


def _scalar(name: str) -> tuple[Quantity, float]:
    for pattern, meaning in _SCALARS.items():
        if re.search(pattern, name, re.IGNORECASE):
            return meaning
    if name.lower() == "mag_e":
        raise not_the_field("Mag_E, which is the field at one instant (ComplexMag_E is its amplitude)")
    raise not_the_field(name)


def _units(header: str, nodes: list[Reals]) -> str:
    """Return the unit in which the rows fill the bounds that the header gives."""
    scales = MM_PER_UNIT | {"meter": MM_PER_UNIT["m"]}
    lengths = _LENGTH.findall(header.partition("\n")[0])
    if len(lengths) != 9 or any(unit not in scales for _, unit in lengths):
        stated = re.search(r'Unit: "(\w+)"', header)
        return stated[1] if stated and stated[1] in MM_PER_UNIT else "m"
    lower, upper, step = np.reshape([float(number) * scales[unit] for number, unit in lengths], (3, 3))
    extent = np.array([np.ptp(axis) for axis in nodes])
    for units, scale in MM_PER_UNIT.items():
        # The last node falls short of the upper bound if the step does not divide the range.
        if (np.abs(upper - lower - scale * extent) <= 0.999 * step + 1e-6).all():
            return units
    raise InputError("its points do not fill the bounds on its first line; the file may be cut short")
