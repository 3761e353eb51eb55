"""PyVISA drivers with the same interfaces as the twin's instruments, for the twin's sockets or for real ones."""

import math
from contextlib import suppress
from dataclasses import astuple

import pyvisa

from sartwin.instruments.api.interfaces import CollisionError, InstrumentError, Pose, Reading
from sartwin.instruments.api.signals import Signal

_OVERLOAD = 9e37


class Link:
    """A connection to one VISA address. Nothing is ever searched for, and any failure is an `InstrumentError`."""

    def __init__(self, name: str, address: str, timeout_s: float = 120.0, library: str = "@py") -> None:
        self._name = f"{name} at {address}"
        try:
            resource = pyvisa.ResourceManager(library).open_resource(address, open_timeout=round(1e3 * timeout_s))
            assert isinstance(resource, pyvisa.resources.MessageBasedResource)
            resource.timeout, resource.read_termination, resource.write_termination = 1e3 * timeout_s, "\n", "\r\n"
        except Exception as error:  # each backend fails in its own way
            raise InstrumentError(f"{self._name} cannot be opened: {error}") from error
        self._resource = resource

    def write(self, command: str) -> None:
        try:
            self._resource.write(command)
        except (pyvisa.Error, OSError) as error:
            raise InstrumentError(f"{self._name} cannot be reached: {error}") from error

    def ask(self, command: str) -> str:
        self.write(command)
        try:
            return self._resource.read().strip()
        except (pyvisa.Error, OSError, UnicodeError) as error:
            raise InstrumentError(f"{self._name} did not answer {command}: {error}") from error

    def numbers(self, command: str, count: int) -> list[float]:
        reply = self.ask(command)
        with suppress(ValueError):
            if len(values := [float(part) for part in reply.split(",")]) == count and all(map(math.isfinite, values)):
                return values
        raise InstrumentError(f"{self._name} gave a garbled reply to {command}: {reply!r}")

    def set(self, command: str) -> None:
        """Send a SCPI command, and raise the error that it caused, if any."""
        self.write(command)
        self.check()

    def check(self) -> None:
        if (error := self.ask("SYST:ERR?")).split(",")[0] not in ("0", "+0"):
            raise (CollisionError if "hit the phantom" in error else InstrumentError)(f"{self._name}: {error}")

    def fail(self, kind: type[InstrumentError], cause: str) -> InstrumentError:
        return kind(f"{self._name}: {cause}")

    def close(self) -> None:
        with suppress(pyvisa.Error, OSError):
            self._resource.close()


class _ScpiDriver:
    def __init__(self, link: Link) -> None:
        self.link = link
        link.set("*CLS")


class ScpiGenerator(_ScpiDriver):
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
            raise self.link.fail(InstrumentError, f"it can be set to CW or pulses, and not to {signal.kind}")

    def make_safe(self) -> None:
        self.link.write(":OUTP OFF")


class ScpiBaseStation(_ScpiDriver):
    def set_output(self, on: bool) -> None:
        self.link.set(f"CALL {'ON' if on else 'OFF'}")

    def is_on(self) -> bool:
        return bool(self.link.numbers("CALL?", 1)[0])

    def make_safe(self) -> None:
        self.link.write("CALL OFF")


class ScpiPowerMeter(_ScpiDriver):
    def __init__(self, link: Link, frequency_mhz: float) -> None:
        super().__init__(link)
        link.set(f"SENS:FREQ {1e6 * frequency_mhz!r};:UNIT:POW DBM;:INIT:CONT OFF")

    def read_dbm(self) -> float:
        return self.link.numbers("INIT;FETC?", 1)[0]


class ScpiReadout(_ScpiDriver):
    def __init__(self, link: Link) -> None:
        super().__init__(link)
        link.set("ROUT:SCAN (@1:3);:SAMP:COUN 1;:TRIG:COUN 1;SOUR IMM")

    def read(self) -> Reading:
        volts = self.link.numbers("READ?", 3)
        if overloaded := max(map(abs, volts)) > _OVERLOAD:
            (full_scale,) = self.link.numbers("VOLT:RANG?", 1)
            volts = [min(max(value, -full_scale), full_scale) for value in volts]
        return Reading((volts[0], volts[1], volts[2]), overloaded)

    def zero(self) -> None:
        self.link.set("CAL:ZERO")

    def set_integration_time(self, seconds: float) -> None:
        self.link.set(f"VOLT:APER {float(seconds)!r}")

    def set_range(self, volts: float | None) -> None:
        self.link.set("VOLT:RANG MAX;RANG:AUTO ON" if volts is None else f"VOLT:RANG {float(volts)!r}")


class _RobotDriver:
    link: Link

    def start_move(self, pose: Pose) -> None:
        raise NotImplementedError

    def finish_move(self) -> None:
        raise NotImplementedError

    def move_to(self, pose: Pose) -> None:
        self.start_move(pose)
        self.finish_move()


class ScpiArm(_ScpiDriver, _RobotDriver):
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
    """Axes 1 to 3 must be x, y and z in mm. The roll axis, 4, is spoken to only once a pose has asked for a roll."""

    def __init__(self, link: Link) -> None:
        self.link, self._axes, self._moving = link, 3, False
        for _ in range(10):  # errors from before
            if not link.numbers("TE?", 1)[0]:
                break
        self._set("1MO;2MO;3MO")

    def pose(self) -> Pose:
        return Pose(*(self.link.numbers(f"{axis}TP", 1)[0] for axis in range(1, self._axes + 1)))

    def start_move(self, pose: Pose) -> None:
        if pose.tilt_deg:
            raise self.link.fail(InstrumentError, f"a gantry cannot lean the probe to {pose}")
        if self._moving:
            self.finish_move()
        self._axes, self._moving = max(self._axes, 4 if pose.roll_deg else 3), True
        targets = (*pose.point, pose.roll_deg)[: self._axes]
        self._set(";".join(f"{axis}PA{target:.12g}" for axis, target in enumerate(targets, 1)))

    def finish_move(self) -> None:
        self._moving = False
        self._set(";".join(f"{axis}WS" for axis in range(1, self._axes + 1)))

    def set_speed(self, mm_per_s: float) -> None:
        self._set(";".join(f"{axis}VA{mm_per_s:.12g}" for axis in (1, 2, 3)))

    def find_surface(self) -> Pose:
        (z,) = self.link.numbers("3FS?", 1)
        self._check()
        here = self.pose()
        return Pose(here.x_mm, here.y_mm, z, here.roll_deg)

    def make_safe(self) -> None:
        self.link.write("ST")

    def _set(self, commands: str) -> None:
        self.link.write(commands)
        self._check()

    def _check(self) -> None:
        if not (error := self.link.ask("TB?")).startswith("0,"):
            raise self.link.fail(CollisionError if "HARDWARE LIMIT" in error else InstrumentError, error)
