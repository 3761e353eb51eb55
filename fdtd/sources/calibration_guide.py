"""The liquid-filled waveguide in which a probe is calibrated."""

from typing import Any, Literal

from pydantic import Field

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.specs import Phantom
from sartwin.fdtd.sources import standard_tables
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.geometry import OPEN, Box, Frame, Model
from sartwin.fdtd.sources.guide import RectangularGuide
from sartwin.fdtd.sources.samples import FieldSamples
from sartwin.fdtd.sources.te_mode import sample_te_mode
from sartwin.fdtd.sources.tolerances import SourceBudget

_MIN_DEPTH_MM = 65.0  # Annex B scans to 60 mm


class CalibrationGuide(RectangularGuide):
    """The upright waveguide in which liquid stands on a matching slab (IEC 62209-1, Annex B).

    The guide holds the liquid itself, so it cannot be offset, and of `[phantom]` only `depth_mm` applies. Its sizes
    default to those of the nearest of the standard's ten guides, if that is within 10 % or 100 MHz, and are required
    otherwise. Its field is for one watt of forward power, and also has a closed form.
    """

    engines = ("yee", "meep", "closed-form")

    kind: Literal["calibration-guide"] = Field(
        default="calibration-guide", description="Selects the waveguide for probe calibration."
    )

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        row = standard_tables.nearest(standard_tables.GUIDES, frequency_mhz)
        if row is None:
            return {}
        return {
            "width_mm": row.width_mm,
            "height_mm": row.width_mm / 2,
            "slab_mm": row.slab_mm,
            "slab_permittivity": row.slab_permittivity,
        }

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        if self.offset_x_mm or self.offset_y_mm:
            key = "offset_x_mm" if self.offset_x_mm else "offset_y_mm"
            raise InputError(f"source.{key}: a calibration guide holds the liquid itself, and cannot be offset")

    def liquid_container(self, phantom: Phantom) -> Phantom:
        walls = {"length_mm": self.width_mm, "width_mm": self.height_mm}
        slab = {"shell_mm": self.slab_mm, "shell_permittivity": self.slab_permittivity}
        return phantom.model_copy(update=walls | slab)  # unchecked, as a slab may be thicker than any shell

    def field_region(self, context: SourceContext) -> Box:
        return Box.centred(*self.outline_mm, 0, max(context.field_depth_mm, _MIN_DEPTH_MM))

    def build_model(self, context: SourceContext) -> Model:
        port, bottom = self._port(-self.slab_mm)
        region = self.field_region(context)
        return Model(
            wavenumber=context.wavenumber,
            frame=Frame(),
            domain=Box((0.0, 0.0, bottom), region.upper),
            walls=(("magnetic", "electric"), ("electric", "electric"), OPEN),
            region=region,
            liquid=context.liquid_layer,
            shell=context.shell_layer,
            feed=port,
        )

    def sample_field(self, context: SourceContext) -> FieldSamples:
        region = self.field_region(context)
        area_mm2 = self.width_mm * self.height_mm / 2  # the mean of cos² across the guide is a half
        return sample_te_mode(context, region, guide_width_mm=self.width_mm, area_mm2=area_mm2, component=1)

    def budget(self) -> SourceBudget:
        return SourceBudget.not_applicable("the guide holds the liquid, and its sizes count in a calibration's budget")
