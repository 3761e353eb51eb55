"""A plane wave: a field with an exact solution, for testing probes and procedures."""

import math
from typing import Literal

from pydantic import Field

from sartwin.fdtd.sources.base import PrecomputedSource
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.samples import FieldSamples
from sartwin.fdtd.sources.te_mode import sample_te_mode
from sartwin.fdtd.sources.tolerances import SourceBudget


class PlaneWave(PrecomputedSource):
    """A plane wave, polarised along x, that passes through the shell of a flat phantom at normal incidence.

    Its field is a closed form, for one watt of forward power.
    """

    kind: Literal["plane-wave"] = Field(default="plane-wave", description="Selects a plane wave.")
    area_mm2: float = Field(
        default=10_000.0, gt=0, description="The area over which each watt is spread, in mm². The default is assumed."
    )

    @property
    def outline_mm(self) -> tuple[float, float]:
        return 0.0, 0.0

    def sample_field(self, context: SourceContext) -> FieldSamples:
        region = self.field_region(context)
        return sample_te_mode(context, region, guide_width_mm=math.inf, area_mm2=self.area_mm2, component=0)

    def budget(self) -> SourceBudget:
        return SourceBudget.not_applicable("a plane wave has no body, and its field is the same at any distance")
