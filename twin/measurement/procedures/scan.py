"""The standard's SAR measurement: an area scan and zoom scans between two reference readings (IEC 62209-2, 6.3.1)."""

from dataclasses import replace

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation import corrections
from sartwin.twin.measurement.evaluation.cube import Cube
from sartwin.twin.measurement.evaluation.peaks import Peak, border_sides, find_peaks
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures import steps
from sartwin.twin.measurement.procedures.checks import (
    DETECTION_LIMIT_W_PER_KG,
    coverage_warnings,
    drift_between,
    drift_checks,
    limit_checks,
    liquid_check,
    reading_checks,
    resolution_checks,
    scan_warnings,
    signal_checks,
)
from sartwin.twin.measurement.procedures.departures import grid_checks, grid_departures
from sartwin.twin.measurement.procedures.grids import Grids, plan_grids, reachable_area
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import CurvedSurface, detect_surface
from sartwin.twin.measurement.procedures.zoom_scan import ZoomScans
from sartwin.twin.measurement.results import Check, Result
from sartwin.twin.measurement.rules.tables import Rules

_MAX_PEAKS = 6
_MAX_ADDED_ROWS = 8


def scan(bench: Bench, settings: Settings) -> Result:
    """Measure the peak spatial-average SAR by the procedure of IEC 62209-2, 6.3.1.

    1. Zero the readout, and touch the shell at five points.
    2. If the bench has a feed, set the power (B.2.4).
    3. Take a reference reading, then the area scan. Add up to eight rows while its maximum is on a border.
    4. Make a zoom scan on the maximum. Make one on each of up to five other peaks within 2 dB of it, unless a limit is
       set and the maximum is more than 2 dB under it. Move a zoom scan up to six times while a cube touches its edge.
       If the rule set tests the zoom scan's resolution and either test fails, repeat it on a finer grid.
    5. Repeat the reference reading. However the scan ends, switch the RF off.

    The result fails if a reading overloads (the check "range"), a cube stays at an edge ("cube"), the field vanishes
    in a zoom scan ("dropout"), a reading there contradicts its neighbours ("readings"),
    a sensor is dead ("sensors"), the SAR is under 0.01 W/kg ("signal"), or a limit is
    exceeded ("limit 1 g", "limit 10 g"). It also fails if the drift, the liquid, a grid or the resolution is outside
    the rule set's limits ("drift", "liquid", "grid", "zoom resolution"). The figures of 2 dB are the rule set's too.

    Args:
        bench: The bench to measure with.
        settings: The `[procedure]` table, with the grids, the corrections and the limits.

    Returns:
        The SAR corrected for drift, with the scans "area", "zoom-1", "zoom-2" and so on. Its `details` are `power_w`
        (as set), `drift_factor` (as applied), `cube_1g_x_mm` and `cube_1g_y_mm` (the cube's centre),
        `corrected_1g_w_per_kg` (also corrected for the liquid, to compare with a limit), `normalised_1g_w_per_kg`
        (the corrected SAR for 1 W, to compare with a target), and the last four again for 10 g.
        `m2_over_m1_percent` and `distance_3db_mm` are those of the zoom scan that holds the highest 1 g cube, and
        `zoom_1_m2_over_m1_percent` and so on are those of each zoom scan.

    Raises:
        InputError: If the settings give a grid that cannot be scanned or evaluated.
        InstrumentError: If an instrument fails, or the probe cannot reach a zoom scan.
    """
    device, rules = bench.device, bench.rules
    grids = plan_grids(settings, device, bench.phantom, bench.rules, bench.certificate)
    x, y = area_axes(bench, settings, grids)
    first_mm = grids.zoom_z_mm[0]
    centre = float(x[len(x) // 2]), float(y[len(y) // 2])
    corners = [(float(x[i]), float(y[j])) for i, j in ((0, 0), (-1, 0), (-1, -1), (0, -1))]
    steps.zero(bench)
    scanner = steps.Scanner(bench, settings, detect_surface(bench, [*corners, centre], settings))
    zooms = ZoomScans(scanner, grids, rules)

    with steps.switched_off_after(bench):
        power_w = steps.set_power(bench.feed, device.power_w) if bench.feed else device.power_w
        bench.transmitter.set_output(True)
        before = scanner.reference(*centre, first_mm)
        area, peaks = _scan_area(scanner, grids, x, y, rules.area_scan.secondary_peak_db)
        zooms.measure(peaks[0].x_mm, peaks[0].y_mm)
        if _needs_secondary_peaks(zooms.highest_cubes, settings, rules):
            for peak in peaks[1:_MAX_PEAKS]:
                if not zooms.covers(peak):
                    zooms.measure(peak.x_mm, peak.y_mm)
        after = scanner.reference(*centre, first_mm)

    range_check, *sensor_checks = scanner.checks()
    where = "inside" if zooms.cubes_enclosed else "at the edge of"
    checks = [range_check, Check("cube", zooms.cubes_enclosed, f"the highest cubes lie {where} the zoom scans")]
    checks += reading_checks(zooms.scans)
    sar_1g = zooms.highest_cubes[0].sar_w_per_kg
    departures = grid_departures(grids, settings, rules, sar_1g)
    checks += [*sensor_checks, *grid_checks(departures, rules), *resolution_checks(*zooms.resolution_to_judge, rules)]
    result = build_result(bench, settings, zooms.highest_cubes, (before, after), power_w, checks)

    warnings = [*departures, *result.warnings, *coverage_warnings(device, area.x_mm, area.y_mm)]
    if len(peaks) > _MAX_PEAKS:
        warnings.append(
            f"the area scan has {len(peaks)} peaks within {rules.area_scan.secondary_peak_db:g} dB; "
            f"only the highest {_MAX_PEAKS} were considered"
        )
    details = result.details | zooms.resolution_details()
    return replace(result, warnings=tuple(warnings), details=details, scans={"area": area} | zooms.scans)


def area_axes(bench: Bench, settings: Settings, grids: Grids) -> tuple[Reals, Reals]:
    """Return the area scan's x and y coordinates. On a curved shell, they are trimmed to the probe's reach."""
    if isinstance(bench.phantom, Shell):
        return reachable_area(grids, CurvedSurface(bench, bench.phantom, settings))
    return grids.area_x_mm, grids.area_y_mm


def build_result(
    bench: Bench,
    settings: Settings,
    cubes: list[Cube],
    references_w_per_kg: tuple[float, float],
    power_w: float,
    scan_checks: list[Check],
) -> Result:
    """Return the result of a full or a fast scan, with the corrections, checks and warnings that they share.

    Args:
        bench: The bench that was used.
        settings: The `[procedure]` table.
        cubes: The highest 1 g and 10 g cubes, in the phantom's coordinates.
        references_w_per_kg: The reference readings before and after the scan.
        power_w: The power that was set, by which the SAR is normalised.
        scan_checks: The scan's own checks, which come first in the result.
    """
    drift_db = drift_between(*references_w_per_kg)
    drift_factor = corrections.drift_factor(drift_db or 0.0, settings.drift_correction)
    details = {"power_w": power_w, "drift_factor": drift_factor}
    for mass, cube in zip((1, 10), cubes, strict=True):
        liquid_factor = corrections.liquid_factor(
            bench.liquid, bench.device.frequency_mhz, mass, settings.liquid_correction_under(bench.rules)
        )
        corrected = cube.sar_w_per_kg * drift_factor * liquid_factor
        details |= {
            f"cube_{mass}g_x_mm": cube.x_mm,
            f"cube_{mass}g_y_mm": cube.y_mm,
            f"corrected_{mass}g_w_per_kg": corrected,
            f"normalised_{mass}g_w_per_kg": corrected / power_w,
        }
    checks = (
        *scan_checks,
        *signal_checks(cubes[0].sar_w_per_kg),
        *drift_checks(*references_w_per_kg, bench.rules),
        liquid_check(bench.liquid, bench.device.frequency_mhz, bench.rules),
        *limit_checks([details[f"corrected_{mass}g_w_per_kg"] for mass in (1, 10)], settings),
    )
    sar_1g, sar_10g = (cube.sar_w_per_kg * drift_factor for cube in cubes)
    return Result(sar_1g, sar_10g, drift_db, checks, tuple(scan_warnings(bench, settings, drift_db)), details)


def _scan_area(
    scanner: steps.Scanner, grids: Grids, x_mm: Reals, y_mm: Reals, within_db: float
) -> tuple[Volume, list[Peak]]:
    """Make the area scan, add rows while its maximum is on a border, and return the scan with its peaks."""
    area = scanner.grid(x_mm, y_mm, grids.zoom_z_mm[:1])
    peaks = find_peaks(area, within_db)
    for _ in range(_MAX_ADDED_ROWS):
        extended = _extend_past_peak(scanner, grids, area, peaks[0])
        if extended is None:
            break
        area = extended
        peaks = find_peaks(area, within_db)
    return area, peaks


def _extend_past_peak(scanner: steps.Scanner, grids: Grids, area: Volume, peak: Peak) -> Volume | None:
    """Scan one more row beyond the border that a peak lies on, and return the larger area scan.

    Return None if the peak is only noise, is on no border, or is on borders that the probe cannot pass.
    """
    if peak.sar_w_per_kg <= DETECTION_LIMIT_W_PER_KG:
        return None
    for axis, side in enumerate(border_sides(area, peak)):
        if side == 0:
            continue
        axes = [area.x_mm, area.y_mm]
        nodes = axes[axis]
        position_mm = 2 * nodes[-1] - nodes[-2] if side > 0 else 2 * nodes[0] - nodes[1]
        axes[axis] = np.array([position_mm])
        reachable = (scanner.surface.reaches(x, y, area.z_mm[0]) for x in axes[0].tolist() for y in axes[1].tolist())
        if abs(position_mm) <= grids.reach_mm[axis] and all(reachable):
            row = scanner.grid(axes[0], axes[1], area.z_mm).sar_w_per_kg
            axes[axis] = np.sort(np.append(nodes, position_mm))
            parts = [area.sar_w_per_kg, row] if side > 0 else [row, area.sar_w_per_kg]
            return Volume(axes[0], axes[1], area.z_mm, np.concatenate(parts, axis))
    return None


def _needs_secondary_peaks(primary_cubes: list[Cube], settings: Settings, rules: Rules) -> bool:
    """Return whether the primary peak is near a limit or above it, or no limit is set to judge by."""
    limits = (settings.limit_1g_w_per_kg, settings.limit_10g_w_per_kg)
    if not any(limits):
        return True
    return any(
        cube.sar_w_per_kg >= limit * 10 ** (-rules.area_scan.near_limit_db / 10)
        for cube, limit in zip(primary_cubes, limits, strict=True)
        if limit
    )
