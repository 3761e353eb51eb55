"""The plain transport, in which each line of text is one message: a raw socket."""

import re
import socket
from contextlib import suppress

from sartwin.instruments.wire.connection import Connection, Stream
from sartwin.instruments.wire.dispatch import MAX_LINE_BYTES
from sartwin.instruments.wire.session import Session

_LINE_END = re.compile(rb"[\r\n]")


class LineSplitter:
    """Cuts a stream of bytes into lines."""

    def __init__(self) -> None:
        self._partial_line = b""

    def split(self, data: bytes) -> list[str | None]:
        """Return the lines that these bytes complete, with None for one that is too long, and keep the remainder."""
        *lines, remainder = _LINE_END.split(self._partial_line + data)
        # Of a line that is already too long, keep only enough filler to show that it is.
        self._partial_line = remainder if len(remainder) <= MAX_LINE_BYTES else b"?" * (MAX_LINE_BYTES + 1)
        return [line.decode("latin-1") if len(line) <= MAX_LINE_BYTES else None for line in lines if line.strip()]


class LineConnection(Connection):
    """A connection that carries lines to and from the named instrument."""

    session: Session

    def __init__(self, stream: Stream, instrument: str) -> None:
        super().__init__(stream)
        self.session = Session(instrument, self)
        self._splitter = LineSplitter()

    def add_data(self, data: bytes) -> None:
        if b"?" not in data:
            acknowledge_at_once(self.stream)
        self.session.lines.extend(self._splitter.split(data))


def acknowledge_at_once(stream: Stream) -> None:
    """Acknowledge data that no reply will, as the client's next command would otherwise wait 40 ms for that."""
    if isinstance(stream, socket.socket) and hasattr(socket, "TCP_QUICKACK"):
        with suppress(OSError):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
