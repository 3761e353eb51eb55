"""Dipole."""

import math
from typing import Any, Literal

from pydantic import Field, field_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.specs import FlatPhantom, Phantom
from sartwin.fdtd.sources import standard_tables
from sartwin.fdtd.sources.base import BaseSource


class Balun(Spec):
    """A choke: two posts that run from the feed away from the phantom, shorted at their far end."""

    length_mm: float = Field(ge=5, le=3000)
    diameter_mm: float = Field(ge=0.1, le=50)


class Spacer(Spec):
    """A lossless block that stands on the feed, cut short where it would enter the shell.

    The standard gives no dimensions. These are assumed: a PTFE post small enough for its rule that a spacer
    moves SAR by about 1 % at most below 3 GHz (IEC 62209-2, B.2).
    """

    permittivity: float = Field(default=2.1, ge=1, le=12)
    length_mm: float = Field(default=6.0, ge=1, le=100)  # along the arms
    width_mm: float = Field(default=6.0, ge=1, le=100)
    height_mm: float = Field(default=8.0, ge=1, le=250)  # from the arms' axis


class Dipole(BaseSource):
    """A centre-fed metal cylinder, along x unless it is rotated. A positive tilt lifts its +x arm towards the shell."""

    kind: Literal["dipole"] = "dipole"
    length_mm: float = Field(ge=2, le=6000)
    diameter_mm: float = Field(ge=0.01, le=50)
    spacing_mm: float = Field(gt=0, le=250)  # from the feed to the liquid
    gap_mm: float = Field(default=2.0, ge=0.05, le=20)
    tilt_deg: float = Field(default=0.0, ge=-90, le=90)
    rotation_deg: float = Field(default=0.0, ge=-360, le=360)  # of the arms about the normal, from x towards y
    balun: Balun | None = None
    spacer: Spacer | None = None

    @field_validator("balun", "spacer", mode="before")
    @classmethod
    def _false_is_absent(cls, given: Any) -> Any:
        return None if given is False else given  # TOML has no null

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        values: dict[str, Any] = {
            "spacing_mm": standard_tables.dipole_spacing_mm(frequency_mhz),
            "diameter_mm": 6.35 if frequency_mhz < 800 else 3.6,
        }
        if row := standard_tables.nearest_dipole(frequency_mhz, shell_mm):
            values |= {"length_mm": row.length_mm, "diameter_mm": row.diameter_mm}
            # The standard does not give the gap. Assumed: the balun's posts stand one diameter apart.
            values["gap_mm"] = row.balun_diameter_mm
            values["balun"] = {"length_mm": row.balun_mm, "diameter_mm": row.balun_diameter_mm}
            if row.frequency_mhz > 3000:  # there the spacer counts as part of the dipole (B.2)
                values["spacer"] = {}
        return values

    def clearance_mm(self, phantom: Phantom) -> float:
        """Return the air gap between a flat shell and the nearest metal."""
        tilt = math.radians(self.tilt_deg)
        reach = (self.length_mm * abs(math.sin(tilt)) + self.diameter_mm * math.cos(tilt)) / 2
        return self.spacing_mm - phantom.shell_mm - reach

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        for key, size in (("gap_mm", self.gap_mm), ("diameter_mm", self.diameter_mm)):
            if size > self.length_mm / 3:
                raise InputError(
                    f"source.{key}: {size:g} mm is over a third of source.length_mm ({self.length_mm:g} mm)"
                )
        if self.balun and self.gap_mm + 2 * self.balun.diameter_mm > self.length_mm:
            raise InputError("source.balun: its posts are wider than the dipole; set source.balun = false")
        if self.balun and self.balun.length_mm < self.diameter_mm:
            raise InputError("source.balun.length_mm: shorter than source.diameter_mm")
        clearance = self.clearance_mm(phantom)
        if clearance < -1e-9 and isinstance(phantom, FlatPhantom):
            tilted = f" at source.tilt_deg = {self.tilt_deg:g}" if self.tilt_deg else ""
            raise InputError(
                f"source.spacing_mm: {self.spacing_mm:g} mm puts the dipole inside the "
                f"{phantom.shell_mm:g} mm shell{tilted}; it needs at least {self.spacing_mm - clearance:.4g} mm"
            )
