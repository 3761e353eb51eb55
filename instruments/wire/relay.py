"""`Relay`: passes bytes unchanged between clients and instruments on TCP sockets, and shows them to a `Tap`."""

import errno
import logging
import os
import re
import selectors
import socket
import struct
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.wire.lines import acknowledge_at_once
from sartwin.instruments.wire.tap import Tap

_SOCKET_ADDRESS = re.compile(r"TCPIP\d*::(?P<host>[^ ]+)::(?P<port>\d{1,5})::SOCKET", re.IGNORECASE)
_MAX_PORT = 65535
_MAX_CONNECT_S = 10.0
_RECEIVE_BYTES = 65536
_MAX_UNSENT_BYTES = 1 << 20
_MAX_RECEIVE_ROUNDS = 8  # so that a client that never pauses cannot keep its own bytes from being sent on
_log = logging.getLogger(__name__)


def socket_address(name: str, address: str) -> tuple[str, int]:
    """Return the host and the port of an instrument's VISA address, or raise `InputError` if it is no raw socket."""
    match = _SOCKET_ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) <= _MAX_PORT:
        raise InputError(
            f"instruments.{name}: {address!r} cannot be relayed; only a raw socket can, whose address is "
            "TCPIP::host::port::SOCKET"
        )
    return match["host"].strip("[]"), int(match["port"])


def connect(name: str, address: str, timeout_s: float) -> socket.socket:
    """Connect to an instrument's socket without sending anything, or raise `InstrumentError`."""
    try:
        stream = socket.create_connection(socket_address(name, address), min(timeout_s, _MAX_CONNECT_S))
    except (OSError, UnicodeError) as error:
        raise InstrumentError(f"{name} at {address} cannot be reached: {error}") from error
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return stream


@dataclass(eq=False)
class _End:
    """One of a link's two sockets."""

    stream: socket.socket
    arrived: bytearray = field(default_factory=bytearray)  # read from it, and not yet shown to the tap
    unsent: bytearray = field(default_factory=bytearray)  # to be written to it
    has_ended: bool = False  # whether it will send nothing more
    is_shut: bool = False  # whether it has been told that the other end will send nothing more
    is_broken: bool = False  # whether its connection was reset or refused
    is_connecting: bool = False
    events: int = 0  # that the selector watches it for


@dataclass(eq=False)
class _Link:
    """A client's connection, and the connection to the instrument that stands for it."""

    client: _End
    instrument: _End
    tap: Tap

    @property
    def directions(self) -> tuple[tuple[_End, _End], tuple[_End, _End]]:
        """Each end, with the other."""
        return (self.client, self.instrument), (self.instrument, self.client)


