"""The HiSLIP transport (IVI-6.1), in version 1.0 of the protocol and in its synchronized mode.

A client opens two connections to one port. The synchronous channel carries commands and replies. The asynchronous
channel carries device clears and polls of the status byte, which must not queue behind a command that waits. Each
channel is a session of its own, so the scheduler times, faults and records both as it does any other.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping

from sartwin.instruments.wire.connection import Connection, Stream
from sartwin.instruments.wire.hislip_messages import (
    FIRST_VENDOR_TYPE,
    HEADER_BYTES,
    MAX_PAYLOAD_BYTES,
    ErrorCode,
    FatalCode,
    FatalError,
    Message,
    MessageSplitter,
    MessageType,
)
from sartwin.instruments.wire.lines import LineSplitter, acknowledge_at_once
from sartwin.instruments.wire.protocol import DEVICE_CLEAR, QUERY_INTERRUPTED, STATUS_POLL, STATUS_POLL_WITH_MAV
from sartwin.instruments.wire.session import MAX_QUEUED_LINES, Session

STANDARD_PORT = 4880
_VERSION = 0x0100
_VENDOR_ID = int.from_bytes(b"xx")  # no registered maker's
_SESSION_IDS = range(1, 1 << 16)
_RMT_DELIVERED = 1  # the bit of a control code by which a client says that it has read a whole reply
_LOCK_REQUEST = 1
_LOCK_FAILURE = 0
_LOCK_ERROR = 3
_SIZE_BYTES = 8


class HislipPort:
    """What the connections to the HiSLIP port share.

    Args:
        instruments: The name of the instrument at each sub-address, such as `hislip0`.
        add_session: Hands a new session to the scheduler.
    """

    def __init__(self, instruments: Mapping[str, str], add_session: Callable[[Session], None]) -> None:
        self._instruments = instruments
        self._add_session = add_session
        self._unpaired: dict[int, _SynchronousChannel] = {}  # by session id
        self._session_ids = itertools.cycle(_SESSION_IDS)

    def open_channel(self, connection: HislipConnection, message: Message) -> _Channel:
        """Answer a connection's first message, which says which of the two channels it is."""
        channel: _Channel
        if message.type == MessageType.INITIALIZE:
            sub_address = message.payload.decode("latin-1").lower() or "hislip0"
            if sub_address not in self._instruments:
                known = ", ".join(self._instruments)
                raise FatalError(FatalCode.BAD_INITIALIZATION, f"the sub-address must be one of {known}")
            self._unpaired = {key: other for key, other in self._unpaired.items() if other.connection.connected}
            session_id = next(key for key in self._session_ids if key not in self._unpaired)
            channel = self._unpaired[session_id] = _SynchronousChannel(self._instruments[sub_address], connection)
            connection.send(Message(MessageType.INITIALIZE_RESPONSE, 0, _VERSION << 16 | session_id))
        elif message.type == MessageType.ASYNC_INITIALIZE and message.parameter in self._unpaired:
            channel = _AsynchronousChannel(self._unpaired.pop(message.parameter), connection)
            connection.send(Message(MessageType.ASYNC_INITIALIZE_RESPONSE, 0, _VENDOR_ID))
        else:
            raise FatalError(
                FatalCode.BAD_INITIALIZATION, "start with Initialize, or with AsyncInitialize and its session's id"
            )
        self._add_session(channel)
        return channel


