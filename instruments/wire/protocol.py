"""`Interpreter`, which a transport needs of any instrument, and the base class of the SCPI instruments."""

import inspect
import re
from collections import deque
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, runtime_checkable

import simpy

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.scpi import ScpiError

MAX_ERRORS = 20

# A handler takes the text of each argument. It returns the reply or None, or is a process that returns one of those.
Handler = Callable[..., Any]

# Events of the interface, which a transport such as HiSLIP puts into a session as lines, so that transcripts hold them.
DEVICE_CLEAR = "&DCL"
STATUS_POLL = "&STB?"
STATUS_POLL_WITH_MAV = "&STB? MAV"  # a poll while a reply is unread
QUERY_INTERRUPTED = "&INTERRUPTED"  # a new message came before the last reply was read (IEEE 488.2, 6.3.2.3)

# Bits of the standard event status register (IEEE 488.2).
_OPERATION_COMPLETE = 1
_QUERY_ERROR = 4
_DEVICE_ERROR = 8
_EXECUTION_ERROR = 16
_COMMAND_ERROR = 32
_POWER_ON = 128
_EVENT_BY_ERROR_CLASS = {1: _COMMAND_ERROR, 2: _EXECUTION_ERROR, 4: _QUERY_ERROR}  # the codes -1xx, -2xx and -4xx

# Bits of the status byte.
_ERROR_QUEUE_NOT_EMPTY = 4
_MESSAGE_AVAILABLE = 16
_EVENT_SUMMARY = 32
_MASTER_SUMMARY = 64


@runtime_checkable
class Interpreter(Protocol):
    """The command interpreter of one instrument.

    Attributes:
        line_end: The characters that end each of its replies.
    """

    line_end: str

    def execute(self, line: str) -> Process[str | None]:
        """Execute a line of commands, and return its reply if it has one."""

    def is_query(self, line: str) -> bool:
        """Return whether the client that sent this line waits for a reply."""

    def report_overrun(self) -> None:
        """Queue the error for a line that was dropped because it was too long."""


@runtime_checkable
class Identified(Protocol):
    """An interpreter whose reply to `*IDN?` can be set."""

    identity: str


@runtime_checkable
class Ieee488Device(Interpreter, Protocol):
    """An interpreter that has a status byte, and that executes the lines `DEVICE_CLEAR` and `QUERY_INTERRUPTED`."""

    def status_byte(self, message_available: bool) -> int:
        """Return the status byte without changing anything. Only the transport knows whether a reply is unread."""


class _Command(NamedTuple):
    header: re.Pattern[str]
    handler: Handler
    argument_counts: range


