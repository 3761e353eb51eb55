"""`Operation`: something that an instrument goes on doing while it executes further commands."""

from contextlib import suppress

import simpy

from sartwin.instruments.sim.core.events import Process


class Operation:
    """A SimPy process that can be ended at once, where an interrupt alone would wait for the clock's next step.

    Attributes:
        process: The event of its end.
    """

    def __init__(self, env: simpy.Environment, steps: Process[None]) -> None:
        self._steps = steps
        self._aborted = False
        self.process = env.process(self._run())

    @property
    def is_alive(self) -> bool:
        """Whether it has neither ended nor been aborted."""
        return self.process.is_alive and not self._aborted

    def abort(self) -> None:
        """Close the generator of its steps, so that its `finally` clauses run now and nothing else of it does."""
        if self.is_alive:
            self._aborted = True
            self._steps.close()
            self.process.interrupt()  # which wakes whatever waits for it

    def _run(self) -> Process[None]:
        with suppress(simpy.Interrupt):
            yield from self._steps
