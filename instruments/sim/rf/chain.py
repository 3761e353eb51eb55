"""The RF feed of IEC 62209-2 B.2.4: generator, amplifier, directional coupler, cable and three power meters."""

import math
from typing import Literal

from pydantic import Field

from sartwin.fdtd.base.spec import Spec
from sartwin.fdtd.sources.standard_tables import is_near
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.api.trace import FeedSetting, MeterTuning
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rf.transmitter import FeedMismatch, RfSource

Meter = Literal["connector", "forward", "reflected"]
LEVELS_DBM = (-130.0, 25.0)  # the generator's lowest and highest level
_METER_FLOOR_W = 1e-10
_METER_READING_S = 0.5  # with four averages
_METER_ZEROING_S = 4.0
_MAX_METER_ZERO_W = 1e-6  # a meter takes more than this for a signal, and refuses to zero
_RECONNECT_S = 15.0  # for the operator to move the cable


class ChainSpec(Spec):
    """The RF feed for a source on the generator (IEC 62209-2, B.2.4).

    A generator drives an amplifier, a directional coupler with forward and reflected power meters, and a cable. The
    cable goes to the source, or to a third power meter behind an attenuator. The generator gives −130 to 25 dBm. It
    starts with its output off, at the level that is nominally right for `source.power_w`. A meter's reading takes 0.5
    s, and moving the cable takes 15 s.
    """

    gain_db: float = Field(
        default=20.0,
        ge=0,
        le=70,
        description="The amplifier's nominal small-signal gain, in dB. The default is assumed.",
    )
    saturation_w: float = Field(
        default=50.0,
        gt=0,
        description="The amplifier's saturated output power, in W. The mean power of a burst is compressed by Rapp's "
        "model with a smoothness of 2. The default is assumed. The error source is "
        "`amplifier_compression`.",
    )
    warm_up_db: float = Field(
        default=0.1,
        ge=0,
        le=3,
        description="The standard deviation of the difference between the amplifier's gain at the start and its "
        "final gain, in dB. The default is assumed. The error source is `amplifier_drift`.",
    )
    warm_up_s: float = Field(
        default=900.0,
        gt=0,
        description="The time constant with which the amplifier's gain settles exponentially, in seconds. The "
        "default is assumed. The error source is `amplifier_drift`.",
    )
    level_error_db: float = Field(
        default=0.3,
        ge=0,
        le=3,
        description="The standard deviation of the error in the generator's level and the amplifier's gain together, "
        "in dB. Setting the power by the meters removes this error. The default is assumed. The error "
        "source is `generator_level`.",
    )
    cable_loss_db: float = Field(
        default=0.8,
        ge=0,
        le=20,
        description="The loss of the cable from the coupler to the connector, in dB. The default is assumed.",
    )
    coupling_db: float = Field(
        default=20.0,
        ge=3,
        le=60,
        description="The coupling factor of the directional coupler, in dB. The default is from public documents.",
    )
    pad_db: float = Field(
        default=10.0,
        ge=0,
        le=60,
        description="The attenuation in front of the power meter at the connector, in dB. The default is from public "
        "documents.",
    )
    meter_error_db: float = Field(
        default=0.05,
        ge=0,
        le=3,
        description="The standard deviation of the fixed error of each of the three power meters, with its "
        "attenuator or coupler, in dB. The default is assumed. The error source is `power_meters`, which "
        "also rounds readings to 0.01 dB, as real meters do.",
    )
    meter_noise_db: float = Field(
        default=0.003,
        ge=0,
        le=1,
        description="The standard deviation of the noise on a power meter's reading with four averages, in dB. The "
        "default is assumed. The error source is `power_meters`.",
    )
    meter_slope_db_per_ghz: float = Field(
        default=0.04,
        ge=0,
        le=1,
        description="How fast a power sensor's calibration factor falls with frequency, in dB/GHz. A served meter "
        "corrects for the frequency that it is set to, so it misreads if that is wrong. The default is assumed.",
    )
    return_loss_db: float = Field(
        default=26.0,
        ge=10,
        le=100,
        description="The return loss of the cable, of the attenuator and of the source's residual mismatch, in dB. "
        "Each reflects with a random phase. The default is assumed. The error source is `mismatch`.",
    )


