"""A field that a source gives without an FDTD engine."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.sources.geometry import Box

_MIN_NODES = 5


@dataclass(frozen=True, eq=False)
class FieldSamples:
    """E or SAR on a rectilinear grid in the liquid. The solver turns it into rms E for one watt.

    Attributes:
        nodes_mm: The rising coordinates along x, y and z, in the phantom's frame. If z starts above 0, the values
            are extrapolated to the surface.
        values: Complex E in V/m, shaped [x, y, z, component]; or SAR in W/kg, shaped [x, y, z], and then E is
            taken to lie along x.
        normalisation: Whether `power_w` is the forward power or the accepted power.
        power_w: The power that the values are for.
        amplitude: Whether E is given as rms or as peak phasors.
        reflection: The reflection coefficient that the feed sees, if it is known.
    """

    nodes_mm: list[Reals]
    values: Phasors | Reals
    normalisation: Literal["accepted", "forward"]
    power_w: float = 1.0
    amplitude: Literal["rms", "peak"] = "rms"
    reflection: complex | None = None


def even_nodes(region: Box, max_steps_mm: tuple[float, float, float]) -> list[Reals]:
    """Return evenly spaced coordinates along each axis of a region, with steps no longer than those given."""
    return [
        np.linspace(lower, upper, max(_MIN_NODES, math.ceil((upper - lower) / step) + 1))
        for lower, upper, step in zip(region.lower, region.upper, max_steps_mm, strict=True)
    ]
