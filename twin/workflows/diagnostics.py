"""What the twin adds to any procedure's result, so that a procedure cannot pass by leaving a check out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sartwin.twin.config.keys_without_effect import warnings_of_keys
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import Lab
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.corrections import drift_factor
from sartwin.twin.measurement.evaluation.resolution import Resolution, zoom_resolution
from sartwin.twin.measurement.procedures.checks import (
    drift_check,
    due_liquid_factor,
    limit_checks,
    resolution_checks,
    signal_checks,
)
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Check, Result
from sartwin.twin.workflows.published import with_published_values

_MAX_WINDOW_ERROR_PERCENT = 5.0  # an integration time that averages the signal less well gets a warning


def with_diagnostics(result: Result, scenario: Scenario, lab: Lab, bench: Bench) -> Result:
    """Add the failed checks of the set-up and of the result's own figures, and the warnings about the bench."""
    result = with_published_values(result, scenario, bench)
    resolution = None if "m2_over_m1_percent" in result.details else _resolution_of_highest_zoom(result)
    failed_already = {check.name for check in result.checks if not check.passed}
    made_already = {check.name for check in result.checks}
    added = [
        check
        for check in (
            *_limit_checks(result, scenario.procedure, bench),
            *resolution_checks(resolution, result.sar_1g_w_per_kg, bench.rules),
            *_failures(result, lab, bench),
        )
        if check.name not in (made_already if check.passed else failed_already)
    ]
    return replace(
        result,
        checks=(*result.checks, *added),
        warnings=(*result.warnings, *_bench_warnings(scenario, lab)),
        details=result.details | (resolution.as_details() if resolution else {}),
    )


def _limit_checks(result: Result, settings: Settings, bench: Bench) -> Iterator[Check]:
    for check in limit_checks(list(_sar_to_compare_with_limits(result, settings, bench)), settings):
        yield replace(check, detail=f"{check.detail}, with the corrections that are due for drift and liquid")


def _sar_to_compare_with_limits(result: Result, settings: Settings, bench: Bench) -> Iterator[float]:
    """Yield the 1 g and 10 g SAR with the corrections that are due, or the procedure's own corrected SAR if higher.

    A result without a `drift_factor` is taken to be corrected for drift already.
    """
    due = drift_factor(result.drift_db or 0.0, "beyond-5-percent")
    missing_drift_factor = due / min(max(result.details.get("drift_factor", due), 1.0), due)
    for mass, sar in ((1, result.sar_1g_w_per_kg), (10, result.sar_10g_w_per_kg)):
        corrected = sar * missing_drift_factor * due_liquid_factor(bench, settings, mass)
        yield max(corrected, result.details.get(f"corrected_{mass}g_w_per_kg", corrected))


def _failures(result: Result, lab: Lab, bench: Bench) -> Iterator[Check]:
    if result.drift_db is not None and not (drift := drift_check(result.drift_db, bench.rules)).passed:
        yield drift
    yield from signal_checks(result.sar_1g_w_per_kg)
    yield from lab.failed_setup_checks(bench)
    if lab.collisions:
        _, pose, part = lab.collisions[0]
        detail = f"the probe's {part} hit the phantom at {pose}; collisions in all: {len(lab.collisions)}"
        yield Check("collisions", False, detail)


def _resolution_of_highest_zoom(result: Result) -> Resolution | None:
    """Return the resolution at the highest peak among a result's zoom scans, from the last scan that was made there.

    A volume that starts on the shell itself is a model, as no probe can read there.
    """
    zooms = [scan for scan in result.scans.values() if len(scan.z_mm) > 1 and scan.z_mm[0] > 0]
    if not zooms:
        return None
    highest = max(zooms, key=lambda zoom: zoom.sar_w_per_kg.max())
    i, j, _ = np.unravel_index(highest.sar_w_per_kg.argmax(), highest.sar_w_per_kg.shape)
    x, y = highest.x_mm[i], highest.y_mm[j]
    at_peak = [zoom for zoom in zooms if zoom.x_mm[0] < x < zoom.x_mm[-1] and zoom.y_mm[0] < y < zoom.y_mm[-1]]
    return zoom_resolution(at_peak[-1] if at_peak else highest)


def _bench_warnings(scenario: Scenario, lab: Lab) -> Iterator[str]:
    yield from warnings_of_keys(scenario)
    yield from lab.field_warnings
    yield from (f"liquid_meter.measured: {note}" for note in scenario.liquid_meter.warnings_at(scenario.frequency_mhz))
    if scenario.battery.discharge:
        yield from (f"battery.discharge: {note}" for note in scenario.battery.discharge.notes)
    yield from scenario.source.input_warnings()
    if lab.readings_off_field:
        warning = f"{lab.readings_off_field} readings were beyond the solved field, where the probe sees no field"
        if not scenario.source.has_own_grid:
            warning += "; raise solver.margin_mm or solver.depth_mm"
        yield warning
    if lab.handset and lab.handset.ran_out_s is not None:
        cause = "its discharge curve ended" if scenario.battery.discharge else "its battery ran flat"
        yield f"the transmitter stopped after {lab.handset.ran_out_s / 60:.1f} min, as {cause}"
    if scenario.instruments.readout and not (scenario.instruments.certificate or scenario.certificate):
        yield "the external probe was evaluated with a simulated probe's certificate; give instruments.certificate"
    integration_s = scenario.readout.integration_s
    error_percent = scenario.signal.window_error_percent(integration_s)
    if error_percent > _MAX_WINDOW_ERROR_PERCENT and "integration_time" in scenario.error_sources:
        yield (
            f"readout.integration_s = {integration_s:g} is not a multiple of the signal's period, so a reading may be "
            f"{error_percent:.0f} % off (IEC 62209-2, 7.2.2.9)"
        )
