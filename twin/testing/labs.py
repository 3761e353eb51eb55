"""The simulated labs that the pytest fixtures `sar_lab` and `sar_served` give to a test."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from unittest import SkipTest

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import Lab
from sartwin.twin.lab.truth import Truth
from sartwin.twin.measurement.audit.findings import Finding
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.measurement.results import Result
from sartwin.twin.remote.control import Control
from sartwin.twin.testing import accuracy, criteria
from sartwin.twin.testing.assertions import assert_no_failures
from sartwin.twin.testing.true_figures import SolvedScenario
from sartwin.twin.workflows.run import Run, prepare, run_in

_RULES_OF_FIGURES = (
    "power",
    "corrected-sar",
    "normalised-sar",
    "reported-drift",
    "peak-location",
    "reported-resolution",
)


class _LabAssertions(ABC):
    """Assertions for a test that drives the instruments and computes the SAR itself."""

    scenario: Scenario

    @abstractmethod
    def truth(self) -> Truth:
        """Return the true SAR."""

    @abstractmethod
    def audit(self, claimed: tuple[float, float] | Result | None = None, part: int | None = None) -> list[Finding]:
        """Return the audit's findings on what the instruments have seen."""

    def assert_accurate(self, claimed: tuple[float, float] | Result, within_percent: float) -> None:
        """Assert that the SAR which the test computed is close to the true SAR.

        Args:
            claimed: The test's 1 g and 10 g results, in W/kg. With a `Result`, its other figures must also follow from
                the readings, and the power that was set must be `source.power_w`.
            within_percent: The largest error allowed in either result, in per cent of the true SAR.

        Raises:
            AssertionError: A result is further from the true SAR, or the true SAR is unknown. The message adds the
                audit's findings, which may explain the error.
        """
        __tracebackhide__ = True
        sar = (claimed.sar_1g_w_per_kg, claimed.sar_10g_w_per_kg) if isinstance(claimed, Result) else claimed
        if failures := accuracy.sar_failures(sar, self.truth(), within_percent):
            failures += criteria.violations(self.audit(claimed))
        elif isinstance(claimed, Result):
            failures = [str(finding) for finding in self.audit(claimed) if finding.rule in _RULES_OF_FIGURES]
        assert_no_failures(self.scenario, failures)

    def assert_conforms(
        self, claimed: tuple[float, float] | Result | None = None, part: int | None = None, allow: Iterable[str] = ()
    ) -> None:
        """Assert that the audit of the test's measurement finds no departure from the standard.

        Args:
            claimed: The test's 1 g and 10 g results, in W/kg, or a `Result` with its other figures too, to check
                against the readings. `None` audits only how the readings were taken.
            part: The part of IEC 62209 to audit against, 1 or 2. `None` applies the scenario's rules.
            allow: The names of audit rules whose findings are ignored, such as "zoom-step".

        Raises:
            AssertionError: The measurement breaks a rule that is not in `allow`.
            InputError: There are too many readings to audit, or an argument is invalid, such as an unknown rule.
        """
        __tracebackhide__ = True
        assert_no_failures(self.scenario, criteria.violations(self.audit(claimed, part), allow), part)


