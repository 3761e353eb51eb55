"""The pytest plugin, the assertions, baselines, the hard cases and the fast scan's accuracy."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from sartwin.fdtd import FlatPhantom
from sartwin.twin import Result, fast_scan, load_scenario, run, scan
from sartwin.twin.measurement.procedures.fast_scan import needs_full_scan
from sartwin.twin.testing import LabUnderTest, assert_accurate, assert_conforms, hard_cases

PROJECT = Path(__file__).parents[3] / "examples" / "project"


@pytest.mark.slow
def test_the_example_project_passes_under_the_plugin(tmp_path):
    project = shutil.copytree(PROJECT, tmp_path / "project")
    process = subprocess.run([sys.executable, "-m", "pytest", "-v"], cwd=project, capture_output=True, text=True)
    assert process.returncode == 0, process.stdout
    assert "[body-1900-seed1] PASSED" in process.stdout
    assert "[system-check-2450-rf-dropout] PASSED" in process.stdout


def test_importing_the_plugin_loads_no_heavy_library():
    code = "import sys, sartwin.twin.testing.plugin; print({'numpy', 'pydantic', 'simpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_failed_assertion_gives_the_error_its_cause_and_the_clause():
    uncompensated = run(load_scenario("hard-bursts", {"procedure.compensate_diode": False}))
    with pytest.raises(AssertionError, match=r"(?s)over 1 g is -\d+\.\d % from the true.*compression was not"):
        assert_accurate(uncompensated, 5)
    assert_conforms(uncompensated, allow=["compression"])
    with pytest.raises(AssertionError, match=r"IEC 62209-2, 7\.2\.2\.3"):
        assert_conforms(uncompensated)


@pytest.mark.slow
@pytest.mark.sar(*hard_cases())
def test_the_built_in_scan_copes_with_the_hard_cases(sar_lab):
    sar_lab.assert_copes()


@pytest.mark.parametrize("name", ["hard-fault-dead-sensor", "hard-fault-dropout"])
def test_a_procedure_that_ignores_faults_does_not_cope(name):
    def ignore_faults(bench, settings):
        result = scan(bench, settings.replace(drift_correction="never"))
        bench.transmitter.set_output(True)
        return Result(result.sar_1g_w_per_kg, result.sar_10g_w_per_kg)

    with pytest.raises(AssertionError, match=r"(?s)the RF was left on.*the run passed in spite of"):
        LabUnderTest(load_scenario(name)).assert_copes(ignore_faults)


def test_assert_copes_applies_a_tolerance_of_zero():
    with pytest.raises(AssertionError, match="allowed ±0 %"):
        LabUnderTest(load_scenario("hard-bursts")).assert_copes(within_percent=0)


@pytest.mark.slow
def test_regress_fails_until_each_scenario_matches_its_baseline(sartwin):
    Path("suite").mkdir()
    scenario = Path("suite/a.toml")
    baseline = Path("suite/a.baseline.json")
    scenario.write_text("frequency_mhz = 2450\n[procedure]\n")
    without_baseline = sartwin("regress", "suite")
    assert without_baseline.returncode == 1
    assert "there is no a.baseline.json" in without_baseline.stdout
    assert not baseline.exists()
    assert sartwin("regress", "suite", "--update").returncode == 0
    assert sartwin("regress", "suite", "--json").json()["passed"]

    # A changed procedure fails, and leaves the baseline as it was.
    original_baseline = baseline.read_text()
    scenario.write_text("frequency_mhz = 2450\n[procedure]\nzoom_step_mm = 10\n")
    changed = sartwin("regress", "suite", "--junit", "out/j.xml")
    assert changed.returncode == 1
    assert baseline.read_text() == original_baseline
    junit_failure = ElementTree.parse("out/j.xml").find("testsuite/testcase[@name='a']/failure").text
    for phrase in ("sar_1g_w_per_kg was", "bench_time_s was", "findings was none and is zoom-step"):
        assert phrase in junit_failure
        assert phrase in changed.stdout

    # --update does not accept a run that fails the scenario's own requirements.
    scenario.write_text(scenario.read_text() + "[regression]\nmust_conform = true\n")
    assert sartwin("regress", "suite", "--update").returncode == 1
    assert baseline.read_text() == original_baseline

    scenario.rename("suite/b.toml")
    assert "this baseline has no scenario" in sartwin("regress", "suite").stdout
    Path("suite/b.baseline.json").write_text(json.dumps(json.loads(original_baseline) | {"format": 9}))
    assert "not 9" in sartwin("regress", "suite").stderr
    assert sartwin("regress", "nowhere").returncode == 2


def handset_at_the_body(mhz, model, face, separation_mm):
    source = {"model": model, "position": "body", "face": face, "separation_mm": separation_mm}
    return "sam-cheek-1900", {"frequency_mhz": mhz, "phantom": FlatPhantom(), "source": source}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        *((f"system-check-{mhz}", {}) for mhz in (835, 2450, 5800)),
        *((name, {}) for name in ("sam-cheek-835", "sam-tilt-1900")),
        handset_at_the_body(2450, "monopole", "back", 10),  # two peaks of nearly the same height
        handset_at_the_body(835, "slider", "front", 0),  # a shoulder, which looks like a second peak
    ],
)
def test_fast_scan_is_near_the_truth_in_a_fifth_of_the_time(name, overrides):
    scenario = load_scenario(name, overrides | {"errors.all": False, "procedure.kind": "scan"})
    full = run(scenario)
    fast = run(scenario, procedure=fast_scan)
    assert fast.result.passed
    assert max(map(abs, fast.error_percent)) < min(5, 2 * fast.result.details["u_1g_percent"])
    assert fast.bench_time_s < full.bench_time_s / 5


@pytest.mark.slow
def test_a_fast_result_near_the_limit_asks_for_a_full_scan():
    def warnings_with_limit(limit_w_per_kg):
        overrides = {"procedure.kind": "fast-scan", "errors.all": False, "procedure.limit_1g_w_per_kg": limit_w_per_kg}
        return run(load_scenario("system-check-2450", overrides)).result.warnings

    assert [needs_full_scan(sar, 5, 1.6) for sar in (1.43, 1.45)] == [False, True]
    assert "repeat it with the full scan" in warnings_with_limit(13.5)[-1]
    assert not warnings_with_limit(15)
