import struct

import numpy as np
import pytest
from pyvisa.util import from_ieee_block

from sartwin.instruments.wire.protocol import DEVICE_CLEAR

SAMPLE_S = 0.36 + 0.2  # the default integration time and overhead


@pytest.fixture
def lit_lab(new_lab):
    """Return a lab with only the named error sources, whose probe is in the field."""

    def start(*errors, **keys):
        lab = new_lab(**{"errors.all": False} | {f"errors.{name}": True for name in errors} | keys)
        lab("generator", "OUTP ON")
        return lab

    return start


def volts(lab, line="READ?"):
    return np.array(lab("readout", line).split(","), dtype=float)


def seconds_for(lab, line):
    start_s = float(lab("control", "TIME?"))
    assert lab("readout", line) is not None
    return float(lab("control", "TIME?")) - start_s


def test_at_power_on_it_reads_as_the_readout_without_sockets_does(new_lab):
    lab, direct = new_lab(), new_lab().served.lab
    lab("generator", "OUTP ON")
    direct.bench.transmitter.set_output(True)
    direct.bench.readout.zero()
    assert volts(lab, "ROUT:SCAN (@1:3);:CAL:ZERO;:READ?") == pytest.approx(
        direct.bench.readout.read().volts, rel=1e-10
    )
    assert float(lab("control", "TIME?")) == pytest.approx(direct.env.now)


def test_abort_keeps_the_readings_so_far_and_reset_drops_them(new_lab):
    lab = new_lab()
    lab("readout", "SAMP:COUN 100;:INIT")
    lab("control", f"TIME:WAIT? {2.5 * SAMPLE_S}")
    lab("readout", "ABOR")
    lab("control", "TIME:WAIT? 10")
    assert len(volts(lab, "FETC?")) == 2
    assert lab("readout", "*RST;FETC?") is None
    assert lab("readout", "SYST:ERR?").startswith("-230")


@pytest.mark.parametrize("end", ["ABOR", "*RST", DEVICE_CLEAR])
def test_the_operation_register_follows_the_trigger_system(new_lab, end):
    lab = new_lab()
    assert lab("readout", "STAT:OPER:ENAB 16;:TRIG:SOUR BUS;COUN 2;:INIT;:STAT:OPER:COND?") == "32"
    assert lab("readout", "*STB?") == "0"
    assert lab("readout", "*TRG;*STB?;STAT:OPER:COND?;*WAI;COND?") == "128;16;32"
    lab("readout", end)
    assert lab("readout", "STAT:OPER:COND?;EVEN?;EVEN?") == "0;48;0"
    assert lab("readout", "STAT:PRES;OPER:ENAB?;PTR?;NTR?") == "0;32767;0"


def test_a_negative_transition_reports_the_end_of_a_measurement(new_lab):
    assert new_lab()("readout", "STAT:OPER:PTR 0;NTR 16;:INIT;:STAT:OPER?;*WAI;OPER?") == "0;16"


def test_an_overload_is_questionable_until_a_good_reading(lit_lab):
    lab = lit_lab(**{"readout.ranges_v": (1e-7, 10.0)})
    lab("readout", "STAT:QUES:ENAB 1;:VOLT:RANG MIN;:READ?")
    assert lab("readout", "*STB?;STAT:QUES:COND?") == "8;1"
    lab("readout", "VOLT:RANG 10;:READ?")
    assert lab("readout", "STAT:QUES:COND?;EVEN?;EVEN?") == "0;1;0"


@pytest.mark.parametrize(
    ("commands", "datatype", "big_endian"),
    [("FORM REAL", "d", True), ("FORM:DATA REAL,32;BORD SWAP", "f", False), ("FORM SRE", "f", True)],
)
def test_real_readings_come_as_a_block_that_pyvisa_parses(lit_lab, commands, datatype, big_endian):
    lab = lit_lab()
    expected = volts(lab, "ROUT:SCAN (@1:3);:READ?")
    block = lab("readout", f"{commands};:FETC?;*OPC?").removesuffix(";1").encode("latin-1")
    assert len(block) == len("#2nn") + 3 * struct.calcsize(datatype)
    assert from_ieee_block(block, datatype, big_endian) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("mode", ["ONCE", "ON"])
def test_auto_zero_removes_the_offset_and_not_the_signal(lit_lab, mode):
    signal = volts(lit_lab())
    lab = lit_lab("readout_offset")
    assert abs(volts(lab) - signal) > 1e-7
    assert volts(lab, f"ZERO:AUTO {mode};:READ?") == pytest.approx(signal, abs=2e-9)
    lab("control", "TIME:ADV 36000")
    assert (abs(volts(lab) - signal) > 1e-7) == (mode == "ONCE")  # only ON follows the drift


