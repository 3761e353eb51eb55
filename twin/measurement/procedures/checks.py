"""The checks and warnings that the built-in procedures put in their results."""

import math
from collections.abc import Iterator

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.measurement.bench import Bench, DutInfo
from sartwin.twin.measurement.evaluation.corrections import LIQUID_TOLERANCE_PERCENT, liquid_deviations_percent
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Check

DETECTION_LIMIT_W_PER_KG = 0.01  # IEC 62209-2, 5.3
MAX_DRIFT_DB = 1.0  # IEC 62209-2, 6.1.3.2

_NOISE_V = 1e-6  # in a sensor's mean over a scan
_CLEAR_SIGNAL_V = 1e-4
_MAX_SENSOR_RATIO = 500  # of the strongest sensor's mean to that of any other working sensor
_OUTLINE_TOLERANCE_MM = 1.0


def reference_targets(device: DutInfo, settings: Settings) -> tuple[float, float]:
    """Return a system check's 1 g and 10 g targets in W/kg for 1 W, or raise `InputError` if it has none."""
    if settings.target_1g_w_per_kg and settings.target_10g_w_per_kg:
        return settings.target_1g_w_per_kg, settings.target_10g_w_per_kg
    if device.targets_w_per_kg is None:
        raise InputError(
            f"procedure.target_1g_w_per_kg: the standard has no target for this source and shell at "
            f'{device.frequency_mhz:g} MHz; give both targets, or set procedure.kind = "scan"'
        )
    return device.targets_w_per_kg


def target_checks(
    details: dict[str, float], targets: tuple[float, float], tolerance_percent: float
) -> tuple[list[Check], dict[str, float]]:
    """Check the normalised SAR in a result's details against its targets. Return the checks, and details to add."""
    checks: list[Check] = []
    new_details: dict[str, float] = {}
    for mass, target in zip((1, 10), targets, strict=True):
        sar = details[f"normalised_{mass}g_w_per_kg"]
        deviation = 100 * (sar / target - 1)
        new_details |= {f"target_{mass}g_w_per_kg": target, f"deviation_{mass}g_percent": deviation}
        detail = f"{sar:.4g} W/kg for 1 W is {deviation:+.1f} % from {target:.4g}; allowed ±{tolerance_percent:g} %"
        checks.append(Check(f"target {mass} g", abs(deviation) <= tolerance_percent, detail))
    return checks, new_details


def limit_checks(details: dict[str, float], settings: Settings) -> Iterator[Check]:
    """Yield a check of the corrected SAR in a result's details against each compliance limit that is set."""
    for mass, limit in ((1, settings.limit_1g_w_per_kg), (10, settings.limit_10g_w_per_kg)):
        if limit is not None:
            sar = details[f"corrected_{mass}g_w_per_kg"]
            yield Check(f"limit {mass} g", sar <= limit, f"{sar:.4g} W/kg against a limit of {limit:g}")


def drift_between(before_w_per_kg: float, after_w_per_kg: float) -> float | None:
    """Return the drift in dB between two reference readings, or None if either is under the detection limit."""
    if min(before_w_per_kg, after_w_per_kg) > DETECTION_LIMIT_W_PER_KG:
        return 10 * math.log10(after_w_per_kg / before_w_per_kg)
    return None


def drift_checks(before_w_per_kg: float, after_w_per_kg: float) -> Iterator[Check]:
    """Yield the check of the drift between two reference readings, unless both are too weak to judge."""
    drift_db = drift_between(before_w_per_kg, after_w_per_kg)
    if drift_db is not None:
        yield Check("drift", abs(drift_db) <= MAX_DRIFT_DB, f"{drift_db:+.2f} dB; allowed ±{MAX_DRIFT_DB:g} dB")
    elif max(before_w_per_kg, after_w_per_kg) > 2 * DETECTION_LIMIT_W_PER_KG:
        detail = f"the source was not steady: {before_w_per_kg:.3g} W/kg before the scan, {after_w_per_kg:.2g} after"
        yield Check("drift", False, detail)


