"""Check that an imported field could be one in the scenario's liquid, at its frequency, for the stated power."""

import cmath
from dataclasses import replace

import numpy as np

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.exports.layers import Layers
from sartwin.fdtd.sources.exports.liquid_part import MIN_NODES, Remarks

_COMPARED_PENETRATION_DEPTHS = 1.5
_MAX_STEP_RAD = 1.6  # a quarter of a wavelength; cubic interpolation over such a step is over 10 % out
_MIN_PHASE_SHARE = 0.1  # of the liquid's β; with less, the file's values carry no phase
_MAX_LATERAL_SHARE = 0.5  # of the liquid's |k²|; a narrower field is evanescent, and its phase says little
# The factors by which a measure may differ from the liquid's: before a warning, and before the field is refused.
_DECAY_FACTORS = (1.4, 7.0)  # the standards' reference functions, which no liquid gives, stay within the second
_WAVELENGTH_FACTORS = (1.12, 1.25)
_CAUSES = "check frequency_mhz, [liquid] and source.units, and that the file's z is normal to the shell"
_MAX_ABSORBED_SHARE = 1.1  # which leaves room for the error of a solver and of the integral
_LOW_ABSORBED_SHARE = 1e-3
_MIN_ABSORBED_SHARE = 1e-9


def checked_against_liquid(liquid: Layers, context: SourceContext, remarks: Remarks) -> Layers:
    """Compare a field's decay and wavelength with the liquid's, and return it for the time factor exp(+jωt).

    Raises:
        InputError: If either is too far from the liquid's for the field to belong to the scenario.
    """
    plane_wave = context.liquid.propagation_per_mm(context.frequency_mhz)
    count = int(np.searchsorted(liquid.z, _COMPARED_PENETRATION_DEPTHS / plane_wave.real))
    compared = liquid.between(0, max(count, MIN_NODES))
    steps = np.diff(compared.z)
    measured = complex(compared.propagation @ steps / steps.sum())
    lateral = compared.lateral_wavenumber_squared()
    if not (cmath.isfinite(measured) and np.isfinite(lateral)):
        raise InputError("its values in the liquid do not make a field that decays with depth")
    expected = cmath.sqrt(plane_wave**2 + lateral)

    # No field decays much more slowly than a plane wave, and a narrow one decays faster by what its width explains.
    decay = f"its field decays by {_db_per_cm(measured)} dB/cm, and a plane wave in the liquid by"
    decay_factor = max(plane_wave.real / max(measured.real, 1e-12), measured.real / expected.real)
    _judge(decay_factor, _DECAY_FACTORS, f"{decay} {_db_per_cm(plane_wave)} dB/cm", remarks)

    beta = abs(measured.imag)
    if beta < _MIN_PHASE_SHARE * plane_wave.imag:
        return liquid
    if steps.max() * plane_wave.imag > _MAX_STEP_RAD:
        remarks.warnings.append(
            f"its step of {steps.max():.3g} mm along z is over a quarter of the wavelength in the liquid, which is too "
            "coarse to interpolate"
        )
        return liquid
    if lateral < _MAX_LATERAL_SHARE * abs(plane_wave) ** 2:
        wavelengths = f"{2 * np.pi / beta:.3g} mm, and the liquid's is {2 * np.pi / plane_wave.imag:.3g} mm"
        factor = max(beta / plane_wave.imag, expected.imag / beta)
        _judge(factor, _WAVELENGTH_FACTORS, f"its wavelength along z is {wavelengths}", remarks)
    if measured.imag > 0:
        return liquid
    remarks.assumptions.append("its phase leads with depth, so its time factor is exp(−jωt) and it was conjugated")
    return replace(liquid, e=liquid.e.conj())


def check_absorbed_power(absorbed_w: float, power_w: float, may_be_peak: bool, remarks: Remarks) -> None:
    """Compare the power that the liquid absorbs within the grid with the power that the field is said to be for.

    Raises:
        InputError: If it is more, or is so much less that the field cannot be for that power.
    """
    share = absorbed_w / power_w
    absorbs = f"the liquid would absorb {absorbed_w:.3g} W of the {power_w:.3g} W that the field is taken to be for"
    set_power = "set source.file_power_w to the power that the solver's port accepted"
    if not share <= _MAX_ABSORBED_SHARE:
        set_amplitude = 'if it holds peak phasors, set source.amplitude = "peak"; otherwise ' if may_be_peak else ""
        raise InputError(f"{absorbs}; {set_amplitude}{set_power}, and check source.units")
    if share < _MIN_ABSORBED_SHARE:
        raise InputError(f"{absorbs}, so its power is another; {set_power}")
    if share < _LOW_ABSORBED_SHARE:
        remarks.warnings.append(f"{absorbs}; check source.file_power_w, and that the file holds E and not H")


def _judge(factor: float, limits: tuple[float, float], finding: str, remarks: Remarks) -> None:
    warn_above, refuse_above = limits
    if factor > refuse_above:
        raise InputError(f"{finding}; {_CAUSES}")
    if factor > warn_above:
        remarks.warnings.append(f"{finding}; {_CAUSES}")


def _db_per_cm(propagation_per_mm: complex) -> str:
    return f"{200 / np.log(10) * propagation_per_mm.real:.3g}"
