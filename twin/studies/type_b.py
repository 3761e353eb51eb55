"""The Type B value of each of the standard's rows: what a lab would enter without a twin.

Each function applies the standard's formula or limit to a scenario's figures. It returns per cent, before the row's
divisor and sensitivity coefficient.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

from sartwin.fdtd.phantom.reference_liquids import nearest_recipe
from sartwin.fdtd.sources.reference_functions import FunctionName
from sartwin.instruments.sim.core.error_declarations import BudgetTable, DeclarationError
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.dielectric_lab import measured_liquid
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.compensation import boundary_factor
from sartwin.twin.measurement.evaluation.gum import PERCENT_PER_DB, Combined, combine
from sartwin.twin.measurement.procedures.grids import Grids, plan_grids
from sartwin.twin.studies import drift_estimate, formulas
from sartwin.twin.studies.source_terms import source_formula_percent

# These stand in where the certificate has no characterisation.
_DEFAULT_CHARACTERISATION = {
    # From the data sheet of a 2.5 mm probe:
    "axial_isotropy_db": 0.3,
    "hemispherical_isotropy_db": 0.5,
    "linearity_cw_db": 0.2,
    # Assumed:
    "lower_detection_limit_w_per_kg": 0.01,
    "boundary_corrected_percent": 1.0,
    "modulation_percent": 2.4,
}
_DETECTION_LIMIT_DB = 0.5  # the error of a reading at the lower detection limit

# The standard's limits and fixed values.
_PART_1_PENETRATION_MM = 14.0  # the least over the range of IEC 62209-1 (7.2.1.5, 7.2.2.1 and 7.2.2.3)
_SAR_CORRECTION_PERCENT = 1.9
_STEEP_PROBE_DEG = 30  # beyond this angle to the normal, IEC 62209-1 counts the hemispherical isotropy alone
_PART_1_SOURCE_DISTANCE_MM = 10  # from the liquid, as the formula for the shell assumes it
_PART_2_SOURCE_DISTANCE_MM = 5


class TypeBValue(NamedTuple):
    """The value of a formula that depends on the averaging mass, or has finite degrees of freedom."""

    percent_1g: float
    percent_10g: float
    dof: float = math.inf


def table_of(scenario: Scenario) -> BudgetTable:
    """Return the table of the standard that a scenario's budget follows."""
    return scenario.budget_table


@dataclass(frozen=True)
class ScenarioFigures:
    """The figures that Type B formulas read. The formula of an error source's own row sees them as `Figures`."""

    scenario: Scenario
    bench: Bench
    sar_1g_w_per_kg: float

    def setting(self, key: str) -> float:
        """Return the value of a numeric scenario key, such as `"readout.gain_error_percent"`."""
        try:
            value = attrgetter(key)(self.scenario)
        except AttributeError as error:
            raise DeclarationError(f"a Type B formula reads {key!r}, which is not a scenario key") from error
        if not isinstance(value, int | float):
            raise DeclarationError(f"a Type B formula reads {key!r}, which is {value!r} and not a number")
        return value

    @property
    def frequency_mhz(self) -> float:
        return self.scenario.frequency_mhz

    @property
    def penetration_depth_mm(self) -> float:
        return self.scenario.liquid.penetration_depth_mm(self.frequency_mhz)

    @property
    def position_depth_mm(self) -> float:
        """The penetration depth in the formulas for the boundary effect and for positions."""
        depth_mm = self.penetration_depth_mm
        return min(depth_mm, _PART_1_PENETRATION_MM) if self.is_part_1 else depth_mm

    @property
    def is_part_1(self) -> bool:
        return table_of(self.scenario) == "part-1"

    @property
    def characterisation(self) -> Mapping[str, float]:
        """The probe's characterisation from the scenario's certificate, completed with typical values."""
        stated = self.scenario.characterisation
        figures = _DEFAULT_CHARACTERISATION | stated.as_table()
        if stated.isotropy_db:
            figures["axial_isotropy_db"], figures["hemispherical_isotropy_db"] = stated.isotropy_db
        return figures

    @cached_property
    def grids(self) -> Grids:
        bench = self.bench
        return plan_grids(self.scenario.procedure, bench.device, bench.phantom, bench.rules, bench.certificate)

    @cached_property
    def liquid_uncertainty(self) -> tuple[Combined, Combined]:
        """The uncertainty that the lab states for its measurements of permittivity and of conductivity."""
        scenario = self.scenario
        permittivity, conductivity = measured_liquid(scenario, scenario.liquid, scenario.seeded_errors).budgets
        return combine(permittivity), combine(conductivity)