class ScpiInstrument:
    """The common commands, status registers and error queue of IEEE 488.2 and SCPI.

    A subclass declares its own commands with `add` and `add_setting`, and overrides `apply` if it has settings.

    Args:
        env: The environment whose clock the instrument runs on.
        model: The model name that `*IDN?` reports.

    Attributes:
        identity: The reply to `*IDN?`.
        settings: The present value of each setting, by name. Use `change` to alter one.
        defaults: The values that `*RST` restores.
    """

    line_end = "\n"

    def __init__(self, env: BenchEnvironment, model: str) -> None:
        self.env = env
        self.identity = f"sartwin,{model},0,1"
        self.settings: dict[str, Any] = {}
        self.defaults: dict[str, Any] = {}
        self._errors: deque[ScpiError] = deque()
        self._event_status = _POWER_ON
        self._event_mask = 0
        self._service_mask = 0
        self._operation: simpy.Process | None = None
        self._operation_steps: Process[None] | None = None
        self._waiting_commands: list[Process[Any]] = []
        self._opc_pending = False  # whether `*OPC` has asked for the operation-complete bit
        self._commands: list[_Command] = []
        self._find_command = lru_cache(maxsize=256)(self._search_commands)
        self.add(
            {
                "*IDN?": lambda: self.identity,
                "*OPT?": lambda: 0,
                "*TST?": lambda: 0,
                "*RST": self._reset,
                "*CLS": self._clear_status,
                "*WAI": self.finish,
                "*OPC": self._request_opc,
                "*OPC?": self._query_opc,
                "*ESE": self._set_event_mask,
                "*ESE?": lambda: self._event_mask,
                "*SRE": self._set_service_mask,
                "*SRE?": lambda: self._service_mask,
                "*ESR?": self._read_event_status,
                "*STB?": self._read_status_byte,
                "SYSTem:ERRor[:NEXT]?": lambda: str(self._errors.popleft()) if self._errors else '0,"No error"',
                "SYSTem:ERRor:COUNt?": lambda: len(self._errors),
                "SYSTem:VERSion?": lambda: "1999.0",
            }
        )

    def add(self, commands: dict[str, Handler]) -> None:
        """Add commands, each under its header as manuals write it, such as `MEASure[:VOLTage]?`.

        A handler's parameters decide how many arguments its command takes. If two headers match a command, the one
        that was added first is used, so a header that is already there raises `ValueError`.
        """
        for template, handler in commands.items():
            if scpi.header_pattern(template) in (command.header for command in self._commands):
                raise ValueError(f"header {template!r}: the instrument already has this command")
            self._append(template, handler)

    def _append(self, template: str, handler: Handler) -> None:
        parameters = inspect.signature(handler).parameters.values()
        required = sum(parameter.default is parameter.empty for parameter in parameters)
        self._commands.append(_Command(scpi.header_pattern(template), handler, range(required, len(parameters) + 1)))

    def add_setting(self, name: str, template: str, parse: Callable[[str], Any], default: Any) -> None:
        """Add a value that can be set and queried, and that `*RST` restores. Each change goes through `apply`.

        To handle the command or the query in another way, `add` its header first.

        Args:
            name: Its key in `settings`.
            template: Its header, without the question mark.
            parse: Turns an argument's text into the value, or raises `ScpiError`.
            default: Its value at power-on.
        """

        def set_value(text: str) -> None:
            self.change(**{name: default if text.upper() in ("DEF", "DEFAULT") else parse(text)})

        def query_value(limit: str = "") -> Any:
            return parse(limit) if limit else self.settings[name]  # a limit is asked for as in `POW? MAX`

        self.settings[name] = self.defaults[name] = default
        self._append(template, set_value)
        self._append(template + "?", query_value)

    def change(self, **values: Any) -> None:
        """Change settings, or leave them all as they were if `apply` refuses."""
        settings = self.settings | values
        self.apply(settings)
        self.settings = settings

    def apply(self, settings: dict[str, Any]) -> None:
        """Put a whole set of settings into effect on the model, or raise `ScpiError`."""

    def begin(self, steps: Process[None]) -> None:
        """Start an overlapped operation, which goes on while further commands are executed."""
        self._operation_steps = steps
        self._operation = self.env.process(self._run_operation(steps))

    def abort(self) -> None:
        """End the overlapped operation at once, if there is one. `*RST` calls this.

        The operation's generator is closed, so its `finally` clauses run. A subclass whose model goes on by itself,
        as a moving robot does, overrides this to stop the model.
        """
        if self._operation and self._operation_steps and self.busy:
            self._operation_steps.close()
            self._operation.interrupt()  # which wakes the commands that wait for it
            self._operation = None

    def _run_operation(self, steps: Process[None]) -> Process[None]:
        with suppress(simpy.Interrupt):
            yield from self._queueing_errors(steps)

    def device_clear(self) -> None:
        """Cancel `*OPC` and every line that is waiting, which then gives no reply (IEEE 488.2, 5.8).

        Settings, status registers and the error queue stay as they are. The transport empties its own queues, and
        calls this by the line `DEVICE_CLEAR`.
        """
        self._opc_pending = False
        while self._waiting_commands:
            self._waiting_commands.pop().close()

    def status_byte(self, message_available: bool) -> int:
        """Return the status byte without changing anything. Only the transport knows whether a reply is unread."""
        events = self._event_status
        if self._opc_pending and not self.busy:
            events |= _OPERATION_COMPLETE
        status = _MESSAGE_AVAILABLE if message_available else 0
        if self._errors:
            status |= _ERROR_QUEUE_NOT_EMPTY
        if events & self._event_mask:
            status |= _EVENT_SUMMARY
        if status & self._service_mask:
            status |= _MASTER_SUMMARY
        return status

    @property
    def busy(self) -> bool:
        """Whether an overlapped operation is under way."""
        return self._operation is not None and self._operation.is_alive

    def finish(self) -> Process[None]:
        """Wait until no overlapped operation is under way."""
        while self._operation is not None and self._operation.is_alive:
            yield self._operation

    def poll(self) -> Process[None]:
        """Wait for the operation, but only in the virtual time of scenario format 1, where polls take no time."""
        if self.env.polls_advance_clock:
            yield from self.finish()

    def queue_error(self, error: ScpiError) -> None:
        """Add an error to the queue, and set its bit in the event status register."""
        self._event_status |= _EVENT_BY_ERROR_CLASS.get(-error.code // 100, _DEVICE_ERROR)
        if len(self._errors) < MAX_ERRORS:
            self._errors.append(error.with_traceback(None))
        else:
            self._errors[-1] = ScpiError(scpi.QUEUE_OVERFLOW)

    def execute(self, line: str) -> Process[str | None]:
        replies: list[str] = []
        try:
            yield from self._queueing_errors(self._execute(line, replies))
        except Exception as error:  # a bug in a handler: the server logs it, and the client must not see "No error"
            self.queue_error(ScpiError(scpi.DEVICE_SPECIFIC_ERROR, type(error).__name__))
            raise
        return ";".join(replies) if replies else None

    def is_query(self, line: str) -> bool:
        return "?" in line

    def report_overrun(self) -> None:
        self.queue_error(ScpiError(scpi.INPUT_BUFFER_OVERRUN))

    def _execute(self, line: str, replies: list[str]) -> Process[None]:
        """Execute a line up to its first error, and append the reply of each query to `replies`."""
        if line == DEVICE_CLEAR:
            self.device_clear()
            return
        if line in (STATUS_POLL, STATUS_POLL_WITH_MAV):
            yield from self._update_event_status()
            replies.append(str(self.status_byte(message_available=line == STATUS_POLL_WITH_MAV)))
            return
        if line == QUERY_INTERRUPTED:
            raise ScpiError(scpi.QUERY_INTERRUPTED)
        path = ""
        for header, arguments in scpi.parse(line):
            command, path = self._find_command(path, header)
            if len(arguments) not in command.argument_counts:
                too_few = len(arguments) < command.argument_counts.start
                raise ScpiError(scpi.MISSING_PARAMETER if too_few else scpi.PARAMETER_NOT_ALLOWED, header)
            reply = command.handler(*arguments)
            if isinstance(reply, Generator):
                steps = reply
                self._waiting_commands.append(steps)
                try:
                    reply = yield from steps
                finally:
                    was_cleared = steps not in self._waiting_commands
                    if not was_cleared:
                        self._waiting_commands.remove(steps)
                if was_cleared:
                    replies.clear()
                    return
            if header[-1] == "?":
                if reply is None:
                    raise TypeError(f"the handler of {header} returned no reply")
                replies.append(_format_reply(reply))

    def _search_commands(self, path: str, header: str) -> tuple[_Command, str]:
        """Find a header below the previous command's path, or else from the root. Return the new path too."""
        for full_header in (path + header, header.lstrip(":")):
            for command in self._commands:
                if command.header.fullmatch(full_header):
                    if header.startswith("*"):  # a common command leaves the path as it was
                        return command, path
                    return command, full_header[: full_header.rfind(":") + 1]
        raise ScpiError(scpi.UNDEFINED_HEADER, header)

    def _queueing_errors(self, steps: Process[None]) -> Process[None]:
        try:
            yield from steps
        except ScpiError as error:
            self.queue_error(error)
        except (InstrumentError, InputError) as error:
            self.queue_error(ScpiError(scpi.EXECUTION_ERROR, str(error)))

    def _request_opc(self) -> None:
        self._opc_pending = True

    def _query_opc(self) -> Process[int]:
        yield from self.finish()
        return 1

    def _set_event_mask(self, text: str) -> None:
        self._event_mask = scpi.integer(text, 0, 255)

    def _set_service_mask(self, text: str) -> None:
        self._service_mask = scpi.integer(text, 0, 255) & ~_MASTER_SUMMARY

    def _update_event_status(self) -> Process[None]:
        if self._opc_pending:
            yield from self.poll()
            if not self.busy:
                self._event_status |= _OPERATION_COMPLETE
                self._opc_pending = False

    def _read_event_status(self) -> Process[int]:
        yield from self._update_event_status()
        event_status = self._event_status
        self._event_status = 0
        return event_status

    def _read_status_byte(self) -> Process[int]:
        yield from self._update_event_status()
        return self.status_byte(message_available=False)

    def _clear_status(self) -> None:
        self._errors.clear()
        self._event_status = 0
        self._opc_pending = False

    def _reset(self) -> None:
        self._opc_pending = False
        if not self.env.format_1:
            self.abort()
        self.change(**self.defaults)


def _format_reply(value: object) -> str:
    if isinstance(value, float):
        return f"{value:+.11E}"
    if isinstance(value, tuple | list):
        return ",".join(map(_format_reply, value))
    return str(int(value) if isinstance(value, bool) else value)
