"""Test plans, which choose the next case from the results so far: the two steps, and the rules' reductions."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Protocol

from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.config.campaign import Band, Mode
from sartwin.twin.measurement.rules.campaign_tables import LteRules

_LTE_FACTORS = {"modulation": "modulation", "bandwidth_mhz": "bandwidth", "resource_blocks": "resource blocks"}


class Measure(Protocol):
    """Takes a case and the reason to measure it, and returns its SAR in W/kg. Each case is measured only once.

    Only a case of step 1 may be measured by a fast scan (IEC 62209-2, 6.2.3).
    """

    def __call__(self, case: Case, reason: str, *, step_1: bool = False) -> float: ...


def is_near_limit(sar_w_per_kg: float, limit_w_per_kg: float, within_db: float) -> bool:
    """Return whether a SAR is at most `within_db` under the limit, or over it."""
    return bool(sar_w_per_kg >= limit_w_per_kg * 10 ** (-within_db / 10))


class Plan:
    """The test plan for one band in one state, either at the head or at the body.

    Attributes:
        notes: Explanations of the cases that the plan left out.
    """

    def __init__(
        self,
        cases: Cases,
        band: Band,
        modes: Sequence[Mode],
        state: str,
        positions: Sequence[str],
        measure: Measure,
    ) -> None:
        self._antenna = cases.settings.antenna
        self._limit_w_per_kg = cases.limit_w_per_kg
        self._rules = cases.plan_rules(positions[0])
        self._band = band
        self._modes = modes
        self._state = state
        self._positions = positions
        self._measure = measure
        self._channels = cases.channels(band, positions[0])
        self.notes: list[str] = []

    def run(self) -> None:
        """Measure the cases that the rules require. It can be run again when a result has changed."""
        self.notes = []
        if self._band.technology == "lte" and self._rules.lte:
            self._run_lte(self._rules.lte)
        elif self._band.technology == "wlan" and self._rules.wlan:
            self._run_wlan()
        else:
            self._run_two_steps(self._modes)

    def _centre_case(self, mode: Mode, position: str) -> Case:
        return Case(self._band.name, mode.name, self._state, position, self._channels[0])

    def _on_every_channel(self, case: Case) -> list[Case]:
        return [case._replace(mhz=mhz) for mhz in self._channels]

    def _measure_all(self, cases: Iterable[Case], reason: str) -> Case:
        """Measure the cases, and return the one with the highest SAR."""
        return max(cases, key=lambda case: self._measure(case, reason))

    def _run_two_steps(self, modes: Sequence[Mode], *, worst_only: bool = False) -> None:
        """Follow the two steps of IEC 62209-1, 6.2, with the tilt rule if the antenna's place is given.

        With `worst_only`, as in the plans for LTE and WLAN, every position is measured, and step 2 takes one case.
        """
        positions = list(self._positions)
        if self._antenna:  # the tilt rule needs the cheek results first
            positions.sort(key=lambda position: position.endswith("tilt"))
        starts_on_every_channel = len(self._channels) > 3 and not self._rules.channels.centre_only
        step_1_sar = {}
        for position, mode in product(positions, modes):
            case = self._centre_case(mode, position)
            if position.endswith("tilt") and not worst_only and self._apply_tilt_rule(case):
                continue
            cases = self._on_every_channel(case) if starts_on_every_channel else [case]
            step_1_sar[case] = max(self._measure(each, "step 1", step_1=True) for each in cases)

        worst = max(step_1_sar, key=lambda case: step_1_sar[case])
        for case in [worst] if worst_only else step_1_sar:
            if reason := self._reason_for_other_channels(step_1_sar[case], is_worst=case == worst):
                self._measure_all(self._on_every_channel(case), f"step 2: {reason}")
            elif case == worst and len(self._channels) > 1:
                self.notes.append(
                    f"{case}: this worst case is low enough to leave the other channels out "
                    f"({self._rules.channels.clause})"
                )

    def _reason_for_other_channels(self, sar_w_per_kg: float, *, is_worst: bool) -> str:
        """Return why a case of step 1 needs its other channels, or an empty string if it does not."""
        rules = self._rules.channels
        if rules.centre_only:
            for entry in rules.centre_only:
                if entry.up_to_width_mhz is None or self._band.width_mhz <= entry.up_to_width_mhz:
                    return f"over {entry.up_to_w_per_kg:g} W/kg" if sar_w_per_kg > entry.up_to_w_per_kg else ""
            return "the band is too wide for its centre to stand for it"
        if is_worst:
            return "the worst case"
        if is_near_limit(sar_w_per_kg, self._limit_w_per_kg, rules.near_limit_db):
            return f"within {rules.near_limit_db:g} dB of the limit"
        return ""

    def _apply_tilt_rule(self, tilt: Case) -> bool:
        """Apply the Korean rule to a tilt case, and return whether that replaces the standard's steps for it."""
        cheek = tilt._replace(position=tilt.position.replace("tilt", "cheek"))
        if not (self._antenna and self._rules.tilt) or cheek.position not in self._positions:
            return False
        threshold = self._limit_w_per_kg * self._rules.tilt.max_share_of_limit
        if self._antenna == "bottom":
            is_left_out = self._measure(cheek, "step 1", step_1=True) <= threshold
            if is_left_out:
                self.notes.append(
                    f"{tilt}: left out, as the antenna is at the bottom and the cheek is at most {threshold:g} W/kg"
                )
            return is_left_out
        worst_cheek = self._measure_all(self._on_every_channel(cheek), "to find the worst cheek channel")
        first_tilt = tilt._replace(mhz=worst_cheek.mhz)
        if self._measure(first_tilt, "tilt on the worst cheek channel", step_1=True) <= threshold:
            self.notes.append(f"{first_tilt}: at most {threshold:g} W/kg, so tilt is left out on the other channels")
        else:
            self._measure_all(self._on_every_channel(tilt), f"tilt over {threshold:g} W/kg")
        return True

    def _run_lte(self, rules: LteRules) -> None:
        """Find the worst LTE mode in one position, and then test that mode in the other positions and channels.

        Modulation, bandwidth and resource blocks are varied one at a time, unless the first results are high.
        """
        position = next((name for name in self._positions if name.endswith("cheek")), self._positions[0])

        def sar_of(mode: Mode, reason: str) -> float:
            return self._measure(self._centre_case(mode, position), f"LTE: {reason}", step_1=True)

        def worst_of(modes: Iterable[Mode], reason: str) -> Mode:
            return max(modes, key=lambda mode: sar_of(mode, reason))

        def vary(mode: Mode, factor: str) -> Mode:
            """Return the worst of the modes that differ from `mode` in one factor at most."""
            fixed = _LTE_FACTORS.keys() - {factor}
            alike = [other for other in self._modes if all(getattr(other, key) == getattr(mode, key) for key in fixed)]
            return worst_of(alike, _LTE_FACTORS[factor])

        single_block_modes = [mode for mode in self._modes if mode.resource_blocks == "1"]
        first_mode = max(single_block_modes or self._modes, key=lambda mode: mode.use_w)
        worst = vary(first_mode, "modulation")
        if sar_of(worst, "modulation") <= rules.max_first_w_per_kg:
            self.notes.append(
                f"{self._band.name}: the first results are at most {rules.max_first_w_per_kg:g} W/kg, "
                "so one factor is varied at a time"
            )
            worst = vary(worst, "bandwidth_mhz")
            worst = vary(worst, "resource_blocks")
            # Those steps assume that the modes have the same power, so any mode with more power is tried too.
            stronger_modes = [mode for mode in self._modes if mode.use_w > worst.use_w]
            worst = worst_of([worst, *stronger_modes], "more power")
        else:
            worst = worst_of(self._modes, "every combination")
        self._run_two_steps([worst], worst_only=True)

    def _run_wlan(self) -> None:
        """Test only the mode with the highest conducted power in each WLAN group.

        A mode that is tested at less power, but has more in use, could give the higher result. It is tested too.
        """
        for group in dict.fromkeys(mode.group for mode in self._modes):
            modes = [mode for mode in self._modes if mode.group == group]
            strongest_tested = max(modes, key=lambda mode: (mode.power_w, mode.use_w))
            strongest_in_use = max(modes, key=lambda mode: (mode.use_w, mode.power_w))
            for mode in dict.fromkeys((strongest_tested, strongest_in_use)):
                self.notes.append(f"{self._band.name}: {mode.name} has the highest power, so it stands for its group")
                self._run_two_steps([mode], worst_only=True)
