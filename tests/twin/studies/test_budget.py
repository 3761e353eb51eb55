"""What a budget shows: its rows' inputs, the rows that are not assessed, and the values that a lab gives."""

import math
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from GTC import type_a

from sartwin.fdtd import InputError
from sartwin.fdtd.sources.reference_functions import FUNCTIONS
from sartwin.instruments.sim.core.error_declarations import InRows
from sartwin.instruments.sim.core.error_table import ERROR_TABLE
from sartwin.twin import Result, load_scenario, uncertainty
from sartwin.twin.config.uncertainty import UserValue
from sartwin.twin.formats.scan_table import write_scan
from sartwin.twin.measurement.evaluation.gum import combine
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.studies.budget_inputs import FORMULA_INPUTS, SOURCE_INPUTS
from sartwin.twin.studies.budget_rows import BUDGET_ROWS

# The twenty temperatures of JCGM 100, 4.4.3.
TEMPERATURES = [96.90, 98.18, 98.25, 98.61, 99.03, 99.49, 99.56, 99.74, 99.89, 100.07]
TEMPERATURES += [100.33, 100.42, 100.68, 100.95, 101.11, 101.20, 101.57, 101.84, 102.36, 102.72]


def one_reading(bench, settings):
    bench.transmitter.set_output(True)
    bench.readout.read()
    return Result(13.4, 6.2)


def budget_of(keys, scenario="system-check-2450", trials=2, procedure=one_reading):
    scenario = load_scenario(scenario, {"uncertainty.row_trials": 4} | keys)
    report = uncertainty(scenario, trials=trials, procedure=procedure, processes=1)
    return report, {row["key"]: row for row in report["rows"]}


def terms(**keys):
    return UserValue(**keys).terms("row", "rectangular", (0.78, 0.71))


def test_each_error_source_of_a_row_declares_inputs_that_are_scenario_keys():
    assert {name for name, error in ERROR_TABLE.items() if isinstance(error.budget, InRows)} == set(SOURCE_INPUTS)
    assert set(FORMULA_INPUTS) <= {row.key for row in BUDGET_ROWS}
    scenario = load_scenario("system-check-2450")
    for keys in (*SOURCE_INPUTS.values(), *FORMULA_INPUTS.values()):
        for key in keys:
            if not key.startswith("certificate."):
                attrgetter(key)(scenario)


