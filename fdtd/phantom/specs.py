"""Phantoms: the vessels that hold the liquid.

In the phantom's frame z points up into the liquid, and the origin is on the inner surface. On a flat phantom it is
the centre, and x runs along the long axis. On a head it is under the ear reference point, x runs along the line B-M
towards the mouth, and y along N-F.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import InputError, Spec


class _Phantom(Spec):
    shell_mm: float = Field(default=2.0, ge=0.2, le=20)
    shell_permittivity: float = Field(default=3.7, ge=1, le=20)
    depth_mm: float = Field(default=150.0, ge=35, le=1000)


class FlatPhantom(_Phantom):
    """A flat-bottomed tank (IEC 62209-2, 5.2.2).

    Its length, width and depth bound the probe's travel. The field is that of an unbounded tank, which
    is within 1 % for one that meets the standard's sizes (Annex D.3).
    """

    kind: Literal["flat"] = "flat"
    length_mm: float = Field(default=600.0, gt=0, le=3000)
    width_mm: float = Field(default=400.0, gt=0, le=3000)


class SamPhantom(_Phantom):
    """Half of a head that approximates SAM, lying ear down (IEC 62209-1, 5.2)."""

    kind: Literal["sam"] = "sam"
    side: Literal["left", "right"] = "right"
    shell_mm: float = Field(default=2.0, ge=1, le=4)
    depth_mm: float = Field(default=150.0, ge=90, le=1000)


_Point = Annotated[tuple[float, float, float], Field(strict=False)]


class MeshPhantom(_Phantom):
    """A phantom from a mesh file. What is left unset is found from the mesh. Points are in the file's coordinates."""

    kind: Literal["mesh"] = "mesh"
    path: str
    units: Literal["mm", "cm", "m", "in", "um"] = "mm"
    surface: Literal["outer", "inner", "both"] | None = None  # which of the shell's faces the mesh is
    up: Literal["+x", "-x", "+y", "-y", "+z", "-z"] | None = None  # from the shell into the liquid
    side: Literal["left", "right"] = "right"  # of a whole head, where `up` is unset
    ear: _Point | None = None
    mouth: _Point | None = None
    ear_spacer: bool | None = None

    @model_validator(mode="after")
    def _points_come_together(self) -> Self:
        if (self.ear is None) != (self.mouth is None):
            raise InputError("phantom.ear and phantom.mouth: give both or neither")
        return self


Phantom = FlatPhantom | SamPhantom | MeshPhantom
