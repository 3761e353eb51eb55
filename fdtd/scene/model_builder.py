"""Turn a `Scene` into the `Model` that either engine solves."""

import math

import numpy as np

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.scene.placement import footprint, place
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources import handset as handsets
from sartwin.fdtd.sources.calibration_guide import CalibrationGuide
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.geometry import FAR_MM, Block, Box, Frame, GuidePort, Layer, Model, Rod, Wall, Wire
from sartwin.fdtd.sources.handset import Handset
from sartwin.fdtd.sources.waveguide import Waveguide

_OPEN: tuple[Wall, Wall] = ("absorbing", "absorbing")
_AIR_WAVELENGTHS = 0.15  # air between a source and the absorbing layers
_FLANGE_MM, _GUIDE_WALL_MM = 6.0, 2.0  # assumed: the standard gives only the face of the flange


def build_model(scene: Scene) -> Model:
    """Return the model of a scene whose source has a body."""
    source = scene.source
    if isinstance(source, Dipole):
        return _dipole(scene, source)
    if isinstance(source, Handset):
        return _handset(scene, source)
    if isinstance(source, Waveguide):
        return _waveguide(scene, source)
    assert isinstance(source, CalibrationGuide)
    return _calibration_guide(scene, source)


def field_region(scene: Scene) -> Box:
    """Return the part of the liquid that a scene's field covers, in the phantom's frame."""
    source = scene.source
    depth = min(3 * scene.liquid.penetration_depth_mm(scene.frequency_mhz), scene.phantom.depth_mm)
    depth = max(depth, scene.solver.depth_mm)
    if isinstance(source, CalibrationGuide):
        return Box.centred(*source.outline_mm, 0, max(depth, 65.0))  # Annex B scans to 60 mm
    margin = max(scene.solver.margin_mm, _air_mm(scene))
    if isinstance(source, Dipole):
        margin = max(margin, 1.5 * source.spacing_mm)
    centre, size = np.array(footprint(scene))
    lower, upper = np.append(centre - size / 2 - margin, 0), np.append(centre + size / 2 + margin, depth)
    if shell := scene.shell:
        floor = shell.inner.points[np.isfinite(shell.inner.heights_mm)]
        beyond = np.abs(floor[:, :2] - centre) - size / 2
        kept, scanned = (floor[(beyond <= reach).all(axis=1)] for reach in (margin, 20))
        if not len(scanned):
            raise InputError("source.offset_x_mm: the source is not under the phantom")
        # Scans keep to the lower part of the bowl: the steep sides are beyond a probe's reach.
        top = max(np.percentile(scanned[:, 2], 90) + scene.solver.depth_mm, depth)
        lower, upper = kept.min(axis=0) - 2, np.append(kept.max(axis=0)[:2] + 2, top)
    return Box.around(np.array([lower, upper]))


def _air_mm(scene: Scene) -> float:
    return _AIR_WAVELENGTHS * 2 * math.pi / wavenumber_per_mm(scene.frequency_mhz)


def _liquid(scene: Scene) -> Layer:
    return Layer(0.0, FAR_MM, scene.liquid.complex_permittivity(scene.frequency_mhz))


def _shell(scene: Scene) -> Layer:
    return Layer(-scene.liquid_container.shell_mm, 0.0, scene.liquid_container.shell_permittivity)


def _dipole(scene: Scene, dipole: Dipole) -> Model:
    frame, region, radius, air = place(scene), field_region(scene), dipole.diameter_mm / 2, _air_mm(scene)
    rods, back = [], -radius
    if balun := dipole.balun:
        post = balun.diameter_mm / 2
        x, z = dipole.gap_mm / 2 + post, -balun.length_mm - post
        rods = [Rod(2, (side * x, 0, z / 2), -z, post) for side in (1, -1)] + [Rod(0, (0, 0, z), 2 * x, post)]
        back = z + air / 2  # the short carries little current, and needs less air than the arms
    around = Box.centred(dipole.length_mm + 2 * air, 2 * air, min(back, -radius) - air, radius + air)
    corners = np.vstack([frame.to_source(region.corners()), around.corners()])
    level = not scene.shell and not dipole.tilt_deg
    mirrors = np.array([level, not scene.shell, False])
    blocks = []
    if spacer := dipole.spacer:
        top = min(spacer.height_mm, dipole.spacing_mm + _shell(scene).bottom) if level else spacer.height_mm
        blocks.append(Block(Box.centred(spacer.length_mm, spacer.width_mm, 0, top), spacer.permittivity))
    return Model(
        wavenumber=wavenumber_per_mm(scene.frequency_mhz),
        frame=frame,
        domain=Box.around(np.where(mirrors, np.maximum(corners, 0), corners)),
        walls=(
            ("electric", "absorbing") if mirrors[0] else _OPEN,
            ("magnetic", "absorbing") if mirrors[1] else _OPEN,
            _OPEN,
        ),
        region=region,
        liquid=_liquid(scene),
        shell=_shell(scene),
        feed=Wire(dipole.length_mm, radius, dipole.gap_mm),
        blocks=tuple(blocks),
        rods=tuple(rods),
        curved=scene.shell,
        spacing=dipole.spacing_mm,
    )


