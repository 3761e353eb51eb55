"""Sockets, time, faults and transcripts, as a client sees them."""

import gc
import json
import math
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sartwin.fdtd import InputError
from sartwin.instruments import InstrumentError
from sartwin.instruments.sim import trace_recorder
from sartwin.instruments.wire.dispatch import MAX_LINE_BYTES
from sartwin.instruments.wire.server import MAX_CLIENTS
from sartwin.twin import load_scenario, run


def test_probe_and_meter_follow_the_generator(served):
    lab = served(errors={"all": False, "response_time": True})

    def readings_after(command):
        lab.generator.write(command)
        lab.control.wait(1)
        return np.array([lab.readout.number("READ?"), lab.power_meter.number("INIT;FETC?")])

    before = readings_after(":POW -15 dBm;:OUTPUT ON")
    assert readings_after(":POW -12 dBm") / before == pytest.approx(10**0.3, rel=1e-5)
    assert readings_after("PULM:STAT ON;INT:FREQ 100") / before == pytest.approx(10**0.3 / 10, rel=1e-5)
    lab.generator.write("FREQ 900 MHz")
    lab.control.wait(1)
    assert abs(lab.readout.number("READ?")) < before[0] / 50


def test_base_station_sets_the_handset(served):
    lab = served("battery-drift", errors={"all": False})
    lab.base_station.write("CALL:BAND PCS1900;CHAN 512;POW 20;:CALL ON")
    lab.base_station.ask("*OPC?")
    assert lab.base_station.number("CALL:FREQ?") == pytest.approx(1850.2e6)
    steady = lab.readout.number("READ?")
    lab.base_station.write("CALL:MODE GSM;POW 23")
    assert lab.readout.number("READ?") / steady == pytest.approx(10**0.3)
    assert lab.base_station.ask("CALL:BAND GSM850\nSYST:ERR?").startswith("-221")


def test_lines_may_be_split_or_joined_across_packets(served):
    generator = served().generator
    for byte in b":POW -7.5\r\n":
        generator.socket.sendall(bytes([byte]))
        time.sleep(0.001)
    generator.socket.sendall(b"POW?\nOUTP?\r\n*IDN?\nOU")
    assert (float(generator.read()), generator.read(), generator.read()[:7]) == (-7.5, "0", "sartwin")
    assert generator.ask("TP?") == "0"


def test_overlong_line_is_dropped(served):
    generator = served().generator
    generator.write("POW " + "1" * (20 * MAX_LINE_BYTES))
    assert generator.ask("SYST:ERR?;ERR?") == '-363,"Input buffer overrun";0,"No error"'


def test_twenty_clients_each_get_their_own_replies(served):
    lab = served()

    def set_and_query(n):
        client = lab.connect("generator")
        return {client.number(f"POW {-n};POW?") for _ in range(100)}

    with ThreadPoolExecutor(20) as pool:
        assert list(pool.map(set_and_query, range(20))) == [{-n} for n in range(20)]


def test_client_past_the_limit_is_disconnected(served):
    lab = served()
    clients = [lab.connect("readout") for _ in range(MAX_CLIENTS)]
    assert all(client.ask("*OPC?") == "1" for client in clients)
    with pytest.raises(ConnectionError):
        lab.connect("readout").ask("*OPC?")


def test_move_finishes_when_its_client_disconnects(served):
    lab = served(speed=50)
    first = lab.connect("robot")
    first.ask("1PA100;1TP")
    first.write("1WS;1TP")
    first.socket.close()
    assert lab.robot.ask("1WS;1TP;TE?") == "100,0"


@pytest.mark.slow
def test_memory_is_flat_over_100_000_commands(served, monkeypatch):
    monkeypatch.setattr(trace_recorder, "MAX_READINGS", 100)  # the auditor's record grows up to this limit
    lab = served()
    batches = [
        (lab.generator, [f"POW {-n / 100}" for n in range(600)] + [f"BAD{n}" for n in range(350)]),
        (lab.robot, [f"1PA{n % 2};1WS" for n in range(25)]),
        (lab.readout, ["INIT;*WAI"] * 25),
    ]

    def exchange(rounds):
        for _ in range(rounds):
            for client, lines in batches:
                assert client.ask("\n".join([*lines, "*OPC?"])) == "1"
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    early = exchange(5)
    late = exchange(95)
    tracemalloc.stop()
    assert late - early < 50_000
    with pytest.raises(InputError, match="too many readings"):
        lab.control.audit()


