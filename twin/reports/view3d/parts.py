"""The things in a scene, as PyVista meshes in the phantom's frame."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pyvista as pv

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.field import cube_curved
from sartwin.fdtd.field.cube_flat import Cube
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.phantom.shell import Face
from sartwin.fdtd.scene.model_builder import build_model
from sartwin.fdtd.scene.placement import place
from sartwin.fdtd.sources import handset
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.geometry import Box, Frame, Rod, Wire
from sartwin.fdtd.sources.handset import Handset
from sartwin.fdtd.sources.waveguide import Waveguide
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.api.probe_clearance import BODY_RADIUS_MM, PROBE_LENGTH_MM
from sartwin.instruments.sim.robot.arm import READY
from sartwin.instruments.sim.robot.kinematics import Kinematics
from sartwin.twin.reports.view3d.subject import ViewData

SAR = "SAR, W/kg for 1 W"
_SLICE_DEPTH_MM = 30


def build_parts(subject: ViewData) -> dict[str, pv.DataSet]:
    field = subject.field
    mass_g = 10 if field.peak_sar()[1] else 1
    parts = {
        "surface": _with_sar(field, _bowl(_floor(field))),
        "slices": _with_sar(field, _slices(field, field.peak_cube(1))),
        "cube": _cube(field, field.peak_cube(mass_g), cube_side_mm(mass_g)),
    }
    if field.shell:
        parts["shell"] = _bowl(field.shell.outer)
    if source := _source(field):
        parts["source"] = pv.merge(source)
    if subject.scenario and subject.poses:
        parts |= _scan(subject)
    return parts


def volume(field: Field) -> pv.DataSet:
    """Return SAR throughout the liquid, for slicing in ParaView."""
    return _with_sar(field, pv.RectilinearGrid(field.x_mm, field.y_mm, field.z_mm))


def _with_sar(field: Field, mesh: pv.DataSet) -> pv.DataSet:
    mesh[SAR] = field.sar_at(np.array(mesh.points, dtype=float))
    return mesh


def _sheet(points: Reals) -> pv.PolyData:
    """Return the surface through a grid of points shaped [u, v, xyz], leaving out the cells that have a NaN."""
    index = np.arange(points[..., 0].size).reshape(points.shape[:2])
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
    flat = points.reshape(-1, 3)
    return pv.PolyData.from_regular_faces(np.nan_to_num(flat), quads[np.isfinite(flat[quads]).all(axis=(1, 2))]).clean()


def _bowl(face: Face) -> pv.PolyData:
    """Return a face, cut off cleanly below the ragged edge that a height map has where it turns upright."""
    sheet = _sheet(face.points)
    sheet["upright"] = np.nan_to_num(face.above(sheet.points)[1][:, 2])
    return sheet.clip_scalar(scalars="upright", value=0.22, invert=False).extract_largest()


def _floor(field: Field) -> Face:
    if field.shell:
        return field.shell.inner
    (x0, y0, _), (x1, y1, _) = np.array(field.bounds_mm).astype(int).tolist()
    return Face((x0, y0), np.zeros((x1 - x0 + 1, y1 - y0 + 1)), 0.0)


def _slices(field: Field, cube: Cube) -> pv.PolyData:
    """Return two upright planes that cross at the peak, from the shell a few centimetres in."""
    offsets, rise = np.arange(-40, 40.5, 0.5)[:, None], np.outer(np.linspace(0, _SLICE_DEPTH_MM, 71), [0, 0, 1])
    feet = (_floor(field).above(offsets * along + (cube.x_mm, cube.y_mm))[0] for along in np.eye(2))
    return pv.merge([_sheet(foot[:, None] + rise) for foot in feet])


def _cube(field: Field, cube: Cube, side_mm: float) -> pv.PolyData:
    lattice = cube_curved.cube_points(_floor(field), cube, side_mm, np.linspace(0, 1, 9))
    edges = [np.moveaxis(lattice, axis, 2)[a, b] for axis in range(3) for a in (0, -1) for b in (0, -1)]
    return pv.merge([pv.lines_from_points(edge) for edge in edges if np.isfinite(edge).all()] or [pv.PolyData()])


def _source(field: Field) -> list[pv.PolyData]:
    scene = field.scene
    stored_alone = scene.phantom.kind == "mesh" and not Path(scene.phantom.path).is_file()
    if stored_alone or not isinstance(scene.source, Dipole | Handset | Waveguide):
        return []
    model = build_model(scene)
    rods = list(model.rods)
    if isinstance(model.feed, Wire):
        rods.append(Rod(0, (0, 0, 0), model.feed.length, model.feed.radius))
    solids = [_placed(_box(box, model.domain.lower[2]), model.frame) for box in model.metals]
    for rod in rods:
        cylinder = pv.Cylinder(
            center=rod.centre, direction=np.eye(3)[rod.axis], radius=max(rod.radius, 1), height=rod.length
        )
        solids.append(_placed(cylinder, model.frame))
    if isinstance(scene.source, Waveguide):  # the model holds only the quarter that its mirrors leave
        solids += [solid.rotate_z(180, point=model.frame.origin) for solid in solids]
    if isinstance(scene.source, Handset):
        case = handset.build(scene.source, scene.frequency_mhz).envelope[0]
        solids.append(_placed(_box(case, -np.inf), place(scene)).extract_feature_edges().tube(radius=0.3))
    return solids


def _box(box: Box, lowest_mm: float) -> pv.PolyData:
    lower = (*box.lower[:2], max(box.lower[2], lowest_mm))
    return pv.Box(bounds=[end for pair in zip(lower, box.upper, strict=True) for end in pair])


def _placed(mesh: pv.PolyData, frame: Frame) -> pv.PolyData:
    mesh.points = frame.to_phantom(np.array(mesh.points, dtype=float))
    return mesh


def _scan(subject: ViewData) -> dict[str, pv.DataSet]:
    """Return the readings' places and the path between them, and the probe and arm as they stood nearest the peak."""
    scenario, poses = subject.scenario, subject.poses
    assert scenario is not None
    sensors = np.array([pose.advanced(-scenario.probe.sensor_offset_mm).point for pose in poses])
    pose = poses[int(subject.field.sar_at(sensors).argmax())]
    probe = [_rod(pose, 0, 25, scenario.probe.tip_diameter_mm / 2), _rod(pose, 25, PROBE_LENGTH_MM, BODY_RADIUS_MM)]
    parts = {"points": pv.PolyData(sensors), "probe": pv.merge(probe)}
    if len(sensors) > 1:
        parts["path"] = pv.lines_from_points(sensors)
    if scenario.robot_kind == "arm":
        kinematics = Kinematics(scenario.robot.links_mm, scenario.robot.base_mm)
        joints = kinematics.skeleton(kinematics.joints(pose, READY))[:-1]
        radii = (95, 70, 60, 48, 32)
        links = [
            pv.Tube(pointa=a, pointb=b, radius=r, n_sides=40, capping=True)
            for (a, b), r in zip(pairwise(joints), radii, strict=True)
        ]
        balls = [pv.Sphere(radius=1.1 * r, center=at) for at, r in zip(joints[1:], radii[:-1], strict=False)]
        parts["arm"] = pv.merge(links + balls)
    return parts


def _rod(pose: Pose, start_mm: float, end_mm: float, radius_mm: float) -> pv.PolyData:
    ends = pose.advanced(-start_mm).point, pose.advanced(-end_mm).point
    return pv.Tube(pointa=ends[0], pointb=ends[1], radius=radius_mm, n_sides=24, capping=True)
