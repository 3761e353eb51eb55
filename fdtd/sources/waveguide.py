"""Waveguide."""

from typing import Any, Literal

from pydantic import Field

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.specs import Phantom
from sartwin.fdtd.sources import standard_tables
from sartwin.fdtd.sources.guide import RectangularGuide


class Waveguide(RectangularGuide):
    """The open-ended, flanged guide that touches the shell (IEC 62209-2, B.3.3 and Table D.3)."""

    kind: Literal["waveguide"] = "waveguide"
    width_mm: float = Field(default=40.39, gt=0, le=3000)
    height_mm: float = Field(default=20.19, ge=10, le=1500)
    slab_permittivity: float = Field(default=6.0, ge=1, le=40)
    flange_width_mm: float = Field(default=81.03, le=4000)
    flange_height_mm: float = Field(default=61.98, le=4000)

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        row = standard_tables.nearest(standard_tables.WAVEGUIDES, frequency_mhz)
        return {"slab_mm": row.slab_mm} if row else {}

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        for side in ("width_mm", "height_mm"):
            if getattr(self, f"flange_{side}") < getattr(self, side) + 4:
                raise InputError(f"source.flange_{side}: must exceed source.{side} by at least 4 mm")
