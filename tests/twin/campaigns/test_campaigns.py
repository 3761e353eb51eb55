"""Whole campaigns on the simulated bench."""

import json
from pathlib import Path

import pytest

from sartwin.fdtd import InputError, solve
from sartwin.twin import campaign, load_scenario, write_report
from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.campaigns.dry_run import plan_campaign

SAMPLE = Path(__file__).parents[2] / "samples" / "records" / "campaign.json"


def band(name, low_mhz, high_mhz, power_w):
    return {"name": name, "low_mhz": low_mhz, "high_mhz": high_mhz, "modes": [{"name": name, "power_w": power_w}]}


def dipole_campaign(**settings):
    """Return a two-band campaign on a dipole, whose only error source is the sag of a small battery."""
    bands = [band("A", 1850, 1910, 0.25), band("B", 2400, 2480, 0.1) | {"source": {"offset_y_mm": 20.0}}]
    overrides = {
        "source": {"kind": "dipole", "feed": "battery"},
        "battery": {"capacity_mah": 300, "voltage_exponent": 2},
        "errors": {"all": False, "battery_sag": True},
        "procedure": {"zoom_step_mm": 7.5},
        "signal": {},
        "campaign": {"bands": bands, "positions": ["body-back"]} | settings,
    }
    return load_scenario("battery-drift", overrides)


def one_test(overrides=None, mode=None, mhz=1900):
    """Return a campaign of one test, on a bench without errors but for the battery's."""
    modes = [{"name": "A", "power_w": 0.02} | (mode or {})]
    settings = {"bands": [band("A", mhz, mhz, 0) | {"modes": modes}], "positions": ["body-back"]}
    keys = {"errors": {"all": False, "battery_sag": True}, "procedure.zoom_step_mm": 7.5, "campaign": settings}
    return load_scenario("battery-drift", keys | (overrides or {}))


def failed(report):
    return {check["name"]: check["detail"] for check in report["checks"] if not check["passed"]}


@pytest.mark.slow
def test_a_slider_in_two_bands_plans_two_system_checks_and_24_measurements(sartwin):
    plan = sartwin("campaign", "phone-campaign", "--plan", "--json").json()
    assert plan["rules"] == "iec-62209-1"
    assert [(check["mhz"], check["bands"]) for check in plan["system_checks"]] == [
        (835, ["GSM850"]),
        (1900, ["PCS1900"]),
    ]
    tests = plan["measurements"]
    assert len(tests) == 24
    for first in range(0, 24, 6):
        centre = tests[first : first + 4]
        edges = tests[first + 4 : first + 6]
        assert len({(test["band"], test["state"]) for test in centre + edges}) == 1
        assert len({test["position"] for test in centre}) == 4
        assert len({test["mhz"] for test in centre}) == 1
        assert edges[0]["mhz"] < centre[0]["mhz"] < edges[1]["mhz"]


@pytest.mark.slow
def test_a_handset_turned_by_180_degrees_has_the_sar_of_its_back():
    overrides = {"campaign.rules": "korea", "campaign.limit": "1g", "campaign.device": "microphone"}
    cases = Cases(load_scenario("phone-campaign", overrides))
    turned = cases.scenario_of(Case("PCS1900", "PCS1900", "closed", "turned-180", 1880))
    back = cases.scenario_of(Case("PCS1900", "PCS1900", "closed", "body-back", 1880))
    assert solve(turned.scene).peak_sar() == pytest.approx(solve(back.scene).peak_sar(), rel=0.01)


@pytest.mark.parametrize("method", ["curve", "sum", "return", "recharge"])
@pytest.mark.slow
def test_each_drift_method_corrects_for_a_battery_that_runs_down_over_the_tests(method):
    report = campaign(dipole_campaign(drift_method=method))
    tests = report["measurements"]
    assert len(tests) == 6
    assert max(test["corrected_db"] for test in tests) <= 1
    assert report["battery"]["recharges"] >= 1
    assert (report["battery"]["dropped_tests"] > 0) == (method != "recharge")
    # Under load, even a full battery is under its rated voltage, which no drift method can detect.
    assert [test["sar_1g_w_per_kg"] / test["true_1g_w_per_kg"] for test in tests] == pytest.approx([1] * 6, abs=0.1)
    assert not report["passed"]


