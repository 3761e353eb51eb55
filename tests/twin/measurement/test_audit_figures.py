"""The auditor judges every reported figure and the preparation, by the rule set, and names the likely cause."""

import json
import math
from dataclasses import replace

import pytest

from sartwin.fdtd import InputError, Liquid
from sartwin.instruments import InstrumentError, Pose
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.api.trace import ReadoutSample, Zeroing
from sartwin.twin import Control, Result, load_scenario, run, scan, serve
from sartwin.twin.measurement.audit.samples import merge_by_pose
from sartwin.twin.measurement.procedures import scan as scan_module
from sartwin.twin.measurement.procedures import steps, zoom_scan
from sartwin.twin.measurement.procedures.surface_detection import FlatSurface

CHECK = "system-check-2450"
TARGET = Liquid.target(2450)


def rules_of(findings):
    return {finding.rule for finding in findings}


def with_details(result, **changes):
    return replace(result, details=result.details | {name: f(result.details[name]) for name, f in changes.items()})


@pytest.fixture(scope="module")
def measured():
    """A correct run in a liquid whose conductivity is 7 % low, with a drift of about 0.1 dB."""
    keys = {
        "liquid.conductivity_s_per_m": 0.93 * TARGET.conductivity_s_per_m,
        "errors.liquid_measurement": False,
        "rf_chain.warm_up_db": 0.2,
    }
    finished = run(load_scenario(CHECK, keys))
    assert finished.audit() == []
    return finished


@pytest.mark.parametrize(
    ("figure", "change", "rule", "cause"),
    [
        ("corrected_1g_w_per_kg", lambda sar: sar / 2, "corrected-sar", "scaled by 0.5"),
        ("corrected_10g_w_per_kg", lambda sar: sar * 1.2, "corrected-sar", "scaled by 1.2"),
        ("normalised_1g_w_per_kg", lambda sar: sar / 2, "normalised-sar", "another power"),
        ("power_w", lambda watts: 1e3 * watts, "normalised-sar", "another unit"),
        ("target_10g_w_per_kg", lambda sar: 0.9 * sar, "normalised-sar", "another frequency"),
        ("deviation_1g_percent", lambda percent: percent + 3, "normalised-sar", "deviation"),
        ("drift_factor", lambda _: 1.1, "reported-drift", "drift factor"),
        ("cube_1g_x_mm", lambda mm: mm + 8, "peak-location", "another peak"),
        ("cube_10g_y_mm", lambda mm: mm + 500, "peak-location", "another peak"),
        ("m2_over_m1_percent", lambda percent: percent / 100, "reported-resolution", "measured maximum"),
        ("zoom_1_distance_3db_mm", lambda mm: 2 * mm, "reported-resolution", "measured maximum"),
    ],
)
def test_a_wrong_figure_is_found(measured, figure, change, rule, cause):
    findings = replace(measured, result=with_details(measured.result, **{figure: change})).audit()
    assert findings[0].rule == rule
    assert cause in findings[0].cause


def test_figures_that_were_rounded_to_three_digits_are_accepted(measured):
    details = {name: float(f"{value:.3g}") for name, value in measured.result.details.items()}
    assert replace(measured, result=replace(measured.result, details=details)).audit() == []


@pytest.mark.parametrize(("factor", "cause"), [(-1, "wrong sign"), (2, "20·log10"), (0, "not calculated")])
def test_a_wrong_drift_is_found(measured, factor, cause):
    result = replace(measured.result, drift_db=factor * measured.result.drift_db)
    (finding,) = replace(measured, result=result).audit()
    assert (finding.rule, cause in finding.cause) == ("reported-drift", True)


@pytest.mark.parametrize(("exponent", "cause"), [(-1, "has the wrong sign"), (0, "left out"), (2, "made twice")])
def test_a_wrong_liquid_correction_is_named(measured, exponent, cause):
    sar_1g, sar_10g = measured.result.sar_1g_w_per_kg, measured.result.sar_10g_w_per_kg
    factor = measured.result.details["corrected_1g_w_per_kg"] / sar_1g
    result = Result(sar_1g, sar_10g, details={"corrected_1g_w_per_kg": sar_1g * factor**exponent})
    (finding,) = replace(measured, result=result).audit()
    assert (finding.rule, cause in finding.cause) == ("corrected-sar", True)


def test_the_targets_conductivity_is_named(measured):
    finished = run(measured.scenario, procedure=lambda bench, settings: scan(replace(bench, liquid=TARGET), settings))
    assert finished.audit()[0].rule == "conductivity"
    assert "in place of the measured" in finished.audit()[0].cause


