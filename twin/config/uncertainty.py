"""The `[uncertainty]` table of a scenario."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from sartwin.fdtd.base.spec import Spec
from sartwin.instruments.sim.core.error_declarations import BudgetTable
from sartwin.twin.measurement.evaluation.gum import Distribution


class UserValue(Spec):
    """A lab's own value for one row of the budget, as an entry of `[uncertainty.given]`."""

    percent: float = Field(
        ge=0,
        le=100,
        description="The value in per cent, before the row's divisor and sensitivity coefficient. It is a standard "
        "deviation if the distribution is normal, and otherwise a half-width.",
    )
    distribution: Distribution | None = Field(
        default=None,
        description="The distribution of the value. If unset, it is the row's distribution in the standard, or normal "
        "for a row whose key starts with `other_`.",
    )
    dof: float | None = Field(
        default=None, ge=1, description="The degrees of freedom of the value. If unset, they are infinite."
    )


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
