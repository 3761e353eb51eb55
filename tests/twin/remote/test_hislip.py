"""HiSLIP, through unmodified PyVISA and through a client that sends single messages."""

import json
import socket
import struct
import time
from contextlib import ExitStack

import pytest
import pyvisa
from pyvisa_py.protocols.hislip import ERRORCODE, FATALERRORCODE, MESSAGETYPE, MESSAGETYPE_STR

from sartwin.instruments import InstrumentError
from sartwin.instruments.drivers.link import Link
from sartwin.twin.remote.serving import replay

MAV = 16
EVENT_SUMMARY = 32


class Channel:
    """One connection, which names the messages as PyVISA-py does."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self.file = self.socket.makefile("rb")

    def send(self, name, control=0, parameter=0, payload=b""):
        header = struct.pack("!2sBBIQ", b"HS", MESSAGETYPE.get(name, name), control, parameter, len(payload))
        self.socket.sendall(header + payload)

    def read(self):
        _, number, control, parameter, length = struct.unpack("!2sBBIQ", self.file.read(16))
        return MESSAGETYPE_STR[number], control, parameter, self.file.read(length)

    def ask(self, *message, **fields):
        self.send(*message, **fields)
        return self.read()


@pytest.fixture
def visa():
    with ExitStack() as stack:
        manager = pyvisa.ResourceManager("@py")
        yield lambda lab, name: stack.enter_context(
            manager.open_resource(lab.addresses.hislip[name], read_termination="\n", timeout=30_000)
        )


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def open_channel(lab):
            channel = Channel(int(lab.addresses.hislip["generator"].split("::")[2].split(",")[1]))
            stack.enter_context(channel.socket)
            stack.enter_context(channel.file)
            return channel

        yield open_channel


@pytest.fixture
def channels(connect):
    """Return the synchronous and the asynchronous channel to a lab's generator."""

    def open_both(lab):
        synchronous, asynchronous = connect(lab), connect(lab)
        session_id = synchronous.ask("Initialize", payload=b"hislip0")[2] & 0xFFFF
        assert asynchronous.ask("AsyncInitialize", parameter=session_id)[0] == "AsyncInitializeResponse"
        return synchronous, asynchronous

    return open_both


def test_every_scpi_instrument_answers_as_on_its_socket(served, visa):
    lab = served()
    assert set(lab.addresses) - set(lab.addresses.hislip) == {"robot"}  # the gantry is no SCPI instrument
    for name in lab.addresses.hislip:
        assert visa(lab, name).query("*IDN?") == lab.connect(name).ask("*IDN?")


def test_status_byte_shows_a_reply_until_it_is_read(served, visa):
    generator = visa(served(), "generator")
    assert generator.read_stb() == 0
    generator.write("OUTP?")
    assert generator.read_stb() == MAV
    assert generator.read() == "0"
    assert generator.read_stb() == 0
    assert generator.query("SYST:ERR?") == '0,"No error"'


def test_unread_reply_is_an_interrupted_query(served, visa):
    readout = visa(served(), "readout")
    for pause_s in (0, 0.05):  # the next message comes before the reply is sent, or after
        readout.write("READ?")
        time.sleep(pause_s)
        assert readout.query("SYST:ERR?;ERR?") == '-410,"Query INTERRUPTED";0,"No error"'


def test_clear_ends_a_wait_and_polls_move_the_clock_and_both_replay(served, visa, tmp_path):
    path = tmp_path / "transcript.jsonl"
    lab = served(transcript=path)
    readout = visa(lab, "readout")
    readout.write("TRIG:DEL 5;:INIT;*WAI;:SAMP:COUN 7")
    readout.write("SAMP:COUN 8")
    assert readout.read_stb() == 0  # it does not queue behind the wait
    readout.clear()
    assert readout.query("SAMP:COUN?") == "1"
    assert lab.control.now_s() == 0

    readout.write("*ESE 1;INIT;*OPC")
    polls = 1
    while not readout.read_stb() & EVENT_SUMMARY:
        polls += 1
    assert 50 < polls < 70
    assert 5 < lab.control.now_s() < 6
    assert readout.query("SAMP:COUN?") == "1"
    commands = [json.loads(line).get("command") for line in path.read_text().splitlines()]
    assert (commands.count("&DCL"), commands.count("&STB?")) == (1, polls + 1)
    assert replay(path, {}).passed


def test_clear_recovers_from_a_query_that_timed_out(served, visa):
    control = visa(served(speed=1), "control")
    control.timeout = 50
    with pytest.raises(pyvisa.VisaIOError):
        control.query("TIME:WAIT? 1000")
    control.timeout = 30_000
    control.clear()
    assert float(control.query("TIME?")) < 1000


