"""What is found in air: response time, DCP, Norm, and the sensors' offset (IEC 62209-1, Annex B)."""

import math
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.certificate import Certificate
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.twin.measurement.calibration.rigs import AirCellRig, DataSheets
from sartwin.twin.measurement.calibration.steps import MOST_W, Operator
from sartwin.twin.measurement.evaluation.gum import Term

HEIGHT_MM = 20.0
_ACROSS = 2 / 3  # the most of E² that a dipole at 54.7° to the axis sees, in a field across that axis
_WEAK_V2M2 = 1e4  # a few millivolts
_WINDOW_S, _SLOWEST_S = 1e-3, 10.0
_ALIGNMENT_DEG = 0.7  # assumed: a lab cannot see how its dipoles lie


class InAir(NamedTuple):
    probe: Certificate  # with ConvF = 1
    response_time_s: float
    dwell_s: float
    aligned_deg: list[float]  # the roll at which each sensor lies nearest to the field
    cell_terms: list[Term]  # of the field in the cell: what errs in Norm, and the other way in ConvF
    dcp_terms: list[Term]

    @property
    def norm_terms(self) -> list[Term]:
        alignment = Term("sensor's alignment", 100 * math.radians(_ALIGNMENT_DEG), sensitivity=math.sqrt(2))
        return [*self.cell_terms, alignment]


def calibrate_in_air(cell: AirCellRig, sheets: DataSheets) -> InAir:
    response_time_s = _response_time(Operator(cell.bench, dwell_s=4 * _SLOWEST_S), cell)
    dwell_s = max(0.2, 4 * response_time_s)
    operator, rolls = Operator(cell.bench, dwell_s), np.arange(0, 360, 5.0)
    watts = operator.apply(_WEAK_V2M2 / cell.v2m2_per_w)
    volts = np.array([operator.volts(HEIGHT_MM, roll) for roll in rolls.tolist()])
    watts = (watts + operator.watts()) / 2
    aligned = _cosines(rolls, volts)[1].tolist()

    found = [_compression(operator, cell, sensor, roll) for sensor, roll in enumerate(aligned)]
    dcp_v = np.array([half for half, _ in found])
    norm = 1e6 * _cosines(rolls, volts + volts**2 / dcp_v)[0] / (_ACROSS * watts * cell.v2m2_per_w)
    compresses = bool(np.isfinite(dcp_v).all())
    probe = cell.bench.certificate.replace(
        norm_uv_per_v2m2=norm.tolist(), dcp_mv=(1e3 * dcp_v).tolist() if compresses else None
    )
    probe = probe.replace(sensor_offset_mm=_sensor_offset(Operator(cell.shorted, dwell_s), cell, probe))
    cell_terms = [
        Term("power", math.hypot(sheets.power_percent, sheets.mismatch_percent)),
        Term("cell's dimensions", sheets.dimension_percent, sensitivity=2),
        Term("standing wave", sheets.standing_wave_percent, "u-shaped"),
    ]
    dcp_terms = []
    if compresses:
        law = 100 * max(abs(first / half - 1) for half, first in found)
        dcp_terms = [Term("diode against the standard's law", law), Term("power steps", 0.3)]
    return InAir(probe, response_time_s, dwell_s, aligned, cell_terms, dcp_terms)


def _cosines(rolls_deg: Reals, volts: Reals) -> tuple[Reals, Reals]:
    """Return each sensor's maximum, and the roll that gives it, from a fit of cos² to a whole turn."""
    harmonic = 2 * np.exp(2j * np.radians(rolls_deg)) @ volts / len(rolls_deg)
    if not (np.abs(harmonic) > 1e-5).all():
        raise InstrumentError(f"probe: sensor {np.abs(harmonic).argmin() + 1} does not answer to the field")
    return volts.mean(axis=0) + np.abs(harmonic), np.degrees(np.angle(harmonic)) / 2 % 180


def _response_time(operator: Operator, cell: AirCellRig) -> float:
    """Return the slowest sensor's time to 90 %. The readout is slow, so each step is sampled once, at its own delay."""
    bench, times = operator.bench, []
    for sensor in range(3):
        operator.apply(_WEAK_V2M2 * 5 / cell.v2m2_per_w)
        bench.readout.set_integration_time(1.0)
        # At one of two rolls a quarter turn apart, the sensor sees the field well.
        settled = operator.volts(HEIGHT_MM, max((0, 90), key=lambda roll: operator.volts(HEIGHT_MM, roll)[sensor]))[
            sensor
        ]
        bench.readout.set_integration_time(_WINDOW_S)
        earliest = early = _WINDOW_S * (sensor + 0.5)
        late = _SLOWEST_S
        for _ in range(12):
            delay = math.sqrt(early * late)
            bench.transmitter.set_output(False)
            bench.clock.wait(max(1.0, 5 * late))
            bench.transmitter.set_output(True)
            bench.clock.wait(delay - earliest)
            early, late = (early, delay) if bench.readout.read().volts[sensor] > 0.9 * settled else (delay, late)
        times.append(late)
    bench.readout.set_integration_time(1.0)
    return max(times)


def _compression(operator: Operator, cell: AirCellRig, sensor: int, roll_deg: float) -> tuple[float, float]:
    """Return the output at which a sensor gives half of its square law, and the DCP of its first bend, in volts."""
    watts, volts = list[float](), list[float]()
    wanted = _WEAK_V2M2 / 4 / cell.v2m2_per_w
    while wanted < MOST_W:
        watts.append(operator.apply(wanted))
        volts.append(operator.volts(HEIGHT_MM, roll_deg)[sensor])
        wanted *= 10**0.1
        if volts[-1] / watts[-1] < 0.45 * volts[0] / watts[0] or volts[-1] > 2:
            break
    v, watts_per_v = np.array(volts), np.divide(watts, volts)
    bend, square_law = np.polyfit(v[:14], watts_per_v[:14], 1)
    compression = watts_per_v / square_law
    if compression[-1] < 1.1:
        return math.inf, math.inf
    if compression[-1] < 2:
        raise InstrumentError(f"probe: the cell cannot drive sensor {sensor + 1} to its compression point")
    return float(np.interp(2, compression[-6:], v[-6:])), float(square_law / bend)


def _sensor_offset(operator: Operator, cell: AirCellRig, probe: Certificate) -> float:
    """Return how far behind the tip the sensors are. Before a short, E goes as sin βz, and so tells z."""
    operator.find_floor()
    beta, tips = cell.beta_per_mm, np.linspace(0.2, 2.2, 9)
    operator.apply(_WEAK_V2M2 / cell.v2m2_per_w / (2 * math.sin(beta * 3)) ** 2)
    e = np.sqrt([operator.rolled(tip + probe.sensor_offset_mm, probe, (0, 90)).mean() for tip in tips.tolist()])
    sine, cosine = np.linalg.lstsq(np.column_stack([np.sin(beta * tips), np.cos(beta * tips)]), e, rcond=None)[0]
    return float(math.atan2(cosine, sine) / beta)
