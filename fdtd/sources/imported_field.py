"""Imported field."""

from typing import Literal

from sartwin.fdtd.sources.base import SampledSource


class ImportedField(SampledSource):
    """Another solver's field, in an HDF5 or VTK file."""

    kind: Literal["imported"] = "imported"
    path: str
    units: Literal["mm", "cm", "m"] = "mm"
    amplitude: Literal["rms", "peak"] = "rms"
