"""The gantry's rates, status, waits and homing, against the closed forms of a trapezoidal move."""

from functools import partial

import pytest


@pytest.fixture
def lab(new_lab):
    return new_lab()


@pytest.fixture
def gantry(lab):
    return partial(lab, "robot")


def numbers(reply):
    return [float(part) for part in reply.split(",")]


def test_move_takes_its_own_acceleration_and_deceleration(lab, gantry):
    assert gantry("1VA20;1AC40;1AG10;1PA100;*OPC?") == "1"
    assert float(lab("control", "TIME?")) == pytest.approx(100 / 20 + 20 / (2 * 40) + 20 / (2 * 10) + 0.5)


def test_readings_in_mid_move(gantry):
    assert numbers(gantry("2PA-100;2WP-30;2TP;2TV;2DP?;2DV;1TV")) == pytest.approx([-30, -25, -100, 25, 0])


def test_new_speed_acts_on_the_move_under_way(gantry):
    reply = gantry("1PA100;1WP30;1VA5;WT1000;1TV;1TP;1WS;1TP")
    assert numbers(reply) == pytest.approx([5, 30 + (25**2 - 5**2) / (2 * 50) + 0.6 * 5, 100])


def test_status_shows_the_moving_axes_and_the_motor_power(gantry):
    assert gantry("TS;TX") == "P,@"
    assert gantry("1PA9;2PA9;4PA9;TS;TX") == "[,P"  # the manual's example of TS, for axes 1, 2 and 4
    assert gantry("AB;*OPC?;TS") == "1,@"


def test_maximum_limits_and_lowers_a_setting(gantry):
    assert gantry("1VU10;1AU20;1VU?;1VA?;1AU?;1AC?;1AG?;2VA?") == "10,10,20,20,20,25"


@pytest.mark.parametrize(("mode", "true_x_mm"), [("", 0), ("0", 7), ("1", 0), ("2", 0)])
def test_home_search_follows_its_mode(lab, gantry, mode, true_x_mm):
    assert gantry(f"1PA10;1WS;1DH3;1DH?;1OR{mode};1WS;1TP") == "3,0"
    assert lab.served.lab.robot.pose().x_mm == true_x_mm


def test_reading_without_a_question_mark_is_awaited_like_any_query(gantry):
    assert gantry("1PA10;1WS;1MD;VE;1ID") == "1,sartwin gantry 1,sartwin axis 1, SIMULATED"


def test_bad_commands_are_refused(gantry):
    codes = {
        "1OR3": 101,
        "1OR1.5": 101,
        "1AG51": 111,
        "1AG0": 101,
        "1AU51": 111,
        "1VU26": 110,
        "2VU5;2VA6": 210,
        "1PA5;1WP6": 101,
        "1WP": 38,
        "AG5": 37,
        "5TV": 9,
        "1MO0": 7,
        "TE2": 7,
        "1MV": 6,
    }
    assert {line: int(gantry(f"{line};TE?")) for line in codes} == codes