def run_session(lab):
    """Drive several instruments, with a pause on the wall clock, and return their replies."""
    lab.generator.write("OUTP ON")
    lab.robot.write("1PA5;3PA4")
    replies = [lab.robot.ask("3MD?"), lab.readout.ask("READ?"), lab.power_meter.ask("READ?")]
    time.sleep(0.02)
    return [*replies, lab.robot.ask("TP"), lab.readout.ask("MEAS:VOLT?"), lab.control.now_s()]


def test_virtual_time_gives_the_same_bytes_and_reset_starts_again(served):
    lab = served(seed=4)
    first = run_session(lab)
    lab.control.reset()
    assert lab.control.now_s() == 0
    assert run_session(lab) == first == run_session(served(seed=4)) != run_session(served(seed=5))


@pytest.mark.parametrize("speed", [None, 20])
def test_paused_clock_moves_only_when_advanced(served, speed):
    lab = served(speed=speed)
    lab.control.pause()
    start = lab.control.now_s()
    assert lab.robot.ask("1PA100;1TP;1MD?") == "0,0"
    lab.robot.write("1WS;1TP")
    lab.control.advance(2)
    assert lab.control.now_s() == pytest.approx(start + 2)
    assert lab.connect("robot").number("1TP") == pytest.approx(25 * (2 - 0.25))
    lab.control.pause(False)
    assert lab.robot.read() == "100"


def test_scaled_time_never_answers_early(served):
    lab = served(speed=30)
    start_s = time.monotonic()
    assert lab.robot.ask("1PA100;1MD?") == "0"
    assert lab.robot.ask("1WS;1MD?") == "1"
    assert time.monotonic() - start_s >= 5 / 30


def test_stalled_axis_stops_until_the_fault_is_cleared(served):
    lab = served()
    lab.control.inject("stalled-axis", axis=2, at_s=1)
    assert lab.robot.ask("2PA100;2WS;2TP;TE?;2MO?") == "18.75,203,0"
    assert lab.robot.ask("2MO;2PA0;TE?;1PA3;1WS;1TP") == "203,3"
    lab.control.clear_faults()
    assert lab.robot.ask("2MO;2PA0;2WS;2TP;TE?") == "0,0"


def test_lost_steps_show_only_in_the_field(served):
    lab = served(errors={"all": False})
    lab.generator.write("OUTP ON")
    before = lab.readout.number("READ?")
    lab.control.inject("lost-steps", axis=3, lost_mm=2)
    assert (lab.robot.ask("3TP;TE?"), lab.control.true_pose().z_mm) == ("20,0", 18)
    assert lab.readout.number("READ?") / before == pytest.approx(math.exp(4 / 14), rel=0.08)


def test_emergency_stop_refuses_moves_while_it_lasts(served):
    lab = served()
    lab.control.inject("emergency-stop", at_s=1, for_s=5)
    assert lab.robot.ask("1PA100;1WS;1TP;TE?;1MO?;1MO;1PA0;TE?") == "25,4,0,4"
    lab.control.wait(10)
    assert lab.robot.ask("1MO;1PA0;1WS;1TP;TE?") == "0,0"


def test_dead_sensor_overload_and_dropout_show_in_the_readings(served):
    lab = served()
    lab.generator.write("OUTP ON")

    def volts_with(kind, **keys):
        lab.control.clear_faults()
        lab.control.inject(kind, **keys)
        lab.control.wait(1)
        return [float(v) for v in lab.readout.ask("ROUT:SCAN (@1:3);:READ?").split(",")]

    assert [abs(v) < 3e-5 for v in volts_with("dead-sensor", sensor=2)] == [False, True, False]
    assert volts_with("overload") == [9.9e37] * 3
    assert max(volts_with("rf-dropout")) < 3e-5
    assert (lab.generator.ask("OUTP?"), lab.power_meter.number("READ?") < 1e-9) == ("1", True)


def test_flat_battery_stops_the_handset(served):
    lab = served("battery-drift")
    lab.base_station.ask("CALL ON;*OPC?")
    lab.control.inject("flat-battery", at_s=10)
    before = lab.readout.number("READ?")
    lab.control.wait(20)
    assert lab.readout.number("READ?") < before / 20


def test_link_faults_delay_garble_silence_and_drop_a_connection(served):
    lab = served()
    lab.control.inject("slow-reply", instrument="generator", delay_s=0.2)
    start_s = time.monotonic()
    assert lab.generator.ask("OUTP?") == "0"
    assert time.monotonic() - start_s >= 0.2

    lab.control.inject("garbled-reply", instrument="power_meter")
    with pytest.raises(ValueError, match="could not convert"):
        lab.power_meter.number("READ?")

    lab.control.inject("silence", instrument="robot")
    lab.robot.socket.settimeout(0.1)
    with pytest.raises(TimeoutError):
        lab.robot.ask("1PA5;1TP")

    assert lab.readout.ask("*OPC?") == "1"
    lab.control.inject("dropped-connection", instrument="readout")
    for client in (lab.readout, lab.connect("readout")):
        with pytest.raises(ConnectionError):
            client.ask("*OPC?")
    lab.control.clear_faults()
    assert (lab.connect("robot").ask("1WS;1TP"), lab.connect("readout").ask("*OPC?")) == ("0", "1")


