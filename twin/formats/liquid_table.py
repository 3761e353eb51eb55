"""A liquid's measured dielectric properties as a table, with one row for each frequency."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.constants import FREE_SPACE_OHM, Reals, wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.formats.tables import Column, HeaderError, Table, prefix_errors_with_path, read_table
from sartwin.twin.measurement.calibration.settings import LiquidTableRow

_OF_THE_LIQUID = frozenset({"liquid", "tissue", "tsl", "head", "body", "value", "mean", "average", "avg", "data"})
_OF_EPSILON = _OF_THE_LIQUID | {"relative", "rel", "r", "part", "of", "complex", "dimensionless", "unitless"}
_EPSILON = ("permittivity", "eps", "epsilon", "e", "er", "epsr", "epsilonr", "perm")
_IMAGINARY = ("loss", "imag", "imaginary", "im", "i", "double_prime", "pp", "2")

_FREQUENCY = Column(
    ("frequency", "freq", "f", "frequency_f", "stimulus", ""),
    {"mhz": 1.0, "ghz": 1e3, "khz": 1e-3, "hz": 1e-6, "": 1.0},
    fillers=frozenset({"test", "channel"}),
    is_large=True,
)
_PERMITTIVITY = Column(
    (*_EPSILON, "permittivity_eps", "permittivity_e", "permittivity_er", "dielectric_constant", "dk", "eps1", "e1"),
    fillers=_OF_EPSILON | {"real", "re", "prime"},
    may_be_missing=True,
)
_CONDUCTIVITY = Column(
    ("conductivity", "sigma", "cond", "conductivity_sigma", "sig", ""),
    {
        "s_per_m": 1.0,
        "mho_per_m": 1.0,
        "mhos_per_m": 1.0,
        "siemens_per_m": 1.0,
        "ms_per_m": 1e-3,
        "ms_per_cm": 0.1,
        "mmho_per_cm": 0.1,
        "ds_per_m": 0.1,
        "us_per_cm": 1e-4,
        "s_per_cm": 100.0,
        "": 1.0,
    },
    required=False,
    fillers=_OF_THE_LIQUID | {"elec", "electric", "electrical", "equivalent", "effective"},
    may_be_missing=True,
)
_LOSS_FACTOR = Column(  # ε″, as network analysers export it
    (
        "loss_factor",
        "loss_factor_eps_loss",
        "loss_factor_e_loss",
        "loss",
        *(f"{epsilon}_{part}" for epsilon in _EPSILON for part in _IMAGINARY),
        *(f"{part}_{epsilon}" for epsilon in _EPSILON for part in ("imag", "imaginary", "im")),
    ),
    required=False,
    fillers=_OF_EPSILON | {"dielectric"},
    may_be_missing=True,
)
_LOSS_TANGENT = Column(
    (
        "loss_tangent",
        "loss_tangent_tan_delta",
        "loss_tan",
        "tan_delta",
        "tan_d",
        "tg_delta",
        "dissipation_factor",
        "df",
        "e_loss_per_e",
        "eps_loss_per_eps",
    ),
    required=False,
    fillers=_OF_THE_LIQUID | {"dielectric"},
    may_be_missing=True,
)
_COLUMNS = (_FREQUENCY, _PERMITTIVITY, _CONDUCTIVITY, _LOSS_FACTOR, _LOSS_TANGENT)

_FREQUENCY_UNITS = {"Hz": 1e-6, "kHz": 1e-3, "MHz": 1.0, "GHz": 1e3}
_SAR_BAND_MHZ = (30.0, 6000.0)  # the scope of IEC 62209-2
_HIGHEST_PROBE_MHZ = 70_000.0  # above the range of any dielectric probe kit
_CONDUCTIVITY_UNITS = {"S/m": 1.0, "mS/cm": 0.1, "mS/m": 1e-3}
_MAX_RATIO_TO_TARGET = 2.5  # under √10, so that no conductivity fits two units
_MAX_DISAGREEMENT = 0.02  # between σ and ε″ in one table, beyond the rounding of either
_MAX_ROWS_COMPARED = 50


class LiquidTable(NamedTuple):
    """A liquid table's rows by rising frequency, and notes on what was assumed or left out in reading them."""

    rows: list[LiquidTableRow]
    notes: tuple[str, ...]


def read_liquid(path: Path, headings: Sequence[str] = (), sheet: str | None = None) -> LiquidTable:
    """Read a liquid table. A row's values are judged only when a test frequency needs that row.

    Args:
        path: The file.
        headings: A heading for each of the file's columns, in place of its own.
        sheet: The sheet to read, in a workbook.
    """
    columns = [column._replace(may_be_text=column.may_be_missing) for column in _COLUMNS]
    table = read_table(path, columns, headings, sheet)
    with prefix_errors_with_path(path):
        frequencies = table.columns["frequency_mhz"]
        if (frequencies < 0).any():
            raise InputError(f"line {table.lines[frequencies.argmin()]}: frequency_mhz is negative")
        table = _with_frequency_unit(table.take(np.argsort(frequencies, kind="stable")))
        # A change of unit must not move a row off its round frequency, where the next row would be needed too.
        table = _with_conductivity(table.with_column("frequency_mhz", table.columns["frequency_mhz"].round(9)))
    keys = [column.heading for column in (_FREQUENCY, _PERMITTIVITY, _CONDUCTIVITY)]
    rows = [
        LiquidTableRow(**{key: value for key, value in zip(keys, row, strict=True) if not math.isnan(value)})
        for row in np.column_stack([table.columns[key] for key in keys]).tolist()
    ]
    return LiquidTable(rows, table.notes)


