"""Compare the grid of a zoom scan from elsewhere with a rule set's limits."""

from collections.abc import Iterator

import numpy as np

from sartwin.fdtd.base.constants import cube_side_mm
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.rules.tables import Rules

LOOSEST_FREQUENCY_MHZ = 835.0
"""A frequency at which each built-in rule set allows its coarsest grid."""

_ROUNDING = 1.02  # reported positions are not exact


def coarse_grid_warnings(zoom: Volume, rules: Rules, sar_1g_w_per_kg: float, where: str) -> Iterator[str]:
    """Yield a warning for each step that is over its limit. `where` says at which frequency the limits hold."""
    limits, z = rules.zoom_scan, zoom.z_mm
    step_limit_mm = limits.step_limit_mm(sar_1g_w_per_kg)
    gaps_mm = np.diff(z)[z[:-1] < cube_side_mm(10)]  # deeper layers are in no cube
    is_graded = (
        limits.graded is not None
        and gaps_mm[0] <= _ROUNDING * limits.graded.max_first_gap_mm
        and (gaps_mm[1:] <= _ROUNDING * limits.graded.max_growth * gaps_mm[:-1]).all()
    )
    steps = [
        ("the step along x", np.diff(zoom.x_mm).max(), step_limit_mm, limits.clause),
        ("the step along y", np.diff(zoom.y_mm).max(), step_limit_mm, limits.clause),
        ("the step along z", 0 if is_graded else gaps_mm.max(), limits.max_z_step_mm, limits.clause),
        ("the first layer's depth", z[0], rules.scan.max_first_point_mm, rules.scan.clause),
    ]
    for name, value_mm, limit_mm, clause in steps:
        if value_mm > _ROUNDING * limit_mm:
            yield (
                f"{name} is {value_mm:.3g} mm, but {clause} allows at most {limit_mm:.3g} mm {where}, "
                "so the result may be far off"
            )
