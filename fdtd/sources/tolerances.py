"""How a source declares its part of an uncertainty budget (IEC 62209-2, 7.2.3.4 and 7.2.6)."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from sartwin.fdtd.base.spec import suggestion

SourceRow = Literal["device_holder", "device_positioning", "real_source", "source_distance"]
SOURCE_ROWS: tuple[SourceRow, ...] = get_args(SourceRow)
# A device's table and a reference source's table have different names for the row of the source's position.
_POSITION_ROWS = ("device_positioning", "source_distance")

WidthKey = Literal[
    "spacing_mm", "separation_mm", "source_length_percent", "clamp_permittivity", "position_mm", "position_deg"
]
ToleranceDistribution = Literal["rectangular", "normal", "up-to"]


class SourceDefinitionError(TypeError):
    """A source's class is incomplete or contradicts itself. The mistake is in its code, and not in a scenario."""


def _check_choice(subject: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise SourceDefinitionError(f"{subject} {value!r} does not exist{suggestion(value, choices)}")


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """One key of a source that may differ from its nominal value. A budget solves the field with that key changed.

    Attributes:
        name: The name of the factor in the response surface. It seeds a random stream, so never change it.
        key: The key of `[source]` that is changed, with dots for a key of an inner table.
        row: The budget row that the effect counts in. `device_positioning` and `source_distance` are one row under
            two names, and a tolerance counts in whichever the budget's table has.
        width: The key of `[uncertainty]` that gives the size. One that ends in `_percent` is relative to the
            nominal value.
        distribution: `"rectangular"` takes the width as a half-width, and `"normal"` as a standard deviation.
            `"up-to"` is rectangular from the nominal value up to the value that the width's key gives.
        min_step: The least change at which the field is solved, in the width's unit. It must be large enough for the
            effect to stand clear of the mesh's noise.
        step_in_widths: The change at which the field is solved, as a multiple of the width, where that is more.
    """

    name: str
    key: str
    row: SourceRow
    width: WidthKey
    distribution: ToleranceDistribution = "rectangular"
    min_step: float
    step_in_widths: float = 1.0

    def __post_init__(self) -> None:
        subject = f"tolerance {self.name!r}:"
        _check_choice(f"{subject} the budget row", self.row, SOURCE_ROWS)
        _check_choice(f"{subject} the [uncertainty] width", self.width, get_args(WidthKey))
        _check_choice(f"{subject} the distribution", self.distribution, get_args(ToleranceDistribution))
        if max(self.min_step, self.step_in_widths) <= 0:
            raise SourceDefinitionError(f"{subject} min_step or step_in_widths must be above 0")

    def counts_in(self, row: str) -> bool:
        """Return whether this tolerance belongs to the budget row with this key."""
        return row == self.row or (row in _POSITION_ROWS and self.row in _POSITION_ROWS)


@dataclass(frozen=True)
class Percent:
    """A fixed value for a row, in per cent and in the row's own distribution."""

    value: float

    def __post_init__(self) -> None:
        if not self.value > 0:
            raise SourceDefinitionError(
                f"a budget row cannot be {self.value:g} %; if it does not apply, say why with NotApplicable"
            )


@dataclass(frozen=True)
class InverseSquare:
    """The standard's formula for an error in distance: SAR goes as the inverse square of `distance_mm`."""

    distance_mm: float

    def __post_init__(self) -> None:
        if not 0 < self.distance_mm < math.inf:
            raise SourceDefinitionError(f"InverseSquare needs a distance above 0, not {self.distance_mm:g} mm")

    def percent(self, error_mm: float) -> float:
        """Return the change in SAR, in per cent, for an error in the distance (IEC 62209-2, 7.2.3.4.3)."""
        return 100 * ((1 + error_mm / self.distance_mm) ** 2 - 1)


@dataclass(frozen=True)
class NotApplicable:
    """The statement that something does not apply to a source, with the reason. It is the only way to a row of 0 %."""

    reason: str

    def __post_init__(self) -> None:
        if not self.reason.strip():
            raise SourceDefinitionError("NotApplicable needs a reason")


@dataclass(frozen=True)
class NotAssessed:
    """The statement that a row applies to a source, but that the twin cannot tell its size, with the reason."""

    reason: str


RowFormula = Percent | InverseSquare | NotApplicable | NotAssessed
TYPICAL = Percent(3.0)  # assumed, for the rows that the standard leaves to a lab's own trials


@dataclass(frozen=True, kw_only=True)
class SourceBudget:
    """A source's part of an uncertainty budget. No field has a default, so that none can be forgotten.

    A row is simulated if a tolerance counts in it. Its formula stands beside that result, or else in its place.

    Attributes:
        tolerances: The keys that may differ from their nominal values.
        moves_with_shell: The keys of `[source]` that grow as much as the shell's thickness does, because the source
            is held against the shell and they count from the liquid. It is empty if `Source.place` already counts
            from the outer face of the shell.
        device_holder: The formula for the effect of a device's holder (7.2.3.4.2).
        device_positioning: The formula for the position, in a device's table (7.2.3.4.3).
        real_source: The formula for how the real source differs from its numerical model (7.2.6).
        source_distance: The formula for the position, in a reference source's table (7.2.3.4.3).
    """

    tolerances: tuple[Tolerance, ...]
    moves_with_shell: tuple[str, ...] | NotApplicable
    device_holder: RowFormula
    device_positioning: RowFormula
    real_source: RowFormula
    source_distance: RowFormula

    def __post_init__(self) -> None:
        for row in SOURCE_ROWS:
            if not isinstance(self.formula(row), RowFormula):
                raise SourceDefinitionError(f"the budget row {row} must be a Percent, InverseSquare or NotApplicable")
        names = [tolerance.name for tolerance in self.tolerances]
        for tolerance in self.tolerances:
            if names.count(tolerance.name) > 1:
                raise SourceDefinitionError(f"tolerance {tolerance.name!r}: two tolerances have this name")
            if isinstance(self.formula(tolerance.row), NotApplicable):
                raise SourceDefinitionError(
                    f"tolerance {tolerance.name!r}: its budget row {tolerance.row} is declared NotApplicable"
                )

    @classmethod
    def not_applicable(cls, reason: str) -> "SourceBudget":
        """Return the budget of a source that has neither a body nor a position that could be in error."""
        nothing = NotApplicable(reason)
        return cls(
            tolerances=(),
            moves_with_shell=nothing,
            device_holder=nothing,
            device_positioning=nothing,
            real_source=nothing,
            source_distance=nothing,
        )

    @classmethod
    def not_assessed(cls, reason: str) -> "SourceBudget":
        """Return the budget of a real source of which the twin has no model, so that the user must give its rows."""
        unknown = NotAssessed(reason)
        return cls(
            tolerances=(),
            moves_with_shell=NotApplicable(reason),
            device_holder=unknown,
            device_positioning=unknown,
            real_source=unknown,
            source_distance=unknown,
        )

    @property
    def shell_keys(self) -> tuple[str, ...]:
        """The keys of `[source]` that grow with the shell's thickness."""
        return () if isinstance(self.moves_with_shell, NotApplicable) else self.moves_with_shell

    @property
    def has_inverse_square(self) -> bool:
        """Whether a row's formula reads `uncertainty.spacing_mm`."""
        return any(isinstance(self.formula(row), InverseSquare) for row in SOURCE_ROWS)

    def formula(self, row: SourceRow) -> RowFormula:
        """Return the formula of one of the four rows that depend on the source."""
        formula: RowFormula = getattr(self, row)
        return formula

    def formula_percent(self, row: SourceRow, spacing_tolerance_mm: float) -> float:
        """Return a row's value by its formula, in per cent, before the divisor of the row's distribution."""
        formula = self.formula(row)
        if isinstance(formula, NotApplicable):
            return 0.0
        if isinstance(formula, NotAssessed):
            raise SourceDefinitionError(f"the budget row {row} has no formula, because {formula.reason}")
        if isinstance(formula, Percent):
            return formula.value
        half_width = formula.percent(spacing_tolerance_mm)
        # Of the four rows only source_distance is rectangular. The others are normal, and take a standard deviation.
        return half_width if row == "source_distance" else half_width / math.sqrt(3)
