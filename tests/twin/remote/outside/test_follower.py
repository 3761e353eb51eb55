import struct

import pytest

from sartwin.instruments.wire.transcript import RecordedCommand
from sartwin.twin import load_scenario
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.remote.outside.exchanges import NotFollowedError
from sartwin.twin.remote.outside.follower import BenchFollower
from sartwin.twin.remote.served_lab import ServedLab

SET_UP = [("generator", "FREQ 2450 MHz;:POW 0;:OUTP ON", None), ("robot", "1PA1;2PA2;3PA3;1WS;2WS;3WS;TE?", "0")]


@pytest.fixture(scope="module")
def follow():
    """Return a function that follows some lines, which are sent 10 s apart and answered after 1 s."""
    build_lab = lab_builder(load_scenario("system-check-2450"))

    def follow_lines(*lines):
        follower = BenchFollower(ServedLab(build_lab, None))
        for n, (name, line, reply, *connection) in enumerate([*SET_UP, *lines]):
            reply_time_s = 10.0 * n + 1 if reply else None
            follower.follow(RecordedCommand(n, 10.0 * n, name, line, False, reply, reply_time_s, *connection))
        return follower

    return follow_lines


def test_a_reported_position_replaces_the_commanded_one_in_the_controllers_units(follow):
    follower = follow(
        ("robot", "1DH;1SN4;1PR0.5", None),  # half an inch
        ("robot", "1MD?", "0"),
        ("robot", "1MD?", "1"),
        ("readout", "READ?", "0.25"),
        ("robot", "1TP;2TP", "0.4,2.5"),
    )
    (sample,) = follower.trace().conversions
    assert sample.pose.point == pytest.approx((1 + 0.4 * 25.4, 2.5, 3))
    assert (sample.volts, sample.steady_s) == ({0: 0.25}, 9.0)


def test_a_reply_on_another_connection_does_not_show_that_a_wait_is_over(follow):
    follower = follow(("robot", "1PA9;1WS", None), ("robot", "TE?", "0", 2), ("readout", "READ?", "0.25"))
    assert "no reply had shown that the robot had stopped" in follower.doubts()[0]


def test_a_block_that_is_fetched_after_a_move_belongs_to_the_place_of_its_trigger(follow):
    block = "#18" + struct.pack("<2f", 0.5, 9.9e37).decode("latin-1")
    follower = follow(
        ("readout", "FORM REAL,32;:FORM:BORD SWAP;:ROUT:SCAN (@2,3);:INIT", None),
        ("robot", "1PA50", None),
        ("readout", "FETC?;*OPC?", block + ";1"),
        ("readout", "FETC?", block),
    )
    (sample,) = follower.trace().conversions
    assert (sample.pose.x_mm, sample.volts[1], sample.overloaded) == (1, 0.5, True)


def test_the_power_comes_from_the_padded_meter_and_follows_the_forward_one(follow):
    follower = follow(
        ("connector_meter", "UNIT:POW DBM;:CORR:GAIN2 10;:READ?", "20"),  # the meter itself adds the pad's 10 dB
        ("power_meter", "READ?", "0.002"),
        ("power_meter", "READ?", "0.001"),
        ("generator", "POW 10", None),
        ("readout", "READ?", "0.25"),
    )
    assert follower.trace().conversions[0].feed.power_w == pytest.approx(0.1 / 2 * 10)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (("readout", "READ?", None), "no reply"),
        (("readout", "READ?", "#.2#"), "not a block"),
        (("readout", "INIT:CONT ON;:FETC?", "0.25"), "free-running"),
        (("generator", "FREQ 2450", None), "refuses"),
        (("generator", "SYST:ERR?", '-222,"Data out of range"'), "reported an error"),
        (("power_meter", "READ?", "-3.2"), "no power in watts"),
        (("robot", "1TP;2TP", "1"), "cannot be divided"),
    ],
)
def test_a_line_whose_effect_is_unknown_is_not_followed(follow, line, reason):
    with pytest.raises(NotFollowedError, match=reason):
        follow(line)
