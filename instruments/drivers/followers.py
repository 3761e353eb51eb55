"""Make simulated instruments follow external ones, so that the simulated probe reads the field that they cause."""

from collections.abc import Callable

from sartwin.instruments.api.interfaces import Generator, Modulator, Pose, Reading, Readout, Robot
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.drivers.visa import ScpiGenerator

# Copies the state of an external instrument to its simulated counterpart.
Follower = Callable[[], None]


class FollowedRobot:
    """An external robot, whose reported position the simulated robot takes. Only the simulation has a phantom."""

    def __init__(self, external: Robot, simulated: Robot) -> None:
        self._external = external
        self._simulated = simulated

    def pose(self) -> Pose:
        return self._external.pose()

    def set_speed(self, mm_per_s: float) -> None:
        self._external.set_speed(mm_per_s)

    def start_move(self, pose: Pose) -> None:
        self._external.start_move(pose)

    def finish_move(self) -> None:
        self._external.finish_move()
        self.follow()

    def move_to(self, pose: Pose) -> None:
        self.start_move(pose)
        self.finish_move()

    def find_surface(self) -> Pose:
        self.follow()
        contact = self._simulated.find_surface()
        self.follow()  # the external robot has no surface detector, so it has not moved
        return contact

    def follow(self) -> None:
        self._simulated.move_to(self._external.pose())


class FollowedGenerator:
    """An external generator, whose reported state and level drive the simulated amplifier."""

    def __init__(self, external: ScpiGenerator, simulated: Generator, modulator: Modulator | None) -> None:
        self._external = external
        self._simulated = simulated
        self._modulator = modulator

    def level_dbm(self) -> float:
        return self._external.level_dbm()

    def set_output(self, on: bool) -> None:
        self._external.set_output(on)
        self.follow()

    def set_level(self, dbm: float) -> None:
        self._external.set_level(dbm)
        self.follow()

    def set_signal(self, signal: Signal) -> None:
        self._external.set_signal(signal)
        if self._modulator:
            self._modulator.set_signal(signal)

    def follow(self) -> None:
        self._simulated.set_level(self._external.level_dbm())
        self._simulated.set_output(self._external.is_on())


class FollowingReadout:
    """The simulated readout, which runs every follower before a reading, in case an instrument was changed by hand."""

    def __init__(self, simulated: Readout, followers: list[Follower]) -> None:
        self._simulated = simulated
        self._followers = followers

    def read(self) -> Reading:
        self._follow()
        return self._simulated.read()

    def zero(self) -> None:
        self._follow()
        self._simulated.zero()

    def set_integration_time(self, seconds: float) -> None:
        self._simulated.set_integration_time(seconds)

    def set_range(self, volts: float | None) -> None:
        self._simulated.set_range(volts)

    def _follow(self) -> None:
        for follow in self._followers:
            follow()
