"""A calibrated probe's isotropy, linearity, detection limits and modulation response.

See IEC 62209-1, Annex B, and IEC 62209-2, 7.2.2. The fields of the results are also keys of the certificate.
"""

import math
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.certificate import Certificate
from sartwin.instruments.api.characterisation import LTE, WLAN
from sartwin.instruments.api.signals import Signal
from sartwin.twin.measurement.calibration.air import TIP_HEIGHT_MM, AirCalibration
from sartwin.twin.measurement.calibration.controller import (
    MAX_POWER_W,
    RigController,
    e_squared_from_sar,
    e_squared_from_volts,
)
from sartwin.twin.measurement.calibration.rigs import Rigs

# IEC 62209-1, clause 5: the limit on isotropy and linearity, and the range of SAR over which it applies.
LIMIT_DB = 0.5
RANGE_W_PER_KG = (0.02, 100.0)
REFERENCE_RANGE_W_PER_KG = (0.1, 1.0)  # linearity is judged against the median response over this range
MODULATION_LEVELS_W_PER_KG = (0.1, 10**-0.5, 1.0, 10**0.5, 10.0)

_PULSED_SIGNALS = (Signal(kind="pulsed", duty=0.1, rate_hz=11.0), Signal(kind="pulsed", duty=0.04, rate_hz=1000.0))
_GSM = Signal(kind="gsm")
INTEGRATION_TIME_S = 3.0  # a whole number of periods of each of these signals

_TYPICAL_CONV_F = 8  # only used to set a power before ConvF is applied
_MID_RANGE_W_PER_KG = 0.4  # the detection limits are searched for outwards from here


class Isotropy(NamedTuple):
    """The largest deviations from the mean reading of one rotation about the probe's axis."""

    axial_isotropy_db: float  # over that rotation
    hemispherical_isotropy_db: float  # over all directions of incidence and all polarisations


class DynamicResponse(NamedTuple):
    """The probe's largest errors against level and modulation, and the range in which it is linear."""

    linearity_cw_db: float
    linearity_pulsed_db: float
    lower_detection_limit_w_per_kg: float
    upper_detection_limit_w_per_kg: float
    modulation_gsm_percent: float
    modulation_lte_percent: float
    modulation_wlan_percent: float


def measure_isotropy(rigs: Rigs, air: AirCalibration) -> Isotropy:
    """Rotate the probe in the liquid, at about 1 W/kg, for each tilt and polarisation of the reference antenna."""
    rig = rigs.antennas()
    # Three penetration depths from the antenna, the wave is nearly plane.
    z_mm = 3 / rigs.liquid.propagation_per_mm(rigs.frequency_mhz).real
    controller = RigController(rig.bench, air.dwell_s)
    controller.detect_floor()
    rig.bench.readout.set_integration_time(INTEGRATION_TIME_S)
    trial_w = controller.switch_on(10)
    trial_v2m2 = controller.read_e_squared(z_mm, air.certificate, [0])[0]
    controller.switch_on(trial_w * e_squared_from_sar(_TYPICAL_CONV_F, rigs.liquid) / trial_v2m2)

    rotations = []
    for tilt_deg in range(0, 76, 15):
        # At normal incidence, the probe's own rotation covers every polarisation.
        for polarisation_deg in range(0, 180, 30) if tilt_deg else (0,):
            rig.positioner.orient(z_mm, tilt_deg, polarisation_deg)
            e_squared = controller.read_e_squared(z_mm, air.certificate, range(0, 360, 15))
            rotations.append(e_squared / controller.read_forward_w())
    deviations_db = np.abs(10 * np.log10(rotations / rotations[0].mean()))
    return Isotropy(float(deviations_db[0].max()), float(deviations_db.max()))


