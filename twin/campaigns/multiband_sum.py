"""The SAR of transmitters that are on together, from each one's own scans (IEC 62209-2, 6.3.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.evaluation.cube import evaluate
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel
from sartwin.twin.measurement.evaluation.interpolation import interpolate
from sartwin.twin.measurement.evaluation.volume import Volume

_APART_PERCENT = 5.0
_STEP_MM = 3.0
_DEPTHS_MM = np.array([0.0, 2, 4, 7, 11, 16, 22])


class Scanned(NamedTuple):
    """One transmitter's reported SAR, and the scans that it came from, scaled alike."""

    sar_w_per_kg: float
    area: Volume
    zoom: Volume


def peaks_are_apart(scans: Sequence[Scanned]) -> bool:
    """Method 2: return whether the area scans' sum peaks less than 5 % above the highest of them alone."""
    maps = _on_one_grid(scans)[2]
    return bool(maps.sum(axis=0).max() < maps.max() * (1 + _APART_PERCENT / 100))


def from_area_scans(scans: Sequence[Scanned], mass_g: int) -> tuple[float, tuple[float, float]]:
    """Method 3: return the highest cube of the summed volumes, and its place.

    Each volume is an area scan that falls with depth as its zoom scan does, scaled to give its own measured cube.
    """
    x, y, maps = _on_one_grid(scans)
    total = np.zeros((len(x), len(y), len(_DEPTHS_MM)))
    for scan, across in zip(scans, maps, strict=True):
        columns = DepthModel(scan.zoom).at(_DEPTHS_MM).reshape(-1, len(_DEPTHS_MM))
        volume = across[:, :, None] * (np.maximum(columns[:, 0], 0) ** 2 @ columns)
        total += (
            volume
            * scan.sar_w_per_kg
            / evaluate(Volume(x, y, _DEPTHS_MM, volume / volume.max()))[mass_g > 1].sar_w_per_kg
            / volume.max()
        )
    cube = evaluate(Volume(x, y, _DEPTHS_MM, total))[mass_g > 1]
    return cube.sar_w_per_kg, (cube.x_mm, cube.y_mm)


def from_volume_scans(volumes: Sequence[Volume], mass_g: int, *, turn: bool) -> float:
    """Method 4: return the highest cube of the sum of scans on one grid."""
    first = volumes[0]
    total = Volume(first.x_mm, first.y_mm, first.z_mm, np.sum([volume.sar_w_per_kg for volume in volumes], axis=0))
    return evaluate(total, turn=turn)[mass_g > 1].sar_w_per_kg


def _on_one_grid(scans: Sequence[Scanned]) -> tuple[Reals, Reals, Reals]:
    """Return a grid over all of some area scans, and each one on it. Beyond its border a scan keeps its last values."""
    lines = []
    for nodes in ([scan.area.x_mm for scan in scans], [scan.area.y_mm for scan in scans]):
        low, high = min(n[0] for n in nodes), max(n[-1] for n in nodes)
        if high - low < 22:
            raise InputError("campaign.combination: the area scans are too small to be added")
        lines.append(np.linspace(low, high, round((high - low) / _STEP_MM) + 1))
    x, y = lines
    maps = [
        interpolate(a.x_mm, a.y_mm, a.sar_w_per_kg[:, :, 0], x.clip(*a.x_mm[[0, -1]]), y.clip(*a.y_mm[[0, -1]]))
        for _, a, _ in scans
    ]
    return x, y, np.maximum(maps, 0)