def signal_checks(sar_1g_w_per_kg: float) -> Iterator[Check]:
    """Yield a failed check if nothing was measured, as a source that is off would otherwise pass any limit."""
    if sar_1g_w_per_kg < DETECTION_LIMIT_W_PER_KG:
        limit = f"{DETECTION_LIMIT_W_PER_KG:g} W/kg"
        yield Check("signal", False, f"the result is under the detection limit of {limit}; check that the source is on")


def dead_sensors(mean_volts: Reals) -> list[int]:
    """Return the sensors, numbered from 1, that read only noise over a scan while another read a clear signal."""
    strongest = mean_volts.max()
    if not strongest > _CLEAR_SIGNAL_V:
        return []
    return (np.flatnonzero(mean_volts < strongest / _MAX_SENSOR_RATIO + _NOISE_V) + 1).tolist()


def readout_checks(overloads: int, mean_volts: Reals) -> Iterator[Check]:
    """Yield the check that no reading overloaded the readout, and then a failed check if a sensor is dead."""
    yield Check("range", not overloads, f"{overloads} readings overloaded the readout")
    if dead := dead_sensors(mean_volts):
        yield Check("sensors", False, f"sensor {' and '.join(map(str, dead))} read no signal throughout the scan")


def count_dropouts(zoom: Volume) -> int:
    """Return how many readings of a zoom scan are under a tenth of the least that the other readings imply.

    SAR should be at least as high as anywhere deeper in its column. Along x and along y, it should be at least as high
    as the lower of the maxima on its two sides. Weak parts of the scan are not judged, as noise and nulls rule there.
    """
    sar = zoom.sar_w_per_kg
    expected = _maximum_from_here_on(sar, axis=2)
    for axis in (0, 1):
        lower_side = np.minimum(np.maximum.accumulate(sar, axis), _maximum_from_here_on(sar, axis))
        expected = np.maximum(expected, lower_side)
    strong = expected > max(5 * DETECTION_LIMIT_W_PER_KG, sar.max() / 20)
    return int(((sar < expected / 10) & strong).sum())


def _maximum_from_here_on(values: Reals, axis: int) -> Reals:
    return np.flip(np.maximum.accumulate(np.flip(values, axis), axis), axis)


def coverage_warnings(device: DutInfo, x_mm: Reals, y_mm: Reals) -> Iterator[str]:
    """Yield a warning if an area scan does not span the source's outline (IEC 62209-1, 6.3)."""
    shortfall_mm = max(
        max(nodes[0] - centre + size / 2, centre + size / 2 - nodes[-1])
        for nodes, centre, size in zip((x_mm, y_mm), device.centre_mm, device.outline_mm, strict=True)
    )
    if shortfall_mm > _OUTLINE_TOLERANCE_MM:
        yield (
            f"the area scan stops {shortfall_mm:.0f} mm short of the source's outline, as the probe cannot reach "
            "further"
        )


def liquid_check(liquid: Liquid, frequency_mhz: float) -> Check:
    """Return the check that a liquid's permittivity and conductivity are within tolerance of the target."""
    deviations = liquid_deviations_percent(liquid, frequency_mhz)
    detail = "permittivity {:+.1f} % and conductivity {:+.1f} % from target".format(*deviations)
    passed = max(map(abs, deviations)) <= LIQUID_TOLERANCE_PERCENT
    return Check("liquid", passed, f"{detail}; allowed ±{LIQUID_TOLERANCE_PERCENT:g} %")


def scan_warnings(bench: Bench, drift_db: float | None) -> Iterator[str]:
    """Yield a warning for each correction that could not be made: for the liquid, and for drift."""
    if not (liquid := liquid_check(bench.liquid, bench.device.frequency_mhz)).passed:
        yield f"no liquid correction was made: {liquid.detail}"
    if drift_db is None:
        yield f"drift is unknown: a reference reading is under {DETECTION_LIMIT_W_PER_KG:g} W/kg"
