"""The server's event loop: one thread that watches every listener and connection, and runs the scheduler."""

import math
import selectors
import socket
import time
from collections.abc import Callable
from functools import partial

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire.connection import Connection
from sartwin.instruments.wire.dispatch import InstrumentSet
from sartwin.instruments.wire.lines import LineConnection
from sartwin.instruments.wire.scheduler import Scheduler

MAX_CLIENTS = 64
_MAX_PORT = 65535
_MAX_SLEEP_S = 60


class Server:
    """Listens on one TCP port for each instrument as soon as it is created. `serve` then answers the clients.

    Args:
        instruments: The instruments, in the order of their ports.
        host: The address to listen on.
        port: The first of the consecutive ports, or 0 for any that are free.

    Attributes:
        addresses: The VISA address of each instrument, by name.
        scheduler: Executes the clients' lines.
    """

    def __init__(self, instruments: InstrumentSet, host: str, port: int) -> None:
        count = len(instruments.interpreters)
        if port + count - 1 > _MAX_PORT:
            raise InputError(
                f"--port: the {count} instruments take consecutive ports, so the first must be at most "
                f"{_MAX_PORT - count + 1}, not {port}"
            )
        self._instruments = instruments
        self._host = host
        self.scheduler = Scheduler(instruments, partial(self._poll_streams, 0))
        self._selector = selectors.DefaultSelector()
        self._listeners: list[socket.socket] = []
        self._watched: dict[Connection, int] = {}  # every connection, with the selector events that it is watched for
        self._stopping = False
        self._wake_receiver, self._wake_sender = socket.socketpair()  # lets `stop` interrupt the selector
        self._selector.register(self._wake_receiver, selectors.EVENT_READ, None)
        self.addresses: dict[str, str] = {}
        for offset, name in enumerate(instruments.interpreters):
            bound = self.listen(port + offset if port else 0, partial(LineConnection, instrument=name))
            self.addresses[name] = f"TCPIP0::{host}::{bound}::SOCKET"

    def listen(self, port: int, connect: Callable[[socket.socket], Connection]) -> int:
        """Listen on a port, or on any free one for 0, and return it. `connect` wraps each socket that is accepted."""
        try:
            listener = socket.create_server((self._host, port), backlog=MAX_CLIENTS)
        except (OSError, OverflowError) as error:
            self.close()
            raise InputError(f"--port: cannot listen on {self._host}:{port} ({error}); try --port 0") from error
        listener.setblocking(False)
        self._listeners.append(listener)
        self._selector.register(listener, selectors.EVENT_READ, connect)
        return int(listener.getsockname()[1])

    def add(self, connection: Connection) -> None:
        """Serve a connection, with its session if it has one."""
        self._watched[connection] = 0
        if connection.session:
            self.scheduler.sessions.append(connection.session)
        self._update_selector(connection)

    def serve(self) -> None:
        """Serve until `stop` is called from another thread."""
        pacer = self._instruments.pacer
        pacer.follow(pacer.env)
        clock_has_further_to_go = False
        while not self._stopping:
            wait_s = 0.0 if clock_has_further_to_go else pacer.seconds_to_next_event()
            for connection in self._watched:
                if connection.held_until_s:
                    wait_s = min(wait_s, connection.held_until_s - time.monotonic())
            self._poll_streams(None if wait_s == math.inf else min(max(wait_s, 0), _MAX_SLEEP_S))
            clock_has_further_to_go = self.scheduler.run()
            for connection in list(self._watched):
                self._flush_or_close(connection)

    def stop(self) -> None:
        """Make `serve` return."""
        self._stopping = True
        self._wake_sender.send(b"!")

    def close(self) -> None:
        """Close every listener and connection."""
        for connection in self._watched:
            connection.stream.close()
        for listener in (*self._listeners, self._wake_receiver, self._wake_sender):
            listener.close()
        self._selector.close()

    def _poll_streams(self, timeout_s: float | None) -> bool:
        """Accept new connections and receive data. Return whether either had arrived."""
        arrived = False
        for key, events in self._selector.select(timeout_s):
            if isinstance(connection := key.data, Connection):
                if events & selectors.EVENT_READ:
                    arrived |= connection.receive()
                    if not connection.can_receive:
                        self._update_selector(connection)
            elif isinstance(key.fileobj, socket.socket) and key.data:
                arrived |= self._accept(key.fileobj, key.data)
        return arrived

    def _accept(self, listener: socket.socket, connect: Callable[[socket.socket], Connection]) -> bool:
        if len(self._watched) >= MAX_CLIENTS and self._finish_departed_clients():
            return False  # the listener stays readable, so this client is accepted once there is room
        try:
            accepted, _ = listener.accept()
        except OSError:
            return False
        if len(self._watched) >= MAX_CLIENTS:
            accepted.close()
            return False
        accepted.setblocking(False)
        accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.add(connect(accepted))
        return True

    def _finish_departed_clients(self) -> bool:
        """Let the waits of clients that have gone pass in virtual time, and return whether that will make room."""
        departed = (connection.session for connection in self._watched if not connection.connected)
        return any(session and session.job for session in departed) and self.scheduler.finish_a_wait()

    def _flush_or_close(self, connection: Connection) -> None:
        """Send unsent replies, and close a connection that is finished or that a fault drops."""
        if connection.unsent:
            connection.flush()
        faults = self._instruments.pacer.env.faults
        session = connection.session
        dropped = faults.active and session and faults.find("dropped-connection", instrument=session.instrument)
        if not (dropped or connection.finished):
            self._update_selector(connection)
            return
        if self._watched.pop(connection):
            self._selector.unregister(connection.stream)
        if session:
            self.scheduler.sessions.remove(session)
        connection.stream.close()

    def _update_selector(self, connection: Connection) -> None:
        """Watch a connection for the events that it can use now."""
        events = selectors.EVENT_READ if connection.can_receive else 0
        # Being able to write also wakes the loop for lines that were held back by unsent replies.
        if (connection.unsent and not connection.held_until_s) or (connection.session and connection.session.ready):
            events |= selectors.EVENT_WRITE
        if events != self._watched[connection]:
            if self._watched[connection]:
                self._selector.unregister(connection.stream)
            if events:
                self._selector.register(connection.stream, events, connection)
            self._watched[connection] = events
