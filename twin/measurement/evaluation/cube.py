"""Find the peak spatial-average SAR of a zoom scan (IEC 62209-1, Annex C; IEC 62209-2, 6.4)."""

import math
import warnings
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.evaluation.bad_readings import (
    MAX_NOISE_W_PER_KG,
    MAX_SAR_W_PER_KG,
    describe,
    find_bad_readings,
    replace_bad_readings,
)
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel
from sartwin.twin.measurement.evaluation.interpolation import interpolate
from sartwin.twin.measurement.evaluation.volume import Volume

_CELLS_PER_CUBE_SIDE = 40
_MAX_CELLS_PER_AXIS = 1500
_TURNS_DEG = (15.0, 30.0, 45.0, 60.0, 75.0)
_PLATEAU_RISE = 1e-4  # a highest cube that exceeds the central one by less than this share is on a plateau

_MAX_EXTENT_MM = 1000.0
_MAX_FIRST_POINT_MM = 10.0
_SIDE_ROUNDING_MM = 0.05  # the standard rounds the 10 g cube's side to 21.5 mm
_MAX_RISE_WITH_DEPTH = 1.2  # the mean of the last layer over that of the first


@dataclass(frozen=True)
class Cube:
    """An averaging cube of 1 g or 10 g with one face on the shell's inner surface, as `evaluate` returns it.

    Attributes:
        sar_w_per_kg: The mean SAR over the cube, in W/kg.
        x_mm: The x of the cube's centre in mm, in the scan's coordinates. `Surface.locate` converts the coordinates
            of a patch on a curved shell to the phantom's.
        y_mm: The y of the cube's centre in mm, in the scan's coordinates.
        touches_edge: True if the cube touches the side of the scan, so that a higher cube may lie outside. The zoom
            scan should then be repeated, centred on this cube (IEC 62209-2, 6.4.4).
        turn_deg: The cube's rotation about the shell's normal in degrees, from x towards y.
    """

    sar_w_per_kg: float
    x_mm: float
    y_mm: float
    touches_edge: bool = False
    turn_deg: float = 0.0


def evaluate(
    volume: Volume, *, turn: bool = False, bad_readings: Literal["warn", "refuse", "replace", "keep"] = "warn"
) -> tuple[Cube, Cube]:
    """Find the peak spatial-average SAR of a zoom scan, over 1 g and over 10 g.

    Each column of the scan is extrapolated to the surface and averaged over the cube's depth. Those means are
    interpolated by quintic splines, and a square of 10 mm or 21.544 mm slides over the map in steps of 1/40 of its
    side. Readings at or below the noise, negative ones too, are neither dropped nor clipped.

    Args:
        volume: The zoom scan. It needs at least three points along each axis. It must span the 21.5 mm of a 10 g cube
            along x and y, reach that depth, and have its first layer at most 10 mm from the surface.
        turn: If true, the cubes are also turned about the normal in steps of 15°, as IEC 62209-1, Annex C asks for on
            a curved shell. If false, they lie along the scan's axes.
        bad_readings: What to do about a dropout, a spike or another reading that its neighbours contradict. "warn"
            evaluates the scan as it is and issues a `UserWarning` that names the point, so that a procedure can go on
            to report its own checks. "refuse" raises `InputError`, "replace" takes the value that the neighbours
            imply, and "keep" does not look for such readings.

    Returns:
        The highest 1 g cube and the highest 10 g cube.

    Raises:
        InputError: If the grid does not meet those conditions or spans over 1000 mm, or if a value cannot be a
            reading, such as an overload code, and is not replaced.
    """
    if bad_readings not in ("warn", "refuse", "replace", "keep"):
        raise InputError(f'bad_readings: should be "warn", "refuse", "replace" or "keep", not {bad_readings!r}')
    bad = [] if bad_readings == "keep" else find_bad_readings(volume.axes_mm, volume.sar_w_per_kg)
    if bad and bad_readings == "replace":
        volume = Volume(*volume.axes_mm, replace_bad_readings(volume.axes_mm, volume.sar_w_per_kg, bad)[0])
    elif bad:
        message = f'the scan has {describe(bad)}. Measure that point again, or pass bad_readings="replace"'
        if bad_readings == "refuse" or any(reading.kind == "marker" for reading in bad):
            raise InputError(f"sar_w_per_kg: a value cannot be a reading; {message}")
        warnings.warn(message, stacklevel=2)
    return find_cubes(volume, turn=turn)


