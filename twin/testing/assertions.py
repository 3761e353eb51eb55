"""Assertions on a run, whose failure messages say what went wrong in the lab's terms."""

from collections.abc import Iterable

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.rules.rule_sets import RULES_OF_PART
from sartwin.twin.testing import accuracy, criteria
from sartwin.twin.testing.true_figures import SolvedScenario
from sartwin.twin.workflows.run import Run


def assert_accurate(run: Run, within_percent: float) -> None:
    """Assert that every figure which a run reports is close to the truth.

    These are judged: the 1 g and 10 g SAR; the drift; the power that a generator delivered, against `source.power_w`;
    and each entry of `details` that has a name which `scan` uses, such as `corrected_1g_w_per_kg`, `power_w` or a
    cube's position. The corrected SAR is compared with the true SAR in the target liquid, as far as
    `procedure.liquid_correction` and the rules correct it. M2/M1 and the 3 dB distance are compared with the result's
    zoom scans. A check "limit 1 g" or "limit 10 g" must not pass if the true corrected SAR is over the limit by more
    than `within_percent`.

    Args:
        run: A finished run.
        within_percent: The largest error allowed in a figure, in per cent of its true value. The drift is allowed
            half of it. What no procedure can avoid is added: 2 % for the formula of a liquid correction, the errors
            of the power meters and of the mismatch, and the noise of a weak reference reading.

    Raises:
        AssertionError: A figure is further from the truth, a verdict is wrong, or the true SAR is unknown. The
            message adds the audit's findings, which may explain the error.
    """
    __tracebackhide__ = True
    true = SolvedScenario(run.scenario).true_figures(run)
    failures = accuracy.figure_failures(run, true, within_percent)
    failures += accuracy.verdict_failures(run, true, within_percent)
    if failures:
        findings = run.audit() if run.truth.power_w else []
        assert_no_failures(run.scenario, failures + criteria.violations(findings))


def assert_conforms(run: Run, part: int | None = None, allow: Iterable[str] = ()) -> None:
    """Assert that the audit of a run finds no departure from the standard.

    Args:
        run: A finished run.
        part: The part of IEC 62209 to audit against, 1 or 2. `None` applies the scenario's rules.
        allow: The names of audit rules whose findings are ignored, such as "zoom-step".

    Raises:
        AssertionError: The run breaks a rule that is not in `allow`. The message lists each finding and its clause.
        InputError: The run cannot be audited, `part` is neither 1 nor 2, or `allow` has an unknown rule.
    """
    __tracebackhide__ = True
    assert_no_failures(run.scenario, criteria.violations(run.audit(part), allow), part)


def assert_passed(run: Run) -> None:
    """Assert that a run passed all of its own checks, such as the drift check.

    Args:
        run: A finished run.

    Raises:
        AssertionError: A check failed. The message lists each failed check and its detail.
    """
    __tracebackhide__ = True
    assert_no_failures(run.scenario, criteria.failed_checks(run))


def assert_no_failures(scenario: Scenario, failures: list[str], part: int | None = None) -> None:
    """Raise an `AssertionError` that names the scenario and its rules and lists the failures, if there are any."""
    __tracebackhide__ = True
    if failures:
        rules = RULES_OF_PART[part] if part else scenario.applied_rules.name
        heading = (
            f"{scenario.source.kind} at {scenario.frequency_mhz:g} MHz, seed {scenario.seed}, under the rules {rules}:"
        )
        raise AssertionError("\n  ".join([heading, *failures]))
