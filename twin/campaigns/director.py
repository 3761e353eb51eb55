"""Takes a campaign through its plans, exclusions, scaling and sums, on anything that can measure a case."""

from collections.abc import Iterator
from typing import Any, Protocol

from sartwin.fdtd.spec import InputError
from sartwin.twin.campaigns import combining, rules
from sartwin.twin.campaigns.cases import Cases, at_head
from sartwin.twin.campaigns.plans import Case, Plan, channels, within_3_db
from sartwin.twin.campaigns.session import Measured, Place
from sartwin.twin.campaigns.settings import Band, Combination, Mode
from sartwin.twin.evaluation.volume import Volume
from sartwin.twin.procedures.fast_scan import needs_full_scan

_SAME_PLACE_MM = 6.0


class Bench(Protocol):
    def measure(self, case: Case, why: str, *, fast: bool) -> Measured: ...
    def spot(self, case: Case, at_mm: Place) -> float: ...
    def volume(self, case: Case, at_mm: Place, grid: dict[str, float]) -> Volume: ...


class Director:
    def __init__(self, cases: Cases, bench: Bench) -> None:
        self._cases, self._settings, self._bench = cases, cases.settings, bench
        self._limit, self._mass = cases.settings.limit_w_per_kg, cases.settings.mass_g
        self.results: dict[Case, Measured] = {}
        self.excluded: dict[str, float] = {}  # each band's most SAR by its power alone
        self.combined: list[dict[str, Any]] = []
        self.notes: list[str] = []

    def carry_out(self) -> None:
        for band in self._settings.bands:
            if (watts := max(mode.use_w for mode in band.modes)) <= rules.available_w(self._settings):
                self.excluded[band.name] = 1e3 * watts / self._mass
            else:
                self._test(band)
        groups = [
            together.bands
            for together in self._settings.simultaneous
            if rules.is_simultaneous(self._settings, together)
        ]
        for names in groups:
            self._review_exclusions(names)
        self._repeat_in_full()
        for names in groups:
            self._combine(names)
        self._repeat_in_full()
        self.notes += [
            f"{name}: its power is under the threshold of IEC 62209-2 K.2, so it is not measured"
            for name in self.excluded
        ]

    def sar(self, result: Measured) -> float:
        return result.sar_w_per_kg[self._mass > 1]

    def _measure(self, case: Case, why: str) -> float:
        if case not in self.results:
            self.results[case] = self._bench.measure(case, why, fast=self._settings.fast)
        return self.sar(self.results[case])

    def _test(self, band: Band) -> None:
        by_name = {mode.name: mode for mode in band.modes}
        scalable = [m for m in band.modes if m.scaled_from and rules.may_scale(band, m, by_name[m.scaled_from])]
        self._plan(band, [mode for mode in band.modes if mode not in scalable])
        for mode in scalable:
            if not self._scale(band, mode, by_name[mode.scaled_from]):
                self._plan(band, [mode])

    def _plan(self, band: Band, modes: list[Mode]) -> None:
        for state in self._cases.states:
            for head in (True, False):
                if positions := [name for name in self._cases.positions if at_head(name) == head]:
                    if self._settings.device == "microphone" and len(positions) > 1:
                        positions = [
                            self._strongest(Case(band.name, modes[0].name, state, "", band.centre_mhz), positions)
                        ]
                    plan = Plan(self._settings, band, modes, state, positions, self._measure)
                    plan.carry_out()
                    self.notes += [note for note in plan.notes if note not in self.notes]

    def _strongest(self, case: Case, positions: list[str]) -> str:
        tried = (self._bench.measure(case._replace(position=name), "direction", fast=True) for name in positions)
        position = max(tried, key=self.sar).case.position
        self.notes.append(f"{case.band}: of {len(positions)} directions, fast scans found {position} the strongest")
        return position

    def _scale(self, band: Band, mode: Mode, measured: Mode) -> bool:
        """Scale one mode's results to another, if a reading of both at the worst case's peak bears that out."""
        known = [result for case, result in self.results.items() if case[:2] == (band.name, measured.name)]
        if not known:
            return False
        worst = max(known, key=self.sar)
        first, second = (
            self._bench.spot(worst.case._replace(mode=m.name), worst.peak_mm) / m.power_w for m in (measured, mode)
        )
        off = 100 * abs(second / first - 1)
        verdict = "scaled" if off <= rules.SCALING_PERCENT else "measured in full"
        self.notes.append(f"{band.name}, {mode.name}: {off:.1f} % from {measured.name} for a watt, so it is {verdict}")
        for result in known if off <= rules.SCALING_PERCENT else ():
            case = result.case._replace(mode=mode.name)
            self.results[case] = result.scaled(
                mode.use_w / measured.use_w, case=case, method="scaled", why=f"from {measured.name}"
            )
        return off <= rules.SCALING_PERCENT

    def _review_exclusions(self, names: tuple[str, ...]) -> None:
        """Beside other transmitters there is less power to be had without a test."""
        others = sum(self._worst_of(name) for name in names if name not in self.excluded)
        for name in names:
            if name in self.excluded:
                if self.excluded[name] * self._mass / 1e3 > rules.available_w(self._settings, others):
                    del self.excluded[name]
                    self._test(self._cases.bands[name])
                others += self.excluded.get(name) or self._worst_of(name)

    def _worst_of(self, name: str) -> float:
        return max(self.sar(result) for case, result in self.results.items() if case.band == name)

    def _repeat_in_full(self) -> None:
        """The highest fast result, and each that is within its uncertainty of the limit (IEC 62209-2, 6.2)."""
        while self.results:
            highest = max(self.results.values(), key=self.sar)
            due = [
                case
                for case, result in self.results.items()
                if result.u_percent
                and (result is highest or needs_full_scan(self.sar(result), result.u_percent, self._limit))
            ]
            if not due:
                return
            for case in due:
                self.results[case] = self._bench.measure(
                    case, "a fast result that is highest, or near the limit", fast=False
                )

    def _combine(self, names: tuple[str, ...]) -> None:
        measured, found = [name for name in names if name not in self.excluded], []
        unmeasured = sum(self.excluded.get(name, 0.0) for name in names)
        for state, position in dict.fromkeys(case[2:4] for case in self.results if case.band in measured):
            parts = [self._part(name, state, position) for name in measured]
            if self._settings.rules == "iec" and within_3_db(sum(map(self.sar, parts)) + unmeasured, self._limit):
                parts = [self._on_every_channel(part, state, position) for part in parts]
            total = sum(map(self.sar, parts)) + unmeasured
            entry: dict[str, Any] = {"bands": list(names), "state": state, "position": position, "sum_w_per_kg": total}
            found.append((entry | {"method": "sum", "sar_w_per_kg": total}, parts))
        for entry, parts in found:
            if self._settings.rules == "korea" and entry["sum_w_per_kg"] <= self._limit:
                entry |= {"method": "largest", "sar_w_per_kg": max(map(self.sar, parts))}
            else:
                self._refine(
                    entry, parts, "area" if self._settings.rules == "korea" else self._settings.combination, unmeasured
                )
        spatial = [pair for pair in found if pair[0]["method"] == "area"]
        if self._settings.rules == "korea" and spatial:
            self._refine(*max(spatial, key=lambda pair: pair[0]["sar_w_per_kg"]), "volume", unmeasured)
        self.combined += [entry for entry, _ in found]

    def _part(self, name: str, state: str, position: str) -> Measured:
        """Return a band's highest result in a condition, or if it was spared there, its worst at the head or body."""
        own = [
            result
            for case, result in self.results.items()
            if case.band == name and at_head(case.position) == at_head(position)
        ]
        return max([result for result in own if result.case[2:4] == (state, position)] or own, key=self.sar)

    def _on_every_channel(self, part: Measured, state: str, position: str) -> Measured:
        if part.method != "scaled":
            for mhz in channels(self._cases.bands[part.case.band]):
                self._measure(part.case._replace(state=state, position=position, mhz=mhz), "a sum within 3 dB")
        return self._part(part.case.band, state, position)

    def _refine(self, entry: dict[str, Any], parts: list[Measured], method: Combination, unmeasured: float) -> None:
        """Put a spatial method's value in a sum's place. Spared bands are first measured in the same condition."""
        if method == "sum" or len(parts) < 2:
            return
        cases = [part.case._replace(state=entry["state"], position=entry["position"]) for part in parts]
        for case in cases:
            self._measure(case, "to be added in space")
        parts = [self.results[case] for case in cases]
        if not all("area" in part.scans and len(part.scans) > 1 for part in parts):
            raise InputError("campaign.combination: it needs a procedure whose result has an area scan and a zoom scan")
        scans = [part.scanned(self._mass) for part in parts]
        if method == "highest":
            if not combining.peaks_are_apart(scans):
                return
            value = max(map(self.sar, parts))
        else:
            value, place = combining.from_area_scans(scans, self._mass)
            if method == "volume":
                value = max(self._in_volumes(parts, [place, *(part.peak_mm for part in parts)]))
        entry |= {"method": method, "sar_w_per_kg": value + unmeasured}

    def _in_volumes(self, parts: list[Measured], places: list[Place]) -> Iterator[float]:
        """Scan every band in each band's zoom volume, and where their area scans' sum peaks."""
        finest = max(parts, key=lambda part: part.case.mhz).case.mhz
        grid = {"zoom_side_mm": 40.0, "zoom_height_mm": 30.0, "zoom_step_mm": 5.0}
        if finest >= 3000:
            grid |= {
                "zoom_step_mm": 4.0,
                "first_point_mm": self._cases.scenario.probe.sensor_offset_mm + 0.4,
                "zoom_z_step_mm": 1.4,
                "zoom_growth": 1.4,
            }
        done: list[Place] = []
        for place in places:
            if all(abs(complex(*place) - complex(*other)) > _SAME_PLACE_MM for other in done):
                done.append(place)
                volumes = [self._bench.volume(part.case, place, grid) for part in parts]
                yield combining.from_volume_scans(volumes, self._mass, turn=at_head(parts[0].case.position))
