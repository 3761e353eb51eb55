"""Simulates the lab's measurement of its liquid."""

from functools import partial

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.sim.ambient import liquid_drift
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.rigs import fixtures
from sartwin.instruments.sim.rigs.analyser import LiquidFixtures
from sartwin.instruments.sim.rigs.vna import SimVna
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.calibration.dielectric import (
    COAX_RADII_MM,
    DielectricMeter,
    LiquidBudgets,
    MeasuredLiquid,
    line_length_mm,
    measure_liquid,
)
from sartwin.twin.measurement.calibration.settings import DielectricMethod
from sartwin.twin.measurement.evaluation.gum import Term


def liquid_at_measurement_time(scenario: Scenario, liquid: Liquid, errors: ErrorSources) -> Liquid:
    """Return the true liquid at the time of its dielectric measurement, given the true liquid during the scan."""
    return liquid_drift.at_measurement_time(
        scenario.bath, liquid, scenario.frequency_mhz, scenario.phantom.depth_mm, errors
    )


def measured_liquid(scenario: Scenario, liquid: Liquid, errors: ErrorSources) -> MeasuredLiquid:
    """Return the lab's values for a true liquid, obtained as the scenario's `[liquid_meter]` says."""
    spec = scenario.liquid_meter
    true = liquid_at_measurement_time(scenario, liquid, errors)
    if spec.method:
        return measure_liquid(set_up_meter(scenario, spec.method, true, errors), spec.repeats)
    stream = errors.stream("liquid_measurement")
    with_errors = {
        "permittivity": true.permittivity * stream.factor(spec.permittivity_error_percent),
        "conductivity_s_per_m": true.conductivity_s_per_m * stream.factor(spec.conductivity_error_percent),
    }
    budgets = LiquidBudgets(
        permittivity=[Term("measurement", spec.permittivity_error_percent)],
        conductivity_s_per_m=[Term("measurement", spec.conductivity_error_percent)],
    )
    measured = spec.on_file(scenario.frequency_mhz) or true.model_copy(update=with_errors)
    return MeasuredLiquid(measured, budgets, reference_errors_percent={}, checks=())


def set_up_meter(scenario: Scenario, method: DielectricMethod, liquid: Liquid, errors: ErrorSources) -> DielectricMeter:
    """Return a simulated network analyser with a method's fixture, ready to measure a true liquid."""
    mhz = scenario.frequency_mhz
    fixture = _make_fixture(scenario, errors, method, mhz)
    analyser = SimVna(BenchEnvironment(), scenario.rigs, fixture, liquid, mhz, errors)
    return DielectricMeter(analyser, method, mhz, line_length_mm(method, mhz))


def liquid_fixtures(scenario: Scenario, errors: ErrorSources) -> LiquidFixtures:
    """Return the same fixtures and the same true liquid, for a served analyser to sweep."""
    return LiquidFixtures(
        make=partial(_make_fixture, scenario, errors),
        length_mm=partial(line_length_mm, frequency_mhz=scenario.frequency_mhz),
        liquid=liquid_at_measurement_time(scenario, scenario.liquid, errors),
        frequency_mhz=scenario.frequency_mhz,
    )


def _make_fixture(scenario: Scenario, errors: ErrorSources, method: DielectricMethod, mhz: float) -> fixtures.Fixture:
    """Return a method's fixture at any frequency. Its size suits the scenario's frequency."""
    stream = errors.stream("network_analyser", method)
    if method == "open-coax":
        return fixtures.open_coax(scenario.rigs, mhz, COAX_RADII_MM, stream)
    make_line = fixtures.tem_line if method == "tem-line" else fixtures.slotted_line
    return make_line(scenario.rigs, mhz, line_length_mm(method, scenario.frequency_mhz), stream)
