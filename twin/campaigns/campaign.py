"""Run a scenario's campaign, and score it against the true SAR."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.campaigns.results import PeakSar
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.campaigns.session import BenchSession
from sartwin.twin.campaigns.summary import CampaignSummary, summarise
from sartwin.twin.campaigns.system_checks import plan_system_checks
from sartwin.twin.config.loader import as_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.storage import records
from sartwin.twin.storage.checkpoint import Checkpoint, open_checkpoint
from sartwin.twin.studies.response_surface import solve_response
from sartwin.twin.studies.subject import subject_of
from sartwin.twin.workflows.run import prepare


def campaign(
    scenario: Scenario | str | os.PathLike[str],
    *,
    seed: int | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Test a device over its bands, modes, positions and channels, and compare the highest SAR with the limit.

    Args:
        scenario: A scenario with a `[campaign]` table, the path of its file, or the name of a built-in one.
        seed: The seed of the simulated lab. `None` keeps the scenario's own.
        cache: Whether solved fields are read from the cache and stored in it.
        out: A folder for `campaign.json`. Each test is saved there when it ends, so an interrupted campaign resumes
            when it is given the same folder. `None` saves nothing.
        overwrite: Whether to discard an earlier campaign in `out` and start again.
        progress: A callback that receives the name of each stage, the work done and the total.

    Returns:
        The data that `sartwin campaign --json` prints. `passed` is the verdict on `reported_w_per_kg`, which includes
        simultaneous transmitters, on the system checks, and on the checks of each measurement. `rules` names the rule
        sets that it is by. `sar_1g_w_per_kg` and `sar_10g_w_per_kg` are the highest results of any one band.
        `system_checks`, `measurements`, `repeats`, `simultaneous`, `battery`, `reduction` and `warnings` give the
        details.

    Raises:
        InputError: The scenario is not a valid campaign, or `out` holds another campaign and `overwrite` is false.
        InstrumentError: An instrument's error, such as an injected fault, stopped a test.
    """
    folder = None if out is None else Path(out)
    summary = measure_campaign(
        as_scenario(scenario, seed), cache=cache, folder=folder, overwrite=overwrite, progress=progress
    )
    return summary.as_dict()


def measure_campaign(
    scenario: Scenario, *, cache: bool, folder: Path | None, overwrite: bool, progress: Progress
) -> CampaignSummary:
    """Do the work of `campaign`, and return its result as a typed object."""
    cases = Cases(scenario)
    all_cases = cases.every_case()
    # Preparing every case first reports a mistake in any of them before the first test.
    procedures = [prepare(cases.scenario_of(case)) for case in all_cases]
    system_checks = plan_system_checks(cases)
    for system_check in system_checks:
        system_check.scenario.check_the_bench()
    with open_checkpoint(folder, "campaign", subject_of([scenario], procedures[:1]), overwrite) as checkpoint:
        session = BenchSession(cases, checkpoint, cache, progress)
        for system_check in system_checks:
            session.check_system(system_check)
        sequencer = CampaignSequencer(cases, session)
        sequencer.run()
        scored_cases = all_cases if cases.settings.score else list(sequencer.results)
        true_sar = {}
        for n, case in enumerate(scored_cases):
            progress("Solving for the true SAR", n, len(scored_cases))
            true_sar[case] = _true_sar(cases, case, checkpoint, cache)
        summary = summarise(cases, sequencer, session, true_sar, len(all_cases))
        if folder:
            records.save(folder, "campaign", scenario, summary.as_dict())
    return summary


def _true_sar(cases: Cases, case: Case, checkpoint: Checkpoint, cache: bool) -> PeakSar:
    """Return a case's true SAR at its power in use, without any battery sag."""
    scene = cases.scenario_of(case).scene
    key = f"solve/{scene.digest()}"
    if key not in checkpoint.done:
        checkpoint.done[key] = solve_response(scene, cache)
        checkpoint.save(key, checkpoint.done[key])
    per_watt_1g, per_watt_10g, accepted_fraction = np.exp(checkpoint.done[key]).tolist()
    accepted_w = accepted_fraction * cases.mode(case).use_w
    return PeakSar(per_watt_1g * accepted_w, per_watt_10g * accepted_w)
