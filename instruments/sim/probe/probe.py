"""The probe's three outputs over time, as the robot moves and the RF power changes."""

import math
from itertools import pairwise

import numpy as np

from sartwin.instruments.sim.ambient.room import Room
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.probe.diode import DiodeDetectors
from sartwin.instruments.sim.probe.flaws import NO_FLAWS, ProbeFlaws
from sartwin.instruments.sim.probe.sensors import ProbeSpec, SensorArray
from sartwin.instruments.sim.rf.transmitter import RfSource
from sartwin.instruments.sim.robot.positioner import Positioner

_MEMORY_TIME_CONSTANTS = 14  # after which an RC line keeps less than a millionth of its earlier state
# While the probe moves, the field is sampled at least this often.
_MAX_STEP_MM = 0.1
_MAX_STEP_S = 0.02


class Probe:
    """The probe's sensors and detectors, carried by the robot through the field.

    The outputs are integrated lazily: only when the readout needs them, or when the robot, the RF source or a fault is
    about to change.
    """

    def __init__(
        self,
        env: BenchEnvironment,
        spec: ProbeSpec,
        sensors: SensorArray,
        robot: Positioner,
        rf_source: RfSource,
        room: Room,
        errors: ErrorSources,
        flaws: ProbeFlaws = NO_FLAWS,
    ) -> None:
        self._env = env
        self._sensors = sensors
        self._robot = robot
        self._rf_source = rf_source
        self._room = room
        self._gated = "integration_time" in errors
        response = errors.stream("response_time")
        nominal_tau_s = spec.response_time_s / math.log(10) if response.on else 0.0  # 90 % of a step takes τ·ln 10
        taus = [nominal_tau_s * response.factor(spec.response_spread_percent) for _ in range(3)]
        thermal_volts = [flaws.thermal_scale * mv / 4e3 for mv in spec.dcp_mv]  # DCP = 4nVt
        self._detectors = DiodeDetectors(taus, thermal_volts if "diode_compression" in errors else None, flaws.exponent)
        self._envelope_gain = flaws.envelope_gain
        self._faults = env.faults.active
        self._any_dead = False
        self._memory_s = _MEMORY_TIME_CONSTANTS * max(taus)
        self._time_s = 0.0
        self._set_modulation()
        self._windows_open = 0
        robot.observers.append(self._integrate_to_now)
        rf_source.observers.append(self._integrate_to_now)
        env.faults.observers.append(self._integrate_to_now)

    def open_window(self, sensor: int) -> float:
        """Start an integration window, and return the sensor's running integral in V·s.

        While a window is open, no time is skipped, so the integral stays exact.
        """
        self._rf_source.update_field()
        if self._time_s != self._env.now:
            self._integrate_to_now()
        self._windows_open += 1
        return self._detectors.volt_seconds.item(sensor)

    def close_window(self, sensor: int) -> float:
        """End an integration window, and return the sensor's running integral in V·s."""
        self._integrate_to_now()
        self._windows_open -= 1
        return self._detectors.volt_seconds.item(sensor)

    def abandon_window(self) -> None:
        """End an integration window whose result is not wanted."""
        self._windows_open -= 1

    def invalidate_field_cache(self) -> None:
        """Discard the last field sample. Call this just before the source is moved."""
        self._integrate_to_now()
        self._sampled_at_s = -math.inf

    def expose(self, exposure: IncidentField) -> None:
        """Put the probe into the field of another frequency."""
        self._sensors.expose(exposure)
        self._room.tune(exposure.frequency_mhz)
        self._sampled_at_s = -math.inf

    def _integrate_to_now(self) -> None:
        """Bring the detectors up to the present time, in short steps while the probe was moving."""
        if self._rf_source.signal is not self._signal:
            self._set_modulation()
        start, now = self._time_s, self._env.now
        if start == now:
            return
        self._time_s = now
        # Only a reading is worth a solve. Without one, the RC lines charge in the field that was solved last.
        if self._windows_open:
            self._rf_source.update_field()
        elif start < now - self._memory_s:
            start = now - self._memory_s
        if self._faults or self._any_dead:
            self._any_dead = bool(self._env.faults.find("dead-sensor"))
            self._detectors.alive[:] = [not self._env.faults.find("dead-sensor", sensor=n) for n in (1, 2, 3)]
        if start < self._robot.at_rest_s and start < now:
            motion_end_s = min(now, self._robot.at_rest_s)
            step_s = min(_MAX_STEP_MM / self._robot.speed_mm_per_s, _MAX_STEP_S)
            steps = math.ceil((motion_end_s - start) / step_s)
            for begin, end in pairwise(np.linspace(start, motion_end_s, steps + 1).tolist()):
                self._advance(begin, end)
            start = motion_end_s
        if start < now:
            self._advance(start, now)

    def _set_modulation(self) -> None:
        """Give the detectors the RF source's present modulation."""
        self._signal = signal = self._rf_source.signal
        levels, fractions = signal.envelope
        levels = levels * self._envelope_gain(signal)
        if self._gated:
            self._detectors.set_modulation(levels, fractions, signal.bursts)
        else:  # as if every window held a whole number of frames
            self._detectors.set_modulation(levels, fractions * signal.on_fraction, ())
        self._sample_field(self._time_s)

    def _sample_field(self, time_s: float) -> None:
        """Sample the field for one watt at the probe's true pose at this time."""
        self._sampled_at_s = time_s
        pose = self._robot.true_pose(time_s)
        self._sensors.sense(pose, self._detectors.square_law_volts)
        self._reflection_gain = self._room.gain(pose)

    def _advance(self, start_s: float, stop_s: float) -> None:
        """Advance the detectors over an interval, with the power and the pose at its midpoint."""
        middle = (start_s + stop_s) / 2
        watts = self._rf_source.burst_watts(middle)
        # A field sample that was taken with the robot at rest stays valid until the robot moves again.
        if watts and (middle < self._robot.at_rest_s or self._sampled_at_s < self._robot.at_rest_s):
            self._sample_field(middle)
        ambient_volts = self._room.noise_w_per_kg(middle) * self._sensors.volts_per_w_per_kg
        self._detectors.advance(float(start_s), float(stop_s), watts * self._reflection_gain, ambient_volts)
