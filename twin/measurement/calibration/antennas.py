"""ConvF from two like antennas in the liquid, whose gain the wave between them gives (IEC 62209-1, Annex B)."""

import math

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Reals
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.measurement.calibration.air import InAir
from sartwin.twin.measurement.calibration.rigs import ConvF, Rigs
from sartwin.twin.measurement.calibration.steps import Operator, e_squared_for, liquid_terms
from sartwin.twin.measurement.evaluation.gum import Term

_W_PER_KG = 2.0
_FIT_PERCENT = 2.0  # assumed: the most that the near-field gain of a pair differs from that of one antenna


def by_antennas(rigs: Rigs, air: InAir, distance_mm: float | None, *, near: bool) -> ConvF:
    """Take the gain as it is at the farthest spacing, or with `near` from the fit G·exp(a1/d + a2/d²)."""
    rig, mhz, sheets = rigs.antennas(), rigs.frequency_mhz, rigs.sheets
    gamma = rigs.liquid.propagation_per_mm(mhz)
    wavelength, delta = 2 * math.pi / gamma.imag, 1 / gamma.real
    far_zone = 2 * rig.length_mm**2 / wavelength
    d = distance_mm or (0.75 * wavelength if near else max(far_zone, min(2 * wavelength, 2.5 * delta)))
    spacings = np.geomspace(min(0.6 * wavelength, d), max(min(3 * wavelength, 5 * delta), d), 16)
    pairs = []
    for spacing in spacings.tolist():
        rig.pair.slide_to(spacing)
        pairs.append(rig.pair.read())
    s11, s21 = np.abs(pairs).T

    def gain(liquid: Liquid, fitted: bool) -> float:
        gamma = liquid.propagation_per_mm(mhz)
        gains: Reals = s21 * np.exp(gamma.real * spacings) * 2 * gamma.imag * spacings / (1 - s11**2)
        return math.exp(np.polyval(np.polyfit(1 / spacings, np.log(gains), 2), 1 / d)) if fitted else float(gains[-1])

    def v2m2_per_w(liquid: Liquid) -> float:
        decay, index = liquid.propagation_per_mm(mhz).real, (liquid.complex_permittivity(mhz) ** 0.5).real
        per_m2 = (1 - s11[-1] ** 2) * gain(liquid, near) * math.exp(-2 * decay * d) / (4e-6 * math.pi * d**2)
        return float(per_m2 * FREE_SPACE_OHM / index)

    operator = Operator(rig.bench, air.dwell_s)
    operator.find_floor()
    watts = operator.apply(e_squared_for(_W_PER_KG, rigs.liquid) / v2m2_per_w(rigs.liquid))
    read = float(operator.rolled(d, air.probe).mean()) / watts

    def conv_f(liquid: Liquid) -> float:
        return read / v2m2_per_w(liquid)

    # A reflection Γ meets the chain's own r twice, each time for a U-shaped 2Γr.
    reflection = float(20 * s11[-1] * math.sqrt(sheets.mismatch_percent / 2))
    distance = 100 * math.hypot(sheets.antenna_position_mm, sheets.touch_mm)
    terms = [
        Term("power", math.hypot(sheets.power_percent, sheets.mismatch_percent)),
        Term("reflection", reflection),
        Term("gain", sheets.analyser_percent),
        Term("distance", distance, sensitivity=2 / delta + 2 / d),
        *liquid_terms(conv_f, rigs),
        Term("near zone", _FIT_PERCENT, "rectangular"),
    ]
    if not near:
        terms.append(Term("gain's change", 100 * abs(gain(rigs.liquid, True) / gain(rigs.liquid, False) - 1)))
    details = {"distance_mm": d, "far_zone_mm": far_zone, "gain": gain(rigs.liquid, near)}
    return ConvF(conv_f(rigs.liquid), terms, details)
