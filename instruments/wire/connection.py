"""`Connection`, the base of every transport: a stream of bytes that is read and written without blocking."""

import time
from abc import ABC, abstractmethod
from typing import Protocol

from sartwin.instruments.wire.session import Session

_RECEIVE_BYTES = 16384
_MAX_UNSENT_BYTES = 1 << 20


class Stream(Protocol):
    """A non-blocking socket, or anything else that a selector can watch and that acts like one."""

    def fileno(self) -> int: ...
    def recv(self, size: int, /) -> bytes: ...
    def send(self, data: bytearray, /) -> int: ...
    def close(self) -> None: ...


class Connection(ABC):
    """One client's stream. A transport subclasses it, and turns the bytes that arrive into lines for its session.

    Attributes:
        stream: The socket or terminal.
        session: The queue for the instrument that it talks to, or None if it has none.
        connected: True until the client closes its end. Lines that it sent before are still executed.
        unsent: The bytes that wait to be sent.
        held_until_s: The time on the monotonic clock before which nothing is sent, or 0.
    """

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.session: Session | None = None
        self.connected = True
        self.unsent = bytearray()
        self.held_until_s = 0.0

    @abstractmethod
    def add_data(self, data: bytes) -> None:
        """Take bytes that have arrived."""

    @property
    def congested(self) -> bool:
        """Whether the client has left so many bytes unread that it gets no more service for now."""
        return len(self.unsent) >= _MAX_UNSENT_BYTES

    @property
    def can_receive(self) -> bool:
        """Whether more of the client's bytes can be taken."""
        return self.connected and not self.congested and not (self.session and self.session.full)

    @property
    def finished(self) -> bool:
        """Whether the client has gone, and nothing is left to do for it."""
        return not (self.connected or self.unsent or (self.session and not self.session.idle))

    def receive(self) -> bool:
        """Read what has arrived, and return whether anything had."""
        try:
            data = self.stream.recv(_RECEIVE_BYTES)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        if data:
            self.add_data(data)
        else:
            self.connected = False
        return bool(data)

    def send_reply(self, reply: bytes, delay_s: float = 0.0) -> None:
        """Send bytes, after a delay in wall-clock seconds."""
        if delay_s:
            self.held_until_s = time.monotonic() + delay_s
        self.unsent += reply
        self.flush()

    def flush(self) -> None:
        """Send as much as the stream takes now."""
        if self.held_until_s and time.monotonic() < self.held_until_s:
            return
        self.held_until_s = 0.0
        try:
            del self.unsent[: self.stream.send(self.unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self.unsent.clear()
