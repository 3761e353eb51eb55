"""Two figures that show whether a zoom scan resolves its peak: M2/M1 and the 3 dB distance.

FCC KDB 865664 D01 and IEC/IEEE 62209-1528 take both at the measured maximum, before any extrapolation.
"""

import math
from typing import NamedTuple

import numpy as np

from sartwin.twin.measurement.evaluation.interpolation import interpolate
from sartwin.twin.measurement.evaluation.volume import Volume

_FINE_STEP_MM = 0.2
_MAX_FINE_POINTS = 400  # along each axis
_MIN_POINTS_ACROSS = 3


class Resolution(NamedTuple):
    """How well a zoom scan resolves its peak.

    Attributes:
        m2_over_m1_percent: SAR at the second point from the shell over SAR at the first, in the highest column.
        distance_3db_mm: The shortest distance in the first layer from the peak to where SAR is 3 dB lower.
        reaches_3db: False if SAR does not fall so far within the scan. The distance is then the one to the scan's
            nearest edge, and is only a lower bound.
        step_mm: The scan's largest step parallel to the shell.
    """

    m2_over_m1_percent: float
    distance_3db_mm: float
    reaches_3db: bool
    step_mm: float

    @property
    def resolves_across(self) -> bool:
        """True if the 3 dB distance exceeds the step."""
        return not self.reaches_3db or self.distance_3db_mm > self.step_mm

    def as_details(self, prefix: str = "") -> dict[str, float]:
        """Return the figures as entries for a result's `details`."""
        details = {"m2_over_m1_percent": self.m2_over_m1_percent, "distance_3db_mm": self.distance_3db_mm}
        if not self.reaches_3db:
            details["distance_3db_is_lower_bound"] = 1.0
        return {prefix + name: value for name, value in details.items()}

    def __str__(self) -> str:
        distance = f"{self.distance_3db_mm:.1f} mm" if self.reaches_3db else f"over {self.distance_3db_mm:.1f} mm"
        return f"M2/M1 is {self.m2_over_m1_percent:.1f} %, and the 3 dB distance is {distance}"


def zoom_resolution(zoom: Volume) -> Resolution | None:
    """Return a zoom scan's resolution, or None if it has too few points, or no positive reading in its first layer."""
    sar = zoom.sar_w_per_kg
    if min(sar.shape[:2]) < _MIN_POINTS_ACROSS or sar.shape[2] < 2 or sar[:, :, 0].max() <= 0:
        return None
    i, j = np.unravel_index(sar[:, :, 0].argmax(), sar.shape[:2])
    m2_over_m1_percent = float(100 * sar[i, j, 1] / sar[i, j, 0])
    step_mm = float(max(np.diff(zoom.x_mm).max(), np.diff(zoom.y_mm).max()))

    x, y = (
        np.linspace(nodes[0], nodes[-1], min(math.ceil(np.ptp(nodes) / _FINE_STEP_MM), _MAX_FINE_POINTS) + 1)
        for nodes in (zoom.x_mm, zoom.y_mm)
    )
    layer = interpolate(zoom.x_mm, zoom.y_mm, sar[:, :, 0], x, y)
    peak_i, peak_j = np.unravel_index(layer.argmax(), layer.shape)
    lower_i, lower_j = np.nonzero(layer <= layer.max() * 10 ** (-3 / 10))
    if not len(lower_i):
        to_edge_mm = min(x[peak_i] - x[0], x[-1] - x[peak_i], y[peak_j] - y[0], y[-1] - y[peak_j])
        return Resolution(m2_over_m1_percent, float(to_edge_mm), False, step_mm)
    distance_mm = math.sqrt(((x[lower_i] - x[peak_i]) ** 2 + (y[lower_j] - y[peak_j]) ** 2).min())
    return Resolution(m2_over_m1_percent, distance_mm, True, step_mm)
