"""Read a frequency-domain HDF5 dump of openEMS: E or local SAR. Lengths are in metres, and E is peak.

Up to file version 0.2, arrays are ordered [component, z, y, x], and E has one dataset for each of its real and
imaginary parts. From 0.3 on, they are complex and ordered [component, x, y, z], unless the legacy format was asked for.

A dump is the spectrum of a pulse, so its power is arbitrary, and commonly about 1e-27 W. The port's voltage and
current, which openEMS writes to the same folder, give that power.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.exports.file_field import (
    FileField,
    Quantity,
    choose_frequency,
    not_cartesian,
    not_the_field,
    phasors,
    read_axis,
    read_dataset,
)
from sartwin.fdtd.sources.exports.point_rows import numbered_lines, read_rows

_LAST_LEGACY_VERSION = 0.25
_E_DUMP = 0
_USABLE_DUMPS = (_E_DUMP, 10, 20, 29)  # E, under either of its numbers; local SAR; the raw data for SAR, which are E
_NAME_THE_POWER = "set source.file_power_w to the power that the driven port accepts at this frequency (P_acc)"


def recognises(file: Any) -> bool:
    """Return whether an open HDF5 file is such a dump."""
    return "Mesh" in file and "FieldData" in file


def read(file: Any, frequency_mhz: float) -> FileField:
    """Return the field at a frequency in an open dump."""
    if "x" not in file["Mesh"]:
        raise not_cartesian("cylindrical or spherical")
    if "FD" not in file["FieldData"] or not len(file["FieldData/FD"]):
        raise InputError("it is a dump in the time domain; dump E at a frequency (dump_type=10) or local SAR (20)")
    if (dump_type := _number(file, "dump_type", _E_DUMP)) not in _USABLE_DUMPS:
        raise not_the_field(f"a dump of type {dump_type:g}")
    if _number(file, "mass", 0) > 0:
        raise not_the_field("averaged SAR")
    dumps = file["FieldData/FD"]
    file_mhz = [float(hz) / 1e6 for hz in np.ravel(dumps.attrs.get("frequency", []))]
    index = choose_frequency(file_mhz, frequency_mhz)

    nodes = [read_axis(file["Mesh"][axis]) for axis in "xyz"]
    values: Phasors | Reals
    if f"f{index}" in dumps:
        values = _array(file, dumps[f"f{index}"])
    else:
        values = phasors(_array(file, dumps[f"f{index}_real"]), _array(file, dumps[f"f{index}_imag"]))
    quantity: Quantity = "complex E" if np.iscomplexobj(values) else "SAR"
    power = partial(accepted_power_w, Path(file.filename).parent, file_mhz[index])
    return FileField(nodes, values, quantity, "openEMS", "m", "peak", power)


def port_probes(folder: Path) -> list[Path]:
    """Return the files in a folder that hold a port's voltage or current."""
    return sorted(filter(Path.is_file, folder.glob("*port_[ui]t*")))


def accepted_power_w(folder: Path, frequency_mhz: float) -> float | None:
    """Return ½·Re(U·I*) of the port whose probes are in a folder, or None if there are no such files."""
    voltages = sorted(folder.glob("*port_ut*"))
    if not voltages:
        return None
    if len(voltages) > 1:
        raise InputError(f"its folder holds {len(voltages)} voltage probes of ports, and not one; {_NAME_THE_POWER}")
    current = voltages[0].with_name(voltages[0].name.replace("port_ut", "port_it"))
    power_w = (_spectrum(voltages[0], frequency_mhz) * _spectrum(current, frequency_mhz).conjugate()).real / 2
    if not 0 < power_w < np.inf:
        raise InputError(f"the port of {voltages[0].name} accepts {power_w:.3g} W; {_NAME_THE_POWER}")
    return power_w


def _spectrum(probe: Path, frequency_mhz: float) -> complex:
    """Return the single-sided Fourier transform of a probe's record, which is how openEMS scales its dumps."""
    try:
        lines = [line for line in numbered_lines(probe) if not line[1].startswith("%")]
        rows = read_rows(lines, max(2, len(lines[0][1].split())))
        time_s, signal = rows[:, 0], rows[:, 1]
        return complex(2 * (time_s[1] - time_s[0]) * np.sum(signal * np.exp(-2e6j * np.pi * frequency_mhz * time_s)))
    except (OSError, IndexError, InputError) as error:
        raise InputError(f"the port's probe {probe.name} beside it cannot be read; {_NAME_THE_POWER}") from error


def _array(file: Any, dataset: Any) -> Phasors | Reals:
    """Return a dataset's values, ordered [x, y, z] or [x, y, z, component]."""
    order = np.ravel(dataset.attrs.get("d_order", ""))[0]
    if order := order.decode() if isinstance(order, bytes) else str(order):
        z_first = order.upper().endswith("ZYX")
    else:
        is_old = _number(file, "openEMS_HDF5_version", 0) < _LAST_LEGACY_VERSION
        z_first = is_old or bool(_number(file, "legacy_fmt", 0))
    values: Phasors | Reals = read_dataset(dataset)
    if z_first:
        return values.T
    return np.moveaxis(values, 0, -1) if values.ndim == 4 else values


def _number(file: Any, attribute: str, default: float) -> float:
    return float(np.ravel(file.attrs.get(attribute, default))[0])
