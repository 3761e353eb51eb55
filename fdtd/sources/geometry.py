"""The geometry that the FDTD engines mesh: boxes, rods, layers and a feed, in the source's own frame.

Solving in that frame keeps the metal on the grid, so that only the phantom is averaged over cells. Lengths are in mm.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell

Point = tuple[float, float, float]
Wall = Literal["absorbing", "electric", "magnetic"]
OPEN: tuple[Wall, Wall] = ("absorbing", "absorbing")  # both walls of an axis that has no mirror plane
FAR_MM = 1e6  # stands for infinity, for a part that runs out of the domain
GENERATOR_OHM = 100.0


class Footprint(NamedTuple):
    """The rectangle that a placed source covers, seen from above.

    Attributes:
        centre_mm: Its centre's x and y in the phantom's frame.
        size_mm: Its extent along those two axes.
    """

    centre_mm: tuple[float, float]
    size_mm: tuple[float, float]


def turned_axes(axis: int, degrees: float) -> Reals:
    """Return the axes, one to a row, of a frame that is turned about its x (0), y (1) or z (2) axis."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.roll(np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]), axis, axis=(0, 1))


@dataclass(frozen=True)
class Box:
    """A box whose edges lie along the axes.

    Attributes:
        lower: The corner with the lowest x, y and z.
        upper: The opposite corner.
    """

    lower: Point
    upper: Point

    @classmethod
    def centred(cls, width: float, height: float, bottom: float, top: float) -> "Box":
        """Return a box centred on the z axis, `width` along x and `height` along y, from z = `bottom` to `top`."""
        return cls((-width / 2, -height / 2, bottom), (width / 2, height / 2, top))

    @classmethod
    def around(cls, points: Reals) -> "Box":
        """Return the smallest box that holds points shaped [n, 3], with rounding noise taken out."""
        x0, y0, z0 = points.min(axis=0).round(9).tolist()
        x1, y1, z1 = points.max(axis=0).round(9).tolist()
        return cls((x0, y0, z0), (x1, y1, z1))

    @property
    def size(self) -> Point:
        """The box's extent along x, y and z."""
        x, y, z = (upper - lower for lower, upper in zip(self.lower, self.upper, strict=True))
        return x, y, z

    def corners(self) -> Reals:
        """Return the eight corners, shaped [8, 3]."""
        return np.array(list(product(*zip(self.lower, self.upper, strict=True))), dtype=float)


@dataclass(frozen=True, eq=False)
class Frame:
    """Where a source's frame lies in the phantom's frame.

    Attributes:
        origin: The source's origin, in the phantom's coordinates.
        axes: The source's x, y and z axes, one to a row, in the phantom's coordinates.
    """

    origin: Point = (0.0, 0.0, 0.0)
    axes: Reals = field(default_factory=lambda: np.eye(3))

    @classmethod
    def of(cls, origin: Reals, axes: Reals) -> "Frame":
        """Return a frame with rounding noise taken out, so that one that is square to the phantom is exactly so."""
        x, y, z = origin.round(9).tolist()
        return cls((x, y, z), axes.round(12))

    @property
    def normal(self) -> Reals:
        """The phantom's z axis in the source's frame: on a flat phantom, the direction into the liquid."""
        return self.axes[:, 2]

    def to_source(self, points: Reals) -> Reals:
        """Return points of the phantom's frame in the source's coordinates."""
        return (points - self.origin) @ self.axes.T

    def to_phantom(self, points: Reals) -> Reals:
        """Return points of the source's frame in the phantom's coordinates."""
        return points @ self.axes + self.origin


@dataclass(frozen=True)
class Layer:
    """A dielectric between two values of z in the phantom's frame, with its complex relative permittivity."""

    bottom: float
    top: float
    permittivity: complex


@dataclass(frozen=True)
class Block:
    """A lossless dielectric box. A layer or metal that overlaps the box takes its place there."""

    box: Box
    permittivity: float


@dataclass(frozen=True)
class Rod:
    """A metal cylinder along the x (0), y (1) or z (2) axis."""

    axis: int
    centre: Point
    length: float
    radius: float

    @property
    def ends(self) -> tuple[float, float]:
        """The coordinates of the rod's two ends along its axis."""
        return self.centre[self.axis] - self.length / 2, self.centre[self.axis] + self.length / 2


@dataclass(frozen=True)
class Wire:
    """A metal cylinder along x, cut at the origin by a gap that holds a generator.

    A wire that is only as long as its gap is a bare feed between other metal parts, as in a handset.

    An engine drives the wire with 1 A across `GENERATOR_OHM`, in a gap two cells wide. The field per watt
    accepted does not depend on that resistance, which is chosen to damp the ringing.
    """

    length: float
    radius: float
    gap: float


@dataclass(frozen=True)
class GuidePort:
    """A TE10 current sheet at `z`, in a guide centred on the z axis that is empty from there up to z = `mouth`."""

    width: float
    height: float
    z: float
    mouth: float


@dataclass(frozen=True, eq=False)
class Model:
    """A source and its phantom, as both FDTD engines mesh them. The feed is at the origin of the model's frame.

    Attributes:
        wavenumber: The free-space wavenumber, in rad/mm.
        frame: Where the model's frame lies in the phantom's frame.
        domain: The volume that is solved, without its absorbing layers.
        walls: The lower and the upper wall of each axis. A lower wall that does not absorb is a mirror plane at
            zero, and an upper one is metal.
        region: The part of the liquid, in the phantom's frame, that the field covers.
        liquid: The liquid's layer.
        shell: The shell's layer.
        feed: What drives the model.
        blocks: Dielectric boxes.
        metals: Metal boxes. One without thickness is a sheet.
        rods: Metal cylinders.
        curved: The shape of a curved phantom, which then takes the place of the two layers' depths.
        spacing: The distance from a wire feed to the liquid, which bounds the mesh's steps, or 0 if it does not.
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
    curved: Shell | None = None
    spacing: float = 0.0

    @property
    def wavelength(self) -> float:
        """The free-space wavelength."""
        return 2 * math.pi / self.wavenumber

    @cached_property
    def propagation(self) -> complex:
        """The propagation constant α + jβ of a plane wave in the liquid, per mm."""
        return complex(1j * self.wavenumber * np.sqrt(self.liquid.permittivity))

    def mirrored(self, axis: int) -> bool:
        """Return whether the model has a mirror plane across an axis."""
        return self.walls[axis][0] != "absorbing"

    def has_same_geometry(self, other: "Model") -> bool:
        """Return whether another model has the same source in the same place."""
        return (
            (self.feed, self.blocks, self.metals, self.rods) == (other.feed, other.blocks, other.metals, other.rods)
            and self.frame.origin == other.frame.origin
            and np.array_equal(self.frame.axes, other.frame.axes)
        )

    def parity(self, component: int, axis: int) -> int:
        """Return the sign that a component of E takes in the mirror across an axis."""
        even = (component == axis) == (self.walls[axis][0] == "electric")
        return 1 if even else -1
