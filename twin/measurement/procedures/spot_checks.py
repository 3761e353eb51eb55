"""The small measurements that a campaign makes between its scans.

Each is a procedure once the arguments before the bench, such as the (x, y) to measure at, have been bound.
"""

import math

from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures import steps
from sartwin.twin.measurement.procedures.checks import drift_between, drift_checks, due_liquid_factor
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import detect_surface
from sartwin.twin.measurement.procedures.zoom_scan import ZoomScans
from sartwin.twin.measurement.results import Result

_DEPTH_MM = 4.0  # of the sensors
_TOUCHES = 3  # of the shell at the one point, which are averaged
_SPOT_READINGS = 3

_DISCHARGE_INTERVAL_S = 60.0
_MAX_DISCHARGE_S = 12 * 3600.0
_PAST_LIMIT_DB = 0.05  # so that the curve clearly crosses the limit
_MAX_DROP_RATIO = 100  # a transmitter that has stopped is logged as 20 dB down


def spot_check(at_mm: tuple[float, float], bench: Bench, settings: Settings) -> Result:
    """Read one point just after switching the RF on. Both of the result's SAR values are that point SAR."""
    scanner = _zero_and_position(at_mm, bench, settings)
    with steps.switched_off_after(bench):
        bench.transmitter.set_output(True)
        sar = sum(scanner.here(_DEPTH_MM) for _ in range(_SPOT_READINGS)) / _SPOT_READINGS
    return Result(sar, sar)


def discharge_curve(at_mm: tuple[float, float], max_drop_db: float, bench: Bench, settings: Settings) -> Result:
    """Read one point every minute, until the power has dropped by over `max_drop_db`.

    The result's `details` map each time in s to the power drop in dB. Both its SAR values are the first point SAR.
    """
    scanner = _zero_and_position(at_mm, bench, settings)
    drops_db = {"0": 0.0}
    final_drop_db = max_drop_db + _PAST_LIMIT_DB
    with steps.switched_off_after(bench):
        bench.transmitter.set_output(True)
        start_s = bench.clock.now_s()
        first = max(scanner.here(_DEPTH_MM), 1e-9)
        while max(drops_db.values()) <= final_drop_db and bench.clock.now_s() - start_s < _MAX_DISCHARGE_S:
            bench.clock.wait(_DISCHARGE_INTERVAL_S)
            sar = max(scanner.here(_DEPTH_MM), first / _MAX_DROP_RATIO)
            drops_db[f"{bench.clock.now_s() - start_s:.1f}"] = 10 * math.log10(first / sar)
    return Result(first, first, details=drops_db)


def volume_scan(at_mm: tuple[float, float], bench: Bench, settings: Settings) -> Result:
    """Make one zoom scan about a point, between two reference readings. It is not moved if a cube touches its edge.

    The result's `details` are `liquid_factor_1g` and `liquid_factor_10g`, which correct SAR to the target liquid.
    """
    scanner = _zero_and_position(at_mm, bench, settings)
    grids = plan_grids(settings, bench.device, bench.phantom, bench.rules, bench.certificate)
    zooms = ZoomScans(scanner, grids, bench.rules)
    with steps.switched_off_after(bench):
        bench.transmitter.set_output(True)
        before = scanner.here(_DEPTH_MM)
        zooms.measure_once(*at_mm)
        after = scanner.point(*at_mm, _DEPTH_MM)
    cube_1g, cube_10g = zooms.highest_cubes
    details = {f"liquid_factor_{mass}g": due_liquid_factor(bench, settings, mass) for mass in (1, 10)}
    return Result(
        cube_1g.sar_w_per_kg,
        cube_10g.sar_w_per_kg,
        drift_between(before, after),
        checks=(*scanner.checks(), *drift_checks(before, after, bench.rules)),
        details=details,
        scans=zooms.scans,
    )


def _zero_and_position(at_mm: tuple[float, float], bench: Bench, settings: Settings) -> steps.Scanner:
    """Zero the readout, detect the shell at a point, and return a scanner with the probe over that point."""
    steps.zero(bench)
    scanner = steps.Scanner(bench, settings, detect_surface(bench, [at_mm] * _TOUCHES, settings))
    scanner.surface.visit(*at_mm, _DEPTH_MM)
    return scanner
