"""Base."""

from typing import Any

from pydantic import Field

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.specs import FlatPhantom, Phantom


class BaseSource(Spec):
    """What every source has: a place under the phantom, standard values, and limits on its geometry."""

    offset_x_mm: float = 0.0
    offset_y_mm: float = 0.0

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        """Return the standard's value for each key that has one at this frequency."""
        return {}

    @property
    def outline_mm(self) -> tuple[float, float]:
        """The extent along x and y of a source that cannot be turned."""
        raise NotImplementedError

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        """Raise `InputError` if this source cannot be built under this phantom."""
        if not isinstance(phantom, FlatPhantom):
            if getattr(self, "kind", None) not in ("dipole", "handset"):
                raise InputError(f"phantom.kind: only a dipole or a handset can go under a {phantom.kind} phantom")
            return
        for key, offset, size in (
            ("offset_x_mm", self.offset_x_mm, phantom.length_mm),
            ("offset_y_mm", self.offset_y_mm, phantom.width_mm),
        ):
            if abs(offset) >= size / 2:
                raise InputError(f"source.{key}: {offset:g} mm is beyond the phantom's wall at {size / 2:g} mm")


class SampledSource(BaseSource):
    """A field that is given, under a flat phantom."""

    file_power_w: float = Field(default=1.0, gt=0)  # that its values are for
    length_mm: float = Field(default=40.0, ge=0, le=2000)  # of what radiates, for the area scan to cover
    width_mm: float = Field(default=40.0, ge=0, le=2000)

    @property
    def outline_mm(self) -> tuple[float, float]:
        return self.length_mm, self.width_mm
