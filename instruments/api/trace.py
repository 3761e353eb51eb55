"""What the instruments themselves saw of a measurement, whoever's software drove them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.api.signals import Signal


class ReadoutSample(NamedTuple):
    """One reading of one or more sensors."""

    time_s: float
    pose: Pose  # by the encoders
    steady_s: float  # since the encoders stopped or the RF came on; 0 on the fly
    signal: Signal | None  # None with the output off
    volts: dict[int, float]  # by sensor, from 0
    overloaded: bool


@dataclass
class Trace:
    conversions: list[ReadoutSample] = field(default_factory=list)
    touches: list[Pose] = field(default_factory=list)  # where the surface detector tripped
    collisions: list[Pose] = field(default_factory=list)
    overflowed: bool = False  # so later conversions are missing
