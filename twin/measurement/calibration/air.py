"""Probe calibration in air: Norm, DCP, response time and sensor offset (IEC 62209-1, Annex B)."""

import math
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.certificate import Certificate
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.twin.measurement.calibration.controller import MAX_POWER_W, RigController
from sartwin.twin.measurement.calibration.rigs import AirCellRig, DataSheets
from sartwin.twin.measurement.evaluation.gum import Term

TIP_HEIGHT_MM = 20.0  # of the probe in the air cell
_WEAK_FIELD_V2M2 = 1e4  # gives a few millivolts
_MIN_RESPONSE_V = 1e-5  # a sensor whose output varies less than this over a rotation is dead

# The largest fraction of E² that a dipole at 54.7° to the probe's axis receives from a field across that axis.
_MAX_COUPLING = 2 / 3

_MIN_DWELL_S = 0.2
_RESPONSE_TIMES_PER_DWELL = 4
_MAX_RESPONSE_TIME_S = 10.0
_SHORT_WINDOW_S = 1e-3  # the integration time that samples a step response
_BISECTIONS = 12

_POWER_STEP = 10**0.1  # 1 dB
_FIRST_SWEEP_V2M2 = _WEAK_FIELD_V2M2 / 4
_SWEEP_POINTS = 40  # enough to pass the compression point
_MAX_SENSOR_V = 2
_LOW_LEVEL_POINTS = 14  # of the power sweep, through which the square law and its first correction are fitted
_HIGH_LEVEL_POINTS = 6  # of the power sweep, between which the compression point is interpolated
_MIN_COMPRESSION = 1.1  # a detector that stays below this over the whole sweep counts as not compressing

_ALIGNMENT_DEG = 0.7  # assumed, because a lab cannot see the orientation of the dipoles inside the tip
_POWER_STEPS_PERCENT = 0.3  # assumed uncertainty of the ratios between the sweep's powers


class AirCalibration(NamedTuple):
    """The results of the calibration in air."""

    certificate: Certificate  # with ConvF = 1
    response_time_s: float
    dwell_s: float  # the wait before each later reading
    aligned_rolls_deg: list[float]  # for each sensor, the roll angle that best aligns it with the field
    cell_terms: list[Term]  # of the cell's field, whose error enters Norm, and ConvF with the opposite sign
    dcp_terms: list[Term]

    @property
    def norm_terms(self) -> list[Term]:
        """The uncertainty budget of Norm."""
        alignment = Term("sensor's alignment", 100 * math.radians(_ALIGNMENT_DEG), sensitivity=math.sqrt(2))
        return [*self.cell_terms, alignment]


class _Compression(NamedTuple):
    """Two estimates of one sensor's diode compression point. They agree if the diode follows the standard's law."""

    dcp_v: float  # the output at which the sensor gives half of its square-law value
    low_level_dcp_v: float  # extrapolated from the first departure from the square law


