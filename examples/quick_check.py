"""A user's own procedure: one zoom scan over the feed point, with no area scan.

Run it with `sartwin run quick-check.toml`.
"""

import math

import numpy as np

from sartwin.twin import Bench, Check, Result, Scanner, Settings, detect_surface, evaluate, zero

REFERENCE_DEPTH_MM = 3.0
ZOOM_DEPTHS_MM = np.array([2.0, 5, 9, 15, 23])


def quick_check(bench: Bench, settings: Settings) -> Result:
    """Take one zoom scan between two reference readings, and check that it holds the 1 g cube."""
    x, y = bench.device.centre_mm
    zero(bench)
    scanner = Scanner(bench, settings, detect_surface(bench, [(x, y)]))
    offsets_mm = np.linspace(-12, 12, int(settings.options.get("points_across", 5)))

    bench.transmitter.set_output(True)
    reference_sar = scanner.point(x, y, REFERENCE_DEPTH_MM)
    zoom = scanner.grid(x + offsets_mm, y + offsets_mm, ZOOM_DEPTHS_MM)
    drift_db = 10 * math.log10(scanner.point(x, y, REFERENCE_DEPTH_MM) / reference_sar)
    bench.transmitter.set_output(False)

    cube_1g, cube_10g = evaluate(zoom)
    centred = Check("centred", not cube_1g.touches_edge, f"the peak is at ({cube_1g.x_mm:.1f}, {cube_1g.y_mm:.1f}) mm")
    return Result(cube_1g.sar_w_per_kg, cube_10g.sar_w_per_kg, drift_db, checks=(centred,), scans={"zoom": zoom})
