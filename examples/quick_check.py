"""A user's own procedure: one zoom scan over the feed, with no area scan. Run it by `sartwin run quick-check.toml`."""

import math

import numpy as np

from sartwin.twin import Bench, Check, Result, Scanner, Settings, detect_surface, evaluate, zero


def quick_check(bench: Bench, settings: Settings) -> Result:
    x, y = bench.device.centre_mm
    zero(bench)
    scanner = Scanner(bench, settings, detect_surface(bench, [(x, y)]))
    across = np.linspace(-12, 12, int(settings.options.get("points_across", 5)))

    bench.transmitter.set_output(True)
    before = scanner.point(x, y, 3.0)
    zoom = scanner.grid(x + across, y + across, np.array([2.0, 5, 9, 15, 23]))
    drift_db = 10 * math.log10(scanner.point(x, y, 3.0) / before)
    bench.transmitter.set_output(False)

    cube_1g, cube_10g = evaluate(zoom)
    centred = Check("centred", not cube_1g.touches_edge, f"the peak is at ({cube_1g.x_mm:.1f}, {cube_1g.y_mm:.1f}) mm")
    return Result(cube_1g.sar_w_per_kg, cube_10g.sar_w_per_kg, drift_db, checks=(centred,), scans={"zoom": zoom})
