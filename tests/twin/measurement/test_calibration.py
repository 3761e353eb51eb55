"""Probe calibration must recover the hidden constants of a simulated probe, and certificates must work in a scan."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special

from sartwin.fdtd import InputError, Liquid
from sartwin.instruments import InstrumentError
from sartwin.instruments.sim.rigs.antennas import ImmersedDipole
from sartwin.twin import calibrate, load_scenario, run

PERFECT_RIGS = {"errors.all": False} | {f"errors.{name}": True for name in ("diode_compression", "boundary_effect")}


def calibration_summary(mhz=1800, seed=0, routes=None, **keys):
    """Return the summary of a calibration, which skips the characterisation unless `keys` asks for it."""
    keys = {"calibration.characterise": False} | keys
    if routes:
        keys["calibration.routes"] = routes
    return calibrate(load_scenario(f"probe-calibration-{mhz}", keys), seed=seed).summary()


@pytest.mark.slow
@pytest.mark.parametrize("mhz", [300, 450, 900, 1450, 1800, 2450, 3000, 3500, 5400, 6000])
def test_perfect_rigs_leave_only_each_methods_own_bias(mhz):
    summary = calibration_summary(mhz, **PERFECT_RIGS)
    # Heat conduction biases the temperature route more as the penetration depth shrinks. The near-field route is
    # biased because the gain of a pair of antennas differs a little from the gain of one.
    allowed = {"temperature": 1 if mhz <= 1800 else 3, "antenna-near": 2, "calorimeter": 1.5}
    for name, route in summary["routes"].items():
        assert abs(route["error_percent"]) < allowed.get(name, 1), name
    assert summary["norm_uv_per_v2m2"] == pytest.approx(summary["truth"]["norm_uv_per_v2m2"], rel=0.005)
    assert summary["sensor_offset_mm"] == pytest.approx(1, abs=0.005)


def test_dcp_is_where_the_diode_gives_half_of_its_square_law():
    # In units of nVt, an RF amplitude x gives the output ln I0(x), whose square law is x²/4.
    x = np.linspace(4, 7, 3001)
    dcp_over_4nvt = np.interp(0, x**2 / 8 - np.log(special.i0(x)), x**2 / 8) / 4
    summary = calibration_summary(routes=["waveguide"], **PERFECT_RIGS)
    assert summary["dcp_mv"] == pytest.approx(dcp_over_4nvt * np.array(summary["truth"]["dcp_mv"]), rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("mhz", "routes"), [(1800, None), (450, ["calorimeter"])])
def test_stated_uncertainty_covers_the_error(mhz, routes):
    probes = [calibration_summary(mhz, seed, routes) for seed in range(24)]  # benchmarks/calibration.py takes 100
    assert np.std([probe["truth"]["conv_f"] for probe in probes]) > 0.4
    for name in probes[0]["routes"]:
        results = [probe["routes"][name] for probe in probes]
        z_scores = np.array([result["error_percent"] / result["u_percent"] for result in results])
        assert 0.6 < np.sqrt(np.mean(z_scores**2)) < 1.4, name
    if mhz == 1800:
        for probe in probes:
            assert probe["conv_f"] == pytest.approx(probe["truth"]["conv_f"], rel=0.1)
            assert probe["dcp_mv"] == pytest.approx(probe["truth"]["dcp_mv"], rel=0.12)


def test_near_field_fit_removes_most_of_the_far_field_formulas_bias():
    summary = calibration_summary(
        routes=["antenna-far", "antenna-near"], **PERFECT_RIGS, **{"calibration.antenna_distance_mm": 16}
    )
    far, near = (route["error_percent"] for route in summary["routes"].values())
    assert far < -10
    assert abs(near) < abs(far) / 5


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [20, 120, 400])
def test_long_heating_has_the_bias_that_the_heat_equation_predicts(seconds):
    keys = PERFECT_RIGS | {
        "calibration.heating_s": seconds,
        "rigs.thermometer_lag_s": 0,
        "solver.engine": "closed-form",
    }
    route = calibration_summary(routes=["temperature"], **keys)["routes"]["temperature"]
    kappa = 0.5 / 3.6  # the thermal diffusivity, in mm²/s
    a = 2 / 24.15  # the decay of SAR with height, per mm
    k_x = 2 * math.pi / 109.2  # of SAR across the guide's width, per mm
    z = 10  # the thermometer's height, in mm

    def rate(t):
        """The rate of warming over its initial value, above an insulating floor, for SAR ∝ exp(−az)·cos²(πx/width)."""
        length = math.sqrt(kappa * t)
        vertical = sum(
            math.exp(a**2 * kappa * t + sign * a * z) * math.erfc(a * length + sign * z / 2 / length)
            for sign in (1, -1)
        )
        return vertical / 2 * (1 + math.exp(-(k_x**2) * kappa * t)) / 2 / math.exp(-a * z)

    # Fitting a straight line to the temperatures weights the rate by a parabola.
    slope = integrate.quad(lambda t: rate(t) * 6 * t * (seconds - t) / seconds**3, 0, seconds)[0]
    assert route["error_percent"] == pytest.approx(100 * (1 / slope - 1), abs=0.25)
    assert abs(route["error_percent"]) > 0.5


def test_immersed_dipole_in_air_has_the_textbook_impedances():
    air = Liquid.model_construct(permittivity=1.0, conductivity_s_per_m=0.0)
    dipole = ImmersedDipole(air, 299.792458, 500)
    assert dipole.mutual_impedance_ohm(500) == pytest.approx(-12.5 - 29.9j, abs=0.1)
    assert dipole.impedance_ohm.real == pytest.approx(73.1, abs=0.2)
    assert abs(dipole.e_at(np.array([0, 0, 1e5]))[0]) == pytest.approx(math.sqrt(30 * 1.64) / 100, rel=0.002)


@pytest.mark.slow
def test_characterisation_recovers_the_probes_simulated_flaws():
    def characterise_with(*errors, **keys):
        keys |= PERFECT_RIGS | {f"errors.{name}": True for name in errors} | {"calibration.characterise": True}
        return calibration_summary(routes=["waveguide"], **keys)["characterisation"]

    ideal = characterise_with()
    assert ideal["hemispherical_isotropy_db"] < 0.01
    assert ideal["boundary_corrected_percent"] < ideal["boundary_uncorrected_percent"] / 10
    assert ideal["modulation_wlan_percent"] > ideal["modulation_lte_percent"] > 0.1
    keys = {"probe.response_time_s": 0.4, "probe.response_spread_percent": 0, "probe.misalignment_deg": 3}
    flawed = characterise_with("response_time", "isotropy", "readout_noise", **keys, **{"readout.noise_uv": 3})
    assert flawed["response_time_s"] == pytest.approx(0.4, rel=0.03)
    assert flawed["hemispherical_isotropy_db"] > flawed["axial_isotropy_db"] > 0.1
    assert flawed["lower_detection_limit_w_per_kg"] > 20 * ideal["lower_detection_limit_w_per_kg"]


def test_sensor_offset_is_measured_not_copied():
    summary = calibration_summary(
        routes=["waveguide"], **PERFECT_RIGS, **{"errors.sensor_offset": True, "probe.sensor_offset_error_mm": 0.2}
    )
    assert abs(summary["truth"]["sensor_offset_mm"] - 1) > 0.05
    assert summary["sensor_offset_mm"] == pytest.approx(summary["truth"]["sensor_offset_mm"], abs=0.005)


def test_an_impossible_route_and_a_dead_sensor_are_reported():
    with pytest.raises(InputError, match="the calorimeter works up to 450 MHz"):
        calibration_summary(routes=["calorimeter"])
    with pytest.raises(InstrumentError, match="sensor 2 does not respond"):
        calibration_summary(faults=[{"kind": "dead-sensor", "sensor": 2}])


@pytest.mark.slow
def test_system_check_passes_with_the_new_certificate_and_fails_with_a_wrong_conv_f(sartwin):
    calibration = sartwin("calibrate", "probe-calibration-1800", "--seed", 4, "--out", "cal", "--json").json()
    assert calibration["passed"]
    assert sartwin("calibrate", "probe-calibration-1800", "--out", "cal").returncode == 2
    assert "tem-line" in sartwin("liquid", "system-check-1800", "--method", "tem-line", "--out", "cal").stdout
    overrides = "--set", "certificate=cal/certificate.toml", "--set", "liquid_meter.measured=cal/liquid.csv"
    good = sartwin("run", "system-check-1800", *overrides, "--out", "good", "--json")
    assert good.returncode == 0
    assert abs(good.json()["error_1g_percent"]) < 6

    text = Path("cal/certificate.toml").read_text()
    Path("cal/certificate.toml").write_text(text.replace(str(calibration["conv_f"]), str(1.15 * calibration["conv_f"])))
    bad = sartwin("run", "system-check-1800", *overrides, "--json")
    assert bad.returncode == 1
    assert bad.json()["sar_1g_w_per_kg"] == pytest.approx(good.json()["sar_1g_w_per_kg"] / 1.15, rel=1e-3)
    # The first run's saved scenario holds a copy of the certificate from before the edit.
    assert sartwin("run", "good/scenario.toml", "--json").json()["sar_1g_w_per_kg"] == good.json()["sar_1g_w_per_kg"]


@pytest.mark.slow
def test_calibrating_at_a_second_frequency_adds_a_band(tmp_path):
    quick = {"calibration": {"characterise": False, "routes": ["waveguide"]}}
    calibrate(load_scenario("probe-calibration-900", quick), seed=7, out=tmp_path)
    both = calibrate(load_scenario("system-check-1900", quick | {"certificate": str(tmp_path / "certificate.toml")}))
    assert [band.frequency_mhz for band in both.certificate.bands] == [900, 1900]
    for name in ("system-check-900", "system-check-1900"):
        assert abs(run(load_scenario(name).replace(certificate=both.certificate)).error_percent[0]) < 6


TYPED_CERTIFICATE = """
norm_uv_per_v2m2 = [1.1, 1.3, 1.2]
dcp_mv = [95, 97, 99]
tip_diameter_mm = 3.9
sensor_offset_mm = 2.0
[[bands]]
frequency_mhz = 1850
validity_mhz = 100
conv_f = 5.1
expanded_percent = 12.0
boundary_alpha = 0.4
boundary_depth_mm = 1.2
"""


@pytest.mark.slow
def test_a_typed_certificate_gets_a_probe_to_match():
    keys = {"certificate": tomllib.loads(TYPED_CERTIFICATE)}
    exact = run(load_scenario("system-check-1900", keys | PERFECT_RIGS))
    assert exact.certificate.conv_f == 5.1
    assert abs(exact.error_percent[0]) < 2
    scenario = load_scenario("system-check-1900", keys | PERFECT_RIGS | {"errors.probe_calibration": True})
    assert 4 < np.std([run(scenario, seed=seed).error_percent[0] for seed in range(25)]) < 8


@pytest.mark.parametrize(
    ("name", "keys", "checks"),
    [
        ("system-check-2450", {}, {"certificate band"}),
        ("system-check-1900", {"liquid.permittivity": 53.3}, {"certificate liquid", "liquid"}),
        ("system-check-1900", {"bath.age_h": 30}, {"liquid age"}),
        ("system-check-1900", {"bath.measured_at_c": 19}, {"liquid temperature"}),
    ],
)
def test_an_invalid_certificate_or_liquid_fails_the_run(name, keys, checks):
    result = run(
        load_scenario(name, {"certificate": tomllib.loads(TYPED_CERTIFICATE), "procedure.kind": "scan"} | keys)
    ).result
    assert {failed.name for failed in result.checks if not failed.passed} == checks


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "failing"),
    [
        ({}, set()),
        ({"source.spacing_mm": 13}, {"a", "b"}),
        ({"procedure.compensate_diode": False}, {"d"}),
        ({"readout.offset_drift_uv_per_h": 200}, {"c"}),
        ({"probe.misalignment_deg": 8}, {"e"}),
    ],
)
def test_validation_fails_the_step_that_a_flaw_belongs_to(keys, failing):
    # The checks of IEC 62209-2, B.3.5, have names that start with their step: "a)" to "e)".
    result = run(load_scenario("system-validation-2450", keys)).result
    checks = [check for check in result.checks if check.name[1] == ")"]
    assert {check.name[0] for check in checks} == {"a", "b", "c", "d", "e"}
    failed = {check.name[0] for check in checks if not check.passed}
    if failing:
        assert failed >= failing
    else:
        assert not failed


@pytest.mark.parametrize(("alpha", "depth_mm"), [(0.4, 1.2), (0.85, 2.3)])
def test_a_typed_boundary_correction_matches_the_probes_boundary_effect(alpha, depth_mm):
    keys = {
        "certificate": tomllib.loads(TYPED_CERTIFICATE),
        "certificate.bands[1].frequency_mhz": 1900,
        "errors.all": False,
    }
    keys |= {"certificate.bands[1].boundary_alpha": alpha, "certificate.bands[1].boundary_depth_mm": depth_mm}
    same_tip = {"probe.tip_diameter_mm": 3.9, "probe.sensor_offset_mm": 2.0, "errors.all": False}
    typed, built = (run(load_scenario("system-check-1900", each)).error_percent[0] for each in (keys, same_tip))
    assert typed == pytest.approx(built, abs=0.001)
    corrected, uncorrected = (
        run(load_scenario("system-check-1900", keys | {"errors.boundary_effect": True} | more)).error_percent[0]
        for more in ({}, {"procedure.compensate_boundary": False})
    )
    assert abs(corrected - built) < uncorrected / 5  # a tip's boundary effect is not exactly exponential


def test_typed_certificate_files_accept_common_variants_and_refuse_mistakes(tmp_path):
    # A [certificate] heading, a numeric serial, and a ConvF for each sensor.
    body = TYPED_CERTIFICATE.replace("[[bands", "[[certificate.bands").replace("5.1", "[5.0, 5.1, 5.5]")
    (tmp_path / "c.toml").write_text(f"[certificate]\nserial = 3890{body}")
    scenario = load_scenario(
        "probe-calibration-900", {"certificate": str(tmp_path / "c.toml"), "calibration.characterise": False}
    )
    constants = scenario.certificate.constants(scenario.certificate.bands[0])
    assert np.multiply(constants.norm_uv_per_v2m2, constants.conv_f) == pytest.approx([5.5, 6.63, 6.6])
    recalibrated = calibrate(scenario).certificate
    assert recalibrated.serial == "3890"
    assert [band.frequency_mhz for band in recalibrated.bands] == [900, 1850]
    assert recalibrated.simulated_probe is None
    for keys, message in (
        ({"certificate.dcp_mv": [0.1, 0.1, 0.1]}, "dcp_mv: should be 5 to 2000"),
        ({"certificate.bands[1].conv_f": "high"}, r"bands\[1\]\.conv_f: should be"),
        ({"certificate.bands[2].conv_f": 5}, "has no table number 2"),
        ({"probe.conv_f": 5}, "probe.conv_f: applies only where the probe is not built to match"),
    ):
        with pytest.raises(InputError, match=message):
            load_scenario("system-check-1900", {"certificate": str(tmp_path / "c.toml")} | keys)
