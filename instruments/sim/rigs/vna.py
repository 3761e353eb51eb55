"""A network analyser with one fixture on it, and the operator who fills that. It implements `Analyser`."""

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

_FILLING_S, _SLIDING_S, _SWEEP_S = 60.0, 3.0, 1.0
_NEPERS_PER_DB = math.log(10) / 20
_FLOOR = 1e-7


class SimVna:
    """The reference liquids are kept at 20 °C, nearly. It starts with the tissue liquid in the fixture."""

    def __init__(
        self,
        env: BenchEnvironment,
        spec: RigSpec,
        fixture: Fixture,
        liquid: Liquid,
        frequency_mhz: float,
        errors: ErrorSources,
    ) -> None:
        self._env, self._spec, self._fixture, self._mhz = env, spec, fixture, frequency_mhz
        self._stream = errors.stream("network_analyser")
        self._tracking = self._wobble(spec.analyser_tracking_db)
        self._slope = self._stream.normal(spec.analyser_linearity_percent / 100)
        self._tissue = liquid.complex_permittivity(frequency_mhz)
        self._sample: complex | None = self._tissue
        self._place_mm, self._drift = 0.0, 1 + 0j

    def fill(self, sample: Sample) -> None:
        if sample in get_args(ReferenceLiquid):
            celsius = 20 + self._stream.normal(self._spec.sample_temperature_k)
            self._sample = reference_permittivity(sample, self._mhz, celsius)  # type: ignore[arg-type]
        elif sample in (others := {"short": None, "air": 1 + 0j, "liquid": self._tissue}):
            self._sample = others[sample]
        else:
            raise InstrumentError(f"analyser: there is no sample called {sample!r}")
        self._env.run(self._env.now + _FILLING_S)
        self._drift = self._wobble(self._spec.analyser_drift_db)

    def slide_to(self, place_mm: float) -> None:
        self._env.run(self._env.now + _SLIDING_S)
        self._place_mm = place_mm + self._stream.normal(self._spec.carriage_mm)

    def read(self) -> SParameters:
        self._env.run(self._env.now + _SWEEP_S)
        s11, s21 = self._fixture(self._sample, self._place_mm)
        return SParameters(self._received(s11), self._received(s21) * self._tracking)

    def _received(self, wave: complex) -> complex:
        bent = wave * abs(wave) ** self._slope if wave else 0
        return bent * self._drift * self._wobble(self._spec.analyser_noise_db) + self._stream.phasor(_FLOOR)

    def _wobble(self, db: float) -> complex:
        return cmath.exp(complex(*self._stream.normals(db * _NEPERS_PER_DB, 2)))
