"""Estimate the keys of the probe and its readout."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.signals import Signal
from sartwin.twin.measurement.identification.fitting import (
    MAX_RELATIVE_U,
    Comparison,
    Curve,
    Estimate,
    Estimates,
    Fit,
    NotIdentifiableError,
    fit,
    fit_line,
    spread,
    student,
)
from sartwin.twin.measurement.identification.observations import Observations, Volts

CLOCK_RESOLUTION_S = 1e-3  # no time that is taken over an instrument's link is trusted more finely
_SENSORS = 3
_MIN_SIGNAL_V = 20e-6
_STEP_FRACTIONS = (0.03, 0.9)  # the part of a decay that is fitted
_LATER_DRIFT_SHARE = 0.15  # the power sweep follows the check of the zero by about this share of the zero's age
_MIN_SENSOR_RATIO = 0.2  # of the weakest sensor's mean signal in a roll to the strongest one's; assumed
_DIPOLE_SINE = math.sqrt(2 / 3)  # of the angle between each dipole and the probe's axis


def linearised(volts: Sequence[Volts], seen: Observations) -> Reals:
    """Return each sensor's share of |E|², in an arbitrary unit, by the probe's certificate."""
    assert seen.certificate is not None
    measured = np.array(volts)
    linear = measured + measured**2 * seen.signal.crest_factor / (np.array(seen.certificate.dcp_mv) * 1e-3)
    return np.asarray(linear / seen.certificate.norm_uv_per_v2m2)


def log_field(volts: Sequence[Volts], seen: Observations) -> Reals:
    """Return the natural logarithm of |E|² in an arbitrary unit, or NaN for a reading too weak to use."""
    is_strong = np.sum(volts, axis=1) > _MIN_SIGNAL_V
    return np.log(np.where(is_strong, linearised(volts, seen).sum(axis=1), np.nan))


def zero_error(seen: Observations) -> tuple[Reals, Reals]:
    """Return how far each channel's zero had drifted by its first check, and the uncertainty of that, in V."""
    check = seen.zero_checks[0] if seen.zero_checks else []
    volts = np.array([sample.volts for sample in check if math.isfinite(sum(sample.volts))])
    if len(volts) < 2:
        raise NotIdentifiableError("the readout's zero was not checked")
    return volts.mean(axis=0), volts.std(axis=0, ddof=1) / math.sqrt(len(volts))


def fit_reading_time(seen: Observations, found: Estimates) -> None:
    """Split the time of a reading into three integrations and an overhead."""
    if seen.usual_reading_s:
        found.figures["reading_s"] = float(np.mean(seen.usual_reading_s))
    if not seen.timed_readings:
        raise NotIdentifiableError("no reading had a known integration time, so only the sum of the two shows")
    integrations, times = np.array(sorted(seen.timed_readings, key=lambda reading: reading.size)).T
    overhead = fit(
        lambda p: p[0] + _SENSORS * integrations, times, [0.1], resolution=CLOCK_RESOLUTION_S, tolerance=0.01
    )
    curve = Curve("", integrations, times, overhead.model)
    found.compare(
        Comparison("Reading time", "Integration time, s", "Time, s", [curve], overhead.is_poor),
        "a reading does not take three integration times and a fixed overhead; the readout may read its channels at "
        "once, or have its auto-zero on",
    )
    cause = "the model fits the readings' times poorly"
    found.offer("readout.overhead_s", max(overhead.values[0], 0), overhead.u[0], cause, enough_u=0.01)
    if len(seen.usual_reading_s) < 2:
        raise NotIdentifiableError("no readings were taken before the integration time was changed")
    scatter_s = max(float(np.std(seen.usual_reading_s, ddof=1)), CLOCK_RESOLUTION_S)
    usual_u_s = scatter_s / math.sqrt(len(seen.usual_reading_s))
    integration_s = (found.figures["reading_s"] - overhead.values[0]) / _SENSORS
    found.offer("readout.integration_s", integration_s, math.hypot(usual_u_s, overhead.u[0]) / _SENSORS, cause)


