"""What is known of a reference source before it is measured: its balun's match, and its targets."""

from collections.abc import Callable
from dataclasses import replace

from sartwin.fdtd.field.field import Field
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources import standard_tables
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.handset import Handset
from sartwin.fdtd.sources.waveguide import Waveguide
from sartwin.twin.measurement.bench import DutInfo


def nominal_scene(scene: Scene) -> Scene:
    """Return the same source as the standard sets it up: level, at its distance under a flat tank of target liquid."""
    source, phantom = scene.source, scene.phantom
    if isinstance(source, Dipole):
        if not isinstance(phantom, FlatPhantom):
            phantom, source = FlatPhantom(), source.replace(offset_x_mm=0.0, offset_y_mm=0.0, rotation_deg=0.0)
        spacing = max(standard_tables.dipole_spacing_mm(scene.frequency_mhz), phantom.shell_mm + source.diameter_mm)
        source = source.replace(tilt_deg=0.0, spacing_mm=spacing)
    return scene.replace(source=source, phantom=phantom, liquid=Liquid.target(scene.frequency_mhz))


def feed_reflection(field: Field, solve: Callable[[Scene], Field]) -> complex:
    """Return the reflection at the source's connector.

    A dipole's balun is a lossless match that was set in the nominal scene, so any other scene detunes it.
    A handset's antenna is on a 50 Ω line.
    """
    if (impedance := field.port.impedance_ohm) is None:
        return field.port.reflection or 0j
    if isinstance(field.scene.source, Handset):
        return (impedance - 50) / (impedance + 50)
    nominal = nominal_scene(field.scene)
    matched = impedance if nominal == field.scene else solve(nominal).port.impedance_ohm
    assert matched is not None
    return (impedance - matched) / (impedance + matched.conjugate())


def published_row(scene: Scene) -> standard_tables.ReferenceDipole | standard_tables.ReferenceWaveguide | None:
    """Return the row of IEC 62209-2 Table B.1 or B.2 for a scene's frequency, shell and kind of source."""
    if isinstance(scene.source, Waveguide):
        return next((row for row in standard_tables.WAVEGUIDES if row.frequency_mhz == scene.frequency_mhz), None)
    if isinstance(scene.source, Dipole) and isinstance(scene.phantom, FlatPhantom):
        row = standard_tables.nearest_dipole(scene.frequency_mhz, scene.phantom.shell_mm)
        if row and row.frequency_mhz == scene.frequency_mhz and abs(row.shell_mm - scene.phantom.shell_mm) < 1:
            return row
    return None


def is_as_published(scene: Scene) -> bool:
    """Return whether a scene's source and liquid are just those of the standard's tables."""
    standard = Scene.model_validate(
        {"frequency_mhz": scene.frequency_mhz, "phantom": scene.phantom, "source": {"kind": scene.source.kind}}
    )
    return (scene.source, scene.liquid) == (standard.source, standard.liquid)


def with_targets(device: DutInfo, scene: Scene, solve: Callable[[Scene], Field]) -> DutInfo:
    """Return a device with its targets for one watt, if it is a reference source.

    Above 3 GHz the result depends on how the source is built, and each needs a target of its own, from a
    simulation of the nominal set-up (IEC 62209-2, D.2.2). That is what its maker would supply.
    """
    if (row := published_row(scene)) is None:
        return device
    if scene.frequency_mhz <= 3000 and isinstance(row, standard_tables.ReferenceDipole):
        cubes, surface = (row.sar_1g, row.sar_10g), [row.surface_at_feed, row.surface_at_20_mm]
    else:
        nominal, (x, y) = solve(nominal_scene(scene)), device.centre_mm
        cubes = nominal.peak_cube(1).sar_w_per_kg, nominal.peak_cube(10).sar_w_per_kg
        surface = nominal.sar_at([(x, y, 0), (x, y + 20, 0)][: 1 + isinstance(scene.source, Dipole)]).tolist()
    return replace(device, targets_w_per_kg=cubes, surface_targets_w_per_kg=tuple(surface))
