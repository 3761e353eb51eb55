"""Another solver's field, as the source of a simulated lab."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.base import SampledSource
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.field_files import GridValues, read_field_file
from sartwin.fdtd.sources.samples import FieldSamples

_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_MAX_FIRST_NODE_MM = 1.0
_MIN_EXTENT_MM = 22.0  # a 10 g cube has a side of 21.5 mm
_MIN_NODES = 4  # for cubic interpolation
_MAX_RISE_WITH_DEPTH = 1.2  # the deepest layer's mean over the first layer's
_SURFACE_TOLERANCE_MM = 1e-6


class ImportedField(SampledSource):
    """Another solver's field under a flat phantom. Set `[liquid]` to the liquid that it was solved in.

    In the file, z points into the liquid from its surface, and x and y count from under the source. Nodes below z = 0
    are dropped, and the first of the rest must be within 1 mm of the surface. Beyond the grid the field is zero. Where
    only SAR is given, E is taken to lie along x. The field does not follow the scenario's liquid or shell, so a budget
    takes those rows from the standard's formulas.
    """

    file_keys = ("path",)

    kind: Literal["imported"] = Field(default="imported", description="Selects a field from another solver's file.")
    path: str = Field(
        description="An HDF5 file (`.h5`), or a VTK rectilinear grid or image (`.vtr`, `.vti`, `.vtk`), of up to 30 "
        "million nodes. An HDF5 file has the datasets `x_mm`, `y_mm` and `z_mm`, and `e`: complex V/m shaped "
        "`[x, y, z, component]`. `e_real` and `e_imag`, or `sar_w_per_kg`, will do in place of `e`, and are the names "
        "that VTK's point data must have. A relative path starts from the scenario's folder."
    )
    units: Literal["mm", "cm", "m"] = Field(default="mm", description="The unit of the file's coordinates.")
    amplitude: Literal["rms", "peak"] = Field(
        default="rms", description="Whether the file's E is given as rms or as peak phasors. It does not apply to SAR."
    )

    def sample_field(self, context: SourceContext) -> FieldSamples:
        try:
            (x, y, z), values = self._part_in_liquid(read_field_file(Path(self.path), context.frequency_mhz))
        except InputError as error:
            raise InputError(f"source.path: {self.path}: {error}") from error
        nodes = [x + self.offset_x_mm, y + self.offset_y_mm, z]
        return FieldSamples(nodes, values, "forward", self.file_power_w, self.amplitude)

    def _part_in_liquid(self, grid: GridValues) -> GridValues:
        """Check a file's grid, and return it in mm from the surface up. E jumps there, so other nodes are dropped."""
        x, y, z = (axis * _MM_PER_UNIT[self.units] for axis in grid.nodes)
        shape = len(x), len(y), len(z)
        holds_sar = np.isrealobj(grid.values)
        if grid.values.shape != (shape if holds_sar else (*shape, 3)):
            raise InputError(f"its values have the shape {grid.values.shape}, where its axes make {shape}")
        for name, axis in (("x", x), ("y", y), ("z", z)):
            if not (np.diff(axis) > 0).all():
                raise InputError(f"its {name} coordinates do not rise")

        in_liquid = z > -_SURFACE_TOLERANCE_MM
        z = z[in_liquid].clip(0)
        values = grid.values[:, :, in_liquid]
        if min(len(x), len(y), len(z)) < _MIN_NODES or min(np.ptp(x), np.ptp(y), z[-1]) < _MIN_EXTENT_MM:
            raise InputError(
                f"it needs {_MIN_NODES} nodes and {_MIN_EXTENT_MM:g} mm along each axis, in the liquid at z > 0; "
                "check source.units"
            )
        if z[0] > _MAX_FIRST_NODE_MM:
            raise InputError(
                f"its first nodes are {z[0]:g} mm into the liquid; they must be within {_MAX_FIRST_NODE_MM:g} mm"
            )
        if not np.isfinite(values).all() or not values.any():
            raise InputError("its values in the liquid are all zero, or not all finite")
        if np.abs(values[:, :, -1]).mean() > _MAX_RISE_WITH_DEPTH * np.abs(values[:, :, 0]).mean():
            raise InputError("its field rises with z, which must count from the inner surface into the liquid")
        if not (x[0] < 0 < x[-1] and y[0] < 0 < y[-1]):
            raise InputError("its x and y must count from under the source, and so span zero")
        if holds_sar and self.amplitude == "peak":
            raise InputError('it holds SAR, to which source.amplitude = "peak" does not apply')
        return GridValues([x, y, z], values)
