"""Checks of the whole set-up against the rule set. They hold for any procedure, so the lab makes them itself."""

from collections.abc import Iterator

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import ProbeCertificate
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.corrections import LIQUID_TOLERANCE_PERCENT
from sartwin.twin.measurement.procedures.checks import liquid_check
from sartwin.twin.measurement.results import Check

_ROUNDING = 1e-9
_ECHOES = 2  # from the walls and from the robot


def failed_setup_checks(scenario: Scenario, bench: Bench) -> Iterator[Check]:
    """Yield a failed check for each part of the set-up that the rule set does not allow.

    Args:
        scenario: The scenario, which describes the phantom, the room and the battery.
        bench: The bench, which has the probe's certificate and the liquid as they were measured.
    """
    checks = (
        *_scope_checks(scenario),
        *_phantom_checks(scenario, bench),
        liquid_check(bench.liquid, scenario.frequency_mhz, bench.rules),
        *failed_certificate_checks(scenario.certificate, scenario.frequency_mhz, bench.liquid),
        *bath_checks(scenario),
        *_equipment_checks(scenario, bench),
        *_probe_performance_checks(scenario),
        *_battery_checks(scenario),
    )
    return (check for check in checks if not check.passed)


def _scope_checks(scenario: Scenario) -> Iterator[Check]:
    rules = scenario.applied_rules
    scope = rules.scope
    advice = f'({scope.clause}); choose others, such as rules = "iec-62209-1528"'
    if not scope.min_mhz <= scenario.frequency_mhz <= scope.max_mhz:
        covered = f"{scope.min_mhz:g} to {scope.max_mhz:g} MHz"
        yield Check("scope", False, f"the rules {rules.name} cover {covered}, not {scenario.frequency_mhz:g} {advice}")
    elif scenario.phantom.kind != "flat" and not scope.covers_head:
        yield Check("scope", False, f"the rules {rules.name} cover only the flat phantom {advice}")


def _phantom_checks(scenario: Scenario, bench: Bench) -> Iterator[Check]:
    phantom = scenario.phantom
    if scenario.liquid_container != phantom:  # a calibration guide holds the liquid itself, and is no phantom
        return
    rules = bench.rules.phantom
    if isinstance(phantom, FlatPhantom):
        least_length_mm, least_width_mm = rules.least_floor_mm(scenario.source.gap_to_shell_mm(phantom))
        yield _at_least("phantom length", phantom.length_mm, least_length_mm, "mm", rules.clause)
        yield _at_least("phantom width", phantom.width_mm, least_width_mm, "mm", rules.clause)
        (x, y), (length, width) = bench.device.centre_mm, bench.device.outline_mm
        to_wall_mm = min(
            (phantom.length_mm - length) / 2 - abs(x - scenario.source.misjudged_x_mm),
            (phantom.width_mm - width) / 2 - abs(y - scenario.source.misjudged_y_mm),
        )
        yield _at_least("distance from source to wall", to_wall_mm, rules.wall_margin_mm, "mm", rules.clause)
    yield _at_least("liquid depth", phantom.depth_mm, rules.min_depth_mm, "mm", rules.clause)

    is_reference = scenario.source.role == "reference"
    thicknesses_mm = sorted({rules.shell_mm, rules.reference_shell_mm} if is_reference else {rules.shell_mm})
    passed = any(abs(phantom.shell_mm - nominal) <= rules.shell_tolerance_mm + _ROUNDING for nominal in thicknesses_mm)
    allowed = f"{' or '.join(f'{nominal:g}' for nominal in thicknesses_mm)} ± {rules.shell_tolerance_mm:g} mm"
    yield Check("shell thickness", passed, f"{phantom.shell_mm:g} mm; allowed {allowed} ({rules.clause})")

    lowest = rules.min_reference_shell_permittivity if is_reference else rules.min_shell_permittivity
    passed = lowest <= phantom.shell_permittivity <= rules.max_shell_permittivity
    allowed = f"{lowest:g} to {rules.max_shell_permittivity:g}"
    yield Check("shell permittivity", passed, f"{phantom.shell_permittivity:g}; allowed {allowed} ({rules.clause})")


def _equipment_checks(scenario: Scenario, bench: Bench) -> Iterator[Check]:
    """Check the probe, the robot and the room. An error source that is switched off is not there to be judged."""
    rules, robot, room = bench.rules.equipment, scenario.robot, scenario.room
    enabled = scenario.error_sources
    yield _at_most(
        "probe tip diameter", bench.certificate.tip_diameter_mm, rules.max_tip_diameter_mm, "mm", rules.clause
    )
    if isinstance(bench.phantom, FlatPhantom) and not bench.robot_leans:
        scan = bench.rules.scan
        yield _at_most("probe angle", abs(robot.probe_tilt_deg), scan.max_probe_angle_deg, "degrees", scan.clause)
    position_error_mm = 2 * robot.repeatability_mm if "robot_repeatability" in enabled else 0.0
    position_error_mm += robot.backlash_mm / 2 if "robot_backlash" in enabled else 0.0
    yield _at_most("robot position error", position_error_mm, rules.max_position_error_mm, "mm", rules.clause)
    if "ambient_noise" in enabled:
        yield _at_most("ambient noise", room.noise_w_per_kg, rules.max_ambient_w_per_kg, "W/kg", rules.clause)
    if "ambient_reflections" in enabled:
        reflections_percent = _ECHOES * room.reflection_percent
        yield _at_most("ambient reflections", reflections_percent, rules.max_reflection_percent, "%", rules.clause)


