"""The combined SAR of simultaneous transmitters, from the scans of each one alone (IEC 62209-2, 6.3.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.evaluation.cube import Cube, find_cubes
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel
from sartwin.twin.measurement.evaluation.interpolation import interpolate
from sartwin.twin.measurement.evaluation.volume import Volume

# The grid on which the transmitters' SAR is added.
_STEP_MM = 3.0
_DEPTHS_MM = np.array([0.0, 2, 4, 7, 11, 16, 22])
_MIN_EXTENT_MM = 22  # to hold a 10 g cube, whose side is 21.5 mm


class TransmitterScans(NamedTuple):
    """One transmitter's reported SAR, and the area and zoom scans that it came from, all scaled by the same factor."""

    sar_w_per_kg: float
    area: Volume
    zoom: Volume


def peaks_are_separate(transmitters: Sequence[TransmitterScans], max_increase_percent: float) -> bool:
    """Return whether the sum of the area scans peaks less than so much above the highest of them alone (method 2)."""
    _, _, maps = _on_common_grid([transmitter.area for transmitter in transmitters])
    return bool(maps.sum(axis=0).max() < maps.max() * (1 + max_increase_percent / 100))


def from_area_scans(transmitters: Sequence[TransmitterScans], mass_g: int) -> Cube:
    """Return the peak cube of the sum of the transmitters' estimated SAR volumes (method 3).

    Each volume is an area scan that decays with depth as its zoom scan does. It is scaled so that its own peak cube
    equals the transmitter's reported SAR.
    """
    x, y, maps = _on_common_grid([transmitter.area for transmitter in transmitters])
    total = np.zeros((len(x), len(y), len(_DEPTHS_MM)))
    for transmitter, area_map in zip(transmitters, maps, strict=True):
        volume = area_map[:, :, None] * _depth_profile(transmitter.zoom)
        normalised_cube = _peak_cube(Volume(x, y, _DEPTHS_MM, volume / volume.max()), mass_g)
        total += volume * transmitter.sar_w_per_kg / normalised_cube.sar_w_per_kg / volume.max()
    return _peak_cube(Volume(x, y, _DEPTHS_MM, total), mass_g)


def from_volume_scans(volumes: Sequence[Volume], mass_g: int, *, turn: bool) -> Cube:
    """Return the peak cube of the sum of zoom scans that share one grid (method 4).

    With `turn`, cubes are also rotated about the surface normal, as on a curved shell.
    """
    first = volumes[0]
    total = np.sum([volume.sar_w_per_kg for volume in volumes], axis=0)
    return _peak_cube(Volume(first.x_mm, first.y_mm, first.z_mm, total), mass_g, turn=turn)


def _peak_cube(volume: Volume, mass_g: int, *, turn: bool = False) -> Cube:
    cube_1g, cube_10g = find_cubes(volume, turn=turn)
    return cube_1g if mass_g == 1 else cube_10g


def _depth_profile(zoom: Volume) -> Reals:
    """Return a zoom scan's decay with depth, unnormalised. Each column is weighted by its surface SAR squared."""
    columns = DepthModel(zoom).at(_DEPTHS_MM).reshape(-1, len(_DEPTHS_MM))
    weights = np.maximum(columns[:, 0], 0) ** 2
    profile: Reals = weights @ columns
    return profile


def _on_common_grid(areas: Sequence[Volume]) -> tuple[Reals, Reals, Reals]:
    """Return the x and y of a grid that covers all the area scans, and their SAR on it as `[scan, x, y]`.

    Beyond its own border, a scan keeps the values that it has at that border.
    """
    x = _covering_axis([area.x_mm for area in areas])
    y = _covering_axis([area.y_mm for area in areas])
    maps = []
    for area in areas:
        inside_x = x.clip(area.x_mm[0], area.x_mm[-1])
        inside_y = y.clip(area.y_mm[0], area.y_mm[-1])
        maps.append(interpolate(area.x_mm, area.y_mm, area.sar_w_per_kg[:, :, 0], inside_x, inside_y))
    return x, y, np.maximum(maps, 0)


def _covering_axis(axes_mm: Sequence[Reals]) -> Reals:
    low = min(axis[0] for axis in axes_mm)
    high = max(axis[-1] for axis in axes_mm)
    if high - low < _MIN_EXTENT_MM:
        raise InputError(
            f"campaign.combination: the area scans are too small to be added; they must span {_MIN_EXTENT_MM} mm"
        )
    return np.linspace(low, high, round((high - low) / _STEP_MM) + 1)
