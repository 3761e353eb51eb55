"""The raw-socket transport: one TCP port for each instrument, all served by one thread."""

import math
import re
import selectors
import socket
import time
from collections import deque
from contextlib import suppress

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire.dispatch import MAX_LINE_BYTES, InstrumentSet, Job
from sartwin.instruments.wire.transcript import Recorder

MAX_CLIENTS = 64
_MAX_PORT = 65535
_MAX_SLEEP_S = 60
_RECEIVE_BYTES = 16384
_LINE_END = re.compile(rb"[\r\n]")

# A client that is past either of these limits is not read until it has caught up.
_MAX_QUEUED_LINES = 1000
_MAX_UNSENT_BYTES = 1 << 20


class _Client:
    """One connection to the named instrument, with its queued lines and unsent replies."""

    def __init__(self, connection: socket.socket, name: str) -> None:
        self.connection = connection
        self.name = name
        self.connected = True  # until the client closes its end
        self.selector_events = selectors.EVENT_READ
        self.partial_line = b""
        self.lines: deque[str | None] = deque()  # None stands for a line that was too long
        self.job: Job | None = None
        self.job_number = 0  # in the transcript
        self.unsent = bytearray()
        self.delay_until_s = 0.0  # the wall-clock time at which a slow reply is sent, or 0

    @property
    def ready(self) -> bool:
        """Whether the client's next line can be started."""
        return bool(self.lines) and not self.job and len(self.unsent) < _MAX_UNSENT_BYTES

    def add_data(self, data: bytes) -> None:
        """Queue the lines that these bytes complete, and keep the remainder."""
        *lines, remainder = _LINE_END.split(self.partial_line + data)
        for line in lines:
            if line.strip():
                self.lines.append(line.decode("latin-1") if len(line) <= MAX_LINE_BYTES else None)
        # Of a line that is already too long, keep only enough filler to show that it is.
        self.partial_line = remainder if len(remainder) <= MAX_LINE_BYTES else b"?" * (MAX_LINE_BYTES + 1)


