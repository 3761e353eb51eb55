"""Third-party drivers against the twin, and the twin's drivers against a second server that plays the real lab."""

import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from sartwin.fdtd import InputError
from sartwin.instruments import InstrumentError, Pose
from sartwin.twin import Control, load_scenario, run, serve

EXAMPLES = Path(__file__).parents[3] / "examples"
OPTIONS = {"visa_library": "@py", "read_termination": "\n"}


def with_external(lab, *names, scenario="system-check-2450", **overrides):
    """Return a scenario that takes the named instruments from a served lab."""
    return load_scenario(scenario, {"instruments": {name: lab.addresses[name] for name in names}} | overrides)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["system-check-2450", "battery-drift", "sam-cheek-1900"])
def test_same_result_in_process_and_over_sockets(served, name):
    lab = served(name, seed=3)
    feed = ["generator", "power_meter", "connector_meter", "reflected_meter"] if "check" in name else ["base_station"]
    in_process = run(name, seed=3)
    over_sockets = run(with_external(lab, "robot", "readout", "control", *feed, scenario=name, seed=3))
    for remote, local in zip(over_sockets.readings, in_process.readings, strict=True):
        assert remote.reading.volts == pytest.approx(local.reading.volts, rel=1e-9)
    for key in ("drift_db", "points", "bench_time_s", "truth"):
        assert over_sockets.summary()[key] == pytest.approx(in_process.summary()[key], rel=1e-9)
    for key in ("sar_1g_w_per_kg", "sar_10g_w_per_kg"):  # the fit in depth turns a change in the last bit into 1e-9
        assert over_sockets.summary()[key] == pytest.approx(in_process.summary()[key], rel=1e-7)
    assert "give instruments.certificate" in over_sockets.result.warnings[-1]


def test_level_of_an_external_generator_drives_the_simulated_field(served):
    lab = served()

    def turned_up_by_hand(bench, settings):
        bench.transmitter.set_output(True)
        before = bench.readout.read().volts[0]
        lab.generator.ask(f"POW {bench.feed.generator.level_dbm() + 3};*OPC?")
        raise LookupError(bench.readout.read().volts[0] / before)

    with pytest.raises(LookupError) as ratio:
        run(with_external(lab, "generator", errors={"all": False}), procedure=turned_up_by_hand)
    assert ratio.value.args[0] == pytest.approx(10**0.3)


@pytest.mark.slow
def test_position_of_an_external_robot_drives_the_simulated_probe(served):
    lab = served()
    completed = run(with_external(lab, "robot", "generator", errors={"all": False}))
    assert abs(completed.error_percent[0]) < 1
    assert lab.robot.number("3TP") == pytest.approx(completed.readings[-1].pose.z_mm)
    assert lab.generator.ask("OUTP?") == "0"


def test_failure_switches_the_rf_off_and_stops_the_robot(served):
    lab = served(speed=1)

    def interrupted_in_mid_move(bench, settings):
        bench.transmitter.set_output(True)
        bench.robot.start_move(Pose(250, 0, 20))
        assert lab.generator.ask("OUTP?") == "1"
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(with_external(lab, "robot", "generator"), procedure=interrupted_in_mid_move)
    assert lab.generator.ask("OUTP?") == "0"
    assert lab.robot.number("1WS;1TP") < 200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "message"),
    [("garbled-reply", "garbled"), ("silence", "did not answer"), ("dropped-connection", "did not answer|reached")],
)
def test_link_fault_ends_the_run_safely(served, kind, message):
    lab = served(faults=[{"kind": kind, "instrument": "readout", "at_s": 100}])
    scenario = with_external(lab, "robot", "generator", "readout", "control", **{"instruments.timeout_s": 1.0})
    with pytest.raises(InstrumentError, match=f"readout at .*({message})"):
        run(scenario)
    assert lab.generator.ask("OUTP?") == "0"


@pytest.mark.slow
def test_external_probe_is_evaluated_with_its_own_certificate(tmp_path):
    with serve(load_scenario("battery-drift", {"seed": 8}), certificate=tmp_path / "probe.json") as addresses:
        keys = {"instruments": addresses, "instruments.certificate": str(tmp_path / "probe.json")}
        with pytest.raises(InputError, match="it is for 1900 MHz"):
            run(load_scenario("battery-drift", keys | {"frequency_mhz": 1800}))
        over_sockets = run(load_scenario("battery-drift", keys))
    in_process = run("battery-drift", seed=8).result
    assert over_sockets.result.sar_1g_w_per_kg == pytest.approx(in_process.sar_1g_w_per_kg, rel=1e-9)
    assert over_sockets.result.warnings == in_process.warnings


