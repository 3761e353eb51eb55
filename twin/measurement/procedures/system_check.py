"""The system check: a scan of a reference source, judged against its target (IEC 62209-2, B.2)."""

from dataclasses import replace

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.bench import Bench, DutInfo
from sartwin.twin.measurement.procedures.scan import scan
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Check, Result


def system_check(bench: Bench, settings: Settings) -> Result:
    """Scan a reference source, and compare its SAR for 1 W with the target (IEC 62209-2, B.2).

    Args:
        bench: The bench to measure with.
        settings: The `[procedure]` table, as for `scan`. Its `target_1g_w_per_kg` and `target_10g_w_per_kg` replace
            the source's own targets.

    Returns:
        The result of `scan` with two more checks, "target 1 g" and "target 10 g": that the normalised SAR is within
        the rule set's tolerance of its target, or within `settings.tolerance_percent` if that is less.
        Its `details` gain `target_1g_w_per_kg` and `deviation_1g_percent`, and the same for 10 g.

    Raises:
        InputError: If neither the source nor the settings give a target, or the settings give an unusable grid.
        InstrumentError: If an instrument fails, or the probe cannot reach a zoom scan.
    """
    targets = reference_targets(bench.device, settings)
    tolerance_percent = settings.tolerance_under(bench.rules)
    result = scan(bench, settings)
    checks, details = target_checks(result.details, targets, tolerance_percent)
    warnings = list(result.warnings)
    if settings.tolerance_percent > max(tolerance_percent, Settings().tolerance_percent):
        warnings.append(
            f"procedure.tolerance_percent = {settings.tolerance_percent:g} was not used: the rules "
            f"{bench.rules.name} allow {tolerance_percent:g} %"
        )
    return replace(result, checks=(*result.checks, *checks), warnings=tuple(warnings), details=result.details | details)


def reference_targets(device: DutInfo, settings: Settings) -> tuple[float, float]:
    """Return a system check's 1 g and 10 g targets in W/kg for 1 W, or raise `InputError` if it has none."""
    if settings.target_1g_w_per_kg and settings.target_10g_w_per_kg:
        return settings.target_1g_w_per_kg, settings.target_10g_w_per_kg
    if device.targets_w_per_kg is None:
        raise InputError(
            f"procedure.target_1g_w_per_kg: the standard has no target for this source and shell at "
            f'{device.frequency_mhz:g} MHz; give both targets, or set procedure.kind = "scan"'
        )
    return device.targets_w_per_kg


def target_checks(
    details: dict[str, float], targets: tuple[float, float], tolerance_percent: float
) -> tuple[list[Check], dict[str, float]]:
    """Check the normalised SAR in a result's details against its targets. Return the checks, and details to add."""
    checks: list[Check] = []
    new_details: dict[str, float] = {}
    for mass, target in zip((1, 10), targets, strict=True):
        sar = details[f"normalised_{mass}g_w_per_kg"]
        deviation = 100 * (sar / target - 1)
        new_details |= {f"target_{mass}g_w_per_kg": target, f"deviation_{mass}g_percent": deviation}
        detail = f"{sar:.4g} W/kg for 1 W is {deviation:+.1f} % from {target:.4g}; allowed ±{tolerance_percent:g} %"
        checks.append(Check(f"target {mass} g", abs(deviation) <= tolerance_percent, detail))
    return checks, new_details
