"""The RF chain, the battery, and the independence of the error sources."""

import math

import numpy as np
import pytest

from sartwin.instruments import InstrumentError, Pose
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES, ErrorSources
from sartwin.twin import set_power

BATTERY = {"kind": "plane-wave", "feed": "battery", "power_w": 1.0}
RESISTIVE = {"voltage_exponent": 2, "idle_a": 0, "db_per_k": 0, "spread_percent": 0, "relaxation_ohm": 0}


def sensor_volts(bench):
    return bench.readout.read().volts[1]


def test_three_decibels_double_the_reading(lab):
    bench = lab().bench
    bench.transmitter.set_output(True)
    before = sensor_volts(bench)
    forward = bench.feed.forward_meter.read_dbm()
    bench.feed.generator.set_level(bench.feed.generator.level_dbm() + 3)
    assert sensor_volts(bench) / before == pytest.approx(10**0.3)
    assert (forward, bench.feed.forward_meter.read_dbm()) == pytest.approx((10.8, 13.8))
    with pytest.raises(InstrumentError, match="outside"):
        bench.feed.generator.set_level(40)


def test_amplifier_compresses_and_warms_up(lab):
    compressed = lab("amplifier_compression", rf_chain={"saturation_w": 2, "cable_loss_db": 0}).bench
    compressed.transmitter.set_output(True)
    assert compressed.feed.forward_meter.read_dbm() == pytest.approx(10 - 5 * math.log10(1.25))
    bench = lab("amplifier_drift").bench
    excess = []
    bench.transmitter.set_output(True)
    for _ in range(2):
        excess.append(bench.feed.forward_meter.read_dbm() - 10.8)
        bench.clock.wait(899.5)
    assert excess[1] / excess[0] == pytest.approx(1 / math.e)


def power_setting_errors_db(lab, *errors):
    """Yield the true power over the indicated power after `set_power`, in dB, for each of 60 seeds."""
    for seed in range(60):
        simulated_lab = lab(*errors, seed=seed)
        indicated_w = set_power(simulated_lab.bench.feed, 1.0)
        simulated_lab.bench.readout.read()
        yield 10 * math.log10(simulated_lab.truth().power_w / indicated_w)


@pytest.mark.slow
def test_levelling_removes_the_generator_error_but_not_meter_or_mismatch_errors(lab):
    assert np.abs(list(power_setting_errors_db(lab, "generator_level", "amplifier_compression"))).max() < 1e-6
    assert np.std(list(power_setting_errors_db(lab, "power_meters"))) == pytest.approx(0.05, rel=0.25)
    # Pad and source each reflect 0.05 against the cable's 0.05, and the pad reflects 0.05² of the power.
    worst_db = -(2 * 20 + 10) * math.log10(1 - 0.05**2)
    assert worst_db / 2 < np.abs(list(power_setting_errors_db(lab, "mismatch"))).max() < worst_db


def test_cell_into_a_resistive_load_decays_exponentially(lab):
    cell = RESISTIVE | {"open_circuit_v": [3.2, 4.2], "capacity_mah": 500, "resistance_ohm": 0.2}
    bench = lab("battery_sag", source=BATTERY, battery=cell).bench
    bench.transmitter.set_output(True)
    connected_s = bench.clock.now_s()
    start = sensor_volts(bench)
    bench.clock.wait(connected_s + 1500 - bench.clock.now_s())
    # With a linear open-circuit curve the cell is a capacitor, and with an exponent of 2 the amplifier is a resistor.
    load_ohm = 4.2**2 * 0.35 / 1.0
    farads = 500 * 3.6 / (4.2 - 3.2)
    assert sensor_volts(bench) / start == pytest.approx(math.exp(-2 * 1500 / ((load_ohm + 0.2) * farads)), rel=1e-4)


def test_cell_recovers_at_rest_and_finally_goes_flat(lab):
    bench = lab("battery_sag", source=BATTERY).bench
    bench.transmitter.set_output(True)
    fresh = sensor_volts(bench)
    bench.clock.wait(600)
    discharged = sensor_volts(bench)
    bench.transmitter.set_output(False)
    bench.clock.wait(1800)
    bench.transmitter.set_output(True)
    assert discharged < sensor_volts(bench) < fresh
    bench.clock.wait(4 * 3600)
    assert sensor_volts(bench) == 0


def test_without_sag_the_battery_is_steady(lab):
    bench = lab(source=BATTERY).bench
    bench.transmitter.set_output(True)
    start = sensor_volts(bench)
    bench.clock.wait(3000)
    assert sensor_volts(bench) == pytest.approx(start)


def test_switching_an_error_source_leaves_the_draws_of_the_others_unchanged(lab):
    def noise(*others):
        bench = lab("readout_noise", *others, seed=5).bench
        bench.robot.move_to(Pose(3, 0, 9))
        return [bench.readout.read().volts for _ in range(5)]

    assert noise() == noise("robot_repeatability", "isotropy", "probe_calibration", "power_meters")
    assert len({ErrorSources(5).stream(source).normal(1) for source in ERROR_SOURCES}) == len(ERROR_SOURCES)
