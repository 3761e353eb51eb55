"""The standards' thresholds for leaving a measurement out."""

from sartwin.twin.config.campaign import Band, CampaignSettings, Host, Mode, SimultaneousGroup

SCALING_PERCENT = 5.0  # IEC 62209-2, L.3
_HANDOVER_S = 30.0


def available_w(settings: CampaignSettings, others_w_per_kg: float = 0.0) -> float:
    """Return the most power that needs no measurement, beside other transmitters' SAR (IEC 62209-2, K.2)."""
    return max(settings.limit_w_per_kg - others_w_per_kg, 0) * settings.mass_g / 1e3


def may_scale(band: Band, mode: Mode, measured: Mode) -> bool:
    """Return whether two modes are alike enough for one's SAR to be scaled to the other (IEC 62209-2, L.1)."""
    if not (mode.bandwidth_mhz and measured.bandwidth_mhz):
        return False
    narrow = max(mode.bandwidth_mhz, measured.bandwidth_mhz) < 0.05 * band.centre_mhz
    return narrow and abs(measured.bandwidth_mhz / mode.bandwidth_mhz - 1) <= 0.3 + 1e-12


def is_simultaneous(settings: CampaignSettings, together: SimultaneousGroup) -> bool:
    """Under the Korean rules a handover is not."""
    return settings.rules != "korea" or together.overlap_s is None or together.overlap_s >= _HANDOVER_S


def host_needs_a_test(host: Host, share_of_limit: float, tested_mm: float, tested_w: float) -> str:
    """Return why a host of a module has to be measured itself, or nothing if it is exempt."""
    reasons = (
        (host.gain_over_tested_db > 0, "its antenna has more gain"),
        (host.distance_mm <= tested_mm, "its antenna is no further from the body"),
        (host.power_w > tested_w, "its power is higher"),
        (share_of_limit > 0.5, "the module is over half the limit"),
        (share_of_limit > 0.25 and not host.named, "the module is over a quarter of the limit, and it was not named"),
    )
    return next((reason for applies, reason in reasons if applies), "")
