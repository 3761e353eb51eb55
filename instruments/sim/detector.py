"""Behind each dipole: a diode that follows the envelope, and a resistive line that smooths its output."""

import math

import numpy as np
from scipy.special import i0e

from sartwin.fdtd.constants import Reals
from sartwin.instruments.signals import Bursts


def diode_volts(square_law_volts: Reals, thermal_volts: Reals) -> Reals:
    """Return the open-circuit output nVt·ln I0(v/nVt) of a diode whose square law would give v²/4nVt.

    To second order that is the standard's compression, with DCP = 4nVt. Beyond, the two part ways.
    """
    drive = 2 * np.sqrt(square_law_volts / thermal_volts)
    return np.asarray(thermal_volts * (drive + np.log(i0e(drive))))


class Line:
    """An RC low-pass, solved exactly for an input that a periodic gate switches on and off."""

    def __init__(self, time_constant_s: float, gate: tuple[Bursts, ...] = ()) -> None:
        self._tau, self.gate = time_constant_s, gate
        self.volts = 0.0
        self.volt_seconds = 0.0  # the output's running integral

    def drive(self, start_s: float, stop_s: float, volts: float, steady: float = 0.0) -> None:
        """Advance over an interval in which the input is `steady`, and `volts` more whenever the gate is open."""
        before, after, open_s = 1.0, 1.0, stop_s - start_s
        if self.gate:
            before, after = self._periodic(start_s), self._periodic(stop_s)
            open_s = self._open_time(stop_s) - self._open_time(start_s)
        output = steady + volts * after + (self.volts - steady - volts * before) * self._decay(stop_s - start_s)
        self.volt_seconds += volts * open_s + steady * (stop_s - start_s) - self._tau * (output - self.volts)
        self.volts = output

    def _decay(self, seconds: float) -> float:
        return math.exp(-seconds / self._tau) if self._tau else 0.0

    def _periodic(self, time_s: float) -> float:
        """Return the output, long after the start, for an input of 1 V."""
        output = 0.0
        for weight, period, length in self.gate:
            phase = time_s % period
            peak = (1 - self._decay(length)) / (1 - self._decay(period))
            if phase < length:
                output += weight * (1 - (1 - peak * self._decay(period - length)) * self._decay(phase))
            else:
                output += weight * peak * self._decay(phase - length)
        return output

    def _open_time(self, time_s: float) -> float:
        return sum(train.weight * train.on_until(time_s) for train in self.gate)
