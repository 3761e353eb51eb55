"""The auditor names each mistake that is planted in a procedure, and finds nothing in a correct one."""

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
from sartwin.twin.measurement.audit.findings import AuditLimits
from sartwin.twin.measurement.audit.rule_table import AUDIT_RULES

GSM = {"signal.kind": "gsm", "procedure.kind": "scan"}
TWO_PEAKS = "hard-two-peaks"


def custom_scan(zoom_centre=(0, 0), read_drift=True, extrapolate=True, by_layers=False, extra_readings=False):
    """Return a procedure that shares no grid or order with the built-in scan.

    With `extra_readings`, it returns to the reference point during the zoom scan, and ends with a depth profile.
    """

    def procedure(bench, settings):
        zero(bench)
        scanner = Scanner(bench, settings, detect_surface(bench, [(-30, -20), (30, -20), (0, 30)]))
        bench.transmitter.set_output(True)
        scanner.point(5, 5, 4)
        scanner.grid(np.arange(-72.0, 73, 12), np.arange(-36.0, 37, 12), np.array([3.0]))
        x, y = (centre + np.arange(-16.0, 17, 8) for centre in zoom_centre)
        z = np.arange(3.0, 34, 5)
        passes = [[depth] for depth in z[::-1]] if by_layers else [z]
        scans = []
        for depths in passes:
            scans.insert(0, scanner.grid(x, y, np.array(depths)).sar_w_per_kg)
            if extra_readings:
                scanner.point(5, 5, 4)
        sar = np.concatenate(scans, axis=2)
        if read_drift:
            scanner.point(5, 5, 4)
        if extra_readings:
            scanner.grid(np.array([1.0]), np.array([1.0]), np.arange(3.0, 40, 2))
        bench.transmitter.set_output(False)
        zoom = Volume(x, y, z if extrapolate else z - z[0], sar)
        return Result(*(cube.sar_w_per_kg for cube in evaluate(zoom)))

    return procedure


def with_a_wrong_conv_f(bench, settings):
    return scan(replace(bench, certificate=bench.certificate.replace(conv_f=1.1 * bench.certificate.conv_f)), settings)


def into_the_shell(bench, settings):
    with pytest.raises(CollisionError):
        bench.robot.move_to(Pose(0, 0, -1))
    return scan(bench, settings)


def without_drift_correction(bench, settings):
    return scan(bench, settings.replace(drift_correction="never"))


# For each mistake: the rule that it breaks, a scenario's name or overrides, and the procedure to run, if any.
MISTAKES = {
    "no compression correction": ("compression", GSM | {"procedure.compensate_diode": False}, None),
    "a crest factor of one": ("crest-factor", GSM | {"procedure.crest_factor": 1}, None),
    "a wrong crest factor": ("crest-factor", GSM | {"procedure.crest_factor": 4}, None),
    "a short dwell": ("dwell", {"robot.settle_s": 0, "procedure.dwell_s": 0.02}, None),
    "a coarse area grid": ("area-step", {"procedure.area_step_mm": 25}, None),
    "a coarse zoom grid": ("zoom-step", {"procedure.zoom_step_mm": 10}, None),
    "a first point too deep": ("first-point", {"procedure.first_point_mm": 7}, None),
    "no extrapolation": ("extrapolation", {}, custom_scan(extrapolate=False)),
    "a zoom off the peak": ("zoom-place", {}, custom_scan(zoom_centre=(0, 24))),
    "a skipped second peak": ("secondary-peak", TWO_PEAKS, custom_scan(zoom_centre=(-30, 0))),
    "no drift reading": ("drift-readings", {}, custom_scan(read_drift=False)),
    "a wrong ConvF": ("conv-f", {}, with_a_wrong_conv_f),
    "a wrong ConvF on bursts": ("conv-f", GSM, with_a_wrong_conv_f),
    "a move into the shell": ("collision", {}, into_the_shell),
    "a dead sensor": ("dead-sensor", {"faults": [{"kind": "dead-sensor", "sensor": 2}]}, None),
    "a leaning probe": ("probe-angle", {"robot.probe_tilt_deg": 10}, None),
    "a small zoom": ("zoom-extent", {"procedure.zoom_side_mm": 25}, None),
    "an uncorrected power drop": ("drift", "battery-drift", without_drift_correction),
}


def scenario_of(name_or_overrides, **overrides):
    if isinstance(name_or_overrides, str):
        return load_scenario(name_or_overrides, overrides)
    return load_scenario("system-check-2450", name_or_overrides | overrides)


def test_the_rule_table_keeps_every_released_name():
    released = {
        *("area-scan", "area-step", "area-extent", "zoom-scan", "zoom-step", "zoom-extent", "zoom-place"),
        *("secondary-peak", "first-point", "tip-gap", "probe-angle", "dwell", "drift-readings", "drift"),
        *("overload", "collision", "dropout", "dead-sensor"),
        *("compression", "crest-factor", "conv-f", "boundary", "sensor-offset", "extrapolation", "result"),
    }
    assert released <= AUDIT_RULES.keys()


@pytest.mark.parametrize(("part", "clause"), [(1, "IEC 62209-1, 6.4"), (2, "IEC 62209-2, 6.4.4")])
def test_a_finding_cites_the_clause_of_the_part_that_was_applied(lab, part, clause):
    limits = AuditLimits.for_part(part, lab().bench)
    assert limits.finding("zoom-place", 0, 1, "cube", "").clause == clause


