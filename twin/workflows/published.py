"""Compare any procedure's result on a reference source with the SAR that the standard publishes for that source."""

from dataclasses import replace

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.reference_sources import is_as_published
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.results import Result


def with_published_values(result: Result, scenario: Scenario, bench: Bench) -> Result:
    """Add the published SAR and the deviation from it, with a warning if that exceeds a system check's tolerance.

    Nothing is added unless the source, its placement, the shell and the liquid are those of the published row.
    """
    device = bench.device
    published = device.published
    if published is None or not is_as_published(scenario.scene):
        return result

    tolerance_percent = scenario.procedure.tolerance_under(bench.rules)
    details: dict[str, float] = {}
    warnings: list[str] = []
    for mass, sar, reference in zip((1, 10), _sar_per_watt(result, bench), published.sar_w_per_kg, strict=True):
        deviation = 100 * (sar / reference - 1)
        details[f"published_{mass}g_w_per_kg"] = reference
        details[f"published_deviation_{mass}g_percent"] = deviation
        largest = abs(deviation)
        deviations = f"{deviation:+.1f} %"
        if published.names_net_power:
            net_sar = sar / device.net_share
            net_deviation = 100 * (net_sar / reference - 1)
            details[f"net_normalised_{mass}g_w_per_kg"] = net_sar
            details[f"published_net_deviation_{mass}g_percent"] = net_deviation
            largest = max(largest, abs(net_deviation))
            deviations += f" per forward watt and {net_deviation:+.1f} % per net watt"
        if largest > tolerance_percent:
            warnings.append(
                f"the {mass} g SAR differs from the published {reference:g} W/kg of {published.table} by {deviations}; "
                f"a system check's tolerance is ±{tolerance_percent:g} %"
            )
    return replace(result, warnings=(*result.warnings, *warnings), details=result.details | details)


def _sar_per_watt(result: Result, bench: Bench) -> list[float]:
    """Return the 1 g and 10 g SAR for 1 W forward, with as many of its corrections as the procedure reports."""
    details = result.details
    power_w = details.get("power_w") or bench.device.power_w
    return [
        details.get(f"normalised_{mass}g_w_per_kg", details.get(f"corrected_{mass}g_w_per_kg", sar) / power_w)
        for mass, sar in ((1, result.sar_1g_w_per_kg), (10, result.sar_10g_w_per_kg))
    ]
