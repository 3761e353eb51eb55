"""`Station`: the simulated instruments that a scan or a calibration rig needs."""

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.certificate import Certificate
from sartwin.instruments.api.interfaces import Transmitter
from sartwin.instruments.sim import adapters
from sartwin.instruments.sim.ambient.room import Room
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.probe import factory_calibration
from sartwin.instruments.sim.probe.probe import Probe
from sartwin.instruments.sim.probe.readout import SimReadout
from sartwin.instruments.sim.probe.sensors import ProbeSpec, SensorArray
from sartwin.instruments.sim.rf.battery import BatteryTransmitter
from sartwin.instruments.sim.rf.call import Call
from sartwin.instruments.sim.rf.chain import RfChain
from sartwin.instruments.sim.rf.transmitter import FeedMismatch
from sartwin.instruments.sim.robot.arm import Arm
from sartwin.instruments.sim.robot.gantry import Gantry
from sartwin.twin.config.instruments import table
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.certified_probe.build import certified_flaws, certified_readout
from sartwin.twin.measurement.bench import Bench, DutInfo, RfFeed


class Station:
    """The simulated robot, probe, readout and RF source around one incident field, on one clock.

    Args:
        scenario: The scenario that specifies the instruments.
        exposure: The field that the probe is in.
        probe: The probe's true constants.
        errors: The error sources that are switched on.
        reflection: The source's complex reflection coefficient at its feed.

    Attributes:
        chain: The generator, amplifier and power meters. It exists beside a handset too, and then feeds nothing.
        handset: The battery-fed transmitter, or None if the generator feeds the source.
        supply: Whichever of those two feeds the source.
        call: The base station's call to the handset, or None if there is no handset.
        tip: The probe's three sensors.
    """

    def __init__(
        self,
        scenario: Scenario,
        exposure: IncidentField,
        probe: ProbeSpec,
        errors: ErrorSources,
        reflection: complex = 0j,
    ) -> None:
        self.scenario = scenario
        self.env = env = BenchEnvironment(format_1=scenario.format == 1)
        self._vessel = exposure.vessel
        power_w = scenario.source.power_w
        mismatch = FeedMismatch(exposure.frequency_mhz, reflection, exposure.per_forward_watt)
        self.chain = RfChain(env, scenario.rf_chain, power_w, scenario.signal, mismatch, errors)
        self.handset = None
        if scenario.source.feed == "battery":
            self.handset = BatteryTransmitter(env, scenario.battery, power_w, scenario.signal, mismatch, errors)
        self.supply = self.handset or self.chain
        self.call = Call(env, scenario.call, self.handset) if self.handset else None
        robot_class = Arm if scenario.robot_kind == "arm" else Gantry
        self.robot = robot_class(env, scenario.robot, exposure.vessel, probe.tip_diameter_mm / 2, errors)
        flaws = certified_flaws(scenario, probe, errors)
        self.tip = SensorArray(probe, exposure, errors, flaws)
        room = Room(scenario.room, exposure.frequency_mhz, errors)
        self.probe = Probe(env, probe, self.tip, self.robot, self.supply, room, errors, flaws)
        self.readout = SimReadout(env, certified_readout(scenario), self.probe, errors)

    def make_bench(self, certificate: Certificate, liquid: Liquid, device: DutInfo) -> Bench:
        """Return what a procedure is given: the instruments behind their interfaces, and what the lab knows."""
        env = self.env
        return Bench(
            clock=adapters.ClockAdapter(env),
            robot=adapters.RobotAdapter(env, "robot", self.robot),
            readout=adapters.ReadoutAdapter(env, "readout", self.readout),
            transmitter=self._make_transmitter(),
            feed=None if self.handset else self._make_feed(),
            certificate=certificate,
            liquid=liquid,
            phantom=self._vessel,
            device=device,
            robot_leans=isinstance(self.robot, Arm),
            rule_set=self.scenario.rules,
        )

    def _make_transmitter(self) -> Transmitter:
        if self.call and not self.env.format_1:
            return adapters.CallAdapter(self.env, "base_station", self.call)
        return adapters.TransmitterAdapter(self.env, "base_station" if self.handset else "generator", self.supply)

    def _make_feed(self) -> RfFeed:
        generator = adapters.GeneratorAdapter(self.env, "generator", self.chain)
        meters = {
            meter.feed_attribute: adapters.MeterAdapter(self.env, meter.name, self.chain, meter.position)
            for meter in table.INSTRUMENTS.values()
            if isinstance(meter, table.ServedPowerMeter)
        }
        return RfFeed(
            generator=generator,
            connector=adapters.ConnectorAdapter(self.env, self.chain),
            pad_db=self.scenario.rf_chain.pad_db,
            modulator=generator,
            **meters,
        )


def true_probe(scenario: Scenario, exposure: IncidentField, errors: ErrorSources) -> ProbeSpec:
    """Return the true constants of a scenario's probe, which measurement code never sees."""
    model = scenario.probe_model
    certificate = scenario.certificate
    if certificate and model.match_certificate:
        band = certificate.band(scenario.frequency_mhz, scenario.liquid)
        if band.expanded_percent is not None:  # a certificate states its uncertainty for k = 2
            model = model.model_copy(update={"conv_f_error_percent": band.expanded_percent / 2})
        stated = scenario.characterisation
        return factory_calibration.make_to_match(model, certificate.constants(band), exposure, errors, stated)
    serial = scenario.seed if model.serial is None else model.serial
    return factory_calibration.make_unit(model, scenario.frequency_mhz, serial)
