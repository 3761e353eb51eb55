"""Test plans, which choose the next case from the results so far: the IEC plan, and the Korean reductions."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import NamedTuple

from sartwin.twin.config.campaign import Band, CampaignSettings, Mode

_LTE_REDUCTION_MAX_W_PER_KG = 1.45  # above this, the Korean rules require every LTE mode
_LTE_FACTORS = {"modulation": "modulation", "bandwidth_mhz": "bandwidth", "resource_blocks": "resource blocks"}
_HEAD_POSITIONS = ("left-cheek", "left-tilt", "right-cheek", "right-tilt")


class DeviceDefaults(NamedTuple):
    """The test positions of a type of device, and its separation from the flat phantom."""

    positions: tuple[str, ...]
    separation_mm: float


DEVICES = {
    "phone": DeviceDefaults(_HEAD_POSITIONS, 15.0),
    "module": DeviceDefaults(("body-back",), 25.0),
    # A dongle that is folded by 90° points its end at the body, which is the position "body-top".
    "dongle": DeviceDefaults(("body-front", "body-back", "body-left", "body-right", "body-top"), 25.0),
    "microphone": DeviceDefaults(tuple(f"turned-{degrees}" for degrees in range(0, 360, 45)), 0.0),
    "pack": DeviceDefaults(("body-front", "body-back"), 25.0),
}


class Case(NamedTuple):
    """One test configuration. `state` is empty if the campaign lists none, and `mhz` is the channel's frequency."""

    band: str
    mode: str
    state: str
    position: str
    mhz: float

    def __str__(self) -> str:
        mode = "" if self.mode == self.band else self.mode
        return ", ".join(filter(None, (self.band, mode, self.state, self.position, f"{self.mhz:g} MHz")))


Measure = Callable[[Case, str], float]
"""Takes a case and the reason to measure it, and returns its SAR in W/kg. Each case is measured only once."""


