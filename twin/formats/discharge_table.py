"""A measured battery discharge as a table: a cell's voltage against its charge, or transmit power against time."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from scipy.optimize import isotonic_regression

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.sim.rf.battery import Discharge
from sartwin.twin.formats.headings import MEASURED_WORDS
from sartwin.twin.formats.tables import (
    CLOCK,
    Column,
    HeaderError,
    Table,
    prefix_errors_with_path,
    read_table,
    sort_by_unique_column,
)

_DURATION = re.compile(r"(?:(\d{1,3})d ?)?(\d{1,5}):([0-5]\d):([0-5]\d(?:\.\d{1,9})?)", re.ASCII)
_ISO_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:", re.ASCII)


def _clock_seconds(cell: str) -> float | None:
    """Return the seconds in a time such as `1:30:00`, `2d 01:30:00` or `2024-05-01 13:30:00`, or else `None`."""
    if duration := _DURATION.fullmatch(cell):
        days, hours, minutes, seconds = (float(part or 0) for part in duration.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    try:
        moment = datetime.fromisoformat(cell) if _ISO_DATE_AND_TIME.match(cell) else None
    except ValueError:
        return None
    return None if moment is None else moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


_OF_THE_CELL = frozenset({"battery", "batt", "bat", "cell", "terminal", "load", "discharge", "dchg"})
_OF_THE_TRANSMITTER = frozenset({"tx", "rf", "output", "out", "transmit", "conducted", "forward", "fwd"})
_CLOCK_UNITS = ("", "hh_mm_ss", "h_min_s", "h_min_s_ms")  # which head cells such as 1:30:00
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600.0),
    "ms": 1e-3,
    **dict.fromkeys(_CLOCK_UNITS, 1.0),
}
_COLUMNS = (
    Column(
        ("voltage", "volts", "volt", "u", "v", "vbat", "vbatt", "vcell", "ecell", "ewe", "potential"),
        {"v": 1.0, "volts": 1.0, "mv": 1e-3, "": 1.0},
        required=False,
        fillers=_OF_THE_CELL,
    ),
    Column(("charge", "soc", "state_of_charge"), {"percent": 1.0, "": 1.0}, required=False, fillers=_OF_THE_CELL),
    Column(
        ("drawn", "capacity", "cap", "discharged", "discharged_capacity", "charge_drawn", "charge", "q"),
        {"mah": 1.0, "ah": 1e3, "ahr": 1e3},
        required=False,
        fillers=_OF_THE_CELL,
        preferred=MEASURED_WORDS | {"discharge", "dchg"},
        unit_headings=frozenset({"mah", "ah"}),
        is_large=True,
    ),
    Column(
        ("time", "t", "elapsed", "elapsed_time", "test_time", "run_time", "duration", "timestamp", "date_time"),
        _SECONDS,
        required=False,
        preferred=frozenset({"total"}),
        unit_headings=frozenset({"sec", "secs", "seconds", "mins", "minutes", "hrs", "hours"}),
        is_large=True,
        read_clock=_clock_seconds,
    ),
    Column(
        ("current", "i", "ibat"),
        {"a": 1.0, "amps": 1.0, "ma": 1e-3},
        required=False,
        fillers=_OF_THE_CELL,
        unit_headings=frozenset({"amps", "ma"}),
    ),
    # Only the change in power is used, so no unit needs a scale.
    Column(
        ("power", "p", "pout", "pwr", "level", "power_level", "drift", "power_drift"),
        {"db": 1.0, "dbm": 1.0, "dbw": 1.0, "w": 1.0, "mw": 1.0},
        required=False,
        fillers=_OF_THE_TRANSMITTER | {"relative", "average", "avg"},
        unit_headings=frozenset({"dbm", "dbw"}),
    ),
)
_CELL_VOLTS = (0.5, 60.0)  # a range too narrow to hold the same voltages in both V and mV
_REST_SHARE = 0.01  # of the largest current, under which the cell is at rest
_HALF_A_DAY_S = 43_200
_MIN_SPAN = 1e-9  # of time in s, or of charge in mAh
_CURVE_POINTS = 101
_MAX_RISE_V = 0.05  # allowed for noise, or for the cell's recovery during a rest
_MIN_POWER = 1e-12  # in W or mW, so that a power of zero has a logarithm
_MAX_RISE_DB = 10
_MAX_RECOVERY_DB = 30  # far more than a transmitter regains when it cools, or when its battery rests
_MARKER_DB = -200  # no meter reads so low, in dB, dBm or dBW
_MIN_VOLTS = 1e-6
_COULOMBS_PER_MAH = 3.6


def read_discharge(path: Path, headings: Sequence[str] = (), sheet: str | None = None) -> Discharge:
    """Read a discharge table as a scenario's `battery.discharge`.

    Args:
        path: The file.
        headings: A heading for each of the file's columns, in place of its own.
        sheet: The sheet to read, in a workbook.
    """
    columns = [column._replace(may_be_missing=True) for column in _COLUMNS]
    table = _without_gaps(read_table(path, columns, headings, sheet))
    with prefix_errors_with_path(path):
        if len(table.lines) < 2:
            raise InputError("; ".join(["a discharge curve needs at least two rows", *table.notes]))
        has = table.columns.keys()
        has_charge = bool(has & {"drawn_mah", "charge_percent"}) or has >= {"time_s", "current_a"}
        has_power = has >= {"power_db", "time_s"}
        if "voltage_v" in has and has_charge:
            if has_power:
                table = table.with_note("the curve of voltage was used, and not that of power")
            return _voltage_curve(_in_order(_discharge_step(_with_voltage_unit(table))))
        if has_power:
            if "voltage_v" in has:
                table = table.with_note("the curve of power was used, as that of voltage has no current or charge")
            return _power_curve(table)
        if has >= {"voltage_v", "time_s"}:
            needs = "with time_s, the header needs current_a too, to give the charge that was drawn"
        else:
            needs = "the header needs voltage_v with charge_percent, drawn_mah or time_s; or power_db with time_s"
        raise HeaderError("; ".join([needs, *table.notes]))


def _without_gaps(table: Table) -> Table:
    """Leave out the columns that are empty, and then the rows in which a logger missed a reading."""
    filled = {heading: values for heading, values in table.columns.items() if not np.isnan(values).all()}
    for heading in sorted(table.columns.keys() - filled.keys()):
        table = table.with_note(f"the column {heading} is empty")
    table = table._replace(columns=filled)
    has_gap = np.isnan(list(filled.values())).reshape(len(filled), len(table.lines)).any(axis=0)
    if not has_gap.any():
        return table
    note = f"rows that lack a value were left out: {has_gap.sum()}, starting at line {table.lines[has_gap][0]}"
    return table.take(np.flatnonzero(~has_gap)).with_note(note)


def _check_time(table: Table) -> None:
    """Refuse times that are plain numbers with no unit, and times of day that pass midnight."""
    unit = table.units["time_s"]
    if unit in _CLOCK_UNITS:
        raise HeaderError("the times have no unit, and could be in s, min or h")
    steps_s = np.diff(table.columns["time_s"])
    if unit == CLOCK and steps_s.min() < -_HALF_A_DAY_S:
        raise InputError(f"line {table.lines[steps_s.argmin() + 1]}: the time passes midnight; give the elapsed time")


def _with_voltage_unit(table: Table) -> Table:
    if table.units["voltage_v"]:
        return table
    values = table.columns["voltage_v"]
    for unit, scale in (("V", 1.0), ("mV", 1e-3)):
        if _CELL_VOLTS[0] <= values.max() * scale <= _CELL_VOLTS[1]:
            table = table.with_column("voltage_v", values * scale)
            return table.with_note(f"the voltage has no unit, and was taken to be in {unit}")
    raise HeaderError("the voltage has no unit, and is not that of a battery in V or in mV")


def _discharge_step(table: Table) -> Table:
    """Return the deepest discharge in a battery tester's log, without the charging and the rests around it."""
    if not table.columns.keys() >= {"time_s", "current_a"}:
        return table
    if table.units["time_s"] == CLOCK:
        _check_time(table)
    table = table.take(np.argsort(table.columns["time_s"], kind="stable"))
    amperes = table.columns["current_a"]
    loaded = np.flatnonzero(np.abs(amperes) > _REST_SHARE * np.abs(amperes).max())
    if not len(loaded):
        return table
    # Testers differ in the sign of a discharge current, so a discharge is told by its falling voltage.
    steps = np.split(loaded, np.flatnonzero(np.diff(np.sign(amperes[loaded]))) + 1)
    volts = table.columns["voltage_v"]
    step = max(steps, key=lambda rows: volts[rows[0]] - volts[rows[-1]])
    rows = np.arange(step[0], step[-1] + 1)
    if not 2 <= len(rows) < len(amperes):
        return table
    table = table.take(rows)
    return table.with_note(f"only the discharge on lines {table.lines[0]} to {table.lines[-1]} was used")


