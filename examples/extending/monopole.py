"""A quarter-wave monopole on the edge of a ground plate: a complete new kind of source.

Copy this file to fdtd/sources/ and list `Monopole` in fdtd/sources/registry.py. See docs/how-to/add-a-source.md.
"""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.specs import Phantom
from sartwin.fdtd.sources.base import MeshedSource
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.geometry import Box, Frame, Model, Rod, Wire
from sartwin.fdtd.sources.tolerances import TYPICAL, InverseSquare, NotApplicable, SourceBudget, Tolerance

_GAP_MM = 3.0
_RADIUS_MM = 0.5
_LENGTH_IN_WAVELENGTHS = 0.2  # under a quarter, as the gap, the plate and the nearby liquid all lower the resonance


class Monopole(MeshedSource):
    """A wire along x that is fed against the edge of a ground plate. Both lie parallel to a flat phantom's shell.

    The feed is under the offsets, and is on a 50 Ω line. The field is for one watt of accepted power.
    """

    role = "reference"

    kind: Literal["monopole"] = Field(default="monopole", description="Selects a monopole on a ground plate.")
    length_mm: float = Field(
        ge=5, le=500, description="The wire's length, in mm. Left unset, it is 0.2 wavelengths (assumed)."
    )
    plate_length_mm: float = Field(
        ge=5, le=500, description="The plate's size along x, in mm. Left unset, it is 0.2 wavelengths (assumed)."
    )
    plate_width_mm: float = Field(
        default=20.0, ge=2, le=300, description="The plate's size along y, in mm. The default is assumed."
    )
    spacing_mm: float = Field(
        default=10.0, gt=0, le=250, description="The distance from the feed to the liquid, in mm."
    )

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        length_mm = _LENGTH_IN_WAVELENGTHS * 2 * math.pi / wavenumber_per_mm(frequency_mhz)
        return {"length_mm": length_mm, "plate_length_mm": length_mm}

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        if self.spacing_mm < phantom.shell_mm + _RADIUS_MM:
            raise InputError(f"source.spacing_mm: {self.spacing_mm:g} mm puts the monopole inside the shell")

    @property
    def outline_mm(self) -> tuple[float, float]:
        # The outline is centred on the source's origin, which is the feed.
        return 2 * max(self.length_mm, self.plate_length_mm) + _GAP_MM, self.plate_width_mm

    def place(self, context: SourceContext) -> Frame:
        return Frame((self.offset_x_mm, self.offset_y_mm, -self.spacing_mm))

    def field_region(self, context: SourceContext) -> Box:
        return context.region_around(self.footprint(context))

    def build_model(self, context: SourceContext) -> Model:
        edge_x, half_width = -_GAP_MM / 2, self.plate_width_mm / 2
        plate = Box((edge_x - self.plate_length_mm, -half_width, 0.0), (edge_x, half_width, 0.0))
        wire = Rod(axis=0, centre=((_GAP_MM + self.length_mm) / 2, 0.0, 0.0), length=self.length_mm, radius=_RADIUS_MM)
        return context.open_model(
            frame=self.place(context),
            region=self.field_region(context),
            extent=np.vstack([plate.corners(), [wire.ends[1], 0.0, 0.0]]),
            feed=Wire(length=_GAP_MM, radius=_RADIUS_MM, gap=_GAP_MM),
            metals=[plate],
            rods=[wire],
            spacing_mm=self.spacing_mm,
        )

    def matched_setup(self, context: SourceContext) -> None:
        return None

    def budget(self) -> SourceBudget:
        return SourceBudget(
            tolerances=(
                Tolerance(name="spacing", key="spacing_mm", row="source_distance", width="spacing_mm", min_step=0.4),
                Tolerance(name="length", key="length_mm", row="real_source", width="source_length_percent", min_step=3),
            ),
            moves_with_shell=("spacing_mm",),  # a spacer holds the monopole against the shell
            device_holder=NotApplicable("the monopole is not held in a device holder"),
            device_positioning=InverseSquare(self.spacing_mm),
            real_source=TYPICAL,
            source_distance=InverseSquare(self.spacing_mm),
        )