def measure_dynamic_response(rigs: Rigs, air: AirCalibration, certificate: Certificate) -> DynamicResponse:
    """Sweep the power in the air cell, over the sensor voltages that each SAR would give in the liquid."""
    cell = rigs.air_cell()
    controller = RigController(cell.bench, air.dwell_s)
    cell.bench.readout.set_integration_time(INTEGRATION_TIME_S)
    watts_per_sar = e_squared_from_sar(1, rigs.liquid) * certificate.conv_f / cell.v2m2_per_w

    def sweep(signal: Signal, levels_w_per_kg: Reals, roll_deg: float = 0.0) -> Reals:
        """Return the probe's |E|² per watt of forward power at each level."""
        controller.set_signal(signal)
        controller.zero()
        watts, volts = [], []
        for sar in levels_w_per_kg.tolist():
            watts.append(controller.switch_on(sar * watts_per_sar))
            volts.append(controller.read_volts(TIP_HEIGHT_MM, roll_deg))
        return e_squared_from_volts(volts, certificate, signal.crest_factor) / np.array(watts)

    # The CW sweep goes well beyond the required range, to find the detection limits.
    lowest, highest = RANGE_W_PER_KG
    levels = _levels(lowest / 100, min(30 * highest, MAX_POWER_W / watts_per_sar), step_db=1)
    cw_response = sweep(Signal(), levels)
    reference = np.median(cw_response[(levels > REFERENCE_RANGE_W_PER_KG[0]) & (levels < REFERENCE_RANGE_W_PER_KG[1])])
    cw_errors_db = _error_db(cw_response / reference)
    in_required_range = (levels > 0.999 * lowest) & (levels < 1.001 * highest)
    lower_limit, upper_limit = _detection_limits(levels, cw_errors_db)

    # A pulsed sweep ends where the SAR during the pulse reaches the top of the range.
    pulsed_errors_db = [
        _error_db(sweep(signal, _levels(lowest, highest * signal.duty, step_db=1)) / reference).max()
        for signal in _PULSED_SIGNALS
    ]

    def sweep_each_sensor(signal: Signal) -> Reals:
        return np.array([sweep(signal, np.array(MODULATION_LEVELS_W_PER_KG), roll) for roll in air.aligned_rolls_deg])

    unmodulated = sweep_each_sensor(Signal())

    def modulation_error_percent(signal: Signal) -> float:
        return float(100 * np.abs(sweep_each_sensor(signal) / unmodulated - 1).max())

    return DynamicResponse(
        linearity_cw_db=float(cw_errors_db[in_required_range].max()),
        linearity_pulsed_db=float(max(pulsed_errors_db)),
        lower_detection_limit_w_per_kg=lower_limit,
        upper_detection_limit_w_per_kg=upper_limit,
        modulation_gsm_percent=modulation_error_percent(_GSM),
        modulation_lte_percent=modulation_error_percent(LTE),
        modulation_wlan_percent=modulation_error_percent(WLAN),
    )


def _detection_limits(levels_w_per_kg: Reals, errors_db: Reals) -> tuple[float, float]:
    """Return the lowest and highest SAR of the unbroken run of levels, around mid-range, that are within the limit."""
    middle = int(np.searchsorted(levels_w_per_kg, _MID_RANGE_W_PER_KG))
    failing = np.flatnonzero(errors_db > LIMIT_DB)
    first = failing[failing < middle].max(initial=-1) + 1
    last = failing[failing > middle].min(initial=len(levels_w_per_kg)) - 1
    return float(levels_w_per_kg[first]), float(levels_w_per_kg[last])


def _error_db(ratios: Reals) -> Reals:
    """Return the size of each ratio in dB. Noise can make a ratio negative, so ratios stop at −30 dB."""
    return np.abs(10 * np.log10(np.maximum(ratios, 1e-3)))


def _levels(lowest: float, highest: float, step_db: float) -> Reals:
    return lowest * 10 ** (np.arange(0, 10 * math.log10(highest / lowest) + 1e-6, step_db) / 10)
