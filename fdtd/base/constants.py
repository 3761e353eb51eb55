"""Physical constants, the standards' averaging cubes, and the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.floating[Any]]
Phasors = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.integer[Any]]

LIGHT_MM_PER_US = 299_792.458
FREE_SPACE_OHM = 376.730313
DENSITY_KG_PER_M3 = 1000.0  # of every tissue-simulating liquid, by the standards' convention


def wavenumber_per_mm(frequency_mhz: float) -> float:
    """Return the free-space wavenumber ω/c, in rad/mm."""
    return 2 * np.pi * frequency_mhz / LIGHT_MM_PER_US


def cube_side_mm(mass_g: float) -> float:
    """Return the side of a cube of liquid: 10 mm for 1 g and 21.544 mm for 10 g (IEC 62209-2, 6.4.3)."""
    return float(100 * (mass_g / DENSITY_KG_PER_M3) ** (1 / 3))
