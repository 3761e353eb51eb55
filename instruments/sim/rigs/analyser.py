"""The swept network analyser of a served lab, on the source's port or on a liquid fixture."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.base.spec import Spec
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.interfaces import InstrumentError, Sample
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rf.transmitter import RfSource
from sartwin.instruments.sim.rigs.fixtures import Fixture
from sartwin.instruments.sim.rigs.settings import RigSpec
from sartwin.instruments.sim.rigs.vna import FILLING_S, SLIDING_S, Filling, Receiver

FixtureName = Literal["open-coax", "tem-line", "slotted-line"]
Load = Literal["source", "open-coax", "tem-line", "slotted-line"]

_RECONNECT_S = 15.0  # for the operator to move the cables
_STEP_S = 2e-4  # to settle at each frequency; assumed
_STATED_BANDWIDTH_HZ = 1000.0  # the IF bandwidth for which `rigs.analyser_noise_db` holds


class AnalyserSpec(Spec):
    """The network analyser of a served lab. Its errors, and those of its fixtures, are set in `[rigs]`."""

    connected_to: Load = Field(
        default="source",
        description="What the analyser measures at the start: the source's connector, or one of the fixtures of "
        "IEC 62209-1 Annex J, full of the phantom's liquid. The control channel can change it.",
    )


class LiquidFixtures(NamedTuple):
    """The lab's fixtures, and the liquid to be measured in them.

    Attributes:
        make: Returns a fixture at a frequency in MHz. It is the same physical fixture at every frequency.
        length_mm: Returns the nominal length of a line, in mm.
        liquid: The true tissue liquid, at `frequency_mhz`.
        frequency_mhz: The scenario's frequency, in MHz.
    """

    make: Callable[[FixtureName, float], Fixture]
    length_mm: Callable[[FixtureName], float]
    liquid: Liquid
    frequency_mhz: float


def sweep_time_s(points: int, bandwidth_hz: float) -> float:
    """Return the shortest time that a sweep takes at an IF bandwidth."""
    return points * (_STEP_S + 1 / bandwidth_hz)


class SweptAnalyser:
    """A two-port analyser, and the operator's work on what it is connected to.

    Args:
        env: The bench's clock.
        load: What it is connected to at the start.
        spec: The sizes of its errors.
        supply: What feeds the source when the analyser does not.
        source_reflection: Returns the reflection coefficient at the source's connector, at a frequency in MHz.
        fixtures: The liquid fixtures.
        errors: The error sources that are switched on.
    """

    def __init__(
        self,
        env: BenchEnvironment,
        load: Load,
        spec: RigSpec,
        supply: RfSource,
        source_reflection: Callable[[float], complex],
        fixtures: LiquidFixtures,
        errors: ErrorSources,
    ) -> None:
        self.load = load
        self._env = env
        self._spec = spec
        self._supply = supply
        self._source_reflection = source_reflection
        self._fixtures = fixtures
        self._stream = errors.stream("network_analyser", "served")
        self._receiver = Receiver(spec, self._stream)
        self._directivity = self._stream.phasor(spec.fixture_reflection)  # left by its calibration at the connector
        self._filling = Filling("liquid")
        self._position_mm = 0.0

    @property
    def line_length_mm(self) -> float:
        """The nominal length of the connected line, in mm."""
        if self.load in ("source", "open-coax"):
            raise InstrumentError("analyser: it is not connected to a line")
        return self._fixtures.length_mm(self._fixture_name())

    def connect(self, load: Load) -> Process[None]:
        """Move the cables to the source, or to a fixture that is full of the tissue liquid."""
        if load != self.load:
            yield self._env.timeout(_RECONNECT_S)
            self.load = load
            self._filling = Filling("liquid")
            self._position_mm = 0.0
            self._receiver.drift()

    def fill(self, sample: Sample) -> Process[None]:
        """Put a sample in the fixture. The analyser drifts in the minute that this takes."""
        self._fixture_name()
        yield self._env.timeout(FILLING_S)
        self._filling = Filling.of(sample, self._spec, self._stream)
        self._receiver.drift()

    def slide_to(self, place_mm: float) -> Process[None]:
        """Move the slotted line's carriage to a position."""
        if self.load != "slotted-line":
            raise InstrumentError("analyser: only the slotted line has a carriage")
        if not 0 <= place_mm <= self.line_length_mm:
            raise InstrumentError(f"analyser: the carriage travels from 0 to {self.line_length_mm:g} mm")
        yield self._env.timeout(SLIDING_S)
        self._position_mm = place_mm + self._stream.normal(self._spec.carriage_mm)

    def sweep(self, frequencies_mhz: Reals, bandwidth_hz: float, seconds: float) -> Process[Phasors]:
        """Return the scattering matrix at each frequency, of what was connected when the sweep began."""
        if self.load == "source" and self._supply.output:
            raise InstrumentError("analyser: switch the RF off before measuring the source's port")
        true = np.array([self._true_matrix(mhz) for mhz in frequencies_mhz.tolist()], dtype=complex)
        yield self._env.timeout(seconds)
        noise_factor = math.sqrt(bandwidth_hz / _STATED_BANDWIDTH_HZ)
        waves = [self._receiver.measure(wave, noise_factor) for wave in true.ravel().tolist()]
        tracking = self._receiver.tracking
        measured: Phasors = np.reshape(waves, true.shape) * np.array([[1, tracking], [tracking, 1]])
        return measured

    def _fixture_name(self) -> FixtureName:
        if self.load == "source":
            raise InstrumentError("analyser: it is on the source's port, and not on a fixture")
        return self.load

    def _true_matrix(self, mhz: float) -> list[list[complex]]:
        """Return the scattering matrix before the receiver's errors. Only the TEM line terminates port 2."""
        if self.load == "source":
            return [[self._source_reflection(mhz) + self._directivity, 0], [0, 1]]
        fixtures = self._fixtures
        sample = self._filling.permittivity(fixtures.liquid.dispersed(fixtures.frequency_mhz, mhz), mhz)
        s11, s21 = fixtures.make(self.load, mhz)(sample, self._position_mm)
        return [[s11, s21], [s21, s11 if self.load == "tem-line" else 1]]
