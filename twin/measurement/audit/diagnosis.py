"""Audit the reported SAR: calculate it again from the readings, and find the mistake that explains a difference.

Each SAR in this module is an array of two values in W/kg, for 1 g and for 10 g.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.audit.readings import EvaluationOptions, ScanEvaluation, highest_sar
from sartwin.twin.measurement.evaluation.corrections import liquid_factor
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG

AGREEMENT_PERCENT = 3.0  # two correct evaluations of the same readings may differ by this much
_EXPLAINED_PERCENT = 1.5  # a hypothesis explains the reported SAR if it comes this close
# A hypothesis with a fitted number can come close to any reported SAR, so it must beat the others by this much.
_FITTED_HANDICAP_PERCENT = _EXPLAINED_PERCENT / 2
_NORM_HANDICAP_PERCENT = 0.2  # the Norms have several wrong orders, so one of them may come close by chance
_MIN_CREST_FACTOR = 0.5
_MAX_CREST_FACTOR = 100.0
_MAX_CONV_F_RATIO = 2.0  # a result that is off by more is put down to its units or its power


class _ErrorHypothesis(NamedTuple):
    """A mistake in the evaluation: the rule that it breaks, the SAR that it would give, and its description."""

    rule: str
    sar: Reals
    cause: str
    handicap_percent: float = 0.0


def check_reported_sar(evaluation: ScanEvaluation, limits: AuditLimits, claimed: Reals) -> Iterator[Finding]:
    """Yield one finding if the reported SAR disagrees with the readings, under the rule of the likeliest mistake."""
    if evaluation.peak_sar.min() < DETECTION_LIMIT_W_PER_KG:
        return
    drift_factors = evaluation.drift_factors()
    required_drift_factor = drift_factors[0]

    def disagreement_percent(sar: Reals) -> float:
        return min(float(100 * np.abs(claimed / (sar * factor) - 1).max()) for factor in drift_factors)

    lowest, highest = evaluation.peak_sar_range
    if any(
        disagreement_percent(np.clip(claimed / each, lowest, highest)) <= AGREEMENT_PERCENT for each in drift_factors
    ):
        return
    hypotheses = (
        *_hypotheses_on_readings(evaluation),
        *_hypotheses_on_results(evaluation, required_drift_factor),
        *_fitted_hypotheses(evaluation, claimed / required_drift_factor),
    )
    explanations = sorted(
        (each for each in hypotheses if each.sar.all() and disagreement_percent(each.sar) <= _EXPLAINED_PERCENT),
        key=lambda each: disagreement_percent(each.sar) + each.handicap_percent,
    )
    # Offsets also mislead a procedure's extrapolation, so they need explain only most of the disagreement.
    unzeroed = None if explanations else _hypothesis_of_no_zeroing(evaluation)
    if unzeroed and disagreement_percent(unzeroed.sar) < disagreement_percent(evaluation.peak_sar) / 2:
        explanations = [unzeroed]
    rule, reason, cause = "result", "for no reason that the auditor knows", None
    if explanations:
        best, *others = explanations
        rule, reason = best.rule, f"as if {best.cause}"
        cause = f"{best.cause[0].upper()}{best.cause[1:]}."
        if rivals := {other.rule: other.cause for other in reversed(others) if other.rule != rule}:
            cause += f" The figures would be much the same if {', or if '.join(rivals.values())}."

    expected = evaluation.peak_sar * required_drift_factor
    errors_percent = 100 * (claimed / expected - 1)
    # The finding quotes the 1 g values, unless the 10 g value is clearly further off.
    n = 1 if abs(errors_percent[1]) > abs(errors_percent[0]) + _EXPLAINED_PERCENT else 0
    mass = (1, 10)[n]
    if not explanations and abs(errors_percent[1 - n]) <= _EXPLAINED_PERCENT:
        cause = f"The other mass agrees, so the {mass} g cube's side is probably not {cube_side_mm(mass):.1f} mm."
    detail = f"the readings give {expected[n]:.4g} W/kg over {mass} g, and {claimed[n]:.4g} was reported, {reason}"
    yield limits.finding(rule, AGREEMENT_PERCENT, errors_percent[n], "%", detail, cause)


def _hypothesis_of_no_zeroing(evaluation: ScanEvaluation) -> _ErrorHypothesis | None:
    """Return the mistake of keeping the offsets that were read with the RF off, if the readout was never zeroed."""
    scan = evaluation.scan
    if not scan.software_zero_v:
        return None
    points = scan.points._replace(volts=scan.points.volts + scan.software_zero_v)
    sar = ScanEvaluation(scan._replace(points=points), evaluation.bench).peak_sar
    cause = "the readout was not zeroed, and its readings with the RF off were not subtracted"
    return _ErrorHypothesis("zeroing", sar, cause) if sar.all() else None


def _hypotheses_on_results(evaluation: ScanEvaluation, required_drift_factor: float) -> Iterator[_ErrorHypothesis]:
    """Yield the mistakes that scale the right SAR by a known factor, or report another figure in its place."""
    sar, bench = evaluation.peak_sar, evaluation.bench
    frequency_mhz = bench.device.frequency_mhz
    uncorrected = sar / required_drift_factor
    yield _ErrorHypothesis("drift", uncorrected, "a power drop of over 5 % was not corrected")
    drift_ratio = 10 ** (evaluation.drift_db / 10)
    yield _ErrorHypothesis("drift", uncorrected * drift_ratio, "the drift correction had the wrong sign")
    if drift_ratio > 1:
        yield _ErrorHypothesis("drift", sar / drift_ratio, "the result was lowered for a rise in power")

    measured, target = bench.liquid.conductivity_s_per_m, Liquid.target(frequency_mhz).conductivity_s_per_m
    cause = f"the target's conductivity of {target:.3g} S/m was used in place of the measured {measured:.3g} S/m"
    yield _ErrorHypothesis("conductivity", sar * target / measured, cause)
    liquid_factors = np.array([liquid_factor(bench.liquid, frequency_mhz, mass, "both-ways") for mass in (1, 10)])
    yield _ErrorHypothesis("result", sar * liquid_factors, "the SAR was corrected to the target liquid")

    yield _ErrorHypothesis("result", sar / 2, "the rms field was taken for a peak value, as in σ|E|²/2ρ")
    yield _ErrorHypothesis("result", sar * 2, "the field was converted to a peak value, without the 1/2 in σ|E|²/2ρ")
    yield _ErrorHypothesis("result", sar[::-1], "the 1 g and 10 g results had changed places")
    yield _ErrorHypothesis("result", sar / bench.device.power_w, "the SAR was normalised to 1 W")
    for evaluated in evaluation.zoom_cubes:
        yield _ErrorHypothesis("result", highest_sar([evaluated]), "a zoom scan other than the highest was reported")


def _hypotheses_on_readings(evaluation: ScanEvaluation) -> Iterator[_ErrorHypothesis]:
    """Yield the mistakes in the way from voltages to a cube that have no free parameter."""
    for order in (*permutations(range(3)), (0, 0, 0)):
        sensors = ", ".join(str(sensor + 1) for sensor in order)
        sar = _peak_sar_with(evaluation, EvaluationOptions(norm_order=order))
        cause = f"the Norms were in the wrong order, as those of sensors {sensors}"
        yield _ErrorHypothesis("norm", sar, cause, _NORM_HANDICAP_PERCENT)
    for sensor in range(3):
        sar = _peak_sar_with(evaluation, EvaluationOptions(omitted_sensor=sensor))
        yield _ErrorHypothesis("result", sar, f"sensor {sensor + 1} was left out of the sum", _NORM_HANDICAP_PERCENT)
    taken_for_cw = f"the signal was taken for CW; its crest factor is {_signal_crest_factor(evaluation):.3g}"
    for rule, options, cause in (
        ("sensor-offset", EvaluationOptions(sensor_offset=False), "the sensors were taken to be at the probe's tip"),
        ("compression", EvaluationOptions(crest_factor=0), "the diodes' compression was not compensated"),
        ("crest-factor", EvaluationOptions(crest_factor=1), taken_for_cw),
        ("boundary", EvaluationOptions(boundary_exponent=0), "the boundary effect was not compensated"),
        ("boundary", EvaluationOptions(boundary_exponent=-1), "SAR was multiplied by the boundary factor"),
        ("extrapolation", EvaluationOptions(surface="held"), "SAR was not extrapolated to the surface"),
        ("extrapolation", EvaluationOptions(surface="first-layer"), "the first layer was taken for the surface"),
        ("surface-detection", EvaluationOptions(detected_surface=False), "the detected surface was not used"),
    ):
        yield _ErrorHypothesis(rule, _peak_sar_with(evaluation, options), cause)


def _fitted_hypotheses(evaluation: ScanEvaluation, claimed: Reals) -> Iterator[_ErrorHypothesis]:
    """Yield the mistakes that are a wrong number, each with that number fitted to the reported SAR."""
    if claimed.min() <= 0:
        return
    scale = float(np.sqrt(np.prod(claimed / evaluation.peak_sar)))
    conv_f = evaluation.bench.certificate.conv_f
    conv_f_left_out = abs(scale / conv_f - 1) < _EXPLAINED_PERCENT / 100
    if 1 / _MAX_CONV_F_RATIO < scale < _MAX_CONV_F_RATIO or conv_f_left_out:
        cause = f"ConvF was {conv_f / scale:.3g}, and not the certificate's {conv_f:.3g}"
        yield _ErrorHypothesis("conv-f", evaluation.peak_sar * scale, cause, _FITTED_HANDICAP_PERCENT)
    else:
        cause = f"it was scaled by {scale:.3g}, for other units or another power"
        yield _ErrorHypothesis("result", evaluation.peak_sar * scale, cause, _FITTED_HANDICAP_PERCENT)

    def sar_with(crest_factor: float) -> Reals:
        return _peak_sar_with(evaluation, EvaluationOptions(crest_factor=crest_factor))

    def excess_1g(crest_factor: float) -> float:
        return float(sar_with(crest_factor)[0] - claimed[0])

    if excess_1g(_MIN_CREST_FACTOR) < 0 < excess_1g(_MAX_CREST_FACTOR):
        crest_factor = float(optimize.brentq(excess_1g, _MIN_CREST_FACTOR, _MAX_CREST_FACTOR, xtol=1e-3))
        cause = f"the crest factor was {crest_factor:.3g}, and not {_signal_crest_factor(evaluation):.3g}"
        yield _ErrorHypothesis("crest-factor", sar_with(crest_factor), cause, _FITTED_HANDICAP_PERCENT)


def _peak_sar_with(evaluation: ScanEvaluation, options: EvaluationOptions) -> Reals:
    return ScanEvaluation(evaluation.scan, evaluation.bench, options).peak_sar


def _signal_crest_factor(evaluation: ScanEvaluation) -> float:
    return float(np.median(evaluation.scan.points.crest_factors))
