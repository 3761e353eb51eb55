"""The built-in rule sets against the published tables, and rule files of a user's own."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd import InputError
from sartwin.twin import Scenario, load_scenario, run
from sartwin.twin.measurement.procedures.departures import grid_departures
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.rules.rule_sets import built_in_rule_files, resolve_rules

NAMES = ["fcc", "iec-62209-1", "iec-62209-1528", "iec-62209-2", "korea"]


def rules(name, mhz, at_head=False):
    return resolve_rules(name, mhz, at_head=at_head)


@pytest.mark.parametrize(
    ("mhz", "tip_mm", "first_mm"), [(900, 8.0, 5.0), (2450, 6.5, 5.0), (4000, 4.1, 3.3), (5800, 2.9, 2.1)]
)
def test_part_2_gives_the_probe_limits_of_table_m1(mhz, tip_mm, first_mm):
    limits = rules("iec-62209-2", mhz)
    assert limits.equipment.max_tip_diameter_mm == pytest.approx(tip_mm, abs=0.06)
    assert limits.scan.max_first_point_mm == pytest.approx(first_mm, abs=0.06)


@pytest.mark.parametrize(
    ("name", "mhz", "expected"),
    [  # area step, zoom step, even gap, first graded gap, extent
        ("iec-62209-2", 2450, (20, 8, 5, 4, 30)),
        ("iec-62209-2", 4000, (15, 6, 4, 3, 22)),
        ("iec-62209-2", 5800, (10.3, 4.14, 2.2, 2.07, 22)),
        ("fcc", 2000, (15, 8, 5, 4, 30)),
        ("fcc", 2450, (12, 5, 5, 4, 30)),
        ("fcc", 3500, (12, 5, 4, 3, 28)),
        ("fcc", 4500, (10, 4, 3, 2.5, 25)),
        ("fcc", 5800, (10, 4, 2, 2, 22)),
    ],
)
def test_the_grid_limits_are_the_published_ones(name, mhz, expected):
    limits = rules(name, mhz)
    zoom = limits.zoom_scan
    found = limits.area_scan.max_step_mm, zoom.max_step_mm, zoom.max_z_step_mm, zoom.graded.max_first_gap_mm
    assert (*found, zoom.min_extent_mm) == pytest.approx(expected, rel=0.005)


def test_the_phantom_chooses_the_part_unless_the_scenario_does():
    assert load_scenario("sam-cheek-1900").applied_rules.name == "iec-62209-1"
    assert load_scenario("system-check-1900").applied_rules.name == "iec-62209-2"
    assert load_scenario("sam-cheek-1900", {"rules": "FCC"}).applied_rules.name == "fcc"


def test_korea_follows_part_1_at_the_head_and_part_2_at_the_body():
    assert rules("korea", 1900, at_head=True).scan == rules("iec-62209-1", 1900).scan
    assert rules("korea", 1900).scan == rules("iec-62209-2", 1900).scan
    assert rules("korea", 1900).limits.sar_10g_w_per_kg is None


@pytest.mark.parametrize("name", NAMES)
@given(mhz=st.floats(300, 6000), at_head=st.booleans())
def test_the_default_grids_meet_each_rule_set_at_any_frequency(name, mhz, at_head):
    scenario = Scenario(frequency_mhz=mhz, rules=name, source={"kind": "plane-wave"})
    limits = rules(name, mhz, at_head)
    grids = plan_grids(scenario.procedure, scenario.device, scenario.nominal_phantom, limits, scenario.probe)
    assert grid_departures(grids, scenario.procedure, limits) == []


def test_every_built_in_rule_set_is_listed_and_printed(sartwin):
    assert list(sartwin("rules", "--json").json()["rules"]) == NAMES
    assert sartwin("rules", "fcc").stdout == built_in_rule_files()["fcc"]
    assert "did you mean korea?" in sartwin("rules", "korean").stderr


@pytest.mark.slow
def test_an_edited_copy_plans_and_judges_the_scan_under_its_own_name(sartwin, tmp_path):
    text = sartwin("rules", "iec-62209-2").stdout.replace('max_step_mm = "min(8, 24 / f)"', "max_step_mm = 3")
    (tmp_path / "house.toml").write_text(text)
    usual = sartwin("run", "system-check-2450", "--json").json()
    finer = sartwin("run", "system-check-2450", "--set", "rules=house.toml", "--out", "finer", "--json").json()
    assert (usual["rules"], finer["rules"], finer["passed"]) == ("iec-62209-2", "house.toml", True)
    assert finer["points"] - usual["points"] == 7 * (11**2 - 7**2)

    (tmp_path / "house.toml").unlink()  # the saved scenario holds the rules itself
    coarse = sartwin("run", "finer/scenario.toml", "--set", "procedure.zoom_step_mm=5")
    assert coarse.returncode == 1
    assert "FAILED under the rules house.toml" in coarse.stdout


def test_one_limit_can_be_laid_over_a_rule_set():
    outcome = run(load_scenario("system-check-2450", {"rules.system_check.tolerance_percent": 1}))
    assert outcome.summary()["rules"] == "custom"
    assert [check.name for check in outcome.result.checks if not check.passed] == ["target 1 g", "target 10 g"]
    assert load_scenario("sam-cheek-1900", {"rules.drift.max_rise_db": 2}).applied_rules.scan.max_probe_angle_deg == 30
    assert load_scenario("sam-cheek-1900", {"rules": "fcc", "rules.title": "Ours"}).applied_rules.zoom_scan.relaxed


def test_false_takes_away_an_optional_table_of_the_base():
    assert rules({"based_on": "fcc", "zoom_scan": {"resolution": False}}, 1900).zoom_scan.resolution is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('based_on = "fc"', "did you mean fcc?"),
        ('based_on = "fcc"\nname = "fcc"', "give your own another name"),
        ('based_on = "fcc"\nformat = 2', "reads rule format 1"),
        ('title = "Ours"', 'based_on = "iec-62209-2"'),
        ('based_on = "fcc"\n[head.liquid]\nconductivity = 5', "liquid.conductivity: unknown key"),
        ('based_on = "fcc"\nhead = 3', "head: should be a table"),
        ('based_on = "fcc"\nzoom_scan.max_step_mm = "24 / g"', "zoom_scan.max_step_mm: should be a formula in f"),
        ('based_on = "fcc"\nzoom_scan.max_step_mm = "5 - f"', "zoom_scan.max_step_mm: should be greater"),
        ('based_on = "fcc"\nzoom_scan.max_step_mm = [{ up_to_ghz = 3, value = 5 }]', "should be ranges"),
        ('based_on = "fcc"\nscan.max_first_point_mm = [{ up_to_ghz = 3000, value = 5 }, { value = 2 }]', "in GHz"),
        ('based_on = "fcc"\nliquid.conductivity_percent = true', "should be a valid number"),
    ],
)
def test_a_mistake_in_a_rule_file_is_named(text, message, tmp_path):
    (tmp_path / "ours.toml").write_text(text)
    with pytest.raises(InputError, match=r"ours\.toml") as refusal:
        load_scenario("system-check-2450", {"rules": str(tmp_path / "ours.toml")})
    assert message in str(refusal.value)


TOKENS = [*"f029+-*/(),.<'[] ", "**", "min", "ln", "sqrt", "wavelength", " if ", " else ", "lambda"]


@given(st.lists(st.sampled_from(TOKENS), max_size=9).map("".join))
def test_any_formula_gives_a_finite_limit_or_a_refusal(formula):
    try:
        scenario = load_scenario("system-check-2450", {"rules.zoom_scan.max_step_mm": formula})
    except InputError as refusal:
        assert "zoom_scan.max_step_mm" in str(refusal)  # noqa: PT017
    else:
        assert 0.5 <= scenario.applied_rules.zoom_scan.max_step_mm < float("inf")