def channels(band: Band) -> list[float]:
    """Return the frequencies of the channels to test, in MHz, with the centre first (IEC 62209-1, 6.2)."""
    width_mhz = band.high_mhz - band.low_mhz
    count = _channel_count(width_mhz / band.centre_mhz)
    off_centre = [band.low_mhz + width_mhz * n / (count - 1) for n in range(count) if n != count // 2]
    return [round(mhz, 6) for mhz in (band.centre_mhz, *off_centre)]


def _channel_count(fractional_width: float) -> int:
    if fractional_width <= 0.01:
        return 1
    if fractional_width <= 0.1:
        return 3
    return 2 * math.ceil(10 * fractional_width - 1e-9) + 1  # 1e-9 keeps an exact multiple of 10 % from rounding up


def within_3_db(sar_w_per_kg: float, limit_w_per_kg: float) -> bool:
    """Return whether a SAR is at most 3 dB under the limit, or over it."""
    return sar_w_per_kg >= limit_w_per_kg * 10**-0.3


def every_case(band: Band, states: Sequence[str], positions: Sequence[str]) -> list[Case]:
    """Return every combination of a band's modes and channels with the states and positions."""
    return [
        Case(band.name, mode.name, state, position, mhz)
        for mode, state, position, mhz in product(band.modes, states, positions, channels(band))
    ]


class Plan:
    """The test plan for one band in one state, either at the head or at the body.

    Attributes:
        notes: Explanations of the cases that the plan left out.
    """

    def __init__(
        self,
        settings: CampaignSettings,
        band: Band,
        modes: Sequence[Mode],
        state: str,
        positions: Sequence[str],
        measure: Measure,
    ) -> None:
        self._settings = settings
        self._band = band
        self._modes = modes
        self._state = state
        self._positions = positions
        self._measure = measure
        self._channels = channels(band)
        self.notes: list[str] = []

    def run(self) -> None:
        """Measure the cases that the rules require."""
        technology = self._band.technology if self._settings.rules == "korea" else "other"
        if technology == "lte":
            self._run_lte()
        elif technology == "wlan":
            self._run_wlan()
        else:
            self._run_standard(self._modes)

    def _centre_case(self, mode: Mode, position: str) -> Case:
        return Case(self._band.name, mode.name, self._state, position, self._channels[0])

    def _on_every_channel(self, case: Case) -> list[Case]:
        return [case._replace(mhz=mhz) for mhz in self._channels]

    def _measure_all(self, cases: Iterable[Case], reason: str) -> Case:
        """Measure the cases, and return the one with the highest SAR."""
        return max(cases, key=lambda case: self._measure(case, reason))

    def _run_standard(self, modes: Sequence[Mode], *, follow_up_near_limit: bool = True) -> None:
        """Follow the two steps of IEC 62209-1, 6.2, with the Korean tilt rule if the antenna's place is given."""
        positions = list(self._positions)
        if self._settings.antenna:  # the tilt rule needs the cheek results first
            positions.sort(key=lambda position: position.endswith("tilt"))
        step_1_sar = {}
        for position, mode in product(positions, modes):
            case = self._centre_case(mode, position)
            if position.endswith("tilt") and self._apply_tilt_rule(case):
                continue
            cases = self._on_every_channel(case) if len(self._channels) > 3 else [case]
            step_1_sar[case] = max(self._measure(each, "step 1") for each in cases)

        worst = max(step_1_sar, key=lambda case: step_1_sar[case])
        for case, sar in step_1_sar.items():
            if case == worst:
                self._measure_all(self._on_every_channel(case), "step 2: the worst case")
            elif follow_up_near_limit and within_3_db(sar, self._settings.limit_w_per_kg):
                self._measure_all(self._on_every_channel(case), "step 2: within 3 dB of the limit")

    def _apply_tilt_rule(self, tilt: Case) -> bool:
        """Apply the Korean rule to a tilt case, and return whether that replaces the standard's steps for it."""
        cheek = tilt._replace(position=tilt.position.replace("tilt", "cheek"))
        if not self._settings.antenna or cheek.position not in self._positions:
            return False
        half_limit = self._settings.limit_w_per_kg / 2
        if self._settings.antenna == "bottom":
            is_left_out = self._measure(cheek, "step 1") < half_limit
            if is_left_out:
                self.notes.append(
                    f"{tilt}: left out, as the antenna is at the bottom and the cheek result is under half the limit"
                )
            return is_left_out
        worst_cheek = self._measure_all(self._on_every_channel(cheek), "to find the worst cheek channel")
        first_tilt = tilt._replace(mhz=worst_cheek.mhz)
        if self._measure(first_tilt, "tilt on the worst cheek channel") < half_limit:
            self.notes.append(f"{first_tilt}: under half the limit, so tilt is left out on the other channels")
        else:
            self._measure_all(self._on_every_channel(tilt), "tilt at half the limit or more")
        return True

    def _run_lte(self) -> None:
        """Find the worst LTE mode in one position, and then test that mode in the other positions and channels.

        Modulation, bandwidth and resource blocks are varied one at a time, unless the first results are high.
        """
        position = next((name for name in self._positions if name.endswith("cheek")), self._positions[0])

        def worst_of(modes: Iterable[Mode], reason: str) -> Mode:
            return max(modes, key=lambda mode: self._measure(self._centre_case(mode, position), f"LTE: {reason}"))

        def vary(mode: Mode, factor: str) -> Mode:
            """Return the worst of the modes that differ from `mode` in one factor at most."""
            fixed = _LTE_FACTORS.keys() - {factor}
            alike = [other for other in self._modes if all(getattr(other, key) == getattr(mode, key) for key in fixed)]
            return worst_of(alike, _LTE_FACTORS[factor])

        single_block_modes = [mode for mode in self._modes if mode.resource_blocks == "1"]
        first_mode = max(single_block_modes or self._modes, key=lambda mode: mode.use_w)
        worst = vary(first_mode, "modulation")
        if self._measure(self._centre_case(worst, position), "LTE: modulation") <= _LTE_REDUCTION_MAX_W_PER_KG:
            self.notes.append(
                f"{self._band.name}: the first results are at most {_LTE_REDUCTION_MAX_W_PER_KG} W/kg, "
                "so one factor is varied at a time"
            )
            worst = vary(worst, "bandwidth_mhz")
            worst = vary(worst, "resource_blocks")
            # Those steps assume that the modes have the same power, so any mode with more power is tried too.
            stronger_modes = [mode for mode in self._modes if mode.use_w > worst.use_w]
            worst = worst_of([worst, *stronger_modes], "more power")
        else:
            worst = worst_of(self._modes, "every combination")
        self._run_standard([worst], follow_up_near_limit=False)

    def _run_wlan(self) -> None:
        """Test only the mode with the highest power in each WLAN group."""
        for group in dict.fromkeys(mode.group for mode in self._modes):
            strongest = max((mode for mode in self._modes if mode.group == group), key=lambda mode: mode.use_w)
            self.notes.append(
                f"{self._band.name}: {strongest.name} has the highest power in its group, so only that mode is measured"
            )
            self._run_standard([strongest], follow_up_near_limit=False)
