"""Behind each dipole: a diode that follows the envelope, and a resistive line that smooths its output.

This is where a scan spends its time, so it is compiled.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.signals import Bursts

_TAU, _THERMAL, _INPUT, _ALIVE, _VOLTS, _VOLT_SECONDS = range(6)


class DiodeDetectors:
    """The diodes and RC lines of some sensors, solved exactly for an input that a periodic gate switches."""

    def __init__(self, time_constants_s: Sequence[float], thermal_volts: Sequence[float] | None) -> None:
        self._state = np.zeros((6, len(time_constants_s)))
        self._state[_TAU], self._state[_THERMAL], self._state[_ALIVE] = time_constants_s, thermal_volts or 0, 1
        self.square_law_volts, self.alive = self._state[_INPUT], self._state[_ALIVE]  # the first is for a drive of 1
        self.volts, self.volt_seconds = self._state[_VOLTS], self._state[_VOLT_SECONDS]  # and their running integrals
        self.set_modulation(np.ones(1), np.ones(1), ())

    def set_modulation(self, levels: Reals, shares: Reals, gate: tuple[Bursts, ...]) -> None:
        """Take the powers that a burst passes through, the share of time at each, and when the bursts come."""
        self._envelope, self._gate = np.array([levels, shares]), np.array(gate, dtype=float).reshape(-1, 3)

    def advance(self, start_s: float, stop_s: float, drive: float, steady_volts: float = 0.0) -> None:
        """Go over an interval in which the field is constant, but for the signal's own modulation."""
        _advance(self._state, self._envelope, self._gate, start_s, stop_s, drive, steady_volts)


@njit(cache=True)
def diode_volts(square_law_volts: float, thermal_volts: float) -> float:
    """Return the open-circuit output nVt·ln I0(v/nVt) of a diode whose square law would give v²/4nVt.

    To second order that is the standard's compression, with DCP = 4nVt. Beyond, the two part ways.
    """
    quarter_square = square_law_volts / thermal_volts
    if quarter_square > 400:  # I0's asymptotic series
        x = 2 * math.sqrt(quarter_square)
        return thermal_volts * (x + math.log((1 + (1 + 9 / (16 * x)) / (8 * x)) / math.sqrt(2 * math.pi * x)))
    total, term, n = quarter_square, quarter_square, 1
    while term > 1e-17 * total:
        n += 1
        term *= quarter_square / (n * n)
        total += term
    return thermal_volts * math.log1p(total)


@njit(cache=True)
def _advance(
    state: Reals, envelope: Reals, gate: Reals, start: float, stop: float, drive: float, steady: float
) -> None:
    for sensor in range(state.shape[1]):
        tau, thermal, volts = state[_TAU, sensor], state[_THERMAL, sensor], 0.0
        for n in range(envelope.shape[1]):
            square_law = state[_INPUT, sensor] * state[_ALIVE, sensor] * drive * envelope[0, n]
            volts += envelope[1, n] * (diode_volts(square_law, thermal) if thermal else square_law)
        before, after, open_s = 1.0, 1.0, stop - start
        if len(gate):
            (before, until_start), (after, until_stop) = _periodic(gate, tau, start), _periodic(gate, tau, stop)
            open_s = until_stop - until_start
        was = state[_VOLTS, sensor]
        output = steady + volts * after + (was - steady - volts * before) * _decay(stop - start, tau)
        state[_VOLT_SECONDS, sensor] += volts * open_s + steady * (stop - start) - tau * (output - was)
        state[_VOLTS, sensor] = output


@njit(cache=True)
def _decay(seconds: float, tau: float) -> float:
    return math.exp(-seconds / tau) if tau else 0.0


@njit(cache=True)
def _periodic(gate: Reals, tau: float, time_s: float) -> tuple[float, float]:
    """Return a line's output for gated volts of 1, long after the start, and for how long the gate has been open."""
    output = open_s = 0.0
    for train in range(len(gate)):
        weight, period, length = gate[train, 0], gate[train, 1], gate[train, 2]
        whole, phase = divmod(time_s, period)
        peak = (1 - _decay(length, tau)) / (1 - _decay(period, tau))
        if phase < length:
            output += weight * (1 - (1 - peak * _decay(period - length, tau)) * _decay(phase, tau))
        else:
            output += weight * peak * _decay(phase - length, tau)
        open_s += weight * (whole * length + min(phase, length))
    return output, open_s
