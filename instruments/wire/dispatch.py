"""Interpreters by name on one paced clock, and a command under way on one of them. No sockets here."""

import logging
from collections.abc import Mapping
from typing import Protocol

import simpy

from sartwin.instruments.wire.pacing import Pacer
from sartwin.instruments.wire.protocol import Interpreter

_log = logging.getLogger(__name__)


class Rack(Protocol):
    """A reset replaces the pacer's world and the interpreters, under the same names."""

    @property
    def pacer(self) -> Pacer: ...
    @property
    def interpreters(self) -> Mapping[str, Interpreter]: ...


class Job:
    """One line, carried out as far as the clock allows. Most need no time, and never become SimPy processes."""

    def __init__(self, rack: Rack, name: str, line: str) -> None:
        self._pacer, self._env = rack.pacer, rack.pacer.env
        self._steps = rack.interpreters[name].execute(line)
        self._finished = False
        self.reply: str | None = None
        self._resume(None)

    @property
    def done(self) -> bool:
        """Whether it has ended, or the world in which it waited is gone. In virtual time, asking makes it end."""
        while (
            not self._finished
            and self._pacer.jumps
            and self._env is self._pacer.env
            and self._env.peek() < float("inf")
        ):
            self._env.step()
        return self._finished or self._env is not self._pacer.env

    def _resume(self, _: simpy.Event | None) -> None:
        try:
            while (event := next(self._steps)).processed:
                pass
        except StopIteration as stop:
            self._finished, self.reply = True, stop.value
        except Exception:  # a fault of the twin's own must not take the other clients' bench away
            _log.exception("a command failed")
            self._finished = True
        else:
            event.callbacks.append(self._resume)
