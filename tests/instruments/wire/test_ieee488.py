import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sartwin.instruments.wire.dispatch import MAX_LINE_BYTES, Job
from sartwin.instruments.wire.lines import LineSplitter
from sartwin.instruments.wire.protocol import DEVICE_CLEAR, QUERY_INTERRUPTED


def test_the_scenario_sets_an_identity(new_lab):
    lab = new_lab(**{"serve.readout.idn": "Acme,DMM 1,SIMULATED,2"})
    assert lab("readout", "*IDN?") == "Acme,DMM 1,SIMULATED,2"
    assert lab("generator", "*IDN?").startswith("sartwin,generator,")


def test_reset_ends_an_operation_at_once(new_lab):
    lab = new_lab()
    lab("readout", "SAMP:COUN 100;:INIT")
    lab("control", "TIME:WAIT? 0.1")
    assert lab("readout", "*RST;*OPC?;SYST:ERR?") == '1;0,"No error"'
    assert float(lab("control", "TIME?")) == 0.1


def test_device_clear_cancels_a_waiting_query_and_keeps_the_errors(new_lab):
    lab = new_lab()
    lab("power_meter", QUERY_INTERRUPTED)
    job = Job(lab.served, "power_meter", "*IDN?;INIT;*OPC?;:UNIT:POW DBM")
    lab("power_meter", DEVICE_CLEAR)
    lab("control", "TIME:WAIT? 10")
    assert job.done
    assert job.reply is None
    assert lab.served.interpreters["power_meter"].status_byte(message_available=True) == 16 + 4
    assert lab("power_meter", "UNIT:POW?;:SYST:ERR?") == 'W;-410,"Query INTERRUPTED"'


def test_the_message_available_bit_is_set_by_an_earlier_reply_on_the_line(new_lab):
    assert new_lab()("generator", "*SRE #H10;*STB?;*STB?") == "0;80"
    assert new_lab(format=1)("generator", "*SRE 16;*STB?;*STB?") == "0;0"


def test_operation_complete_stays_set_when_the_next_operation_begins(new_lab):
    assert new_lab()("power_meter", "*CLS;INIT;*OPC;*WAI;INIT;*ESR?") == "1"


def test_all_errors_are_read_at_once_and_oldest_first(new_lab):
    lab = new_lab()
    lab("generator", "NONSENSE")
    lab("generator", "POW")
    all_errors = '-113,"Undefined header;NONSENSE",-109,"Missing parameter;POW"'
    assert lab("generator", "SYST:ERR:ALL?;ALL?") == all_errors + ';0,"No error"'


@pytest.mark.parametrize(
    ("line", "code"),
    [("POW #19;OUTP ON?", "-168"), ("POW #0;OUTP ON", "-168"), ("POW #220;OUTP ON", "-161"), ("X #18;OUTP ON", "-113")],
)
def test_the_bytes_of_a_block_are_never_executed(new_lab, line, code):
    lab = new_lab()
    assert not lab.served.interpreters["generator"].is_query(line)
    lab("generator", line)
    assert lab("generator", "OUTP?;:SYST:ERR?").startswith(f"0;{code},")


@st.composite
def lines_with_blocks(draw):
    """Draw a line whose string and blocks hold line ends, quotes and the starts of other blocks."""
    awkward = st.lists(st.sampled_from(["\n", "\r", '"', "'", " #15", " #0", ";", "\xff", "x" * 2100]), max_size=5)
    line = 'DATA "a #19"'
    for data in draw(st.lists(awkward.map("".join), max_size=2)):
        line += f",#{len(str(len(data)))}{len(data)}{data}"
    if draw(st.booleans()):
        line += ",#0" + "".join(draw(awkward)).replace("\n", "")
    return line


@given(lines=st.lists(lines_with_blocks(), max_size=3), chunk=st.sampled_from([3, 7, 1000, 4097, 16384]))
@settings(max_examples=60)
def test_lines_with_blocks_are_split_alike_however_the_bytes_arrive(lines, chunk):
    stream = "".join(line + "\n" for line in lines).encode("latin-1")
    splitter = LineSplitter()
    found = [line for start in range(0, len(stream), chunk) for line in splitter.split(stream[start : start + chunk])]
    assert found == [line if len(line) <= MAX_LINE_BYTES else None for line in lines]


def test_a_meter_reports_that_it_measures_and_that_it_has_zeroed(new_lab):
    lab = new_lab()
    assert lab("power_meter", "INIT;:STAT:OPER:COND?;*WAI;COND?;:INIT;ABOR;:STAT:OPER:COND?") == "16;0;0"
    assert lab("power_meter", "*CLS;CAL:ZERO;:STAT:OPER?") == "1"
