"""When the virtual clock moves, and what a poll costs."""

import pytest

from sartwin.instruments.wire.polling import PollCost


def now_s(lab):
    return lab.served.lab.env.now


def test_only_a_repeated_query_is_a_poll():
    cost = PollCost()
    assert [cost.charge(0, "robot", query) for query in ("1TP", "2TP", "1TP")] == [0, 0, 0.005]
    assert cost.charge(1, "robot", "1TP") == 0  # the clock has moved
    assert cost.charge(1, "readout", "1TP") == 0
    cost.note_command("robot", "1PA5")
    assert cost.charge(1, "robot", "1TP") == 0


def test_polls_lengthen_until_the_reply_changes():
    cost = PollCost()

    def poll(reply):
        assert cost.charge(0, "robot", "1MD?") == 0
        cost.note_reply("robot", "1MD?", reply)
        return cost.charge(0, "robot", "1MD?")

    assert [poll(reply) for reply in "00000001"] == pytest.approx([0.005, 0.01, 0.02, 0.04, 0.08, 0.1, 0.1, 0.005])


def test_clock_stands_still_until_a_reply_is_awaited(new_lab):
    lab = new_lab()
    assert lab("robot", "1PA50;1WS") is None
    assert (lab("generator", "OUTP?"), now_s(lab)) == ("0", 0)
    assert (lab("robot", "1TP"), now_s(lab)) == ("50", pytest.approx(3))


def test_format_1_keeps_the_clock_that_jumps_at_any_wait_or_poll(new_lab):
    lab = new_lab(format=1)
    lab("robot", "1PA50;1WS")
    assert now_s(lab) == pytest.approx(3)
    assert (lab("robot", "1PA0;1MD?"), now_s(lab)) == ("1", pytest.approx(6))
    assert [lab("generator", "OUTP?") for _ in range(3)] == ["0"] * 3
    assert now_s(lab) == pytest.approx(6)


def test_poll_sees_the_end_of_an_operation_when_it_happens(new_lab):
    lab = new_lab()
    lab("robot", "1PA50")
    polls = next(count for count in range(1000) if lab("robot", "1MD?") == "1")
    assert (polls < 50, now_s(lab)) == (True, pytest.approx(3))


def test_loop_with_a_command_between_its_polls_ends_soon(new_lab):
    lab = new_lab()
    lab("robot", "1PA50")
    for _ in range(100):
        lab("generator", "*CLS")
        if lab("robot", "1MD?") == "1":
            break
    assert now_s(lab) == pytest.approx(3)


def test_loop_of_queries_that_all_differ_moves_the_clock(new_lab):
    lab = new_lab()
    for step in range(150):
        lab("generator", f"POW {-step / 10};POW?")
    assert now_s(lab) > 0


def test_paused_clock_is_not_moved_by_polls(new_lab):
    lab = new_lab()
    lab("control", "TIME:PAUS ON")
    lab("robot", "1PA50")
    assert ({lab("robot", "1TP") for _ in range(5)}, now_s(lab)) == ({"0"}, 0)
