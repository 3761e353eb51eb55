"""Fields that were not solved here: another solver's, from HDF5 or VTK, and a measured scan's. See docs/files.md."""

from pathlib import Path

import numpy as np

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.field import interpolation
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources.imported_field import ImportedField
from sartwin.fdtd.sources.measured_scan import MeasuredScan
from sartwin.fdtd.sources.standard_tables import is_near

MOST_NODES = 30_000_000
_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_FIRST_NODE_MM, _LEAST_DEPTH_MM = 1.0, 22.0
_BEYOND_MM = np.array([4.0, 8, 13, 19, 26, 35, 45, 60, 80, 110])
_SLOWEST_FALL_PER_MM = 0.01
Samples = tuple[list[Reals], Phasors | Reals]  # E as [x, y, z, component], or SAR as [x, y, z]


def sample(scene: Scene) -> tuple[list[Reals], Phasors]:
    """Return the nodes, and E on them for one watt."""
    source = scene.source
    assert isinstance(source, ImportedField | MeasuredScan)
    if isinstance(source, MeasuredScan):
        nodes, values = _continued(source)
    else:
        try:
            nodes, values = _in_the_liquid(*_read(Path(source.path), scene.frequency_mhz), source)
        except InputError as error:
            raise InputError(f"source.path: {source.path}: {error}") from error
    if values.ndim == 3:  # SAR has no direction, so E is taken to lie along x
        magnitude = np.sqrt(np.maximum(values.real, 0) * DENSITY_KG_PER_M3 / scene.liquid.conductivity_s_per_m)
        values = magnitude[..., None] * (1, 0, 0)
    elif isinstance(source, ImportedField) and source.amplitude == "peak":
        values = values / np.sqrt(2)
    shifted = [nodes[0] + source.offset_x_mm, nodes[1] + source.offset_y_mm, nodes[2]]
    return shifted, np.ascontiguousarray(values / np.sqrt(source.file_power_w), dtype=np.complex64)


def _read(path: Path, frequency_mhz: float) -> Samples:
    if not path.is_file():
        raise InputError("no such file")
    if (suffix := path.suffix.lower()) not in (".h5", ".hdf5", ".vtr", ".vti", ".vtk"):
        raise InputError('the name must end in .h5, .vtr, .vti or .vtk; for a table, use source.kind = "measured"')
    try:
        return _vtk(path) if suffix.startswith(".v") else _hdf5(path, frequency_mhz)
    except InputError:
        raise
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot be read ({str(error).splitlines()[0]})") from error