def test_clear_discards_a_reply_that_has_not_been_sent(served, visa):
    lab = served()
    generator = visa(lab, "generator")
    lab.control.inject("slow-reply", instrument="generator", delay_s=600)
    generator.write("*IDN?")
    lab.control.now_s()
    lab.control.clear_faults()
    generator.clear()
    assert (generator.read_stb(), generator.query("OUTP?")) == (0, "0")


def test_trigger_message_starts_an_acquisition(served, visa):
    readout = visa(served(), "readout")
    readout.write("TRIG:SOUR BUS;:INIT")
    readout.visalib.sessions[readout.session].interface.trigger()  # PyVISA-py has no `assert_trigger` for HiSLIP
    assert readout.query("*WAI;DATA:POIN?;:SYST:ERR?") == '1;0,"No error"'


def test_link_faults_apply_to_both_channels(served, visa):
    lab = served()
    generator = visa(lab, "generator")
    lab.control.inject("garbled-reply", instrument="generator")
    assert (generator.query("OUTP?"), generator.read_stb()) == ("#", ord("#"))
    lab.control.inject("silence", instrument="generator")
    generator.timeout = 50
    with pytest.raises(TimeoutError):
        generator.read_stb()

    link = Link("readout", lab.addresses.hislip["readout"])
    lab.control.inject("dropped-connection", instrument="readout")
    with pytest.raises(InstrumentError, match="readout at"):
        link.ask("*IDN?")
    link.close()


def test_commands_and_replies_are_split_over_messages(served, channels):
    synchronous, asynchronous = channels(served())
    assert asynchronous.ask("AsyncMaxMsgSize", payload=(16 + 10).to_bytes(8))[3] == (1 << 16).to_bytes(8)
    synchronous.send("Data", parameter=2, payload=b"POW -7")
    synchronous.send("DataEnd", parameter=4, payload=b".5;POW?")  # the end of a message ends its line too
    assert [synchronous.read(), synchronous.read()] == [
        ("Data", 0, 4, b"-7.5000000"),
        ("DataEnd", 0, 4, b"0000E+00\n"),
    ]


def test_unknown_and_oversized_messages_are_refused_and_the_link_goes_on(served, channels):
    synchronous, asynchronous = channels(served())
    assert synchronous.ask(99, payload=b"abc")[:2] == ("Error", ERRORCODE["Unrecognized Message Type"])
    assert asynchronous.ask(200)[:2] == ("Error", ERRORCODE["Unrecognized Vendor Defined Message"])
    assert asynchronous.ask("AsyncMaxMsgSize", payload=bytes(8))[0] == "Error"
    assert asynchronous.ask("AsyncLock", control=1)[:2] == ("AsyncLockResponse", 0)
    assert synchronous.ask("Data", payload=bytes(100_000))[:2] == ("Error", ERRORCODE["Message too large"])
    synchronous.send("DataEnd", payload=b"OUTP ON")
    assert synchronous.ask("DataEnd", payload=b"OUTP?;:SYST:ERR?")[3] == b'0;-363,"Input buffer overrun"\n'


def test_end_of_a_message_ends_a_block_that_is_too_short(served, visa):
    generator = visa(served(), "generator")
    generator.write("POW #3100abc")
    assert generator.query("SYST:ERR?").startswith("-363")


def test_bad_framing_is_fatal_to_both_channels(served, channels):
    lab = served()
    both = channels(lab)
    both[0].socket.sendall(b"*IDN?\n")
    for channel in both:
        assert channel.read()[:2] == ("FatalError", FATALERRORCODE["Poorly formed message header"])
        assert channel.file.read() == b""
    assert channels(lab)[0].ask("DataEnd", payload=b"OUTP?")[3] == b"0\n"


def test_bad_initialization_is_fatal(served, connect):
    lab = served()
    refusal = ("FatalError", FATALERRORCODE["Invalid Initialization sequence"])
    assert connect(lab).ask("Initialize", payload=b"hislip99")[:2] == refusal
    assert connect(lab).ask("AsyncInitialize", parameter=7)[:2] == refusal
    assert connect(lab).ask("DataEnd", payload=b"*IDN?")[:2] == refusal
    alone = connect(lab)
    alone.ask("Initialize", payload=b"hislip0")
    code = FATALERRORCODE["Attempt to use connection without both channels established"]
    assert alone.ask("DataEnd", payload=b"*IDN?")[:2] == ("FatalError", code)
