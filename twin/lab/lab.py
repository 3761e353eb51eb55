"""`Lab`: one simulated lab, with the bench that a procedure uses and the truth that it is scored against."""

import functools
from dataclasses import dataclass

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.solver.solve import solve
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.probe.factory_calibration import issue_certificate, without_disabled_corrections
from sartwin.instruments.sim.rigs.analyser import SweptAnalyser
from sartwin.instruments.sim.robot.positioner import Collision
from sartwin.instruments.sim.trace_recorder import TraceRecorder
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab import reference_sources, validity_checks
from sartwin.twin.lab.dielectric_lab import liquid_fixtures, measured_liquid
from sartwin.twin.lab.station import Station, true_probe
from sartwin.twin.lab.truth import Truth
from sartwin.twin.lab.tuning import Tuner
from sartwin.twin.measurement.audit.auditor import Auditor
from sartwin.twin.measurement.bench import Bench, DutInfo
from sartwin.twin.measurement.results import Check

_POWER_HISTORY_POINTS = 100  # a point of the true power's history is kept at most this often per elapsed time


class Lab(Station):
    """One simulated lab: a scenario's instruments in one SimPy environment, with one draw of every error.

    Give a procedure only `bench`. Everything else here reveals the truth.

    Args:
        scenario: The scenario to simulate.
        field: The solved field of the scenario's scene.
        reflection: The reflection coefficient at the source's connector.
        device: What the operator knows about the source. By default, the scenario's nominal values.
        errors: The enabled error sources and their seed. By default, the scenario's.
        tuner: Solves the source at other frequencies. By default, through the cache on disk.

    Attributes:
        bench: The instruments, the probe's certificate and the measured liquid, as a real lab has them.
    """

    def __init__(
        self,
        scenario: Scenario,
        field: Field,
        reflection: complex = 0j,
        device: DutInfo | None = None,
        errors: ErrorSources | None = None,
        tuner: Tuner | None = None,
    ) -> None:
        errors = errors or scenario.seeded_errors
        incident_field = IncidentField.of(field)
        probe = true_probe(scenario, incident_field, errors)
        super().__init__(scenario, incident_field, probe, errors, reflection)
        self._scenario = scenario
        self._errors = errors
        self._field = field
        self._tuner = tuner or Tuner(field, reflection, solve)
        self.supply.source = self
        self._first_reading_w = 0.0  # the power at the first reading with the RF on, at the field's frequency
        self.readout.observers.append(self._record_first_power)
        for fault in scenario.faults:
            self.env.faults.inject(fault)

        measured = measured_liquid(scenario, scenario.liquid, errors)
        self._failed_liquid_method_checks = [check for check in measured.checks if not check.passed]
        if scenario.certificate:
            band = scenario.certificate.band(scenario.frequency_mhz, measured.liquid)
            certificate = without_disabled_corrections(errors, scenario.certificate.constants(band))
        else:
            certificate = issue_certificate(probe, self.tip, scenario.frequency_mhz, errors)
        self.bench = self.make_bench(certificate, measured.liquid, device or scenario.device)

    def tune(self, frequency_mhz: float) -> None:
        """Set the frequency of the generator, or of the handset. The field is solved when a reading first needs it.

        The source keeps its dimensions and its matching, and the lab its certificate and its measured liquid. The
        field, the reflection, the true liquid and the probe's true response follow. In format 1 they do not.

        Args:
            frequency_mhz: The frequency in MHz.
        """
        self.supply.tune(frequency_mhz)

    def source_reflection(self, frequency_mhz: float) -> complex:
        """Return the reflection coefficient at the source's connector, interpolated between a few solved frequencies.

        Args:
            frequency_mhz: The frequency in MHz. All those within 12 % of the scenario's share four solves.

        Returns:
            The coefficient. It is 1 where the source is not modelled, as over an octave from the scenario's frequency.

        Raises:
            InstrumentError: A solve failed.
        """
        with self.env.standing_still():
            return self._tuner.reflection(frequency_mhz)

    def radiate_at(self, frequency_mhz: float) -> complex:
        """Put the probe into the field of a frequency. The supply calls this when a reading needs it; use `tune`.

        Args:
            frequency_mhz: The frequency in MHz.

        Returns:
            The reflection coefficient at the source's connector.

        Raises:
            InstrumentError: The source cannot be solved at this frequency.
        """
        first_reading_w, self._first_reading_w = self._first_reading_w, 0.0
        with self.env.standing_still():
            field, reflection = self._tuner.at(frequency_mhz)
        if field.scene.frequency_mhz == self._field.scene.frequency_mhz:
            self._first_reading_w = first_reading_w
        self._field = field
        self.probe.expose(IncidentField.of(field))
        return reflection

    @functools.cached_property
    def analyser(self) -> SweptAnalyser:
        """The network analyser of a served lab. It is built when it is first needed."""
        scenario = self._scenario
        fixtures = liquid_fixtures(scenario, self._errors)
        load = scenario.analyser.connected_to
        return SweptAnalyser(self.env, load, scenario.rigs, self.supply, self.source_reflection, fixtures, self._errors)

    def failed_setup_checks(self, bench: Bench | None = None) -> list[Check]:
        """Return the checks of the set-up that fail, whatever procedure is run on it.

        Args:
            bench: The bench whose certificate and liquid are judged. By default, this lab's.
        """
        failed = validity_checks.failed_setup_checks(self._scenario, bench or self.bench)
        return [*failed, *self._failed_liquid_method_checks]

    @property
    def collisions(self) -> list[Collision]:
        """The time and place of each collision of the probe with the phantom."""
        return self.robot.collisions

    def truth(self) -> Truth:
        """Return the true SAR.

        Returns:
            The SAR at the latest frequency that was radiated, and at the power of the first reading with the RF on at
            that frequency. Before that reading, at the present power.
        """
        self.supply.update_field()
        watts = self._first_reading_w or self._mean_power_w()
        with self.env.standing_still():
            sar_1g, sar_10g = self._field.peak_sar()
        return Truth(sar_1g * watts, None if sar_10g is None else sar_10g * watts, watts)

    def _mean_power_w(self) -> float:
        return self.supply.burst_watts(self.env.now) * self.supply.signal.on_fraction

    def _record_first_power(self) -> None:
        self.supply.update_field()
        self._first_reading_w = self._first_reading_w or self._mean_power_w()

    def start_trace(self) -> None:
        """Record a trace for the auditor, and the true power, from now on. Monte Carlo trials skip this for speed."""
        self.trace_recorder = TraceRecorder(self.env, self.robot, self.readout, self.supply)
        self.true_power: list[tuple[float, float]] = []  # seconds and watts, at readings with the RF on
        self.readout.observers.append(self._record_power)

    def _record_power(self) -> None:
        if not (self.supply.output and self._first_reading_w):
            return
        history = self.true_power
        now_s = float(self.env.now)
        # Thin out a long measurement, but always keep the latest reading.
        if len(history) > 1 and now_s - history[-2][0] < (now_s - history[0][0]) / _POWER_HISTORY_POINTS:
            history.pop()
        history.append((now_s, self._mean_power_w()))

    def auditor(self, bench: Bench | None = None) -> Auditor:
        """Return an auditor of the trace recorded since `start_trace`.

        Args:
            bench: The bench whose certificate, liquid and nominal geometry the auditor uses. By default, this lab's.

        Returns:
            The auditor. It takes the probe's response time from the scenario's certificate, if that states one.
        """
        scenario = self._scenario
        response_time_s = scenario.characterisation.response_time_s or scenario.probe.response_time_s
        failed = tuple(self.failed_setup_checks(bench))
        return Auditor(self.trace_recorder.trace, bench or self.bench, scenario.procedure, response_time_s, failed)

    @property
    def field_warnings(self) -> tuple[str, ...]:
        """What is doubtful about an imported field."""
        return self._field.provenance.warnings

    @property
    def readings_off_field(self) -> int:
        """The number of traced readings taken with the RF on outside the solved region, where the field reads zero."""
        (x_min, y_min, _), (x_max, y_max, z_max) = self._field.bounds_mm
        highest_tip_mm = z_max - self.bench.certificate.sensor_offset_mm
        tips = (sample.pose.point for sample in self.trace_recorder.trace.conversions if sample.signal)
        return sum(not (x_min <= x <= x_max and y_min <= y <= y_max and z <= highest_tip_mm) for x, y, z in tips)


@dataclass(frozen=True, eq=False)
class LabBuilder:
    """Holds the solver's results for a scenario. Each call builds a fresh `Lab` from them, without solving again."""

    scenario: Scenario
    field: Field
    reflection: complex
    device: DutInfo
    cache: bool = True

    def __call__(self, errors: ErrorSources | None = None) -> Lab:
        tuner = Tuner(self.field, self.reflection, functools.partial(solve, cache=self.cache))
        return Lab(self.scenario, self.field, self.reflection, self.device, errors, tuner)


def lab_builder(scenario: Scenario, *, cache: bool = True, progress: Progress = silent) -> LabBuilder:
    """Solve the scenario's field, and any further fields that a reference source's targets and mismatch need."""
    solve_once = functools.cache(functools.partial(solve, cache=cache, progress=progress))
    scene = scenario.scene
    field = solve_once(scene)
    device = reference_sources.with_targets(scenario.device, scene, solve_once)
    reflection = reference_sources.feed_reflection(field, solve_once)
    return LabBuilder(scenario, field, reflection, reference_sources.with_reflection(device, field, reflection), cache)
