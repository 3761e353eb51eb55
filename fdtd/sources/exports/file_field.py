"""What every reader returns, and the helpers that the readers share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.samples import Amplitude

Quantity = Literal["complex E", "the magnitude of E", "SAR"]

MM_PER_UNIT = {"nm": 1e-6, "um": 1e-3, "mil": 0.0254, "mm": 1.0, "cm": 10.0, "in": 25.4, "ft": 304.8, "m": 1000.0}
MAX_NODES = 30_000_000
_FREQUENCY_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class FileField:
    """A field on a rectilinear grid, in its file's own frame and units.

    Attributes:
        nodes: The coordinates along x, y and z.
        values: Complex E in V/m shaped [x, y, z, component], or |E| in V/m or SAR in W/kg shaped [x, y, z]. A node
            at which the solver has no field holds NaN or zero.
        quantity: Which of these the values are.
        solver: The solver that wrote the file, or None for sartwin's own layout.
        units: The unit of the coordinates, as a key of `MM_PER_UNIT`.
        amplitude: The convention of the file's phasors.
        accepted_power_w: Finds the power that the solver's port accepted, or None if that was not recorded. It is
            None itself for a solver whose fields are for a power that the user chooses.
        is_normalised: Whether sartwin saved the field itself, and so as rms values for one watt.
        warnings: What the reader found doubtful.
    """

    nodes: list[Reals]
    values: Phasors | Reals
    quantity: Quantity
    solver: str | None = None
    units: str = "mm"
    amplitude: Amplitude = "rms"
    accepted_power_w: Callable[[], float | None] | None = None
    is_normalised: bool = False
    warnings: tuple[str, ...] = ()


def check_size(nodes: int) -> None:
    """Raise `InputError` if a grid has more nodes than can be imported."""
    if nodes > MAX_NODES:
        raise InputError(f"it has {nodes:,} nodes, and the limit is {MAX_NODES:,}")


def read_dataset(dataset: Any) -> Any:
    """Return an HDF5 dataset's array, unless it is too large, or the file only declares it."""
    check_size(dataset.size // 3)  # E has three components at each node
    if dataset.size and not dataset.id.get_storage_size():
        raise InputError(f"the values of its dataset {dataset.name} were never written")
    return dataset[()]


def read_axis(dataset: Any) -> Reals:
    """Return the coordinates in an HDF5 dataset."""
    return np.ravel(read_dataset(dataset)).astype(float, casting="same_kind")


def phasors(real: Phasors | Reals, imaginary: Phasors | Reals) -> Phasors:
    """Return complex E from its two parts."""
    if real.shape != imaginary.shape:
        raise InputError(f"its real part has the shape {real.shape}, and its imaginary part {imaginary.shape}")
    return np.asarray(real + 1j * imaginary)


def is_same_frequency(file_mhz: float, frequency_mhz: float) -> bool:
    """Return whether a file's frequency is the scenario's, apart from rounding."""
    return abs(file_mhz - frequency_mhz) <= _FREQUENCY_TOLERANCE * frequency_mhz


def choose_frequency(file_mhz: Sequence[float], frequency_mhz: float) -> int:
    """Return the index of the scenario's frequency among a file's, or raise `InputError` if it is not there."""
    if not file_mhz:
        raise InputError("it states no frequency")
    index = int(np.argmin(np.abs(np.subtract(file_mhz, frequency_mhz))))
    if not is_same_frequency(file_mhz[index], frequency_mhz):
        listed = ", ".join(f"{mhz:g}" for mhz in sorted(set(file_mhz))[:10])
        raise InputError(f"it is a field at {listed} MHz, and the scenario is at {frequency_mhz:g}")
    return index


def not_cartesian(system: str) -> InputError:
    """Return the error for a grid in another coordinate system."""
    return InputError(f"its grid is {system}; export the field on a Cartesian grid that fills a volume of the liquid")


def not_the_field(what: str) -> InputError:
    """Return the error for a file of some other quantity."""
    return InputError(f"it holds {what}; export complex E, or else local SAR that is not averaged over a mass")
