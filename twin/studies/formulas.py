"""The standard's own formulas for the rows of a budget (IEC 62209-2, 7.2). All give per cent."""

import math
from collections.abc import Sequence

import numpy as np

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.field import cube_flat
from sartwin.fdtd.sources.reference_functions import FUNCTIONS, FunctionName
from sartwin.twin.measurement.evaluation.cube import evaluate
from sartwin.twin.measurement.evaluation.volume import Volume


def isotropy(axial_db: float, hemispherical_db: float, weight: float = 0.5) -> float:
    axial, hemispherical = (from_db(db) for db in (axial_db, hemispherical_db))
    return math.sqrt((1 - weight) * axial**2 + weight * hemispherical**2)


def from_db(db: float) -> float:
    return float(100 * (10 ** (db / 10) - 1))


def boundary(error_percent: float, first_mm: float, step_mm: float, delta_mm: float, frequency_mhz: float) -> float:
    """7.2.2.6, from the error at the first point."""
    if frequency_mhz > 3000:
        return error_percent * delta_mm / (delta_mm - first_mm) if first_mm < delta_mm else 50.0
    return (
        error_percent * (first_mm + step_mm) ** 2 / (2 * step_mm) * math.exp(-2 * first_mm / delta_mm) / (delta_mm / 2)
    )


def response_time(response_s: float, dwell_s: float) -> float:
    """7.2.2.8: nothing after twice the time to 90 %, and else what is left of a step."""
    return 0.0 if dwell_s >= 2 * response_s else float(100 * 10 ** (-dwell_s / response_s))


def integration_of_frames(layers: Sequence[tuple[float, float]], window_s: float) -> float:
    """7.2.2.9 b, from each layer of a TDMA signal as its frame's seconds and its idle share."""
    return 100 * sum(frame_s / window_s * idle for frame_s, idle in layers)


def position(error_mm: float, delta_mm: float) -> float:
    """7.2.3.1 and 7.2.3.3."""
    return 100 * error_mm / (delta_mm / 2)


def shell(tolerance_mm: float, distance_mm: float, permittivity_off: float = 0.0) -> float:
    """7.2.3.2, without sag. The source is taken to be 5 mm away in Part 2, and 10 mm in Part 1."""
    return math.hypot(100 * ((1 + tolerance_mm / distance_mm) ** 2 - 1), 5 * permittivity_off)


def post_processing(across_mm: Reals, z_mm: Reals, names: Sequence[FunctionName]) -> tuple[float, float]:
    """7.2.5.3.2: the worst reference function at each offset of a zoom grid, and the root mean square of those."""
    nodes, results = np.arange(-40.0, 41), []
    for n, mass in enumerate((1, 10)):
        reach, errors = int((np.ptp(across_mm) - cube_side_mm(mass)) / 2), []
        offsets = [pair for d in range(-reach, reach + 1) for pair in ((d, 0), (0, d))]
        for name in names:

            def sample(x: Reals, y: Reals, z: Reals, name: FunctionName = name) -> Reals:
                return FUNCTIONS[name](*np.meshgrid(x, y, z, indexing="ij"))

            exact = cube_flat.peak_cube(sample, (nodes, nodes, nodes), mass).sar_w_per_kg
            grids = ((across_mm + dx, across_mm + dy, z_mm) for dx, dy in offsets)
            errors.append([evaluate(Volume(*grid, sample(*grid)))[n].sar_w_per_kg / exact - 1 for grid in grids])
        results.append(float(100 * np.sqrt(np.mean(np.abs(errors).max(axis=0) ** 2))))
    return results[0], results[1]
