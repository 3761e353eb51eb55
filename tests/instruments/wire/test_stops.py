"""Stops of the served robots: braking, and what becomes of the lines that were queued."""

import pytest

from sartwin.instruments.wire import transcript
from sartwin.instruments.wire.scheduler import Scheduler
from sartwin.instruments.wire.session import Session

BRAKING_MM = 25**2 / (2 * 50)
AT_2_S_MM = 2 * 25 - BRAKING_MM  # a move loses as much in accelerating as it needs for braking


class Connection:
    """One of several connections to a lab. It can send lines without waiting for their replies."""

    congested = False

    def __init__(self, scheduler, name):
        self.replies = []
        self._scheduler = scheduler
        self._session = Session(name, self)
        scheduler.sessions.append(self._session)

    def send_reply(self, reply, delay_s):
        self.replies.append(reply.decode().strip())

    def queue(self, *lines):
        self._session.lines.extend(lines)

    def send(self, *lines):
        self.queue(*lines)
        while self._scheduler.run():
            pass

    def ask(self, line):
        self.send(line)
        return self.replies.pop()

    def numbers(self, line):
        return [float(part) for part in self.ask(line).split(",")]


@pytest.fixture
def connect(new_lab):
    """Return a function that starts a lab, and returns its scheduler, its control channel and two robot connections."""

    def start(robot="gantry", **keys):
        scheduler = Scheduler(new_lab(robot, **keys).served, receive=lambda: False)
        return scheduler, *(Connection(scheduler, name) for name in ("control", "robot", "robot"))

    return start


@pytest.mark.parametrize("own_connection", [True, False])
@pytest.mark.parametrize("stop", ["ST", "1st", "1ST;2ST", "2PA9;ST", "1VA?;ST"])
@pytest.mark.parametrize(
    "queued", [["1PA200;1WS;2PA50;2WS;1DH"], ["1PA200", "1WS", "2PA50", "WT60000", "1DH"], ["1PA200;WT60000;2PA5"]]
)
def test_stop_overtakes_a_wait_and_cancels_the_queued_moves(connect, queued, stop, own_connection):
    _, control, program, guard = connect()
    program.send(*queued)
    control.ask("TIME:WAIT? 2")
    program.queue("1WS;1TP")
    (program if own_connection else guard).send(stop)
    assert float(program.replies[0]) == pytest.approx(AT_2_S_MM + BRAKING_MM)
    assert program.numbers("3PA30;*OPC?;TP;TE?") == pytest.approx([1, 50, 0, 30, 0, 0])
    assert control.numbers("TIME?")[0] < 5


def test_lines_that_follow_a_stop_in_the_queue_are_executed(connect):
    _, control, program, _ = connect()
    program.send("1PA200;1WS", "2PA50")
    control.ask("TIME:WAIT? 2")
    program.send("ST;1PA7", "3PA30")
    assert program.numbers("*OPC?;TP") == [1, 7, 0, 30, 0]


def test_stop_after_a_finished_move_changes_nothing(connect):
    _, _, program, _ = connect()
    program.send("1PA10;1WS")
    assert program.ask("TB?").startswith("0,")
    program.send("ST")
    assert program.numbers("1TP;1MO?;TE?") == [10, 1, 0]


def test_stop_after_a_wait_on_its_own_line_keeps_its_place(connect):
    _, _, program, _ = connect()
    assert program.numbers("1AG10;1PA200;1WP50;1ST;1WS;1TP") == pytest.approx([50 + 25**2 / (2 * 10)])


def test_abort_cuts_the_motors_and_a_queued_command_does_not_restore_them(connect):
    _, control, program, guard = connect()
    program.send("1AG5;1PA200;1WS", "1MO", "1PA0")
    control.ask("TIME:WAIT? 2")
    guard.send("AB")
    assert program.numbers("1TP;1MO?;2MO?;TE?;1PA0;TE?") == pytest.approx([50, 0, 0, 0, 113])
    assert program.numbers("1MO;1PA0;1WS;1TP") == [0]


