"""The `closed-form` engine: turn the samples that a source gives from a formula or a file into E for one watt."""

import numpy as np

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Phasors, Reals
from sartwin.fdtd.field import interpolation
from sartwin.fdtd.sources.samples import FieldSamples


def to_unit_field(samples: FieldSamples, conductivity_s_per_m: float) -> tuple[list[Reals], Phasors]:
    """Return nodes in mm that start at the liquid's surface, and rms E on them in V/m for one watt."""
    x, y, z = samples.nodes_mm
    values = samples.values
    if z[0] > 0:  # as from a solver that stores the centres of its cells
        surface = np.tensordot(values, interpolation.matrix(z, np.zeros(1))[0], axes=(2, 0))
        values = np.insert(values, 0, surface, axis=2)
        z = np.append(0, z)
    if values.ndim == 3:  # SAR has no direction, so E is taken to lie along x
        magnitude = np.sqrt(np.maximum(values.real, 0) * DENSITY_KG_PER_M3 / conductivity_s_per_m)
        values = magnitude[..., None] * (1, 0, 0)
    elif samples.amplitude == "peak":
        values = values / np.sqrt(2)
    return [x, y, z], np.ascontiguousarray(values / np.sqrt(samples.power_w), dtype=np.complex64)
