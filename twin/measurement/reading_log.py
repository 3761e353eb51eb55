"""The log of every raw reading that a procedure takes, from simulated or external instruments."""

from collections.abc import Callable
from typing import NamedTuple

from sartwin.instruments.api.interfaces import Pose, Reading
from sartwin.twin.measurement.bench import Bench


class LoggedReading(NamedTuple):
    """One raw reading of the probe, with its time and place.

    Attributes:
        time_s: The bench's clock in s when the reading began.
        pose: The pose of the probe's tip when the reading began, by the robot's encoders.
        reading: The three sensors' voltages, and whether they overloaded the readout.
    """

    time_s: float
    pose: Pose
    reading: Reading


class LoggingReadout:
    """A `Readout` that passes each call to a bench's own readout, and keeps the readings in `readings`.

    After each reading it calls `on_reading` with the number of readings so far.
    """

    def __init__(self, bench: Bench, on_reading: Callable[[int], None]) -> None:
        self._bench = bench
        self._on_reading = on_reading
        self.readings: list[LoggedReading] = []

    def read(self) -> Reading:
        time_s = self._bench.clock.now_s()
        pose = self._bench.robot.pose()
        reading = self._bench.readout.read()
        self.readings.append(LoggedReading(time_s, pose, reading))
        self._on_reading(len(self.readings))
        return reading

    def zero(self) -> None:
        self._bench.readout.zero()

    def set_integration_time(self, seconds: float) -> None:
        self._bench.readout.set_integration_time(seconds)

    def set_range(self, volts: float | None) -> None:
        self._bench.readout.set_range(volts)
