from functools import cache
from unittest import mock

import pytest

from sartwin.instruments.wire.scheduler import Scheduler
from sartwin.instruments.wire.session import Session
from sartwin.twin import load_scenario
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.remote.served_lab import ServedLab


class Client:
    """A client without sockets, with one session for each instrument of a lab in virtual time."""

    congested = False

    def __init__(self, served, crashes):
        self.served = served
        self._crashes = crashes
        self._scheduler = Scheduler(served, receive=lambda: False)
        self._sessions = {name: Session(name, self) for name in served.interpreters}
        self._scheduler.sessions += self._sessions.values()

    def send_reply(self, reply, delay_s):
        self._reply = reply.decode("latin-1").rstrip("\r\n")

    def __call__(self, name, line):
        """Send a line, and return its reply, or None if none comes."""
        self._reply = None
        self._sessions[name].lines.append(line)
        while self._scheduler.run():
            pass
        assert not self._crashes.called
        return self._reply


@pytest.fixture(scope="module")
def new_lab():
    """Return a function that builds a lab, from a scenario's name and keys, and returns a `Client` of it."""

    @cache
    def builder(name, keys):
        return lab_builder(load_scenario(name, dict(keys)))

    def start(robot="gantry", name="system-check-2450", **keys):
        return Client(ServedLab(builder(name, (("robot.kind", robot), *keys.items())), None), crashes)

    with mock.patch("sartwin.instruments.wire.dispatch._log.exception") as crashes:
        yield start
