"""The probe over time: its three outputs as the robot moves and the power changes."""

import math
from itertools import pairwise

import numpy as np

from sartwin.instruments.sim.ambient.room import Room
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.probe.diode import DiodeDetectors
from sartwin.instruments.sim.probe.sensors import ProbeSpec, SensorArray
from sartwin.instruments.sim.rf.transmitter import RfSource
from sartwin.instruments.sim.robot.positioner import Positioner

_MEMORY = 14  # time constants, after which a line has forgotten all but a millionth
_PATH_STEP_MM, _LONGEST_STEP_S = 0.1, 0.02


class Probe:
    """Nothing is computed until the outputs are wanted, or the robot or the supply is about to change."""

    def __init__(
        self,
        env: BenchEnvironment,
        spec: ProbeSpec,
        tip: SensorArray,
        robot: Positioner,
        supply: RfSource,
        room: Room,
        errors: ErrorSources,
    ) -> None:
        self._env, self._tip, self._robot, self._supply, self._room = env, tip, robot, supply, room
        self._gated = "integration_time" in errors
        response = errors.stream("response_time")
        taus = [
            spec.response_time_s / math.log(10) * response.factor(spec.response_spread_percent) * response.on
            for _ in range(3)
        ]
        self._sensors = DiodeDetectors(
            taus, [mv / 4e3 for mv in spec.dcp_mv] if "diode_compression" in errors else None
        )
        self._faults, self._any_dead = env.faults.active, False
        self._memory_s = _MEMORY * max(taus)
        self._time_s = 0.0
        self._tune_in()
        self._windows_open = 0
        robot.observers.append(self._catch_up)
        supply.observers.append(self._catch_up)
        env.faults.observers.append(self._catch_up)

    def open_window(self, sensor: int) -> float:
        """Return a sensor's running integral, in volt-seconds, and keep it exact until the window closes."""
        if self._time_s != self._env.now:
            self._catch_up()
        self._windows_open += 1
        return self._sensors.volt_seconds.item(sensor)

    def close_window(self, sensor: int) -> float:
        self._catch_up()
        self._windows_open -= 1
        return self._sensors.volt_seconds.item(sensor)

    def invalidate_field_cache(self) -> None:
        """Hear that the source is about to be moved."""
        self._catch_up()
        self._looked_s = -math.inf

    def _catch_up(self) -> None:
        if self._supply.signal is not self._signal:
            self._tune_in()
        start, now, still_s = self._time_s, self._env.now, self._robot.still_s
        if start == now:
            return
        self._time_s = now
        if not self._windows_open and start < now - self._memory_s:
            start = now - self._memory_s
        if self._faults or self._any_dead:
            self._any_dead = bool(self._env.faults.find("dead-sensor"))
            self._sensors.alive[:] = [not self._env.faults.find("dead-sensor", sensor=n) for n in (1, 2, 3)]
        if start < still_s and start < now:
            stops_s, step = min(now, still_s), min(_PATH_STEP_MM / self._robot.speed_mm_per_s, _LONGEST_STEP_S)
            for begin, end in pairwise(np.linspace(start, stops_s, math.ceil((stops_s - start) / step) + 1).tolist()):
                self._advance(begin, end)
            start = stops_s
        if start < now:
            self._advance(start, now)

    def _tune_in(self) -> None:
        self._signal = signal = self._supply.signal
        levels, shares = signal.envelope
        if self._gated:
            self._sensors.set_modulation(levels, shares, signal.bursts)
        else:  # as if every window held a whole number of frames
            self._sensors.set_modulation(levels, shares * signal.on_fraction, ())
        self._look_from(self._time_s)

    def _look_from(self, time_s: float) -> None:
        self._looked_s, pose = time_s, self._robot.true_pose(time_s)
        self._tip.pick_up(pose, self._sensors.square_law_volts)
        self._echoes = self._room.gain(pose)

    def _advance(self, start_s: float, stop_s: float) -> None:
        middle = (start_s + stop_s) / 2
        watts = self._supply.burst_watts(middle)
        # Once the robot is still, the pose that was last looked from stands until it moves again.
        if watts and (middle < self._robot.still_s or self._looked_s < self._robot.still_s):
            self._look_from(middle)
        ambient = self._room.noise_w_per_kg(middle) * self._tip.volts_per_w_per_kg
        self._sensors.advance(float(start_s), float(stop_s), watts * self._echoes, ambient)