@pytest.mark.slow
def test_an_interrupted_campaign_with_volume_scans_resumes_to_the_same_result(tmp_path):
    def interrupt(stage, done, total):
        if stage.startswith("Test 4"):
            raise KeyboardInterrupt

    scenario = dipole_campaign(simultaneous=[{"bands": ["A", "B"]}], combination="volume", drift_method="recharge")
    with pytest.raises(KeyboardInterrupt):
        campaign(scenario, out=tmp_path, progress=interrupt)
    resumed = campaign(scenario, out=tmp_path)
    uninterrupted = campaign(scenario)
    assert resumed.pop("resumed_tests") - uninterrupted.pop("resumed_tests") == 2 + 3  # system checks and tests
    assert resumed | {"wall_time_s": 0} == uninterrupted | {"wall_time_s": 0}

    (combined,) = uninterrupted["simultaneous"]
    highest_alone = max(test["sar_1g_w_per_kg"] for test in uninterrupted["measurements"])
    assert highest_alone < combined["sar_w_per_kg"] < combined["sum_w_per_kg"]
    assert uninterrupted["sar_1g_w_per_kg"] < uninterrupted["reported_w_per_kg"] == combined["sar_w_per_kg"]
    assert not uninterrupted["reduction"]["missed_worst"]


def test_the_result_and_the_checkpoint_keep_their_released_keys(tmp_path):
    campaign(dipole_campaign(bands=[band("A", 1880, 1880, 0.01)]), out=tmp_path)
    written = json.loads((tmp_path / "campaign.json").read_text())
    released = json.loads(SAMPLE.read_text())
    assert released.keys() <= written.keys()
    for key in ("truth", "battery", "reduction"):
        assert released[key].keys() <= written[key].keys()
    for key in ("measurements", "highest_areas", "papers"):
        assert released[key][0].keys() <= written[key][0].keys()

    _, _, first_entry, *_ = (tmp_path / "campaign-progress.jsonl").read_text().splitlines()
    key, test = json.loads(first_entry)
    assert key == "1/full/A, body-back, 1880 MHz"
    assert test.keys() >= {"kind", "sar_w_per_kg", "fall_db", "details", "failed", "papers", "cell", "scans"}


@pytest.mark.slow
def test_the_summary_gives_the_time_that_the_test_reductions_saved(sartwin):
    Path("s.toml").write_text(
        'frequency_mhz = 2450\nsource = {kind = "dipole", feed = "battery"}\n'
        '[campaign]\nrules = "korea"\npositions = ["body-back"]\n'
        '[[campaign.bands]]\nname = "WLAN"\nlow_mhz = 2412\nhigh_mhz = 2472\ntechnology = "wlan"\n'
        'modes = [{name = "b", power_w = 0.02}, {name = "g", power_w = 0.01}]\n'
    )
    report = sartwin("run", "s.toml", "--json").json()
    assert report["passed"]
    assert (report["reduction"]["measured"], report["reduction"]["possible"]) == (3, 6)
    checking_s = report["system_checks"][0]["bench_time_s"] + 180
    assert report["reduction"]["saved_s"] == pytest.approx(report["bench_time_s"] - checking_s, rel=0.01)
    assert report["sar_1g_w_per_kg"] == pytest.approx(report["truth"]["sar_1g_w_per_kg"], rel=0.1)
    printed = sartwin("campaign", "s.toml", "--out", report["run_folder"]).stdout
    for text in ("passed under the rules korea", "assumed to be 15 mm", "a dipole has one position", "was not missed"):
        assert text in printed