def test_norms_in_the_wrong_order_are_named():
    def rotated_norms(bench, settings):
        first, *others = bench.certificate.norm_uv_per_v2m2
        return scan(replace(bench, certificate=bench.certificate.replace(norm_uv_per_v2m2=(*others, first))), settings)

    scenario = load_scenario(CHECK, {"probe.norm_uv_per_v2m2": [0.4, 0.6, 0.9]})
    (finding,) = run(scenario, procedure=rotated_norms).audit()
    assert (finding.rule, "sensors 2, 3, 1" in finding.cause) == ("norm", True)


def test_a_power_that_is_3_db_low_is_named():
    def at_half_power(bench, settings):
        return scan(replace(bench, device=replace(bench.device, power_w=bench.device.power_w / 2)), settings)

    (finding,) = run(CHECK, procedure=at_half_power).audit()
    assert (finding.rule, finding.seen) == ("power", pytest.approx(10 * math.log10(0.5), abs=0.02))
    assert "3.0 dB low" in finding.cause


def zero_in_the_field(bench):
    bench.robot.move_to(Pose(0, 0, 30))
    bench.transmitter.set_output(True)
    bench.readout.zero()


@pytest.mark.parametrize(
    ("zero", "cause"), [(lambda _: None, "does not zero"), (zero_in_the_field, "not switched off")]
)
def test_a_missing_or_spoilt_zeroing_is_named(monkeypatch, zero, cause):
    monkeypatch.setattr(steps, "zero", zero)
    (finding,) = run(CHECK).audit()
    assert (finding.rule, cause in finding.cause) == ("zeroing", True)


def test_readings_with_the_rf_off_count_as_zeroing(monkeypatch):
    monkeypatch.setattr(steps, "zero", lambda bench: bench.readout.read())
    assert run(CHECK).audit() == []


def test_a_missing_surface_detection_is_named(monkeypatch):
    monkeypatch.setattr(scan_module, "detect_surface", lambda bench, *_: FlatSurface(bench, 0, 0, 0))
    assert [finding.rule for finding in run(CHECK).audit()] == ["surface-detection"]


def reading(volts, steady_s=1.0, overloaded=False, signal=Signal(), zeroing=Zeroing(0, False, (0, 0, 0))):  # noqa: B008
    return ReadoutSample(0, Pose(0, 0, 3), steady_s, signal, dict.fromkeys(range(3), volts), overloaded, zeroing)


def test_repeated_readings_are_averaged_without_the_early_and_the_overloaded_ones():
    (merged,) = merge_by_pose([reading(9, steady_s=0), reading(8, overloaded=True), reading(1), reading(2)], 0.1)
    assert (merged.volts, merged.steady_s) == ({0: 1.5, 1: 1.5, 2: 1.5}, 1)


def test_readings_with_the_rf_off_are_subtracted_only_if_the_readout_was_not_zeroed():
    assert merge_by_pose([reading(1, signal=None, zeroing=None), reading(5, zeroing=None)], 0)[0].volts[0] == 4
    assert merge_by_pose([reading(1, signal=None), reading(5)], 0)[0].volts[0] == 5


def test_limits_and_names_come_from_the_rule_set():
    def coarse(bench, settings):
        return scan(bench, settings.replace(area_step_mm=15.0))

    finished = run(load_scenario(CHECK, {"rules": "fcc"}), procedure=coarse)
    (finding,) = finished.audit()
    assert (finding.rule, finding.limit, finding.clause) == ("area-step", 12, "FCC KDB 865664 D01")
    assert "under the rules fcc" in str(finding)
    assert finished.audit(part=2) == []


@pytest.fixture
def sharp_peak(tmp_path):
    """Return a scenario's loader. The peak is 3 dB down at 5.9 mm, and SAR falls to 14 % over 5 mm of depth."""
    (path := tmp_path / "sharp.toml").write_text(
        "frequency_mhz = 1900\nerrors.all = false\nrf_chain.gain_db = 40.0\nprocedure.zoom_step_mm = 8\n"
        'source = { kind = "reference-function", function = "part2-f3", power_w = 2.0 }'
    )
    return lambda rules: load_scenario(path, {"rules": rules})


