"""Assertions on a run, whose failure messages say what went wrong in the lab's terms."""

from collections.abc import Iterable

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.testing import criteria
from sartwin.twin.workflows.run import Run


def assert_accurate(run: Run, within_percent: float) -> None:
    """Assert that a run's 1 g and 10 g results are close to the true SAR.

    Args:
        run: A finished run.
        within_percent: The largest error allowed in either result, in per cent of the true SAR.

    Raises:
        AssertionError: A result is further from the true SAR, or the true SAR is unknown. The message adds the
            audit's findings, which may explain the error.
    """
    __tracebackhide__ = True
    measured = run.result.sar_1g_w_per_kg, run.result.sar_10g_w_per_kg
    if failures := criteria.accuracy_failures(measured, run.truth, within_percent):
        findings = run.audit() if run.truth.power_w else []
        assert_no_failures(run.scenario, failures + criteria.violations(findings))


def assert_conforms(run: Run, part: int | None = None, allow: Iterable[str] = ()) -> None:
    """Assert that the audit of a run finds no departure from the standard.

    Args:
        run: A finished run.
        part: The part of IEC 62209 to audit against, 1 or 2. `None` is Part 1 at a head and Part 2 otherwise.
        allow: The names of audit rules whose findings are ignored, such as "zoom-step".

    Raises:
        AssertionError: The run breaks a rule that is not in `allow`. The message lists each finding and its clause.
        InputError: The run cannot be audited, or `part` is neither 1 nor 2.
    """
    __tracebackhide__ = True
    assert_no_failures(run.scenario, criteria.violations(run.audit(part), allow))


def assert_passed(run: Run) -> None:
    """Assert that a run passed all of its own checks, such as the drift check.

    Args:
        run: A finished run.

    Raises:
        AssertionError: A check failed. The message lists each failed check and its detail.
    """
    __tracebackhide__ = True
    assert_no_failures(run.scenario, criteria.failed_checks(run))


def assert_no_failures(scenario: Scenario, failures: list[str]) -> None:
    """Raise an `AssertionError` that names the scenario and lists the failures, if there are any."""
    __tracebackhide__ = True
    if failures:
        heading = f"{scenario.source.kind} at {scenario.frequency_mhz:g} MHz, seed {scenario.seed}:"
        raise AssertionError("\n  ".join([heading, *failures]))
