"""Which cases to measure, as each result comes in: the standards' plan, and the Korean reductions.

A plan is given a function that measures a case and returns its SAR. Asking for a case again costs nothing.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import NamedTuple

from sartwin.twin.config.campaign import Band, CampaignSettings, Mode

LTE_W_PER_KG = 1.45
_HEAD = ("left-cheek", "left-tilt", "right-cheek", "right-tilt")
_FACES = ("body-front", "body-back", "body-left", "body-right")
# Each kind of device's positions and separation. A dongle that is folded by 90° points its end at the body.
DEVICES = {
    "phone": (_HEAD, 15.0),
    "module": (("body-back",), 25.0),
    "dongle": ((*_FACES, "body-top"), 25.0),
    "microphone": (tuple(f"turned-{degrees}" for degrees in range(0, 360, 45)), 0.0),
    "pack": (_FACES[:2], 25.0),
}


class Case(NamedTuple):
    band: str
    mode: str
    state: str
    position: str
    mhz: float

    def __str__(self) -> str:
        mode = self.mode * (self.mode != self.band)
        return ", ".join(filter(None, (self.band, mode, self.state, self.position, f"{self.mhz:g} MHz")))


Measure = Callable[[Case, str], float]  # with the reason for it


def channels(band: Band) -> list[float]:
    """Return the channels to test, the centre first (IEC 62209-1, 6.2)."""
    share = (band.high_mhz - band.low_mhz) / band.centre_mhz
    count = 1 if share <= 0.01 else 3 if share <= 0.1 else 2 * math.ceil(10 * share - 1e-9) + 1
    steps = (
        band.low_mhz + (band.high_mhz - band.low_mhz) * n / (count - 1) for n in range(count) if 2 * n + 1 != count
    )
    return [round(mhz, 6) for mhz in (band.centre_mhz, *steps)]


def within_3_db(sar_w_per_kg: float, limit_w_per_kg: float) -> bool:
    return sar_w_per_kg >= limit_w_per_kg * 10**-0.3


def every_case(band: Band, states: Iterable[str], positions: Iterable[str]) -> list[Case]:
    return [Case(band.name, m.name, *rest) for m in band.modes for rest in product(states, positions, channels(band))]


class Plan:
    """The plan for one band, in one state, at the head or at the body."""

    def __init__(
        self,
        settings: CampaignSettings,
        band: Band,
        modes: Sequence[Mode],
        state: str,
        positions: Sequence[str],
        measure: Measure,
    ) -> None:
        self._settings, self._band, self._measure = settings, band, measure
        self._modes, self._positions = modes, positions
        self._state, self._channels, self._limit = state, channels(band), settings.limit_w_per_kg
        self.notes: list[str] = []  # why cases were left out

    def carry_out(self) -> None:
        technology = self._band.technology if self._settings.rules == "korea" else "other"
        if technology == "lte":
            self._lte()
        elif technology == "wlan":
            self._wlan()
        else:
            self._standard(self._modes)

    def _case(self, mode: Mode, position: str) -> Case:
        return Case(self._band.name, mode.name, self._state, position, self._channels[0])

    def _worst(self, cases: Iterable[Case], why: str) -> Case:
        return max(cases, key=lambda case: self._measure(case, why))

    def _across(self, case: Case) -> list[Case]:
        return [case._replace(mhz=mhz) for mhz in self._channels]

    def _standard(self, modes: Sequence[Mode], *, follow_up: bool = True) -> None:
        """IEC 62209-1 6.2, with the Korean rule on tilt if the antenna's place is given."""
        first = {}
        for position in sorted(self._positions, key=lambda name: bool(self._settings.antenna) and "tilt" in name):
            for mode in modes:
                case = self._case(mode, position)
                if position.endswith("tilt") and self._spares_tilt(case):
                    continue
                cases = self._across(case) if len(self._channels) > 3 else [case]
                first[case] = max(self._measure(each, "step 1") for each in cases)
        worst = max(first, key=first.__getitem__)
        for case, sar in first.items():
            if case == worst or (follow_up and within_3_db(sar, self._limit)):
                self._worst(self._across(case), "step 2: the worst case" if case == worst else "step 2: within 3 dB")

    def _spares_tilt(self, tilt: Case) -> bool:
        cheek, half = tilt._replace(position=tilt.position.replace("tilt", "cheek")), self._limit / 2
        if not self._settings.antenna or cheek.position not in self._positions:
            return False
        if self._settings.antenna == "bottom":
            if spared := self._measure(cheek, "step 1") < half:
                self.notes.append(
                    f"{tilt}: left out, as the antenna is at the bottom and the cheek is under half the limit"
                )
            return spared
        tried = tilt._replace(mhz=self._worst(self._across(cheek), "the cheek's highest channel").mhz)
        if self._measure(tried, "tilt on the cheek's highest channel") < half:
            self.notes.append(f"{tried}: under half the limit, so tilt is left out on the other channels")
        else:
            self._worst(self._across(tilt), "tilt at half the limit or more")
        return True

    def _lte(self) -> None:
        """Find the worst modulation, bandwidth and allocation: one at a time, unless the first results are high."""
        position = next((name for name in self._positions if name.endswith("cheek")), self._positions[0])
        by_name = {mode.name: mode for mode in self._modes}

        def worst_like(mode: Mode, varied: str) -> tuple[Mode, float]:
            kept = {"modulation", "bandwidth_mhz", "resource_blocks"} - {varied}
            like = [other for other in self._modes if all(getattr(other, key) == getattr(mode, key) for key in kept)]
            case = self._worst((self._case(other, position) for other in like), f"LTE: {varied.removesuffix('_mhz')}")
            return by_name[case.mode], self._measure(case, "")

        mode, first = worst_like(min(self._modes, key=lambda m: (m.resource_blocks != "1", -m.use_w)), "modulation")
        if first <= LTE_W_PER_KG:
            self.notes.append(
                f"{self._band.name}: at most {LTE_W_PER_KG} W/kg at first, so one factor is varied at a time"
            )
            mode = worst_like(worst_like(mode, "bandwidth_mhz")[0], "resource_blocks")[0]
            # The steps take the modes' powers to be alike. One with more power than the winner is tried as well.
            rivals = [mode, *(other for other in self._modes if other.use_w > mode.use_w)]
            mode = by_name[self._worst((self._case(m, position) for m in rivals), "LTE: more power").mode]
        else:
            mode = by_name[self._worst((self._case(m, position) for m in self._modes), "LTE: every combination").mode]
        self._standard([mode], follow_up=False)

    def _wlan(self) -> None:
        for group in dict.fromkeys(mode.group for mode in self._modes):
            mode = max((mode for mode in self._modes if mode.group == group), key=lambda mode: mode.use_w)
            self.notes.append(f"{self._band.name}: {mode.name} has the highest power of its group, and stands for it")
            self._standard([mode], follow_up=False)