def fit_noise(seen: Observations, found: Estimates) -> None:
    """Find the noise for an integration time of 1 s, from readings with the RF off."""
    rows = []
    for integration_s, series in sorted(seen.dark, key=lambda dark: dark[0]):
        microvolts = 1e6 * np.array(series)
        microvolts = microvolts[np.isfinite(microvolts).all(axis=1)]
        if len(microvolts) < 5:
            continue
        # Ambient RF is common to the three sensors, so only their differences show the readout's own noise.
        own = microvolts - microvolts.mean(axis=0)
        own -= own.mean(axis=1, keepdims=True)
        freedom = (_SENSORS - 1) * (len(own) - 1)
        steps = np.diff(np.sort(microvolts, axis=0), axis=0)
        digit = steps[steps > 1e-5].min(initial=math.inf)
        variance = float((own**2).sum()) / freedom
        if variance > digit**2 / 4:  # below that, rounding hides the noise
            rows.append((integration_s, variance - digit**2 / 12, freedom))
    if not rows:
        raise NotIdentifiableError("with the RF off, the readings were too few or the noise was under their last digit")
    integrations, variances, freedoms = np.array(rows).T
    at_one_second = variances * integrations
    pooled = float(np.average(at_one_second, weights=freedoms))
    bartlett = float(freedoms @ np.log(pooled / at_one_second))  # Bartlett's test for equal variances
    is_poor = len(rows) > 1 and stats.chi2.sf(bartlett, len(rows) - 1) < 1e-4
    curve = Curve("", integrations, np.sqrt(variances), np.sqrt(pooled / integrations))
    found.compare(
        Comparison("Noise with the RF off", "Integration time, s", "Standard deviation, µV", [curve], is_poor),
        "the noise does not fall as the square root of the integration time; there may be hum or flicker noise",
    )
    noise_uv, u = spread(pooled, freedoms.sum())
    if is_poor:
        u = math.hypot(u, np.std(np.sqrt(at_one_second), ddof=1))
    cause = "the model fits the noise poorly" if is_poor else "there are too few readings with the RF off"
    found.offer("readout.noise_uv", noise_uv, u, cause, enough_u=0.15 * noise_uv)


def fit_offset_drift(seen: Observations, found: Estimates) -> None:
    """Find how fast the channels' offsets drift apart, between the first and the last check of the zero."""
    if len(seen.zero_checks) < 2:
        raise NotIdentifiableError("the zero was checked only once")
    checks = seen.zero_checks[0], seen.zero_checks[-1]
    hours = (checks[1][0].at - checks[0][0].at) / 3600
    early, late = (1e6 * np.array([sample.volts for sample in check]) for check in checks)
    rates = (late.mean(axis=0) - early.mean(axis=0)) / hours
    noise_variance = sum(np.var(check, axis=0, ddof=1).mean() / len(check) for check in (early, late)) / hours**2
    variance = float(np.var(rates, ddof=1))  # about their mean, which ambient RF could have moved
    if not variance > 4 * noise_variance:
        raise NotIdentifiableError(f"over {60 * hours:.0f} min, the offsets moved no more than the noise")
    value, u = spread(variance, _SENSORS - 1, noise_variance)
    found.parameters["readout.offset_drift_uv_per_h"] = Estimate(value, u, "a spread over only three channels")


def fit_step_response(seen: Observations, found: Estimates) -> None:
    """Fit each sensor's time constant to its decay. A fixed delay of the RF switch or of the link does not bias it."""
    steps = sorted(seen.steps, key=lambda step: step.delay_s)
    delays = np.array([step.delay_s for step in steps])
    before, after = np.array([step.before for step in steps]), np.array([step.after for step in steps])
    fits, curves = [], []
    for sensor in range(_SENSORS):
        fraction = after[:, sensor] / np.where(before[:, sensor] > 10 * _MIN_SIGNAL_V, before[:, sensor], np.nan)
        used = _middle_of_decay(delays, fraction)
        if used.sum() >= 6:
            fits.append(fit_line(delays[used], np.log(fraction[used]), resolution=1e-3, tolerance=0.05))
            curves.append(Curve(f"sensor {sensor + 1}", 1e3 * delays[used], fraction[used], np.exp(fits[-1].model)))
    if len(fits) < 2:
        raise NotIdentifiableError("the field was too weak, or the probe decays faster than the readings can be timed")
    is_poor = any(line.is_poor for line in fits)
    found.compare(
        Comparison("Step response", "Time since the RF went off, ms", "Share of the signal", curves, is_poor),
        "the decay is not one exponential; the probe or the readout may have a second time constant",
    )
    slopes = np.array([line.values[1] for line in fits])
    if not (slopes < 0).all():
        raise NotIdentifiableError("the signal did not decay after the RF was switched off")
    times_s = -math.log(10) / slopes  # to 90 % of a step
    # The sensors are read after the same steps, so the errors of their fits do not average out.
    fit_u = np.mean([line.u[1] for line in fits] / -slopes * times_s)
    sensors_u = np.std(times_s, ddof=1) / math.sqrt(len(fits)) * student(len(fits) - 1)
    if fit_u > MAX_RELATIVE_U * times_s.mean():
        raise NotIdentifiableError("the model fits the decay poorly" if is_poor else "the decay's samples scatter")
    note = "the mean of the sensors, whose spread is part of the uncertainty"
    found.parameters["probe.response_time_s"] = Estimate(float(times_s.mean()), math.hypot(fit_u, sensors_u), note)


def _middle_of_decay(delays: Reals, fraction: Reals) -> np.ndarray:
    """Select the samples to fit by their delay, as selecting them by their own noisy values would bias the slope."""
    low, high = _STEP_FRACTIONS
    inside = delays[(low < fraction) & (fraction < high)]
    if not len(inside):
        return np.zeros(len(delays), dtype=bool)
    return np.asarray((inside.min() <= delays) & (delays <= np.quantile(inside, 0.95)) & (fraction > 0))


