"""Audit the reported SAR: calculate it again from the readings, and find the mistake that explains a difference.

Each SAR in this module is an array of two values in W/kg, for 1 g and for 10 g.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.audit.readings import EvaluationOptions, ScanEvaluation
from sartwin.twin.measurement.evaluation.corrections import drift_factor
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG

_AGREEMENT_PERCENT = 3.0  # two correct evaluations of the same readings may differ by this much
_EXPLAINED_PERCENT = 1.5  # a hypothesis explains the reported SAR if it comes this close
# A hypothesis with a fitted number can come close to any reported SAR, so it must beat the others by this much.
_FITTED_HANDICAP_PERCENT = 0.3
_MIN_CREST_FACTOR = 0.5
_MAX_CREST_FACTOR = 100.0
_MAX_CONV_F_RATIO = 2.0  # a result that is off by more is put down to its units or its power


class _ErrorHypothesis(NamedTuple):
    """A mistake in the evaluation: the rule that it breaks, the SAR that it would give, and its description."""

    rule: str
    sar: Reals
    cause: str


def check_reported_sar(evaluation: ScanEvaluation, limits: AuditLimits, claimed: Reals) -> Iterator[Finding]:
    """Yield one finding if the reported SAR disagrees with the readings, under the rule of the likeliest mistake."""
    if evaluation.peak_sar.min() < DETECTION_LIMIT_W_PER_KG:
        return
    # A power drop of over 5 % must be corrected, and a smaller one may be.
    required_drift_factor = drift_factor(evaluation.drift_db, "beyond-5-percent")
    accepted_drift_factors = (required_drift_factor, drift_factor(evaluation.drift_db, "always"))

    def disagreement_percent(sar: Reals) -> float:
        return min(float(100 * np.abs(claimed / (sar * factor) - 1).max()) for factor in accepted_drift_factors)

    def residual_percent(hypothesis: _ErrorHypothesis) -> float:
        return disagreement_percent(hypothesis.sar)

    if disagreement_percent(evaluation.peak_sar) <= _AGREEMENT_PERCENT:
        return
    best = min(_fixed_hypotheses(evaluation, required_drift_factor), key=residual_percent)
    fitted = min(_fitted_hypotheses(evaluation, claimed / required_drift_factor), key=residual_percent, default=best)
    if residual_percent(best) > min(_EXPLAINED_PERCENT, residual_percent(fitted) + _FITTED_HANDICAP_PERCENT):
        best = fitted
    if residual_percent(best) > _EXPLAINED_PERCENT:
        rule = "result"
        cause = "for no reason that the auditor knows"
    else:
        rule = best.rule
        cause = f"as if {best.cause}"

    expected = evaluation.peak_sar * required_drift_factor
    errors_percent = 100 * (claimed / expected - 1)
    # The finding quotes the 1 g values, unless the 10 g value is clearly further off.
    n = 1 if abs(errors_percent[1]) > abs(errors_percent[0]) + _EXPLAINED_PERCENT else 0
    mass = (1, 10)[n]
    detail = f"the readings give {expected[n]:.4g} W/kg over {mass} g, and {claimed[n]:.4g} was reported, {cause}"
    yield limits.finding(rule, _AGREEMENT_PERCENT, errors_percent[n], "%", detail)


def _fixed_hypotheses(evaluation: ScanEvaluation, required_drift_factor: float) -> Iterator[_ErrorHypothesis]:
    """Yield the mistakes that have no free parameter, such as a correction that was left out."""
    yield _ErrorHypothesis("drift", evaluation.peak_sar / required_drift_factor, "a fall of over 5 % was not made up")
    yield _ErrorHypothesis("result", evaluation.peak_sar[::-1], "the 1 g and 10 g results had changed places")
    taken_for_cw = f"the signal was taken for CW; its crest factor is {_signal_crest_factor(evaluation):.3g}"
    for rule, options, cause in (
        ("sensor-offset", EvaluationOptions(sensor_offset=False), "the sensors were taken to be at the probe's tip"),
        ("compression", EvaluationOptions(crest_factor=0), "the diodes' compression was not compensated"),
        ("crest-factor", EvaluationOptions(crest_factor=1), taken_for_cw),
        ("boundary", EvaluationOptions(compensate_boundary=False), "the boundary effect was not compensated"),
        ("extrapolation", EvaluationOptions(surface="held"), "SAR was not extrapolated to the surface"),
        ("extrapolation", EvaluationOptions(surface="first-layer"), "the first layer was taken for the surface"),
    ):
        if (sar := _peak_sar_with(evaluation, options)).all():
            yield _ErrorHypothesis(rule, sar, cause)


def _fitted_hypotheses(evaluation: ScanEvaluation, claimed: Reals) -> Iterator[_ErrorHypothesis]:
    """Yield the mistakes that are a wrong number, each with that number fitted to the reported SAR."""
    if claimed.min() <= 0:
        return
    scale = float(np.sqrt(np.prod(claimed / evaluation.peak_sar)))
    conv_f = evaluation.bench.certificate.conv_f
    conv_f_left_out = abs(scale / conv_f - 1) < _EXPLAINED_PERCENT / 100
    if 1 / _MAX_CONV_F_RATIO < scale < _MAX_CONV_F_RATIO or conv_f_left_out:
        cause = f"ConvF was {conv_f / scale:.3g}, and not the certificate's {conv_f:.3g}"
        yield _ErrorHypothesis("conv-f", evaluation.peak_sar * scale, cause)
    else:
        cause = f"it was scaled by {scale:.3g}, for other units or another power"
        yield _ErrorHypothesis("result", evaluation.peak_sar * scale, cause)

    def sar_with(crest_factor: float) -> Reals:
        return _peak_sar_with(evaluation, EvaluationOptions(crest_factor=crest_factor))

    def excess_1g(crest_factor: float) -> float:
        return float(sar_with(crest_factor)[0] - claimed[0])

    if excess_1g(_MIN_CREST_FACTOR) < 0 < excess_1g(_MAX_CREST_FACTOR):
        crest_factor = float(optimize.brentq(excess_1g, _MIN_CREST_FACTOR, _MAX_CREST_FACTOR, xtol=1e-3))
        cause = f"the crest factor was {crest_factor:.3g}, and not {_signal_crest_factor(evaluation):.3g}"
        yield _ErrorHypothesis("crest-factor", sar_with(crest_factor), cause)


def _peak_sar_with(evaluation: ScanEvaluation, options: EvaluationOptions) -> Reals:
    return ScanEvaluation(evaluation.scan, evaluation.bench, options).peak_sar


def _signal_crest_factor(evaluation: ScanEvaluation) -> float:
    return float(np.median(evaluation.scan.points.crest_factors))
