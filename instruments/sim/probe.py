"""The probe over time: its three outputs as the robot moves and the power changes."""

import math
from itertools import pairwise

import numpy as np

from sartwin.fdtd.constants import Reals
from sartwin.instruments.sim.detector import Line, diode_volts
from sartwin.instruments.sim.imperfections import Imperfections
from sartwin.instruments.sim.positioner import Positioner
from sartwin.instruments.sim.room import Room
from sartwin.instruments.sim.supply import Supply
from sartwin.instruments.sim.tip import ProbeSpec, Tip
from sartwin.instruments.sim.world import World

_MEMORY = 14  # time constants, after which a line has forgotten all but a millionth
_PATH_STEP_MM, _LONGEST_STEP_S = 0.1, 0.02


class Probe:
    """Nothing is computed until the outputs are wanted, or the robot or the supply is about to change."""

    def __init__(
        self,
        env: World,
        spec: ProbeSpec,
        tip: Tip,
        robot: Positioner,
        supply: Supply,
        room: Room,
        errors: Imperfections,
    ) -> None:
        self._env, self._tip, self._robot, self._supply, self._room = env, tip, robot, supply, room
        self._gated = "integration_time" in errors
        self._thermal_volts = np.array(spec.dcp_mv)[:, None] / 4e3 if "diode_compression" in errors else None
        response = errors.stream("response_time")
        taus = [
            spec.response_time_s / math.log(10) * response.factor(spec.response_spread_percent) * response.on
            for _ in range(3)
        ]
        self._lines = [Line(tau) for tau in taus]
        self._memory_s = _MEMORY * max(taus)
        self._time_s = 0.0
        self._tune_in()
        self._windows_open = 0
        robot.observers.append(self._catch_up)
        supply.observers.append(self._catch_up)
        env.faults.observers.append(self._catch_up)

    def open_window(self, sensor: int) -> float:
        """Return a sensor's running integral, in volt-seconds, and keep it exact until the window closes."""
        self._catch_up()
        self._windows_open += 1
        return self._lines[sensor].volt_seconds

    def close_window(self, sensor: int) -> float:
        self._catch_up()
        self._windows_open -= 1
        return self._lines[sensor].volt_seconds

    def expect_another_field(self) -> None:
        """Hear that the source is about to be moved."""
        self._catch_up()
        self._looked_s = -math.inf

    def _catch_up(self) -> None:
        if self._supply.signal is not self._signal:
            self._tune_in()
        start, now = self._time_s, self._env.now
        self._time_s = now
        if not self._windows_open:
            start = max(start, now - self._memory_s)
        if start < (stops_s := min(now, self._robot.still_s)):
            step = min(_PATH_STEP_MM / self._robot.speed_mm_per_s, _LONGEST_STEP_S)
            for begin, end in pairwise(np.linspace(start, stops_s, math.ceil((stops_s - start) / step) + 1).tolist()):
                self._advance(begin, end)
            start = stops_s
        if start < now:
            self._advance(start, now)

    def _tune_in(self) -> None:
        self._signal = signal = self._supply.signal
        self._levels, shares = signal.envelope
        # Without the gate, it is as if every window held a whole number of frames.
        self._shares = shares if self._gated else shares * signal.on_fraction
        for line in self._lines:
            line.gate = signal.bursts if self._gated else ()
        self._look_from(self._time_s)

    def _look_from(self, time_s: float) -> None:
        self._looked_s = time_s
        pose = self._robot.true_pose(time_s)
        self._per_watt: Reals = self._tip.square_law_volts(pose)[:, None] * (self._levels * self._room.gain(pose))

    def _advance(self, start_s: float, stop_s: float) -> None:
        middle = (start_s + stop_s) / 2
        outputs = [0.0, 0.0, 0.0]
        if watts := self._supply.burst_watts(middle):
            # Once the robot is still, the pose that was last looked from stands until it moves again.
            if middle < self._robot.still_s or self._looked_s < self._robot.still_s:
                self._look_from(middle)
            volts = self._per_watt * watts
            if self._thermal_volts is not None:
                volts = diode_volts(volts, self._thermal_volts)
            outputs = (volts @ self._shares).tolist()
        ambient = self._room.noise_w_per_kg(middle) * self._tip.volts_per_w_per_kg
        for fault in self._env.faults.active:
            if fault.kind == "dead-sensor":
                outputs[fault.sensor - 1] = 0.0
        for line, output in zip(self._lines, outputs, strict=True):
            line.drive(start_s, stop_s, output, ambient)
