"""`Station`: a robot, a probe, a readout and a supply round one exposure, in one SimPy world."""

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.certificate import Certificate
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
from sartwin.instruments.sim.rf.chain import RfChain
from sartwin.instruments.sim.rf.transmitter import FeedMismatch
from sartwin.instruments.sim.robot.arm import Arm
from sartwin.instruments.sim.robot.gantry import Gantry
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.bench import Bench, DutInfo, RfFeed


class Station:
    def __init__(
        self,
        scenario: Scenario,
        exposure: IncidentField,
        probe: ProbeSpec,
        errors: ErrorSources,
        reflection: complex = 0j,
    ) -> None:
        self.env = env = BenchEnvironment()
        self._vessel, self._pad_db = exposure.vessel, scenario.rf_chain.pad_db
        source, signal, antenna = scenario.source, scenario.signal, FeedMismatch(reflection, exposure.per_forward_watt)
        # Beside a source on its own battery, the generator's chain is there too, and feeds nothing.
        self.chain = RfChain(env, scenario.rf_chain, source.power_w, signal, antenna, errors)
        self.handset = None
        if source.feed == "battery":
            self.handset = BatteryTransmitter(env, scenario.battery, source.power_w, signal, antenna, errors)
        self.supply = self.handset or self.chain
        kind = Arm if scenario.robot_kind == "arm" else Gantry
        self.robot = kind(env, scenario.robot, exposure.vessel, probe.tip_diameter_mm / 2, errors)
        self.tip, room = SensorArray(probe, exposure, errors), Room(scenario.room, exposure.frequency_mhz, errors)
        self.probe = Probe(env, probe, self.tip, self.robot, self.supply, room, errors)
        self.readout = SimReadout(env, scenario.readout, self.probe, errors)

    def make_bench(self, certificate: Certificate, liquid: Liquid, device: DutInfo) -> Bench:
        """Return the instruments behind their interfaces, with the lab's papers."""
        env, generator = self.env, adapters.GeneratorAdapter(self.env, self.chain)
        feed = RfFeed(
            generator=generator,
            connector=adapters.ConnectorAdapter(env, self.chain),
            power_meter=adapters.MeterAdapter(env, self.chain, "connector"),
            forward_meter=adapters.MeterAdapter(env, self.chain, "forward"),
            reflected_meter=adapters.MeterAdapter(env, self.chain, "reflected"),
            pad_db=self._pad_db,
            modulator=generator,
        )
        return Bench(
            clock=adapters.ClockAdapter(env),
            robot=adapters.RobotAdapter(env, self.robot),
            readout=adapters.ReadoutAdapter(env, self.readout),
            transmitter=adapters.TransmitterAdapter(env, self.supply),
            feed=None if self.handset else feed,
            certificate=certificate,
            liquid=liquid,
            phantom=self._vessel,
            device=device,
            robot_leans=isinstance(self.robot, Arm),
        )


def true_probe(scenario: Scenario, exposure: IncidentField, errors: ErrorSources) -> ProbeSpec:
    """Return the hidden constants of a scenario's probe."""
    model, papers = scenario.probe_model, scenario.certificate
    if papers and model.match_certificate:
        band = papers.band(scenario.frequency_mhz, scenario.liquid)
        if band.expanded_percent is not None:
            model = model.model_copy(update={"conv_f_error_percent": band.expanded_percent / 2})
        return factory_calibration.make_to_match(model, papers.constants(band), exposure, errors)
    return factory_calibration.make_unit(
        model, scenario.frequency_mhz, scenario.seed if model.serial is None else model.serial
    )
