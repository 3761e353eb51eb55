"""The requirements that a measurement is judged by."""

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


def reference_targets(device: DutInfo, settings: Settings) -> tuple[float, float]:
    """Return a system check's 1 g and 10 g targets, or raise `InputError` if it has none."""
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
    """Return the checks of the normalised results against their targets, and the figures behind them."""
    checks: list[Check] = []
    figures: dict[str, float] = {}
    for mass, target in zip((1, 10), targets, strict=True):
        value = details[f"normalised_{mass}g_w_per_kg"]
        deviation = 100 * (value / target - 1)
        figures |= {f"target_{mass}g_w_per_kg": target, f"deviation_{mass}g_percent": deviation}
        detail = f"{value:.4g} W/kg for 1 W is {deviation:+.1f} % from {target:.4g}; allowed ±{tolerance_percent:g} %"
        checks.append(Check(f"target {mass} g", abs(deviation) <= tolerance_percent, detail))
    return checks, figures


def limit_checks(details: dict[str, float], settings: Settings) -> Iterator[Check]:
    for mass, limit in ((1, settings.limit_1g_w_per_kg), (10, settings.limit_10g_w_per_kg)):
        if limit is not None:
            value = details[f"corrected_{mass}g_w_per_kg"]
            yield Check(f"limit {mass} g", value <= limit, f"{value:.4g} W/kg against a limit of {limit:g}")


def drift(before: float, after: float) -> tuple[float | None, list[Check]]:
    """Return the drift in dB between two reference readings, where it can be told, and its check."""
    if min(before, after) > DETECTION_LIMIT_W_PER_KG:
        db = 10 * math.log10(after / before)
        return db, [Check("drift", abs(db) <= MAX_DRIFT_DB, f"{db:+.2f} dB; allowed ±{MAX_DRIFT_DB:g} dB")]
    if max(before, after) > 2 * DETECTION_LIMIT_W_PER_KG:
        return None, [Check("drift", False, f"the source was not steady: {before:.3g} W/kg before, {after:.2g} after")]
    return None, []


def signal_checks(sar_1g_w_per_kg: float) -> Iterator[Check]:
    """Yield a failure if nothing was measured, as then a source that is off would pass any limit."""
    if sar_1g_w_per_kg < DETECTION_LIMIT_W_PER_KG:
        detail = f"the result is under the detection limit of {DETECTION_LIMIT_W_PER_KG:g} W/kg; is the source on?"
        yield Check("signal", False, detail)


def silent_sensors(mean_volts: Reals) -> list[int]:
    """Return the sensors, from 1, that read only noise over a whole scan while another was well clear of it."""
    strongest = mean_volts.max()
    return (np.flatnonzero(mean_volts < strongest / 500 + 1e-6) + 1).tolist() if strongest > 1e-4 else []


def readout_checks(overloads: int, mean_volts: Reals) -> Iterator[Check]:
    yield Check("range", not overloads, f"{overloads} readings overloaded the readout")
    if silent := silent_sensors(mean_volts):
        yield Check("sensors", False, f"sensor {' and '.join(map(str, silent))} read nothing all through the scan")


def dropouts(zoom: Volume) -> int:
    """Return how many readings are under a tenth of what lies on both sides of them, or deeper down their column."""
    sar = zoom.sar_w_per_kg
    expected = np.maximum.accumulate(sar[:, :, ::-1], axis=2)[:, :, ::-1]
    for axis in (0, 1):
        before, after = np.maximum.accumulate(sar, axis), np.flip(np.maximum.accumulate(np.flip(sar, axis), axis), axis)
        expected = np.maximum(expected, np.minimum(before, after))
    return int(((sar < expected / 10) & (expected > max(5 * DETECTION_LIMIT_W_PER_KG, sar.max() / 20))).sum())


def coverage(device: DutInfo, x_mm: Reals, y_mm: Reals) -> Iterator[str]:
    """Yield a warning if an area scan does not span the source's outline (IEC 62209-1, 6.3)."""
    ends = zip((x_mm, y_mm), device.centre_mm, device.outline_mm, strict=True)
    short = max(max(nodes[0] - centre + size / 2, centre + size / 2 - nodes[-1]) for nodes, centre, size in ends)
    if short > 1:
        yield f"the area scan stops {short:.0f} mm short of the source's outline, as the probe cannot reach further"


def liquid_check(liquid: Liquid, frequency_mhz: float) -> Check:
    deviations = liquid_deviations_percent(liquid, frequency_mhz)
    detail = "permittivity {:+.1f} % and conductivity {:+.1f} % from target".format(*deviations)
    passed = max(map(abs, deviations)) <= LIQUID_TOLERANCE_PERCENT
    return Check("liquid", passed, f"{detail}; allowed ±{LIQUID_TOLERANCE_PERCENT:g} %")


def cautions(bench: Bench, drift_db: float | None) -> Iterator[str]:
    """Yield what a reader of the result should know, though it fails nothing by itself."""
    if not (liquid := liquid_check(bench.liquid, bench.device.frequency_mhz)).passed:
        yield f"no liquid correction was made: {liquid.detail}"
    if drift_db is None:
        yield f"drift is unknown: a reference reading is under {DETECTION_LIMIT_W_PER_KG:g} W/kg"
