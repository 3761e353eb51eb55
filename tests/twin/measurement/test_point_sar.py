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
    simulated_lab = lab(*errors)
    bench = simulated_lab.bench
    certificate = bench.certificate
    zero(bench)
    set_power(bench.feed, 1.0)
    bench.robot.move_to(Pose(0, 0, 1.0))
    volts = np.array(bench.readout.read().volts)
    z_mm = 1.0 + certificate.sensor_offset_mm

    linear = volts + volts**2 / (1e-3 * np.array(certificate.dcp_mv))
    e_squared = (linear / (1e-6 * np.array(certificate.norm_uv_per_v2m2))).sum() / certificate.conv_f
    by_formula = bench.liquid.conductivity_s_per_m * e_squared / 1000

    assert point_sar(volts, certificate, bench.liquid, 1) == pytest.approx(by_formula)
    true = simulated_lab.field.sar_at([0, 0, z_mm]) * simulated_lab.truth().power_w
    assert by_formula / boundary_factor(z_mm, certificate) == pytest.approx(true, rel=0.02)


@pytest.mark.slow
def test_the_pyvisa_example_runs_on_a_perfect_bench(tmp_path, pytestconfig):
    scenario = load_scenario("system-check-2450", {"errors.all": False})
    path = tmp_path / "certificate.json"
    with serve(scenario, certificate=path) as addresses:
        example = [sys.executable, pytestconfig.rootpath / "examples" / "pyvisa_system_check.py"]
        line = json.dumps(addresses | {"certificate": str(path)})
        process = subprocess.run(example, input=line, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    assert read_certificate(path)[0].dcp_mv is None


def test_a_stored_certificate_without_a_dcp_still_opens(lab):
    certificate = lab().bench.certificate
    assert Certificate(**dict(certificate) | {"dcp_mv": None}) == certificate


def test_a_calibration_states_no_dcp_for_diodes_that_do_not_compress():
    keys = {"errors.diode_compression": False, "calibration.routes": ["waveguide"]}
    calibration = calibrate(load_scenario("probe-calibration-1800", keys))
    assert calibration.certificate.dcp_mv is calibration.summary()["dcp_mv"] is None


def test_the_connector_meter_keeps_its_released_name(lab):
    feed = lab().bench.feed
    assert feed.connector_meter is feed.power_meter is not feed.forward_meter