Formula = Callable[[ScenarioFigures], float | TypeBValue]


def evaluate(key: str, formula: Formula, figures: ScenarioFigures) -> TypeBValue:
    """Return the value of the formula of the row `key`. Anything but a finite number raises `DeclarationError`."""
    value = formula(figures)
    if isinstance(value, TypeBValue):
        return value
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise DeclarationError(f"budget row {key!r}: its formula returned {value!r}, and not a number in per cent")
    return TypeBValue(value, value)


def probe_calibration(figures: ScenarioFigures) -> float:
    """Return the standard uncertainty on the scenario's certificate, or else that of the manufacturer's calibration."""
    scenario = figures.scenario
    if scenario.certificate:
        expanded_percent = scenario.certificate.band(scenario.frequency_mhz, scenario.liquid).expanded_percent
        if expanded_percent:
            return expanded_percent / 2
    return math.hypot(scenario.probe.conv_f_error_percent, scenario.probe.norm_error_percent)


def isotropy(figures: ScenarioFigures) -> float:
    probe = figures.characterisation
    is_steep = figures.is_part_1 and figures.scenario.procedure.probe_angle_deg > _STEEP_PROBE_DEG
    return formulas.isotropy(probe["axial_isotropy_db"], probe["hemispherical_isotropy_db"], 1.0 if is_steep else 0.5)


def linearity(figures: ScenarioFigures) -> float:
    probe = figures.characterisation
    return formulas.percent_from_db(max(probe["linearity_cw_db"], probe.get("linearity_pulsed_db", 0)))


def modulation_response(figures: ScenarioFigures) -> float:
    signal = figures.scenario.signal
    if signal.kind == "cw":
        return 0.0
    stated_percent = figures.scenario.characterisation.modulation_percent_of(signal)
    return figures.characterisation["modulation_percent"] if stated_percent is None else stated_percent


def detection_limits(figures: ScenarioFigures) -> float:
    """Return the error at the lower detection limit, scaled down by how far the SAR is above that limit."""
    limit_w_per_kg = figures.characterisation["lower_detection_limit_w_per_kg"]
    return formulas.percent_from_db(_DETECTION_LIMIT_DB) * limit_w_per_kg / figures.sar_1g_w_per_kg


def boundary_effect(figures: ScenarioFigures) -> float:
    wavelength_mm = 2 * math.pi / figures.scenario.liquid.propagation_per_mm(figures.frequency_mhz).imag
    if not figures.is_part_1 and figures.bench.certificate.tip_diameter_mm > wavelength_mm / 3:
        return formulas.DEFAULT_BOUNDARY_PERCENT
    first_mm, second_mm = figures.grids.zoom_z_mm[:2].tolist()
    if figures.scenario.procedure.compensate_boundary:
        error_percent = figures.characterisation["boundary_corrected_percent"]
    else:
        error_percent = 100 * (float(boundary_factor(first_mm, figures.bench.certificate)) - 1)
    step_mm = second_mm - first_mm
    return formulas.boundary(error_percent, first_mm, step_mm, figures.position_depth_mm, figures.frequency_mhz)


def readout_electronics(figures: ScenarioFigures) -> float:
    return figures.scenario.readout.gain_error_percent


def response_time(figures: ScenarioFigures) -> float:
    scenario = figures.scenario
    response_s = scenario.characterisation.response_time_s or scenario.probe.response_time_s
    return formulas.response_time(response_s, scenario.robot.settle_s + scenario.procedure.dwell_s)


def integration_time(figures: ScenarioFigures) -> float:
    return figures.scenario.signal.window_error_percent(figures.scenario.readout.integration_s)


def ambient_noise(figures: ScenarioFigures) -> float:
    """Return the SAR that a scan with the RF off would give, relative to the SAR that is measured."""
    return 100 * figures.setting("room.noise_w_per_kg") / figures.sar_1g_w_per_kg


def ambient_reflections(figures: ScenarioFigures) -> float:
    """Return the change of SAR when the echoes from the walls and from the robot are in phase."""
    return 2 * figures.setting("room.reflection_percent")


