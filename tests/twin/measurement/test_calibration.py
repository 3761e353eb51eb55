"""Hide a probe's constants, measure through the rigs, and require them back."""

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


def calibrated(mhz=1800, seed=0, routes=None, **keys):
    keys = {"calibration.characterise": False} | ({"calibration.routes": routes} if routes else {}) | keys
    return calibrate(load_scenario(f"probe-calibration-{mhz}", keys), seed=seed).summary()


@pytest.mark.parametrize("mhz", [300, 450, 900, 1450, 1800, 2450, 3000, 3500, 5400, 6000])
def test_perfect_rigs_leave_only_each_methods_own_bias(mhz):
    found = calibrated(mhz, **PERFECT_RIGS)
    # Conduction lowers the temperature route as δ shrinks, and one antenna's near field is not quite a pair's.
    allowed = {"temperature": 1 if mhz <= 1800 else 3, "antenna-near": 2, "calorimeter": 1.5}
    for name, route in found["routes"].items():
        assert abs(route["error_percent"]) < allowed.get(name, 1), name
    assert found["norm_uv_per_v2m2"] == pytest.approx(found["truth"]["norm_uv_per_v2m2"], rel=0.005)
    assert found["sensor_offset_mm"] == pytest.approx(1, abs=0.005)


def test_dcp_is_where_the_diode_gives_half_of_its_square_law():
    x = np.linspace(4, 7, 3001)
    half = np.interp(0, x**2 / 8 - np.log(special.i0(x)), x**2 / 8) / 4  # over 4nVt
    found = calibrated(routes=["waveguide"], **PERFECT_RIGS)
    assert found["dcp_mv"] == pytest.approx(half * np.array(found["truth"]["dcp_mv"]), rel=0.005)


@pytest.mark.parametrize(("mhz", "routes"), [(1800, None), (450, ["calorimeter"])])
def test_stated_uncertainty_covers_the_error(mhz, routes):
    probes = [calibrated(mhz, seed, routes) for seed in range(24)]  # benchmarks/calibration.py takes 100
    assert np.std([probe["truth"]["conv_f"] for probe in probes]) > 0.4
    for name in probes[0]["routes"]:
        scores = np.array([p["routes"][name]["error_percent"] / p["routes"][name]["u_percent"] for p in probes])
        assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.4, name
    for probe in probes if mhz == 1800 else ():
        assert probe["conv_f"] == pytest.approx(probe["truth"]["conv_f"], rel=0.1)
        assert probe["dcp_mv"] == pytest.approx(probe["truth"]["dcp_mv"], rel=0.12)


def test_near_field_fit_removes_most_of_the_far_field_formulas_bias():
    found = calibrated(
        routes=["antenna-far", "antenna-near"], **PERFECT_RIGS, **{"calibration.antenna_distance_mm": 16}
    )
    far, near = (route["error_percent"] for route in found["routes"].values())
    assert far < -10
    assert abs(near) < abs(far) / 5


@pytest.mark.parametrize("seconds", [20, 120, 400])
def test_long_heating_is_biased_as_conduction_says(seconds):
    keys = PERFECT_RIGS | {
        "calibration.heating_s": seconds,
        "rigs.thermometer_lag_s": 0,
        "solver.engine": "closed-form",
    }
    route = calibrated(routes=["temperature"], **keys)["routes"]["temperature"]
    kappa, a, across, z = 0.5 / 3.6, 2 / 24.15, 2 * math.pi / 109.2, 10

    def rate(t):  # in a half-space whose floor passes no heat, heated by exp(−az)·cos²(πx/width)
        spread = math.sqrt(kappa * t)
        up = sum(math.exp(a**2 * kappa * t + s * a * z) * math.erfc(a * spread + s * z / 2 / spread) for s in (1, -1))
        return up / 2 * (1 + math.exp(-(across**2) * kappa * t)) / 2 / math.exp(-a * z)

    # A straight line through the temperatures weights the rate by a parabola.
    slope = integrate.quad(lambda t: rate(t) * 6 * t * (seconds - t) / seconds**3, 0, seconds)[0]
    assert route["error_percent"] == pytest.approx(100 * (1 / slope - 1), abs=0.25)
    assert abs(route["error_percent"]) > 0.5


