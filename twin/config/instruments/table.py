"""The table of served instruments, and the functions that its entries name.

The server's ports, the address line, the keys of `[instruments]`, the targets of link faults, the use of external
instruments and the names in transcripts all follow from `INSTRUMENTS`. See docs/how-to/add-an-instrument.md.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from sartwin.instruments.api.interfaces import Robot
from sartwin.instruments.drivers import visa
from sartwin.instruments.drivers.followers import FollowedGenerator, FollowedRobot
from sartwin.instruments.sim.rf.chain import Meter
from sartwin.instruments.sim.robot.arm import Arm
from sartwin.instruments.sim.robot.gantry import Gantry
from sartwin.instruments.wire.analyser_commands import AnalyserCommands
from sartwin.instruments.wire.arm_commands import ArmCommands
from sartwin.instruments.wire.base_station_commands import BaseStationCommands
from sartwin.instruments.wire.esp300_commands import Esp300Commands
from sartwin.instruments.wire.protocol import Interpreter
from sartwin.instruments.wire.readout_commands import readout_commands
from sartwin.instruments.wire.rf_commands import GeneratorCommands, MeterCommands
from sartwin.twin.config.instruments.entry import (
    ControlChannel,
    External,
    ExternalSetup,
    ServedInstrument,
    SimulatedLab,
    make_table,
)
from sartwin.twin.measurement.bench import Bench


@dataclass(frozen=True, kw_only=True)
class ServedPowerMeter(ServedInstrument):
    """One of the power meters that set the source's power (IEC 62209-2, B.2.4).

    Attributes:
        position: Where it is in the simulated RF chain.
        feed_attribute: The attribute of `RfFeed` that holds it.
    """

    position: Meter
    feed_attribute: str


def _power_meter(
    *, name: str, description: str, port_offset: int, position: Meter, feed_attribute: str, open_order: float = math.inf
) -> ServedPowerMeter:
    """Return the entry of a power meter. The three differ only in these arguments."""
    needs_cable_move = position == "connector"
    external_description = "It replaces the simulated meter."
    if needs_cable_move:
        external_description += " You are asked to move the feed cable to it, unless `control` is given."

    def install(driver: visa.ScpiPowerMeter, bench: Bench, setup: ExternalSetup) -> Bench:
        assert bench.feed is not None
        changes: dict[str, Any] = {feed_attribute: driver}
        if needs_cable_move:
            changes["connector"] = setup.connector
        return replace(bench, feed=replace(bench.feed, **changes))

    return ServedPowerMeter(
        name=name,
        description=description,
        port_offset=port_offset,
        position=position,
        feed_attribute=feed_attribute,
        commands=lambda lab: MeterCommands(lab.env, lab.chain, position, lab.scenario.frequency_mhz),
        external=External(
            description=external_description,
            driver=lambda link, bench: visa.ScpiPowerMeter(link, bench.device.frequency_mhz),
            install=install,
            needs=(("generator",),),
            feed="generator",
            open_order=open_order,
        ),
    )


def _robot_commands(lab: SimulatedLab) -> Interpreter:
    if isinstance(lab.robot, Gantry):
        return Esp300Commands(lab.env, lab.robot)
    assert isinstance(lab.robot, Arm)
    return ArmCommands(lab.env, lab.robot)


def _install_robot(driver: Robot, bench: Bench, setup: ExternalSetup) -> Bench:
    if "readout" in setup.addresses:  # the external probe is on this robot, so nothing simulated needs to follow it
        return replace(bench, robot=driver)
    robot = FollowedRobot(driver, setup.simulated.robot)
    setup.followers.append(robot.follow)
    return replace(bench, robot=robot)


def _install_generator(driver: visa.ScpiGenerator, bench: Bench, setup: ExternalSetup) -> Bench:
    feed = bench.feed
    assert feed is not None
    driver.set_output(False)
    driver.set_frequency(bench.device.frequency_mhz)
    generator = FollowedGenerator(driver, feed.generator, feed.modulator)
    generator.set_level(feed.generator.level_dbm())
    setup.followers.append(generator.follow)
    return replace(bench, transmitter=generator, feed=replace(feed, generator=generator, modulator=generator))


def _install_base_station(driver: visa.ScpiBaseStation, bench: Bench, setup: ExternalSetup) -> Bench:
    setup.followers.append(lambda: setup.simulated.transmitter.set_output(driver.is_on()))
    return replace(bench, transmitter=driver)


def _install_readout(driver: visa.ScpiReadout, bench: Bench, setup: ExternalSetup) -> Bench:
    return replace(bench, readout=driver, clock=setup.clock)


# Stored scenarios list their `[instruments]` keys in this order, so a new entry goes at the end. It needs no
# `port_offset`: the first eight have one only because their ports are in another order than their keys.
INSTRUMENTS = make_table(
    ServedInstrument(
        name="generator",
        description="the signal generator that feeds a passive source",
        port_offset=0,
        commands=lambda lab: GeneratorCommands(lab.env, lab.chain, lab.scenario.frequency_mhz),
        external=External(
            description="Its reported output state and level drive the simulated field.",
            driver=lambda link, bench: visa.ScpiGenerator(link),
            install=_install_generator,
            feed="generator",
            open_order=3,
        ),
    ),
    _power_meter(
        name="power_meter",
        description="the forward power meter on the coupler (PM2 of IEC 62209-2, B.2.4)",
        port_offset=1,
        position="forward",
        feed_attribute="forward_meter",
    ),
    _power_meter(
        name="connector_meter",
        description="the padded power meter that takes the source's place on the cable (PM1 of IEC 62209-2, B.2.4)",
        port_offset=5,
        position="connector",
        feed_attribute="power_meter",  # which `RfFeed.connector_meter` also returns
        open_order=4,
    ),
    _power_meter(
        name="reflected_meter",
        description="the reflected power meter on the coupler (PM3 of IEC 62209-2, B.2.4)",
        port_offset=6,
        position="reflected",
        feed_attribute="reflected_meter",
    ),
    ServedInstrument(
        name="robot",
        description="the robot that moves the probe",
        port_offset=2,
        commands=_robot_commands,
        external=External(
            description="A gantry must be an ESP300 with x, y and z on axes 1 to 3, in mm of the phantom's frame, and "
            "an arm must take the served arm's commands. The address `ur://host` stands for a Universal Robots arm, "
            "and needs the extra `ur`. Unless `readout` is external too, its reported position drives the simulated "
            "probe, and the shell is found in the simulation only.",
            driver=lambda link, bench: visa.ScpiArm(link) if bench.robot_leans else visa.Esp300(link),
            install=_install_robot,
            open_order=1,  # so that the RF is switched off before the robot is stopped
        ),
    ),
    ServedInstrument(
        name="readout",
        description="the readout that digitises the probe's three sensors",
        port_offset=3,
        commands=lambda lab: readout_commands(lab.env, lab.readout),
        external=External(
            description="The robot must then find the surface itself, which a gantry does by `3FS?`. Dwells take real "
            "time, unless `control` is given.",
            driver=lambda link, bench: visa.ScpiReadout(link),
            install=_install_readout,
            needs=(("robot",), ("generator", "base_station")),
        ),
    ),
    ServedInstrument(
        name="base_station",
        description="the base-station simulator that controls a battery-fed handset",
        port_offset=7,
        commands=lambda lab: BaseStationCommands(lab.env, lab.call, lab.scenario.call, lab.scenario.frequency_mhz),
        external=External(
            description="Its reported call state switches the simulated field on and off.",
            driver=lambda link, bench: visa.ScpiBaseStation(link),
            install=_install_base_station,
            feed="battery",
            open_order=2,
        ),
    ),
    ControlChannel(
        name="control",
        description="a served twin's control channel, whose clock, feed cable and truth a run then uses",
        port_offset=4,
    ),
    ServedInstrument(
        name="analyser",
        description="the network analyser on the source's port or on a liquid fixture",
        commands=lambda lab: AnalyserCommands(lab.env, lab.analyser, lab.scenario.frequency_mhz),
        external=None,
    ),
)