def _in_order(table: Table) -> Table:
    """Sort a curve of voltage by its time, or else by its charge."""
    abscissa = next(heading for heading in ("time_s", "drawn_mah", "charge_percent") if heading in table.columns)
    return sort_by_unique_column(table, abscissa)


def _power_curve(table: Table) -> Discharge:
    """Return the duration, and the power in dB relative to the start at equal steps of time."""
    _check_time(table)
    table = sort_by_unique_column(table, "time_s")
    elapsed_s = table.columns["time_s"] - table.columns["time_s"][0]
    if elapsed_s[-1] < _MIN_SPAN:
        raise InputError("no time passed between the first row and the last")
    power = table.columns["power_db"]
    if table.units["power_db"] in ("w", "mw"):
        if power[0] <= 0 or power.min() < 0:
            raise InputError(f"line {table.lines[power.argmin()]}: the power must start above 0, and not be negative")
        power = 10 * np.log10(np.maximum(power, _MIN_POWER))
    if (power - power[0]).max() > _MAX_RISE_DB:
        raise InputError(
            f"line {table.lines[power.argmax()]}: the power is over {_MAX_RISE_DB} dB above that of the first row; "
            "the table must start with the transmitter on, and hold no marker values"
        )
    highest_later = np.maximum.accumulate(power[::-1])[::-1]
    is_gap = (power <= _MARKER_DB) | (highest_later - power > _MAX_RECOVERY_DB)
    if is_gap.any():
        raise InputError(
            f"line {table.lines[is_gap.argmax()]}: the power is {table.columns['power_db'][is_gap.argmax()]:g}, which "
            "is a dropout or a marker for no reading; empty that cell, or remove the row"
        )
    power_db = _resample(elapsed_s / elapsed_s[-1], power - power[0])
    return Discharge(seconds=float(elapsed_s[-1]), power_db=power_db, notes=table.notes)


