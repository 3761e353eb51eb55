"""Adapters that give the SimPy models the blocking interfaces of `sartwin.instruments.api.interfaces`.

Each call runs the bench's clock until the operation has ended. An adapter's `name` is the served instrument whose
link faults it obeys.
"""

import math
from typing import Literal, cast

from sartwin.instruments.api.interfaces import InstrumentError, Pose, Reading
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process, T
from sartwin.instruments.sim.probe.readout import SimReadout
from sartwin.instruments.sim.rf.call import Call
from sartwin.instruments.sim.rf.chain import Meter, RfChain
from sartwin.instruments.sim.rf.transmitter import RfSource
from sartwin.instruments.sim.robot.positioner import Positioner

_LINK_FAULT_SYMPTOMS = {
    "dropped-connection": "cannot be reached",
    "silence": "did not answer",
    "garbled-reply": "gave a garbled reply",
}


def _apply_link_fault(env: BenchEnvironment, name: str | None) -> None:
    """Wait or raise as a driver would, if the link to the named instrument has a fault."""
    if not env.faults.active or name is None:
        return
    if slow_reply := env.faults.find("slow-reply", instrument=name):
        ClockAdapter(env).wait(slow_reply.delay_s)
    for kind, symptom in _LINK_FAULT_SYMPTOMS.items():
        if env.faults.find(kind, instrument=name):
            raise InstrumentError(f"{name} {symptom}")


def _mark_awaited(_: object) -> None:
    """Do nothing. A model need not trigger an event that has no callbacks, so an awaited event gets this one."""


def _run_to_end(env: BenchEnvironment, name: str | None, steps: Process[T]) -> T:
    """Run the clock through each event that a process waits for, and return its result or raise its error."""
    if env.faults.active:
        _apply_link_fault(env, name)
    try:
        while True:
            env.blocking = True
            event = next(steps)
            env.blocking = False
            if event.callbacks is not None:
                event.callbacks.append(_mark_awaited)
            while event.callbacks is not None:  # SimPy sets this to None once it has processed the event
                env.step()
    except StopIteration as stop:
        return cast(T, stop.value)
    finally:
        env.blocking = False


class ClockAdapter:
    """The `Clock` interface of the simulated bench."""

    def __init__(self, env: BenchEnvironment) -> None:
        self._env = env

    def now_s(self) -> float:
        return float(self._env.now)

    def wait(self, seconds: float) -> None:
        if not 0 <= seconds < math.inf:
            raise InstrumentError(f"clock: cannot wait for {seconds:g} s; the time must be finite and not negative")
        _run_to_end(self._env, None, self._elapse(float(seconds)))

    def _elapse(self, seconds: float) -> Process[None]:
        if not self._env.skip(seconds):
            yield self._env.timeout(seconds)


class RobotAdapter:
    """The `Robot` interface of a simulated gantry or arm."""

    def __init__(self, env: BenchEnvironment, name: str, robot: Positioner) -> None:
        self._env = env
        self._name = name
        self._robot = robot

    def pose(self) -> Pose:
        return self._robot.pose()

    def move_to(self, pose: Pose) -> None:
        _run_to_end(self._env, self._name, self._robot.move_to(pose))

    def start_move(self, pose: Pose) -> None:
        _run_to_end(self._env, self._name, self._robot.start_move(pose))

    def finish_move(self) -> None:
        _run_to_end(self._env, self._name, self._robot.finish_move())

    def set_speed(self, mm_per_s: float) -> None:
        self._robot.set_speed(mm_per_s)

    def find_surface(self) -> Pose:
        return _run_to_end(self._env, self._name, self._robot.find_surface())


class ReadoutAdapter:
    """The `Readout` interface of the simulated readout."""

    def __init__(self, env: BenchEnvironment, name: str, readout: SimReadout) -> None:
        self._env = env
        self._name = name
        self._readout = readout

    def read(self) -> Reading:
        return _run_to_end(self._env, self._name, self._readout.read())

    def zero(self) -> None:
        _run_to_end(self._env, self._name, self._readout.zero())

    def set_integration_time(self, seconds: float) -> None:
        self._readout.set_integration_time(seconds)

    def set_range(self, volts: float | None) -> None:
        self._readout.set_range(volts)


class TransmitterAdapter:
    """The `Transmitter` interface of a simulated generator or handset."""

    def __init__(self, env: BenchEnvironment, name: str, source: RfSource) -> None:
        self._env = env
        self._name = name
        self._source = source

    def set_output(self, on: bool) -> None:
        _apply_link_fault(self._env, self._name)
        self._source.set_output(on)


class CallAdapter:
    """The `Transmitter` interface of a handset in a call. Switching it on waits until the call is connected."""

    def __init__(self, env: BenchEnvironment, name: str, call: Call) -> None:
        self._env = env
        self._name = name
        self._call = call

    def set_output(self, on: bool) -> None:
        _apply_link_fault(self._env, self._name)
        if on:
            self._call.dial()
            _run_to_end(self._env, None, self._call.wait_for_answer())
        else:
            self._call.hang_up()


class GeneratorAdapter(TransmitterAdapter):
    """The `Generator` and `Modulator` interfaces of the simulated RF chain."""

    _source: RfChain

    def level_dbm(self) -> float:
        return self._source.level_dbm

    def set_level(self, dbm: float) -> None:
        _apply_link_fault(self._env, self._name)
        self._source.set_level(dbm)

    def set_signal(self, signal: Signal) -> None:
        _apply_link_fault(self._env, self._name)
        self._source.set_signal(signal)


class MeterAdapter:
    """The `PowerMeter` interface of one of the simulated RF chain's meters."""

    def __init__(self, env: BenchEnvironment, name: str, chain: RfChain, meter: Meter) -> None:
        self._env = env
        self._name = name
        self._chain = chain
        self._meter = meter

    def read_dbm(self) -> float:
        return _run_to_end(self._env, self._name, self._chain.read_meter(self._meter))


class ConnectorAdapter:
    """The `Connector` interface of the simulated RF chain. An operator moves the cable, so it has no link."""

    def __init__(self, env: BenchEnvironment, chain: RfChain) -> None:
        self._env = env
        self._chain = chain

    def connect(self, load: Literal["source", "meter"]) -> None:
        _run_to_end(self._env, None, self._chain.connect(load))
