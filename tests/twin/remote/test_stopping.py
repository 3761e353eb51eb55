"""Clients that stop a robot over TCP, in virtual and in paced time."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from sartwin.instruments import Pose
from sartwin.instruments.drivers.link import Link
from sartwin.instruments.drivers.visa import Esp300, ScpiArm
from sartwin.twin import load_scenario, serve
from sartwin.twin.remote.serving import replay


def braking_mm(speed, deceleration):
    return speed**2 / (2 * deceleration)


@pytest.mark.parametrize("speed", [None, 10])
def test_guard_stops_an_axis_at_its_limit_plus_the_braking_distance(clients_of, tmp_path, speed):
    path = tmp_path / "transcript.jsonl"
    with serve(load_scenario("system-check-2450"), speed=speed, transcript=path) as addresses:
        lab = clients_of(addresses)
        guard = lab.connect("robot")
        lab.robot.write("1AG20;1PA280;1WS;2PA50")
        lab.robot.write("1PA0")
        while (seen_mm := guard.number("1TP")) < 50:
            pass
        guard.write("1ST;1TP")
        stopped_at_mm = float(guard.read())
        x, y, _, _ = map(float, lab.robot.ask("1WS;TP").split(","))
    assert (x, y) == pytest.approx((stopped_at_mm + braking_mm(25, 20), 0))
    # A poll takes 5 ms in virtual time. In paced time, the delay is whatever this computer's load makes it.
    assert 50 <= seen_mm <= stopped_at_mm < (200 if speed else 50 + 25 * 0.011)
    assert replay(path, {}).difference is None


@pytest.mark.parametrize(
    ("kind", "driver", "queued"), [("gantry", Esp300, "1WS;2PA50"), ("arm", ScpiArm, "MOVE 0,50,20")]
)
def test_make_safe_stops_a_robot_that_has_a_move_queued(served, kind, driver, queued):
    lab = served(robot={"kind": kind})
    robot = driver(Link("robot", lab.addresses["robot"]))
    try:
        robot.start_move(Pose(100, 0, 20))
        robot.link.write(queued)
        lab.connect("control").ask("TIME:WAIT? 2")
        robot.make_safe()
        robot.finish_move()
        assert robot.pose().point == pytest.approx((50, 0, 20))
    finally:
        robot.link.close()


@pytest.mark.slow
def test_instrumentkit_drives_the_gantry_unmodified(served):
    _, host, port, _ = served().addresses["robot"].split("::")
    script = Path(__file__).with_name("instrumentkit_client.py")
    client = subprocess.run([sys.executable, script, host, port], capture_output=True, text=True, timeout=120)
    assert client.returncode == 0, client.stderr
    seen = json.loads(client.stdout)
    assert "MOTOR NOT ENABLED" in seen.pop("after_abort")
    expected = {"moved_um": 12_500, "target_mm": 200, "done": 0, "stopped_mm": 50 + braking_mm(20, 40), "home_mm": 0}
    assert seen == pytest.approx(expected)
