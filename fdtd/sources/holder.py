"""How a device is brought up to the shell from below until it touches (IEC 62209-1, 6.1; IEC 62209-2, 6.1.4).

In a device's frame the origin is the earpiece, x runs down the centre line, and z points out of the front face.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.sources.geometry import Box, Frame, turned_axes

DeviceFace = Literal["front", "back", "left", "right", "top", "bottom"]

_TILT_DEG = 15.0
_TILT_STEP_DEG = 0.1
_EAR_REACH_MM = 40.0  # a contact further from the ear reference point is with the head, not the ear
_LOWER_PART_FROM_MM = 15  # from the earpiece down the centre line
_CHEEK_BRACKET_DEG = (-30.0, 60.0)  # a device is clear of the cheek at the first angle, and through it at the second
_CHEEK_BISECTIONS = 20
# For each face that is turned to the shell: the device's directions that lie along the phantom's x and z axes.
_FACES = {
    "front": ((1, 0, 0), (0, 0, 1)),
    "back": ((1, 0, 0), (0, 0, -1)),
    "left": ((1, 0, 0), (0, -1, 0)),
    "right": ((1, 0, 0), (0, 1, 0)),
    "top": ((0, 1, 0), (-1, 0, 0)),
    "bottom": ((0, 1, 0), (1, 0, 0)),
}


def axes_at_body(face: DeviceFace, turn_deg: float) -> Reals:
    """Return a device's axes, one to a row, with a face towards the shell and a further turn about the phantom's x."""
    forward, up = np.array(_FACES[face], dtype=float)
    return np.array([forward, np.cross(up, forward), up]).T @ turned_axes(0, turn_deg)


class Holder:
    """Positions a device against a shell.

    Args:
        envelope: The boxes that can touch the shell, in the device's frame.
        shell: The shape of a curved phantom, or None for a flat one.
        shell_mm: The thickness of a flat phantom's shell.
    """

    def __init__(self, envelope: Sequence[Box], shell: Shell | None, shell_mm: float) -> None:
        self._shell = shell
        self._shell_mm = shell_mm
        self._surface = np.vstack([surface_points(box) for box in envelope])

    def axes_at_ear(self, position: str) -> Reals:
        """Return the device's axes, one to a row, in the `"cheek"` or the `"tilt"` position."""
        if self._shell is None or not self._shell.has_ear:
            raise InputError(f"source.position: {position} needs a phantom with an ear; use sam, or give phantom.ear")
        cheek_deg = self._cheek_deg(self._shell)
        return turned_axes(1, -(cheek_deg if position == "cheek" else self._tilt_deg(cheek_deg)))

    def raise_to_shell(self, origin: Reals, axes: Reals, separation_mm: float) -> Frame:
        """Return the device's frame after it has moved along z to `separation_mm` below its first contact."""
        rise_mm, _ = self._first_contact(origin, axes)
        raised = origin.copy()
        raised[2] += rise_mm - separation_mm
        return Frame.of(raised, axes)

    def _first_contact(self, origin: Reals, axes: Reals) -> tuple[float, Reals]:
        """Return how far the device can rise, in mm, and the point of the device that then touches the shell."""
        points = origin + self._surface @ axes
        shell_z = self._shell.outer.above(points)[0][:, 2] if self._shell else -self._shell_mm
        gaps = shell_z - points[:, 2]
        if np.isnan(gaps).all():
            raise InputError("source.offset_x_mm: the device is not under the phantom")
        return float(np.nanmin(gaps)), points[np.nanargmin(gaps)]

    def _cheek_deg(self, shell: Shell) -> float:
        """Return how far the device turns about N-F, with its earpiece on the ear, before its lower part touches."""
        ear = shell.outer.above([0, 0])[0]
        lower_part = self._surface[self._surface[:, 0] > _LOWER_PART_FROM_MM]
        clear_deg, touching_deg = _CHEEK_BRACKET_DEG
        for _ in range(_CHEEK_BISECTIONS):
            angle = (clear_deg + touching_deg) / 2
            points = ear + lower_part @ turned_axes(1, -angle)
            if (points[:, 2] > shell.outer.above(points)[0][:, 2]).any():
                touching_deg = angle
            else:
                clear_deg = angle
        return clear_deg

    def _tilt_deg(self, cheek_deg: float) -> float:
        """Return the angle 15° back from the cheek, or the nearest one at which the device touches the ear first."""
        for angle in np.arange(cheek_deg - _TILT_DEG, cheek_deg, _TILT_STEP_DEG):
            _, contact = self._first_contact(np.zeros(3), turned_axes(1, -angle))
            if np.hypot(*contact[:2]) < _EAR_REACH_MM:
                return float(angle)
        return cheek_deg


def surface_points(box: Box) -> Reals:
    """Return points at most 1 mm apart all over the faces of a box."""
    lines = [np.linspace(low, high, math.ceil(high - low) + 1) for low, high in zip(box.lower, box.upper, strict=True)]
    points = []
    for normal in range(3):
        opposite_faces = np.meshgrid(*(line[[0, -1]] if axis == normal else line for axis, line in enumerate(lines)))
        points.append(np.stack(opposite_faces, axis=-1).reshape(-1, 3))
    return np.vstack(points)
