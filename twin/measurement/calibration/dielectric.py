"""Measure the liquid's permittivity and conductivity, and check the method on reference liquids.

See IEC 62209-1, Annex J, and IEC 62209-2, 7.2.4.3.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.reference_liquids import ReferenceLiquid, conductivity_s_per_m, reference_permittivity
from sartwin.instruments.api.interfaces import Sample, SParameters, Vna
from sartwin.twin.measurement.calibration.settings import DielectricMethod
from sartwin.twin.measurement.evaluation import permittivity
from sartwin.twin.measurement.evaluation.gum import Term
from sartwin.twin.measurement.results import Check

COAX_RADII_MM = (0.75, 2.5)  # of the open-ended probe's inner and outer conductors

_REFERENCE_LIQUIDS: tuple[ReferenceLiquid, ...] = ("water", "methanol")
_REFERENCE_TOLERANCE_PERCENT = 3.0  # as in IEC 62209-2, Table 2
_PUBLISHED_VALUES_PERCENT = 1.0  # assumed uncertainty of a reference liquid's published values

_SLOTTED_LINE_POINTS = 20
_SLOTTED_LINE_RANGE_DB = 30.0
_MIN_R_SQUARED = 0.99
_DB_PER_NEPER = 8.686


@dataclass
class DielectricMeter:
    """A network analyser with the fixture of one method, of which only the nominal dimensions are known."""

    analyser: Vna
    method: DielectricMethod
    frequency_mhz: float
    line_length_mm: float  # of the slotted line or the TEM line
    r_squared: float = 1.0  # of the slotted line's latest fit

    def read(self, sample: Sample, expected: complex) -> tuple[float, float]:
        """Return a sample's relative permittivity, and its conductivity in S/m.

        `expected` is a rough complex permittivity. It sets the slotted line's span, and starts the other inversions.
        """
        mhz = self.frequency_mhz
        if self.method == "slotted-line":
            epsilon = self._by_slotted_line(sample, expected)
        elif self.method == "tem-line":
            full_over_empty = self._fill_and_read(sample).s21 / self._fill_and_read("air").s21
            epsilon = permittivity.by_tem_line(full_over_empty, self.line_length_mm, mhz, expected)
        else:
            epsilon = self._by_open_coax(sample, expected)
        return epsilon.real, conductivity_s_per_m(epsilon, mhz)

    def _fill_and_read(self, sample: Sample) -> SParameters:
        self.analyser.fill(sample)
        return self.analyser.read()

    def _by_open_coax(self, sample: Sample, expected: complex) -> complex:
        standards = self._fill_and_read("short").s11, self._fill_and_read("air").s11, self._fill_and_read("water").s11
        water = reference_permittivity("water", self.frequency_mhz)
        s11 = self._fill_and_read(sample).s11
        return permittivity.by_open_coax(s11, standards, water, COAX_RADII_MM, self.frequency_mhz, expected)

    def _by_slotted_line(self, sample: Sample, expected: complex) -> complex:
        gamma = 1j * wavenumber_per_mm(self.frequency_mhz) * cmath.sqrt(expected)
        span_mm = min(
            _SLOTTED_LINE_RANGE_DB / _DB_PER_NEPER / gamma.real,
            0.9 * self.line_length_mm,
            2 * _SLOTTED_LINE_POINTS / gamma.imag,  # steps of about 2 radians keep the phase unambiguous
        )
        positions_mm = np.linspace(0, span_mm, _SLOTTED_LINE_POINTS)
        self.analyser.fill(sample)
        s21 = []
        for position in positions_mm.tolist():
            self.analyser.slide_to(position)
            s21.append(self.analyser.read().s21)
        epsilon, self.r_squared = permittivity.by_slotted_line(positions_mm, np.array(s21), self.frequency_mhz)
        return epsilon


class LiquidBudgets(NamedTuple):
    """The uncertainty budgets of a liquid's two properties."""

    permittivity: list[Term]
    conductivity_s_per_m: list[Term]


class MeasuredLiquid(NamedTuple):
    """A liquid's measured properties, with their uncertainty and the checks of the method."""

    liquid: Liquid
    budgets: LiquidBudgets
    reference_errors_percent: dict[str, list[float]]  # of permittivity and conductivity, for each reference liquid
    checks: tuple[Check, ...]


def line_length_mm(method: DielectricMethod, frequency_mhz: float) -> float:
    """Return a suitable length for a slotted line or a TEM line, from the wavelength in the target liquid."""
    wavelength_mm = 2 * math.pi / Liquid.target(frequency_mhz).propagation_per_mm(frequency_mhz).imag
    return max(300.0, 6 * wavelength_mm) if method == "slotted-line" else 2 * wavelength_mm


def measure_liquid(meter: DielectricMeter, repeats: int) -> MeasuredLiquid:
    """Measure the tissue liquid and then each reference liquid, refilling the fixture `repeats` times with each."""
    mhz = meter.frequency_mhz
    expected = Liquid.target(mhz).complex_permittivity(mhz)
    # Each array of two values below is for permittivity and conductivity.
    readings = np.array([meter.read("liquid", expected) for _ in range(repeats)])
    mean = readings.mean(axis=0)
    checks = []
    if meter.method == "slotted-line":
        detail = f"the fits to magnitude and phase have r² = {meter.r_squared:.4f}; required: above {_MIN_R_SQUARED}"
        checks.append(Check("straight lines", meter.r_squared > _MIN_R_SQUARED, detail))

    reference_errors: dict[str, list[float]] = {}
    worst_deviations = np.zeros(2)
    for name in _REFERENCE_LIQUIDS:
        epsilon = reference_permittivity(name, mhz)
        published = np.array([epsilon.real, conductivity_s_per_m(epsilon, mhz)])
        errors = 100 * (np.mean([meter.read(name, epsilon) for _ in range(repeats)], axis=0) / published - 1)
        reference_errors[name] = errors.tolist()
        # At low frequencies a pure liquid hardly conducts. Wherever its value is below the tissue liquid's, its error
        # therefore counts as a percentage of the tissue liquid's value.
        deviations = np.abs(errors) * np.minimum(published / mean, 1)
        worst_deviations = np.maximum(worst_deviations, deviations)
        detail = f"permittivity is {errors[0]:+.1f} % and conductivity {errors[1]:+.1f} % from IEC 62209-2 Annex I"
        checks.append(Check(name, deviations.max() <= _REFERENCE_TOLERANCE_PERCENT, detail))

    repeatabilities = 100 * readings.std(axis=0) / mean

    def budget(column: int) -> list[Term]:
        return [
            Term("repeatability", float(repeatabilities[column]), dof=repeats - 1),
            Term("deviation from the reference liquids", float(worst_deviations[column]), "rectangular"),
            Term("reference liquids' own values", _PUBLISHED_VALUES_PERCENT, "rectangular"),
        ]

    liquid = Liquid.model_construct(permittivity=float(mean[0]), conductivity_s_per_m=float(mean[1]))
    return MeasuredLiquid(liquid, LiquidBudgets(budget(0), budget(1)), reference_errors, tuple(checks))