def find_cubes(volume: Volume, *, turn: bool = False) -> tuple[Cube, Cube]:
    """Do the work of `evaluate`, for a scan that is computed, or whose bad readings the caller reports itself."""
    check_extent(volume.x_mm, volume.y_mm, volume.z_mm)
    _check_values(volume)
    depth_model = DepthModel(volume)
    cube_1g, cube_10g = (_find_highest_cube(volume, depth_model, cube_side_mm(mass_g), turn) for mass_g in (1, 10))
    return cube_1g, cube_10g


def check_extent(x_mm: Reals, y_mm: Reals, z_mm: Reals) -> None:
    """Raise `InputError` unless a grid can hold a 10 g cube and be extrapolated to the surface."""
    side_mm = cube_side_mm(10)
    for name, nodes, span_mm in (("x_mm", x_mm, np.ptp(x_mm)), ("y_mm", y_mm, np.ptp(y_mm)), ("z_mm", z_mm, z_mm[-1])):
        if len(nodes) < 3:
            raise InputError(f"{name}: a zoom scan needs at least 3 points along each axis, and has {len(nodes)}")
        if span_mm < side_mm - _SIDE_ROUNDING_MM:
            raise InputError(f"{name}: the scan spans {span_mm:.4g} mm, but a 10 g cube needs {side_mm:.1f} mm")
        if span_mm > _MAX_EXTENT_MM:
            raise InputError(f"{name}: the scan spans {span_mm:.4g} mm; check that its coordinates are in millimetres")
    if z_mm[0] > _MAX_FIRST_POINT_MM:
        raise InputError(
            f"z_mm: the first layer is {z_mm[0]:g} mm from the surface; it must be within {_MAX_FIRST_POINT_MM:g} mm "
            "to be extrapolated"
        )


def check_measured(volume: Volume) -> None:
    """Raise `InputError` unless an imported scan can be evaluated, and its z counts into the liquid."""
    remedy = "give the z of the liquid's surface with --surface-z-mm (`surface_z_mm` in a scenario)"
    first_layer, last_layer = volume.sar_w_per_kg[:, :, [0, -1]].mean(axis=(0, 1))
    above_noise = last_layer > volume.sar_w_per_kg[:, :, -1].std() / 3
    if last_layer > _MAX_RISE_WITH_DEPTH * abs(first_layer) and above_noise:
        raise InputError(f"z_mm: SAR rises with z, so the surface is not at z = 0; {remedy}")
    if volume.z_mm[0] > _MAX_FIRST_POINT_MM:
        raise InputError(
            f"z_mm: the first layer is {volume.z_mm[0]:g} mm from the surface, too far to extrapolate; {remedy}"
        )
    check_extent(volume.x_mm, volume.y_mm, volume.z_mm)
    _check_values(volume)


def _check_values(volume: Volume) -> None:
    """Refuse an overload code such as 9.9e37, or a placeholder such as −999, which would be evaluated as SAR."""
    sar = volume.sar_w_per_kg
    if sar.max() > MAX_SAR_W_PER_KG:
        value = sar.max()
    elif sar.min() < -max(sar.max(), MAX_NOISE_W_PER_KG):
        value = sar.min()
    else:
        return
    i, j, k = np.argwhere(sar == value)[0]
    place = f"({volume.x_mm[i]:g}, {volume.y_mm[j]:g}, {volume.z_mm[k]:g}) mm"
    raise InputError(
        f"sar_w_per_kg: {value:g} at {place} cannot be a reading; if it marks a bad point, measure that point again"
    )


class _SlidingAverage(NamedTuple):
    """The average over a cube's side, as the cube slides along one axis of a scan."""

    cells_mm: Reals  # the centres of the fine cells that the axis is divided into
    centres_mm: Reals  # the positions of the cube's centre
    weights: Reals  # each cell's weight in each position's average, as [position, cell]


