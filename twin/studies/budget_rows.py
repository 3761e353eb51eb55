"""The rows of an uncertainty budget: those of the standards' tables, and those that error sources declare.

`BUDGET_ROWS` lists them in the order in which they are printed. Importing this module checks that in every table each
error source is either in a row or left out for a stated reason.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from sartwin.fdtd.base.spec import InputError, suggestion
from sartwin.fdtd.sources.tolerances import SOURCE_ROWS, RowFormula
from sartwin.instruments.sim.core.error_declarations import (
    ALL_TABLES,
    BudgetTable,
    DeclarationError,
    ErrorDeclaration,
    NewRow,
    NoRow,
)
from sartwin.instruments.sim.core.error_table import ERROR_TABLE
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.evaluation.gum import Distribution
from sartwin.twin.studies import type_b
from sartwin.twin.studies.source_terms import source_factor_names
from sartwin.twin.studies.type_b import Formula

TABLE_TITLES: dict[BudgetTable, str] = {
    "device": "IEC 62209-2 Table 5",
    "validation": "IEC 62209-2 Table 6",
    "repeatability": "IEC 62209-2 Table 7",
    "part-1": "IEC 62209-1 clause 7",
}
USER_ROW_PREFIX = "other_"
POST_PROCESSING = "post_processing"  # the row that is measured on a bench with no error source
MODULATION_SOURCE = "diode_compression"  # the modulation response is this source's error, less its error for CW

Share = Literal["all", "cw", "modulation", "permittivity", "conductivity"]
# Two rows of one table can have the same error source only if they split its effect in one of these ways.
_SPLITS: tuple[list[Share], ...] = (["cw", "modulation"], ["conductivity", "permittivity"])


class Condition(NamedTuple):
    """A condition that a scenario must meet to have a row, and the reason why the row is otherwise left out."""

    holds: Callable[[Scenario], bool]
    reason: str


@dataclass(frozen=True)
class BudgetRow:
    """One row of a budget. A key has two entries where the row differs between tables.

    Attributes:
        key: The row's name in results, and in `uncertainty.given` and `uncertainty.formula`.
        description: What the row accounts for.
        clause: Its clause of IEC 62209-2, or "" for a row that the user adds.
        distribution: The distribution of its Type B value.
        formula: Its Type B formula. Only a row that the user adds has `None`.
        tables: The tables that have the row.
        left_out: For tables that lack the row, the reason why its error sources may be absent from them.
        only_if: A condition that the scenario must meet to have the row.
        tolerances: The tolerances of the liquid and shell that it stands for, by their names in the response surface.
            `rows_of` adds those that a scenario's source declares.
        share: Which part of its sources' effect it takes, where two rows have the same sources.
        sensitivity: Its sensitivity coefficients for 1 g and 10 g.
        includes: The keys of rows that its tables lack, and whose error sources it takes as well.
        sources: The error sources that it stands for, filled in from `ERROR_TABLE`.
    """

    key: str
    description: str
    clause: str
    distribution: Distribution
    formula: Formula | None
    tables: frozenset[BudgetTable] = ALL_TABLES
    left_out: Mapping[BudgetTable, str] = field(default_factory=dict)
    only_if: Condition | None = None
    tolerances: tuple[str, ...] = ()
    share: Share = "all"
    sensitivity: tuple[float, float] = (1.0, 1.0)
    includes: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()

    @property
    def depends_on_source(self) -> bool:
        """Whether each kind of source gives this row its tolerances and its Type B value, in `Source.budget`."""
        return self.key in SOURCE_ROWS

    def source_formula(self, scenario: Scenario) -> RowFormula | None:
        """Return what a scenario's source declares for this row, or `None` if the row does not depend on it."""
        return next((scenario.source.budget().formula(key) for key in SOURCE_ROWS if key == self.key), None)


_PART_1 = frozenset[BudgetTable]({"part-1"})
_PART_2 = frozenset[BudgetTable]({"device", "validation", "repeatability"})
_DEVICE_TESTS = frozenset[BudgetTable]({"device", "part-1"})
_REFERENCE_SOURCE_TESTS = frozenset[BudgetTable]({"validation", "repeatability"})
_SYSTEMATIC: Mapping[BudgetTable, str] = {
    "repeatability": "The error is the same whenever one system repeats a measurement, so Table 7 leaves it out."
}
_GENERATOR_FED = Condition(
    lambda scenario: scenario.source.feed == "generator", "A battery-fed source has no forward power to set."
)

