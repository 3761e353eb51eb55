"""Assertions on a run, whose failures say what went wrong."""

from collections.abc import Iterable

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.testing import criteria
from sartwin.twin.workflows.run import Run


def assert_accurate(run: Run, within_percent: float) -> None:
    """Require both results to be near the truth. A failure adds the auditor's findings, which may say why."""
    __tracebackhide__ = True
    measured = run.result.sar_1g_w_per_kg, run.result.sar_10g_w_per_kg
    if problems := list(criteria.inaccuracies(measured, run.truth, within_percent)):
        refuse(run.scenario, problems + criteria.breaches(run.audit() if run.truth.power_w else ()))


def assert_conforms(run: Run, part: int | None = None, allow: Iterable[str] = ()) -> None:
    """Require the auditor to find nothing, but for the rules that are named in `allow`."""
    __tracebackhide__ = True
    refuse(run.scenario, criteria.breaches(run.audit(part), allow))


def assert_passed(run: Run) -> None:
    """Require each of the run's own checks to have passed."""
    __tracebackhide__ = True
    refuse(run.scenario, criteria.failed_checks(run))


def refuse(scenario: Scenario, problems: list[str]) -> None:
    __tracebackhide__ = True
    if problems:
        where = f"{scenario.source.kind} at {scenario.frequency_mhz:g} MHz, seed {scenario.seed}"
        raise AssertionError("\n  ".join([f"{where}:", *problems]))
