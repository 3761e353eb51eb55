"""Repeats of a band's highest measurement, which show its variability (FCC KDB 865664 D01)."""

from collections.abc import Sequence
from typing import NamedTuple

from sartwin.twin.campaigns.cases import Case
from sartwin.twin.measurement.rules.campaign_tables import RepeatRules


class Repeats(NamedTuple):
    """A case that was repeated, with its measured 1 g SAR: the original value first, and then each repeat."""

    case: Case
    measured_1g_w_per_kg: list[float]

    @property
    def ratio(self) -> float | None:
        """The highest value over the lowest, or None if the lowest is zero."""
        lowest = min(self.measured_1g_w_per_kg)
        return max(self.measured_1g_w_per_kg) / lowest if lowest else None


def needs_repeat(measured_1g_w_per_kg: Sequence[float], rules: RepeatRules) -> bool:
    """Return whether another repeat is required, given the original value and the repeats so far."""
    highest = max(measured_1g_w_per_kg)
    varies = highest > rules.max_ratio * min(measured_1g_w_per_kg)
    match len(measured_1g_w_per_kg):
        case 1:
            return highest >= rules.first_from_w_per_kg
        case 2:
            return varies or highest >= rules.second_from_w_per_kg
        case 3:
            return varies and highest >= rules.third_from_w_per_kg
    return False
