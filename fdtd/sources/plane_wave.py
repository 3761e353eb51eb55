"""Plane wave."""

from typing import Literal

from pydantic import Field

from sartwin.fdtd.sources.base import BaseSource


class PlaneWave(BaseSource):
    """A plane wave polarised along x that meets the shell head-on. A watt is spread over `area_mm2`."""

    kind: Literal["plane-wave"] = "plane-wave"
    area_mm2: float = Field(default=10_000.0, gt=0)

    @property
    def outline_mm(self) -> tuple[float, float]:
        return 0.0, 0.0