def _handset(scene: Scene, handset: Handset) -> Model:
    parts, held, region = handsets.build(handset, scene.frequency_mhz), place(scene), field_region(scene)
    # The engines feed along x at the origin, so the handset's own axes are shifted and taken in another order.
    own = Frame(parts.feed, np.roll(np.eye(3), -parts.rod.axis, axis=0))
    frame = Frame.of(held.to_phantom(np.array(parts.feed)), own.axes @ held.axes)
    body = own.to_source(np.vstack([box.corners() for box in parts.envelope]))
    air, jaws = 0.75 * _air_mm(scene), handsets.jaws() if handset.clamp_permittivity > 1 else ()
    x, y, z = own.to_source(np.array(parts.rod.centre)).tolist()
    return Model(
        wavenumber=wavenumber_per_mm(scene.frequency_mhz),
        frame=frame,
        domain=Box.around(np.vstack([frame.to_source(region.corners()), body - air, body + air])),
        walls=(_OPEN, _OPEN, _OPEN),
        region=region,
        liquid=_liquid(scene),
        shell=_shell(scene),
        feed=Wire(handsets.GAP_MM, handsets.WIRE_RADIUS_MM, handsets.GAP_MM),
        blocks=tuple(Block(Box.around(own.to_source(jaw.corners())), handset.clamp_permittivity) for jaw in jaws),
        metals=tuple(Box.around(own.to_source(box.corners())) for box in parts.metals),
        rods=(Rod(0, (x, y, z), parts.rod.length, parts.rod.radius),),
        curved=scene.shell,
    )


def _guide_port(guide: Waveguide | CalibrationGuide, mouth: float) -> tuple[GuidePort, float]:
    """Return a port that leaves room to tell the two waves apart, and where the domain ends behind it."""
    port = GuidePort(guide.width_mm, guide.height_mm, mouth - 0.5 * guide.width_mm, mouth)
    return port, port.z - 0.1 * guide.width_mm


def _waveguide(scene: Scene, guide: Waveguide) -> Model:
    face = -scene.phantom.shell_mm
    port, bottom = _guide_port(guide, face - guide.slab_mm)
    region, air = field_region(scene), _air_mm(scene)
    x, y = guide.width_mm / 2, guide.height_mm / 2
    flange_x, flange_y = guide.flange_width_mm / 2, guide.flange_height_mm / 2
    metals = []
    for outer_x, outer_y, back in (
        (flange_x, flange_y, face - _FLANGE_MM),
        (x + _GUIDE_WALL_MM, y + _GUIDE_WALL_MM, -FAR_MM),
    ):  # the quarter that the mirrors leave
        metals.append(Box((x, -outer_y, back), (outer_x, outer_y, face)))
        metals.append(Box((-outer_x, y, back), (outer_x, outer_y, face)))
    reach_x = max(region.upper[0] - guide.offset_x_mm, flange_x + air)
    reach_y = max(region.upper[1] - guide.offset_y_mm, flange_y + air)
    return Model(
        wavenumber=wavenumber_per_mm(scene.frequency_mhz),
        frame=Frame((guide.offset_x_mm, guide.offset_y_mm, 0.0)),
        domain=Box((0.0, 0.0, bottom), (reach_x, reach_y, region.upper[2])),
        walls=(("magnetic", "absorbing"), ("electric", "absorbing"), _OPEN),
        region=region,
        liquid=_liquid(scene),
        shell=_shell(scene),
        feed=port,
        blocks=(Block(Box.centred(*guide.outline_mm, port.mouth, face), guide.slab_permittivity),),
        metals=tuple(metals),
    )


def _calibration_guide(scene: Scene, guide: CalibrationGuide) -> Model:
    port, bottom = _guide_port(guide, -guide.slab_mm)
    region = field_region(scene)
    return Model(
        wavenumber=wavenumber_per_mm(scene.frequency_mhz),
        frame=Frame(),
        domain=Box((0.0, 0.0, bottom), region.upper),
        walls=(("magnetic", "electric"), ("electric", "electric"), _OPEN),
        region=region,
        liquid=_liquid(scene),
        shell=_shell(scene),
        feed=port,
    )
