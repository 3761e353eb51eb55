"""What is wrong with a run, in the lab's words: for the assertions, the regression suite and the hard cases."""

from collections.abc import Iterable, Iterator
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
    """Return the names of the built-in scenarios that try a procedure hardest."""
    return [name for name in scenarios.built_in() if name.startswith("hard-")]


def inaccuracies(measured: tuple[float, float], truth: Truth, within_percent: float) -> Iterator[str]:
    if not truth.sar_1g_w_per_kg:
        yield "there is no true SAR: no reading was taken with the RF on, or the probe is an outside one"
    for mass, value, true in zip((1, 10), measured, (truth.sar_1g_w_per_kg, truth.sar_10g_w_per_kg), strict=True):
        if true and not abs(error := 100 * (value / true - 1)) <= within_percent:
            allowed = f"allowed ±{within_percent:g} %"
            yield f"{value:.4g} W/kg over {mass} g is {error:+.1f} % from the true {true:.4g}; {allowed}"


def failed_checks(run: Run) -> list[str]:
    return [f"{check.name}: {check.detail}" for check in run.result.checks if not check.passed]


def breaches(findings: Iterable[Finding], allow: Iterable[str] = ()) -> list[str]:
    allowed = {allow} if isinstance(allow, str) else set(allow)
    return [str(finding) for finding in findings if finding.rule not in allowed]


@dataclass(frozen=True)
class Attempt:
    """A run, or the instrument's error that stopped it."""

    scenario: Scenario
    run: Run | None
    failure: str
    rf_left_on: bool

    @classmethod
    def of(cls, lab: Lab, scenario: Scenario, procedure: Procedure) -> "Attempt":
        try:
            run, failure = run_in(lab, scenario, procedure), ""
        except InstrumentError as error:
            run, failure = None, f"{type(error).__name__}: {error}"
        name = "base_station" if scenario.source.feed == "battery" else "generator"
        unreachable = any(fault.instrument == name for fault in lab.env.faults.active)
        return cls(scenario, run, failure, lab.supply.output and not unreachable)

    def shortcomings(self, within_percent: float | None, must_conform: bool) -> list[str]:
        """Return why this will not do. Under faults, stopping or failing will; passing a wrong result will not."""
        run, problems = self.run, ["the RF was left on"] * self.rf_left_on
        if self.scenario.faults and not (run and run.result.passed):
            return problems
        if run is None:
            return [*problems, f"it stopped: {self.failure}"]
        if within_percent is not None:
            wrong = inaccuracies((run.result.sar_1g_w_per_kg, run.result.sar_10g_w_per_kg), run.truth, within_percent)
            faults = ", ".join(fault.kind for fault in self.scenario.faults)
            problems += [f"it passed in spite of {faults}, and {text}" if faults else text for text in wrong]
        return problems + breaches(run.audit(self.scenario.regression.part) if must_conform else ())
