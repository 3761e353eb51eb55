"""Modulations as a diode detector sees them: slow gating that it follows, and fast fluctuation that it averages."""

from functools import cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError, Spec

_GSM_FRAME_S = 0.120 / 26  # a multiframe of 120 ms has 26 frames, each of 8 slots
_KEYS_BY_KIND = {"pulsed": {"duty", "rate_hz"}, "gsm": {"slots"}, "noise-like": {"peak_to_average_db"}}


class Bursts(NamedTuple):
    """A periodic train of rectangular bursts, the first of which begins at time zero.

    Attributes:
        weight: 1 for bursts that are transmitted, or −1 for bursts that are removed from another train.
        period_s: The time from the start of one burst to the start of the next, in seconds.
        length_s: The length of each burst, in seconds.
    """

    weight: int
    period_s: float
    length_s: float

    def on_time_until(self, time_s: Any) -> Any:
        """Return the total time for which the bursts have been on.

        Args:
            time_s: The end of the interval that starts at time zero, in seconds. It may be an array.

        Returns:
            The time in seconds, in the shape of `time_s`.
        """
        periods, phase = divmod(time_s, self.period_s)
        return (periods + 1) * self.length_s - (self.length_s - phase) * (phase < self.length_s)


class Signal(Spec):
    """The modulation of the RF signal. A key that belongs to another kind of signal is refused."""

    kind: Literal["cw", "pulsed", "gsm", "noise-like"] = Field(
        default="cw",
        description='The modulation: "cw" is an unmodulated carrier, "pulsed" is rectangular pulses, "gsm" has '
        'frames of 4.615 ms with one frame in 26 idle, and "noise-like" has gamma-distributed power.',
    )
    duty: float = Field(
        default=0.1,
        ge=0.001,
        le=1,
        description='The fraction of the time for which a "pulsed" signal is on. The default is that of system '
        "validation (IEC 62209-2, B.3.5).",
    )
    rate_hz: float = Field(
        default=10.0,
        ge=0.01,
        le=1e5,
        description='The pulse repetition rate of a "pulsed" signal, in Hz. The default is that of system validation '
        "(IEC 62209-2, B.3.5).",
    )
    slots: int = Field(
        default=1,
        ge=1,
        le=8,
        description='The number of the eight time slots in each frame in which a "gsm" signal transmits.',
    )
    peak_to_average_db: float = Field(
        default=5.67,
        ge=0.5,
        le=15,
        description='The ratio to the mean power, in dB, that a "noise-like" signal exceeds for 0.1 % of the time. '
        "The default is the figure for LTE-FDD with QPSK on public probe certificates; 8.4 dB is "
        "Gaussian noise.",
    )

    @model_validator(mode="after")
    def _refuse_keys_without_effect(self) -> Self:
        for kind, keys in _KEYS_BY_KIND.items():
            for key in sorted(keys):
                if kind != self.kind and getattr(self, key) != type(self).model_fields[key].default:
                    raise InputError(f"signal.{key}: applies only where signal.kind is {kind!r}, not {self.kind!r}")
        return self

    @property
    def bursts(self) -> tuple[Bursts, ...]:
        """The burst trains whose weighted sum gates the carrier. If there are none, the carrier is always on."""
        if self.kind == "pulsed":
            return (Bursts(1, 1 / self.rate_hz, self.duty / self.rate_hz),)
        if self.kind == "gsm":  # one frame in 26 is idle
            length = _GSM_FRAME_S * self.slots / 8
            return Bursts(1, _GSM_FRAME_S, length), Bursts(-1, 26 * _GSM_FRAME_S, length)
        return ()

    @property
    def on_fraction(self) -> float:
        """The duty cycle: the fraction of the time for which the carrier is on."""
        return sum(train.weight * train.length_s / train.period_s for train in self.bursts) or 1.0

    def window_error_percent(self, window_s: float) -> float:
        """Return the error from an integration window that holds no whole number of frames (IEC 62209-2, 7.2.2.9).

        Args:
            window_s: The integration time, in seconds.

        Returns:
            Half the range of the window's mean power as its start varies, in percent of the signal's mean power. It is
            0 for a signal without bursts.
        """
        if not self.bursts:
            return 0.0
        starts = np.linspace(0, max(train.period_s for train in self.bursts), 2000, endpoint=False)
        on_s = sum(
            train.weight * (train.on_time_until(starts + window_s) - train.on_time_until(starts))
            for train in self.bursts
        )
        return float(100 * np.ptp(on_s) / (2 * window_s * self.on_fraction))

    @property
    def envelope(self) -> tuple[Reals, Reals]:
        """The power levels within a burst, relative to the burst's mean, and the fraction of the time at each level."""
        if self.kind == "noise-like":
            return _gamma_envelope(self.peak_to_average_db)
        return np.ones(1), np.ones(1)

    @property
    def crest_factor(self) -> float:
        """The crest factor for diode compensation, mean(P²)/mean(P)². It is 1 for CW, and 1/duty for pulses."""
        levels, fractions = self.envelope
        return float(fractions @ levels**2) / self.on_fraction


@cache
def _gamma_envelope(peak_to_average_db: float) -> tuple[Reals, Reals]:
    """Return the nodes and weights of a 12-point Gaussian quadrature for gamma-distributed power with a mean of 1.

    The distribution's shape makes the power exceed `peak_to_average_db` for 0.1 % of the time. A shape of 1, at 8.4 dB,
    is Gaussian noise. The rule comes from the recurrence of the generalised Laguerre polynomials, by the Golub-Welsch
    method.
    """
    from scipy import linalg, optimize, stats

    peak = 10 ** (peak_to_average_db / 10)
    shape = optimize.brentq(lambda shape: stats.gamma.isf(1e-3, shape) / shape - peak, 0.05, 1e4)
    n = np.arange(12)
    levels, vectors = linalg.eigh_tridiagonal(2 * n + shape, np.sqrt(n[1:] * (n[1:] + shape - 1)))
    return levels / shape, vectors[0] ** 2
