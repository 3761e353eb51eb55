"""Each rule on both sides of its threshold, against a bench of made-up results; then whole campaigns."""

from pathlib import Path

import numpy as np
import pytest

from sartwin.fdtd import InputError, solve
from sartwin.twin import Volume, campaign, evaluate, load_scenario
from sartwin.twin.campaigns import exclusions
from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.campaigns.drift import DriftTracker
from sartwin.twin.campaigns.plans import Case, channels
from sartwin.twin.campaigns.results import Measured
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.config.campaign import Band, Host

AREA, DEPTHS = np.arange(-90.0, 91, 10), np.arange(2.0, 33, 5)


def band(name="A", low=1850, high=1910, modes=None, watts=0.1, **keys):
    return {"name": name, "low_mhz": low, "high_mhz": high, "modes": modes or [{"name": name, "power_w": watts}]} | keys


def hill(x, y, z, at):
    x, y, z = np.meshgrid(x, y, z, indexing="ij")
    return np.exp(-((x - at) ** 2 + y**2) / 450 - z / 12)


class MadeUp:
    """Each band's field is a hill, at its own place."""

    def __init__(self, sar, places=None, u=2.0, spots=None):
        self.sar, self.places, self.u, self.spots, self.log = sar, places or {}, u, spots, []

    def scans(self, case, at):
        across = np.arange(-20.0, 21, 5)
        own, scale = (
            self.places.get(case.band, 0),
            evaluate(Volume(across, across, DEPTHS, hill(across, across, DEPTHS, 0))),
        )
        grids = {"area": (AREA, AREA, DEPTHS[:1]), "zoom-1": (across + at, across, DEPTHS)}
        return {k: Volume(*g, hill(*g, own) * self.sar(case) / scale[0].sar_w_per_kg) for k, g in grids.items()}

    def measure(self, case, why, *, fast):
        self.log.append((case, "fast" if fast else "full"))
        sar, at = self.sar(case), self.places.get(case.band, 0)
        scans = self.scans(case, at) if self.places else {}
        return Measured(case, why, self.log[-1][1], (sar, sar), 0, self.u * fast, (at, 0), {}, scans)

    def spot(self, case, at_mm):
        return self.spots[case.mode]

    def volume(self, case, at_mm, grid):
        self.log.append((case, "volume"))
        return self.scans(case, at_mm[0])["zoom-1"]


def directed(sar, bench=None, **settings):
    keys = {"campaign": {"bands": [band()], "limit": "1g", "states": ["closed"]} | settings}
    bench = bench or MadeUp(sar)
    director = CampaignSequencer(Cases(load_scenario("phone-campaign", keys)), bench)
    director.carry_out()
    director.log = bench.log
    return director


def test_a_slider_in_two_bands_plans_24_measurements(sartwin):
    tests = sartwin("campaign", "phone-campaign", "--plan", "--json").json()["measurements"]
    assert len(tests) == 24
    for first in range(0, 24, 6):
        centre, edges = tests[first : first + 4], tests[first + 4 : first + 6]
        assert len({(test["band"], test["state"]) for test in centre + edges}) == 1
        assert (len({test["position"] for test in centre}), len({test["mhz"] for test in centre})) == (4, 1)
        assert edges[0]["mhz"] < centre[0]["mhz"] < edges[1]["mhz"]


@pytest.mark.parametrize(("width", "count"), [(9.9, 1), (10.1, 3), (99, 3), (101, 5), (201, 7)])
def test_channels(width, count):
    found = channels(Band(**band(low=1000 - width / 2, high=1000 + width / 2)))
    assert (len(set(found)), found[0]) == (count, 1000)


@pytest.mark.parametrize(("second", "count"), [(0.80, 6), (0.81, 8)])
def test_cases_within_3_db_get_the_other_channels(second, count):
    director = directed(lambda case: {"right-cheek": 1.2, "left-tilt": second}.get(case.position, 0.1))
    assert len(director.results) == count
    assert Case("A", "A", "closed", "right-cheek", 1850) in director.results


def test_a_wide_band_takes_every_channel_at_once_and_the_body_has_its_own_worst_case():
    assert len(directed(lambda case: 0.1, bands=[band(low=1700, high=1950)]).results) == 4 * 5
    assert (
        len(directed(lambda case: 0.1, positions=["left-cheek", "left-tilt", "body-back", "body-front"]).results) == 8
    )


@pytest.mark.parametrize(
    ("limit", "watts", "count"), [("1g", 1.6e-3, 0), ("1g", 1.7e-3, 6), ("10g", 0.02, 0), ("10g", 0.021, 6)]
)
def test_exclusion_threshold(limit, watts, count):
    assert len(directed(lambda case: 0.1, limit=limit, bands=[band(watts=watts)]).results) == count


