"""The parts of the 3-D view, as PyVista meshes in the phantom's frame, in mm."""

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
from sartwin.fdtd.scene.placement import context_of, place
from sartwin.fdtd.sources.geometry import Box, Frame, Rod, Wire
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.api.probe_clearance import BODY_RADIUS_MM, PROBE_LENGTH_MM
from sartwin.instruments.sim.robot.arm import READY
from sartwin.instruments.sim.robot.kinematics import Kinematics
from sartwin.twin.reports.view3d.subject import ViewData

SAR = "SAR, W/kg for 1 W"
_SLICE_DEPTH_MM = 30
_SLICE_HALF_WIDTH_MM = 40
_MIN_NORMAL_Z = 0.22  # a face is drawn up to a slope of 77°
_MIN_DRAWN_RADIUS_MM = 1  # a thinner wire would not show
_PROBE_TIP_LENGTH_MM = 25
_ARM_RADII_MM = (95, 70, 60, 48, 32)  # of the links, from the base to the wrist


def build_parts(data: ViewData) -> dict[str, pv.DataSet]:
    """Return the meshes to draw, by name: SAR, the peak cube, the shell, the source, and a run's scan."""
    field = data.field
    mass_g = 10 if field.peak_sar()[1] else 1
    parts = {
        "surface": _with_sar(field, _face_mesh(_inner_face(field))),
        "slices": _with_sar(field, _slices(field, field.peak_cube(1))),
        "cube": _cube_edges(field, field.peak_cube(mass_g), cube_side_mm(mass_g)),
    }
    if field.shell:
        parts["shell"] = _face_mesh(field.shell.outer)
    if source := _source_meshes(field):
        parts["source"] = pv.merge(source)
    if data.scenario and data.poses:
        parts |= _scan_meshes(data)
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


def _face_mesh(face: Face) -> pv.PolyData:
    """Return a face, cut off cleanly below the ragged edge that a height map has where it turns upright."""
    sheet = _sheet(face.points)
    sheet["upright"] = np.nan_to_num(face.above(sheet.points)[1][:, 2])
    return sheet.clip_scalar(scalars="upright", value=_MIN_NORMAL_Z, invert=False).extract_largest()


def _inner_face(field: Field) -> Face:
    """Return the shell's inner face. For a flat phantom, that is a plane as large as the field."""
    if field.shell:
        return field.shell.inner
    (x0, y0, _), (x1, y1, _) = np.array(field.bounds_mm).astype(int).tolist()
    return Face((x0, y0), np.zeros((x1 - x0 + 1, y1 - y0 + 1)), 0.0)


def _slices(field: Field, cube: Cube) -> pv.PolyData:
    """Return two upright planes that cross at the peak, and reach from the shell into the liquid."""
    offsets = np.linspace(-_SLICE_HALF_WIDTH_MM, _SLICE_HALF_WIDTH_MM, 161)[:, None]
    rise = np.outer(np.linspace(0, _SLICE_DEPTH_MM, 71), [0, 0, 1])
    feet = (_inner_face(field).above(offsets * along + (cube.x_mm, cube.y_mm))[0] for along in np.eye(2))
    return pv.merge([_sheet(foot[:, None] + rise) for foot in feet])


def _cube_edges(field: Field, cube: Cube, side_mm: float) -> pv.PolyData:
    """Return the edges of an averaging cube, which bend to follow a curved shell."""
    lattice = cube_curved.cube_points(_inner_face(field), cube, side_mm, np.linspace(0, 1, 9))
    edges = [np.moveaxis(lattice, axis, 2)[a, b] for axis in range(3) for a in (0, -1) for b in (0, -1)]
    return pv.merge([pv.lines_from_points(edge) for edge in edges if np.isfinite(edge).all()] or [pv.PolyData()])


def _source_meshes(field: Field) -> list[pv.PolyData]:
    """Return the source's metal and the edges of its case, or nothing if it has no body or cannot be placed."""
    scene = field.scene
    phantom_file_missing = scene.phantom.kind == "mesh" and not Path(scene.phantom.path).is_file()
    if phantom_file_missing or scene.engine == "closed-form":
        return []
    model = build_model(scene)
    solids = [_to_phantom(_box_mesh(box, model.domain.lower[2]), model.frame) for box in model.metals]
    if model.mirrored(0) and model.mirrored(1):  # the model holds only the metal that its mirror planes leave
        solids += [solid.rotate_z(180, point=model.frame.origin) for solid in solids]
    rods = list(model.rods)
    if isinstance(model.feed, Wire):
        rods.append(Rod(0, (0, 0, 0), model.feed.length, model.feed.radius))
    for rod in rods:
        radius = max(rod.radius, _MIN_DRAWN_RADIUS_MM)
        cylinder = pv.Cylinder(center=rod.centre, direction=np.eye(3)[rod.axis], radius=radius, height=rod.length)
        solids.append(_to_phantom(cylinder, model.frame))
    if case := scene.source.case(context_of(scene)):
        solids.append(_to_phantom(_box_mesh(case, -np.inf), place(scene)).extract_feature_edges().tube(radius=0.3))
    return solids


def _box_mesh(box: Box, lowest_mm: float) -> pv.PolyData:
    """Return a box cut off at `lowest_mm`, as a waveguide's walls run on without end."""
    lower = (*box.lower[:2], max(box.lower[2], lowest_mm))
    return pv.Box(bounds=[end for pair in zip(lower, box.upper, strict=True) for end in pair])


def _to_phantom(mesh: pv.PolyData, frame: Frame) -> pv.PolyData:
    mesh.points = frame.to_phantom(np.array(mesh.points, dtype=float))
    return mesh


def _scan_meshes(data: ViewData) -> dict[str, pv.DataSet]:
    """Return the points of the readings, the path between them, and the probe and arm at the highest reading."""
    scenario, poses = data.scenario, data.poses
    assert scenario is not None
    sensors = np.array([pose.advanced(-scenario.probe.sensor_offset_mm).point for pose in poses])
    pose = poses[int(data.field.sar_at(sensors).argmax())]
    tip = _probe_section(pose, 0, _PROBE_TIP_LENGTH_MM, scenario.probe.tip_diameter_mm / 2)
    body = _probe_section(pose, _PROBE_TIP_LENGTH_MM, PROBE_LENGTH_MM, BODY_RADIUS_MM)
    parts = {"points": pv.PolyData(sensors), "probe": pv.merge([tip, body])}
    if len(sensors) > 1:
        parts["path"] = pv.lines_from_points(sensors)
    if scenario.robot_kind == "arm":
        kinematics = Kinematics(scenario.robot.links_mm, scenario.robot.base_mm)
        joints = kinematics.skeleton(kinematics.joints(pose, READY))[:-1]
        links = [
            pv.Tube(pointa=start, pointb=end, radius=radius, n_sides=40, capping=True)
            for (start, end), radius in zip(pairwise(joints), _ARM_RADII_MM, strict=True)
        ]
        balls = [
            pv.Sphere(radius=1.1 * radius, center=joint)
            for joint, radius in zip(joints[1:-1], _ARM_RADII_MM[:-1], strict=True)
        ]
        parts["arm"] = pv.merge(links + balls)
    return parts


def _probe_section(pose: Pose, start_mm: float, end_mm: float, radius_mm: float) -> pv.PolyData:
    """Return the part of the probe between two distances from its tip."""
    ends = pose.advanced(-start_mm).point, pose.advanced(-end_mm).point
    return pv.Tube(pointa=ends[0], pointb=ends[1], radius=radius_mm, n_sides=24, capping=True)
