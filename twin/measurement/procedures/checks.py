"""The checks and warnings that the built-in procedures put in their results."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.measurement.bench import Bench, DutInfo
from sartwin.twin.measurement.evaluation.bad_readings import find_bad_readings
from sartwin.twin.measurement.evaluation.corrections import (
    LIQUID_TOLERANCE_PERCENT,
    drift_factor,
    liquid_deviations_percent,
    liquid_factor,
)
from sartwin.twin.measurement.evaluation.resolution import Resolution
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Check
from sartwin.twin.measurement.rules.tables import Rules

DETECTION_LIMIT_W_PER_KG = 0.01  # IEC 62209-2, 5.3

_NOISE_V = 1e-6  # in a sensor's mean over a scan
_CLEAR_SIGNAL_V = 1e-4
_MAX_SENSOR_RATIO = 500  # of the strongest sensor's mean to that of any other working sensor
_OUTLINE_TOLERANCE_MM = 1.0
_UNCORRECTED_LIQUID_PERCENT = 5.0  # the tolerance of IEC 62209-1, 6.1.1, which has no correction


def limit_checks(sar_w_per_kg: Sequence[float], settings: Settings) -> Iterator[Check]:
    """Yield a check of the corrected 1 g and 10 g SAR against each compliance limit that is set."""
    limits = settings.limit_1g_w_per_kg, settings.limit_10g_w_per_kg
    for mass, sar, limit in zip((1, 10), sar_w_per_kg, limits, strict=True):
        if limit is not None:
            yield Check(f"limit {mass} g", sar <= limit, f"{sar:.4g} W/kg against a limit of {limit:g}")


def due_liquid_factor(bench: Bench, settings: Settings, mass_g: int) -> float:
    """Return the liquid correction that a SAR needs before it is compared with a limit, even if it is switched off."""
    frequency_mhz = bench.device.frequency_mhz
    rule = settings.liquid_correction_under(bench.rules)
    deviation_percent = max(map(abs, liquid_deviations_percent(bench.liquid, frequency_mhz)))
    if rule == "never" and bench.rules.liquid.sar_correction and deviation_percent > _UNCORRECTED_LIQUID_PERCENT:
        rule = "upward"
    return liquid_factor(bench.liquid, frequency_mhz, mass_g, rule)


def drift_between(before_w_per_kg: float, after_w_per_kg: float) -> float | None:
    """Return the drift in dB between two reference readings, or None if either is under the detection limit."""
    if min(before_w_per_kg, after_w_per_kg) > DETECTION_LIMIT_W_PER_KG:
        return 10 * math.log10(after_w_per_kg / before_w_per_kg)
    return None


def drift_check(drift_db: float, rules: Rules) -> Check:
    """Return the check of a drift against the rule set's limits."""
    limits = rules.drift
    allowed = f"-{limits.max_drop_db:.2g} to +{limits.max_rise_db:.2g} dB"
    if limits.max_drop_db == limits.max_rise_db:
        allowed = f"±{limits.max_rise_db:.3g} dB"
    passed = -limits.max_drop_db <= drift_db <= limits.max_rise_db
    return Check("drift", passed, f"{drift_db:+.2f} dB; allowed {allowed}")


def drift_checks(before_w_per_kg: float, after_w_per_kg: float, rules: Rules) -> Iterator[Check]:
    """Yield the check of the drift between two reference readings, unless both are too weak to judge."""
    drift_db = drift_between(before_w_per_kg, after_w_per_kg)
    if drift_db is not None:
        yield drift_check(drift_db, rules)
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


