"""Each rule of a campaign on both sides of its threshold, with a fake bench that returns chosen results."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from sartwin.fdtd import InputError
from sartwin.twin import Volume, evaluate, load_scenario
from sartwin.twin.campaigns import exclusions, verdict
from sartwin.twin.campaigns.cases import Case, Cases
from sartwin.twin.campaigns.drift import DriftTracker
from sartwin.twin.campaigns.results import CaseResult, PeakSar
from sartwin.twin.campaigns.sequencer import CampaignSequencer
from sartwin.twin.config.campaign import Host

AREA_X_MM = np.arange(-50.0, 51, 10)
AREA_Y_MM = np.arange(-20.0, 21, 10)
ZOOM_MM = np.arange(-20.0, 21, 5)
DEPTHS_MM = np.arange(2.0, 33, 5)
FAST_U_PERCENT = 2.0
MODULE = {"rules": "korea", "device": "module", "separation_mm": 25}


def band(name="A", low_mhz=1850, high_mhz=1910, modes=None, power_w=0.1, **keys):
    modes = modes or [{"name": name, "power_w": power_w}]
    return {"name": name, "low_mhz": low_mhz, "high_mhz": high_mhz, "modes": modes} | keys


def lte_mode(name, modulation, bandwidth_mhz, resource_blocks, power_w=0.1):
    factors = {"modulation": modulation, "bandwidth_mhz": bandwidth_mhz, "resource_blocks": resource_blocks}
    return {"name": name, "power_w": power_w} | factors


def gaussian_sar(x, y, z, peak_x_mm):
    x, y, z = np.meshgrid(x, y, z, indexing="ij")
    return np.exp(-((x - peak_x_mm) ** 2 + y**2) / 450 - z / 12)


class FakeBench:
    """A measurement backend whose SAR is a function of the case. `log` has the kind of each scan that it made.

    With `peaks_x_mm`, each band also has scans of a Gaussian peak at its own x. `spot_readings` are by mode.
    """

    def __init__(self, sar_of, peaks_x_mm=None, spot_readings=None):
        self.sar_of = sar_of
        self.peaks_x_mm = peaks_x_mm or {}
        self.spot_readings = spot_readings
        self.log = []

    def measure(self, case, reason, *, fast):
        method = "fast" if fast else "full"
        self.log.append(method)
        sar = self.sar_of(case)
        peak_x_mm = self.peaks_x_mm.get(case.band, 0)
        scans = {}
        if self.peaks_x_mm:
            scans["area"] = self._scan(case, AREA_X_MM, AREA_Y_MM, DEPTHS_MM[:1])
            scans["zoom-1"] = self._scan(case, ZOOM_MM + peak_x_mm, ZOOM_MM, DEPTHS_MM)
        u_percent = FAST_U_PERCENT if fast else 0
        return CaseResult(
            case, reason, method, PeakSar(sar, sar), fast_u_percent=u_percent, peak_mm=(peak_x_mm, 0), scans=scans
        )

    def spot_check(self, case, at_mm):
        return self.spot_readings[case.mode]

    def volume_scan(self, case, at_mm, grid):
        self.log.append("volume")
        return self._scan(case, ZOOM_MM + at_mm[0], ZOOM_MM, DEPTHS_MM)

    def _scan(self, case, x, y, z):
        """Return the band's Gaussian on a grid, scaled so that its peak 1 g cube is the case's SAR."""
        unit_cube, _ = evaluate(Volume(ZOOM_MM, ZOOM_MM, DEPTHS_MM, gaussian_sar(ZOOM_MM, ZOOM_MM, DEPTHS_MM, 0)))
        sar = gaussian_sar(x, y, z, self.peaks_x_mm[case.band]) * self.sar_of(case) / unit_cube.sar_w_per_kg
        return Volume(x, y, z, sar)


def cases_of(rules=None, **settings):
    overrides = {"campaign": {"bands": [band()], "limit": "1g", "states": ["closed"]} | settings, "rules": rules}
    return Cases(load_scenario("phone-campaign", overrides))


def edited(based_on, **tables):
    """Return a user's rule set that changes some of a built-in one's `[campaign]` tables."""
    return {"based_on": based_on, "campaign": tables}


def one_mode(**keys):
    return [band(modes=[{"name": "A", "power_w": 0.05} | keys])]


def run_on(bench, **settings):
    sequencer = CampaignSequencer(cases_of(**settings), bench)
    sequencer.run()
    return sequencer


def run_with_sar(sar_of, **settings):
    return run_on(FakeBench(sar_of), **settings)


def run_two_simultaneous_bands(sar_of_each, apart_mm, **settings):
    defaults = {"bands": [band(), band("B")], "positions": ["body-back"], "simultaneous": [{"bands": ["A", "B"]}]}
    bench = FakeBench(lambda case: sar_of_each, peaks_x_mm={"A": -apart_mm / 2, "B": apart_mm / 2})
    return run_on(bench, **defaults | settings)


@pytest.mark.parametrize(("width_mhz", "count"), [(10, 1), (10.1, 3), (100, 3), (101, 5), (200, 5), (201, 7)])
def test_a_wider_band_has_more_channels_and_the_centre_is_first(width_mhz, count):
    cases = cases_of(bands=[band(low_mhz=1000 - width_mhz / 2, high_mhz=1000 + width_mhz / 2)])
    frequencies = cases.channels(cases.bands["A"], "left-cheek")
    assert len(set(frequencies)) == count
    assert frequencies[0] == 1000


@pytest.mark.parametrize(("second_highest", "count"), [(0.80, 6), (0.81, 8)])
def test_cases_within_3_db_get_the_other_channels(second_highest, count):
    sar = {"right-cheek": 1.2, "left-tilt": second_highest}
    results = run_with_sar(lambda case: sar.get(case.position, 0.1)).results
    assert len(results) == count
    assert Case("A", "A", "closed", "right-cheek", 1850) in results


def test_a_wide_band_is_measured_on_every_channel_in_every_position():
    assert len(run_with_sar(lambda case: 0.1, bands=[band(low_mhz=1700, high_mhz=1950)]).results) == 4 * 5


def test_the_head_and_the_body_each_have_their_own_worst_case():
    positions = ["left-cheek", "left-tilt", "body-back", "body-front"]
    assert len(run_with_sar(lambda case: 0.1, positions=positions).results) == 8


@pytest.mark.parametrize(
    ("limit", "power_w", "count"), [("1g", 1.6e-3, 0), ("1g", 1.7e-3, 6), ("10g", 0.02, 0), ("10g", 0.021, 6)]
)
def test_a_band_up_to_the_exclusion_threshold_is_not_measured(limit, power_w, count):
    assert len(run_with_sar(lambda case: 0.1, limit=limit, bands=[band(power_w=power_w)]).results) == count


@pytest.mark.parametrize(("other_sar", "excluded"), [(0.59, True), (0.61, False)])
def test_the_exclusion_threshold_is_lower_beside_another_transmitter(other_sar, excluded):
    sequencer = run_with_sar(
        lambda case: other_sar if case.band == "A" else 0.01,
        bands=[band(), band("B", power_w=1e-3)],
        simultaneous=[{"bands": ["A", "B"]}],
    )
    assert ("B" in sequencer.excluded) == excluded
    assert sequencer.combined[0].sum_w_per_kg == pytest.approx(other_sar + (1 if excluded else 0.01))


@pytest.mark.parametrize(
    ("bandwidth_mhz", "reading", "method"),
    [(5, 2.098, "scaled"), (5, 2.102, "full"), (3.85, 2, "scaled"), (3.8, 2, "full")],
)
def test_a_mode_is_scaled_only_if_its_bandwidth_and_spot_check_agree(bandwidth_mhz, reading, method):
    modes = [
        {"name": "x", "power_w": 0.1, "bandwidth_mhz": 5},
        {"name": "y", "power_w": 0.2, "bandwidth_mhz": bandwidth_mhz, "scaled_from": "x", "duty": 0.5, "rated_w": 0.3},
    ]
    bench = FakeBench(lambda case: 0.4, spot_readings={"x": 1, "y": reading})
    result = run_on(bench, bands=[band(modes=modes)]).results[Case("A", "y", "closed", "left-cheek", 1880)]
    assert result.method == method
    assert result.sar.sar_1g_w_per_kg == pytest.approx(0.6 if method == "scaled" else 0.4)


@pytest.mark.parametrize(("second_highest", "full_scans"), [(1.53, 1), (1.54, 2)])
def test_fast_results_are_repeated_if_highest_or_near_the_limit(second_highest, full_scans):
    sar = {("left-cheek", 1880): 1.58, ("right-cheek", 1880): second_highest}
    sequencer = run_with_sar(lambda case: sar.get((case.position, case.mhz), 0.2), fast=True)
    assert sequencer.backend.log.count("fast") == 4
    assert sum(result.method == "full" for case, result in sequencer.results.items() if case.mhz == 1880) == full_scans


def test_a_fast_scan_does_step_1_only_and_its_highest_is_repeated_even_if_step_2_is_higher():
    sequencer = run_with_sar(lambda case: 0.3 if case.mhz == 1880 else 0.5, fast=True)
    assert sequencer.backend.log == ["fast"] * 4 + ["full"] * 3
    assert all(result.reason == "step 1" for result in sequencer.results.values() if result.method == "fast")


@pytest.mark.parametrize(("sar_of_each", "full_scans"), [(0.76, 1), (0.77, 2)])
def test_fast_results_are_repeated_if_their_sum_is_near_the_limit(sar_of_each, full_scans):
    bands = [band("A", 1900, 1900), band("B", 1900, 1900)]
    assert run_two_simultaneous_bands(sar_of_each, 0, fast=True, bands=bands).backend.log.count("full") == full_scans


@pytest.mark.parametrize(("cheek_sar", "tilt_count"), [(0.8, 0), (0.801, 2)])
def test_korean_bottom_antenna_skips_tilt_if_cheek_is_at_most_half_the_limit(cheek_sar, tilt_count):
    sequencer = run_with_sar(
        lambda case: cheek_sar if "cheek" in case.position else 0.1, rules="korea", antenna="bottom"
    )
    assert sum("tilt" in case.position for case in sequencer.results) == tilt_count


@pytest.mark.parametrize(("tilt_sar", "tilt_mhz"), [(0.8, {1910}), (0.801, {1850, 1880, 1910})])
def test_korean_top_antenna_tilts_on_one_channel_if_that_is_at_most_half_the_limit(tilt_sar, tilt_mhz):
    sequencer = run_with_sar(
        lambda case: tilt_sar if "tilt" in case.position else case.mhz / 4000, rules="korea", antenna="top"
    )
    assert {case.mhz for case in sequencer.results if case.position == "left-tilt"} == tilt_mhz


@pytest.mark.parametrize(("first_sar", "modes_tried"), [(1.45, 2 + 1 + 2), (1.46, 12)])
def test_korean_lte_varies_one_factor_at_a_time_unless_the_first_results_are_high(first_sar, modes_tried):
    modes = [
        lte_mode(" ".join(map(str, factors)), *factors)
        for factors in product(("QPSK", "16QAM"), (10, 20), ("50%", "1", "100%"))
    ]
    sar = {"16QAM 10 1": first_sar, "16QAM 20 1": 1.5, "16QAM 20 100%": 1.55}
    bands = [band(modes=modes, technology="lte")]
    results = run_with_sar(lambda case: sar.get(case.mode, 0.3), rules="korea", bands=bands).results
    other_positions, other_channels = 3, 2
    assert len(results) == modes_tried + other_positions + other_channels
    assert {case.mode for case in results if case.mhz != 1880} == {"16QAM 20 100%"}


def test_korean_lte_also_tries_a_mode_with_more_power():
    modes = [
        lte_mode("a", "QPSK", 10, "1", power_w=0.1),
        lte_mode("b", "16QAM", 20, "100%", power_w=0.2),
        lte_mode("c", "16QAM", 5, "50%", power_w=0.05),
    ]
    sar = {mode["name"]: 5 * mode["power_w"] for mode in modes}
    results = run_with_sar(
        lambda case: sar[case.mode], rules="korea", bands=[band(modes=modes, technology="lte")]
    ).results
    assert [case.mode for case in results] == ["a"] + ["b"] * 6


def test_korean_wlan_measures_only_the_strongest_mode_of_each_group():
    modes = [
        {"name": "b", "power_w": 0.05, "group": "one"},
        {"name": "g", "power_w": 0.051, "group": "one"},
        {"name": "n", "power_w": 0.01, "group": "two"},
    ]
    bands = [band(low_mhz=2412, high_mhz=2472, modes=modes, technology="wlan")]
    korean = run_with_sar(lambda case: 1.5, rules="korea", bands=bands, positions=["left-cheek"]).results
    assert [case.mode for case in korean] == ["g"] * 6 + ["n"] * 6
    assert len(run_with_sar(lambda case: 1.5, bands=bands).results) == 36


@pytest.mark.parametrize(("sar_of_each", "method", "reported"), [(0.8, "largest", 0.8), (0.81, "volume", 1.62)])
def test_korean_sum_reports_the_largest_value_unless_it_is_over_the_limit(sar_of_each, method, reported):
    (combined,) = run_two_simultaneous_bands(sar_of_each, 0, rules="korea").combined
    assert combined.method == method
    assert combined.sar_w_per_kg == pytest.approx(reported, rel=0.005)


@pytest.mark.parametrize(
    ("device", "overlap_s", "count"), [(MODULE, 29.9, 0), (MODULE, 30, 1), ({"rules": "korea"}, 1, 1), ({}, 1, 1)]
)
def test_only_a_korean_module_has_a_handover_that_is_not_simultaneous(device, overlap_s, count):
    simultaneous = [{"bands": ["A", "B"], "overlap_s": overlap_s}]
    assert len(run_two_simultaneous_bands(0.1, 0, simultaneous=simultaneous, **device).combined) == count


@pytest.mark.parametrize(
    ("positions", "at_head", "at_body"), [([], 4, 6), (["body-back"], 0, 6), (["left-cheek"], 4, 0)]
)
def test_korean_wlan_takes_six_faces_and_so_does_a_band_that_transmits_with_it(positions, at_head, at_body):
    bands = [band("W", 2436, 2438, technology="wlan"), band("A"), band("B")]
    results = run_with_sar(
        lambda case: 0.1, rules="korea", bands=bands, positions=positions, simultaneous=[{"bands": ["W", "A"]}]
    ).results
    tested = {name: {case.position for case in results if case.band == name} for name in "WAB"}
    assert sum(name.startswith("body") for name in tested["W"]) == at_body
    assert len(tested["W"]) == at_head + at_body
    assert tested["A"] == tested["W"]
    assert len(tested["B"]) == (len(positions) or 4)
    assert {case.mhz for case in results if case.band == "W"} == {2436, 2437, 2438}  # although the band is narrow


@pytest.mark.parametrize(("method", "reported"), [("sum", 0.6), ("highest", 0.3)])
def test_korea_allows_the_methods_of_part_2(method, reported):
    (combined,) = run_two_simultaneous_bands(0.3, 60, rules="korea", combination=method).combined
    assert (combined.method, combined.sar_w_per_kg) == (method, pytest.approx(reported))


@pytest.mark.slow
@pytest.mark.parametrize(("front_sar", "front_method"), [(0.81, "area"), (0.95, "volume")])
def test_the_korean_reported_value_is_a_volume_scan_even_if_that_is_under_the_estimate(front_sar, front_method):
    class LowerVolumes(FakeBench):
        def volume_scan(self, case, at_mm, grid):
            scan = super().volume_scan(case, at_mm, grid)
            return replace(scan, sar_w_per_kg=0.9 * scan.sar_w_per_kg)

    bench = LowerVolumes(lambda case: 1.0 if case.position == "body-back" else front_sar, {"A": 0, "B": 0})
    settings = {"positions": ["body-back", "body-front"], "simultaneous": [{"bands": ["A", "B"]}]}
    back, front = run_on(bench, rules="korea", bands=[band(), band("B")], **settings).combined
    assert (back.method, front.method) == ("volume", front_method)
    assert front.sar_w_per_kg < back.sar_w_per_kg == pytest.approx(1.8, rel=0.005)


@pytest.mark.parametrize("rules", ["korea", "fcc"])
def test_rules_without_the_low_power_exclusion_measure_every_band(rules):
    assert run_with_sar(lambda case: 0.1, rules=rules, bands=[band(power_w=1e-3)]).results


@pytest.mark.parametrize(
    ("settings", "is_assumed"),
    [
        ({"positions": ["body-back"]}, True),
        ({"positions": ["body-back"], "separation_mm": 15}, False),
        ({"positions": ["left-cheek"]}, False),
        ({"rules": "korea", "bands": [band(technology="wlan")]}, True),
        ({"rules": "korea", "device": "dongle"}, False),
    ],
)
def test_an_assumed_separation_from_the_body_gets_a_warning(settings, is_assumed):
    assert any("assumed to be 15 mm" in text for text in cases_of(**settings).assumptions()) == is_assumed


@pytest.mark.parametrize(("sar_of_each", "count"), [(0.40, 2 * 6), (0.41, 2 * 12)])
def test_a_sum_within_3_db_needs_the_other_channels(sar_of_each, count):
    sequencer = run_with_sar(lambda case: sar_of_each, bands=[band(), band("B")], simultaneous=[{"bands": ["A", "B"]}])
    assert len(sequencer.results) == count


@pytest.mark.parametrize(("apart_mm", "method"), [(39, "highest"), (36, "sum")])
def test_the_highest_band_counts_alone_if_the_area_scans_add_under_5_percent(apart_mm, method):
    assert run_two_simultaneous_bands(0.3, apart_mm, combination="highest").combined[0].method == method


@pytest.mark.parametrize("method", ["area", "volume"])
def test_the_combined_cube_matches_numerical_integration(method):
    def peak_cube(peaks_x_mm):
        """Slide a 10 mm cube of 40 cells a side along x, and return its highest sum."""
        x = np.arange(-40.0, 40, 0.25) + 0.125
        y = x[np.abs(x) < 5]
        z = np.arange(0.125, 10, 0.25)
        along_x = sum(gaussian_sar(x, y, z, peak_x_mm) for peak_x_mm in peaks_x_mm).mean(axis=(1, 2))
        return np.convolve(along_x, np.ones(40)).max()

    expected = 0.3 * peak_cube([-14, 14]) / peak_cube([0])
    (combined,) = run_two_simultaneous_bands(0.3, 28, combination=method).combined
    assert combined.sar_w_per_kg == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("fraction_of_limit", "keys", "exempt"),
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
def test_a_host_is_exempt_only_if_it_meets_every_condition(fraction_of_limit, keys, exempt):
    host = Host(**{"name": "laptop", "distance_mm": 26, "power_w": 0.1} | keys)
    reason = exclusions.reason_to_test_host(
        host, exclusions.module_rules(cases_of(**MODULE)), fraction_of_limit, tested_mm=25, tested_w=0.1
    )
    assert (not reason) == exempt


def test_a_dongle_is_tested_in_five_positions():
    results = run_with_sar(lambda case: 0.1, rules="korea", device="dongle").results
    assert len({case.position for case in results}) == 5


def test_a_microphone_is_tested_in_the_strongest_of_eight_directions():
    sequencer = run_with_sar(
        lambda case: 0.5 if case.position == "turned-135" else 0.1, rules="korea", device="microphone"
    )
    assert sequencer.backend.log == ["fast"] * 8 + ["full"] * 3
    assert {case.position for case in sequencer.results} == {"turned-135"}


def test_the_sum_method_adds_each_power_drop_and_ignores_a_rise():
    tracker = DriftTracker("sum")
    corrections_db = [tracker.add_test(600, drop_db) for drop_db in (0.4, 0.25, -0.1, 0.31)]
    assert corrections_db == pytest.approx([0.4, 0.65, 0.65, 0.96])
    assert not tracker.exceeds_limit(1.0, max_drop_db=1)
    assert tracker.exceeds_limit(1.01, max_drop_db=1)


def test_the_curve_method_reads_the_discharge_curve_at_the_total_time():
    tracker = DriftTracker("curve", [(0, 0), (1000, 0.2), (3000, 1.2)])
    assert [tracker.add_test(1000, 0.9) for _ in range(3)] == pytest.approx([0.2, 0.7, 1.2])


def test_the_return_method_uses_the_drop_at_the_reference_point():
    tracker = DriftTracker("return")
    assert [tracker.add_test(600, 0.1, drop_db) for drop_db in (0.3, -0.1)] == [0.3, 0]
    assert not tracker.exceeds_limit(0.99, max_drop_db=1)
    assert tracker.exceeds_limit(1.0, max_drop_db=1)


def test_the_fcc_example_of_reported_sar():
    (mode,) = (
        cases_of("fcc", bands=one_mode(measured_dbm=17.05, tune_up_dbm=17.5, tested_duty=1 / 1.002)).bands["A"].modes
    )
    assert 0.167 * mode.scale_factor == pytest.approx(0.19, abs=0.005)
    assert mode.scale_factor == pytest.approx(1.109 * 1.002, abs=0.001)


@pytest.mark.parametrize(
    ("rules", "keys", "factor", "warning"),
    [
        ("fcc", {"measured_dbm": 17.5, "tune_up_dbm": 17.5}, 1, ""),
        ("fcc", {"measured_dbm": 17.6, "tune_up_dbm": 17.5}, 1, "over its tune-up limit"),
        ("fcc", {"rated_w": 0.06}, 1.2, ""),
        ("fcc", {}, 1, "assumed to be the tune-up limit"),
        (None, {}, 1, ""),
    ],
)
def test_sar_is_never_scaled_down_and_a_missing_tune_up_limit_gets_a_warning(rules, keys, factor, warning):
    cases = cases_of(rules, bands=one_mode(**keys))
    assert cases.bands["A"].modes[0].scale_factor == pytest.approx(factor)
    assert [warning in text for text in cases.assumptions()] == ([True] if warning else [])


def test_the_fcc_example_of_the_separation_ratio():
    bench = FakeBench(lambda case: 1.20 if case.band == "A" else 0.55, {"A": -30, "B": 30})
    settings = {"bands": [band(), band("B")], "positions": ["body-back"], "simultaneous": [{"bands": ["A", "B"]}]}
    (combined,) = run_on(bench, rules="fcc", **settings).combined
    assert combined.separation_ratio == pytest.approx(0.039, abs=0.0005)
    assert (combined.method, combined.sar_w_per_kg, combined.peak_distance_mm) == ("separation-ratio", 1.2, 60)


@pytest.mark.parametrize(
    ("sar_of_each", "apart_mm", "method"),
    [(0.8, 0, "sum"), (0.801, 0, "volume"), (0.875, 57.9, "separation-ratio"), (0.875, 57.8, "volume")],
)
def test_an_fcc_sum_over_the_limit_needs_volume_scans_unless_the_peaks_are_apart(sar_of_each, apart_mm, method):
    assert run_two_simultaneous_bands(sar_of_each, apart_mm, rules="fcc").combined[0].method == method


@pytest.mark.parametrize(
    "values",
    [
        [0.799],
        [0.80, 0.80],
        [1.0, 1.2],
        [1.0, 1.201, 1.0],
        [1.0, 0.83, 1.0],
        [1.449, 1.449],
        [1.4, 1.45, 1.4],
        [1.5, 1.5, 1.26],
        [1.499, 1.45, 1.2],
        [1.5, 1.45, 1.2, 1.55],
    ],
)
def test_fcc_repeats_follow_the_measured_values_and_the_highest_is_reported(values):
    remaining = list(values)
    bands = [band("A", 1880, 1880, modes=[{"name": "A", "power_w": 0.1, "rated_w": 0.2}])]
    sequencer = run_with_sar(lambda case: 2 * remaining.pop(0), rules="fcc", bands=bands, positions=["body-back"])
    assert not remaining
    assert [repeats.measured_1g_w_per_kg for repeats in sequencer.repeats] == ([values] if values[1:] else [])
    assert [result.sar.sar_1g_w_per_kg for result in sequencer.results.values()] == [2 * max(values)]


@pytest.mark.parametrize(("width_mhz", "threshold"), [(50, 0.7), (51, 0.5), (250, 0.5), (251, 0)])
@pytest.mark.parametrize("excess", [0, 0.001])
def test_the_centre_stands_for_a_band_up_to_the_threshold_for_its_width(width_mhz, threshold, excess):
    # The built-in thresholds are only recalled, so this test states its own.
    centre_only = [{"up_to_width_mhz": 50, "up_to_w_per_kg": 0.7}, {"up_to_width_mhz": 250, "up_to_w_per_kg": 0.5}]
    rules = edited("fcc", channels={"centre_only": centre_only})
    bands = [band("A", 1800, 1800 + width_mhz)]
    results = run_with_sar(lambda case: threshold + excess, rules=rules, bands=bands).results
    assert (len(results) == 4) == (threshold > 0 and not excess)


def test_a_full_scan_that_crosses_a_threshold_brings_the_other_channels():
    values = iter([0.01, 0.9])
    results = run_with_sar(lambda case: next(values, 0.9), rules="fcc", positions=["body-back"], fast=True).results
    assert len(results) == 3


@pytest.mark.parametrize(("rated_w", "count"), [(0.2, 6), (0.21, 12)])
def test_a_scaled_mode_near_the_limit_brings_the_other_channels(rated_w, count):
    measured = {"name": "x", "power_w": 0.1, "bandwidth_mhz": 5}
    modes = [measured, measured | {"name": "y", "scaled_from": "x", "rated_w": rated_w}]
    results = run_on(FakeBench(lambda case: 0.4, spot_readings={"x": 1, "y": 1}), bands=[band(modes=modes)]).results
    assert sum(case.mode == "y" for case in results) == count


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({}, 6),
        ({"limits": {"sar_1g_w_per_kg": 0.99}}, 12),
        ({"campaign": {"channels": {"near_limit_db": 5.1}}}, 12),
        ({"campaign": {"channels": {"near_limit_db": 5.0}}}, 6),
        ({"campaign": {"channels": {"one_up_to_percent": 4}}}, 4),
        ({"campaign": {"channels": {"three_up_to_percent": 3}}}, 20),
        ({"head": {"campaign": {"channels": {"one_up_to_percent": 4}}}}, 4),
        ({"body": {"campaign": {"channels": {"one_up_to_percent": 4}}}}, 6),
        ({"campaign": {"phone": {"positions": ["left-cheek"]}}}, 3),
    ],
)
def test_an_edited_rule_set_changes_the_plan(changes, count):
    assert len(run_with_sar(lambda case: 0.5, rules={"based_on": "iec-62209-1"} | changes).results) == count


@pytest.mark.parametrize(
    ("overrides", "names"),
    [
        ({}, "iec-62209-1"),
        ({"campaign.rules": "iec", "campaign.positions": ["body-back", "left-tilt"]}, "iec-62209-1 and iec-62209-2"),
        ({"campaign.rules": "korea"}, "korea"),
        ({"campaign.rules": "korea", "rules": "korea"}, "korea"),
        ({"rules": "fcc"}, "fcc"),
    ],
)
def test_the_rules_come_from_the_phantoms_or_from_either_key(overrides, names):
    assert Cases(load_scenario("phone-campaign", {"campaign.limit": "1g"} | overrides)).rule_names == names


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rules": "korea", "device": "module"}, "separation_mm: required, as a module has no default distance"),
        ({"device": "dongle"}, "no plan for a dongle"),
        ({"rules": "fcc", "limit": "10g"}, "fcc have no limit over 10 g"),
        ({"rules": "fcc", "combination": "highest"}, 'fcc do not allow "highest"'),
        ({"rules": edited("fcc", simultaneous={"separation_ratio": False})}, "needs the table separation_ratio"),
        ({"bands": one_mode(tune_up_dbm=20)}, "give both measured_dbm and tune_up_dbm"),
        ({"bands": one_mode(tune_up_dbm=20, measured_dbm=19, rated_w=1)}, "but not both"),
        (
            {
                "rules": {"based_on": "fcc", "body": {"limits": {"sar_1g_w_per_kg": 4}}},
                "positions": ["left-cheek", "body-back"],
            },
            "one SAR limit at the head and another at the body",
        ),
    ],
)
def test_what_the_rules_do_not_provide_for_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        cases_of(**settings)


@pytest.mark.parametrize(("also_failed", "passed"), [("cube", True), ("liquid depth", False)])
def test_a_case_under_the_detection_limit_must_still_pass_its_set_up_checks(also_failed, passed):
    sequencer = run_with_sar(lambda case: 0.1)
    case, result = next(iter(sequencer.results.items()))
    sequencer.results[case] = replace(result, failed_checks={"signal": "too low", also_failed: "wrong"})
    assert verdict.check_measurements(sequencer, []).passed == passed
