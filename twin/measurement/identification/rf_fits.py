"""Estimate the keys of the RF chain, from the drift record and the power sweep."""

import math

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.twin.measurement.identification.fitting import (
    Comparison,
    Curve,
    Estimate,
    Estimates,
    Fit,
    NotIdentifiableError,
    fit,
    spread,
)
from sartwin.twin.measurement.identification.observations import Observations
from sartwin.twin.measurement.identification.probe_fits import log_field, zero_error

_DB_PER_NEPER = 10 / math.log(10)  # of a power
_METER_DIGIT_DB = 0.01
_DRIFT_TOLERANCE_DB = 0.004
_MIN_DRIFT_POINTS = 20
# An absolute level rests on a meter's calibration and on mismatch, which the readings cannot show. This is assumed.
_ABSOLUTE_LEVEL_U_DB = 0.1
_NEEDS_COUPLING = (
    "the forward meter shows it only together with the coupler; state rf_chain.coupling_db in the scenario"
)


def fit_drift(seen: Observations, found: Estimates) -> None:
    """Fit an exponential warm-up to the forward power, or to the probe's signal where that resolves it better."""
    records = _drift_records(seen)
    if not records:
        raise NotIdentifiableError(f"the power was not read {_MIN_DRIFT_POINTS} times at one setting")
    if seen.on_battery:
        times, db = records["probe"]
        found.figures["power_drift_db"] = float(db[-1] - db[0])
        found.figures["drift_record_s"] = float(np.ptp(times))
        trend = np.polynomial.Polynomial.fit(times, db, 6)(times)
        curve = Curve("probe, with a smooth trend", times, db, trend)
        found.comparisons.append(Comparison("Drift record", "Time, s", "Change, dB", [curve]))
        raise NotIdentifiableError("the source has a battery")
    fits = {name: _fit_warm_up(*record) for name, record in records.items()}
    if "probe" in fits and seen.zero_checks:  # a drift of the readout's zero looks like a drift of the power
        times, db = records["probe"]
        signal_v = np.nanmean([sum(sample.volts) for sample in seen.drift_probe])
        offsets_v, offsets_u_v = zero_error(seen)
        ramp_db = _DB_PER_NEPER * math.hypot(offsets_v.sum(), *offsets_u_v) / signal_v
        fits["probe"] = fits["probe"].widened_to(_fit_warm_up(times, db + ramp_db * (times - times[0]) / np.ptp(times)))
    curves = [Curve(name, *records[name], fits[name].model) for name in records]
    if "forward meter" in fits:
        _meter_noise(fits["forward meter"], found)
    if len(fits) == 2 and _disagree(*fits.values()):  # the probe has a drift of its own, such as the liquid's
        del fits["probe"]
    name = min(fits, key=lambda name: fits[name].u[2])
    warm_up, times = fits[name], records[name][0]
    found.compare(
        Comparison("Drift record", "Time, s", "Change, dB", curves, warm_up.is_poor),
        f"one exponential misses the power by {warm_up.rms:.2g} dB rms; it may follow the room's temperature, or jump",
    )
    found.figures["power_drift_db"] = float(warm_up.model[-1] - warm_up.model[0])
    found.figures["drift_record_s"] = span_s = float(np.ptp(times))
    _, size_db, log_time = warm_up.values
    time_s = span_s * math.exp(log_time)
    cause = "the power drifted too little, or too evenly, to show a time constant; start cold, or record for longer"
    if warm_up.is_poor:
        cause = "the model fits the drift poorly"
    found.offer(
        "rf_chain.warm_up_s", time_s, time_s * warm_up.u[2], cause, note=f"fitted to the readings of the {name}"
    )
    if "rf_chain.warm_up_s" not in found.parameters:
        raise NotIdentifiableError(cause)
    if times[0] > 2 * time_s:
        raise NotIdentifiableError("the record began too long after the bench was switched on")
    found.figures["cold_gain_db"] = cold_db = size_db * math.exp(times[0] / time_s)
    # A standard deviation from one value has a relative uncertainty of 1/√2 (JCGM 100, E.4.3).
    note = "the size of this one warm-up, where the key is a spread over many"
    found.parameters["rf_chain.warm_up_db"] = Estimate(abs(cold_db), abs(cold_db) / math.sqrt(2), note)


