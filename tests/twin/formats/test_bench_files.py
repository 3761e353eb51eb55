"""The scenario key `bench`, and the files that it names."""

import pytest

from sartwin import scenarios
from sartwin.fdtd.base.spec import InputError
from sartwin.twin import load_scenario
from sartwin.twin.storage.run_folder import scenario_text

BENCH = """
format = 1
robot = { speed_mm_per_s = 31, settle_s = 0.7 }
probe.dcp_mv = [99.0, 98.0, 97.0]
rf_chain.gain_db = 23.0
u = { "robot.speed_mm_per_s" = 0.04, probe.dcp_mv = [1, 1, 2] }
"""


@pytest.fixture
def scan(tmp_path):
    (tmp_path / "bench.toml").write_text(BENCH)
    (tmp_path / "scan.toml").write_text('frequency_mhz = 900\nbench = "bench.toml"\nrobot.settle_s = 0.2')
    return tmp_path / "scan.toml"


def test_the_scenario_and_its_overrides_are_laid_over_the_bench(scan):
    scenario = load_scenario(scan, {"rf_chain.gain_db": 21.0})
    assert (scenario.robot.speed_mm_per_s, scenario.robot.settle_s, scenario.rf_chain.gain_db) == (31, 0.2, 21)
    assert [item.key for item in scenario.bench.values] == ["robot.speed_mm_per_s", "probe.dcp_mv"]
    assert load_scenario(scan, {"bench": ""}).robot.speed_mm_per_s == 25


@pytest.mark.parametrize("brief", [False, True])
def test_a_saved_scenario_opens_without_the_file_and_knows_each_origin(scan, brief):
    scenario = load_scenario(scan)
    scan.write_text(scenario_text(scenario, brief=brief))
    (scan.parent / "bench.toml").unlink()
    saved = load_scenario(scan)
    assert (saved.bench, saved.robot) == (scenario.bench, scenario.robot)
    speed = saved.from_bench("robot.speed_mm_per_s")
    assert (speed.origin, speed.u) == ("identified", 0.04)
    assert saved.from_bench("probe.dcp_mv").u == (1, 1, 2)
    assert saved.from_bench("rf_chain.gain_db").origin == "given"
    assert saved.from_bench("robot.settle_s") is None
    assert load_scenario(scan, {"robot.speed_mm_per_s": 20}).from_bench("robot.speed_mm_per_s") is None


def test_a_preset_is_taken_by_its_name(monkeypatch):
    monkeypatch.setattr(scenarios, "bench_presets", lambda: {"quick": "format = 1\nrobot.settle_s = 0.1"})
    assert load_scenario("system-check-900", {"bench": "quick"}).from_bench("robot.settle_s").origin == "preset"
    with pytest.raises(InputError, match="neither a file nor a preset; did you mean quick"):
        load_scenario("system-check-900", {"bench": "quik"})


def test_a_source_on_a_battery_lists_the_rf_chain_as_not_applicable(scan):
    assert load_scenario(scan, {"source.feed": "battery"}).bench.not_applicable == ("rf_chain.gain_db",)


def test_a_bench_that_a_saved_scenario_would_override_whole_is_refused(scan):
    scan.write_text(scenario_text(load_scenario("system-check-900")))
    with pytest.raises(InputError, match="has no effect"):
        load_scenario(scan, {"bench": str(scan.parent / "bench.toml")})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("robot.settle_s = 1", "format: required"),
        ("format = 2", "format 1, not 2"),
        ("format = 1\nfrequency_mhz = 900", "frequency_mhz: not a key of a bench"),
        ("format = 1\nrobot = 3", "robot: should be a table"),
        ("format = 1\nrobot.setle_s = 1", "robot.setle_s: unknown key; did you mean settle_s"),
        ("format = 1\nrobot.settle_s = -1", "robot.settle_s: should be greater"),
        ("format = 1\nu.robot.settle_s = 1", "gives no value for robot.settle_s"),
        ("format = 1\nrobot.settle_s = 1\nu.robot.settle_s = -1", "should be a standard uncertainty"),
        ('format = 1\nbattery.discharge = "a.csv"', "belongs in the scenario"),
    ],
)
def test_a_bad_bench_file_is_refused_with_its_cause(scan, text, message):
    (scan.parent / "bench.toml").write_text(text)
    with pytest.raises(InputError, match=f"bench: .*bench.toml: .*{message}"):
        load_scenario(scan)
