"""Set one lab's past system checks against its budget: their scatter, and the bias of their mean.

The budget describes all the labs that fit a scenario. One lab keeps its probe, its dipole and its phantom, so their
errors move all of its checks alike. Only the remaining rows can make its checks scatter.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from scipy import stats

from sartwin.twin.formats.system_check_table import SystemCheckLog
from sartwin.twin.measurement.evaluation.gum import Combined, Term, combine
from sartwin.twin.measurement.results import Check
from sartwin.twin.studies.budget_result import RowResult

Variation = Literal["fixed", "daily", "partly"]

_TAIL = 0.025  # each tail of a test at 95 % confidence
_FIXED_ROWS = frozenset(
    {
        "probe_calibration",
        "isotropy",
        "linearity",
        "modulation_response",
        "boundary_effect",
        "readout_electronics",
        "response_time",
        "device_holder",
        "power_scaling",
        "real_source",
        "phantom",
    }
)
_DAILY_ROWS = frozenset(
    {
        "detection_limits",
        "integration_time",
        "ambient_noise",
        "device_positioning",
        "source_distance",
        "drift",
        "conductivity_temperature",
        "permittivity_temperature",
    }
)


def variation_of(row_key: str) -> Variation:
    """Return whether a row's error is fixed for one lab, is new each day, or may be partly each.

    The forward power, for one, has the meter's fixed error and a new mismatch at each connection.
    """
    if row_key in _FIXED_ROWS:
        return "fixed"
    return "daily" if row_key in _DAILY_ROWS else "partly"


@dataclass(frozen=True)
class CheckHistory:
    """How a lab's system checks compare with its budget, for 1 g and in per cent.

    Attributes:
        log: The checks.
        target_w_per_kg: Their target, for 1 W.
        variations: How each assessed row varies within one lab, by its key.
        scatter_percent: The standard deviation of the checks, relative to their mean.
        least_scatter: The scatter that the daily rows alone predict.
        most_scatter: The scatter that is predicted if the partly fixed rows vary in full as well.
        bias_percent: The deviation of the checks' mean from the target.
        bias_uncertainty: The uncertainty of that mean: what is fixed for the lab, and the mean's standard error.
    """

    log: SystemCheckLog
    target_w_per_kg: float
    variations: dict[str, Variation]
    scatter_percent: float
    least_scatter: Combined
    most_scatter: Combined
    bias_percent: float
    bias_uncertainty: Combined

    @property
    def count(self) -> int:
        return len(self.log.sar_1g_w_per_kg)

    @property
    def scatter_limits_percent(self) -> tuple[float, float]:
        """The range in which the standard deviation of this many checks is consistent with the budget."""
        return self._scatter_quantile(self.least_scatter, _TAIL), self._scatter_quantile(self.most_scatter, 1 - _TAIL)

    def _scatter_quantile(self, predicted: Combined, probability: float) -> float:
        """Return a quantile of the checks' standard deviation: by χ², or by F if the prediction is an estimate too."""
        dof = self.count - 1
        if math.isinf(predicted.dof):
            return predicted.u_percent * math.sqrt(stats.chi2.ppf(probability, dof) / dof)
        return predicted.u_percent * math.sqrt(stats.f.ppf(probability, dof, predicted.dof))

    def checks(self) -> list[Check]:
        _, scatter_limit = self.scatter_limits_percent
        bias_limit = self.bias_uncertainty.expanded_percent
        scatter = (
            f"{self.count} system checks scatter by {self.scatter_percent:.2f} %; the budget predicts "
            f"{self.least_scatter.u_percent:.2f} to {self.most_scatter.u_percent:.2f} %, which allows up to "
            f"{scatter_limit:.2f} %"
        )
        bias = (
            f"their mean is {self.bias_percent:+.1f} % from the target of {self.target_w_per_kg:.4g} W/kg for 1 W; "
            f"the budget allows ±{bias_limit:.1f} %"
        )
        return [
            Check("scatter", self.scatter_percent <= scatter_limit, scatter),
            Check("bias", abs(self.bias_percent) <= bias_limit, bias),
        ]

    def warnings(self) -> Iterator[str]:
        yield from self.log.notes
        if self.scatter_percent < self.scatter_limits_percent[0]:
            yield (
                "the system checks scatter less than the daily rows predict; those rows are overstated, or the "
                "source was not set up anew for each check"
            )

    def to_dict(self) -> dict[str, Any]:
        return {
            "count": self.count,
            "sar_1g_w_per_kg": self.log.sar_1g_w_per_kg.tolist(),
            "target_1g_w_per_kg": self.target_w_per_kg,
            "variations": self.variations,
            "scatter_percent": self.scatter_percent,
            "predicted_scatter_percent": [self.least_scatter.u_percent, self.most_scatter.u_percent],
            "scatter_limits_percent": list(self.scatter_limits_percent),
            "bias_percent": self.bias_percent,
            "bias_limit_percent": self.bias_uncertainty.expanded_percent,
        }


def compare_with_budget(log: SystemCheckLog, target_w_per_kg: float, rows: Sequence[RowResult]) -> CheckHistory:
    """Return how past system checks, whose target for 1 W is `target_w_per_kg`, compare with a budget's rows."""
    variations: dict[str, Variation] = {}
    daily, partly, fixed = [], [], []
    for row in rows:
        if row.terms is None or (row.basis == "simulated" and not row.simulated):  # not assessed, or switched off
            continue
        variation = variations[row.key] = variation_of(row.key)
        whole = varying = row.terms[0]
        bias_percent = 0.0
        if row.basis == "simulated" and row.simulated:  # its bias is the same on every day
            bias_percent, spread_percent = row.simulated[0]
            varying = Term(row.key, spread_percent)
        if variation == "daily":
            daily.append(varying)
            fixed.append(Term(row.key, abs(bias_percent)))
        else:
            fixed.append(whole)
        if variation == "partly":
            partly.append(varying)
    results = log.sar_1g_w_per_kg
    scatter_percent = float(100 * results.std(ddof=1) / results.mean())
    standard_error = Term("mean", scatter_percent / math.sqrt(len(results)), dof=len(results) - 1)
    return CheckHistory(
        log=log,
        target_w_per_kg=target_w_per_kg,
        variations=variations,
        scatter_percent=scatter_percent,
        least_scatter=combine(daily),
        most_scatter=combine(daily + partly),
        bias_percent=float(100 * (results.mean() / target_w_per_kg - 1)),
        bias_uncertainty=combine([*fixed, standard_error]),
    )
