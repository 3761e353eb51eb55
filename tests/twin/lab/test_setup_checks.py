"""A set-up that a real lab would not accept fails, whatever procedure is run on it."""

import pytest

from sartwin.twin import Result, load_scenario, run, uncertainty
from sartwin.twin.lab.lab import lab_builder

SMALL_TANK = {"phantom.length_mm": 100, "phantom.width_mm": 80, "phantom.depth_mm": 40}


def failed(outcome):
    return [check.name for check in outcome.result.checks if not check.passed]


def failed_setup(name, keys):
    return [check.name for check in lab_builder(load_scenario(name, keys))().failed_setup_checks()]


def test_835_mhz_in_a_small_tank_fails():
    outcome = run(load_scenario("system-check-835", SMALL_TANK))
    assert {"phantom length", "phantom width", "liquid depth", "distance from source to wall"} <= set(failed(outcome))


@pytest.mark.slow
def test_a_wide_tip_fails_at_5800_mhz_and_not_at_835():
    assert "probe tip diameter" in failed(run(load_scenario("system-check-5800", {"probe.tip_diameter_mm": 6.8})))
    assert failed_setup("system-check-835", {"probe.tip_diameter_mm": 6.8}) == []


def test_a_plain_scan_fails_in_a_liquid_whose_conductivity_is_21_percent_low():
    keys = {"procedure.kind": "scan", "liquid.conductivity_s_per_m": 0.79 * 1.8}
    assert failed(run(load_scenario("system-check-2450", keys))) == ["liquid"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "expected"), [("sam-dipole-1900", ["liquid"]), ("system-check-1900", [])])
def test_a_liquid_8_percent_off_fails_at_sam_and_not_at_the_body(name, expected):
    keys = {"liquid.conductivity_s_per_m": 1.08 * 1.4, "errors.all": False, "solver.quality": "draft"}
    assert failed_setup(name, keys) == expected


@pytest.mark.parametrize(
    ("check", "key", "allowed", "refused"),
    [
        ("phantom length", "phantom.length_mm", 225, 224),
        ("phantom width", "phantom.width_mm", 150, 149),
        ("liquid depth", "phantom.depth_mm", 150, 149),
        ("distance from source to wall", "source.offset_y_mm", 180, 181),
        ("shell thickness", "phantom.shell_mm", 2.2, 2.3),
        ("shell permittivity", "phantom.shell_permittivity", 5, 5.1),
        ("probe tip diameter", "probe.tip_diameter_mm", 6.5, 6.6),
        ("probe angle", "robot.probe_tilt_deg", -5, -6),
        ("robot position error", "robot.repeatability_mm", 0.09, 0.11),
        ("ambient noise", "room.noise_w_per_kg", 0.012, 0.013),
        ("ambient reflections", "room.reflection_percent", 1.5, 1.6),
        ("liquid temperature", "bath.temperature_c", 25, 26),
        ("liquid age", "bath.age_h", 24, 25),
    ],
)
def test_each_limit_of_the_set_up_from_both_sides(check, key, allowed, refused, tmp_path):
    (path := tmp_path / "wave.toml").write_text('frequency_mhz = 2450\nsource.kind = "plane-wave"')
    assert failed_setup(path, {key: allowed}) == []
    assert failed_setup(path, {key: refused}) == [check]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [("system-check-5800", {"rules": "iec-62209-1"}), ("sam-dipole-1900", {"rules": "iec-62209-2"})],
)
def test_a_measurement_outside_the_rules_scope_fails(name, keys):
    assert failed_setup(name, keys) == ["scope"]
    assert failed_setup(name, {"rules": "iec-62209-1528"}) == []


def test_a_battery_at_40_percent_fails_although_its_drift_is_small():
    keys = {"battery.capacity_mah": 3000.0}
    full = run(load_scenario("battery-drift", keys))
    low = run(load_scenario("battery-drift", keys | {"battery.charge": 0.4}))
    assert low.result.sar_1g_w_per_kg < 0.85 * full.result.sar_1g_w_per_kg
    assert (failed(full), failed(low)) == ([], ["battery charge"])


@pytest.mark.parametrize(("rules", "expected"), [("iec-62209-2", []), ("iec-62209-1", ["drift"])])
def test_a_power_rise_of_11_percent_is_reported_and_fails_under_part_1(rules, expected, tmp_path):
    (curve := tmp_path / "rise.csv").write_text("time_s,power_db\n0,0\n1000,0.453\n3000,0.453\n")
    keys = {"battery.discharge": str(curve), "rules": rules, "errors.all": False, "errors.battery_sag": True}
    (path := tmp_path / "dipole.toml").write_text('frequency_mhz = 1900\nsource.feed = "battery"')
    outcome = run(load_scenario(path, keys))
    assert failed(outcome) == expected
    assert any("rose by 11.0 %" in warning or "rose by 10.9 %" in warning for warning in outcome.result.warnings)


