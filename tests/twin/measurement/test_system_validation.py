"""The levels, limits and references of a system validation."""

import numpy as np
import pytest

from sartwin.fdtd import InputError
from sartwin.twin import load_scenario, run
from sartwin.twin.config.loader import parse_scenario
from sartwin.twin.measurement.evaluation.compensation import point_sar
from sartwin.twin.storage.run_folder import scenario_text

pytestmark = pytest.mark.slow


def validate(keys, name="system-validation-2450"):
    return run(load_scenario(name, keys)).result


def steps_of(result):
    return {check.name: check for check in result.checks if check.name[1] == ")"}


def test_isotropy_is_judged_by_the_maximum_less_the_minimum():
    limit_percent = 1.2
    finished = run(load_scenario("system-validation-2450", {"procedure.validation.isotropy_percent": limit_percent}))
    rolled = [index for index, logged in enumerate(finished.readings) if logged.pose.roll_deg]
    volts = [logged.reading.volts for logged in finished.readings[rolled[0] - 1 : rolled[-1] + 1]]
    sar = point_sar(volts, finished.certificate, finished.scenario.liquid, 1.0)
    from_mean_percent = 100 * (sar / sar.mean() - 1)
    assert np.abs(from_mean_percent).max() < limit_percent  # so a test against the mean would pass
    assert finished.result.details["isotropy_percent"] == pytest.approx(np.ptp(from_mean_percent), rel=0.02)
    assert not steps_of(finished.result)["e) axial isotropy"].passed


def test_later_steps_are_compared_with_step_a():
    # Step a is at about 10 W/kg, where an uncompensated diode reads low, so it is the lower levels that depart from it.
    keys = {"source.power_w": 0.19, "procedure.compensate_diode": False, "procedure.validation.linearity_percent": 2}
    steps = steps_of(validate(keys))
    assert steps["c) linearity at 10 W/kg"].passed
    assert not steps["c) linearity at 2 W/kg"].passed


def test_part_1_has_its_own_levels_and_a_step_for_system_offset():
    steps = steps_of(validate({"rules": "iec-62209-1"}))
    assert [name for name in steps if name[0] == "c"] == [f"c) linearity at {w} W/kg" for w in (10, 8, 2, 1.6, 0.4)]
    assert steps["e) system offset"].passed
    assert "5 mm from the shell" in steps["f) axial isotropy"].detail
    drifting = steps_of(validate({"rules": "iec-62209-1", "readout.offset_drift_uv_per_h": 2000}))
    assert not drifting["e) system offset"].passed


@pytest.mark.parametrize(("keys", "passed"), [({}, False), ({"procedure.validation.expanded_percent": 20}, True)])
def test_the_rule_sets_limit_applies_unless_the_scenario_gives_its_own(keys, passed):
    scenario = load_scenario("system-validation-2450", {"rules.validation.expanded_percent": 1} | keys)
    assert steps_of(run(scenario).result)["a) target 1 g"].passed == passed
    for brief in (False, True):
        saved = parse_scenario("saved", scenario_text(scenario, brief=brief), None, None)
        assert saved.procedure.validation.under(saved.applied_rules).expanded_percent == (20 if passed else 1)


def test_the_standards_waveguide_is_validated_against_its_table_per_net_watt():
    keys = {"procedure.kind": "system-validation", "errors.all": False, "procedure.validation.expanded_percent": 5}
    steps = steps_of(validate(keys, "waveguide-5200"))
    assert "for 1 W net" in steps["a) target 1 g"].detail
    assert "from 159, the published value of IEC 62209-2 Table B.2" in steps["a) target 1 g"].detail
    assert (steps["a) target 1 g"].passed, steps["a) target 10 g"].passed) == (False, True)


def test_a_roll_with_the_tip_in_the_shell_is_refused():
    with pytest.raises(InputError, match="isotropy_depth_mm"):
        validate({"rules.validation.isotropy_depth_mm": 0.5})
