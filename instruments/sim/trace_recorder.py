"""Record a `Trace` from the instrument models, so that the record is the same however the bench is driven."""

from collections.abc import Callable
from functools import partial

from sartwin.instruments.api.trace import ReadoutSample, Trace, Zeroing
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.probe.readout import SimReadout, Values
from sartwin.instruments.sim.rf.transmitter import RfSource
from sartwin.instruments.sim.robot.positioner import Positioner

MAX_READINGS = 50_000  # later readings are not recorded, which bounds the memory of a long-running server


class TraceRecorder:
    """Record readings, surface detections and collisions for the audit."""

    def __init__(self, env: BenchEnvironment, robot: Positioner, readout: SimReadout, rf_source: RfSource) -> None:
        self._env = env
        self._robot = robot
        self._rf_source = rf_source
        self._zeroing: Zeroing | None = None
        self.clear()
        readout.on_zero.append(self._on_zero)
        readout.observers.append(self._on_reading_start)
        readout.on_result.append(self._on_reading_end)
        readout.on_provisional_result.append(self._on_provisional_reading_end)

    def clear(self) -> None:
        """Start a new trace. The surface detections and the latest zeroing are kept, because they still hold."""
        self._trace = Trace()
        self._earlier_collisions = len(self._robot.collisions)

    @property
    def trace(self) -> Trace:
        """The record since the last `clear`."""
        self._trace.touches = list(self._robot.touches)
        self._trace.collisions = [hit.pose for hit in self._robot.collisions[self._earlier_collisions :]]
        return self._trace

    def _on_zero(self, volts: list[float]) -> None:
        self._zeroing = Zeroing(float(self._env.now), self._rf_source.output, tuple(volts))

    def _on_reading_start(self) -> None:
        now = float(self._env.now)
        steady_s = max(now - max(self._robot.move_end_s, self._rf_source.switched_at_s), 0.0)
        signal = self._rf_source.signal if self._rf_source.output else None
        feed = self._rf_source.feed_setting()
        self._pending = ReadoutSample(
            now,
            self._robot.pose(),
            steady_s,
            signal,
            volts={},
            overloaded=False,
            zeroing=self._zeroing,
            feed=feed,
            frequency_mhz=self._rf_source.frequency_mhz,
        )

    def _on_reading_end(self, sensors: list[int], values: Values) -> None:
        self._record(self._pending, sensors, values)

    def _on_provisional_reading_end(self, sensors: list[int], values: Values) -> Callable[[], None]:
        return partial(self._record, self._pending, sensors, values)

    def _record(self, start: ReadoutSample, sensors: list[int], values: Values) -> None:
        if len(self._trace.conversions) >= MAX_READINGS:
            self._trace.overflowed = True
            return
        volts, overloads = zip(*values, strict=True)
        sample = start._replace(volts=dict(zip(sensors, volts, strict=True)), overloaded=any(overloads))
        self._trace.conversions.append(sample)
