"""Bands that transmit together: what to measure for them, and what to report (IEC 62209-2, 6.3.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.campaigns import multiband_sum
from sartwin.twin.campaigns.cases import Cases, at_head
from sartwin.twin.campaigns.plans import channels, within_3_db
from sartwin.twin.campaigns.results import Ledger, Measured, Place
from sartwin.twin.config.campaign import Combination
from sartwin.twin.measurement.procedures.fast_scan import needs_full_scan

_SAME_PLACE_MM = 6.0
_GRID = {"zoom_side_mm": 40.0, "zoom_height_mm": 30.0, "zoom_step_mm": 5.0}
_FINE_GRID = _GRID | {"zoom_step_mm": 4.0, "zoom_z_step_mm": 1.4, "zoom_growth": 1.4}  # from 3 GHz
Condition = tuple[str, str]  # a state and a position


@dataclass
class Combined:
    bands: list[str]
    state: str
    position: str
    sum_w_per_kg: float
    sar_w_per_kg: float
    method: str = "sum"


class Simultaneous:
    def __init__(self, cases: Cases, ledger: Ledger, bands: tuple[str, ...]) -> None:
        self._cases, self._settings, self._ledger, self._bands = cases, cases.settings, ledger, bands
        self._measured = [name for name in bands if name not in ledger.excluded]
        self._unmeasured_w_per_kg = sum(ledger.excluded.get(name, 0.0) for name in bands)
        tested = (result.case for name in self._measured for result in ledger.of_band(name))
        self._conditions = list(dict.fromkeys((case.state, case.position) for case in tested))

    def follow_up(self) -> None:
        """Measure the other channels of a sum within 3 dB of the limit, and repeat a doubtful sum's fast scans."""
        limit = self._settings.limit_w_per_kg
        for state, position in self._conditions:
            parts = self._parts((state, position))
            if self._settings.rules == "iec" and within_3_db(self._sum(parts), limit):
                for case in (part.case for part in parts if part.method != "scaled"):
                    for mhz in channels(self._cases.bands[case.band]):
                        self._ledger.measure(
                            case._replace(state=state, position=position, mhz=mhz), "a sum within 3 dB"
                        )
            parts = self._parts((state, position))
            if needs_full_scan(self._sum(parts), max(part.u_percent for part in parts), limit):
                for part in parts:
                    self._ledger.in_full(part.case, "a sum of fast results near the limit")

    def combine(self) -> list[Combined]:
        korean, found = self._settings.rules == "korea", []
        for condition in self._conditions:
            total = self._sum(parts := self._parts(condition))
            found.append(entry := Combined(list(self._bands), *condition, total, total))
            if korean and total <= self._settings.limit_w_per_kg:
                entry.method, entry.sar_w_per_kg = "largest", max(map(self._ledger.sar, parts))
            else:
                self._refine(entry, "area" if korean else self._settings.combination)
        if korean and (spatial := [entry for entry in found if entry.method == "area"]):
            self._refine(max(spatial, key=lambda entry: entry.sar_w_per_kg), "volume")
        return found

    def _parts(self, condition: Condition) -> list[Measured]:
        """Return each band's highest result in a condition. If it was spared there, its worst nearby stands in."""
        parts = []
        for name in self._measured:
            alike = [r for r in self._ledger.of_band(name) if at_head(r.case.position) == at_head(condition[1])]
            same = [result for result in alike if (result.case.state, result.case.position) == condition]
            parts.append(max(same or alike, key=self._ledger.sar))
        return parts

    def _sum(self, parts: list[Measured]) -> float:
        return sum(map(self._ledger.sar, parts)) + self._unmeasured_w_per_kg

    def _refine(self, entry: Combined, method: Combination) -> None:
        """Put a spatial method's value in a sum's place. A band that was spared is first measured in this condition."""
        if method == "sum" or len(self._measured) < 2:
            return
        for part in self._parts(condition := (entry.state, entry.position)):
            self._ledger.measure(part.case._replace(state=entry.state, position=entry.position), "to be added in space")
        scans = [self._scanned(part) for part in self._parts(condition)]
        if method != "highest":
            value, place = multiband_sum.from_area_scans(scans, self._settings.mass_g)
            value = max(self._in_volumes(self._parts(condition), place)) if method == "volume" else value
        elif multiband_sum.peaks_are_apart(scans):
            value = max(scan.sar_w_per_kg for scan in scans)
        else:
            return
        entry.method, entry.sar_w_per_kg = method, value + self._unmeasured_w_per_kg

    def _scanned(self, part: Measured) -> multiband_sum.Scanned:
        zooms = [scan for name, scan in part.scans.items() if name != "area"]
        if "area" not in part.scans or not zooms:
            raise InputError("campaign.combination: it needs a procedure whose result has an area scan and a zoom scan")
        highest = max(zooms, key=lambda zoom: zoom.sar_w_per_kg.max())
        return multiband_sum.Scanned(self._ledger.sar(part), part.scans["area"], highest)

    def _in_volumes(self, parts: list[Measured], peak_of_the_sum: Place) -> Iterator[float]:
        """Scan every band where their area scans' sum peaks, and at each band's own peak."""
        grid, done = _GRID, list[Place]()
        if max(part.case.mhz for part in parts) >= 3000:
            grid = _FINE_GRID | {"first_point_mm": self._cases.scenario.probe.sensor_offset_mm + 0.4}
        for place in (peak_of_the_sum, *(part.peak_mm for part in parts)):
            if all(math.dist(place, other) > _SAME_PLACE_MM for other in done):
                done.append(place)
                volumes = [self._ledger.tester.volume(part.case, place, grid) for part in parts]
                yield multiband_sum.from_volume_scans(
                    volumes, self._settings.mass_g, turn=at_head(parts[0].case.position)
                )
