"""A lab's log of past system checks, as a table with one row for each check."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.tables import Column, prefix_errors_with_path, read_table

_MIN_CHECKS = 3
_POWERS_W = (1e-4, 100.0)  # far beyond those of any system check
_PER_WATT = "w_per_kg_per_w"
_SAR = Column(
    ("sar_1g", "1g_sar", "sar_1_g", "1g", "pssar_1g"),
    {"w_per_kg": 1.0, "mw_per_g": 1.0, "mw_per_kg": 1e-3, _PER_WATT: 1.0},
    fillers=frozenset({"peak", "average", "avg"}),
    may_be_missing=True,
)
_POWER = Column(
    ("power", "p", "pin"),
    {"w": 1.0, "mw": 1e-3, "dbm": 1.0},
    required=False,
    fillers=frozenset({"forward", "input", "fwd"}),
    may_be_missing=True,
)


class SystemCheckLog(NamedTuple):
    """The 1 g SAR of each past system check in W/kg for 1 W, and what was assumed or left out in reading them."""

    sar_1g_w_per_kg: Reals
    notes: tuple[str, ...]


def read_system_checks(path: Path, power_w: float) -> SystemCheckLog:
    """Read a log of system checks. `power_w` is the forward power of a table that states none."""
    table = read_table(path, (_SAR, _POWER))
    sar = table.columns[_SAR.heading]
    notes = list(table.notes)
    powers_w: Reals
    if table.units[_SAR.heading] == _PER_WATT:
        powers_w = np.ones(len(sar))
    elif _POWER.heading in table.columns:
        powers_w = table.columns[_POWER.heading]
        if table.units[_POWER.heading] == "dbm":
            with np.errstate(over="ignore"):  # an infinite power is refused below
                powers_w = 10 ** (powers_w / 10) / 1000
    else:
        powers_w = np.full(len(sar), power_w)
        notes.append(f"it states no power, so each check is taken to be at source.power_w, {power_w:g} W")
    has_result = ~np.isnan(sar)
    with prefix_errors_with_path(path):
        is_invalid = has_result & ~((sar > 0) & (powers_w > _POWERS_W[0]) & (powers_w < _POWERS_W[1]))
        if is_invalid.any():
            raise InputError(
                f"line {table.lines[is_invalid][0]}: a system check needs a SAR above 0, and a power between "
                f"{_POWERS_W[0]:g} and {_POWERS_W[1]:g} W"
            )
        if has_result.sum() < _MIN_CHECKS:
            raise InputError(f"at least {_MIN_CHECKS} system checks are needed, and it has {has_result.sum()}")
    if not has_result.all():
        notes.append(f"the lines without a SAR are left out: {', '.join(map(str, table.lines[~has_result]))}")
    return SystemCheckLog(sar[has_result] / powers_w[has_result], tuple(f"{path.name}: {note}" for note in notes))
