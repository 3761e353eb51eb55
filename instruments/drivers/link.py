"""`Link`: the connection that a driver talks through. This is the only module that imports PyVISA."""

import math
from contextlib import suppress

import pyvisa
from pyvisa.constants import ControlFlow, Parity, StopBits

from sartwin.instruments.api.interfaces import CollisionError, InstrumentError
from sartwin.instruments.api.serial_port import SerialPort


class Link:
    """A connection to one VISA address. It never searches for instruments, and any failure is an `InstrumentError`.

    Args:
        name: The instrument's name, for messages.
        address: Its VISA address.
        timeout_s: How long to wait for the connection and for each reply, in seconds.
        library: The VISA library, as PyVISA names it.
        serial_port: The settings to give the port if the address is a serial one, or None to keep VISA's.
    """

    def __init__(
        self,
        name: str,
        address: str,
        timeout_s: float = 120.0,
        library: str = "@py",
        serial_port: SerialPort | None = None,
    ) -> None:
        self._name = f"{name} at {address}"
        try:
            resource = pyvisa.ResourceManager(library).open_resource(address, open_timeout=round(1e3 * timeout_s))
            assert isinstance(resource, pyvisa.resources.MessageBasedResource)
            resource.timeout = 1e3 * timeout_s
            resource.read_termination = "\n"
            resource.write_termination = "\r\n"
            if serial_port and isinstance(resource, pyvisa.resources.SerialInstrument):
                _set_up_port(resource, serial_port)
        except Exception as error:  # each backend fails in its own way
            raise InstrumentError(f"{self._name} cannot be opened: {error}") from error
        self._resource = resource

    def write(self, command: str) -> None:
        """Send a line."""
        try:
            self._resource.write(command)
        except (pyvisa.Error, OSError) as error:
            raise InstrumentError(f"{self._name} cannot be reached: {error}") from error

    def ask(self, command: str) -> str:
        """Send a query, and return its reply."""
        self.write(command)
        try:
            return self._resource.read().strip()
        except (pyvisa.Error, OSError, UnicodeError, RuntimeError) as error:  # the last is a broken HiSLIP link
            raise InstrumentError(f"{self._name} did not answer {command}: {error}") from error

    def numbers(self, command: str, count: int) -> list[float]:
        """Send a query whose reply must be `count` finite numbers, and return them."""
        reply = self.ask(command)
        with suppress(ValueError):
            values = [float(part) for part in reply.split(",")]
            if len(values) == count and all(map(math.isfinite, values)):
                return values
        raise InstrumentError(f"{self._name} gave a garbled reply to {command}: {reply!r}")

    def set(self, command: str) -> None:
        """Send a SCPI command, and raise the error that it caused, if any."""
        self.write(command)
        self.check()

    def check(self) -> None:
        """Raise the oldest error in the instrument's SCPI error queue, if there is one."""
        error = self.ask("SYST:ERR?")
        if error.split(",")[0] not in ("0", "+0"):
            raise self.fail(CollisionError if "hit the phantom" in error else InstrumentError, error)

    def fail(self, kind: type[InstrumentError], cause: str) -> InstrumentError:
        """Return an error, for the caller to raise, that names this instrument and its address."""
        return kind(f"{self._name}: {cause}")

    def close(self) -> None:
        """Close the connection, even if it is broken or already closed."""
        with suppress(pyvisa.Error, OSError):
            self._resource.close()


def _set_up_port(resource: pyvisa.resources.SerialInstrument, port: SerialPort) -> None:
    resource.baud_rate = port.baud_rate
    resource.flow_control = ControlFlow[port.flow_control.replace("-", "_")]
    resource.data_bits = port.data_bits
    resource.parity = Parity[port.parity]
    resource.stop_bits = StopBits.two if port.stop_bits == 2 else StopBits.one