@pytest.mark.parametrize(
    ("fault", "outcome"),
    [
        ({"kind": "stalled-axis", "axis": 3}, "axis 3 has stalled"),
        ({"kind": "emergency-stop"}, "emergency stop"),
        ({"kind": "lost-steps", "axis": 3, "lost_mm": 3}, "hit the phantom"),
        ({"kind": "silence", "instrument": "readout"}, "readout did not answer"),
        ({"kind": "overload", "for_s": 3}, ["range"]),
        ({"kind": "rf-dropout"}, ["drift", "target 1 g", "target 10 g"]),
    ],
)
def test_scheduled_fault_stops_or_fails_a_run_without_sockets(fault, outcome):
    scenario = load_scenario("system-check-2450", {"faults": [fault | {"at_s": 400}]})
    if isinstance(outcome, str):
        with pytest.raises(InstrumentError, match=outcome):
            run(scenario)
    else:
        assert set(outcome) <= {check.name for check in run(scenario).result.checks if not check.passed}


@pytest.mark.slow
@pytest.mark.parametrize("speed", [None, 100])
def test_transcript_replays_and_shows_the_first_difference(served, sartwin, tmp_path, speed):
    path = tmp_path / "talk.jsonl"
    lab = served(speed=speed, transcript=path)
    lab.control.inject("dead-sensor", sensor=3)
    run_session(lab)
    lab.control.reset()
    run_session(lab)
    entries = [json.loads(line) for line in path.read_text().splitlines()]
    assert entries[0]["format"] == 2
    assert all("time_s" in entry for entry in entries[1:])
    assert sartwin("replay", path).returncode == 0
    changed = sartwin("replay", path, "--set", "source.spacing_mm=12", "--json")
    assert (changed.returncode, changed.json()["difference"]["command"]) == (1, "READ?")
    path.with_name("cut.jsonl").write_text(path.read_text()[:-9])
    assert "is cut short" in sartwin("replay", path.with_name("cut.jsonl")).stdout


def test_polling_client_gets_the_same_bytes_however_slowly_it_runs(served):
    def poll_during_a_move(pause_s):
        lab = served(seed=4)
        lab.generator.write("OUTP ON")
        lab.robot.write("3PA18")
        lab.readout.write("*ESE 1;SAMP:COUN 2;:INIT;*OPC")
        replies = []
        while lab.robot.ask("3MD?") == "0":
            replies += [lab.robot.ask("3TP"), lab.readout.ask("*STB?")]
            time.sleep(pause_s)
        return [*replies, lab.readout.ask("FETC?"), lab.control.now_s()]

    replies = poll_during_a_move(0)
    assert len(set(replies)) > 50
    assert poll_during_a_move(0.002) == replies


def test_departed_clients_that_left_a_wait_do_not_use_up_the_limit(served):
    lab = served()
    for _ in range(2 * MAX_CLIENTS):
        client = lab.connect("control")
        assert client.ask("*OPC?") == "1"
        client.write("TIME:WAIT 1")
        client.socket.close()
    assert lab.generator.ask("OUTP?") == "0"


def test_client_that_streams_waits_and_never_asks_is_not_blocked(served):
    lab = served()
    streamer = lab.connect("control")
    streamer.write("\n".join(["TIME:WAIT 1"] * 3000))
    deadline_s = time.monotonic() + 30
    while lab.control.now_s() < 2000 and time.monotonic() < deadline_s:  # the last 1000 lines wait in its queue
        time.sleep(0.05)
    assert 2000 <= lab.control.now_s() < 2100
    assert streamer.number("TIME?") == pytest.approx(3000)


def test_first_command_of_a_new_connection_runs_before_a_later_query(served):
    lab = served()
    for dbm in range(-40, 0):
        lab.connect("generator").write(f"POW {dbm}")
        assert lab.generator.number("POW?") == dbm


def test_only_a_scpi_instrument_of_format_2_takes_a_line_end_for_block_data(served):
    assert served().generator.ask("POW #18\nPOW -9\n\nPOW?") != "-9.00000000000E+00"
    assert served(format=1).generator.ask("POW #18\nPOW -9\n\nPOW?") == "-9.00000000000E+00"
    assert served().robot.ask("1PA #18\n1VA9\n\n\n\n1VA?") == "9"
