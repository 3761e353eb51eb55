"""Put the controller on its fixed ports, in a server's event loop."""

import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.robot.arm import Arm
from sartwin.instruments.wire.connection import Stream
from sartwin.instruments.wire.server import Server
from sartwin.instruments.wire.ur.client import Client, Host
from sartwin.instruments.wire.ur.controller import Controller
from sartwin.instruments.wire.ur.dashboard import DashboardClient
from sartwin.instruments.wire.ur.motion import ArmLink
from sartwin.instruments.wire.ur.rtde import RtdeClient
from sartwin.instruments.wire.ur.script_port import ScriptClient
from sartwin.instruments.wire.ur.variables import Sample

ClientClass = Callable[[Stream, Host], Client]
PORTS: dict[int, ClientClass] = {
    29999: DashboardClient,
    30001: ScriptClient,
    30002: ScriptClient,
    30003: ScriptClient,
    30004: RtdeClient,
}
LOOPBACK_HOSTS = tuple(f"127.0.0.{n}" for n in range(1, 65))


class UrService:
    """The controller with its clients.

    Args:
        present_arm: Returns the bench's clock and its arm. A reset of the lab replaces both, and the controller too.

    Attributes:
        link: The controller's session with the `robot` instrument.
        clients: The open connections.
    """

    def __init__(self, present_arm: Callable[[], tuple[BenchEnvironment, Arm]]) -> None:
        self._present_arm = present_arm
        self.link = ArmLink()
        self.clients: list[Client] = []
        self._controller = Controller(*present_arm(), self.link, self._tell_clients)
        self._sample = Sample(self._controller)

    @property
    def controller(self) -> Controller:
        env, arm = self._present_arm()
        if env is not self._controller.env:
            self.link.session.lines.clear()
            self._controller = Controller(env, arm, self.link, self._tell_clients)
        return self._controller

    def connect(self, kind: ClientClass, stream: Stream) -> Client:
        """Return the connection for a stream that has been accepted."""
        self.clients.append(kind(stream, self))
        return self.clients[-1]

    def step(self) -> float:
        """Run one cycle and send the samples that are due. Return the wall-clock seconds until the next is needed."""
        self.clients = [client for client in self.clients if not client.finished]
        waits_s = [self.controller.step()]
        if self.link.session.ready:
            waits_s.append(0.0)
        now_s = time.monotonic()
        streams = [client for client in self.clients if isinstance(client, RtdeClient)]
        return min(waits_s + [client.send_sample(now_s, self._take_sample) for client in streams])

    def _take_sample(self) -> Sample:
        if not self._sample.holds_for(self.controller):
            self._sample = Sample(self.controller)
        return self._sample

    def _tell_clients(self, reason: str) -> None:
        for client in self.clients:
            client.report(reason)


def serve_ur(server: Server, host: str, present_arm: Callable[[], tuple[BenchEnvironment, Arm]]) -> None:
    """Add the controller to a server, at `host`, or for 127.0.0.1 at the first loopback address that is free.

    Raises:
        InputError: The ports are not free on any such address.
    """
    server.ur_host, listeners = _listen(LOOPBACK_HOSTS if host == "127.0.0.1" else (host,))
    service = UrService(present_arm)
    for listener, kind in zip(listeners, PORTS.values(), strict=True):
        server.add_listener(listener, partial(service.connect, kind))
    server.scheduler.sessions.append(service.link.session)
    server.periodic_tasks.append(service.step)


def _listen(hosts: tuple[str, ...]) -> tuple[str, list[socket.socket]]:
    """Return the first host on which all the ports are free, with a listener for each port."""
    errors = []
    for host in hosts:
        with ExitStack() as opened:
            try:
                listeners = [opened.enter_context(socket.create_server((host, port))) for port in PORTS]
            except OSError as error:
                errors.append(error)
                continue
            opened.pop_all()
            return host, listeners
    where = hosts[0] if len(hosts) == 1 else f"any address from {hosts[0]} to {hosts[-1]} that this system has"
    raise InputError(
        f'serve.arm = "ur": the fixed ports 29999 and 30001 to 30004 are not free on {where} ({errors[0].strerror}); '
        "stop the lab or simulator that has them, or give --host another address"
    )
