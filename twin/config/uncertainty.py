"""The `[uncertainty]` table of a scenario."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from sartwin.fdtd.base.spec import Spec
from sartwin.twin.measurement.evaluation.gum import Distribution

BudgetTable = Literal["device", "validation", "repeatability", "part-1"]


class UserValue(Spec):
    """A lab's own figure for a row: a standard deviation if it is normal, and else a half-width."""

    percent: float = Field(ge=0, le=100)
    distribution: Distribution | None = None  # by default, the row's in the standard
    dof: float | None = Field(default=None, ge=1)


class UncertaintySettings(Spec):
    table: BudgetTable | None = None  # by default, Part 1's at a head; else a device's or a reference source's
    row_trials: int | None = Field(default=None, ge=4, le=10_000)
    given: dict[str, UserValue] = Field(default_factory=dict)  # by row; a bare number will do
    formula: Annotated[tuple[str, ...], Field(strict=False)] = ()  # rows to take from the standard's formula

    # How the set-up may differ from its drawing: half-widths, but for the two of a handset's position.
    liquid_percent: float = Field(default=5.0, ge=0, le=10)
    shell_mm: float = Field(default=0.2, ge=0, le=0.5)
    shell_permittivity: float = Field(default=1.0, ge=0, le=2)  # above 3 GHz
    spacing_mm: float = Field(default=0.2, ge=0, le=2)
    source_length_percent: float = Field(default=2.0, ge=0, le=5)
    clamp_permittivity: float = Field(default=5.0, ge=1, le=12)  # the holder's is anything from 1 to this
    position_mm: float = Field(default=1.0, ge=0, le=4)
    position_deg: float = Field(default=0.58, ge=0, le=4)  # ±1°

    @field_validator("given", mode="before")
    @classmethod
    def _numbers_are_percents(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {row: {"percent": v} if isinstance(v, int | float) else v for row, v in given.items()}
