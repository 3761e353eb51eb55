"""`Lab`: the instruments of a scenario in one SimPy world. It sees both sides of the wall."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache as remembered
from functools import partial

from sartwin.fdtd.field import Field
from sartwin.fdtd.liquids import Liquid
from sartwin.fdtd.progress import Progress, silent
from sartwin.fdtd.scene import Scene
from sartwin.fdtd.solving import solve
from sartwin.instruments.sim import handles
from sartwin.instruments.sim.arm import Arm
from sartwin.instruments.sim.battery import BatteryTransmitter
from sartwin.instruments.sim.factory import issue_certificate
from sartwin.instruments.sim.gantry import Gantry
from sartwin.instruments.sim.imperfections import Imperfections
from sartwin.instruments.sim.positioner import Collision
from sartwin.instruments.sim.probe import Probe
from sartwin.instruments.sim.readout import Multiplexer
from sartwin.instruments.sim.rf_chain import RfChain
from sartwin.instruments.sim.supply import Antenna
from sartwin.instruments.sim.tip import Tip
from sartwin.instruments.sim.world import World
from sartwin.twin import standard_sources
from sartwin.twin.bench import Bench, Feed
from sartwin.twin.scenario import Scenario
from sartwin.twin.truth import Truth


class Lab:
    """Hand `bench` to a procedure, and keep the rest from it."""

    def __init__(
        self, scenario: Scenario, field: Field, reflection: complex = 0j, targets: tuple[float, float] | None = None
    ) -> None:
        self.env = env = World()
        errors = Imperfections(scenario.seed, scenario.error_sources)
        source, signal, vessel = scenario.source, scenario.signal, scenario.drawing
        antenna, on_battery = Antenna(reflection, field.port.normalisation == "forward"), source.feed == "battery"
        # Beside a source on its own battery, the generator's chain is there too, and feeds nothing.
        self.chain = RfChain(env, scenario.rf_chain, source.power_w, signal, antenna, errors)
        self.handset = (
            BatteryTransmitter(env, scenario.battery, source.power_w, signal, antenna, errors) if on_battery else None
        )
        self._field, self._supply = field, self.handset or self.chain
        leans = scenario.robot_kind == "arm"
        self.robot = (Arm if leans else Gantry)(env, scenario.robot, vessel, scenario.probe.tip_diameter_mm / 2, errors)
        tip = Tip(scenario.probe, field, errors)
        self.readout = Multiplexer(
            env, scenario.readout, Probe(env, scenario.probe, tip, self.robot, self._supply, errors), errors
        )
        self.readout.observers.append(self._note_reading)
        self._first_watts = 0.0
        self.readings_off_field = 0  # taken with the RF on, where the field was not solved and reads zero
        for fault in scenario.faults:
            env.faults.inject(fault)
        feed = Feed(
            generator=handles.GeneratorHandle(env, self.chain),
            connector=handles.ConnectorHandle(env, self.chain),
            power_meter=handles.MeterHandle(env, self.chain, "connector"),
            forward_meter=handles.MeterHandle(env, self.chain, "forward"),
            reflected_meter=handles.MeterHandle(env, self.chain, "reflected"),
            pad_db=scenario.rf_chain.pad_db,
        )
        self.bench = Bench(
            clock=handles.ClockHandle(env),
            robot=handles.RobotHandle(env, self.robot),
            readout=handles.ReadoutHandle(env, self.readout),
            transmitter=handles.TransmitterHandle(env, self._supply),
            feed=None if on_battery else feed,
            certificate=issue_certificate(scenario.probe, tip, scenario.frequency_mhz, errors),
            liquid=_measure_liquid(scenario, errors),
            phantom=vessel,
            device=replace(scenario.device, targets_w_per_kg=targets),
            robot_leans=leans,
        )

    @property
    def collisions(self) -> list[Collision]:
        """When and where the probe hit the phantom."""
        return self.robot.collisions

    def truth(self) -> Truth:
        """Return the truth at the first reading with the RF on, or until there has been one, at present."""
        watts, (sar_1g, sar_10g) = self._first_watts or self._watts(), self._field.peak_sar()
        return Truth(sar_1g * watts, sar_10g and sar_10g * watts, watts)

    def _watts(self) -> float:
        return self._supply.burst_watts(self.env.now) * self._supply.signal.on_fraction

    def _note_reading(self) -> None:
        if watts := self._watts():
            self._first_watts = self._first_watts or watts
            (x0, y0, _), (x1, y1, z1) = self._field.bounds_mm
            x, y, z = self.robot.pose().point
            self.readings_off_field += not (
                x0 <= x <= x1 and y0 <= y <= y1 and z + self.bench.certificate.sensor_offset_mm <= z1
            )


def lab_builder(scenario: Scenario, *, cache: bool = True, progress: Progress = silent) -> Callable[[], Lab]:
    """Solve the fields that a scenario needs, and return a function that builds its lab afresh."""

    @remembered
    def solved(scene: Scene) -> Field:
        return solve(scene, cache=cache, progress=progress)

    field = solved(scene := scenario.scene)
    return partial(
        Lab, scenario, field, standard_sources.feed_reflection(field, solved), standard_sources.targets(scene, solved)
    )


def _measure_liquid(scenario: Scenario, errors: Imperfections) -> Liquid:
    stream, meter, liquid = errors.stream("liquid_measurement"), scenario.liquid_meter, scenario.liquid
    measured = {
        "permittivity": liquid.permittivity * stream.factor(meter.permittivity_error_percent),
        "conductivity_s_per_m": liquid.conductivity_s_per_m * stream.factor(meter.conductivity_error_percent),
    }
    return liquid.model_copy(update=measured)
