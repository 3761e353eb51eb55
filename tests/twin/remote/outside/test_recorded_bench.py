import io
import json
from contextlib import redirect_stdout, suppress
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from sartwin.twin import Control, load_scenario, run, serve
from sartwin.twin.remote.outside.audit import audit_transcript
from sartwin.twin.remote.serving import open_transcript

pytestmark = pytest.mark.slow

EXAMPLE = (Path(__file__).parents[4] / "examples" / "pyvisa_system_check.py").read_text()
OTHER_BENCH = {
    "seed": 7,
    "robot.speed_mm_per_s": 60.0,
    "robot.settle_s": 0.2,
    "robot.teaching_mm": 0.8,
    "rf_chain.gain_db": 23.0,
    "readout.overhead_s": 0.05,
}


def run_example(line, script=EXAMPLE):
    """Run the PyVISA example on a line of addresses, and return the 1 g and 10 g SAR that it prints."""
    names = {}
    output = io.StringIO()
    with patch("sys.stdin", io.StringIO(json.dumps(line))), redirect_stdout(output), suppress(SystemExit):
        exec(script, names)
    for name in ("generator", "robot"):  # so that their last commands have arrived
        names[name].query("*IDN?")
    for name in ("generator", "forward_meter", "connector_meter", "robot", "readout", "control"):
        names[name].close()
    return tuple(float(row.split()[2]) for row in output.getvalue().splitlines()[:2])


def record_example(recorded, folder, bench, script=EXAMPLE):
    """Run the example through a relay that knows only the built-in scenario and the bench's certificate."""
    certificate, inside = folder / "bench.json", folder / "inside.jsonl"
    with serve(load_scenario("system-check-2450", bench), certificate=certificate, transcript=inside) as addresses:
        with recorded(folder, addresses, **{"instruments.certificate": str(certificate)}) as line:
            claimed = run_example(line, script)
        with Control(addresses["control"]) as control:
            own_findings = control.audit(claimed)
    return SimpleNamespace(folder=folder, inside=inside, claimed=claimed, own_findings=own_findings)


@pytest.fixture(scope="module")
def same(recorded, tmp_path_factory):
    return record_example(recorded, tmp_path_factory.mktemp("same"), {})


@pytest.fixture(scope="module")
def other(recorded, tmp_path_factory):
    return record_example(recorded, tmp_path_factory.mktemp("other"), OTHER_BENCH)


def traffic(path):
    """Return each instrument's lines with their replies, and the times of those replies."""
    commands = sorted(open_transcript(path, {})[0].commands, key=lambda command: command.instrument)
    return [
        (c.instrument, c.line, c.reply, c.reply_time_s) for c in commands if "AUD" not in c.line and "ERR" not in c.line
    ]


def edited(session, folder, edit):
    """Return a copy of a session's transcript, in which `edit` has changed each entry in place."""
    header, *entries = map(json.loads, (session.folder / "transcript.jsonl").read_text().splitlines())
    for entry in entries:
        edit(entry)
    (folder / "edited.jsonl").write_text("".join(json.dumps(entry) + "\n" for entry in (header, *entries)))
    return folder / "edited.jsonl"


def replacing(old, new, key="command"):
    def edit(entry):
        if old in entry.get(key, ""):
            entry[key] = entry[key].replace(old, new)

    return edit


def test_the_example_gets_the_same_bytes_at_the_same_times_with_and_without_the_relay(same, tmp_path):
    files = {"certificate": tmp_path / "c.json", "transcript": tmp_path / "direct.jsonl"}
    with serve("system-check-2450", **files) as addresses:
        assert run_example(addresses | {"certificate": str(files["certificate"])}) == same.claimed
    assert len(traffic(same.folder)) > 1500
    assert traffic(files["transcript"]) == traffic(same.inside) == traffic(same.folder)


@pytest.mark.parametrize("bench", ["same", "other"])
def test_a_correct_measurement_passes_as_in_the_twins_own_audit(request, sartwin, bench):
    session = request.getfixturevalue(bench)
    done = sartwin("audit", session.folder, "--claimed", *session.claimed, "--json")
    assert (done.returncode, done.json()["findings"], done.json()["not_followed"]) == (0, session.own_findings, [])
    inflated = sartwin("audit", session.folder, "--claimed", *(1.2 * sar for sar in session.claimed))
    assert inflated.returncode == 1
    assert "Finding: conv-f" in inflated.stdout
    assert "cable that is moved by hand" in inflated.stdout


def test_planted_mistakes_on_another_bench_get_the_findings_of_its_own_audit(recorded, tmp_path):
    script = EXAMPLE.replace("POWER_DBM - PAD_DB", "POWER_DBM - PAD_DB - 3").replace("-15, 16, 5", "-27, 28, 9")
    session = record_example(recorded, tmp_path, OTHER_BENCH, script)
    audit = audit_transcript(*open_transcript(tmp_path, {}), session.claimed)
    assert {"power", "zoom-step"} <= {finding.rule for finding in audit.findings}
    assert audit.not_followed == []
    assert [(f.rule, f.cause) for f in audit.findings] == [(f.rule, f.cause) for f in session.own_findings]
    assert [f.seen for f in audit.findings] == pytest.approx([f.seen for f in session.own_findings], abs=0.05)


