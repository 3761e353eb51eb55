"""The thresholds under which the rules allow a measurement to be left out."""

from sartwin.twin.config.campaign import Band, CampaignSettings, Host, Mode, SimultaneousGroup

# Scaling one mode's SAR to another mode (IEC 62209-2, L.1 and L.3).
MAX_SCALING_ERROR_PERCENT = 5.0
_MAX_FRACTIONAL_BANDWIDTH = 0.05
_MAX_BANDWIDTH_DIFFERENCE = 0.3
_ROUNDING = 1e-12  # so that bandwidths that differ by exactly 30 % are allowed

_MAX_HANDOVER_S = 30.0  # under the Korean rules


def exclusion_threshold_w(settings: CampaignSettings, others_w_per_kg: float = 0.0) -> float:
    """Return the highest power that needs no measurement, given other transmitters' SAR (IEC 62209-2, K.2)."""
    return max(settings.limit_w_per_kg - others_w_per_kg, 0) * settings.mass_g / 1e3


def may_scale(band: Band, mode: Mode, measured_mode: Mode) -> bool:
    """Return whether the bandwidths allow a measured mode's SAR to be scaled to another mode (IEC 62209-2, L.1)."""
    if not (mode.bandwidth_mhz and measured_mode.bandwidth_mhz):
        return False
    is_narrow = max(mode.bandwidth_mhz, measured_mode.bandwidth_mhz) < _MAX_FRACTIONAL_BANDWIDTH * band.centre_mhz
    difference = abs(measured_mode.bandwidth_mhz / mode.bandwidth_mhz - 1)
    return is_narrow and difference <= _MAX_BANDWIDTH_DIFFERENCE + _ROUNDING


def is_simultaneous(settings: CampaignSettings, group: SimultaneousGroup) -> bool:
    """Return whether a group's bands must be combined. Under the Korean rules, a short handover does not count."""
    return settings.rules != "korea" or group.overlap_s is None or group.overlap_s >= _MAX_HANDOVER_S


def reason_to_test_host(host: Host, fraction_of_limit: float, tested_mm: float, tested_w: float) -> str:
    """Return why the Korean rules require a module's host to be tested, or an empty string if the host is exempt.

    Args:
        host: The product that the module is built into.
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
    if fraction_of_limit > 0.5:
        return "the module's SAR is over half the limit"
    if fraction_of_limit > 0.25 and not host.named:
        return "the module's SAR is over a quarter of the limit, and the applicant did not name this host"
    return ""