def test_immersed_dipole_in_air_has_the_textbook_impedances():
    air = Liquid.model_construct(permittivity=1.0, conductivity_s_per_m=0.0)
    dipole = ImmersedDipole(air, 299.792458, 500)
    assert dipole.mutual_ohm(500) == pytest.approx(-12.5 - 29.9j, abs=0.1)
    assert dipole.impedance_ohm.real == pytest.approx(73.1, abs=0.2)
    assert abs(dipole.e_at(np.array([0, 0, 1e5]))[0]) == pytest.approx(math.sqrt(30 * 1.64) / 100, rel=0.002)


def test_characterisation_finds_what_was_built_in():
    def character(*errors, **keys):
        keys |= PERFECT_RIGS | {f"errors.{name}": True for name in errors} | {"calibration.characterise": True}
        return calibrated(routes=["waveguide"], **keys)["characterisation"]

    ideal = character()
    assert ideal["hemispherical_isotropy_db"] < 0.01
    assert ideal["boundary_corrected_percent"] < ideal["boundary_uncorrected_percent"] / 10
    assert ideal["modulation_wlan_percent"] > ideal["modulation_lte_percent"] > 0.1
    keys = {"probe.response_time_s": 0.4, "probe.response_spread_percent": 0, "probe.misalignment_deg": 3}
    flawed = character("response_time", "isotropy", "readout_noise", **keys, **{"readout.noise_uv": 3})
    assert flawed["response_time_s"] == pytest.approx(0.4, rel=0.03)
    assert flawed["hemispherical_isotropy_db"] > flawed["axial_isotropy_db"] > 0.1
    assert flawed["lower_detection_limit_w_per_kg"] > 20 * ideal["lower_detection_limit_w_per_kg"]


def test_sensor_offset_is_measured_not_copied():
    found = calibrated(
        routes=["waveguide"], **PERFECT_RIGS, **{"errors.sensor_offset": True, "probe.sensor_offset_error_mm": 0.2}
    )
    assert abs(found["truth"]["sensor_offset_mm"] - 1) > 0.05
    assert found["sensor_offset_mm"] == pytest.approx(found["truth"]["sensor_offset_mm"], abs=0.005)


def test_what_cannot_be_calibrated_is_named():
    with pytest.raises(InputError, match="the calorimeter works up to 450 MHz"):
        calibrated(routes=["calorimeter"])
    with pytest.raises(InstrumentError, match="sensor 2 does not answer"):
        calibrated(faults=[{"kind": "dead-sensor", "sensor": 2}])


def test_the_chain_closes_and_a_wrong_conv_f_breaks_it(sartwin):
    calibration = sartwin("calibrate", "probe-calibration-1800", "--seed", 4, "--out", "cal", "--json").json()
    assert calibration["passed"]
    assert sartwin("calibrate", "probe-calibration-1800", "--out", "cal").returncode == 2
    assert "tem-line" in sartwin("liquid", "system-check-1800", "--method", "tem-line", "--out", "cal").stdout
    papers = "--set", "certificate=cal/certificate.toml", "--set", "liquid_meter.measured=cal/liquid.csv"
    good = sartwin("run", "system-check-1800", *papers, "--out", "good", "--json")
    assert good.returncode == 0
    assert abs(good.json()["error_1g_percent"]) < 6

    text = Path("cal/certificate.toml").read_text()
    Path("cal/certificate.toml").write_text(text.replace(str(calibration["conv_f"]), str(1.15 * calibration["conv_f"])))
    bad = sartwin("run", "system-check-1800", *papers, "--json")
    assert bad.returncode == 1
    assert bad.json()["sar_1g_w_per_kg"] == pytest.approx(good.json()["sar_1g_w_per_kg"] / 1.15, rel=1e-3)
    # The run's own scenario holds the certificate as it was.
    assert sartwin("run", "good/scenario.toml", "--json").json()["sar_1g_w_per_kg"] == good.json()["sar_1g_w_per_kg"]


def test_a_second_band_joins_the_certificate(tmp_path):
    quick = {"calibration": {"characterise": False, "routes": ["waveguide"]}}
    calibrate(load_scenario("probe-calibration-900", quick), seed=7, out=tmp_path)
    both = calibrate(load_scenario("system-check-1900", quick | {"certificate": str(tmp_path / "certificate.toml")}))
    assert [band.frequency_mhz for band in both.certificate.bands] == [900, 1900]
    for name in ("system-check-900", "system-check-1900"):
        assert abs(run(load_scenario(name).replace(certificate=both.certificate)).error_percent[0]) < 6


