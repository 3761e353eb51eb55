"""A scene as the engines see it: boxes, layers and a port, in the source's own frame.

Solving in that frame keeps the metal on the grid, so it is only the phantom that is averaged over cells.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell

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

    @classmethod
    def around(cls, points: Reals) -> "Box":
        """Return the smallest box that holds some points."""
        (x0, y0, z0), (x1, y1, z1) = points.min(axis=0).round(9).tolist(), points.max(axis=0).round(9).tolist()
        return cls((x0, y0, z0), (x1, y1, z1))

    def corners(self) -> Reals:
        return np.array(list(product(*zip(self.lower, self.upper, strict=True))), dtype=float)


@dataclass(frozen=True, eq=False)
class Frame:
    """Where a source's frame lies in the phantom's: its origin, and its axes one to a row."""

    origin: Point = (0.0, 0.0, 0.0)
    axes: Reals = field(default_factory=lambda: np.eye(3))

    @classmethod
    def of(cls, origin: Reals, axes: Reals) -> "Frame":
        """Return a frame with rounding noise taken out, so that one that is square to the phantom is exactly so."""
        x, y, z = origin.round(9).tolist()
        return cls((x, y, z), axes.round(12))

    @property
    def normal(self) -> Reals:
        """The phantom's z axis in the source's frame: on a flat phantom, the way into the liquid."""
        return self.axes[:, 2]

    def to_source(self, points: Reals) -> Reals:
        return (points - self.origin) @ self.axes.T

    def to_phantom(self, points: Reals) -> Reals:
        return points @ self.axes + self.origin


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
    """A metal cylinder along x, cut at the origin by a gap that holds a generator. A handset's is all gap.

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


@dataclass(frozen=True, eq=False)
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
    curved: Shell | None = None  # takes the place of the layers' depths
    spacing: float = 0.0  # from a dipole's feed to the liquid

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