def test_a_finding_under_an_undeclared_rule_raises(lab):
    with pytest.raises(LookupError, match="is not declared"):
        AuditLimits.for_part(2, lab().bench).finding("zoom-stpe", 8, 10, "mm", "")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_mistake_breaks_exactly_its_own_rule(mistake, seed):
    rule, keys, procedure = MISTAKES[mistake]
    findings = run(scenario_of(keys), procedure=procedure, seed=seed).audit()
    assert {finding.rule for finding in findings} == {rule}
    assert findings[0].clause.startswith("IEC 62209-2, ")


def test_a_finding_gives_the_limit_and_the_observed_value():
    measurement = run(scenario_of({"procedure.first_point_mm": 7}))
    assert [(f.limit, round(f.seen, 1)) for f in measurement.audit(2)] == [(5, 7), (5, 7)]
    assert measurement.audit(1) == []  # Part 1 allows 8 mm


@pytest.mark.parametrize(
    "procedure", [custom_scan(), custom_scan(by_layers=True), custom_scan(by_layers=True, extra_readings=True)]
)
def test_a_correct_custom_procedure_has_no_findings(procedure):
    assert run("system-check-2450", procedure=procedure).audit() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["system-check-2450", "system-check-5800", "battery-drift", "hard-edge-peak", TWO_PEAKS]
)
def test_the_built_in_scan_has_no_findings(name):
    assert [str(f) for seed in range(8) for f in run(name, seed=seed).audit()] == []  # the benchmark runs 100


def test_a_scan_notices_a_sensor_that_was_dead_from_the_start():
    for kind in ("scan", "fast-scan"):
        measurement = run(scenario_of({"faults": [{"kind": "dead-sensor", "sensor": 3}], "procedure.kind": kind}))
        assert [check.name for check in measurement.result.checks if not check.passed] == ["sensors"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "expected_detail"),
    [
        (lambda sar_1g, sar_10g: (sar_10g, sar_1g), "changed places"),
        (lambda sar_1g, sar_10g: (1e3 * sar_1g, 1e3 * sar_10g), r"scaled by 1e\+03"),
        (lambda sar_1g, sar_10g: (sar_1g, 1.2 * sar_10g), "over 10 g"),
        (lambda sar_1g, sar_10g: (0.0, 0.0), "0 was reported"),
    ],
)
def test_a_misreported_result_is_not_blamed_on_the_probe(claim, expected_detail):
    def misreporting(bench, settings):
        result = scan(bench, settings)
        return Result(*claim(result.sar_1g_w_per_kg, result.sar_10g_w_per_kg))

    (finding,) = run("system-check-2450", procedure=misreporting).audit()
    assert (finding.rule, bool(re.search(expected_detail, finding.detail))) == ("result", True)


def test_a_forgotten_sensor_offset_is_named():
    def without_sensor_offset(bench, settings):
        certificate = bench.certificate.replace(sensor_offset_mm=0.001)
        return scan(replace(bench, certificate=certificate), settings.replace(first_point_mm=2.0))

    assert [finding.rule for finding in run("system-check-2450", procedure=without_sensor_offset).audit()] == [
        "sensor-offset"
    ]


def test_a_procedure_that_measures_nothing_gets_a_finding():
    assert [f.rule for f in run("system-check-2450", procedure=lambda bench, settings: Result(1, 1)).audit()] == [
        "area-scan"
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "mistake", ["a wrong crest factor", "a short dwell", "a zoom off the peak", "a move into the shell"]
)
def test_findings_are_the_same_over_sockets(mistake):
    _, keys, procedure = MISTAKES[mistake]
    local_findings = run(scenario_of(keys), procedure=procedure).audit()
    with serve(scenario_of(keys)) as lab:
        addresses = {name: address for name, address in lab.items() if name != "base_station"}
        remote_findings = run(scenario_of(keys, instruments=addresses), procedure=procedure).audit()
    assert remote_findings == local_findings != []


@pytest.mark.slow
def test_the_auditor_judges_software_that_does_not_import_sartwin(tmp_path, sartwin):
    files = {"certificate": tmp_path / "c.json", "transcript": tmp_path / "t.jsonl"}
    with serve("system-check-2450", **files) as lab:
        line = json.dumps(lab | {"certificate": str(files["certificate"])})
        script = Path(__file__).parents[3] / "examples" / "pyvisa_system_check.py"
        output = subprocess.run([sys.executable, script], input=line, text=True, capture_output=True).stdout
        claimed = [float(line.split()[2]) for line in output.splitlines()[:2]]
        with Control(lab["control"]) as control:
            assert control.audit(claimed) == []
    assert sartwin("audit", files["transcript"], "--claimed", *claimed).returncode == 0
    assert "two numbers, not nan" in sartwin("audit", files["transcript"], "--claimed", "nan", 1).stderr
    inflated = sartwin("audit", files["transcript"], "--claimed", *(1.2 * sar for sar in claimed), "--json")
    assert (inflated.returncode, [f["rule"] for f in inflated.json()["findings"]]) == (1, ["conv-f"])
