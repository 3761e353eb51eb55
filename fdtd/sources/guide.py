"""Guide."""

import math

from pydantic import Field

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.specs import Phantom
from sartwin.fdtd.sources.base import BaseSource


class RectangularGuide(BaseSource):
    """A rectangular guide along z, broad side along x, whose mouth is filled by a lossless slab."""

    width_mm: float = Field(gt=0, le=3000)
    height_mm: float = Field(ge=10, le=1500)
    slab_mm: float = Field(ge=0.5, le=1000)
    slab_permittivity: float = Field(ge=1, le=40)

    @property
    def outline_mm(self) -> tuple[float, float]:
        return self.width_mm, self.height_mm

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        half_wave = math.pi / wavenumber_per_mm(frequency_mhz)
        if not 1.1 * half_wave <= self.width_mm <= 2.8 * half_wave:
            raise InputError(
                f"source.width_mm: at {frequency_mhz:g} MHz a TE10 feed needs a guide {1.1 * half_wave:.1f} "
                f"to {2.8 * half_wave:.1f} mm wide, not {self.width_mm:g} mm"
            )
        if self.height_mm > self.width_mm:
            raise InputError("source.height_mm: the narrow side exceeds source.width_mm, the broad side")