STANDARD_ROWS = (
    BudgetRow(
        "probe_calibration",
        "The error of the probe's calibration certificate.",
        "7.2.2.1",
        "normal",
        type_b.probe_calibration,
        tables=ALL_TABLES - {"repeatability"},
        left_out=_SYSTEMATIC,
    ),
    BudgetRow(
        "isotropy",
        "The dependence of the reading on the probe's orientation in the field, both axial and hemispherical.",
        "7.2.2.2",
        "rectangular",
        type_b.isotropy,
        tables=ALL_TABLES - {"repeatability"},
        left_out=_SYSTEMATIC,
    ),
    BudgetRow(
        "linearity",
        "The diodes' non-linearity that remains after compensation, for a CW signal.",
        "7.2.2.3",
        "rectangular",
        type_b.linearity,
        tables=_PART_2 - {"repeatability"},
        left_out=_SYSTEMATIC,
        share="cw",
    ),
    BudgetRow(
        "linearity",
        "The diodes' non-linearity that remains after compensation, for the scenario's signal with its modulation.",
        "7.2.2.3",
        "rectangular",
        type_b.linearity,
        tables=_PART_1,
    ),
    BudgetRow(
        "modulation_response",
        "The difference between the readings of the modulated signal and of a CW signal of the same mean power. "
        "It is 0 if the scenario's signal is CW.",
        "7.2.2.4",
        "rectangular",
        type_b.modulation_response,
        tables=_PART_2,
        share="modulation",
    ),
    BudgetRow(
        "detection_limits",
        "The effect of the readout's noise and offset, which grows as the SAR nears the lower detection limit.",
        "7.2.2.5",
        "rectangular",
        type_b.detection_limits,
    ),
    BudgetRow(
        "boundary_effect",
        "The change of the probe's sensitivity near the shell that remains after any compensation.",
        "7.2.2.6",
        "rectangular",
        type_b.boundary_effect,
    ),
    BudgetRow(
        "readout_electronics",
        "The gain error and resolution of the readout.",
        "7.2.2.7",
        "normal",
        type_b.readout_electronics,
    ),
    BudgetRow(
        "response_time",
        "The error of a reading that starts before the probe has responded to the field at a new point.",
        "7.2.2.8",
        "rectangular",
        type_b.response_time,
    ),
    BudgetRow(
        "integration_time",
        "The error of integrating a pulsed signal over a window that is not a whole number of frames.",
        "7.2.2.9",
        "rectangular",
        type_b.integration_time,
    ),
    BudgetRow(
        "ambient_noise",
        "The SAR that external transmitters add.",
        "7.2.4.5",
        "rectangular",
        type_b.ambient_noise,
    ),
    BudgetRow(
        "ambient_reflections",
        "The change of SAR by reflections from the room and the robot.",
        "7.2.4.5",
        "rectangular",
        type_b.ambient_reflections,
    ),
    BudgetRow(
        "positioner",
        "The mechanical tolerance of the robot that positions the probe.",
        "7.2.3.1",
        "rectangular",
        type_b.positioner,
    ),
    BudgetRow(
        "probe_position",
        "The error of the sensors' position relative to the phantom's shell.",
        "7.2.3.3",
        "rectangular",
        type_b.probe_position,
    ),
    BudgetRow(
        POST_PROCESSING,
        "The error of interpolation, extrapolation and averaging over the cube. It is simulated as the error of a scan "
        "with every error source off.",
        "7.2.5",
        "rectangular",
        type_b.post_processing,
    ),
    BudgetRow(
        "device_holder",
        "The change of the device's field by its holder.",
        "7.2.3.4.2",
        "normal",
        type_b.device_holder,
        tables=_DEVICE_TESTS,
    ),
    BudgetRow(
        "device_positioning",
        "The variation of the device's position and angle from one placement to the next.",
        "7.2.3.4.3",
        "normal",
        type_b.device_positioning,
        tables=_DEVICE_TESTS,
    ),
    BudgetRow(
        "power_scaling",
        "The error of scaling SAR from one operating mode to another. It is 0, as a scan measures the mode itself.",
        "L.3",
        "rectangular",
        type_b.power_scaling,
        tables=frozenset({"device"}),
    ),
    BudgetRow(
        "real_source",
        "The deviation of the real reference source from its numerical model.",
        "7.2.6",
        "normal",
        type_b.real_source,
        tables=_REFERENCE_SOURCE_TESTS,
    ),
    BudgetRow(
        "source_distance",
        "The error of the reference source's distance from the liquid.",
        "7.2.3.4.3",
        "rectangular",
        type_b.source_distance,
        tables=_REFERENCE_SOURCE_TESTS,
    ),
    BudgetRow(
        "forward_power",
        "The error of setting the forward power at the source's connector. The standard counts it with drift.",
        "B.2.4",
        "normal",
        type_b.forward_power,
        only_if=_GENERATOR_FED,
    ),
    BudgetRow(
        "drift",
        "The drift of the source's output power during the measurement.",
        "7.2.2.10",
        "rectangular",
        type_b.drift,
    ),
    BudgetRow(
        "phantom",
        "The tolerance of the shell's thickness and, above 3 GHz, of its permittivity.",
        "7.2.3.2",
        "rectangular",
        type_b.phantom,
        tolerances=("shell", "shell_permittivity"),
    ),
    BudgetRow(
        "sar_correction",
        "The error that remains after SAR is corrected for the liquid's deviation from its target values.",
        "7.2.4.3",
        "normal",
        type_b.sar_correction,
        tables=_PART_2,
        tolerances=("permittivity", "conductivity"),
        sensitivity=(1, 0.84),
    ),
    BudgetRow(
        "conductivity_measured",
        "The error of measuring the liquid's conductivity.",
        "7.2.4.3",
        "normal",
        type_b.conductivity_measured,
        tables=_PART_2,
        share="conductivity",
        sensitivity=(0.78, 0.71),
    ),
    BudgetRow(
        "permittivity_measured",
        "The error of measuring the liquid's permittivity.",
        "7.2.4.3",
        "normal",
        type_b.permittivity_measured,
        tables=_PART_2,
        share="permittivity",
        sensitivity=(0.23, 0.26),
    ),
    BudgetRow(
        "conductivity_temperature",
        "The change of the liquid's conductivity since it was measured, by temperature and evaporation.",
        "7.2.4.4",
        "rectangular",
        type_b.conductivity_temperature,
        tables=_PART_2,
        share="conductivity",
        sensitivity=(0.78, 0.71),
    ),
    BudgetRow(
        "permittivity_temperature",
        "The change of the liquid's permittivity since it was measured, by temperature and evaporation.",
        "7.2.4.4",
        "rectangular",
        type_b.permittivity_temperature,
        tables=_PART_2,
        share="permittivity",
        sensitivity=(0.23, 0.26),
    ),
    BudgetRow(
        "conductivity_target",
        "The deviation of the liquid's conductivity from its target, for which IEC 62209-1 does not correct.",
        "7.2.4.3",
        "rectangular",
        type_b.liquid_tolerance,
        tables=_PART_1,
        tolerances=("conductivity",),
        sensitivity=(0.64, 0.43),
    ),
    BudgetRow(
        "conductivity_measured",
        "The error of measuring the liquid's conductivity, together with its change since the measurement.",
        "7.2.4.3",
        "normal",
        type_b.conductivity_measured,
        tables=_PART_1,
        share="conductivity",
        sensitivity=(0.64, 0.43),
        includes=("conductivity_temperature",),
    ),
    BudgetRow(
        "permittivity_target",
        "The deviation of the liquid's permittivity from its target, for which IEC 62209-1 does not correct.",
        "7.2.4.3",
        "rectangular",
        type_b.liquid_tolerance,
        tables=_PART_1,
        tolerances=("permittivity",),
        sensitivity=(0.6, 0.49),
    ),
    BudgetRow(
        "permittivity_measured",
        "The error of measuring the liquid's permittivity, together with its change since the measurement.",
        "7.2.4.3",
        "normal",
        type_b.permittivity_measured,
        tables=_PART_1,
        share="permittivity",
        sensitivity=(0.6, 0.49),
        includes=("permittivity_temperature",),
    ),
)


