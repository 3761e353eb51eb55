"""Whole measurements, compared with the true SAR."""

import numpy as np
import pytest

from sartwin import scenarios
from sartwin.fdtd import solve
from sartwin.twin import Scenario, load_scenario, run

SYSTEM_CHECKS = [name for name in scenarios.built_in() if name.startswith(("system-check", "waveguide"))]


def run_with(name="system-check-2450", **overrides):
    return run(load_scenario(name, overrides))


def run_ideal(name="system-check-2450", **overrides):
    return run_with(name, errors={"all": False}, **overrides)


def function_scenario(function, **keys):
    source = {"kind": "reference-function", "function": function, "power_w": 1.0}
    return Scenario(frequency_mhz=1900, source=source, errors={"all": False}, **keys)


def failed_checks(measurement):
    return [check.name for check in measurement.result.checks if not check.passed]


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEM_CHECKS)
def test_each_system_check_is_accurate_and_passes(name):
    ideal = run_ideal(name)
    real = run_with(name)
    assert np.abs(ideal.error_percent).max() < 1
    assert real.result.passed
    assert all(0.01 < abs(error) < 10 for error in real.error_percent)
    # The waveguide's return loss, and its 10 g SAR per forward watt, are outside the standard's figures.
    assert len(real.result.warnings) == (2 if name.startswith("waveguide") else 0)


def test_truth_is_the_field_at_the_power_set():
    measurement = run_ideal()
    per_watt = solve(measurement.scenario.scene).peak_sar()
    assert (measurement.truth.sar_1g_w_per_kg, measurement.truth.sar_10g_w_per_kg) == pytest.approx(
        0.25 * np.array(per_watt)
    )


@pytest.mark.slow
def test_simulated_labs_scatter_as_real_labs_do():
    runs = [run("system-check-2450", seed=seed) for seed in range(40)]
    errors = np.array([measurement.error_percent[0] for measurement in runs])
    assert abs(errors.mean()) < 2.5
    assert 2 < errors.std() < 5.4  # real measurements of reference sources scatter by 0.23 dB
    assert all(2.2 < measurement.bench_time_s / len(measurement.readings) < 3 for measurement in runs)


def test_the_same_seed_repeats_the_run():
    first, again, other = (run("system-check-2450", seed=seed) for seed in (7, 7, 8))
    assert (first.readings, first.result.sar_1g_w_per_kg) == (again.readings, again.result.sar_1g_w_per_kg)
    assert first.result.sar_1g_w_per_kg != other.result.sar_1g_w_per_kg


def test_misplaced_dipole_fails_the_check_and_detunes_its_balun():
    measurement = run_ideal(source={"spacing_mm": 20})
    assert failed_checks(measurement) == ["return loss", "target 1 g", "target 10 g"]
    moved, nominal = (
        solve(s.scene).port.impedance_ohm for s in (measurement.scenario, load_scenario("system-check-2450"))
    )
    delivered = 4 * moved.real * nominal.real / abs(moved + nominal.conjugate()) ** 2
    assert delivered < 0.97
    assert measurement.truth.power_w == pytest.approx(0.25 * delivered)


def test_liquid_correction_recovers_the_target_liquid():
    nominal = run_ideal().result.details["normalised_1g_w_per_kg"]
    measurement = run_ideal(liquid={"conductivity_s_per_m": 1.95})
    assert measurement.result.sar_1g_w_per_kg / 0.25 > 1.03 * nominal
    assert measurement.result.details["normalised_1g_w_per_kg"] == pytest.approx(nominal, rel=0.01)
    assert "liquid" in failed_checks(run_ideal(liquid={"permittivity": 52.7}))


def test_battery_drift_is_measured_and_corrected():
    sag = {"all": False, "battery_sag": True}
    raw, corrected = (
        run_with("battery-drift", errors=sag, procedure={"drift_correction": rule}) for rule in ("never", "always")
    )
    assert -1 < raw.result.drift_db < -0.22
    assert 10 * np.log10(1 + raw.error_percent[0] / 100) / raw.result.drift_db == pytest.approx(0.65, abs=0.2)
    assert corrected.result.sar_1g_w_per_kg == pytest.approx(
        raw.result.sar_1g_w_per_kg / 10 ** (raw.result.drift_db / 10)
    )


