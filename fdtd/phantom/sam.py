"""A smooth head with the dimensions of SAM (IEC 62209-1, Annexes A and F).

The exact surface is a CAD file that is sold with the standard. This one only approximates it: horizontal sections are
superellipses, sized to the standard's published breadths, lengths, circumferences and arcs.

Head coordinates are in mm: u forward from the back of the head, v down from its top, and w to its right.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from sartwin.fdtd.base.constants import Reals

TRAGION, STOMION = np.array([106.4, 138.2]), np.array([211.4, 196.3])  # as (u, v)
TOWARDS_MOUTH = (STOMION - TRAGION) / np.linalg.norm(STOMION - TRAGION)
EAR = TRAGION - 15 * TOWARDS_MOUTH  # the ear reference point
EAR_THICKNESS_MM = 6.0

# One row for each horizontal section. The columns are: v; the u of the back, of the widest point and of the front;
# half the breadth; and the exponent of the superellipse's front half.
_SECTIONS = np.array([
    (0.0, 100, 100, 100, 0.0, 2.1),
    (10.0, 54, 99, 148, 39.0, 2.1),
    (30.0, 22, 98, 180, 62.0, 2.2),
    (55.0, 7, 97, 197, 74.5, 2.3),
    (80.0, 2, 97, 205.5, 78.7, 2.35),
    (104.4, 3.2, 98, 209.2, 79.0, 2.35),
    (121.7, 7, 99, 207, 77.9, 2.3),
    (138.2, 13, 101, 207.5, 76.4, 2.25),
    (160.0, 25, 104, 210.5, 73.5, 2.2),
    (177.6, 33, 107, 212, 70.5, 2.15),
    (196.3, 37, 109, 211.4, 67.0, 2.05),
    (220.4, 36, 108, 206.5, 63.0, 1.9),
    (240.0, 33, 102, 194, 61.5, 1.8),
    (256.0, 30, 96, 166, 61.3, 1.9),
    (275.0, 26, 90, 153, 62.0, 2.0),
    (297.0, 20, 85, 149, 63.5, 2.0),
])  # fmt: skip
_BACK_EXPONENT = 2.2
# The nose is a Gaussian bump on the face.
_NOSE_HEIGHT_MM = 18.0
_NOSE_V_MM = 158.0
_NOSE_WIDTHS_MM = (13.0, 10.0)  # to 1/e, along v and w


def outer_surface() -> Reals:
    """Return the right half of the head, without its ear, as a grid of (u, v, w) about a millimetre apart."""
    # The sections are interpolated in √v, which makes the crown round and the splines smooth.
    sqrt_v = np.sqrt(np.concatenate([np.linspace(0, 4, 60, endpoint=False) ** 2, np.arange(16, 298)]))
    back, widest, front, half_breadth, exponent = CubicSpline(np.sqrt(_SECTIONS[:, 0]), _SECTIONS[:, 1:])(sqrt_v).T[
        :, :, None
    ]
    angle = np.linspace(0, np.pi, 301)
    cos, sin = np.cos(angle), np.sin(angle)
    is_front = angle < np.pi / 2
    power = np.where(is_front, exponent, _BACK_EXPONENT)
    radius = (np.abs(cos) ** power + np.abs(sin) ** power) ** (-1 / power)
    u = widest + np.where(is_front, front - widest, widest - back) * radius * cos
    v = np.broadcast_to(sqrt_v[:, None] ** 2, u.shape)
    w = half_breadth * radius * sin
    nose = _NOSE_HEIGHT_MM * np.exp(-(((v - _NOSE_V_MM) / _NOSE_WIDTHS_MM[0]) ** 2) - (w / _NOSE_WIDTHS_MM[1]) ** 2)
    return np.stack([u + nose * is_front, v, w], axis=-1)


def ear_spacer(x_mm: Reals, y_mm: Reals) -> Reals:
    """Return the z in mm of the ear spacer's outer face, in the phantom's frame, where the line N-F is the y axis.

    The spacer is flat behind N-F, which is 60 mm long. It is cut off at 45° in front, and steeply elsewhere. Its reach
    of 32 mm towards the back is assumed.
    """
    behind = np.minimum(x_mm, 0)
    beyond_outline = 30 * np.maximum(np.hypot(behind / 32, y_mm / 30) - 1, 0)
    return -EAR_THICKNESS_MM + np.hypot(np.maximum(x_mm, 0), 3 * beyond_outline)
