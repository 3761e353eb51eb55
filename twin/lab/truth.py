"""What only a twin can know."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Truth:
    """The field's own peak cubes, at the power of the first reading that was taken with the RF on.

    All is None for a bench of outside instruments, and 10 g is where the vessel is too narrow for that cube.
    """

    sar_1g_w_per_kg: float | None = None
    sar_10g_w_per_kg: float | None = None
    power_w: float | None = None  # accepted by an antenna, or forward in a guide
