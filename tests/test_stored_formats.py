"""Files that earlier versions wrote. They stay as they are, and every later version must open them."""

import json
import shutil
from pathlib import Path

import pytest

from sartwin.fdtd import load_field
from sartwin.twin import evaluate, load_scenario, read_scan, write_report
from sartwin.twin.remote.serving import replay
from sartwin.twin.storage.checkpoint import _read

SAMPLES = Path(__file__).parent / "samples"


def test_a_field():
    field = load_field(SAMPLES / "field.h5")
    assert field.scene.source.kind == "calibration-guide"
    assert field.sar_at([0, 0, 0]) == pytest.approx(4 / (1000 * 0.0404 * 0.0202 * 0.00589), rel=0.05)


def test_a_run_and_its_scenario():
    stored = json.loads((SAMPLES / "run" / "result.json").read_text())
    assert load_scenario(SAMPLES / "run" / "scenario.toml").procedure.zoom_step_mm == 8
    assert evaluate(read_scan(SAMPLES / "run" / "scan-zoom-1.csv"))[0].sar_w_per_kg == pytest.approx(
        stored["sar_1g_w_per_kg"], rel=1e-3
    )


@pytest.mark.parametrize(("name", "mhz"), [("certificate.json", 2450), ("records/certificate.toml", 1800)])
def test_a_certificate(name, mhz):
    certificate = load_scenario("system-check-2450", {"certificate": str(SAMPLES / name)}).certificate
    assert certificate.bands[0].frequency_mhz == mhz
    assert f"{certificate.bands[0].conv_f!r}" in (SAMPLES / name).read_text()


def test_a_liquid():
    scenario = load_scenario("system-check-1800", {"liquid_meter.measured": str(SAMPLES / "records" / "liquid.csv")})
    assert scenario.liquid_meter.on_file(1800).permittivity == pytest.approx(40, rel=0.02)


def test_a_transcript():
    replayed = replay(SAMPLES / "transcript.jsonl", {})
    assert (replayed.passed, replayed.lab.robot.pose().x_mm) == (True, 5)


def test_a_baseline(sartwin):
    (case,) = sartwin("regress", SAMPLES / "regress", "--json").json()["cases"]
    assert case["status"] == "passed"


def test_a_journal(tmp_path):
    path = Path(shutil.copy(SAMPLES / "records" / "budget-progress.jsonl", tmp_path))
    assert "monte-carlo@0+4" in _read(path, json.loads(path.read_text().partition("\n")[0]))


def test_every_kind_of_result_makes_a_report(tmp_path):
    (page,) = write_report([SAMPLES / "run", SAMPLES / "records"], tmp_path / "report.html")
    assert page.read_text(encoding="utf-8").count("<article>") == 6
