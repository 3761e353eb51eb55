"""The readout electronics: one integrating converter that is switched from sensor to sensor."""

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

INTEGRATION_S = (1e-4, 60.0)  # the shortest and the longest integration time
_ZERO_S = 3.0  # the integration time of each sensor when zeroing
_LOW_INPUT_MEGOHM = 10.0  # a bench voltmeter's input resistance, unless its high one is selected

# Each sensor's zeroed voltage, and whether it overloaded.
Values = list[tuple[float, bool]]


class ReadoutSpec(Spec):
    """The probe's readout electronics.

    One converter integrates each of the three sensors in turn. Zeroing takes 3 s for each sensor.
    """

    integration_s: float = Field(
        default=0.36,
        ge=INTEGRATION_S[0],
        le=INTEGRATION_S[1],
        description="The integration time of each sensor, in seconds. A window that is not a multiple of the "
        "signal's frame catches more or fewer bursts, which is the error source `integration_time`. The "
        "default is assumed, and is three GSM multiframes.",
    )
    overhead_s: float = Field(
        default=0.2,
        ge=0,
        le=60,
        description="The time that the readout takes to send each reading, in seconds. The default is assumed.",
    )
    ranges_v: Annotated[tuple[PositiveFloat, ...], Field(strict=False, min_length=1)] = Field(
        default=(0.004, 0.1, 1.0, 10.0),
        description="The full-scale voltage of each range, in V. A reading beyond the range is clipped and flagged "
        "as overloaded, even with all error sources off. The default is assumed.",
    )
    bits: int = Field(
        default=16,
        ge=4,
        le=32,
        description="The converter's resolution, in bits including the sign. The default is from a public data "
        "sheet. The error source is `quantisation`.",
    )
    noise_uv: float = Field(
        default=0.3,
        ge=0,
        description="The standard deviation of the noise for an integration time of 1 s, in µV. It falls as the "
        "square root of the integration time. The default is assumed, and gives the noise of under 0.001 "
        "W/kg that a public data sheet states. The error source is `readout_noise`.",
    )
    offset_uv: float = Field(
        default=5.0,
        ge=0,
        description="The standard deviation of each channel's offset voltage, in µV. Zeroing removes the offset. The "
        "default is assumed. The error source is `readout_offset`.",
    )
    offset_drift_uv_per_h: float = Field(
        default=1.0,
        ge=0,
        description="The standard deviation of the rate at which each channel's offset drifts, in µV/h. Zeroing does "
        "not remove later drift. The default is assumed. The error source is `readout_offset`.",
    )
    gain_error_percent: float = Field(
        default=0.1,
        ge=0,
        le=20,
        description="The standard deviation of each channel's gain error, in percent. The default is assumed. The "
        "error source is `readout_gain`.",
    )
    probe_resistance_megohm: float = Field(
        default=5.0,
        ge=0,
        le=1000,
        description="The resistance of a sensor's diode and resistive lines, in MΩ. The probe is calibrated with the "
        "readout's high input resistance, so this matters only where a client of the served readout selects the "
        "10 MΩ input, which divides the voltage with it. The default is assumed.",
    )


