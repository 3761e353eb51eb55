"""The flaws of one probe that its calibration constants do not describe."""

from collections.abc import Callable
from dataclasses import dataclass

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.signals import Signal

CALIBRATION_VOLTS = 2e-3  # about the square-law output of a sensor while Norm and ConvF are measured


def _no_change(signal: Signal) -> float:
    return 1.0


@dataclass(frozen=True, eq=False)
class ProbeFlaws:
    """How a probe departs from its model. By default it does not.

    Attributes:
        sensor_vectors: The direction of each dipole as [sensor, xyz], scaled by its sensitivity to E. If None, the
            dipoles are misaligned at random.
        radius_scale: A factor on the distance of the dipoles from the probe's axis.
        exponent: The power of |E|² that a diode's weak output follows. The square law has 1. Another value stands
            for a video resistance that changes with the level, and is loaded by the resistive line.
        thermal_scale: A factor on each diode's nVt, which keeps its compression point where the exponent would move it.
        envelope_gain: Returns a detector's gain for a modulated signal relative to CW. It stands for a filter that
            charges and discharges at different rates.
    """

    sensor_vectors: Reals | None = None
    radius_scale: float = 1.0
    exponent: float = 1.0
    thermal_scale: float = 1.0
    envelope_gain: Callable[[Signal], float] = _no_change


NO_FLAWS = ProbeFlaws()
