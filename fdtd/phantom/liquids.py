"""Tissue-simulating liquids, and the standard's targets for them."""

import cmath
import math

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, wavenumber_per_mm
from sartwin.fdtd.base.spec import Spec

# IEC 62209-2, Table 1: MHz, relative permittivity, S/m.
_TARGETS = (
    (30, 55.0, 0.75),
    (150, 52.3, 0.76),
    (300, 45.3, 0.87),
    (450, 43.5, 0.87),
    (750, 41.9, 0.89),
    (835, 41.5, 0.90),
    (900, 41.5, 0.97),
    (1450, 40.5, 1.20),
    (1800, 40.0, 1.40),
    (2000, 40.0, 1.40),
    (2100, 39.8, 1.49),
    (2450, 39.2, 1.80),
    (2600, 39.0, 1.96),
    (3000, 38.5, 2.40),
    (3500, 37.9, 2.91),
    (4000, 37.4, 3.43),
    (4500, 36.8, 3.94),
    (5000, 36.2, 4.45),
    (5200, 36.0, 4.66),
    (5400, 35.8, 4.86),
    (5600, 35.5, 5.07),
    (5800, 35.3, 5.27),
    (6000, 35.1, 5.48),
)
LOWEST_MHZ, HIGHEST_MHZ = _TARGETS[0][0], _TARGETS[-1][0]

# One Debye relaxation with these constants, and an ionic conductivity, follows the table's trend above 750 MHz.
_RELAXATION_S = 12e-12
_OPTICAL_PERMITTIVITY = 4.0


class Liquid(Spec):
    """The dielectric properties of a tissue-simulating liquid at the test frequency.

    In a scenario, `[liquid]` is the true liquid during the scan. The lab computes SAR from its own measurement of that
    liquid, which `[liquid_meter]` describes.
    """

    permittivity: float = Field(
        ge=1,
        le=100,
        description="The real part of the relative permittivity, εr. Left out of a scenario, it is the target for "
        "head liquid in IEC 62209-2 Table 1, interpolated linearly in frequency.",
    )
    conductivity_s_per_m: float = Field(
        ge=0.01,
        le=20,
        description="The conductivity σ, in S/m. Left out of a scenario, it is the target for head liquid in IEC "
        "62209-2 Table 1, interpolated linearly in frequency.",
    )

    @classmethod
    def target(cls, frequency_mhz: float) -> "Liquid":
        """Return the standard's target for head liquid (IEC 62209-2, Table 1).

        Args:
            frequency_mhz: The frequency in MHz.

        Returns:
            The liquid, interpolated linearly between the table's rows, which run from 30 to 6000 MHz.
        """
        mhz, permittivity, conductivity = zip(*_TARGETS, strict=True)
        return cls(
            permittivity=round(float(np.interp(frequency_mhz, mhz, permittivity)), 6),
            conductivity_s_per_m=round(float(np.interp(frequency_mhz, mhz, conductivity)), 6),
        )

    def dispersed(self, from_mhz: float, to_mhz: float) -> "Liquid":
        """Return the same liquid at another frequency, by a Debye relaxation with an ionic conductivity.

        The relaxation time is 12 ps, and the permittivity far above it is 4. The relaxation's strength and the ionic
        conductivity follow from this liquid's two values. A liquid with too little loss for that relaxes faster.

        Args:
            from_mhz: The frequency at which the liquid has its present values, in MHz.
            to_mhz: The other frequency, in MHz.

        Returns:
            The permittivity and the conductivity at `to_mhz`.
        """
        loss = -self.complex_permittivity(from_mhz).imag
        relaxing = max(self.permittivity - _OPTICAL_PERMITTIVITY, 0.0)
        omega_tau = 2e6 * math.pi * from_mhz * _RELAXATION_S
        if relaxing * omega_tau > loss:
            omega_tau = loss / relaxing
        ratio = to_mhz / from_mhz
        roll_off = (1 + omega_tau**2) / (1 + (ratio * omega_tau) ** 2)
        relaxation_share = relaxing * omega_tau / loss  # of the conductivity; the rest is ionic, and constant
        conductivity = self.conductivity_s_per_m * (1 + relaxation_share * (ratio**2 * roll_off - 1))
        permittivity = self.permittivity + relaxing * (roll_off - 1)
        return self.model_copy(
            update={"permittivity": round(permittivity, 6), "conductivity_s_per_m": round(conductivity, 6)}
        )

    def complex_permittivity(self, frequency_mhz: float) -> complex:
        """Return the complex relative permittivity.

        Args:
            frequency_mhz: The frequency in MHz.

        Returns:
            εr − jσ/(ωε0), for the time factor exp(+jωt).
        """
        loss = self.conductivity_s_per_m * 1e-3 * FREE_SPACE_OHM / wavenumber_per_mm(frequency_mhz)
        return complex(self.permittivity, -loss)

    def propagation_per_mm(self, frequency_mhz: float) -> complex:
        """Return the propagation constant of a plane wave in the liquid.

        Args:
            frequency_mhz: The frequency in MHz.

        Returns:
            α + jβ, with α in Np/mm and β in rad/mm.
        """
        return 1j * wavenumber_per_mm(frequency_mhz) * cmath.sqrt(self.complex_permittivity(frequency_mhz))

    def penetration_depth_mm(self, frequency_mhz: float) -> float:
        """Return the penetration depth δ.

        Args:
            frequency_mhz: The frequency in MHz.

        Returns:
            The distance in mm over which the field of a plane wave falls to 1/e.
        """
        return 1 / self.propagation_per_mm(frequency_mhz).real
