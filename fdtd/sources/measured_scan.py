"""Measured scan."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.sources.base import SampledSource

_Values = Annotated[tuple[float, ...], Field(strict=False, min_length=3)]


class Scan(Spec):
    """SAR on a grid that starts at the surface, with z running fastest."""

    x_mm: _Values
    y_mm: _Values
    z_mm: _Values
    sar_w_per_kg: _Values = Field(repr=False)

    @model_validator(mode="after")
    def _fills_its_grid(self) -> Self:
        axes = self.x_mm, self.y_mm, self.z_mm
        rising = all(a < b for axis in axes for a, b in pairwise(axis)) and self.z_mm[0] == 0
        if not rising or len(self.sar_w_per_kg) != math.prod(map(len, axes)) or max(self.sar_w_per_kg) <= 0:
            raise InputError("source.scan: give the path of a scan table")
        return self


class MeasuredScan(SampledSource):
    """A volume scan from a real lab."""

    kind: Literal["measured"] = "measured"
    scan: Scan  # in a file, a table's path will do
