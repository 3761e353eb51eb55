"""Put external instruments on a bench in place of simulated ones, and leave them safe afterwards."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.api.serial_port import ESP300_PORT
from sartwin.instruments.api.ur_frame import UrFrame
from sartwin.instruments.drivers.followers import FollowingReadout
from sartwin.instruments.drivers.link import Link
from sartwin.instruments.drivers.real_lab import ManualConnector, WallClock
from sartwin.instruments.drivers.ur import UrSettings, open_ur_arm
from sartwin.instruments.drivers.visa import Stoppable
from sartwin.twin.config.instruments.entry import ExternalSetup, externals_of
from sartwin.twin.config.instruments.table import INSTRUMENTS
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import read_certificate
from sartwin.twin.lab.validity_checks import failed_certificate_checks
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.remote.control import Control


@contextmanager
def connect_external_instruments(scenario: Scenario, simulated: Bench) -> Iterator[tuple[Bench, Control | None]]:
    """Yield the bench with the scenario's external instruments on it, and a served twin's control channel if any.

    Only the scenario's addresses are opened. However the block ends, the RF is switched off and the robot stopped.
    """
    keys = scenario.instruments
    addresses = keys.by_name()
    usual_ports = {"robot": ESP300_PORT} if scenario.robot_kind == "gantry" else {}
    serial_ports = usual_ports | keys.serial_ports
    bench = simulated
    if keys.certificate:
        bench = with_certificate(bench, Path(keys.certificate), scenario.frequency_mhz)
    with ExitStack() as stack:

        def open_link(name: str) -> Link:
            link = Link(name, addresses[name], keys.timeout_s, keys.visa_library, serial_ports.get(name))
            stack.callback(link.close)
            return link

        control = stack.enter_context(Control(keys.control, keys.timeout_s)) if keys.control else None
        setup = ExternalSetup(simulated, addresses, control or WallClock(), control or ManualConnector())
        for name, external in externals_of(INSTRUMENTS).items():
            if name in addresses and external.feed in (None, scenario.source.feed):
                if name == "robot" and keys.ur_host:
                    driver = stack.enter_context(open_ur_arm(keys.ur_host, _ur_settings(scenario), setup.clock))
                else:
                    driver = external.driver(open_link(name), simulated)
                if isinstance(driver, Stoppable):
                    stack.callback(_make_safe, driver, partial(open_link, name))
                bench = external.install(driver, bench, setup)
        if bench.readout is simulated.readout:
            bench = replace(bench, readout=FollowingReadout(simulated.readout, setup.followers))
        yield bench, control


def _ur_settings(scenario: Scenario) -> UrSettings:
    keys, robot = scenario.instruments, scenario.robot
    assert keys.ur_phantom_origin_m is not None
    assert keys.ur_phantom_rotation_rad is not None
    return UrSettings(
        frame=UrFrame(keys.ur_phantom_origin_m, keys.ur_phantom_rotation_rad),
        speed_mm_per_s=robot.speed_mm_per_s,
        acceleration_mm_per_s2=robot.acceleration_mm_per_s2,
        search_speed_mm_per_s=robot.search_speed_mm_per_s,
        settle_s=robot.settle_s,
        timeout_s=keys.timeout_s,
    )


def with_certificate(bench: Bench, path: Path, frequency_mhz: float) -> Bench:
    """Return the bench with an external probe's certificate, and with the measured liquid if the file holds one."""
    certificate, measured_liquid = read_certificate(path)
    liquid = measured_liquid or bench.liquid
    for check in failed_certificate_checks(certificate, frequency_mhz, liquid):
        raise InputError(f"instruments.certificate: {check.detail}")
    return replace(bench, certificate=certificate.constants(certificate.band(frequency_mhz, liquid)), liquid=liquid)


def _make_safe(driver: Stoppable, reopen: Callable[[], Link]) -> None:
    """Stop an instrument, and again on a fresh connection: the old one may be broken, or waiting for a move to end."""
    with suppress(InstrumentError):
        driver.make_safe()
    driver.link.close()
    try:
        driver.link = reopen()
        driver.make_safe()
        driver.link.ask("*IDN?")  # the reply shows that the command before it has arrived
    except InstrumentError as error:
        print(f"sartwin: check that this instrument has stopped: {error}", file=sys.stderr)
    finally:
        driver.link.close()
