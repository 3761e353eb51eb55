"""Build the `Shell` of a curved phantom, from the parametric SAM head or from a mesh file."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from sartwin.fdtd.base.atomic_write import fingerprint
from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom import sam
from sartwin.fdtd.phantom.height_map import rasterise
from sartwin.fdtd.phantom.shell import RIM_MM, Face, Shell
from sartwin.fdtd.phantom.specs import MeshPhantom, SamPhantom

_MAX_WALL_MM = 12.0  # two sheets further apart are the two sides of a solid, not the faces of one wall
_MAX_GAP_MM = 6.0  # a wider hole is refused
_MIN_AREA_MM2 = 40 * 40


def build_shell(phantom: SamPhantom | MeshPhantom) -> Shell:
    """Return a phantom's shell. The result is cached, and is built again if the mesh file changes."""
    file_hash = fingerprint("phantom.path", phantom.path) if isinstance(phantom, MeshPhantom) else ""
    return _build_cached(phantom, file_hash)


@lru_cache(maxsize=4)
def _build_cached(phantom: SamPhantom | MeshPhantom, _file_hash: str) -> Shell:
    """Build a shell. `_file_hash` serves only as part of the cache key."""
    if isinstance(phantom, SamPhantom):
        corner, heights, _ = rasterise(_sam_triangles(phantom.side))
        outer = Face(corner, heights, float(np.nanmax(heights)))
        return _assemble(outer.offset(phantom.shell_mm), outer, phantom, has_ear=True, spacer=True, note="")
    return _build_from_mesh(phantom)


def _build_from_mesh(phantom: MeshPhantom) -> Shell:
    """Build a shell from a mesh file. A face that the mesh lacks is made by offsetting the other face."""
    from sartwin.fdtd.phantom.mesh_import import read_oriented

    mesh = read_oriented(phantom)
    corner, lowest, second_lowest = rasterise(mesh.triangles)
    if np.isfinite(lowest).sum() < _MIN_AREA_MM2:
        raise InputError(f"phantom.up: seen from below ({mesh.note}), the mesh covers less than 40 × 40 mm")
    surface = phantom.surface
    if surface is None:
        mostly_thin_wall = (second_lowest - lowest < _MAX_WALL_MM).sum() > np.isfinite(lowest).sum() / 2
        surface = "both" if mostly_thin_wall else "outer"
    top = float(mesh.triangles[..., 2].max())
    heights, filled_mm2 = _fill_gaps(corner, lowest)
    inner = outer = Face(corner, heights, top)
    if surface == "both":
        if np.isfinite(second_lowest).sum() < np.isfinite(lowest).sum() / 2:
            raise InputError('phantom.surface: "both" needs a wall with two faces, but this mesh has only one')
        # Under the top of a side wall, the second sheet is that top and not the inner face.
        inner = Face(corner, _fill_gaps(corner, np.where(second_lowest < top - 0.5, second_lowest, np.nan))[0], top)
    elif surface == "outer":
        inner = outer.offset(phantom.shell_mm)
    else:
        outer = inner.offset(-phantom.shell_mm)
    spacer = phantom.ear_spacer
    if spacer is None:
        spacer = mesh.is_whole_head and surface != "both"
    note = f"{mesh.note}; taken as the {'inner and outer faces' if surface == 'both' else surface + ' face'}"
    if spacer:
        note += "; ear spacer added"
    if filled_mm2:
        note += f"; {filled_mm2} mm² of gaps closed"
    return _assemble(inner, outer, phantom, has_ear=mesh.has_ear, spacer=spacer, note=note)


def _sam_triangles(side: str) -> Reals:
    """Return one side of SAM's outer surface as triangles [n, 3, xyz] in mm, ear down, with the ear over (0, 0)."""
    head = sam.outer_surface()
    plan = head[..., :2] - sam.EAR
    towards_neck = np.array([-sam.TOWARDS_MOUTH[1], sam.TOWARDS_MOUTH[0]]) * (1 if side == "right" else -1)
    grid = np.stack([plan @ sam.TOWARDS_MOUTH, plan @ towards_neck, -head[..., 2]], axis=-1)
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=-2).reshape(-1, 3, 3)


def _assemble(
    inner: Face, outer: Face, phantom: SamPhantom | MeshPhantom, *, has_ear: bool, spacer: bool, note: str
) -> Shell:
    """Put the origin on the inner face, raise the walls, and add the ear spacer."""
    floor = float(inner.above([0, 0])[0][2])
    if np.isnan(floor):
        raise InputError(f"phantom.{'ear' if has_ear else 'path'}: there is no shell at the origin ({note})")
    top = phantom.depth_mm + RIM_MM
    inside, outside = (
        np.where(face.heights_mm - floor < top, face.heights_mm - floor, np.nan) for face in (inner, outer)
    )
    if spacer:
        outside = np.minimum(outside, sam.ear_spacer(outer.points[..., 0], outer.points[..., 1]))
    return Shell(Face(inner.corner_mm, inside, top), Face(outer.corner_mm, outside, top), has_ear, note)


def _fill_gaps(corner: tuple[int, int], heights: Reals) -> tuple[Reals, int]:
    """Close the gaps that open seams leave in a height map. Return the new map, and the area of the gaps in mm²."""
    has_height = np.isfinite(heights)
    covered = ndimage.binary_fill_holes(ndimage.binary_closing(has_height, iterations=2) | has_height)
    # Through a gap in a closed mesh the far side shows, as a spike over 25 mm high. Near the rim that is normal.
    filled = np.where(has_height, heights, 1e6)
    spikes = has_height & (filled - ndimage.grey_opening(filled, size=(41, 41)) > 25)
    gaps = (covered & ~has_height) | (spikes & ndimage.binary_erosion(covered, iterations=12))
    half_width = ndimage.distance_transform_edt(gaps)
    if 2 * half_width.max() > _MAX_GAP_MM + 1:
        x, y = np.add(np.unravel_index(half_width.argmax(), half_width.shape), corner)
        raise InputError(
            f"phantom.path: the mesh has a hole about {2 * half_width.max():.0f} mm wide, at x = {x}, y = {y} mm "
            f"from the ear or centre; only gaps up to {_MAX_GAP_MM:g} mm wide can be closed"
        )
    if gaps.any():
        nearest = ndimage.distance_transform_edt(~has_height | gaps, return_distances=False, return_indices=True)
        smooth = heights[tuple(nearest)]
        for _ in range(30):  # repeated smoothing stretches a membrane across each gap
            smooth = np.where(gaps, ndimage.uniform_filter(smooth, 3), smooth)
        heights = np.where(gaps, smooth, heights)
    return heights, int(gaps.sum())
