"""Transcripts whose server was stopped or killed, or whose file was cut."""

import json
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from sartwin.fdtd.base.atomic_write import WriteError
from sartwin.instruments.wire.transcript import Recorder, read_transcript
from sartwin.twin.remote.serving import replay

SAMPLE = Path(__file__).parents[2] / "samples" / "transcript.jsonl"


def record(path, count):
    recorder = Recorder(path, "", None)
    for _ in range(count):
        recorder.reply(recorder.command(0, "generator", "*OPC?", False), 0, "1", "1")
    return recorder


def test_a_transcript_is_whole_only_once_it_is_closed_and_with_every_line(tmp_path):
    path = tmp_path / "t.jsonl"
    recorder = record(path, 3)
    assert read_transcript("t", path.read_text()).is_cut
    recorder.close()
    text = path.read_text()
    assert not read_transcript("t", text).is_cut
    for length in range(text.index("\n"), len(text) - 1):
        assert read_transcript("t", text[:length]).is_cut


def test_a_full_disk_ends_the_recording_and_is_reported_when_it_closes(tmp_path, full_disk):
    with full_disk(1000):
        recorder = record(tmp_path / "t.jsonl", 50)
    with pytest.raises(WriteError, match=r"t\.jsonl: cannot be written"):
        recorder.close()
    transcript = read_transcript("t", (tmp_path / "t.jsonl").read_text())
    assert transcript.is_cut
    assert transcript.commands


@pytest.mark.parametrize("command_name", ["replay", "audit"])
@pytest.mark.parametrize("kept_of_last_line", [0, 20])
def test_a_cut_transcript_is_judged_up_to_the_cut_with_a_warning(sartwin, command_name, kept_of_last_line):
    assert sartwin(command_name, SAMPLE, "--json").json()["complete"]
    text = SAMPLE.read_text()
    last_reply = text.rindex("\n", 0, text.rindex('"reply"')) + 1
    Path("t.jsonl").write_text(text[: last_reply + kept_of_last_line])
    assert not sartwin(command_name, "t.jsonl", "--json").json()["complete"]
    done = sartwin(command_name, "t.jsonl")
    assert done.returncode == sartwin(command_name, SAMPLE).returncode
    assert "Warning: the transcript is cut short" in done.stdout
    assert "before the cut" in done.stdout


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"time_s": 0', '"time_s": NaN'),
        ('"time_s": 0', '"time_s": 1e999'),
        ('"time_s": 0', '"time_s": -1'),
        ('"speed": null', '"speed": NaN'),
        ('"speed": null', '"speed": "fast"'),
        ('"n": 1', '"n": ' + "1" * 5000),
        ('"n": 1', '"n": ' + "[" * 100_000),
        ('"n": 2, ', '"n": 2'),
    ],
    ids=range(8),
)
def test_a_line_that_no_server_wrote_is_refused_by_its_number(sartwin, old, new):
    Path("t.jsonl").write_text(SAMPLE.read_text().replace(old, new, 1))
    done = sartwin("replay", "t.jsonl")
    assert done.returncode == 2
    assert "t.jsonl: line " in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("stop_signal", [signal.SIGINT, signal.SIGKILL])
def test_the_transcript_of_a_server_that_was_stopped_while_busy_replays(command, tmp_path, stop_signal):
    arguments = ["serve", "system-check-2450", "--port", "0", "--time", "virtual", "--record", "--out", tmp_path]
    with subprocess.Popen([*command, *arguments], stdout=subprocess.PIPE) as server:
        try:
            port = int(json.loads(server.stdout.readline())["readout"].split("::")[2])
            with socket.create_connection(("127.0.0.1", port)) as client:
                client.sendall(b"READ?\n" * 5000)
                client.recv(1)
                time.sleep(0.02)
                server.send_signal(stop_signal)
                server.wait(30)
        finally:
            server.kill()
    replayed = replay(tmp_path, {})
    assert replayed.passed
    assert replayed.command_count > 0
    if stop_signal == signal.SIGKILL:
        assert not replayed.is_complete


def test_a_transcript_that_a_power_failure_padded_with_zeros_is_replayed_up_to_the_cut(sartwin):
    Path("t.jsonl").write_bytes(SAMPLE.read_bytes()[:-9] + bytes(4096))
    done = sartwin("replay", "t.jsonl")
    assert done.returncode == 0
    assert "the transcript is cut short" in done.stdout
