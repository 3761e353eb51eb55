"""Plan or run a scenario's campaign, and score it against the truth."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.twin.campaigns import summary
from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.dry_run import on_paper
from sartwin.twin.campaigns.plans import Case, every_case
from sartwin.twin.campaigns.results import Measured
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.campaigns.session import Session
from sartwin.twin.config.loader import as_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.storage import records
from sartwin.twin.storage.checkpoint import Checkpoint, open_checkpoint
from sartwin.twin.studies.dispatch import fingerprint
from sartwin.twin.studies.response_surface import solve_response
from sartwin.twin.workflows.run import prepare


def plan(scenario: Scenario) -> list[Measured]:
    """Return the measurements of a campaign in which nothing comes near the limit. The first stands for the worst."""
    return on_paper(Cases(scenario), {})


def campaign(
    scenario: Scenario | str | os.PathLike[str],
    *,
    seed: int | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Run a campaign, and return it as plain data. With `out` it is saved there as it goes, and resumes from there."""
    scenario, folder = as_scenario(scenario, seed), None if out is None else Path(out)
    cases = Cases(scenario)
    possible = [case for band in cases.settings.bands for case in every_case(band, cases.states, cases.positions)]
    procedures = [prepare(cases.scenario_of(case)) for case in possible]  # so that a mistake shows before any test
    with open_checkpoint(folder, "campaign", fingerprint(scenario, procedures[0]), overwrite) as kept:
        director = CampaignSequencer(cases, session := Session(cases, kept, cache, progress))
        director.carry_out()
        scored = possible if cases.settings.score else list(director.results)
        truths = {}
        for n, case in enumerate(scored):
            progress("Solving for the truth", n, len(scored))
            truths[case] = _true_sar(cases, case, kept, cache)
        report = summary.report(cases, director, session, truths)
        report["reduction"] = summary.reduction(cases, director, session, truths, len(possible))
        if folder:
            records.save(folder, "campaign", scenario, report)
    return report


def _true_sar(cases: Cases, case: Case, kept: Checkpoint, cache: bool) -> tuple[float, float]:
    """Return a case's SAR at its power in use, from a battery that does not sag."""
    scene = cases.scenario_of(case).scene
    if (key := f"solve/{scene.digest()}") not in kept.done:
        kept.done[key] = solve_response(scene, cache)
        kept.save(key, kept.done[key])
    per_watt_1g, per_watt_10g, accepted = np.exp(kept.done[key]).tolist()
    watts = accepted * cases.mode(case).use_w
    return per_watt_1g * watts, per_watt_10g * watts
