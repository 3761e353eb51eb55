"""A volume scan from a real lab, as the source of a simulated one."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.sources.base import SampledSource
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.samples import FieldSamples

_Values = Annotated[tuple[float, ...], Field(strict=False, min_length=3)]
_EXTENSION_MM = np.array([4.0, 8, 13, 19, 26, 35, 45, 60, 80, 110])  # the nodes added beyond an edge of the scan
_MIN_DECAY_PER_MM = 0.01  # of log SAR, so that the extension decays even where the scan's edge does not
_SAR_FLOOR = 1e-6  # as a share of the peak, so that every reading has a logarithm


class Scan(Spec):
    """SAR on a grid that starts at the liquid's surface. The scenario loader fills this in from a scan table."""

    x_mm: _Values = Field(description="The grid's rising x coordinates, in mm.")
    y_mm: _Values = Field(description="The grid's rising y coordinates, in mm.")
    z_mm: _Values = Field(description="The grid's rising depths in the liquid, in mm, starting at 0.")
    sar_w_per_kg: _Values = Field(repr=False, description="SAR at each node, in W/kg, with z running fastest.")
    notes: Annotated[tuple[str, ...], Field(strict=False)] = Field(
        default=(), description="What was assumed, left out or replaced in reading the file. A run warns of each."
    )

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        axes = self.x_mm, self.y_mm, self.z_mm
        rising = all(a < b for axis in axes for a, b in pairwise(axis))
        complete = len(self.sar_w_per_kg) == math.prod(map(len, axes))
        if not (rising and complete and self.z_mm[0] == 0 and max(self.sar_w_per_kg) > 0):
            raise InputError("source.scan: give the path of a scan table")
        return self


class ScanOptions(Spec):
    """How to read a scan's file. The scenario loader applies these, and stores only the scan that results."""

    units: str | None = Field(
        default=None,
        description='The unit of the positions, such as "mm" or "m". It replaces any that the file states.',
    )
    sar_units: str | None = Field(
        default=None, description='The unit of the SAR, such as "W/kg". It replaces any that the file states.'
    )
    surface_z_mm: float | None = Field(
        default=None, description="The z at which the liquid begins in the file, in mm. By default it is 0."
    )
    bad_readings: Literal["refuse", "replace", "keep"] | None = Field(
        default=None,
        description="What to do about a dropout, a spike, a marker or a missing point. By default the file is refused. "
        '"replace" takes the value that the neighbours imply.',
    )


class MeasuredScan(ScanOptions, SampledSource):
    """A volume scan from a real lab, under a flat phantom. Set `[liquid]` to the liquid that it was measured in.

    E is taken to lie along x. The scan is extrapolated to the surface, and beyond its sides and its top it goes on
    decaying as it did there, which is a guess. The field does not follow the scenario's liquid or shell, so a budget
    takes those rows from the standard's formulas.
    """

    kind: Literal["measured"] = Field(default="measured", description="Selects a measured volume scan.")
    scan: Scan = Field(
        description="The path of a scan table of up to 2,500 columns of readings. The scan is centred on the origin, "
        "and is read into the scenario, so a saved run does not need the file."
    )

    @model_validator(mode="after")
    def _check_options_were_applied(self) -> Self:
        for key in ScanOptions.model_fields:
            if getattr(self, key) is not None:
                raise InputError(f"source.{key}: applies only while a file is read; give source.scan as a path")
        return self

    def input_warnings(self) -> list[str]:
        return [f"source.scan: {note}" for note in self.scan.notes]

    def sample_field(self, context: SourceContext) -> FieldSamples:
        (x, y, z), sar = _extend(self.scan)
        return FieldSamples([x + self.offset_x_mm, y + self.offset_y_mm, z], sar, "forward", self.file_power_w)


def _extend(scan: Scan) -> tuple[list[Reals], Reals]:
    """Return a scan's nodes and SAR, extended beyond its four sides and its top."""
    nodes = [np.array(axis) for axis in (scan.x_mm, scan.y_mm, scan.z_mm)]
    sar = np.reshape(scan.sar_w_per_kg, [len(axis) for axis in nodes])
    log_sar = np.log(np.maximum(sar, _SAR_FLOOR * sar.max()))
    for axis, line in enumerate(nodes):
        log_sar = np.moveaxis(log_sar, axis, -1)
        lines = [line, line[-1] + _EXTENSION_MM]
        parts = [log_sar, _decay_beyond(log_sar, line, edge=-1, inner=-2)]
        if axis != 2:  # z starts at the surface, where the liquid ends
            lines.insert(0, (line[0] - _EXTENSION_MM)[::-1])
            parts.insert(0, _decay_beyond(log_sar, line, edge=0, inner=1)[..., ::-1])
        nodes[axis] = np.concatenate(lines)
        log_sar = np.moveaxis(np.concatenate(parts, axis=-1), -1, axis)
    return nodes, np.exp(log_sar)


def _decay_beyond(log_sar: Reals, line: Reals, *, edge: int, inner: int) -> Reals:
    """Return log SAR at `_EXTENSION_MM` beyond one end of the last axis, continuing the slope at that end."""
    slope = (log_sar[..., inner] - log_sar[..., edge]) / abs(line[inner] - line[edge])
    return log_sar[..., edge, None] - np.maximum(slope, _MIN_DECAY_PER_MM)[..., None] * _EXTENSION_MM