class SimReadout(Observed):
    """The simulated readout.

    Its `observers` are called when a reading begins. Its `on_result` listeners are called when the reading ends, with
    the sensor indices and each sensor's voltage and overload flag. Its `on_zero` listeners are given each new zero.
    A reading of `scan_provisionally` goes to the `on_provisional_result` listeners instead of `on_result`, and each
    returns a function to be called if that reading is ever used.

    Attributes:
        auto_zero: Whether each integration is followed by another with the input disconnected, which is subtracted.
    """

    def __init__(self, env: BenchEnvironment, spec: ReadoutSpec, probe: Probe, errors: ErrorSources) -> None:
        super().__init__()
        self._env = env
        self._spec = spec
        self._probe = probe
        self.integration_s = spec.integration_s
        self.ranges_v = sorted(spec.ranges_v)
        self._allowed_ranges_v = self.ranges_v
        self._noise_v = spec.noise_uv * 1e-6
        self._overhead_s = spec.overhead_s
        self._noise = errors.stream("readout_noise")
        gains = errors.stream("readout_gain")
        self._gains = [gains.factor(spec.gain_error_percent) for _ in range(3)]
        offsets = errors.stream("readout_offset")
        self._offsets_v = offsets.normals(spec.offset_uv * 1e-6, 3).tolist()
        self._drifts_v_per_s = offsets.normals(spec.offset_drift_uv_per_h * 1e-6 / 3600, 3).tolist()
        self._full_scale_counts = 2 ** (spec.bits - 1) if "quantisation" in errors else None
        self._zeros_v = [0.0, 0.0, 0.0]
        self._offsets_in_zeros_v = [0.0, 0.0, 0.0]  # the amplifier's part of each zero, which an auto-zero renews
        self._is_zeroed = False
        self._input_division = 1.0
        self.auto_zero = False
        self.on_result: list[Callable[[list[int], Values], None]] = []
        self.on_provisional_result: list[Callable[[list[int], Values], Callable[[], None]]] = []
        self.on_zero: list[Callable[[list[float]], None]] = []

    def set_integration_time(self, seconds: float) -> None:
        min_s, max_s = INTEGRATION_S
        if not min_s <= seconds <= max_s:
            raise InstrumentError(f"readout: the integration time must be {min_s:g} to {max_s:g} s, not {seconds:g} s")
        self.integration_s = seconds

    def set_range(self, volts: float | None) -> None:
        """Hold the smallest range that covers `volts`, or with None select automatic ranging."""
        ranges = [full_scale for full_scale in self.ranges_v if volts is None or full_scale >= volts]
        if not ranges:
            raise InstrumentError(f"readout: {volts:g} V is above the highest range, {max(self._spec.ranges_v):g} V")
        self._allowed_ranges_v = ranges if volts is None else ranges[:1]

    def set_high_impedance(self, is_high: bool) -> None:
        """Select the high input resistance that the probe is calibrated with, or else 10 MΩ."""
        loaded = _LOW_INPUT_MEGOHM / (_LOW_INPUT_MEGOHM + self._spec.probe_resistance_megohm)
        self._input_division = 1.0 if is_high else loaded

    def zero(self) -> Process[None]:
        """Measure each sensor's present output, and subtract it from later readings."""
        values = yield from self._convert(range(3), _ZERO_S, zeros_v=[0.0, 0.0, 0.0])
        self._zeros_v = [volts for volts, _ in values]
        self._offsets_in_zeros_v = [self._offset_v(sensor) for sensor in range(3)]
        self._is_zeroed = True
        for listener in self.on_zero:
            listener(self._zeros_v)

    def zero_amplifier(self, sensors: Iterable[int]) -> Process[None]:
        """Measure each channel's offset with the input disconnected, for one integration time, and subtract it."""
        seconds = self.integration_s
        for sensor in sensors:
            yield self._env.timeout(seconds)
            offset_v = self._offset_v(sensor) + self._noise.normal(self._noise_v / math.sqrt(seconds))
            self._zeros_v[sensor] += offset_v - self._offsets_in_zeros_v[sensor]
            self._offsets_in_zeros_v[sensor] = offset_v

    def report_auto_zero(self) -> None:
        """Tell the listeners of a zero that holds no field, unless one of `zero`, which may hold some, is in use."""
        if not self._is_zeroed:
            for listener in self.on_zero:
                listener([0.0, 0.0, 0.0])

    def _offset_v(self, sensor: int) -> float:
        return self._offsets_v[sensor] + self._drifts_v_per_s[sensor] * self._env.now

    def read(self) -> Process[Reading]:
        """Read all three sensors."""
        (v1, over1), (v2, over2), (v3, over3) = yield from self.scan(range(3))
        return Reading((v1, v2, v3), over1 or over2 or over3)

    def scan(self, sensors: Sequence[int]) -> Process[Values]:
        """Read the sensors with these indices, and return each one's zeroed voltage and whether it overloaded."""
        self._before_change()
        values = yield from self._convert(sensors, self.integration_s, self._zeros_v, self.auto_zero)
        for listener in self.on_result:
            listener(list(sensors), values)
        if not self._env.skip(self._overhead_s):
            yield self._env.timeout(self._overhead_s)
        return values

    def scan_provisionally(self, sensors: Sequence[int]) -> Process[tuple[Values, list[Callable[[], None]]]]:
        """Read as `scan` does, for a reading that may never be fetched. Also return what to call if it is."""
        self._before_change()
        values = yield from self._convert(sensors, self.integration_s, self._zeros_v, self.auto_zero)
        confirmations = [listener(list(sensors), values) for listener in self.on_provisional_result]
        yield self._env.timeout(self._overhead_s)
        return values, confirmations

    def _convert(
        self, sensors: Iterable[int], seconds: float, zeros_v: list[float], auto_zero: bool = False
    ) -> Process[Values]:
        """Integrate each sensor in turn. Return its mean voltage less its zero, and whether it overloaded."""
        env = self._env
        probe = self._probe
        noise_v = self._noise_v / math.sqrt(seconds)
        values = []
        for sensor in sensors:
            start = probe.open_window(sensor)
            if not env.skip(seconds):
                try:
                    yield env.timeout(seconds)
                except GeneratorExit:  # the acquisition was aborted
                    probe.abandon_window()
                    raise
            volts = (probe.close_window(sensor) - start) / seconds * self._gains[sensor] * self._input_division
            volts += self._offsets_v[sensor] + self._drifts_v_per_s[sensor] * env.now + self._noise.normal(noise_v)
            volts, overloaded = self._digitise(volts)
            if auto_zero:
                yield from self.zero_amplifier([sensor])
            values.append((volts - zeros_v[sensor], overloaded))
        return values

    def _digitise(self, volts: float) -> tuple[float, bool]:
        """Return a voltage quantised on the smallest allowed range that holds it, and whether it was clipped."""
        if self._env.faults.active and self._env.faults.find("overload"):
            return self._allowed_ranges_v[-1], True
        for full_scale in self._allowed_ranges_v:
            if -full_scale <= volts <= full_scale:
                if self._full_scale_counts:
                    volts = round(volts / full_scale * self._full_scale_counts) * full_scale / self._full_scale_counts
                return volts, False
        return math.copysign(self._allowed_ranges_v[-1], volts), True