def _sliding_average(nodes_mm: Reals, side_mm: float) -> _SlidingAverage:
    span_mm = float(np.ptp(nodes_mm))
    cell_count = min(math.ceil(span_mm / side_mm * _CELLS_PER_CUBE_SIDE), _MAX_CELLS_PER_AXIS)
    edges = np.linspace(nodes_mm[0], nodes_mm[-1], cell_count + 1)
    travel_mm = max(span_mm - side_mm, 0)
    position_count = 2 * math.ceil(travel_mm / (edges[1] - edges[0]) / 2) + 1  # odd, to include the scan's centre
    centres = nodes_mm[0] + (span_mm - travel_mm) / 2 + np.linspace(0, travel_mm, position_count)
    overlaps = np.diff(np.clip(edges, centres[:, None] - side_mm / 2, centres[:, None] + side_mm / 2), axis=1)
    return _SlidingAverage((edges[1:] + edges[:-1]) / 2, centres, overlaps / overlaps.sum(axis=1, keepdims=True))


def _find_highest_cube(volume: Volume, depth_model: DepthModel, side_mm: float, turn: bool) -> Cube:
    """Return the highest cube of one size: along the scan's axes, or with `turn` at the best of several angles."""
    along_x = _sliding_average(volume.x_mm, side_mm)
    along_y = _sliding_average(volume.y_mm, side_mm)
    x, y = along_x.cells_mm, along_y.cells_mm
    sar = interpolate(volume.x_mm, volume.y_mm, depth_model.column_means(side_mm), x, y)
    cubes = [_highest_of(along_x.weights @ sar @ along_y.weights.T, along_x.centres_mm, along_y.centres_mm, 0.0)]
    for turn_deg in _TURNS_DEG if turn else ():
        square = _turned_square(side_mm, turn_deg, x[1] - x[0], y[1] - y[0])
        if all(np.less(square.shape, sar.shape)):
            # Convolve by FFT, and keep the positions at which the whole square is inside the scan.
            means = np.fft.irfft2(np.fft.rfft2(sar) * np.fft.rfft2(square, sar.shape), sar.shape)
            i, j = np.array(square.shape) // 2
            cubes.append(_highest_of(means[2 * i :, 2 * j :], x[i:-i], y[j:-j], turn_deg))
    return max(cubes, key=lambda cube: cube.sar_w_per_kg)


def _highest_of(means: Reals, x_mm: Reals, y_mm: Reals, turn_deg: float) -> Cube:
    """Return the highest cube in a map of cubes' mean SAR, indexed by the x and y of their centres."""
    i, j = np.unravel_index(means.argmax(), means.shape)
    on_edge = i in (0, len(x_mm) - 1) or j in (0, len(y_mm) - 1)
    # On a plateau the highest cube lies wherever rounding puts it, and no higher one lies outside.
    above_centre = means[i, j] - means[len(x_mm) // 2, len(y_mm) // 2] > _PLATEAU_RISE * abs(means[i, j])
    return Cube(float(means[i, j]), float(x_mm[i]), float(y_mm[j]), bool(on_edge and above_centre), turn_deg)


def _turned_square(side_mm: float, turn_deg: float, step_x_mm: float, step_y_mm: float) -> Reals:
    """Return the weights of the fine cells that a turned square covers, in part or in whole. They add up to 1."""
    cos, sin = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
    nx, ny = (math.ceil(side_mm * (cos + sin) / 2 / step) for step in (step_x_mm, step_y_mm))
    x = step_x_mm * np.arange(-nx, nx + 1)[:, None]
    y = step_y_mm * np.arange(-ny, ny + 1)
    covered_along = np.clip(0.5 + (side_mm / 2 - np.abs(x * cos + y * sin)) / step_x_mm, 0, 1)
    covered_across = np.clip(0.5 + (side_mm / 2 - np.abs(y * cos - x * sin)) / step_y_mm, 0, 1)
    weights = covered_along * covered_across
    return weights / weights.sum()
