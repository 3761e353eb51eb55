"""Judge each figure that a procedure reports, and its verdict on the limit, against the truth."""

import math
from collections.abc import Iterator

from sartwin.twin.lab.truth import Truth
from sartwin.twin.measurement.evaluation.compensation import point_sar
from sartwin.twin.measurement.evaluation.resolution import zoom_resolution
from sartwin.twin.testing.true_figures import MASSES_G, TrueFigures
from sartwin.twin.workflows.run import Run

_SAME_ERROR_PERCENT = 3.0  # a derived figure whose error is this near to that of its origin has only inherited it
_REFERENCE_NOISE_W_PER_KG = 0.004  # the most that noise and offset drift put between two readings, by assumption
_M2_OVER_M1_POINTS = 3.0  # two readings of the definition may pick neighbouring columns


def sar_failures(measured: tuple[float, float], truth: Truth, within_percent: float) -> list[str]:
    """Return a message for each of the measured 1 g and 10 g SAR values that is too far from the true value."""
    failures = []
    if not truth.sar_1g_w_per_kg:
        failures.append("the true SAR is unknown: no reading was taken with the RF on, or the probe is external")
    for mass_g, sar, true_sar in zip(MASSES_G, measured, (truth.sar_1g_w_per_kg, truth.sar_10g_w_per_kg), strict=True):
        if not true_sar:
            continue
        error_percent = _error_percent(sar, true_sar)
        if not abs(error_percent) <= within_percent:  # in this form, NaN fails too
            failures.append(
                f"{sar:.4g} W/kg over {mass_g} g is {error_percent:+.1f} % from the true {true_sar:.4g} W/kg; "
                f"allowed ±{within_percent:g} %"
            )
    return failures


def figure_failures(run: Run, true: TrueFigures, within_percent: float) -> list[str]:
    """Return a message for each reported figure that is too far from its true value, and for a wrong power."""
    return [
        *sar_failures((run.result.sar_1g_w_per_kg, run.result.sar_10g_w_per_kg), run.truth, within_percent),
        *_derived_sar_failures(run, true, within_percent),
        *_power_failures(run, true, within_percent),
        *_drift_failures(run, true, within_percent),
        *_drift_factor_failures(run, within_percent),
        *_position_failures(run, true, within_percent),
        *_resolution_failures(run),
    ]


def verdict_failures(run: Run, true: TrueFigures, margin_percent: float) -> Iterator[str]:
    """Yield a message for each limit that a check passed, although the true SAR is over it by more than a margin."""
    limits = run.scenario.procedure.limit_1g_w_per_kg, run.scenario.procedure.limit_10g_w_per_kg
    passed_checks = {check.name for check in run.result.checks if check.passed}
    for mass_g, true_sar, limit in zip(MASSES_G, true.corrected_w_per_kg, limits, strict=True):
        if not (true_sar and limit and f"limit {mass_g} g" in passed_checks):
            continue
        if _error_percent(true_sar, limit) <= margin_percent:
            continue
        corrected = run.result.details.get(f"corrected_{mass_g}g_w_per_kg")
        if corrected is None and true.correction_percent:
            cause = "no corrected SAR was reported, so the limit was probably compared with the uncorrected SAR"
        elif corrected is not None and corrected > limit:
            cause = "the corrected SAR is over it too, so the limit was probably compared with another figure"
        else:
            cause = "the reported SAR is too low"
        yield (
            f"wrong verdict: the limit of {limit:g} W/kg over {mass_g} g was passed, but the true SAR is "
            f"{true_sar:.4g} W/kg; {cause}"
        )


def _derived_sar_failures(run: Run, true: TrueFigures, within_percent: float) -> Iterator[str]:
    """Judge the corrected and the normalised SAR. An error that was already reported for its origin is not repeated."""
    details = run.result.details
    corrected_percent = within_percent + true.correction_percent
    for mass_g, sar_error, true_corrected in zip(MASSES_G, run.error_percent, true.corrected_w_per_kg, strict=True):
        if sar_error is None or not true_corrected:
            continue
        reported_error = sar_error if abs(sar_error) > within_percent else None
        true_normalised = true_corrected / true.power_w if true.power_w else None
        for name, true_value, allowed_percent, step in (
            ("corrected", true_corrected, corrected_percent, "the liquid correction"),
            ("normalised", true_normalised, corrected_percent + true.power_percent, "the normalisation to 1 W"),
        ):
            value = details.get(f"{name}_{mass_g}g_w_per_kg")
            if value is None or not true_value:
                continue
            error = _error_percent(value, true_value)
            is_inherited = reported_error is not None and abs(error - reported_error) < _SAME_ERROR_PERCENT
            if abs(error) > allowed_percent and not is_inherited:
                cause = f"; the likely cause is {step}" if reported_error is None else ""
                yield (
                    f"the {name} SAR of {value:.4g} W/kg over {mass_g} g is {error:+.1f} % from the true "
                    f"{true_value:.4g} W/kg; allowed ±{allowed_percent:.3g} %{cause}"
                )
                reported_error = error


