"""Whole campaigns on the simulated bench."""

import json
from pathlib import Path

import pytest

from sartwin.fdtd import InputError, solve
from sartwin.twin import campaign, load_scenario
from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.plans import Case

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


def test_a_slider_in_two_bands_plans_24_measurements(sartwin):
    tests = sartwin("campaign", "phone-campaign", "--plan", "--json").json()["measurements"]
    assert len(tests) == 24
    for first in range(0, 24, 6):
        centre = tests[first : first + 4]
        edges = tests[first + 4 : first + 6]
        assert len({(test["band"], test["state"]) for test in centre + edges}) == 1
        assert len({test["position"] for test in centre}) == 4
        assert len({test["mhz"] for test in centre}) == 1
        assert edges[0]["mhz"] < centre[0]["mhz"] < edges[1]["mhz"]


def test_a_handset_turned_by_180_degrees_has_the_sar_of_its_back():
    overrides = {"campaign.rules": "korea", "campaign.limit": "1g", "campaign.device": "microphone"}
    cases = Cases(load_scenario("phone-campaign", overrides))
    turned = cases.scenario_of(Case("PCS1900", "PCS1900", "closed", "turned-180", 1880))
    back = cases.scenario_of(Case("PCS1900", "PCS1900", "closed", "body-back", 1880))
    assert solve(turned.scene).peak_sar() == pytest.approx(solve(back.scene).peak_sar(), rel=0.01)


@pytest.mark.parametrize("method", ["curve", "sum", "return", "recharge"])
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


def test_an_interrupted_campaign_with_volume_scans_resumes_to_the_same_result(tmp_path):
    def interrupt(stage, done, total):
        if stage.startswith("Test 4"):
            raise KeyboardInterrupt

    scenario = dipole_campaign(simultaneous=[{"bands": ["A", "B"]}], combination="volume", drift_method="recharge")
    with pytest.raises(KeyboardInterrupt):
        campaign(scenario, out=tmp_path, progress=interrupt)
    resumed = campaign(scenario, out=tmp_path)
    uninterrupted = campaign(scenario)
    assert resumed.pop("resumed_tests") - uninterrupted.pop("resumed_tests") == 3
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

    _, first_entry, *_ = (tmp_path / "campaign-progress.jsonl").read_text().splitlines()
    key, test = json.loads(first_entry)
    assert key == "1/full/A, body-back, 1880 MHz"
    assert test.keys() >= {"kind", "sar_w_per_kg", "fall_db", "details", "failed", "papers", "cell", "scans"}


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
    assert report["reduction"]["saved_s"] == pytest.approx(report["bench_time_s"], rel=0.01)
    assert report["sar_1g_w_per_kg"] == pytest.approx(report["truth"]["sar_1g_w_per_kg"], rel=0.1)
    assert "was not missed" in sartwin("campaign", "s.toml", "--out", report["run_folder"]).stdout


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"campaign.simultaneous": [{"bands": ["GSM850", "PCS190"]}]}, "did you mean|no band PCS190"),
        ({"campaign.antenna": "top"}, 'only where campaign.rules is "korea"'),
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
