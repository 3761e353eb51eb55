"""What a procedure may ask of an instrument. Every call blocks until it is done, unless it says otherwise."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

from sartwin.fdtd.phantom.reference_liquids import ReferenceLiquid
from sartwin.instruments.api.signals import Signal

Sample = Literal["liquid", "air", "short", ReferenceLiquid]


class InstrumentError(RuntimeError):
    """An instrument refused a command, or could not finish it."""


class CollisionError(InstrumentError):
    """The probe hit the phantom, and the robot stopped there."""


@dataclass(frozen=True, slots=True)
class Pose:
    """Where the robot believes the probe's tip is, in the phantom's frame, and how the probe stands.

    It leans from upright by `tilt_deg`, towards `azimuth_deg` from +x to +y, and is rolled about its own axis.
    """

    x_mm: float
    y_mm: float
    z_mm: float
    roll_deg: float = 0.0
    tilt_deg: float = 0.0
    azimuth_deg: float = 0.0

    @classmethod
    def along(cls, point_mm: Iterable[float], axis: Iterable[float]) -> "Pose":
        """Return the pose with the tip at a point, and the probe's body in a direction from it."""
        (x, y, z), (a, b, c) = map(float, point_mm), map(float, axis)
        return cls(x, y, z, 0.0, math.degrees(math.atan2(math.hypot(a, b), c)), math.degrees(math.atan2(b, a)))

    @property
    def point(self) -> tuple[float, float, float]:
        return self.x_mm, self.y_mm, self.z_mm

    @property
    def axis(self) -> tuple[float, float, float]:
        """The unit vector from the tip up the probe."""
        tilt, azimuth = math.radians(self.tilt_deg), math.radians(self.azimuth_deg)
        return math.sin(tilt) * math.cos(azimuth), math.sin(tilt) * math.sin(azimuth), math.cos(tilt)

    def advanced(self, distance_mm: float) -> "Pose":
        """Return this pose moved tip first along its own axis."""
        x, y, z = (at - distance_mm * share for at, share in zip(self.point, self.axis, strict=True))
        return replace(self, x_mm=x, y_mm=y, z_mm=z)

    def __str__(self) -> str:
        lean = f", leaning {self.tilt_deg:.0f}°" if self.tilt_deg else ""
        return f"({self.x_mm:z.2f}, {self.y_mm:z.2f}, {self.z_mm:z.2f}) mm{lean}"


@dataclass(frozen=True, slots=True)
class Reading:
    """The three sensors' outputs, less the readout's zero."""

    volts: tuple[float, float, float]
    overloaded: bool = False


class SParameters(NamedTuple):
    s11: complex
    s21: complex


class Clock(Protocol):
    def now_s(self) -> float:
        """Return the time since the bench was switched on."""

    def wait(self, seconds: float) -> None:
        """Let time pass."""


class Robot(Protocol):
    def pose(self) -> Pose:
        """Return what the encoders read now."""

    def move_to(self, pose: Pose) -> None:
        """Move, and wait for the robot to settle."""

    def start_move(self, pose: Pose) -> None:
        """Return as soon as the move has begun, so that readings can be taken on the fly."""

    def finish_move(self) -> None:
        """Wait for the move under way, if any, to end and settle."""

    def set_speed(self, mm_per_s: float) -> None:
        """Set each axis's top speed for later moves."""

    def find_surface(self) -> Pose:
        """Advance the probe along its axis until it touches the shell, and return where the detector tripped."""


class Readout(Protocol):
    def read(self) -> Reading:
        """Integrate each of the three sensors in turn."""

    def zero(self) -> None:
        """Take what the sensors give now as zero. The RF must be off."""

    def set_integration_time(self, seconds: float) -> None:
        """Set how long each sensor is integrated."""

    def set_range(self, volts: float | None) -> None:
        """Hold the smallest range that reaches this voltage, or with None choose one for each reading."""


class Transmitter(Protocol):
    """Whatever feeds the source: the generator, or a battery-fed device."""

    def set_output(self, on: bool) -> None:
        """Switch the RF on or off."""


class Generator(Transmitter, Protocol):
    def level_dbm(self) -> float:
        """Return the level that is set."""

    def set_level(self, dbm: float) -> None:
        """Set the level, which for a pulsed signal is that of the pulse."""


class PowerMeter(Protocol):
    def read_dbm(self) -> float:
        """Return the mean power at the sensor."""


class Connector(Protocol):
    """The end of the feed cable, which an operator moves between the source and a padded power meter."""

    def connect(self, load: Literal["source", "meter"]) -> None:
        """Move the cable."""


class Modulator(Protocol):
    def set_signal(self, signal: Signal) -> None:
        """Change the generator's modulation. The level in a burst stays as it is."""


class Thermometer(Protocol):
    def place(self, z_mm: float) -> None:
        """Put the sensor on the rig's axis, stir the liquid, and let it come to rest at the room's temperature."""

    def read_c(self) -> float:
        """Return the next reading."""


class Vna(Protocol):
    """A network analyser with a fixture on it."""

    def fill(self, sample: Sample) -> None:
        """Clean the fixture, and put a sample in it."""

    def slide_to(self, place_mm: float) -> None:
        """Move the fixture's carriage, if it has one."""

    def read(self) -> SParameters:
        """Measure at the test frequency."""
