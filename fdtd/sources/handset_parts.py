"""The geometry of the generic handsets: a metal body with a quarter-wave antenna, in a case that only sets distances.

In a handset's frame the origin is the earpiece A on its face, x runs down the centre line, and z points out of the
face. Lengths are in mm.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.geometry import Box, Point, Rod

HandsetModel = Literal["monopole", "inverted-f", "slider"]

GAP_MM = 3.0
WIRE_RADIUS_MM = 0.5

# The case.
_TOP_X, _BOTTOM_X = -10.0, 100.0
_HALF_WIDTH = 24.0
_THICKNESS = 16.0
_SLIDE = 40.0  # how much longer a slider is when it is open

# The metal body, inside the case.
_INSET = 2.0
_BODY_TOP_X, _BODY_BOTTOM_X = _TOP_X + _INSET, _BOTTOM_X - _INSET
_BODY_HALF_WIDTH = _HALF_WIDTH - _INSET
_BODY_FRONT_Z = -3
_SLIDER_JOINT_Z = -5
_MONOPOLE_BODY_BACK_Z = -14

# The whip stands on a top corner, towards the back.
_WHIP_Y, _WHIP_Z = 14.0, -10.0
_SLEEVE = 2

# The inverted F is a strip along one edge of the back, shorted to the body at the bottom end.
_GROUND_Z, _ARM_Z = -7.0, -15.0
_ARM_WIDTH = 6
_MIN_ARM_BEYOND_TAP = 3

# The holder's jaws (assumed).
_JAW_LENGTH = 30
_JAW_THICKNESS = 10.0

# Sizes in wavelengths that make each antenna resonate in free space at 835 and 1900 MHz; interpolated between.
_BANDS_MHZ = (835, 1900)
_LENGTHS = {"monopole": (0.238, 0.221), "inverted-f": (0.219, 0.211), "open": (0.2317, 0.219)}
_TAPS = {"inverted-f": (0.0121, 0.046), "open": (0.0302, 0.054)}  # from the short to the feed, for 50 Ω


@dataclass(frozen=True)
class HandsetParts:
    """A handset's geometry in its own frame.

    Attributes:
        envelope: What can touch a phantom: the case first, and then any antenna outside it.
        metals: The body, and the strips of an inverted F.
        rod: The whip, or the feed pin of an inverted F.
        feed: The middle of the feed's gap, which lies along the rod.
    """

    envelope: tuple[Box, ...]
    metals: tuple[Box, ...]
    rod: Rod
    feed: Point


def case_box(is_open: bool) -> Box:
    """Return the case of a closed handset, or of an open slider."""
    bottom_x = _BOTTOM_X + _SLIDE if is_open else _BOTTOM_X
    return Box((_TOP_X, -_HALF_WIDTH, -_THICKNESS), (bottom_x, _HALF_WIDTH, 0))


def holder_jaws() -> tuple[Box, ...]:
    """Return a holder's two jaws, which grip the back half of the case's sides at their middle."""
    middle_x = (_TOP_X + _BOTTOM_X) / 2
    x0, x1 = middle_x - _JAW_LENGTH / 2, middle_x + _JAW_LENGTH / 2
    z0, z1 = -_THICKNESS - _JAW_THICKNESS, -_THICKNESS / 2
    y_spans = ((_HALF_WIDTH, _HALF_WIDTH + _JAW_THICKNESS), (-_HALF_WIDTH - _JAW_THICKNESS, -_HALF_WIDTH))
    return tuple(Box((x0, y0, z0), (x1, y1, z1)) for y0, y1 in y_spans)


def build_parts(model: HandsetModel, is_open: bool, tuned_mhz: float, antenna_mm: float | None) -> HandsetParts:
    """Return a handset's parts, with an antenna that resonates at `tuned_mhz` unless `antenna_mm` gives its length."""
    wavelength = 2 * math.pi / wavenumber_per_mm(tuned_mhz)

    def size_mm(wavelengths: tuple[float, float]) -> float:
        return wavelength * float(np.interp(tuned_mhz, _BANDS_MHZ, wavelengths))

    if model == "monopole":
        return _monopole(antenna_mm or size_mm(_LENGTHS["monopole"]))
    design = "open" if is_open else "inverted-f"
    return _inverted_f(antenna_mm or size_mm(_LENGTHS[design]), size_mm(_TAPS[design]), model == "slider", is_open)


def _body(back_z: float, front_z: float, shift_x: float = 0.0) -> Box:
    lower = _BODY_TOP_X + shift_x, -_BODY_HALF_WIDTH, back_z
    return Box(lower, (_BODY_BOTTOM_X + shift_x, _BODY_HALF_WIDTH, front_z))


def _monopole(length: float) -> HandsetParts:
    foot_x, y, z = _BODY_TOP_X - GAP_MM, _WHIP_Y, _WHIP_Z
    sleeve = Box((foot_x - length - _SLEEVE, y - _SLEEVE, z - _SLEEVE), (_TOP_X, y + _SLEEVE, z + _SLEEVE))
    return HandsetParts(
        envelope=(case_box(is_open=False), sleeve),
        metals=(_body(_MONOPOLE_BODY_BACK_Z, _BODY_FRONT_Z),),
        rod=Rod(0, (foot_x - length / 2, y, z), length, WIRE_RADIUS_MM),
        feed=(foot_x + GAP_MM / 2, y, z),
    )


def _inverted_f(length: float, tap: float, is_slider: bool, is_open: bool) -> HandsetParts:
    min_length, max_length = tap + _MIN_ARM_BEYOND_TAP, _BODY_BOTTOM_X - _BODY_TOP_X
    if not min_length < length <= max_length:
        raise InputError(
            f"source.antenna_mm: the arm must be {min_length:.0f} to {max_length:.0f} mm long, not {length:.0f}"
        )
    slide = _SLIDE if is_open else 0.0
    end_x = _BODY_BOTTOM_X + slide
    inner_y, outer_y = _BODY_HALF_WIDTH - _ARM_WIDTH, _BODY_HALF_WIDTH
    arm = Box((end_x - length, inner_y, _ARM_Z), (end_x, outer_y, _ARM_Z))
    short = Box((end_x, inner_y, _ARM_Z), (end_x, outer_y, _GROUND_Z))
    if is_slider:  # two halves in contact, of which the front one carries the earpiece
        body = [_body(_SLIDER_JOINT_Z, _BODY_FRONT_Z), _body(_GROUND_Z, _SLIDER_JOINT_Z, slide)]
    else:
        body = [_body(_GROUND_Z, _BODY_FRONT_Z)]
    pin_x, pin_y = end_x - tap, outer_y - _ARM_WIDTH / 2
    pin_length = _GROUND_Z - GAP_MM - _ARM_Z
    return HandsetParts(
        envelope=(case_box(is_open),),
        metals=(arm, short, *body),
        rod=Rod(2, (pin_x, pin_y, _ARM_Z + pin_length / 2), pin_length, WIRE_RADIUS_MM),
        feed=(pin_x, pin_y, _GROUND_Z - GAP_MM / 2),
    )
