"""The true SAR, which the twin knows and a real lab does not."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Truth:
    """The true peak spatial-average SAR, computed directly from the solved field.

    The values are for the power that the source had at the first reading taken with the RF on, at the latest
    frequency that was radiated. All are None for a bench of external instruments, whose field is unknown.

    Attributes:
        sar_1g_w_per_kg: The peak SAR averaged over a 1 g cube, in W/kg.
        sar_10g_w_per_kg: The peak SAR averaged over a 10 g cube, in W/kg. It is None if the liquid's container is too
            narrow for that cube.
        power_w: The time-averaged power in watts: accepted by an antenna, or forward in a waveguide.
    """

    sar_1g_w_per_kg: float | None = None
    sar_10g_w_per_kg: float | None = None
    power_w: float | None = None