@pytest.mark.slow
@pytest.mark.usefixtures("in_empty_folder")
def test_a_korean_phone_with_a_short_overlap_fails_on_its_volume_scan():
    bands = [band("A", 1899, 1901, 0.025), band("B", 2449, 2451, 0.02)]
    settings = {"rules": "korea", "positions": ["body-back"], "separation_mm": 6.2, "score": False, "bands": bands}
    settings["simultaneous"] = [{"bands": ["A", "B"], "overlap_s": 10}]
    Path("s.toml").write_text('frequency_mhz = 1900\nsource.feed = "battery"\nsolver.quality = "draft"')
    report = campaign(load_scenario("s.toml", {"campaign": settings}))
    (combined,) = report["simultaneous"]
    assert report["sar_1g_w_per_kg"] < 1.6
    assert failed(report).keys() == {"limit 1 g"}
    assert (combined["method"], combined["sar_w_per_kg"]) == ("volume", report["reported_w_per_kg"])
    # Both dipoles peak at the same place, so the true combined SAR is the sum.
    true_sum = sum(test["true_1g_w_per_kg"] for test in report["measurements"])
    assert report["reported_w_per_kg"] == pytest.approx(true_sum, rel=0.07)


@pytest.mark.slow
def test_an_fcc_campaign_reports_scaled_sar_with_its_repeat_and_takes_the_planned_time(tmp_path):
    mode = {"power_w": 0.025, "measured_dbm": 14.0, "tune_up_dbm": 15.0}
    scenario = one_test({"rules": "fcc", "campaign.separation_mm": 6.2, "campaign.drift_method": "sum"}, mode)
    report = campaign(scenario, out=tmp_path)
    (test,), (repeats,) = report["measurements"], report["repeats"]
    assert (report["passed"], report["rules"], report["warnings"]) == (True, "fcc", [])
    assert len(repeats["measured_1g_w_per_kg"]) == 2
    assert report["reduction"]["saved_s"] == pytest.approx(0, abs=1)  # there is one case, so nothing was left out
    assert report["reported_w_per_kg"] == pytest.approx(max(repeats["measured_1g_w_per_kg"]) * 1.259, rel=0.001)
    assert report["reported_w_per_kg"] == pytest.approx(test["true_1g_w_per_kg"], rel=0.05)
    checking_s = report["system_checks"][0]["bench_time_s"] + 180
    assert plan_campaign(Cases(scenario)).system_check_time_s == pytest.approx(checking_s, rel=0.25)
    write_report([tmp_path], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for text in ("under the rules fcc", "System checks", "Tune-up limit", "Repeated measurements"):
        assert text in page


def test_a_failed_system_check_fails_the_campaign():
    report = campaign(one_test({"rules.system_check.tolerance_percent": 0.01}))
    assert (report["passed"], report["rules"]) == (False, "custom")
    assert failed(report).keys() == {"system check"}


@pytest.mark.slow
def test_a_band_far_from_any_reference_dipole_is_checked_at_its_centre():
    keys = {"solver.quality": "draft", "campaign.bands[1].source.length_mm": 110.0}
    report = campaign(one_test(keys, mhz=1200))
    assert report["passed"]
    assert "1200 MHz for A" in report["checks"][0]["detail"]
    assert "own simulated target" in report["checks"][0]["detail"]


@pytest.mark.parametrize(("centre_mhz", "check_mhz"), [(1000, 900), (1001, 1001)])
def test_a_reference_dipole_serves_a_band_within_10_percent(centre_mhz, check_mhz):
    scenario = one_test({"campaign.bands[1].source.length_mm": 130.0}, mhz=centre_mhz)
    assert [check.scenario.frequency_mhz for check in plan_campaign(Cases(scenario)).system_checks] == [check_mhz]


@pytest.mark.parametrize(("charge", "failures"), [(0.95, []), (0.94, ["measurements"])])
def test_a_low_battery_fails_the_campaign(charge, failures):
    report = campaign(one_test({"battery.charge": charge}))
    assert list(failed(report)) == failures
    assert all("battery charge" in detail for detail in failed(report).values())


@pytest.mark.parametrize(
    ("rules", "rise_db", "passed", "warned"),
    [("iec-62209-2", 0.2, True, False), ("iec-62209-2", 0.453, True, True), ("iec-62209-1", 0.453, False, True)],
)
@pytest.mark.usefixtures("in_empty_folder")
def test_a_power_rise_of_over_5_percent_is_reported_and_fails_under_part_1(rules, rise_db, passed, warned):
    Path("rise.csv").write_text(f"time_s,power_db\n0,0\n200,{rise_db}\n3000,{rise_db}\n")
    report = campaign(one_test({"rules": rules, "battery.discharge": "rise.csv"}))
    assert report["passed"] == passed
    assert any("power rose by" in warning for warning in report["warnings"]) == warned


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "recharges", "discarded"),
    [
        ("drift.max_drop_db", 1, 0, 0),
        ("drift.max_drop_db", 0.25, 2, 2),
        ("battery.recharge_before_each_test", True, 2, 0),
    ],
)
@pytest.mark.usefixtures("in_empty_folder")
def test_the_rules_decide_when_the_battery_is_recharged(key, value, recharges, discarded):
    Path("sag.csv").write_text("time_s,power_db\n0,0\n20000,-8\n")
    keys = {f"rules.{key}": value, "battery.discharge": "sag.csv", "campaign.bands": [band("A", 1850, 1910, 0.02)]}
    report = campaign(one_test(keys))
    assert report["passed"]
    assert (report["battery"]["recharges"], report["battery"]["dropped_tests"]) == (recharges, discarded)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"campaign.simultaneous": [{"bands": ["GSM850", "PCS190"]}]}, "did you mean|no band PCS190"),
        ({"campaign.antenna": "top"}, "iec-62209-1 never leave tilt out"),
        ({"campaign.rules": "korea", "rules": "fcc"}, "conflicts with the top-level rules, fcc"),
        ({"campaign.rules": "iec", "rules": "korea"}, "conflicts with the top-level rules, korea"),
        ({"campaign.bands": [band("A", 5100, 5200, 0.1)]}, "the handsets work from 700 to 2700 MHz"),
        ({"campaign.bands[1].modes[1].rated_w": 0.1}, "rated_w is under"),
        ({"procedure.kind": "fast-scan"}, "set campaign.fast"),
        ({"source.power_w": 0.1}, "use each mode's power_w"),
        ({"signal.kind": "gsm"}, "use each mode's signal"),
        ({"source.position": "tilt"}, "use campaign.positions"),
        ({"liquid.permittivity": 50}, "the standard's liquid for each channel"),
    ],
)
def test_an_invalid_campaign_is_refused_before_any_test(overrides, message):
    with pytest.raises(InputError, match=message):
        campaign(load_scenario("phone-campaign", overrides))


def test_liquid_correction_is_made_even_if_the_procedure_leaves_it_out():
    low_conductivity = {
        "liquid_meter.measured": [{"frequency_mhz": 1900, "permittivity": 40.0, "conductivity_s_per_m": 1.29}]
    }
    corrected = campaign(one_test(low_conductivity))
    left_out = campaign(one_test(low_conductivity | {"procedure.liquid_correction": "never"}))
    assert left_out["sar_1g_w_per_kg"] == pytest.approx(corrected["sar_1g_w_per_kg"])
    assert not any("audit" in warning for warning in corrected["warnings"])


def test_a_scan_that_breaks_an_audit_rule_gets_a_warning():
    report = campaign(one_test({"procedure.dwell_s": 0, "probe.response_time_s": 2.0}))
    assert any("breaks the audit's rules" in warning for warning in report["warnings"])
