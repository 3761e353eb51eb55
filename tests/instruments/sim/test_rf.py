"""The RF chain, the battery, and the independence of the error sources."""

import math

import numpy as np
import pytest

from sartwin.instruments import InstrumentError, Pose
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES, ErrorSources
from sartwin.twin import set_power

BATTERY = {"kind": "plane-wave", "feed": "battery", "power_w": 1.0}
RESISTIVE = {"voltage_exponent": 2, "idle_a": 0, "db_per_k": 0, "spread_percent": 0, "relaxation_ohm": 0}


def level(bench):
    return bench.readout.read().volts[1]


def test_three_decibels_double_the_reading(lab):
    bench = lab().bench
    bench.transmitter.set_output(True)
    before, forward = level(bench), bench.feed.forward_meter.read_dbm()
    bench.feed.generator.set_level(bench.feed.generator.level_dbm() + 3)
    assert level(bench) / before == pytest.approx(10**0.3)
    assert (forward, bench.feed.forward_meter.read_dbm()) == pytest.approx((10.8, 13.8))
    with pytest.raises(InstrumentError, match="outside"):
        bench.feed.generator.set_level(40)


def test_amplifier_compresses_and_warms_up(lab):
    squeezed = lab("amplifier_compression", rf_chain={"saturation_w": 2, "cable_loss_db": 0}).bench
    squeezed.transmitter.set_output(True)
    assert squeezed.feed.forward_meter.read_dbm() == pytest.approx(10 - 5 * math.log10(1.25))
    bench, excess = lab("amplifier_drift").bench, []
    bench.transmitter.set_output(True)
    for _ in range(2):
        excess.append(bench.feed.forward_meter.read_dbm() - 10.8)
        bench.clock.wait(899.5)
    assert excess[1] / excess[0] == pytest.approx(1 / math.e)


def powers_set(lab, *errors):
    for seed in range(60):
        built = lab(*errors, seed=seed)
        believed = set_power(built.bench.feed, 1.0)
        built.bench.readout.read()
        yield 10 * math.log10(built.truth().power_w / believed)


def test_levelling_removes_the_generators_error_and_leaves_the_meters(lab):
    assert np.abs(list(powers_set(lab, "generator_level", "amplifier_compression"))).max() < 1e-6
    assert np.std(list(powers_set(lab, "power_meters"))) == pytest.approx(0.05, rel=0.25)
    # Pad and source each reflect 0.05 against the cable's 0.05, and the pad turns away 0.05² of the power.
    worst_db = -(2 * 20 + 10) * math.log10(1 - 0.05**2)
    assert worst_db / 2 < np.abs(list(powers_set(lab, "mismatch"))).max() < worst_db


def test_cell_into_a_resistive_load_decays_exponentially(lab):
    cell = RESISTIVE | {"open_circuit_v": [3.2, 4.2], "capacity_mah": 500, "resistance_ohm": 0.2}
    bench = lab("battery_sag", source=BATTERY, battery=cell).bench
    bench.transmitter.set_output(True)
    start = level(bench)
    bench.clock.wait(1500 - bench.clock.now_s())
    load_ohm, farads = 4.2**2 * 0.35 / 1.0, 500 * 3.6 / (4.2 - 3.2)
    assert level(bench) / start == pytest.approx(math.exp(-2 * 1500 / ((load_ohm + 0.2) * farads)), rel=1e-4)


def test_cell_recovers_at_rest_and_finally_goes_flat(lab):
    bench = lab("battery_sag", source=BATTERY).bench
    bench.transmitter.set_output(True)
    fresh = level(bench)
    bench.clock.wait(600)
    tired = level(bench)
    bench.transmitter.set_output(False)
    bench.clock.wait(1800)
    bench.transmitter.set_output(True)
    assert tired < level(bench) < fresh
    bench.clock.wait(4 * 3600)
    assert level(bench) == 0


def test_without_sag_the_battery_is_steady(lab):
    bench = lab(source=BATTERY).bench
    bench.transmitter.set_output(True)
    start = level(bench)
    bench.clock.wait(3000)
    assert level(bench) == pytest.approx(start)


def test_a_switch_moves_no_other_sources_draws(lab):
    def noise(*others):
        bench = lab("readout_noise", *others, seed=5).bench
        bench.robot.move_to(Pose(3, 0, 9))
        return [bench.readout.read().volts for _ in range(5)]

    assert noise() == noise("robot_repeatability", "isotropy", "probe_calibration", "power_meters")
    assert len({ErrorSources(5).stream(source).normal(1) for source in ERROR_SOURCES}) == len(ERROR_SOURCES)
