"""The keys that apply only to some set-ups, so that a value which would change nothing is refused or warned of.

`Scenario` itself refuses the tables that cannot apply. These checks are apart from it, because format 1 accepted the
keys, and because a campaign derives scenarios with other robots and sources from one that uses them.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import read_characterisation

SHELL_PERMITTIVITY_FROM_MHZ = 3000  # the standard counts its tolerance only above this (IEC 62209-2, 7.2.3.2)

_FAULT_KEYS = {
    "axis": ("stalled-axis", "lost-steps"),
    "sensor": ("dead-sensor",),
    "lost_mm": ("lost-steps",),
    "delay_s": ("slow-reply",),
}
_CELL_MODEL_KEYS = (
    *("capacity_mah", "resistance_ohm", "relaxation_ohm", "relaxation_s", "idle_a", "efficiency"),
    *("voltage_exponent", "db_per_k", "heating_k_per_w", "heating_s"),
)


class _Scope(NamedTuple):
    """Some keys of one table, whether they apply to a scenario, and the condition under which they do."""

    table: str
    keys: tuple[str, ...]
    applies: object
    condition: str
    is_refused: bool = True  # False where a measurement takes the keys' place, which gives only a warning


class KeyWithoutEffect(NamedTuple):
    """A key that differs from its default, but does not apply to the scenario."""

    path: str
    default: object
    condition: str
    is_refused: bool = True

    def __str__(self) -> str:
        return f"{self.path}: applies only where {self.condition}"


def refuse_varied_without_effect(varied: Iterable[str], variants: Sequence[Scenario]) -> None:
    """Raise `InputError` for a key of a sweep that applies to none of the sweep's scenarios."""
    scopes = [_scopes(variant) for variant in variants if variant.format != 1]
    for path in varied:
        table, _, key = path.partition(".")
        idle = [[s for s in each if s.table == table and key in s.keys and not s.applies] for each in scopes]
        if idle and all(idle):
            raise InputError(f"--vary {path}: applies only where {idle[0][0].condition}")