def fit_compression(seen: Observations, found: Estimates) -> None:
    """Fit each sensor's diode compression point (DCP) to its voltage against the forward power."""
    dbm = np.array([sample.at for sample in seen.sweep_probe])
    volts = np.array([sample.volts for sample in seen.sweep_probe])
    offsets_v, offsets_u_v = zero_error(seen)
    used = (volts > np.maximum(10 * _MIN_SIGNAL_V, 2 * np.abs(offsets_v))).all(axis=1)
    if used.sum() < 10:
        raise NotIdentifiableError("a sensor's signal was too weak, or overloaded the readout")
    power, volts = 10 ** ((dbm[used] - dbm.max()) / 10), volts[used]
    volts = volts - offsets_v
    later_drifts_v = np.hypot(offsets_u_v, _LATER_DRIFT_SHARE * offsets_v)
    fits = [
        _fit_diode(power, sensor_v, seen.signal).widened_to(_fit_diode(power, sensor_v + drift_v, seen.signal))
        for sensor_v, drift_v in zip(volts.T, later_drifts_v, strict=True)
    ]
    curves = [
        Curve(f"sensor {n + 1}", power, *(10 * np.log10(v / power / diode.values[0]) for v in (volts[:, n], model)))
        for n, diode in enumerate(fits)
        for model in [np.exp(diode.model)]
    ]
    is_poor = any(diode.is_poor for diode in fits)
    found.compare(
        Comparison("Probe in the power sweep", "Share of the top power", "Compression, dB", curves, is_poor),
        "the voltages do not follow a diode's law; the power meter or the readout may be non-linear",
    )
    per_volt, u = np.array([(diode.values[1], diode.u[1]) for diode in fits]).T
    if (u > MAX_RELATIVE_U * per_volt).any():
        raise NotIdentifiableError(
            "the model fits poorly" if is_poor else "the field is too weak to compress the diodes"
        )
    found.parameters["probe.dcp_mv"] = Estimate(
        tuple((1e3 / per_volt).tolist()), tuple((1e3 * u / per_volt**2).tolist())
    )


def _fit_diode(power: Reals, volts: Reals, signal: Signal) -> Fit:
    """Fit the square-law voltage at the top power, and 1/DCP in 1/V. A diode gives nVt·ln I₀(v/nVt); DCP is 4nVt."""
    levels, fractions = signal.envelope

    def log_volts(values: Reals) -> Reals:
        top_v, per_volt = values
        argument = 4 * np.sqrt(top_v * per_volt * np.outer(power, levels) / signal.on_fraction)
        burst_v = (np.log(special.i0e(argument)) + argument) @ fractions / (4 * per_volt)
        return np.asarray(np.log(signal.on_fraction * burst_v))

    return fit(log_volts, np.log(volts), [volts.max(), 10.0], resolution=1e-4, tolerance=3e-3, lower=[1e-7, 1e-2])


def fit_roll(seen: Observations, found: Estimates) -> None:
    """Find the axial isotropy, and how far the dipoles are from 120° apart."""
    angles = np.radians([sample.at for sample in seen.roll])
    volts = [sample.volts for sample in seen.roll]
    total = log_field(volts, seen)
    if not np.isfinite(total).all():
        raise NotIdentifiableError("the field was too weak, or overloaded the readout")
    found.figures["axial_isotropy_db"] = float(np.ptp(total)) * 10 / math.log(10) / 2
    shares = linearised(volts, seen) / np.exp(total).mean()
    # A dipole's signal goes with twice the angle. A field along the axis or across the tip adds the odd harmonics.
    basis = np.column_stack([angles**0, *(wave(n * angles) for n in (2, 1, 3) for wave in (np.cos, np.sin))])
    fits = [fit(lambda p: basis @ p, share, [0.1] * 7, resolution=1e-5, tolerance=5e-3) for share in shares.T]
    curves = [Curve(f"sensor {n + 1}", np.degrees(angles), shares[:, n], fits[n].model) for n in range(_SENSORS)]
    # Over a turn each sensor takes the others' places, so in any field their mean signals are alike.
    means = shares.mean(axis=0)
    is_one_dead = bool(means.min() < _MIN_SENSOR_RATIO * means.max())
    is_poor = is_one_dead or any(sensor.is_poor for sensor in fits)
    found.compare(
        Comparison("Roll", "Roll, degrees", "Share of |E|²", curves, is_poor),
        f"sensor {means.argmin() + 1} gives far less signal than another; it may be dead"
        if is_one_dead
        else "the sensors do not respond as short dipoles; the probe may be bent",
    )
    phasors = np.array([complex(*sensor.values[1:3]) for sensor in fits])
    if is_poor or np.abs(phasors).min() < 0.1:
        raise NotIdentifiableError("the model fits poorly" if is_poor else "the field is not linear across the probe")
    # Dipoles 120° apart have the same phase at six times the angle.
    errors_deg = np.degrees(np.angle((phasors / phasors[0]) ** 3)) / 6 * _DIPOLE_SINE
    value, u = spread(float(np.var(errors_deg, ddof=1)), _SENSORS - 1)
    found.parameters["probe.misalignment_deg"] = Estimate(value, u, "a spread over only three dipoles")
