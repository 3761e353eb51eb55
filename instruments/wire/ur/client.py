"""`Client`, the base of the controller's three kinds of connection."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol

from sartwin.instruments.wire.connection import Connection, Stream
from sartwin.instruments.wire.ur.controller import Controller
from sartwin.instruments.wire.ur.refusal import Refusal


class Host(Protocol):
    """What a connection needs of the service that accepted it."""

    @property
    def controller(self) -> Controller: ...
    @property
    def clients(self) -> Sequence["Client"]: ...


class Client(Connection):
    """A connection to the controller, which the link faults of the `robot` instrument silence or drop."""

    def __init__(self, stream: Stream, host: Host) -> None:
        super().__init__(stream)
        self.host = host
        self._is_closing = False

    @abstractmethod
    def handle(self, data: bytes) -> None:
        """Act on bytes that have arrived. Raising `Refusal` stops the program, and closes the connection."""

    @abstractmethod
    def report(self, reason: str) -> None:
        """Tell the client why the program has stopped, if its protocol has a way to."""

    @property
    def is_cut_off(self) -> bool:
        """Whether nothing passes over this connection at present."""
        return self._is_closing or self._has_fault("silence") or self._has_fault("dropped-connection")

    @property
    def finished(self) -> bool:
        return self._is_closing or not self.connected or self._has_fault("dropped-connection")

    def add_data(self, data: bytes) -> None:
        if self.is_cut_off:
            return
        try:
            self.handle(data)
        except Refusal as refusal:
            self.host.controller.stop_with_error(f"{refusal}; the connection is closed")
            self.close_soon()

    def close_soon(self) -> None:
        """Have the server close the connection."""
        self._is_closing = True

    def offer(self, data: bytes) -> None:
        """Send bytes that the client has not asked for, unless it has left earlier ones unread."""
        if not (self.unsent or self.is_cut_off):
            self.send_reply(data)

    def _has_fault(self, kind: str) -> bool:
        return self.host.controller.env.faults.find(kind, instrument="robot") is not None
