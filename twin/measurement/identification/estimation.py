"""Run every fit that the observations allow, and say why each other key is not identified."""

from collections.abc import Callable
from typing import NamedTuple

from sartwin.twin.measurement.identification import probe_fits, rf_fits, robot_fits
from sartwin.twin.measurement.identification.fitting import Estimates, NotIdentifiableError
from sartwin.twin.measurement.identification.observations import Observations


class _Estimator(NamedTuple):
    """A fit, the step that it needs, the test for that step's observations, and the keys that it can identify."""

    fit: Callable[[Observations, Estimates], None]
    step: str
    has_input: Callable[[Observations], object]
    keys: tuple[str, ...]


_ESTIMATORS = (
    _Estimator(
        robot_fits.fit_moves,
        "timed moves",
        lambda seen: seen.moves,
        ("robot.speed_mm_per_s", "robot.acceleration_mm_per_s2", "robot.settle_s"),
    ),
    _Estimator(robot_fits.fit_searches, "approach", lambda seen: seen.searches, ("robot.search_speed_mm_per_s",)),
    _Estimator(
        robot_fits.fit_returns, "returns", lambda seen: seen.returns, ("robot.repeatability_mm", "robot.backlash_mm")
    ),
    _Estimator(robot_fits.fit_touches, "approach", lambda seen: seen.touches_mm, ("robot.detection_mm",)),
    _Estimator(
        probe_fits.fit_reading_time,
        "timed readings",
        lambda seen: seen.timed_readings or seen.usual_reading_s,
        ("readout.integration_s", "readout.overhead_s"),
    ),
    _Estimator(probe_fits.fit_noise, "noise", lambda seen: seen.dark, ("readout.noise_uv",)),
    _Estimator(probe_fits.fit_offset_drift, "noise", lambda seen: seen.zero_checks, ("readout.offset_drift_uv_per_h",)),
    _Estimator(probe_fits.fit_step_response, "step response", lambda seen: seen.steps, ("probe.response_time_s",)),
    _Estimator(probe_fits.fit_compression, "power sweep", lambda seen: seen.sweep_probe, ("probe.dcp_mv",)),
    _Estimator(probe_fits.fit_roll, "roll", lambda seen: seen.roll, ("probe.misalignment_deg",)),
    _Estimator(
        rf_fits.fit_drift,
        "drift record",
        lambda seen: seen.drift_meter or seen.drift_probe,
        ("rf_chain.warm_up_s", "rf_chain.warm_up_db", "rf_chain.meter_noise_db"),
    ),
    _Estimator(
        rf_fits.fit_amplifier,
        "power sweep",
        lambda seen: seen.sweep_meter,
        ("rf_chain.gain_db", "rf_chain.saturation_w", "rf_chain.cable_loss_db"),
    ),
)

# The keys that bear on a result, and that no such programme can identify, by the reason.
_BEYOND_REACH = {
    "it needs a known field, as in `sartwin calibrate` or the probe's certificate": (
        "probe.norm_uv_per_v2m2",
        "probe.conv_f",
        "probe.sensor_offset_mm",
        "probe.boundary_strength",
        "readout.gain_error_percent",
    ),
    "it is an error against a reference that the bench does not have": (
        "robot.teaching_mm",
        "rf_chain.meter_error_db",
        "rf_chain.return_loss_db",
    ),
    "the programme cannot tell it from the source's own field and the readout's zero": (
        "room.reflection_percent",
        "room.noise_w_per_kg",
    ),
}
_BATTERY = "the radiated power cannot tell the cell from the amplifier's heating; see power_drift_db"


def estimate(seen: Observations, *, absent: str) -> Estimates:
    """Return all that follows from some observations. `absent` says why a step is missing, with {} for its name."""
    found = Estimates()
    for estimator in _ESTIMATORS:
        cause = seen.missing.get(estimator.step, absent.format(estimator.step))
        if estimator.has_input(seen):
            cause = "the instrument that shows it was not read"
            try:
                estimator.fit(seen, found)
            except NotIdentifiableError as error:
                cause = str(error)
        for key in estimator.keys:
            if key not in found.parameters:
                found.not_identified.setdefault(key, cause)
    found.not_identified |= {key: cause for cause, keys in _BEYOND_REACH.items() for key in keys}
    if seen.on_battery:
        found.not_identified = {key: why for key, why in found.not_identified.items() if "rf_chain." not in key}
        found.not_identified["battery"] = _BATTERY
    return found