@pytest.mark.parametrize(("other", "excluded"), [(0.59, True), (0.61, False)])
def test_less_power_is_excluded_beside_another_transmitter(other, excluded):
    bands = [band(), band("B", watts=1e-3)]
    director = directed(
        lambda case: other if case.band == "A" else 0.01, bands=bands, simultaneous=[{"bands": ["A", "B"]}]
    )
    assert ("B" in director.excluded) == excluded
    assert director.combined[0].sum_w_per_kg == pytest.approx(other + (1 if excluded else 0.01))


@pytest.mark.parametrize(
    ("bandwidth", "reading", "method"),
    [(5, 2.098, "scaled"), (5, 2.102, "full"), (3.85, 2, "scaled"), (3.8, 2, "full")],
)
def test_power_scaling(bandwidth, reading, method):
    modes = [{"name": "x", "power_w": 0.1, "bandwidth_mhz": 5}]
    modes.append(
        {"name": "y", "power_w": 0.2, "bandwidth_mhz": bandwidth, "scaled_from": "x", "duty": 0.5, "rated_w": 0.3}
    )
    director = directed(None, MadeUp(lambda case: 0.4, spots={"x": 1, "y": reading}), bands=[band(modes=modes)])
    result = director.results[Case("A", "y", "closed", "left-cheek", 1880)]
    assert (result.method, result.sar_w_per_kg[0]) == (method, pytest.approx(0.6 if method == "scaled" else 0.4))


@pytest.mark.parametrize(("second", "repeated"), [(1.53, 1), (1.54, 2)])
def test_fast_results_are_repeated_if_highest_or_near_the_limit(second, repeated):
    sar = {("left-cheek", 1880): 1.58, ("right-cheek", 1880): second}
    director = directed(lambda case: sar.get((case.position, case.mhz), 0.2), fast=True)
    assert [kind for _, kind in director.log].count("full") == repeated


@pytest.mark.parametrize(("each", "repeated"), [(0.76, 1), (0.77, 2)])
def test_fast_results_are_repeated_if_their_sum_is_near_the_limit(each, repeated):
    bands = [band(name, 1900, 1900) for name in "AB"]
    assert [kind for _, kind in together(each, 0, fast=True, bands=bands).log].count("full") == repeated


@pytest.mark.parametrize(("cheek", "tilts"), [(0.79, 0), (0.8, 2)])
def test_korean_tilt_rule_for_an_antenna_at_the_bottom(cheek, tilts):
    director = directed(lambda case: cheek if "cheek" in case.position else 0.1, rules="korea", antenna="bottom")
    assert sum("tilt" in case.position for case in director.results) == tilts


@pytest.mark.parametrize(("tilt", "mhz"), [(0.79, {1910}), (0.8, {1850, 1880, 1910})])
def test_korean_tilt_rule_for_an_antenna_at_the_top(tilt, mhz):
    director = directed(lambda case: tilt if "tilt" in case.position else case.mhz / 4000, rules="korea", antenna="top")
    assert {case.mhz for case in director.results if case.position == "left-tilt"} == mhz


@pytest.mark.parametrize(("first", "at_first_position"), [(1.45, 2 + 1 + 2), (1.46, 12)])
def test_korean_lte_rule(first, at_first_position):
    grid = [(m, w, r) for m in ("QPSK", "16QAM") for w in (10, 20) for r in ("50%", "1", "100%")]
    modes = [
        {"name": f"{m} {w} {r}", "power_w": 0.1, "modulation": m, "bandwidth_mhz": w, "resource_blocks": r}
        for m, w, r in grid
    ]
    worse = {"16QAM 10 1": first, "16QAM 20 1": 1.5, "16QAM 20 100%": 1.55}
    director = directed(
        lambda case: worse.get(case.mode, 0.3), rules="korea", bands=[band(modes=modes, technology="lte")]
    )
    assert len(director.results) == at_first_position + 3 + 2
    assert {case.mode for case in director.results if case.mhz != 1880} == {"16QAM 20 100%"}


def test_korean_lte_rule_does_not_pass_over_a_mode_with_more_power():
    grid = {"a": ("QPSK", 10, "1", 0.1), "b": ("16QAM", 20, "100%", 0.2), "c": ("16QAM", 5, "50%", 0.05)}
    keys = ("modulation", "bandwidth_mhz", "resource_blocks", "power_w")
    modes = [dict(zip(keys, values, strict=True), name=name) for name, values in grid.items()]
    director = directed(lambda case: 5 * grid[case.mode][3], rules="korea", bands=[band(modes=modes, technology="lte")])
    assert [case.mode for case in director.results] == ["a"] + ["b"] * 6