def warnings_of_keys(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each key that was accepted, but that has no effect."""
    yield from (f"{key}, so it is ignored" for key in keys_without_effect(scenario))
    for row in scenario.uncertainty.given:
        if row in scenario.uncertainty.formula:
            yield f"uncertainty.formula: {row} is also in uncertainty.given, so the given value is used"
    stated = scenario.certificate.characterisation if scenario.certificate else {}
    try:
        read_characterisation(stated)
    except InputError as error:
        yield f"{error} (it is ignored)"


def keys_without_effect(scenario: Scenario) -> Iterator[KeyWithoutEffect]:
    """Yield each key that differs from its default, but does not apply to the scenario."""
    for scope in _scopes(scenario):
        table = getattr(scenario, scope.table)
        for key in () if scope.applies else scope.keys:
            is_zero_tolerance = scope.table == "uncertainty" and getattr(table, key) == 0  # which asks for no effect
            # A bench file describes all of a lab's equipment, whichever part of it a scenario uses.
            if _is_set(table, key) and not is_zero_tolerance and not scenario.from_bench(f"{scope.table}.{key}"):
                yield KeyWithoutEffect(f"{scope.table}.{key}", _default(table, key), scope.condition, scope.is_refused)
    for number, fault in enumerate(scenario.faults, 1):
        for key, kinds in _FAULT_KEYS.items():
            if fault.kind not in kinds and _is_set(fault, key):
                condition = f"the fault's kind is {' or '.join(kinds)}"
                yield KeyWithoutEffect(f"faults[{number}].{key}", _default(fault, key), condition)


def _scopes(scenario: Scenario) -> list[_Scope]:
    return [*_bench_scopes(scenario), *_probe_scopes(scenario), *_set_up_scopes(scenario)]


def _is_set(table: Spec, key: str) -> bool:
    return key in type(table).model_fields and bool(getattr(table, key) != _default(table, key))


def _default(table: Spec, key: str) -> object:
    return type(table).model_fields[key].default


def _bench_scopes(scenario: Scenario) -> Iterator[_Scope]:
    procedure, discharge = scenario.procedure, scenario.battery.discharge
    follows_power_curve = discharge and discharge.power_db
    has_capacity = discharge and discharge.capacity_mah
    for keys, applies, condition in (
        (_CELL_MODEL_KEYS, not follows_power_curve, "battery.discharge is not a curve of power"),
        (("open_circuit_v",), not discharge, "there is no battery.discharge"),
        (("capacity_mah",), not has_capacity, "battery.discharge states no capacity"),
    ):
        yield _Scope("battery", keys, applies, condition, is_refused=False)
    liquid_errors = ("permittivity_error_percent", "conductivity_error_percent")
    yield _Scope("liquid_meter", liquid_errors, not scenario.liquid_meter.method, "liquid_meter.method is unset")

    is_scan = procedure.kind in ("scan", "fast-scan")
    is_built_in = is_scan or procedure.kind in ("system-check", "system-validation")
    compensates = procedure.compensate_diode or not is_built_in
    yield _Scope("procedure", ("crest_factor",), compensates, "procedure.compensate_diode is true")
    validates = procedure.kind == "system-validation" or not is_built_in
    yield _Scope("procedure", ("validation",), validates, 'procedure.kind is "system-validation"')
    checks_system = not is_scan or scenario.campaign
    yield _Scope("procedure", ("tolerance_percent",), checks_system, 'procedure.kind is "system-check"')

    if routes := scenario.calibration.routes:
        heats = {"temperature", "calorimeter"}.intersection(routes)
        yield _Scope("calibration", ("heating_s",), heats, "calibration.routes has a route that heats the liquid")
        has_antennas = {"antenna-far", "antenna-near"}.intersection(routes)
        yield _Scope("calibration", ("antenna_distance_mm",), has_antennas, "calibration.routes has an antenna route")


def _probe_scopes(scenario: Scenario) -> Iterator[_Scope]:
    certificate = scenario.certificate
    yield _Scope(
        "probe", ("match_certificate",), certificate or scenario.instruments.certificate, "there is a certificate"
    )
    if not (certificate and scenario.probe_model.match_certificate):
        return
    stated, bands = scenario.characterisation, certificate.bands
    replaced_by = {
        ("conv_f_error_percent",): all(band.expanded_percent is not None for band in bands) and "expanded_percent",
        ("boundary_strength", "boundary_reach"): all(band.boundary_alpha > 0 for band in bands) and "boundary_alpha",
        ("misalignment_deg",): stated.isotropy_db and "isotropy",
        ("response_time_s",): stated.response_time_s and "response time",
    }
    for keys, figure in replaced_by.items():
        yield _Scope("probe", keys, not figure, f"the probe is not built to match a certificate's {figure}")


def _set_up_scopes(scenario: Scenario) -> Iterator[_Scope]:
    """Yield the scopes that depend on the robot, the phantom and the source."""
    is_curved = scenario.phantom.kind != "flat"
    kinds = {scenario.robot_kind}
    if scenario.campaign and not scenario.robot.kind:  # each test takes the robot that its phantom needs
        kinds = {"gantry", "arm"}
    yield _Scope("robot", ("teaching_deg", "probe_tilt_deg"), "gantry" in kinds, 'robot.kind is "gantry"')
    yield _Scope("robot", ("links_mm", "joint_speeds_deg_per_s", "base_mm"), "arm" in kinds, 'robot.kind is "arm"')
    leaning = ("probe_angle_deg", "follow_normal")
    yield _Scope("procedure", leaning, is_curved or scenario.campaign, "the phantom is curved")
    yield _Scope("phantom", ("side",), not getattr(scenario.phantom, "up", None), "phantom.up is unset")

    budget = scenario.source.budget()
    widths = {tolerance.width for tolerance in scenario.source_tolerances}
    is_spaced = "spacing_mm" in widths or budget.has_inverse_square
    conditions = {
        "spacing_mm": (
            is_spaced,
            "the source is at a spacing, as a dipole is; a handset has uncertainty.separation_mm",
        ),
        "separation_mm": ("separation_mm" in widths, "the source is a device at the body"),
        "source_length_percent": ("source_length_percent" in widths, "the source is a dipole"),
        "clamp_permittivity": (
            "clamp_permittivity" in widths or scenario.uncertainty.clamp_permittivity == 1,
            "the source is a handset",
        ),
        "position_mm": (
            "position_mm" in widths and not scenario.holder.shift_mm,
            "the source is a handset, and holder.shift_mm is 0",
        ),
        "position_deg": (
            "position_deg" in widths and not scenario.holder.angle_deg,
            "the source is a handset, and holder.angle_deg is 0",
        ),
        "shell_permittivity": (scenario.frequency_mhz > SHELL_PERMITTIVITY_FROM_MHZ, "the frequency is above 3 GHz"),
        "liquid_percent": (
            scenario.source.depends_on_phantom or scenario.budget_table == "part-1",
            "the source's field depends on the liquid",
        ),
    }
    for key, (applies, condition) in conditions.items():
        yield _Scope("uncertainty", (key,), applies, condition)
