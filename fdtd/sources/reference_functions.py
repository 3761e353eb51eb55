"""The standards' SAR distributions for testing post-processing, in W/kg, with lengths in mm.

Part 1 is IEC 62209-1 clause 7.2.4, and Part 2 is IEC 62209-2 clause 7.2.5. The coefficients are the standards'.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.sources.base import PrecomputedSource
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.samples import FieldSamples, even_nodes
from sartwin.fdtd.sources.tolerances import SourceBudget

FunctionName = Literal[
    "part1-f1", "part1-f2", "part1-f3", "part2-f1-one-peak", "part2-f1-two-peaks", "part2-f2", "part2-f3", "leaning"
]

_A = 20.0  # the standards' length a, in mm
_STEPS_MM = (1.0, 1.0, 1.0)  # fine enough for `Field` to interpolate to 0.01 %


class ReferenceFunction(PrecomputedSource):
    """One of the standards' functions for testing post-processing, as the SAR of one watt under a flat phantom.

    E is taken to lie along x. The SAR does not depend on the liquid or the shell.
    """

    depends_on_phantom = False

    kind: Literal["reference-function"] = Field(
        default="reference-function", description="Selects one of the standards' reference functions."
    )
    function: FunctionName = Field(
        description="The function, from IEC 62209-1 clause 7.2.4 (`part1`) or IEC 62209-2 clause 7.2.5 (`part2`). "
        "`part2-f3` is exp(−r²/50 − 0.4 z), in mm. That reading of the clause does not reproduce its Table 4, so this "
        "function is compared only with its own integral. `leaning` is in no standard: its decay with depth varies "
        "along x, so that the highest 10 g cube lies about 10 mm from the peak of an area scan."
    )

    @property
    def outline_mm(self) -> tuple[float, float]:
        return (100.0 if self.function == "part2-f1-two-peaks" else 40.0), 40.0

    def sample_field(self, context: SourceContext) -> FieldSamples:
        nodes = even_nodes(self.field_region(context), _STEPS_MM)
        x, y, z = np.meshgrid(*nodes, indexing="ij", sparse=True)
        return FieldSamples(nodes, FUNCTIONS[self.function](x - self.offset_x_mm, y - self.offset_y_mm, z), "accepted")

    def budget(self) -> SourceBudget:
        return SourceBudget.not_applicable("a reference function is exact, and no real source stands behind it")


def _part1_f1(x: Reals, y: Reals, z: Reals) -> Reals:
    return np.asarray(np.exp(-z / (2 * _A)) * _one_lobe(np.pi * np.hypot(x, y) / (10 * _A)))


def _f2(x: Reals, y: Reals, z: Reals) -> Reals:
    depth = np.exp(-z / _A) * (3 - np.exp(-2 * z / _A))
    return np.asarray(depth * _A**2 / (_A**2 + x**2) * _one_lobe(np.pi * y / (6 * _A)))


def _part1_f3(x: Reals, y: Reals, z: Reals) -> Reals:
    depth = np.exp(-2 * z / _A) + _A**2 / (2 * (_A + 2 * z) ** 2)
    return np.asarray(depth * _A**2 / (_A**2 / 4 + x**2 + y**2))


def _part2_f1_one_peak(x: Reals, y: Reals, z: Reals) -> Reals:
    return np.asarray(np.exp(-z / 11.9) * 1.2 * _bell(x, 19.6, 21.9) * _bell(y, 15.5, 17.2))


def _part2_f1_two_peaks(x: Reals, y: Reals, z: Reals) -> Reals:
    primary = 1.2 * _bell(x + 60.47 / 2, 22.6, 22.0) * _bell(y, 19.7, 15.5)
    secondary = _bell(x - 60.47 / 2, 19.4, 17.9) * _bell(y, 19.6, 24.2)
    return np.asarray(np.exp(-z / 11.9) * (primary + secondary))


def _part2_f3(x: Reals, y: Reals, z: Reals) -> Reals:
    """Return the steep function, without its noise. This reading of a damaged formula does not give Table 4."""
    return np.asarray(np.exp(-(x**2 + y**2) / (2 * (_A / 4) ** 2) - 8 * z / _A))


def _leaning(x: Reals, y: Reals, z: Reals) -> Reals:
    """Return a peak that is at x = 0 at a depth of 3 mm, and moves along x with depth, as the decay is slower there."""
    decay_per_mm = 0.12 - 0.07 * np.tanh(x / _A)
    return np.asarray(np.exp(-(z - 3) * decay_per_mm) * _bell(x, 32, 32) * _bell(y, 15, 15))


def _one_lobe(angle: Reals) -> Reals:
    """Return cos², cut off at its first zero so that the distribution has a single peak."""
    return np.asarray(np.cos(np.clip(angle, -np.pi / 2, np.pi / 2)) ** 2)


def _bell(u: Reals, sigma_above: float, sigma_below: float) -> Reals:
    """Return a Gaussian that has one width above zero and another below."""
    return np.asarray(np.exp(-(u**2) / (2 * np.where(u >= 0, sigma_above, sigma_below) ** 2)))


FUNCTIONS: dict[FunctionName, Callable[[Reals, Reals, Reals], Reals]] = {
    "part1-f1": _part1_f1,
    "part1-f2": _f2,
    "part1-f3": _part1_f3,
    "part2-f1-one-peak": _part2_f1_one_peak,
    "part2-f1-two-peaks": _part2_f1_two_peaks,
    "part2-f2": _f2,
    "part2-f3": _part2_f3,
    "leaning": _leaning,
}
