"""The SCPI and ESP300 command interpreters, without sockets."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st


@st.composite
def header_spellings(draw, *nodes):
    """Draw a header in any case, with each node short or long, and optional nodes perhaps left out."""
    words = []
    for node in nodes:
        forms = [node.strip("[]"), "".join(filter(str.isupper, node))]
        if node.startswith("["):
            forms.append("")
        if form := draw(st.sampled_from(forms)):
            words.append(form + draw(st.sampled_from(["", "1"])))
    header = draw(st.sampled_from(["", ":"])) + ":".join(words)
    return "".join(draw(st.sampled_from([letter.lower(), letter.upper()])) for letter in header)


@pytest.mark.slow
@given(
    header=header_spellings("[SOURce]", "FREQuency", "[CW]"),
    query=header_spellings("[SOURce]", "FREQuency", "[CW]"),
    hz=st.floats(1e6, 1e10),
    unit=st.sampled_from([("", 1), ("Hz", 1), (" khz", 1e3), ("MHZ", 1e6), (" GHz", 1e9)]),
    form=st.sampled_from(["{:.12e}", "{:+.12E}", "{:.14f}"]),
    end=st.sampled_from(["", ";", " ; "]),
)
def test_any_spelling_sets_the_frequency(new_lab, header, query, hz, unit, form, end):
    send = new_lab()
    assert send("generator", f"{header}  {form.format(hz / unit[1])}{unit[0]}{end}") is None
    assert float(send("generator", f"{query}?{end}")) == pytest.approx(hz, rel=1e-10)
    assert send("generator", "SYST:ERR?") == '0,"No error"'


WORDS = (
    "*RST *OPC *ESR? *TRG INIT FETC? READ? POW FREQ OUTP CALL MOVE SURF? VOLT:RANG VOLT:NPLC ROUT:SCAN (@2:3) SAMP:COUN"
)
WORDS += " TRIG:SOUR BUS FAUL TIME:WAIT TIME:ADV RES CABL ON MAX 1 -5 1e999 1e30"
WORDS += " 0.5 3PA 1PR 4SN 2VA 1WS 3FS? 1DH 1SL TB? ? ; , : \" ' ( \xff"
RANDOM_LINES = st.lists(st.sampled_from([*WORDS.split(), " ", " "]), max_size=8).map("".join) | st.text(max_size=20)


@pytest.mark.slow
@settings(max_examples=60)
@pytest.mark.parametrize("name", ["generator", "power_meter", "robot", "arm", "readout", "control", "base_station"])
@given(lines=st.lists(RANDOM_LINES, max_size=12))
def test_random_lines_never_crash_an_instrument(new_lab, name, lines):
    send = new_lab("arm" if name == "arm" else "gantry")
    name = "robot" if name == "arm" else name
    for line in lines:
        reply = send(name, line)
        assert reply is None or (reply.isascii() and "\n" not in reply)
    assert send(name, "*IDN?").startswith("sartwin,")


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
def test_bad_command_queues_its_error_and_sets_the_status_bits(new_lab, name, line, code):
    send = new_lab()
    assert send(name, f"*CLS;*ESE 60;*SRE 32;{line}") is None
    assert send(name, "*STB?;*ESR?;*ESR?") == f"100;{32 if code > -200 else 16};0"
    assert send(name, "SYST:ERR?").startswith(f'{code},"')
    assert send(name, "*STB?") == "0"


def test_reset_must_end_its_line(new_lab):
    send = new_lab()
    assert send("control", "TIME:ADV 5") is None
    assert send("control", "RES;TIME?") is None
    assert send("control", "SYST:ERR?").startswith("-221")
    assert float(send("control", "TIME?")) == 5


def test_full_error_queue_ends_in_an_overflow_error(new_lab):
    send = new_lab()
    for _ in range(50):
        send("generator", "nonsense")
    assert [send("generator", "SYST:ERR?").split(",")[0] for _ in range(21)] == ["-113"] * 19 + ["-350", "0"]


def test_relative_headers_limits_and_reset_follow_scpi(new_lab):
    send = new_lab()
    send("generator", "PULM:STAT 1;INT:FREQ 1 kHz;DCYC 25;:POW MAX")
    assert [*map(float, send("generator", "PULM:INT:FREQ?;DCYC?;:POW?;POW? MIN").split(";"))] == [1000, 25, 25, -130]
    assert send("generator", "*RST;PULM:STAT?") == "0"


def test_opc_sets_its_bit_when_the_readings_are_done(new_lab):
    send = new_lab()
    assert send("readout", "*CLS;SAMP:COUN 3;:INIT;*OPC;*ESR?;:DATA:POIN?") == "0;0"
    assert send("readout", "*WAI;*ESR?;:DATA:POIN?") == "1;3"
    assert float(send("control", "TIME?")) == pytest.approx(3 * 0.56)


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
def test_gantry_reports_the_esp300_error_code(new_lab, line, code):
    send = new_lab()
    send("robot", line)
    assert send("robot", "TE?;TE?") == f"{code},0"


def test_gantry_positions_follow_its_unit_zero_and_home(new_lab):
    send = new_lab()
    assert send("robot", "1PA10;1WS;1DH;1SN3;1PR500;1WS;1MD?;1TP") == "1,500"
    assert float(send("control", "TRUT:POSE?").split(",")[0]) == pytest.approx(10.5, abs=0.4)
    assert send("robot", "1OR1;1WS0;1TP") == "0"


def test_polling_the_position_advances_virtual_time(new_lab):
    send = new_lab()
    send("robot", "1PA10")
    positions = [float(send("robot", "1TP")) for _ in range(200)]
    assert positions == sorted(positions)
    assert 0 == positions[0] < positions[5] < positions[-1] == 10
