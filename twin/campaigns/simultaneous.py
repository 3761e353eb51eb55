"""Bands that transmit together: what to measure for them, and what to report (IEC 62209-2, 6.3.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.campaigns import multiband_sum
from sartwin.twin.campaigns.cases import Cases, at_head
from sartwin.twin.campaigns.plans import is_near_limit
from sartwin.twin.campaigns.results import CampaignResults, CaseResult, PointMm
from sartwin.twin.measurement.rules.campaign_tables import SeparationRatioRules, SimultaneousRules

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
        method: How that value was obtained: a `Combination`, or "largest" or "separation-ratio" where the rules let the
            highest band stand for the group.
        separation_ratio: The highest SAR to peak location separation ratio of any two bands, if it was assessed. It is
            None if two peaks coincide.
        peak_distance_mm: The distance between the peaks of those two bands.
    """

    bands: list[str]
    state: str
    position: str
    sum_w_per_kg: float
    sar_w_per_kg: float
    method: str = "sum"
    separation_ratio: float | None = None
    peak_distance_mm: float | None = None


def separation_ratio(sum_w_per_kg: float, distance_mm: float, rules: SeparationRatioRules) -> float:
    """Return the SAR to peak location separation ratio from the sum of two peaks and their distance."""
    return float(sum_w_per_kg**rules.exponent / distance_mm) if distance_mm else math.inf


class SimultaneousAssessment:
    """Assesses one group of simultaneous bands, after each band has been tested alone."""

    def __init__(self, cases: Cases, results: CampaignResults, band_names: tuple[str, ...]) -> None:
        self._cases = cases
        self._settings = cases.settings
        self._results = results
        self._band_names = band_names
        self._measured_bands = [name for name in band_names if name not in results.excluded]
        self._excluded_w_per_kg = sum(results.excluded.get(name, 0.0) for name in band_names)

    @property
    def _conditions(self) -> list[_Condition]:
        tested = (result.case for name in self._measured_bands for result in self._results.band_results(name))
        return list(dict.fromkeys(_Condition(case.state, case.position) for case in tested))

    def _rules(self, condition: _Condition) -> SimultaneousRules:
        return self._cases.plan_rules(condition.position).simultaneous

    def _method(self, condition: _Condition) -> str:
        return self._settings.combination or self._rules(condition).method

    def _needs_distributions(self, condition: _Condition) -> bool:
        """Return whether the method allows for where each band peaks, so that it needs each band's scans."""
        method = self._method(condition)
        if method == "sum" or len(self._measured_bands) < 2:
            return False
        if method in ("area-then-volume", "separation-ratio"):
            return self._sum(self._terms(condition)) > self._cases.limit_w_per_kg
        return True

    def follow_up(self) -> None:
        """Make the scans that `combine` needs: other channels, missing conditions, and full scans for fast ones."""
        for condition in self._conditions:
            terms = self._terms(condition)
            within_db = self._rules(condition).near_limit_db
            if within_db is not None and is_near_limit(self._sum(terms), self._cases.limit_w_per_kg, within_db):
                for case in (term.case for term in terms if term.method != "scaled"):
                    for mhz in self._cases.channels(self._cases.bands[case.band], condition.position):
                        other = case._replace(state=condition.state, position=condition.position, mhz=mhz)
                        self._results.measure(other, f"a sum within {within_db:g} dB of the limit")
            if self._needs_distributions(condition):
                for term in self._terms(condition):
                    case = term.case._replace(state=condition.state, position=condition.position)
                    self._results.measure(case, "to combine its scans with other bands'")
            terms = self._terms(condition)
            u_percent = max(term.fast_u_percent for term in terms)
            if self._results.is_too_near_limit(self._sum(terms), u_percent, condition.position):
                for term in terms:
                    self._results.repeat_with_full_scan(term.case, "a sum of fast results near the limit")

    def combine(self) -> list[CombinedSar]:
        """Return the group's SAR in each test condition, after making any volume scans that the method needs."""
        combined = {condition: self._combine(condition) for condition in self._conditions}
        staged = [
            condition
            for condition, entry in combined.items()
            if self._method(condition) == "area-then-volume" and entry.method == "area"
        ]
        # The worst condition's volume scan is the reported value. If it comes out under another condition's estimate,
        # then that condition is the worst, and is scanned too.
        while staged:
            worst = max(staged, key=lambda condition: combined[condition].sar_w_per_kg)
            if combined[worst].method == "volume":
                break
            combined[worst] = self._from_distributions(worst, "volume")
        return list(combined.values())

    def _combine(self, condition: _Condition) -> CombinedSar:
        method = self._method(condition)
        if not self._needs_distributions(condition):
            entry = self._plain_sum(condition)
            if method == "area-then-volume" and entry.sum_w_per_kg <= self._cases.limit_w_per_kg:
                return replace(entry, method="largest", sar_w_per_kg=self._largest_term(condition))
            return entry
        if method == "separation-ratio":
            return self._by_separation_ratio(condition)
        return self._from_distributions(condition, "area" if method == "area-then-volume" else method)

    def _by_separation_ratio(self, condition: _Condition) -> CombinedSar:
        """Report the highest band alone if every two peaks are far enough apart, and otherwise the volume scans.

        Distances are seen from above. At a curved shell that understates them, which errs towards volume scans.
        """
        rules = self._rules(condition).separation_ratio
        assert rules
        pairs = []
        for first, second in combinations(self._terms(condition), 2):
            distance_mm = math.dist(first.peak_mm, second.peak_mm)
            pairs.append((separation_ratio(self._sum([first, second]), distance_mm, rules), distance_mm))
        ratio, distance_mm = max(pairs)
        if ratio <= rules.max_ratio:
            sar = self._largest_term(condition) + self._excluded_w_per_kg
            entry = replace(self._plain_sum(condition), method="separation-ratio", sar_w_per_kg=sar)
        else:
            entry = self._from_distributions(condition, "volume")
        return replace(entry, separation_ratio=ratio if distance_mm else None, peak_distance_mm=distance_mm)

    def _largest_term(self, condition: _Condition) -> float:
        return max(map(self._results.sar, self._terms(condition)))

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

    def _from_distributions(self, condition: _Condition, method: str) -> CombinedSar:
        """Return the value of the method "highest", "area" or "volume", or the sum if "highest" does not apply."""
        entry = self._plain_sum(condition)
        terms = self._terms(condition)
        transmitters = [self._transmitter_scans(term) for term in terms]
        if method == "highest":
            if not multiband_sum.peaks_are_separate(transmitters, self._rules(condition).max_peak_increase_percent):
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
        max_step_mm = min(self._cases.rules(term.case.position, term.case.mhz).zoom_scan.max_step_mm for term in terms)
        grid = grid | {"zoom_step_mm": min(grid["zoom_step_mm"], max_step_mm)}
        is_curved = at_head(terms[0].case.position)
        scanned_mm: list[PointMm] = []
        for peak_mm in (summed_peak_mm, *(term.peak_mm for term in terms)):
            if all(math.dist(peak_mm, other_mm) > _SAME_PEAK_MM for other_mm in scanned_mm):
                scanned_mm.append(peak_mm)
                volumes = [self._results.backend.volume_scan(term.case, peak_mm, grid) for term in terms]
                yield multiband_sum.from_volume_scans(volumes, self._settings.mass_g, turn=is_curved).sar_w_per_kg
