"""The fixtures that measure a liquid on a network analyser (IEC 62209-1, Annex J)."""

import cmath
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from sartwin.fdtd.base.constants import Phasors, wavenumber_per_mm
from sartwin.instruments.sim.core.error_sources import RandomStream
from sartwin.instruments.sim.rigs.settings import RigSpec

# A fixture returns its true S11 and S21, given its sample's complex permittivity and its carriage's position in mm.
# A sample of None is a short circuit.
Fixture = Callable[[complex | None, float], tuple[complex, complex]]

_PICK_UP_COUPLING = 0.2  # of the slotted line
_LINE_OHM = 50
_VACUUM_OHM = 376.73

# The cable of the open-ended probe.
_CABLE_LENGTH_MM = 700
_CABLE_ROUND_TRIP_GAIN = 0.9
_CABLE_REFLECTION_FACTOR = 5  # times `RigSpec.fixture_reflection`

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)


def slotted_line(spec: RigSpec, frequency_mhz: float, length_mm: float, stream: RandomStream) -> Fixture:
    """Return a liquid-filled line with a pick-up on a carriage, terminated in a slightly mismatched load."""
    load = stream.phasor(spec.fixture_reflection)
    k0 = wavenumber_per_mm(frequency_mhz)

    def s_parameters(sample: complex | None, position_mm: float) -> tuple[complex, complex]:
        if sample is None:
            return -1, 0
        index = cmath.sqrt(sample)
        forward = cmath.exp(-1j * k0 * index * position_mm)
        reflected = load * cmath.exp(-1j * k0 * index * (2 * length_mm - position_mm))
        return (1 - index) / (1 + index), _PICK_UP_COUPLING / (1 + index) * (forward + reflected)

    return s_parameters


def tem_line(spec: RigSpec, frequency_mhz: float, length_mm: float, stream: RandomStream) -> Fixture:
    """Return a length of 50 Ω air line to be filled with liquid, between two slightly mismatched connectors."""
    empty_phase = wavenumber_per_mm(frequency_mhz) * length_mm * stream.factor(spec.dimension_percent)
    source = stream.phasor(spec.fixture_reflection)
    load = stream.phasor(spec.fixture_reflection)

    def s_parameters(sample: complex | None, position_mm: float) -> tuple[complex, complex]:
        if sample is None:
            return -1, 0
        index = cmath.sqrt(sample)
        cos, j_sin = cmath.cos(index * empty_phase), 1j * cmath.sin(index * empty_phase)
        s21 = 2 / (2 * cos + j_sin * (index + 1 / index))
        s11 = s21 * j_sin * (1 / index - index) / 2
        mismatch = (1 - source * s11) * (1 - load * s11) - source * load * s21**2
        return s11, s21 / mismatch

    return s_parameters


def open_coax(spec: RigSpec, frequency_mhz: float, radii_mm: tuple[float, float], stream: RandomStream) -> Fixture:
    """Return a flanged, open-ended 50 Ω line at the end of a cable.

    Its admittance is a sum over plane waves. The measurement integrates over the aperture instead, so the simulator
    and the evaluation share no formula.
    """
    inner_mm, outer_mm = (radius * stream.factor(spec.dimension_percent) for radius in radii_mm)
    directivity = stream.phasor(_CABLE_REFLECTION_FACTOR * spec.fixture_reflection)
    source_match = stream.phasor(_CABLE_REFLECTION_FACTOR * spec.fixture_reflection)
    k0 = wavenumber_per_mm(frequency_mhz)
    cable = _CABLE_ROUND_TRIP_GAIN * cmath.exp(-2j * k0 * _CABLE_LENGTH_MM)
    k_radial, weights = _integration_path(outer_mm)
    spectrum = weights * (special.jv(0, k_radial * inner_mm) - special.jv(0, k_radial * outer_mm)) ** 2 / k_radial

    def s_parameters(sample: complex | None, position_mm: float) -> tuple[complex, complex]:
        reflection = -1 + 0j
        if sample is not None:
            integral = 2j * math.pi * k0 * sample * (spectrum / np.sqrt(k_radial**2 - k0**2 * sample)).sum()
            admittance = integral / math.log(outer_mm / inner_mm) ** 2 * _LINE_OHM / _VACUUM_OHM  # over the line's
            reflection = (1 - admittance) / (1 + admittance)
        return directivity + cable * reflection / (1 - source_match * reflection), 0

    return s_parameters


def _integration_path(outer_mm: float) -> tuple[Phasors, Phasors]:
    """Return the nodes and weights of a quadrature over the radial wavenumber, per mm.

    The path rises above the branch point at the liquid's wavenumber, and then returns to the real axis.
    """
    edges = np.concatenate([np.geomspace(1e-4, 1, 30), np.arange(2, 400)]) / outer_mm
    widths = np.diff(edges)[:, None]
    real_part = (edges[:-1, None] + widths * (_GAUSS_NODES + 1) / 2).ravel()
    lift = 0.5 * np.exp(-real_part * outer_mm / 4)
    derivative = 1 + 1j * lift * (1 - real_part * outer_mm / 4)
    return real_part * (1 + 1j * lift), (widths * _GAUSS_WEIGHTS / 2).ravel() * derivative