def test_korean_wlan_rule():
    modes = [
        {"name": n, "power_w": w, "group": g}
        for n, w, g in (("b", 0.05, "one"), ("g", 0.051, "one"), ("n", 0.01, "two"))
    ]
    bands = [band(low=2412, high=2472, modes=modes, technology="wlan")]
    assert [case.mode for case in directed(lambda case: 1.5, rules="korea", bands=bands).results] == ["g"] * 6 + [
        "n"
    ] * 6
    assert len(directed(lambda case: 1.5, bands=bands).results) == 36


def together(each, apart_mm, **settings):
    keys = {"bands": [band(), band("B")], "positions": ["body-back"], "simultaneous": [{"bands": ["A", "B"]}]}
    return directed(None, MadeUp(lambda case: each, {"A": -apart_mm / 2, "B": apart_mm / 2}), **keys | settings)


@pytest.mark.parametrize(("each", "method", "sar"), [(0.8, "largest", 0.8), (0.81, "volume", 1.62)])
def test_korean_summation(each, method, sar):
    (entry,) = together(each, 0, rules="korea").combined
    assert (entry.method, entry.sar_w_per_kg) == (method, pytest.approx(sar, rel=0.005))


@pytest.mark.parametrize(("overlap_s", "count"), [(29, 0), (30, 1)])
def test_a_handover_is_not_simultaneous_in_korea(overlap_s, count):
    assert (
        len(together(1, 0, rules="korea", simultaneous=[{"bands": ["A", "B"], "overlap_s": overlap_s}]).combined)
        == count
    )


@pytest.mark.parametrize(("each", "count"), [(0.40, 2 * 6), (0.41, 2 * 12)])
def test_a_sum_within_3_db_needs_the_other_channels(each, count):
    assert (
        len(directed(lambda case: each, bands=[band(), band("B")], simultaneous=[{"bands": ["A", "B"]}]).results)
        == count
    )


@pytest.mark.parametrize(("apart_mm", "method"), [(39, "highest"), (36, "sum")])
def test_the_highest_alone_counts_if_the_areas_add_under_5_percent(apart_mm, method):
    assert together(0.3, apart_mm, combination="highest").combined[0].method == method


@pytest.mark.parametrize("method", ["area", "volume"])
def test_sums_in_space_against_quadrature(method):
    fine, depths = np.arange(-40.0, 40, 0.25) + 0.125, np.arange(0.125, 10, 0.25)
    one, both = (
        sum(hill(fine, fine[140:180], depths, at) for at in places).mean(axis=(1, 2)) for places in ([0], [-14, 14])
    )
    expected = 0.3 * np.convolve(both, np.ones(40)).max() / np.convolve(one, np.ones(40)).max()
    assert together(0.3, 28, combination=method).combined[0].sar_w_per_kg == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("share", "keys", "exempt"),
    [
        (0.25, {}, True),
        (0.26, {}, False),
        (0.5, {"named": True}, True),
        (0.51, {"named": True}, False),
        (0.1, {"distance_mm": 25}, False),
        (0.1, {"power_w": 0.11}, False),
        (0.1, {"gain_over_tested_db": 0.1}, False),
    ],
)
def test_hosts_of_a_module(share, keys, exempt):
    host = Host(**{"name": "laptop", "distance_mm": 26, "power_w": 0.1} | keys)
    assert (not exclusions.host_needs_a_test(host, share, 25, 0.1)) == exempt


def test_dongles_and_microphones():
    dongle = directed(lambda case: 0.1, rules="korea", device="dongle")
    assert len({case.position for case in dongle.results}) == 5
    microphone = directed(
        lambda case: 0.5 if case.position == "turned-135" else 0.1, rules="korea", device="microphone"
    )
    assert [kind for _, kind in microphone.log] == ["fast"] * 8 + ["full"] * 3
    assert {case.position for case in microphone.results} == {"turned-135"}


def test_turning_a_handset_by_half_a_turn_shows_its_back():
    cases = Cases(
        load_scenario(
            "phone-campaign", {"campaign.rules": "korea", "campaign.limit": "1g", "campaign.device": "microphone"}
        )
    )
    turned, back = (
        cases.scenario_of(Case("PCS1900", "PCS1900", "closed", at, 1880)) for at in ("turned-180", "body-back")
    )
    assert solve(turned.scene).peak_sar() == pytest.approx(solve(back.scene).peak_sar(), rel=0.01)


def test_the_three_drift_methods():
    summed = DriftTracker("sum")
    assert [summed.add(600, fall) for fall in (0.4, 0.25, -0.1, 0.31)] == pytest.approx([0.4, 0.65, 0.65, 0.96])
    assert [summed.is_too_much(fall) for fall in (1.0, 1.01)] == [False, True]
    curve = DriftTracker("curve", [(0, 0), (1000, 0.2), (3000, 1.2)])
    assert [curve.add(1000, 0.9) for _ in range(3)] == pytest.approx([0.2, 0.7, 1.2])
    returned = DriftTracker("return")
    assert [returned.add(600, 0.1, fall) for fall in (0.3, -0.1)] == [0.3, 0]
    assert [returned.is_too_much(fall) for fall in (0.99, 1.0)] == [False, True]


