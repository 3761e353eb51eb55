"""The messages of HiSLIP (IVI-6.1): their types, their error codes, and how they are framed in a stream of bytes."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

_HEADER = struct.Struct("!2sBBIQ")  # the prologue, the type, the control code, the parameter and the payload's length
_PROLOGUE = b"HS"
HEADER_BYTES = _HEADER.size
MAX_PAYLOAD_BYTES = 1 << 16
FIRST_VENDOR_TYPE = 128


class MessageType(IntEnum):
    """The types of message that the server takes or sends."""

    INITIALIZE = 0
    INITIALIZE_RESPONSE = 1
    FATAL_ERROR = 2
    ERROR = 3
    ASYNC_LOCK = 4
    ASYNC_LOCK_RESPONSE = 5
    DATA = 6
    DATA_END = 7
    DEVICE_CLEAR_COMPLETE = 8
    DEVICE_CLEAR_ACKNOWLEDGE = 9
    ASYNC_REMOTE_LOCAL_CONTROL = 10
    ASYNC_REMOTE_LOCAL_RESPONSE = 11
    TRIGGER = 12
    ASYNC_MAXIMUM_MESSAGE_SIZE = 15
    ASYNC_MAXIMUM_MESSAGE_SIZE_RESPONSE = 16
    ASYNC_INITIALIZE = 17
    ASYNC_INITIALIZE_RESPONSE = 18
    ASYNC_DEVICE_CLEAR = 19
    ASYNC_STATUS_QUERY = 21
    ASYNC_STATUS_RESPONSE = 22
    ASYNC_DEVICE_CLEAR_ACKNOWLEDGE = 23
    ASYNC_LOCK_INFO = 24
    ASYNC_LOCK_INFO_RESPONSE = 25


class FatalCode(IntEnum):
    """The control codes of a fatal error, after which both channels are closed."""

    BAD_HEADER = 1
    CHANNEL_MISSING = 2
    BAD_INITIALIZATION = 3


class ErrorCode(IntEnum):
    """The control codes of an error that only discards one message."""

    UNIDENTIFIED = 0
    UNKNOWN_TYPE = 1
    UNKNOWN_VENDOR_TYPE = 3
    TOO_LARGE = 4


class FatalError(Exception):
    """The client has broken the protocol so that the connection cannot go on."""

    def __init__(self, code: FatalCode, cause: str) -> None:
        super().__init__(cause)
        self.code = code


class Message(NamedTuple):
    """One message. The meanings of its control code and its parameter depend on its type."""

    type: int
    control: int = 0
    parameter: int = 0
    payload: bytes = b""
    too_large: bool = False  # whether its payload was discarded

    def encode(self) -> bytes:
        """Return the bytes that carry it."""
        return _HEADER.pack(_PROLOGUE, self.type, self.control, self.parameter, len(self.payload)) + self.payload


class MessageSplitter:
    """Cuts a stream of bytes into messages. Between calls it holds less than one message of the largest size."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._bytes_to_skip = 0

    def split(self, data: bytes) -> Iterator[Message]:
        """Yield the messages that these bytes complete, and raise `FatalError` at a header that is not HiSLIP's."""
        self._buffer += data
        while True:
            skipped = min(self._bytes_to_skip, len(self._buffer))
            del self._buffer[:skipped]
            self._bytes_to_skip -= skipped
            if not _PROLOGUE.startswith(self._buffer[: len(_PROLOGUE)]):
                raise FatalError(FatalCode.BAD_HEADER, "a HiSLIP message must start with HS")
            if len(self._buffer) < HEADER_BYTES:
                return
            _, message_type, control, parameter, length = _HEADER.unpack_from(self._buffer)
            end = HEADER_BYTES + length
            if length > MAX_PAYLOAD_BYTES:
                self._bytes_to_skip = end
                yield Message(message_type, control, parameter, too_large=True)
            elif len(self._buffer) >= end:
                self._bytes_to_skip = end
                yield Message(message_type, control, parameter, bytes(self._buffer[HEADER_BYTES:end]))
            else:
                return