def _hdf5(path: Path, frequency_mhz: float) -> Samples:
    import h5py

    with h5py.File(path, "r") as file:
        arrays = {name.lower(): item for name, item in file.items() if isinstance(item, h5py.Dataset)}
        if not is_near(own_mhz := float(file.attrs.get("frequency_mhz", frequency_mhz)), frequency_mhz):
            raise InputError(f"it is a field at {own_mhz:g} MHz, and the scenario is at {frequency_mhz:g}")
        if "shell" in file:
            raise InputError("it is of a curved phantom, and only a flat one's field can be imported")
        if missing := [name for name in ("x_mm", "y_mm", "z_mm") if name not in arrays]:
            raise InputError(f"it has no dataset {missing[0]}")
        _check_size(max(item.size for item in arrays.values()) // 3)
        nodes = [np.ravel(arrays[name][()]).astype(float) for name in ("x_mm", "y_mm", "z_mm")]
        return nodes, _values(
            {name: arrays[name][()] for name in arrays.keys() & {"e", "e_real", "e_imag", "sar_w_per_kg"}}
        )


def _vtk(path: Path) -> Samples:
    import pyvista as pv

    with pv.vtk_verbosity("off"):
        grid = pv.read(path)
    grid = grid.cast_to_rectilinear_grid() if isinstance(grid, pv.ImageData) else grid
    if not isinstance(grid, pv.RectilinearGrid) or not grid.n_points:
        raise InputError("it holds no rectilinear grid or image")
    _check_size(grid.n_points)
    arrays = {name.lower(): np.asarray(array) for name, array in grid.point_data.items()}
    shaped = {name: a.reshape(*grid.dimensions[::-1], *a.shape[1:]).swapaxes(0, 2) for name, a in arrays.items()}
    return [np.asarray(nodes, dtype=float) for nodes in (grid.x, grid.y, grid.z)], _values(shaped)


def _values(arrays: dict[str, Reals]) -> Phasors | Reals:
    if "e" in arrays and np.iscomplexobj(arrays["e"]):
        return arrays["e"]
    if "e_real" in arrays and "e_imag" in arrays:
        return arrays["e_real"] + 1j * arrays["e_imag"]
    if "sar_w_per_kg" in arrays:
        return arrays["sar_w_per_kg"].astype(float)
    raise InputError("it needs a complex e, or e_real and e_imag, or sar_w_per_kg, at its nodes")


def _check_size(nodes: int) -> None:
    if nodes > MOST_NODES:
        raise InputError(f"it has {nodes:,} nodes, and the limit is {MOST_NODES:,}")


def _in_the_liquid(nodes: list[Reals], values: Phasors | Reals, source: ImportedField) -> Samples:
    """Return the part from the surface up. Nodes outside the liquid are dropped, as E jumps there."""
    nodes, shape = [axis * _MM[source.units] for axis in nodes], tuple(map(len, nodes))
    if values.shape != (shape if np.isrealobj(values) else (*shape, 3)):
        raise InputError(f"its values have the shape {values.shape}, where its axes make {shape}")
    for name, axis in zip("xyz", nodes, strict=True):
        if not (np.diff(axis) > 0).all():
            raise InputError(f"its {name} coordinates do not rise")
    wet = nodes[2] > -1e-6
    (x, y, _), z, values = nodes, nodes[2][wet].clip(0), values[:, :, wet]
    if min(len(x), len(y), len(z)) < 4 or min(np.ptp(x), np.ptp(y), z[-1]) < _LEAST_DEPTH_MM:
        raise InputError(
            f"it needs 4 nodes and {_LEAST_DEPTH_MM:g} mm along each axis, in the liquid at z > 0; check source.units"
        )
    if z[0] > _FIRST_NODE_MM:
        raise InputError(f"its first nodes are {z[0]:g} mm into the liquid; they must be within {_FIRST_NODE_MM:g} mm")
    if not np.isfinite(values).all() or not values.any():
        raise InputError("its values in the liquid are all zero, or not all finite")
    if np.abs(values[:, :, -1]).mean() > 1.2 * np.abs(values[:, :, 0]).mean():
        raise InputError("its field rises with z, which must count from the inner surface into the liquid")
    if not (x[0] < 0 < x[-1] and y[0] < 0 < y[-1]):
        raise InputError("its x and y must count from under the source, and so span zero")
    if np.isrealobj(values) and source.amplitude == "peak":
        raise InputError('it holds SAR, to which source.amplitude = "peak" does not apply')
    if z[0] > 0:  # as from a solver that keeps the centres of its cells
        surface = np.tensordot(values, interpolation.matrix(z, np.zeros(1))[0], axes=(2, 0))
        return [x, y, np.append(0, z)], np.insert(values, 0, surface, axis=2)
    return [x, y, z], values


def _continued(source: MeasuredScan) -> Samples:
    """Return a scan that goes on falling beyond its sides and its top, as it did at each. That part is a guess."""
    scan = source.scan
    nodes = [np.array(axis) for axis in (scan.x_mm, scan.y_mm, scan.z_mm)]
    sar = np.reshape(scan.sar_w_per_kg, [len(axis) for axis in nodes])
    logs = np.log(np.maximum(sar, 1e-6 * sar.max()))
    for axis, at in enumerate(nodes):
        lines, parts = [at], [logs := np.moveaxis(logs, axis, -1)]
        for end, inner in ((-1, -2), (0, 1))[: 1 if axis == 2 else 2]:
            fall = np.maximum((logs[..., inner] - logs[..., end]) / abs(at[inner] - at[end]), _SLOWEST_FALL_PER_MM)
            outer = logs[..., end, None] - fall[..., None] * _BEYOND_MM
            beyond = at[end] + _BEYOND_MM * (1 if end else -1)
            lines, parts = (
                ([*lines, beyond], [*parts, outer]) if end else ([beyond[::-1], *lines], [outer[..., ::-1], *parts])
            )
        nodes[axis], logs = np.concatenate(lines), np.moveaxis(np.concatenate(parts, axis=-1), -1, axis)
    return nodes, np.exp(logs)