def dipole(**settings):
    bands = [band(watts=0.25), band("B", 2400, 2480, watts=0.1, source={"offset_y_mm": 20.0})]
    keys = {"source": {"kind": "dipole", "feed": "battery"}, "battery": {"capacity_mah": 300, "voltage_exponent": 2}}
    keys |= {"errors": {"all": False, "battery_sag": True}, "procedure": {"zoom_step_mm": 7.5}, "signal": {}}
    return load_scenario("battery-drift", keys | {"campaign": {"bands": bands, "positions": ["body-back"]} | settings})


@pytest.mark.parametrize("method", ["curve", "sum", "return", "recharge"])
def test_the_battery_runs_down_over_tests_and_each_method_makes_up_for_it(method):
    report = campaign(dipole(drift_method=method))
    tests, battery = report["measurements"], report["battery"]
    assert len(tests) == 6
    assert max(test["corrected_db"] for test in tests) <= 1
    assert battery["recharges"] >= 1
    assert (battery["dropped_tests"] > 0) == (method != "recharge")
    # Under load even a full cell is under its rated volts, which no method can see.
    assert [test["sar_1g_w_per_kg"] / test["true_1g_w_per_kg"] for test in tests] == pytest.approx([1] * 6, abs=0.1)
    assert not report["passed"]


def test_a_campaign_resumes_and_adds_in_space(tmp_path):
    def interrupt(stage, done, total):
        if stage.startswith("Test 4"):
            raise KeyboardInterrupt

    scenario = dipole(simultaneous=[{"bands": ["A", "B"]}], combination="volume", drift_method="recharge")
    with pytest.raises(KeyboardInterrupt):
        campaign(scenario, out=tmp_path, progress=interrupt)
    resumed, whole = campaign(scenario, out=tmp_path), campaign(scenario)
    assert resumed.pop("resumed_tests") - whole.pop("resumed_tests") == 3
    assert resumed | {"wall_time_s": 0} == whole | {"wall_time_s": 0}
    (entry,) = whole["simultaneous"]
    assert (
        max(test["sar_1g_w_per_kg"] for test in whole["measurements"]) < entry["sar_w_per_kg"] < entry["sum_w_per_kg"]
    )
    assert whole["sar_1g_w_per_kg"] < whole["reported_w_per_kg"] == entry["sar_w_per_kg"]
    assert not whole["reduction"]["missed_worst"]


def test_a_reduction_says_what_it_saved(sartwin):
    Path("s.toml").write_text(
        'frequency_mhz = 2450\nsource = {kind = "dipole", feed = "battery"}\n'
        '[campaign]\nrules = "korea"\npositions = ["body-back"]\n'
        '[[campaign.bands]]\nname = "WLAN"\nlow_mhz = 2412\nhigh_mhz = 2472\ntechnology = "wlan"\n'
        'modes = [{name = "b", power_w = 0.02}, {name = "g", power_w = 0.01}]\n'
    )
    report = sartwin("run", "s.toml", "--json").json()
    assert (report["reduction"]["measured"], report["reduction"]["possible"], report["passed"]) == (3, 6, True)
    assert report["reduction"]["saved_s"] == pytest.approx(report["bench_time_s"], rel=0.01)
    assert report["sar_1g_w_per_kg"] == pytest.approx(report["truth"]["sar_1g_w_per_kg"], rel=0.1)
    assert "was not missed" in sartwin("campaign", "s.toml", "--out", report["run_folder"]).stdout


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"campaign.simultaneous": [{"bands": ["GSM850", "PCS190"]}]}, "did you mean|no band PCS190"),
        ({"campaign.antenna": "top"}, 'only where campaign.rules is "korea"'),
        ({"campaign.bands": [band(low=5100, high=5200)]}, "the handsets work from 700 to 2700 MHz"),
        ({"campaign.bands[1].modes[1].rated_w": 0.1}, "rated_w is under"),
        ({"procedure.kind": "fast-scan"}, "set campaign.fast"),
        ({"source.power_w": 0.1}, "use each mode's power_w"),
        ({"signal.kind": "gsm"}, "use each mode's signal"),
        ({"source.position": "tilt"}, "use campaign.positions"),
        ({"liquid.permittivity": 50}, "the standard's liquid for each channel"),
    ],
)
def test_mistakes_show_before_any_test(keys, message):
    with pytest.raises(InputError, match=message):
        campaign(load_scenario("phone-campaign", keys))
