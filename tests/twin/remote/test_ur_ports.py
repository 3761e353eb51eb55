"""The Universal Robots controller, over plain sockets."""

import socket
import struct
import sys
import time
from contextlib import ExitStack
from unittest import mock

import pytest

from sartwin.fdtd import InputError
from sartwin.instruments.wire.ur import service
from sartwin.twin import load_scenario, run
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.remote.serving import replay

UR = {"serve.arm": "ur"}
FRAME = {"instruments.ur_phantom_origin_m": [0, 0.9, 0.6], "instruments.ur_phantom_rotation_rad": [0, 0, 0]}


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def open_port(lab, port):
            connection = stack.enter_context(socket.create_connection((lab.addresses.ur, port), timeout=20))
            return stack.enter_context(connection.makefile("rwb", buffering=0))

        yield open_port


def ask(port, line):
    port.write(line.encode() + b"\n")
    return port.readline().decode().strip()


def test_urscript_moves_the_arm_until_the_emergency_stop_and_is_replayed(served, connect, tmp_path):
    lab = served(speed=20, transcript=tmp_path / "transcript.jsonl", **UR)
    script, dashboard = connect(lab, 30002), connect(lab, 29999)
    assert dashboard.readline().startswith(b"Connected")
    assert "only calls of movel" in ask(script, "def f():\n movel(p[0.1,0.9,0.63,0,3.14,0])\n popup(1)\nend")
    assert "out of the arm's reach" in ask(script, "movel(p[3,0.9,0.63,0,3.14,0])")
    moves = "def f():\n movel(p[0.01,0.92,0.63,0,3.14,0])\n sleep(0.1)\n movel(p[0,0.9,0.63,0,3.14,0], v=9)\nend"
    assert "the speed 9 m/s is not from" in ask(script, moves)
    assert list(map(float, lab.robot.ask("POSE?").split(",")[:3])) == pytest.approx([10, 20, 30])

    script.write(b"movel(p[0.1,0.92,0.63,0,3.14,0], v=0.0001)\n")
    while ask(dashboard, "running") != "Program running: true":
        time.sleep(0.01)
    lab.control.inject("emergency-stop")
    assert b"emergency stop" in script.readline()
    assert ask(dashboard, "safetymode") == "Safetymode: ROBOT_EMERGENCY_STOP"
    lab.control.clear_faults()
    assert "brake release" in ask(script, "sleep(1)")
    assert ask(dashboard, "brake release") == "Brake releasing"
    assert ask(dashboard, "play") == "could not understand: 'play'"
    assert 10 <= float(lab.robot.ask("POSE?").split(",")[0]) < 50
    assert replay(tmp_path, {}).passed


def test_second_lab_takes_the_next_address_and_a_lack_of_addresses_is_reported(served, monkeypatch):
    hosts = [served(speed=1, **UR).addresses.ur for _ in range(2)]
    assert hosts[0] != hosts[1]
    monkeypatch.setattr(service, "LOOPBACK_HOSTS", tuple(hosts))
    with pytest.raises(InputError, match="ports 29999 and 30001 to 30004 are not free"):
        served(speed=1, **UR)


def test_reader_that_has_stalled_is_sent_no_further_samples():
    lab = lab_builder(load_scenario("system-check-2450", UR))()
    stream = mock.Mock(send=mock.Mock(side_effect=len))
    client = service.UrService(lambda: (lab.env, lab.robot)).connect(service.RtdeClient, stream)
    client.add_data(b"\0\5V\0\2" + b"\0\x13O" + struct.pack(">d", 500) + b"actual_q" + b"\0\3S")
    stream.send.side_effect = BlockingIOError
    sample = mock.Mock(return_value=service.Sample(client.host.controller))
    for second in range(100):
        client.send_sample(second, sample)
    assert (len(client.unsent), sample.call_count) == (3 + 1 + 48, 1)


def test_virtual_time_is_refused(served):
    with pytest.raises(InputError, match="cannot be served in virtual time"):
        served(**UR)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (UR | {"robot.kind": "gantry"}, "drives an arm"),
        ({"instruments.robot": "ur://127.0.0.1"}, "ur_phantom_origin_m: a ur:// robot needs it"),
        ({"instruments.robot": "ur://127.0.0.1:30004"} | FRAME, "host without a port"),
        (FRAME, "has no effect"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario("system-check-2450", keys)


def test_missing_extra_is_named(served, monkeypatch):
    host = served(speed=1, **UR).addresses.ur
    monkeypatch.setitem(sys.modules, "dashboard_client", None)
    with pytest.raises(InputError, match="install sartwin's extra `ur`"):
        run(load_scenario("system-check-2450", {"instruments.robot": f"ur://{host}"} | FRAME))
