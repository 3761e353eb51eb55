import json

import pytest

from sartwin.instruments import InstrumentError
from sartwin.twin.lab.tuning import Tuner

METER = "power_meter"


@pytest.fixture
def send(new_lab):
    send = new_lab(**{"errors.all": False})
    send("generator", "POW 0;:OUTP ON")
    send(METER, "UNIT:POW DBM")
    return send


def dbm(send, line="READ?", meter=METER):
    """Return a meter's reading. The amplifier's gain equals the coupling, so the forward one shows the level."""
    return pytest.approx(float(send(meter, line)), abs=1e-6)


def error_code(send, name):
    return int(send(name, "SYST:ERR?").split(",")[0])


def frequency_findings(send):
    send("readout", "ROUT:SCAN (@1:3);:READ?")
    return [finding for finding in json.loads(send("control", "AUD?")) if finding["rule"] == "frequency"]


def test_a_level_offset_changes_the_number_and_not_the_output(send):
    assert float(send("generator", "POW:OFFS 20;:POW?")) == 20
    assert dbm(send) == 0
    send("generator", "POW 40")
    assert dbm(send) == 20
    assert float(send("generator", "POW? MAX")) == 45
    send("generator", "POW 46")
    assert error_code(send, "generator") == -222


def test_the_level_limit_caps_the_output_and_outlasts_a_reset(send):
    assert float(send("generator", "POW:LIM -7;*RST;:POW 3;:OUTP ON;:POW?")) == 3
    assert dbm(send) == -7


@pytest.mark.parametrize(
    ("line", "mean_dbm"),
    [
        ("PULM:PER 100 us;WIDT 1 us", -20),
        ("PULM:WIDT 0.5;PER 5", -10),
        ("PULM:INT:PER 100;PWID 1 ms", -50),
        ("PULM:SOUR:INT SQU", -3.0103),
        ("PULM:PER 1 ms", 0),
    ],
)
def test_pulses_set_the_mean_power_in_any_order(send, line, mean_dbm):
    send("generator", "PULM:STAT ON;:" + line)
    assert error_code(send, "generator") == 0
    assert dbm(send) == mean_dbm


def test_triggered_pulses_are_refused(send):
    send("generator", "PULM:SOUR:INT TRIG")
    assert error_code(send, "generator") == -241


def test_a_meter_at_the_wrong_frequency_misreads_and_the_auditor_says_so(send):
    assert dbm(send, "FREQ 50 MHz;:READ?") == -0.04 * 2.4
    (finding,) = frequency_findings(send)
    assert "forward power meter was set to 50 MHz" in finding["detail"]
    assert dbm(send, "FREQ 2.45 GHz;:READ?") == 0
    send("control", "AUD:CLE")
    assert not frequency_findings(send)


def test_a_generator_far_out_of_band_gives_an_error_and_a_finding(send):
    send("generator", "FREQ 1 GHz")
    assert error_code(send, "generator") == 0
    (finding,) = frequency_findings(send)
    assert "generator was at 1000 MHz" in finding["detail"]
    assert "modelled from 1225 to 4900 MHz" in send("generator", "SYST:ERR?")
    assert dbm(send, "FREQ 1 GHz;:UNIT:POW DBM;:READ?", "reflected_meter") == -2 * 0.8


def test_format_1_ignores_a_meters_frequency_and_keeps_its_reading_over_a_reset(new_lab):
    send = new_lab(format=1, **{"errors.all": False})
    send("generator", "POW 0;:OUTP ON")
    assert dbm(send, "FREQ 50 MHz;:UNIT:POW DBM;:READ?") == 0
    assert dbm(send, "*RST;:UNIT:POW DBM;:FETC?") == 0


def test_corrections_add_an_offset_and_undo_a_duty_cycle(send):
    assert dbm(send, "CORR:GAIN2 20;:READ?") == 20
    assert dbm(send, "CORR:DCYC 10 PCT;:READ?") == 30
    assert dbm(send, "CORR:GAIN2:STAT OFF;:CORR:DCYC:STAT OFF;:READ?") == 0


@pytest.mark.parametrize("line", ["INIT;ABOR", "INIT;*RST", "READ?;*RST", "INIT;CONF"])
def test_nothing_is_left_to_fetch_after_an_abort_or_a_reset(send, line):
    send(METER, "READ?")
    send(METER, line)
    assert send(METER, "FETC?") is None
    assert error_code(send, METER) == -230
    assert send(METER, "READ?")


def test_measure_configures_and_reads(send):
    send(METER, "AVER:COUN:AUTO OFF;:AVER:COUN 1000")
    assert dbm(send, "MEAS? -10,0.001,(@1)") == 0
    assert float(send("control", "TIME?")) == pytest.approx(2, abs=0.1)
    assert send(METER, "CONF?") == '":POW:AC -1.000000E+01,4,(@1)"'


def test_entering_a_count_switches_automatic_averaging_off(send):
    assert send(METER, "AVER:COUN 16;:AVER:COUN:AUTO?") == "0"
    send(METER, "READ?")
    assert float(send("control", "TIME?")) == pytest.approx(16 * 0.125)


@pytest.mark.parametrize(
    ("name", "line", "later_mw"),
    [("generator", "OUTP OFF", 0), ("generator", "POW 10", 10), ("control", 'FAUL "rf-dropout"', 0)],
)
def test_a_reading_is_the_mean_power_over_its_acquisition(send, name, line, later_mw):
    send(METER, "UNIT:POW W;:INIT")
    send("control", "TIME:WAIT? 0.125")
    send(name, line)
    assert 1e3 * float(send(METER, "FETC?")) == pytest.approx(0.25 * 1 + 0.75 * later_mw)


def test_zeroing_fails_on_a_signal_and_subtracts_a_weak_one(send):
    send(METER, "CAL:ZERO:AUTO ONCE")
    assert error_code(send, METER) == -231
    send("generator", "POW -40")
    assert send(METER, "CAL:ZERO:AUTO ONCE;*OPC?") == "1"
    send("generator", "POW -30")
    assert float(send(METER, "UNIT:POW W;:READ?")) == pytest.approx(0.9e-6)


def test_a_channel_that_cannot_be_solved_is_an_error_of_the_base_station(new_lab, monkeypatch):
    def fail(tuner, frequency_mhz):
        raise InstrumentError("the mesh is too large")

    monkeypatch.setattr(Tuner, "at", fail)
    send = new_lab(name="battery-drift")
    send("base_station", "CALL:CHAN 512;:CALL ON;*OPC?")
    send("readout", "READ?")
    assert "the mesh is too large" in send("base_station", "SYST:ERR?")