def reading_checks(zooms: Mapping[str, Volume]) -> Iterator[Check]:
    """Yield a failed check if the field vanished in a zoom scan, or else if a scan has any other bad reading."""
    found = [(name, bad) for name, zoom in zooms.items() for bad in find_bad_readings(zoom.axes_mm, zoom.sar_w_per_kg)]
    if dropouts := [f"{name} has {bad}" for name, bad in found if bad.kind == "dropout"]:
        detail = f"the field vanished for {len(dropouts)} readings of the zoom scans; {dropouts[0]}"
        yield Check("dropout", False, detail)
    elif others := [f"{name} has {bad}" for name, bad in found]:
        detail = f"{len(others)} readings of the zoom scans contradict their neighbours; {others[0]}"
        yield Check("readings", False, detail)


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


def liquid_check(liquid: Liquid, frequency_mhz: float, rules: Rules) -> Check:
    """Return the check that a liquid's permittivity and conductivity are within tolerance of the target."""
    permittivity, conductivity = liquid_deviations_percent(liquid, frequency_mhz)
    limits = rules.liquid
    passed = abs(permittivity) <= limits.permittivity_percent and abs(conductivity) <= limits.conductivity_percent
    allowed = " and ".join(
        dict.fromkeys(f"±{p:g} %" for p in (limits.permittivity_percent, limits.conductivity_percent))
    )
    detail = f"permittivity {permittivity:+.1f} % and conductivity {conductivity:+.1f} % from target; allowed {allowed}"
    return Check("liquid", passed, detail)


def fails_resolution(resolution: Resolution | None, sar_1g_w_per_kg: float, rules: Rules) -> bool:
    """Return whether a zoom scan fails either of the rule set's tests of resolution, if it has them."""
    tests = rules.zoom_scan.resolution
    if tests is None or resolution is None or sar_1g_w_per_kg < tests.waived_below_w_per_kg:
        return False
    return not resolution.resolves_across or resolution.m2_over_m1_percent < tests.min_m2_over_m1_percent


def resolution_checks(resolution: Resolution | None, sar_1g_w_per_kg: float, rules: Rules) -> Iterator[Check]:
    """Yield the check of a zoom scan's resolution, under a rule set that has one."""
    if (tests := rules.zoom_scan.resolution) and resolution:
        required = (
            f"at least {tests.min_m2_over_m1_percent:g} % and over the {resolution.step_mm:.3g} mm step are required"
        )
        if sar_1g_w_per_kg < tests.waived_below_w_per_kg:
            required = f"neither is judged under {tests.waived_below_w_per_kg:g} W/kg"
        yield Check(
            "zoom resolution", not fails_resolution(resolution, sar_1g_w_per_kg, rules), f"{resolution}; {required}"
        )


def scan_warnings(bench: Bench, settings: Settings, drift_db: float | None) -> Iterator[str]:
    """Yield a warning for each correction that was not made, and for a drift that is large enough to be a bias."""
    rules = bench.rules
    deviations = liquid_deviations_percent(bench.liquid, bench.device.frequency_mhz)
    if max(map(abs, deviations)) > LIQUID_TOLERANCE_PERCENT:
        yield f"no liquid correction was made: the liquid is over {LIQUID_TOLERANCE_PERCENT:g} % from its target"
    elif settings.liquid_correction == "both-ways" and not rules.liquid.sar_correction:
        yield f"no liquid correction was made: the rules {rules.name} allow none ({rules.liquid.clause})"
    if drift_db is None:
        yield f"drift is unknown: a reference reading is under {DETECTION_LIMIT_W_PER_KG:g} W/kg"
    elif abs(percent := 100 * (10 ** (drift_db / 10) - 1)) > rules.drift.report_beyond_percent:
        if percent > 0:
            change = f"rose by {percent:.1f} %"
            effect = "A rise is not corrected, so the result may be that much too high"
        else:
            change = f"dropped by {-percent:.1f} %"
            corrected = drift_factor(drift_db, settings.drift_correction) > 1
            effect = "The result was raised by the whole drop" if corrected else "The result was not corrected for it"
        beyond = f"a drift of over {rules.drift.report_beyond_percent:g} % ({rules.drift.clause})"
        yield f"the source's power {change} during the scan, which is {beyond}. {effect}"