@pytest.mark.parametrize("queued", [["3FS?"], ["1PA200;1WS", "3FS?"], ["1PA200;3FS?"]])
def test_stopped_surface_search_replies_and_reports_an_error(connect, queued):
    scheduler, control, program, guard = connect()
    scheduler.instruments.pacer.set_paused(True)
    program.send(*queued)
    control.send("TIME:ADV 2")
    guard.send("ST")
    control.send("TIME:ADV 60")
    assert float(program.replies[0]) > 15
    assert program.ask("TB?").startswith("320,")


@pytest.mark.parametrize("own_connection", [True, False])
@pytest.mark.parametrize(
    "queued", [["MOVE 100,0,20;*WAI;MOVE 0,50,20"], ["MOVE 100,0,20", "MOVE 0,50,20", "MOVE 0,0,9"]]
)
def test_arm_aborts_along_its_path_and_drops_the_queued_moves(connect, queued, own_connection):
    _, control, program, guard = connect("arm")
    program.send(*queued)
    control.ask("TIME:WAIT? 2")
    program.queue("SURF?")
    (program if own_connection else guard).send("ABOR")
    assert float(program.replies[0].split(",")[0]) == 9.91e37
    assert "aborted" in program.ask("SYST:ERR?")
    assert program.numbers("*WAI;POSE?")[:3] == pytest.approx([AT_2_S_MM + BRAKING_MM, 0, 20])
    assert program.numbers("MOVE 1,2,30;*WAI;POSE?")[:3] == [1, 2, 30]


def test_reset_brakes_the_arm_and_restores_its_speed(connect):
    _, control, program, _ = connect("arm")
    program.send("SPE 10;MOVE 100,0,20")
    control.ask("TIME:WAIT? 2")
    assert program.numbers("*RST;*WAI;POSE?")[0] == pytest.approx(20)
    assert program.numbers("SPE?") == [25]


def test_silent_link_keeps_a_stop_from_the_robot(connect):
    _, control, program, guard = connect()
    program.send("1PA100;1WS;2PA5")
    control.send('FAUL "silence","instrument=robot"')
    guard.send("ST")
    control.send("FAUL:CLE")
    assert program.numbers("*OPC?;1TP;2TP") == [1, 100, 5]


def test_transcript_of_a_stop_replays(connect, new_lab, tmp_path):
    scheduler, control, program, guard = connect()
    path = tmp_path / "transcript.jsonl"
    scheduler.recorder = transcript.Recorder(path, "", None)
    program.send("1PA200;1WS;3PA40", "2PA50")
    guard.send("1WS", "4PA90")
    control.ask("TIME:WAIT? 2")
    program.send("TP", "ST;1PA7", "*OPC?;TP")
    scheduler.recorder.close()
    assert program.replies == ["50,0,20,0", "1,7,0,20,0"]
    text = path.read_text()
    assert transcript.replay(new_lab().served, transcript.read_transcript("", text)).difference is None
    unmarked = transcript.read_transcript("", text.replace(', "cancelled": true', ""))
    assert transcript.replay(new_lab().served, unmarked).difference


def test_paced_lines_at_one_instant_each_see_the_collision_before_them(connect):
    scheduler, _, program, guard = connect()
    program.ask("3PA-5;3WS;TE?")
    pacer = scheduler.instruments.pacer
    pacer.speed = 1e-9
    pacer.follow(pacer.env)
    program.queue("3PA-6")
    guard.send("3PA10")
    assert guard.ask("TE?") == "305"  # as in virtual time, and as a replay finds


def test_format_1_stops_dead_and_keeps_its_motors_and_its_queue(connect):
    _, control, program, _ = connect(format=1)
    program.send("1PA200")
    control.ask("TIME:WAIT? 2")
    assert program.numbers("*OPC?;AB;1WS;1TP;1MO?") == pytest.approx([1, AT_2_S_MM, 1])
    program.send("1PA10;1WS", "2PA5;2WS", "ST")
    assert program.ask("TP") == "10,5,20,0"
