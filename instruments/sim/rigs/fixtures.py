"""What can stand on the network analyser. Each is its true S11 and S21, from a sample and a carriage's place."""

import cmath
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.instruments.sim.core.error_sources import RandomStream
from sartwin.instruments.sim.rigs.settings import RigSpec

Fixture = Callable[[complex | None, float], tuple[complex, complex]]  # a sample of None is a short
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def slotted_line(spec: RigSpec, frequency_mhz: float, length_mm: float, stream: RandomStream) -> Fixture:
    """A line full of liquid, ending in a load that is not quite matched, with a pick-up on a carriage."""
    load, k0 = stream.phasor(spec.fixture_reflection), wavenumber_per_mm(frequency_mhz)

    def scatter(sample: complex | None, place_mm: float) -> tuple[complex, complex]:
        if sample is None:
            return -1, 0
        index = cmath.sqrt(sample)
        waves = cmath.exp(-1j * k0 * index * place_mm) + load * cmath.exp(-1j * k0 * index * (2 * length_mm - place_mm))
        return (1 - index) / (1 + index), 0.2 / (1 + index) * waves

    return scatter


def tem_line(spec: RigSpec, frequency_mhz: float, length_mm: float, stream: RandomStream) -> Fixture:
    """A length of 50 Ω line to be filled, between two connectors that reflect a little."""
    phase = wavenumber_per_mm(frequency_mhz) * length_mm * stream.factor(spec.dimension_percent)
    source, load = (stream.phasor(spec.fixture_reflection) for _ in range(2))

    def scatter(sample: complex | None, place_mm: float) -> tuple[complex, complex]:
        if sample is None:
            return -1, 0
        index = cmath.sqrt(sample)
        cos, sin = cmath.cos(index * phase), 1j * cmath.sin(index * phase)
        through = 2 / (2 * cos + sin * (index + 1 / index))
        back = through * sin * (1 / index - index) / 2
        return back, through / ((1 - source * back) * (1 - load * back) - source * load * through**2)

    return scatter


def open_coax(spec: RigSpec, frequency_mhz: float, radii_mm: tuple[float, float], stream: RandomStream) -> Fixture:
    """A flanged 50 Ω line at the end of a cable. Its admittance is summed over plane waves, not over the aperture."""
    inner, outer = (radius * stream.factor(spec.dimension_percent) for radius in radii_mm)
    k0, leak, match = wavenumber_per_mm(frequency_mhz), *(stream.phasor(5 * spec.fixture_reflection) for _ in range(2))
    cable = 0.9 * cmath.exp(-2j * k0 * 700)
    # The path rises over the branch point at the liquid's wavenumber, and then follows the real axis.
    edges = np.concatenate([np.geomspace(1e-4, 1, 30), np.arange(2, 400)]) / outer
    real = (edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2).ravel()
    bump = 0.5 * np.exp(-real * outer / 4)
    path = real * (1 + 1j * bump)
    weights = (np.diff(edges)[:, None] * _WEIGHTS / 2).ravel() * (1 + 1j * bump * (1 - real * outer / 4))
    spectrum = weights * (special.jv(0, path * inner) - special.jv(0, path * outer)) ** 2 / path

    def scatter(sample: complex | None, place_mm: float) -> tuple[complex, complex]:
        aperture = -1 + 0j
        if sample is not None:
            over_free_space = 2j * math.pi * k0 * sample * (spectrum / np.sqrt(path**2 - k0**2 * sample)).sum()
            admittance = over_free_space / math.log(outer / inner) ** 2 * 50 / 376.73
            aperture = (1 - admittance) / (1 + admittance)
        return leak + cable * aperture / (1 - match * aperture), 0

    return scatter