def calibrate_in_air(cell: AirCellRig, data_sheets: DataSheets) -> AirCalibration:
    """Measure the response time, DCP, Norm and sensor offset, in that order, as each needs the ones before."""
    slow_dwell_s = _RESPONSE_TIMES_PER_DWELL * _MAX_RESPONSE_TIME_S
    response_time_s = _measure_response_time(RigController(cell.bench, slow_dwell_s), cell)
    dwell_s = max(_MIN_DWELL_S, _RESPONSE_TIMES_PER_DWELL * response_time_s)

    controller = RigController(cell.bench, dwell_s)
    rolls_deg = np.arange(0, 360, 5.0)
    watts_before = controller.switch_on(_WEAK_FIELD_V2M2 / cell.v2m2_per_w)
    volts = np.array([controller.read_volts(TIP_HEIGHT_MM, roll) for roll in rolls_deg.tolist()])
    watts = (watts_before + controller.read_forward_w()) / 2
    aligned_rolls_deg = _fit_rotation(rolls_deg, volts)[1].tolist()

    compressions = [
        _measure_compression(controller, cell, sensor, roll) for sensor, roll in enumerate(aligned_rolls_deg)
    ]
    dcp_v = np.array([compression.dcp_v for compression in compressions])
    compresses = bool(np.isfinite(dcp_v).all())
    linearised_peaks_v, _ = _fit_rotation(rolls_deg, volts + volts**2 / dcp_v)
    norm = 1e6 * linearised_peaks_v / (_MAX_COUPLING * watts * cell.v2m2_per_w)
    certificate = cell.bench.certificate.replace(
        norm_uv_per_v2m2=norm.tolist(), dcp_mv=(1e3 * dcp_v).tolist() if compresses else None
    )
    offset_mm = _measure_sensor_offset(RigController(cell.shorted_bench, dwell_s), cell, certificate)

    return AirCalibration(
        certificate=certificate.replace(sensor_offset_mm=offset_mm),
        response_time_s=response_time_s,
        dwell_s=dwell_s,
        aligned_rolls_deg=aligned_rolls_deg,
        cell_terms=_cell_terms(data_sheets),
        dcp_terms=_dcp_terms(compressions) if compresses else [],
    )


def _cell_terms(data_sheets: DataSheets) -> list[Term]:
    return [
        Term("power", math.hypot(data_sheets.power_percent, data_sheets.mismatch_percent)),
        Term("cell's dimensions", data_sheets.dimension_percent, sensitivity=2),
        Term("standing wave", data_sheets.standing_wave_percent, "u-shaped"),
    ]


def _dcp_terms(compressions: list[_Compression]) -> list[Term]:
    disagreement_percent = 100 * max(abs(each.low_level_dcp_v / each.dcp_v - 1) for each in compressions)
    return [Term("diode against the standard's law", disagreement_percent), Term("power steps", _POWER_STEPS_PERCENT)]


def _fit_rotation(rolls_deg: Reals, volts: Reals) -> tuple[Reals, Reals]:
    """Fit cos² to a whole rotation. Return each sensor's maximum in volts, and its roll angle in degrees."""
    second_harmonic = 2 * np.exp(2j * np.radians(rolls_deg)) @ volts / len(rolls_deg)
    amplitude = np.abs(second_harmonic)
    if not (amplitude > _MIN_RESPONSE_V).all():
        raise InstrumentError(f"probe: sensor {amplitude.argmin() + 1} does not respond to the field")
    return volts.mean(axis=0) + amplitude, np.degrees(np.angle(second_harmonic)) / 2 % 180


def _measure_response_time(controller: RigController, cell: AirCellRig) -> float:
    """Return the time in seconds that the slowest sensor takes to reach 90 % of a step."""
    rise_times_s = [_measure_rise_time(controller, cell, sensor) for sensor in range(3)]
    controller.bench.readout.set_integration_time(1.0)
    return max(rise_times_s)


def _measure_rise_time(controller: RigController, cell: AirCellRig, sensor: int) -> float:
    """Return one sensor's time to 90 % of a step, in seconds.

    The readout is too slow to trace a step, so the step is repeated and sampled once each time, bisecting the delay.
    """
    bench = controller.bench
    controller.switch_on(_WEAK_FIELD_V2M2 * 5 / cell.v2m2_per_w)
    bench.readout.set_integration_time(1.0)
    # Of two roll angles a quarter turn apart, at least one couples the sensor well to the field.
    roll_deg = max((0, 90), key=lambda roll: controller.read_volts(TIP_HEIGHT_MM, roll)[sensor])
    settled_v = controller.read_volts(TIP_HEIGHT_MM, roll_deg)[sensor]

    bench.readout.set_integration_time(_SHORT_WINDOW_S)
    sampled_after_s = _SHORT_WINDOW_S * (sensor + 0.5)  # the readout integrates the three channels in turn
    lower_s, upper_s = sampled_after_s, _MAX_RESPONSE_TIME_S
    for _ in range(_BISECTIONS):
        delay_s = math.sqrt(lower_s * upper_s)
        bench.transmitter.set_output(False)
        bench.clock.wait(max(1.0, 5 * upper_s))  # for the detector to discharge
        bench.transmitter.set_output(True)
        bench.clock.wait(delay_s - sampled_after_s)
        if bench.readout.read().volts[sensor] > 0.9 * settled_v:
            upper_s = delay_s
        else:
            lower_s = delay_s
    return upper_s


