"""Cut the liquid's part out of an imported field, and check the stated surface against the field itself."""

from dataclasses import dataclass, field, replace

import numpy as np

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.exports.boundary import (
    Boundary,
    find_boundary,
    lies_towards_minus_z,
    occupied_layers,
    surface_from_wave_equation,
)
from sartwin.fdtd.sources.exports.layers import Layers

MIN_NODES = 4  # for cubic interpolation
MIN_EXTENT_MM = 22.0  # a 10 g cube has a side of 21.5 mm
_MAX_FIRST_NODE_MM = 1.0
_SAME_Z_MM = 1e-3  # covers coordinates in single precision
_WAVE_EQUATION_TOLERANCE_MM = 0.75
_WAVE_EQUATION_TOLERANCE_STEPS = 0.4
_FULL_JUMP = 0.75  # of the permittivities' ratio; a node that blends both sides of the surface has about a half


@dataclass
class Remarks:
    """What an import tells the user: what it took for granted, and what it found doubtful."""

    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Surface:
    """The surface that the scenario states, in a frame whose liquid lies towards +z."""

    z_mm: float
    is_given: bool
    direction: int  # of the liquid along the file's own z

    def in_file(self, z_mm: float) -> str:
        return f"{round(self.direction * z_mm, 2) + 0.0:g}"

    @property
    def side(self) -> str:
        """The start of a message, which says so if the liquid lies towards −z."""
        return "its field rises with z, so the liquid lies towards −z; " if self.direction < 0 else ""

    def misplaced(self, evidence: str) -> str:
        return (
            f"{self.side}{evidence}, but the liquid is taken to begin at z = {self.in_file(self.z_mm)} mm; "
            "set source.surface_z_mm to the z of the shell's inner face"
        )


def liquid_part(
    layers: Layers, surface_z_mm: float | None, holds_sar: bool, context: SourceContext, remarks: Remarks
) -> Layers:
    """Return the field in the liquid, with z counting from a first layer on the liquid's side of its surface.

    Raises:
        InputError: If the field shows that the surface is elsewhere, or too little of it is in the liquid.
    """
    propagation = context.liquid.propagation_per_mm(context.frequency_mhz)
    direction = -1 if lies_towards_minus_z(layers, surface_z_mm or 0.0, propagation) else 1
    surface = _Surface(direction * (surface_z_mm or 0.0), surface_z_mm is not None, direction)
    if direction < 0:
        layers = layers.turned_over()
        remarks.assumptions.append("the liquid lies towards −z, so the field was turned by 180° about x")
    if not surface.is_given:
        remarks.assumptions.append("the liquid begins at z = 0 (source.surface_z_mm)")
    layers = layers.between(0, occupied_layers(layers)[1])
    _check_extent(layers, replace(surface, z_mm=layers.z[0]))

    first = _first_layer(layers, surface, holds_sar, context, remarks)
    liquid = layers.between(first)
    _check_extent(liquid, surface)
    gap_mm = liquid.z[0] - surface.z_mm
    step_mm = liquid.z[1] - liquid.z[0]
    allowed_mm = _MAX_FIRST_NODE_MM
    if first > 0 or surface.is_given:  # the layer on the surface was dropped, or the nodes are the centres of cells
        allowed_mm = max(allowed_mm, step_mm if first > 0 else step_mm / 2)
    if gap_mm > allowed_mm + _SAME_Z_MM:
        raise InputError(
            surface.misplaced(
                f"its first nodes are {gap_mm:g} mm into the liquid, at z = {surface.in_file(liquid.z[0])} mm, and "
                f"must be within {allowed_mm:g} mm"
            )
        )
    if first:
        remarks.assumptions.append(f"the layers before z = {surface.in_file(liquid.z[0])} mm were left out")
    if gap_mm > _SAME_Z_MM:
        liquid = liquid.extrapolated_to(surface.z_mm)
        remarks.assumptions.append(f"the field was extrapolated over {gap_mm:.2g} mm to the surface")
    return replace(liquid, z=np.append(0, liquid.z[1:] - surface.z_mm))


