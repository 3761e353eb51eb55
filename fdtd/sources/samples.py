"""A field that a source gives without an FDTD engine."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.geometry import Box
from sartwin.fdtd.sources.tolerances import SourceDefinitionError

Normalisation = Literal["accepted", "forward"]
Amplitude = Literal["rms", "peak"]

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
        assumptions: What was taken for granted in reading the values from a file, each as a clause for the user.
        warnings: What is doubtful about the values.
    """

    nodes_mm: list[Reals]
    values: Phasors | Reals
    normalisation: Normalisation
    power_w: float = 1.0
    amplitude: Amplitude = "rms"
    reflection: complex | None = None
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in (("normalisation", get_args(Normalisation)), ("amplitude", get_args(Amplitude))):
            if getattr(self, name) not in choices:
                raise SourceDefinitionError(f"FieldSamples: {name} must be one of {', '.join(choices)}")
        if not self.power_w > 0:
            raise SourceDefinitionError("FieldSamples: power_w must be above 0")
        if len(self.nodes_mm) != 3 or not all((np.diff(nodes) > 0).all() for nodes in self.nodes_mm):
            raise SourceDefinitionError("FieldSamples: nodes_mm must hold rising coordinates for each of x, y and z")
        grid = tuple(map(len, self.nodes_mm))
        if self.values.shape not in (grid, (*grid, 3)):
            raise SourceDefinitionError(
                f"FieldSamples: values must be shaped {grid} for SAR or {(*grid, 3)} for E, not {self.values.shape}"
            )
        is_sar = self.values.shape == grid
        if is_sar and np.iscomplexobj(self.values) and self.values.imag.any():
            raise SourceDefinitionError("FieldSamples: values are complex, so they are E and need three components")
        # A scenario's keys or data can cause these two, so they are not always mistakes in the source's code.
        if not np.isfinite(self.values).all():
            raise InputError("source: its field has values that are not finite")
        if not (self.values.real > 0 if is_sar else self.values).any():
            raise InputError("source: its field gives no SAR above 0 anywhere")

    def has_same_field(self, other: "FieldSamples") -> bool:
        """Return whether other samples have the same nodes, values, power and reflection."""
        arrays = zip([*self.nodes_mm, self.values], [*other.nodes_mm, other.values], strict=True)
        same_feed = (self.power_w, self.reflection) == (other.power_w, other.reflection)
        return same_feed and all(np.array_equal(mine, theirs) for mine, theirs in arrays)


def even_nodes(region: Box, max_steps_mm: tuple[float, float, float]) -> list[Reals]:
    """Return evenly spaced coordinates along each axis of a region, with steps no longer than those given."""
    return [
        np.linspace(lower, upper, max(_MIN_NODES, math.ceil((upper - lower) / step) + 1))
        for lower, upper, step in zip(region.lower, region.upper, max_steps_mm, strict=True)
    ]
