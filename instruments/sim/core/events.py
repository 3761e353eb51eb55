"""The two SimPy idioms that the models share."""

from collections.abc import Callable, Generator
from typing import TypeVar

import simpy

T = TypeVar("T")
Process = Generator[simpy.Event, object, T]


class Observed:
    """Something whose history others integrate lazily, and so must be told of before it changes course."""

    def __init__(self) -> None:
        self.observers: list[Callable[[], None]] = []

    def _before_change(self) -> None:
        for catch_up in self.observers:
            catch_up()