def positioner(figures: ScenarioFigures) -> float:
    robot = figures.scenario.robot
    half_width_mm = math.sqrt(3) * robot.repeatability_mm + robot.backlash_mm / 2
    return formulas.position(half_width_mm, figures.position_depth_mm)


def probe_position(figures: ScenarioFigures) -> float:
    """Return the effect of the errors in finding the shell and in the sensors' distance from the tip."""
    deviation_mm = math.hypot(figures.setting("robot.detection_mm"), figures.setting("probe.sensor_offset_error_mm"))
    return formulas.position(math.sqrt(3) * deviation_mm, figures.position_depth_mm)


def post_processing(figures: ScenarioFigures) -> TypeBValue:
    """Return the error of the scenario's zoom grid on the standard's reference functions."""
    functions: list[FunctionName]
    if figures.is_part_1:
        functions = ["part1-f1", "part1-f2", "part1-f3"]
    elif figures.frequency_mhz > formulas.HIGH_BAND_MHZ:
        functions = ["part2-f1-one-peak", "part2-f2", "part2-f3"]
    else:
        functions = ["part2-f1-one-peak", "part2-f2"]
    return TypeBValue(*formulas.post_processing(figures.grids.zoom_offsets_mm, figures.grids.zoom_z_mm, functions))


def device_holder(figures: ScenarioFigures) -> float:
    return source_formula_percent(figures.scenario, "device_holder")


def device_positioning(figures: ScenarioFigures) -> float:
    return source_formula_percent(figures.scenario, "device_positioning")


def power_scaling(figures: ScenarioFigures) -> float:
    """Return 0, because a scan measures its operating mode directly and scales nothing from another mode."""
    return 0.0


def real_source(figures: ScenarioFigures) -> float:
    return source_formula_percent(figures.scenario, "real_source")


def source_distance(figures: ScenarioFigures) -> float:
    return source_formula_percent(figures.scenario, "source_distance")


def forward_power(figures: ScenarioFigures) -> float:
    """Return the root sum of squares of the power meter's error and the mismatch 2·|Γ|² of two equal reflections."""
    chain = figures.scenario.rf_chain
    return math.hypot(PERCENT_PER_DB * chain.meter_error_db, 200 * 10 ** (-chain.return_loss_db / 10))


def drift(figures: ScenarioFigures) -> float:
    """Return the drift of the amplifier or of the battery over the planned scan."""
    scenario = figures.scenario
    duration_s = drift_estimate.scan_time_s(scenario, figures.grids)
    if scenario.source.feed == "battery":
        return drift_estimate.battery_drift_percent(scenario, duration_s)
    return drift_estimate.amplifier_drift_percent(scenario, duration_s)


def phantom(figures: ScenarioFigures) -> float:
    tolerances = figures.scenario.uncertainty
    distance_mm = _PART_1_SOURCE_DISTANCE_MM if figures.is_part_1 else _PART_2_SOURCE_DISTANCE_MM
    permittivity = tolerances.shell_permittivity if figures.frequency_mhz > formulas.HIGH_BAND_MHZ else 0.0
    return formulas.shell(tolerances.shell_mm, distance_mm, permittivity)


def sar_correction(figures: ScenarioFigures) -> float:
    return _SAR_CORRECTION_PERCENT


def permittivity_measured(figures: ScenarioFigures) -> TypeBValue:
    permittivity, _ = figures.liquid_uncertainty
    return TypeBValue(permittivity.u_percent, permittivity.u_percent, permittivity.dof)


def conductivity_measured(figures: ScenarioFigures) -> TypeBValue:
    _, conductivity = figures.liquid_uncertainty
    return TypeBValue(conductivity.u_percent, conductivity.u_percent, conductivity.dof)


def permittivity_temperature(figures: ScenarioFigures) -> float:
    permittivity_percent, _ = nearest_recipe(figures.frequency_mhz).warming_percent
    return abs(permittivity_percent)


def conductivity_temperature(figures: ScenarioFigures) -> float:
    _, conductivity_percent = nearest_recipe(figures.frequency_mhz).warming_percent
    return abs(conductivity_percent)


def liquid_tolerance(figures: ScenarioFigures) -> float:
    return figures.scenario.uncertainty.liquid_percent
