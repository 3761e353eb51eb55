"""The half-wave dipole: the standard's reference source for system checks and system validation."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.shell import Shell, tangent_axes
from sartwin.fdtd.phantom.specs import FlatPhantom, Phantom
from sartwin.fdtd.sources import standard_tables
from sartwin.fdtd.sources.base import CampaignPosition, MeshedSource, Setup
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.geometry import OPEN, Block, Box, Frame, Model, Rod, Wire, turned_axes
from sartwin.fdtd.sources.standard_tables import ReferenceDipole
from sartwin.fdtd.sources.tolerances import TYPICAL, InverseSquare, NotApplicable, SourceBudget, Tolerance

_MARGIN_IN_SPACINGS = 1.5  # a distant dipole lights a wider patch of the liquid
_MAX_OVERLAP_MM = 0.02  # with a curved shell, whose height map is not exact
_SHELL_SEARCH_MM = 50
_PUBLISHED_SHELL_TOLERANCE_MM = 1.0


class Balun(Spec):
    """A dipole's quarter-wave choke: two posts that run from the feed away from the phantom, shorted at the far end."""

    length_mm: float = Field(
        ge=5, le=3000, description="The length of the posts, in mm. Left unset, it is from IEC 62209-2 Table D.1."
    )
    diameter_mm: float = Field(
        ge=0.1, le=50, description="The diameter of the posts, in mm. Left unset, it is from IEC 62209-2 Table D.1."
    )


class Spacer(Spec):
    """A lossless block that stands on a dipole's feed, and is cut short where it would enter the shell.

    The standard gives no dimensions. The defaults are assumed: a PTFE post small enough for the standard's rule that
    a spacer changes SAR by about 1 % at most below 3 GHz (IEC 62209-2, B.2).
    """

    permittivity: float = Field(
        default=2.1, ge=1, le=12, description="The block's relative permittivity. The default is assumed, for PTFE."
    )
    length_mm: float = Field(
        default=6.0, ge=1, le=100, description="The block's size along the arms, in mm. The default is assumed."
    )
    width_mm: float = Field(
        default=6.0, ge=1, le=100, description="The block's size across the arms, in mm. The default is assumed."
    )
    height_mm: float = Field(
        default=8.0,
        ge=1,
        le=250,
        description="The block's height from the arms' axis towards the shell, in mm. The default is assumed.",
    )


