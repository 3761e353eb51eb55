"""M2/M1 and the 3 dB distance against closed forms and a certificate, and the finer scan that they call for."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.twin import Result, Volume, load_scenario, run, scan
from sartwin.twin.measurement.evaluation.resolution import zoom_resolution

ACROSS, DEPTHS = np.arange(-15.0, 16, 5), np.arange(2.0, 33, 5)


def gaussian(width_x, width_y, decay_mm, x0=0.0):
    x, y, z = np.meshgrid(ACROSS, ACROSS, DEPTHS, indexing="ij")
    return Volume(ACROSS, ACROSS, DEPTHS, np.exp(-(((x - x0) / width_x) ** 2) - (y / width_y) ** 2 - z / decay_mm))


@given(st.floats(6, 14), st.floats(6, 30), st.floats(2, 30), st.floats(-2.5, 2.5))
def test_both_figures_of_a_gaussian_peak(width_x, width_y, decay_mm, x0):
    resolution = zoom_resolution(gaussian(width_x, width_y, decay_mm, x0))
    assert resolution.m2_over_m1_percent == pytest.approx(100 * math.exp(-5 / decay_mm))
    assert resolution.distance_3db_mm == pytest.approx(min(width_x, width_y) * math.sqrt(0.3 * math.log(10)), abs=0.25)


def test_a_peak_wider_than_the_scan_gives_a_lower_bound():
    details = zoom_resolution(gaussian(60, 60, 20)).as_details()
    assert (details["distance_3db_mm"], details["distance_3db_is_lower_bound"]) == (15, 1)


def test_a_scan_without_a_signal_has_no_resolution():
    assert zoom_resolution(Volume(ACROSS, ACROSS, DEPTHS, np.zeros((7, 7, 7)))) is None


def test_m2_over_m1_agrees_with_a_450_mhz_dipoles_certificate():
    """The certificate has 64.6 %, and 1.15 and 0.770 W/kg at 250 mW, on 7 × 7 × 7 points from 1.4 mm."""
    keys = {"liquid.permittivity": 44.0, "procedure.first_point_mm": 1.4, "errors.all": False}
    result = run(load_scenario("system-check-450", keys)).result
    assert result.details["m2_over_m1_percent"] == pytest.approx(64.6, abs=3)
    assert (result.sar_1g_w_per_kg, result.sar_10g_w_per_kg) == pytest.approx((1.15, 0.770), rel=0.05)


@pytest.fixture
def sharp_peak(tmp_path):
    """Return a scenario's loader. The peak is 3 dB down at 5.9 mm, and SAR falls to 14 % over 5 mm of depth."""
    (path := tmp_path / "sharp.toml").write_text(
        "frequency_mhz = 1900\nerrors.all = false\nrf_chain.gain_db = 40.0\n"
        'source = { kind = "reference-function", function = "part2-f3", power_w = 2.0 }'
    )
    return lambda **keys: load_scenario(path, keys)


@pytest.mark.slow
@pytest.mark.parametrize("rules", ["fcc", "iec-62209-1528"])
def test_an_unresolved_peak_is_scanned_again_on_a_finer_grid(sharp_peak, rules):
    outcome = run(sharp_peak(rules=rules, procedure={"zoom_step_mm": 8}))
    details, scans = outcome.result.details, outcome.result.scans
    assert details["zoom_1_m2_over_m1_percent"] == pytest.approx(100 * math.exp(-2), abs=0.5)
    assert details["m2_over_m1_percent"] > 30
    assert np.diff(scans["zoom-2"].x_mm)[0] < details["distance_3db_mm"] < np.diff(scans["zoom-1"].x_mm)[0]
    assert outcome.result.passed
    assert outcome.error_percent[0] == pytest.approx(0, abs=1)


def test_other_rules_only_report_the_figures(sharp_peak):
    result = run(sharp_peak()).result
    assert list(result.scans) == ["area", "zoom-1"]
    assert result.details["m2_over_m1_percent"] < 30
    assert result.passed


def test_the_tests_are_waived_at_low_sar(sharp_peak):
    result = run(sharp_peak(rules="fcc", source={"power_w": 0.4})).result
    assert list(result.scans) == ["area", "zoom-1"]
    assert result.passed


def test_a_peak_that_no_grid_resolves_fails(sharp_peak):
    tests = {"based_on": "fcc", "zoom_scan": {"resolution": {"min_m2_over_m1_percent": 95}}}
    assert [check.name for check in run(sharp_peak(rules=tests)).result.checks if not check.passed] == [
        "zoom resolution"
    ]


def test_a_users_procedure_gets_the_figures_and_their_verdict_from_its_scans(sharp_peak):
    def without_a_rescan(bench, settings):
        result = scan(replace(bench, rule_set="iec-62209-2"), settings)
        return Result(result.sar_1g_w_per_kg, result.sar_10g_w_per_kg, scans=result.scans)

    result = run(sharp_peak(rules="fcc"), procedure=without_a_rescan).result
    assert result.details["distance_3db_mm"] == pytest.approx(5 * math.sqrt(0.6 * math.log(10)), abs=0.25)
    assert [check.name for check in result.checks if not check.passed] == ["zoom resolution"]