def _drift_records(seen: Observations) -> dict[str, tuple[Reals, Reals]]:
    """Return the times in s and the changes in dB of each usable record of the power."""
    records = {}
    if len(seen.drift_meter) >= _MIN_DRIFT_POINTS and not seen.on_battery:
        times, dbm = np.array(seen.drift_meter).T
        records["forward meter"] = times, dbm - dbm[-5:].mean()
    if seen.drift_probe:
        db = _DB_PER_NEPER * log_field([sample.volts for sample in seen.drift_probe], seen)
        used = np.isfinite(db)
        if used.sum() >= _MIN_DRIFT_POINTS:
            times = np.array([sample.at for sample in seen.drift_probe])
            records["probe"] = times[used], db[used] - db[used][-5:].mean()
    return records


def _fit_warm_up(times: Reals, db: Reals) -> Fit:
    """Fit the final level, the excess at the first time, and the logarithm of the time constant over the span."""
    elapsed = (times - times[0]) / np.ptp(times)

    def model(values: Reals) -> Reals:
        return np.asarray(values[0] + values[1] * np.exp(-elapsed / math.exp(min(values[2], 10))))

    start = [1e-3, float(db[:5].mean()), -1.0]
    return fit(model, db, start, resolution=1e-4, tolerance=_DRIFT_TOLERANCE_DB, lower=[-np.inf, -np.inf, -6])


def _disagree(meter: Fit, probe: Fit) -> bool:
    """Return whether the two records differ in their overall change by more than the meter's last digit."""
    changes = [record.model[-1] - record.model[0] for record in (meter, probe)]
    return bool(abs(changes[0] - changes[1]) > _METER_DIGIT_DB + 0.05 * abs(changes[0]))


def _meter_noise(drift: Fit, found: Estimates) -> None:
    key = "rf_chain.meter_noise_db"
    # Rounding adds a twelfth of a digit squared, provided that the noise or the drift spans several digits.
    if drift.is_poor:
        found.not_identified[key] = "the model fits the drift poorly"
    elif drift.rms < 0.6 * _METER_DIGIT_DB and np.ptp(drift.model) < 3 * _METER_DIGIT_DB:
        found.not_identified[key] = "the noise is under the meter's last digit"
    else:
        found.parameters[key] = Estimate(*spread(drift.rms**2, len(drift.model) - 3, _METER_DIGIT_DB**2 / 12))


def fit_amplifier(seen: Observations, found: Estimates) -> None:
    """Fit the amplifier's gain and saturation, by Rapp's model with a smoothness of 2, and find the cable's loss."""
    levels, forward = np.array(seen.sweep_meter).T
    drive = 10 ** ((levels - levels.max()) / 10)
    gains = forward - levels
    amplifier = fit(  # the second value is the square of the top drive over the drive that would saturate
        lambda p: p[0] - 5 * np.log10(1 + p[1] * drive**2),
        gains,
        [gains[0], 0.01],
        resolution=1e-3,
        tolerance=2 * _METER_DIGIT_DB,
        lower=[-np.inf, -0.5],
    )
    curve = Curve("", levels, gains, amplifier.model)
    found.compare(
        Comparison(
            "Amplifier in the power sweep", "Level, dBm", "Forward meter − level, dB", [curve], amplifier.is_poor
        ),
        "the gain does not compress as Rapp's model does; the generator's attenuator may have errors",
    )
    found.figures["amplifier_compression_db"] = float(amplifier.model[0] - amplifier.model[-1])
    if seen.coupling_db is None:
        raise NotIdentifiableError(_NEEDS_COUPLING)
    gain_db = amplifier.values[0] + seen.coupling_db - 10 * math.log10(seen.signal.on_fraction)
    note = "found by the stated coupling, and includes the error of the generator's level"
    found.parameters["rf_chain.gain_db"] = Estimate(gain_db, math.hypot(amplifier.u[0], _ABSOLUTE_LEVEL_U_DB), note)
    square = max(amplifier.values[1], 1e-12)
    saturation_w = 10 ** ((levels.max() + gain_db) / 10 - 3) / math.sqrt(square)
    relative_u = math.hypot(amplifier.u[1] / square / 2, _ABSOLUTE_LEVEL_U_DB / _DB_PER_NEPER)
    linear = "the amplifier hardly compresses at this power, and the programme never exceeds it"
    found.offer("rf_chain.saturation_w", saturation_w, saturation_w * relative_u, linear)
    if seen.levelled is None:
        raise NotIdentifiableError("there is no address for the connector's power meter")
    loss_db = max(seen.levelled.dbm + seen.coupling_db - seen.levelled.at, 0.0)
    found.parameters["rf_chain.cable_loss_db"] = Estimate(loss_db, _ABSOLUTE_LEVEL_U_DB, "found by the stated coupling")
