"""Audit the frequency of the generator or the call, and the frequency settings of the power meters."""

from collections.abc import Iterator, Sequence

from sartwin.instruments.api.trace import FeedSetting, ReadoutSample
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.bench import Bench

_GENERATOR_TOLERANCE = 0.001  # as a fraction
_CALL_TOLERANCE_MHZ = 50.0  # how far a probe's calibration holds (IEC 62209-2, 6.3.2.1)
_METER_TOLERANCE = 0.05  # as a fraction; a sensor's calibration factor hardly changes over less
_NOT_SET = "was not set after a reset, was left from another test, or was refused for lack of a unit such as MHz"


def check_frequency(samples: Sequence[ReadoutSample], bench: Bench, limits: AuditLimits) -> Iterator[Finding]:
    """Yield findings if readings were taken at the wrong frequency, or a power meter was set to the wrong one."""
    with_rf = [sample for sample in samples if sample.signal]
    used_mhz = {sample.frequency_mhz for sample in with_rf if sample.frequency_mhz is not None}
    if not used_mhz:
        return
    meant_mhz = bench.device.frequency_mhz
    if feed := with_rf[-1].feed:
        yield from _check_generator(used_mhz, meant_mhz, limits)
        yield from _check_meters(feed, limits)
    else:
        yield from _check_call(used_mhz, meant_mhz, limits)


def _furthest_mhz(used_mhz: set[float], meant_mhz: float) -> float:
    return max(sorted(used_mhz), key=lambda mhz: abs(mhz - meant_mhz))


def _check_generator(used_mhz: set[float], meant_mhz: float, limits: AuditLimits) -> Iterator[Finding]:
    mhz = _furthest_mhz(used_mhz, meant_mhz)
    tolerance_mhz = _GENERATOR_TOLERANCE * meant_mhz
    if abs(mhz - meant_mhz) > tolerance_mhz:
        detail = f"the generator was at {mhz:g} MHz, and the test is at {meant_mhz:g} MHz"
        cause = f"The generator's frequency {'was changed during the scan' if len(used_mhz) > 1 else _NOT_SET}."
        yield limits.finding("frequency", tolerance_mhz, mhz - meant_mhz, "MHz", detail, cause)


def _check_call(used_mhz: set[float], meant_mhz: float, limits: AuditLimits) -> Iterator[Finding]:
    mhz = _furthest_mhz(used_mhz, meant_mhz)
    if abs(mhz - meant_mhz) > _CALL_TOLERANCE_MHZ:
        detail = f"the call was at {mhz:g} MHz, and the probe's calibration and the liquid are for {meant_mhz:g} MHz"
        cause = "The call was set up in another band, or on a channel that needs a calibration and a liquid of its own."
        yield limits.finding("frequency", _CALL_TOLERANCE_MHZ, mhz - meant_mhz, "MHz", detail, cause)
    if len(used_mhz) > 1:
        detail = f"the scan mixes readings from {min(used_mhz):g} to {max(used_mhz):g} MHz"
        cause = "The call's channel was changed during the scan."
        yield limits.finding("frequency", 0, max(used_mhz) - min(used_mhz), "MHz", detail, cause)


def _check_meters(feed: FeedSetting, limits: AuditLimits) -> Iterator[Finding]:
    for meter, set_mhz, carrier_mhz in feed.meter_tunings:
        tolerance_mhz = _METER_TOLERANCE * carrier_mhz
        if abs(set_mhz - carrier_mhz) > tolerance_mhz:
            detail = f"the {meter} power meter was set to {set_mhz:g} MHz, and read a signal at {carrier_mhz:g} MHz"
            cause = f"The meter's frequency {_NOT_SET}, so it applied the wrong calibration factor."
            yield limits.finding("frequency", tolerance_mhz, set_mhz - carrier_mhz, "MHz", detail, cause)
