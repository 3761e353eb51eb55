"""`Interpreter`, which a transport needs of any instrument, and the base class of the SCPI instruments."""

import re
from collections.abc import Callable, Generator
from typing import Any, Protocol, runtime_checkable

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.wire import blocks, scpi
from sartwin.instruments.wire.command_tree import Command, CommandTree, Handler
from sartwin.instruments.wire.operation import Operation
from sartwin.instruments.wire.scpi import ScpiError
from sartwin.instruments.wire.status import OPERATION_COMPLETE, Status

_LIMITS = ("MINimum", "MAXimum", "DEFault")
_STRING = re.compile(r""" "[^"]*" | '[^']*' """, re.X)

# Events of the interface, which a transport such as HiSLIP puts into a session as lines, so that transcripts hold them.
DEVICE_CLEAR = "&DCL"
STATUS_POLL = "&STB?"
STATUS_POLL_WITH_MAV = "&STB? MAV"  # a poll while a reply is unread
QUERY_INTERRUPTED = "&INTERRUPTED"  # a new message came before the last reply was read (IEEE 488.2, 6.3.2.3)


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
        """Return the status byte, outside any line. Only the transport knows whether a reply is unread."""


class ScpiInstrument:
    """The common commands, status registers and error queue of IEEE 488.2 and SCPI.

    A subclass declares its own commands with `add` and `add_setting`, and overrides `apply` if it has settings.

    Args:
        env: The environment whose clock the instrument runs on.
        model: The model name that `*IDN?` reports.

    Attributes:
        identity: The reply to `*IDN?`.
        options: The reply to `*OPT?`.
        strict: Whether the grammar is SCPI's and no more. A lenient one forgives what some instruments forgive.
        status: The error queue and the status registers, in which a subclass sets the conditions.
        commands: The commands. Use `add` and `add_setting` to declare them.
        settings: The present value of each setting, by name. Use `change` to alter one.
        defaults: The values that `*RST` restores. A setting that is not among them outlasts `*RST`.
        changed: The names of the settings that have been set since power-on.
        last_refusal: The latest error, for a replay to take without emptying the error queue.
    """

    line_end = "\n"

    def __init__(self, env: BenchEnvironment, model: str) -> None:
        self.env = env
        self.identity = f"sartwin,{model},0,1"
        self.options = "0"
        self.strict = False
        self.status = Status()
        self.commands = CommandTree()
        self.settings: dict[str, Any] = {}
        self.defaults: dict[str, Any] = {}
        self.changed: set[str] = set()
        self.last_refusal = ""
        self._operation: Operation | None = None
        self._waiting_commands: list[Process[Any]] = []
        self._opc_pending = False  # whether `*OPC` has asked for the operation-complete bit
        self._line_has_reply = False  # whether a query has come before the present command on its line
        self.add(
            {
                "*IDN?": lambda: self.identity,
                "*OPT?": lambda: self.options,
                "*TST?": lambda: 0,
                "*RST": self._reset,
                "*CLS": self._clear_status,
                "*WAI": self.finish,
                "*OPC": self._request_opc,
                "*OPC?": self._query_opc,
                "*ESR?": self._read_event_status,
                "*STB?": self._read_status_byte,
                "SYSTem:VERSion?": lambda: "1999.0",
            }
        )
        self.add(self.status.commands())

    def add(self, commands: dict[str, Handler]) -> None:
        """Add commands, each under its header as manuals write it, such as `MEASure[:VOLTage]?`.

        A handler's parameters decide how many arguments its command takes. If two headers match a command, the one
        that was added first is used, so a header that is already there raises `ValueError`.
        """
        for template, handler in commands.items():
            if template in self.commands:
                raise ValueError(f"header {template!r}: the instrument already has this command")
            self.commands.append(Command.of(template, handler))

    def add_setting(self, name: str, template: str, parse: Callable[[str], Any], default: Any) -> None:
        """Add a value that can be set and queried, and that `*RST` restores. Each change goes through `apply`.

        To handle the command or the query in another way, `add` its header first.

        Args:
            name: Its key in `settings`.
            template: Its header, without the question mark.
            parse: Turns an argument's text into the value, or raises `ScpiError`.
            default: Its value at power-on.
        """
        for command in self.declare_setting(name, template, parse, default):
            self.commands.append(command)

    def declare_setting(self, name: str, template: str, parse: Callable[[str], Any], default: Any) -> list[Command]:
        """Make a setting as `add_setting` does, but return its command and its query instead of adding them."""

        def set_value(text: str) -> None:
            is_default = scpi.is_keyword(text, "DEFault")
            self.change(**{name: self.defaults.get(name, default) if is_default else parse(text)})

        def query_value(limit: str = "") -> Any:
            if not limit:
                return self.settings[name]
            if self.strict and isinstance(default, bool | str):
                raise ScpiError(scpi.PARAMETER_NOT_ALLOWED, limit)
            if self.strict and scpi.is_keyword(limit, "DEFault"):
                return self.defaults.get(name, default)
            return parse(limit)  # a limit is asked for as in `POW? MAX`

        self.settings[name] = self.defaults[name] = default
        return [Command.of(template, set_value), Command.of(template + "?", query_value)]

    def change(self, **values: Any) -> None:
        """Change settings, or leave them all as they were if `apply` refuses."""
        settings = self.settings | values
        self.apply(settings)
        self.settings = settings
        self.changed.update(values)

    def apply(self, settings: dict[str, Any]) -> None:
        """Put a whole set of settings into effect on the model, or raise `ScpiError`."""

    def begin(self, steps: Process[None]) -> None:
        """Start an overlapped operation, which goes on while further commands are executed."""
        if not self.env.format_1:
            self._note_completion()
        self._operation = Operation(self.env, self._queueing_errors(steps))

    def abort(self) -> None:
        """End the overlapped operation at once, if there is one. `*RST` calls this.

        The operation's generator is closed, so its `finally` clauses run. A subclass whose model goes on by itself,
        as a moving robot does, overrides this to stop the model.
        """
        if self._operation:
            self._operation.abort()

    def device_clear(self) -> None:
        """Cancel `*OPC` and every line that is waiting, which then gives no reply (IEEE 488.2, 5.8).

        Settings, status registers and the error queue stay as they are. The transport empties its own queues, and
        calls this by the line `DEVICE_CLEAR`.
        """
        self._note_completion()
        self._opc_pending = False
        while self._waiting_commands:
            self._waiting_commands.pop().close()

    def status_byte(self, message_available: bool) -> int:
        self._note_completion()
        return self.status.byte(message_available)

    @property
    def busy(self) -> bool:
        """Whether an overlapped operation is under way."""
        return self._operation is not None and self._operation.is_alive

    def finish(self) -> Process[None]:
        """Wait until no overlapped operation is under way."""
        while self._operation is not None and self._operation.is_alive:
            yield self._operation.process

    def poll(self) -> Process[None]:
        """Wait for the operation, but only in the virtual time of scenario format 1, where polls take no time."""
        if self.env.polls_advance_clock:
            yield from self.finish()

    def queue_error(self, error: ScpiError) -> None:
        """Add an error to the queue, and set its bit in the event status register."""
        self.last_refusal = str(error)
        self.status.queue_error(error)

    def execute(self, line: str) -> Process[str | None]:
        replies: list[str] = []
        try:
            yield from self._queueing_errors(self._execute(line, replies))
        except Exception as error:  # a bug in a handler: the server logs it, and the client must not see "No error"
            self.queue_error(ScpiError(scpi.DEVICE_SPECIFIC_ERROR, type(error).__name__))
            raise
        return ";".join(replies) if replies else None

    def is_query(self, line: str) -> bool:
        if "?" not in line or self.env.format_1:
            return "?" in line
        return "?" in _STRING.sub("", blocks.without_block_data(line))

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
        for header, arguments in scpi.parse(line, with_blocks=not self.env.format_1):
            command, path = self.commands.find(path, header, self.strict)
            if len(arguments) not in command.argument_counts:
                too_few = len(arguments) < command.argument_counts.start
                raise ScpiError(scpi.MISSING_PARAMETER if too_few else scpi.PARAMETER_NOT_ALLOWED, header)
            if blocks.WHOLE_BLOCK in arguments and not (command.takes_blocks or self.env.format_1):
                raise ScpiError(scpi.BLOCK_DATA_NOT_ALLOWED, header)
            if self.strict and arguments and command.asks_for_limit and not scpi.is_keyword(arguments[0], *_LIMITS):
                raise ScpiError(scpi.PARAMETER_NOT_ALLOWED, arguments[0])
            self._line_has_reply = bool(replies)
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

    def _note_completion(self) -> None:
        """Set the operation-complete bit, if `*OPC` has asked for it and no operation is under way."""
        if self._opc_pending and not self.busy:
            self.status.events |= OPERATION_COMPLETE
            self._opc_pending = False

    def _update_event_status(self) -> Process[None]:
        if self._opc_pending:
            yield from self.poll()
            self._note_completion()

    def _read_event_status(self) -> Process[int]:
        yield from self._update_event_status()
        events, self.status.events = self.status.events, 0
        return events

    def _read_status_byte(self) -> Process[int]:
        yield from self._update_event_status()
        return self.status.byte(message_available=self._line_has_reply and not self.env.format_1)

    def _clear_status(self) -> None:
        self.status.clear()
        self._opc_pending = False

    def _reset(self) -> None:
        if not self.env.format_1:
            self._note_completion()
            self.abort()
        self._opc_pending = False
        self.change(**self.defaults)


def _format_reply(value: object) -> str:
    if isinstance(value, float):
        return f"{value:+.11E}"
    if isinstance(value, tuple | list):
        return ",".join(map(_format_reply, value))
    return str(int(value) if isinstance(value, bool) else value)
