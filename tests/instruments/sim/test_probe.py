"""Each effect of the probe and the readout on its own, compared with its closed form."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import i0e

from sartwin.instruments import Pose, Signal
from sartwin.instruments.api.signals import Bursts
from sartwin.instruments.sim.probe.diode import DiodeDetectors, diode_volts
from sartwin.twin.measurement.evaluation.compensation import boundary_factor, point_sar

SLOW_PROBE = {"probe": {"response_time_s": 1.0, "response_spread_percent": 0}, "readout": {"overhead_s": 0}}
TAU = 1 / math.log(10)


def switched_on(simulated_lab, z_mm=5, roll_deg=0):
    """Put the sensors, which are 1 mm from the tip, at `z_mm`. Switch the RF on, and return the bench."""
    simulated_lab.bench.robot.move_to(Pose(0, 0, z_mm - 1, roll_deg))
    simulated_lab.bench.transmitter.set_output(True)
    return simulated_lab.bench


def measured_over_true_sar(simulated_lab, z_mm=5, crest=0.0, roll_deg=0):
    bench = switched_on(simulated_lab, z_mm, roll_deg)
    sar = point_sar(bench.readout.read().volts, bench.certificate, bench.liquid, crest)
    return sar / (simulated_lab.field.sar_at([0, 0, z_mm]) * bench.device.power_w)


def test_ideal_probe_reads_the_field_at_any_roll_and_tilt(lab):
    assert measured_over_true_sar(lab(), roll_deg=37) == pytest.approx(1, rel=1e-5)
    tilted = lab(robot={"probe_tilt_deg": 30})
    deeper = math.exp(2 * (1 - math.cos(math.radians(30))) / 18.7)  # the sensors swing towards the shell
    assert measured_over_true_sar(tilted) == pytest.approx(deeper, rel=1e-3)


def test_step_reaches_90_percent_in_the_response_time(lab):
    bench = switched_on(lab("response_time", **SLOW_PROBE))
    bench.readout.set_integration_time(1e-4)
    bench.clock.wait(1.0)
    early = bench.readout.read().volts[1]
    bench.clock.wait(20)
    assert early / bench.readout.read().volts[1] == pytest.approx(0.9, abs=1e-4)


@pytest.mark.parametrize("dwell_s", [0.0, 0.5, 2.0])
def test_short_dwell_carries_over_part_of_the_previous_reading(lab, dwell_s):
    fast_robot = {"speed_mm_per_s": 2000, "acceleration_mm_per_s2": 20_000, "settle_s": 0}
    bench = switched_on(lab("response_time", robot=fast_robot, **SLOW_PROBE))
    bench.clock.wait(20)
    previous = bench.readout.read().volts[1]
    bench.robot.move_to(Pose(0, 0, 6))
    bench.clock.wait(dwell_s)
    smeared = bench.readout.read().volts[1]
    bench.clock.wait(20)
    settled = bench.readout.read().volts[1]
    window_start_s = math.sqrt(2 / 20_000) + dwell_s + 0.36  # from mid-move to the second sensor's window
    fraction = TAU / 0.36 * math.exp(-window_start_s / TAU) * (1 - math.exp(-0.36 / TAU))
    assert (smeared - settled) / (previous - settled) == pytest.approx(fraction, rel=0.005)


def test_reading_on_the_fly_lags_behind_the_decaying_field(lab):
    simulated_lab = lab("response_time", **SLOW_PROBE)
    bench = switched_on(simulated_lab)
    bench.readout.set_integration_time(1e-4)
    bench.robot.set_speed(3)
    bench.robot.start_move(Pose(0, 0, 45))
    bench.clock.wait(8)
    true_sar = simulated_lab.field.sar_at([0, 0, bench.robot.pose().z_mm + 1])
    measured_sar = point_sar(bench.readout.read().volts, bench.certificate, bench.liquid, 0)
    delta = bench.liquid.penetration_depth_mm(2450)
    assert measured_sar / true_sar == pytest.approx(1 / (1 - 2 * 3 * TAU / delta), rel=1e-3)


@given(period=st.floats(0.005, 0.2), duty=st.floats(0.05, 1), tau=st.floats(0.003, 0.5), split=st.floats(0.01, 0.29))
def test_gated_rc_line_matches_an_edge_by_edge_solution(period, duty, tau, split):
    line = DiodeDetectors([tau], None)
    line.set_modulation(np.ones(1), np.ones(1), (Bursts(1, period, duty * period),))
    line.square_law_volts[0] = 1
    line.advance(0.0, split, 2.0)
    line.advance(split, 0.3, 2.0)
    edges = np.unique(np.clip(np.add.outer(period * np.arange(62), [0, duty * period]), 0, 0.3))
    volts = area = 0.0
    for start, length in zip(edges, np.diff(edges), strict=False):
        target = 2.0 * ((start + length / 2) % period < duty * period)
        area += target * length + (volts - target) * tau * (1 - math.exp(-length / tau))
        volts = target + (volts - target) * math.exp(-length / tau)
    assert (line.volts[0], line.volt_seconds[0]) == pytest.approx((volts, area), abs=1e-7)


@given(st.floats(1e-4, 1e3))
def test_diode_is_the_logarithm_of_a_bessel_function(x):
    assert diode_volts(x**2 / 4, 1.0) == pytest.approx(x + math.log(i0e(x)), rel=1e-7, abs=1e-15)


def rectified_volts(square_law_volts, dcp_volts):
    """Return a diode's open-circuit output, by averaging its exponential current over an RF cycle."""
    thermal = dcp_volts / 4
    drive = 2 * math.sqrt(square_law_volts / thermal)
    return thermal * math.log(quad(lambda phase: math.exp(drive * math.cos(phase)), 0, math.pi)[0] / math.pi)


