"""The commands of one SCPI instrument, and how a header finds its command."""

import inspect
import re
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.scpi import ScpiError

# A handler takes the text of each argument. It returns the reply or None, or is a process that returns one of those.
Handler = Callable[..., Any]


class Command(NamedTuple):
    """A header, and what executes it."""

    header: re.Pattern[str]
    handler: Handler
    argument_counts: range
    takes_blocks: bool
    asks_for_limit: bool  # as `POW? MAX` does; such a handler calls its only parameter `limit`

    @classmethod
    def of(cls, template: str, handler: Handler, takes_blocks: bool = False) -> "Command":
        """Return the command for a header as manuals write it. The handler's parameters are its arguments."""
        parameters = inspect.signature(handler).parameters.values()
        named = [parameter for parameter in parameters if parameter.kind is not parameter.VAR_POSITIONAL]
        required = sum(parameter.default is parameter.empty for parameter in named)
        most = len(named) if len(named) == len(parameters) else sys.maxsize - 1
        asks_for_limit = [parameter.name for parameter in parameters] == ["limit"]
        return cls(scpi.header_pattern(template), handler, range(required, most + 1), takes_blocks, asks_for_limit)


class CommandTree:
    """Commands in order of precedence.

    Attributes:
        find: Given the previous command's path, a header and whether the grammar is strict, returns the command and
            the new path. A strict grammar looks only below the path (SCPI-99 volume 1, 6.2.4), and a lenient one
            then also from the root.
    """

    def __init__(self) -> None:
        self._commands: list[Command] = []
        self._allowed: list[re.Pattern[str]] | None = None
        self.find = lru_cache(maxsize=256)(self._search)

    def __contains__(self, template: str) -> bool:
        return scpi.header_pattern(template) in (command.header for command in self._commands)

    def append(self, command: Command) -> None:
        """Add a command, which is used only for headers that match no earlier one."""
        self._commands.append(command)

    def override(self, commands: list[Command]) -> None:
        """Add commands that take precedence over all the others."""
        self._commands[:0] = commands
        self.find.cache_clear()

    def restrict(self, templates: list[str]) -> None:
        """Treat every header that matches none of these as undefined."""
        self._allowed = [scpi.header_pattern(template) for template in templates]
        self.find.cache_clear()

    def _search(self, path: str, header: str, strict: bool) -> tuple[Command, str]:
        from_root = header.lstrip(":")
        candidates = [from_root if header[0] in ":*" else path + header]
        if not strict:
            candidates.append(from_root)
        for full_header in candidates:
            if self._allowed and not any(allowed.fullmatch(full_header) for allowed in self._allowed):
                continue
            for command in self._commands:
                if command.header.fullmatch(full_header):
                    if header.startswith("*"):  # a common command leaves the path as it was
                        return command, path
                    return command, full_header[: full_header.rfind(":") + 1]
        raise ScpiError(scpi.UNDEFINED_HEADER, candidates[0] if strict else header)