def _probe_performance_checks(scenario: Scenario) -> Iterator[Check]:
    """Check each figure of the certificate's characterisation that the rule set limits."""
    rules, stated = scenario.applied_rules.equipment, scenario.characterisation
    if scenario.frequency_mhz > rules.probe_limits_up_to_mhz:
        return
    lower, upper = stated.lower_detection_limit_w_per_kg, stated.upper_detection_limit_w_per_kg
    for check, name, value, limit, unit in (
        (_at_most, "axial isotropy", stated.axial_isotropy_db, rules.max_isotropy_db, "dB"),
        (_at_most, "hemispherical isotropy", stated.hemispherical_isotropy_db, rules.max_isotropy_db, "dB"),
        (_at_most, "linearity for CW", stated.linearity_cw_db, rules.max_linearity_db, "dB"),
        (_at_most, "linearity for pulses", stated.linearity_pulsed_db, rules.max_linearity_db, "dB"),
        (_at_most, "lower detection limit", lower, rules.max_lower_detection_w_per_kg, "W/kg"),
        (_at_least, "upper detection limit", upper, rules.min_upper_detection_w_per_kg, "W/kg"),
    ):
        if value is not None and limit is not None:
            yield check(f"probe's {name}", value, limit, unit, rules.probe_clause or rules.clause)


def _battery_checks(scenario: Scenario) -> Iterator[Check]:
    """A battery that starts part-charged gives less power from the first reading on, so drift cannot show it."""
    if scenario.source.feed == "battery":
        rules = scenario.applied_rules.battery
        yield _at_least("battery charge", 100 * scenario.battery.charge, rules.min_charge_percent, "%", rules.clause)


def _at_least(name: str, value: float, limit: float, unit: str, clause: str) -> Check:
    return Check(name, value >= limit - _ROUNDING, f"{value:.4g} {unit}; at least {limit:.4g} is required ({clause})")


def _at_most(name: str, value: float, limit: float, unit: str, clause: str) -> Check:
    return Check(name, value <= limit + _ROUNDING, f"{value:.4g} {unit}; at most {limit:.3g} is allowed ({clause})")


def failed_certificate_checks(
    certificate: ProbeCertificate | None, frequency_mhz: float, measured: Liquid
) -> Iterator[Check]:
    """Yield a failed check if no band covers the frequency, or if the band was calibrated in too different a liquid."""
    if certificate is None:
        return
    band = certificate.band(frequency_mhz, measured)
    if abs(band.frequency_mhz - frequency_mhz) > band.validity_mhz:
        detail = (
            f"the certificate does not cover {frequency_mhz:g} MHz: "
            f"it is for {band.frequency_mhz:g} MHz, and valid within ±{band.validity_mhz:g} MHz of that"
        )
        yield Check("certificate band", False, detail)
        return
    for key, calibrated in certificate.liquid_of(band):
        difference_percent = 100 * (getattr(measured, key) / calibrated - 1)
        if abs(difference_percent) > LIQUID_TOLERANCE_PERCENT:
            detail = (
                f"the measured {key} is {difference_percent:+.0f} % from the {calibrated:.3g} of the liquid that the "
                f"probe was calibrated in; allowed ±{LIQUID_TOLERANCE_PERCENT:g} %"
            )
            yield Check("certificate liquid", False, detail)


def bath_checks(scenario: Scenario) -> Iterator[Check]:
    """Yield the checks, passed or failed, of the liquid's temperature and of the age of its measurement."""
    bath, rules = scenario.bath, scenario.applied_rules.liquid
    in_range = rules.min_temperature_c <= bath.temperature_c <= rules.max_temperature_c
    detail = (
        f"the liquid is at {bath.temperature_c:g} °C, {bath.warming_k:+.1f} K since it was measured; allowed "
        f"{rules.min_temperature_c:g} to {rules.max_temperature_c:g} °C, and ±{rules.max_temperature_change_k:g} K"
    )
    yield Check("liquid temperature", in_range and abs(bath.warming_k) <= rules.max_temperature_change_k, detail)
    detail = f"the liquid was measured {bath.age_h:g} h before the scan; allowed at most {rules.max_age_h:g} h"
    yield Check("liquid age", bath.age_h <= rules.max_age_h, detail)