class HislipConnection(Connection):
    """One of a client's two connections. It has no session until its first message has come."""

    session: _Channel | None

    def __init__(self, stream: Stream, port: HislipPort) -> None:
        super().__init__(stream)
        self._port = port
        self._splitter = MessageSplitter()
        self._queued_bytes = 0  # since the connection was opened
        self._message_starts: deque[int] = deque()  # of the messages that may be unsent, on that count

    def add_data(self, data: bytes) -> None:
        acknowledge_at_once(self.stream)
        try:
            for message in self._splitter.split(data):
                if self.connected:
                    self._take(message)
        except FatalError as error:
            for connection in self._both_connections():
                connection.send(Message(MessageType.FATAL_ERROR, error.code, 0, str(error).encode()))
                connection.connected = False

    def send(self, message: Message, delay_s: float = 0.0) -> None:
        """Send a message, after a delay in wall-clock seconds."""
        sent_bytes = self._queued_bytes - len(self.unsent)
        while self._message_starts and self._message_starts[0] < sent_bytes:
            self._message_starts.popleft()
        self._message_starts.append(self._queued_bytes)
        data = message.encode()
        self._queued_bytes += len(data)
        self.send_reply(data, delay_s)

    def send_error(self, code: ErrorCode, cause: str) -> None:
        """Tell the client that one of its messages was discarded."""
        self.send(Message(MessageType.ERROR, code, 0, cause.encode()))

    def discard_unsent_messages(self) -> None:
        """Discard the messages that wait to be sent, except for the rest of one that has been sent in part."""
        sent_bytes = self._queued_bytes - len(self.unsent)
        self._queued_bytes = next((start for start in self._message_starts if start >= sent_bytes), self._queued_bytes)
        del self.unsent[self._queued_bytes - sent_bytes :]
        self._message_starts.clear()
        self.held_until_s = 0.0

    def _take(self, message: Message) -> None:
        if self.session is None:
            self.session = self._port.open_channel(self, message)
            return
        if message.too_large:
            self.send_error(ErrorCode.TOO_LARGE, f"a payload may have at most {MAX_PAYLOAD_BYTES} bytes")
        if message.type in (MessageType.INITIALIZE, MessageType.ASYNC_INITIALIZE):
            raise FatalError(FatalCode.BAD_INITIALIZATION, "this channel is already initialized")
        if message.type == MessageType.FATAL_ERROR:
            for connection in self._both_connections():
                connection.connected = False
        elif handler := self.session.handlers.get(message.type):
            handler(message)
        elif message.type != MessageType.ERROR:
            code = ErrorCode.UNKNOWN_VENDOR_TYPE if message.type >= FIRST_VENDOR_TYPE else ErrorCode.UNKNOWN_TYPE
            self.send_error(code, f"this channel takes no message of type {message.type}")

    def _both_connections(self) -> list[HislipConnection]:
        partner = self.session.partner if self.session else None
        return [self, partner.connection] if partner else [self]


class _Channel(Session, ABC):
    """A session that is also its own way back to the client, as its replies must be wrapped in messages."""

    def __init__(self, instrument: str, connection: HislipConnection) -> None:
        super().__init__(instrument, self)
        self.connection = connection
        self.partner: _Channel | None = None
        self.handlers: dict[int, Callable[[Message], None]] = {}

    @property
    def congested(self) -> bool:
        return self.connection.congested

    @abstractmethod
    def send_reply(self, reply: bytes, delay_s: float) -> None: ...


class _SynchronousChannel(_Channel):
    """Commands, triggers and replies.

    Attributes:
        reply_is_unread: Whether a reply has been sent that the client has not said it has read. This is the MAV bit.
        max_payload_bytes: The most that the client takes in one message.
    """

    def __init__(self, instrument: str, connection: HislipConnection) -> None:
        super().__init__(instrument, connection)
        self.reply_is_unread = False
        self.max_payload_bytes = MAX_PAYLOAD_BYTES
        self._splitter = LineSplitter()
        self._unended_lines: list[str | None] = []  # of the program message whose DataEnd has yet to come
        self._is_damaged = False  # whether a part of that program message was too large
        self._message_id = 0  # of the client's latest message, which the reply to it must carry
        self._latest_line_count = 0  # in that message
        self._is_clearing = False
        self.handlers = {
            MessageType.DATA: self._take_data,
            MessageType.DATA_END: self._take_data,
            MessageType.TRIGGER: self._take_data,
            MessageType.DEVICE_CLEAR_COMPLETE: self._complete_clear,
        }

    def send_reply(self, reply: bytes, delay_s: float) -> None:
        if self.partner and DEVICE_CLEAR in self.partner.lines:
            return
        if len(self.lines) >= self._latest_line_count:  # the client sent another message without waiting for this
            self.lines.appendleft(QUERY_INTERRUPTED)
            return
        self.reply_is_unread = True
        for start in range(0, len(reply), self.max_payload_bytes):
            end = start + self.max_payload_bytes
            message_type = MessageType.DATA if end < len(reply) else MessageType.DATA_END
            self.connection.send(Message(message_type, 0, self._message_id, reply[start:end]), delay_s)

    def begin_clear(self) -> None:
        """Empty the input and output queues, and ignore the client's data until it says that the clear is complete."""
        self.lines.clear()
        self.job = None
        self._start_program_message()
        self.connection.discard_unsent_messages()
        self.reply_is_unread = False
        self._is_clearing = True

    def _complete_clear(self, _: Message) -> None:
        self._is_clearing = False
        self.connection.send(Message(MessageType.DEVICE_CLEAR_ACKNOWLEDGE))  # 0 keeps the synchronized mode

    def _take_data(self, message: Message) -> None:
        if self.partner is None:
            raise FatalError(FatalCode.CHANNEL_MISSING, "open the asynchronous channel before sending data")
        if self._is_clearing:
            return
        if self.reply_is_unread and not message.control & _RMT_DELIVERED:
            self.lines.append(QUERY_INTERRUPTED)
        self.reply_is_unread = False
        self._message_id = message.parameter
        lines: list[str | None] = ["*TRG"] if message.type == MessageType.TRIGGER else self._lines_ended_by(message)
        self._latest_line_count = len(lines)
        self.lines.extend(lines)

    def _lines_ended_by(self, message: Message) -> list[str | None]:
        """Return the lines of the program message that this ends, or the one overrun if it did not fit."""
        is_last = message.type == MessageType.DATA_END
        self._unended_lines += self._splitter.split(message.payload + b"\n" if is_last else message.payload)
        if message.too_large or len(self._unended_lines) > MAX_QUEUED_LINES:
            self._is_damaged = True
            self._unended_lines = []
        if not is_last:
            return []
        lines: list[str | None] = [None] if self._is_damaged else self._unended_lines
        if self._splitter.is_within_line:  # a block of data was shorter than it said
            lines.append(None)
        self._start_program_message()
        return lines

    def _start_program_message(self) -> None:
        self._splitter = LineSplitter()
        self._unended_lines = []
        self._is_damaged = False


