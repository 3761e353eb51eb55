"""What is known of a source before it is measured: the reflection at its connector, and its target SAR."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sartwin.fdtd.field.field import Field
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.scene.placement import context_of
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources.standard_tables import PublishedRow, ReferenceWaveguide
from sartwin.twin.measurement.bench import DutInfo, PublishedSar
from sartwin.twin.measurement.evaluation.corrections import LIQUID_TOLERANCE_PERCENT, liquid_deviations_percent

_LINE_OHM = 50
MAX_TABULATED_TARGET_MHZ = 3000  # IEC 62209-2, D.2.2

# What the reference set-up leaves open: the source's place along a flat shell, and a dipole's gap and spacer.
_FREE_KEYS = {"offset_x_mm", "offset_y_mm", "rotation_deg", "gap_mm", "spacer"}
_PLACEMENT_TOLERANCES = {"spacing_mm": 0.2, "tilt_deg": 2.0}  # IEC 62209-2, B.2
_DIMENSION_TOLERANCE = 0.02  # of every other number (IEC 62209-2, Table D.1)
_SHELL_TOLERANCE_MM = 0.2  # IEC 62209-2, 5.2.2
_MAX_SHELL_PERMITTIVITY = 5.0
_WAVEGUIDE_SHELL_MM = 2.0  # IEC 62209-2, B.3.3
_ROUNDING = 1e-9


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
    """Return whether a scene is the set-up of a published row, within the standard's tolerances."""
    row = published_row(scene)
    if row is None or not _is_built_as_published(scene, row):
        return False
    return max(map(abs, liquid_deviations_percent(scene.liquid, scene.frequency_mhz))) <= LIQUID_TOLERANCE_PERCENT


def _is_built_as_published(scene: Scene, row: PublishedRow) -> bool:
    phantom = scene.phantom
    shell_mm = _WAVEGUIDE_SHELL_MM if isinstance(row, ReferenceWaveguide) else row.shell_mm
    return (
        isinstance(phantom, FlatPhantom)
        and abs(phantom.shell_mm - shell_mm) <= _SHELL_TOLERANCE_MM + _ROUNDING
        and phantom.shell_permittivity <= _MAX_SHELL_PERMITTIVITY
        and _has_standard_source(scene)
    )


def _has_standard_source(scene: Scene) -> bool:
    standard = Scene.model_validate(
        {"frequency_mhz": scene.frequency_mhz, "phantom": scene.phantom, "source": {"kind": scene.source.kind}}
    )
    keys = scene.source.model_dump()
    standard_keys = standard.source.model_dump(exclude=_FREE_KEYS)
    return all(_is_within_tolerance(key, keys[key], nominal) for key, nominal in standard_keys.items())


def _is_within_tolerance(key: str, value: Any, nominal: Any) -> bool:
    if isinstance(value, dict) and isinstance(nominal, dict):
        return all(_is_within_tolerance(inner, value[inner], nominal[inner]) for inner in nominal)
    if isinstance(value, int | float) and isinstance(nominal, int | float):
        return abs(value - nominal) <= _PLACEMENT_TOLERANCES.get(key, _DIMENSION_TOLERANCE * nominal) + _ROUNDING
    return bool(value == nominal)


def with_reflection(device: DutInfo, field: Field, reflection: complex) -> DutInfo:
    """Return a device with its reflection, if it is a matched source or a waveguide, as a lab measures only those."""
    is_matched = field.scene.source.matched_setup(context_of(field.scene)) is not None
    if not is_matched and field.port.reflection is None:
        return device
    untuned_db = field.port.return_loss_db if is_matched else None
    return replace(device, reflected_share=abs(reflection) ** 2, untuned_return_loss_db=untuned_db)


def with_targets(device: DutInfo, scene: Scene, solve: Callable[[Scene], Field]) -> DutInfo:
    """Return a device with its target SAR for one watt and its published SAR, if the standard has a row for it.

    Up to 3 GHz the targets are the published values. Above that the result depends on how the source is built, so
    each source needs targets from a simulation of its nominal set-up, which its manufacturer would supply
    (IEC 62209-2, D.2.2). A waveguide's recorded target for a system check (B.2) is made in the same way.
    """
    row = published_row(scene)
    if row is None:
        return device
    is_waveguide = isinstance(row, ReferenceWaveguide)
    published = PublishedSar(row.table, (row.sar_1g, row.sar_10g), tuple(row.surface_sar.values()), is_waveguide)
    nominal = nominal_scene(scene)
    if scene.frequency_mhz <= MAX_TABULATED_TARGET_MHZ:
        cubes = published.sar_w_per_kg
        surface = published.surface_w_per_kg
        origin = f"the published value of {row.table}"
    else:
        field = solve(nominal)
        x, y = device.centre_mm
        cubes = field.peak_cube(1).sar_w_per_kg, field.peak_cube(10).sar_w_per_kg
        surface = tuple(field.sar_at([(x, y + offset_mm, 0) for offset_mm in row.surface_sar]).tolist())
        origin = f"this source's own simulated value (IEC 62209-2, {'B.2' if is_waveguide else 'D.2.2'})"
    return replace(
        device,
        targets_w_per_kg=cubes,
        surface_targets_w_per_kg=surface,
        target_origin=origin,
        published=published if _is_built_as_published(nominal, row) else None,
    )
