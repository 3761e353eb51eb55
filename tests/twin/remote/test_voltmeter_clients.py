"""Unmodified drivers of real instruments, against served instruments with profiles."""

import warnings
from contextlib import closing

import pytest
import pyvisa

from sartwin.twin import load_scenario, serve
from sartwin.twin.remote.serving import replay

pytestmark = pytest.mark.slow

NO_ERROR = '0,"No error"'


@pytest.fixture(scope="module")
def qcodes_drivers():
    with warnings.catch_warnings(action="ignore"):
        from qcodes.instrument_drivers import Keithley, Keysight, agilent
    return {
        "34401A": agilent.Agilent34401A,
        "34465A": Keysight.Keysight34465A,
        "N5183B": Keysight.KeysightN5183B,
        "2000": Keithley.Keithley2000,
    }


@pytest.fixture
def qcodes(qcodes_drivers):
    return lambda model, address: closing(qcodes_drivers[model](f"model_{model}", address, visalib="@py", timeout=30))


def lab_in_the_field(served, **keys):
    """Return a served lab whose RF is on, and the voltage of sensor 1 as the plain readout gives it."""
    keys |= {"errors.all": False}
    labs = served(**keys), served(**{"errors.all": False})
    for lab in labs:
        lab.generator.ask("OUTP ON;*OPC?")
    return labs[0], labs[1].readout.number("READ?")


@pytest.mark.parametrize("model", ["34401A", "34465A"])
def test_qcodes_bench_voltmeters_read_the_probe(served, qcodes, model):
    identity = {"serve.readout.profile": "bench-voltmeter", "serve.readout.idn": f"sartwin,{model},SIMULATED,A.02.17"}
    lab, volts = lab_in_the_field(served, **identity)
    with qcodes(model, lab.addresses["readout"]) as meter:
        assert meter.NPLC() == 10
        meter.range(1)
        meter.resolution(3e-6 if model == "34401A" else 3e-7)
        assert meter.NPLC() == (1 if model == "34401A" else 100)
        meter.NPLC(0.2)
        assert meter.volt() == pytest.approx(volts * 10 / 15)  # the 10 MΩ input loads the probe
        meter.write("INP:IMP:AUTO ON")
        meter.init_measurement()
        assert meter.fetch() == pytest.approx(volts)
        assert meter.ask("SYST:ERR?") == NO_ERROR


def test_qcodes_generator_opens_and_sets_its_output(served, qcodes):
    lab = served(**{"serve.generator.profile": "analogue-generator"})
    with qcodes("N5183B", lab.addresses["generator"]) as generator:
        assert (generator.frequency(), generator.power()) == (20e9, -130)
        generator.frequency(2.45e9)
        generator.power(-10)
        generator.rf_output(True)
        assert generator.ask("SYST:ERR?") == NO_ERROR
        assert lab.power_meter.number("READ?") > 1e-5


def test_qcodes_scanning_voltmeter_reads_the_probe(served, qcodes):
    lab, volts = lab_in_the_field(served, **{"serve.readout.profile": "scanning-voltmeter"})
    with qcodes("2000", lab.addresses["readout"]) as meter:
        meter.averaging_enabled(True)
        meter.trigger()
        assert meter.amplitude() == pytest.approx(volts)
        meter.trigger_continuous(True)
        assert meter.amplitude() == pytest.approx(volts)
        values = {name: parameter() for name, parameter in meter.parameters.items()}
        assert (values["mode"], values["digits"], values["averaging_type"]) == ("dc voltage", 7, "repeat")
        assert meter.ask("SYST:ERR?") == NO_ERROR


def test_pymeasure_scanning_voltmeter_fills_its_buffer(served):
    lab, volts = lab_in_the_field(served, **{"serve.readout.profile": "scanning-voltmeter"})
    with warnings.catch_warnings(action="ignore"):
        from pymeasure.instruments.keithley import Keithley2000

        meter = Keithley2000(lab.addresses["readout"], visa_library="@py", read_termination="\n", timeout=30_000)
    with closing(meter.adapter):
        meter.reset()
        meter.remote()
        meter.measure_voltage(0.1)
        assert (meter.mode, meter.voltage_range, meter.voltage) == ("voltage", 0.1, pytest.approx(volts))
        meter.config_buffer(points=3)
        meter.start_buffer()
        meter.wait_for_buffer(interval=0)
        assert meter.buffer_data == pytest.approx([volts] * 3)
        assert meter.ask("SYST:ERR?") == NO_ERROR


def test_a_transcript_with_blocks_replays_without_the_profile_file(tmp_path):
    profile = tmp_path / "own.toml"
    profile.write_text('format = 1\nreset = ["FORM REAL"]\ncommands = [{ header = "MEMory", no_effect = true }]')
    scenario = load_scenario("system-check-2450", {"serve.readout.profile": str(profile)})
    with (
        serve(scenario, transcript=tmp_path / "transcript.jsonl") as addresses,
        pyvisa.ResourceManager("@py").open_resource(addresses["readout"], read_termination="\n") as readout,
    ):
        readout.write_binary_values("MEM ", b"\nNONSENSE\n", datatype="B")
        assert len(readout.query_binary_values("SAMP:COUN 200;:READ?", datatype="d", is_big_endian=True)) == 200
        assert readout.query("SYST:ERR?") == NO_ERROR
    profile.unlink()
    outcome = replay(tmp_path, {})
    assert (outcome.passed, outcome.command_count) == (True, 3)
