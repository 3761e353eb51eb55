"""How a lab comes to know its liquid."""

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.sim.ambient import liquid_drift
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.rigs import fixtures
from sartwin.instruments.sim.rigs.vna import SimVna
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.calibration.dielectric import (
    COAX_RADII_MM,
    DielectricMeter,
    MeasuredLiquid,
    line_length_mm,
    measure_liquid,
)
from sartwin.twin.measurement.calibration.settings import Method
from sartwin.twin.measurement.evaluation.gum import Term


def liquid_at_measurement_time(scenario: Scenario, liquid: Liquid, errors: ErrorSources) -> Liquid:
    """Return the true liquid at the time of its measurement, from what it is during the scan."""
    return liquid_drift.at_measurement_time(
        scenario.bath, liquid, scenario.frequency_mhz, scenario.phantom.depth_mm, errors
    )


def measured_liquid(scenario: Scenario, liquid: Liquid, errors: ErrorSources) -> MeasuredLiquid:
    """Return what the lab has on file of a true liquid."""
    meter, then = scenario.liquid_meter, liquid_at_measurement_time(scenario, liquid, errors)
    if meter.method:
        return measure_liquid(set_up_meter(scenario, meter.method, then, errors), meter.repeats)
    stream = errors.stream("liquid_measurement")
    percents = (meter.permittivity_error_percent, meter.conductivity_error_percent)
    read = {key: value * stream.factor(percent) for (key, value), percent in zip(then, percents, strict=True)}
    budgets = [Term("measurement", percents[0])], [Term("measurement", percents[1])]
    return MeasuredLiquid(meter.on_file(scenario.frequency_mhz) or then.model_copy(update=read), budgets, {}, ())


def set_up_meter(scenario: Scenario, method: Method, liquid: Liquid, errors: ErrorSources) -> DielectricMeter:
    mhz, spec, stream = scenario.frequency_mhz, scenario.rigs, errors.stream("network_analyser", method)
    length_mm = line_length_mm(method, mhz)
    if method == "open-coax":
        fixture = fixtures.open_coax(spec, mhz, COAX_RADII_MM, stream)
    else:
        fixture = (fixtures.tem_line if method == "tem-line" else fixtures.slotted_line)(spec, mhz, length_mm, stream)
    return DielectricMeter(SimVna(BenchEnvironment(), spec, fixture, liquid, mhz, errors), method, mhz, length_mm)
