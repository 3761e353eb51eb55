"""A measured battery discharge as a table: a cell's voltage against its charge, or transmit power against time."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.tables import Column, Table, prefix_errors_with_path, read_table, sort_by_unique_column

_COLUMNS = (
    Column(("voltage", "volts", "u"), {"v": 1.0, "mv": 1e-3}, required=False),
    Column(("charge", "soc", "state_of_charge"), {"percent": 1.0}, required=False),
    Column(("drawn", "capacity", "discharged"), {"mah": 1.0, "ah": 1e3}, required=False),
    Column(("time", "t", "elapsed"), {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}, required=False),
    Column(("current", "i"), {"a": 1.0, "ma": 1e-3}, required=False),
    # Only the change in power is used, so no unit needs a scale.
    Column(("power",), {"db": 1.0, "dbm": 1.0, "w": 1.0, "mw": 1.0}, required=False),
)
_CURVE_POINTS = 101
_MAX_RISE_V = 0.05  # allowed for noise, or for the cell's recovery during a rest
_MIN_POWER = 1e-12  # in W or mW, so that a power of zero has a logarithm
_COULOMBS_PER_MAH = 3.6


def read_discharge(path: Path) -> dict[str, Any]:
    """Read a discharge table, and return it as the keys of a scenario's `battery.discharge`."""
    table = read_table(path, _COLUMNS)
    with prefix_errors_with_path(path):
        if len(table.lines) < 2:
            raise InputError("a discharge curve needs at least two rows")
        abscissas = [heading for heading in ("time_s", "drawn_mah", "charge_percent") if heading in table.columns]
        if "voltage_v" in table.columns and abscissas:
            return _voltage_curve(sort_by_unique_column(table, abscissas[0]))
        if "power_db" in table.columns and "time_s" in table.columns:
            return _power_curve(sort_by_unique_column(table, "time_s"))
        needs = "the header needs voltage_v with charge_percent, drawn_mah or time_s; or power_db with time_s"
        raise InputError("; ".join([needs, *table.notes]))


def _power_curve(table: Table) -> dict[str, Any]:
    """Return the duration, and the power in dB relative to the start at equal steps of time."""
    elapsed_s = table.columns["time_s"] - table.columns["time_s"][0]
    power = table.columns["power_db"]
    power_db = 10 * np.log10(np.maximum(power, _MIN_POWER)) if table.units["power_db"] in ("w", "mw") else power
    return {"seconds": float(elapsed_s[-1]), "power_db": _resample(elapsed_s / elapsed_s[-1], power_db - power_db[0])}


def _voltage_curve(table: Table) -> dict[str, Any]:
    """Return the voltage at equal steps of charge drawn, the mean current, and the capacity if the table shows it."""
    columns = table.columns
    amperes = np.abs(columns["current_a"]) if "current_a" in columns else None
    drawn, is_in_mah = _charge_drawn(table, amperes)
    total_drawn = np.ptp(drawn)
    if not total_drawn:
        raise InputError("no charge was drawn between the first row and the last")
    order = np.argsort(drawn, kind="stable")
    volts = columns["voltage_v"][order]
    has_risen = volts - np.minimum.accumulate(volts) > _MAX_RISE_V
    if has_risen.any() or volts.min() <= 0:
        bad_row = has_risen.argmax() if has_risen.any() else volts.argmin()
        line = table.lines[order][bad_row]
        raise InputError(f"line {line}: voltage_v must fall as the cell empties, and stay above 0")

    keys: dict[str, Any] = {}
    if is_in_mah:
        keys["capacity_mah"] = float(total_drawn)
    falling_volts = isotonic_regression(volts, increasing=False).x
    keys["volts"] = _resample((drawn[order] - drawn.min()) / total_drawn, falling_volts)
    keys["current_a"] = 0.0 if amperes is None else float(amperes.mean())
    return keys


def _charge_drawn(table: Table, amperes: Reals | None) -> tuple[Reals, bool]:
    """Return the charge drawn up to each row, and whether that is in mAh rather than in per cent of the capacity."""
    columns = table.columns
    if "drawn_mah" in columns:
        return np.abs(columns["drawn_mah"]), True
    if "charge_percent" in columns:
        if not 90 <= np.ptp(columns["charge_percent"]) <= 100.5:
            raise InputError("charge_percent: the values must run from about 100 down to about 0")
        return 100 - columns["charge_percent"], False
    if amperes is None:
        raise InputError("with time_s, the header needs current_a too, to give the charge that was drawn")
    coulombs_per_step = np.diff(columns["time_s"]) * (amperes[1:] + amperes[:-1]) / 2
    return np.append(0, np.cumsum(coulombs_per_step)) / _COULOMBS_PER_MAH, True


def _resample(fractions: Reals, values: Reals) -> list[float]:
    """Interpolate values that are given at fractions from 0 to 1 onto equal steps."""
    return np.interp(np.linspace(0, 1, _CURVE_POINTS), fractions, values).round(9).tolist()