def test_each_input_has_its_origin_and_the_assumed_share_follows(tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text('format = 1\n[readout]\ngain_error_percent = 3.0\n[u]\n"readout.gain_error_percent" = 0.2\n')
    band = {"frequency_mhz": 2450, "conv_f": 7.0, "expanded_percent": 12}
    keys = {
        "errors.all": False,
        "bench": str(bench),
        "certificate": {"norm_uv_per_v2m2": [0.5] * 3, "dcp_mv": [99] * 3, "bands": [band]},
        "rf_chain.meter_error_db": 0.1,
        "uncertainty.formula": ["probe_calibration", "readout_electronics", "forward_power", "drift"],
        "uncertainty.given.post_processing": 0,
    }
    report, rows = budget_of(keys)
    inputs = {each["key"]: (each["value"], each["origin"]) for row in rows.values() for each in row["inputs"]}
    assert inputs["certificate.bands.expanded_percent"] == (12, "certificate")
    assert inputs["readout.gain_error_percent"] == (3, "identified")
    assert inputs["rf_chain.meter_error_db"] == (0.1, "given")
    assert inputs["rf_chain.return_loss_db"] == (26, "assumed")
    assert "probe.conv_f_error_percent" not in inputs
    assumed = rows["forward_power"]["u_1g_percent"] ** 2 + rows["drift"]["u_1g_percent"] ** 2
    assert report["assumed_variance_1g_percent"] == pytest.approx(100 * assumed / (assumed + 6**2 + 3**2))


def test_a_row_that_is_switched_off_or_does_not_apply_is_zero_and_says_why():
    # A source on the generator has no battery, so that switch cannot stand for its drift.
    report, rows = budget_of({"errors": {"all": False, "battery_sag": True, "readout_gain": True}})
    for key in ("isotropy", "drift", "phantom"):
        assert rows[key]["u_1g_percent"] == 0
        assert "switches" in rows[key]["note"]
    for key in ("modulation_response", "integration_time"):
        assert (rows[key]["u_1g_percent"], rows[key]["note"]) == (0, "it does not apply, as the signal is CW")
    assert (rows["readout_electronics"]["echoes_input"], rows["post_processing"]["echoes_input"]) == (True, False)
    assert any("is not the uncertainty of a whole measurement" in warning for warning in report["warnings"])


@pytest.mark.slow
def test_a_measured_source_is_incomplete_until_its_holder_and_positioning_are_given(sartwin):
    grid = np.arange(-15.0, 16, 5), np.arange(-15.0, 16, 5), np.arange(2.0, 33, 5)
    write_scan(Volume(*grid, FUNCTIONS["part2-f1-one-peak"](*np.meshgrid(*grid, indexing="ij"))), Path("zoom.csv"))
    # To save the trials, each row that has error sources takes its formula.
    by_formula = [row.key for row in BUDGET_ROWS if row.sources and "device" in row.tables]
    switches = "".join(f"{name} = false\n" for name in ERROR_TABLE)
    Path("s.toml").write_text(
        'frequency_mhz = 1950\n[source]\nkind = "measured"\nscan = "zoom.csv"\nfile_power_w = 0.25\n'
        f'[uncertainty]\ntable = "device"\nformula = {by_formula}\n[errors]\n{switches}'
    )
    done = sartwin("uncertainty", "s.toml", "--trials", 2, "--processes", 1, "--out", "b")
    assert done.returncode == 1
    assert "set uncertainty.given.device_holder, uncertainty.given.device_positioning" in done.stdout
    assert sartwin("report", "b", "--csv").returncode == 0
    assert "The budget is incomplete" in Path("b/report.html").read_text()
    (inputs,) = Path("b").glob("*inputs-of-the-rows.csv")
    assert '"probe.conv_f_error_percent",2.5,"assumed"' in inputs.read_text()

    report, _ = budget_of({"uncertainty.given": {"device_holder": 3.6, "device_positioning": 2.9}}, "s.toml")
    assert (report["complete"], report["missing_keys"]) == (True, [])
    with pytest.raises(InputError, match="device_holder has no formula"):
        budget_of({"uncertainty.formula": ["device_holder"]}, "s.toml")


def test_repeated_results_give_the_type_a_evaluation_of_the_gum_and_of_gtc():
    single, _ = terms(results=TEMPERATURES, sensitivity=1)
    mean, _ = terms(results=TEMPERATURES, sensitivity=1, mean_of=20)
    assert single.u_percent == pytest.approx(100 * 1.489 / 100.145, abs=5e-4)
    assert mean.u_percent == pytest.approx(100 * 0.333 / 100.145, abs=5e-4)
    estimate = type_a.estimate(TEMPERATURES)
    assert (mean.u_percent, mean.dof) == pytest.approx((100 * estimate.u / estimate.x, estimate.df))


def test_given_values_combine_as_in_the_example_of_the_gum():
    """JCGM 100, G.4.1: three inputs give 1.03 %, 19.0 degrees of freedom and t = 2.09."""
    given = [terms(percent=2 * u, k=2, sensitivity=1, dof=n - 1)[0] for u, n in ((0.25, 10), (0.57, 5), (0.82, 15))]
    assert combine(given) == pytest.approx((1.03, 19.0, 2.09), abs=0.006)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"percent": 3}, (3 * 0.78 / 3**0.5, 3 * 0.71 / 3**0.5)),
        ({"percent": 3, "distribution": "u-shaped", "dof": 4}, (3 * 0.78 / 2**0.5, 3 * 0.71 / 2**0.5)),
        ({"percent": 12, "k": 2}, (6 * 0.78, 6 * 0.71)),
        ({"percent_1g": 0, "percent_10g": 3, "sensitivity": -2}, (0, 6 / 3**0.5)),
        ({"percent": 3, "k": 3, "sensitivity_1g": 0, "sensitivity_10g": 0.5}, (0, 0.5)),
        ({"results": [9, 10, 11], "results_10g": [4.9, 5, 5.1]}, (10 * 0.78, 2 * 0.71)),
    ],
)
def test_each_form_of_a_given_value_has_its_standard_uncertainty(keys, expected):
    assert [term.u_percent for term in terms(**keys)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"evidence": "report 12"}, "give percent, or"),
        ({"percent": 1, "percent_1g": 1, "percent_10g": 1}, "percent and percent_1g contradict"),
        ({"percent_10g": 1}, "percent_10g needs percent_1g"),
        ({"percent": 1, "sensitivity": 1, "sensitivity_10g": 1}, "sensitivity and sensitivity_10g contradict"),
        ({"percent": 1, "k": 2, "distribution": "rectangular"}, "k is for a normal distribution"),
        ({"percent": 1, "mean_of": 3}, "mean_of needs results"),
        ({"results": [1, 2], "percent": 1}, "results and percent contradict"),
        ({"results": [1, 2], "dof": 9}, "results and dof contradict"),
        ({"results": [1, 2], "k": 2}, "results and k contradict"),
        ({"results": [1]}, "at least two results"),
        ({"results": [1, 2], "results_10g": []}, "as many values"),
        ({"results": [1, 0]}, "greater than 0"),
    ],
)
def test_contradictory_keys_of_a_given_value_are_refused(keys, message):
    with pytest.raises(InputError, match=rf"uncertainty\.given\.drift.*{message}"):
        load_scenario("system-check-2450", {"uncertainty.given.drift": keys})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"percent_1g": 0, "percent_10g": 16, "k": 2, "sensitivity": 0.5}, (0, 4)),
        ({"results": [9.7, 10, 10.3], "results_10g": [4.95, 5, 5.05]}, (3, 1)),
    ],
)
def test_a_given_value_reaches_the_monte_carlo_study(given, expected):
    report, _ = budget_of({"errors.all": False, "uncertainty.given.other_lab": given}, trials=100)
    study = report["monte_carlo"]
    scatter = [100 * study[f"std_{mass}g_percent"] / (100 + study[f"mean_{mass}g_percent"]) for mass in (1, 10)]
    assert scatter == pytest.approx(expected, rel=3 / math.sqrt(2 * 100), abs=1e-6)