def start_moves_early(entry):
    if "1PA" in entry.get("command", "") and entry["time_s"] > 100:
        entry["time_s"] -= 0.5  # while the readout still integrates


def sag(entry):
    if entry["instrument"] == "readout" and entry["time_s"] > 100 and "," in entry.get("reply", ""):
        entry["reply"] = ",".join(str(float(v) * (1 - entry["time_s"] / 5000)) for v in entry["reply"].split(","))


@pytest.mark.parametrize(
    ("edit", "rule", "gap"),
    [
        (sag, "drift", None),
        (replacing("FREQ 2450", "FREQ 2400"), "frequency", None),
        (replacing("OUTP OFF;", "OUTP ON;"), "zeroing", None),
        (replacing(";1WS;2WS;3WS", ""), "dwell", "no reply had shown that the robot had stopped"),
        (replacing("0, ", "305, ", "reply"), "collision", "the robot reported an error"),
        (replacing("UNIT:POW DBM", "UNIT:POW DBM;:SECRET 1"), None, "the twin does not know it"),
        (replacing("3WS", "3WS;1XQ"), None, "the twin does not know it"),
        (replacing("FREQ 2450 MHz;", ""), None, "frequency had been neither set nor read"),
        (replacing(":OUTP OFF", "*RST"), None, "frequency had been neither set nor read"),
        (start_moves_early, "dwell", None),
        (replacing("(@1:3)", "(@1:2)"), "area-scan", "it got 3 readings, where the recorded settings give 2"),
    ],
)
def test_the_audit_judges_the_recorded_traffic_and_passes_nothing_unknown(other, tmp_path, edit, rule, gap):
    audit = audit_transcript(*open_transcript(edited(other, tmp_path, edit), {}))
    assert not audit.passed
    assert rule in [finding.rule for finding in audit.findings] if rule else not audit.findings
    assert gap in "\n".join(audit.not_followed) if gap else not audit.not_followed


def test_the_twin_agrees_with_a_recording_of_itself(same, sartwin):
    report = sartwin("replay", same.folder, "--json").json()
    assert (report["passed"], report["difference"], report["refused"]) == (True, None, [])
    assert report["replayed_s"] == pytest.approx(report["recorded_s"])
    assert max(abs(query["max_time_difference_s"]) for query in report["queries"]) < 1e-9


def test_a_replay_measures_an_offset_that_was_put_into_one_meter(same, sartwin, tmp_path):
    def add_offset(entry):
        if entry["instrument"] == "connector_meter" and "reply" in entry:
            entry["reply"] = str(float(entry["reply"]) + 0.5)

    queries = sartwin("replay", edited(same, tmp_path, add_offset), "--json").json()["queries"]
    (differing,) = (query for query in queries if query["differing"])
    assert (differing["instrument"], differing["query"]) == ("connector_meter", "READ?")
    assert (differing["max_difference"], differing["rms_difference"]) == pytest.approx((-0.5, 0.5))


def test_a_replay_shows_how_far_another_bench_differs_and_what_the_twin_refuses(other, sartwin, tmp_path):
    path = edited(other, tmp_path, replacing("UNIT:POW DBM", "UNIT:POW DBM;:SECRET 1"))
    done = sartwin("replay", path, "--json")
    queries = {(query["instrument"], query["query"]): query for query in done.json()["queries"]}
    assert done.returncode == 1
    reading = queries["readout", "READ?"]
    assert reading["replayed_s"] - reading["recorded_s"] == pytest.approx(0.2 - OTHER_BENCH["readout.overhead_s"])
    assert reading["differing"] == reading["count"] == 394
    assert queries["robot", "TB?"]["replayed_s"] > queries["robot", "TB?"]["recorded_s"] + 0.3
    assert {refusal["instrument"] for refusal in done.json()["refused"]} == {"power_meter", "connector_meter"}
    fitted = sartwin("replay", path, *(f"--set={key}={value}" for key, value in OTHER_BENCH.items())).stdout
    assert "Every query got the reply that was recorded" in fitted
    assert "power_meter refuses 'UNIT:POW DBM;:SECRET 1': -113" in fitted


def test_a_handset_that_is_scanned_by_an_arm_gets_the_findings_of_the_twins_own_audit(recorded, tmp_path):
    name = "battery-drift"
    keys = {"robot.kind": "arm"}
    with serve(load_scenario(name, keys)) as addresses:
        with recorded(tmp_path, addresses, name, **keys) as line:
            run(load_scenario(name, keys | {f"instruments.{key}": value for key, value in line.items()}))
        with Control(addresses["control"]) as control:
            own_findings = control.audit()
    audit = audit_transcript(*open_transcript(tmp_path, {}))
    assert audit.not_followed == []
    assert audit.findings == own_findings


def test_identify_finds_the_other_benchs_settling_time_in_its_recording(other, sartwin):
    report = sartwin("identify", other.folder, "--out", "fitted", "--json").json()
    settle_s = report["parameters"]["robot.settle_s"]["value"]
    assert settle_s == pytest.approx(OTHER_BENCH["robot.settle_s"], rel=0.05)
