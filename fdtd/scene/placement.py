"""Where a source sits against its phantom: a dipole at a distance, or a handset as IEC 62209 positions it."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.shell import Shell, tangent_axes
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources import handset as handsets
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.geometry import Box, Frame
from sartwin.fdtd.sources.handset import Handset

_TILT_DEG = 15.0
_EAR_REACH_MM = 40.0  # a contact further from the ear reference point is with the head, not the ear
# The handset's x axis, and the axis that points at the phantom, with each face up.
_FACES = {
    "front": ((1, 0, 0), (0, 0, 1)),
    "back": ((1, 0, 0), (0, 0, -1)),
    "left": ((1, 0, 0), (0, -1, 0)),
    "right": ((1, 0, 0), (0, 1, 0)),
    "top": ((0, 1, 0), (-1, 0, 0)),
    "bottom": ((0, 1, 0), (1, 0, 0)),
}


def place(scene: Scene) -> Frame:
    """Return a source's own frame in the phantom's. Geometry that cannot be raises `InputError`."""
    return _place(scene.frequency_mhz, scene.source, scene.shell, scene.phantom.shell_mm)


def footprint(scene: Scene) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the centre and the size of a source's outline, seen from above. A handset's is its case."""
    source = scene.source
    if isinstance(source, Handset):
        body = handsets.build(source, scene.frequency_mhz).envelope[0]
    elif isinstance(source, Dipole):
        body = Box.centred(source.length_mm, source.diameter_mm, 0, 0)
    else:
        return (source.offset_x_mm, source.offset_y_mm), source.outline_mm
    corners = place(scene).to_phantom(body.corners())[:, :2]
    (x, y), (length, width) = corners.mean(axis=0).round(9).tolist(), np.ptp(corners, axis=0).round(9).tolist()
    return (x, y), (length, width)


@lru_cache(maxsize=16)
def _place(frequency_mhz: float, source: object, shell: Shell | None, shell_mm: float) -> Frame:
    if isinstance(source, Dipole):
        return _dipole(source, shell)
    if isinstance(source, Handset):
        return _Holder(source, handsets.build(source, frequency_mhz).envelope, shell, shell_mm).frame()
    return Frame((getattr(source, "offset_x_mm", 0.0), getattr(source, "offset_y_mm", 0.0), 0.0))


def _dipole(dipole: Dipole, shell: Shell | None) -> Frame:
    point, normal = np.array([dipole.offset_x_mm, dipole.offset_y_mm, 0]), np.array([0.0, 0, 1])
    if shell:
        point, normal = shell.inner.above(point)
        if np.isnan(point[2]):
            raise InputError(f"source.offset_x_mm: there is no shell over ({point[0]:g}, {point[1]:g}) mm")
    frame = Frame.of(
        point - dipole.spacing_mm * normal, _turn(1, -dipole.tilt_deg) @ tangent_axes(normal, dipole.rotation_deg)
    )
    if shell:
        arms = frame.to_phantom(np.outer(np.linspace(-0.5, 0.5, 201) * dipole.length_mm, [1, 0, 0]))
        inside = float(shell.outer.depth(arms, 50)[0].max()) + dipole.diameter_mm / 2
        if inside > 0.02:
            raise InputError(
                f"source.spacing_mm: {dipole.spacing_mm:g} mm puts the dipole {inside:.1f} mm inside the shell"
            )
    return frame


def _turn(axis: int, degrees: float) -> Reals:
    """Return the axes, one to a row, of a frame turned about one of its own."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.roll(np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]), axis, axis=(0, 1))


class _Holder:
    """Brings a handset up to the shell from below, until it touches (IEC 62209-1 6.1, IEC 62209-2 6.1.4)."""

    def __init__(self, handset: Handset, envelope: Sequence[Box], shell: Shell | None, shell_mm: float) -> None:
        self._handset, self._case, self._shell, self._shell_mm = handset, envelope[0], shell, shell_mm
        self._skin = np.vstack([_skin(box) for box in envelope])

    def frame(self) -> Frame:
        handset, error = self._handset, self._handset.holder
        position = handset.position or ("cheek" if self._shell and self._shell.has_ear else "body")
        at = np.array([handset.offset_x_mm + error.x_mm, handset.offset_y_mm + error.y_mm, 0])
        if position == "body":
            forward, up = np.array(_FACES[handset.face], dtype=float)
            axes = np.array([forward, np.cross(up, forward), up]).T @ _turn(0, handset.turn_deg)
            at -= self._case.corners().mean(axis=0) @ axes
        elif self._shell is None or not self._shell.has_ear:
            raise InputError(f"source.position: {position} needs a phantom with an ear; use sam, or give phantom.ear")
        else:
            angle = self._cheek_deg()
            axes = _turn(1, -(angle if position == "cheek" else self._tilt_deg(angle)))
        axes = axes @ _turn(1, -error.pitch_deg) @ _turn(0, error.roll_deg) @ _turn(2, error.yaw_deg)
        at[2] += self._contact(at, axes)[0] - handset.separation_mm
        return Frame.of(at, axes)

    def _contact(self, origin: Reals, axes: Reals) -> tuple[float, Reals]:
        """Return how far the handset can rise, and the point of it that then touches."""
        points = origin + self._skin @ axes
        shell = self._shell.outer.above(points)[0][:, 2] if self._shell else -self._shell_mm
        gaps = shell - points[:, 2]
        if np.isnan(gaps).all():
            raise InputError("source.offset_x_mm: the handset is not under the phantom")
        return float(np.nanmin(gaps)), points[np.nanargmin(gaps)]

    def _cheek_deg(self) -> float:
        """Return how far the handset turns about N-F, with its earpiece on the ear, before its lower part touches."""
        assert self._shell is not None
        ear = self._shell.outer.above([0, 0])[0]
        lower = self._skin[self._skin[:, 0] > 15]
        clear, touching = -30.0, 60.0
        for _ in range(20):
            angle = (clear + touching) / 2
            points = ear + lower @ _turn(1, -angle)
            through = (points[:, 2] > self._shell.outer.above(points)[0][:, 2]).any()
            clear, touching = (clear, angle) if through else (angle, touching)
        return clear

    def _tilt_deg(self, cheek_deg: float) -> float:
        """Return the angle 15° from the cheek, or as near to it as lets the ear be the first thing touched."""
        for angle in np.arange(cheek_deg - _TILT_DEG, cheek_deg, 0.1):
            if np.hypot(*self._contact(np.zeros(3), _turn(1, -angle))[1][:2]) < _EAR_REACH_MM:
                return float(angle)
        return cheek_deg


def _skin(box: Box) -> Reals:
    """Return points a millimetre apart all over a box."""
    axes = [np.linspace(low, high, math.ceil(high - low) + 1) for low, high in zip(box.lower, box.upper, strict=True)]
    faces = (
        np.meshgrid(*(line[[0, -1]] if a == normal else line for a, line in enumerate(axes))) for normal in range(3)
    )
    return np.vstack([np.stack(face, axis=-1).reshape(-1, 3) for face in faces])