@pytest.mark.slow
@pytest.mark.parametrize("rules", ["fcc", "iec-62209-1528"])
def test_an_unresolved_peak_needs_a_finer_scan(monkeypatch, sharp_peak, rules):
    refined = run(sharp_peak(rules))
    assert ("zoom-2" in refined.result.scans, refined.audit()) == (True, [])
    monkeypatch.setattr(zoom_scan, "_MAX_REFINEMENTS", 0)
    unrefined = run(sharp_peak(rules))
    assert [(f.rule, f.unit) for f in unrefined.audit()] == [("zoom-resolution", "mm"), ("zoom-resolution", "%")]
    assert unrefined.audit(part=2) == []


@pytest.mark.slow
def test_the_later_steps_of_a_validation_are_not_taken_for_its_scan():
    assert run("system-validation-2450").audit() == []


@pytest.mark.slow
@pytest.mark.parametrize(("capacity_mah", "rules"), [(300, {"drift"}), (50, {"drift", "dropout"})])
def test_a_weak_battery_at_the_head_is_blamed_and_the_scan_is_not(capacity_mah, rules):
    """The small zoom scan has to be moved, and the sagging battery makes the rescan lower than the first scan."""
    keys = {"battery.capacity_mah": capacity_mah, "battery.voltage_exponent": 3, "procedure.zoom_side_mm": 30}
    finished = run(load_scenario("hard-ear", keys))
    findings = finished.audit()
    assert "zoom-2" in finished.result.scans or "dropout" in rules
    assert "drift" in rules_of(findings) <= rules
    assert all("battery" in finding.cause for finding in findings)


@pytest.mark.slow
@pytest.mark.parametrize("first_centre_mm", [(10, 0), (7.5, 0), (0, 6), (0, -7.5)])
def test_a_zoom_scan_that_was_moved_along_one_axis_is_not_merged_with_the_first(monkeypatch, first_centre_mm):
    def off_the_peak_and_then_on_it(zooms, *_):
        zooms.measure_once(*first_centre_mm)
        zooms.measure_once(0, 0)

    monkeypatch.setattr(zoom_scan.ZoomScans, "measure", off_the_peak_and_then_on_it)
    assert run(CHECK).audit() == []


@pytest.mark.slow
def test_figures_and_the_set_up_are_judged_over_sockets_and_from_a_transcript(tmp_path, sartwin):
    keys, transcript = {"bath.age_h": 100, "rules": "fcc"}, tmp_path / "t.jsonl"
    with serve(load_scenario(CHECK, keys), transcript=transcript) as lab:
        addresses = {name: address for name, address in lab.items() if name != "base_station"}
        result = run(load_scenario(CHECK, keys | {"instruments": addresses})).result
        with Control(lab["control"]) as control:
            halved = with_details(result, normalised_10g_w_per_kg=lambda sar: sar / 2)
            assert rules_of(control.audit(halved)) == {"set-up", "normalised-sar"}
            (finding,) = control.audit()
            assert finding.detail.startswith("liquid age: ")
            assert control.link.ask("AUD:RUL?") == '"fcc"'
            with pytest.raises(InstrumentError, match="judges no figure"):
                control.link.set('AUD:FIG "corected_1g_w_per_kg",1')
    claimed = ("--claimed", result.sar_1g_w_per_kg, result.sar_10g_w_per_kg)
    report = sartwin("audit", transcript, *claimed, "--figure", "corrected_1g_w_per_kg=1", "--json").json()
    assert (report["rules"], [f["rule"] for f in report["findings"]]) == ("fcc", ["set-up", "corrected-sar"])
    for arguments in (("--figure", "drift_db=0"), (*claimed, "--figure", "drift_db=x"), (*claimed, "--figure", "x=1")):
        assert sartwin("audit", transcript, *arguments).returncode == 2


def test_a_figure_that_is_no_number_is_refused(measured):
    with pytest.raises(InputError, match="drift_db should be a number"):
        replace(measured, result=replace(measured.result, drift_db=math.nan)).audit()


@pytest.mark.parametrize(("opc_reply", "status"), [("1", 0), ("0", 1)])
def test_a_transcript_replays_whatever_the_auditor_said_in_it(tmp_path, sartwin, opc_reply, status):
    transcript = tmp_path / "t.jsonl"
    with serve(CHECK, transcript=transcript) as lab, Control(lab["control"]) as control:
        control.link.ask("AUD?;*OPC?")
    *lines, last = transcript.read_text().splitlines()
    reworded = json.loads(last) | {"reply": f'[{{"rule": "area-scan", "detail": "other; words"}}];{opc_reply}'}
    transcript.write_text("\n".join([*lines, json.dumps(reworded)]))
    assert sartwin("replay", transcript).returncode == status
