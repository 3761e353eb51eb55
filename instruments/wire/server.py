"""The server's event loop: one thread that watches every listener and connection, and runs the scheduler."""

import math
import selectors
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire.connection import Connection
from sartwin.instruments.wire.dispatch import InstrumentSet
from sartwin.instruments.wire.esp300_commands import Esp300Commands
from sartwin.instruments.wire.hislip import STANDARD_PORT, HislipConnection, HislipPort
from sartwin.instruments.wire.lines import LineConnection
from sartwin.instruments.wire.protocol import Ieee488Device
from sartwin.instruments.wire.scheduler import Scheduler
from sartwin.instruments.wire.terminal import SerialConnection, open_serial_line

MAX_CLIENTS = 64
_MAX_PORT = 65535
_MAX_SLEEP_S = 60


class Server:
    """Listens as soon as it is created. `serve` then answers the clients.

    Each instrument has a TCP port of its own. The SCPI instruments also share one for HiSLIP, and the gantry also has
    a pseudo-terminal.

    Args:
        instruments: The instruments, in the order of their ports.
        host: The address to listen on.
        port: The first of the consecutive ports, or 0 for any that are free.

    Attributes:
        addresses: The VISA address of each instrument's socket, by name.
        hislip_addresses: The VISA address of each SCPI instrument over HiSLIP, by name.
        serial_device: The path of the gantry's serial port, or None if there is none.
        scheduler: Executes the clients' lines.
        periodic_tasks: Functions that are called in every turn of the loop. Each returns the wall-clock seconds
            within which it needs the next turn.
        ur_host: The host of the Universal Robots controller, or None if none is served.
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
        self.scheduler = Scheduler(instruments, self._receive_without_waiting)
        self._selector = selectors.DefaultSelector()
        self._listeners: list[socket.socket] = []
        self._watched: dict[Connection, int] = {}  # every connection, with the selector events that it is watched for
        self._serial: SerialConnection | None = None
        self.periodic_tasks: list[Callable[[], float]] = []
        self.ur_host: str | None = None
        self._stopping = False
        self._wake_receiver, self._wake_sender = socket.socketpair()  # lets `stop` interrupt the selector
        self._selector.register(self._wake_receiver, selectors.EVENT_READ, None)
        self.addresses: dict[str, str] = {}
        for offset, (name, interpreter) in enumerate(instruments.interpreters.items()):
            with_blocks = isinstance(interpreter, Ieee488Device) and not instruments.pacer.env.format_1
            connect = partial(LineConnection, instrument=name, with_blocks=with_blocks)
            bound = self.listen(port + offset if port else 0, connect)
            self.addresses[name] = f"TCPIP::{host}::{bound}::SOCKET"  # some clients refuse a board number
            if isinstance(interpreter, Esp300Commands):
                self._serial = open_serial_line(name)
        self.serial_device = self._serial.stream.device if self._serial else None
        if self._serial:
            self.add(self._serial)
        self.hislip_addresses = self._listen_for_hislip(on_standard_port=bool(port))

    def _listen_for_hislip(self, on_standard_port: bool) -> dict[str, str]:
        """Listen on HiSLIP's own port if that is asked for and free, or else on any. Return the addresses."""
        names = {
            f"hislip{offset}": name
            for offset, (name, interpreter) in enumerate(self._instruments.interpreters.items())
            if isinstance(interpreter, Ieee488Device)
        }
        connect = partial(HislipConnection, port=HislipPort(names, self.scheduler.sessions.append))
        bound = 0
        if on_standard_port:
            with suppress(OSError):  # another server has it
                bound = self._open_listener(STANDARD_PORT, connect)
        bound = bound or self.listen(0, connect)
        return {name: f"TCPIP::{self._host}::{sub_address},{bound}::INSTR" for sub_address, name in names.items()}

    def listen(self, port: int, connect: Callable[[socket.socket], Connection]) -> int:
        """Listen on a port, or on any free one for 0, and return it. `connect` wraps each socket that is accepted."""
        try:
            return self._open_listener(port, connect)
        except (OSError, OverflowError) as error:
            self.close()
            raise InputError(f"--port: cannot listen on {self._host}:{port} ({error}); try --port 0") from error

    def _open_listener(self, port: int, connect: Callable[[socket.socket], Connection]) -> int:
        return self.add_listener(socket.create_server((self._host, port), backlog=MAX_CLIENTS), connect)

    def add_listener(self, listener: socket.socket, connect: Callable[[socket.socket], Connection]) -> int:
        """Take over a listening socket, and return its port. `connect` wraps each socket that is accepted."""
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
        task_wait_s = math.inf
        while not self._stopping:
            wait_s = 0.0 if clock_has_further_to_go else min(pacer.seconds_to_next_event(), task_wait_s)
            for connection in self._watched:
                if connection.held_until_s:
                    wait_s = min(wait_s, connection.held_until_s - time.monotonic())
            self._poll_streams(None if wait_s == math.inf else min(max(wait_s, 0), _MAX_SLEEP_S))
            clock_has_further_to_go = self.scheduler.run()
            task_wait_s = min([task() for task in self.periodic_tasks], default=math.inf)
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

    def _receive_without_waiting(self) -> bool:
        """Take whatever the clients have sent by now, and return whether there was anything."""
        arrived = self._poll_streams(0)
        # The selector learns late of bytes that were written to a terminal, but a read finds them at once.
        if self._serial and self._serial.can_receive:
            arrived |= self._serial.receive()
        return arrived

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
        if self._is_full and self._finish_departed_clients():
            return False  # the listener stays readable, so this client is accepted once there is room
        try:
            accepted, _ = listener.accept()
        except OSError:
            return False
        if self._is_full:
            accepted.close()
            return False
        accepted.setblocking(False)
        accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection = connect(accepted)
        self.add(connection)
        connection.receive()  # its first command may have been sent before another connection's query
        return True

    @property
    def _is_full(self) -> bool:
        return len(self._watched) - bool(self._serial) >= MAX_CLIENTS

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
        if connection is self._serial or not (dropped or connection.finished):
            self._update_selector(connection)
            return
        if self._watched.pop(connection):
            self._selector.unregister(connection.stream)
        if session:
            self.scheduler.sessions.remove(session)
        connection.connected = False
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
