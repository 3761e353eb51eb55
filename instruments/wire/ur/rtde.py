"""One client's RTDE connection: it sets up recipes, writes input registers, and is sent a stream of outputs."""

import logging
import math
import socket
import struct
from collections.abc import Callable

from sartwin.instruments.wire.connection import Stream
from sartwin.instruments.wire.ur.client import Client, Host
from sartwin.instruments.wire.ur.controller import VERSION
from sartwin.instruments.wire.ur.packets import PacketSplitter, Recipe, error_packet, packet, unpack
from sartwin.instruments.wire.ur.refusal import Refusal
from sartwin.instruments.wire.ur.variables import INPUT_TYPES, OUTPUT_TYPES, Sample

_PROTOCOL_VERSION = 2
_MAX_FREQUENCY_HZ = 500
_MAX_INPUT_RECIPES = 255
_OUTPUT_RECIPE_NUMBER = 1
_SEND_BUFFER_BYTES = 32768  # the system would otherwise keep megabytes of old samples for a slow reader
_log = logging.getLogger(__name__)


class RtdeClient(Client):
    """An RTDE connection. A client that reads too slowly misses samples, which are never queued for it.

    Attributes:
        claimed_inputs: The input registers that this client has set up, which no other can then have.
    """

    def __init__(self, stream: Stream, host: Host) -> None:
        super().__init__(stream, host)
        if isinstance(stream, socket.socket):
            stream.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        self.claimed_inputs: set[str] = set()
        self._splitter = PacketSplitter()
        self._has_agreed_version = False
        self._inputs: list[Recipe] = []
        self._outputs: Recipe | None = None
        self._period_s = math.inf
        self._is_started = False
        self._next_sample_s = 0.0
        # By the packet's letter. Each takes the payload, and returns that of the reply if there is one.
        self._handlers: dict[bytes, Callable[[bytes], bytes | None]] = {
            b"V": self._agree_version,
            b"v": lambda _: struct.pack(">4I", *VERSION),
            b"M": lambda payload: _log.warning("UR controller: a client's message: %r", payload[:255]),
            b"O": self._set_up_outputs,
            b"I": self._set_up_inputs,
            b"S": self._start,
            b"P": self._pause,
            b"U": self._write_inputs,
        }

    def handle(self, data: bytes) -> None:
        try:
            for kind, payload in self._splitter.split(data):
                if kind not in self._handlers:
                    raise Refusal(f"RTDE has no packet of the type {kind[0]}")
                if (reply := self._handlers[kind](payload)) is not None:
                    self.send_reply(packet(kind, reply))
        except Refusal as refusal:
            if not self._is_started:  # otherwise `report` tells it
                self.offer(error_packet(str(refusal)))
            raise

    def report(self, reason: str) -> None:
        if self._is_started:  # before that, a client would take the message for the reply to its next request
            self.offer(error_packet(reason))

    def send_sample(self, now_s: float, sample: Callable[[], Sample]) -> float:
        """Send the outputs if they are due at this wall-clock time, and return the seconds until they next are."""
        if not (self._is_started and self._outputs):
            return math.inf
        if now_s >= self._next_sample_s:
            self._next_sample_s = max(self._next_sample_s + self._period_s, now_s + self._period_s / 2)
            if not self.unsent:
                values_of = sample().values
                values = [value for name in self._outputs.names for value in values_of(name)]
                self.offer(packet(b"U", bytes([_OUTPUT_RECIPE_NUMBER]) + struct.pack(self._outputs.layout, *values)))
        return self._next_sample_s - now_s

    def _agree_version(self, payload: bytes) -> bytes:
        is_accepted = unpack(">H", payload) == (_PROTOCOL_VERSION,)
        self._has_agreed_version |= is_accepted
        return bytes([is_accepted])

    def _check_can_set_up(self) -> None:
        if not self._has_agreed_version:
            raise Refusal(f"only version {_PROTOCOL_VERSION} of RTDE is simulated, and the client has not asked for it")
        if self._is_started:
            raise Refusal("an RTDE recipe cannot be set up until the stream is paused")

    def _set_up_outputs(self, payload: bytes) -> bytes:
        self._check_can_set_up()
        (frequency_hz,) = unpack(">d", payload[:8])
        if not 1 <= frequency_hz <= _MAX_FREQUENCY_HZ:
            raise Refusal(f"the RTDE frequency {frequency_hz:g} Hz is not from 1 to {_MAX_FREQUENCY_HZ}")
        self._period_s = 1 / frequency_hz
        self._outputs = Recipe(payload[8:], OUTPUT_TYPES)
        return self._outputs.reply(_OUTPUT_RECIPE_NUMBER)

    def _set_up_inputs(self, payload: bytes) -> bytes:
        self._check_can_set_up()
        if len(self._inputs) >= _MAX_INPUT_RECIPES:
            raise Refusal(f"an RTDE client can have at most {_MAX_INPUT_RECIPES} input recipes")
        others = [client for client in self.host.clients if isinstance(client, RtdeClient) and client is not self]
        taken = {name: "IN_USE" for client in others if not client.finished for name in client.claimed_inputs}
        recipe = Recipe(payload, INPUT_TYPES | taken)
        self._inputs.append(recipe)  # even a refused one takes a number, as `ur_rtde` counts them and ignores the reply
        if not recipe.refused:
            self.claimed_inputs.update(recipe.names)
        return recipe.reply(len(self._inputs))

    def _start(self, _: bytes) -> bytes:
        self._is_started = not (self._outputs and self._outputs.refused) and bool(self._outputs or self._inputs)
        return bytes([self._is_started])

    def _pause(self, _: bytes) -> bytes:
        self._is_started = False
        return bytes([True])

    def _write_inputs(self, payload: bytes) -> None:
        if not (payload and 1 <= payload[0] <= len(self._inputs)):
            raise Refusal("an RTDE data packet names an input recipe that has not been set up")
        recipe = self._inputs[payload[0] - 1]
        if recipe.refused:
            raise Refusal(f"the RTDE input {recipe.refused[0][:60]!r} is not simulated, or another client has it")
        controller = self.host.controller
        controller.registers.update(zip(recipe.names, unpack(recipe.layout, payload[1:]), strict=True))
        controller.step()  # so that the next packet cannot overwrite a command before the program has seen it
