"""Status reporting: the error queue, the registers, and the status byte (IEEE 488.2 clause 11, SCPI-99 volume 1, 9)."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.command_tree import Handler
from sartwin.instruments.wire.scpi import ScpiError

MAX_ERRORS = 20
_NO_ERROR = '0,"No error"'

# Bits of the operation status register.
CALIBRATING = 1
MEASURING = 16
WAITING_FOR_TRIGGER = 32

# A bit of the questionable status register.
VOLTAGE_OVERLOAD = 1

# Bits of the standard event status register.
OPERATION_COMPLETE = 1
_QUERY_ERROR = 4
_DEVICE_ERROR = 8
_EXECUTION_ERROR = 16
_COMMAND_ERROR = 32
_POWER_ON = 128
_EVENT_BY_ERROR_CLASS = {1: _COMMAND_ERROR, 2: _EXECUTION_ERROR, 4: _QUERY_ERROR}  # the codes -1xx, -2xx and -4xx

# Bits of the status byte.
_ERROR_QUEUE_NOT_EMPTY = 4
_QUESTIONABLE_SUMMARY = 8
_MESSAGE_AVAILABLE = 16
_EVENT_SUMMARY = 32
_MASTER_SUMMARY = 64
_OPERATION_SUMMARY = 128

_ALL_BITS = 0x7FFF  # bit 15 of a SCPI register is never set


class StatusRegister:
    """One of SCPI's status registers. A change of a condition that passes its transition filter is kept as an event."""

    def __init__(self) -> None:
        self.condition = 0
        self.events = 0
        self.preset()

    def preset(self) -> None:
        """Enable no event, and make an event of each condition that begins."""
        self._masks = {"ENABle": 0, "PTRansition": _ALL_BITS, "NTRansition": 0}

    def set_condition(self, bits: int, is_true: bool) -> None:
        """Set or clear bits of the condition register."""
        before = self.condition
        self.condition = after = before | bits if is_true else before & ~bits
        self.events |= (after & ~before & self._masks["PTRansition"]) | (before & ~after & self._masks["NTRansition"])

    @contextmanager
    def during(self, bits: int) -> Iterator[None]:
        """Hold bits of the condition register set for a `with` block."""
        self.set_condition(bits, True)
        try:
            yield
        finally:
            self.set_condition(bits, False)

    @property
    def summary(self) -> bool:
        """Whether an enabled event has happened."""
        return bool(self.events & self._masks["ENABle"])

    def commands(self, header: str) -> dict[str, Handler]:
        """Return the register's commands, below a header such as `STATus:OPERation`."""
        commands: dict[str, Handler] = {
            f"{header}[:EVENt]?": self._read_events,
            f"{header}:CONDition?": lambda: self.condition,
        }
        for node in self._masks:
            commands |= self._mask_commands(header, node)
        return commands

    def _mask_commands(self, header: str, node: str) -> dict[str, Handler]:
        def set_mask(text: str) -> None:
            self._masks[node] = scpi.bits(text, 0xFFFF) & _ALL_BITS

        return {f"{header}:{node}": set_mask, f"{header}:{node}?": lambda: self._masks[node]}

    def _read_events(self) -> int:
        events, self.events = self.events, 0
        return events


class Status:
    """All the status data of one instrument.

    Attributes:
        events: The standard event status register.
        operation: What the instrument is doing.
        questionable: What makes its results doubtful.
        registers: Those two and any of the instrument's own, by their bit in the status byte.
    """

    def __init__(self) -> None:
        self.events = _POWER_ON
        self.operation = StatusRegister()
        self.questionable = StatusRegister()
        self.registers = {_OPERATION_SUMMARY: self.operation, _QUESTIONABLE_SUMMARY: self.questionable}
        self._errors: deque[ScpiError] = deque()
        self._event_mask = 0
        self._service_mask = 0

    def commands(self) -> dict[str, Handler]:
        """Return the commands that do not depend on the instrument's operations."""
        return {
            "*ESE": self._set_event_mask,
            "*ESE?": lambda: self._event_mask,
            "*SRE": self._set_service_mask,
            "*SRE?": lambda: self._service_mask,
            "SYSTem:ERRor[:NEXT]?": self._next_error,
            "SYSTem:ERRor:ALL?": lambda: [self._next_error() for _ in range(len(self._errors) or 1)],
            "SYSTem:ERRor:COUNt?": lambda: len(self._errors),
            "STATus:QUEue[:NEXT]?": self._next_error,
            "STATus:QUEue:CLEar": lambda: self._errors.clear(),
            "STATus:PRESet": self._preset,
            **self.operation.commands("STATus:OPERation"),
            **self.questionable.commands("STATus:QUEStionable"),
        }

    def queue_error(self, error: ScpiError) -> None:
        """Add an error to the queue, and set its bit in the standard event status register."""
        self.events |= _EVENT_BY_ERROR_CLASS.get(-error.code // 100, _DEVICE_ERROR)
        if len(self._errors) < MAX_ERRORS:
            self._errors.append(error.with_traceback(None))
        else:
            self._errors[-1] = ScpiError(scpi.QUEUE_OVERFLOW)

    def byte(self, message_available: bool) -> int:
        """Return the status byte."""
        status = sum(bit for bit, register in self.registers.items() if register.summary)
        if message_available:
            status |= _MESSAGE_AVAILABLE
        if self._errors:
            status |= _ERROR_QUEUE_NOT_EMPTY
        if self.events & self._event_mask:
            status |= _EVENT_SUMMARY
        if status & self._service_mask:
            status |= _MASTER_SUMMARY
        return status

    def clear(self) -> None:
        """Empty the error queue and every event register."""
        self._errors.clear()
        self.events = 0
        for register in self.registers.values():
            register.events = 0

    def _next_error(self) -> str:
        return str(self._errors.popleft()) if self._errors else _NO_ERROR

    def _preset(self) -> None:
        for register in self.registers.values():
            register.preset()

    def _set_event_mask(self, text: str) -> None:
        self._event_mask = scpi.bits(text, 255)

    def _set_service_mask(self, text: str) -> None:
        self._service_mask = scpi.bits(text, 255) & ~_MASTER_SUMMARY