@pytest.mark.parametrize("duty", [1.0, 0.1])
def test_uncompensated_diode_under_reads(lab, duty):
    keys = {
        "signal": {"kind": "pulsed", "duty": duty},
        "source": {"kind": "plane-wave", "power_w": 3.0},
        "rf_chain": {"gain_db": 40},
    }
    linear, real = (switched_on(lab(*errors, **keys)).readout.read().volts[1] for errors in ((), ["diode_compression"]))
    assert real == pytest.approx(duty * rectified_volts(linear / duty, 0.1014), rel=1e-6)
    assert real / linear < (0.97 if duty == 1 else 0.75)


def test_standard_compensation_leaves_a_residual_at_100_w_per_kg(lab):
    watts = 100 / float(lab().field.sar_at([0, 0, 5])) / 10
    strong = lab("diode_compression", source={"kind": "plane-wave", "power_w": watts, "area_mm2": 1000})
    bench = switched_on(strong)
    sar = point_sar(bench.readout.read().volts, bench.certificate, bench.liquid, 1)
    assert 0.05 < abs(10 * math.log10(sar / 100)) < 0.4


@pytest.mark.parametrize("signal", [{"kind": "gsm"}, {"kind": "noise-like", "peak_to_average_db": 8.4}])
def test_crest_factor_corrects_most_of_the_modulation_error(lab, signal):
    crest = Signal(**signal).crest_factor
    assert crest == pytest.approx(8.32 if signal["kind"] == "gsm" else 2, rel=0.005)
    as_cw, matched = (measured_over_true_sar(lab("diode_compression", signal=signal), crest=c) - 1 for c in (1, crest))
    assert 1e-5 < abs(matched) < abs(as_cw) / 5


