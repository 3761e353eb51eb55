"""Work a result out again from its readings. If the claim differs, look for the one slip that would give it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals
from sartwin.twin.measurement.audit.findings import Finding, Rules
from sartwin.twin.measurement.audit.readings import Readings, Working
from sartwin.twin.measurement.evaluation.corrections import drift_factor
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG

_AGREEMENT_PERCENT = 3.0  # between two sound evaluations of the same readings
_EXPLAINED_PERCENT = 1.5
_CREST_FACTORS = (0.5, 100.0)


class _Slip(NamedTuple):
    rule: str
    result: Reals
    cause: str


def of_the_result(readings: Readings, rules: Rules, claimed: Reals) -> Iterator[Finding]:
    if readings.result.min() < DETECTION_LIMIT_W_PER_KG:
        return
    needed, allowed = drift_factor(readings.drift_db, "beyond-5-percent"), drift_factor(readings.drift_db, "always")

    def miss(result: Reals) -> float:
        return min(float(100 * np.abs(claimed / (result * factor) - 1).max()) for factor in (needed, allowed))

    if miss(readings.result) <= _AGREEMENT_PERCENT:
        return
    slip = min(_omissions(readings, needed), key=lambda slip: miss(slip.result))
    # A slip that has a number to fit can come near any claim, so it has to do clearly better.
    fitted = min(_wrong_numbers(readings, claimed / needed), key=lambda slip: miss(slip.result), default=slip)
    if miss(slip.result) > min(_EXPLAINED_PERCENT, miss(fitted.result) + 0.3):
        slip = fitted
    rule, cause = slip.rule, f"as if {slip.cause}"
    if miss(slip.result) > _EXPLAINED_PERCENT:
        rule, cause = "result", "for no reason that the auditor knows"
    right = readings.result * needed
    misses = 100 * (claimed / right - 1)
    n = int(abs(misses[1]) > abs(misses[0]) + _EXPLAINED_PERCENT)
    detail = f"the readings give {right[n]:.4g} W/kg over {(1, 10)[n]} g, and {claimed[n]:.4g} was reported, {cause}"
    yield rules.finding(rule, _AGREEMENT_PERCENT, misses[n], "%", detail)


def _omissions(readings: Readings, drift_needed: float) -> Iterator[_Slip]:
    yield _Slip("drift", readings.result / drift_needed, "a fall of over 5 % was not made up")
    yield _Slip("result", readings.result[::-1], "the 1 g and 10 g results had changed places")
    for rule, working, cause in (
        ("sensor-offset", Working(offset=False), "the sensors were taken to be at the probe's tip"),
        ("compression", Working(crest=0), "the diodes' compression was not compensated"),
        ("crest-factor", Working(crest=1), f"the signal was taken for CW; its crest factor is {_crest(readings):.3g}"),
        ("boundary", Working(boundary=False), "the boundary effect was not compensated"),
        ("extrapolation", Working(surface="held"), "SAR was not extrapolated to the surface"),
        ("extrapolation", Working(surface="ignored"), "the first layer was taken for the surface"),
    ):
        if (result := _reworked(readings, working)).all():
            yield _Slip(rule, result, cause)


def _wrong_numbers(readings: Readings, claimed: Reals) -> Iterator[_Slip]:
    if claimed.min() <= 0:
        return
    scale, conv_f = float(np.sqrt(np.prod(claimed / readings.result))), readings.bench.certificate.conv_f
    cause = f"ConvF was {conv_f / scale:.3g}, and not the certificate's {conv_f:.3g}"
    if 0.5 < scale < 2 or abs(scale / conv_f - 1) < _EXPLAINED_PERCENT / 100:
        yield _Slip("conv-f", readings.result * scale, cause)
    else:
        yield _Slip(
            "result", readings.result * scale, f"it was scaled by {scale:.3g}, for other units or another power"
        )

    def excess(crest: float) -> float:
        return float(_reworked(readings, Working(crest))[0] - claimed[0])

    if excess(_CREST_FACTORS[0]) < 0 < excess(_CREST_FACTORS[1]):
        crest = float(optimize.brentq(excess, *_CREST_FACTORS, xtol=1e-3))
        cause = f"the crest factor was {crest:.3g}, and not {_crest(readings):.3g}"
        yield _Slip("crest-factor", _reworked(readings, Working(crest)), cause)


def _reworked(readings: Readings, working: Working) -> Reals:
    return Readings(readings.found, readings.bench, working).result


def _crest(readings: Readings) -> float:
    return float(np.median(readings.found.points.crest_factors))
