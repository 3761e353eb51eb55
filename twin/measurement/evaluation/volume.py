"""Point SAR on a rectilinear grid: a zoom scan, or with one layer an area scan."""

from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError


@dataclass(frozen=True, eq=False)
class Volume:
    """Coordinates rise along each axis, and z is the sensors' distance from the inner surface."""

    x_mm: Reals
    y_mm: Reals
    z_mm: Reals
    sar_w_per_kg: Reals  # [x, y, z]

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
            raise InputError(f"sar_w_per_kg: has shape {self.sar_w_per_kg.shape}, where the axes make {shape}")
        if self.z_mm[0] < 0:
            raise InputError(f"z_mm: {self.z_mm[0]:g} is outside the liquid; z counts from the inner surface inwards")