@pytest.mark.parametrize(
    ("keys", "returned", "expected"),
    [
        ({}, Result(1.0, 0.5), []),
        (SMALL_TANK | {"phantom.width_mm": 400}, Result(1.0, 0.5), ["phantom length", "liquid depth"]),
        ({"procedure.limit_1g_w_per_kg": 1.6}, Result(1.7, 0.5), ["limit 1 g"]),
        ({"procedure.limit_1g_w_per_kg": 1.6}, Result(1.5, 0.5, details={"corrected_1g_w_per_kg": 1.7}), ["limit 1 g"]),
        ({}, Result(1.0, 0.5, drift_db=-1.2), ["drift"]),
        ({"procedure.limit_1g_w_per_kg": 1.6}, Result(0.0, 0.0), ["signal"]),
    ],
)
def test_a_procedure_cannot_pass_by_leaving_a_check_out(keys, returned, expected):
    assert failed(run(load_scenario("system-check-2450", keys), procedure=lambda bench, settings: returned)) == expected


@pytest.mark.parametrize(
    ("rules", "key", "allowed", "refused"),
    [
        ("iec-62209-2", "zoom_step_mm", 8, 10),
        ("iec-62209-2", "area_step_mm", 20, 21),
        ("iec-62209-2", "first_point_mm", 5, 6),
        ("iec-62209-2", "zoom_side_mm", 30, 25),
        ("iec-62209-2", "zoom_z_step_mm", 5, 6),
        ("iec-62209-1", "first_point_mm", 2.3, 2.0),
        ("fcc", "zoom_step_mm", 5, 6),
        ("fcc", "area_step_mm", 12, 13),
        ("iec-62209-1528", "area_step_mm", 15, 16),
    ],
)
def test_a_grid_that_the_rules_do_not_allow_fails(rules, key, allowed, refused):
    keys = {"rules": rules, "errors.all": False}
    assert failed(run(load_scenario("system-check-2450", keys | {f"procedure.{key}": allowed}))) == []
    outcome = run(load_scenario("system-check-2450", keys | {f"procedure.{key}": refused}))
    assert failed(outcome) == ["grid"]
    assert outcome.result.warnings[0].startswith(f"procedure.{key} is")


def test_the_fcc_allows_a_coarser_zoom_scan_at_low_sar():
    keys = {"rules": "fcc", "procedure.zoom_step_mm": 8, "errors.all": False}
    assert failed(run(load_scenario("system-check-2450", keys | {"source.power_w": 0.025}))) == []
    assert failed(run(load_scenario("system-check-2450", keys | {"source.power_w": 0.028}))) == ["grid"]


def test_part_1_makes_no_liquid_correction():
    keys = {"liquid.conductivity_s_per_m": 0.96 * 1.8, "errors.all": False}
    corrected, uncorrected = (
        run(load_scenario("system-check-2450", keys | {"rules": rules})).result
        for rules in ("iec-62209-2", "iec-62209-1")
    )
    assert corrected.details["corrected_1g_w_per_kg"] / corrected.sar_1g_w_per_kg == pytest.approx(1.02, abs=0.001)
    assert uncorrected.details["corrected_1g_w_per_kg"] == uncorrected.sar_1g_w_per_kg
    assert any("allow none" in warning for warning in uncorrected.warnings)


def test_a_setting_cannot_widen_the_rules_tolerance():
    outcome = run(load_scenario("system-check-2450", {"procedure.tolerance_percent": 60, "source.spacing_mm": 15}))
    assert "target 1 g" in failed(outcome)
    assert any("tolerance_percent = 60 was not used" in warning for warning in outcome.result.warnings)


def test_a_run_says_when_it_passed_only_because_it_was_not_audited(sartwin):
    done = sartwin("run", "system-check-2450", "--set", "procedure.kind=fast-scan")
    assert "passed under the rules iec-62209-2" in done.stdout
    assert "leaves out the audit" in done.stdout
    assert "leaves out the audit" not in sartwin("run", "system-check-2450").stdout


def test_the_budget_of_a_set_up_that_is_not_allowed_fails():
    keys = {"errors.all": False, "phantom.depth_mm": 100, "uncertainty.row_trials": 4}
    report = uncertainty(load_scenario("system-check-2450", keys), trials=2, processes=1)
    assert [check["name"] for check in report["checks"] if not check["passed"]] == ["liquid depth"]
    assert (report["passed"], report["rules"]) == (False, "iec-62209-2")
