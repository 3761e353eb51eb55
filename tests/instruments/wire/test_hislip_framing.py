"""HiSLIP's framing, for any messages and any way of cutting their bytes into packets."""

from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from sartwin.instruments.wire.hislip import HislipConnection, HislipPort
from sartwin.instruments.wire.hislip_messages import MAX_PAYLOAD_BYTES, Message, MessageSplitter, MessageType

QUICK = settings(max_examples=60, deadline=None, derandomize=True)
TOO_LARGE = b"HS" * MAX_PAYLOAD_BYTES
messages = st.builds(
    Message,
    st.integers(0, 26) | st.integers(0, 255),
    st.integers(0, 255),
    st.integers(0, 2**32 - 1),
    st.binary(max_size=40) | st.just(TOO_LARGE),
    st.just(False),
)


class NarrowStream:
    """A stream that takes only so many bytes."""

    def __init__(self, room=10**9):
        self.room = room
        self.sent = b""

    def recv(self, size):
        raise BlockingIOError

    def send(self, data):
        taken = bytes(data[: self.room - len(self.sent)])
        self.sent += taken
        return len(taken)


@QUICK
@given(st.lists(messages, max_size=6), st.lists(st.floats(0, 1), max_size=12))
def test_messages_survive_any_cutting_and_oversized_payloads_are_skipped(sent, cuts):
    data = b"".join(message.encode() for message in sent)
    edges = [0, *sorted(round(cut * len(data)) for cut in cuts), len(data)]
    splitter = MessageSplitter()
    received = [message for start, end in pairwise(edges) for message in splitter.split(data[start:end])]
    assert received == [m._replace(payload=b"", too_large=True) if m.payload == TOO_LARGE else m for m in sent]


@QUICK
@given(st.lists(st.tuples(st.integers(0, 1), messages.map(Message.encode) | st.binary(max_size=20)), max_size=8))
def test_any_input_gets_whole_messages_and_only_a_fatal_error_closes_the_link(packets):
    port = HislipPort({"hislip0": "generator"}, lambda session: None)
    pair = [HislipConnection(NarrowStream(), port) for _ in range(2)]
    pair[0].add_data(Message(MessageType.INITIALIZE).encode())
    pair[1].add_data(Message(MessageType.ASYNC_INITIALIZE, 0, 1).encode())
    for index, packet in packets:
        pair[index].add_data(packet)
    assert pair[0].connected == pair[1].connected
    for connection in pair:
        answers = list(MessageSplitter().split(connection.stream.sent))
        assert b"".join(answer.encode() for answer in answers) == connection.stream.sent
        assert not (connection.connected and any(answer.type == MessageType.FATAL_ERROR for answer in answers))


@QUICK
@given(st.lists(st.binary(max_size=30), max_size=5), st.integers(0, 150))
def test_discarding_unsent_messages_finishes_the_one_that_was_begun(payloads, room):
    stream = NarrowStream(room)
    connection = HislipConnection(stream, HislipPort({}, lambda session: None))
    expected = b""
    for payload in payloads:
        message = Message(MessageType.DATA_END, payload=payload)
        connection.send(message)
        if len(expected) < room:
            expected += message.encode()
    connection.discard_unsent_messages()
    assert stream.sent + connection.unsent == expected
