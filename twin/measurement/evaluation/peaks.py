"""Find the peaks of an area scan (IEC 62209-2, 6.3.1 c)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sartwin.fdtd.base.constants import Reals
from sartwin.twin.measurement.evaluation.interpolation import interpolate
from sartwin.twin.measurement.evaluation.volume import Volume

SECONDARY_PEAK_DB = 2.0  # a peak within this of the maximum is a secondary peak
_FINE_STEP_MM = 1.0
_DIP_RATIO = 0.98  # a maximum is a separate peak only if SAR dips below this share of it on the way to a higher one
_PLATEAU_RANGE = 5 * (1 - _DIP_RATIO)  # a scan that varies by less than this share of its peak is flat


class Peak(NamedTuple):
    """A local maximum of an area scan."""

    sar_w_per_kg: float
    x_mm: float
    y_mm: float


def find_peaks(area: Volume, within_db: float = SECONDARY_PEAK_DB) -> list[Peak]:
    """Return the maximum of an interpolated area scan, then each other peak within `within_db`, highest first."""
    x = _fine_axis(area.x_mm)
    y = _fine_axis(area.y_mm)
    sar = interpolate(area.x_mm, area.y_mm, area.sar_w_per_kg[:, :, 0], x, y)
    # Each `min` keeps a maximum above its own threshold where noise has made it negative.
    threshold = min(sar.max(), sar.max() * 10 ** (-within_db / 10))
    maxima = np.argwhere((sar == ndimage.maximum_filter(sar, size=3)) & (sar >= threshold))
    in_higher_peak = np.zeros(sar.shape, dtype=bool)
    peaks = []
    for i, j in maxima[np.argsort(-sar[tuple(maxima.T)], kind="stable")]:
        if not in_higher_peak[i, j]:
            labels, _ = ndimage.label(sar >= min(sar[i, j], _DIP_RATIO * sar[i, j]))
            region = labels == labels[i, j]
            if not (in_higher_peak & region).any():
                peaks.append(Peak(float(sar[i, j]), float(x[i]), float(y[j])))
            in_higher_peak |= region
    return peaks


def border_sides(area: Volume, peak: Peak) -> tuple[int, int]:
    """Return for x and for y whether a peak is on an area scan's lower border (−1), upper border (1) or neither (0)."""
    if np.ptp(area.sar_w_per_kg) < _PLATEAU_RANGE * peak.sar_w_per_kg:  # no peak lies beyond a flat scan
        return 0, 0
    return _border_side(area.x_mm, peak.x_mm), _border_side(area.y_mm, peak.y_mm)


def _border_side(nodes_mm: Reals, position_mm: float) -> int:
    on_upper = position_mm >= nodes_mm[-1] - _FINE_STEP_MM
    on_lower = position_mm <= nodes_mm[0] + _FINE_STEP_MM
    return int(on_upper) - int(on_lower)


def _fine_axis(nodes_mm: Reals) -> Reals:
    """Return an odd number of evenly spaced positions over an axis, so that its centre is one of them."""
    return np.linspace(nodes_mm[0], nodes_mm[-1], 2 * math.ceil(np.ptp(nodes_mm) / _FINE_STEP_MM / 2) + 1)
