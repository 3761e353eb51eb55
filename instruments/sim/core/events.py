"""The two SimPy idioms that the instrument models share: processes, and observers of a change of state."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import TypeVar

import simpy

T = TypeVar("T")

# An operation that takes bench time: a generator that yields the events it waits for, and returns a `T`.
Process = Generator[simpy.Event, object, T]


class Observed:
    """A model that calls its observers just before its state changes.

    The observers integrate the model's history only on demand. The call lets them integrate up to the present
    while the old state still holds.
    """

    def __init__(self) -> None:
        self.observers: list[Callable[[], None]] = []

    @contextmanager
    def observed_by(self, observer: Callable[[], None]) -> Iterator[None]:
        """Add an observer for the length of a `with` block."""
        self.observers.append(observer)
        try:
            yield
        finally:
            self.observers.remove(observer)

    def _before_change(self) -> None:
        for observer in self.observers:
            observer()
