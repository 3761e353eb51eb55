"""The instrument interfaces that a procedure uses, and the values that pass through them.

Every call blocks until the instrument has finished, unless its description says otherwise. Any call may raise
`InstrumentError` if the link to the instrument fails.
"""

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
    """The position of the probe's tip and the orientation of the probe, in the phantom's frame.

    A pose from a robot is what its encoders report, and so differs from the true pose by the robot's errors.

    Attributes:
        x_mm: The x coordinate of the tip, in mm.
        y_mm: The y coordinate of the tip, in mm.
        z_mm: The z coordinate of the tip, in mm. z points up into the liquid.
        roll_deg: The rotation of the probe about its own axis, in degrees.
        tilt_deg: The angle between the probe's axis and the vertical, in degrees.
        azimuth_deg: The direction in which the probe's body leans, in degrees from +x towards +y.
    """

    x_mm: float
    y_mm: float
    z_mm: float
    roll_deg: float = 0.0
    tilt_deg: float = 0.0
    azimuth_deg: float = 0.0

    @classmethod
    def along(cls, point_mm: Iterable[float], axis: Iterable[float]) -> "Pose":
        """Build a pose from the position of the tip and the direction of the probe.

        Args:
            point_mm: The x, y and z of the tip, in mm.
            axis: A vector of any length that points from the tip towards the probe's body.

        Returns:
            The pose, with no roll.
        """
        x, y, z = map(float, point_mm)
        axis_x, axis_y, axis_z = map(float, axis)
        tilt = math.atan2(math.hypot(axis_x, axis_y), axis_z)
        azimuth = math.atan2(axis_y, axis_x)
        return cls(x, y, z, 0.0, math.degrees(tilt), math.degrees(azimuth))

    @property
    def point(self) -> tuple[float, float, float]:
        """The x, y and z of the tip, in mm."""
        return self.x_mm, self.y_mm, self.z_mm

    @property
    def axis(self) -> tuple[float, float, float]:
        """The unit vector that points from the tip towards the probe's body."""
        tilt, azimuth = math.radians(self.tilt_deg), math.radians(self.azimuth_deg)
        return math.sin(tilt) * math.cos(azimuth), math.sin(tilt) * math.sin(azimuth), math.cos(tilt)

    def advanced(self, distance_mm: float) -> "Pose":
        """Return this pose moved along the probe's axis.

        Args:
            distance_mm: How far to move, in mm. A positive distance moves tip first, and a negative one retracts the
                probe.

        Returns:
            A pose with the same orientation.
        """
        x, y, z = (start - distance_mm * direction for start, direction in zip(self.point, self.axis, strict=True))
        return replace(self, x_mm=x, y_mm=y, z_mm=z)

    def __str__(self) -> str:
        lean = f", leaning {self.tilt_deg:.0f}°" if self.tilt_deg else ""
        return f"({self.x_mm:z.2f}, {self.y_mm:z.2f}, {self.z_mm:z.2f}) mm{lean}"


@dataclass(frozen=True, slots=True)
class Reading:
    """One reading of the probe's three sensors.

    Attributes:
        volts: Each sensor's mean output over its integration window, in V, less the offset that `Readout.zero` stored.
        overloaded: Whether any sensor exceeded the readout's range, so that its value is clipped.
    """

    volts: tuple[float, float, float]
    overloaded: bool = False


class SParameters(NamedTuple):
    """One measurement by a vector network analyser.

    Attributes:
        s11: The complex reflection coefficient at port 1.
        s21: The complex transmission coefficient from port 1 to port 2.
    """

    s11: complex
    s21: complex


class Clock(Protocol):
    """The bench's clock. Use it in place of Python's `time` module, because simulated time is not wall time."""

    def now_s(self) -> float:
        """Read the clock.

        Returns:
            The time since the bench was switched on, in seconds.
        """

    def wait(self, seconds: float) -> None:
        """Wait while the instruments carry on.

        Args:
            seconds: How long to wait, in seconds.

        Raises:
            InstrumentError: The time is negative or not finite.
        """


