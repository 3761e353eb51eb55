"""Read sartwin's own layout of an imported field, from an HDF5 or VTK file. `ImportedField` describes it."""

from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.exports.file_field import (
    FileField,
    Quantity,
    check_size,
    is_same_frequency,
    phasors,
    read_axis,
    read_dataset,
)
from sartwin.fdtd.sources.standard_tables import is_near

VTK_SUFFIXES = (".vtr", ".vti", ".vtk")
_AXIS_NAMES = ("x_mm", "y_mm", "z_mm")
_VALUE_NAMES = {"e", "e_real", "e_imag", "sar_w_per_kg"}


def read_hdf5(file: Any, frequency_mhz: float) -> FileField:
    """Return the field in an open HDF5 file."""
    import h5py

    datasets = {name.lower(): item for name, item in file.items() if isinstance(item, h5py.Dataset)}
    file_mhz = float(np.ravel(file.attrs.get("frequency_mhz", frequency_mhz))[0])
    frequencies = f"it is a field at {file_mhz:g} MHz, and the scenario is at {frequency_mhz:g}"
    if not is_near(file_mhz, frequency_mhz):
        raise InputError(frequencies)
    if "shell" in file:
        raise InputError("it is the field of a curved phantom, and only a flat phantom's field can be imported")
    if missing := [name for name in _AXIS_NAMES if name not in datasets]:
        raise InputError(f"it has no dataset {missing[0]}, and is not a dump of openEMS")
    nodes = [read_axis(datasets[name]) for name in _AXIS_NAMES]
    arrays = {name: read_dataset(datasets[name]) for name in datasets.keys() & _VALUE_NAMES}
    warnings = () if is_same_frequency(file_mhz, frequency_mhz) else (frequencies,)
    is_normalised = str(file.attrs.get("kind")) == "sartwin field"
    return FileField(nodes, *_choose_values(arrays), is_normalised=is_normalised, warnings=warnings)


def read_vtk(path: Path) -> FileField:
    """Return the field in a VTK file."""
    import pyvista as pv

    with pv.vtk_verbosity("off"):
        grid = pv.read(path)
    if isinstance(grid, pv.ImageData):
        grid = grid.cast_to_rectilinear_grid()
    if not isinstance(grid, pv.RectilinearGrid) or not grid.n_points:
        raise InputError("it holds no rectilinear grid or image")
    check_size(grid.n_points)
    arrays = {}
    for name, data in grid.point_data.items():
        flat = np.asarray(data)  # VTK's points run fastest along x
        arrays[name.lower()] = flat.reshape(*grid.dimensions[::-1], *flat.shape[1:]).swapaxes(0, 2)
    return FileField([np.asarray(axis, dtype=float) for axis in (grid.x, grid.y, grid.z)], *_choose_values(arrays))


def _choose_values(arrays: dict[str, Reals]) -> tuple[Phasors | Reals, Quantity]:
    """Return complex E if a file's arrays hold it, or else SAR."""
    if "e" in arrays and np.iscomplexobj(arrays["e"]):
        return arrays["e"], "complex E"
    if "e_real" in arrays and "e_imag" in arrays:
        return phasors(arrays["e_real"], arrays["e_imag"]), "complex E"
    if "sar_w_per_kg" in arrays:
        return arrays["sar_w_per_kg"].astype(float), "SAR"
    raise InputError("it needs a complex e, or e_real and e_imag, or sar_w_per_kg, at its nodes")