def _power_failures(run: Run, true: TrueFigures, within_percent: float) -> Iterator[str]:
    if not true.power_w:
        return
    allowed_percent = within_percent + true.power_percent
    allowed = f"allowed ±{allowed_percent:.3g} %"
    asked_w = run.scenario.source.power_w
    if abs(error := _error_percent(true.power_w, asked_w)) > allowed_percent:
        yield (
            f"the source was given {true.power_w:.4g} W, which is {error:+.1f} % "
            f"({10 * math.log10(true.power_w / asked_w):+.1f} dB) from the {asked_w:.4g} W that was asked for; "
            f"{allowed}; the power was set wrongly, or not levelled on the meters"
        )
    reported_w = run.result.details.get("power_w")
    if reported_w is not None and abs(error := _error_percent(reported_w, true.power_w)) > allowed_percent:
        yield f"the reported power, {reported_w:.4g} W, is {error:+.1f} % from the true {true.power_w:.4g}; {allowed}"


def _drift_failures(run: Run, true: TrueFigures, within_percent: float) -> Iterator[str]:
    """Judge the drift. It is a ratio, in which most errors cancel, so it has half of the tolerance.

    The weaker the last reading, which should be the reference, the more its noise is allowed.
    """
    drift_db = run.result.drift_db
    if drift_db is None or true.drift_db is None:
        return
    scenario = run.scenario
    volts = run.readings[-1].reading.volts
    reference = float(point_sar(volts, run.certificate, scenario.liquid, scenario.signal.crest_factor))
    if reference <= _REFERENCE_NOISE_W_PER_KG:
        return
    allowed_db = 10 * math.log10(1 + within_percent / 200 + _REFERENCE_NOISE_W_PER_KG / reference)
    if abs(drift_db - true.drift_db) > allowed_db:
        yield (
            f"the reported drift is {drift_db:+.2f} dB, but the true power changed by {true.drift_db:+.2f} dB; allowed "
            f"±{allowed_db:.2f} dB; drift is 10 log of the last reference reading over the first, at the same point"
        )


def _drift_factor_failures(run: Run, within_percent: float) -> Iterator[str]:
    """Judge the factor that was applied for drift, which lies between 1 and the one that undoes the whole drift."""
    factor = run.result.details.get("drift_factor")
    if factor is None or run.result.drift_db is None:
        return
    whole = 10 ** (-run.result.drift_db / 10)
    nearest = min(max(factor, min(1, whole)), max(1, whole))
    if abs(_error_percent(factor, nearest)) > within_percent:
        yield (
            f"the reported drift factor is {factor:.3g}, but the reported drift of {run.result.drift_db:+.2f} dB is "
            f"undone by {whole:.3g}; the factor is the first reference reading over the last"
        )


def _position_failures(run: Run, true: TrueFigures, within_percent: float) -> Iterator[str]:
    for mass_g, shortfall, sar_error in zip(MASSES_G, true.cube_shortfalls_percent, run.error_percent, strict=True):
        if shortfall is None or sar_error is None or shortfall <= within_percent:
            continue
        x_mm, y_mm = (run.result.details[f"cube_{mass_g}g_{axis}_mm"] for axis in "xy")
        if abs(sar_error) <= within_percent < shortfall / 2:
            cause = "the SAR is right, so the position probably has its axes swapped, or is not in the phantom's frame"
        else:
            cause = "the scan probably missed the peak"
        yield (
            f"the {mass_g} g cube was reported at ({x_mm:z.1f}, {y_mm:z.1f}) mm, where the true SAR is "
            f"{shortfall:.1f} % under its peak; allowed {within_percent:g} %; {cause}"
        )


def _resolution_failures(run: Run) -> Iterator[str]:
    """Judge M2/M1 and the 3 dB distance. They describe a grid's readings, so they must match a reported zoom scan."""
    details = run.result.details
    zooms = [found for scan in run.result.scans.values() if (found := zoom_resolution(scan))]
    if not zooms:
        return
    for name, value in details.items():
        if name.endswith("m2_over_m1_percent"):
            expected = [zoom.m2_over_m1_percent for zoom in zooms]
            agrees = any(abs(value - ratio) <= _M2_OVER_M1_POINTS for ratio in expected)
            definition = "M2/M1 is the second point from the shell over the first, at the measured maximum, in per cent"
        elif name.endswith("distance_3db_mm"):
            expected = [zoom.distance_3db_mm for zoom in zooms]
            # Whether it is measured from the highest point or from the interpolated peak matters by up to a step.
            agrees = any(
                abs(value - zoom.distance_3db_mm) <= zoom.step_mm or (not zoom.reaches_3db and value > zoom.step_mm)
                for zoom in zooms
            )
            definition = "the 3 dB distance is the shortest from the peak to where SAR is halved, in the first layer"
        else:
            continue
        if not agrees:
            listed = " and ".join(f"{figure:.3g}" for figure in expected)
            yield f"{name} was reported as {value:.3g}, but the zoom scans give {listed}; {definition}"


def _error_percent(value: float, true_value: float) -> float:
    return 100 * (value / true_value - 1)
