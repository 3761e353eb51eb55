"""The thresholds under which the rules allow a measurement to be left out."""

from sartwin.twin.campaigns.cases import Cases
from sartwin.twin.config.campaign import Band, Host, Mode, SimultaneousGroup
from sartwin.twin.measurement.rules.campaign_tables import ModuleRules, ScalingRules

_ROUNDING = 1e-10  # so that bandwidths that differ by exactly the limit are allowed


def exclusion_threshold_w(cases: Cases, band: Band, others_w_per_kg: float = 0.0) -> float:
    """Return the highest power that needs no measurement, given other transmitters' SAR (IEC 62209-2, K.2)."""
    tables = [rules.campaign.low_power for rules in cases.rules_of(band)]
    share = min(table.max_share_of_limit if table else 0.0 for table in tables)
    return max(share * cases.limit_w_per_kg - others_w_per_kg, 0) * cases.settings.mass_g / 1e3


def may_scale(band: Band, mode: Mode, measured_mode: Mode, rules: ScalingRules | None) -> bool:
    """Return whether the bandwidths allow a measured mode's SAR to be scaled to another mode (IEC 62209-2, L.1)."""
    if not (rules and mode.bandwidth_mhz and measured_mode.bandwidth_mhz):
        return False
    width_percent = 100 * max(mode.bandwidth_mhz, measured_mode.bandwidth_mhz) / band.centre_mhz
    difference_percent = 100 * abs(measured_mode.bandwidth_mhz / mode.bandwidth_mhz - 1)
    is_alike = difference_percent <= rules.max_bandwidth_difference_percent + _ROUNDING
    return is_alike and width_percent < rules.max_bandwidth_percent


def module_rules(cases: Cases) -> ModuleRules | None:
    """Return the rules for an RF module, if the device is one."""
    return cases.plan_rules("body-back").module if cases.settings.device == "module" else None


def is_handover(cases: Cases, group: SimultaneousGroup) -> bool:
    """Return whether a group's overlap is too short to count as simultaneous. Only a module has such a rule."""
    rules = module_rules(cases)
    return bool(rules and group.overlap_s is not None and group.overlap_s < rules.handover_s)


def reason_to_test_host(
    host: Host, rules: ModuleRules, fraction_of_limit: float, tested_mm: float, tested_w: float
) -> str:
    """Return why the Korean rules require a module's host to be tested, or an empty string if the host is exempt.

    Args:
        host: The product that the module is built into.
        rules: The rules for a module.
        fraction_of_limit: The module's highest SAR divided by the limit.
        tested_mm: The separation at which the module was tested.
        tested_w: The module's highest power in use.
    """
    if host.gain_over_tested_db > 0:
        return "its antenna has more gain than the tested one"
    if host.distance_mm <= tested_mm:
        return "its antenna is no further from the body than the tested one"
    if host.power_w > tested_w:
        return "its power is higher than the tested power"
    share = rules.named_host_share_of_limit if host.named else rules.any_host_share_of_limit
    if fraction_of_limit > share:
        unnamed = "" if host.named else ", and the applicant did not name this host"
        return f"the module's SAR is over {100 * share:g} % of the limit{unnamed}"
    return ""