def _voltage_curve(table: Table) -> Discharge:
    """Return the voltage at equal steps of charge drawn, the mean current, and the capacity if the table shows it."""
    columns = table.columns
    if "charge_percent" in columns and not table.units["charge_percent"] and "drawn_mah" not in columns:
        is_fraction = columns["charge_percent"].max() < 2
        table = table.with_column("charge_percent", columns["charge_percent"] * (100 if is_fraction else 1))
        taken = "a fraction" if is_fraction else "in per cent"
        table = table.with_note(f"the state of charge has no unit, and was taken to be {taken}")
    drawn, is_in_mah = _charge_drawn(table)
    total_drawn = float(np.ptp(drawn))
    if total_drawn < _MIN_SPAN:
        raise InputError("no charge was drawn between the first row and the last")
    order = np.argsort(drawn, kind="stable")
    volts = columns["voltage_v"][order]
    has_risen = volts - np.minimum.accumulate(volts) > _MAX_RISE_V
    if has_risen.any() or volts.min() < _MIN_VOLTS:
        bad_row = has_risen.argmax() if has_risen.any() else volts.argmin()
        line = table.lines[order][bad_row]
        raise InputError(f"line {line}: voltage_v must fall as the cell empties, and stay above 0")

    falling_volts = isotonic_regression(volts, increasing=False).x
    return Discharge(
        volts=_resample((drawn[order] - drawn.min()) / total_drawn, falling_volts),
        current_a=float(np.abs(columns["current_a"]).mean()) if "current_a" in columns else 0.0,
        capacity_mah=total_drawn if is_in_mah else None,
        notes=table.notes,
    )


def _charge_drawn(table: Table) -> tuple[Reals, bool]:
    """Return the charge drawn up to each row, and whether that is in mAh rather than in per cent of the capacity."""
    columns = table.columns
    if "drawn_mah" in columns:
        return np.abs(columns["drawn_mah"]), True
    if "charge_percent" in columns:
        if not 90 <= np.ptp(columns["charge_percent"]) <= 100.5:
            raise InputError("charge_percent: the values must run from about 100 down to about 0")
        return 100 - columns["charge_percent"], False
    _check_time(table)
    amperes = np.abs(columns["current_a"])
    coulombs_per_step = np.diff(columns["time_s"]) * (amperes[1:] + amperes[:-1]) / 2
    return np.append(0, np.cumsum(coulombs_per_step)) / _COULOMBS_PER_MAH, True


def _resample(fractions: Reals, values: Reals) -> tuple[float, ...]:
    """Interpolate values that are given at fractions from 0 to 1 onto equal steps."""
    return tuple(np.interp(np.linspace(0, 1, _CURVE_POINTS), fractions, values).round(9).tolist())
