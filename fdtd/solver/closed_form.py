"""Fields that have a formula, sampled finely enough for `Field` to interpolate them to 0.01 %."""

import cmath
import math

import numpy as np

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, FREE_SPACE_OHM, Phasors, Reals, wavenumber_per_mm
from sartwin.fdtd.field.field import Port
from sartwin.fdtd.scene.model_builder import field_region
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources.calibration_guide import CalibrationGuide
from sartwin.fdtd.sources.plane_wave import PlaneWave
from sartwin.fdtd.sources.reference_functions import FUNCTIONS, ReferenceFunction


def sample(scene: Scene) -> tuple[list[Reals], Phasors, Port]:
    """Return the nodes along x, y and z, E on them for one watt forward, and what the port sees."""
    source = scene.source
    if isinstance(source, ReferenceFunction):
        nodes = _nodes(scene, (1.0, 1.0, 1.0))
        x, y, z = np.meshgrid(*nodes, indexing="ij", sparse=True)
        sar = FUNCTIONS[source.function](x - source.offset_x_mm, y - source.offset_y_mm, z)
        e = np.sqrt(sar * DENSITY_KG_PER_M3 / scene.liquid.conductivity_s_per_m)
        return nodes, _polarised(e, 0), Port("accepted")

    if isinstance(source, PlaneWave):
        cutoff, area_mm2, component, across = 0.0, source.area_mm2, 0, math.inf
    else:
        assert isinstance(source, CalibrationGuide)
        cutoff, area_mm2, component = math.pi / source.width_mm, source.width_mm * source.height_mm / 2, 1
        across = source.width_mm / 32

    # Both are one TE mode on a line of three sections, whose wave admittances go as their β.
    slab_mm, slab_permittivity = scene.liquid_container.shell_mm, scene.liquid_container.shell_permittivity
    k = wavenumber_per_mm(scene.frequency_mhz)
    air, slab, liquid = (
        cmath.sqrt(k**2 * permittivity - cutoff**2)
        for permittivity in (1, slab_permittivity, scene.liquid.complex_permittivity(scene.frequency_mhz))
    )
    cos, sin = cmath.cos(slab * slab_mm), cmath.sin(slab * slab_mm)
    e_behind, h_behind = cos + 1j * liquid / slab * sin, (liquid * cos + 1j * slab * sin) / air
    incident_v_per_m = 1e3 * math.sqrt(FREE_SPACE_OHM * k / air.real / area_mm2)
    at_surface = incident_v_per_m * 2 / (e_behind + h_behind)
    nodes = _nodes(scene, (across, math.inf, 0.15 / abs(liquid)))
    x, y, z = np.meshgrid(*nodes, indexing="ij", sparse=True)
    e = at_surface * np.cos(cutoff * x) * np.ones_like(y) * np.exp(-1j * liquid * z)
    return (nodes, _polarised(e, component), Port("forward", reflection=(e_behind - h_behind) / (e_behind + h_behind)))


def _nodes(scene: Scene, steps: tuple[float, float, float]) -> list[Reals]:
    region = field_region(scene)
    return [
        np.linspace(lower, upper, max(5, math.ceil((upper - lower) / step) + 1))
        for lower, upper, step in zip(region.lower, region.upper, steps, strict=True)
    ]


def _polarised(amplitude: Phasors | Reals, component: int) -> Phasors:
    e = np.zeros((*amplitude.shape, 3), dtype=np.complex64)
    e[..., component] = amplitude
    return e
