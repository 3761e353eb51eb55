"""Thin dipoles immersed in the liquid, with the exact near field of a sinusoidal current."""

import math

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Phasors, Reals, wavenumber_per_mm
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.sim.core.events import Observed

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(64)
_LENGTH_OVER_RADIUS = 40
_LINE_OHM = 50
_MIN_RADIUS_MM = 1e-3  # keeps the field finite on the wire's axis


class ImmersedDipole(Observed):
    """A centre-fed dipole in the liquid. It implements `IsotropyPositioner`, and starts along x at `height_mm`."""

    def __init__(self, liquid: Liquid, frequency_mhz: float, length_mm: float, height_mm: float = 0.0) -> None:
        super().__init__()
        self._k = liquid.propagation_per_mm(frequency_mhz) / 1j  # the complex wavenumber, per mm
        self._arm_mm = length_mm / 2
        self._wave_impedance_ohm = FREE_SPACE_OHM * wavenumber_per_mm(frequency_mhz) / self._k
        self._height_mm = height_mm
        self._centre_mm = np.array([0, 0, height_mm])
        self._axis = np.array([1.0, 0, 0])
        # The self-impedance is the mutual impedance at a distance of one wire radius.
        self.impedance_ohm = self.mutual_impedance_ohm(length_mm / _LENGTH_OVER_RADIUS)

    @property
    def reflection(self) -> complex:
        """The reflection coefficient of one dipole on a 50 Ω line."""
        return (self.impedance_ohm - _LINE_OHM) / (self.impedance_ohm + _LINE_OHM)

    def mutual_impedance_ohm(self, distance_mm: float) -> complex:
        """Return Z21 of two such dipoles side by side, by the induced-EMF method."""
        along_mm = self._arm_mm * (_GAUSS_NODES + 1) / 2
        current = np.sin(self._k * (self._arm_mm - along_mm)) / np.sin(self._k * self._arm_mm)
        axial_e, _ = self._field(np.array(distance_mm), along_mm)
        return complex(-self._arm_mm * _GAUSS_WEIGHTS @ (axial_e * current))

    def pair_s_parameters(self, distance_mm: float) -> tuple[complex, complex]:
        """Return S11 and S21 of two such dipoles side by side, on 50 Ω lines."""
        z11 = self.impedance_ohm
        z21 = self.mutual_impedance_ohm(distance_mm)
        determinant = (z11 + _LINE_OHM) ** 2 - z21**2
        return (z11**2 - _LINE_OHM**2 - z21**2) / determinant, 2 * _LINE_OHM * z21 / determinant

    def orient(self, pivot_mm: float, tilt_deg: float, polarisation_deg: float) -> None:
        """Tilt the dipole about the point at `pivot_mm` on the z axis, and rotate it about its line of sight."""
        self._before_change()
        tilt, polarisation = math.radians(tilt_deg), math.radians(polarisation_deg)
        cos, sin = math.cos(tilt), math.sin(tilt)
        self._centre_mm = np.array([0, 0, pivot_mm]) - (pivot_mm - self._height_mm) * np.array([sin, 0, cos])
        self._axis = np.array([cos * math.cos(polarisation), math.sin(polarisation), -sin * math.cos(polarisation)])

    def e_at(self, points_mm: Reals) -> Phasors:
        """Return E in V/m for one watt accepted."""
        along_mm = (points_mm - self._centre_mm) @ self._axis
        outward_mm = points_mm - self._centre_mm - along_mm[..., None] * self._axis
        radius_mm = np.maximum(np.linalg.norm(outward_mm, axis=-1), _MIN_RADIUS_MM)
        axial_e, radial_e = self._field(radius_mm, along_mm)
        e = axial_e[..., None] * self._axis + (radial_e / radius_mm)[..., None] * outward_mm
        return e * 1e3 / math.sqrt(self.impedance_ohm.real)

    def _field(self, radius_mm: Reals, along_mm: Reals) -> tuple[Phasors, Phasors]:
        """Return the axial and radial components of E, in V/mm for one ampere at the feed.

        The field is the sum of three spherical waves, from the two ends and from the feed.
        """
        offsets_mm = along_mm[..., None] - self._arm_mm * np.array([1, -1, 0])
        distances_mm = np.hypot(radius_mm[..., None], offsets_mm)
        amplitudes = np.array([1, 1, -2 * np.cos(self._k * self._arm_mm)])
        waves = np.exp(-1j * self._k * distances_mm) / distances_mm * amplitudes
        scale = 1j * self._wave_impedance_ohm / (4 * math.pi * np.sin(self._k * self._arm_mm))
        return -scale * waves.sum(axis=-1), scale * (offsets_mm * waves).sum(axis=-1) / radius_mm
