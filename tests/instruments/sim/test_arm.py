"""The six-axis arm: kinematics, move times, limits, collisions and frame teaching."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from sartwin.fdtd.phantom.shell import tangent_axes
from sartwin.instruments import CollisionError, InstrumentError, Pose
from sartwin.instruments.sim.robot.arm import READY
from sartwin.instruments.sim.robot.kinematics import Kinematics

LINKS = (478, 50, 50, 650, 650, 100)
BASE = (0, -900, -600)


def forward_kinematics(joints):
    """Return the tip's position and the flange's orientation, by chaining the joints' rotations with SciPy."""
    links = [(50, 50, 478), (0, 0, 650), (0, 0, 650), (0, 0, 0), (0, 0, 0), (0, 0, 100 + 337)]
    position = np.array(BASE, dtype=float)
    orientation = Rotation.identity()
    for axis, angle, link in zip("zyyzyz", joints, links, strict=True):
        orientation *= Rotation.from_euler(axis, angle)
        position += orientation.apply(link)
    return position, orientation.as_matrix()


@given(st.tuples(*[st.floats(-100, 100)] * 3), st.floats(-90, 90), st.floats(0, 35), st.floats(-180, 180))
def test_inverse_kinematics_reaches_the_pose(point, roll, tilt, azimuth):
    pose = Pose(*point, roll, tilt, azimuth)
    arm = Kinematics(LINKS, BASE)
    joints = arm.joints(pose, READY)
    tip, flange = forward_kinematics(joints)
    assert tip == pytest.approx(point, abs=1e-6)
    assert arm.skeleton(joints)[-1] == pytest.approx(point, abs=1e-6)
    assert pytest.approx(tangent_axes(np.array(pose.axis), roll), abs=1e-9) == (flange * (-1, 1, -1)).T


def test_move_time_follows_the_trapezoidal_profile_unless_a_joint_is_slower(lab):
    def seconds(**robot):
        bench = lab(robot={"kind": "arm", "settle_s": 0} | robot).bench
        bench.robot.move_to(Pose(60, 0, 100))
        return bench.clock.now_s()

    assert seconds() == pytest.approx(100 / 25 + 25 / 50)
    turret_deg = math.degrees(math.atan(60 / 900))
    assert seconds(joint_speeds_deg_per_s=[0.1, 350, 410, 540, 475, 760]) == pytest.approx(turret_deg / 0.1, rel=0.02)


@pytest.mark.parametrize(
    ("pose", "message"),
    [
        (Pose(0, 600, 50), "out of the arm's reach: its wrist would be 15"),
        (Pose(0, 0, 20, 400), "joint 6 at .* beyond"),
    ],
)
def test_unreachable_pose_is_named_and_nothing_moves(lab, pose, message):
    robot = lab(robot={"kind": "arm"}).bench.robot
    with pytest.raises(InstrumentError, match=message):
        robot.move_to(pose)
    robot.move_to(Pose(1, 0, 20))
    assert robot.pose() == Pose(1, 0, 20)


def test_gantry_refuses_a_tilted_pose(lab):
    with pytest.raises(InstrumentError, match="gantry cannot lean"):
        lab().bench.robot.move_to(Pose(0, 0, 20, tilt_deg=10))


def test_tilting_the_shaft_into_the_rim_is_a_collision(lab):
    simulated_lab = lab(robot={"kind": "arm"}, phantom={"length_mm": 200})
    with pytest.raises(CollisionError, match="shaft hit"):
        simulated_lab.bench.robot.move_to(Pose(0, 0, 20, tilt_deg=50))
    # The rim is 100 mm to the side and 140 mm up, and the shaft's radius is 6 mm.
    touching = math.degrees(math.atan2(100, 140) - math.asin(6 / math.hypot(100, 140)))
    assert simulated_lab.bench.robot.pose().tilt_deg == pytest.approx(touching, abs=1.2)
    assert [hit.part for hit in simulated_lab.collisions] == ["shaft"]
    simulated_lab.bench.robot.move_to(Pose(0, 0, 20))


def test_leaning_tip_touches_with_its_edge(lab):
    robot = lab(robot={"kind": "arm"}).bench.robot
    robot.move_to(Pose(0, 0, 10, tilt_deg=30))
    assert robot.find_surface().z_mm == pytest.approx(1.25 / 2, abs=1e-4)


def test_teaching_on_three_points_moves_the_frame_rigidly(lab):
    simulated_lab = lab("frame_teaching", robot={"kind": "arm"})
    true_points = []
    for pose in (Pose(-100, 0, 20), Pose(100, 0, 20)):
        simulated_lab.bench.robot.move_to(pose)
        true_points.append(simulated_lab.robot.true_pose(simulated_lab.bench.clock.now_s()).point)
    assert math.dist(*true_points) == pytest.approx(200, abs=1e-9)
    assert 0.02 < math.dist(true_points[1], (100, 0, 20)) < 0.8
