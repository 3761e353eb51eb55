"""A simulated vector network analyser with one fixture connected."""

import cmath
import math
from typing import get_args

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.reference_liquids import ReferenceLiquid, reference_permittivity
from sartwin.instruments.api.interfaces import InstrumentError, Sample, SParameters
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.rigs.fixtures import Fixture
from sartwin.instruments.sim.rigs.settings import RigSpec

_FILLING_S = 60.0
_SLIDING_S = 3.0
_SWEEP_S = 1.0
_REFERENCE_LIQUID_C = 20
_NEPERS_PER_DB = math.log(10) / 20
_NOISE_FLOOR = 1e-7  # −140 dB


class SimVna:
    """The analyser, its fixture, and the operator's work of filling the fixture. It implements `Vna`.

    The fixture starts full of the tissue liquid. The reference liquids are kept close to 20 °C.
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
        self._frequency_mhz = frequency_mhz
        self._stream = errors.stream("network_analyser")
        self._tracking = self._random_gain(spec.analyser_tracking_db)
        self._linearity_error = self._stream.normal(spec.analyser_linearity_percent / 100)
        self._fixed_samples: dict[str, complex | None] = {
            "short": None,
            "air": 1 + 0j,
            "liquid": liquid.complex_permittivity(frequency_mhz),
        }
        self._permittivity = self._fixed_samples["liquid"]
        self._position_mm = 0.0
        self._drift = 1 + 0j

    def fill(self, sample: Sample) -> None:
        """Put a sample in the fixture. The analyser drifts in the minute that this takes."""
        if sample in get_args(ReferenceLiquid):
            celsius = _REFERENCE_LIQUID_C + self._stream.normal(self._spec.sample_temperature_k)
            self._permittivity = reference_permittivity(sample, self._frequency_mhz, celsius)  # type: ignore[arg-type]
        elif sample in self._fixed_samples:
            self._permittivity = self._fixed_samples[sample]
        else:
            choices = ", ".join([*self._fixed_samples, *get_args(ReferenceLiquid)])
            raise InstrumentError(f"analyser: there is no sample called {sample!r}; the choices are {choices}")
        self._env.run(self._env.now + _FILLING_S)
        self._drift = self._random_gain(self._spec.analyser_drift_db)

    def slide_to(self, place_mm: float) -> None:
        """Move the fixture's carriage to a position."""
        self._env.run(self._env.now + _SLIDING_S)
        self._position_mm = place_mm + self._stream.normal(self._spec.carriage_mm)

    def read(self) -> SParameters:
        """Return one measurement of S11 and S21."""
        self._env.run(self._env.now + _SWEEP_S)
        s11, s21 = self._fixture(self._permittivity, self._position_mm)
        return SParameters(self._with_receiver_errors(s11), self._with_receiver_errors(s21) * self._tracking)

    def _with_receiver_errors(self, wave: complex) -> complex:
        distorted = wave * abs(wave) ** self._linearity_error if wave else 0
        trace_noise = self._random_gain(self._spec.analyser_noise_db)
        return distorted * self._drift * trace_noise + self._stream.phasor(_NOISE_FLOOR)

    def _random_gain(self, sigma_db: float) -> complex:
        """Return a complex gain near 1, whose magnitude in nepers and phase in radians scatter equally."""
        return cmath.exp(complex(*self._stream.normals(sigma_db * _NEPERS_PER_DB, 2)))
