"""`Lab`: the instruments of a scenario in one SimPy world. It sees both sides of the wall."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import simpy

from sartwin.fdtd.field import Field
from sartwin.fdtd.liquids import Liquid
from sartwin.instruments.interfaces import Pose, Reading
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
from sartwin.instruments.sim.supply import Antenna, Supply
from sartwin.instruments.sim.tip import Tip
from sartwin.twin.bench import Bench, Feed
from sartwin.twin.scenario import Scenario


class LoggedReading(NamedTuple):
    """A raw reading, with the time and the robot's pose when it began."""

    time_s: float
    pose: Pose
    reading: Reading


@dataclass(frozen=True)
class Truth:
    """The field's own peak cubes, at the power of the first reading that was taken with the RF on."""

    sar_1g_w_per_kg: float
    sar_10g_w_per_kg: float | None  # None where the vessel is too narrow for the cube
    power_w: float  # accepted by a dipole, or forward in a guide


class Lab:
    """Hand `bench` to a procedure, and keep the rest from it."""

    def __init__(
        self,
        scenario: Scenario,
        field: Field,
        reflection: complex = 0j,
        targets: tuple[float, float] | None = None,
        on_reading: Callable[[int], None] = lambda count: None,
    ) -> None:
        env, errors = simpy.Environment(), Imperfections(scenario.seed, scenario.error_sources)
        source, signal = scenario.source, scenario.signal
        antenna = Antenna(reflection, field.port.normalisation == "forward")
        feed = None
        if source.feed == "battery":
            supply: Supply = BatteryTransmitter(env, scenario.battery, source.power_w, signal, antenna, errors)
        else:
            supply = chain = RfChain(env, scenario.rf_chain, source.power_w, signal, antenna, errors)
            feed = Feed(
                generator=handles.GeneratorHandle(chain),
                connector=handles.ConnectorHandle(env, chain),
                power_meter=handles.MeterHandle(env, chain, "connector"),
                forward_meter=handles.MeterHandle(env, chain, "forward"),
                reflected_meter=handles.MeterHandle(env, chain, "reflected"),
                pad_db=scenario.rf_chain.pad_db,
            )
        vessel = scenario.drawing
        leans = scenario.robot_kind == "arm"
        robot = (Arm if leans else Gantry)(env, scenario.robot, vessel, scenario.probe.tip_diameter_mm / 2, errors)
        tip = Tip(scenario.probe, field, errors)
        probe = Probe(env, scenario.probe, tip, robot, supply, signal, errors)
        self._env, self._field, self._robot, self._supply = env, field, robot, supply
        self._on_reading, self._first_watts = on_reading, 0.0
        self.readings: list[LoggedReading] = []
        self.readings_off_field = 0  # taken with the RF on, where the field was not solved and reads zero
        self.bench = Bench(
            clock=handles.ClockHandle(env),
            robot=handles.RobotHandle(env, robot),
            readout=_LoggingReadout(env, Multiplexer(env, scenario.readout, probe, errors), self._log),
            transmitter=handles.TransmitterHandle(supply),
            feed=feed,
            certificate=issue_certificate(scenario.probe, tip, scenario.frequency_mhz, errors),
            liquid=_measure_liquid(scenario, errors),
            phantom=vessel,
            device=replace(scenario.device, targets_w_per_kg=targets),
            robot_leans=leans,
        )

    @property
    def collisions(self) -> list[Collision]:
        """When and where the probe hit the phantom."""
        return self._robot.collisions

    def truth(self) -> Truth:
        watts = self._first_watts * self.bench.device.signal.on_fraction
        sar_1g, sar_10g = self._field.peak_sar()
        return Truth(sar_1g * watts, sar_10g and sar_10g * watts, watts)

    def _log(self, read: Callable[[], Reading]) -> Reading:
        now, pose = float(self._env.now), self._robot.pose()
        if watts := self._supply.burst_watts(now):
            self._first_watts = self._first_watts or watts
            (x0, y0, _), (x1, y1, z1) = self._field.bounds_mm
            self.readings_off_field += not (
                x0 <= pose.x_mm <= x1
                and y0 <= pose.y_mm <= y1
                and pose.z_mm + self.bench.certificate.sensor_offset_mm <= z1
            )
        reading = read()
        self.readings.append(LoggedReading(now, pose, reading))
        self._on_reading(len(self.readings))
        return reading


class _LoggingReadout(handles.ReadoutHandle):
    def __init__(
        self, env: simpy.Environment, readout: Multiplexer, log: Callable[[Callable[[], Reading]], Reading]
    ) -> None:
        super().__init__(env, readout)
        self._log = log

    def read(self) -> Reading:
        return self._log(super().read)


def _measure_liquid(scenario: Scenario, errors: Imperfections) -> Liquid:
    stream, meter, liquid = errors.stream("liquid_measurement"), scenario.liquid_meter, scenario.liquid
    measured = {
        "permittivity": liquid.permittivity * stream.factor(meter.permittivity_error_percent),
        "conductivity_s_per_m": liquid.conductivity_s_per_m * stream.factor(meter.conductivity_error_percent),
    }
    return liquid.model_copy(update=measured)
