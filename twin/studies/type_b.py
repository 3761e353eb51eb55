"""What a lab would enter in each row without a twin: the standard's formulas, on data-sheet figures."""

import math

from sartwin.fdtd.phantom.reference_liquids import nearest_recipe
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.reference_functions import FunctionName
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.dielectric_lab import measured_liquid
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.compensation import boundary_factor
from sartwin.twin.measurement.evaluation.gum import PERCENT_PER_DB, combine
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.studies import formulas
from sartwin.twin.studies.budget_rows import table_of

# Where the certificate has no characterisation: a 2.5 mm probe's data sheet, and for the last three, assumed.
_DATA_SHEET = {
    "axial_isotropy_db": 0.3,
    "hemispherical_isotropy_db": 0.5,
    "linearity_cw_db": 0.2,
    "lower_detection_limit_w_per_kg": 0.01,
    "boundary_corrected_percent": 1.0,
    "modulation_percent": 2.4,
}
_ROBOT_MM, _AMBIENT_PERCENT, _DRIFT_PERCENT, _CORRECTION_PERCENT = 0.2, 3.0, 5.0, 1.9  # the standard's limits
_TYPICAL_PERCENT = 3.0  # assumed, for rows that the standard leaves to a lab's own trials


def standard_values(scenario: Scenario, bench: Bench, sar_1g_w_per_kg: float) -> dict[str, tuple[float, float, float]]:
    """Return each row's value for 1 g and for 10 g, before its divisor and sensitivity, and its degrees of freedom."""
    mhz, given, settings = scenario.frequency_mhz, scenario.uncertainty, scenario.procedure
    part_1, delta = table_of(scenario) == "part-1", scenario.liquid.penetration_depth_mm(mhz)
    grids = plan_grids(settings, bench.device, bench.phantom, bench.liquid, bench.certificate)
    first, second = grids.zoom_z_mm[:2].tolist()
    probe, robot, chain, papers = scenario.probe, scenario.robot, scenario.rf_chain, scenario.certificate
    sheet = _DATA_SHEET | (papers.characterisation if papers else {})
    stated = papers.band(mhz, scenario.liquid).expanded_percent if papers else None
    modulation = sheet.get(f"modulation_{scenario.signal.kind}_percent", sheet["modulation_percent"])
    uncorrected = 100 * (float(boundary_factor(first, bench.certificate)) - 1)
    at_boundary = sheet["boundary_corrected_percent"] if settings.compensate_boundary else uncorrected
    weight = 1.0 if part_1 and settings.probe_angle_deg > 30 else 0.5
    dipole, handset = isinstance(scenario.source, Dipole), scenario.source.kind == "handset"
    distance = (
        formulas.shell(given.spacing_mm, scenario.source.spacing_mm) if isinstance(scenario.source, Dipole) else 0
    )
    warming = [abs(percent) for percent in nearest_recipe(mhz).warming_percent]
    permittivity, conductivity = map(
        combine, measured_liquid(scenario, scenario.liquid, scenario.seeded_errors).budgets
    )
    values = {
        "probe_calibration": stated / 2 if stated else math.hypot(probe.conv_f_error_percent, probe.norm_error_percent),
        "isotropy": formulas.isotropy(sheet["axial_isotropy_db"], sheet["hemispherical_isotropy_db"], weight),
        "linearity": formulas.from_db(max(sheet["linearity_cw_db"], sheet.get("linearity_pulsed_db", 0))),
        "modulation_response": 0.0 if scenario.signal.kind == "cw" else modulation,
        "detection_limits": formulas.from_db(0.5) * sheet["lower_detection_limit_w_per_kg"] / sar_1g_w_per_kg,
        "boundary_effect": formulas.boundary(at_boundary, first, second - first, delta, mhz),
        "readout_electronics": scenario.readout.gain_error_percent,
        "response_time": formulas.response_time(probe.response_time_s, robot.settle_s + settings.dwell_s),
        "integration_time": scenario.signal.window_error_percent(scenario.readout.integration_s),
        "ambient_noise": _AMBIENT_PERCENT,
        "ambient_reflections": _AMBIENT_PERCENT,
        "positioner": formulas.position(math.sqrt(3) * robot.repeatability_mm + robot.backlash_mm / 2, delta),
        "probe_position": formulas.position(_ROBOT_MM, delta),
        "device_holder": _TYPICAL_PERCENT * handset,
        "device_positioning": _TYPICAL_PERCENT if handset else distance / math.sqrt(3),
        "power_scaling": 0.0,
        "real_source": _TYPICAL_PERCENT * (dipole or scenario.source.kind == "waveguide"),
        "source_distance": distance,
        "forward_power": math.hypot(PERCENT_PER_DB * chain.meter_error_db, 200 * 10 ** (-chain.return_loss_db / 10)),
        "drift": _DRIFT_PERCENT,
        "phantom": formulas.shell(given.shell_mm, 10 if part_1 else 5, given.shell_permittivity * (mhz > 3000)),
        "sar_correction": _CORRECTION_PERCENT,
        "permittivity_temperature": warming[0],
        "conductivity_temperature": warming[1],
        "permittivity_target": given.liquid_percent,
        "conductivity_target": given.liquid_percent,
    }
    functions: list[FunctionName] = ["part2-f1-one-peak", "part2-f2", *(["part2-f3"] if mhz > 3000 else [])]  # type: ignore[list-item]
    functions = ["part1-f1", "part1-f2", "part1-f3"] if part_1 else functions
    return {key: (value, value, math.inf) for key, value in values.items()} | {
        "post_processing": (*formulas.post_processing(grids.zoom_offsets_mm, grids.zoom_z_mm, functions), math.inf),
        "permittivity_measured": (permittivity.u_percent, permittivity.u_percent, permittivity.dof),
        "conductivity_measured": (conductivity.u_percent, conductivity.u_percent, conductivity.dof),
    }
