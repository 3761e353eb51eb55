"""What the pytest fixtures hand to a test."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import Lab, lab_builder
from sartwin.twin.lab.truth import Truth
from sartwin.twin.measurement.audit.findings import Finding
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.remote.control import Control
from sartwin.twin.testing import criteria
from sartwin.twin.testing.assertions import refuse
from sartwin.twin.workflows.run import Run, prepare, run_in


class _Judged:
    """Assertions on SAR that a test has worked out by driving the instruments itself."""

    scenario: Scenario

    def truth(self) -> Truth:
        raise NotImplementedError

    def audit(self, claimed: tuple[float, float] | None = None, part: int | None = None) -> list[Finding]:
        raise NotImplementedError

    def assert_accurate(self, claimed: tuple[float, float], within_percent: float) -> None:
        __tracebackhide__ = True
        if problems := list(criteria.inaccuracies(claimed, self.truth(), within_percent)):
            refuse(self.scenario, problems + criteria.breaches(self.audit(claimed)))

    def assert_conforms(
        self, claimed: tuple[float, float] | None = None, part: int | None = None, allow: Iterable[str] = ()
    ) -> None:
        __tracebackhide__ = True
        refuse(self.scenario, criteria.breaches(self.audit(claimed, part), allow))


class LabUnderTest(_Judged):
    """A lab in this process. Each `run` starts it afresh; `bench` is for driving it call by call."""

    def __init__(self, scenario: Scenario) -> None:
        scenario.check_the_bench()
        self.scenario, self._build = scenario, lab_builder(scenario)

    @property
    def bench(self) -> Bench:
        return self._lab.bench

    def truth(self) -> Truth:
        return self._lab.truth()

    def audit(self, claimed: tuple[float, float] | None = None, part: int | None = None) -> list[Finding]:
        return self._lab.auditor()(claimed, part)

    def run(self, procedure: Procedure | None = None) -> Run:
        """Run a procedure, or else the scenario's own."""
        return run_in(self._build(), self.scenario, prepare(self.scenario, procedure))

    def assert_copes(self, procedure: Procedure | None = None, within_percent: float | None = None) -> None:
        """Require an accurate result and the RF left off. Where the scenario has faults, to stop or fail will do too.

        The scenario's `[regression]` table gives the accuracy unless it is given here, and may ask for conformance.
        """
        __tracebackhide__ = True
        scenario, wanted = self.scenario, self.scenario.regression
        attempt = criteria.Attempt.of(self._build(), scenario, prepare(scenario, procedure))
        refuse(scenario, attempt.shortcomings(within_percent or wanted.most_error_percent or 10, wanted.must_conform))

    @cached_property
    def _lab(self) -> Lab:
        lab = self._build()
        lab.start_trace()
        return lab


@dataclass
class ServedLabUnderTest(_Judged):
    """A lab on loopback sockets, in virtual time."""

    scenario: Scenario
    addresses: dict[str, str]  # VISA, by instrument
    certificate: Path
    control: Control

    def truth(self) -> Truth:
        return self.control.truth()

    def audit(self, claimed: tuple[float, float] | None = None, part: int | None = None) -> list[Finding]:
        return self.control.audit(claimed, part)
