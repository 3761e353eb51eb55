"""ConvF from two identical antennas in the liquid, whose gain follows from their S21 (IEC 62209-1, Annex B)."""

import math

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Reals
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.measurement.calibration.air import AirCalibration
from sartwin.twin.measurement.calibration.controller import RigController, e_squared_from_sar, liquid_terms
from sartwin.twin.measurement.calibration.rigs import ConvF, Rigs
from sartwin.twin.measurement.evaluation.gum import Term

_PROBE_SAR_W_PER_KG = 2.0
_SPACINGS = 16
_NEAR_FIELD_GAIN_PERCENT = 2.0  # assumed limit on how far a pair's near-field gain differs from one antenna's


def conv_f_by_antennas(rigs: Rigs, air: AirCalibration, distance_mm: float | None, *, near_field: bool) -> ConvF:
    """Measure the antennas' gain, and compare the probe's reading with the field that this gain predicts.

    The far-field route uses the gain at the largest spacing. The near-field route fits G·exp(a1/d + a2/d²) to all
    the spacings, and evaluates the fit at the probe's distance.
    """
    rig = rigs.antennas()
    mhz = rigs.frequency_mhz
    propagation = rigs.liquid.propagation_per_mm(mhz)
    wavelength_mm = 2 * math.pi / propagation.imag
    penetration_mm = 1 / propagation.real
    far_zone_mm = 2 * rig.antenna_length_mm**2 / wavelength_mm
    if near_field:
        probe_mm = distance_mm or 0.75 * wavelength_mm
    else:
        probe_mm = distance_mm or max(far_zone_mm, min(2 * wavelength_mm, 2.5 * penetration_mm))

    # The spacings always include the probe's distance, so that the fit is never extrapolated.
    nearest_mm = min(0.6 * wavelength_mm, probe_mm)
    farthest_mm = max(min(3 * wavelength_mm, 5 * penetration_mm), probe_mm)
    spacings_mm = np.geomspace(nearest_mm, farthest_mm, _SPACINGS)
    s_parameters = []
    for spacing in spacings_mm.tolist():
        rig.analyser.slide_to(spacing)
        s_parameters.append(rig.analyser.read())
    s11, s21 = np.abs(s_parameters).T

    def gain(liquid: Liquid, *, fitted: bool) -> float:
        """Return the antennas' gain by the Friis equation for a lossy medium."""
        gamma = liquid.propagation_per_mm(mhz)
        gains: Reals = s21 * np.exp(gamma.real * spacings_mm) * 2 * gamma.imag * spacings_mm / (1 - s11**2)
        if not fitted:
            return float(gains[-1])
        return math.exp(np.polyval(np.polyfit(1 / spacings_mm, np.log(gains), 2), 1 / probe_mm))

    def predicted_v2m2_per_w(liquid: Liquid) -> float:
        attenuation = math.exp(-2 * liquid.propagation_per_mm(mhz).real * probe_mm)
        sphere_m2 = 4e-6 * math.pi * probe_mm**2
        power_density = (1 - s11[-1] ** 2) * gain(liquid, fitted=near_field) * attenuation / sphere_m2
        refractive_index = (liquid.complex_permittivity(mhz) ** 0.5).real
        return float(power_density * FREE_SPACE_OHM / refractive_index)

    controller = RigController(rig.bench, air.dwell_s)
    controller.detect_floor()
    target_v2m2 = e_squared_from_sar(_PROBE_SAR_W_PER_KG, rigs.liquid)
    watts = controller.switch_on(target_v2m2 / predicted_v2m2_per_w(rigs.liquid))
    probe_v2m2_per_w = float(controller.read_e_squared(probe_mm, air.certificate).mean()) / watts

    def conv_f(liquid: Liquid) -> float:
        return probe_v2m2_per_w / predicted_v2m2_per_w(liquid)

    # The antenna's reflection Γ meets the RF chain's reflection r twice, each time with a U-shaped error of 200·Γ·r
    # per cent. The data sheet's mismatch is 200·r² per cent.
    data_sheets = rigs.data_sheets
    reflection_percent = float(20 * s11[-1] * math.sqrt(data_sheets.mismatch_percent / 2))
    position_mm = math.hypot(data_sheets.antenna_position_mm, data_sheets.surface_detection_mm)
    terms = [
        Term("power", math.hypot(data_sheets.power_percent, data_sheets.mismatch_percent)),
        Term("reflection", reflection_percent),
        Term("gain", data_sheets.analyser_percent),
        Term("distance", 100 * position_mm, sensitivity=2 / penetration_mm + 2 / probe_mm),
        *liquid_terms(conv_f, rigs),
        Term("near zone", _NEAR_FIELD_GAIN_PERCENT, "rectangular"),
    ]
    if not near_field:
        near_over_far = gain(rigs.liquid, fitted=True) / gain(rigs.liquid, fitted=False)
        terms.append(Term("gain's change", 100 * abs(near_over_far - 1)))
    details = {"distance_mm": probe_mm, "far_zone_mm": far_zone_mm, "gain": gain(rigs.liquid, fitted=near_field)}
    return ConvF(conv_f(rigs.liquid), terms, details)
