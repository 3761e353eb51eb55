"""A key that would change nothing is refused, or warned of in format 1."""

import re

import pytest

from sartwin.fdtd import InputError
from sartwin.twin import load_scenario, run, sweep
from sartwin.twin.config.keys_without_effect import warnings_of_keys
from sartwin.twin.storage.run_folder import scenario_text

DIPOLE = "system-check-2450"
HEAD = "sam-cheek-1900"
CERTIFICATE = {
    "norm_uv_per_v2m2": [0.45, 0.43, 0.45],
    "bands": [{"frequency_mhz": 2450.0, "conv_f": 8.0, "expanded_percent": 12.0, "boundary_alpha": 0.4}],
    "characterisation": {"axial_isotropy_db": 0.2, "response_time_s": 0.03},
}


@pytest.mark.parametrize(
    ("name", "key", "value", "others"),
    [
        (HEAD, "robot.teaching_deg", 0.2, {}),
        (DIPOLE, "robot.probe_tilt_deg", 2.0, {"robot.kind": "arm"}),
        (DIPOLE, "robot.links_mm", [400.0, 50.0, 50.0, 650.0, 650.0, 100.0], {}),
        (DIPOLE, "robot.base_mm", [0.0, -800.0, -600.0], {}),
        (DIPOLE, "procedure.follow_normal", False, {}),
        (DIPOLE, "procedure.crest_factor", 2.0, {"procedure.compensate_diode": False}),
        (HEAD, "procedure.tolerance_percent", 5.0, {}),
        (DIPOLE, "liquid_meter.conductivity_error_percent", 2.0, {"liquid_meter.method": "open-coax"}),
        (DIPOLE, "calibration.heating_s", 5.0, {"calibration.routes": ["waveguide"]}),
        (DIPOLE, "probe.match_certificate", False, {}),
        (DIPOLE, "probe.conv_f_error_percent", 5.0, {"certificate": CERTIFICATE}),
        (DIPOLE, "probe.boundary_strength", 2.0, {"certificate": CERTIFICATE}),
        (DIPOLE, "probe.misalignment_deg", 2.0, {"certificate": CERTIFICATE}),
        (DIPOLE, "probe.response_time_s", 0.1, {"certificate": CERTIFICATE}),
        (HEAD, "uncertainty.spacing_mm", 1.0, {}),
        (HEAD, "uncertainty.separation_mm", 1.0, {}),
        (HEAD, "uncertainty.source_length_percent", 1.0, {}),
        (HEAD, "uncertainty.position_mm", 2.0, {"holder.shift_mm": 1.0}),
        (DIPOLE, "uncertainty.separation_mm", 1.0, {}),
        (DIPOLE, "uncertainty.clamp_permittivity", 3.0, {}),
        (DIPOLE, "uncertainty.position_deg", 2.0, {}),
        (DIPOLE, "uncertainty.shell_permittivity", 0.5, {}),
    ],
)
def test_a_key_without_effect_is_refused_and_format_1_warns(name, key, value, others):
    message = f"{key}: applies only where"
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario(name, others | {key: value})
    (warning,) = warnings_of_keys(load_scenario(name, others | {key: value, "format": 1}))
    assert warning.startswith(message)


def test_a_fault_refuses_the_keys_of_another_kind():
    with pytest.raises(InputError, match=r"faults\[1\].lost_mm: applies only where the fault's kind is lost-steps"):
        load_scenario(DIPOLE, {"faults": [{"kind": "stalled-axis", "axis": 2, "lost_mm": 3.0}]})


@pytest.mark.parametrize("name", [DIPOLE, HEAD])
def test_a_saved_scenario_that_writes_out_every_default_opens(name, tmp_path):
    (tmp_path / "saved.toml").write_text(scenario_text(load_scenario(name)), encoding="utf-8")
    assert not list(warnings_of_keys(load_scenario(tmp_path / "saved.toml")))


def test_a_run_of_format_1_shows_the_warning():
    scenario = load_scenario(DIPOLE, {"format": 1, "robot.base_mm": [0.0, -800.0, -600.0]})
    assert any("robot.base_mm: applies only where" in warning for warning in run(scenario).result.warnings)


def test_a_sweep_refuses_to_vary_a_key_without_effect():
    with pytest.raises(InputError, match=r"--vary uncertainty\.position_mm: applies only where"):
        sweep(DIPOLE, {"uncertainty.position_mm": [1.0, 2.0]})


def test_a_row_that_is_both_given_and_by_formula_is_warned_of():
    keys = {"uncertainty.given": {"drift": 2, "linearity": 1}, "uncertainty.formula": ["drift", "isotropy"]}
    (warning,) = warnings_of_keys(load_scenario(DIPOLE, keys))
    assert "drift is also in uncertainty.given" in warning


def test_a_key_of_the_file_that_an_override_makes_idle_goes_back_to_its_default(tmp_path):
    (path := tmp_path / "s.toml").write_text("frequency_mhz = 2450\nrobot.teaching_deg = 0.5")
    default = load_scenario("system-check-2450").robot.teaching_deg
    assert load_scenario(path).robot.teaching_deg == 0.5
    assert load_scenario(path, {"robot.kind": "arm"}).robot.teaching_deg == default
    with pytest.raises(InputError, match=r"robot\.teaching_deg: applies only"):
        load_scenario(path, {"robot.kind": "arm", "robot.teaching_deg": 0.4})
