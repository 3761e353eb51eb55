"""Drivers that give an instrument at a VISA address the same interface as its simulated counterpart.

They work with a served twin's sockets, and use the commands of real instruments.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import astuple
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from sartwin.instruments.api.interfaces import CollisionError, InstrumentError, Pose, Reading
from sartwin.instruments.api.signals import Signal

if TYPE_CHECKING:  # every scenario loads this module, and PyVISA is slow to import
    from sartwin.instruments.drivers.link import Link

_OVERLOAD_THRESHOLD = 9e37  # SCPI reports an overload as 9.9E37
_ESP300_ERROR_QUEUE_LENGTH = 10


@runtime_checkable
class Stoppable(Protocol):
    """The driver of an instrument that radiates or moves, and so must be stopped however a run ends."""

    link: Link

    def make_safe(self) -> None:
        """Switch the RF off or stop the motion, without waiting for a reply."""


class ScpiDriver:
    """The base of the SCPI drivers. It starts by clearing the errors that earlier clients left."""

    def __init__(self, link: Link) -> None:
        self.link = link
        link.set("*CLS")


class ScpiGenerator(ScpiDriver):
    """The `Generator` and `Modulator` interfaces of a SCPI signal generator."""

    def set_frequency(self, mhz: float) -> None:
        self.link.set(f":FREQ {mhz!r} MHZ")

    def set_output(self, on: bool) -> None:
        self.link.set(f":OUTP {'ON' if on else 'OFF'}")

    def is_on(self) -> bool:
        return bool(self.link.numbers(":OUTP?", 1)[0])

    def level_dbm(self) -> float:
        return self.link.numbers(":POW?", 1)[0]

    def set_level(self, dbm: float) -> None:
        self.link.set(f":POW {float(dbm)!r} DBM")

    def set_signal(self, signal: Signal) -> None:
        if signal.kind == "pulsed":
            self.link.set(f":PULM:INT:FREQ {signal.rate_hz!r};DCYC {100 * signal.duty!r};:PULM:STAT ON;:OUTP:MOD ON")
        elif signal.kind == "cw":
            self.link.set(":PULM:STAT OFF;:OUTP:MOD OFF")
        else:
            raise self.link.fail(InstrumentError, f"the driver can set CW or pulses, but not {signal.kind}")

    def make_safe(self) -> None:
        self.link.write(":OUTP OFF")


class ScpiBaseStation(ScpiDriver):
    """The `Transmitter` interface of a base-station simulator, which starts and ends a handset's call."""

    def set_output(self, on: bool) -> None:
        self.link.set("CALL ON;*WAI" if on else "CALL OFF")

    def is_on(self) -> bool:
        return bool(self.link.numbers("CALL?", 1)[0])

    def make_safe(self) -> None:
        self.link.write("CALL OFF")


class ScpiPowerMeter(ScpiDriver):
    """The `PowerMeter` interface of a SCPI power meter."""

    def __init__(self, link: Link, frequency_mhz: float) -> None:
        super().__init__(link)
        link.set(f"SENS:FREQ {1e6 * frequency_mhz!r};:UNIT:POW DBM;:INIT:CONT OFF")

    def read_dbm(self) -> float:
        return self.link.numbers("INIT;FETC?", 1)[0]


class ScpiReadout(ScpiDriver):
    """The `Readout` interface of a scanning voltmeter with the probe's sensors on channels 1 to 3."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        link.set("ROUT:SCAN (@1:3);:SAMP:COUN 1;:TRIG:COUN 1;SOUR IMM")

    def read(self) -> Reading:
        volts = self.link.numbers("READ?", 3)
        overloaded = max(map(abs, volts)) > _OVERLOAD_THRESHOLD
        if overloaded:
            (full_scale,) = self.link.numbers("VOLT:RANG?", 1)
            volts = [min(max(value, -full_scale), full_scale) for value in volts]
        return Reading((volts[0], volts[1], volts[2]), overloaded)

    def zero(self) -> None:
        self.link.set("CAL:ZERO")

    def set_integration_time(self, seconds: float) -> None:
        self.link.set(f"VOLT:APER {float(seconds)!r}")

    def set_range(self, volts: float | None) -> None:
        self.link.set("VOLT:RANG MAX;RANG:AUTO ON" if volts is None else f"VOLT:RANG {float(volts)!r}")


class _RobotDriver(ABC):
    @abstractmethod
    def start_move(self, pose: Pose) -> None: ...

    @abstractmethod
    def finish_move(self) -> None: ...

    def move_to(self, pose: Pose) -> None:
        self.start_move(pose)
        self.finish_move()


class ScpiArm(ScpiDriver, _RobotDriver):
    """The `Robot` interface of an arm that takes the served arm's SCPI commands."""

    def pose(self) -> Pose:
        return Pose(*self.link.numbers("POSE?", 6))

    def start_move(self, pose: Pose) -> None:
        self.link.set("MOVE " + ",".join(repr(float(value)) for value in astuple(pose)))

    def finish_move(self) -> None:
        self.link.set("*WAI")

    def set_speed(self, mm_per_s: float) -> None:
        self.link.set(f"SPE {float(mm_per_s)!r}")

    def find_surface(self) -> Pose:
        values = self.link.numbers("SURF?", 6)
        self.link.check()
        return Pose(*values)

    def make_safe(self) -> None:
        self.link.write("ABOR")


class Esp300(_RobotDriver):
    """The `Robot` interface of a Newport ESP300, whose axes 1 to 3 must be x, y and z in mm.

    Axis 4 rolls the probe. It is not addressed until a pose asks for a roll, so a stage with three axes works too.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self._axis_count = 3
        self._moving = False
        for _ in range(_ESP300_ERROR_QUEUE_LENGTH):  # discard the errors that earlier clients left
            if not link.numbers("TE?", 1)[0]:
                break
        self._set("1MO;2MO;3MO")

    def pose(self) -> Pose:
        return Pose(*(self.link.numbers(f"{axis}TP", 1)[0] for axis in range(1, self._axis_count + 1)))

    def start_move(self, pose: Pose) -> None:
        if pose.tilt_deg:
            raise self.link.fail(InstrumentError, f"a gantry cannot lean the probe to {pose}")
        if self._moving:
            self.finish_move()
        if pose.roll_deg:
            self._axis_count = 4
        self._moving = True
        targets = (*pose.point, pose.roll_deg)[: self._axis_count]
        self._set(";".join(f"{axis}PA{target:.12g}" for axis, target in enumerate(targets, 1)))

    def finish_move(self) -> None:
        self._moving = False
        self._set(";".join(f"{axis}WS" for axis in range(1, self._axis_count + 1)))

    def set_speed(self, mm_per_s: float) -> None:
        self._set(";".join(f"{axis}VA{mm_per_s:.12g}" for axis in (1, 2, 3)))

    def find_surface(self) -> Pose:
        (z,) = self.link.numbers("3FS?", 1)
        self._check()
        pose = self.pose()
        return Pose(pose.x_mm, pose.y_mm, z, pose.roll_deg)

    def make_safe(self) -> None:
        self.link.write("ST")

    def _set(self, commands: str) -> None:
        self.link.write(commands)
        self._check()

    def _check(self) -> None:
        if not (error := self.link.ask("TB?")).startswith("0,"):
            raise self.link.fail(CollisionError if "HARDWARE LIMIT" in error else InstrumentError, error)
