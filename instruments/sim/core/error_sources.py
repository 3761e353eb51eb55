"""The switches and random streams through which instrument models use the error sources of `error_table.py`.

Each error source has a stream of its own, so switching one on or off leaves the others' draws unchanged.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import TypeAlias

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.sim.core.error_declarations import DeclarationError
from sartwin.instruments.sim.core.error_table import ERROR_TABLE

ErrorSource: TypeAlias = str  # a name in ERROR_TABLE
ERROR_SOURCES: tuple[ErrorSource, ...] = tuple(ERROR_TABLE)
PROBE_ERROR_SOURCES: tuple[ErrorSource, ...] = tuple(name for name in ERROR_TABLE if ERROR_TABLE[name].follows_probe)

_DRAWS_PER_BATCH = 64  # NumPy is slow at drawing one number at a time


class RandomStream:
    """The random draws of one error source. If the source is switched off, every draw is zero.

    Args:
        seed: The seed of the simulated lab.
        name: The stream's name, which is mixed into the seed.
        on: Whether the error source is switched on.
        first_draws: Standard normal values to use before any is drawn from the seed.
    """

    def __init__(self, seed: int, name: str, on: bool, first_draws: Iterable[float] = ()) -> None:
        self.on = on
        self._draws = chain(first_draws, self._generate([seed, zlib.crc32(name.encode())]))

    @staticmethod
    def _generate(entropy: list[int]) -> Iterator[float]:
        generator = np.random.default_rng(entropy)
        while True:
            yield from generator.standard_normal(_DRAWS_PER_BATCH).tolist()

    def normal(self, sigma: float) -> float:
        """Return a normal draw with a mean of 0 and the standard deviation `sigma`."""
        return sigma * next(self._draws) if self.on else 0.0

    def normals(self, sigma: float, count: int) -> Reals:
        """Return `count` normal draws with a mean of 0 and the standard deviation `sigma`."""
        return np.array([self.normal(sigma) for _ in range(count)]) if self.on else np.zeros(count)

    def factor(self, percent: float) -> float:
        """Return a gain near 1 with a standard deviation of `percent`. The gain is log-normal, so never negative."""
        return float(np.exp(self.normal(percent / 100)))

    def phasor(self, magnitude: float) -> complex:
        """Return a complex number with this magnitude and a uniformly random phase."""
        direction = complex(self.normal(1), self.normal(1))
        return magnitude * direction / abs(direction) if direction else 0j


@dataclass(frozen=True)
class ErrorSources:
    """The error sources that are switched on in one simulated lab, and the seeds of their random streams.

    `name in errors` says whether a source is on. Any use of a name that is not declared raises `DeclarationError`.

    Attributes:
        seed: The seed of the simulated lab.
        enabled: The names of the error sources that are switched on.
        rig: The name of the calibration rig, or "" for the scan bench. Each rig has its own instruments, and so its
            own draws, except for the sources that follow the probe.
        own_seeds: Seeds that replace `seed` for some sources.
        first_draws: An iterator of standard normal values that all streams share, and use until it runs out.
    """

    seed: int
    enabled: frozenset[ErrorSource] = frozenset(ERROR_SOURCES)
    rig: str = ""
    own_seeds: Mapping[ErrorSource, int] = field(default_factory=dict)
    first_draws: Iterable[float] = ()

    def __post_init__(self) -> None:
        for source in chain(self.enabled, self.own_seeds):
            if source not in ERROR_TABLE:
                raise _undeclared(source)

    def __contains__(self, source: ErrorSource) -> bool:
        if source not in ERROR_TABLE:
            raise _undeclared(source)
        return source in self.enabled

    def stream(self, source: ErrorSource, part: str = "") -> RandomStream:
        """Return an error source's random stream, from its start.

        Args:
            source: The name of the error source.
            part: A name for one of several instruments that share the source, so that each has its own draws.

        Returns:
            The stream, whose draws are all zero if the source is switched off.

        Raises:
            DeclarationError: The name is not declared.
        """
        rig = "" if source in PROBE_ERROR_SOURCES else self.rig
        seed = self.own_seeds.get(source, self.seed)
        return RandomStream(seed, f"{source}/{part}{rig}", source in self, self.first_draws)


def _undeclared(source: str) -> DeclarationError:
    return DeclarationError(f"error source {source!r} is not declared; add it to instruments/sim/core/error_table.py")
