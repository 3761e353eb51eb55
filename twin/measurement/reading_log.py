"""Every raw reading that a procedure takes, whatever the procedure and whoever's the instruments."""

from collections.abc import Callable
from typing import NamedTuple

from sartwin.instruments.api.interfaces import Pose, Reading
from sartwin.twin.measurement.bench import Bench


class LoggedReading(NamedTuple):
    """A raw reading, with the time and the robot's pose when it began."""

    time_s: float
    pose: Pose
    reading: Reading


class LoggingReadout:
    """Stands in for a bench's readout."""

    def __init__(self, bench: Bench, on_reading: Callable[[int], None]) -> None:
        self._bench, self._on_reading = bench, on_reading
        self.readings: list[LoggedReading] = []

    def read(self) -> Reading:
        bench = self._bench
        self.readings.append(LoggedReading(bench.clock.now_s(), bench.robot.pose(), bench.readout.read()))
        self._on_reading(len(self.readings))
        return self.readings[-1].reading

    def zero(self) -> None:
        self._bench.readout.zero()

    def set_integration_time(self, seconds: float) -> None:
        self._bench.readout.set_integration_time(seconds)

    def set_range(self, volts: float | None) -> None:
        self._bench.readout.set_range(volts)