TYPED = """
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


def test_a_typed_certificate_gets_a_probe_to_match():
    keys = {"certificate": tomllib.loads(TYPED)}
    exact = run(load_scenario("system-check-1900", keys | PERFECT_RIGS))
    assert exact.certificate.conv_f == 5.1
    assert abs(exact.error_percent[0]) < 2
    scenario = load_scenario("system-check-1900", keys | PERFECT_RIGS | {"errors.probe_calibration": True})
    assert 4 < np.std([run(scenario, seed=seed).error_percent[0] for seed in range(25)]) < 8


@pytest.mark.parametrize(
    ("name", "keys", "check"),
    [
        ("system-check-2450", {}, "certificate band"),
        ("system-check-1900", {"liquid.permittivity": 53.3}, "certificate liquid"),
        ("system-check-1900", {"bath.age_h": 30}, "liquid age"),
        ("system-check-1900", {"bath.measured_at_c": 19}, "liquid temperature"),
    ],
)
def test_papers_that_do_not_hold_fail_the_run(name, keys, check):
    result = run(load_scenario(name, {"certificate": tomllib.loads(TYPED), "procedure.kind": "scan"} | keys)).result
    assert [failed.name for failed in result.checks if not failed.passed] == [check]


@pytest.mark.parametrize(
    ("keys", "failing"),
    [
        ({}, ""),
        ({"source.spacing_mm": 13}, "ab"),
        ({"procedure.compensate_diode": False}, "d"),
        ({"readout.offset_drift_uv_per_h": 200}, "c"),
        ({"probe.misalignment_deg": 8}, "e"),
    ],
)
def test_validation_fails_the_step_that_a_flaw_belongs_to(keys, failing):
    checks = [c for c in run(load_scenario("system-validation-2450", keys)).result.checks if c.name[1] == ")"]
    assert {check.name[0] for check in checks} == set("abcde")
    failed = {check.name[0] for check in checks if not check.passed}
    assert failed >= set(failing) if failing else not failed


@pytest.mark.parametrize("boundary", [(0.4, 1.2), (0.85, 2.3)])
def test_a_typed_certificate_corrects_only_what_its_probe_does(boundary):
    keys = {"certificate": tomllib.loads(TYPED), "certificate.bands[1].frequency_mhz": 1900, "errors.all": False}
    keys |= dict(
        zip(("certificate.bands[1].boundary_alpha", "certificate.bands[1].boundary_depth_mm"), boundary, strict=True)
    )
    alike = {"probe.tip_diameter_mm": 3.9, "probe.sensor_offset_mm": 2.0, "errors.all": False}
    typed, built = (run(load_scenario("system-check-1900", each)).error_percent[0] for each in (keys, alike))
    assert typed == pytest.approx(built, abs=0.001)
    corrected, raw = (
        run(load_scenario("system-check-1900", keys | {"errors.boundary_effect": True} | more)).error_percent[0]
        for more in ({}, {"procedure.compensate_boundary": False})
    )
    assert abs(corrected - built) < raw / 5  # no tip's effect is quite an exponential


def test_certificates_as_people_type_them(tmp_path):
    text = "[certificate]\nserial = 3890" + TYPED.replace("[[bands", "[[certificate.bands").replace(
        "5.1", "[5.0, 5.1, 5.5]"
    )
    (tmp_path / "c.toml").write_text(text)
    scenario = load_scenario(
        "probe-calibration-900", {"certificate": str(tmp_path / "c.toml"), "calibration.characterise": False}
    )
    constants = scenario.certificate.constants(scenario.certificate.bands[0])
    assert np.multiply(constants.norm_uv_per_v2m2, constants.conv_f) == pytest.approx([5.5, 6.63, 6.6])
    again = calibrate(scenario).certificate
    assert (again.serial, [band.frequency_mhz for band in again.bands], again.simulated_probe) == (
        "3890",
        [900, 1850],
        None,
    )
    for keys, message in (
        ({"certificate.dcp_mv": [0.1, 0.1, 0.1]}, "dcp_mv: should be 5 to 2000"),
        ({"certificate.bands[1].conv_f": "high"}, r"bands\[1\]\.conv_f: should be"),
        ({"certificate.bands[2].conv_f": 5}, "has no table number 2"),
        ({"probe.conv_f": 5}, "probe.conv_f: applies only where the probe is not built to match"),
    ):
        with pytest.raises(InputError, match=message):
            load_scenario("system-check-1900", {"certificate": str(tmp_path / "c.toml")} | keys)
