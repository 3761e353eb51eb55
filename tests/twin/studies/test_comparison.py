"""The comparison between laboratories: En against figures worked by hand, tables of results, and simulated labs."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sartwin.instruments import InstrumentError
from sartwin.twin import Check, Volume, compare, load_scenario, scan, uncertainty
from sartwin.twin.formats.scan_table import write_scan
from sartwin.twin.studies.agreement import Estimate, reference_value, weighted_mean

CHECK = "system-check-2450"
HEADER = "Lab,SAR 1g (W/kg),Expanded uncertainty (%),Coverage factor"
SOUND = ["A,1.0,20,2", "B,1.1,20,2", "C,0.9,10,1"]
NO_TOLERANCES = dict.fromkeys(("liquid_percent", "shell_mm", "spacing_mm", "source_length_percent"), 0)
QUICK = {"procedure": {"kind": "scan"}, "uncertainty": NO_TOLERANCES | {"row_trials": 4}}


@pytest.fixture
def table(tmp_path):
    def write(*rows, header=HEADER):
        path = tmp_path / "labs.csv"
        path.write_text("\n".join([header, *rows]), encoding="utf-8")
        return path

    return write


def column(report, key):
    return [lab[key] for lab in report["labs"]]


def test_en_of_three_equal_labs_allows_for_their_shares(table):
    # u = 0.10, 0.11, 0.09 and a = 1/3, so u_ref² = 0.0302/9. B has 0.1 / (2·√(0.0121/3 + 0.0302/9)).
    report = compare(CHECK, results=table(*SOUND))
    assert report["reference"] == pytest.approx({"sar_1g_w_per_kg": 1, "expanded_1g_percent": 11.5854, "labs": 3}, 1e-5)
    assert column(report, "en") == pytest.approx([0, 0.58168, -0.64253], abs=1e-5)
    assert report["passed"]


def test_two_labs_are_judged_by_their_difference(table):
    # The shares are 4:1, and En = 0.3 / √(0.1² + 0.26²).
    report = compare(CHECK, results=table("A,1.0,10,2", "B,1.3,20,2"))
    assert report["reference"]["sar_1g_w_per_kg"] == pytest.approx(1.06)
    assert column(report, "en") == pytest.approx([-1.07694, 1.07694], abs=1e-5)
    assert column(report, "passed") == [False, False]


def test_an_outlier_fails_the_command_but_not_the_other_labs(sartwin, table):
    done = sartwin("compare", CHECK, "--results", table(*SOUND, "D,4.0,20,2"), "--json")
    report = done.json()
    assert (done.returncode, report["passed"], report["rules"]) == (1, False, "iec-62209-2")
    assert column(report, "passed") == [True, True, True, False]
    assert column(report, "en")[3] == pytest.approx(3.71128, abs=1e-5)  # 3 / (2·√(0.4² + 0.0302/9))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.floats(0.01, 100), st.floats(0.01, 0.3)), min_size=2, max_size=8))
def test_en_equals_that_against_the_other_labs_alone(labs):
    estimates = {str(n): Estimate(sar, sar * relative) for n, (sar, relative) in enumerate(labs)}
    first = estimates["0"]
    others = weighted_mean({name: estimate for name, estimate in estimates.items() if name != "0"})
    expected = (first.sar_w_per_kg - others.sar_w_per_kg) / (2 * np.hypot(first.u_w_per_kg, others.u_w_per_kg))
    assert weighted_mean(estimates).en("0", first) == pytest.approx(expected, abs=1e-8)


def test_labs_whose_uncertainty_is_right_agree_95_times_in_100():
    relative = np.array([0.02, 0.03, 0.05])
    agreeing = []
    for results in 1 + relative * np.random.default_rng(0).standard_normal((2000, 3)):
        estimates = {str(n): Estimate(sar, sar * relative[n]) for n, sar in enumerate(results)}
        reference = reference_value(estimates, list(estimates))
        agreeing += [abs(reference.en(name, estimate)) <= 1 for name, estimate in estimates.items()]
    assert np.mean(agreeing) == pytest.approx(0.954, abs=0.015)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("D,withdrawn,20,2,0", "no SAR result"),
        ("D,1.05,,2,0", "no expanded uncertainty"),
        ("D,1.05,20,,0", "with a coverage factor"),
        ("D,1.05,45,2,0", "over 30 %"),
        ("D,1.05,25,1,0", "over 30 % when it is expanded to 95 %"),
        ("D,1.05,20,2,", "conducted power is empty"),
        ("D,1.05,20,2,too high", "conducted power is empty or is not a number"),
        ("D,1.05,20,2,-0.4", "conducted power is -0.4 dB"),
    ],
)
def test_a_lab_with_a_fault_fails_and_has_no_share(table, row, reason):
    path = table(*(f"{sound},0.3" for sound in SOUND), row, header=f"{HEADER},Power offset (dB)")
    report = compare(CHECK, results=path)
    assert (report["passed"], column(report, "passed")) == (False, [True, True, True, False])
    assert reason in report["labs"][3]["reasons"][0]
    assert report["reference"]["sar_1g_w_per_kg"] == pytest.approx(1)


def test_a_column_for_10_g_is_said_not_to_be_compared(table):
    with_10g = compare(CHECK, results=table("A,1.0,20,2,0.5", "B,1.1,20,2,5", header=f"{HEADER},SAR 10g (W/kg)"))
    assert "10 g figures are not compared" in with_10g["warnings"][0]
    assert "10 g" not in " ".join(compare(CHECK, results=table(*SOUND))["warnings"])


def test_a_lab_with_nothing_to_compare_with_does_not_pass(table, tmp_path):
    report = compare(CHECK, results=table("A,1.0,20,2", "B,1.0,,"), out=tmp_path / "out")
    assert (report["reference"], column(report, "passed")) == (None, [False, False])


def test_other_units_and_a_workbook_give_the_same_comparison(table, tmp_path):
    expected = column(compare(CHECK, results=table(*SOUND)), "en")
    rows = ["1;1,0;0,2;2", "2;1,1;0,22;2", "3M;0,9;0,09;1", "Mean;1,0;;"]
    report = compare(CHECK, results=table(*rows, header="Participant;SAR (mW/g);U (W/kg);k"))
    assert (column(report, "name"), column(report, "en")) == (["1", "2", "3M"], pytest.approx(expected))
    assert "left out" in report["warnings"][0]
    workbook = openpyxl.Workbook()
    for row in (["Round 7"], HEADER.split(","), ["A", 1.0, 20, 2], ["B", 1.1, 20, 2], ["C", 0.9, 10, 1], ["# Draft"]):
        workbook.active.append(row)
    workbook.save(tmp_path / "labs.xlsx")
    assert column(compare(CHECK, results=tmp_path / "labs.xlsx"), "en") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ([HEADER, "A,1,20,2"], [], "at least 2 labs"),
        ([HEADER, *SOUND, "A,1,20,2"], [], "line 5: the lab 'A' is listed twice"),
        ([HEADER, *SOUND, ",1,20,2"], [], "line 5: the lab has no name"),
        ([HEADER, *SOUND, "D,-1,20,2"], [], "line 5: the SAR is -1 W/kg"),
        ([HEADER, *SOUND, "D,1,0.2,2"], [], "the expanded uncertainty is 0.2 %"),
        ([HEADER, *SOUND, "D,1,20,95"], [], "the coverage factor is 95"),
        ([HEADER, *SOUND, "#4,9,20,2"], [], "line 5 is a comment"),
        ([HEADER, *SOUND, "Last lab,4.0"], [], "line 5 ('Last lab') cannot be read"),
        ([HEADER.replace("1g", "10g"), *SOUND], [], "no column sar_1g_w_per_kg"),
        ([HEADER, *SOUND, "Simulated 2,1,20,2"], ["--labs", 2], "the name of a simulated lab"),
        ([HEADER, *SOUND], ["--labs", -1], "not -1"),
        ([HEADER, *SOUND], ["--budget", "mine"], "formulas or simulated"),
        ([HEADER, *SOUND], ["--budget", "simulated"], "only to simulated labs"),
    ],
)
def test_bad_input_is_refused(sartwin, table, lines, options, message):
    done = sartwin("compare", CHECK, "--results", table(*lines[1:], header=lines[0]), *options)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.slow
def test_a_comparison_is_stored_reported_and_not_overwritten(sartwin, table):
    command = ("compare", CHECK, "--results", table(*SOUND, "$D_$ <b>,4.0,20,2"), "--out", "out")
    assert "$D_$ <b> failed: |En| is over 1" in sartwin(*command).stdout
    assert "--overwrite" in sartwin(*command).stderr
    assert sartwin("report", "out").returncode == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Annex E", "$D_$ &lt;b&gt;", "read from a table", "FAILED"))
    shutil.copy("out/report.html", "out/comparison.png")
    assert "comparison.png" in sartwin("report", "out", "--overwrite").stderr


@pytest.mark.slow
def test_simulated_labs_differ_state_their_budget_and_expose_a_wrong_real_lab(table):
    scenario = load_scenario(CHECK, QUICK)
    report = compare(scenario, labs=4, results=table("Real,20,20,2"), seed=7, budget="simulated", processes=1)
    assert column(report, "seed") == [None, 7, 8, 9, 10]
    assert column(report, "passed") == [False, True, True, True, True]
    simulated = column(report, "sar_1g_w_per_kg")[1:]
    assert len(set(simulated)) == 4
    assert simulated == pytest.approx([52.4 / 4] * 4, rel=0.15)  # IEC 62209-2 Table B.1, at 0.25 W

    budget = uncertainty(scenario, trials=2, seed=7, processes=1)
    assert report["labs"][1]["expanded_1g_percent"] == pytest.approx(budget["expanded_1g_percent"])
    by_formulas = compare(scenario, labs=2, seed=8, processes=1)
    assert column(by_formulas, "sar_1g_w_per_kg") == pytest.approx(simulated[1:3])
    assert by_formulas["labs"][0]["expanded_1g_percent"] == pytest.approx(budget["formula_expanded_1g_percent"], 0.01)


@pytest.mark.slow
def test_a_simulated_lab_that_stops_or_fails_its_own_check_cannot_pass():
    scenario = load_scenario(CHECK, QUICK)
    conv_f = {}

    def procedure(bench, settings):
        result = scan(bench, settings)
        if bench.liquid.permittivity != scenario.liquid.permittivity:  # the perfect bench has the exact liquid
            number = conv_f.setdefault(bench.certificate.conv_f, len(conv_f))
            if number == 0:
                raise InstrumentError("the robot is off")
            if number == 1:
                return replace(result, checks=(Check("operator", False, "absent"),))
        return result

    report = compare(scenario, labs=4, procedure=procedure, processes=1)
    assert column(report, "passed") == [False, False, True, True]
    assert "the robot is off" in report["labs"][0]["reasons"][0]
    assert report["labs"][1]["reasons"] == ['its own check "operator" failed']
    assert abs(report["labs"][1]["en"]) < 1


@pytest.mark.slow
def test_labs_with_an_incomplete_budget_cannot_pass(tmp_path):
    grid = np.arange(-15.0, 16, 5), np.arange(-15.0, 16, 5), np.arange(2.0, 33, 5)
    x, y, z = np.meshgrid(*grid, indexing="ij")
    write_scan(Volume(*grid, 5 * np.exp(-(x**2 + y**2) / 300 - z / 9)), tmp_path / "zoom.csv")
    (tmp_path / "s.toml").write_text(
        'frequency_mhz = 1950\nuncertainty.table = "device"\n'
        'source = { kind = "measured", scan = "zoom.csv", file_power_w = 0.25 }'
    )
    report = compare(tmp_path / "s.toml", labs=2, processes=1)
    assert not report["passed"]
    assert all("incomplete without uncertainty.given.device_" in reasons[-1] for reasons in column(report, "reasons"))


def test_the_preset_has_the_calibration_of_public_certificates():
    scenario = load_scenario(CHECK, {"bench": "commercial-2.5mm"})
    assert (2 * scenario.probe.conv_f_error_percent, scenario.probe.tip_diameter_mm) == (12, 2.5)