def test_external_readout_needs_an_external_robot_and_transmitter(served):
    with pytest.raises(InputError, match=r"instruments\.readout: it cannot sense simulated"):
        with_external(served(), "readout")


@pytest.fixture
def pymeasure():
    with warnings.catch_warnings(action="ignore"):
        from pymeasure.instruments import agilent, hp, newport

        drivers = []

        def open_all(lab):
            for driver, name in (
                (agilent.Agilent8257D, "generator"),
                (newport.ESP300, "robot"),
                (hp.HP34401A, "readout"),
            ):
                drivers.append(driver(lab.addresses[name], **OPTIONS))
            return drivers

        yield open_all
        for instrument in drivers:
            instrument.adapter.close()


def test_pymeasure_drivers_work_unmodified(served, pymeasure):
    generator, robot, meter = pymeasure(served())
    generator.frequency, generator.power, generator.pulse_frequency = 2.45e9, 10, 1000
    generator.enable()
    assert (generator.frequency, generator.power, generator.is_enabled) == (2.45e9, 10, True)

    robot.enable()
    for axis in (robot.x, robot.y, robot.phi):
        axis.units, start = "millimeter", axis.position
        for step in (12.5, -12.5, 0):
            axis.position = start + step
            axis.wait_for_stop()
            assert axis.position == start + step
    assert (robot.errors, robot.x.enabled, robot.x.units) == ([], True, "millimeter")
    robot.x.right_limit = 5
    robot.x.position = 6
    assert robot.error == 106

    meter.function_, meter.range_, meter.nplc, meter.autozero_enabled = "DCV", 0.1, 1, True
    meter.auto_input_impedance_enabled, meter.trigger_source, meter.sample_count = True, "IMM", 3
    meter.init_trigger()
    assert meter.resolution > 0
    assert (meter.function_, meter.range_, meter.nplc, len(meter.stored_reading)) == ("DCV", 0.1, 1, 3)
    assert all(1e-3 < volts < 0.1 for volts in meter.reading)
    generator.shutdown()
    assert (generator.is_enabled, generator.check_errors(), meter.check_errors()) == (False, [], [])


def test_power_meter_accepts_the_commands_of_a_real_driver(served):
    lab = served(errors={"all": False})
    lab.generator.write("POW 0;:OUTP ON")
    for line in (
        "*RST",
        "SENS:FREQ 2.45e9",
        'SENSe:FUNCtion "POW:AVG"',
        "AVER:COUN:AUTO OFF",
        "AVER:COUN 4",
        "AVER ON",
        "INIT:CONT OFF",
        "INIT",
    ):
        lab.power_meter.write(line)
    assert (lab.power_meter.number("FETC?"), lab.power_meter.ask("SYST:ERR?")) == (pytest.approx(1e-3), '0,"No error"')


@pytest.fixture
def example(command, tmp_path):
    """Run an example against `sartwin serve`, and return its output and the server's addresses."""
    arguments = ["serve", "system-check-2450", "--time", "virtual", "--port", "0", "--seed", "1"]
    with subprocess.Popen([*command, *arguments], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        line = server.stdout.readline()

        def run_example(name):
            output = subprocess.check_output([sys.executable, EXAMPLES / name], input=line, text=True)
            return output, json.loads(line)

        yield run_example
        server.terminate()
    assert server.returncode == 0


@pytest.mark.slow
def test_pyvisa_example_finds_the_truth(example):
    output, addresses = example("pyvisa_system_check.py")
    assert not re.search(r"^\s*(from|import) sartwin", (EXAMPLES / "pyvisa_system_check.py").read_text(), re.M)
    with Control(addresses["control"]) as control:
        assert float(output.split()[2]) == pytest.approx(control.truth().sar_1g_w_per_kg, rel=0.1)
    assert "passed" in output
    assert re.fullmatch(r"TCPIP::127\.0\.0\.1::hislip3,\d+::INSTR", addresses["hislip"]["readout"])
    assert addresses["serial"] is None or Path(addresses["serial"]).is_char_device()


@pytest.mark.slow
def test_pymeasure_example_finds_a_faster_decay_than_a_plane_wave_has(example):
    output, _ = example("pymeasure_depth_scan.py")
    penetration_depth_mm = float(output.split()[-2])
    assert 11 < penetration_depth_mm < 18.7


def test_call_to_a_flat_handset_fails_alike_in_process_and_over_sockets(served):
    faults = [{"kind": "flat-battery"}]
    lab = served("battery-drift", faults=faults)
    in_process = load_scenario("battery-drift", {"faults": faults})
    for scenario in (in_process, with_external(lab, "base_station", scenario="battery-drift")):
        with pytest.raises(InstrumentError, match="does not answer the call"):
            run(scenario)
