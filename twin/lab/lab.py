"""`Lab`: the instruments of a scenario in one SimPy world. It sees both sides of the wall."""

from dataclasses import dataclass
from functools import cache as remembered
from functools import partial

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.solver.solve import solve
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.probe.factory_calibration import issue_certificate, without_disabled_corrections
from sartwin.instruments.sim.robot.positioner import Collision
from sartwin.instruments.sim.trace_recorder import TraceRecorder
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab import reference_sources, validity_checks
from sartwin.twin.lab.dielectric_lab import measured_liquid
from sartwin.twin.lab.station import Station, true_probe
from sartwin.twin.lab.truth import Truth
from sartwin.twin.measurement.audit.auditor import Auditor
from sartwin.twin.measurement.bench import Bench, DutInfo

_POWER_POINTS = 100


class Lab(Station):
    """Hand `bench` to a procedure, and keep the rest from it."""

    def __init__(
        self,
        scenario: Scenario,
        field: Field,
        reflection: complex = 0j,
        device: DutInfo | None = None,
        errors: ErrorSources | None = None,
    ) -> None:
        errors, exposure, mhz = errors or scenario.seeded_errors, IncidentField.of(field), scenario.frequency_mhz
        probe = true_probe(scenario, exposure, errors)
        super().__init__(scenario, exposure, probe, errors, reflection)
        self._scenario, self._field, self._first_watts = scenario, field, 0.0
        self.readout.observers.append(self._note_reading)
        for fault in scenario.faults:
            self.env.faults.inject(fault)
        measured = measured_liquid(scenario, scenario.liquid, errors)
        self.failed_validity_checks = [
            *validity_checks.check_validity(scenario, measured.liquid),
            *(c for c in measured.checks if not c.passed),
        ]
        if papers := scenario.certificate:
            certificate = without_disabled_corrections(errors, papers.constants(papers.band(mhz, measured.liquid)))
        else:
            certificate = issue_certificate(probe, self.tip, mhz, errors)
        self.bench = self.make_bench(certificate, measured.liquid, device or scenario.device)

    @property
    def collisions(self) -> list[Collision]:
        """When and where the probe hit the phantom."""
        return self.robot.collisions

    def truth(self) -> Truth:
        """Return the truth at the first reading with the RF on, or until there has been one, at present."""
        watts, (sar_1g, sar_10g) = self._first_watts or self._watts(), self._field.peak_sar()
        return Truth(sar_1g * watts, sar_10g and sar_10g * watts, watts)

    def _watts(self) -> float:
        return self.supply.burst_watts(self.env.now) * self.supply.signal.on_fraction

    def _note_reading(self) -> None:
        self._first_watts = self._first_watts or self._watts()

    def start_trace(self) -> None:
        """Keep a trace from now on, for an audit. Trials go without, as it takes time."""
        self.trace_recorder = TraceRecorder(self.env, self.robot, self.readout, self.supply)
        self.true_power: list[tuple[float, float]] = []  # seconds and watts, at readings with the output on
        self.readout.observers.append(self._note_power)

    def _note_power(self) -> None:
        history, now = self.true_power, float(self.env.now)
        if self.supply.output and self._first_watts:
            if len(history) > 1 and now - history[-2][0] < (now - history[0][0]) / _POWER_POINTS:
                history.pop()  # so that a long measurement is thinned, and the last reading still kept
            history.append((now, self._watts()))

    def auditor(self, bench: Bench | None = None) -> Auditor:
        """Return the auditor of what has been watched, with this lab's papers or another bench's."""
        scenario, papers = self._scenario, self._scenario.certificate
        stated_s = papers.characterisation.get("response_time_s") if papers else None
        return Auditor(
            self.trace_recorder.trace,
            bench or self.bench,
            scenario.procedure,
            stated_s or scenario.probe.response_time_s,
        )

    @property
    def readings_off_field(self) -> int:
        """How many were taken with the RF on where the field was not solved, and so reads zero."""
        (x0, y0, _), (x1, y1, z1) = self._field.bounds_mm
        top = z1 - self.bench.certificate.sensor_offset_mm
        places = (conversion.pose.point for conversion in self.trace_recorder.trace.conversions if conversion.signal)
        return sum(not (x0 <= x <= x1 and y0 <= y <= y1 and z <= top) for x, y, z in places)


@dataclass(frozen=True, eq=False)
class LabBuilder:
    """All that a scenario's lab needs from the solver. Calling it builds the lab afresh."""

    scenario: Scenario
    field: Field
    reflection: complex
    device: DutInfo

    def __call__(self, errors: ErrorSources | None = None) -> Lab:
        return Lab(self.scenario, self.field, self.reflection, self.device, errors)


def lab_builder(scenario: Scenario, *, cache: bool = True, progress: Progress = silent) -> LabBuilder:
    """Solve the fields that a scenario needs."""
    solved = remembered(partial(solve, cache=cache, progress=progress))
    field = solved(scene := scenario.scene)
    device = reference_sources.with_targets(scenario.device, scene, solved)
    return LabBuilder(scenario, field, reference_sources.feed_reflection(field, solved), device)