class _AsynchronousChannel(_Channel):
    """Device clears, polls of the status byte, and the settings of the link."""

    partner: _SynchronousChannel

    def __init__(self, partner: _SynchronousChannel, connection: HislipConnection) -> None:
        super().__init__(partner.instrument, connection)
        self.partner = partner
        partner.partner = self
        self.handlers = {
            MessageType.ASYNC_STATUS_QUERY: self._queue_poll,
            MessageType.ASYNC_DEVICE_CLEAR: lambda _: self._queue(DEVICE_CLEAR),
            MessageType.ASYNC_MAXIMUM_MESSAGE_SIZE: self._exchange_sizes,
            MessageType.ASYNC_LOCK: self._refuse_lock,
            MessageType.ASYNC_LOCK_INFO: lambda _: connection.send(Message(MessageType.ASYNC_LOCK_INFO_RESPONSE)),
            # The instruments have no front panel to lock out.
            MessageType.ASYNC_REMOTE_LOCAL_CONTROL: lambda _: connection.send(
                Message(MessageType.ASYNC_REMOTE_LOCAL_RESPONSE)
            ),
        }

    @property
    def ready(self) -> bool:
        """Whether the next request can be started. It comes after every line that can run without waiting."""
        return super().ready and not self.partner.ready

    def take_line(self, is_ignored: bool) -> str | None:
        line = super().take_line(is_ignored)
        if line == STATUS_POLL and self.partner.reply_is_unread:
            return STATUS_POLL_WITH_MAV
        if line == DEVICE_CLEAR and not is_ignored:
            self.partner.begin_clear()
            self.connection.send(Message(MessageType.ASYNC_DEVICE_CLEAR_ACKNOWLEDGE))
        return line

    def send_reply(self, reply: bytes, delay_s: float) -> None:
        status = int(reply) if reply.strip().isdigit() else reply[0]  # a fault garbles it into the character #
        self.connection.send(Message(MessageType.ASYNC_STATUS_RESPONSE, status), delay_s)

    def _queue_poll(self, message: Message) -> None:
        self._queue(STATUS_POLL)
        if message.control & _RMT_DELIVERED:
            self.partner.reply_is_unread = False

    def _queue(self, line: str) -> None:
        if self.partner.connection.can_receive:
            self.partner.connection.receive()  # what the client sent first on the other channel comes first
        self.lines.append(line)

    def _exchange_sizes(self, message: Message) -> None:
        size = int.from_bytes(message.payload)
        if len(message.payload) != _SIZE_BYTES or size <= HEADER_BYTES:
            self.connection.send_error(ErrorCode.UNIDENTIFIED, f"give a size above {HEADER_BYTES}, in 8 bytes")
            return
        self.partner.max_payload_bytes = size - HEADER_BYTES
        own_size = MAX_PAYLOAD_BYTES.to_bytes(_SIZE_BYTES)
        self.connection.send(Message(MessageType.ASYNC_MAXIMUM_MESSAGE_SIZE_RESPONSE, payload=own_size))

    def _refuse_lock(self, message: Message) -> None:
        outcome = _LOCK_FAILURE if message.control == _LOCK_REQUEST else _LOCK_ERROR  # there is none to release
        self.connection.send(Message(MessageType.ASYNC_LOCK_RESPONSE, outcome))
