"""The clearance between the probe and the phantom.

Procedures plan their moves with it on the nominal geometry. The simulated robot uses it with its true pose to detect
collisions.
"""

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import NEAR_MM, RIM_MM, Shell
from sartwin.fdtd.phantom.specs import FlatPhantom

# From the public data sheet of a commercial probe.
PROBE_LENGTH_MM = 337.0
BODY_RADIUS_MM = 6.0
_TAPER_MM = (20.0, 35.0)  # from the tip, where the thin rod starts and finishes widening to the body
# The distances from the tip at which the clearance is checked.
_CHECK_POINTS_MM = np.concatenate([[0, 3, 7, 12, 18, 24, 30], np.arange(36, PROBE_LENGTH_MM, 8)])


def clearance(phantom: FlatPhantom | Shell, tip_radius_mm: float, tips_mm: Reals, axes: Reals) -> tuple[Reals, Reals]:
    """Return the gap at the tip and the smallest gap along the shaft, in mm, for tips and unit axes shaped [n, 3].

    A gap is negative where the probe penetrates the shell, the walls or their rim. A gap of more than a few millimetres
    is only a bound.
    """
    points = tips_mm[:, None] + _CHECK_POINTS_MM[:, None] * axes[:, None]
    radii = np.interp(_CHECK_POINTS_MM, _TAPER_MM, (tip_radius_mm, max(BODY_RADIUS_MM, tip_radius_mm)))
    if isinstance(phantom, Shell):
        top = phantom.inner.top_mm
        count_near_shell = int((points[..., 2] < top + NEAR_MM).sum(axis=1).max())
        points = points[:, : max(2, count_near_shell)]
        depth, normals = phantom.inner.gap(points)
    else:
        top = phantom.depth_mm + RIM_MM
        walls = np.array([phantom.length_mm, phantom.width_mm]) / 2 - np.abs(points[..., :2])
        gaps = np.concatenate([walls, points[..., 2:]], axis=-1)
        depth, normals = gaps.min(axis=-1), np.eye(3)[gaps.argmin(axis=-1)]
    # A point above the rim cannot be inside a wall, so its distance is to the rim's edge.
    depth = np.where(points[..., 2] > top, np.hypot(depth, points[..., 2] - top), depth)
    # The probe's circular cross-section reaches towards a surface by its radius times sin(angle to the normal).
    sine = np.sqrt(np.maximum(1 - (normals * axes[:, None]).sum(axis=-1) ** 2, 0))
    gaps = depth - radii[: points.shape[1]] * sine
    return gaps[:, 0], gaps[:, 1:].min(axis=1)
