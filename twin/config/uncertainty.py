"""The `[uncertainty]` table of a scenario."""

import math
from statistics import fmean, stdev
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from sartwin.fdtd.base.spec import Spec
from sartwin.instruments.sim.core.error_declarations import BudgetTable
from sartwin.twin.measurement.evaluation.gum import Distribution, Term

_Percent = Annotated[float, Field(ge=0, le=100)]
_Sensitivity = Annotated[float, Field(ge=-100, le=100)]
_Results = Annotated[tuple[Annotated[float, Field(gt=0, le=1e9)], ...], Field(strict=False, max_length=10_000)]
# Each key that stands for both masses, with the keys that it rules out.
_EXCLUDES = {
    "percent": ("percent_1g", "percent_10g"),
    "sensitivity": ("sensitivity_1g", "sensitivity_10g"),
    "results": ("percent", "percent_1g", "percent_10g", "k", "dof"),
}
_NEEDS = {
    "percent_1g": "percent_10g",
    "percent_10g": "percent_1g",
    "sensitivity_1g": "sensitivity_10g",
    "sensitivity_10g": "sensitivity_1g",
    "results_10g": "results",
    "mean_of": "results",
}


class UserValue(Spec):
    """A lab's own value for one row of the budget, as an entry of `[uncertainty.given]`.

    Give `percent`, or `percent_1g` and `percent_10g`, or `results`. Keys that contradict each other are refused.
    """

    percent: _Percent | None = Field(
        default=None,
        description="The value in per cent, before the row's divisor and sensitivity coefficient. It is a standard "
        "deviation if the distribution is normal, an expanded uncertainty if `k` is given, and otherwise a half-width.",
    )
    percent_1g: _Percent | None = Field(default=None, description="The value for 1 g, in place of `percent`.")
    percent_10g: _Percent | None = Field(default=None, description="The value for 10 g, in place of `percent`.")
    distribution: Distribution | None = Field(
        default=None,
        description="The distribution of the value. If unset, it is the row's distribution in the standard, or normal "
        "with `k`, with `results` and for a row whose key starts with `other_`.",
    )
    k: float | None = Field(
        default=None,
        ge=1,
        le=20,
        description="The coverage factor with which the value is stated, as on a certificate. It is the divisor.",
    )
    dof: float | None = Field(
        default=None, ge=1, description="The degrees of freedom of the value. If unset, they are infinite."
    )
    sensitivity: _Sensitivity | None = Field(
        default=None,
        description="The sensitivity coefficient: the per cent change of SAR for 1 % of the quantity. If unset, it is "
        "the row's coefficient in the standard, or 1 for a row whose key starts with `other_`.",
    )
    sensitivity_1g: _Sensitivity | None = Field(
        default=None, description="The coefficient for 1 g, in place of `sensitivity`."
    )
    sensitivity_10g: _Sensitivity | None = Field(
        default=None, description="The coefficient for 10 g, in place of `sensitivity`."
    )
    results: _Results | None = Field(
        default=None,
        description="Two or more repeated results, all in one unit, for a Type A evaluation (JCGM 100, 4.2). The value "
        "is their standard deviation in per cent of their mean, with one degree of freedom fewer than their number.",
    )
    results_10g: _Results | None = Field(
        default=None, description="The 10 g results of the same repeats. If unset, `results` stands for both masses."
    )
    mean_of: int | None = Field(
        default=None,
        ge=1,
        le=10_000,
        description="How many such results are averaged in a reported measurement. The standard deviation of "
        "`results` is divided by its square root. If unset, a measurement is a single result.",
    )
    evidence: str | None = Field(
        default=None,
        max_length=500,
        description="A reference to the evidence for the value, such as a certificate's number. The budget quotes it.",
    )

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        stated = {key for key, value in self if value is not None}
        for key, others in _EXCLUDES.items():
            for other in others:
                if {key, other} <= stated:
                    raise ValueError(f"{key} and {other} contradict each other; give only one of them")
        for key, needed in _NEEDS.items():
            if key in stated and needed not in stated:
                raise ValueError(f"{key} needs {needed} as well")
        if stated.isdisjoint({"percent", "percent_1g", "results"}):
            raise ValueError("give percent, or percent_1g and percent_10g, or results")
        for key in ("k", "results"):
            if key in stated and self.distribution not in (None, "normal"):
                raise ValueError(f"{key} is for a normal distribution, and not for a {self.distribution} one")
        if self.results is not None and len(self.results) < 2:
            raise ValueError("a Type A evaluation needs at least two results")
        if self.results and self.results_10g is not None and len(self.results_10g) != len(self.results):
            raise ValueError("results_10g must have as many values as results")
        return self

    def terms(self, key: str, distribution: Distribution, sensitivities: tuple[float, float]) -> tuple[Term, ...]:
        """Return the value as terms of a budget, for 1 g and 10 g.

        Args:
            key: The key of the row.
            distribution: The row's distribution in the standard.
            sensitivities: The row's coefficients in the standard, for 1 g and 10 g.

        Returns:
            The two terms. They take the standard's distribution and coefficients where this value states none.
        """
        distribution = "normal" if self.k or self.results else self.distribution or distribution
        if self.results:
            dof: float = len(self.results) - 1
            percents = [
                100 * stdev(results) / fmean(results) / math.sqrt(self.mean_of or 1)
                for results in (self.results, self.results_10g or self.results)
            ]
        else:
            dof = self.dof or math.inf
            percents = [_first_stated(own, self.percent) for own in (self.percent_1g, self.percent_10g)]
        own_sensitivities = (self.sensitivity_1g, self.sensitivity_10g)
        return tuple(
            Term(key, percent, distribution, _first_stated(own, self.sensitivity, standard), dof, self.k or 1.0)
            for percent, own, standard in zip(percents, own_sensitivities, sensitivities, strict=True)
        )


