"""A scene as the engines see it: boxes, layers and a port, in the source's own frame.

Solving in that frame keeps the metal on the grid, so a tilt staircases only the phantom.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from sartwin.fdtd.constants import Reals

Point = tuple[float, float, float]
Wall = Literal["absorbing", "electric", "magnetic"]
FAR_MM = 1e6
GENERATOR_OHM = 100.0


@dataclass(frozen=True)
class Box:
    lower: Point
    upper: Point

    @classmethod
    def centred(cls, width: float, height: float, bottom: float, top: float) -> "Box":
        """Return a box about the z axis."""
        return cls((-width / 2, -height / 2, bottom), (width / 2, height / 2, top))

    def corners(self) -> Reals:
        return np.array(list(product(*zip(self.lower, self.upper, strict=True))), dtype=float)


@dataclass(frozen=True)
class Frame:
    """Where the source's frame lies in the phantom's: an origin, and a tilt about y."""

    origin: Point = (0.0, 0.0, 0.0)
    tilt_deg: float = 0.0

    @cached_property
    def axes(self) -> Reals:
        """The source's axes, one to a row, in the phantom's frame."""
        cos, sin = math.cos(math.radians(self.tilt_deg)), math.sin(math.radians(self.tilt_deg))
        return np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]).round(15)

    @property
    def normal(self) -> Reals:
        """The direction into the liquid, in the source's frame."""
        return self.axes[:, 2]

    def to_source(self, points: Reals) -> Reals:
        return (points - self.origin) @ self.axes.T

    def depth(self, x: Reals, z: Reals) -> Reals:
        """Return the phantom's z at points of the source's frame, as small an array as broadcasts."""
        sin, _, cos = self.normal
        depth: Reals = self.origin[2] + cos * z
        return depth + sin * x if sin else depth


@dataclass(frozen=True)
class Layer:
    """A dielectric between two depths of the phantom's frame."""

    bottom: float
    top: float
    permittivity: complex


@dataclass(frozen=True)
class Block:
    """A lossless dielectric box. Where it meets a layer or metal, they win."""

    box: Box
    permittivity: float


@dataclass(frozen=True)
class Rod:
    """A metal cylinder along one axis."""

    axis: int
    centre: Point
    length: float
    radius: float

    @property
    def ends(self) -> tuple[float, float]:
        return self.centre[self.axis] - self.length / 2, self.centre[self.axis] + self.length / 2


@dataclass(frozen=True)
class Wire:
    """A metal cylinder along x, cut at the origin by a gap that holds a generator.

    An engine drives it with 1 A across `GENERATOR_OHM`, in a gap two cells wide. The field per watt
    accepted does not depend on that resistance, which is chosen to damp the ringing.
    """

    length: float
    radius: float
    gap: float


@dataclass(frozen=True)
class GuidePort:
    """A TE10 current sheet at `z` in a guide about the z axis, which is empty from there to `mouth`."""

    width: float
    height: float
    z: float
    mouth: float


@dataclass(frozen=True)
class Model:
    """Lengths are in mm.

    `domain` excludes the absorbing layers. A lower wall that does not absorb is a mirror at zero, and an
    upper one is metal. `region` is the part of the liquid, in the phantom's frame, that the field keeps.
    """

    wavenumber: float
    frame: Frame
    domain: Box
    walls: tuple[tuple[Wall, Wall], ...]
    region: Box
    liquid: Layer
    shell: Layer
    feed: Wire | GuidePort
    blocks: tuple[Block, ...] = ()
    metals: tuple[Box, ...] = ()
    rods: tuple[Rod, ...] = ()

    @property
    def wavelength(self) -> float:
        return 2 * math.pi / self.wavenumber

    @cached_property
    def propagation(self) -> complex:
        """α + jβ of a plane wave in the liquid."""
        return complex(1j * self.wavenumber * np.sqrt(self.liquid.permittivity))

    def mirrored(self, axis: int) -> bool:
        return self.walls[axis][0] != "absorbing"

    def parity(self, component: int, axis: int) -> int:
        """Return the sign that a component of E takes in the mirror across an axis."""
        even = (component == axis) == (self.walls[axis][0] == "electric")
        return 1 if even else -1