class RfChain(RfSource):
    """The simulated generator, amplifier, coupler, cable and power meters.

    The chain starts with the output off, the cable on the source, and the level nominally right for `power_w`.
    """

    def __init__(
        self,
        env: BenchEnvironment,
        spec: ChainSpec,
        power_w: float,
        signal: Signal,
        antenna: FeedMismatch,
        errors: ErrorSources,
    ) -> None:
        super().__init__(env, signal, antenna)
        self._spec = spec
        self._in_band = True
        self.level_dbm = min(max(nominal_level_dbm(spec, power_w, signal), LEVELS_DBM[0]), LEVELS_DBM[1])
        self._load = "source"
        self._metered = False
        self._meter_tunings: dict[Meter, MeterTuning] = {}
        self._meter_zeros_w: dict[Meter, float] = {}
        self._gain_db = spec.gain_db + errors.stream("generator_level").normal(spec.level_error_db)
        self._warm_up_db = errors.stream("amplifier_drift").normal(spec.warm_up_db)
        self._warm_up_s = spec.warm_up_s
        self._saturation_w = spec.saturation_w if "amplifier_compression" in errors else math.inf
        mismatch = errors.stream("mismatch")
        magnitude = _power_ratio(-spec.return_loss_db / 2)
        self._cable_reflection = mismatch.phasor(magnitude)
        self._pad_reflection = mismatch.phasor(magnitude)
        self._residual_reflection = mismatch.phasor(magnitude)  # the mismatch that the source's balun leaves
        self._update_mismatch()
        self._meter_streams = {
            name: errors.stream("power_meters", name) for name in ("connector", "forward", "reflected")
        }
        self._meter_error_db = {
            name: stream.normal(spec.meter_error_db) for name, stream in self._meter_streams.items()
        }

    def set_level(self, dbm: float) -> None:
        if not LEVELS_DBM[0] <= dbm <= LEVELS_DBM[1]:
            raise InstrumentError(f"generator: {dbm:.1f} dBm is outside {LEVELS_DBM[0]:g} to {LEVELS_DBM[1]:g} dBm")
        self._before_change()
        self.level_dbm = dbm

    def tune(self, frequency_mhz: float) -> None:
        super().tune(frequency_mhz)
        if self._env.format_1:  # the scenario's field holds near its frequency, and there is none further away
            self._before_change()
            self._in_band = is_near(frequency_mhz, self.frequency_mhz)

    @property
    def _is_radiating(self) -> bool:
        return self.output and self._load == "source"

    def _update_mismatch(self) -> None:
        reflection = self._with_residual(self._antenna.reflection)
        field_watts = self._antenna.field_watts(self._incident_fraction(reflection), reflection)
        self._field_watts_per_watt = field_watts if self._has_field else 0.0

    def _with_residual(self, reflection: complex) -> complex:
        residual = self._residual_reflection
        return (reflection + residual) / (1 + reflection * residual.conjugate())

    def _load_reflection(self) -> complex:
        """Return the reflection coefficient of what the cable is connected to, at the generator's frequency."""
        if self._load == "meter":
            return self._pad_reflection
        if not (self.source and self.output):
            return self._with_residual(self._antenna.reflection)
        try:
            return self._with_residual(self.source.source_reflection(self.frequency_mhz))
        except InstrumentError as error:
            self._report_unsolved(error)
            return 1 + 0j

    def connect(self, load: Literal["source", "meter"]) -> Process[None]:
        """Move the cable to the source or to the connector's power meter."""
        if load not in ("source", "meter"):
            raise InstrumentError(f"connector: the cable goes to 'source' or 'meter', not {load!r}")
        if load != self._load:
            yield self._env.timeout(_RECONNECT_S)
            self._before_change()
            self._load = load

    def burst_watts(self, time_s: float) -> float:
        if not (self.output and self._in_band) or self._load != "source":
            return 0.0
        return self._amplified_w(time_s) * self._field_watts_per_watt

    def read_meter(self, meter: Meter, averages: int = 4, set_mhz: float | None = None) -> Process[float]:
        """Return a meter's reading of the mean power, in dBm. More averages take longer, and lower the noise.

        The meter applies its sensor's calibration factor for `set_mhz`. None stands for the generator's frequency.
        """
        watts = yield from self._average_watts(meter, _METER_READING_S * averages / 4)
        watts -= self._meter_zeros_w.get(meter, 0.0)
        self._metered = True
        dbm = 30 + 10 * math.log10(max(watts, _METER_FLOOR_W))
        if set_mhz is not None and self.output:
            dbm += self._spec.meter_slope_db_per_ghz * (set_mhz - self.frequency_mhz) / 1e3
            self._meter_tunings[meter] = MeterTuning(meter, set_mhz, self.frequency_mhz)
        stream = self._meter_streams[meter]
        if not stream.on:
            return dbm
        noise_db = stream.normal(self._spec.meter_noise_db * 2 / math.sqrt(averages))  # it is stated for four averages
        return round(dbm + self._meter_error_db[meter] + noise_db, 2)

    def _average_watts(self, meter: Meter, seconds: float) -> Process[float]:
        """Wait for an acquisition, and return the mean power at a meter's sensor during it, in W.

        Between two changes of the feed, the power is taken to be steady. Scenario format 1 takes only the last power.
        """
        since_s = self._env.now
        earlier: list[tuple[float, float]] = []  # the share of the acquisition, and the power, before each change

        def note_change() -> None:
            nonlocal since_s
            if self._env.now > since_s and not self._env.format_1:
                earlier.append(((self._env.now - since_s) / seconds, self._mean_watts_at(meter)))
                since_s = self._env.now

        with self.observed_by(note_change), self._env.faults.observed_by(note_change):
            yield self._env.timeout(seconds)
        last_w = self._mean_watts_at(meter)
        return last_w + sum(share * (watts - last_w) for share, watts in earlier)

    def zero_meter(self, meter: Meter) -> Process[bool]:
        """Take the power at a meter's sensor as its zero. Return False, and keep the old zero, if that is a signal."""
        at_start_w = self._mean_watts_at(meter)
        yield self._env.timeout(_METER_ZEROING_S)
        at_end_w = self._mean_watts_at(meter)
        if max(at_start_w, at_end_w) > _MAX_METER_ZERO_W:
            return False
        self._meter_zeros_w[meter] = (at_start_w + at_end_w) / 2
        return True

    def feed_setting(self) -> FeedSetting:
        accepted = self._incident_fraction(self._pad_reflection) * (1 - abs(self._pad_reflection) ** 2)
        shown_w = self._amplified_w(self._env.now) * accepted * _power_ratio(self._meter_error_db["connector"])
        mean_w = shown_w * self.signal.on_fraction if self._load == "source" else 0.0
        return FeedSetting(self.level_dbm, mean_w, self._metered, tuple(self._meter_tunings.values()))

    def _mean_watts_at(self, meter: Meter) -> float:
        return self._burst_watts_at(meter) * self.signal.on_fraction

    def _burst_watts_at(self, meter: Meter) -> float:
        """Return the true power at a meter's sensor during a burst, in W."""
        spec = self._spec
        amplified_w = self._amplified_w(self._env.now)
        on_meter = self._load == "meter"
        if meter == "forward":
            return amplified_w * _power_ratio(-spec.coupling_db)
        if meter == "connector" and not on_meter:
            return 0.0
        reflection = self._load_reflection()
        incident_w = amplified_w * self._incident_fraction(reflection)
        reflected_fraction = abs(reflection) ** 2 if self._in_band or on_meter else 1.0
        if meter == "connector":
            return incident_w * (1 - reflected_fraction) * _power_ratio(-spec.pad_db)
        return incident_w * reflected_fraction * _power_ratio(-spec.cable_loss_db - spec.coupling_db)

    def _amplified_w(self, time_s: float) -> float:
        """Return the amplifier's output in W during a burst, compressed by Rapp's model with a smoothness of 2."""
        if not self.output or (self._faults and self._dropped_out):
            return 0.0
        gain_db = self._gain_db + self._warm_up_db * math.exp(-time_s / self._warm_up_s)
        linear_w = 10 ** ((self.level_dbm + gain_db) / 10 - 3)
        return linear_w / math.hypot(1, linear_w / self._saturation_w)

    def _incident_fraction(self, load_reflection: complex) -> float:
        """Return the fraction of the amplifier's power that is incident on a load, with multiple reflections."""
        return _power_ratio(-self._spec.cable_loss_db) / abs(1 - self._cable_reflection * load_reflection) ** 2


def nominal_level_dbm(spec: ChainSpec, power_w: float, signal: Signal) -> float:
    """Return the generator level at which an error-free chain delivers a mean power of `power_w` to the connector."""
    return 30 + 10 * math.log10(power_w / signal.on_fraction) - spec.gain_db + spec.cable_loss_db


def _power_ratio(db: float) -> float:
    return math.pow(10, db / 10)
