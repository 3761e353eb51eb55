"""Write a transcript from outside: cut the bytes of relayed connections into commands and replies, and time them."""

import logging
import re
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.wire.lines import LineSplitter
from sartwin.instruments.wire.outside_record import RECORDED_OUTSIDE
from sartwin.instruments.wire.protocol import Ieee488Device, Interpreter
from sartwin.instruments.wire.scheduler import CLOCK_QUERY
from sartwin.instruments.wire.transcript import Recorder

_DEFINITE_HEADER = b"|".join(b"%d[0-9]{%d}" % (n, n) for n in range(1, 10))
_END_STRING_OR_BLOCK = re.compile(rb'(?P<end>[\r\n])|"[^"\r\n]*"?|(?<![^,;\r\n])#(?P<size>' + _DEFINITE_HEADER + b")")
_MAX_REPLY_BYTES = 16 << 20
_log = logging.getLogger(__name__)


class BenchClock:
    """The time of a bench: a served twin's own, or else the seconds of wall-clock time since the recording began.

    Args:
        control: A connection of its own to a served twin's control channel, or None for a real bench.

    Attributes:
        speed: Bench seconds per wall-clock second, or None for virtual time.
        is_lost: Whether the twin has stopped telling its time, so that the clock stands still.

    Raises:
        InstrumentError: The control channel does not tell the time.
    """

    def __init__(self, control: socket.socket | None) -> None:
        self._control = control
        self._start_s = time.monotonic()
        self._time_s = 0.0
        self.speed: float | None = 1.0
        self.is_lost = False
        if control:
            try:
                self._ask(control)
            except (OSError, ValueError) as error:
                raise InstrumentError(
                    f"instruments.control did not answer {CLOCK_QUERY} as a served twin's control channel does: {error}"
                ) from error

    def now_s(self) -> float:
        """Return the bench time in seconds."""
        if not self._control:
            return round(time.monotonic() - self._start_s, 6)
        if not self.is_lost:
            try:
                self._ask(self._control)
            except (OSError, ValueError) as error:
                self.is_lost = True
                _log.warning("the twin no longer tells its time (%s), so the transcript's clock stands still", error)
        return self._time_s

    def _ask(self, control: socket.socket) -> None:
        control.sendall(f"{CLOCK_QUERY}\n".encode())
        reply = b""
        while not reply.endswith(b"\n"):
            if not (data := control.recv(256)):
                raise ConnectionError("it closed the connection")
            reply += data
        self._time_s, speed = map(float, reply.split(b","))
        self.speed = speed or None


class OutsideRecorder(Recorder):
    """Writes the transcript of relayed connections. `header` has the further keys of its first line."""

    def __init__(self, path: Path, scenario: str, clock: BenchClock, header: dict[str, Any]) -> None:
        super().__init__(path, scenario, clock.speed, RECORDED_OUTSIDE | header)
        self.clock = clock
        self._connection_count = 0

    def new_connection(self) -> int:
        """Return the number of a new connection."""
        self._connection_count += 1
        return self._connection_count

    def add_command(self, entry: dict[str, Any]) -> int:
        """Append a command's entry, and return its number."""
        self._count += 1
        self.add({"n": self._count} | entry)
        return self._count

    def add(self, entry: dict[str, Any]) -> None:
        """Append an entry, with a mark if its time could not be read."""
        self._write(entry | {"clock_lost": True} if self.clock.is_lost else entry)


class ReplySplitter:
    """Cuts an instrument's bytes into replies. CR, LF or both end one, except within a definite block.

    Attributes:
        rest: The bytes since the end of the last reply.
    """

    def __init__(self) -> None:
        self.rest = b""

    def split(self, data: bytes) -> list[str]:
        """Return the replies that these bytes complete, with one character for each byte."""
        text = self.rest + data
        replies = []
        start = position = 0
        while position < len(text) and (match := _END_STRING_OR_BLOCK.search(text, position)):
            position = match.end() + (int(match["size"][1:]) if match["size"] else 0)
            if match["end"]:
                replies.append(text[start : match.start()])
                start = position
        self.rest = text[start:]
        if len(self.rest) > _MAX_REPLY_BYTES:
            replies.append(self.rest)
            self.rest = b""
        return [reply.decode("latin-1") for reply in replies if reply]


class Tap:
    """Records one relayed connection. It only looks at the bytes, and has no say in what is passed on.

    Args:
        recorder: The transcript.
        instrument: The instrument's name.
        interpreter: The twin's interpreter of that instrument, which tells queries from commands.
    """

    def __init__(self, recorder: OutsideRecorder, instrument: str, interpreter: Interpreter) -> None:
        self.instrument = instrument
        self._recorder = recorder
        self._is_query: Callable[[str], bool] = interpreter.is_query
        self._connection = recorder.new_connection()
        self._commands = LineSplitter(with_blocks=isinstance(interpreter, Ieee488Device))
        self._replies = ReplySplitter()
        self._latest_query = 0

    def has_query(self, data: bytearray) -> bool:
        """Return whether a client will wait for a reply to these bytes."""
        return bool(data) and self._is_query(data.decode("latin-1"))

    def from_client(self, data: bytes) -> None:
        """Record the commands that these bytes complete."""
        if lines := self._commands.split(data):
            place = self._place()
            for line in lines:
                is_query = self._is_query(line or "")
                number = self._recorder.add_command(place | {"command": line, "query": is_query})
                if is_query:
                    self._latest_query = number

    def from_instrument(self, data: bytes) -> None:
        """Record the replies that these bytes complete."""
        if replies := self._replies.split(data):
            place = self._place()
            for reply in replies:
                self._recorder.add({"n": self._latest_query} | place | {"reply": reply})

    def close(self) -> None:
        """Record any command or reply that has no line end."""
        for key, text in (("command", self._commands.partial_line), ("reply", self._replies.rest.decode("latin-1"))):
            if text.strip():
                self._recorder.add(self._place() | {f"unfinished_{key}": text})

    def _place(self) -> dict[str, Any]:
        return {"time_s": self._recorder.clock.now_s(), "instrument": self.instrument, "connection": self._connection}
