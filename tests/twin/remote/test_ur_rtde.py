"""Unmodified `ur_rtde`, and the driver that is built on it. It holds the GIL, so the server has its own process."""

import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from sartwin.fdtd import solve
from sartwin.instruments.api.interfaces import CollisionError, Pose
from sartwin.twin import load_scenario, run

pytestmark = pytest.mark.slow
SCENARIO = "system-check-2450"
FRAME = {"ur_phantom_origin_m": [0, 0.9, 0.6], "ur_phantom_rotation_rad": [0, 0, 0]}


@pytest.fixture(scope="module")
def address_line(tmp_path_factory):
    arguments = f"serve {SCENARIO} --time 50 --port 0 --set serve.arm=ur --set errors.all=false".split()
    command = [sys.executable, "-c", "from sartwin.twin.cli.app import main; main()", *arguments]
    with subprocess.Popen(command, cwd=tmp_path_factory.mktemp("ur"), stdout=subprocess.PIPE) as server:
        try:
            yield json.loads(server.stdout.readline())
        finally:
            server.kill()


@pytest.fixture
def ur_lab(address_line, clients_of):
    lab = clients_of(address_line)
    lab.control.reset()
    return lab


def upright(x_mm, y_mm, z_mm):
    return [x_mm / 1e3, 0.9 + y_mm / 1e3, 0.6 + z_mm / 1e3, 0, math.pi, 0]


def wait_until(condition):
    deadline_s = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.002)


def test_ur_rtde_scans_a_line_stops_and_meets_a_protective_stop(ur_lab, request):
    from dashboard_client import DashboardClient
    from rtde_control import RTDEControlInterface
    from rtde_receive import RTDEReceiveInterface

    host = ur_lab.addresses["ur"]
    arm, state, dashboard = RTDEControlInterface(host), RTDEReceiveInterface(host), DashboardClient(host)
    dashboard.connect()
    for client in (arm, state, dashboard):
        request.addfinalizer(client.disconnect)
    assert state.getActualTCPPose() == pytest.approx(upright(0, 0, 20))
    assert sum(np.array(state.getActualQ())[[1, 2, 4]]) == pytest.approx(math.pi)  # the probe points down

    certificate = json.loads(Path(ur_lab.addresses["certificate"]).read_text())
    probe = certificate["probe"]
    ur_lab.generator.ask("POW -10;:OUTP ON;*OPC?")
    ur_lab.readout.ask("ROUT:SCAN (@1:3);*OPC?")
    points = [(x_mm, 0, 10) for x_mm in range(-20, 21, 10)]
    measured = []
    for x_mm, y_mm, z_mm in points:
        assert arm.moveL(upright(x_mm, y_mm, z_mm - probe["sensor_offset_mm"]), 0.05, 0.2)
        ur_lab.control.wait(0.5)
        volts = np.array(ur_lab.readout.ask("READ?").split(","), dtype=float)
        linear = volts + volts**2 / (1e-3 * np.array(probe["dcp_mv"]))
        e_squared = (1e6 * linear / probe["norm_uv_per_v2m2"]).sum() / probe["conv_f"]
        measured.append(certificate["liquid"]["conductivity_s_per_m"] * e_squared / 1000)
    field = solve(load_scenario(SCENARIO).scene)
    scale = ur_lab.control.truth().sar_1g_w_per_kg / field.peak_cube(1).sar_w_per_kg
    assert measured == pytest.approx(scale * field.sar_at(points), rel=0.02)

    # At 1 mm/s and 0.05 mm/s², the arm brakes over 10 mm.
    assert arm.moveL(upright(-200, 0, 20), 0.001, 0.1, True)
    wait_until(lambda: math.hypot(*state.getActualTCPSpeed()[:3]) == pytest.approx(0.001))
    ur_lab.control.pause()
    before = ur_lab.control.true_pose()
    arm.stopL(0.00005, True)
    assert not arm.isSteady()
    ur_lab.control.pause(False)
    wait_until(lambda: arm.getAsyncOperationProgress() < 0)
    assert math.dist(before.point, ur_lab.control.true_pose().point) == pytest.approx(10, abs=0.01)

    assert not arm.moveL(upright(0, 0, -5))
    assert (dashboard.safetymode(), ur_lab.control.collisions()) == ("Safetymode: PROTECTIVE_STOP", 1)
    wait_until(state.isProtectiveStopped)
    ur_lab.control.wait(5)
    dashboard.unlockProtectiveStop()
    arm.reuploadScript()
    wait_until(arm.isProgramRunning)
    assert arm.moveL(upright(0, 0, 20))
    assert not arm.moveJ([0.0] * 6)


def with_ur_arm(lab, **overrides):
    keys = lab.addresses | FRAME | {"robot": f"ur://{lab.addresses['ur']}"}
    return load_scenario(SCENARIO, {"instruments": keys, "errors.all": False} | overrides)


def test_run_through_the_driver_gives_the_readings_of_a_run_in_process(ur_lab):
    coarse = {"area_step_mm": 15.0, "area_margin_mm": 0.0, "zoom_step_mm": 10.0, "zoom_z_step_mm": 7.5}
    completed = run(with_ur_arm(ur_lab, procedure=coarse))
    in_process = run(load_scenario(SCENARIO, {"procedure": coarse, "robot.kind": "arm", "errors.all": False}))
    assert len(completed.readings) > 100
    for remote, local in zip(completed.readings, in_process.readings, strict=True):
        assert remote.pose.point == pytest.approx(local.pose.point, abs=1e-6)
        assert remote.reading.volts == pytest.approx(local.reading.volts, rel=1e-6)


def test_driver_stops_the_arm_when_a_run_ends_and_reports_a_collision(ur_lab):
    def interrupted_in_mid_move(bench, settings):
        bench.robot.move_to(Pose(0, 0, 20, roll_deg=190))
        assert ur_lab.control.true_pose().roll_deg == pytest.approx(190)
        bench.robot.set_speed(0.1)
        bench.robot.start_move(Pose(100, 0, 20, roll_deg=190))
        raise LookupError

    with pytest.raises(LookupError):
        run(with_ur_arm(ur_lab), procedure=interrupted_in_mid_move)
    ur_lab.robot.ask("*OPC?")
    assert ur_lab.control.true_pose().x_mm < 90
    ur_lab.control.reset()
    with pytest.raises(CollisionError, match="protective stop"):
        run(with_ur_arm(ur_lab), procedure=lambda bench, settings: bench.robot.move_to(Pose(0, 0, -5)))
