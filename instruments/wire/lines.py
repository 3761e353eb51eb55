"""The plain transport, in which each line of text is one message: a raw socket."""

import re
import socket
import string
from contextlib import suppress

from sartwin.instruments.wire.blocks import BLOCK_START, LONGEST_BLOCK_START
from sartwin.instruments.wire.connection import Connection, Stream
from sartwin.instruments.wire.dispatch import MAX_LINE_BYTES
from sartwin.instruments.wire.session import Session

_LINE_END = re.compile(r"(?P<end>[\r\n])")
_LINE_END_STRING_OR_BLOCK = re.compile(
    rf"""(?P<end>[\r\n]) | "[^"\r\n]*" | '[^'\r\n]*' | (?P<unclosed>["'])[^\r\n]* | {BLOCK_START}""", re.X
)


class LineSplitter:
    """Cuts a stream of bytes into lines.

    Args:
        with_blocks: Whether the stream may hold the blocks of IEEE 488.2. No byte of a definite block ends a line,
            and only LF ends an indefinite one.
    """

    def __init__(self, with_blocks: bool = True) -> None:
        self._tokens = _LINE_END_STRING_OR_BLOCK if with_blocks else _LINE_END
        self._partial_line = ""
        self._is_too_long = False  # whether the start of the partial line has been dropped
        self._bytes_to_drop = 0  # the rest of a definite block in such a line

    @property
    def is_within_line(self) -> bool:
        """Whether the bytes so far end in the middle of a line."""
        return bool(self._partial_line or self._is_too_long)

    @property
    def partial_line(self) -> str:
        """The text since the end of the last line."""
        return self._partial_line

    def split(self, data: bytes) -> list[str | None]:
        """Return the lines that these bytes complete, with None for one that is too long, and keep the remainder."""
        dropped = min(self._bytes_to_drop, len(data))
        self._bytes_to_drop -= dropped
        text = self._partial_line + data[dropped:].decode("latin-1")
        lines: list[str | None] = []
        line_start = position = 0
        reopening = ""  # what starts the string or the indefinite block that the text ends in
        while match := self._tokens.search(text, position):
            position = match.end()
            if match.lastgroup == "end":
                line = text[line_start : match.start()]
                if self._is_too_long or line.strip(string.whitespace):
                    lines.append(None if self._is_too_long or len(line) > MAX_LINE_BYTES else line)
                self._is_too_long = False
                line_start = position
                reopening = ""
            elif match.lastgroup == "unclosed":
                reopening = match["unclosed"]
            elif match.lastgroup == "size" and match["size"] == "0":
                line_feed = text.find("\n", position)
                position = line_feed if line_feed >= 0 else len(text)
                reopening = " #0"
            elif match.lastgroup == "size":
                position += int(match["size"][1:])
        self._partial_line = text[line_start:]
        if len(self._partial_line) > MAX_LINE_BYTES:  # keep only what is needed to find the end of this line
            self._is_too_long = True
            self._bytes_to_drop = max(position - len(text), 0)
            self._partial_line = reopening or text[position:][-LONGEST_BLOCK_START:]
        return lines


class LineConnection(Connection):
    """A connection that carries lines to and from the named instrument. `with_blocks` is `LineSplitter`'s."""

    session: Session

    def __init__(self, stream: Stream, instrument: str, with_blocks: bool = False) -> None:
        super().__init__(stream)
        self.session = Session(instrument, self)
        self._splitter = LineSplitter(with_blocks)

    def add_data(self, data: bytes) -> None:
        if b"?" not in data:
            acknowledge_at_once(self.stream)
        self.session.lines.extend(self._splitter.split(data))


def acknowledge_at_once(stream: Stream) -> None:
    """Acknowledge data that no reply will, as the client's next command would otherwise wait 40 ms for that."""
    if isinstance(stream, socket.socket) and hasattr(socket, "TCP_QUICKACK"):
        with suppress(OSError):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