class Server:
    """Listens on one TCP port for each instrument as soon as it is created. `serve` then answers the clients.

    Args:
        instruments: The instruments, in the order of their ports.
        host: The address to listen on.
        port: The first of the consecutive ports, or 0 for any that are free.
        recorder: Writes a transcript, if given.

    Attributes:
        addresses: The VISA address of each instrument, by name.
    """

    def __init__(self, instruments: InstrumentSet, host: str, port: int, recorder: Recorder | None = None) -> None:
        count = len(instruments.interpreters)
        if port + count - 1 > _MAX_PORT:
            raise InputError(
                f"--port: the {count} instruments take consecutive ports, so the first must be at most "
                f"{_MAX_PORT - count + 1}, not {port}"
            )
        self._instruments = instruments
        self.recorder = recorder
        self._selector = selectors.DefaultSelector()
        self._clients: list[_Client] = []
        self._stopping = False
        self._wake_receiver, self._wake_sender = socket.socketpair()  # lets `stop` interrupt the selector
        self._selector.register(self._wake_receiver, selectors.EVENT_READ, None)
        self.addresses: dict[str, str] = {}
        for offset, name in enumerate(instruments.interpreters):
            self._listen(name, host, port + offset if port else 0)

    def serve(self) -> None:
        """Serve until `stop` is called from another thread."""
        pacer = self._instruments.pacer
        pacer.follow(pacer.env)
        while not self._stopping:
            wait_s = pacer.seconds_to_next_event()
            for client in self._clients:
                if client.delay_until_s:
                    wait_s = min(wait_s, client.delay_until_s - time.monotonic())
            self._poll_sockets(None if wait_s == math.inf else min(max(wait_s, 0), _MAX_SLEEP_S))
            self._execute_lines()

    def stop(self) -> None:
        """Make `serve` return."""
        self._stopping = True
        self._wake_sender.send(b"!")

    def close(self) -> None:
        """Close every socket."""
        registered = {key.fileobj for key in self._selector.get_map().values()}
        for connection in registered | {client.connection for client in self._clients}:
            assert isinstance(connection, socket.socket)
            connection.close()
        self._wake_sender.close()
        self._selector.close()

    def _listen(self, name: str, host: str, port: int) -> None:
        try:
            listener = socket.create_server((host, port), backlog=MAX_CLIENTS)
        except (OSError, OverflowError) as error:
            self.close()
            raise InputError(f"--port: cannot listen on {host}:{port} ({error}); try --port 0") from error
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ, name)
        self.addresses[name] = f"TCPIP0::{host}::{listener.getsockname()[1]}::SOCKET"

    def _poll_sockets(self, timeout_s: float | None) -> bool:
        """Accept new connections and receive data. Return whether either had arrived."""
        arrived = False
        for key, events in self._selector.select(timeout_s):
            if isinstance(client := key.data, _Client):
                arrived |= bool(events & selectors.EVENT_READ) and self._receive(client)
            elif isinstance(key.fileobj, socket.socket) and key.data:
                arrived |= self._accept(key.fileobj, key.data)
        return arrived

    def _accept(self, listener: socket.socket, name: str) -> bool:
        try:
            connection, _ = listener.accept()
        except OSError:
            return False
        if len(self._clients) >= MAX_CLIENTS:
            connection.close()
            return False
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client = _Client(connection, name)
        self._clients.append(client)
        self._selector.register(connection, selectors.EVENT_READ, client)
        return True

    def _receive(self, client: _Client) -> bool:
        try:
            data = client.connection.recv(_RECEIVE_BYTES)
            if data and b"?" not in data and hasattr(socket, "TCP_QUICKACK"):
                # No reply will carry the acknowledgement, and the client's next command would wait 40 ms for it.
                client.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        client.add_data(data)
        client.connected = bool(data)  # the lines that it sent before closing are still executed
        if not data or len(client.lines) >= _MAX_QUEUED_LINES:
            self._update_selector(client)
        return bool(data)

    def _execute_lines(self) -> None:
        """Execute queued lines until none can be started.

        A program that is waiting for a reply cannot have sent anything since its query, on any socket. Commands
        therefore run before queries, and a query runs only when nothing more has arrived. This keeps the order of
        one program's lines across all of its sockets.
        """
        clients = self._clients
        while True:
            self._instruments.pacer.catch_up()
            for client in clients:
                if client.job and client.job.done:
                    self._answer(client, client.job.reply)
            if not (ready := [client for client in clients if client.ready]):
                break
            if len(clients) > 1 and not any(map(self._has_command_next, ready)) and self._poll_sockets(0):
                ready = [client for client in clients if client.ready]
            with_commands = [client for client in ready if self._has_command_next(client)]
            for client in with_commands or ready:
                self._start(client, client.lines.popleft())
        for client in clients[:]:
            self._flush_or_close(client)

    def _has_command_next(self, client: _Client) -> bool:
        return not self._instruments.interpreters[client.name].is_query(client.lines[0] or "")

    def _start(self, client: _Client, line: str | None) -> None:
        """Start a line, unless a link fault keeps it from the instrument."""
        env = self._instruments.pacer.env
        name = client.name
        faults = env.faults
        ignored = bool(
            faults.active
            and (faults.find("silence", instrument=name) or faults.find("dropped-connection", instrument=name))
        )
        if self.recorder:
            client.job_number = self.recorder.command(env.now, name, line, ignored)
        if line is None:
            self._instruments.interpreters[name].report_overrun()
        elif not ignored:
            client.job = Job(self._instruments, name, line)
            if client.job.done:
                self._answer(client, client.job.reply)

    def _answer(self, client: _Client, reply: str | None) -> None:
        """End the client's job, and send its reply with any link fault applied."""
        client.job = None
        if reply is None:
            return
        env = self._instruments.pacer.env
        sent = reply
        if env.faults.active:
            if env.faults.find("garbled-reply", instrument=client.name):
                sent = "".join("#" if n % 3 == 0 else letter for n, letter in enumerate(reply))
            if slow := env.faults.find("slow-reply", instrument=client.name):
                client.delay_until_s = time.monotonic() + slow.delay_s
        if self.recorder:
            self.recorder.reply(client.job_number, env.now, reply, sent)
        client.unsent += (sent + self._instruments.interpreters[client.name].line_end).encode("latin-1", "replace")
        self._send(client)

    def _send(self, client: _Client) -> None:
        if client.delay_until_s and time.monotonic() < client.delay_until_s:
            return
        client.delay_until_s = 0.0
        try:
            del client.unsent[: client.connection.send(client.unsent)]
        except BlockingIOError:
            pass
        except OSError:
            client.unsent.clear()

    def _flush_or_close(self, client: _Client) -> None:
        """Send unsent replies, and close a connection that is finished or that a fault drops."""
        if client.unsent:
            self._send(client)
        faults = self._instruments.pacer.env.faults
        dropped = faults.active and faults.find("dropped-connection", instrument=client.name)
        if dropped or not (client.connected or client.lines or client.job or client.unsent):
            with suppress(KeyError):
                self._selector.unregister(client.connection)
            client.connection.close()
            self._clients.remove(client)
        else:
            self._update_selector(client)

    def _update_selector(self, client: _Client) -> None:
        """Register the client for the socket events that it can use now."""
        behind = len(client.lines) >= _MAX_QUEUED_LINES or len(client.unsent) >= _MAX_UNSENT_BYTES
        events = 0
        if client.connected and not behind:
            events |= selectors.EVENT_READ
        # Being able to write also wakes the loop for lines that were held back by unsent replies.
        if (client.unsent and not client.delay_until_s) or client.ready:
            events |= selectors.EVENT_WRITE
        if events != client.selector_events:
            if client.selector_events:
                self._selector.unregister(client.connection)
            if events:
                self._selector.register(client.connection, events, client)
            client.selector_events = events
