"""Calibration guide."""

from typing import Any, Literal

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.specs import Phantom
from sartwin.fdtd.sources import standard_tables
from sartwin.fdtd.sources.guide import RectangularGuide


class CalibrationGuide(RectangularGuide):
    """The upright guide in which liquid stands on a matching slab (IEC 62209-1, Annex B).

    It is its own vessel, so the scene's phantom gives only the liquid's depth.
    """

    kind: Literal["calibration-guide"] = "calibration-guide"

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
