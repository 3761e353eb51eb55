"""The assertions and the baselines judge every figure that a procedure reports, and the power that it set."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from sartwin.fdtd import InputError
from sartwin.twin import Check, load_scenario, run, scan
from sartwin.twin.testing import LabUnderTest, assert_accurate, assert_conforms
from sartwin.twin.testing.accuracy import figure_failures
from sartwin.twin.testing.true_figures import SolvedScenario

SCENARIO = """
frequency_mhz = 1950
source = { kind = "reference-function", function = "part2-f1-one-peak", power_w = 0.25 }
errors.all = false
procedure = { kind = "edited_scan:measure", zoom_step_mm = 7.5 }
"""
OFF_CENTRE = {"source.offset_x_mm": 20.0, "source.offset_y_mm": -20.0, "procedure.zoom_side_mm": 40}
EDITED_SCAN = """
from dataclasses import replace
from sartwin.twin import Check, scan

def measure(bench, settings):
    result = scan(bench, settings)
    details = result.details | {"own_figure": 1.0}
    for name, factor in settings.options.items():
        details[name] = details.get(name, 1.0) * factor
    return replace(result, details=details, checks=(*result.checks, Check("own", "fails" not in details, "by design")))
"""


@pytest.fixture(scope="module")
def correct_run():
    return run(load_scenario("hard-over-limit", OFF_CENTRE))


@pytest.fixture
def suite(sartwin):
    """Write a scenario and its baseline. Return a function that rewrites the scenario, and runs `regress` on it."""
    Path("edited_scan.py").write_text(EDITED_SCAN)

    def regress(*flags, options="", regression=""):
        text = SCENARIO.replace("7.5 }", f"7.5, options = {{ {options} }} }}")
        Path("a.toml").write_text(f"{text}[regression]\n{regression}")
        (case,) = sartwin("regress", ".", "--json", *flags).json()["cases"]
        return case["status"], "\n".join(case["messages"])

    assert regress("--update")[0] == "updated"
    return regress


def halved(finished, name):
    details = finished.result.details
    return replace(finished, result=replace(finished.result, details=details | {name: details[name] / 2}))


@pytest.mark.slow
def test_assert_accurate_fails_when_the_corrected_sar_is_halved(correct_run):
    assert_accurate(correct_run, 4)
    with pytest.raises(AssertionError, match=r"(?s)under the rules iec-62209-2.*the corrected SAR of"):
        assert_accurate(halved(correct_run, "corrected_1g_w_per_kg"), 4)


@pytest.mark.slow
def test_halving_any_figure_in_the_details_is_a_failure(correct_run):
    solved = SolvedScenario(correct_run.scenario)
    names = [name for name in correct_run.result.details if "lower_bound" not in name]
    assert {"normalised_10g_w_per_kg", "power_w", "cube_10g_x_mm", "distance_3db_mm"} < set(names)
    for name in names:
        changed = halved(correct_run, name)
        assert figure_failures(changed, solved.true_figures(changed), 4), name


def test_assert_accurate_judges_the_drift(correct_run):
    with pytest.raises(AssertionError, match=r"the reported drift is -0\.15 dB"):
        assert_accurate(replace(correct_run, result=replace(correct_run.result, drift_db=-0.15)), 4)


def test_assert_accurate_judges_the_power_against_the_power_that_was_asked_for():
    def half_power(bench, settings):
        return scan(replace(bench, device=replace(bench.device, power_w=bench.device.power_w / 2)), settings)

    with pytest.raises(AssertionError, match=r"\(-3\.0 dB\) from the 0\.02 W that was asked for"):
        assert_accurate(run("hard-power-setting", procedure=half_power), 4)


def test_a_test_that_drives_the_bench_has_the_figures_of_its_result_judged():
    lab = LabUnderTest(load_scenario("hard-power-setting"))
    result = scan(lab.bench, lab.scenario.procedure)
    lab.assert_accurate(result, 4)
    wrong = {"corrected_1g_w_per_kg": result.details["corrected_1g_w_per_kg"] / 2}
    with pytest.raises(AssertionError, match="corrected-sar: "):
        lab.assert_accurate(replace(result, details=result.details | wrong), 4)


def test_a_run_that_fails_its_own_check_without_a_fault_does_not_cope():
    def failing(bench, settings):
        return replace(scan(bench, settings), checks=(Check("own", False, "by design"),))

    with pytest.raises(AssertionError, match="failed its own check without any fault: own"):
        LabUnderTest(load_scenario("hard-power-setting")).assert_copes(failing)


def test_a_misspelt_rule_in_allow_is_refused(correct_run):
    with pytest.raises(InputError, match=r"'zoom-stepp' is not an audit rule.*zoom-step"):
        assert_conforms(correct_run, allow=["zoom-stepp"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["corrected_1g_w_per_kg", "own_figure"])
def test_a_baseline_fails_when_a_figure_in_the_details_is_halved(suite, name):
    status, messages = suite(options=f"{name} = 0.5")
    assert status == "failed"
    assert f"details.{name} was" in messages


@pytest.mark.slow
def test_a_baseline_does_not_compare_a_figure_that_is_ignored(suite):
    assert suite(options="own_figure = 0.5", regression='ignore_details = ["own_figure"]') == ("passed", "")


@pytest.mark.slow
def test_a_new_figure_is_named_until_the_baseline_is_updated(suite):
    status, messages = suite(options="new_figure = 1")
    assert status == "passed"
    assert messages.endswith("--update adds them: details.new_figure")
    assert suite("--update", options="new_figure = 1")[0] == "updated"
    assert json.loads(Path("a.baseline.json").read_text())["runs"]["seed 0"]["details"]["new_figure"] == 1
    assert suite() == ("failed", "seed 0: details.new_figure was 1.0 and is none")


@pytest.mark.slow
def test_update_accepts_a_failed_check_only_if_the_scenario_requires_it(suite):
    assert suite("--update", options="fails = 1")[0] == "failed"
    assert suite("--update", options="fails = 1", regression='must_fail = ["own"]')[0] == "updated"
    assert suite(options="fails = 1")[0] == "passed"  # as the baseline records it