def test_auto_zero_doubles_the_integration_and_raises_the_noise_by_root_two(lit_lab):
    lab = lit_lab("readout_noise")
    lab("generator", "OUTP OFF")
    assert seconds_for(lab, "ZERO:AUTO ON;:READ?") == pytest.approx(SAMPLE_S + 0.36)
    assert volts(lab, "SAMP:COUN 500;:READ?").std() == pytest.approx(0.3e-6 * (2 / 0.36) ** 0.5, rel=0.1)


def test_a_zero_taken_in_the_field_outlives_reset_and_auto_zero(lit_lab):
    lab = lit_lab("readout_offset")
    assert volts(lab, "CAL:ZERO;*RST;:ZERO:AUTO ONCE;:READ?") == pytest.approx(0, abs=1e-8)
    assert lab.served.lab.trace_recorder.trace.conversions[-1].zeroing.volts[0] > 1e-5


def test_the_low_input_resistance_divides_the_voltage_with_the_probes_lines(lit_lab):
    lab = lit_lab(**{"readout.probe_resistance_megohm": 2.5})
    assert volts(lab) * 10 / 12.5 == pytest.approx(volts(lab, "INP:IMP:AUTO OFF;:READ?"))


def test_resolution_and_integration_time_set_each_other(new_lab):
    lab = new_lab()
    assert lab("readout", "VOLT:APER 0.1;APER:ENAB?;:VOLT:NPLC 5;APER:ENAB?") == "1;0"
    assert volts(lab, "VOLT:RANG 1;RES 3e-6;NPLC?") == 1
    assert volts(lab, "VOLT:NPLC 10;RES?") == pytest.approx(1e-6)
    assert lab("readout", "CONF:VOLT:DC 10,MAX;:CONF?") == '"VOLT +1.000000E+01,+1.000000E-03"'
    assert seconds_for(lab, "READ?") == pytest.approx(0.02 / 50 + 0.2)


def test_delays_and_the_timer_take_their_time(new_lab):
    lab = new_lab()
    assert seconds_for(lab, "TRIG:DEL:AUTO ON;:READ?") == pytest.approx(SAMPLE_S + 1.5e-3)
    assert seconds_for(lab, "TRIG:DEL 1;:READ?") == pytest.approx(SAMPLE_S + 1)
    assert seconds_for(lab, "TRIG:SOUR TIM;TIM 5;COUN 3;:READ?") == pytest.approx(10 + 1 + SAMPLE_S)


@pytest.mark.parametrize(("kind", "conversions"), [("REP", 12), ("MOV", 6)])
def test_the_filter_averages_conversions(lit_lab, kind, conversions):
    single = volts(lit_lab("readout_noise"), "SAMP:COUN 12;:READ?")
    filtered = volts(lit_lab("readout_noise"), f"VOLT:AVER:STAT 1;COUN 4;TCON {kind};:SAMP:COUN 3;:READ?")
    assert filtered[-1] == pytest.approx(single[conversions - 4 : conversions].mean(), rel=1e-9)


def test_an_acquired_reference_is_subtracted(lit_lab):
    lab = lit_lab()
    signal = volts(lab)
    lab("generator", "OUTP OFF")
    assert volts(lab, "VOLT:REF:ACQ;STAT ON;:READ?") == pytest.approx(-signal)


def test_a_free_run_gives_its_latest_reading_and_the_auditor_sees_only_fetched_ones(lit_lab):
    lab = lit_lab()
    signal = volts(lab, "INIT:CONT ON;:FETC?")
    lab("control", f"TIME:WAIT? {10.5 * SAMPLE_S}")
    lab("generator", "OUTP OFF")
    assert volts(lab, "FETC?") == pytest.approx(signal)  # taken before the RF went off
    assert 0 < volts(lab, "DATA:FRES?") < 0.9 * signal
    assert volts(lab, "DATA:FRES?") == 0
    assert len(lab.served.lab.trace_recorder.trace.conversions) == 4
    assert lab("readout", "READ?") is None
    assert lab("readout", "SYST:ERR?;*RST;:STAT:OPER:COND?") == '-213,"Init ignored";0'


def test_format_1_keeps_the_released_readout(lit_lab):
    lab = lit_lab(format=1)
    signal = volts(lab)
    assert lab("readout", "ZERO:AUTO?;:TRIG:DEL:AUTO?;:VOLT:RES?") == "1;1;+1.00000000000E-07"
    assert volts(lab, "INP:IMP:AUTO OFF;:READ?") == pytest.approx(signal)
    assert volts(lab, "*RST;FETC?") == pytest.approx(signal)
    assert volts(lab, "ZERO:AUTO ONCE;:READ?") == pytest.approx(0, abs=1e-12)
