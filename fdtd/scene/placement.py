"""Where a scene's source lies against its phantom. Each source works this out for itself."""

from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.geometry import Footprint, Frame


def context_of(scene: Scene) -> SourceContext:
    """Return what a scene's source is told about the rest of the scene."""
    return SourceContext(
        frequency_mhz=scene.frequency_mhz,
        phantom=scene.liquid_container,
        liquid=scene.liquid,
        min_margin_mm=scene.solver.margin_mm,
        min_depth_mm=scene.solver.depth_mm,
    )


def place(scene: Scene) -> Frame:
    """Return where the source's own frame lies in the phantom's. An impossible position raises `InputError`."""
    return scene.source.place(context_of(scene))


def footprint(scene: Scene) -> Footprint:
    """Return the centre and the size of the source's outline, seen from above, in mm."""
    return scene.source.footprint(context_of(scene))
