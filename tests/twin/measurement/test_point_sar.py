"""The documented formula from volts to SAR works in every lab, also where the diodes do not compress."""

import json
import subprocess
import sys

import numpy as np
import pytest

from sartwin.instruments import Certificate, Pose
from sartwin.twin import boundary_factor, calibrate, load_scenario, point_sar, serve, set_power, zero
from sartwin.twin.formats.certificates import read_certificate


@pytest.mark.parametrize("errors", [(), ("diode_compression", "boundary_effect")])
def test_the_formula_of_the_manual_gives_the_true_sar(lab, errors):
    built = lab(*errors)
    bench, probe = built.bench, built.bench.certificate
    zero(bench)
    set_power(bench.feed, 1.0)
    bench.robot.move_to(Pose(0, 0, 1.0))
    volts, z_mm = np.array(bench.readout.read().volts), 1.0 + probe.sensor_offset_mm

    linear = volts + volts**2 / (1e-3 * np.array(probe.dcp_mv))
    e_squared = (linear / (1e-6 * np.array(probe.norm_uv_per_v2m2))).sum() / probe.conv_f
    by_hand = bench.liquid.conductivity_s_per_m * e_squared / 1000

    assert point_sar(volts, probe, bench.liquid, 1) == pytest.approx(by_hand)
    true = built.field.sar_at([0, 0, z_mm]) * built.truth().power_w
    assert by_hand / boundary_factor(z_mm, probe) == pytest.approx(true, rel=0.02)


def test_the_pyvisa_example_runs_on_a_perfect_bench(tmp_path, pytestconfig):
    scenario, path = load_scenario("system-check-2450", {"errors.all": False}), tmp_path / "certificate.json"
    with serve(scenario, certificate=path) as addresses:
        example = [sys.executable, pytestconfig.rootpath / "examples" / "pyvisa_system_check.py"]
        line = json.dumps(addresses | {"certificate": str(path)})
        done = subprocess.run(example, input=line, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert read_certificate(path)[0].dcp_mv is None


def test_a_stored_certificate_without_a_dcp_still_opens(lab):
    probe = lab().bench.certificate
    assert Certificate(**dict(probe) | {"dcp_mv": None}) == probe


def test_a_calibration_states_no_dcp_for_diodes_that_do_not_compress():
    keys = {"errors.diode_compression": False, "calibration.routes": ["waveguide"]}
    done = calibrate(load_scenario("probe-calibration-1800", keys))
    assert done.certificate.dcp_mv is done.summary()["dcp_mv"] is None


def test_the_connector_meter_keeps_its_released_name(lab):
    feed = lab().bench.feed
    assert feed.connector_meter is feed.power_meter is not feed.forward_meter
