"""What the server needs of a protocol, and the part that every SCPI instrument shares (IEEE 488.2)."""

import inspect
from collections import deque
from collections.abc import Callable, Generator
from functools import lru_cache
from typing import Any, Protocol

import simpy

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.scpi import ScpiError

MOST_ERRORS = 20
Handler = Callable[..., Any]  # takes the arguments' text; returns a reply or None, or is a process that does


class Interpreter(Protocol):
    """An instrument's side of the conversation."""

    line_end: str  # of its replies

    def execute(self, line: str) -> Process[str | None]:
        """Carry out a line, and return its reply if it has one."""

    def asks(self, line: str) -> bool:
        """Return whether the client is waiting for a reply to a line."""

    def overrun(self) -> None:
        """Note that a line was too long, and was dropped."""


class ScpiInstrument:
    """Common commands, status registers and the error queue. A subclass adds its own commands and `reset`."""

    line_end = "\n"

    def __init__(self, env: BenchEnvironment, model: str) -> None:
        self._env = env
        self._errors: deque[ScpiError] = deque()
        self._events, self._event_mask, self._service_mask = 128, 0, 0  # 128: just switched on
        self._operation: simpy.Process | None = None
        self._flag_when_done = False
        self._commands: list[tuple[Any, Handler, range]] = []
        self._settings: dict[str, Any] = {}
        self._defaults: dict[str, Any] = {}
        self._find = lru_cache(maxsize=256)(self._search)
        self.add(
            {
                "*IDN?": lambda: f"sartwin,{model},0,1",
                "*OPT?": lambda: 0,
                "*TST?": lambda: 0,
                "*RST": self._reset,
                "*CLS": self._clear,
                "*WAI": self.finish,
                "*OPC": lambda: setattr(self, "_flag_when_done", True),
                "*OPC?": lambda: self._after_finishing(1),
                "*ESE": lambda mask: setattr(self, "_event_mask", round(scpi.number(mask, 0, 255))),
                "*ESE?": lambda: self._event_mask,
                "*SRE": lambda mask: setattr(self, "_service_mask", round(scpi.number(mask, 0, 255)) & ~64),
                "*SRE?": lambda: self._service_mask,
                "*ESR?": self._read_events,
                "*STB?": self._status_byte,
                "SYSTem:ERRor[:NEXT]?": lambda: str(self._errors.popleft()) if self._errors else '0,"No error"',
                "SYSTem:ERRor:COUNt?": lambda: len(self._errors),
                "SYSTem:VERSion?": lambda: "1999.0",
            }
        )

    def add(self, commands: dict[str, Handler]) -> None:
        for template, handler in commands.items():
            defaults = [p.default is not p.empty for p in inspect.signature(handler).parameters.values()]
            counts = range(defaults.count(False), len(defaults) + 1)
            self._commands.append((scpi.header_pattern(template), handler, counts))

    def setting(self, name: str, template: str, read: Callable[[str], Any], default: Any) -> None:
        """Add a value that can be set and asked for, and that `*RST` restores. `apply` hears of each change."""

        def change(text: str) -> None:
            self.change(**{name: default if text.upper() in ("DEF", "DEFAULT") else read(text)})

        def ask(end: str = "") -> Any:
            return read(end) if end else self._settings[name]  # as in `POW? MAX`

        self._settings[name] = self._defaults[name] = default
        self.add({template: change, template + "?": ask})

    def change(self, **values: Any) -> None:
        """Change settings, or leave them all as they were if the instrument refuses."""
        settings = self._settings | values
        self.apply(settings)
        self._settings = settings

    def apply(self, settings: dict[str, Any]) -> None:
        """Put the settings into effect, or raise."""

    def begin(self, steps: Process[None]) -> None:
        """Start an operation that goes on while further commands are taken."""
        self._operation = self._env.process(self._reporting(steps))

    @property
    def busy(self) -> bool:
        return self._operation is not None and self._operation.is_alive

    def finish(self) -> Process[None]:
        while self._operation is not None and self._operation.is_alive:
            yield self._operation

    def poll(self) -> Process[None]:
        """In virtual time, a client that asks whether an operation is over is waiting for it."""
        if self._env.polls_jump:
            yield from self.finish()

    def execute(self, line: str) -> Process[str | None]:
        replies: list[str] = []
        yield from self._reporting(self._execute(line, replies))
        return ";".join(replies) if replies else None

    def asks(self, line: str) -> bool:
        return "?" in line

    def overrun(self) -> None:
        self._report(ScpiError(-363))

    def _execute(self, line: str, replies: list[str]) -> Process[None]:
        path = ""
        for header, arguments in scpi.parse(line):
            handler, counts, path = self._find(path, header)
            if len(arguments) not in counts:
                raise ScpiError(-109 if len(arguments) < counts.start else -108, header)
            reply = handler(*arguments)
            if isinstance(reply, Generator):
                reply = yield from reply
            if header[-1] == "?":
                replies.append(_text(reply))

    def _search(self, path: str, header: str) -> tuple[Handler, range, str]:
        """Find a header below the last command's path, or else from the root. Return the new path too."""
        for whole in (path + header, header.lstrip(":")):
            for pattern, handler, counts in self._commands:
                if pattern.fullmatch(whole):
                    return handler, counts, path if header[0] == "*" else whole[: whole.rfind(":") + 1]
        raise ScpiError(-113, header)

    def _reporting(self, steps: Process[None]) -> Process[None]:
        try:
            yield from steps
        except ScpiError as error:
            self._report(error)
        except (InstrumentError, InputError) as error:
            self._report(ScpiError(-200, str(error)))

    def _report(self, error: ScpiError) -> None:
        self._events |= {1: 32, 2: 16}.get(-error.code // 100, 8)  # a command, execution or device error
        if len(self._errors) < MOST_ERRORS:
            self._errors.append(error.with_traceback(None))
        else:
            self._errors[-1] = ScpiError(-350)

    def _after_finishing(self, reply: object) -> Process[object]:
        yield from self.finish()
        return reply

    def _update_events(self) -> Process[None]:
        if self._flag_when_done:
            yield from self.poll()
            if not self.busy:
                self._events, self._flag_when_done = self._events | 1, False

    def _read_events(self) -> Process[int]:
        yield from self._update_events()
        events, self._events = self._events, 0
        return events

    def _status_byte(self) -> Process[int]:
        yield from self._update_events()
        status = 4 * bool(self._errors) | 32 * bool(self._events & self._event_mask)
        return status | 64 * bool(status & self._service_mask)

    def _clear(self) -> None:
        self._errors.clear()
        self._events, self._flag_when_done = 0, False

    def _reset(self) -> None:
        self._flag_when_done = False
        self.change(**self._defaults)


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:+.11E}"
    if isinstance(value, tuple | list):
        return ",".join(map(_text, value))
    return str(int(value) if isinstance(value, bool) else value)
