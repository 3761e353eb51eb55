"""`Session`: one client's queue of lines for one instrument, whichever transport brings them."""

from collections import deque
from typing import Protocol

from sartwin.instruments.wire.dispatch import Job
from sartwin.instruments.wire.stops import CancelledLine, Stop

MAX_QUEUED_LINES = 1000


class ReplyChannel(Protocol):
    """The way back to a session's client."""

    @property
    def congested(self) -> bool:
        """Whether so many replies are unread that no further line should be started."""

    def send_reply(self, reply: bytes, delay_s: float) -> None:
        """Send a reply, which includes its line ending, after a delay in wall-clock seconds."""


class Session:
    """The lines that one client has sent to one instrument. They are executed in order, one at a time.

    Attributes:
        instrument: The instrument's name.
        channel: Where its replies go.
        lines: The lines that have not been started. None stands for a line that was too long.
        job: The line that is being executed, if any.
        job_is_query: Whether the client waits for that line's reply.
        job_number: That line's number in the transcript.
    """

    def __init__(self, instrument: str, channel: ReplyChannel) -> None:
        self.instrument = instrument
        self.channel = channel
        self.lines: deque[str | None] = deque()
        self.job: Job | None = None
        self.job_is_query = False
        self.job_number = 0

    def take_line(self, is_ignored: bool) -> str | None:
        """Remove and return the next line. `is_ignored` says whether a link fault keeps it from the instrument."""
        return self.lines.popleft()

    def cancel_moves(self, line_count: int) -> None:
        """Mark the first lines of the queue as overtaken by a stop."""
        for index in range(line_count):
            if line := self.lines[index]:
                self.lines[index] = CancelledLine(line)

    def take_stop(self, index: int, stop: Stop) -> None:
        """Take a stop out of a queued line, and mark the lines before that one as overtaken."""
        self.cancel_moves(index)
        if not stop.rest:
            del self.lines[index]
        else:
            self.lines[index] = CancelledLine(stop.rest) if isinstance(self.lines[index], CancelledLine) else stop.rest

    @property
    def ready(self) -> bool:
        """Whether the next line can be started."""
        return bool(self.lines) and not self.job and not self.channel.congested

    @property
    def idle(self) -> bool:
        """Whether every line has been executed."""
        return not (self.lines or self.job)

    @property
    def full(self) -> bool:
        """Whether the queue is so long that the client is not read until it is shorter."""
        return len(self.lines) >= MAX_QUEUED_LINES
