"""One SAR measurement, in the order of IEC 62209-2 clause 6.3.1."""

from dataclasses import replace

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation import corrections
from sartwin.twin.measurement.evaluation.cube import Cube
from sartwin.twin.measurement.evaluation.peaks import Peak, at_border, find_peaks
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures import steps
from sartwin.twin.measurement.procedures.checks import (
    DETECTION_LIMIT_W_PER_KG,
    cautions,
    coverage,
    drift,
    dropouts,
    limit_checks,
    liquid_check,
    reference_targets,
    signal_checks,
    target_checks,
)
from sartwin.twin.measurement.procedures.grids import Grids, plan_grids, within_reach
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import Curve, detect_surface
from sartwin.twin.measurement.procedures.zoom_scan import Zooms
from sartwin.twin.measurement.results import Check, Result

_MOST_PEAKS, _MOST_ROWS_ADDED = 6, 8


def scan(bench: Bench, settings: Settings) -> Result:
    """Zero, find the surface, and scan the area and then each peak, between two reference readings."""
    device = bench.device
    grids = plan_grids(settings, device, bench.phantom, bench.liquid, bench.certificate)
    x, y, first = grids.area_x_mm, grids.area_y_mm, grids.zoom_z_mm[:1]
    if isinstance(bench.phantom, Shell):
        x, y = within_reach(grids, Curve(bench, bench.phantom, settings))
    centre = float(x[len(x) // 2]), float(y[len(y) // 2])
    steps.zero(bench)
    corners = [(float(x[i]), float(y[j])) for i, j in ((0, 0), (-1, 0), (-1, -1), (0, -1))]
    scanner = steps.Scanner(bench, settings, detect_surface(bench, [*corners, centre], settings))
    zooms = Zooms(scanner, grids, turn=isinstance(bench.phantom, Shell))

    with steps.switched_off_after(bench):
        power_w = steps.set_power(bench.feed, device.power_w) if bench.feed else device.power_w
        bench.transmitter.set_output(True)
        before = scanner.point(*centre, first[0])
        area, peaks = _scan_area(scanner, grids, x, y)
        zooms.measure(peaks[0])
        if _secondary_peaks_matter(zooms.best, settings):
            for peak in peaks[1:_MOST_PEAKS]:
                if not zooms.covers(peak):
                    zooms.measure(peak)
        after = scanner.point(*centre, first[0])

    result = conclude(bench, settings, zooms.best, (before, after), power_w, scanner.checks())
    warnings = [*grids.departures, *result.warnings, *coverage(device, area.x_mm, area.y_mm)]
    if len(peaks) > _MOST_PEAKS:
        warnings.append(
            f"the area scan has {len(peaks)} peaks within 2 dB; only the highest {_MOST_PEAKS} were considered"
        )
    where = "inside" if zooms.enclosed else "at the edge of"
    checks = [result.checks[0], Check("cube", zooms.enclosed, f"the highest cubes lie {where} the zoom scans")]
    if lost := sum(map(dropouts, zooms.scans.values())):
        checks.append(Check("dropout", False, f"the field vanished for {lost} readings of the zoom scans"))
    checks += result.checks[1:]
    return replace(result, checks=tuple(checks), warnings=tuple(warnings), scans={"area": area} | zooms.scans)


def conclude(
    bench: Bench,
    settings: Settings,
    cubes: list[Cube],
    references: tuple[float, float],
    power_w: float,
    readout: list[Check],
) -> Result:
    """Return any scan's result from its highest cubes, with the corrections and verdicts that all share."""
    drift_db, drift_checks = drift(*references)
    drift_factor = corrections.drift_factor(drift_db or 0.0, settings.drift_correction)
    details = {"power_w": power_w, "drift_factor": drift_factor}
    for mass, cube in zip((1, 10), cubes, strict=True):
        liquid = corrections.liquid_factor(bench.liquid, bench.device.frequency_mhz, mass, settings.liquid_correction)
        details |= {
            f"cube_{mass}g_x_mm": cube.x_mm,
            f"cube_{mass}g_y_mm": cube.y_mm,
            f"corrected_{mass}g_w_per_kg": cube.sar_w_per_kg * drift_factor * liquid,
            f"normalised_{mass}g_w_per_kg": cube.sar_w_per_kg * drift_factor * liquid / power_w,
        }
    checks = (
        *readout,
        *signal_checks(cubes[0].sar_w_per_kg),
        *drift_checks,
        *limit_checks(details, settings),
    )
    sar_1g, sar_10g = (cube.sar_w_per_kg * drift_factor for cube in cubes)
    return Result(sar_1g, sar_10g, drift_db, checks, tuple(cautions(bench, drift_db)), details)


def _scan_area(scanner: steps.Scanner, grids: Grids, x: Reals, y: Reals) -> tuple[Volume, list[Peak]]:
    """Scan an area, and add a row to it for as long as its maximum is on a border that the probe can pass."""
    first = grids.zoom_z_mm[:1]
    area = scanner.grid(x, y, first)
    for _ in range(_MOST_ROWS_ADDED):
        peaks, axes = find_peaks(area), [area.x_mm, area.y_mm]
        sides = at_border(area, peaks[0]) if peaks[0].sar_w_per_kg > DETECTION_LIMIT_W_PER_KG else (0, 0)
        for axis in np.flatnonzero(sides).tolist():
            row, nodes, order = axes[:], axes[axis], slice(None, None, sides[axis])
            row[axis] = 2 * nodes[order][-1:] - nodes[order][-2]
            reached = (scanner.surface.reaches(a, b, first[0]) for a in row[0].tolist() for b in row[1].tolist())
            if abs(row[axis][0]) <= grids.reach_mm[axis] and all(reached):
                added = scanner.grid(row[0], row[1], first).sar_w_per_kg
                axes[axis] = np.concatenate([nodes, row[axis]][order])
                area = Volume(axes[0], axes[1], first, np.concatenate([area.sar_w_per_kg, added][order], axis))
                break
        else:
            return area, peaks
    return area, find_peaks(area)


def system_check(bench: Bench, settings: Settings) -> Result:
    """Scan a reference source, and judge the result for one watt against its target (IEC 62209-2, B.2)."""
    targets = reference_targets(bench.device, settings)
    result = scan(bench, settings)
    checks, details = target_checks(result.details, targets, settings.tolerance_percent)
    liquid = liquid_check(bench.liquid, bench.device.frequency_mhz)
    return replace(result, checks=(*result.checks, liquid, *checks), details=result.details | details)


def _secondary_peaks_matter(primary: list[Cube], settings: Settings) -> bool:
    """They do if the primary peak is within 2 dB of a limit, or if there is no limit to tell by."""
    limits = (settings.limit_1g_w_per_kg, settings.limit_10g_w_per_kg)
    near = [cube.sar_w_per_kg >= limit * 10**-0.2 for cube, limit in zip(primary, limits, strict=True) if limit]
    return any(near) or not near
