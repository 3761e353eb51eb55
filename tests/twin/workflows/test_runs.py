"""Whole measurements, judged by the truth."""

import numpy as np
import pytest

from sartwin import scenarios
from sartwin.fdtd import solve
from sartwin.twin import Scenario, load_scenario, run

CHECKS = [name for name in scenarios.built_in() if name.startswith(("system-check", "waveguide"))]


def variant(name="system-check-2450", **overrides):
    return run(load_scenario(name, overrides))


def perfect(name="system-check-2450", **overrides):
    return variant(name, errors={"all": False}, **overrides)


def on_function(function, **keys):
    source = {"kind": "reference-function", "function": function, "power_w": 1.0}
    return Scenario(frequency_mhz=1900, source=source, errors={"all": False}, **keys)


def failures(done):
    return [check.name for check in done.result.checks if not check.passed]


@pytest.mark.parametrize("name", CHECKS)
def test_system_check(name):
    ideal, real = perfect(name), variant(name)
    assert np.abs(ideal.error_percent).max() < 1
    assert real.result.passed
    assert all(0.01 < abs(error) < 10 for error in real.error_percent)
    assert not real.result.warnings


def test_truth_is_the_field_at_the_power_set():
    done = perfect()
    per_watt = solve(done.scenario.scene).peak_sar()
    assert (done.truth.sar_1g_w_per_kg, done.truth.sar_10g_w_per_kg) == pytest.approx(0.25 * np.array(per_watt))


def test_labs_scatter_as_real_ones_do():
    runs = [run("system-check-2450", seed=seed) for seed in range(40)]
    errors = np.array([done.error_percent[0] for done in runs])
    assert abs(errors.mean()) < 2.5
    assert 2 < errors.std() < 5.4  # 0.23 dB, between real measurements of reference sources
    assert all(2.2 < done.bench_time_s / len(done.readings) < 3 for done in runs)


def test_seed_fixes_the_run():
    first, again, other = (run("system-check-2450", seed=seed) for seed in (7, 7, 8))
    assert (first.readings, first.result.sar_1g_w_per_kg) == (again.readings, again.result.sar_1g_w_per_kg)
    assert first.result.sar_1g_w_per_kg != other.result.sar_1g_w_per_kg


def test_misplaced_dipole_fails_the_check_and_detunes_its_balun():
    done = perfect(source={"spacing_mm": 20})
    assert failures(done) == ["target 1 g", "target 10 g"]
    moved, nominal = (solve(s.scene).port.impedance_ohm for s in (done.scenario, load_scenario("system-check-2450")))
    delivered = 4 * moved.real * nominal.real / abs(moved + nominal.conjugate()) ** 2
    assert delivered < 0.97
    assert done.truth.power_w == pytest.approx(0.25 * delivered)


def test_liquid_correction_recovers_the_target_liquid():
    nominal = perfect().result.details["normalised_1g_w_per_kg"]
    done = perfect(liquid={"conductivity_s_per_m": 1.95})
    assert done.result.sar_1g_w_per_kg / 0.25 > 1.03 * nominal
    assert done.result.details["normalised_1g_w_per_kg"] == pytest.approx(nominal, rel=0.01)
    assert "liquid" in failures(perfect(liquid={"permittivity": 52.7}))


def test_battery_drift_is_seen_and_made_up():
    sag = {"all": False, "battery_sag": True}
    raw, corrected = (
        variant("battery-drift", errors=sag, procedure={"drift_correction": r}) for r in ("never", "always")
    )
    assert -1 < raw.result.drift_db < -0.22
    assert 10 * np.log10(1 + raw.error_percent[0] / 100) / raw.result.drift_db == pytest.approx(0.65, abs=0.2)
    assert corrected.result.sar_1g_w_per_kg == pytest.approx(
        raw.result.sar_1g_w_per_kg / 10 ** (raw.result.drift_db / 10)
    )


def test_flat_battery_fails_the_run():
    assert "drift" in failures(variant("battery-drift", battery={"capacity_mah": 30}))


def test_uncompensated_diode_reads_low_and_lower_when_pulsed():
    def error(compensate, **signal):
        errors = {"all": False, "diode_compression": True}
        return variant(errors=errors, procedure={"compensate_diode": compensate}, signal=signal).error_percent[0]

    assert error(False, kind="pulsed") < -30 < error(False) < -5
    assert abs(error(True)) < 1


def test_secondary_peak_is_scanned_only_near_the_limit():
    near, far = (run(on_function("part2-f1-two-peaks", procedure={"limit_1g_w_per_kg": limit})) for limit in (1.2, 1.3))
    assert [list(done.result.scans) for done in (near, far)] == [["area", "zoom-1", "zoom-2"], ["area", "zoom-1"]]
    assert near.result.scans["zoom-2"].x_mm.mean() == pytest.approx(29, abs=2)
    assert failures(run(on_function("part2-f1-two-peaks", procedure={"limit_1g_w_per_kg": 0.79}))) == ["limit 1 g"]


def test_zoom_moves_when_the_cube_touches_its_edge():
    done = run(on_function("part2-f1-two-peaks", procedure={"area_step_mm": 45, "limit_1g_w_per_kg": 10}))
    centres = [scan.x_mm.mean() for name, scan in done.result.scans.items() if name != "area"]
    assert len(centres) > 1
    assert abs(centres[-1] + 30.2) < 4.3 < abs(centres[0] + 30.2)
    assert done.result.passed
    assert np.abs(done.error_percent).max() < 1
    assert "area_step_mm is 45" in done.result.warnings[0]


def test_peak_against_a_wall_fails_the_cube_check():
    assert failures(perfect(source={"offset_y_mm": 185}, procedure={"kind": "scan"})) == ["cube"]


def test_grids_follow_the_frequency():
    low, high = perfect().result.scans["zoom-1"], perfect("system-check-5800").result.scans["zoom-1"]
    assert (low.sar_w_per_kg.shape, high.sar_w_per_kg.shape) == ((7, 7, 7), (8, 8, 7))
    assert np.diff(high.z_mm) == pytest.approx(1.4 * 1.4 ** np.arange(6))
    uniform = perfect("system-check-5800", procedure={"zoom_growth": 1})
    assert np.diff(uniform.result.scans["zoom-1"].z_mm) == pytest.approx(2.2)
    assert np.abs(uniform.error_percent).max() < 1


def test_overload_fails_the_run():
    assert "range" in failures(perfect(readout={"ranges_v": [0.004]}))


def test_source_in_the_noise_gives_a_small_number_and_says_so():
    done = variant(source={"power_w": 1e-5}, procedure={"kind": "scan"})
    assert abs(done.result.sar_1g_w_per_kg) < 0.003
    assert failures(done) == ["signal"]
    assert any("drift is unknown" in warning for warning in done.result.warnings)


def test_window_that_misses_the_pulses_is_reported():
    assert "not a multiple of the signal's period" in variant(signal={"kind": "pulsed", "rate_hz": 1}).result.warnings[-1]


def test_scanning_beyond_the_solved_field_is_reported():
    assert "beyond the solved field" in perfect(procedure={"area_margin_mm": 90}).result.warnings[-1]
