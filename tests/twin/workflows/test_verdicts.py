"""A setting, a procedure or a rule file cannot get a pass that the rules would not give, or cite them wrongly."""

import pytest

from sartwin.fdtd.base.spec import InputError
from sartwin.twin import Result, load_scenario, run, sweep
from sartwin.twin.lab.lab import lab_builder

CHECK = "system-check-2450"
LOW_CONDUCTIVITY = {"liquid.conductivity_s_per_m": 0.92 * 1.8, "errors.all": False, "solver.quality": "draft"}


def failed(outcome):
    return [check.name for check in outcome.result.checks if not check.passed]


def test_a_power_drop_counts_against_the_limit_even_if_it_is_not_corrected():
    keys = {"procedure.drift_correction": "never", "procedure.limit_1g_w_per_kg": 10.2}
    outcome = run(load_scenario("battery-drift", keys))
    assert outcome.result.sar_1g_w_per_kg < 10.2
    assert failed(outcome) == ["limit 1 g"]


@pytest.mark.parametrize(
    ("keys", "result", "expected"),
    [
        ({}, Result(1.58, 1.0), []),
        ({}, Result(5.0, 3.0, details={"corrected_1g_w_per_kg": 1.0}), ["limit 1 g"]),
        ({}, Result(1.0, 0.6, details={"corrected_1g_w_per_kg": 1.7}), ["limit 1 g"]),
        ({}, Result(1.58, 1.0, -0.4, details={"drift_factor": 1.0}), ["limit 1 g"]),
        ({}, Result(1.58, 1.0, -0.4, details={"drift_factor": 10**0.04}), []),
        (LOW_CONDUCTIVITY, Result(1.58, 1.0), ["limit 1 g"]),
        (LOW_CONDUCTIVITY | {"procedure.liquid_correction": "never"}, Result(1.58, 1.0), ["limit 1 g"]),
    ],
)
def test_a_limit_is_compared_with_the_sar_after_the_corrections_that_are_due(keys, result, expected):
    scenario = load_scenario(CHECK, {"procedure.limit_1g_w_per_kg": 1.6, "errors.all": False} | keys)
    assert failed(run(scenario, procedure=lambda bench, settings: result)) == expected


@pytest.mark.slow
def test_a_fast_scan_fails_with_its_first_point_too_far_from_the_shell():
    keys = {"procedure.kind": "fast-scan", "procedure.first_point_mm": 9}
    assert failed(run(load_scenario(CHECK, keys))) == ["grid"]


def test_a_scan_keeps_its_reference_point_within_the_depth_that_the_rules_allow():
    keys = {"rules.drift.max_reference_depth_mm": 2}
    assert run(load_scenario(CHECK, keys)).result.scans["area"].z_mm[0] == 2
    assert failed(run(load_scenario(CHECK, keys | {"procedure.first_point_mm": 3}))) == ["grid"]


@pytest.mark.parametrize(("spacing_mm", "expected"), [(28, []), (30, ["phantom length", "phantom width"])])
def test_a_source_over_25_mm_from_the_shell_needs_the_full_size_phantom(spacing_mm, expected):
    keys = {"phantom.length_mm": 300, "phantom.width_mm": 200, "source.spacing_mm": spacing_mm}
    lab = lab_builder(load_scenario(CHECK, keys | {"procedure.kind": "scan", "solver.quality": "draft"}))()
    assert [check.name for check in lab.failed_setup_checks()] == expected


@pytest.mark.parametrize(("steps_mm", "quickest_mm"), [([7.5, 10], 7.5), ([10], None)])
def test_a_sweep_does_not_recommend_a_grid_that_the_rules_forbid(steps_mm, quickest_mm):
    report = sweep(CHECK, {"procedure.zoom_step_mm": steps_mm}, trials=2, processes=1)
    assert all(point["within"] for point in report["points"])
    assert (report["quickest"] and report["quickest"]["settings"]["procedure.zoom_step_mm"]) == quickest_mm
    assert report["passed"] == (quickest_mm is not None)


def test_a_validation_warns_of_a_limit_that_is_wider_than_that_of_its_rules():
    keys = {"procedure.validation.isotropy_percent": 90, "procedure.validation.expanded_percent": 15}
    warnings = run(load_scenario("system-validation-2450", keys)).result.warnings
    assert [warning.split()[0] for warning in warnings if "wider" in warning] == [
        "procedure.validation.isotropy_percent"
    ]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("scope.min_mhz", 7000),
        ("liquid.min_temperature_c", 30),
        ("phantom.min_shell_permittivity", 9),
        ("zoom_scan.max_step_mm", 9),
        ("campaign.channels.one_up_to_percent", 20),
        ("campaign.repeats.first_from_w_per_kg", 2),
    ],
)
def test_limits_that_contradict_each_other_are_refused(key, value):
    with pytest.raises(InputError, match=rf"{key.rpartition('.')[2]} = {value} contradicts .*may not be less$"):
        load_scenario(CHECK, {"rules": "fcc", f"rules.{key}": value})


def test_a_changed_limit_is_not_cited_as_that_of_the_standard():
    tables = {
        "name": "house",
        "based_on": "iec-62209-2",
        "zoom_scan": {"graded": {"max_growth": 1.2}},
        "drift": {"clause": "Our manual, 4", "max_rise_db": 0.2},
        "campaign": {"channels": {"near_limit_db": 5}},
    }
    rules = load_scenario(CHECK, {"rules": tables}).applied_rules
    assert rules.zoom_scan.clause == "IEC 62209-2, 6.3.1 as changed by the rules house"
    assert rules.campaign.channels.clause == "IEC 62209-2, 6.2 as changed by the rules house"
    assert (rules.drift.clause, rules.campaign.clause) == ("Our manual, 4", "IEC 62209-2, 6.2")