def test_flat_battery_fails_the_run():
    assert "drift" in failed_checks(run_with("battery-drift", battery={"capacity_mah": 30}))


def test_uncompensated_diode_reads_low_and_lower_when_pulsed():
    def error(compensate, **signal):
        errors = {"all": False, "diode_compression": True}
        return run_with(errors=errors, procedure={"compensate_diode": compensate}, signal=signal).error_percent[0]

    assert error(False, kind="pulsed") < -30 < error(False) < -5
    assert abs(error(True)) < 1


@pytest.mark.slow
def test_secondary_peak_is_scanned_only_near_the_limit():
    def run_with_limit(limit):
        return run(function_scenario("part2-f1-two-peaks", procedure={"limit_1g_w_per_kg": limit}))

    near, far = run_with_limit(1.2), run_with_limit(1.3)
    assert list(near.result.scans) == ["area", "zoom-1", "zoom-2"]
    assert list(far.result.scans) == ["area", "zoom-1"]
    assert near.result.scans["zoom-2"].x_mm.mean() == pytest.approx(29, abs=2)
    assert failed_checks(run_with_limit(0.79)) == ["limit 1 g"]


@pytest.mark.slow
def test_zoom_moves_when_the_cube_touches_its_edge():
    measurement = run(function_scenario("part2-f1-two-peaks", procedure={"area_step_mm": 45, "limit_1g_w_per_kg": 10}))
    centres = [scan.x_mm.mean() for name, scan in measurement.result.scans.items() if name != "area"]
    assert len(centres) > 1
    assert abs(centres[-1] + 30.2) < 4.3 < abs(centres[0] + 30.2)
    assert failed_checks(measurement) == ["grid"]  # the coarse area scan that misplaces the first zoom scan
    assert np.abs(measurement.error_percent).max() < 1
    assert "area_step_mm is 45" in measurement.result.warnings[0]


def test_peak_against_a_wall_fails_the_cube_check():
    measurement = run_ideal(source={"offset_y_mm": 185}, procedure={"kind": "scan"})
    assert failed_checks(measurement) == ["cube", "distance from source to wall"]


def test_grids_follow_the_frequency():
    low = run_ideal().result.scans["zoom-1"]
    high = run_ideal("system-check-5800").result.scans["zoom-1"]
    assert (low.sar_w_per_kg.shape, high.sar_w_per_kg.shape) == ((7, 7, 7), (8, 8, 7))
    assert np.diff(high.z_mm) == pytest.approx(1.4 * 1.4 ** np.arange(6))
    uniform = run_ideal("system-check-5800", procedure={"zoom_growth": 1})
    assert np.diff(uniform.result.scans["zoom-1"].z_mm) == pytest.approx(2.2)
    assert np.abs(uniform.error_percent).max() < 1


def test_overload_fails_the_run():
    assert "range" in failed_checks(run_ideal(readout={"ranges_v": [0.004]}))


def test_source_under_the_detection_limit_fails_the_signal_check():
    measurement = run_with(source={"power_w": 1e-5}, procedure={"kind": "scan"})
    assert abs(measurement.result.sar_1g_w_per_kg) < 0.003
    assert failed_checks(measurement) == ["signal"]
    assert any("drift is unknown" in warning for warning in measurement.result.warnings)


def test_integration_time_that_misses_the_pulses_is_reported():
    warnings = run_with(signal={"kind": "pulsed", "rate_hz": 1}).result.warnings
    assert "not a multiple of the signal's period" in warnings[-1]


def test_scanning_beyond_the_solved_field_is_reported():
    assert "beyond the solved field" in run_ideal(procedure={"area_margin_mm": 90}).result.warnings[-1]
