"""How near a probe is to a phantom. Procedures plan with it on the drawing; the robot meets the real thing."""

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import NEAR_MM, RIM_MM, Shell
from sartwin.fdtd.phantom.specs import FlatPhantom

PROBE_LENGTH_MM, BODY_RADIUS_MM = 337.0, 6.0
_TAPER_MM = (20.0, 35.0)  # from the tip, where the thin rod starts and finishes widening to the body
_STATIONS_MM = np.concatenate([[0, 3, 7, 12, 18, 24, 30], np.arange(36, PROBE_LENGTH_MM, 8)])


def clearance(vessel: FlatPhantom | Shell, tip_radius_mm: float, tips_mm: Reals, axes: Reals) -> tuple[Reals, Reals]:
    """Return the gap at the tip and the least along the shaft, for tips and unit axes shaped [n, 3].

    A gap is negative inside the shell, its walls or their rim. One of more than a few millimetres is only a bound.
    """
    points = tips_mm[:, None] + _STATIONS_MM[:, None] * axes[:, None]
    radii = np.interp(_STATIONS_MM, _TAPER_MM, (tip_radius_mm, max(BODY_RADIUS_MM, tip_radius_mm)))
    if isinstance(vessel, Shell):
        top = vessel.inner.top_mm
        points = points[:, : max(2, int((points[..., 2] < top + NEAR_MM).sum(axis=1).max()))]
        depth, normals = vessel.inner.gap(points)
    else:
        top = vessel.depth_mm + RIM_MM
        walls = np.array([vessel.length_mm, vessel.width_mm]) / 2 - np.abs(points[..., :2])
        gaps = np.concatenate([walls, points[..., 2:]], axis=-1)
        depth, normals = gaps.min(axis=-1), np.eye(3)[gaps.argmin(axis=-1)]
    # Above the rim there is no outside, only the distance to the rim's edge.
    depth = np.where(points[..., 2] > top, np.hypot(depth, points[..., 2] - top), depth)
    lean = np.sqrt(np.maximum(1 - (normals * axes[:, None]).sum(axis=-1) ** 2, 0))
    gaps = depth - radii[: points.shape[1]] * lean
    return gaps[:, 0], gaps[:, 1:].min(axis=1)
