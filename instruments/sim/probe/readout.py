"""The readout: one integrating converter, switched from sensor to sensor."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated

from pydantic import Field, PositiveFloat

from sartwin.fdtd.base.spec import Spec
from sartwin.instruments.api.interfaces import InstrumentError, Reading
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.events import Observed, Process
from sartwin.instruments.sim.probe.probe import Probe

INTEGRATION_S = (1e-4, 60.0)
_ZERO_S = 3.0  # for each sensor


class ReadoutSpec(Spec):
    """Errors are standard deviations."""

    integration_s: float = Field(default=0.36, ge=INTEGRATION_S[0], le=INTEGRATION_S[1])  # three GSM multiframes
    overhead_s: float = Field(default=0.2, ge=0, le=60)  # after each reading, to send it
    ranges_v: Annotated[tuple[PositiveFloat, ...], Field(strict=False, min_length=1)] = (0.004, 0.1, 1.0, 10.0)
    bits: int = Field(default=16, ge=4, le=32)
    noise_uv: float = Field(default=0.3, ge=0)  # in a window of one second
    offset_uv: float = Field(default=5.0, ge=0)
    offset_drift_uv_per_h: float = Field(default=1.0, ge=0)
    gain_error_percent: float = Field(default=0.1, ge=0, le=20)


class SimReadout(Observed):
    """Its observers hear of each reading as it begins."""

    def __init__(self, env: BenchEnvironment, spec: ReadoutSpec, probe: Probe, errors: ErrorSources) -> None:
        super().__init__()
        self._env, self._spec, self._probe = env, spec, probe
        self.integration_s, self.ranges_v = spec.integration_s, sorted(spec.ranges_v)
        self._ranges = self.ranges_v
        self._noise_v, self._overhead_s = spec.noise_uv * 1e-6, spec.overhead_s
        self._noise = errors.stream("readout_noise")
        gains, offsets = errors.stream("readout_gain"), errors.stream("readout_offset")
        self._gains = [gains.factor(spec.gain_error_percent) for _ in range(3)]
        self._offsets_v = offsets.normals(spec.offset_uv * 1e-6, 3).tolist()
        self._drifts_v_per_s = offsets.normals(spec.offset_drift_uv_per_h * 1e-6 / 3600, 3).tolist()
        self._steps = 2 ** (spec.bits - 1) if "quantisation" in errors else None
        self._zeros_v = [0.0, 0.0, 0.0]
        self.on_result: list[Callable[[list[int], list[tuple[float, bool]]], None]] = []

    def set_integration_time(self, seconds: float) -> None:
        if not INTEGRATION_S[0] <= seconds <= INTEGRATION_S[1]:
            raise InstrumentError(
                f"readout: it integrates for {INTEGRATION_S[0]:g} to {INTEGRATION_S[1]:g} s, not {seconds:g}"
            )
        self.integration_s = seconds

    def set_range(self, volts: float | None) -> None:
        ranges = [full for full in self.ranges_v if volts is None or full >= volts]
        if not ranges:
            raise InstrumentError(f"readout: its highest range is {max(self._spec.ranges_v):g} V, not {volts:g}")
        self._ranges = ranges if volts is None else ranges[:1]

    def zero(self) -> Process[None]:
        self._zeros_v = [volts for volts, _ in (yield from self._convert(range(3), _ZERO_S, [0.0, 0.0, 0.0]))]

    def read(self) -> Process[Reading]:
        (v1, over1), (v2, over2), (v3, over3) = yield from self.scan(range(3))
        return Reading((v1, v2, v3), over1 or over2 or over3)

    def scan(self, sensors: Sequence[int]) -> Process[list[tuple[float, bool]]]:
        """Return some sensors' volts, less their zeros, and whether each overloaded."""
        self._before_change()
        values = yield from self._convert(sensors, self.integration_s, self._zeros_v)
        for listener in self.on_result:
            listener(list(sensors), values)
        if not self._env.skip(self._overhead_s):
            yield self._env.timeout(self._overhead_s)
        return values

    def _convert(
        self, sensors: Iterable[int], seconds: float, zeros_v: list[float]
    ) -> Process[list[tuple[float, bool]]]:
        """Return each sensor's mean over a window of its own, and whether that was beyond the range."""
        env, probe, noise_v, values = self._env, self._probe, self._noise_v / math.sqrt(seconds), []
        for sensor in sensors:
            start = probe.open_window(sensor)
            if not env.skip(seconds):
                yield env.timeout(seconds)
            volts = (probe.close_window(sensor) - start) / seconds * self._gains[sensor]
            volts += self._offsets_v[sensor] + self._drifts_v_per_s[sensor] * env.now + self._noise.normal(noise_v)
            volts, overloaded = self._digitise(volts)
            values.append((volts - zeros_v[sensor], overloaded))
        return values

    def _digitise(self, volts: float) -> tuple[float, bool]:
        if self._env.faults.active and self._env.faults.find("overload"):
            return self._ranges[-1], True
        for full_scale in self._ranges:
            if -full_scale <= volts <= full_scale:
                steps = self._steps
                return round(volts / full_scale * steps) * full_scale / steps if steps else volts, False
        return math.copysign(self._ranges[-1], volts), True
