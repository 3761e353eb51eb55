"""Progress callback for long-running operations."""

from collections.abc import Callable

Progress = Callable[[str, float, float | None], None]
"""Called with the name of the stage, the amount of work done, and the total amount, or None if that is unknown."""


def silent(stage: str, done: float, total: float | None) -> None:
    """Ignore a progress report. This is the default callback."""
