"""The models behind the blocking interfaces: each call runs the SimPy clock until it is done."""

from typing import Literal, cast

from sartwin.instruments.api.interfaces import InstrumentError, Pose, Reading
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment, InstrumentName
from sartwin.instruments.sim.core.events import Process, T
from sartwin.instruments.sim.probe.readout import SimReadout
from sartwin.instruments.sim.rf.chain import Meter, RfChain
from sartwin.instruments.sim.rf.transmitter import RfSource
from sartwin.instruments.sim.robot.positioner import Positioner

_METER_NAMES: dict[Meter, InstrumentName] = {
    "forward": "power_meter",
    "connector": "connector_meter",
    "reflected": "reflected_meter",
}


def _reach(env: BenchEnvironment, name: InstrumentName | None) -> None:
    """Act out a fault of an instrument's link, as a driver would meet it."""
    if not env.faults.active or name is None:
        return
    if slow := env.faults.find("slow-reply", instrument=name):
        ClockAdapter(env).wait(slow.delay_s)
    for kind, seen in (
        ("dropped-connection", "cannot be reached"),
        ("silence", "did not answer"),
        ("garbled-reply", "gave a garbled reply"),
    ):
        if env.faults.find(kind, instrument=name):
            raise InstrumentError(f"{name} {seen}")


def _wake(_: object) -> None:
    """Stands among an event's callbacks, as a model need not trigger an event that nobody waits for."""


def _complete(env: BenchEnvironment, name: InstrumentName | None, steps: Process[T]) -> T:
    """Run the clock through each event that some steps wait for. A failure goes straight to the caller."""
    if env.faults.active:
        _reach(env, name)
    try:
        while True:
            env.blocking = True
            event = next(steps)
            env.blocking = False
            if event.callbacks is not None:
                event.callbacks.append(_wake)
            while event.callbacks is not None:  # which is to say, until it is processed
                env.step()
    except StopIteration as done:
        return cast(T, done.value)
    finally:
        env.blocking = False


class ClockAdapter:
    def __init__(self, env: BenchEnvironment) -> None:
        self._env = env

    def now_s(self) -> float:
        return float(self._env.now)

    def wait(self, seconds: float) -> None:
        if not 0 <= seconds < float("inf"):
            raise InstrumentError(f"clock: cannot wait for {seconds:g} s")
        _complete(self._env, None, self._pass(float(seconds)))

    def _pass(self, seconds: float) -> Process[None]:
        if not self._env.skip(seconds):
            yield self._env.timeout(seconds)


class RobotAdapter:
    def __init__(self, env: BenchEnvironment, robot: Positioner) -> None:
        self._env, self._robot = env, robot

    def pose(self) -> Pose:
        return self._robot.pose()

    def move_to(self, pose: Pose) -> None:
        _complete(self._env, "robot", self._robot.move_to(pose))

    def start_move(self, pose: Pose) -> None:
        _complete(self._env, "robot", self._robot.start_move(pose))

    def finish_move(self) -> None:
        _complete(self._env, "robot", self._robot.finish_move())

    def set_speed(self, mm_per_s: float) -> None:
        self._robot.set_speed(mm_per_s)

    def find_surface(self) -> Pose:
        return _complete(self._env, "robot", self._robot.find_surface())


class ReadoutAdapter:
    def __init__(self, env: BenchEnvironment, readout: SimReadout) -> None:
        self._env, self._readout = env, readout

    def read(self) -> Reading:
        return _complete(self._env, "readout", self._readout.read())

    def zero(self) -> None:
        _complete(self._env, "readout", self._readout.zero())

    def set_integration_time(self, seconds: float) -> None:
        self._readout.set_integration_time(seconds)

    def set_range(self, volts: float | None) -> None:
        self._readout.set_range(volts)


class TransmitterAdapter:
    def __init__(self, env: BenchEnvironment, supply: RfSource) -> None:
        self._env, self._supply = env, supply

    def set_output(self, on: bool) -> None:
        _reach(self._env, "generator" if isinstance(self._supply, RfChain) else "base_station")
        self._supply.set_output(on)


class GeneratorAdapter(TransmitterAdapter):
    _supply: RfChain

    def level_dbm(self) -> float:
        return self._supply.level_dbm

    def set_level(self, dbm: float) -> None:
        _reach(self._env, "generator")
        self._supply.set_level(dbm)

    def set_signal(self, signal: Signal) -> None:
        _reach(self._env, "generator")
        self._supply.set_signal(signal)


class MeterAdapter:
    def __init__(self, env: BenchEnvironment, chain: RfChain, meter: Meter) -> None:
        self._env, self._chain, self._meter = env, chain, meter

    def read_dbm(self) -> float:
        return _complete(self._env, _METER_NAMES[self._meter], self._chain.read_meter(self._meter))


class ConnectorAdapter:
    def __init__(self, env: BenchEnvironment, chain: RfChain) -> None:
        self._env, self._chain = env, chain

    def connect(self, load: Literal["source", "meter"]) -> None:
        _complete(self._env, None, self._chain.connect(load))