def _check_extent(layers: Layers, surface: _Surface) -> None:
    if len(layers.z) < MIN_NODES or layers.z[-1] - surface.z_mm < MIN_EXTENT_MM - _SAME_Z_MM:
        raise InputError(
            f"{surface.side}it needs {MIN_NODES} nodes and {MIN_EXTENT_MM:g} mm along z in the liquid; "
            "check source.units and source.surface_z_mm"
        )


def _first_layer(layers: Layers, surface: _Surface, holds_sar: bool, context: SourceContext, remarks: Remarks) -> int:
    """Return the index of the first layer that holds the liquid's field, if the field agrees with the surface."""
    z = layers.z
    stated = int(np.searchsorted(z, surface.z_mm - _SAME_Z_MM))
    boundary = find_boundary(layers, holds_sar)
    near = min(max(stated, boundary.first if boundary else 0), len(z) - 2)
    found_mm = surface_from_wave_equation(layers, near, context.liquid.propagation_per_mm(context.frequency_mhz))

    if boundary is not None:
        before_mm, after_mm = z[boundary.first - 1], z[boundary.first]
        evidence = f"{boundary.sign} between z = {surface.in_file(before_mm)} and {surface.in_file(after_mm)} mm"
        if found_mm is not None:
            evidence += f", and the wave equation puts the surface at about {surface.in_file(round(found_mm, 1))} mm"
        if (gap_mm := z[0] - surface.z_mm) > _MAX_FIRST_NODE_MM:
            evidence = f"as stated, its first nodes are {gap_mm:g} mm into the liquid; {evidence}"
        is_too_deep = surface.z_mm > after_mm + _SAME_Z_MM
        if surface.z_mm < before_mm - _SAME_Z_MM or (is_too_deep and boundary.is_certain):
            raise InputError(surface.misplaced(evidence))
        if is_too_deep and found_mm is None:
            remarks.warnings.append(surface.misplaced(evidence))
    if found_mm is not None:
        tolerance_mm = max(_WAVE_EQUATION_TOLERANCE_MM, _WAVE_EQUATION_TOLERANCE_STEPS * (z[near + 1] - z[near]))
        if abs(found_mm - surface.z_mm) > tolerance_mm:
            at = surface.in_file(round(found_mm, 1))
            raise InputError(surface.misplaced(f"its field obeys the liquid's wave equation from about z = {at} mm"))
    elif boundary is None and stated > 0 and surface.z_mm - z[0] > _MAX_FIRST_NODE_MM and stated < len(z):
        start = surface.in_file(z[0])
        remarks.warnings.append(surface.misplaced(f"its field runs on from z = {start} mm with no sign of a surface"))
    elif boundary is not None and boundary.first > stated:
        _doubt_layer_on_surface(boundary, surface.in_file(z[boundary.first]), surface, context, remarks)
    return max(stated, boundary.first if boundary else 0)


def _doubt_layer_on_surface(
    boundary: Boundary, next_z: str, surface: _Surface, context: SourceContext, remarks: Remarks
) -> None:
    """Report a layer on the stated surface whose values are not the liquid's, where nothing else confirms the surface.

    A solver may give such a node either side's field, or a blend. But the surface may also be a whole step deeper.
    """
    at = surface.in_file(surface.z_mm)
    doubt = (
        f"its layer at z = {at} mm does not hold the liquid's field, as {boundary.sign} after it; "
        f"set source.surface_z_mm to {at} if that layer is on the shell's inner face, or to {next_z} if the next is"
    )
    ratio = abs(context.liquid.complex_permittivity(context.frequency_mhz)) / context.phantom.shell_permittivity
    is_in_shell = boundary.normal_jump > _FULL_JUMP * ratio
    if is_in_shell and not surface.is_given:
        raise InputError(doubt)
    if is_in_shell or not surface.is_given:
        remarks.warnings.append(doubt)
