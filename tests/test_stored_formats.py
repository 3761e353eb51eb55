"""Files that earlier versions wrote. The samples are never changed, and every later version must open them."""

import json
import shutil
from pathlib import Path

import pytest

from sartwin.fdtd import load_field
from sartwin.twin import evaluate, load_scenario, read_scan, write_report
from sartwin.twin.remote.serving import replay
from sartwin.twin.storage.checkpoint import _read_entries

SAMPLES = Path(__file__).parent / "samples"


def test_a_stored_field_loads_with_its_scene_and_sar():
    field = load_field(SAMPLES / "field.h5")
    assert field.scene.source.kind == "calibration-guide"
    assert field.sar_at([0, 0, 0]) == pytest.approx(4 / (1000 * 0.0404 * 0.0202 * 0.00589), rel=0.05)


def test_a_stored_runs_scenario_loads_and_its_zoom_scan_gives_its_result():
    stored = json.loads((SAMPLES / "run" / "result.json").read_text())
    assert load_scenario(SAMPLES / "run" / "scenario.toml").procedure.zoom_step_mm == 8
    assert evaluate(read_scan(SAMPLES / "run" / "scan-zoom-1.csv"))[0].sar_w_per_kg == pytest.approx(
        stored["sar_1g_w_per_kg"], rel=1e-3
    )


@pytest.mark.parametrize(("name", "mhz"), [("certificate.json", 2450), ("records/certificate.toml", 1800)])
def test_a_stored_certificate_of_either_format_loads(name, mhz):
    certificate = load_scenario("system-check-2450", {"certificate": str(SAMPLES / name)}).certificate
    assert certificate.bands[0].frequency_mhz == mhz
    assert f"{certificate.bands[0].conv_f!r}" in (SAMPLES / name).read_text()


def test_a_stored_liquid_table_loads():
    scenario = load_scenario("system-check-1800", {"liquid_meter.measured": str(SAMPLES / "records" / "liquid.csv")})
    assert scenario.liquid_meter.on_file(1800).permittivity == pytest.approx(40, rel=0.02)


@pytest.mark.parametrize("name", ["transcript.jsonl", "transcript-format-2.jsonl"])
def test_a_stored_transcript_replays(name):
    replayed = replay(SAMPLES / name, {})
    assert replayed.passed
    assert replayed.lab.robot.pose().x_mm == 5


def test_a_transcript_of_format_1_replays_the_errors_of_commands_that_were_added_later():
    assert replay(SAMPLES / "transcript-unknown-commands.jsonl", {}).passed
    assert not replay(SAMPLES / "transcript-unknown-commands.jsonl", {"format": 2}).passed


def test_a_stored_transcript_from_outside_replays(sartwin):
    report = sartwin("replay", SAMPLES / "transcript-outside.jsonl", "--json").json()
    assert (report["recorded"], report["commands"], report["passed"]) == ("outside", 2, True)


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["regress", "regress-format-2"])
def test_a_stored_baseline_still_passes(sartwin, folder):
    (case,) = sartwin("regress", SAMPLES / folder, "--json").json()["cases"]
    assert case["status"] == "passed"


def test_a_stored_checkpoints_entries_are_read(tmp_path):
    path = Path(shutil.copy(SAMPLES / "records" / "budget-progress.jsonl", tmp_path))
    assert "monte-carlo@0+4" in _read_entries(path)


@pytest.mark.slow
def test_every_kind_of_stored_result_makes_a_report(tmp_path):
    (page,) = write_report([SAMPLES / "run", SAMPLES / "records"], tmp_path / "report.html")
    assert page.read_text(encoding="utf-8").count("<article>") == 7


def test_a_rule_file_of_format_1_opens():
    rules = load_scenario("system-check-3000", {"rules": str(SAMPLES / "rules.toml")}).applied_rules
    assert (rules.name, rules.zoom_scan.max_step_mm, rules.zoom_scan.resolution) == ("rules.toml", 4, None)
