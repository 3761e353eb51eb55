"""The packets and recipes of the Real-Time Data Exchange (RTDE), protocol version 2. Numbers are big-endian."""

import struct
from collections.abc import Iterator, Mapping

from sartwin.instruments.wire.ur.refusal import Refusal

_HEADER = struct.Struct(">Hc")  # the size with the header, and a letter for the kind of packet
_MAX_VARIABLES = 255
_MAX_TEXT_BYTES = 255
_ERROR_LEVEL = 1
_FORMATS = {
    "INT32": "i",
    "UINT32": "I",
    "UINT64": "Q",
    "DOUBLE": "d",
    "VECTOR3D": "3d",
    "VECTOR6D": "6d",
    "VECTOR6INT32": "6i",
}


def packet(kind: bytes, payload: bytes) -> bytes:
    """Return a payload with its header."""
    return _HEADER.pack(_HEADER.size + len(payload), kind) + payload


def error_packet(text: str) -> bytes:
    """Return a text message that reports an error."""
    message, source = text.encode("ascii", "replace")[:_MAX_TEXT_BYTES], b"sartwin"
    return packet(b"M", bytes([len(message), *message, len(source), *source, _ERROR_LEVEL]))


def unpack(layout: str, payload: bytes) -> tuple[float, ...]:
    """Return the numbers of a payload with a `struct` layout, or raise `Refusal` if it has another size."""
    if len(payload) != (size := struct.calcsize(layout)):
        raise Refusal(f"an RTDE packet has {len(payload)} bytes of values where {size} are due")
    return struct.unpack(layout, payload)


class PacketSplitter:
    """Cuts a stream of bytes into packets."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def split(self, data: bytes) -> Iterator[tuple[bytes, bytes]]:
        """Yield the kind and payload of each packet that these bytes complete, and keep the remainder."""
        self._buffer += data
        while len(self._buffer) >= _HEADER.size:
            size, kind = _HEADER.unpack_from(self._buffer)
            if size < _HEADER.size:
                raise Refusal(f"an RTDE packet states a size of {size} bytes, which is less than its header")
            if size > len(self._buffer):
                return
            payload = bytes(self._buffer[_HEADER.size : size])
            del self._buffer[:size]
            yield kind, payload


class Recipe:
    """The variables that a data packet carries, in their order.

    Args:
        names: The names as a client sends them, with commas between them.
        known_types: The type of each variable that the controller has, or `IN_USE` for one that is taken.

    Attributes:
        names: The variables.
        types: The type of each, or else `NOT_FOUND` or `IN_USE`.
        refused: The variables that have no type. A recipe with any of them cannot be used.
        layout: The `struct` layout of the values.
    """

    def __init__(self, names: bytes, known_types: Mapping[str, str]) -> None:
        self.names = names.decode("latin-1").removesuffix(",").split(",")
        if len(self.names) > _MAX_VARIABLES:
            raise Refusal(f"an RTDE recipe has {len(self.names)} variables, and at most {_MAX_VARIABLES} are allowed")
        self.types = [known_types.get(name, "NOT_FOUND") for name in self.names]
        self.refused = [name for name, kind in zip(self.names, self.types, strict=True) if kind not in _FORMATS]
        self.layout = ">" + "".join(_FORMATS.get(kind, "") for kind in self.types)

    def reply(self, number: int) -> bytes:
        """Return the payload that answers the recipe's set-up. A refused recipe gets the number 0."""
        return bytes([0 if self.refused else number]) + ",".join(self.types).encode()
