"""Plant one mistake in a procedure, and require the auditor to name it."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sartwin.instruments import CollisionError, Pose
from sartwin.twin import (
    Control,
    Result,
    Scanner,
    Volume,
    detect_surface,
    evaluate,
    load_scenario,
    run,
    scan,
    serve,
    zero,
)

GSM = {"signal.kind": "gsm", "procedure.kind": "scan"}
TWO_PEAKS = "hard-two-peaks"


def by_hand(centre=(0, 0), drift=True, extrapolate=True, by_layers=False, fussy=False):
    """A procedure that shares no plan with the built-in one."""

    def procedure(bench, settings):
        zero(bench)
        scanner = Scanner(bench, settings, detect_surface(bench, [(-30, -20), (30, -20), (0, 30)]))
        bench.transmitter.set_output(True)
        scanner.point(5, 5, 4)
        scanner.grid(np.arange(-72.0, 73, 12), np.arange(-36.0, 37, 12), np.array([3.0]))
        (x, y), z = (at + np.arange(-16.0, 17, 8) for at in centre), np.arange(3.0, 34, 5)
        layers = [[depth] for depth in z[::-1]] if by_layers else [z]
        scans = []
        for each in layers:
            scans.insert(0, scanner.grid(x, y, np.array(each)).sar_w_per_kg)
            if fussy:  # watches the drift as it goes
                scanner.point(5, 5, 4)
        sar = np.concatenate(scans, axis=2)
        if drift:
            scanner.point(5, 5, 4)
        if fussy:  # and ends with a scan in depth, for its report
            scanner.grid(np.array([1.0]), np.array([1.0]), np.arange(3.0, 40, 2))
        bench.transmitter.set_output(False)
        return Result(*(cube.sar_w_per_kg for cube in evaluate(Volume(x, y, z - 3 * (not extrapolate), sar))))

    return procedure


def with_a_wrong_conv_f(bench, settings):
    return scan(replace(bench, certificate=bench.certificate.replace(conv_f=1.1 * bench.certificate.conv_f)), settings)


def into_the_shell(bench, settings):
    with pytest.raises(CollisionError):
        bench.robot.move_to(Pose(0, 0, -1))
    return scan(bench, settings)


MISTAKES = {
    "no compression correction": ("compression", GSM | {"procedure.compensate_diode": False}, None),
    "a crest factor of one": ("crest-factor", GSM | {"procedure.crest_factor": 1}, None),
    "a wrong crest factor": ("crest-factor", GSM | {"procedure.crest_factor": 4}, None),
    "a short dwell": ("dwell", {"robot.settle_s": 0, "procedure.dwell_s": 0.02}, None),
    "a coarse area grid": ("area-step", {"procedure.area_step_mm": 25}, None),
    "a coarse zoom grid": ("zoom-step", {"procedure.zoom_step_mm": 10}, None),
    "a first point too deep": ("first-point", {"procedure.first_point_mm": 7}, None),
    "no extrapolation": ("extrapolation", {}, by_hand(extrapolate=False)),
    "a zoom off the peak": ("zoom-place", {}, by_hand(centre=(0, 24))),
    "a skipped second peak": ("secondary-peak", TWO_PEAKS, by_hand(centre=(-30, 0))),
    "no drift reading": ("drift-readings", {}, by_hand(drift=False)),
    "a wrong ConvF": ("conv-f", {}, with_a_wrong_conv_f),
    "a wrong ConvF on bursts": ("conv-f", GSM, with_a_wrong_conv_f),
    "a move into the shell": ("collision", {}, into_the_shell),
    "a dead sensor": ("dead-sensor", {"faults": [{"kind": "dead-sensor", "sensor": 2}]}, None),
    "a leaning probe": ("probe-angle", {"robot.probe_tilt_deg": 10}, None),
    "a small zoom": ("zoom-extent", {"procedure.zoom_side_mm": 25}, None),
    "a drift that is not made up": (
        "drift",
        "battery-drift",
        lambda b, s: scan(b, s.replace(drift_correction="never")),
    ),
}


def scenario_of(keys, **more):
    return load_scenario(keys, more) if isinstance(keys, str) else load_scenario("system-check-2450", keys | more)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_mistake_is_caught_for_its_own_reason(mistake, seed):
    rule, keys, procedure = MISTAKES[mistake]
    findings = run(scenario_of(keys), procedure=procedure, seed=seed).audit()
    assert {finding.rule for finding in findings} == {rule}
    assert findings[0].clause.startswith("IEC 62209-2, ")


def test_a_finding_has_its_limit_and_what_was_seen():
    done = run(scenario_of({"procedure.first_point_mm": 7}))
    assert [(f.limit, round(f.seen, 1)) for f in done.audit(2)] == [(5, 7), (5, 7)]
    assert done.audit(1) == []  # Part 1 allows 8 mm


@pytest.mark.parametrize("procedure", [by_hand(), by_hand(by_layers=True), by_hand(by_layers=True, fussy=True)])
def test_another_sound_procedure_raises_no_alarm(procedure):
    assert run("system-check-2450", procedure=procedure).audit() == []


@pytest.mark.parametrize(
    "name", ["system-check-2450", "system-check-5800", "battery-drift", "hard-edge-peak", TWO_PEAKS]
)
def test_the_built_in_scan_raises_no_alarm(name):
    assert [str(f) for seed in range(8) for f in run(name, seed=seed).audit()] == []  # benchmarks/ takes 100


def test_a_scan_notices_a_sensor_that_was_dead_from_the_start():
    for kind in ("scan", "fast-scan"):
        done = run(scenario_of({"faults": [{"kind": "dead-sensor", "sensor": 3}], "procedure.kind": kind}))
        assert [check.name for check in done.result.checks if not check.passed] == ["sensors"]


@pytest.mark.parametrize(
    ("claim", "said"),
    [
        (lambda one, ten: (ten, one), "changed places"),
        (lambda one, ten: (1e3 * one, 1e3 * ten), r"scaled by 1e\+03"),
        (lambda one, ten: (one, 1.2 * ten), "over 10 g"),
        (lambda one, ten: (0.0, 0.0), "0 was reported"),
    ],
)
def test_a_muddled_claim_is_not_put_down_to_the_probe(claim, said):
    def muddled(bench, settings):
        result = scan(bench, settings)
        return Result(*claim(result.sar_1g_w_per_kg, result.sar_10g_w_per_kg))

    (finding,) = run("system-check-2450", procedure=muddled).audit()
    assert (finding.rule, bool(re.search(said, finding.detail))) == ("result", True)


def test_a_forgotten_sensor_offset_is_named():
    def forgetful(bench, settings):
        papers = bench.certificate.replace(sensor_offset_mm=0.001)
        return scan(replace(bench, certificate=papers), settings.replace(first_point_mm=2.0))

    assert [finding.rule for finding in run("system-check-2450", procedure=forgetful).audit()] == ["sensor-offset"]


def test_nothing_measured_is_a_finding():
    assert [f.rule for f in run("system-check-2450", procedure=lambda b, s: Result(1, 1)).audit()] == ["area-scan"]


@pytest.mark.parametrize(
    "mistake", ["a wrong crest factor", "a short dwell", "a zoom off the peak", "a move into the shell"]
)
def test_same_findings_over_sockets(mistake):
    _, keys, procedure = MISTAKES[mistake]
    here = run(scenario_of(keys), procedure=procedure).audit()
    with serve(scenario_of(keys)) as lab:
        outside = {name: address for name, address in lab.items() if name != "base_station"}
        there = run(scenario_of(keys, instruments=outside), procedure=procedure).audit()
    assert there == here != []


def test_it_judges_software_that_knows_nothing_of_sartwin(tmp_path, sartwin):
    files = {"certificate": tmp_path / "c.json", "transcript": tmp_path / "t.jsonl"}
    with serve("system-check-2450", **files) as lab:
        line = json.dumps(lab | {"certificate": str(files["certificate"])})
        script = Path(__file__).parents[3] / "examples" / "pyvisa_system_check.py"
        said = subprocess.run([sys.executable, script], input=line, text=True, capture_output=True).stdout
        claimed = [float(line.split()[2]) for line in said.splitlines()[:2]]
        with Control(lab["control"]) as control:
            assert control.audit(claimed) == []
    assert sartwin("audit", files["transcript"], "--claimed", *claimed).returncode == 0
    assert "two numbers, not nan" in sartwin("audit", files["transcript"], "--claimed", "nan", 1).stderr
    inflated = sartwin("audit", files["transcript"], "--claimed", *(1.2 * sar for sar in claimed), "--json")
    assert (inflated.returncode, [f["rule"] for f in inflated.json()["findings"]]) == (1, ["conv-f"])
