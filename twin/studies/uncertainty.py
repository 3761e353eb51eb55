"""The uncertainty budget of a scenario, measured: each row alone, and then all together by Monte Carlo."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.loader import as_scenario
from sartwin.twin.config.scenario import HolderSpec, Scenario
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.measurement.evaluation.corrections import liquid_sensitivities
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.storage import records
from sartwin.twin.storage.checkpoint import open_checkpoint
from sartwin.twin.studies.budget import Budget
from sartwin.twin.studies.budget_rows import TITLES, rows_of, table_of
from sartwin.twin.studies.dispatch import Dispatcher, check_study
from sartwin.twin.studies.response_surface import ResponseSurface, factors_of, fit_surface
from sartwin.twin.studies.trials import Study, Trial
from sartwin.twin.studies.workers import workers
from sartwin.twin.workflows.run import prepare

MOST_PERCENT = 30.0  # IEC 62209-2, 7.3.2
_END_ERROR = 2.7  # of a 95 % interval's end, in standard errors of the mean
_SURFACE_PERCENT = 2.0  # an error of the response surface that is worth a warning


def uncertainty(
    scenario: Scenario | str | os.PathLike[str],
    *,
    trials: int = 1000,
    sobol: int = 0,
    procedure: Procedure | None = None,
    seed: int | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Return a scenario's budget as plain data. With `out` it is saved there as it goes, and resumes from there."""
    asked = as_scenario(scenario, seed)
    rows, factors, scenario = rows_of(asked), factors_of(asked), _for_any_lab(asked)
    procedure, folder = prepare(scenario, procedure), None if out is None else Path(out)
    subject = check_study(asked, procedure, trials)
    if sobol and (not 8 <= sobol <= 2**16 or sobol & (sobol - 1)):
        raise InputError(f"--sobol: it takes a power of two from 8 to 65536, not {sobol}")
    with open_checkpoint(folder, "budget", subject, overwrite) as kept, workers(processes, scheduler) as pool:
        if folder and (more := _trials_in(folder / "budget.json")) > trials:
            raise InputError(f"--out {folder}: its budget has {more} trials; ask for as many, or add --overwrite")
        dispatcher, build = Dispatcher(pool, kept, progress), lab_builder(scenario, cache=cache, progress=progress)
        # A procedure that cannot run on a perfect bench fails here and now, with its own message.
        perfect = Study(build, procedure, ResponseSurface({}, {}, [], 0)).attempt(Trial(0, frozenset()))
        surface = fit_surface(scenario.scene, factors, partial(dispatcher.solves, cache=cache))
        budget = Budget(Study(build, procedure, surface), rows, dispatcher, np.array(perfect[:2]))
        report = budget.rows(scenario.uncertainty.row_trials or min(max(trials // 10, 12), 48))
        report["monte_carlo"] = budget.monte_carlo(trials, report)
        if sobol:
            report["sobol"] = budget.sobol(sobol)
        report |= _verdict(report, budget.failures, surface) | {"resumed_trials": dispatcher.resumed}
        report |= {"seed": scenario.seed, "table": TITLES[table_of(scenario)], "surface": _describe(surface, scenario)}
        if folder:
            records.save(folder, "budget", asked, report)
    return report


def _trials_in(budget: Path) -> int:
    return int(records.read_json(budget).get("monte_carlo", {}).get("trials", 0)) if budget.exists() else 0


def _for_any_lab(scenario: Scenario) -> Scenario:
    """Return a scenario with the draws taken out that are one lab's: its placing, its liquid's reading, its probe."""
    changes: dict[str, Any] = {"holder": HolderSpec(), "liquid_meter": scenario.liquid_meter.replace(measured=())}
    if scenario.certificate:  # then each trial has another of the probes that this could be the certificate of
        changes["probe"] = scenario.probe_model.replace(serial=None, match_certificate=True)
        changes["certificate"] = scenario.certificate.replace(simulated_probe=None)
    if table_of(scenario) == "part-1":  # which has rows for the liquid's deviation, and no correction
        changes["procedure"] = scenario.procedure.replace(liquid_correction="never")
    return scenario.model_copy(update=changes)


def _verdict(report: dict[str, Any], failures: list[dict[str, Any]], surface: ResponseSurface) -> dict[str, Any]:
    expanded, failed = max(report[f"expanded_{mass}g_percent"] for mass in (1, 10)), sum(f["count"] for f in failures)
    checks = [
        {"name": "30 %", "passed": expanded <= MOST_PERCENT, "detail": f"the expanded uncertainty is {expanded:.1f} %"},
        {"name": "trials", "passed": not failed, "detail": f"{failed} gave no result"},
    ]
    warnings = []
    if (worst := float(np.abs(surface.check_percent).max(initial=0))) > _SURFACE_PERCENT:
        warnings.append(f"the response surface missed a check by {worst:.1f} %; try a finer solver.quality")
    carlo = report["monte_carlo"]
    if carlo["failed_checks"]:
        warnings.append(f"{carlo['failed_checks']} of {carlo['trials']} labs failed their own checks; they are counted")
    if "against_rss" in carlo:
        beyond = (
            max(carlo["against_rss"]["ends_apart_percent"])
            - 3 * carlo["std_1g_percent"] * _END_ERROR / carlo["trials"] ** 0.5
        )
        if beyond > max(report["expanded_1g_percent"] / 4, 0.5):
            warnings.append(
                "Monte Carlo's interval is far from ± the expanded value, as biases add up or rows interact"
            )
    if not 0.4 <= report["true_1g_w_per_kg"] <= 10:
        warnings.append(f"the 30 % limit is for 0.4 to 10 W/kg, and this is {report['true_1g_w_per_kg']:.3g} W/kg")
    return {"passed": all(c["passed"] for c in checks), "checks": checks, "warnings": warnings, "failures": failures}


def _describe(surface: ResponseSurface, scenario: Scenario) -> dict[str, Any]:
    report: dict[str, Any] = {"solves": surface.solves, "check_errors_percent": surface.check_percent}
    for n, name in enumerate(("permittivity", "conductivity")):
        if name in surface.factors:
            report[name] = {}
            for mass, gain in zip((1, 10), surface.gains({name: 10}, accepted=True).tolist(), strict=True):
                annex_f = liquid_sensitivities(scenario.frequency_mhz, mass)[n]
                report[name] |= {f"fdtd_{mass}g": 10 * (gain - 1), f"annex_f_{mass}g": annex_f}
    return report
