"""Stops that overtake the lines that are queued for a robot, and cancel the moves among them."""

import re
from typing import NamedTuple, Protocol, runtime_checkable

from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process


class CancelledLine(str):
    """A line that a stop has overtaken. It is still executed, so that its queries get replies, but it moves nothing."""

    __slots__ = ()


class Stop(NamedTuple):
    """A line with a stop in it, split into the part that acts at once and the part that waits for its turn.

    Attributes:
        commands: The stop, as a line of its own.
        rest: The line without the stop and the moves before it. It may be empty.
        follows_move: Whether there was such a move.
    """

    commands: str
    rest: str
    follows_move: bool


@runtime_checkable
class Stoppable(Protocol):
    """An interpreter whose stops the scheduler executes ahead of the queue. It must honour `CancelledLine`."""

    def find_stop(self, line: str) -> Stop | None:
        """Return the stop in a line, if it has one that acts at once. The stop's commands must not wait."""


class Stops:
    """Finds the stops in lines of commands that are joined by semicolons, and knows which lines they have cancelled.

    A stop that follows a wait on its own line, as in `1WP50;1ST`, is a step of that sequence and keeps its place. So
    does every stop in a scenario of format 1.

    Args:
        env: The robot's environment.
        stop: A regular expression that matches a whole command that stops the robot, in any case.
        move: One that matches the start of a command that a stop cancels.
        wait: One that matches the start of a command that waits for the robot.
    """

    def __init__(self, env: BenchEnvironment, *, stop: str, move: str, wait: str) -> None:
        self._env = env
        self._enabled = not env.format_1
        self._stop, self._move, self._wait = (re.compile(pattern, re.I | re.A) for pattern in (stop, move, wait))
        self._count = 0
        self._next_stop = env.event()
        self._count_at_start = 0  # of the line that is being executed

    @property
    def cancelled(self) -> bool:
        """Whether a stop has overtaken the line that is being executed. Check it again after each wait."""
        return self._count_at_start != self._count

    def find(self, line: str) -> Stop | None:
        """Return the stop in a line, if it has one that acts at once."""
        if not (self._enabled and self._stop.search(line)):
            return None
        commands = [command.strip() for command in line.split(";") if command.strip()]
        stops: list[str] = []
        rest: list[str] = []
        follows_move = False
        for index, command in enumerate(commands):
            if self._stop.fullmatch(command):
                stops.append(command)
            elif stops or self._wait.match(command):
                rest += commands[index:]
                break
            elif self._move.match(command):
                follows_move = True
            else:
                rest.append(command)
        return Stop(";".join(stops), ";".join(rest), follows_move) if stops else None

    def sleep(self, seconds: float) -> Process[None]:
        """Wait for a time, or until a stop overtakes the line."""
        if not self.cancelled:
            timeout = self._env.timeout(seconds)
            yield timeout | self._next_stop if self._enabled else timeout

    def track(self, line: str, steps: Process[str | None]) -> Process[str | None]:
        """Run the steps that execute a line, with `cancelled` true whenever a stop has overtaken that line."""
        if self.find(line):
            self._count += 1
            if self._next_stop.callbacks:
                self._next_stop.succeed()
                self._next_stop = self._env.event()
        count_at_start = -1 if isinstance(line, CancelledLine) else self._count
        while True:
            self._count_at_start = count_at_start
            try:
                event = next(steps)
            except StopIteration as end:
                reply: str | None = end.value
                return reply
            yield event
