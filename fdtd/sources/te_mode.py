"""The closed-form field of a plane wave or a TE10 mode that passes from air through a slab into the liquid."""

import cmath
import math

import numpy as np

from sartwin.fdtd.base.constants import FREE_SPACE_OHM
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.geometry import Box
from sartwin.fdtd.sources.samples import FieldSamples, even_nodes

# These steps are fine enough for `Field` to interpolate to 0.01 %.
_STEPS_ACROSS_GUIDE = 32
_DEPTH_STEP_RADIANS = 0.15


def sample_te_mode(
    context: SourceContext, region: Box, *, guide_width_mm: float, area_mm2: float, component: int
) -> FieldSamples:
    """Return E in the liquid for one watt forward. The slab is the shell of the context's phantom.

    Air, slab and liquid are three sections of one transmission line, whose wave admittances go as their β.

    Args:
        context: The scene around the source.
        region: The part of the liquid to sample.
        guide_width_mm: The guide's broad side, along x. It is infinite for a plane wave.
        area_mm2: The area over which the wave's peak power density would carry its whole power.
        component: The axis along which E points.
    """
    k = context.wavenumber
    cutoff = math.pi / guide_width_mm
    beta_air, beta_slab, beta_liquid = (
        cmath.sqrt(k**2 * permittivity - cutoff**2)
        for permittivity in (1, context.shell_layer.permittivity, context.liquid_layer.permittivity)
    )
    slab_phase = beta_slab * context.phantom.shell_mm
    cos, sin = cmath.cos(slab_phase), cmath.sin(slab_phase)
    # E and H behind the slab, for a unit E at the liquid's surface. H is in units of the wave admittance in air.
    e_behind = cos + 1j * beta_liquid / beta_slab * sin
    h_behind = (beta_liquid * cos + 1j * beta_slab * sin) / beta_air
    incident_v_per_m = 1e3 * math.sqrt(FREE_SPACE_OHM * k / beta_air.real / area_mm2)
    surface_v_per_m = incident_v_per_m * 2 / (e_behind + h_behind)

    steps_mm = guide_width_mm / _STEPS_ACROSS_GUIDE, math.inf, _DEPTH_STEP_RADIANS / abs(beta_liquid)
    nodes = even_nodes(region, steps_mm)
    x, y, z = np.meshgrid(*nodes, indexing="ij", sparse=True)
    amplitude = surface_v_per_m * np.cos(cutoff * x) * np.ones_like(y) * np.exp(-1j * beta_liquid * z)
    e = np.zeros((*amplitude.shape, 3), dtype=np.complex64)
    e[..., component] = amplitude
    return FieldSamples(nodes, e, "forward", reflection=(e_behind - h_behind) / (e_behind + h_behind))
