"""`Volume`: point SAR on a rectilinear grid."""

from dataclasses import dataclass, field

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError


@dataclass(frozen=True, eq=False)
class Volume:
    """Point SAR on a rectilinear grid: a zoom scan, or an area scan if it has one layer.

    `Scanner.grid` and `read_scan` return one, and `evaluate` takes one. Each argument may be a list or an array, and
    is stored as an array of floats. The coordinates must rise along each axis, but need not be evenly spaced.

    Attributes:
        x_mm: The grid's x coordinates in mm, parallel to the shell.
        y_mm: The grid's y coordinates in mm, parallel to the shell.
        z_mm: The layers' distances in mm, from the shell's inner surface to the probe's sensors.
        sar_w_per_kg: The point SAR in W/kg, indexed [x, y, z]. Readings that noise has made negative should be kept.
        notes: What `read_scan` assumed, left out or replaced in making this scan from a file.

    Raises:
        InputError: If a value is not finite, an axis does not rise, z is negative, or the shapes do not agree.
    """

    x_mm: Reals
    y_mm: Reals
    z_mm: Reals
    sar_w_per_kg: Reals
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def axes_mm(self) -> tuple[Reals, Reals, Reals]:
        """The x, y and z coordinates."""
        return self.x_mm, self.y_mm, self.z_mm

    def __post_init__(self) -> None:
        for name in ("x_mm", "y_mm", "z_mm", "sar_w_per_kg"):
            values = np.asarray(getattr(self, name), dtype=float)
            object.__setattr__(self, name, values)
            if not np.isfinite(values).all():
                raise InputError(f"{name}: has values that are not finite numbers")
            if name != "sar_w_per_kg" and (values.ndim != 1 or not values.size or (np.diff(values) <= 0).any()):
                raise InputError(f"{name}: must be a list of rising coordinates")
        shape = (len(self.x_mm), len(self.y_mm), len(self.z_mm))
        if self.sar_w_per_kg.shape != shape:
            raise InputError(f"sar_w_per_kg: has shape {self.sar_w_per_kg.shape}, but the three axes need {shape}")
        if self.z_mm[0] < 0:
            raise InputError(f"z_mm: {self.z_mm[0]:g} is outside the liquid; z counts from the inner surface inwards")
