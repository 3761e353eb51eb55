"""From an analyser's readings to a liquid's complex permittivity, by the three methods of IEC 62209-1 Annex J."""

import cmath
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special

from sartwin.fdtd.base.constants import Phasors, Reals, wavenumber_per_mm
from sartwin.instruments.api.interfaces import InstrumentError


def by_slotted_line(places_mm: Reals, s21: Phasors, frequency_mhz: float) -> tuple[complex, float]:
    """Return ε from straight lines through magnitude and phase, and the poorer of their two r²."""
    lines = np.log(np.abs(s21)), np.unwrap(np.angle(s21))
    gamma = complex(*(np.polyfit(places_mm, line, 1)[0] for line in lines))
    fit = min(float(np.corrcoef(places_mm, line)[0, 1]) ** 2 for line in lines)
    return -((gamma / wavenumber_per_mm(frequency_mhz)) ** 2), fit


def by_tem_line(full_over_empty: complex, length_mm: float, frequency_mhz: float, expected: complex) -> complex:
    """Return ε from a line's transmission. Of the roots, a turn of phase apart, it is the one near `expected`."""
    phase = wavenumber_per_mm(frequency_mhz) * length_mm

    def logarithm(permittivity: complex) -> complex:
        index = cmath.sqrt(permittivity)
        echo = ((1 - index) / (1 + index)) ** 2
        return cmath.log((1 - echo) / (1 - echo * cmath.exp(-2j * index * phase))) - 1j * (index - 1) * phase

    wanted = logarithm(expected) + cmath.log(full_over_empty / cmath.exp(logarithm(expected)))
    return _invert(logarithm, wanted, expected)


def by_open_coax(
    sample: complex,
    standards: tuple[complex, complex, complex],
    water: complex,
    radii_mm: tuple[float, float],
    frequency_mhz: float,
    expected: complex,
) -> complex:
    """Return ε from a reflection, and those of the short, air, and water of a known permittivity."""

    def admittance(permittivity: complex) -> complex:
        return aperture_admittance(permittivity, radii_mm, frequency_mhz)

    # Whatever lies between the analyser and the aperture is a bilinear map, which keeps cross-ratios.
    short, air, wet = standards
    share = (sample - air) * (short - wet) / ((sample - short) * (air - wet))
    return _invert(admittance, admittance(1) + share * (admittance(water) - admittance(1)), expected)


def aperture_admittance(permittivity: complex, radii_mm: tuple[float, float], frequency_mhz: float) -> complex:
    """Return the admittance of an open coaxial line against a liquid, over that of free space."""
    static, distances, weights = _aperture(*radii_mm)
    k0 = wavenumber_per_mm(frequency_mhz)
    retarded = weights @ (np.expm1(-1j * k0 * cmath.sqrt(permittivity) * distances) / distances)
    return complex(2j * k0 * permittivity * (static + retarded) / np.log(radii_mm[1] / radii_mm[0]) ** 2)


@cache
def _aperture(inner: float, outer: float) -> tuple[float, Reals, Reals]:
    """Return ∫∫∫ cos φ / r, whose singular part is in elliptic integrals, and a quadrature for the smooth rest."""
    (rho, along), (share, across) = _gauss(60, inner, outer), _gauss(60, 0, 1)
    other = inner + (rho[:, None] - inner) * share
    m = 4 * rho[:, None] * other / (rho[:, None] + other) ** 2
    ring = 2 * ((2 - m) * special.ellipk(m) - 2 * special.ellipe(m)) / (m * (rho[:, None] + other))
    static = 2 * (along * (rho - inner)) @ ring @ across

    (rho, along), (phi, around) = _gauss(8, inner, outer), _gauss(20, 0, np.pi)
    a, b, cos = np.meshgrid(rho, rho, np.cos(phi), indexing="ij")
    weights = np.einsum("i,j,k->ijk", along, along, around) * cos
    return float(static), np.sqrt(a**2 + b**2 - 2 * a * b * cos).ravel(), weights.ravel()


def _gauss(count: int, start: float, stop: float) -> tuple[Reals, Reals]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return start + (stop - start) * (nodes + 1) / 2, weights * (stop - start) / 2


def _invert(function: Callable[[complex], complex], value: complex, expected: complex) -> complex:
    def miss(parts: Reals) -> list[float]:
        difference = function(complex(*parts)) - value
        return [difference.real, difference.imag]

    found = optimize.root(miss, [expected.real, expected.imag])
    if np.hypot(*found.fun) > 1e-6 * abs(value):
        raise InstrumentError(f"analyser: no permittivity near {expected.real:.0f} explains its reading")
    return complex(*found.x)