def _measure_compression(controller: RigController, cell: AirCellRig, sensor: int, roll_deg: float) -> _Compression:
    """Raise the power in 1 dB steps until a sensor's output is below half of its square-law value."""
    watts: list[float] = []
    outputs_v: list[float] = []
    setpoint_w = _FIRST_SWEEP_V2M2 / cell.v2m2_per_w
    while setpoint_w < MAX_POWER_W:
        watts.append(controller.switch_on(setpoint_w))
        outputs_v.append(controller.read_volts(TIP_HEIGHT_MM, roll_deg)[sensor])
        setpoint_w *= _POWER_STEP
        well_below_half = outputs_v[-1] / watts[-1] < 0.45 * outputs_v[0] / watts[0]
        if well_below_half or outputs_v[-1] > _MAX_SENSOR_V:
            break

    volts = np.array(outputs_v)
    watts_per_v = np.divide(watts, outputs_v)
    slope, square_law_w_per_v = fit_square_law(volts, watts_per_v)
    compression = watts_per_v / square_law_w_per_v
    if compression[-1] < _MIN_COMPRESSION:
        return _Compression(math.inf, math.inf)
    if compression[-1] < 2:
        raise InstrumentError(f"probe: the air cell cannot drive sensor {sensor + 1} to its diode compression point")
    dcp_v = np.interp(2, compression[-_HIGH_LEVEL_POINTS:], volts[-_HIGH_LEVEL_POINTS:])
    return _Compression(float(dcp_v), float(square_law_w_per_v / slope))


def compression_sweep_v2m2() -> Reals:
    """Return the levels of |E|² through which the sweep for the compression point rises."""
    return _FIRST_SWEEP_V2M2 * _POWER_STEP ** np.arange(_SWEEP_POINTS, dtype=float)


def fit_square_law(volts: Reals, power_per_v: Reals) -> tuple[float, float]:
    """Return the slope and the intercept of power over output against output, at the start of a sweep.

    By the standard's law, power is proportional to V + V²/DCP, so that is a straight line.
    """
    slope, intercept = np.polyfit(volts[:_LOW_LEVEL_POINTS], power_per_v[:_LOW_LEVEL_POINTS], 1)
    return float(slope), float(intercept)


def _measure_sensor_offset(controller: RigController, cell: AirCellRig, certificate: Certificate) -> float:
    """Return the distance in mm from the probe's tip to its sensors.

    In front of a short, E varies as sin βz. The phase of that sine against the tip's height gives the offset.
    """
    controller.detect_floor()
    beta = cell.beta_per_mm
    tips_mm = np.linspace(0.2, 2.2, 9)
    standing_wave_at_3_mm = 2 * math.sin(beta * 3)  # about the sensors' greatest height
    controller.switch_on(_WEAK_FIELD_V2M2 / cell.v2m2_per_w / standing_wave_at_3_mm**2)
    heights_mm = [tip + certificate.sensor_offset_mm for tip in tips_mm.tolist()]
    e = np.sqrt([controller.read_e_squared(z, certificate, (0, 90)).mean() for z in heights_mm])
    basis = np.column_stack([np.sin(beta * tips_mm), np.cos(beta * tips_mm)])
    sine, cosine = np.linalg.lstsq(basis, e, rcond=None)[0]
    return float(math.atan2(cosine, sine) / beta)
