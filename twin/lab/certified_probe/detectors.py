"""Find the diode law that has a stated linearity, and the gain that gives a stated modulation response."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.characterisation import Characterisation
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.probe.diode import detected_volts
from sartwin.twin.measurement.calibration import air
from sartwin.twin.measurement.calibration.characterisation import (
    MODULATION_LEVELS_W_PER_KG,
    RANGE_W_PER_KG,
    REFERENCE_RANGE_W_PER_KG,
)

_CW = Signal()
_MAX_EXPONENT_CHANGE = 0.3  # beyond this, a diode's compression point cannot be measured
_THERMAL_SCALES = (0.02, 50.0)
_LEVELS = 20  # over the range of linearity
# The share of |E|² that each sensor receives, in the air cell with no roll and with one sensor aligned to the field.
_UNROLLED = 2 / 3 * np.cos(np.radians([45, 75, 165])) ** 2
_ALIGNED = np.array([4, 1, 1]) / 6


@dataclass(frozen=True)
class Detector:
    """A probe's mean sensor in a steady field, read with the certificate's constants.

    Attributes:
        norm_v_per_v2m2: Its sensitivity in air.
        volts_per_w_per_kg: The sum of the three square-law outputs for 1 W/kg in the liquid.
        dcp_v: The certificate's diode compression point.
        exponent: As in `ProbeFlaws`.
        thermal_scale: As in `ProbeFlaws`.
    """

    norm_v_per_v2m2: float
    volts_per_w_per_kg: float
    dcp_v: float
    exponent: float = 1.0
    thermal_scale: float = 1.0

    def output_v(self, square_law_v: Reals, signal: Signal = _CW) -> Reals:
        """Return the mean output for each mean square-law output."""
        levels, fractions = signal.envelope
        thermal_v = self.thermal_scale * self.dcp_v / 4
        inputs_v = square_law_v[..., None] * levels / signal.on_fraction
        outputs_v = [detected_volts(volts, thermal_v, self.exponent) for volts in inputs_v.ravel().tolist()]
        return signal.on_fraction * np.reshape(outputs_v, inputs_v.shape) @ fractions

    def response(self, levels_w_per_kg: Reals, shares: Reals, signal: Signal = _CW, gain: float = 1.0) -> Reals:
        """Return the compensated reading over the true SAR at each level."""
        true_v = levels_w_per_kg * self.volts_per_w_per_kg
        volts = self.output_v(gain * np.outer(true_v, shares), signal)
        return np.asarray((volts + volts**2 * signal.crest_factor / self.dcp_v).sum(axis=1) / true_v)

    def linearity_db(self) -> float:
        """Return the largest deviation for CW over the standard's range, from the response at mid-range."""
        reference = self.response(np.sqrt([math.prod(REFERENCE_RANGE_W_PER_KG)]), _UNROLLED)
        responses = self.response(np.geomspace(*RANGE_W_PER_KG, _LEVELS), _UNROLLED)
        return float(np.abs(10 * np.log10(responses / reference)).max())

    def with_exponent(self, exponent: float) -> "Detector":
        """Return the detector with another exponent, and the nVt at which a calibration still finds its DCP."""
        square_law_v = air.compression_sweep_v2m2() * self.norm_v_per_v2m2 * _ALIGNED[0]

        def compression_at_dcp_less_two(log_scale: float) -> float:
            volts = replace(self, exponent=exponent, thermal_scale=math.exp(log_scale)).output_v(square_law_v)
            _, square_law_per_v = air.fit_square_law(volts, square_law_v / volts)
            return float(np.interp(self.dcp_v, volts, square_law_v / volts) / square_law_per_v - 2)

        lowest, highest = np.log(_THERMAL_SCALES)
        if compression_at_dcp_less_two(lowest) * compression_at_dcp_less_two(highest) > 0:
            return replace(self, exponent=exponent)
        log_scale = optimize.brentq(compression_at_dcp_less_two, lowest, highest, xtol=1e-3)
        return replace(self, exponent=exponent, thermal_scale=math.exp(log_scale))


@lru_cache(maxsize=16)
def with_linearity(ideal: Detector, linearity_db: float, sign: float) -> Detector:
    """Return the detector that has this linearity, with an exponent above 1 or below it as `sign` says.

    An ideal diode departs a little from the standard's compensation, and no probe is built better than that.
    """

    def excess_db(change: float) -> float:
        return ideal.with_exponent(1 + sign * change).linearity_db() - linearity_db

    if excess_db(0) >= 0:
        return ideal.with_exponent(1)
    change = _MAX_EXPONENT_CHANGE
    if excess_db(change) > 0:
        change = optimize.brentq(excess_db, 0, change, xtol=1e-4)
    return ideal.with_exponent(1 + sign * change)


@lru_cache(maxsize=64)
def envelope_gain(detector: Detector, stated: Characterisation, sign: float, signal: Signal) -> float:
    """Return the gain with which a signal has the stated deviation, upwards or downwards as `sign` says.

    Where no gain gives so small a deviation, it is the gain that gives the least.
    """
    percent = stated.modulation_percent_of(signal)
    if percent is not None:
        levels = np.array(MODULATION_LEVELS_W_PER_KG)
        shares, reference = _ALIGNED, detector.response(levels, _ALIGNED)
        highest, lowest = 1 + percent / 100, 1 - percent / 100
    elif signal.kind == "pulsed" and stated.linearity_pulsed_db is not None:
        levels = np.geomspace(RANGE_W_PER_KG[0], RANGE_W_PER_KG[1] * signal.duty, _LEVELS)
        shares, reference = _UNROLLED, detector.response(np.sqrt([math.prod(REFERENCE_RANGE_W_PER_KG)]), _UNROLLED)
        highest = 10 ** (stated.linearity_pulsed_db / 10)
        lowest = 1 / highest
    else:
        return 1.0
    gain = 1.0
    for _ in range(6):  # the reading is nearly proportional to the gain, so this settles quickly
        ratios = detector.response(levels, shares, signal, gain) / reference
        most, least = highest / ratios.max(), lowest / ratios.min()
        if least > most:
            gain *= math.sqrt(most * least)
        else:
            gain *= least if sign < 0 and lowest > 0 else most
    return gain