def test_reading_varies_unless_the_window_holds_whole_pulse_periods(lab):
    def max_over_min(window_s):
        bench = switched_on(lab("integration_time", signal={"kind": "pulsed", "rate_hz": 10, "duty": 0.1}))
        bench.readout.set_integration_time(window_s)
        volts = []
        for _ in range(100):
            bench.clock.wait(0.013)
            volts.append(bench.readout.read().volts[1])
        return max(volts) / min(volts)

    assert max_over_min(0.3) == pytest.approx(1)
    assert max_over_min(0.25) == pytest.approx(3 / 2)  # the window holds two pulses or three


def test_window_error_matches_the_gsm_example_of_the_standard():
    assert Signal(kind="gsm").window_error_percent(0.2) == pytest.approx(2.4, abs=0.1)
    assert Signal(kind="gsm").window_error_percent(0.36) == pytest.approx(0, abs=1e-6)


def test_misalignment_shows_as_axial_anisotropy(lab):
    simulated_lab = lab("isotropy")
    ratios = [measured_over_true_sar(simulated_lab, roll_deg=roll) for roll in range(0, 360, 15)]
    assert 0.01 < np.ptp(10 * np.log10(ratios)) / 2 < 0.3
    assert ratios[:12] == pytest.approx(ratios[12:], rel=1e-5)  # a dipole cannot tell E from −E


def test_finite_dipoles_average_the_wave(lab):
    gamma = lab().bench.liquid.propagation_per_mm(2450)
    u = gamma * 6 / 2 / math.sqrt(3)  # γ times half of a dipole's extent along z
    triangular = abs(2 * (np.cosh(u) - 1) / u**2) ** 2
    assert triangular < 0.96
    # ConvF includes that loss, as a calibration would. A field that decays with constant phase then has an error.
    keys = {"probe": {"sensor_length_mm": 6}}
    assert measured_over_true_sar(lab("probe_size", **keys)) == pytest.approx(1, rel=1e-4)
    u = 6 / 2 / math.sqrt(3) / (2 * 11.9)
    keys["source"] = {"kind": "reference-function", "function": "part2-f1-one-peak", "power_w": 1.0}
    real = (2 * (math.cosh(u) - 1) / u**2) ** 2
    assert measured_over_true_sar(lab("probe_size", **keys)) == pytest.approx(real / triangular, rel=5e-3)


def test_boundary_effect_fades_and_its_correction_is_not_its_inverse(lab):
    simulated_lab = lab("boundary_effect")
    near, far = measured_over_true_sar(simulated_lab, 1.4), measured_over_true_sar(simulated_lab, 8)
    assert 1.02 < near < 1.15
    assert far == pytest.approx(1, abs=5e-4)
    assert 1e-4 < abs(near / boundary_factor(1.4, simulated_lab.bench.certificate) - 1) < (near - 1) / 5


@pytest.mark.parametrize("window_s", [0.04, 1.0])
def test_noise_falls_with_the_root_of_the_window(lab, window_s):
    bench = lab("readout_noise", readout={"integration_s": window_s}).bench
    volts = [bench.readout.read().volts for _ in range(300)]
    assert np.std(volts) == pytest.approx(0.3e-6 / math.sqrt(window_s), rel=0.08)


def test_zeroing_removes_the_offset_but_not_its_drift(lab):
    bench = lab("readout_offset").bench
    before = np.abs(bench.readout.read().volts).max()
    bench.readout.zero()
    zeroed = np.abs(bench.readout.read().volts).max()
    bench.clock.wait(3600)
    assert zeroed < before / 100
    assert np.abs(bench.readout.read().volts).max() > 100 * zeroed


def test_range_quantises_and_overloads(lab):
    bench = switched_on(lab("quantisation", source={"kind": "plane-wave", "power_w": 5.0}))
    autoranged = bench.readout.read()
    bench.readout.set_range(0.004)
    fixed_range = bench.readout.read()
    steps = autoranged.volts[1] / (0.2 / 2**16)
    assert steps == pytest.approx(round(steps), abs=1e-6)
    assert (autoranged.overloaded, fixed_range.overloaded, fixed_range.volts[1]) == (False, True, 0.004)
