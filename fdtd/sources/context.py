"""What a source is told about the scene around it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sartwin.fdtd.base.constants import Reals, wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom, Phantom
from sartwin.fdtd.sources.geometry import FAR_MM, OPEN, Block, Box, Footprint, Frame, Layer, Model, Rod, Wire

_AIR_WAVELENGTHS = 0.15  # between a source and the absorbing layers
_PENETRATION_DEPTHS = 3  # how deep a field is kept
_SCAN_MARGIN_MM = 20  # how far an area scan reaches beyond a source's outline
_SCANNED_PERCENTILE = 90  # of the shell's height there: a probe cannot reach the steep sides above it
_CURVED_PADDING_MM = 2


@dataclass(frozen=True)
class SourceContext:
    """The parts of a scene that a source needs to place itself and to build its model.

    Attributes:
        frequency_mhz: The scene's frequency.
        phantom: What holds the liquid.
        liquid: The tissue-equivalent liquid.
        min_margin_mm: The least distance that the field must cover beyond the source's outline.
        min_depth_mm: The least depth of liquid that the field must cover.
    """

    frequency_mhz: float
    phantom: Phantom
    liquid: Liquid
    min_margin_mm: float
    min_depth_mm: float

    @cached_property
    def shell(self) -> Shell | None:
        """The shape of a curved phantom, or None for a flat one."""
        return curved_shell(self.phantom)

    @property
    def wavenumber(self) -> float:
        """The free-space wavenumber, in rad/mm."""
        return wavenumber_per_mm(self.frequency_mhz)

    @property
    def air_mm(self) -> float:
        """The thickness of air that a model needs between its metal and the absorbing layers."""
        return _AIR_WAVELENGTHS * 2 * math.pi / self.wavenumber

    @property
    def liquid_layer(self) -> Layer:
        """The liquid, as a layer of a model."""
        return Layer(0.0, FAR_MM, self.liquid.complex_permittivity(self.frequency_mhz))

    @property
    def shell_layer(self) -> Layer:
        """The shell, as a layer of a model."""
        return Layer(-self.phantom.shell_mm, 0.0, self.phantom.shell_permittivity)

    @property
    def field_depth_mm(self) -> float:
        """The depth of liquid that the field covers under a flat phantom."""
        decayed_mm = _PENETRATION_DEPTHS * self.liquid.penetration_depth_mm(self.frequency_mhz)
        return max(min(decayed_mm, self.phantom.depth_mm), self.min_depth_mm)

    def region_around(self, footprint: Footprint, min_margin_mm: float = 0.0) -> Box:
        """Return the part of the liquid, in the phantom's frame, that a source's field must cover.

        Args:
            footprint: The source's outline, seen from above.
            min_margin_mm: The source's own lower limit on the margin around that outline.

        Raises:
            InputError: If the source is not under a curved phantom's shell.
        """
        depth = self.field_depth_mm
        margin = max(self.min_margin_mm, self.air_mm, min_margin_mm)
        centre, size = np.array(footprint)
        if self.shell is None:
            lower = np.append(centre - size / 2 - margin, 0)
            upper = np.append(centre + size / 2 + margin, depth)
            return Box.around(np.array([lower, upper]))

        floor = self.shell.inner.points[np.isfinite(self.shell.inner.heights_mm)]
        beyond_outline = np.abs(floor[:, :2] - centre) - size / 2
        covered = floor[(beyond_outline <= margin).all(axis=1)]
        scanned = floor[(beyond_outline <= _SCAN_MARGIN_MM).all(axis=1)]
        if not len(scanned):
            raise InputError("source.offset_x_mm: the source is not under the phantom")
        top = max(np.percentile(scanned[:, 2], _SCANNED_PERCENTILE) + self.min_depth_mm, depth)
        lower = covered.min(axis=0) - _CURVED_PADDING_MM
        upper = np.append(covered.max(axis=0)[:2] + _CURVED_PADDING_MM, top)
        return Box.around(np.array([lower, upper]))

    def open_model(
        self,
        *,
        frame: Frame,
        region: Box,
        extent: Reals,
        feed: Wire,
        metals: Sequence[Box] = (),
        rods: Sequence[Rod] = (),
        blocks: Sequence[Block] = (),
        air_mm: float | None = None,
        spacing_mm: float = 0.0,
    ) -> Model:
        """Return the model of an antenna of boxes and wires that has no plane of symmetry.

        Args:
            frame: Where the model's frame lies in the phantom's. The feed is at its origin, along its x axis.
            region: The part of the liquid that the field covers, in the phantom's frame.
            extent: Points in the model's frame, shaped [n, 3], that enclose the antenna.
            feed: The wire that holds the generator.
            metals: Metal boxes. One without thickness is a sheet.
            rods: Metal cylinders.
            blocks: Dielectric boxes.
            air_mm: The air around `extent`, if it is not to be the context's `air_mm`.
            spacing_mm: The distance from the feed to the liquid, which then bounds the mesh's step at the surface.
        """
        air = self.air_mm if air_mm is None else air_mm
        return Model(
            wavenumber=self.wavenumber,
            frame=frame,
            domain=Box.around(np.vstack([frame.to_source(region.corners()), extent - air, extent + air])),
            walls=(OPEN, OPEN, OPEN),
            region=region,
            liquid=self.liquid_layer,
            shell=self.shell_layer,
            feed=feed,
            blocks=tuple(blocks),
            metals=tuple(metals),
            rods=tuple(rods),
            curved=self.shell,
            spacing=spacing_mm,
        )


def curved_shell(phantom: Phantom) -> Shell | None:
    """Return the shape of a curved phantom, or None for a flat one."""
    if isinstance(phantom, FlatPhantom):
        return None
    from sartwin.fdtd.phantom.shell_builder import build_shell  # slow to import, and a flat phantom does without it

    return build_shell(phantom)
