"""Specifications of the phantoms that hold the liquid: a flat tank, a SAM head, or a shape from a mesh file.

In the phantom's frame, z points up into the liquid and the origin is on the inner surface. On a flat phantom the origin
is at the centre, and x runs along the long axis. On a head the origin is at the ear reference point (ERP), x runs along
the line B-M towards the mouth, and y runs along the line N-F.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import InputError, Spec


class _Phantom(Spec):
    """The keys that every kind of phantom has."""

    shell_mm: float = Field(
        default=2.0,
        ge=0.2,
        le=20,
        description="The thickness of the shell, in mm. The default is that of IEC 62209-2, 5.2.2. A mesh that has "
        "only one face of the shell gets its other face at this distance.",
    )
    shell_permittivity: float = Field(
        default=3.7,
        ge=1,
        le=20,
        description="The relative permittivity of the shell, which is lossless. The default is that of the numerical "
        "models in IEC 62209-2 Table D.2.",
    )
    depth_mm: float = Field(
        default=150.0,
        ge=35,
        le=1000,
        description="The depth of the liquid, in mm. It limits the probe's travel. The default is the minimum of IEC "
        "62209-2, 5.2.2.",
    )


class FlatPhantom(_Phantom):
    """A flat-bottomed tank (IEC 62209-2, 5.2.2).

    The length, width and depth limit the probe's travel. The field is solved for an unbounded tank, which is within 1 %
    of the field in a tank of the standard's sizes (Annex D.3). The origin is at the centre of the inner surface, x runs
    along the length, and z points up into the liquid.
    """

    kind: Literal["flat"] = Field(
        default="flat",
        description="Selects the flat phantom.",
    )
    length_mm: float = Field(
        default=600.0,
        gt=0,
        le=3000,
        description="The inner length of the tank along x, in mm. The default is the major axis of the standard's "
        "elliptical phantom (IEC 62209-2, 5.2.2).",
    )
    width_mm: float = Field(
        default=400.0,
        gt=0,
        le=3000,
        description="The inner width of the tank along y, in mm. The default is the minor axis of the standard's "
        "elliptical phantom (IEC 62209-2, 5.2.2).",
    )


class SamPhantom(_Phantom):
    """Half of a head that approximates the Specific Anthropomorphic Mannequin, SAM (IEC 62209-1, 5.2).

    The exact surface is a CAD file that is sold with the standard. This head is a stack of superellipses with the
    standard's published dimensions, and has an ear spacer whose flat face is 6 mm from the liquid. A handset's SAR
    depends on the exact shape of the cheek, so results differ from those in a real SAM.

    The head lies ear down and is open at the top, with upright walls from its rim to 10 mm above the liquid. The origin
    is on the inner surface at the ear reference point (ERP). x runs along the line B-M towards the mouth, y along the
    line N-F, and z up into the liquid.
    """

    kind: Literal["sam"] = Field(
        default="sam",
        description="Selects the built-in approximation of SAM.",
    )
    side: Literal["left", "right"] = Field(
        default="right",
        description="Which side of the head the phantom is.",
    )
    shell_mm: float = Field(
        default=2.0,
        ge=1,
        le=4,
        description="The thickness of the shell away from the ear spacer, in mm. The default is that of IEC 62209-1, "
        "5.2.",
    )
    depth_mm: float = Field(
        default=150.0,
        ge=90,
        le=1000,
        description="The depth of the liquid at the ear reference point, in mm. The default is the minimum of IEC "
        "62209-1, clause 5.",
    )


_Point = Annotated[tuple[float, float, float], Field(strict=False)]


class MeshPhantom(_Phantom):
    """A phantom whose shape is read from a mesh file. Keys that are left unset are worked out from the mesh.

    A whole head is recognised by its single mirror plane, its crown and its nose, provided that it lies along the
    file's axes. `sartwin field` prints what was recognised and repaired.

    The mesh is viewed from below and converted to a height map with a step of 1 mm. The winding of its triangles
    therefore does not matter, and an overhang is filled with liquid. Gaps up to 6 mm wide are closed, and a larger hole
    is refused with its position.
    """

    kind: Literal["mesh"] = Field(
        default="mesh",
        description="Selects a phantom from a mesh file.",
    )
    path: str = Field(
        description="The STL, PLY, OBJ or VTK file. In a scenario file, a relative path starts from that file's "
        "folder.",
    )
    units: Literal["mm", "cm", "m", "in", "um"] = Field(
        default="mm",
        description="The unit of length in the file. A mesh whose longest side is outside 60 to 1500 mm is refused, "
        "and the message names the units that would fit.",
    )
    surface: Literal["outer", "inner", "both"] | None = Field(
        default=None,
        description='Which faces of the shell the mesh represents. Unset, it is "both" for a wall with two faces, '
        'and "outer" otherwise. A missing face is built `shell_mm` from the other.',
    )
    up: Literal["+x", "-x", "+y", "-y", "+z", "-z"] | None = Field(
        default=None,
        description="The direction in the file that points from the shell into the liquid. Unset, it runs across a "
        'whole head as `side` says, and is "+z" for any other shape.',
    )
    side: Literal["left", "right"] = Field(
        default="right",
        description="Which side of a whole head becomes the phantom. It applies only where `up` is unset.",
    )
    ear: _Point | None = Field(
        default=None,
        description="The ear reference point as [x, y, z], in the file's coordinates and units. Give it together "
        "with `mouth`. Unset, it is put at the standard's distances from the back and the top of a whole "
        "head; any other shape then has no ear, and the origin is at its centre.",
    )
    mouth: _Point | None = Field(
        default=None,
        description="The mouth reference point as [x, y, z], in the file's coordinates and units. The phantom's x "
        "axis points from the ear towards it. Give it together with `ear`. Unset, it is put at the "
        "standard's distances from the back and the top of a whole head.",
    )
    ear_spacer: bool | None = Field(
        default=None,
        description="Whether to add SAM's ear spacer to the outer face. Unset, it is added to a whole head whose "
        "mesh has only one face of the shell.",
    )

    @model_validator(mode="after")
    def _check_ear_and_mouth(self) -> Self:
        if (self.ear is None) != (self.mouth is None):
            raise InputError("phantom.ear and phantom.mouth: give both or neither")
        return self


Phantom = FlatPhantom | SamPhantom | MeshPhantom
