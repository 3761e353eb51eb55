import pytest

from sartwin.instruments import Pose

BATTERY = {"kind": "plane-wave", "power_w": 1.0, "feed": "battery"}


def findings_after(lab, frequencies_mhz):
    lab.start_trace()
    lab.supply.set_output(True)
    for step, mhz in enumerate(frequencies_mhz):
        lab.tune(mhz)
        lab.bench.robot.move_to(Pose(step, 0, 3))
        lab.bench.readout.read()
    return [finding for finding in lab.auditor()() if finding.rule == "frequency"]


def test_the_right_frequency_is_no_finding(lab):
    assert not findings_after(lab(), [2450, 2451])
    assert not findings_after(lab(source=BATTERY), [2412, 2412])


@pytest.mark.parametrize(("frequencies_mhz", "cause"), [([2400, 2400], "not set"), ([2450, 2400], "during the scan")])
def test_a_generator_at_another_frequency_is_reported(lab, frequencies_mhz, cause):
    (finding,) = findings_after(lab(), frequencies_mhz)
    assert finding.seen == -50
    assert cause in finding.cause


@pytest.mark.parametrize(("frequencies_mhz", "cause"), [([2300, 2300], "band"), ([2440, 2460], "during the scan")])
def test_a_call_outside_the_calibration_or_on_two_channels_is_reported(lab, frequencies_mhz, cause):
    (finding,) = findings_after(lab(source=BATTERY), frequencies_mhz)
    assert cause in finding.cause
