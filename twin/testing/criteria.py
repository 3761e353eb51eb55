"""The pass criteria that the assertions, the regression suite and the hard cases share."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from sartwin import scenarios
from sartwin.fdtd.base.spec import InputError, suggestion
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import Lab
from sartwin.twin.measurement.audit.findings import Finding
from sartwin.twin.measurement.audit.rule_table import AUDIT_RULES
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.testing import accuracy
from sartwin.twin.testing.true_figures import SolvedScenario, TrueFigures
from sartwin.twin.workflows.run import Run, run_in

DEFAULT_WITHIN_PERCENT = 10


def hard_cases() -> list[str]:
    """List the built-in scenarios that are hardest for a scan procedure.

    In each, one step of a scan matters, such as zeroing, finding a second peak, correcting for the liquid or noticing a
    fault. Each one's `description` says which, and its `[regression]` table has its requirements.

    Returns:
        The scenarios' names, for `load_scenario` or `pytest.mark.sar`.
    """
    return [name for name in scenarios.built_in() if name.startswith("hard-")]


def failed_checks(run: Run, excused: Collection[str] = ()) -> list[str]:
    """Return a message for each of a run's own checks that failed, unless its name is in `excused`."""
    failed = (check for check in run.result.checks if not check.passed and check.name not in excused)
    return [f"{check.name}: {check.detail}" for check in failed]


def violations(findings: Iterable[Finding], allow: Iterable[str] = ()) -> list[str]:
    """Return a message for each audit finding whose rule is not in `allow`. Raise `InputError` for an unknown rule."""
    allowed_rules = [allow] if isinstance(allow, str) else list(allow)
    for rule in allowed_rules:
        if rule not in AUDIT_RULES:
            raise InputError(f"allow: {rule!r} is not an audit rule{suggestion(str(rule), AUDIT_RULES)}")
    return [str(finding) for finding in findings if finding.rule not in allowed_rules]


def reason_to_skip(solved: SolvedScenario) -> str | None:
    """Return why no procedure could pass a scenario under its rules, if it asks to be skipped in that case.

    A set-up that the default rules refuse too is a mistake in the scenario, and is left to fail.
    """
    scenario = solved.scenario
    if not scenario.regression.skip_outside_rules or scenario.rules is None:
        return None
    rules = scenario.applied_rules
    if (refused := solved.build_lab().failed_setup_checks()) and not (
        solved.replace(rules=None).build_lab().failed_setup_checks()
    ):
        return f"the rules do not allow this set-up: {refused[0].name}: {refused[0].detail}"
    if rules.drift.max_drop_db < scenario.regression.needs_drift_db:
        return (
            f"a correct scan may see a drift of {scenario.regression.needs_drift_db:g} dB here, and the rules allow "
            f"only {rules.drift.max_drop_db:.2g} dB ({rules.drift.clause})"
        )
    return None


@dataclass(frozen=True)
class RunOutcome:
    """How a procedure ended: with a finished run, or with an instrument's error.

    Attributes:
        scenario: The scenario that was run.
        run: The finished run, or `None` if an error stopped it.
        true: The true figures of the finished run, or `None` if an error stopped it.
        error: The error that stopped it, or `None` if it finished.
        rf_left_on: Whether the procedure left the RF on, although it could have switched it off.
    """

    scenario: Scenario
    run: Run | None
    true: TrueFigures | None
    error: InstrumentError | None
    rf_left_on: bool

    @cached_property
    def findings(self) -> list[Finding]:
        """The audit's findings on the finished run."""
        return self.run.audit(self.scenario.regression.part) if self.run else []

    def failures(self, within_percent: float | None, excused_checks: Collection[str] = ()) -> list[str]:
        """Return a message for each requirement of the scenario's `[regression]` table that was not met.

        In a scenario with faults, a procedure may stop or fail a check, but it must not pass with a wrong result.

        Args:
            within_percent: The largest error allowed against the truth. `None` requires no accuracy.
            excused_checks: The names of the run's own checks that may fail.
        """
        failures = []
        if self.rf_left_on:
            failures.append("the RF was left on")
        run, true = self.run, self.true
        if self.scenario.faults and (run is None or not run.result.passed):
            return failures
        if run is None or true is None:
            return [*failures, f"the run stopped: {type(self.error).__name__}: {self.error}"]

        errors = [] if within_percent is None else accuracy.figure_failures(run, true, within_percent)
        errors += accuracy.verdict_failures(run, true, within_percent or DEFAULT_WITHIN_PERCENT)
        faults = ", ".join(fault.kind for fault in self.scenario.faults)
        failures += [f"the run passed in spite of {faults}, and {error}" if faults else error for error in errors]
        failures += _check_failures(run, excused_checks)
        # Even where the run need not conform, the findings may explain its error.
        if self.scenario.regression.must_conform or (errors and run.truth.power_w):
            failures += violations(self.findings)
        return failures


def try_procedure(lab: Lab, solved: SolvedScenario, procedure: Procedure) -> RunOutcome:
    """Run a procedure in one of a scenario's labs, and return its outcome even if an instrument raises an error."""
    scenario = solved.scenario
    run = None
    error = None
    try:
        run = run_in(lab, scenario, procedure)
    except InstrumentError as raised:
        error = raised
    transmitter = "base_station" if scenario.source.feed == "battery" else "generator"
    transmitter_is_unreachable = any(fault.instrument == transmitter for fault in lab.env.faults.active)
    true = solved.true_figures(run) if run else None
    return RunOutcome(scenario, run, true, error, rf_left_on=lab.supply.output and not transmitter_is_unreachable)


def _check_failures(run: Run, excused: Collection[str]) -> Iterator[str]:
    """Yield a message for each check that should have failed, or if none should, for each check that did."""
    must_fail = run.scenario.regression.must_fail
    if not must_fail:
        for failure in failed_checks(run, excused):
            yield f"the run failed its own check without any fault: {failure}"
    failed = {check.name for check in run.result.checks if not check.passed}
    for name in must_fail:
        if name not in failed:
            others = f"those that failed are {', '.join(sorted(failed))}" if failed else "the run passed"
            yield f"the check {name!r} must fail in this scenario, but {others}"
