"""Turn a `Scene` into the `Model` that either FDTD engine solves."""

from sartwin.fdtd.scene.placement import context_of
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources.geometry import Model


def build_model(scene: Scene) -> Model:
    """Return the model of a scene. A source without a body raises `InputError`."""
    return scene.source.build_model(context_of(scene))
