"""What the two sources that are rectangular waveguides have in common."""

import math

from pydantic import Field

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.specs import Phantom
from sartwin.fdtd.sources.base import MeshedSource
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.geometry import Footprint, Frame, GuidePort

# The broad side, in half wavelengths: clear of the cut-off of TE10 at 1, and of TE30, the next even mode, at 3.
_MIN_WIDTH, _MAX_WIDTH = 1.1, 2.8
# Distances along the guide, in broad sides. The first leaves room to tell the forward wave from the reflected one.
_PORT_BEHIND_SLAB, _DOMAIN_BEHIND_PORT = 0.5, 0.1


class RectangularGuide(MeshedSource):
    """A rectangular waveguide along z, with its broad side along x, whose mouth is filled by a lossless slab."""

    role = "reference"

    width_mm: float = Field(
        gt=0,
        le=3000,
        description="The inner broad side of the guide, along x, in mm. It must be 1.1 to 2.8 half wavelengths. "
        "Left unset, it is the standard's value for the frequency.",
    )
    height_mm: float = Field(
        ge=10,
        le=1500,
        description="The inner narrow side of the guide, along y, in mm. Left unset, it is the standard's value for "
        "the frequency.",
    )
    slab_mm: float = Field(
        ge=0.5,
        le=1000,
        description="The thickness of the matching slab, in mm. Left unset, it is the standard's value for the "
        "frequency.",
    )
    slab_permittivity: float = Field(
        ge=1,
        le=40,
        description="The relative permittivity of the lossless matching slab. Left unset, it is the standard's value "
        "for the frequency.",
    )

    @property
    def outline_mm(self) -> tuple[float, float]:
        return self.width_mm, self.height_mm

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        half_wave_mm = math.pi / wavenumber_per_mm(frequency_mhz)
        min_mm, max_mm = _MIN_WIDTH * half_wave_mm, _MAX_WIDTH * half_wave_mm
        if not min_mm <= self.width_mm <= max_mm:
            raise InputError(
                f"source.width_mm: at {frequency_mhz:g} MHz a TE10 feed needs a guide {min_mm:.1f} "
                f"to {max_mm:.1f} mm wide, not {self.width_mm:g} mm"
            )
        if self.height_mm > self.width_mm:
            raise InputError("source.height_mm: the narrow side exceeds source.width_mm, the broad side")

    def place(self, context: SourceContext) -> Frame:
        return Frame((self.offset_x_mm, self.offset_y_mm, 0.0))

    def footprint(self, context: SourceContext) -> Footprint:
        return Footprint((self.offset_x_mm, self.offset_y_mm), self.outline_mm)

    def matched_setup(self, context: SourceContext) -> None:
        return None  # the slab is the only match, and it is part of the model

    def _port(self, slab_bottom_mm: float) -> tuple[GuidePort, float]:
        """Return the port that feeds the guide, and the z at which the domain ends behind it."""
        port_z = slab_bottom_mm - _PORT_BEHIND_SLAB * self.width_mm
        port = GuidePort(self.width_mm, self.height_mm, port_z, slab_bottom_mm)
        return port, port_z - _DOMAIN_BEHIND_PORT * self.width_mm