def _first_stated(*values: float | None) -> float:
    return next(value for value in values if value is not None)


class UncertaintySettings(Spec):
    """How `sartwin uncertainty` builds its budget, and the tolerances of the set-up.

    The tolerances say how far the liquid, shell and source may be from their nominal values. They change the field, so
    each one costs two field solves. A tolerance of 0 is not solved, and `errors.all = false` switches them all off.
    """

    table: BudgetTable | None = Field(
        default=None,
        description='The table of the standard that the budget follows. `"device"`, `"validation"` and '
        '`"repeatability"` are Tables 5, 6 and 7 of IEC 62209-2, and `"part-1"` is clause 7 of IEC 62209-1. Each has '
        'an added row for setting the forward power, if a generator feeds the source. If unset, it is `"part-1"` at a '
        'head phantom, `"device"` for a handset or a battery-fed source, and otherwise `"validation"`.',
    )
    row_trials: int | None = Field(
        default=None,
        ge=4,
        le=10_000,
        description="The number of simulated labs that measure each row. If unset, it is a tenth of the Monte Carlo "
        "trials, but at least 12 and at most 48.",
    )
    given: dict[str, UserValue] = Field(
        default_factory=dict,
        description="Your own values, by the key of the row, in place of the simulated or formula values. A bare "
        "number is taken as `percent`, in the row's own distribution. A key that starts with `other_` adds a row.",
    )
    formula: Annotated[tuple[str, ...], Field(strict=False)] = Field(
        default=(),
        description="The keys of the rows that take their value from the standard's Type B formula or limit, instead "
        "of from simulation.",
    )
    liquid_percent: float = Field(
        default=5.0,
        ge=0,
        le=10,
        description="How far the liquid's permittivity and conductivity may each be from their nominal values, as a "
        "half-width in per cent. The default is the tolerance of IEC 62209-1.",
    )
    shell_mm: float = Field(
        default=0.2,
        ge=0,
        le=0.5,
        description="The tolerance of the shell's thickness, as a half-width in mm. The default is the tolerance of "
        "IEC 62209-2, 5.2.2.",
    )
    shell_permittivity: float = Field(
        default=1.0,
        ge=0,
        le=2,
        description="The tolerance of the shell's relative permittivity, as a half-width. It applies only above 3 GHz "
        "(IEC 62209-2, 7.2.3.2). The default is the standard's tolerance.",
    )
    spacing_mm: float = Field(
        default=0.2,
        ge=0,
        le=2,
        description="The tolerance of a dipole's distance from the liquid, as a half-width in mm. The default is the "
        "standard's tolerance.",
    )
    separation_mm: float | None = Field(
        default=None,
        ge=0,
        le=5,
        description="The tolerance of the separation of a handset at the body, as a half-width in mm. The shell cuts "
        "the range short if the handset is nearer than this. If unset, it is 0.5 mm, which is assumed, or 0 in a "
        "scenario of format 1.",
    )
    source_length_percent: float = Field(
        default=2.0,
        ge=0,
        le=5,
        description="The tolerance of a dipole's length, as a half-width in per cent. The default is the standard's "
        "tolerance.",
    )
    clamp_permittivity: float = Field(
        default=5.0,
        ge=1,
        le=12,
        description="The highest relative permittivity of the jaws of a handset's holder. Each trial draws a value "
        "between `source.clamp_permittivity` and this one. The default is the standard's limit for a holder.",
    )
    position_mm: float = Field(
        default=1.0,
        ge=0,
        le=4,
        description="The standard deviation of a handset's position along x and along y, in mm. `holder.shift_mm` "
        "replaces it if that is not 0. The default is assumed.",
    )
    position_deg: float = Field(
        default=0.58,
        ge=0,
        le=4,
        description="The standard deviation of a handset's pitch, roll and yaw, in degrees. `holder.angle_deg` "
        "replaces it if that is not 0. The default is that of a rectangular distribution of ±1°.",
    )

    @field_validator("given", mode="before")
    @classmethod
    def _expand_bare_numbers(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: {"percent": value} if isinstance(value, int | float) else value for key, value in given.items()}
