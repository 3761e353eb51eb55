"""An imported field as a stack of layers along z, and the measures of how it changes from layer to layer."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals

_EXTRAPOLATED_LAYERS = 3  # a parabola, through what is left when the wave's own decay and phase are taken out


@dataclass(frozen=True, eq=False)
class Layers:
    """E on a rectilinear grid, with zero where the file has no field.

    Attributes:
        x: The rising coordinates along x, in mm.
        y: The same along y.
        z: The same along z.
        e: The phasors, shaped [x, y, z, component]. Where only |E| or SAR is known, they are real and lie along x.
    """

    x: Reals
    y: Reals
    z: Reals
    e: Phasors

    def turned_over(self) -> "Layers":
        """Return the field turned by 180° about the x axis, which keeps the frame right-handed."""
        return Layers(self.x, -self.y[::-1], -self.z[::-1], self.e[:, ::-1, ::-1] * np.array([1, -1, -1], np.int8))

    def between(self, start: int, stop: int | None = None) -> "Layers":
        """Return the layers with these indices."""
        return replace(self, z=self.z[start:stop], e=self.e[:, :, start:stop])

    @cached_property
    def areas(self) -> Reals:
        """The area that each node of a layer stands for, in mm², shaped [x, y]."""
        return np.outer(_widths(self.x), _widths(self.y))

    @cached_property
    def component_power(self) -> Reals:
        """The integral of |E|² over each layer, shaped [z, component]."""
        return np.asarray(np.einsum("xy,xyzc->zc", self.areas, np.abs(self.e) ** 2))

    @cached_property
    def power(self) -> Reals:
        """The integral of |E|² over each layer."""
        return np.asarray(self.component_power.sum(axis=1))

    @cached_property
    def propagation(self) -> Phasors:
        """α + jβ over each step between layers, in 1/mm: how fast the field decays, and how fast its phase lags."""
        overlap = np.einsum("xy,xyzc->z", self.areas, self.e[:, :, :-1] * self.e[:, :, 1:].conj())
        return np.asarray((np.log(self.power[:-1] / self.power[1:]) / 2 + 1j * np.angle(overlap)) / np.diff(self.z))

    def volume_integral(self) -> float:
        """Return the integral of |E|² over the grid, in (V/m)²·mm³, with exponential decay between layers."""
        fall = self.power[:-1] - self.power[1:]
        is_level = np.abs(fall) < 1e-6 * self.power[1:]
        means = np.where(is_level, self.power[1:], fall / np.log(self.power[:-1] / self.power[1:]))
        return float(means @ np.diff(self.z))

    def lateral_wavenumber_squared(self) -> float:
        """Return the mean of kx² + ky² in the field, in 1/mm². A narrower field has more, and decays faster."""
        total = 0.0
        for axis, nodes in enumerate((self.x, self.y)):
            slope = np.abs(np.gradient(self.e, nodes, axis=axis)) ** 2
            total += float(np.mean(np.einsum("xy,xyzc->z", self.areas, slope) / self.power))
        return total

    def extrapolated_to(self, z_mm: float) -> "Layers":
        """Return the field with one more layer, at a z before the first."""
        near = self.between(0, _EXTRAPOLATED_LAYERS)
        distances = near.z - z_mm
        weights = np.linalg.inv(np.vander(distances, increasing=True))[0] * np.exp(near.propagation[0] * distances)
        layer = np.tensordot(near.e, weights, axes=(2, 0))
        return replace(self, z=np.append(z_mm, self.z), e=np.insert(self.e, 0, layer, axis=2))


def _widths(nodes: Reals) -> Reals:
    return np.diff(np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]]))
