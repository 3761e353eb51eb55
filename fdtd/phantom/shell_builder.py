"""Make the `Shell` of a curved phantom, from the parametric head or from a mesh file."""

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

_THICKEST_WALL_MM = 12.0  # two sheets further apart are the two sides of a solid, not the faces of one wall
_WIDEST_SEAM_MM = 6.0


def build_shell(phantom: SamPhantom | MeshPhantom) -> Shell:
    """Return a phantom's shell. It is made once, unless its file changes."""
    return _mould(phantom, fingerprint("phantom.path", phantom.path) if isinstance(phantom, MeshPhantom) else "")


@lru_cache(maxsize=4)
def _mould(phantom: SamPhantom | MeshPhantom, _fingerprint: str) -> Shell:
    if isinstance(phantom, SamPhantom):
        corner, heights, _ = rasterise(_sam_triangles(phantom.side))
        outer = Face(corner, heights, float(np.nanmax(heights)))
        return _assemble(outer.offset(phantom.shell_mm), outer, phantom, has_ear=True, spacer=True, note="")

    from sartwin.fdtd.phantom.mesh_import import read_oriented

    mesh = read_oriented(phantom)
    corner, first, second = rasterise(mesh.triangles)
    if np.isfinite(first).sum() < 1600:
        raise InputError(f"phantom.up: seen from below ({mesh.note}), the mesh covers less than 40 × 40 mm")
    surface = phantom.surface
    if surface is None:
        surface = "both" if (second - first < _THICKEST_WALL_MM).sum() > np.isfinite(first).sum() / 2 else "outer"
    top = float(mesh.triangles[..., 2].max())
    heights, mended = _mend(corner, first)
    inner = outer = Face(corner, heights, top)
    if surface == "both":
        if np.isfinite(second).sum() < np.isfinite(first).sum() / 2:
            raise InputError('phantom.surface: "both" needs a wall with two faces, and this mesh has one')
        # Under the top of a side wall, the second sheet is that top and not the inner face.
        inner = Face(corner, _mend(corner, np.where(second < top - 0.5, second, np.nan))[0], top)
    elif surface == "outer":
        inner = outer.offset(phantom.shell_mm)
    else:
        outer = inner.offset(-phantom.shell_mm)
    spacer = mesh.is_whole_head and surface != "both" if phantom.ear_spacer is None else phantom.ear_spacer
    note = f"{mesh.note}; taken as the {'inner and outer faces' if surface == 'both' else surface + ' face'}"
    note += "; ear spacer added" * spacer + f"; {mended} mm² of gaps closed" * bool(mended)
    return _assemble(inner, outer, phantom, has_ear=mesh.has_ear, spacer=spacer, note=note)


def _sam_triangles(side: str) -> Reals:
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


def _mend(corner: tuple[int, int], heights: Reals) -> tuple[Reals, int]:
    """Close the gaps that open seams leave in a height map. Return it, and their area in mm²."""
    known = np.isfinite(heights)
    covered = ndimage.binary_fill_holes(ndimage.binary_closing(known, iterations=2) | known)
    # Through a gap in a closed mesh the far side shows, as a spike.
    filled = np.where(known, heights, 1e6)
    spikes = known & (filled - ndimage.grey_opening(filled, size=(41, 41)) > 25)
    gaps = (covered & ~known) | (spikes & ndimage.binary_erosion(covered, iterations=12))
    width = ndimage.distance_transform_edt(gaps)
    if 2 * width.max() > _WIDEST_SEAM_MM + 1:
        x, y = np.add(np.unravel_index(width.argmax(), width.shape), corner)
        raise InputError(
            f"phantom.path: the mesh has a hole about {2 * width.max():.0f} mm wide, at x = {x}, y = {y} mm from the "
            f"ear or centre; gaps up to {_WIDEST_SEAM_MM:g} mm are closed"
        )
    if gaps.any():
        nearest = ndimage.distance_transform_edt(~known | gaps, return_distances=False, return_indices=True)
        smooth = heights[tuple(nearest)]
        for _ in range(30):  # a membrane across each gap
            smooth = np.where(gaps, ndimage.uniform_filter(smooth, 3), smooth)
        heights = np.where(gaps, smooth, heights)
    return heights, int(gaps.sum())
