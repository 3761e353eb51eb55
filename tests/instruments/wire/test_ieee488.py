from sartwin.instruments.wire.dispatch import Job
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
