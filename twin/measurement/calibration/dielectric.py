"""Measure the liquid, after trying the method on reference liquids (IEC 62209-1, Annex J; IEC 62209-2, 7.2.4.3)."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.reference_liquids import ReferenceLiquid, conductivity_s_per_m, reference_permittivity
from sartwin.instruments.api.interfaces import Sample, SParameters, Vna
from sartwin.twin.measurement.calibration.settings import Method
from sartwin.twin.measurement.evaluation import permittivity
from sartwin.twin.measurement.evaluation.gum import Term
from sartwin.twin.measurement.results import Check

COAX_RADII_MM = (0.75, 2.5)
_REFERENCES: tuple[ReferenceLiquid, ...] = ("water", "methanol")
_REFERENCE_PERCENT = 3.0  # as in IEC 62209-2, Table 2
_SLOT_POINTS, _SLOT_DB, _STRAIGHT = 20, 30.0, 0.99
_TABLE_PERCENT = 1.0  # assumed: how well a reference liquid's published values are known


@dataclass
class DielectricMeter:
    """An analyser with the fixture of a method, as drawn."""

    analyser: Vna
    method: Method
    frequency_mhz: float
    length_mm: float  # of a line
    straightness: float = 1.0  # the r² of the slotted line's last fit

    def read(self, sample: Sample, expected: complex) -> tuple[float, float]:
        """Return a sample's permittivity and conductivity, given a rough idea of it."""
        mhz = self.frequency_mhz
        if self.method == "slotted-line":
            found = self._slide_along(sample, expected)
        elif self.method == "tem-line":
            ratio = self._with(sample).s21 / self._with("air").s21
            found = permittivity.by_tem_line(ratio, self.length_mm, mhz, expected)
        else:
            standards = self._with("short").s11, self._with("air").s11, self._with("water").s11
            water = reference_permittivity("water", mhz)
            found = permittivity.by_open_coax(self._with(sample).s11, standards, water, COAX_RADII_MM, mhz, expected)
        return found.real, conductivity_s_per_m(found, mhz)

    def _with(self, sample: Sample) -> SParameters:
        self.analyser.fill(sample)
        return self.analyser.read()

    def _slide_along(self, sample: Sample, expected: complex) -> complex:
        gamma = 1j * wavenumber_per_mm(self.frequency_mhz) * cmath.sqrt(expected)
        # Steps of about a third of a turn at most keep the phase unambiguous.
        span = min(_SLOT_DB / 8.686 / gamma.real, 0.9 * self.length_mm, 2 * _SLOT_POINTS / gamma.imag)
        places, waves = np.linspace(0, span, _SLOT_POINTS), []
        self.analyser.fill(sample)
        for place in places.tolist():
            self.analyser.slide_to(place)
            waves.append(self.analyser.read().s21)
        found, self.straightness = permittivity.by_slotted_line(places, np.array(waves), self.frequency_mhz)
        return found


class MeasuredLiquid(NamedTuple):
    liquid: Liquid
    budgets: tuple[list[Term], ...]  # of permittivity and of conductivity
    references: dict[str, list[float]]  # how far each reference liquid read from its table, in per cent
    checks: tuple[Check, ...]


def line_length_mm(method: Method, frequency_mhz: float) -> float:
    """Return the length of the line that suits a method and a frequency."""
    wavelength = 2 * math.pi / Liquid.target(frequency_mhz).propagation_per_mm(frequency_mhz).imag
    return max(300.0, 6 * wavelength) if method == "slotted-line" else 2 * wavelength


def measure_liquid(meter: DielectricMeter, repeats: int) -> MeasuredLiquid:
    """Fill and read several times, with the tissue liquid and with each reference liquid."""
    mhz = meter.frequency_mhz
    values = np.array([meter.read("liquid", Liquid.target(mhz).complex_permittivity(mhz)) for _ in range(repeats)])
    mean, checks = values.mean(axis=0), []
    if meter.method == "slotted-line":
        fit = meter.straightness
        checks.append(Check("straight lines", fit > _STRAIGHT, f"r² is {fit:.4f}; at least {_STRAIGHT}"))
    references, worst = {}, np.zeros(2)
    for name in _REFERENCES:
        model = reference_permittivity(name, mhz)
        tabled = np.array([model.real, conductivity_s_per_m(model, mhz)])
        off = 100 * (np.mean([meter.read(name, model) for _ in range(repeats)], axis=0) / tabled - 1)
        # Low down a pure liquid hardly conducts, so its miss counts as a share of the tissue liquid's σ.
        miss = np.abs(off) * np.minimum(tabled / mean, 1)
        references[str(name)], worst = off.tolist(), np.maximum(worst, miss)
        detail = "permittivity {:+.1f} % and conductivity {:+.1f} % from IEC 62209-2 Annex I".format(*off)
        checks.append(Check(name, miss.max() <= _REFERENCE_PERCENT, detail))
    budgets = tuple(
        [
            Term("repeatability", spread, dof=repeats - 1),
            Term("deviation from the reference liquids", deviation, "rectangular"),
            Term("reference liquids' own values", _TABLE_PERCENT, "rectangular"),
        ]
        for spread, deviation in zip((100 * values.std(axis=0) / mean).tolist(), worst.tolist(), strict=True)
    )
    liquid = Liquid.model_construct(permittivity=float(mean[0]), conductivity_s_per_m=float(mean[1]))
    return MeasuredLiquid(liquid, budgets, references, tuple(checks))
