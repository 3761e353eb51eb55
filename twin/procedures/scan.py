"""One SAR measurement, in the order of IEC 62209-2 clause 6.3.1."""

from dataclasses import replace

from sartwin.fdtd.shell import Shell
from sartwin.twin.bench import Bench
from sartwin.twin.evaluation import corrections
from sartwin.twin.evaluation.cube import Cube
from sartwin.twin.evaluation.peaks import find_peaks
from sartwin.twin.procedures import steps, verdicts
from sartwin.twin.procedures.grids import plan_grids, within_reach
from sartwin.twin.procedures.settings import Settings
from sartwin.twin.procedures.surfaces import Curve, detect_surface
from sartwin.twin.procedures.zooms import Zooms
from sartwin.twin.results import Check, Result

_MOST_PEAKS = 6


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
    surface = detect_surface(bench, [*corners, centre], settings)
    scanner = steps.Scanner(bench, settings, surface)

    power_w = steps.set_power(bench.feed, device.power_w) if bench.feed else device.power_w
    bench.transmitter.set_output(True)
    before = scanner.point(*centre, first[0])
    area = scanner.grid(x, y, first)
    peaks = find_peaks(area)
    zooms = Zooms(scanner, grids, turn=isinstance(bench.phantom, Shell))
    zooms.measure(peaks[0])
    if _secondary_peaks_matter(zooms.best, settings):
        for peak in peaks[1:_MOST_PEAKS]:
            if not zooms.covers(peak):
                zooms.measure(peak)
    after = scanner.point(*centre, first[0])
    bench.transmitter.set_output(False)

    drift_db, drift_checks = verdicts.drift(before, after)
    drift_factor = corrections.drift_factor(drift_db or 0.0, settings.drift_correction)
    details = {"power_w": power_w, "drift_factor": drift_factor}
    for mass, cube in zip((1, 10), zooms.best, strict=True):
        liquid = corrections.liquid_factor(bench.liquid, device.frequency_mhz, mass, settings.liquid_correction)
        details |= {
            f"cube_{mass}g_x_mm": cube.x_mm,
            f"cube_{mass}g_y_mm": cube.y_mm,
            f"corrected_{mass}g_w_per_kg": cube.sar_w_per_kg * drift_factor * liquid,
            f"normalised_{mass}g_w_per_kg": cube.sar_w_per_kg * drift_factor * liquid / power_w,
        }
    warnings = [*grids.departures, *verdicts.cautions(bench, drift_db), *verdicts.coverage(device, x, y)]
    if len(peaks) > _MOST_PEAKS:
        warnings.append(
            f"the area scan has {len(peaks)} peaks within 2 dB; only the highest {_MOST_PEAKS} were considered"
        )
    checks = (
        Check("range", not scanner.overloads, f"{scanner.overloads} readings overloaded the readout"),
        Check(
            "cube",
            zooms.enclosed,
            f"the highest cubes lie {'inside' if zooms.enclosed else 'at the edge of'} the zoom scans",
        ),
        *verdicts.signal_checks(zooms.best[0].sar_w_per_kg),
        *drift_checks,
        *verdicts.limit_checks(details, settings),
    )
    sar_1g, sar_10g = (cube.sar_w_per_kg * drift_factor for cube in zooms.best)
    return Result(sar_1g, sar_10g, drift_db, checks, tuple(warnings), details, {"area": area} | zooms.scans)


def system_check(bench: Bench, settings: Settings) -> Result:
    """Scan a reference source, and judge the result for one watt against its target (IEC 62209-2, B.2)."""
    targets = verdicts.targets(bench.device, settings)
    result = scan(bench, settings)
    checks, details = verdicts.target_checks(result.details, targets, settings.tolerance_percent)
    liquid = verdicts.liquid_check(bench.liquid, bench.device.frequency_mhz)
    return replace(result, checks=(*result.checks, liquid, *checks), details=result.details | details)


def _secondary_peaks_matter(primary: list[Cube], settings: Settings) -> bool:
    """They do if the primary peak is within 2 dB of a limit, or if there is no limit to tell by."""
    limits = (settings.limit_1g_w_per_kg, settings.limit_10g_w_per_kg)
    near = [cube.sar_w_per_kg >= limit * 10**-0.2 for cube, limit in zip(primary, limits, strict=True) if limit]
    return any(near) or not near
