"""SCPI and the ESP300's commands, with no sockets."""

from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sartwin.instruments.wire.dispatch import Job
from sartwin.twin import load_scenario
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.remote.served_lab import ServedLab


@pytest.fixture(scope="module")
def fresh():
    builders = {
        kind: lab_builder(load_scenario("system-check-2450", {"robot.kind": kind})) for kind in ("gantry", "arm")
    }

    def start(robot="gantry"):
        rack = ServedLab(builders[robot], None)

        def say(name, line):
            job = Job(rack, name, line)
            reply = job.reply if job.done else "paused"
            assert not crashes.called
            return reply

        return say

    with mock.patch("sartwin.instruments.wire.dispatch._log.exception") as crashes:
        yield start


@st.composite
def spelling(draw, *nodes):
    """A header in any case, each node short or long, optional ones perhaps left out."""
    chosen = [
        draw(st.sampled_from([n.strip("[]"), "".join(filter(str.isupper, n))] + [""] * ("[" in n))) for n in nodes
    ]
    text = draw(st.sampled_from(["", ":"])) + ":".join(n + draw(st.sampled_from(["", "1"])) for n in chosen if n)
    return "".join(draw(st.sampled_from([c.lower(), c.upper()])) for c in text)


@given(
    header=spelling("[SOURce]", "FREQuency", "[CW]"),
    query=spelling("[SOURce]", "FREQuency", "[CW]"),
    hz=st.floats(1e6, 1e10),
    unit=st.sampled_from([("", 1), ("Hz", 1), (" khz", 1e3), ("MHZ", 1e6), (" GHz", 1e9)]),
    form=st.sampled_from(["{:.12e}", "{:+.12E}", "{:.14f}"]),
    end=st.sampled_from(["", ";", " ; "]),
)
def test_any_spelling_sets_the_frequency(fresh, header, query, hz, unit, form, end):
    say = fresh()
    assert say("generator", f"{header}  {form.format(hz / unit[1])}{unit[0]}{end}") is None
    assert float(say("generator", f"{query}?{end}")) == pytest.approx(hz, rel=1e-10)
    assert say("generator", "SYST:ERR?") == '0,"No error"'


WORDS = (
    "*RST *OPC *ESR? *TRG INIT FETC? READ? POW FREQ OUTP CALL MOVE SURF? VOLT:RANG VOLT:NPLC ROUT:SCAN (@2:3) SAMP:COUN"
)
WORDS += " TRIG:SOUR BUS FAUL TIME:WAIT TIME:ADV RES CABL ON MAX 1 -5 1e999 1e30"
WORDS += " 0.5 3PA 1PR 4SN 2VA 1WS 3FS? 1DH 1SL TB? ? ; , : \" ' ( \xff"
NOISE = st.lists(st.sampled_from([*WORDS.split(), " ", " "]), max_size=8).map("".join) | st.text(max_size=20)


@settings(max_examples=150)
@pytest.mark.parametrize("name", ["generator", "power_meter", "robot", "arm", "readout", "control", "base_station"])
@given(lines=st.lists(NOISE, max_size=5))
def test_no_line_upsets_an_instrument(fresh, name, lines):
    say, name = fresh("arm" if name == "arm" else "gantry"), name.replace("arm", "robot")
    for line in lines:
        reply = say(name, line)
        assert reply is None or (reply.isascii() and "\n" not in reply)
    assert say(name, "*IDN?").startswith("sartwin,")


@pytest.mark.parametrize(
    ("name", "line", "code"),
    [
        ("generator", "FREK 1", -113),
        ("generator", "FREQU 1e9", -113),
        ("generator", "POW", -109),
        ("generator", "POW 1,2", -108),
        ("generator", "POW loud", -104),
        ("generator", "POW 1 GHz", -131),
        ("generator", "POW 99", -222),
        ("generator", "POW=3", -102),
        ("readout", 'FUNC "CURR"', -224),
        ("readout", "FETC?", -230),
        ("readout", "TRIG:SOUR BUS;:READ?", -214),
        ("readout", "INIT;INIT", -213),
        ("base_station", "CALL ON", -241),
        ("control", 'FAUL "gremlin"', -224),
    ],
)
def test_bad_command_is_queued_and_flagged(fresh, name, line, code):
    say = fresh()
    assert say(name, f"*CLS;*ESE 60;*SRE 32;{line}") is None
    assert say(name, "*STB?;*ESR?;*ESR?") == f"100;{32 if code > -200 else 16};0"
    assert say(name, "SYST:ERR?").startswith(f'{code},"')
    assert say(name, "*STB?") == "0"


def test_reset_must_end_its_line(fresh):
    say = fresh()
    assert say("control", "TIME:ADV 5") is say("control", "RES;TIME?") is None
    assert say("control", "SYST:ERR?").startswith("-221")
    assert float(say("control", "TIME?")) == 5


def test_error_queue_overflows(fresh):
    say = fresh()
    for _ in range(50):
        say("generator", "nonsense")
    assert [say("generator", "SYST:ERR?").split(",")[0] for _ in range(21)] == ["-113"] * 19 + ["-350", "0"]


def test_paths_limits_and_reset(fresh):
    say = fresh()
    say("generator", "PULM:STAT 1;INT:FREQ 1 kHz;DCYC 25;:POW MAX")
    assert [*map(float, say("generator", "PULM:INT:FREQ?;DCYC?;:POW?;POW? MIN").split(";"))] == [1000, 25, 25, -130]
    assert say("generator", "*RST;PULM:STAT?") == "0"


def test_operation_complete(fresh):
    say = fresh()
    assert say("readout", "*CLS;SAMP:COUN 3;:INIT;*OPC;*ESR?;:DATA:POIN?") == "1;3"
    assert float(say("control", "TIME?")) == pytest.approx(3 * 0.56)


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("1XX", 6),
        ("7PA1", 9),
        ("PA1", 37),
        ("1PA", 38),
        ("1PA1000", 106),
        ("2SL-3;2PA-4", 207),
        ("1MF;1PA1", 113),
        ("3VA99", 310),
        ("1SN7", 101),
        ("3PA-2;3WS", 305),
    ],
)
def test_gantry_error_codes(fresh, line, code):
    say = fresh()
    say("robot", line)
    assert say("robot", "TE?;TE?") == f"{code},0"


def test_gantry_units_zero_and_home(fresh):
    say = fresh()
    assert say("robot", "1PA10;1WS;1DH;1SN3;1PR500;1MD?;1TP") == "1,500"
    assert float(say("control", "TRUT:POSE?").split(",")[0]) == pytest.approx(10.5, abs=0.4)
    assert say("robot", "1OR1;1WS0;1TP") == "0"


def test_polling_the_position_moves_virtual_time_on(fresh):
    say = fresh()
    say("robot", "1PA10")
    positions = [float(say("robot", "1TP")) for _ in range(25)]
    assert positions == sorted(positions)
    assert 0 == positions[0] < positions[5] < positions[-1] == 10
