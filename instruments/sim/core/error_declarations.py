"""The types in which `error_table.py` declares an error source and its place in the uncertainty budget.

Each type checks itself when it is built, so an incomplete declaration fails as soon as the table is imported.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol, get_args

BudgetTable = Literal["device", "validation", "repeatability", "part-1"]
ALL_TABLES: frozenset[BudgetTable] = frozenset(get_args(BudgetTable))

RowDistribution = Literal["normal", "rectangular", "triangular", "u-shaped"]


class DeclarationError(Exception):
    """An error source or a budget row is declared incompletely, or is used without being declared."""


class Figures(Protocol):
    """What the Type B formula of a `NewRow` can read about the scenario."""

    @property
    def frequency_mhz(self) -> float:
        """The test frequency."""

    @property
    def penetration_depth_mm(self) -> float:
        """The depth δ at which a plane wave's field has fallen to 1/e in the liquid."""

    @property
    def sar_1g_w_per_kg(self) -> float:
        """The true peak 1 g SAR at the nominal power."""

    def setting(self, key: str) -> float:
        """Return the value of a numeric scenario key, such as `"readout.gain_error_percent"`."""


class InRows:
    """The error source is simulated as part of these existing rows, whose Type B formulas stand for it."""

    def __init__(self, *keys: str) -> None:
        if not keys:
            raise DeclarationError("InRows needs the key of at least one budget row")
        self.keys = keys


@dataclass(frozen=True, kw_only=True)
class NewRow:
    """The error source has a row of its own, which follows the standard's rows in every table.

    Attributes:
        key: The row's name in results, and in `uncertainty.given` and `uncertainty.formula`.
        description: What the row accounts for.
        clause: The clause of IEC 62209-2 under which the row falls.
        distribution: The distribution of the formula's value.
        formula: The Type B value in per cent of SAR: a standard deviation if the distribution is normal, and
            otherwise a half-width.
        left_out: The tables that do not have the row, each with the reason.
    """

    key: str
    description: str
    clause: str
    distribution: RowDistribution
    formula: Callable[[Figures], float]
    left_out: Mapping[BudgetTable, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        subject = f"budget row {self.key!r}"
        _require_text(subject, key=self.key, description=self.description, clause=self.clause)
        if not callable(self.formula):
            raise DeclarationError(f"{subject}: its formula must be a function that returns per cent of SAR")
        if self.distribution not in get_args(RowDistribution):
            raise DeclarationError(f"{subject}: its distribution must be one of {', '.join(get_args(RowDistribution))}")
        for table, reason in self.left_out.items():
            if table not in ALL_TABLES:
                raise DeclarationError(f"{subject}: {table!r} is not one of {', '.join(get_args(BudgetTable))}")
            _require_text(f"{subject}, left out of {table!r}", reason=reason)


@dataclass(frozen=True)
class NoRow:
    """The error source has no row in a scan's budget, and is off in its Monte Carlo study, for this reason."""

    reason: str

    def __post_init__(self) -> None:
        _require_text("NoRow", reason=self.reason)


@dataclass(frozen=True)
class ErrorDeclaration:
    """One error source.

    Attributes:
        name: Its switch in `[errors]`. The name also seeds its random stream, so it must never change.
        description: The physical effect, as the reference of `[errors]` prints it.
        budget: Where a scan's uncertainty budget accounts for it.
        follows_probe: Whether it is a property of the probe, and so is the same on every rig that the probe goes to.
    """

    name: str
    description: str
    budget: InRows | NewRow | NoRow
    follows_probe: bool = False

    def __post_init__(self) -> None:
        subject = f"error source {self.name!r}"
        if not self.name.isidentifier() or self.name == "all":
            raise DeclarationError(f"{subject}: its name must be words joined by underscores, and not 'all'")
        _require_text(subject, description=self.description)
        if not isinstance(self.budget, InRows | NewRow | NoRow):
            raise DeclarationError(f"{subject}: its budget must be InRows(...), NewRow(...) or NoRow(reason)")

    @property
    def row_keys(self) -> tuple[str, ...]:
        """The keys of the budget rows that it belongs to."""
        if isinstance(self.budget, NewRow):
            return (self.budget.key,)
        return self.budget.keys if isinstance(self.budget, InRows) else ()


def by_name(*declarations: ErrorDeclaration) -> Mapping[str, ErrorDeclaration]:
    """Return the declarations by name, in their order. A name that occurs twice raises `DeclarationError`."""
    table: dict[str, ErrorDeclaration] = {}
    for declaration in declarations:
        if declaration.name in table:
            raise DeclarationError(f"error source {declaration.name!r} is declared twice")
        table[declaration.name] = declaration
    return table


def _require_text(subject: str, **texts: str) -> None:
    for name, text in texts.items():
        if not text or not text.strip():
            raise DeclarationError(f"{subject}: its {name} is empty")
