"""Another solver's field, as the source of a simulated lab."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Phasors, Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.base import SampledSource
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.exports.field_files import read_field_file
from sartwin.fdtd.sources.exports.file_field import MM_PER_UNIT, FileField
from sartwin.fdtd.sources.exports.layers import Layers
from sartwin.fdtd.sources.exports.liquid_part import MIN_EXTENT_MM, MIN_NODES, Remarks, liquid_part
from sartwin.fdtd.sources.exports.openems import port_probes
from sartwin.fdtd.sources.exports.plausibility import check_absorbed_power, checked_against_liquid
from sartwin.fdtd.sources.samples import Amplitude, FieldSamples, Normalisation

_MAX_COORDINATE_MM = 1e5
_M3_PER_MM3 = 1e-9


class ImportedField(SampledSource):
    """Another solver's field under a flat phantom. Set `[liquid]` to the liquid that it was solved in.

    The file's z is normal to the shell, and its x and y count from under the source. Layers outside the liquid are
    dropped, and beyond the grid the field is zero. Where only SAR or |E| is given, E is taken to lie along x. The field
    is refused if its surface, its decay, its wavelength or the power that it absorbs contradicts the scenario. It does
    not follow the scenario's liquid or shell, so a budget takes those rows from the standard's formulas.
    """

    file_keys = ("path",)

    file_power_w: float | None = Field(  # type: ignore[assignment]  # here the file itself may give the power
        default=None,
        gt=0,
        description="The power that the file's values are for, in W. By default it is the power accepted by the port "
        "whose probes lie beside a dump of openEMS, or else 1 W.",
    )
    kind: Literal["imported"] = Field(default="imported", description="Selects a field from another solver's file.")
    path: str = Field(
        description="A file of up to 30 million nodes, which is recognised by its content: an HDF5 dump of openEMS, "
        "an ASCII export of CST, a `.fld` file of HFSS, an `.efe` file of Feko, or sartwin's own layout in HDF5 or VTK "
        "(`.vtr`, `.vti`, `.vtk`). That has the datasets `x_mm`, `y_mm` and `z_mm`, and `e`: complex V/m shaped "
        "`[x, y, z, component]`. `e_real` and `e_imag`, or `sar_w_per_kg`, will do in place of `e`, and are the names "
        "that VTK's point data must have. A relative path starts from the scenario's folder."
    )
    units: Literal["mm", "cm", "m"] | None = Field(
        default=None,
        description="The unit of the file's coordinates. By default it is the solver's, or mm in sartwin's own layout.",
    )
    amplitude: Amplitude | None = Field(
        default=None,
        description="Whether the file's E is given as rms or as peak phasors. By default it is peak in a solver's "
        "export, and rms in sartwin's own layout. It does not apply to SAR.",
    )
    surface_z_mm: float | None = Field(
        default=None,
        description="Where the liquid begins in the file's z, in mm: the shell's inner face. By default it is 0. The "
        "liquid may lie on either side of it.",
    )

    def companion_files(self) -> list[Path]:
        return port_probes(Path(self.path).parent) if self.file_power_w is None else []

    def sample_field(self, context: SourceContext) -> FieldSamples:
        try:
            with np.errstate(all="ignore"):  # empty layers give NaN and infinity, which every check allows for
                return self._samples(read_field_file(Path(self.path), context.frequency_mhz), context)
        except InputError as error:
            raise InputError(f"source.path: {self.path}: {error}") from error

    def _samples(self, file: FileField, context: SourceContext) -> FieldSamples:
        holds_sar = file.quantity == "SAR"
        if holds_sar and self.amplitude == "peak":
            raise InputError('it holds SAR, to which source.amplitude = "peak" does not apply')
        amplitude = "rms" if holds_sar else self.amplitude or file.amplitude
        units = self.units or file.units
        held = file.quantity if holds_sar else f"{file.quantity} as {amplitude} values (source.amplitude)"
        layout = f"an export of {file.solver}" if file.solver else "in sartwin's own layout"
        remarks = Remarks([f"the file is {layout}, and holds {held}, with lengths in {units}"], [*file.warnings])
        conductivity = context.liquid.conductivity_s_per_m

        x, y, z = _nodes_mm(file, MM_PER_UNIT[units])
        e, v_per_m = _relative_field(file, conductivity)
        liquid = liquid_part(Layers(x, y, z, e), self.surface_z_mm, holds_sar, context, remarks)
        _check_for_holes(file, liquid)
        liquid = _centred(checked_against_liquid(liquid, context, remarks), file, remarks)

        rms_v_per_m = v_per_m / np.sqrt(2) if amplitude == "peak" else v_per_m
        power_w, normalisation = self._power_w(file, remarks)
        absorbed_w = float(conductivity * np.square(rms_v_per_m) * liquid.volume_integral() * _M3_PER_MM3)
        if not file.is_normalised or self.file_power_w is not None:  # a plane wave's watt is nominal
            check_absorbed_power(absorbed_w, power_w, amplitude == "rms" and not holds_sar, remarks)
        return FieldSamples(
            [liquid.x + self.offset_x_mm, liquid.y + self.offset_y_mm, liquid.z],
            liquid.e * float(rms_v_per_m / np.sqrt(power_w)),
            normalisation,
            assumptions=tuple(remarks.assumptions),
            warnings=tuple(f"source.path: {warning}" for warning in remarks.warnings),
        )

    def _power_w(self, file: FileField, remarks: Remarks) -> tuple[float, Normalisation]:
        """Return the power that the file's values are for."""
        if self.file_power_w is not None:
            return self.file_power_w, "forward"
        if file.accepted_power_w is None:
            remarks.assumptions.append("its values are for 1 W (source.file_power_w)")
        elif (accepted_w := file.accepted_power_w()) is not None:
            remarks.assumptions.append(f"its values are for the {accepted_w:.4g} W that the port beside it accepted")
            return accepted_w, "accepted"
        else:
            remarks.warnings.append(
                f"the power of a dump of {file.solver} is arbitrary, and its port's probes are not beside it, so 1 W "
                "was assumed; set source.file_power_w"
            )
        return 1.0, "forward"