def write_liquid(path: Path, frequency_mhz: float, liquid: Liquid) -> None:
    """Write one measurement of a liquid as a table that `read_liquid` reads."""
    header = ",".join(column.heading for column in (_FREQUENCY, _PERMITTIVITY, _CONDUCTIVITY))
    row = f"{frequency_mhz!r},{liquid.permittivity!r},{liquid.conductivity_s_per_m!r}"
    with atomic_write(path) as scratch:
        scratch.write_text(f"# sartwin liquid, format 1, simulated\n{header}\n{row}\n")


def _with_frequency_unit(table: Table) -> Table:
    """Convert frequencies with no stated unit, if only one unit makes them a measurement in the band of SAR tests."""
    if table.units["frequency_mhz"]:
        return table
    values = table.columns["frequency_mhz"]
    lowest, highest = _SAR_BAND_MHZ
    fitting = [
        unit
        for unit, scale in _FREQUENCY_UNITS.items()
        if values.min() * scale <= highest and lowest <= values.max() * scale <= _HIGHEST_PROBE_MHZ
    ]
    stated = f"the frequencies, {values.min():g} to {values.max():g}, have no unit"
    if len(fitting) != 1:
        raise HeaderError(f"{stated}, and could be in {' or '.join(fitting) or 'any'}")
    table = table.with_column("frequency_mhz", values * _FREQUENCY_UNITS[fitting[0]])
    return table.with_note(f"{stated}, and were taken to be in {fitting[0]}")


def _with_conductivity(table: Table) -> Table:
    """Give a table its conductivity in S/m: its own, or else from the loss factor ε″ or the loss tangent."""
    from_loss = _conductivity_from_loss(table)
    if "conductivity_s_per_m" not in table.columns:
        if from_loss is None:
            missing = "the header has no column conductivity_s_per_m, nor one for the loss factor ε″ or for tan δ"
            raise HeaderError("; ".join([missing, *table.notes]))
        return table.with_column("conductivity_s_per_m", from_loss)
    if not table.units["conductivity_s_per_m"]:
        table = _with_conductivity_unit(table, from_loss)
    if from_loss is not None:
        ratio = _median_ratio(table.columns["conductivity_s_per_m"], from_loss)
        if abs(ratio - 1) > _MAX_DISAGREEMENT:
            return table.with_note(f"the conductivity was used, but it is {ratio:.3g} times what ε″ or tan δ gives")
    return table


def _conductivity_from_loss(table: Table) -> Reals | None:
    columns = table.columns
    if "loss_factor" in columns:
        loss_factor = columns["loss_factor"]
    elif "loss_tangent" in columns:
        loss_factor = columns["loss_tangent"] * columns["permittivity"]
    else:
        return None
    # The sign of ε″ depends on the phasor convention, but is the same in every sound row.
    sign = -1 if (loss_factor < 0).sum() > (loss_factor > 0).sum() else 1
    # σ = ω·ε0·ε″, where ω·ε0 is the free-space wavenumber divided by the free-space impedance.
    omega_epsilon_0 = 1e3 * wavenumber_per_mm(1) * columns["frequency_mhz"] / FREE_SPACE_OHM
    return sign * loss_factor * omega_epsilon_0


def _with_conductivity_unit(table: Table, from_loss: Reals | None) -> Table:
    """Convert conductivities with no stated unit, if one unit makes them agree with ε″, or else with a tissue's."""
    values = table.columns["conductivity_s_per_m"]
    if from_loss is None:
        step = 1 + len(values) // _MAX_ROWS_COMPARED
        targets = [Liquid.target(mhz).conductivity_s_per_m for mhz in table.columns["frequency_mhz"][::step]]
        ratio = _median_ratio(values[::step], np.array(targets))
    else:
        ratio = _median_ratio(values, from_loss)
    for unit, scale in _CONDUCTIVITY_UNITS.items():
        if 1 / _MAX_RATIO_TO_TARGET < ratio * scale < _MAX_RATIO_TO_TARGET:
            table = table.with_column("conductivity_s_per_m", values * scale)
            return table.with_note(f"the conductivity has no unit, and was taken to be in {unit}")
    raise HeaderError("the conductivity has no unit, and is not that of a tissue liquid in S/m, mS/cm or mS/m")


def _median_ratio(values: Reals, references: Reals) -> float:
    """Return the median ratio over the rows in which both are positive, or NaN if there is no such row."""
    both = (values > 0) & (references > 0)
    with np.errstate(over="ignore"):
        return float(np.median(values[both] / references[both])) if both.any() else math.nan
