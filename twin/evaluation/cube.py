"""The search for the highest cube in a zoom scan (IEC 62209-1, Annex C; IEC 62209-2, 6.4)."""

import math
from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.constants import Reals, cube_side_mm
from sartwin.fdtd.spec import InputError
from sartwin.twin.evaluation.depth import DepthModel
from sartwin.twin.evaluation.surface import interpolate
from sartwin.twin.evaluation.volume import Volume

_STEPS_A_SIDE = 40
_MOST_STEPS = 1500
_DEEPEST_FIRST_POINT_MM = 10.0


@dataclass(frozen=True)
class Cube:
    """A cube's mean SAR, and the centre of its face on the surface."""

    sar_w_per_kg: float
    x_mm: float
    y_mm: float
    touches_edge: bool = False  # so a higher cube may lie outside the scan (IEC 62209-2, 6.4.4)


def evaluate(volume: Volume) -> tuple[Cube, Cube]:
    """Return the highest 1 g cube and the highest 10 g cube of a zoom scan."""
    check_extent(volume.x_mm, volume.y_mm, volume.z_mm)
    model = DepthModel(volume)
    return _search(volume, model, cube_side_mm(1)), _search(volume, model, cube_side_mm(10))


def check_extent(x_mm: Reals, y_mm: Reals, z_mm: Reals) -> None:
    """Raise `InputError` unless a grid can hold a 10 g cube and be extrapolated to the surface."""
    side = cube_side_mm(10)
    for name, nodes, reach in (("x_mm", x_mm, np.ptp(x_mm)), ("y_mm", y_mm, np.ptp(y_mm)), ("z_mm", z_mm, z_mm[-1])):
        if len(nodes) < 3:
            raise InputError(f"{name}: a zoom scan needs at least 3 points along each axis, and has {len(nodes)}")
        if reach < side - 0.05:  # the standard rounds the side to 21.5 mm
            raise InputError(
                f"{name}: the scan reaches over {reach:.4g} mm, too little for a 10 g cube of {side:.1f} mm"
            )
        if reach > 1000:
            raise InputError(f"{name}: the scan reaches over {reach:.4g} mm; are its coordinates in millimetres?")
    if z_mm[0] > _DEEPEST_FIRST_POINT_MM:
        raise InputError(f"z_mm: the first layer is {z_mm[0]:g} mm from the surface, too deep to extrapolate from")


def _search(volume: Volume, model: DepthModel, side: float) -> Cube:
    (x, across_x, at_x), (y, across_y, at_y) = (_squares(nodes, side) for nodes in (volume.x_mm, volume.y_mm))
    means = across_x @ interpolate(volume.x_mm, volume.y_mm, model.column_means(side), x, y) @ across_y.T
    i, j = np.unravel_index(means.argmax(), means.shape)
    on_edge = i in (0, len(at_x) - 1) or j in (0, len(at_y) - 1)
    # On a plateau the best cube lies wherever rounding puts it, and nothing higher is to be found outside.
    rises = means[i, j] - means[len(at_x) // 2, len(at_y) // 2] > 1e-4 * abs(means[i, j])
    return Cube(float(means[i, j]), float(at_x[i]), float(at_y[j]), bool(on_edge and rises))


def _squares(nodes: Reals, side: float) -> tuple[Reals, Reals, Reals]:
    """Return the centres of fine cells along an axis, the matrix that averages them over each place of a
    cube's side, and those places."""
    span = float(np.ptp(nodes))
    edges = np.linspace(nodes[0], nodes[-1], min(math.ceil(span / side * _STEPS_A_SIDE), _MOST_STEPS) + 1)
    slack = max(span - side, 0)
    places = nodes[0] + (span - slack) / 2 + np.linspace(0, slack, 2 * math.ceil(slack / (edges[1] - edges[0]) / 2) + 1)
    overlap = np.diff(np.clip(edges, places[:, None] - side / 2, places[:, None] + side / 2), axis=1)
    return (edges[1:] + edges[:-1]) / 2, overlap / overlap.sum(axis=1, keepdims=True), places
