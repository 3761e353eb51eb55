"""The small measurements that a campaign needs between its scans. Each returns its figures in `details` or `scans`."""

import math

from sartwin.fdtd.phantom.shell import Shell
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.peaks import Peak
from sartwin.twin.measurement.procedures import steps
from sartwin.twin.measurement.procedures.checks import MAX_DRIFT_DB
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import detect_surface
from sartwin.twin.measurement.procedures.zoom_scan import Zooms
from sartwin.twin.measurement.results import Result

_DEPTH_MM, _READINGS = 4.0, 3
_EVERY_S, _LONGEST_S = 60.0, 12 * 3600.0


def spot_check(at_mm: tuple[float, float], bench: Bench, settings: Settings) -> Result:
    """Read one point just after switching on."""
    scanner = _ready(at_mm, bench, settings)
    with steps.switched_off_after(bench):
        bench.transmitter.set_output(True)
        sar = sum(scanner.here(_DEPTH_MM) for _ in range(_READINGS)) / _READINGS
    return Result(sar, sar)


def discharge_curve(at_mm: tuple[float, float], bench: Bench, settings: Settings) -> Result:
    """Log one point until it has fallen by over 1 dB. `details` has each fall in dB, by its second."""
    scanner, falls = _ready(at_mm, bench, settings), {"0": 0.0}
    with steps.switched_off_after(bench):
        bench.transmitter.set_output(True)
        start_s, first = bench.clock.now_s(), max(scanner.here(_DEPTH_MM), 1e-9)
        while max(falls.values()) <= MAX_DRIFT_DB + 0.05 and bench.clock.now_s() - start_s < _LONGEST_S:
            bench.clock.wait(_EVERY_S)
            fall = 10 * math.log10(first / max(scanner.here(_DEPTH_MM), first / 100))
            falls[f"{bench.clock.now_s() - start_s:.1f}"] = fall
    return Result(first, first, details=falls)


def volume_scan(at_mm: tuple[float, float], bench: Bench, settings: Settings) -> Result:
    """Make one zoom scan about a point, without moving it, between two reference readings."""
    scanner = _ready(at_mm, bench, settings)
    grids = plan_grids(settings, bench.device, bench.phantom, bench.liquid, bench.certificate)
    zooms = Zooms(scanner, grids, turn=isinstance(bench.phantom, Shell))
    with steps.switched_off_after(bench):
        bench.transmitter.set_output(True)
        before = scanner.here(_DEPTH_MM)
        zooms.measure(Peak(0, *at_mm), rescans=0)
        after = scanner.point(*at_mm, _DEPTH_MM)
    drift_db = 10 * math.log10(after / before) if min(before, after) > 0.01 else None
    cube_1g, cube_10g = zooms.best
    return Result(cube_1g.sar_w_per_kg, cube_10g.sar_w_per_kg, drift_db, scans=zooms.scans)


def _ready(at_mm: tuple[float, float], bench: Bench, settings: Settings) -> steps.Scanner:
    steps.zero(bench)
    scanner = steps.Scanner(bench, settings, detect_surface(bench, [at_mm] * 3, settings))
    scanner.surface.visit(*at_mm, _DEPTH_MM)
    return scanner
