import math
import struct
from contextlib import suppress
from dataclasses import astuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.api.ur_frame import UrFrame
from sartwin.instruments.wire.ur.packets import PacketSplitter, Recipe
from sartwin.instruments.wire.ur.refusal import Refusal
from sartwin.instruments.wire.ur.urscript import MoveL, ProgramSplitter, Sleep, StopL, parse_program
from sartwin.instruments.wire.ur.variables import OUTPUT_TYPES

NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
WORDS = ["movel(", "stopl(", "sleep(", "p[", "]", ")", ",", "a=", "1", "-.5e9", "\n", "def f():", "end", "#", '"', "é"]


def in_pieces(splitter, data, size):
    return [item for start in range(0, len(data), size) for item in splitter.split(data[start : start + size])]


@given(st.lists(st.tuples(st.binary(min_size=1, max_size=1), st.binary(max_size=40))), st.integers(1, 50))
def test_rtde_packets_are_found_however_the_stream_is_cut(packets, size):
    data = b"".join((3 + len(payload)).to_bytes(2, "big") + kind + payload for kind, payload in packets)
    assert in_pieces(PacketSplitter(), data, size) == packets


@given(st.lists(st.sampled_from(["timestamp", "actual_q", "robot_mode", "nothing"]), min_size=1))
def test_recipe_has_the_size_of_its_variables_and_refuses_an_unknown_one(names):
    recipe = Recipe(",".join(names).encode(), OUTPUT_TYPES)
    assert struct.calcsize(recipe.layout) == sum(
        {"timestamp": 8, "actual_q": 48, "robot_mode": 4}.get(n, 0) for n in names
    )
    assert recipe.reply(1)[0] == ("nothing" not in names)


@given(st.tuples(*[NUMBERS] * 6), NUMBERS, NUMBERS, st.integers(1, 50))
def test_program_is_parsed_however_the_stream_is_cut(pose, a, v, size):
    text = f"def f():\r\n movel(p{list(pose)}, v={v}, a = {a}) # end\n\n sleep(2)\nend\nf()\nstopl({a})\n"
    programs = map(parse_program, in_pieces(ProgramSplitter(), text.encode(), size))
    assert list(programs) == [[MoveL(pose, a, v), Sleep(2)], [StopL(a)]]


@given(st.lists(st.sampled_from(WORDS)).map("".join).map(str.encode) | st.binary())
def test_any_bytes_give_statements_or_a_refusal(data):
    with suppress(Refusal):
        for lines in ProgramSplitter().split(data + b"\n"):
            assert all(isinstance(statement, MoveL | StopL | Sleep) for statement in parse_program(lines))
    with suppress(Refusal):
        assert sum(3 + len(payload) for _, payload in PacketSplitter().split(data)) <= len(data)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("movej([0,0,0,0,0,0])", "only calls of movel"),
        ("movel([0,0,0,0,0,0])", "must be a pose"),
        ("movel(p[0,0,0,0,0,0], r=0.01)", "blend radius"),
        ("movel(p[0,0,0,0,0,0], 1, a=1)", "at most once"),
        ("stopl()", "a is missing"),
        ("sleep(1e999)", "not a number"),
    ],
)
def test_statement_that_cannot_be_run_is_refused(line, message):
    with pytest.raises(Refusal, match=message):
        parse_program([line])


def test_frame_follows_the_phantoms_origin_and_rotation():
    turned = UrFrame((0.5, 0, 0.1), (0, 0, math.pi / 2))
    assert turned.tool_pose(Pose(10, 0, 5))[:3] == pytest.approx((0.5, 0.01, 0.105))
    leaning = UrFrame((0, 0, 0)).probe_pose((0, 0, 0, 0, math.radians(150), 0))  # the tip points towards +x
    assert leaning.axis == pytest.approx((-0.5, 0, math.sqrt(0.75)))


@given(st.floats(-400, 400), st.floats(1, 80), st.floats(-179, 179))
def test_pose_survives_the_conversion_to_a_tool_pose(roll, tilt, azimuth):
    frame, pose = UrFrame((0.1, 0.2, 0.3), (0.3, -0.2, 1)), Pose(1, -2, 3, roll, tilt, azimuth)
    assert astuple(frame.probe_pose(frame.tool_pose(pose), roll + 100)) == pytest.approx(astuple(pose), abs=1e-8)
