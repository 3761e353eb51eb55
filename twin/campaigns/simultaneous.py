"""Bands that transmit together: what to measure for them, and what to report (IEC 62209-2, 6.3.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.campaigns import multiband_sum
from sartwin.twin.campaigns.cases import Cases, at_head
from sartwin.twin.campaigns.plans import channels, within_3_db
from sartwin.twin.campaigns.results import CampaignResults, CaseResult, PointMm
from sartwin.twin.config.campaign import Combination
from sartwin.twin.measurement.procedures.fast_scan import needs_full_scan

_SAME_PEAK_MM = 6.0  # peaks that are this close share one volume scan

# The grid of the volume scans, as keys of `[procedure]`. The field decays faster at high frequencies, so the grid is
# finer there and starts with the probe's tip close to the shell.
_GRID = {"zoom_side_mm": 40.0, "zoom_height_mm": 30.0, "zoom_step_mm": 5.0}
_FINE_GRID = _GRID | {"zoom_step_mm": 4.0, "zoom_z_step_mm": 1.4, "zoom_growth": 1.4}
_FINE_GRID_FROM_MHZ = 3000
_FINE_GRID_TIP_GAP_MM = 0.4


class _Condition(NamedTuple):
    """A test condition, in which the bands are combined."""

    state: str
    position: str


@dataclass(frozen=True)
class CombinedSar:
    """The SAR of a group of simultaneous bands in one test condition, over the limit's mass.

    Attributes:
        bands: The names of the bands.
        state: The device's state.
        position: The test position.
        sum_w_per_kg: The sum of the bands' peak SAR values.
        sar_w_per_kg: The value to report.
        method: How that value was obtained: a `Combination`, or "largest" for the Korean rule.
    """

    bands: list[str]
    state: str
    position: str
    sum_w_per_kg: float
    sar_w_per_kg: float
    method: str = "sum"


class SimultaneousAssessment:
    """Assesses one group of simultaneous bands, after each band has been tested alone."""

    def __init__(self, cases: Cases, results: CampaignResults, band_names: tuple[str, ...]) -> None:
        self._cases = cases
        self._settings = cases.settings
        self._results = results
        self._band_names = band_names
        self._measured_bands = [name for name in band_names if name not in results.excluded]
        self._excluded_w_per_kg = sum(results.excluded.get(name, 0.0) for name in band_names)
        tested = (result.case for name in self._measured_bands for result in results.band_results(name))
        self._conditions = list(dict.fromkeys(_Condition(case.state, case.position) for case in tested))

    def follow_up(self) -> None:
        """Measure the other channels of a sum within 3 dB of the limit, and repeat fast scans whose sum is near it."""
        limit = self._settings.limit_w_per_kg
        for condition in self._conditions:
            terms = self._terms(condition)
            if self._settings.rules == "iec" and within_3_db(self._sum(terms), limit):
                for case in (term.case for term in terms if term.method != "scaled"):
                    for mhz in channels(self._cases.bands[case.band]):
                        other = case._replace(state=condition.state, position=condition.position, mhz=mhz)
                        self._results.measure(other, "a sum within 3 dB of the limit")
            terms = self._terms(condition)
            if needs_full_scan(self._sum(terms), max(term.fast_u_percent for term in terms), limit):
                for term in terms:
                    self._results.repeat_with_full_scan(term.case, "a sum of fast results near the limit")

    def combine(self) -> list[CombinedSar]:
        """Return the group's SAR in each test condition, after making any measurements that the method needs."""
        if self._settings.rules == "korea":
            return self._combine_by_korean_rules()
        return [self._refine(self._plain_sum(condition), self._settings.combination) for condition in self._conditions]

    def _combine_by_korean_rules(self) -> list[CombinedSar]:
        """Report the largest term of a sum within the limit. Refine other sums by area, and the worst by volume."""
        combined = []
        for condition in self._conditions:
            plain_sum = self._plain_sum(condition)
            if plain_sum.sum_w_per_kg <= self._settings.limit_w_per_kg:
                largest = max(map(self._results.sar, self._terms(condition)))
                combined.append(replace(plain_sum, method="largest", sar_w_per_kg=largest))
            else:
                combined.append(self._refine(plain_sum, "area"))
        if by_area := [entry for entry in combined if entry.method == "area"]:
            worst = max(by_area, key=lambda entry: entry.sar_w_per_kg)
            combined[combined.index(worst)] = self._refine(worst, "volume")
        return combined

    def _terms(self, condition: _Condition) -> list[CaseResult]:
        """Return the highest result of each measured band in a test condition.

        A band that was not measured in that condition contributes its worst result at the same exposure, head or body.
        """
        terms = []
        for name in self._measured_bands:
            same_exposure = [
                result
                for result in self._results.band_results(name)
                if at_head(result.case.position) == at_head(condition.position)
            ]
            exact = [result for result in same_exposure if (result.case.state, result.case.position) == condition]
            terms.append(max(exact or same_exposure, key=self._results.sar))
        return terms

    def _sum(self, terms: list[CaseResult]) -> float:
        return sum(map(self._results.sar, terms)) + self._excluded_w_per_kg

    def _plain_sum(self, condition: _Condition) -> CombinedSar:
        total = self._sum(self._terms(condition))
        return CombinedSar(list(self._band_names), condition.state, condition.position, total, total)

    def _refine(self, entry: CombinedSar, method: Combination) -> CombinedSar:
        """Return an entry with the value of a method that allows for where each band peaks, if that method applies.

        Any band that has not been measured in the entry's test condition is measured first.
        """
        if method == "sum" or len(self._measured_bands) < 2:
            return entry
        condition = _Condition(entry.state, entry.position)
        for term in self._terms(condition):
            case = term.case._replace(state=condition.state, position=condition.position)
            self._results.measure(case, "to combine its scans with other bands'")
        terms = self._terms(condition)
        transmitters = [self._transmitter_scans(term) for term in terms]
        if method == "highest":
            if not multiband_sum.peaks_are_separate(transmitters):
                return entry
            sar = max(transmitter.sar_w_per_kg for transmitter in transmitters)
        else:
            cube = multiband_sum.from_area_scans(transmitters, self._settings.mass_g)
            sar = cube.sar_w_per_kg if method == "area" else max(self._scan_volumes(terms, (cube.x_mm, cube.y_mm)))
        return replace(entry, method=method, sar_w_per_kg=sar + self._excluded_w_per_kg)

    def _transmitter_scans(self, result: CaseResult) -> multiband_sum.TransmitterScans:
        zooms = [scan for name, scan in result.scans.items() if name != "area"]
        if "area" not in result.scans or not zooms:
            raise InputError(
                'campaign.combination: this method needs a procedure whose result has a scan named "area" and a '
                "zoom scan"
            )
        highest_zoom = max(zooms, key=lambda zoom: zoom.sar_w_per_kg.max())
        return multiband_sum.TransmitterScans(self._results.sar(result), result.scans["area"], highest_zoom)

    def _scan_volumes(self, terms: list[CaseResult], summed_peak_mm: PointMm) -> Iterator[float]:
        """Scan every band at the peak of the summed area scans and at each band's own peak. Yield each summed SAR."""
        grid = _GRID
        if max(term.case.mhz for term in terms) >= _FINE_GRID_FROM_MHZ:
            grid = _FINE_GRID | {"first_point_mm": self._cases.scenario.probe.sensor_offset_mm + _FINE_GRID_TIP_GAP_MM}
        is_curved = at_head(terms[0].case.position)
        scanned_mm: list[PointMm] = []
        for peak_mm in (summed_peak_mm, *(term.peak_mm for term in terms)):
            if all(math.dist(peak_mm, other_mm) > _SAME_PEAK_MM for other_mm in scanned_mm):
                scanned_mm.append(peak_mm)
                volumes = [self._results.backend.volume_scan(term.case, peak_mm, grid) for term in terms]
                yield multiband_sum.from_volume_scans(volumes, self._settings.mass_g, turn=is_curved).sar_w_per_kg
