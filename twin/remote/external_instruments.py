"""Put outside instruments on a bench in place of simulated ones, and leave them safe afterwards."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError, Pose, Reading, Readout, Robot
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.drivers import visa
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import read_certificate
from sartwin.twin.lab.validity_checks import failed_certificate_checks
from sartwin.twin.measurement.bench import Bench, RfFeed
from sartwin.twin.remote.control import Control

_Stoppable = visa.ScpiGenerator | visa.ScpiBaseStation | visa.ScpiArm | visa.Esp300


@contextmanager
def connect_external_instruments(scenario: Scenario, twin: Bench) -> Iterator[tuple[Bench, Control | None]]:
    """Yield the bench with the scenario's addresses opened, and no others. However it ends, RF and motion stop."""
    addresses, feed, mhz = scenario.instruments, twin.feed, scenario.frequency_mhz
    bench, followers = twin, list[Callable[[], None]]()
    if addresses.certificate:
        papers, today = read_certificate(Path(addresses.certificate))
        liquid = today or twin.liquid
        for fault in failed_certificate_checks(papers, mhz, liquid):
            raise InputError(f"instruments.certificate: {fault.detail}")
        bench = replace(bench, certificate=papers.constants(papers.band(mhz, liquid)), liquid=liquid)
    with ExitStack() as stack:

        def link(name: str) -> visa.Link:
            opened = visa.Link(name, getattr(addresses, name), addresses.timeout_s, addresses.visa_library)
            stack.callback(opened.close)
            return opened

        def guard(name: str, driver: _Stoppable) -> None:
            stack.callback(_make_safe, driver, lambda: link(name))

        if addresses.robot:
            stage = (visa.ScpiArm if twin.robot_leans else visa.Esp300)(link("robot"))
            guard("robot", stage)
            robot = stage if addresses.readout else _FollowedRobot(stage, twin.robot, followers)
            bench = replace(bench, robot=robot)
        if addresses.base_station and not feed:
            guard("base_station", station := visa.ScpiBaseStation(link("base_station")))
            followers.append(lambda: twin.transmitter.set_output(station.is_on()))
            bench = replace(bench, transmitter=station)
        control = stack.enter_context(Control(addresses.control, addresses.timeout_s)) if addresses.control else None
        if addresses.generator and feed:
            guard("generator", source := visa.ScpiGenerator(link("generator")))
            source.set_output(False)
            source.set_frequency(mhz)
            generator = _FollowedGenerator(source, feed, followers)
            generator.set_level(feed.generator.level_dbm())
            meters = {
                "power_meter": "connector_meter",
                "forward_meter": "power_meter",
                "reflected_meter": "reflected_meter",
            }
            outside: dict[str, Any] = {
                key: visa.ScpiPowerMeter(link(name), mhz) for key, name in meters.items() if getattr(addresses, name)
            }
            connector = (control or _Operator()) if addresses.connector_meter else feed.connector
            feed = replace(feed, generator=generator, modulator=generator, connector=connector, **outside)
            bench = replace(bench, transmitter=generator, feed=feed)
        if addresses.readout:
            bench = replace(bench, readout=visa.ScpiReadout(link("readout")), clock=control or _WallClock())
        else:
            bench = replace(bench, readout=_FollowingReadout(twin.readout, followers))
        yield bench, control


def _make_safe(driver: _Stoppable, reopen: Callable[[], visa.Link]) -> None:
    """Stop an instrument, on a fresh connection too: the old one may be broken, or waiting for a move to end."""
    with suppress(InstrumentError):
        driver.make_safe()
    driver.link.close()
    try:
        driver.link = reopen()
        driver.make_safe()
        driver.link.ask("*IDN?")
    except InstrumentError as error:
        print(f"sartwin: check that it has stopped: {error}", file=sys.stderr)
    finally:
        driver.link.close()


class _FollowedRobot:
    """An outside stage, whose reported position the simulated probe takes. The shell is the twin's alone."""

    def __init__(self, stage: Robot, twin: Robot, followers: list[Callable[[], None]]) -> None:
        self._stage, self._twin = stage, twin
        self.pose, self.set_speed = stage.pose, stage.set_speed
        followers.append(self._follow)

    def start_move(self, pose: Pose) -> None:
        self._stage.start_move(pose)

    def finish_move(self) -> None:
        self._stage.finish_move()
        self._follow()

    def move_to(self, pose: Pose) -> None:
        self.start_move(pose)
        self.finish_move()

    def find_surface(self) -> Pose:
        self._follow()
        touch = self._twin.find_surface()
        self._follow()  # the stage has no detector, and so stays where it is
        return touch

    def _follow(self) -> None:
        self._twin.move_to(self._stage.pose())


class _FollowedGenerator:
    """An outside generator, whose reported state and level drive the simulated amplifier."""

    def __init__(self, source: visa.ScpiGenerator, twin: RfFeed, followers: list[Callable[[], None]]) -> None:
        self._source, self._twin, self._modulator = source, twin.generator, twin.modulator
        self.level_dbm = source.level_dbm
        followers.append(self._follow)

    def set_output(self, on: bool) -> None:
        self._source.set_output(on)
        self._follow()

    def set_level(self, dbm: float) -> None:
        self._source.set_level(dbm)
        self._follow()

    def set_signal(self, signal: Signal) -> None:
        self._source.set_signal(signal)
        if self._modulator:
            self._modulator.set_signal(signal)

    def _follow(self) -> None:
        self._twin.set_level(self._source.level_dbm())
        self._twin.set_output(self._source.is_on())


class _FollowingReadout:
    """The simulated readout, which first asks the outside instruments how they stand."""

    def __init__(self, readout: Readout, followers: list[Callable[[], None]]) -> None:
        self._readout, self._followers = readout, followers
        self.set_integration_time, self.set_range = readout.set_integration_time, readout.set_range

    def read(self) -> Reading:
        self._follow()
        return self._readout.read()

    def zero(self) -> None:
        self._follow()
        self._readout.zero()

    def _follow(self) -> None:
        for follow in self._followers:
            follow()


class _WallClock:
    def __init__(self) -> None:
        self._start = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._start

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)


class _Operator:
    def connect(self, load: Literal["source", "meter"]) -> None:
        print(f"Move the feed cable to the {load}, then press Enter.", file=sys.stderr)
        if not sys.stdin.readline():
            raise InstrumentError("the feed cable has to be moved, and there is no operator at the terminal")
