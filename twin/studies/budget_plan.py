"""The preparation of a budget's trials, which an uncertainty study and a comparison between labs share."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sartwin.twin.config.scenario import HolderSpec, Scenario
from sartwin.twin.lab.lab import LabBuilder
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.studies.budget import BudgetRunner
from sartwin.twin.studies.budget_rows import BudgetRow, check_tolerances_have_rows, rows_of
from sartwin.twin.studies.coverage import check_omitted_sources_are_idle
from sartwin.twin.studies.dispatch import Dispatcher
from sartwin.twin.studies.response_surface import Factor, ResponseSurface, factors_of, fit_surface
from sartwin.twin.studies.trials import Study, Trial
from sartwin.twin.studies.type_b import table_of
from sartwin.twin.workflows.run import prepare

MIN_ROW_TRIALS = 12


@dataclass(frozen=True)
class BudgetPlan:
    """What is known of a budget before any field is solved.

    Attributes:
        requested: The scenario as the user gave it.
        scenario: The scenario of the trials, without what belongs to one particular lab.
        procedure: The measurement procedure.
        rows: The rows of the budget.
        factors: The tolerances that change the field, by name.
    """

    requested: Scenario
    scenario: Scenario
    procedure: Procedure
    rows: list[BudgetRow]
    factors: dict[str, Factor]

    @classmethod
    def of(cls, requested: Scenario, procedure: Procedure | None) -> "BudgetPlan":
        """Return the plan of a scenario's budget, or raise `InputError` if it cannot have one."""
        rows = rows_of(requested)
        factors = factors_of(requested)
        check_tolerances_have_rows(requested, factors)
        scenario = _without_lab_specific_draws(requested)
        return cls(requested, scenario, prepare(scenario, procedure), rows, factors)

    def start(self, builder: LabBuilder, dispatcher: Dispatcher, cache: bool) -> tuple[BudgetRunner, ResponseSurface]:
        """Scan on a perfect bench and solve the tolerances' fields, and return the trials' runner and its surface."""
        # This trial runs in the calling process, so a procedure that fails on a perfect bench raises its own error.
        nominal_study = Study(builder, self.procedure, ResponseSurface({}, {}, [], 0))
        baseline = dispatcher.run_here(nominal_study, Trial(0, frozenset()))
        check_omitted_sources_are_idle(nominal_study, self.rows, baseline)
        surface = fit_surface(self.scenario.scene, self.factors, partial(dispatcher.solve_scenes, cache=cache))
        baseline_percent = np.array([baseline.error_1g, baseline.error_10g])
        study = Study(builder, self.procedure, surface)
        return BudgetRunner(self.requested, study, self.rows, dispatcher, baseline_percent), surface


def _without_lab_specific_draws(scenario: Scenario) -> Scenario:
    """Remove what belongs to one particular lab: its placement of the device, its liquid readings and its probe."""
    changes: dict[str, Any] = {"holder": HolderSpec(), "liquid_meter": scenario.liquid_meter.replace(measured=())}
    if scenario.certificate:  # each trial draws a new probe from the uncertainty that the certificate states
        changes["probe"] = scenario.probe_model.replace(serial=None, match_certificate=True)
        changes["certificate"] = scenario.certificate.replace(simulated_probe=None)
    if table_of(scenario) == "part-1":  # this table has rows for the liquid's deviation, in place of a correction
        changes["procedure"] = scenario.procedure.replace(liquid_correction="never")
    return scenario.model_copy(update=changes)
