"""The drift of a source's power that a lab should expect over one scan (IEC 62209-2, 7.2.2.10)."""

import math

from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.rf.battery import BatteryTransmitter
from sartwin.instruments.sim.rf.transmitter import FeedMismatch
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.evaluation.gum import PERCENT_PER_DB
from sartwin.twin.measurement.procedures.grids import Grids

_SENSORS = 3  # which the readout integrates in turn


def scan_time_s(scenario: Scenario, grids: Grids) -> float:
    """Return about how long the planned area scan and one zoom scan take, without surface detection."""
    robot, readout = scenario.robot, scenario.readout
    at_point_s = robot.settle_s + scenario.procedure.dwell_s + _SENSORS * readout.integration_s + readout.overhead_s

    def point_s(step_mm: float) -> float:
        top_speed = min(robot.speed_mm_per_s, math.sqrt(step_mm * robot.acceleration_mm_per_s2))
        return at_point_s + step_mm / top_speed + top_speed / robot.acceleration_mm_per_s2

    area_points = len(grids.area_x_mm) * len(grids.area_y_mm)
    zoom_points = len(grids.zoom_offsets_mm) ** 2 * len(grids.zoom_z_mm)
    return area_points * point_s(grids.area_step_mm) + zoom_points * point_s(grids.zoom_step_mm)


def amplifier_drift_percent(scenario: Scenario, duration_s: float) -> float:
    """Return the half-width of a rectangular distribution for the amplifier's change of gain."""
    chain = scenario.rf_chain
    return math.sqrt(3) * PERCENT_PER_DB * chain.warm_up_db * -math.expm1(-duration_s / chain.warm_up_s)


def battery_drift_percent(scenario: Scenario, duration_s: float) -> float:
    """Return the change in the power of a transmitter with a nominal cell, from switching on until a time."""
    env = BenchEnvironment()
    cell = scenario.battery.model_copy(update={"spread_percent": 0.0})
    antenna = FeedMismatch(scenario.frequency_mhz, 0j, False)
    errors = ErrorSources(scenario.seed, frozenset({"battery_sag"}))
    transmitter = BatteryTransmitter(env, cell, scenario.source.power_w, scenario.signal, antenna, errors)
    transmitter.set_output(True)
    first_w = transmitter.burst_watts(0)
    env.run(until=duration_s)
    return 100 * abs(transmitter.burst_watts(duration_s) / first_w - 1) if first_w else 100.0
