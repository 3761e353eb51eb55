"""Generic handsets: metal bodies with a quarter-wave antenna, in a case that only sets distances.

In a handset's frame the origin is the earpiece A on its face, x runs down the centre line, and z out of the face.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.specs import Phantom
from sartwin.fdtd.sources.base import BaseSource
from sartwin.fdtd.sources.geometry import Box, Point, Rod


class HolderError(Spec):
    """How a handset lies off its nominal position, in the phantom's frame. It keeps its separation."""

    x_mm: float = Field(default=0.0, ge=-20, le=20)
    y_mm: float = Field(default=0.0, ge=-20, le=20)
    pitch_deg: float = Field(default=0.0, ge=-20, le=20)  # lifts the lower end
    roll_deg: float = Field(default=0.0, ge=-20, le=20)
    yaw_deg: float = Field(default=0.0, ge=-20, le=20)


class Handset(BaseSource):
    """A generic phone, 110 × 48 × 16 mm. Its position defaults to the cheek where there is an ear."""

    kind: Literal["handset"] = "handset"
    model: Literal["monopole", "inverted-f", "slider"] = "monopole"
    state: Literal["closed", "open"] = "closed"
    antenna_mm: float | None = Field(default=None, ge=5, le=300)  # by default, resonant
    tuned_mhz: float | None = Field(default=None, ge=700, le=2700)  # where it is resonant; by default, the scene's
    position: Literal["cheek", "tilt", "body"] | None = None
    face: Literal["front", "back", "left", "right", "top", "bottom"] = "front"  # towards the shell, at the body
    turn_deg: float = Field(default=0.0, ge=-360, le=360)  # about the line along the shell, at the body
    separation_mm: float = Field(default=0.0, ge=0, le=200)
    holder: HolderError = HolderError()
    clamp_permittivity: float = Field(default=1.0, ge=1, le=12)  # of the holder's jaws; at 1 there are none

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        if not 700 <= frequency_mhz <= 2700:
            raise InputError(f"frequency_mhz: the handsets work from 700 to 2700 MHz, not at {frequency_mhz:g}")
        if self.state == "open" and self.model != "slider":
            raise InputError('source.state: only source.model = "slider" opens')
        if (self.face != "front" or self.turn_deg) and (
            self.position or ("cheek" if phantom.kind == "sam" else "body")
        ) != "body":
            key = "turn_deg" if self.turn_deg else "face"
            raise InputError(f'source.{key}: applies only where source.position is "body"')


GAP_MM, WIRE_RADIUS_MM = 3.0, 0.5
_TOP, _BOTTOM, _HALF_WIDTH, _THICKNESS = -10.0, 100.0, 24.0, 16.0
_INSET, _SLIDE, _JAW_MM = 2.0, 40.0, 10.0

# Sizes in wavelengths that make each antenna resonate in free space at 835 and 1900 MHz; interpolated between.
_BANDS_MHZ = (835, 1900)
_LENGTHS = {"monopole": (0.238, 0.221), "inverted-f": (0.219, 0.211), "open": (0.2317, 0.219)}
_TAPS = {"inverted-f": (0.0121, 0.046), "open": (0.0302, 0.054)}  # from the short to the feed, for 50 Ω


@dataclass(frozen=True)
class Parts:
    envelope: tuple[Box, ...]  # what can touch a phantom: the case first, then any antenna outside it
    metals: tuple[Box, ...]
    rod: Rod
    feed: Point  # the middle of a gap that lies along the rod


def jaws() -> tuple[Box, ...]:
    """Return a holder's two jaws (assumed), which grip the back half of the case's sides at its middle."""
    middle, back = (_TOP + _BOTTOM) / 2, -_THICKNESS
    spans = ((_HALF_WIDTH, _HALF_WIDTH + _JAW_MM), (-_HALF_WIDTH - _JAW_MM, -_HALF_WIDTH))
    return tuple(Box((middle - 15, near, back - _JAW_MM), (middle + 15, far, back / 2)) for near, far in spans)


def build(handset: Handset, frequency_mhz: float) -> Parts:
    frequency_mhz = handset.tuned_mhz or frequency_mhz
    wavelength = 2 * math.pi / wavenumber_per_mm(frequency_mhz)
    design = "open" if handset.state == "open" else "monopole" if handset.model == "monopole" else "inverted-f"
    length = handset.antenna_mm or wavelength * float(np.interp(frequency_mhz, _BANDS_MHZ, _LENGTHS[design]))
    slide = _SLIDE * (design == "open")
    case = Box((_TOP, -_HALF_WIDTH, -_THICKNESS), (_BOTTOM + slide, _HALF_WIDTH, 0))
    top, bottom, side = _TOP + _INSET, _BOTTOM - _INSET, _HALF_WIDTH - _INSET

    if design == "monopole":  # at a top corner, towards the back
        foot, y, z = top - GAP_MM, 14.0, -10.0
        whip = Box((foot - length - 2, y - 2, z - 2), (_TOP, y + 2, z + 2))  # with its sleeve
        body = Box((top, -side, -14), (bottom, side, -3))
        return Parts(
            (case, whip), (body,), Rod(0, (foot - length / 2, y, z), length, WIRE_RADIUS_MM), (foot + GAP_MM / 2, y, z)
        )

    # An inverted F along one edge of the back, shorted to the body at the bottom end.
    ground, arm, end = -7.0, -15.0, bottom + slide
    tap = wavelength * float(np.interp(frequency_mhz, _BANDS_MHZ, _TAPS[design]))
    if not tap + 3 < length <= bottom - top:
        raise InputError(
            f"source.antenna_mm: the arm must be {tap + 3:.0f} to {bottom - top:.0f} mm long, not {length:.0f}"
        )
    metals = [Box((end - length, side - 6, arm), (end, side, arm)), Box((end, side - 6, arm), (end, side, ground))]
    if handset.model == "slider":  # two halves in contact, of which the front one carries the earpiece
        metals += [Box((top, -side, -5), (bottom, side, -3)), Box((top + slide, -side, ground), (end, side, -5))]
    else:
        metals.append(Box((top, -side, ground), (bottom, side, -3)))
    x, y, pin = end - tap, side - 3, ground - GAP_MM - arm
    return Parts(
        (case,), tuple(metals), Rod(2, (x, y, arm + pin / 2), pin, WIRE_RADIUS_MM), (x, y, ground - GAP_MM / 2)
    )
