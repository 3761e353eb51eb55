"""The open-ended waveguide that the standard gives as a reference source at 5 to 6 GHz."""

from typing import Any, Literal

from pydantic import Field

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.specs import Phantom
from sartwin.fdtd.sources import standard_tables
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.geometry import FAR_MM, OPEN, Block, Box, Model
from sartwin.fdtd.sources.guide import RectangularGuide
from sartwin.fdtd.sources.standard_tables import ReferenceWaveguide
from sartwin.fdtd.sources.tolerances import TYPICAL, NotApplicable, SourceBudget

# Both are assumed: the standard gives only the face of the flange.
_FLANGE_THICKNESS_MM = 6.0
_WALL_THICKNESS_MM = 2.0
_FROM_STANDARD = "The default is from IEC 62209-2 Table D.3."


class Waveguide(RectangularGuide):
    """The open-ended, flanged waveguide that touches the shell of a flat phantom (IEC 62209-2, B.3.3 and Table D.3).

    Its broad side lies along x. Its field is for one watt of forward power.
    """

    kind: Literal["waveguide"] = Field(default="waveguide", description="Selects the open-ended waveguide.")
    width_mm: float = Field(
        default=40.39,
        gt=0,
        le=3000,
        description="The inner broad side of the guide, along x, in mm. It must be 1.1 to 2.8 half wavelengths. "
        + _FROM_STANDARD,
    )
    height_mm: float = Field(
        default=20.19,
        ge=10,
        le=1500,
        description=f"The inner narrow side of the guide, along y, in mm. {_FROM_STANDARD}",
    )
    slab_mm: float = Field(
        ge=0.5,
        le=1000,
        description="The thickness of the matching slab in the guide's mouth, in mm. Left unset, it is the standard's "
        "5.3 mm near 5200 MHz and 4.3 mm near 5800 MHz. At other frequencies it is required.",
    )
    slab_permittivity: float = Field(
        default=6.0,
        ge=1,
        le=40,
        description="The relative permittivity of the lossless matching slab. The default is the standard's.",
    )
    flange_width_mm: float = Field(
        default=81.03,
        le=4000,
        description=f"The flange's size along x, in mm. It must exceed `width_mm` by 4 mm or more. {_FROM_STANDARD}",
    )
    flange_height_mm: float = Field(
        default=61.98,
        le=4000,
        description=f"The flange's size along y, in mm. It must exceed `height_mm` by 4 mm or more. {_FROM_STANDARD}",
    )

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        row = standard_tables.nearest(standard_tables.WAVEGUIDES, frequency_mhz)
        return {"slab_mm": row.slab_mm} if row else {}

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        walls_mm = 2 * _WALL_THICKNESS_MM
        for side in ("width_mm", "height_mm"):
            if getattr(self, f"flange_{side}") < getattr(self, side) + walls_mm:
                raise InputError(f"source.flange_{side}: must exceed source.{side} by at least {walls_mm:g} mm")

    def field_region(self, context: SourceContext) -> Box:
        return context.region_around(self.footprint(context))

    def build_model(self, context: SourceContext) -> Model:
        face = -context.phantom.shell_mm
        port, bottom = self._port(face - self.slab_mm)
        region = self.field_region(context)
        x, y = self.width_mm / 2, self.height_mm / 2
        flange_x, flange_y = self.flange_width_mm / 2, self.flange_height_mm / 2
        flange = flange_x, flange_y, face - _FLANGE_THICKNESS_MM
        walls = x + _WALL_THICKNESS_MM, y + _WALL_THICKNESS_MM, -FAR_MM
        metals = []
        for outer_x, outer_y, back in (flange, walls):  # only the two sides that the mirror planes leave
            metals.append(Box((x, -outer_y, back), (outer_x, outer_y, face)))
            metals.append(Box((-outer_x, y, back), (outer_x, outer_y, face)))
        reach_x = max(region.upper[0] - self.offset_x_mm, flange_x + context.air_mm)
        reach_y = max(region.upper[1] - self.offset_y_mm, flange_y + context.air_mm)
        return Model(
            wavenumber=context.wavenumber,
            frame=self.place(context),
            domain=Box((0.0, 0.0, bottom), (reach_x, reach_y, region.upper[2])),
            walls=(("magnetic", "absorbing"), ("electric", "absorbing"), OPEN),
            region=region,
            liquid=context.liquid_layer,
            shell=context.shell_layer,
            feed=port,
            blocks=(Block(Box.centred(*self.outline_mm, port.mouth, face), self.slab_permittivity),),
            metals=tuple(metals),
        )

    def published_row(self, context: SourceContext) -> ReferenceWaveguide | None:
        return next((row for row in standard_tables.WAVEGUIDES if row.frequency_mhz == context.frequency_mhz), None)

    def budget(self) -> SourceBudget:
        touches_shell = NotApplicable("the flange touches the shell, and the model is built on the shell's outer face")
        return SourceBudget(
            tolerances=(),
            moves_with_shell=touches_shell,
            device_holder=NotApplicable("a waveguide is not held in a device holder"),
            device_positioning=touches_shell,
            real_source=TYPICAL,
            source_distance=touches_shell,
        )