class Robot(Protocol):
    """The positioner that carries the probe."""

    def pose(self) -> Pose:
        """Read the encoders, which is also possible during a move.

        Returns:
            The probe's present pose, as the robot knows it.
        """

    def move_to(self, pose: Pose) -> None:
        """Move the probe, and wait for the robot to settle.

        Args:
            pose: The target, in the phantom's frame.

        Raises:
            CollisionError: The probe hit the phantom on the way.
            InstrumentError: The robot cannot reach the pose, an axis has stalled, or the emergency stop was pressed.
        """

    def start_move(self, pose: Pose) -> None:
        """Start a move and return at once, so that readings can be taken on the fly.

        An earlier move is finished first. `finish_move` reports a collision during the new move.

        Args:
            pose: The target, in the phantom's frame.

        Raises:
            InstrumentError: The robot cannot reach the pose or cannot move, or the earlier move failed.
        """

    def finish_move(self) -> None:
        """Wait for the move under way, if there is one, to end and settle.

        Raises:
            CollisionError: The probe hit the phantom during the move.
            InstrumentError: An axis stalled, or the emergency stop was pressed.
        """

    def set_speed(self, mm_per_s: float) -> None:
        """Set the top speed of later moves.

        Args:
            mm_per_s: The speed in mm/s: of each axis for a gantry, and of the tip for an arm.

        Raises:
            InstrumentError: The speed is not positive, or is above the robot's maximum.
        """

    def find_surface(self) -> Pose:
        """Advance the probe along its axis until the tip touches the shell.

        Returns:
            The pose at which the contact detector tripped.

        Raises:
            CollisionError: The probe's shaft hit the phantom first.
            InstrumentError: No surface was found, or the robot could not make the move.
        """


class Readout(Protocol):
    """The electronics that measure the voltages of the probe's three sensors."""

    def read(self) -> Reading:
        """Integrate each of the three sensors in turn.

        Returns:
            The three voltages, and whether the readout overloaded.
        """

    def zero(self) -> None:
        """Measure each sensor's present output, and subtract it from later readings. The RF must be off."""

    def set_integration_time(self, seconds: float) -> None:
        """Set how long each sensor is integrated.

        Args:
            seconds: The length of each sensor's window, in seconds.

        Raises:
            InstrumentError: The readout does not support this time.
        """

    def set_range(self, volts: float | None) -> None:
        """Fix the voltage range, or select automatic ranging.

        Args:
            volts: The largest expected voltage, in V. The smallest range that covers it is held. With None, the range
                is chosen for each reading.

        Raises:
            InstrumentError: The voltage is above the highest range.
        """


class Transmitter(Protocol):
    """The source of RF power: the signal generator, or a battery-powered device."""

    def set_output(self, on: bool) -> None:
        """Switch the RF output on or off.

        Args:
            on: True to transmit.
        """


class Generator(Transmitter, Protocol):
    """The signal generator that drives the power amplifier."""

    def level_dbm(self) -> float:
        """Read back the level setting.

        Returns:
            The level at the generator's output, before the amplifier, in dBm.
        """

    def set_level(self, dbm: float) -> None:
        """Set the output level.

        Args:
            dbm: The level in dBm. For a pulsed signal, this is the level during a pulse.

        Raises:
            InstrumentError: The level is outside the generator's range.
        """


class PowerMeter(Protocol):
    """An RF power meter with an average-power sensor."""

    def read_dbm(self) -> float:
        """Take one reading.

        Returns:
            The time-averaged power at the sensor, in dBm. It is not corrected for an attenuator or coupler in front of
            the sensor.
        """


class Connector(Protocol):
    """The end of the feed cable, which an operator moves between the source and a power meter with an attenuator."""

    def connect(self, load: Literal["source", "meter"]) -> None:
        """Move the cable to a load. This takes bench time, unless the cable is already there.

        Args:
            load: "source" for the antenna or waveguide, or "meter" for the power meter.

        Raises:
            InstrumentError: The load is neither of these.
        """


class Modulator(Protocol):
    """The modulation control of the signal generator."""

    def set_signal(self, signal: Signal) -> None:
        """Change the modulation. The level during a burst is unchanged, so the mean power follows the duty cycle.

        Args:
            signal: The new modulation.
        """


class Thermometer(Protocol):
    """The temperature probe of a thermal calibration rig."""

    def place(self, z_mm: float) -> None:
        """Put the sensor on the rig's axis, stir the liquid, and let the liquid settle at room temperature.

        Args:
            z_mm: The sensor's position along the axis, in mm.
        """

    def read_c(self) -> float:
        """Take the next reading.

        Returns:
            The temperature in °C.
        """


class Vna(Protocol):
    """A vector network analyser, connected to a fixture for dielectric measurements."""

    def fill(self, sample: Sample) -> None:
        """Clean the fixture, and put a sample in it.

        Args:
            sample: The tissue liquid, air, a short circuit, or a reference liquid.
        """

    def slide_to(self, place_mm: float) -> None:
        """Move the fixture's carriage, if it has one.

        Args:
            place_mm: The carriage's position along the line, in mm.
        """

    def read(self) -> SParameters:
        """Measure at the test frequency.

        Returns:
            The fixture's reflection and transmission coefficients.
        """
