"""The search for the highest cube in a zoom scan (IEC 62209-1, Annex C; IEC 62209-2, 6.4)."""

import math
from dataclasses import dataclass

import numpy as np

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel
from sartwin.twin.measurement.evaluation.interpolation import interpolate
from sartwin.twin.measurement.evaluation.volume import Volume

_STEPS_A_SIDE = 40
_TURNS_DEG = (15.0, 30.0, 45.0, 60.0, 75.0)
_MOST_W_PER_KG = 1e7
_MOST_STEPS = 1500
_DEEPEST_FIRST_POINT_MM = 10.0


@dataclass(frozen=True)
class Cube:
    """A cube's mean SAR, and the centre of its face on the surface."""

    sar_w_per_kg: float
    x_mm: float
    y_mm: float
    touches_edge: bool = False  # so a higher cube may lie outside the scan (IEC 62209-2, 6.4.4)
    turn_deg: float = 0.0


def evaluate(volume: Volume, *, turn: bool = False) -> tuple[Cube, Cube]:
    """Return the highest 1 g cube and the highest 10 g cube of a zoom scan.

    The cubes lie along the scan's axes. With `turn` they are also turned about the normal, as on a curved shell.
    """
    check_extent(volume.x_mm, volume.y_mm, volume.z_mm)
    _check_values(volume)
    model = DepthModel(volume)
    cube_1g, cube_10g = (_search(volume, model, cube_side_mm(mass_g), turn) for mass_g in (1, 10))
    return cube_1g, cube_10g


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


def _check_values(volume: Volume) -> None:
    """Refuse a marker or an overload code among the readings, which would pass for a field."""
    sar = volume.sar_w_per_kg
    for value, wrong in ((sar.max(), sar.max() > _MOST_W_PER_KG), (sar.min(), sar.min() < -max(sar.max(), 0.1))):
        if wrong:
            i, j, k = np.argwhere(sar == value)[0]
            place = f"({volume.x_mm[i]:g}, {volume.y_mm[j]:g}, {volume.z_mm[k]:g}) mm"
            raise InputError(f"sar_w_per_kg: {value:g} at {place} cannot be a reading; is it a marker for a bad one?")


def check_measured(volume: Volume) -> None:
    """Raise `InputError` unless a scan from outside could be evaluated, with z counted the right way."""
    first, last = volume.sar_w_per_kg[:, :, [0, -1]].mean(axis=(0, 1))
    if last > 1.2 * abs(first) and last > volume.sar_w_per_kg[:, :, -1].std() / 3:
        raise InputError("z_mm: SAR rises with z, which must count from the inner surface into the liquid")
    check_extent(volume.x_mm, volume.y_mm, volume.z_mm)
    _check_values(volume)


def _search(volume: Volume, model: DepthModel, side: float, turn: bool) -> Cube:
    (x, across_x, at_x), (y, across_y, at_y) = (_squares(nodes, side) for nodes in (volume.x_mm, volume.y_mm))
    sar = interpolate(volume.x_mm, volume.y_mm, model.column_means(side), x, y)
    cubes = [_highest(across_x @ sar @ across_y.T, at_x, at_y, 0.0)]
    for angle in _TURNS_DEG if turn else ():
        square = _turned_square(side, angle, x[1] - x[0], y[1] - y[0])
        if all(np.less(square.shape, sar.shape)):
            (i, j), spectrum = np.array(square.shape) // 2, np.fft.rfft2(sar) * np.fft.rfft2(square, sar.shape)
            cubes.append(_highest(np.fft.irfft2(spectrum, sar.shape)[2 * i :, 2 * j :], x[i:-i], y[j:-j], angle))
    return max(cubes, key=lambda cube: cube.sar_w_per_kg)


def _highest(means: Reals, at_x: Reals, at_y: Reals, turn_deg: float) -> Cube:
    i, j = np.unravel_index(means.argmax(), means.shape)
    on_edge = i in (0, len(at_x) - 1) or j in (0, len(at_y) - 1)
    # On a plateau the best cube lies wherever rounding puts it, and nothing higher is to be found outside.
    rises = means[i, j] - means[len(at_x) // 2, len(at_y) // 2] > 1e-4 * abs(means[i, j])
    return Cube(float(means[i, j]), float(at_x[i]), float(at_y[j]), bool(on_edge and rises), turn_deg)


def _turned_square(side: float, degrees: float, step_x: float, step_y: float) -> Reals:
    """Return the weights of the fine cells that a turned square covers, in part or whole."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    nx, ny = (math.ceil(side * (cos + sin) / 2 / step) for step in (step_x, step_y))
    x, y = step_x * np.arange(-nx, nx + 1), step_y * np.arange(-ny, ny + 1)
    along, across = np.abs(x[:, None] * cos + y * sin), np.abs(y * cos - x[:, None] * sin)
    weights = np.clip(0.5 + (side / 2 - along) / step_x, 0, 1) * np.clip(0.5 + (side / 2 - across) / step_y, 0, 1)
    return weights / weights.sum()


def _squares(nodes: Reals, side: float) -> tuple[Reals, Reals, Reals]:
    """Return the centres of fine cells along an axis, the matrix that averages them over each place of a
    cube's side, and those places."""
    span = float(np.ptp(nodes))
    edges = np.linspace(nodes[0], nodes[-1], min(math.ceil(span / side * _STEPS_A_SIDE), _MOST_STEPS) + 1)
    slack = max(span - side, 0)
    places = nodes[0] + (span - slack) / 2 + np.linspace(0, slack, 2 * math.ceil(slack / (edges[1] - edges[0]) / 2) + 1)
    overlap = np.diff(np.clip(edges, places[:, None] - side / 2, places[:, None] + side / 2), axis=1)
    return (edges[1:] + edges[:-1]) / 2, overlap / overlap.sum(axis=1, keepdims=True), places
