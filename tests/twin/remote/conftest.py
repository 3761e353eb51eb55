import socket
from contextlib import ExitStack

import pytest

from sartwin.twin import Control, load_scenario, serve


class Client:
    """A plain socket, as a program in any language would use."""

    def __init__(self, address):
        _, host, port, _ = address.split("::")
        self.socket = socket.create_connection((host, int(port)), timeout=30)
        self._buffer = b""

    def write(self, line):
        self.socket.sendall(line.encode("latin-1") + b"\n")

    def read(self):
        while b"\n" not in self._buffer:
            if not (data := self.socket.recv(1 << 16)):
                raise ConnectionError
            self._buffer += data
        line, _, self._buffer = self._buffer.partition(b"\n")
        return line.decode().strip()

    def ask(self, line):
        self.write(line)
        return self.read()

    def number(self, line):
        return float(self.ask(line))


class Served:
    """A running server. Each instrument is an attribute, whose connection is opened when it is first used."""

    def __init__(self, addresses, stack):
        self.addresses = addresses
        self._stack = stack

    def connect(self, name):
        client = Client(self.addresses[name])
        self._stack.callback(client.socket.close)
        return client

    def __getattr__(self, name):
        client = self._stack.enter_context(Control(self.addresses[name])) if name == "control" else self.connect(name)
        setattr(self, name, client)
        return client


@pytest.fixture
def clients_of():
    """Return the `Served` clients of a server that the test has started itself, from its addresses."""
    with ExitStack() as stack:
        yield lambda addresses: Served(addresses, stack)


@pytest.fixture
def served():
    """Start a server on loopback, and return it as `Served`."""
    with ExitStack() as stack:

        def start(name="system-check-2450", speed=None, transcript=None, **overrides):
            return Served(
                stack.enter_context(serve(load_scenario(name, overrides), speed=speed, transcript=transcript)), stack
            )

        yield start
