"""How a calibrated probe departs from an ideal one (IEC 62209-1, Annex B; IEC 62209-2, 7.2.2)."""

import math

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.certificate import Certificate
from sartwin.instruments.api.signals import Signal
from sartwin.twin.measurement.calibration.air import HEIGHT_MM, InAir
from sartwin.twin.measurement.calibration.rigs import Rigs
from sartwin.twin.measurement.calibration.steps import MOST_W, Operator, e_squared, e_squared_for

LIMIT_DB = 0.5  # of isotropy and linearity (IEC 62209-1, clause 5)
RANGE_W_PER_KG = (0.02, 100.0)
_PULSES = (Signal(kind="pulsed", duty=0.1, rate_hz=11.0), Signal(kind="pulsed", duty=0.04, rate_hz=1000.0))
_MODULATIONS = {
    "gsm": Signal(kind="gsm"),
    "lte": Signal(kind="noise-like", peak_to_average_db=5.67),
    "wlan": Signal(kind="noise-like", peak_to_average_db=10.56),
}
_WINDOW_S = 3.0  # a whole number of each of those signals' periods


def isotropy(rigs: Rigs, air: InAir) -> dict[str, float]:
    """Return the most by which readings differ from the mean of a roll: on that roll, and over the half sphere."""
    rig, gamma = rigs.antennas(), rigs.liquid.propagation_per_mm(rigs.frequency_mhz)
    operator, z_mm = Operator(rig.bench, air.dwell_s), 3 / gamma.real  # where the wave is nearly plane
    operator.find_floor()
    rig.bench.readout.set_integration_time(_WINDOW_S)
    watts = operator.apply(10)
    operator.apply(watts * e_squared_for(8, rigs.liquid) / operator.rolled(z_mm, air.probe, [0])[0])  # about 1 W/kg
    turns = []
    for tilt in range(0, 76, 15):
        for polarisation in range(0, 180, 30) if tilt else (0,):
            rig.swivel.swing(z_mm, tilt, polarisation)
            turns.append(operator.rolled(z_mm, air.probe, range(0, 360, 15)) / operator.watts())
    deviations_db = np.abs(10 * np.log10(turns / turns[0].mean()))
    return {"axial_isotropy_db": float(deviations_db[0].max()), "hemispherical_isotropy_db": float(deviations_db.max())}


def dynamics(rigs: Rigs, air: InAir, probe: Certificate) -> dict[str, float]:
    """Return linearity, detection limits and modulation response, in air at the levels that SAR would give."""
    cell = rigs.cell()
    operator = Operator(cell.bench, air.dwell_s)
    cell.bench.readout.set_integration_time(_WINDOW_S)
    watts_per_sar = e_squared_for(1, rigs.liquid) * probe.conv_f / cell.v2m2_per_w

    def sweep(signal: Signal, levels: Reals, roll_deg: float = 0.0) -> Reals:
        """Return the reading for a watt at each level."""
        operator.set_signal(signal)
        operator.zero()
        pairs = [(operator.apply(sar * watts_per_sar), operator.volts(HEIGHT_MM, roll_deg)) for sar in levels.tolist()]
        watts, volts = zip(*pairs, strict=True)
        return e_squared(volts, probe, signal.crest_factor) / watts

    def db(ratios: Reals) -> Reals:
        return np.abs(10 * np.log10(np.maximum(ratios, 1e-3)))

    low, high = RANGE_W_PER_KG
    levels = _steps(low / 100, min(30 * high, MOST_W / watts_per_sar), 1)
    read = sweep(Signal(), levels)
    reference = np.median(read[(levels > 0.1) & (levels < 1)])
    errors, middle = db(read / reference), int(np.searchsorted(levels, 0.4))
    outside = np.flatnonzero(errors > LIMIT_DB)
    figures = {
        "linearity_cw_db": errors[(levels > 0.999 * low) & (levels < 1.001 * high)].max(),
        # A pulse's own level goes up to the top of the range.
        "linearity_pulsed_db": max(db(sweep(s, _steps(low, high * s.duty, 1)) / reference).max() for s in _PULSES),
        "lower_detection_limit_w_per_kg": levels[outside[outside < middle].max(initial=-1) + 1],
        "upper_detection_limit_w_per_kg": levels[outside[outside > middle].min(initial=len(levels)) - 1],
    }
    levels = _steps(0.1, 10, 5)
    steady = np.array([sweep(Signal(), levels, roll) for roll in air.aligned_deg])
    for name, signal in _MODULATIONS.items():
        modulated = np.array([sweep(signal, levels, roll) for roll in air.aligned_deg])
        figures[f"modulation_{name}_percent"] = 100 * np.abs(modulated / steady - 1).max()
    return {name: float(value) for name, value in figures.items()}


def _steps(low: float, high: float, db: float) -> Reals:
    return low * 10 ** (np.arange(0, 10 * math.log10(high / low) + 1e-6, db) / 10)
