"""Thin dipoles immersed in the liquid, with the exact near zone of a sinusoidal current."""

import math

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Phasors, Reals, wavenumber_per_mm
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.sim.core.events import Observed

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_THINNESS = 40  # length over radius


class ImmersedDipole(Observed):
    """It lies along x at a height, until it is swung about a pivot on the z axis."""

    def __init__(self, liquid: Liquid, frequency_mhz: float, length_mm: float, height_mm: float = 0.0) -> None:
        super().__init__()
        self._k, self._half = liquid.propagation_per_mm(frequency_mhz) / 1j, length_mm / 2
        self._ohm = FREE_SPACE_OHM * wavenumber_per_mm(frequency_mhz) / self._k
        self._home = self._centre = np.array([0, 0, height_mm])
        self._axis = np.array([1.0, 0, 0])
        self.impedance_ohm = self.mutual_ohm(length_mm / _THINNESS)

    def mutual_ohm(self, distance_mm: float) -> complex:
        """Return Z21 of two such dipoles side by side, by the induced EMF."""
        along = self._half * (_NODES + 1) / 2
        current = np.sin(self._k * (self._half - along)) / np.sin(self._k * self._half)
        return complex(-self._half * _WEIGHTS @ (self._field(np.array(distance_mm), along)[0] * current))

    def scattering(self, distance_mm: float) -> tuple[complex, complex]:
        """Return S11 and S21 of the pair on 50 Ω lines."""
        own, mutual = self.impedance_ohm, self.mutual_ohm(distance_mm)
        determinant = (own + 50) ** 2 - mutual**2
        return (own**2 - 50**2 - mutual**2) / determinant, 100 * mutual / determinant

    def swing(self, pivot_mm: float, tilt_deg: float, polarisation_deg: float) -> None:
        """Face the pivot from an angle to the probe's axis, turned about the line of sight."""
        self._before_change()
        tilt, turn = math.radians(tilt_deg), math.radians(polarisation_deg)
        cos, sin = math.cos(tilt), math.sin(tilt)
        self._centre = np.array([0, 0, pivot_mm]) - (pivot_mm - self._home[2]) * np.array([sin, 0, cos])
        self._axis = np.array([cos * math.cos(turn), math.sin(turn), -sin * math.cos(turn)])

    def e_at(self, points_mm: Reals) -> Phasors:
        """Return E for one watt accepted."""
        along = (points_mm - self._centre) @ self._axis
        outward = points_mm - self._centre - along[..., None] * self._axis
        radius = np.maximum(np.linalg.norm(outward, axis=-1), 1e-3)
        axial, radial = self._field(radius, along)
        e = axial[..., None] * self._axis + (radial / radius)[..., None] * outward
        return e * 1e3 / math.sqrt(self.impedance_ohm.real)

    def _field(self, radius: Reals, along: Reals) -> tuple[Phasors, Phasors]:
        """Return E along the wire and away from it, in V/mm for one ampere: three waves, from the ends and the feed."""
        offsets = along[..., None] - self._half * np.array([1, -1, 0])
        distances = np.hypot(radius[..., None], offsets)
        waves = np.exp(-1j * self._k * distances) / distances * np.array([1, 1, -2 * np.cos(self._k * self._half)])
        scale = 1j * self._ohm / (4 * math.pi * np.sin(self._k * self._half))
        return -scale * waves.sum(axis=-1), scale * (offsets * waves).sum(axis=-1) / radius
