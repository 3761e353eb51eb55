"""The detector behind each sensor dipole: a diode that follows the RF envelope, and an RC line that smooths it.

A simulated scan spends most of its time here, so these functions are compiled with Numba.
"""

import math
from collections.abc import Sequence

import numpy as np

from sartwin.fdtd.base.compiled import compiled
from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.signals import Bursts
from sartwin.instruments.sim.probe.flaws import CALIBRATION_VOLTS

# The rows of the state array, which has one column for each sensor.
_TAU, _THERMAL, _INPUT, _ALIVE, _VOLTS, _VOLT_SECONDS, _EXPONENT = range(7)


class DiodeDetectors:
    """The diodes and RC lines of a probe's sensors, solved exactly for an input that a periodic gate switches.

    `thermal_volts` is each diode's nVt, or None for ideal square-law detectors. `exponent` is that of `ProbeFlaws`.
    The attributes are views of the state, with one element for each sensor.

    Attributes:
        square_law_volts: The output of an ideal square-law detector for a drive of 1, in V. The caller writes it.
        alive: 1 for a working sensor, and 0 for a dead one. The caller writes it.
        volts: The voltage at the end of the RC line, in V.
        volt_seconds: The running integral of `volts`, in V·s.
    """

    def __init__(
        self, time_constants_s: Sequence[float], thermal_volts: Sequence[float] | None, exponent: float = 1.0
    ) -> None:
        self._state = np.zeros((7, len(time_constants_s)))
        self._state[_TAU] = time_constants_s
        self._state[_THERMAL] = thermal_volts or 0
        self._state[_ALIVE] = 1
        self._state[_EXPONENT] = exponent
        self.square_law_volts = self._state[_INPUT]
        self.alive = self._state[_ALIVE]
        self.volts = self._state[_VOLTS]
        self.volt_seconds = self._state[_VOLT_SECONDS]
        self.set_modulation(np.ones(1), np.ones(1), ())

    def set_modulation(self, levels: Reals, fractions: Reals, gate: tuple[Bursts, ...]) -> None:
        """Set the relative power levels within a burst, the fraction of the time at each, and the burst timing."""
        self._envelope = np.array([levels, fractions])
        self._gate = np.array(gate, dtype=float).reshape(-1, 3)

    def advance(self, start_s: float, stop_s: float, drive: float, steady_volts: float = 0.0) -> None:
        """Advance the state over an interval in which only the modulation changes the field.

        `drive` scales `square_law_volts`. `steady_volts` is added to each diode's output, and is not gated.
        """
        _advance(self._state, self._envelope, self._gate, start_s, stop_s, drive, steady_volts)


@compiled()
def diode_volts(square_law_volts: float, thermal_volts: float) -> float:
    """Return the open-circuit output nVt·ln I0(v/nVt) of a diode whose square law would give v²/4nVt.

    To second order this is the standard's compression formula, with DCP = 4nVt. In stronger fields the two differ.
    """
    quarter_square = square_law_volts / thermal_volts
    if quarter_square > 400:  # use the asymptotic series of I0
        x = 2 * math.sqrt(quarter_square)
        return thermal_volts * (x + math.log((1 + (1 + 9 / (16 * x)) / (8 * x)) / math.sqrt(2 * math.pi * x)))
    total = term = quarter_square  # the power series of I0 − 1
    n = 1
    while term > 1e-17 * total:
        n += 1
        term *= quarter_square / (n * n)
        total += term
    return thermal_volts * math.log1p(total)


@compiled()
def detected_volts(square_law_volts: float, thermal_volts: float, exponent: float) -> float:
    """Return the output of a diode whose weak output is a power of the square law. nVt = 0 means no compression."""
    if exponent != 1:
        square_law_volts = CALIBRATION_VOLTS * (square_law_volts / CALIBRATION_VOLTS) ** exponent
    return diode_volts(square_law_volts, thermal_volts) if thermal_volts else square_law_volts


@compiled()
def _advance(
    state: Reals, envelope: Reals, gate: Reals, start: float, stop: float, drive: float, steady: float
) -> None:
    """Update `state` from `start` to `stop`. Each output is the periodic steady state plus a decaying transient."""
    for sensor in range(state.shape[1]):
        tau = state[_TAU, sensor]
        thermal = state[_THERMAL, sensor]
        volts = 0.0  # the diode's mean output during a burst
        for n in range(envelope.shape[1]):
            square_law = state[_INPUT, sensor] * state[_ALIVE, sensor] * drive * envelope[0, n]
            volts += envelope[1, n] * detected_volts(square_law, thermal, state[_EXPONENT, sensor])
        at_start = at_stop = 1.0
        open_s = stop - start
        if len(gate):
            at_start, open_until_start_s = _periodic_response(gate, tau, start)
            at_stop, open_until_stop_s = _periodic_response(gate, tau, stop)
            open_s = open_until_stop_s - open_until_start_s
        previous = state[_VOLTS, sensor]
        output = steady + volts * at_stop + (previous - steady - volts * at_start) * _decay(stop - start, tau)
        state[_VOLT_SECONDS, sensor] += volts * open_s + steady * (stop - start) - tau * (output - previous)
        state[_VOLTS, sensor] = output


@compiled()
def _decay(seconds: float, tau: float) -> float:
    return math.exp(-seconds / tau) if tau else 0.0


@compiled()
def _periodic_response(gate: Reals, tau: float, time_s: float) -> tuple[float, float]:
    """Return an RC line's steady-state output for a gated input of 1 V, and the gate's total open time until then."""
    output = open_s = 0.0
    for train in range(len(gate)):
        weight, period, length = gate[train, 0], gate[train, 1], gate[train, 2]
        periods, phase = divmod(time_s, period)
        peak = (1 - _decay(length, tau)) / (1 - _decay(period, tau))
        if phase < length:
            output += weight * (1 - (1 - peak * _decay(period - length, tau)) * _decay(phase, tau))
        else:
            output += weight * peak * _decay(phase - length, tau)
        open_s += weight * (periods * length + min(phase, length))
    return output, open_s