class Relay:
    """Connects to each instrument and listens for its clients as soon as it is created. `serve` then relays.

    Each client has a connection of its own to the instrument. The first takes over the one that was opened at the
    start, so an instrument sees no connection and no byte that the clients would not have made themselves.

    Args:
        targets: The VISA address of each instrument, by name.
        host: The address to listen on.
        ports: The port to listen on for each instrument, or 0 for any that is free.
        open_tap: Given an instrument's name, returns the tap for a new connection to it.
        timeout_s: How long to wait for each instrument at the start, in seconds.

    Attributes:
        addresses: The VISA address that stands for each instrument, by name.
    """

    def __init__(
        self,
        targets: Mapping[str, str],
        host: str,
        ports: Mapping[str, int],
        open_tap: Callable[[str], Tap],
        timeout_s: float,
    ) -> None:
        self._targets = targets
        self._open_tap = open_tap
        self._selector = selectors.DefaultSelector()
        self._links: list[_Link] = []
        self._listeners: list[socket.socket] = []
        self._unused: dict[str, socket.socket] = {}  # the connections from the start that no client has yet
        self._stopping = False
        self._wake_receiver, self._wake_sender = socket.socketpair()  # lets `stop` interrupt the selector
        self._selector.register(self._wake_receiver, selectors.EVENT_READ, None)
        try:
            for name, address in targets.items():
                self._unused[name] = connect(name, address, timeout_s)
            self._peers = {name: (stream.family, stream.getpeername()) for name, stream in self._unused.items()}
            self.addresses = {name: self._listen(name, host, ports[name]) for name in targets}
        except BaseException:
            self.close()
            raise

    def _listen(self, name: str, host: str, port: int) -> str:
        try:
            listener = socket.create_server((host, port))
        except (OSError, OverflowError) as error:
            raise InputError(f"--port: cannot listen on {host}:{port} ({error}); try --port 0") from error
        listener.setblocking(False)
        self._listeners.append(listener)
        self._selector.register(listener, selectors.EVENT_READ, name)
        return f"TCPIP::{host}::{listener.getsockname()[1]}::SOCKET"

    def serve(self) -> None:
        """Relay until `stop` is called, from another thread or a signal handler.

        A program that is waiting for a reply cannot have sent anything since its query. Whatever has arrived is
        therefore read first, and commands are passed on before queries, which keeps one program's order across all
        of its connections.
        """
        is_last_round = False
        while not is_last_round:
            is_last_round = self._stopping
            self._receive(None)
            for _ in range(_MAX_RECEIVE_ROUNDS):
                if not self._receive(0):
                    break
            for link in self._links:
                self._pass_on(link, link.instrument, link.client, link.tap.from_instrument)
            for link in sorted(self._links, key=lambda link: link.tap.has_query(link.client.arrived)):
                self._pass_on(link, link.client, link.instrument, link.tap.from_client)
            for link in list(self._links):
                self._watch_or_close(link)

    def stop(self) -> None:
        """Make `serve` pass on what has arrived, and return."""
        self._stopping = True
        with suppress(OSError):  # it is closed already
            self._wake_sender.send(b"!")

    def close(self) -> None:
        """Close every listener and connection."""
        for link in self._links:
            link.tap.close()
            for end, _ in link.directions:
                end.stream.close()
        for stream in (*self._listeners, *self._unused.values(), self._wake_receiver, self._wake_sender):
            stream.close()
        self._selector.close()

    def _receive(self, timeout_s: float | None) -> bool:
        """Accept new clients and read what has arrived. Return whether there was any of either."""
        arrived = False
        for key, events in self._selector.select(timeout_s):
            if isinstance(key.data, _End):
                if events & selectors.EVENT_READ:
                    arrived |= _read(key.data)
            elif isinstance(key.fileobj, socket.socket) and key.data:
                arrived |= self._accept(key.fileobj, key.data)
        return arrived

    def _accept(self, listener: socket.socket, name: str) -> bool:
        try:
            client, _ = listener.accept()
        except OSError:
            return False
        try:
            instrument = self._reach(name)
        except OSError as error:
            self._report_unreachable(name, str(error))
            _reset(client)
            return False
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._links.append(link := _Link(_End(client), instrument, self._open_tap(name)))
        self._watch_or_close(link)
        return True

    def _reach(self, name: str) -> _End:
        """Return a connection to an instrument. A new one is not waited for, as that would hold up the other links."""
        if stream := self._unused.pop(name, None):
            stream.setblocking(False)
            if _is_open(stream):
                return _End(stream)
            stream.close()
        family, peer = self._peers[name]
        stream = socket.socket(family)
        stream.setblocking(False)
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (code := stream.connect_ex(peer)) not in (0, errno.EINPROGRESS, errno.EWOULDBLOCK):
            stream.close()
            raise OSError(code, os.strerror(code))
        return _End(stream, is_connecting=True)

    def _report_unreachable(self, name: str, cause: str) -> None:
        _log.warning("%s at %s cannot be reached (%s), so its client is disconnected", name, self._targets[name], cause)

    def _pass_on(self, link: _Link, source: _End, sink: _End, show: Callable[[bytes], None]) -> None:
        """Record what has arrived at one end and send it from the other, followed by the end of the stream if any."""
        if source.arrived:
            show(bytes(source.arrived))
            sink.unsent += source.arrived
            source.arrived.clear()
        if sink.is_connecting:
            self._check_connected(link.tap.instrument, sink)
        if sink.is_connecting:
            return
        try:
            if sink.unsent:
                del sink.unsent[: sink.stream.send(sink.unsent)]
            if source.has_ended and not (source.is_broken or sink.unsent or sink.is_shut):
                sink.is_shut = True
                sink.stream.shutdown(socket.SHUT_WR)
        except BlockingIOError:
            pass
        except OSError:  # what it sent before it went can still be read
            sink.is_broken = sink.is_shut = True
            sink.unsent.clear()

    def _check_connected(self, name: str, end: _End) -> None:
        if code := end.stream.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._report_unreachable(name, os.strerror(code))
            end.is_connecting = False
            end.is_broken = end.has_ended = True
            return
        with suppress(OSError):
            end.stream.getpeername()
            end.is_connecting = False

    def _watch_or_close(self, link: _Link) -> None:
        """Close a link that is finished or broken, or else watch its ends for the events that they can use now."""
        is_broken = any(end.is_broken and end.has_ended and not other.unsent for end, other in link.directions)
        is_over = is_broken or all(end.is_shut and end.has_ended for end, _ in link.directions)
        for end, other in link.directions:
            events = 0
            if not (is_over or end.is_connecting or end.has_ended) and len(other.unsent) < _MAX_UNSENT_BYTES:
                events |= selectors.EVENT_READ
            if not is_over and (end.unsent or end.is_connecting):
                events |= selectors.EVENT_WRITE
            if events != end.events:
                if end.events:
                    self._selector.unregister(end.stream)
                if events:
                    self._selector.register(end.stream, events, end)
                end.events = events
        if is_over:
            self._links.remove(link)
            link.tap.close()
            for end, other in link.directions:
                if other.is_broken and not end.is_shut:
                    _reset(end.stream)
                end.stream.close()


def _read(end: _End) -> bool:
    """Read what has arrived at an end, and return whether anything had."""
    try:
        data = end.stream.recv(_RECEIVE_BYTES)
    except BlockingIOError:
        return False
    except OSError:
        end.is_broken = True
        data = b""
    end.arrived += data
    end.has_ended = not data
    acknowledge_at_once(end.stream)
    return bool(data)


def _is_open(stream: socket.socket) -> bool:
    """Return whether an instrument has kept an idle connection, without taking any of its bytes."""
    try:
        return bool(stream.recv(1, socket.MSG_PEEK))
    except OSError as error:
        return isinstance(error, BlockingIOError)


def _reset(stream: socket.socket) -> None:
    """Close a connection in such a way that its other end gets an error, and not an orderly end."""
    with suppress(OSError):
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    stream.close()
