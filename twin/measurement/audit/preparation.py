"""Audit what must be done before a scan: the set-up, the zeroing, the surface detection and the power."""

import math
from collections.abc import Iterable, Iterator

from sartwin.instruments.api.trace import FeedSetting, Trace
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.audit.samples import SENSORS
from sartwin.twin.measurement.audit.scan_reconstruction import ReconstructedScan
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.results import Check

POWER_TOLERANCE_DB = 0.25
_UNMETERED_TOLERANCE_DB = 1.0  # a generator and an amplifier that were left at their nominal level are this good
_SAME_ERROR_DB = 0.15  # a mistake explains an error in the power if it comes this close
_FIELD_IN_ZERO_V = 20e-6  # a zero of more than this, taken with the RF on, is field and not offset


def check_setup(failed_checks: Iterable[Check], limits: AuditLimits) -> Iterator[Finding]:
    """Yield a finding for each failed check of the lab's set-up."""
    for check in failed_checks:
        yield limits.finding("set-up", 0, 1, "failed check", f"{check.name}: {check.detail}")


def check_zeroing_and_surface(trace: Trace, scan: ReconstructedScan, limits: AuditLimits) -> Iterator[Finding]:
    """Yield findings if the readout was not zeroed in the absence of a field, or the shell was not detected."""
    zeroings = {sample.zeroing for sample in scan.samples}
    unzeroed = [sample for sample in scan.samples[:-1] if sample.zeroing is None]
    if unzeroed:
        earlier = (sample for sample in trace.conversions if sample.time_s < unzeroed[-1].time_s)
        if len({sensor for sample in earlier if not sample.signal for sensor in sample.volts}) < SENSORS:
            yield limits.finding("zeroing", 1, 0, "zeroings", "the readout was not zeroed before the scan")
    field_v = max((max(zeroing.volts) for zeroing in zeroings if zeroing and zeroing.rf_on), default=0.0)
    if field_v > _FIELD_IN_ZERO_V:
        detail = "the readout was zeroed with the RF on"
        cause = "The RF was not switched off for the zeroing, so the field there is subtracted from every reading."
        yield limits.finding("zeroing", 1e6 * _FIELD_IN_ZERO_V, 1e6 * field_v, "µV", detail, cause)
    if not trace.touches:
        yield limits.finding("surface-detection", 1, 0, "touches", "the shell's surface was never detected")


def feed_at_start(scan: ReconstructedScan) -> FeedSetting | None:
    """Return the feed's setting at the start of a scan, or None if no feed delivered power in it."""
    first = scan.reference_indices[0] if scan.reference_indices else 0
    return next((sample.feed for sample in scan.samples[first:] if sample.feed and sample.feed.power_w), None)


def power_tolerance_db(feed: FeedSetting | None) -> float:
    """Return how far the power that was set may be from the power that was meant."""
    return _UNMETERED_TOLERANCE_DB if feed and not feed.metered else POWER_TOLERANCE_DB


def check_power(scan: ReconstructedScan, bench: Bench, limits: AuditLimits) -> Iterator[Finding]:
    """Yield a finding if the power that was set is not the one that was asked for."""
    feed = feed_at_start(scan)
    if feed is None:
        if any(sample.feed for sample in scan.samples):
            cause = "The cable was left on the power meter, or the generator gave no output."
            yield limits.finding("power", bench.device.power_w, 0, "W", "no power reached the source", cause)
        return
    error_db = 10 * math.log10(feed.power_w / bench.device.power_w)
    if abs(error_db) > power_tolerance_db(feed):
        detail = f"the power was set to {feed.power_w:.3g} W, and source.power_w asks for {bench.device.power_w:.3g} W"
        cause = f"The power was set {abs(error_db):.1f} dB {'low' if error_db < 0 else 'high'}"
        cause += f", as if {_power_mistake(error_db, feed, bench)}."
        yield limits.finding("power", power_tolerance_db(feed), error_db, "dB", detail, cause)


def _power_mistake(error_db: float, feed: FeedSetting, bench: Bench) -> str:
    if not feed.metered:
        return "the generator's level was trusted, and no power meter was read"
    burst_db = -10 * math.log10(bench.device.signal.on_fraction)
    for size_db, mistake in (
        (
            bench.feed.pad_db if bench.feed else 0.0,
            "the pad in front of the meter was left out of the sum, or counted twice",
        ),
        (burst_db, "the power of a burst and the mean power were confused"),
        (10 * math.log10(2), "a factor of two, such as that between peak and rms power, had slipped in"),
    ):
        if abs(abs(error_db) - size_db) < _SAME_ERROR_DB:
            return mistake
    return "it was levelled to another value, or on the coupler's meter without the cable's loss"
