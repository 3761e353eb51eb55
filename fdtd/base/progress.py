"""How long work says where it has got to."""

from collections.abc import Callable

Progress = Callable[[str, float, float | None], None]
"""Called with the stage's name, the work done, and the total where that is known."""


def silent(stage: str, done: float, total: float | None) -> None:
    """Report nothing."""
