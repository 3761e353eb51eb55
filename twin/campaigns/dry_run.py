"""A dry run of a campaign: its sequence of tests for given SAR values, without a bench."""

from collections.abc import Mapping
from typing import Any

from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.plans import Case
from sartwin.twin.campaigns.results import CaseResult, PeakSar, PointMm
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.measurement.evaluation.volume import Volume


class _LookupBackend:
    """A `MeasurementBackend` that looks up each case's SAR. Modes always scale exactly with their power."""

    def __init__(self, cases: Cases, sar: Mapping[Case, PeakSar]) -> None:
        self._cases = cases
        self._sar = sar

    def measure(self, case: Case, reason: str, *, fast: bool) -> CaseResult:
        return CaseResult(case, reason, "full", self._sar.get(case, PeakSar(0.0, 0.0)))

    def spot_check(self, case: Case, at_mm: PointMm) -> float:
        return self._cases.mode(case).power_w

    def volume_scan(self, case: Case, at_mm: PointMm, grid: dict[str, float]) -> Volume:
        raise AssertionError("a dry run has no simultaneous transmitters, so it needs no volume scan")


def dry_run(cases: Cases, sar: Mapping[Case, PeakSar], **changes: Any) -> list[CaseResult]:
    """Return the measurements that a campaign would make, with full scans and no simultaneous transmitters.

    Args:
        cases: The campaign.
        sar: The result to assume for each case. A case that is not listed is taken to be far under the limit.
        **changes: Keys of `[campaign]` to change for this dry run.
    """
    settings = cases.settings.model_copy(update=changes | {"simultaneous": (), "fast": False})
    changed_cases = Cases(cases.scenario.model_copy(update={"campaign": settings}))
    sequencer = CampaignSequencer(changed_cases, _LookupBackend(changed_cases, sar))
    sequencer.run()
    return [result for result in sequencer.results.values() if result.method != "scaled"]
