"""Keeps a `Trace` of a bench, from its models and so alike for every way of driving them."""

from sartwin.instruments.api.trace import ReadoutSample, Trace
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.probe.readout import SimReadout
from sartwin.instruments.sim.rf.transmitter import RfSource
from sartwin.instruments.sim.robot.positioner import Positioner

MOST_CONVERSIONS = 50_000


class TraceRecorder:
    def __init__(self, env: BenchEnvironment, robot: Positioner, readout: SimReadout, supply: RfSource) -> None:
        self._env, self._robot, self._supply = env, robot, supply
        self.clear()
        readout.observers.append(self._begin)
        readout.on_result.append(self._end)

    def clear(self) -> None:
        """Start on a new measurement. The touches stay, as the surface is still where it was found."""
        self._trace, self._earlier_collisions = Trace(), len(self._robot.collisions)

    @property
    def trace(self) -> Trace:
        self._trace.touches = list(self._robot.touches)
        self._trace.collisions = [hit.pose for hit in self._robot.collisions[self._earlier_collisions :]]
        return self._trace

    def _begin(self) -> None:
        now, supply = float(self._env.now), self._supply
        steady_s = max(now - max(self._robot.stops_s, supply.switched_s), 0.0)
        self._begun = ReadoutSample(
            now, self._robot.pose(), steady_s, supply.signal if supply.output else None, {}, False
        )

    def _end(self, sensors: list[int], values: list[tuple[float, bool]]) -> None:
        if len(self._trace.conversions) >= MOST_CONVERSIONS:
            self._trace.overflowed = True
            return
        volts, overloads = zip(*values, strict=True)
        ended = self._begun._replace(volts=dict(zip(sensors, volts, strict=True)), overloaded=any(overloads))
        self._trace.conversions.append(ended)
