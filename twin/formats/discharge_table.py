"""A measured discharge as a table: a cell's volts as it empties, or a transmitter's power as time goes by."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.tables import Column, Table, prefix_errors_with_path, read_table, refuse_repeats

_COLUMNS = tuple(
    Column(names, units, required=False)
    for names, units in (
        (("voltage", "volts", "u"), {"v": 1.0, "mv": 1e-3}),
        (("charge", "soc", "state_of_charge"), {"percent": 1.0}),
        (("drawn", "capacity", "discharged"), {"mah": 1.0, "ah": 1e3}),
        (("time", "t", "elapsed"), {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}),
        (("current", "i"), {"a": 1.0, "ma": 1e-3}),
        (("power",), {"db": 1.0, "dbm": 1.0, "w": 1.0, "mw": 1.0}),  # only its change counts
    )
)
_POINTS = 101
_MOST_RISE_V = 0.05  # of noise, or of a rest


def read_discharge(path: Path) -> dict[str, Any]:
    """Return the keys of a scenario's `battery.discharge`."""
    table = read_table(path, _COLUMNS)
    with prefix_errors_with_path(path):
        has = table.columns.keys()
        if len(table.lines) < 2:
            raise InputError("a curve needs at least two rows")
        if "voltage_v" in has and has & {"charge_percent", "drawn_mah", "time_s"}:
            return _of_the_cell(
                refuse_repeats(table, next(k for k in ("time_s", "drawn_mah", "charge_percent") if k in has))
            )
        if has >= {"power_db", "time_s"}:
            columns = refuse_repeats(table, "time_s").columns
            seconds, db = columns["time_s"] - columns["time_s"][0], columns["power_db"]
            if table.units["power_db"] in ("w", "mw"):
                db = 10 * np.log10(np.maximum(db, 1e-12))
            return {"seconds": float(seconds[-1]), "power_db": _evenly(seconds / seconds[-1], db - db[0])}
        raise InputError("the header needs voltage_v with charge_percent, drawn_mah or time_s; or power_db with time_s")


def _of_the_cell(table: Table) -> dict[str, Any]:
    columns, keys = table.columns, {}
    amperes = np.abs(columns["current_a"]) if "current_a" in columns else None
    if "drawn_mah" in columns:
        drawn = np.abs(columns["drawn_mah"])
    elif "charge_percent" in columns:
        if not 90 <= np.ptp(columns["charge_percent"]) <= 100.5:
            raise InputError("charge_percent: it must run from about 100 down to about 0")
        drawn = 100 - columns["charge_percent"]
    elif amperes is None:
        raise InputError("with time_s, the header needs current_a too, to tell the charge that was drawn")
    else:
        drawn = np.append(0, np.cumsum(np.diff(columns["time_s"]) * (amperes[1:] + amperes[:-1]) / 2)) / 3.6
    if not np.ptp(drawn):
        raise InputError("no charge was drawn")
    if "charge_percent" not in columns or "drawn_mah" in columns:
        keys["capacity_mah"] = float(np.ptp(drawn))
    order = np.argsort(drawn, kind="stable")
    volts = columns["voltage_v"][order]
    if (rises := volts - np.minimum.accumulate(volts) > _MOST_RISE_V).any() or volts.min() <= 0:
        line = table.lines[order][rises.argmax() if rises.any() else volts.argmin()]
        raise InputError(f"line {line}: voltage_v must fall as the cell empties, and stay above 0")
    falling = _evenly((drawn[order] - drawn.min()) / np.ptp(drawn), isotonic_regression(volts, increasing=False).x)
    return keys | {"volts": falling, "current_a": 0.0 if amperes is None else float(amperes.mean())}


def _evenly(shares: Reals, values: Reals) -> list[float]:
    return np.interp(np.linspace(0, 1, _POINTS), shares, values).round(9).tolist()
