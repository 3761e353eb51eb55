"""Braking, against the closed forms of motion at constant acceleration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.instruments import CollisionError, InstrumentError, Pose
from sartwin.instruments.sim.core.environment import Fault
from sartwin.instruments.sim.robot.axis import Axis, Rates

RATES = st.builds(Rates, st.floats(1, 100), st.floats(5, 500), st.floats(5, 500))
POSITIONS = st.floats(-100, 100).map(lambda position: round(position, 3))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("time_s", "position", "speed"), [(0.2, 1, 10), (2, 43.75, 25)])
def test_axis_brakes_over_v_squared_by_2a(sign, time_s, position, speed):
    axis = Axis(0.0)
    axis.start(0, sign * 200, Rates(25, 50, 20))
    axis.brake(time_s, 20)
    assert axis.end_position == pytest.approx(sign * (position + speed**2 / (2 * 20)))
    assert axis.end_s == pytest.approx(time_s + speed / 20)


def test_gentle_stop_does_not_pass_the_target():
    axis = Axis(0.0)
    axis.start(0, 60, Rates(25, 50, 50))
    axis.brake(2, 1)
    assert axis.end_position == pytest.approx(60)


def test_axis_passes_a_new_target_that_is_too_near_and_turns_back():
    axis = Axis(0.0)
    axis.start(0, 200, Rates(25, 50, 50))
    axis.start(2, 45, Rates(25, 50, 50))
    assert axis.encoder(2.5) == pytest.approx(43.75 + 25**2 / (2 * 50))
    assert (axis.end_position, axis.end_s) == pytest.approx((45, 2.5 + 2 * (5 / 50) ** 0.5))


@given(POSITIONS, RATES, st.lists(st.tuples(st.floats(0, 1), st.none() | POSITIONS, RATES), min_size=1, max_size=3))
def test_position_and_velocity_are_continuous_through_any_change(target, rates, changes):
    axis = Axis(0.0, backlash=0.1)
    axis.start(0, target, rates)
    now_s = 0.0
    hardest, fastest = max(rates[1:]), rates.speed
    for fraction, new_target, new_rates in changes:
        now_s += fraction * max(axis.end_s - now_s, 0)
        before = axis.encoder(now_s), axis.carriage(now_s), axis.velocity(now_s)
        if new_target is None or abs(new_target - axis.end_position) < 1e-8:  # the gantry ignores such a target
            axis.brake(now_s, new_rates.deceleration)
        else:
            axis.start(now_s, new_target, new_rates)
            assert axis.end_position == pytest.approx(new_target)
        assert (axis.encoder(now_s), axis.carriage(now_s), axis.velocity(now_s)) == pytest.approx(before, abs=1e-4)
        hardest, fastest = max(hardest, *new_rates[1:]), max(fastest, new_rates.speed)
    times, step = np.linspace(now_s, max(axis.end_s, now_s) + 0.1, 100, retstep=True)
    positions = np.array([axis.encoder(time_s) for time_s in times])
    assert np.abs(np.diff(positions)).max() <= fastest * step * 1.001
    assert np.abs(np.diff(positions, 2)).max() <= hardest * step**2 * 1.001
    assert np.abs(positions).max() <= axis.max_excursion + 1e-6


@pytest.mark.parametrize("kind", ["gantry", "arm"])
def test_probe_can_hit_the_shell_while_braking(lab, kind):
    simulated = lab(robot={"kind": kind})
    simulated.bench.robot.start_move(Pose(0, 0, -30))
    simulated.bench.clock.wait(0.9)  # 3.75 mm above the shell, and it needs 6.25 mm
    simulated.robot.stop()
    with pytest.raises(CollisionError):
        simulated.bench.robot.finish_move()
    assert simulated.robot.pose().z_mm == pytest.approx(0, abs=1e-4)


def test_probe_can_hit_the_shell_before_it_turns_back(lab):
    simulated = lab()
    simulated.bench.robot.start_move(Pose(0, 0, -30))
    simulated.bench.clock.wait(0.9)
    simulated.robot.start_axis(2, 3.75)  # which is where it is
    with pytest.raises(CollisionError):
        simulated.bench.robot.finish_move()


def test_arm_brakes_along_its_line_at_the_given_deceleration(lab):
    simulated = lab(robot={"kind": "arm"})
    simulated.bench.robot.start_move(Pose(60, 80, 20))
    simulated.bench.clock.wait(2)
    simulated.robot.stop(500)
    simulated.bench.robot.finish_move()
    distance = 43.75 + 25**2 / (2 * 500)
    assert simulated.robot.pose().point == pytest.approx((0.6 * distance, 0.8 * distance, 20))


def test_emergency_stop_needs_the_braking_distance_too(lab):
    simulated = lab()
    simulated.env.faults.inject(Fault(kind="emergency-stop", at_s=2))
    with pytest.raises(InstrumentError, match="emergency stop"):
        simulated.bench.robot.move_to(Pose(200, 0, 20))
    assert simulated.robot.pose().x_mm == pytest.approx(50)
