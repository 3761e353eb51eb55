"""The pass criteria that the assertions, the regression suite and the hard cases share."""

from collections.abc import Iterable
from dataclasses import dataclass

from sartwin import scenarios
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import Lab
from sartwin.twin.lab.truth import Truth
from sartwin.twin.measurement.audit.findings import Finding
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.workflows.run import Run, run_in


def hard_cases() -> list[str]:
    """List the built-in scenarios that are hardest for a scan procedure.

    They cover two peaks, a peak beyond the planned area, steep decay at 5.8 GHz, SAR near the detection limit, GSM
    bursts, a sagging battery, the ear, and faults in mid-scan. Each one's `[regression]` table has its requirements.

    Returns:
        The scenarios' names, for `load_scenario` or `pytest.mark.sar`.
    """
    return [name for name in scenarios.built_in() if name.startswith("hard-")]


def accuracy_failures(measured: tuple[float, float], truth: Truth, within_percent: float) -> list[str]:
    """Return a message for each of the measured 1 g and 10 g SAR values that is too far from the true value."""
    failures = []
    if not truth.sar_1g_w_per_kg:
        failures.append("the true SAR is unknown: no reading was taken with the RF on, or the probe is external")
    for mass_g, sar, true_sar in zip((1, 10), measured, (truth.sar_1g_w_per_kg, truth.sar_10g_w_per_kg), strict=True):
        if not true_sar:
            continue
        error_percent = 100 * (sar / true_sar - 1)
        if not abs(error_percent) <= within_percent:  # in this form, NaN fails too
            failures.append(
                f"{sar:.4g} W/kg over {mass_g} g is {error_percent:+.1f} % from the true {true_sar:.4g} W/kg; "
                f"allowed ±{within_percent:g} %"
            )
    return failures


def failed_checks(run: Run) -> list[str]:
    """Return a message for each of a run's own checks that failed."""
    return [f"{check.name}: {check.detail}" for check in run.result.checks if not check.passed]


def violations(findings: Iterable[Finding], allow: Iterable[str] = ()) -> list[str]:
    """Return a message for each audit finding whose rule is not in `allow`."""
    allowed_rules = {allow} if isinstance(allow, str) else set(allow)
    return [str(finding) for finding in findings if finding.rule not in allowed_rules]


@dataclass(frozen=True)
class RunOutcome:
    """How a procedure ended: with a finished run, or with an instrument's error.

    Attributes:
        scenario: The scenario that was run.
        run: The finished run, or `None` if an error stopped it.
        error: The error that stopped it, or `None` if it finished.
        rf_left_on: Whether the procedure left the RF on, although it could have switched it off.
    """

    scenario: Scenario
    run: Run | None
    error: InstrumentError | None
    rf_left_on: bool

    def failures(self, within_percent: float | None, must_conform: bool) -> list[str]:
        """Return a message for each requirement that the procedure did not meet.

        In a scenario with faults, a procedure may stop or fail a check, but it must not pass with a wrong result.

        Args:
            within_percent: The largest error allowed against the true SAR. `None` requires no accuracy.
            must_conform: Whether the audit must have no findings.
        """
        failures = []
        if self.rf_left_on:
            failures.append("the RF was left on")
        run = self.run
        if self.scenario.faults and (run is None or not run.result.passed):
            return failures
        if run is None:
            return [*failures, f"the run stopped: {type(self.error).__name__}: {self.error}"]
        if within_percent is not None:
            measured = run.result.sar_1g_w_per_kg, run.result.sar_10g_w_per_kg
            faults = ", ".join(fault.kind for fault in self.scenario.faults)
            prefix = f"the run passed in spite of {faults}, and " if faults else ""
            failures += [prefix + failure for failure in accuracy_failures(measured, run.truth, within_percent)]
        if must_conform:
            failures += violations(run.audit(self.scenario.regression.part))
        return failures


def try_procedure(lab: Lab, scenario: Scenario, procedure: Procedure) -> RunOutcome:
    """Run a procedure in a lab, and return its outcome even if an instrument raises an error."""
    run = None
    error = None
    try:
        run = run_in(lab, scenario, procedure)
    except InstrumentError as raised:
        error = raised
    transmitter = "base_station" if scenario.source.feed == "battery" else "generator"
    transmitter_is_unreachable = any(fault.instrument == transmitter for fault in lab.env.faults.active)
    return RunOutcome(scenario, run, error, rf_left_on=lab.supply.output and not transmitter_is_unreachable)
