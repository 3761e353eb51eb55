"""The transport: a TCP port for each instrument, all served by one thread."""

import math
import re
import selectors
import socket
import time
from collections import deque
from contextlib import suppress

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire.dispatch import Job, Rack
from sartwin.instruments.wire.transcript import Recorder

MAX_LINE_BYTES = 4096
MAX_CLIENTS = 64
_MOST_LINES = 1000  # waiting from one client; past this, and past the next, it is not read until it has caught up
_MOST_UNSENT = 1 << 20
_LINE_END = re.compile(rb"[\r\n]")


class _Client:
    def __init__(self, connection: socket.socket, name: str) -> None:
        self.connection, self.name = connection, name
        self.lines: deque[str | None] = deque()  # None stands for a line that was too long
        self.job: Job | None = None
        self.job_number = 0
        self.partial, self.unsent = b"", bytearray()
        self.hold_until = 0.0  # on the wall's clock, for a slow reply
        self.reading, self.watched = True, selectors.EVENT_READ

    @property
    def ready(self) -> bool:
        return bool(self.lines) and not self.job and len(self.unsent) < _MOST_UNSENT

    def take(self, data: bytes) -> None:
        *whole, rest = _LINE_END.split(self.partial + data)
        self.lines += (
            line.decode("latin-1") if len(line) <= MAX_LINE_BYTES else None for line in whole if line.strip()
        )
        self.partial = rest if len(rest) <= MAX_LINE_BYTES else b"?" * (MAX_LINE_BYTES + 1)


class Server:
    """Listens from its creation. `port` is the first of a run of ports, or 0 for any that are free."""

    def __init__(self, rack: Rack, host: str, port: int, recorder: Recorder | None = None) -> None:
        self._rack, self.recorder = rack, recorder
        self._selector, self._clients = selectors.DefaultSelector(), list[_Client]()
        self._stopping = False
        self._alarm, self._bell = socket.socketpair()
        self._selector.register(self._alarm, selectors.EVENT_READ, None)
        self.addresses: dict[str, str] = {}
        for n, name in enumerate(rack.interpreters):
            try:
                listener = socket.create_server((host, port and port + n), backlog=MAX_CLIENTS)
            except (OSError, OverflowError) as error:
                self.close()
                raise InputError(f"--port: cannot listen on {host}:{port + n} ({error}); try --port 0") from error
            listener.setblocking(False)
            self._selector.register(listener, selectors.EVENT_READ, name)
            self.addresses[name] = f"TCPIP0::{host}::{listener.getsockname()[1]}::SOCKET"

    def serve(self) -> None:
        """Serve until `stop` is called from another thread."""
        self._rack.pacer.follow(self._rack.pacer.env)
        while not self._stopping:
            wait_s = min(
                [self._rack.pacer.seconds_to_next_event()]
                + [client.hold_until - time.monotonic() for client in self._clients if client.hold_until]
            )
            self._listen(None if wait_s == math.inf else min(max(wait_s, 0), 60))
            self._work()

    def stop(self) -> None:
        self._stopping = True
        self._bell.send(b"!")

    def close(self) -> None:
        for connection in {key.fileobj for key in self._selector.get_map().values()} | {
            c.connection for c in self._clients
        }:
            assert isinstance(connection, socket.socket)
            connection.close()
        self._bell.close()
        self._selector.close()

    def _listen(self, timeout_s: float | None) -> bool:
        """Take in whatever has arrived, and return whether anything had."""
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
        self._clients.append(client := _Client(connection, name))
        self._selector.register(connection, selectors.EVENT_READ, client)
        return True

    def _receive(self, client: _Client) -> bool:
        try:
            data = client.connection.recv(16384)
            if data and b"?" not in data and hasattr(socket, "TCP_QUICKACK"):
                # No reply will carry the acknowledgement, and the client's next command would wait 40 ms for it.
                client.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        client.take(data)
        client.reading = bool(data)  # what it sent before it went is still carried out
        if not data or len(client.lines) >= _MOST_LINES:
            self._watch(client)
        return bool(data)

    def _work(self) -> None:
        """Carry out every line that can be.

        A client that is waiting for a reply can have sent nothing since, on any socket. So commands go before
        queries, and a query goes only when nothing more has arrived: one client's order holds across its sockets.
        """
        clients = self._clients
        while True:
            self._rack.pacer.catch_up()
            for client in clients:
                if client.job and client.job.done:
                    self._answer(client, client.job.reply)
            if not (ready := [client for client in clients if client.ready]):
                break
            if len(clients) > 1 and not any(map(self._is_setting, ready)) and self._listen(0):
                ready = [client for client in clients if client.ready]
            for client in [*filter(self._is_setting, ready)] or ready:
                self._start(client, client.lines.popleft())
        for client in clients[:]:
            self._tidy(client)

    def _is_setting(self, client: _Client) -> bool:
        return not self._rack.interpreters[client.name].asks(client.lines[0] or "")

    def _start(self, client: _Client, line: str | None) -> None:
        env, name = self._rack.pacer.env, client.name
        faults = env.faults
        deaf = bool(
            faults.active
            and (faults.find("silence", instrument=name) or faults.find("dropped-connection", instrument=name))
        )
        if self.recorder:
            client.job_number = self.recorder.command(env.now, name, line, deaf)
        if line is None:
            self._rack.interpreters[name].overrun()
        elif not deaf:
            client.job = Job(self._rack, name, line)
            if client.job.done:
                self._answer(client, client.job.reply)

    def _answer(self, client: _Client, reply: str | None) -> None:
        client.job = None
        if reply is None:
            return
        env, sent = self._rack.pacer.env, reply
        if env.faults.active:
            if env.faults.find("garbled-reply", instrument=client.name):
                sent = "".join("#" if n % 3 == 0 else letter for n, letter in enumerate(reply))
            if slow := env.faults.find("slow-reply", instrument=client.name):
                client.hold_until = time.monotonic() + slow.delay_s
        if self.recorder:
            self.recorder.reply(client.job_number, env.now, reply, sent)
        client.unsent += (sent + self._rack.interpreters[client.name].line_end).encode("latin-1", "replace")
        self._send(client)

    def _send(self, client: _Client) -> None:
        if client.hold_until and time.monotonic() < client.hold_until:
            return
        client.hold_until = 0.0
        try:
            del client.unsent[: client.connection.send(client.unsent)]
        except BlockingIOError:
            pass
        except OSError:
            client.unsent.clear()

    def _tidy(self, client: _Client) -> None:
        if client.unsent:
            self._send(client)
        faults = self._rack.pacer.env.faults
        dropped = faults.active and faults.find("dropped-connection", instrument=client.name)
        if dropped or not (client.reading or client.lines or client.job or client.unsent):
            with suppress(KeyError):
                self._selector.unregister(client.connection)
            client.connection.close()
            self._clients.remove(client)
        else:
            self._watch(client)

    def _watch(self, client: _Client) -> None:
        behind = len(client.lines) >= _MOST_LINES or len(client.unsent) >= _MOST_UNSENT
        events = selectors.EVENT_READ * (client.reading and not behind)
        # Being able to write also wakes the loop for lines that were held back by unsent replies.
        events |= selectors.EVENT_WRITE * bool((client.unsent and not client.hold_until) or client.ready)
        if events != client.watched:
            if client.watched:
                self._selector.unregister(client.connection)
            if events:
                self._selector.register(client.connection, events, client)
            client.watched = events
