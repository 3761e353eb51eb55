"""The two SimPy idioms that the instrument models share: processes, and observers of a change of state."""

from collections.abc import Callable, Generator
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

    def _before_change(self) -> None:
        for observer in self.observers:
            observer()
