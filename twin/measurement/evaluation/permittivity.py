"""Calculate a liquid's complex permittivity from a network analyser's readings (IEC 62209-1, Annex J).

Each permittivity here is relative and complex: ε = ε′ − jε″.
"""

import cmath
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special

from sartwin.fdtd.base.constants import Phasors, Reals, wavenumber_per_mm
from sartwin.instruments.api.interfaces import InstrumentError

_MAX_RELATIVE_RESIDUAL = 1e-6


def by_slotted_line(positions_mm: Reals, s21: Phasors, frequency_mhz: float) -> tuple[complex, float]:
    """Return ε from S21 along a slotted line, and the quality of the fit.

    Straight lines through the log magnitude and the phase give the propagation constant. The quality is the lower of
    their two values of r².
    """
    log_magnitude = np.log(np.abs(s21))
    phase = np.unwrap(np.angle(s21))
    gamma = complex(np.polyfit(positions_mm, log_magnitude, 1)[0], np.polyfit(positions_mm, phase, 1)[0])
    r_squared = min(float(np.corrcoef(positions_mm, values)[0, 1]) ** 2 for values in (log_magnitude, phase))
    return -((gamma / wavenumber_per_mm(frequency_mhz)) ** 2), r_squared


def by_tem_line(full_over_empty: complex, length_mm: float, frequency_mhz: float, expected: complex) -> complex:
    """Return ε from the ratio of a TEM line's S21 when it is full of liquid to its S21 when it is empty.

    There is a solution for each whole turn of phase. The one nearest to the `expected` permittivity is returned.
    """
    empty_phase = wavenumber_per_mm(frequency_mhz) * length_mm

    def log_ratio(permittivity: complex) -> complex:
        index = cmath.sqrt(permittivity)
        reflection_squared = ((1 - index) / (1 + index)) ** 2
        mismatch = (1 - reflection_squared) / (1 - reflection_squared * cmath.exp(-2j * index * empty_phase))
        return cmath.log(mismatch) - 1j * (index - 1) * empty_phase

    unwrapped = log_ratio(expected) + cmath.log(full_over_empty / cmath.exp(log_ratio(expected)))
    return _solve_for_permittivity(log_ratio, unwrapped, expected)


def by_open_coax(
    sample: complex,
    standards: tuple[complex, complex, complex],
    water: complex,
    radii_mm: tuple[float, float],
    frequency_mhz: float,
    expected: complex,
) -> complex:
    """Return ε from the reflection of an open-ended coaxial probe.

    Args:
        sample: S11 with the probe in the liquid.
        standards: S11 with the probe shorted, in air and in water.
        water: The known permittivity of that water.
        radii_mm: The radii of the probe's inner and outer conductors.
        frequency_mhz: The test frequency.
        expected: The permittivity at which the search starts.
    """

    def admittance(permittivity: complex) -> complex:
        return aperture_admittance(permittivity, radii_mm, frequency_mhz)

    # Whatever lies between the analyser and the aperture is a bilinear map, which preserves cross-ratios.
    shorted, in_air, in_water = standards
    cross_ratio = (sample - in_air) * (shorted - in_water) / ((sample - shorted) * (in_air - in_water))
    measured = admittance(1) + cross_ratio * (admittance(water) - admittance(1))
    return _solve_for_permittivity(admittance, measured, expected)


def aperture_admittance(permittivity: complex, radii_mm: tuple[float, float], frequency_mhz: float) -> complex:
    """Return the admittance of an open coaxial line against a liquid, divided by the admittance of free space."""
    static, distances, weights = _aperture_integral(*radii_mm)
    k0 = wavenumber_per_mm(frequency_mhz)
    retarded = weights @ (np.expm1(-1j * k0 * cmath.sqrt(permittivity) * distances) / distances)
    return complex(2j * k0 * permittivity * (static + retarded) / np.log(radii_mm[1] / radii_mm[0]) ** 2)


@cache
def _aperture_integral(inner_mm: float, outer_mm: float) -> tuple[float, Reals, Reals]:
    """Prepare the integral of cos φ · exp(−jkr)/r over two radii of the aperture and the angle φ between them.

    Returns:
        The static part ∫∫∫ cos φ / r, which is singular and is found with elliptic integrals. Then the distances r
        and the weights of a quadrature for the smooth remainder.
    """
    rho, rho_weights = _gauss_rule(60, inner_mm, outer_mm)
    fraction, fraction_weights = _gauss_rule(60, 0, 1)
    smaller_rho = inner_mm + (rho[:, None] - inner_mm) * fraction  # the other half follows by symmetry
    m = 4 * rho[:, None] * smaller_rho / (rho[:, None] + smaller_rho) ** 2
    over_phi = 2 * ((2 - m) * special.ellipk(m) - 2 * special.ellipe(m)) / (m * (rho[:, None] + smaller_rho))
    static = 2 * (rho_weights * (rho - inner_mm)) @ over_phi @ fraction_weights

    rho, rho_weights = _gauss_rule(8, inner_mm, outer_mm)
    phi, phi_weights = _gauss_rule(20, 0, np.pi)
    a, b, cos = np.meshgrid(rho, rho, np.cos(phi), indexing="ij")
    weights = np.einsum("i,j,k->ijk", rho_weights, rho_weights, phi_weights) * cos
    return float(static), np.sqrt(a**2 + b**2 - 2 * a * b * cos).ravel(), weights.ravel()


def _gauss_rule(count: int, start: float, stop: float) -> tuple[Reals, Reals]:
    """Return the nodes and the weights of Gauss-Legendre quadrature over an interval."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return start + (stop - start) * (nodes + 1) / 2, weights * (stop - start) / 2


def _solve_for_permittivity(model: Callable[[complex], complex], measured: complex, expected: complex) -> complex:
    """Return the permittivity near `expected` for which a fixture's model gives the measured value."""

    def residual(real_and_imaginary: Reals) -> list[float]:
        difference = model(complex(*real_and_imaginary)) - measured
        return [difference.real, difference.imag]

    solution = optimize.root(residual, [expected.real, expected.imag])
    if np.hypot(*solution.fun) > _MAX_RELATIVE_RESIDUAL * abs(measured):
        raise InstrumentError(f"analyser: no permittivity near {expected.real:.0f} explains its reading")
    return complex(*solution.x)
