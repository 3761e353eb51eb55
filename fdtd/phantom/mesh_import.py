"""Read a phantom from STL, PLY, OBJ or VTK, and find how it lies."""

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
_SIZES_MM = (60, 1500)  # of a phantom's longest side


class Oriented(NamedTuple):
    """Triangles shaped [n, 3, xyz], in mm, with z up into the liquid and the origin over the ear or the middle."""

    triangles: Reals
    has_ear: bool
    is_whole_head: bool
    note: str


def read_oriented(phantom: MeshPhantom) -> Oriented:
    scale = _MM_PER_UNIT[phantom.units]
    triangles = _read(Path(phantom.path)) * scale
    points = triangles.reshape(-1, 3)
    _check_size(phantom, float(np.ptp(points, axis=0).max()))
    ear, mouth = (None if at is None else scale * np.array(at) for at in (phantom.ear, phantom.mouth))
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
        origin, forward = (points.min(axis=0) + points.max(axis=0)) / 2, np.eye(3)[1 if up[0] else 0]
    else:
        origin, forward = ear, mouth - ear - (mouth - ear) @ up * up
        if np.linalg.norm(forward) < 20:
            raise InputError("phantom.mouth: seen along phantom.up, it is within 20 mm of phantom.ear")
    forward = forward / np.linalg.norm(forward)
    note = f"liquid towards {'+' if up.sum() > 0 else '-'}{'xyz'[np.abs(up).argmax()]}"
    if ear is not None and mouth is not None:
        note += ", ear over ({:.4g}, {:.4g}, {:.4g}), mouth at ({:.4g}, {:.4g}, {:.4g})".format(
            *ear / scale, *mouth / scale
        )
    return Oriented(
        (triangles - origin) @ np.array([forward, np.cross(up, forward), up]).T, ear is not None, whole_head, note
    )


def _read(path: Path) -> Reals:
    import pyvista

    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"phantom.path: {path} is none of {', '.join(_SUFFIXES)}")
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
        raise InputError(f"phantom.path: {path} has no usable triangles; it may be damaged, or only points")
    return triangles


def _check_size(phantom: MeshPhantom, size_mm: float) -> None:
    if not _SIZES_MM[0] <= size_mm <= _SIZES_MM[1]:
        size = size_mm / _MM_PER_UNIT[phantom.units]
        fitting = [f'"{unit}"' for unit, mm in _MM_PER_UNIT.items() if _SIZES_MM[0] <= size * mm <= _SIZES_MM[1]]
        raise InputError(
            f"phantom.units: in {phantom.units}, {Path(phantom.path).name} is {size_mm:.4g} mm long, and a phantom is "
            f"{_SIZES_MM[0]} to {_SIZES_MM[1]} mm" + (f"; try {' or '.join(fitting)}" if fitting else "")
        )


class _Head(NamedTuple):
    left: Reals
    ear: Reals  # on the middle plane, over the ear reference point
    mouth: Reals


def _find_head(points: Reals) -> _Head | None:
    """Recognise a whole head that lies along the file's axes: it has one mirror plane, a crown and a nose."""
    low, high = points.min(axis=0), points.max(axis=0)
    tree, some = KDTree(points), points[:: max(1, len(points) // 2000)]
    lopsided = [np.mean(tree.query(np.where(np.eye(3)[a], low + high - some, some))[0]) for a in range(3)]
    across, second, _ = np.argsort(lopsided)
    if lopsided[across] > 0.6 * lopsided[second] or lopsided[second] < 1.5 or not 120 < (high - low)[across] < 220:
        return None
    lengthwise, upright = sorted({0, 1, 2} - {int(across)}, key=lambda axis: (high - low)[axis])

    def narrower_end(axis: int, within_mm: float) -> int:
        ends = points[points[:, axis] > high[axis] - within_mm], points[points[:, axis] < low[axis] + within_mm]
        return 1 if np.ptp(ends[0][:, across]) < np.ptp(ends[1][:, across]) else -1

    # The crown is rounder than the cut through the neck, and the nose sharper than the back of the head.
    down, forward = -narrower_end(upright, 4) * np.eye(3)[upright], narrower_end(lengthwise, 10) * np.eye(3)[lengthwise]
    skull = points[points @ down < (points @ down).min() + 150]
    corner = (skull @ forward).min() * forward + (points @ down).min() * down + (low + high) / 2 * np.eye(3)[across]
    ear, mouth = (corner + u * forward + v * down for u, v in (sam.EAR, sam.STOMION))
    return _Head(np.cross(-down, forward), ear, mouth)
