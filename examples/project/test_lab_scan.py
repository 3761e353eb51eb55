"""Tests of a lab's own procedure. Run `pytest` in this folder; sartwin's plugin provides the fixtures."""

import pytest
import pyvisa
from lab_scan import coarse_scan

from sartwin.twin.testing import assert_accurate, assert_conforms, assert_passed


@pytest.mark.sar("system-check-1900", "regress/body-1900.toml", seeds=2)
def test_the_scan_is_accurate_and_conforms(sar_lab):
    run = sar_lab.run(coarse_scan)
    assert_passed(run)
    assert_accurate(run, within_percent=12)
    assert_conforms(run)


@pytest.mark.sar("hard-bursts", "hard-two-peaks")  # sartwin.twin.testing.hard_cases() names them all
def test_the_scan_copes_with_hard_cases(sar_lab):
    sar_lab.assert_copes(coarse_scan)


@pytest.mark.sar(faults=["emergency-stop", "overload", {"kind": "rf-dropout", "at_s": 400, "for_s": 30}])
def test_a_fault_never_gives_a_wrong_pass(sar_lab):
    sar_lab.assert_copes(coarse_scan, within_percent=12)


def test_the_auditor_sees_a_collision_over_sockets(sar_served):
    with pyvisa.ResourceManager("@py").open_resource(sar_served.addresses["robot"], read_termination="\n") as robot:
        robot.query("3PA-3;3WS;3TP")  # move the z axis to -3 mm, which is through the shell
    assert "collision" in [finding.rule for finding in sar_served.audit()]
