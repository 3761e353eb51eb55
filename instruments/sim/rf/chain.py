"""The feed of IEC 62209-2 B.2.4: generator, amplifier, coupler with two meters, cable, and a padded meter."""

import math
from typing import Literal

from pydantic import Field

from sartwin.fdtd.base.spec import Spec
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rf.transmitter import FeedMismatch, RfSource

Meter = Literal["connector", "forward", "reflected"]
LEVELS_DBM = (-130.0, 25.0)
_METER_FLOOR_W = 1e-10
_METER_S, _RECONNECT_S = 0.5, 15.0


class ChainSpec(Spec):
    """Errors are standard deviations."""

    gain_db: float = Field(default=20.0, ge=0, le=70)
    saturation_w: float = Field(default=50.0, gt=0)
    warm_up_db: float = Field(default=0.1, ge=0, le=3)  # the gain's distance from its final value at the start
    warm_up_s: float = Field(default=900.0, gt=0)
    level_error_db: float = Field(default=0.3, ge=0, le=3)
    cable_loss_db: float = Field(default=0.8, ge=0, le=20)
    coupling_db: float = Field(default=20.0, ge=3, le=60)
    pad_db: float = Field(default=10.0, ge=0, le=60)
    meter_error_db: float = Field(default=0.05, ge=0, le=3)  # of each meter with its pad or coupler
    meter_noise_db: float = Field(default=0.003, ge=0, le=1)
    return_loss_db: float = Field(default=26.0, ge=10, le=100)  # of the cable, the pad and the balun's residue


class RfChain(RfSource):
    """Starts with the output off, the cable on the source, and the level nominally right for `power_w`."""

    def __init__(
        self,
        env: BenchEnvironment,
        spec: ChainSpec,
        power_w: float,
        signal: Signal,
        antenna: FeedMismatch,
        errors: ErrorSources,
    ) -> None:
        super().__init__(env, signal)
        self._spec, self._antenna, self._in_band = spec, antenna, True
        self.level_dbm = min(max(nominal_level_dbm(spec, power_w, signal), LEVELS_DBM[0]), LEVELS_DBM[1])
        self._load = "source"
        self._gain_db = spec.gain_db + errors.stream("generator_level").normal(spec.level_error_db)
        self._warm_up_db = errors.stream("amplifier_drift").normal(spec.warm_up_db)
        self._warm_up_s = spec.warm_up_s
        self._saturation_w = spec.saturation_w if "amplifier_compression" in errors else math.inf
        mismatch = errors.stream("mismatch")
        self._cable, pad, residue = (mismatch.phasor(_ratio(-spec.return_loss_db / 2)) for _ in range(3))
        self._reflections = {
            "meter": pad,
            "source": (antenna.reflection + residue) / (1 + antenna.reflection * residue.conjugate()),
        }
        self._to_field = antenna.field_watts(self._incident("source"), self._reflections["source"])
        self._noise = {name: errors.stream("power_meters", name) for name in ("connector", "forward", "reflected")}
        self._meter_error_db = {name: stream.normal(spec.meter_error_db) for name, stream in self._noise.items()}

    def set_level(self, dbm: float) -> None:
        if not LEVELS_DBM[0] <= dbm <= LEVELS_DBM[1]:
            raise InstrumentError(f"generator: {dbm:.1f} dBm is outside {LEVELS_DBM[0]:g} to {LEVELS_DBM[1]:g} dBm")
        self._before_change()
        self.level_dbm = dbm

    def set_in_band(self, in_band: bool) -> None:
        """Far from the scene's frequency the source is taken to reflect everything."""
        self._before_change()
        self._in_band = in_band

    def connect(self, load: Literal["source", "meter"]) -> Process[None]:
        if load not in self._reflections:
            raise InstrumentError(f"connector: the cable goes to 'source' or 'meter', not {load!r}")
        if load != self._load:
            yield self._env.timeout(_RECONNECT_S)
            self._before_change()
            self._load = load

    def burst_watts(self, time_s: float) -> float:
        if not (self.output and self._in_band) or self._load != "source":
            return 0.0
        return self._amplified_w(time_s) * self._to_field

    def read_meter(self, meter: Meter, averages: int = 4) -> Process[float]:
        yield self._env.timeout(_METER_S * averages / 4)
        spec, time_s = self._spec, self._env.now
        incident = self._amplified_w(time_s) * self._incident(self._load)
        reflected = abs(self._reflections[self._load]) ** 2
        reflected = reflected if self._in_band or self._load == "meter" else 1.0
        watts = {
            "connector": incident * (1 - reflected) * _ratio(-spec.pad_db) * (self._load == "meter"),
            "forward": self._amplified_w(time_s) * _ratio(-spec.coupling_db),
            "reflected": incident * reflected * _ratio(-spec.cable_loss_db - spec.coupling_db),
        }[meter]
        dbm = 30 + 10 * math.log10(max(watts * self.signal.on_fraction, _METER_FLOOR_W))
        noise = self._noise[meter]
        return (
            round(dbm + self._meter_error_db[meter] + noise.normal(spec.meter_noise_db * 2 / math.sqrt(averages)), 2)
            if noise.on
            else dbm
        )

    def _amplified_w(self, time_s: float) -> float:
        """Return the amplifier's output in a burst, compressed by Rapp's model with a smoothness of 2."""
        gain_db = self._gain_db + self._warm_up_db * math.exp(-time_s / self._warm_up_s)
        linear = (
            10 ** ((self.level_dbm + gain_db) / 10 - 3)
            if self.output and not (self._faults and self._dropped_out)
            else 0.0
        )
        return linear / math.hypot(1, linear / self._saturation_w)

    def _incident(self, load: str) -> float:
        """Return the share of the amplifier's power that meets a load, with what the cable sends back at it again."""
        return _ratio(-self._spec.cable_loss_db) / abs(1 - self._cable * self._reflections[load]) ** 2


def nominal_level_dbm(spec: ChainSpec, power_w: float, signal: Signal) -> float:
    """Return the level at which a perfect chain puts a mean power on the connector."""
    return 30 + 10 * math.log10(power_w / signal.on_fraction) - spec.gain_db + spec.cable_loss_db


def _ratio(db: float) -> float:
    return math.pow(10, db / 10)