class LabUnderTest(_LabAssertions):
    """A simulated lab in the test's own process, as the fixture `sar_lab` provides it.

    `run` and `assert_copes` each start a fresh lab. To drive the instruments call by call, use `bench`, to which
    `truth`, `audit`, `assert_accurate` and `assert_conforms` refer.

    Args:
        scenario: The scenario that describes the lab.

    Attributes:
        scenario: The scenario that describes the lab.

    Raises:
        InputError: The scenario's bench cannot be built.
    """

    def __init__(self, scenario: Scenario) -> None:
        scenario.check_the_bench()
        self.scenario = scenario
        self._solved = SolvedScenario(scenario)
        self._build_lab = self._solved.build_lab

    @property
    def bench(self) -> Bench:
        """The instruments, to drive call by call. They keep their state for the life of this object."""
        return self._lab.bench

    def truth(self) -> Truth:
        """Return the true SAR of the measurement on `bench`.

        Returns:
            The true 1 g and 10 g SAR, at the power of the first reading with the RF on. Before that reading, they
            are for the present power.
        """
        return self._lab.truth()

    def audit(self, claimed: tuple[float, float] | Result | None = None, part: int | None = None) -> list[Finding]:
        """Audit the measurement on `bench` against the standard.

        Args:
            claimed: The test's 1 g and 10 g results, in W/kg, or a `Result` with its other figures too, to check
                against the readings. `None` audits only how the readings were taken.
            part: The part of IEC 62209 to audit against, 1 or 2. `None` applies the scenario's rules.

        Returns:
            One finding for each rule that was broken.

        Raises:
            InputError: There are too many readings to audit, or an argument is invalid.
        """
        return self._lab.auditor()(claimed, part)

    def run(self, procedure: Procedure | None = None) -> Run:
        """Run a procedure in a fresh lab.

        Args:
            procedure: A function of a `Bench` and `Settings` that returns a `Result`. `None` runs the scenario's own.

        Returns:
            The finished run, with its result and the true SAR.

        Raises:
            InputError: The procedure cannot be found, its settings are invalid, or it returns no valid `Result`.
            InstrumentError: An instrument's error stopped the procedure.
        """
        return run_in(self._build_lab(), self.scenario, prepare(self.scenario, procedure))

    def assert_copes(self, procedure: Procedure | None = None, within_percent: float | None = None) -> None:
        """Run a procedure in a fresh lab, and assert that it is accurate, passes its checks and leaves the RF off.

        Every figure that it reports is judged, as by `assert_accurate`. If the scenario has faults, the procedure may
        instead raise an `InstrumentError` or fail one of its checks. The checks in `regression.must_fail` must fail.
        If the scenario sets `regression.must_conform`, the audit must also have no findings. The test is skipped if
        the scenario sets `regression.skip_outside_rules`, as the hard cases do, and its rules do not allow it.

        Args:
            procedure: A function of a `Bench` and `Settings` that returns a `Result`. `None` runs the scenario's own.
            within_percent: The largest error allowed in a figure, in per cent of its true value. `None` takes
                the scenario's `regression.most_error_percent`, or 10 % if that is unset.

        Raises:
            AssertionError: The procedure did not meet a requirement. The message lists each failure.
            InputError: The procedure cannot be found, its settings are invalid, or it returns no valid `Result`.
        """
        __tracebackhide__ = True
        requirements = self.scenario.regression
        if within_percent is None:
            within_percent = requirements.most_error_percent or criteria.DEFAULT_WITHIN_PERCENT
        if reason := criteria.reason_to_skip(self._solved):
            raise SkipTest(f"{self.scenario.applied_rules.name}: {reason}")  # which pytest takes as a skip too
        outcome = criteria.try_procedure(self._build_lab(), self._solved, prepare(self.scenario, procedure))
        assert_no_failures(self.scenario, outcome.failures(within_percent))

    @cached_property
    def _lab(self) -> Lab:
        lab = self._build_lab()
        lab.start_trace()
        return lab


@dataclass
class ServedLabUnderTest(_LabAssertions):
    """A simulated lab on loopback sockets, in virtual time, as the fixture `sar_served` provides it.

    Attributes:
        scenario: The scenario that describes the lab.
        addresses: The VISA address of each instrument, by the instrument's name.
        certificate: The path of `certificate.json`, which has the probe's calibration and the measured liquid.
        control: An open connection to the twin's control channel.
    """

    scenario: Scenario
    addresses: dict[str, str]
    certificate: Path
    control: Control

    def truth(self) -> Truth:
        """Return the true SAR of the measurement on the served instruments.

        Returns:
            The true 1 g and 10 g SAR, at the power of the first reading with the RF on. Before that reading, they
            are for the present power.
        """
        return self.control.truth()

    def audit(self, claimed: tuple[float, float] | Result | None = None, part: int | None = None) -> list[Finding]:
        """Audit the measurement on the served instruments against the standard.

        Args:
            claimed: The test's 1 g and 10 g results, in W/kg, or a `Result` with its other figures too, to check
                against the readings. `None` audits only how the readings were taken.
            part: The part of IEC 62209 to audit against, 1 or 2. `None` applies the scenario's rules.

        Returns:
            One finding for each rule that was broken.

        Raises:
            InputError: There are too many readings to audit.
        """
        return self.control.audit(claimed, part)
