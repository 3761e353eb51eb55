"""Find the readings of a scan that cannot be SAR, such as dropouts, spikes and markers, and replace them.

Neighbouring columns of a scan decay with depth in nearly the same way, however sharp the peak is and however many
peaks there are. So each reading is predicted from another layer of its own column, scaled by the ratio between the two
layers in a column beside it. The median of twelve such predictions is not moved by one or two wrong neighbours.

A reading is bad if it is far from that prediction, compared both with the scan's noise and with how well its own
neighbours are predicted. A real feature, such as a small hot spot that decays quickly, shows in those neighbours too.
A whole column or layer that is wrong keeps the ratios intact, so two more tests look for holes and raised columns.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.base.spec import InputError

Mask = NDArray[np.bool_]
Axes = tuple[Reals, Reals, Reals]

MAX_SAR_W_PER_KG = 1e7
MAX_NOISE_W_PER_KG = 0.1  # a reading may be this far below zero, however weak the rest of the scan is
# What loggers write in place of a reading: 999, 999.9, 9999 and so on, and the ends of 16-bit integers.
_MARKERS = [32767, 65535, *(round(10.0**n - 10.0**-d, d) for n in range(3, 8) for d in range(4))]

_MIN_DEPARTURE = 0.35  # from the prediction, as a share of the lower of the two plus the allowances below
_LAYER_ALLOWANCE = 0.1  # as a share of the layer's peak, because nulls rule the weak parts of a layer
_PEAK_ALLOWANCE = 0.005  # as a share of the scan's peak
_NOISE_ALLOWANCE = 20.0  # in standard deviations of the noise floor
_MIN_OVER_TYPICAL = 12.0  # a bad reading's departure over the scan's median departure
_MIN_OVER_NEIGHBOURS = 4.0  # and over the largest departure among its sound neighbours
_SIGNAL_OVER_NOISE = 5.0  # a weaker reading may be noise alone, and predicts nothing
_HOLE_DEPTH = 10.0  # a reading has vanished if it is this many times lower than predicted
_MAX_RESOLVING_STEP_MM = 10.0  # over a longer step, a real field may fall from its peak into the noise
_RAISED_HEIGHT = 4.0  # of a raised reading, over the most that the slopes on all its sides lead up to
_MAD_TO_SIGMA = 1.4826
_ROUNDS = 3
_POINTS_AT_ONCE = 50_000  # bounds the memory that the predictions take

_MIN_CLIPPED = 3  # equal highest readings in the first layer
_MIN_CLIPPED_SPREAD = 1.05  # of the columns under them, which rounding alone cannot give
_MAX_ROUNDING = 0.005  # as a share of the highest reading

_MAX_REPLACED_SHARE = 0.05
_MAX_NAMED = 5


@dataclass(frozen=True)
class BadReading:
    """A reading that cannot be the SAR at its point.

    Attributes:
        index: The point's place in the scan's grid.
        position_mm: The point's x, y and z.
        sar_w_per_kg: The reading, which is NaN if the point has none.
        expected_w_per_kg: What the neighbours imply, or NaN if they are bad as well.
        kind: "marker" for a value that stands for no reading, "dropout" if the field vanished, or else "outlier".
    """

    index: tuple[int, ...]
    position_mm: tuple[float, ...]
    sar_w_per_kg: float
    expected_w_per_kg: float
    kind: Literal["marker", "dropout", "outlier"]

    def __str__(self) -> str:
        value = "no value" if np.isnan(self.sar_w_per_kg) else f"{self.sar_w_per_kg:g}"
        text = "{} at ({:zg}, {:zg}, {:zg}) mm".format(value, *(round(mm, 2) for mm in self.position_mm))
        if np.isnan(self.expected_w_per_kg):
            return text
        return f"{text}, where its neighbours imply {self.expected_w_per_kg:.4g} W/kg"


def find_bad_readings(axes_mm: Axes, sar_w_per_kg: Reals) -> list[BadReading]:
    """Return the bad readings of a scan, the worst first. NaN stands for a point that has no reading.

    With fewer than three points along an axis, as in an area scan, only markers can be found.
    """
    markers = _find_markers(sar_w_per_kg)
    bad, expected = markers, np.full(sar_w_per_kg.shape, np.nan)
    if min(sar_w_per_kg.shape) >= 3 and (sar_w_per_kg[~markers] > 0).any():
        sar = np.where(markers, np.nan, sar_w_per_kg)
        noise = _noise_floor(sar)
        outliers, expected = _find_outliers(sar, noise)
        if (raised := _find_raised(axes_mm, np.where(outliers, np.nan, sar), noise)).any():
            outliers, expected = outliers | raised, np.where(raised, np.nan, expected)
        holes, around_holes = _find_holes(axes_mm, np.where(outliers, np.nan, sar), noise)
        expected = np.where(holes, around_holes, expected)
        bad = markers | outliers | holes

    readings = []
    for index in map(tuple, np.argwhere(bad).tolist()):
        value, implied = float(sar_w_per_kg[index]), float(expected[index])
        position_mm = tuple(float(axis[n]) for axis, n in zip(axes_mm, index, strict=True))
        reading = BadReading(index, position_mm, value, implied, "outlier")
        if markers[index]:
            reading = replace(reading, kind="marker")
        elif holes[index] or value < implied / _HOLE_DEPTH:
            reading = replace(reading, kind="dropout")
        readings.append(reading)
    return sorted(readings, key=lambda bad: -np.nan_to_num(abs(bad.sar_w_per_kg - bad.expected_w_per_kg)))


def count_clipped(sar_w_per_kg: Reals) -> int:
    """Return how many readings an instrument's full scale has clipped, or 0 if the scan has no such flat top.

    A symmetric or uniform field has equal highest readings too, but then their columns are equal at every depth.
    """
    sar = np.nan_to_num(sar_w_per_kg, posinf=0, neginf=0)
    highest = sar.max()
    at_top = sar == highest
    columns = at_top[:, :, 0]
    if columns.sum() < _MIN_CLIPPED or _find_markers(sar)[at_top].any():
        return 0
    is_finely_rounded = np.diff(np.unique(sar)).min(initial=np.inf) < _MAX_ROUNDING * highest
    deeper = sar[columns][:, ~at_top.any(axis=(0, 1))].sum(axis=1)
    differ = deeper.min() > 0 and deeper.max() > _MIN_CLIPPED_SPREAD * deeper.min()
    is_clear = differ and np.ptp(deeper) > _NOISE_ALLOWANCE * _noise_floor(sar)
    return int(at_top.sum()) if is_finely_rounded and is_clear else 0


def describe(readings: list[BadReading]) -> str:
    """Return a statement that counts some bad readings and names the first few."""
    named = "; ".join(map(str, readings[:_MAX_NAMED]))
    if len(readings) == 1:
        return f"a bad reading: {named}"
    more = f"; and {len(readings) - _MAX_NAMED} more" if len(readings) > _MAX_NAMED else ""
    return f"{len(readings)} bad readings: {named}{more}"


def replace_bad_readings(axes_mm: Axes, sar_w_per_kg: Reals, bad: list[BadReading]) -> tuple[Reals, list[BadReading]]:
    """Return the SAR with its bad readings replaced from their neighbours, and those readings with their new values.

    Raises:
        InputError: If over 5 % of the readings are bad, or one has too few sound neighbours.
    """
    if len(bad) > max(1, _MAX_REPLACED_SHARE * sar_w_per_kg.size):
        raise InputError(
            f"the scan has {describe(bad)}. At most {100 * _MAX_REPLACED_SHARE:g} % of a scan can be replaced; "
            "measure it again"
        )
    sound = sar_w_per_kg.copy()
    for reading in bad:
        sound[reading.index] = np.nan
    predicted = _predict(sound, _noise_floor(sound)) if min(sound.shape) >= 3 else np.full(sound.shape, np.nan)
    repaired = sound.copy()
    for reading in bad:
        value = predicted[reading.index]
        repaired[reading.index] = _along_lines(axes_mm, sound, reading.index) if np.isnan(value) else value
        if np.isnan(repaired[reading.index]):
            raise InputError(f"{reading} has too few sound neighbours to be replaced; measure it again")
    return repaired, [replace(reading, expected_w_per_kg=float(repaired[reading.index])) for reading in bad]


def _find_markers(sar: Reals) -> Mask:
    """Return where a scan holds NaN, an overload code such as 9.9e37, or a placeholder such as 9999 or −999."""
    impossible = ~(np.abs(sar) <= MAX_SAR_W_PER_KG)
    like_marker = np.isin(sar, _MARKERS) if (sar >= min(_MARKERS)).any() else np.zeros_like(impossible)
    highest = sar[~(impossible | like_marker)].max(initial=0)
    far_below_zero = sar < -max(2 * highest, MAX_NOISE_W_PER_KG)
    return np.asarray(impossible | (like_marker & (sar > 2 * highest)) | far_below_zero)


def _median(values: Reals) -> Reals:
    """Return the median along the last axis, ignoring NaN. It is many times quicker than `np.nanmedian`."""
    ordered = np.sort(values, axis=-1)  # NaN sorts last
    count = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1), axis=-1)
    return np.asarray(middle.mean(axis=-1))


def _noise_floor(sar: Reals) -> float:
    """Return the noise floor in W/kg, from how far the two deepest layers are from being in proportion."""
    above, deepest = sar[:, :, -2].ravel(), sar[:, :, -1].ravel()
    strong = (above > 0) & (above >= _median(above))
    decay = np.clip(_median(deepest[strong] / above[strong]), 0, 1) if strong.any() else 0.0
    scatter = float(np.nan_to_num(_MAD_TO_SIGMA * _median(np.abs(deepest - decay * above))))
    # Readings that were rounded, or set to zero under a detection limit, hide their noise.
    levels = np.unique(sar[sar > 0])
    rounding = np.diff(levels, prepend=0).min() / 2 if len(levels) else 0.0
    zeroed = len(levels) and (deepest == 0).mean() > (sar[:, :, 0] == 0).mean() + 0.1
    return float(max(scatter, rounding, levels[0] / 2 if zeroed else 0.0))


def _nearest_others(count: int, wanted: int) -> Indices:
    """Return the nearest other indices for each index along an axis, as [index, other]."""
    width = min(wanted + 1, count)
    own = np.arange(count)[:, None]
    window = np.clip(own - 1, 0, count - width) + np.arange(width)
    return np.asarray(window[window != own].reshape(count, -1))


def _predict(sar: Reals, noise: float) -> Reals:
    """Return what each point's neighbours imply that it reads, or NaN where they hold no clear signal."""
    clear = np.log(np.where(sar > _SIGNAL_OVER_NOISE * noise, sar, np.nan))
    in_x, in_y, in_z = map(_nearest_others, sar.shape, (2, 2, 3))
    predicted = np.empty(sar.shape)
    rows_at_once = max(1, _POINTS_AT_ONCE // sar[0].size)
    for start in range(0, len(sar), rows_at_once):
        rows = slice(start, start + rows_at_once)
        own = clear[rows]
        beside = np.concatenate([np.moveaxis(clear[in_x[rows]], 1, -1), np.moveaxis(own[:, in_y], 2, -1)], axis=-1)
        # Indexed [x, y, z, other layer, other column].
        predictions = own[:, :, in_z, None] + beside[:, :, :, None] - beside[:, :, in_z]
        predicted[rows] = _median(predictions.reshape(*own.shape, -1))
    return np.exp(predicted)


def _departures(sar: Reals, expected: Reals, noise: float) -> Reals:
    """Return each reading's relative departure from its prediction, or NaN where either is missing."""
    lower = np.maximum(np.minimum(sar, expected), 0)
    layer_peaks = np.nan_to_num(lower).max(axis=(0, 1))
    allowance = _LAYER_ALLOWANCE * layer_peaks + _PEAK_ALLOWANCE * layer_peaks.max() + _NOISE_ALLOWANCE * noise
    return np.asarray(np.abs(sar - expected) / (lower + allowance))


def _find_outliers(sar: Reals, noise: float) -> tuple[Mask, Reals]:
    """Return where readings are far from their predictions, and the predictions."""
    suspects = np.zeros(sar.shape, dtype=bool)
    for _ in range(_ROUNDS):  # suspects predict nothing in the next round, which clears the neighbours that they misled
        sound = np.where(suspects, np.nan, sar)
        expected = _predict(sound, noise)
        typical = _median(_departures(sar, expected, noise).ravel())
        expected = np.where(np.isnan(expected), _in_noise(sound, noise), expected)
        departures = _departures(sar, expected, noise)
        found = departures > np.fmax(_MIN_DEPARTURE, _MIN_OVER_TYPICAL * typical)
        if np.array_equal(found, suspects):
            break
        suspects = found
    if found.any():
        from scipy.ndimage import maximum_filter

        nearby = maximum_filter(np.where(found, 0, np.nan_to_num(departures)), size=3)
        found &= departures > _MIN_OVER_NEIGHBOURS * nearby
    return found, expected


def _in_noise(sar: Reals, noise: float) -> Reals:
    """Return a prediction for points that have no clear signal around them, and NaN for the others.

    It is zero if the readings beside the point are noise. Those just above and below it must be noise too, or else it
    may be a peak that is narrower than the step.
    """
    in_x, in_y, in_z = map(_nearest_others, sar.shape, (2, 2, 2))
    is_clear = np.abs(sar) > _SIGNAL_OVER_NOISE * noise
    clear_beside = is_clear[in_x].any(axis=1) | is_clear[:, in_y].any(axis=2)
    clear_in_column = is_clear[:, :, in_z].any(axis=3)
    predicted = np.where(clear_beside | clear_in_column, np.nan, 0.0)
    # Under the first layer, a reading cannot far exceed all of the layer above it, whatever else is around it.
    ceiling = 2 * np.nan_to_num(sar).max(axis=(0, 1))[:-1]
    too_high = (sar[:, :, 1:] > ceiling) & (ceiling > 2 * _SIGNAL_OVER_NOISE * noise)
    predicted[:, :, 1:] = np.where(too_high, sar[:, :, :-1], predicted[:, :, 1:])
    return predicted


def _find_raised(axes_mm: Axes, sar: Reals, noise: float) -> Mask:
    """Return where readings stand far above their layer, with no slope on any side that leads up to them."""
    if max(np.diff(nodes_mm).max() for nodes_mm in axes_mm[:2]) > _MAX_RESOLVING_STEP_MM:
        return np.zeros(sar.shape, dtype=bool)
    floor = _SIGNAL_OVER_NOISE * noise
    clear = np.where(sar > floor, sar, np.nan)
    beside, continued = np.zeros(sar.shape), np.full(sar.shape, np.nan)
    for axis in (0, 1):
        for direction in (1, -1):
            lines, highest, reached = (np.moveaxis(a, axis, 0)[::direction] for a in (clear, beside, continued))
            highest[1:] = np.fmax(highest[1:], lines[:-1])
            reached[2:] = np.fmax(reached[2:], lines[1:-1] ** 2 / np.fmax(lines[:-2], noise))
    least = _LAYER_ALLOWANCE * beside.max(axis=(0, 1))
    return np.asarray(sar > _RAISED_HEIGHT * np.maximum(np.maximum(beside, continued), least))


def _find_holes(axes_mm: Axes, sar: Reals, noise: float) -> tuple[Mask, Reals]:
    """Return where readings have vanished though the field around them is strong, and that field's least value."""
    known = np.maximum(np.nan_to_num(sar), 0)
    is_noise = sar <= _SIGNAL_OVER_NOISE * noise
    deeper = np.flip(np.maximum.accumulate(np.flip(known, 2), 2), 2)
    implied = np.where(is_noise, deeper, 0)
    for axis in (0, 1):
        before, after = _continued(known, axis), np.flip(_continued(np.flip(known, axis), axis), axis)
        implied = np.maximum(implied, np.nan_to_num(np.minimum(before, after)))
        if np.diff(axes_mm[axis]).max() <= _MAX_RESOLVING_STEP_MM:
            # Noise on one side is more of the same hole, so the other side decides alone.
            sides = [np.where(np.roll(is_noise, n, axis), np.nan, side) for n, side in ((1, before), (-1, after))]
            from_one_side = np.nan_to_num(np.fmin(*sides))
            is_abrupt = is_noise & (from_one_side > _HOLE_DEPTH * _SIGNAL_OVER_NOISE * noise)
            implied = np.maximum(implied, np.where(is_abrupt, from_one_side, 0))
    least = np.maximum(known.max(axis=(0, 1)) / 20, max(_PEAK_ALLOWANCE * known.max(), _NOISE_ALLOWANCE * noise))
    holes = (implied > least) & (sar < implied / _HOLE_DEPTH)
    if holes.any():
        from scipy.ndimage import binary_propagation

        holes |= binary_propagation(holes & is_noise, np.ones((3, 3, 1), dtype=bool), mask=is_noise)
        holes |= np.logical_or.accumulate(holes, axis=2) & is_noise
    return holes, np.where(implied > least, implied, np.nan)


def _continued(sar: Reals, axis: int) -> Reals:
    """Return the least SAR that the two readings before each point imply, or NaN for the first two points.

    A field that is already falling may go on into a real null or valley, so it may fall four times as fast in dB.
    """
    lines = np.moveaxis(sar, axis, 0)
    far, near = lines[:-2], lines[1:-1]
    fall = np.divide(near, far, out=np.ones_like(near), where=far > near)
    continued = np.full(lines.shape, np.nan)
    continued[2:] = near * fall**4
    return np.moveaxis(continued, 0, axis)


def _along_lines(axes_mm: Axes, sar: Reals, index: tuple[int, ...]) -> float:
    """Return a point's SAR from the nearest readings along x, y and z, for a point whose column predicts nothing."""
    estimates = []
    for axis, nodes_mm in enumerate(axes_mm):
        line = sar[tuple(slice(None) if n == axis else i for n, i in enumerate(index))]
        known = np.flatnonzero(~np.isnan(line))
        nearest = known[np.argsort(np.abs(known - index[axis]), kind="stable")[:4]]
        if len(nearest) < 3:
            continue
        if line[nearest].min() > 0:
            parabola = np.polyfit(nodes_mm[nearest] - nodes_mm[index[axis]], np.log(line[nearest]), 2)
            estimates.append(np.exp(min(parabola[-1], np.log(2 * line[nearest].max()))))
        else:  # the line is in the noise
            estimates.append(line[nearest[:2]].mean())
    return float(np.median(estimates)) if estimates else np.nan
