"""The gantry: move times, position errors, surface detection and collisions."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.instruments import CollisionError, InstrumentError, Pose
from sartwin.instruments.sim.robot.axis import Move, Rates


def true_pose(lab):
    return lab.robot.true_pose(lab.bench.clock.now_s())


@pytest.mark.parametrize(
    ("target", "seconds"),
    [
        (Pose(100, 0, 20), 100 / 25 + 25 / 50),  # cruises
        (Pose(0, -2, 20), 2 * math.sqrt(2 / 50)),  # never reaches its speed
        (Pose(100, -2, 30), 100 / 25 + 25 / 50),  # the slowest axis decides
    ],
)
def test_move_time_is_that_of_the_slowest_axis_plus_settling(lab, target, seconds):
    bench = lab().bench
    bench.robot.move_to(target)
    assert bench.clock.now_s() == pytest.approx(seconds + 0.5)
    assert bench.robot.pose() == target


@given(st.floats(0.01, 500), st.floats(1, 500), st.floats(1, 2000))
def test_profile_respects_the_speed_and_acceleration_limits(distance, speed, acceleration):
    move = Move(3.0, 0.0, distance, Rates(speed, acceleration, acceleration))
    times, step = np.linspace(3, move.end_s, 200, retstep=True)
    position = distance * np.array([move.progress(time) for time in times])
    assert position[[0, -1]] == pytest.approx([0, distance])
    assert 0 <= np.diff(position).min() <= np.diff(position).max() <= speed * step * 1.0001
    assert np.abs(np.diff(position, 2)).max() <= acceleration * step**2 * 1.001


def test_backlash_depends_on_the_approach(lab):
    simulated_lab = lab("robot_backlash")
    reached = []
    for start in (-5, 5):
        simulated_lab.bench.robot.move_to(Pose(start, 0, 20))
        simulated_lab.bench.robot.move_to(Pose(0, 0, 20))
        reached.append(true_pose(simulated_lab).x_mm)
    assert reached == pytest.approx([-0.01, 0.01])


def test_position_errors_have_the_specified_repeatability(lab):
    simulated_lab = lab("robot_repeatability")
    errors_mm = []
    for n in range(400):
        simulated_lab.bench.robot.move_to(Pose(n % 2 + 1, 0, 20))
        errors_mm.append(true_pose(simulated_lab).x_mm - n % 2 - 1)
    assert np.std(errors_mm) == pytest.approx(0.01, rel=0.12)


def test_tip_still_rings_after_a_move_with_no_settling_time(lab):
    simulated_lab = lab("robot_ringing", robot={"settle_s": 0, "acceleration_mm_per_s2": 5000})
    simulated_lab.bench.robot.move_to(Pose(5, 0, 20))
    simulated_lab.bench.clock.wait(0.02)
    assert true_pose(simulated_lab).x_mm > 5.3
    simulated_lab.bench.clock.wait(0.5)
    assert true_pose(simulated_lab).x_mm == 5


def test_surface_detection_finds_the_shell_despite_teaching_errors(lab):
    simulated_lab = lab("frame_teaching", robot={"teaching_mm": 1})
    simulated_lab.bench.robot.move_to(Pose(150, 80, 5))
    assert abs(simulated_lab.bench.robot.find_surface().z_mm) > 0.1
    assert true_pose(simulated_lab).z_mm == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(("target", "stop"), [(Pose(0, 0, -3), (0, 0, 0)), (Pose(400, 0, 20), (294, 0, 20))])
def test_collision_stops_the_robot_and_is_recorded(lab, target, stop):
    simulated_lab = lab()
    with pytest.raises(CollisionError, match="hit the phantom"):
        simulated_lab.bench.robot.move_to(target)
    pose = simulated_lab.bench.robot.pose()
    assert (pose.x_mm, pose.y_mm, pose.z_mm) == pytest.approx(stop, abs=1e-4)
    assert [hit.pose for hit in simulated_lab.collisions] == [pose]
    simulated_lab.bench.robot.move_to(Pose(0, 0, 10))
    assert simulated_lab.bench.robot.pose() == Pose(0, 0, 10)


@pytest.mark.parametrize("target", [Pose(0, 0, 900), Pose(math.nan, 0, 5)])
def test_impossible_target_is_refused(lab, target):
    with pytest.raises(InstrumentError, match="beyond its travel"):
        lab().bench.robot.move_to(target)
