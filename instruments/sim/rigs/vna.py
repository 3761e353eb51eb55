"""A simulated vector network analyser with one fixture connected."""

import cmath
import math
from typing import NamedTuple, Self, get_args

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.reference_liquids import ReferenceLiquid, reference_permittivity
from sartwin.instruments.api.interfaces import InstrumentError, Sample, SParameters
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources, RandomStream
from sartwin.instruments.sim.rigs.fixtures import Fixture
from sartwin.instruments.sim.rigs.settings import RigSpec

FILLING_S = 60.0
SLIDING_S = 3.0
SAMPLES: tuple[Sample, ...] = ("short", "air", "liquid", *get_args(ReferenceLiquid))
_SWEEP_S = 1.0
_REFERENCE_LIQUID_C = 20.0
_NEPERS_PER_DB = math.log(10) / 20
_NOISE_FLOOR = 1e-7  # −140 dB


class Filling(NamedTuple):
    """What is in a fixture. The temperature matters only for a reference liquid."""

    sample: Sample
    temperature_c: float = _REFERENCE_LIQUID_C

    @classmethod
    def of(cls, sample: Sample, spec: RigSpec, stream: RandomStream) -> Self:
        """Return a fresh filling. The reference liquids are kept close to 20 °C."""
        if sample not in SAMPLES:
            raise InstrumentError(
                f"analyser: there is no sample called {sample!r}; the choices are {', '.join(SAMPLES)}"
            )
        if sample in get_args(ReferenceLiquid):
            return cls(sample, _REFERENCE_LIQUID_C + stream.normal(spec.sample_temperature_k))
        return cls(sample)

    def permittivity(self, tissue_liquid: Liquid, frequency_mhz: float) -> complex | None:
        """Return the sample's complex permittivity, or None for the short circuit."""
        match self.sample:
            case "short":
                return None
            case "air":
                return 1 + 0j
            case "liquid":
                return tissue_liquid.complex_permittivity(frequency_mhz)
            case name:
                return reference_permittivity(name, frequency_mhz, self.temperature_c)


class Receiver:
    """The errors of an analyser's receiver.

    Attributes:
        tracking: The constant gain by which a transmission is wrong.
    """

    def __init__(self, spec: RigSpec, stream: RandomStream) -> None:
        self._spec = spec
        self._stream = stream
        self.tracking = self._random_gain(spec.analyser_tracking_db)
        self._linearity_error = stream.normal(spec.analyser_linearity_percent / 100)
        self._drift = 1 + 0j

    def drift(self) -> None:
        """Draw the drift that builds up while the operator works on the fixture."""
        self._drift = self._random_gain(self._spec.analyser_drift_db)

    def measure(self, wave: complex, noise_factor: float = 1.0) -> complex:
        """Return a wave with the errors of linearity, drift and noise. `noise_factor` scales the noise."""
        distorted = wave * abs(wave) ** self._linearity_error if wave else 0
        trace_noise = self._random_gain(self._spec.analyser_noise_db * noise_factor)
        return distorted * self._drift * trace_noise + self._stream.phasor(_NOISE_FLOOR * noise_factor)

    def _random_gain(self, sigma_db: float) -> complex:
        """Return a complex gain near 1, whose magnitude in nepers and phase in radians scatter equally."""
        return cmath.exp(complex(*self._stream.normals(sigma_db * _NEPERS_PER_DB, 2)))


class SimVna:
    """The analyser, its fixture, and the operator's work of filling the fixture. It implements `Vna`.

    The fixture starts full of the tissue liquid.
    """

    def __init__(
        self,
        env: BenchEnvironment,
        spec: RigSpec,
        fixture: Fixture,
        liquid: Liquid,
        frequency_mhz: float,
        errors: ErrorSources,
    ) -> None:
        self._env = env
        self._spec = spec
        self._fixture = fixture
        self._liquid = liquid
        self._frequency_mhz = frequency_mhz
        self._stream = errors.stream("network_analyser")
        self._receiver = Receiver(spec, self._stream)
        self._filling = Filling("liquid")
        self._position_mm = 0.0

    def fill(self, sample: Sample) -> None:
        """Put a sample in the fixture. The analyser drifts in the minute that this takes."""
        self._filling = Filling.of(sample, self._spec, self._stream)
        self._env.run(self._env.now + FILLING_S)
        self._receiver.drift()

    def slide_to(self, place_mm: float) -> None:
        """Move the fixture's carriage to a position."""
        self._env.run(self._env.now + SLIDING_S)
        self._position_mm = place_mm + self._stream.normal(self._spec.carriage_mm)

    def read(self) -> SParameters:
        """Return one measurement of S11 and S21."""
        self._env.run(self._env.now + _SWEEP_S)
        s11, s21 = self._fixture(self._filling.permittivity(self._liquid, self._frequency_mhz), self._position_mm)
        return SParameters(self._receiver.measure(s11), self._receiver.measure(s21) * self._receiver.tracking)
