"""Run a line of commands on one of a set of instruments that share a clock. Nothing here depends on the transport."""

import logging
import math
from collections.abc import Mapping
from typing import Protocol

import simpy

from sartwin.instruments.wire.pacing import Pacer
from sartwin.instruments.wire.protocol import Interpreter

MAX_LINE_BYTES = 4096
_log = logging.getLogger(__name__)


class InstrumentSet(Protocol):
    """Command interpreters by name, in the order of their ports, and the pacer of their clock.

    A reset replaces the pacer's environment and the interpreters, and keeps the names.
    """

    @property
    def pacer(self) -> Pacer: ...
    @property
    def interpreters(self) -> Mapping[str, Interpreter]: ...


class Job:
    """One line of commands, executed as far as the clock allows.

    Most lines take no bench time, so a job is driven directly and never becomes a SimPy process.

    Attributes:
        line: The line.
        reply: The reply, or None if the line has none or has not ended yet.
    """

    def __init__(self, instruments: InstrumentSet, name: str, line: str) -> None:
        self.line = line
        self._pacer = instruments.pacer
        self._env = instruments.pacer.env
        self._steps = instruments.interpreters[name].execute(line)
        self._finished = False
        self.reply: str | None = None
        self._resume(None)

    @property
    def done(self) -> bool:
        """Whether the line has ended, or a reset has cancelled it. If the pacer jumps, asking runs it to its end."""
        while not self._finished and self._pacer.jumps and not self._was_reset and self._env.peek() < math.inf:
            self._env.step()
        return self._finished or self._was_reset

    @property
    def _was_reset(self) -> bool:
        return self._env is not self._pacer.env

    def _resume(self, _: simpy.Event | None) -> None:
        """Execute up to the next event that has yet to happen, and resume again when it does."""
        try:
            while (event := next(self._steps)).processed:
                pass
        except StopIteration as stop:
            self._finished = True
            self.reply = stop.value
        except Exception:  # a bug in one command must not stop the server for the other clients
            _log.exception("a command failed")
            self._finished = True
        else:
            event.callbacks.append(self._resume)