def build_rows(standard_rows: Sequence[BudgetRow], errors: Collection[ErrorDeclaration]) -> tuple[BudgetRow, ...]:
    """Return the standard's rows and then those that error sources declare, each with its error sources filled in.

    Raises:
        DeclarationError: A row has no formula, or some table would count an error source twice, or leave it out
            without a reason.
    """
    rows = list(standard_rows)
    for error in errors:
        if isinstance(error.budget, NewRow):
            rows.append(_declared_row(error.budget, rows))
    for row in rows:
        if row.formula is None:
            raise DeclarationError(f"budget row {row.key!r} has no Type B formula")
    for error in errors:
        _check_row_keys(error, rows)
    linked = tuple(replace(row, sources=_sources_of(row, errors)) for row in rows)
    for table in TABLE_TITLES:
        _absent_sources(table, linked, errors)
        for error in errors:
            _check_counted_once(error.name, [row for row in linked if table in row.tables])
    return linked


def _check_counted_once(source: str, rows: Sequence[BudgetRow]) -> None:
    its_rows = [row for row in rows if source in row.sources]
    if len(its_rows) > 1 and sorted(row.share for row in its_rows) not in _SPLITS:
        keys = " and ".join(row.key for row in its_rows)
        raise DeclarationError(f"error source {source!r} would be counted in full in each of {keys}; name one row")