def _nodes_mm(file: FileField, mm_per_unit: float) -> list[Reals]:
    """Check a file's grid, and return its coordinates in mm."""
    nodes = [axis * mm_per_unit for axis in file.nodes]
    shape = tuple(map(len, nodes))
    if file.values.shape != ((*shape, 3) if file.quantity == "complex E" else shape):
        raise InputError(f"its values have the shape {file.values.shape}, where its axes make {shape}")
    for name, axis in zip("xyz", nodes, strict=True):
        if not (np.diff(axis) > 0).all():
            raise InputError(f"its {name} coordinates do not rise")
        if len(axis) < MIN_NODES:
            raise InputError(f"it needs {MIN_NODES} nodes along {name}, and has {len(axis)}; export a volume")
        if np.ptp(axis) < MIN_EXTENT_MM - 1e-3 or np.abs(axis).max() > _MAX_COORDINATE_MM:
            raise InputError(
                f"its {name} runs from {axis[0]:g} to {axis[-1]:g} mm, and a phantom's field covers from "
                f"{MIN_EXTENT_MM:g} mm to a few metres; check source.units"
            )
    return nodes


def _relative_field(file: FileField, conductivity_s_per_m: float) -> tuple[Phasors, float]:
    """Return E over its largest component, with zero where the file has no value, and that component in V/m.

    The scale is kept apart because the square of a pulse's spectrum is too small for single precision.
    """
    if not np.issubdtype(file.values.dtype, np.number):
        raise InputError("its values are not numbers")
    values = np.where(np.isfinite(file.values), file.values, 0)
    if file.quantity != "complex E" and values.min() < -0.1 * values.max():
        raise InputError(f"it has values down to {values.min():.3g}, which {file.quantity} cannot be")
    largest = float(np.abs(values).max())
    if not 0 < largest < np.inf:
        raise InputError("its values in the liquid are all zero, or not all finite")
    values = values / largest
    if file.quantity == "complex E":
        return values.astype(np.complex64, copy=False), largest
    e = np.zeros((*values.shape, 3), np.complex64)
    if file.quantity == "SAR":
        e[..., 0] = np.sqrt(values.clip(0))
        return e, float(np.sqrt(largest * DENSITY_KG_PER_M3 / conductivity_s_per_m))
    e[..., 0] = values.clip(0)
    return e, largest


def _check_for_holes(file: FileField, liquid: Layers) -> None:
    """Refuse nodes without a value inside the liquid. Whole columns of them towards the sides are outside the tank."""
    has_field = (liquid.e != 0).any(axis=3)
    holes = np.zeros_like(has_field)
    for axis in range(3):
        before = np.logical_or.accumulate(has_field, axis)
        after = np.flip(np.logical_or.accumulate(np.flip(has_field, axis), axis), axis)
        holes |= before & after & ~has_field
    # A field may have a true null, so in a file without NaN a zero counts only before a strong field.
    if np.isfinite(file.values).all():
        strength = np.abs(liquid.e).max(axis=3)
        holes[:, :, :-1] &= strength[:, :, 1:] > 0.1 * strength.max()
        holes[:, :, -1] = False
    if holes.any():
        i, j, k = np.argwhere(holes)[0]
        raise InputError(
            f"its values in the liquid are not all finite and above zero: there is none at x = {liquid.x[i]:g} mm, "
            f"y = {liquid.y[j]:g} mm and a depth of {liquid.z[k]:g} mm"
        )


def _centred(liquid: Layers, file: FileField, remarks: Remarks) -> Layers:
    """Return a field whose x and y span zero. A solver's model may lie anywhere, so its peak is then moved there."""
    if liquid.x[0] < 0 < liquid.x[-1] and liquid.y[0] < 0 < liquid.y[-1]:
        return liquid
    at_surface = np.linalg.norm(liquid.e[:, :, 0], axis=-1)
    i, j = np.unravel_index(at_surface.argmax(), at_surface.shape)
    if file.solver is None or i in (0, len(liquid.x) - 1) or j in (0, len(liquid.y) - 1):
        raise InputError("its x and y must count from under the source, and so span zero on both sides of the peak")
    remarks.assumptions.append(f"the source is under the peak, at x = {liquid.x[i]:g} mm and y = {liquid.y[j]:g} mm")
    return replace(liquid, x=liquid.x - liquid.x[i], y=liquid.y - liquid.y[j])
