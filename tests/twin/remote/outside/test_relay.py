import json
import random
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sartwin.instruments.wire.outside_record import OutsideRecord, Reply
from sartwin.instruments.wire.tap import ReplySplitter
from sartwin.twin.remote.serving import open_transcript


@pytest.fixture
def instrument():
    """A listening socket on loopback, whose connections the test accepts and answers itself."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        yield listener


def address_of(listener):
    return f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"


def dial(address):
    _, host, port, _ = address.split("::")
    return socket.create_connection((host, int(port)), timeout=30)


def accept(listener):
    stream, _ = listener.accept()
    stream.settimeout(30)
    return stream


def read_to_end(stream):
    return b"".join(iter(lambda: stream.recv(1 << 16), b""))


def test_any_bytes_and_half_closes_pass_unchanged(recorded, instrument, tmp_path):
    noise = random.Random(1).randbytes(300_000)
    sent = b"A\rB\r\n\nDATA #15a\nb;c\n" + noise + b"no end"
    answer = b"1\r\n#14\n\r\0\xff\n" + noise * 8 + b"half a reply"
    with (
        recorded(tmp_path, {"readout": address_of(instrument)}) as line,
        dial(line["readout"]) as client,
        accept(instrument) as far,
    ):
        sender = threading.Thread(target=lambda: (client.sendall(sent), client.shutdown(socket.SHUT_WR)))
        sender.start()
        assert read_to_end(far) == sent
        sender.join()
        sender = threading.Thread(target=lambda: (far.sendall(answer), far.shutdown(socket.SHUT_WR)))
        sender.start()
        assert read_to_end(client) == answer
        sender.join()
    instrument.setblocking(False)
    with pytest.raises(BlockingIOError):  # the instrument saw the client's one connection, and no other
        instrument.accept()
    transcript, scenario = open_transcript(tmp_path, {})
    assert [command.line for command in transcript.commands[:3]] == ["A", "B", "DATA #15a\nb;c"]
    assert not transcript.is_cut
    assert scenario.instruments.by_name() == {}


def test_a_real_bench_is_timed_by_the_wall_clock_and_a_partial_line_is_not_held_back(recorded, instrument, tmp_path):
    with (
        recorded(tmp_path, {"readout": address_of(instrument)}) as line,
        dial(line["readout"]) as client,
        accept(instrument) as far,
    ):
        client.sendall(b"REA")
        assert far.recv(99) == b"REA"
        client.sendall(b"D?\nunfinished")
        assert far.recv(99) == b"D?\nunfinished"
        time.sleep(0.1)
        far.sendall(b"1.5\r\n")
        assert client.recv(99) == b"1.5\r\n"
    transcript, _ = open_transcript(tmp_path, {})
    (command,) = transcript.commands
    assert (command.line, command.reply) == ("READ?", "1.5")
    assert 0.1 <= command.reply_time_s - command.time_s < 30
    assert transcript.outside.oddities == ["a connection to the readout ended within a line: 'unfinished'"]


def test_later_clients_get_their_own_connections_until_the_instrument_is_gone(recorded, instrument, tmp_path, caplog):
    with recorded(tmp_path, {"robot": address_of(instrument)}) as line:
        for text in (b"1TP\r", b"2TP\r"):
            with dial(line["robot"]) as client, accept(instrument) as far:
                client.sendall(text)
                assert far.recv(99) == text
                far.close()
                assert client.recv(99) == b""
        instrument.close()
        with pytest.raises(ConnectionError), dial(line["robot"]) as client:
            client.recv(99)
    assert caplog.text.count("cannot be reached") == 1


@pytest.mark.parametrize(
    ("address", "status", "message"),
    [
        ("", 2, "nothing to record"),
        ("GPIB0::7::INSTR", 2, "instruments.robot: 'GPIB0::7::INSTR' cannot be relayed"),
        ("TCPIP::127.0.0.1::hislip0::INSTR", 2, "cannot be relayed"),
        ("TCPIP::127.0.0.1::99999::SOCKET", 2, "cannot be relayed"),
        (None, 1, "cannot be reached"),
    ],
)
def test_an_address_that_cannot_be_relayed_gets_one_message(sartwin, tmp_path, address, status, message):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        keys = [] if address == "" else ["--set", f"instruments.robot={address or address_of(deaf)}"]
        done = sartwin("record", "system-check-2450", "--port", 0, "--out", "out", *keys)
    assert (done.returncode, done.stdout, done.stderr.count("sartwin:")) == (status, "", 1)
    assert message in done.stderr
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_transcript_survives_the_end_of_the_command(instrument, tmp_path, stop):
    command = [sys.executable, "-c", "from sartwin.twin.cli.app import main; main()", "record", "system-check-2450"]
    command += ["--port", "0", "--out", tmp_path, "--set", f"instruments.readout={address_of(instrument)}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            line = json.loads(process.stdout.readline())
            with dial(line["readout"]) as client, accept(instrument) as far:
                client.sendall(b"*IDN?\n")
                far.recv(99)
                far.sendall(b"maker,model\n")
                client.recv(99)
        finally:
            process.send_signal(stop)
    assert list(line) == ["readout", "certificate", "transcript"]
    assert process.returncode == (0 if stop == signal.SIGINT else -stop)
    transcript, _ = open_transcript(tmp_path, {})
    assert [(command.line, command.reply) for command in transcript.commands] == [("*IDN?", "maker,model")]
    assert transcript.is_cut == (stop == signal.SIGKILL)
    assert transcript.outside.certificate == json.loads((tmp_path / "certificate.json").read_text())


def test_asking_for_the_time_stamp_is_never_a_poll(served):
    lab = served()
    control = lab.connect("control")
    lab.robot.ask("1TP")
    assert {control.ask("TIME:STAMP?") for _ in range(120)} == {"0.0,0"}
    lab.robot.ask("1TP")  # which is still a poll
    assert control.ask("TIME:STAMP?") == "0.005,0"


@settings(max_examples=50, derandomize=True)
@given(st.lists(st.binary(max_size=12), max_size=4), st.sampled_from([b"\n", b"\r\n", b"\r"]), st.integers(1, 9))
def test_replies_are_found_however_the_bytes_arrive(payloads, line_end, step):
    replies = [b'"a,#19";#2%02d%s' % (len(payload), payload) for payload in payloads]
    data = b"".join(reply + line_end for reply in replies)
    splitter = ReplySplitter()
    found = [reply for start in range(0, len(data), step) for reply in splitter.split(data[start : start + step])]
    assert found == [reply.decode("latin-1") for reply in replies]


@pytest.mark.parametrize(
    ("traffic", "pairs", "oddities"),
    [("12ab", "1a 2b", 0), ("12a3bc", "1a 2b 3c", 0), ("12a3b", "2a 3b", 0), ("1ab2c", "1a 2c", 1)],
)
def test_replies_are_paired_with_their_queries(traffic, pairs, oddities):
    record = OutsideRecord({}, {})
    for item in traffic:
        record.add(1, int(item) if item.isdigit() else Reply(0.0, "readout", item))
    assert " ".join(f"{number}{reply.text}" for number, reply in record.pair().items()) == pairs
    assert len(record.oddities) == oddities
