"""Take a recorded SCPI line apart into its commands, each with its own part of the reply."""

import math
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.command_tree import Handler
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.transcript import RecordedCommand

_SEPARATOR_STRING_OR_BLOCK = re.compile(r'(?P<separator>;)|"[^"]*"|(?<![^,;])#(?P<digits>[1-9])')


class NotFollowedError(Exception):
    """The audit cannot tell what a line did on the bench. The message says why."""


class Exchange(NamedTuple):
    """One SCPI command or query.

    Attributes:
        instrument: The twin's interpreter of the instrument that it was sent to.
        header: Its header from the root, in capitals.
        arguments: The text of each argument.
        handler: What the twin executes for it, which is the same for each spelling of the header.
        reply: Its part of the recorded reply, which is empty for a command.
    """

    instrument: ScpiInstrument
    header: str
    arguments: tuple[str, ...]
    handler: Handler
    reply: str

    @property
    def line(self) -> str:
        """A line that holds this command alone."""
        return f"{self.header} {','.join(self.arguments)}"

    def means(self, *headers: str) -> bool:
        """Return whether this is one of some of the instrument's commands, however it was spelt."""
        return any(self.handler == self.instrument.commands.find("", header, False)[0].handler for header in headers)


def exchanges(instrument: ScpiInstrument, command: RecordedCommand) -> Iterator[Exchange]:
    """Yield the commands of a line, and raise `NotFollowedError` at one that is unknown or that lacks its reply."""
    replies = [] if command.reply is None else _split_reply(command.reply)
    path = ""
    try:
        for header, arguments in scpi.parse(command.line or ""):
            found, path = instrument.commands.find(path, header, instrument.strict)
            if header.endswith("?") and not replies:
                raise NotFollowedError("it got no reply")
            from_root = header if header.startswith("*") else f":{path}{header.rpartition(':')[2]}"
            reply = replies.pop(0) if header.endswith("?") else ""
            yield Exchange(instrument, from_root, arguments, found.handler, reply)
    except scpi.ScpiError as error:
        raise NotFollowedError(f"the twin does not know it ({error})") from error
    if replies:
        raise NotFollowedError("it got more replies than it has queries")


def _split_reply(reply: str) -> list[str]:
    parts = []
    start = position = 0
    while match := _SEPARATOR_STRING_OR_BLOCK.search(reply, position):
        position = match.end()
        if match["separator"]:
            parts.append(reply[start : match.start()])
            start = position
        elif match["digits"] and (length := reply[position : position + int(match["digits"])]).isdecimal():
            position += len(length) + int(length)
    return [*parts, reply[start:]]


def numbers(reply: str, count: int | None = None) -> list[float]:
    """Return the finite numbers of a reply, or raise `NotFollowedError`. `count` is how many there must be."""
    try:
        values = [float(part) for part in reply.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)) or count not in (None, len(values)):
        raise NotFollowedError("its reply is not the numbers that were asked for")
    return values


def readings(reply: str, instrument: ScpiInstrument) -> list[float]:
    """Return the numbers of a reply, which may be a block in the data format that the instrument is set to."""
    if not reply.startswith("#"):
        return numbers(reply)
    order = "<" if instrument.settings.get("byte_order") == "SWAP" else ">"
    code = "f" if instrument.settings.get("data_format") in ("REAL,32", "SRE") else "d"
    try:
        data = reply[2 + int(reply[1:2]) :].encode("latin-1")
        return numbers(",".join(repr(value) for (value,) in struct.iter_unpack(order + code, data)))
    except (ValueError, struct.error) as error:
        raise NotFollowedError("its reply is not a block of the data format that was set") from error


def check_no_error(exchange: Exchange) -> None:
    """Raise `NotFollowedError` if this query has read an error from the bench's queue."""
    if exchange.means("SYST:ERR?") and numbers(exchange.reply.partition(",")[0]) != [0]:
        raise NotFollowedError(
            f"the instrument reported an error, so an earlier command may have failed: {exchange.reply}"
        )
