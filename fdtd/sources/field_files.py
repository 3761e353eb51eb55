"""Read another solver's field from an HDF5 or VTK file. `ImportedField` describes the layout."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.standard_tables import is_near

_MAX_NODES = 30_000_000
_HDF5_SUFFIXES = (".h5", ".hdf5")
_VTK_SUFFIXES = (".vtr", ".vti", ".vtk")
_AXIS_NAMES = ("x_mm", "y_mm", "z_mm")
_VALUE_NAMES = {"e", "e_real", "e_imag", "sar_w_per_kg"}


class GridValues(NamedTuple):
    """Values on a rectilinear grid.

    Attributes:
        nodes: The coordinates along x, y and z.
        values: Complex E shaped [x, y, z, component], or SAR shaped [x, y, z].
    """

    nodes: list[Reals]
    values: Phasors | Reals


def read_field_file(path: Path, frequency_mhz: float) -> GridValues:
    """Return a file's grid and values, in the file's own units.

    Raises:
        InputError: If the file cannot be read, or states another frequency. The caller adds the path to the message.
    """
    if not path.is_file():
        raise InputError("no such file")
    suffix = path.suffix.lower()
    if suffix not in _HDF5_SUFFIXES + _VTK_SUFFIXES:
        raise InputError('the name must end in .h5, .vtr, .vti or .vtk; for a table, use source.kind = "measured"')
    try:
        return _read_vtk(path) if suffix in _VTK_SUFFIXES else _read_hdf5(path, frequency_mhz)
    except InputError:
        raise
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot be read ({str(error).splitlines()[0]})") from error


def _read_hdf5(path: Path, frequency_mhz: float) -> GridValues:
    import h5py

    with h5py.File(path, "r") as file:
        datasets = {name.lower(): item for name, item in file.items() if isinstance(item, h5py.Dataset)}
        file_mhz = float(file.attrs.get("frequency_mhz", frequency_mhz))
        if not is_near(file_mhz, frequency_mhz):
            raise InputError(f"it is a field at {file_mhz:g} MHz, and the scenario is at {frequency_mhz:g}")
        if "shell" in file:
            raise InputError("it is the field of a curved phantom, and only a flat phantom's field can be imported")
        if missing := [name for name in _AXIS_NAMES if name not in datasets]:
            raise InputError(f"it has no dataset {missing[0]}")
        _check_size(max(item.size for item in datasets.values()) // 3)  # E has three components at each node
        nodes = [np.ravel(datasets[name][()]).astype(float) for name in _AXIS_NAMES]
        return GridValues(nodes, _choose_values({name: datasets[name][()] for name in datasets.keys() & _VALUE_NAMES}))


def _read_vtk(path: Path) -> GridValues:
    import pyvista as pv

    with pv.vtk_verbosity("off"):
        grid = pv.read(path)
    if isinstance(grid, pv.ImageData):
        grid = grid.cast_to_rectilinear_grid()
    if not isinstance(grid, pv.RectilinearGrid) or not grid.n_points:
        raise InputError("it holds no rectilinear grid or image")
    _check_size(grid.n_points)
    arrays = {}
    for name, data in grid.point_data.items():
        flat = np.asarray(data)  # VTK's points run fastest along x
        arrays[name.lower()] = flat.reshape(*grid.dimensions[::-1], *flat.shape[1:]).swapaxes(0, 2)
    return GridValues([np.asarray(axis, dtype=float) for axis in (grid.x, grid.y, grid.z)], _choose_values(arrays))


def _choose_values(arrays: dict[str, Reals]) -> Phasors | Reals:
    """Return complex E if a file's arrays hold it, or else SAR."""
    if "e" in arrays and np.iscomplexobj(arrays["e"]):
        return arrays["e"]
    if "e_real" in arrays and "e_imag" in arrays:
        return arrays["e_real"] + 1j * arrays["e_imag"]
    if "sar_w_per_kg" in arrays:
        return arrays["sar_w_per_kg"].astype(float)
    raise InputError("it needs a complex e, or e_real and e_imag, or sar_w_per_kg, at its nodes")


def _check_size(nodes: int) -> None:
    if nodes > _MAX_NODES:
        raise InputError(f"it has {nodes:,} nodes, and the limit is {_MAX_NODES:,}")
