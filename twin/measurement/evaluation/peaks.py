"""The peaks of an area scan (IEC 62209-2, 6.3.1 c)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sartwin.twin.measurement.evaluation.interpolation import interpolate
from sartwin.twin.measurement.evaluation.volume import Volume

_STEP_MM = 1.0
_WITHIN_DB = 2.0
_DIP = 0.98  # a maximum is a peak of its own only if SAR falls below this share of it on the way to a higher one


class Peak(NamedTuple):
    sar_w_per_kg: float
    x_mm: float
    y_mm: float


def find_peaks(area: Volume) -> list[Peak]:
    """Return the maximum of an area scan, then each other peak within 2 dB of it, highest first."""
    x, y = (np.linspace(n[0], n[-1], 2 * math.ceil(np.ptp(n) / _STEP_MM / 2) + 1) for n in (area.x_mm, area.y_mm))
    sar = interpolate(area.x_mm, area.y_mm, area.sar_w_per_kg[:, :, 0], x, y)
    least = min(sar.max(), sar.max() * 10 ** (-_WITHIN_DB / 10))
    maxima = np.argwhere((sar == ndimage.maximum_filter(sar, size=3)) & (sar >= least))
    claimed = np.zeros(sar.shape, dtype=bool)
    peaks = []
    for i, j in maxima[np.argsort(-sar[tuple(maxima.T)], kind="stable")]:
        if not claimed[i, j]:
            islands, _ = ndimage.label(sar >= min(sar[i, j], _DIP * sar[i, j]))
            island = islands == islands[i, j]
            if not (claimed & island).any():
                peaks.append(Peak(float(sar[i, j]), float(x[i]), float(y[j])))
            claimed |= island
    return peaks


def at_border(area: Volume, peak: Peak) -> tuple[int, int]:
    """Return, along x and along y, −1 or 1 if a peak is on that border of an area scan, and else 0."""
    if np.ptp(area.sar_w_per_kg) < (1 - _DIP) * 5 * peak.sar_w_per_kg:  # a plateau has no peak to lose
        return 0, 0
    x, y = (
        int(at >= n[-1] - _STEP_MM) - int(at <= n[0] + _STEP_MM)
        for at, n in ((peak.x_mm, area.x_mm), (peak.y_mm, area.y_mm))
    )
    return x, y
