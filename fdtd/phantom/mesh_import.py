"""Read a phantom from an STL, PLY, OBJ or VTK file, and find its orientation."""

import logging
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom import sam
from sartwin.fdtd.phantom.specs import MeshPhantom

_SUFFIXES = (".stl", ".ply", ".obj", ".vtk", ".vtp", ".vtu")
_MM_PER_UNIT = {"mm": 1.0, "m": 1000.0, "in": 25.4, "cm": 10.0, "um": 0.001}
_SIZE_LIMITS_MM = (60, 1500)  # of a phantom's longest side


class OrientedMesh(NamedTuple):
    """A phantom's mesh, with z pointing into the liquid and the origin over the ear, or else over the mesh's centre.

    Attributes:
        triangles: The corners in mm, shaped [n, 3, xyz].
        has_ear: Whether an ear reference point was given or found.
        is_whole_head: Whether the mesh was recognised as a whole head that lies on its side.
        note: The orientation and reference points that were used, for the user to check.
    """

    triangles: Reals
    has_ear: bool
    is_whole_head: bool
    note: str


def read_oriented(phantom: MeshPhantom) -> OrientedMesh:
    """Read a phantom's mesh file, convert it to mm, and rotate it into the phantom's frame."""
    scale = _MM_PER_UNIT[phantom.units]
    triangles = _read_triangles(Path(phantom.path)) * scale
    points = triangles.reshape(-1, 3)
    _check_size(phantom, float(np.ptp(points, axis=0).max()))
    ear, mouth = (None if point is None else scale * np.array(point) for point in (phantom.ear, phantom.mouth))
    head = _find_head(points)
    if phantom.up:
        up = np.eye(3)["xyz".index(phantom.up[1])] * (1 if phantom.up[0] == "+" else -1)
    elif head:
        up = head.left * (1 if phantom.side == "right" else -1)
    else:
        up = np.array([0.0, 0, 1])
    whole_head = head is not None and abs(head.left @ up) == 1
    if ear is None and head and whole_head:
        ear, mouth = head.ear, head.mouth

    if ear is None or mouth is None:
        origin = (points.min(axis=0) + points.max(axis=0)) / 2
        forward = np.eye(3)[1 if up[0] else 0]
    else:
        origin = ear
        forward = mouth - ear - (mouth - ear) @ up * up
        if np.linalg.norm(forward) < 20:
            raise InputError(
                "phantom.mouth: seen along phantom.up, the mouth is within 20 mm of phantom.ear; check all three keys"
            )
    forward = forward / np.linalg.norm(forward)
    note = f"liquid towards {'+' if up.sum() > 0 else '-'}{'xyz'[np.abs(up).argmax()]}"
    if ear is not None and mouth is not None:
        note += ", ear over ({:.4g}, {:.4g}, {:.4g}), mouth at ({:.4g}, {:.4g}, {:.4g})".format(
            *ear / scale, *mouth / scale
        )
    axes = np.array([forward, np.cross(up, forward), up])
    return OrientedMesh((triangles - origin) @ axes.T, has_ear=ear is not None, is_whole_head=whole_head, note=note)


def _read_triangles(path: Path) -> Reals:
    import pyvista

    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"phantom.path: {path} is not a mesh file; its name must end in one of {', '.join(_SUFFIXES)}")
    logging.disable(logging.ERROR)  # VTK reports a damaged file many times over
    try:
        with warnings.catch_warnings(action="ignore"), pyvista.vtk_verbosity("off"):
            surface = pyvista.read(path).extract_surface().triangulate()
        triangles = np.array(surface.points, dtype=float)[surface.regular_faces]
    except Exception as error:  # each of VTK's readers fails in its own way
        raise InputError(f"phantom.path: {path} cannot be read as a surface ({type(error).__name__})") from error
    finally:
        logging.disable(logging.NOTSET)
    if not triangles.size or not np.isfinite(triangles).all():
        raise InputError(
            f"phantom.path: {path} has no usable triangles; the file may be damaged, or may hold only points"
        )
    return triangles


def _check_size(phantom: MeshPhantom, size_mm: float) -> None:
    """Refuse a mesh whose longest side is implausible for a phantom, and suggest the units that would fit."""
    min_mm, max_mm = _SIZE_LIMITS_MM
    if not min_mm <= size_mm <= max_mm:
        size = size_mm / _MM_PER_UNIT[phantom.units]
        plausible_units = [f'"{unit}"' for unit, mm in _MM_PER_UNIT.items() if min_mm <= size * mm <= max_mm]
        advice = f"; try {' or '.join(plausible_units)}" if plausible_units else ""
        raise InputError(
            f"phantom.units: in {phantom.units}, {Path(phantom.path).name} is {size_mm:.4g} mm long, but a phantom "
            f"must be {min_mm} to {max_mm} mm long{advice}"
        )


class _Head(NamedTuple):
    """The orientation and reference points of a whole head, in mm along the file's axes."""

    left: Reals  # unit vector towards the head's left
    ear: Reals  # on the mirror plane, over the ear reference point
    mouth: Reals


def _find_head(points: Reals) -> _Head | None:
    """Recognise a whole head that lies along the file's axes by its single mirror plane, its crown and its nose."""
    low, high = points.min(axis=0), points.max(axis=0)
    tree = KDTree(points)
    samples = points[:: max(1, len(points) // 2000)]
    # For each axis, the mean distance in mm from a mirrored point to the nearest point of the mesh.
    asymmetry = [np.mean(tree.query(np.where(np.eye(3)[a], low + high - samples, samples))[0]) for a in range(3)]
    across, second, _ = np.argsort(asymmetry)
    has_one_mirror_plane = asymmetry[across] <= 0.6 * asymmetry[second] and asymmetry[second] >= 1.5
    has_breadth_of_head = 120 < (high - low)[across] < 220
    if not (has_one_mirror_plane and has_breadth_of_head):
        return None
    lengthwise, upright = sorted({0, 1, 2} - {int(across)}, key=lambda axis: (high - low)[axis])

    def narrower_end(axis: int, within_mm: float) -> int:
        """Return 1 if the mesh is narrower at the high end of an axis, and −1 if at the low end."""
        ends = points[points[:, axis] > high[axis] - within_mm], points[points[:, axis] < low[axis] + within_mm]
        return 1 if np.ptp(ends[0][:, across]) < np.ptp(ends[1][:, across]) else -1

    # The crown is rounder than the cut through the neck, and the nose sharper than the back of the head.
    down = -narrower_end(upright, 4) * np.eye(3)[upright]
    forward = narrower_end(lengthwise, 10) * np.eye(3)[lengthwise]
    # SAM's reference points are measured from the top and the back of the skull, taken as the upper 150 mm.
    skull = points[points @ down < (points @ down).min() + 150]
    corner = (skull @ forward).min() * forward + (points @ down).min() * down + (low + high) / 2 * np.eye(3)[across]
    ear, mouth = (corner + u * forward + v * down for u, v in (sam.EAR, sam.STOMION))
    return _Head(np.cross(-down, forward), ear, mouth)