class Dipole(MeshedSource):
    """A centre-fed metal cylinder, which lies along x unless it is rotated.

    The defaults are those of the standard's nearest reference dipole within 10 % or 100 MHz (IEC 62209-2, B.2 and
    Table D.1). Where there is none, `length_mm` is required and there is no balun. Changing one key leaves the others
    as they are, the balun included. Under a curved phantom the dipole lies parallel to the tangent plane over its
    offsets, and is rotated and tilted from there. Its field is for one watt of accepted power.
    """

    role = "reference"
    fits_curved_phantom = True
    campaign_keys = ("spacing_mm",)

    kind: Literal["dipole"] = Field(default="dipole", description="Selects a dipole, which is the default source.")
    length_mm: float = Field(
        ge=2, le=6000, description="The length from tip to tip, in mm. Left unset, it is from IEC 62209-2 Table D.1."
    )
    diameter_mm: float = Field(
        ge=0.01,
        le=50,
        description="The diameter of the arms, in mm. Left unset, it is from IEC 62209-2 Table D.1; where that has no "
        "dipole, it is 6.35 mm below 800 MHz and 3.6 mm from there.",
    )
    spacing_mm: float = Field(
        gt=0,
        le=250,
        description="The distance from the feed to the liquid along the shell's normal, in mm. Left unset, it is 15 mm "
        "up to 1 GHz and 10 mm above (IEC 62209-2, B.2).",
    )
    gap_mm: float = Field(
        default=2.0,
        ge=0.05,
        le=20,
        description="The gap between the arms, and between the balun's posts, in mm. Left unset, a reference dipole's "
        "is the diameter of its balun. The standard does not give the gap, so both defaults are assumed.",
    )
    tilt_deg: float = Field(
        default=0.0,
        ge=-90,
        le=90,
        description="The angle between the arms and the shell, in degrees. A positive tilt lifts the +x arm towards "
        "the shell.",
    )
    rotation_deg: float = Field(
        default=0.0,
        ge=-360,
        le=360,
        description="The rotation of the arms about the shell's normal, from x towards y, in degrees.",
    )
    balun: Balun | None = Field(
        default=None,
        description="The balun. Left unset, a reference dipole has that of IEC 62209-2 Table D.1. `false` gives a bare "
        "cylinder.",
    )
    spacer: Spacer | None = Field(
        default=None,
        description="The spacer between the feed and the shell. Left unset, a reference dipole has one above 3 GHz "
        "only, where it counts as part of the dipole (IEC 62209-2, B.2). `false` removes it.",
    )

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        values: dict[str, Any] = {
            "spacing_mm": standard_tables.dipole_spacing_mm(frequency_mhz),
            "diameter_mm": 6.35 if frequency_mhz < 800 else 3.6,
        }
        if row := standard_tables.nearest_dipole(frequency_mhz, shell_mm):
            values |= {"length_mm": row.length_mm, "diameter_mm": row.diameter_mm}
            # The standard does not give the gap. Assumed: the balun's posts stand one diameter apart.
            values["gap_mm"] = row.balun_diameter_mm
            values["balun"] = {"length_mm": row.balun_mm, "diameter_mm": row.balun_diameter_mm}
            if row.frequency_mhz > 3000:  # there the spacer counts as part of the dipole (B.2)
                values["spacer"] = {}
        return values

    @property
    def outline_mm(self) -> tuple[float, float]:
        return self.length_mm, self.diameter_mm

    def clearance_mm(self, phantom: Phantom) -> float:
        """Return the air gap between a flat shell and the dipole's nearest metal.

        Args:
            phantom: The phantom, which gives the shell's thickness.

        Returns:
            The gap in mm. It is negative if the dipole enters the shell.
        """
        tilt = math.radians(self.tilt_deg)
        reach = (self.length_mm * abs(math.sin(tilt)) + self.diameter_mm * math.cos(tilt)) / 2
        return self.spacing_mm - phantom.shell_mm - reach

    def gap_to_shell_mm(self, phantom: FlatPhantom) -> float:
        return self.clearance_mm(phantom)

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        for key, size in (("gap_mm", self.gap_mm), ("diameter_mm", self.diameter_mm)):
            if size > self.length_mm / 3:
                raise InputError(
                    f"source.{key}: {size:g} mm is over a third of source.length_mm ({self.length_mm:g} mm)"
                )
        if self.balun and self.gap_mm + 2 * self.balun.diameter_mm > self.length_mm:
            raise InputError("source.balun: its posts are wider than the dipole; set source.balun = false")
        if self.balun and self.balun.length_mm < self.diameter_mm:
            raise InputError("source.balun.length_mm: the balun must be at least as long as source.diameter_mm")
        clearance = self.clearance_mm(phantom)
        if clearance < -1e-9 and isinstance(phantom, FlatPhantom):  # `place` checks a curved shell
            tilted = f" at source.tilt_deg = {self.tilt_deg:g}" if self.tilt_deg else ""
            raise InputError(
                f"source.spacing_mm: {self.spacing_mm:g} mm puts the dipole inside the "
                f"{phantom.shell_mm:g} mm shell{tilted}; it needs at least {self.spacing_mm - clearance:.4g} mm"
            )

    def place(self, context: SourceContext) -> Frame:
        point = np.array([self.offset_x_mm, self.offset_y_mm, 0])
        normal = np.array([0.0, 0, 1])
        if context.shell:
            point, normal = context.shell.inner.above(point)
            if np.isnan(point[2]):
                raise InputError(f"source.offset_x_mm: there is no shell over ({point[0]:g}, {point[1]:g}) mm")
        axes = turned_axes(1, -self.tilt_deg) @ tangent_axes(normal, self.rotation_deg)
        frame = Frame.of(point - self.spacing_mm * normal, axes)
        if context.shell:
            self._check_clear_of(context.shell, frame)
        return frame

    def _check_clear_of(self, shell: Shell, frame: Frame) -> None:
        axis_points = frame.to_phantom(np.outer(np.linspace(-0.5, 0.5, 201) * self.length_mm, [1, 0, 0]))
        overlap_mm = float(shell.outer.depth(axis_points, _SHELL_SEARCH_MM)[0].max()) + self.diameter_mm / 2
        if overlap_mm > _MAX_OVERLAP_MM:
            raise InputError(
                f"source.spacing_mm: {self.spacing_mm:g} mm puts the dipole {overlap_mm:.1f} mm inside the shell"
            )

    def field_region(self, context: SourceContext) -> Box:
        return context.region_around(self.footprint(context), _MARGIN_IN_SPACINGS * self.spacing_mm)

    def build_model(self, context: SourceContext) -> Model:
        frame = self.place(context)
        region = self.field_region(context)
        radius = self.diameter_mm / 2
        air = context.air_mm

        rods = []
        back = -radius
        if self.balun:
            post_radius = self.balun.diameter_mm / 2
            post_x = self.gap_mm / 2 + post_radius
            short_z = -self.balun.length_mm - post_radius
            rods = [Rod(2, (side * post_x, 0, short_z / 2), -short_z, post_radius) for side in (1, -1)]
            rods.append(Rod(0, (0, 0, short_z), 2 * post_x, post_radius))
            back = min(back, short_z + air / 2)  # the short carries little current, and needs less air than the arms
        surrounding_air = Box.centred(self.length_mm + 2 * air, 2 * air, back - air, radius + air)
        corners = np.vstack([frame.to_source(region.corners()), surrounding_air.corners()])

        # Under a flat phantom the plane y = 0 is a mirror, and so is x = 0 unless the dipole is tilted.
        flat = context.shell is None
        level = flat and not self.tilt_deg
        blocks = []
        if spacer := self.spacer:
            top = min(spacer.height_mm, self.spacing_mm - context.phantom.shell_mm) if level else spacer.height_mm
            blocks.append(Block(Box.centred(spacer.length_mm, spacer.width_mm, 0, top), spacer.permittivity))
        return Model(
            wavenumber=context.wavenumber,
            frame=frame,
            domain=Box.around(np.where([level, flat, False], np.maximum(corners, 0), corners)),
            walls=(("electric", "absorbing") if level else OPEN, ("magnetic", "absorbing") if flat else OPEN, OPEN),
            region=region,
            liquid=context.liquid_layer,
            shell=context.shell_layer,
            feed=Wire(self.length_mm, radius, self.gap_mm),
            blocks=tuple(blocks),
            rods=tuple(rods),
            curved=context.shell,
            spacing=self.spacing_mm,
        )

    def matched_setup(self, context: SourceContext) -> Setup:
        # The balun is matched with the dipole level, at the standard's distance under a flat phantom.
        dipole, phantom = self, context.phantom
        if not isinstance(phantom, FlatPhantom):
            phantom = FlatPhantom()
            dipole = dipole.replace(offset_x_mm=0.0, offset_y_mm=0.0, rotation_deg=0.0)
        spacing = max(standard_tables.dipole_spacing_mm(context.frequency_mhz), phantom.shell_mm + self.diameter_mm)
        return Setup(dipole.replace(tilt_deg=0.0, spacing_mm=spacing), phantom)

    def published_row(self, context: SourceContext) -> ReferenceDipole | None:
        phantom = context.phantom
        row = standard_tables.nearest_dipole(context.frequency_mhz, phantom.shell_mm)
        if row is None or row.frequency_mhz != context.frequency_mhz or not isinstance(phantom, FlatPhantom):
            return None
        return row if abs(row.shell_mm - phantom.shell_mm) < _PUBLISHED_SHELL_TOLERANCE_MM else None

    def budget(self) -> SourceBudget:
        return SourceBudget(
            tolerances=(
                Tolerance(name="spacing", key="spacing_mm", row="source_distance", width="spacing_mm", min_step=0.4),
                Tolerance(
                    name="length",
                    key="length_mm",
                    row="real_source",
                    width="source_length_percent",
                    min_step=3,
                    step_in_widths=0,
                ),
            ),
            moves_with_shell=("spacing_mm",),  # the dipole rests on the shell, by way of its spacer
            device_holder=NotApplicable("a dipole is not held in a device holder"),
            device_positioning=InverseSquare(self.spacing_mm),
            real_source=TYPICAL,
            source_distance=InverseSquare(self.spacing_mm),
        )

    def keys_for_campaign(self, position: CampaignPosition, phantom: Phantom) -> dict[str, Any]:
        return {"spacing_mm": position.separation_mm + phantom.shell_mm + self.diameter_mm / 2}
