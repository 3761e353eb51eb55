"""The standard's formulas for the rows of a budget (IEC 62209-2, 7.2). Each returns per cent of SAR.

`delta_mm` is the penetration depth δ of the liquid.
"""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.field import cube_flat
from sartwin.fdtd.sources.reference_functions import FUNCTIONS, FunctionName
from sartwin.twin.measurement.evaluation.cube import find_cubes
from sartwin.twin.measurement.evaluation.volume import Volume

HIGH_BAND_MHZ = 3000  # above this frequency the standard uses other formulas
DEFAULT_BOUNDARY_PERCENT = 50.0  # the standard's value where its formula does not apply
_PERCENT_PER_SHELL_PERMITTIVITY = 5
_PEAK_SEARCH_MM = 40.0  # how far from the origin the exact peak of a reference function is sought


def percent_from_db(db: float) -> float:
    """Return the change of a power, in per cent, for a change in dB."""
    return float(100 * (10 ** (db / 10) - 1))


def isotropy(axial_db: float, hemispherical_db: float, weight: float = 0.5) -> float:
    """Return the isotropy error (7.2.2.2). `weight` is the share of the hemispherical isotropy in the variance."""
    axial = percent_from_db(axial_db)
    hemispherical = percent_from_db(hemispherical_db)
    return math.sqrt((1 - weight) * axial**2 + weight * hemispherical**2)


def boundary(error_percent: float, first_mm: float, step_mm: float, delta_mm: float, frequency_mhz: float) -> float:
    """Return the boundary effect (7.2.2.6), from the error at the first point, its depth and the step to the second."""
    if frequency_mhz > HIGH_BAND_MHZ:
        return error_percent * delta_mm / (delta_mm - first_mm) if first_mm < delta_mm else DEFAULT_BOUNDARY_PERCENT
    decay = math.exp(-2 * first_mm / delta_mm)
    return error_percent * (first_mm + step_mm) ** 2 / (2 * step_mm) * decay / (delta_mm / 2)


def response_time(response_s: float, dwell_s: float) -> float:
    """Return the part of a step that is still missing after the dwell (7.2.2.8).

    `response_s` is the time to 90 % of a step. After twice that time, the standard takes the error as 0.
    """
    return 0.0 if dwell_s >= 2 * response_s else float(100 * 10 ** (-dwell_s / response_s))


def integration_of_frames(layers: Sequence[tuple[float, float]], window_s: float) -> float:
    """Return the integration error of a TDMA signal (7.2.2.9 b). Each layer is a frame in s and its idle fraction."""
    return 100 * sum(frame_s / window_s * idle for frame_s, idle in layers)


def position(error_mm: float, delta_mm: float) -> float:
    """Return the effect of an error in the probe's distance from the shell (7.2.3.1 and 7.2.3.3)."""
    return 100 * error_mm / (delta_mm / 2)


def shell(tolerance_mm: float, distance_mm: float, permittivity_tolerance: float = 0.0) -> float:
    """Return the effect of the shell's tolerances, without sag, on a source `distance_mm` from the liquid (7.2.3.2)."""
    distance_percent = 100 * ((1 + tolerance_mm / distance_mm) ** 2 - 1)
    return math.hypot(distance_percent, _PERCENT_PER_SHELL_PERMITTIVITY * permittivity_tolerance)


def post_processing(across_mm: Reals, z_mm: Reals, names: Sequence[FunctionName]) -> tuple[float, float]:
    """Return the post-processing error of a zoom grid for 1 g and 10 g (7.2.5.3.2).

    The grid is shifted along x and along y in steps of 1 mm. The result is the root mean square, over the shifts, of
    the largest error among the reference functions.
    """
    percents = []
    for n, mass_g in enumerate((1, 10)):
        max_shift_mm = int((np.ptp(across_mm) - cube_side_mm(mass_g)) / 2)
        shifts_mm = [xy for d in range(-max_shift_mm, max_shift_mm + 1) for xy in ((d, 0), (0, d))]
        grids = [(across_mm + dx, across_mm + dy, z_mm) for dx, dy in shifts_mm]
        errors = []  # [function, shift]
        for name in names:
            sample = partial(_sample_function, name)
            exact = _exact_peak(name, mass_g)
            errors.append([find_cubes(Volume(*grid, sample(*grid)))[n].sar_w_per_kg / exact - 1 for grid in grids])
        worst = np.abs(errors).max(axis=0)
        percents.append(float(100 * np.sqrt(np.mean(worst**2))))
    return percents[0], percents[1]


@cache
def _exact_peak(name: FunctionName, mass_g: int) -> float:
    nodes_mm = np.arange(-_PEAK_SEARCH_MM, _PEAK_SEARCH_MM + 1)
    return cube_flat.peak_cube(partial(_sample_function, name), (nodes_mm, nodes_mm, nodes_mm), mass_g).sar_w_per_kg


def _sample_function(name: FunctionName, x_mm: Reals, y_mm: Reals, z_mm: Reals) -> Reals:
    return FUNCTIONS[name](*np.meshgrid(x_mm, y_mm, z_mm, indexing="ij"))
