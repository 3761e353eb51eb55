"""The serial transport: a pseudo-terminal, which a client opens as it would a serial port."""

import logging
import os
import sys
from contextlib import suppress

from sartwin.instruments.wire.lines import LineConnection


class PseudoTerminal:
    """The server's end of a pseudo-terminal, which acts like a non-blocking socket.

    The client's end is held open too. The server's end would otherwise be readable, with an error, for as long as no
    client has the device open.

    Attributes:
        device: The path that a client opens.
    """

    def __init__(self, server_end: int, client_end: int, device: str) -> None:
        self._server_end = server_end
        self._client_end = client_end
        self.device = device

    def fileno(self) -> int:
        return self._server_end

    def recv(self, size: int, /) -> bytes:
        return os.read(self._server_end, size)

    def send(self, data: bytearray, /) -> int:
        """Send bytes. As on a line without flow control, those that overflow the client's buffer are lost."""
        with suppress(BlockingIOError):
            os.write(self._server_end, data)
        return len(data)

    def close(self) -> None:
        os.close(self._server_end)
        os.close(self._client_end)


class SerialConnection(LineConnection):
    """A serial line to the named instrument. It stays, whichever clients come and go."""

    stream: PseudoTerminal


def open_serial_line(instrument: str) -> SerialConnection | None:
    """Return a serial line to an instrument, or None if this system has no pseudo-terminal to give."""
    if sys.platform == "win32":
        return None
    import tty  # it cannot be imported on Windows

    try:
        server_end, client_end = os.openpty()
    except OSError as error:
        logging.getLogger(__name__).info("the %s has no serial port: %s", instrument, error)
        return None
    tty.setraw(client_end)  # a terminal would otherwise echo each reply back as a command
    os.set_blocking(server_end, False)
    return SerialConnection(PseudoTerminal(server_end, client_end, os.ttyname(client_end)), instrument)
