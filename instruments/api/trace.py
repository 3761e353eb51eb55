"""The instruments' own record of a measurement, which the audit reads whatever software drove them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.api.signals import Signal


class Zeroing(NamedTuple):
    """One zeroing of the readout.

    Attributes:
        time_s: The bench time at which it ended, in seconds.
        rf_on: Whether the RF output was on.
        volts: The voltages in V that are subtracted from later readings.
    """

    time_s: float
    rf_on: bool
    volts: tuple[float, ...]


class MeterTuning(NamedTuple):
    """The frequencies at a power meter's latest reading with the RF on.

    Attributes:
        meter: Which meter it is: "connector", "forward" or "reflected".
        set_mhz: The frequency that the meter was set to.
        carrier_mhz: The frequency that the generator was set to.
    """

    meter: str
    set_mhz: float
    carrier_mhz: float


class FeedSetting(NamedTuple):
    """How the RF feed of a passive source is set.

    Attributes:
        level_dbm: The generator's level.
        power_w: The mean power in W that the padded meter shows for this level, with that meter's own error. It is 0
            while the cable is not on the source.
        metered: Whether any power meter has been read so far.
        meter_tunings: The frequencies of each meter that has a frequency setting, and has been read with the RF on.
    """

    level_dbm: float
    power_w: float
    metered: bool
    meter_tunings: tuple[MeterTuning, ...] = ()


class ReadoutSample(NamedTuple):
    """One reading of one or more sensors, with the state of the bench when the reading began.

    Attributes:
        time_s: The bench time, in seconds.
        pose: The probe's pose, as the encoders reported it.
        steady_s: The time since the robot stopped or the RF was switched or tuned, whichever was later, in seconds.
            It is 0 for a reading on the fly.
        signal: The modulation, or None if the RF output was off.
        volts: The zeroed voltages in V, by sensor index from 0.
        overloaded: Whether any of these sensors exceeded the readout's range.
        zeroing: The readout's latest zeroing, or None if it has never been zeroed.
        feed: The setting of the RF feed, or None for a source on its own battery.
        frequency_mhz: The frequency of the generator or of the call, or None if it was not recorded.
    """

    time_s: float
    pose: Pose
    steady_s: float
    signal: Signal | None
    volts: dict[int, float]
    overloaded: bool
    zeroing: Zeroing | None = None
    feed: FeedSetting | None = None
    frequency_mhz: float | None = None


@dataclass
class Trace:
    """The readings, surface detections and collisions of one measurement.

    Attributes:
        conversions: The readings, in the order in which they were taken.
        touches: The poses at which the surface detector tripped.
        collisions: The poses at which the probe hit the phantom.
        overflowed: Whether the record became full, so that later readings are missing.
    """

    conversions: list[ReadoutSample] = field(default_factory=list)
    touches: list[Pose] = field(default_factory=list)
    collisions: list[Pose] = field(default_factory=list)
    overflowed: bool = False
