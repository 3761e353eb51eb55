"""A campaign worked through on paper, with no bench."""

from typing import Any

from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.plans import Case
from sartwin.twin.campaigns.results import Measured, Place
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.measurement.evaluation.volume import Volume


class _OnPaper:
    """Stands in for the bench, with each case's SAR known beforehand."""

    def __init__(self, cases: Cases, sar: dict[Case, tuple[float, float]]) -> None:
        self._cases, self._sar = cases, sar

    def measure(self, case: Case, why: str, *, fast: bool) -> Measured:
        return Measured(case, why, "full", self._sar.get(case, (0.0, 0.0)))

    def spot(self, case: Case, at_mm: Place) -> float:
        return self._cases.mode(case).power_w

    def volume(self, case: Case, at_mm: Place, grid: dict[str, float]) -> Volume:
        raise AssertionError("nothing is simultaneous on paper")


def on_paper(cases: Cases, sar: dict[Case, tuple[float, float]], **changes: Any) -> list[Measured]:
    """Return what would be measured, if cases had this SAR and `[campaign]` had these changes."""
    changes |= {"simultaneous": (), "fast": False}
    paper = Cases(cases.scenario.model_copy(update={"campaign": cases.settings.model_copy(update=changes)}))
    director = CampaignSequencer(paper, _OnPaper(paper, sar))
    director.carry_out()
    return [result for result in director.results.values() if result.method != "scaled"]