def _declared_row(new: NewRow, rows: Sequence[BudgetRow]) -> BudgetRow:
    if any(row.key == new.key for row in rows):
        raise DeclarationError(f"budget row {new.key!r} exists already; join it with InRows, or choose another key")
    if new.key.startswith(USER_ROW_PREFIX):
        raise DeclarationError(f"budget row {new.key!r}: keys that start with {USER_ROW_PREFIX} are for users' rows")
    tables = ALL_TABLES.difference(new.left_out)
    return BudgetRow(new.key, new.description, new.clause, new.distribution, new.formula, tables, new.left_out)


def _check_row_keys(error: ErrorDeclaration, rows: Sequence[BudgetRow]) -> None:
    subject = f"error source {error.name!r}"
    if any(error.name in row.tolerances for row in rows):  # a trial switches both on by name
        raise DeclarationError(f"{subject}: a tolerance has the same name; choose another")
    by_key = {row.key: row for row in rows}
    for key in error.row_keys:
        if key not in by_key:
            raise DeclarationError(f"{subject}: there is no budget row {key!r}{suggestion(key, by_key)}")
        if by_key[key].tolerances or by_key[key].depends_on_source or key == POST_PROCESSING:
            raise DeclarationError(f"{subject}: the row {key!r} is not simulated from error sources; declare a NewRow")
        if by_key[key].share == "modulation" and error.name != MODULATION_SOURCE:
            raise DeclarationError(f"{subject}: the row {key!r} simulates only {MODULATION_SOURCE}; declare a NewRow")


def _sources_of(row: BudgetRow, errors: Collection[ErrorDeclaration]) -> tuple[str, ...]:
    keys = {row.key, *row.includes}
    return tuple(error.name for error in errors if keys.intersection(error.row_keys))


def _absent_sources(
    table: BudgetTable, rows: Sequence[BudgetRow], errors: Collection[ErrorDeclaration]
) -> dict[str, str]:
    reasons = {}
    for error in errors:
        its_rows = [row for row in rows if error.name in row.sources]
        if any(table in row.tables for row in its_rows):
            continue
        if isinstance(error.budget, NoRow):
            reasons[error.name] = error.budget.reason
        elif stated := [row.left_out[table] for row in its_rows if table in row.left_out]:
            reasons[error.name] = stated[0]
        else:
            raise DeclarationError(
                f"error source {error.name!r} is in no row of the table {table!r}, and no reason is stated; "
                "add a row of that table to its InRows, or declare a NewRow"
            )
    return reasons


BUDGET_ROWS = build_rows(STANDARD_ROWS, ERROR_TABLE.values())


def absent_sources(table: BudgetTable) -> dict[str, str]:
    """Return the error sources that are in no row of a table, each with the declared reason."""
    return _absent_sources(table, BUDGET_ROWS, ERROR_TABLE.values())


def rows_of(scenario: Scenario) -> list[BudgetRow]:
    """Return the rows of a scenario's table, followed by those that the user adds in `uncertainty.given`."""
    settings = scenario.uncertainty
    table = type_b.table_of(scenario)
    rows = [
        replace(row, tolerances=_tolerances_of(row, scenario))
        for row in BUDGET_ROWS
        if table in row.tables and (not row.only_if or row.only_if.holds(scenario))
    ]
    for key in settings.given:
        if key.startswith(USER_ROW_PREFIX):
            rows.append(BudgetRow(key, "A row added by the user.", clause="", distribution="normal", formula=None))
    row_keys = [row.key for row in rows]
    for setting, keys in (("given", settings.given), ("formula", settings.formula)):
        for key in keys:
            if key not in row_keys:
                raise InputError(f"uncertainty.{setting}: {key} is not a row of this table{suggestion(key, row_keys)}")
    return rows


def _tolerances_of(row: BudgetRow, scenario: Scenario) -> tuple[str, ...]:
    return row.tolerances + source_factor_names(scenario, row.key)


def check_tolerances_have_rows(scenario: Scenario, tolerances: Collection[str]) -> None:
    """Raise `DeclarationError` for a tolerance that no row stands for, as no trial would ever vary it."""
    known = {name: None for row in BUDGET_ROWS for name in _tolerances_of(row, scenario)}
    for name in tolerances:
        if name not in known:
            raise DeclarationError(f"the tolerance {name!r} is in no budget row{suggestion(name, known)}")
