"""The error sources: a switch and a random stream for each, so that none disturbs another's draws."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Literal, get_args

import numpy as np

from sartwin.fdtd.base.constants import Reals

ErrorSource = Literal[
    "robot_repeatability",
    "robot_backlash",
    "robot_ringing",
    "frame_teaching",
    "surface_detection",
    "probe_calibration",
    "isotropy",
    "probe_size",
    "sensor_offset",
    "boundary_effect",
    "diode_compression",
    "response_time",
    "integration_time",
    "readout_noise",
    "readout_offset",
    "readout_gain",
    "quantisation",
    "generator_level",
    "amplifier_drift",
    "amplifier_compression",
    "power_meters",
    "mismatch",
    "battery_sag",
    "holder",
    "liquid_measurement",
    "liquid_temperature",
    "evaporation",
    "ambient_noise",
    "ambient_reflections",
    "rig_geometry",
    "thermometer",
    "heat_capacity",
    "network_analyser",
]
ERROR_SOURCES: tuple[ErrorSource, ...] = get_args(ErrorSource)
PROBE_ERROR_SOURCES: tuple[ErrorSource, ...] = (
    "isotropy",
    "sensor_offset",
    "response_time",
)  # go with it from rig to rig


class RandomStream:
    """One source's randomness. Switched off, every draw is zero."""

    def __init__(self, seed: int, name: str, on: bool, first_draws: Iterable[float] = ()) -> None:
        self.on = on
        self._draws = chain(first_draws, self._generate([seed, zlib.crc32(name.encode())]))

    @staticmethod
    def _generate(entropy: list[int]) -> Iterator[float]:
        generator = np.random.default_rng(entropy)
        while True:
            yield from generator.standard_normal(64).tolist()

    def normal(self, sigma: float) -> float:
        return sigma * next(self._draws) if self.on else 0.0

    def normals(self, sigma: float, count: int) -> Reals:
        return np.array([self.normal(sigma) for _ in range(count)]) if self.on else np.zeros(count)

    def factor(self, percent: float) -> float:
        """Return a gain near 1 with this standard deviation. It is log-normal, so never negative."""
        return float(np.exp(self.normal(percent / 100)))

    def phasor(self, magnitude: float) -> complex:
        """Return a number of this magnitude and any phase."""
        direction = complex(self.normal(1), self.normal(1))
        return magnitude * direction / abs(direction) if direction else 0j


@dataclass(frozen=True)
class ErrorSources:
    """Which error sources a lab has, and the seed that fixes them."""

    seed: int
    enabled: frozenset[ErrorSource] = frozenset(ERROR_SOURCES)
    rig: str = ""  # each rig has instruments, and so errors, of its own
    own_seeds: Mapping[ErrorSource, int] = field(default_factory=dict)  # for sources that do not follow `seed`
    first_draws: Iterable[float] = ()  # an iterator that all streams draw on, until it runs out

    def __contains__(self, source: ErrorSource) -> bool:
        return source in self.enabled

    def stream(self, source: ErrorSource, part: str = "") -> RandomStream:
        """Return a source's stream from its start. Each instrument that shares a source names its `part`."""
        rig = "" if source in PROBE_ERROR_SOURCES else self.rig
        return RandomStream(
            self.own_seeds.get(source, self.seed), f"{source}/{part}{rig}", source in self, self.first_draws
        )
