"""Merge a trace's readings into one sample for each point that was measured."""

from itertools import groupby
from statistics import fmean

from sartwin.instruments.api.trace import ReadoutSample

SENSORS = 3

_MAX_AVERAGED = 32  # a longer series at one pose is a wait for the source to settle, of which only the end counts
_NEW_LEVEL_DB = 0.5  # a smaller change of the generator's level only holds the power steady


def merge_by_pose(samples: list[ReadoutSample], min_dwell_s: float) -> list[ReadoutSample]:
    """Return one sample for each run of readings at one pose with the RF on, if all three sensors were read in it.

    Each sensor's repeated readings are averaged. Software may zero the readout itself, so while the readout has not
    been zeroed, the latest readings with the RF off are subtracted.
    """
    merged = []
    offsets_v: dict[int, float] = {}
    for (_, signal, zeroing, *_), group in groupby(samples, key=_conditions):
        readings = list(group)
        counted = {sensor: _counted(readings, sensor, min_dwell_s) for sensor in range(SENSORS)}
        volts = {sensor: fmean(each.volts[sensor] for each in used) for sensor, used in counted.items() if used}
        if not signal:
            offsets_v |= volts
        elif len(volts) == SENSORS:
            if zeroing is None:
                volts = {sensor: value - offsets_v.get(sensor, 0.0) for sensor, value in volts.items()}
            earliest = min((used[0] for used in counted.values()), key=lambda sample: sample.time_s)
            merged.append(earliest._replace(volts=volts))
    return merged


def software_zero_v(samples: list[ReadoutSample]) -> tuple[float, ...]:
    """Return each sensor's mean voltage with the RF off, or nothing if the readout itself was zeroed."""
    if any(sample.zeroing for sample in samples):
        return ()
    without_rf = [sample.volts for sample in samples if not sample.signal]
    by_sensor = [[volts[sensor] for volts in without_rf if sensor in volts] for sensor in range(SENSORS)]
    return tuple(map(fmean, by_sensor)) if all(by_sensor) else ()


def source_was_set_anew(before: ReadoutSample, after: ReadoutSample) -> bool:
    """Return whether the signal, the frequency or the power was changed on purpose between two samples."""
    if before.signal != after.signal or before.frequency_mhz != after.frequency_mhz:
        return True
    if not (before.feed and after.feed):
        return False
    change_db = abs(after.feed.level_dbm - before.feed.level_dbm)
    return change_db > (_NEW_LEVEL_DB if before.zeroing == after.zeroing else 0)


def _conditions(sample: ReadoutSample) -> tuple[object, ...]:
    return sample.pose, sample.signal, sample.zeroing, sample.feed and sample.feed.level_dbm, sample.frequency_mhz


def _counted(readings: list[ReadoutSample], sensor: int, min_dwell_s: float) -> list[ReadoutSample]:
    """Return a sensor's settled readings that were within range, or else its last reading."""
    of_sensor = [sample for sample in readings if sensor in sample.volts]
    valid = [sample for sample in of_sensor if sample.steady_s >= min_dwell_s - 1e-9 and not sample.overloaded]
    return valid[-_MAX_AVERAGED:] or of_sensor[-1:]
