"""What is known of a source before it is measured: the reflection at its connector, and its target SAR."""

from collections.abc import Callable
from dataclasses import replace

from sartwin.fdtd.field.field import Field
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.scene.placement import context_of
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources.standard_tables import PublishedRow
from sartwin.twin.measurement.bench import DutInfo

_LINE_OHM = 50
_MAX_TABULATED_TARGET_MHZ = 3000  # IEC 62209-2, D.2.2


def nominal_scene(scene: Scene) -> Scene:
    """Return a scene with the standard's target liquid, and with its source set up as it was when it was matched."""
    source, phantom = scene.source.matched_setup(context_of(scene)) or (scene.source, scene.phantom)
    return scene.replace(source=source, phantom=phantom, liquid=Liquid.target(scene.frequency_mhz))


def feed_reflection(field: Field, solve: Callable[[Scene], Field]) -> complex:
    """Return the reflection coefficient at the source's connector.

    A matching network, such as a dipole's balun, is lossless and was tuned in the nominal scene, so any other scene
    detunes it. A wire feed without one, such as a handset's, is on a 50 Ω line.
    """
    scene, impedance = field.scene, field.port.impedance_ohm
    if impedance is None:
        return field.port.reflection or 0j
    if scene.source.matched_setup(context_of(scene)) is None:
        return (impedance - _LINE_OHM) / (impedance + _LINE_OHM)
    nominal = nominal_scene(scene)
    matched_impedance = impedance if nominal == scene else solve(nominal).port.impedance_ohm
    assert matched_impedance is not None
    return (impedance - matched_impedance) / (impedance + matched_impedance.conjugate())


def published_row(scene: Scene) -> PublishedRow | None:
    """Return the standard's row for a scene's frequency, shell and kind of source, or None if it has none."""
    return scene.source.published_row(context_of(scene))


def is_as_published(scene: Scene) -> bool:
    """Return whether a scene's source and liquid are exactly those of the standard's tables."""
    standard = Scene.model_validate(
        {"frequency_mhz": scene.frequency_mhz, "phantom": scene.phantom, "source": {"kind": scene.source.kind}}
    )
    return (scene.source, scene.liquid) == (standard.source, standard.liquid)


def with_targets(device: DutInfo, scene: Scene, solve: Callable[[Scene], Field]) -> DutInfo:
    """Return a device with its target SAR for one watt, if the standard publishes SAR for its source.

    Up to 3 GHz the targets are the published values. Above that the result depends on how the source is built, so
    each source needs targets from a simulation of its nominal set-up, which its manufacturer would supply
    (IEC 62209-2, D.2.2).
    """
    row = published_row(scene)
    if row is None:
        return device
    if scene.frequency_mhz <= _MAX_TABULATED_TARGET_MHZ:
        cubes = row.sar_1g, row.sar_10g
        surface = list(row.surface_sar.values())
    else:
        nominal = solve(nominal_scene(scene))
        x, y = device.centre_mm
        cubes = nominal.peak_cube(1).sar_w_per_kg, nominal.peak_cube(10).sar_w_per_kg
        surface = nominal.sar_at([(x, y + offset_mm, 0) for offset_mm in row.surface_sar]).tolist()
    return replace(device, targets_w_per_kg=cubes, surface_targets_w_per_kg=tuple(surface))
