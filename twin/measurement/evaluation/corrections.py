"""Corrections of a SAR result for the source's drift, and for a liquid that deviates from its target."""

from typing import Literal

import numpy as np

from sartwin.fdtd.phantom.liquids import Liquid

DriftRule = Literal["beyond-5-percent", "always", "never"]
LiquidRule = Literal["upward", "both-ways", "never"]
LIQUID_TOLERANCE_PERCENT = 10.0  # IEC 62209-2, 6.1.1; the correction is not valid beyond it

# A power drop is corrected if the last reference reading is under this share of the first.
_DRIFT_THRESHOLDS = {"beyond-5-percent": 0.95, "always": 1.0, "never": 0.0}

# IEC 62209-2, F.2 to F.5: cε and cσ as cubic polynomials of the frequency in GHz, by the cube's mass in g.
_SENSITIVITY_POLYNOMIALS = {
    1: ((-7.854e-4, 9.402e-3, -2.742e-2, -0.2026), (9.804e-3, -8.661e-2, 2.981e-2, 0.7829)),
    10: ((3.456e-3, -3.531e-2, 7.675e-2, -0.1860), (4.479e-3, -1.586e-2, -0.1972, 0.7717)),
}


def drift_factor(drift_db: float, rule: DriftRule) -> float:
    """Return the factor that corrects SAR for a drop in the source's power during the scan.

    A power drop is corrected in full. A rise is not corrected (IEC 62209-2, 6.1.3.2 and 7.2.2.10).
    """
    ratio = 10 ** (drift_db / 10)
    return float(1 / ratio) if ratio < _DRIFT_THRESHOLDS[rule] else 1.0


def liquid_deviations_percent(liquid: Liquid, frequency_mhz: float) -> tuple[float, float]:
    """Return the deviations of a liquid's permittivity and conductivity from the standard's target."""
    target = Liquid.target(frequency_mhz)
    return (
        100 * (liquid.permittivity / target.permittivity - 1),
        100 * (liquid.conductivity_s_per_m / target.conductivity_s_per_m - 1),
    )


def liquid_sensitivities(frequency_mhz: float, mass_g: int) -> tuple[float, float]:
    """Return cε and cσ: the change in SAR, in per cent, for a change of 1 % in permittivity and in conductivity."""
    c_epsilon, c_sigma = (np.polyval(cubic, frequency_mhz / 1e3) for cubic in _SENSITIVITY_POLYNOMIALS[mass_g])
    return float(c_epsilon), float(c_sigma)


def liquid_factor(liquid: Liquid, frequency_mhz: float, mass_g: int, rule: LiquidRule) -> float:
    """Return the factor that converts SAR in the measured liquid to SAR in the target liquid (IEC 62209-2, F.1).

    Clause 6.1.1 allows the correction one way only, but its sign is ambiguous. `upward` is the conservative reading:
    a result is raised where the liquid makes it low, and is never lowered. The factor is 1 for a liquid that is
    outside the tolerance.
    """
    deviations = liquid_deviations_percent(liquid, frequency_mhz)
    if rule == "never" or max(map(abs, deviations)) > LIQUID_TOLERANCE_PERCENT:
        return 1.0
    factor = float(1 / (1 + np.dot(liquid_sensitivities(frequency_mhz, mass_g), deviations) / 100))
    return max(factor, 1.0) if rule == "upward" else factor
