"""Modulations, as a diode sees them: slow gating that it follows, and fast fluctuation that it averages."""

from functools import cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError, Spec

_GSM_FRAME_S = 0.120 / 26
_KEYS = {"pulsed": {"duty", "rate_hz"}, "gsm": {"slots"}, "noise-like": {"peak_to_average_db"}}


class Bursts(NamedTuple):
    """A train of bursts that begins at time zero. A weight of −1 takes its bursts out of another train."""

    weight: int
    period_s: float
    length_s: float

    def on_until(self, time_s: Any) -> Any:
        """Return for how long the bursts have been on by a time, or by each of an array of times."""
        whole, phase = divmod(time_s, self.period_s)
        return (whole + 1) * self.length_s - (self.length_s - phase) * (phase < self.length_s)


class Signal(Spec):
    kind: Literal["cw", "pulsed", "gsm", "noise-like"] = "cw"
    duty: float = Field(default=0.1, ge=0.001, le=1)
    rate_hz: float = Field(default=10.0, ge=0.01, le=1e5)
    slots: int = Field(default=1, ge=1, le=8)
    peak_to_average_db: float = Field(default=5.67, ge=0.5, le=15)  # exceeded 0.1 % of the time

    @model_validator(mode="after")
    def _refuse_keys_without_effect(self) -> Self:
        for kind, keys in _KEYS.items():
            for key in sorted(keys):
                if kind != self.kind and getattr(self, key) != type(self).model_fields[key].default:
                    raise InputError(f"signal.{key}: applies only where signal.kind is {kind!r}, not {self.kind!r}")
        return self

    @property
    def bursts(self) -> tuple[Bursts, ...]:
        """The trains whose sum is the gate. With none, the carrier is always on."""
        if self.kind == "pulsed":
            return (Bursts(1, 1 / self.rate_hz, self.duty / self.rate_hz),)
        if self.kind == "gsm":  # one frame in 26 is idle
            length = _GSM_FRAME_S * self.slots / 8
            return Bursts(1, _GSM_FRAME_S, length), Bursts(-1, 26 * _GSM_FRAME_S, length)
        return ()

    @property
    def on_fraction(self) -> float:
        return sum(train.weight * train.length_s / train.period_s for train in self.bursts) or 1.0

    def window_error_percent(self, window_s: float) -> float:
        """Return how far a window's mean can be from the signal's, as its start varies (IEC 62209-2, 7.2.2.9)."""
        if not self.bursts:
            return 0.0
        starts = np.linspace(0, max(train.period_s for train in self.bursts), 2000, endpoint=False)
        on_s = sum(train.weight * (train.on_until(starts + window_s) - train.on_until(starts)) for train in self.bursts)
        return float(100 * np.ptp(on_s) / (2 * window_s * self.on_fraction))

    @property
    def envelope(self) -> tuple[Reals, Reals]:
        """The powers that a burst passes through, over its mean, and the share of time at each."""
        if self.kind == "noise-like":
            return _gamma_envelope(self.peak_to_average_db)
        return np.ones(1), np.ones(1)

    @property
    def crest_factor(self) -> float:
        """Mean squared power over squared mean power: 1/duty for pulses. Diode compensation needs it."""
        levels, shares = self.envelope
        return float(shares @ levels**2) / self.on_fraction


@cache
def _gamma_envelope(peak_to_average_db: float) -> tuple[Reals, Reals]:
    """Return Gauss's quadrature for gamma-distributed power. Shape 1, at 8.4 dB, is Gaussian noise."""
    from scipy import linalg, optimize, stats

    peak = 10 ** (peak_to_average_db / 10)
    shape = optimize.brentq(lambda shape: stats.gamma.isf(1e-3, shape) / shape - peak, 0.05, 1e4)
    n = np.arange(12)
    levels, vectors = linalg.eigh_tridiagonal(2 * n + shape, np.sqrt(n[1:] * (n[1:] + shape - 1)))
    return levels / shape, vectors[0] ** 2
