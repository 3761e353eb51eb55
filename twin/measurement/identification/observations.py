"""What was seen of a bench, whether by the programme, in a saved run or in a transcript. Nothing here is fitted."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from sartwin.instruments.api.certificate import Certificate
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.api.signals import Signal

Volts = tuple[float, float, float]


class Timed(NamedTuple):
    """How long an operation took, in s, and its size: a distance in mm, or an integration time in s."""

    size: float
    seconds: float


class ProbeSample(NamedTuple):
    """The three sensors' voltages in V, with the time, angle or power that they were read at."""

    at: float
    volts: Volts


class MeterSample(NamedTuple):
    """A reading of the forward power meter, with the time in s or the generator's level in dBm."""

    at: float
    dbm: float


class StepSample(NamedTuple):
    """The sensors' voltages in V before the RF was switched off, and `delay_s` after."""

    delay_s: float
    before: Volts
    after: Volts


class Return(NamedTuple):
    """Two readings in V after one move to the measuring point. `direction` is 1 from above it, and −1 from below."""

    direction: int
    first: Volts
    second: Volts


class Leverage(NamedTuple):
    """How far a robot's tip errs along the probe's axis, for each mm of `repeatability_mm` and of `backlash_mm`."""

    repeatability: float = 1.0
    backlash: float = 1.0
    relative_u: float = 0.0


@dataclass
class Observations:
    """The raw material of an identification. A list is empty if nothing of its kind was seen.

    Attributes:
        signal: The source's modulation.
        certificate: The probe's constants, or None if they are unknown.
        moves: Each move's length, and the time until the robot had settled.
        moves_include_readings: Whether those times run from one reading to the next, as in a saved run.
        searches: The distance and the time of each search for the shell.
        touches_mm: Where repeated searches of one place found the shell, along the probe's axis.
        measuring_pose: Where the probe stood for its readings with the RF on.
        returns: The readings after repeated moves to that pose.
        slope: The readings at small distances in mm above that pose.
        usual_reading_s: The time of each reading with the integration time that the readout was found with.
        timed_readings: The time of each reading whose integration time is known.
        dark: Series of readings with the RF off, by their integration time in s.
        zero_checks: Series of readings with the RF off against time in s, with no zeroing between them.
        steps: The probe's response to switching the RF off.
        sweep_meter: The forward power against the generator's level.
        sweep_probe: The probe's readings against the forward power in dBm.
        drift_meter: The forward power against time, at one level.
        drift_probe: The probe's readings against time, at one level and one place.
        roll: The probe's readings against its roll in degrees.
        levelled: The power that was set at the connector in dBm, with the forward meter's reading for it.
        on_battery: Whether the source runs on its own battery.
        coupling_db: The coupler's coupling factor, if the user has stated it.
        leverage: What relates the tip's errors to the robot's keys.
        missing: Why a kind of observation is missing, by the name of the programme's step.
        notes: What a reader should know about these observations.
    """

    signal: Signal
    certificate: Certificate | None = None
    moves: list[Timed] = field(default_factory=list)
    moves_include_readings: bool = False
    searches: list[Timed] = field(default_factory=list)
    touches_mm: list[float] = field(default_factory=list)
    measuring_pose: Pose | None = None
    returns: list[Return] = field(default_factory=list)
    slope: list[ProbeSample] = field(default_factory=list)
    usual_reading_s: list[float] = field(default_factory=list)
    timed_readings: list[Timed] = field(default_factory=list)
    dark: list[tuple[float, list[Volts]]] = field(default_factory=list)
    zero_checks: list[list[ProbeSample]] = field(default_factory=list)
    steps: list[StepSample] = field(default_factory=list)
    sweep_meter: list[MeterSample] = field(default_factory=list)
    sweep_probe: list[ProbeSample] = field(default_factory=list)
    drift_meter: list[MeterSample] = field(default_factory=list)
    drift_probe: list[ProbeSample] = field(default_factory=list)
    roll: list[ProbeSample] = field(default_factory=list)
    levelled: MeterSample | None = None
    on_battery: bool = False
    coupling_db: float | None = None
    leverage: Leverage = field(default_factory=Leverage)
    missing: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def move_length_mm(start: Pose, end: Pose, *, is_arm: bool) -> float | None:
    """Return the length that decides a move's time, or None if the probe also turns, which takes a time of its own.

    An arm moves its tip in a straight line. A gantry's axes move at once, so the longest of their travels counts.
    """
    if abs(end.roll_deg - start.roll_deg) > 1e-3 or math.dist(start.axis, end.axis) > 1e-5:
        return None
    travels = [abs(to - at) for at, to in zip(start.point, end.point, strict=True)]
    return math.hypot(*travels) if is_arm else max(travels)
