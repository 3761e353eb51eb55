"""A liquid's measurement as a table: a row for each frequency."""

from pathlib import Path

import numpy as np

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.constants import FREE_SPACE_OHM, wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.formats.tables import Column, prefix_errors_with_path, read_table, refuse_repeats

_COLUMNS = (
    Column(("frequency", "freq", "f"), {"mhz": 1.0, "ghz": 1e3, "khz": 1e-3, "hz": 1e-6}),
    Column(("permittivity", "relative_permittivity", "eps", "epsilon", "e", "er"), {"": 1.0, "r": 1.0, "real": 1.0}),
    Column(("conductivity", "sigma"), {"s_per_m": 1.0, "ms_per_m": 1e-3, "ms_per_cm": 0.1, "s_per_cm": 100.0}, False),
    Column(("loss_factor", "eps_loss", "e_loss"), required=False),  # ε″, as analysers export it
)


def read_liquid(path: Path) -> list[dict[str, float]]:
    """Return the rows in rising frequency, with the keys of a scenario's `liquid_meter.measured`."""
    table = read_table(path, _COLUMNS)
    with prefix_errors_with_path(path):
        lines, columns, _ = refuse_repeats(table, "frequency_mhz")
        if (loss := columns.pop("loss_factor", None)) is not None:
            per_loss = 1e3 * wavenumber_per_mm(1) * columns["frequency_mhz"] / FREE_SPACE_OHM
            columns.setdefault("conductivity_s_per_m", np.abs(loss) * per_loss)
        if "conductivity_s_per_m" not in columns:
            raise InputError("the header has no column conductivity_s_per_m, nor ε″")
        for name, values in columns.items():
            if (values <= 0).any():
                raise InputError(f"line {lines[np.argmax(values <= 0)]}: {name} must be above 0")
    return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]


def write_liquid(path: Path, frequency_mhz: float, liquid: Liquid) -> None:
    with atomic_write(path) as scratch:
        header = ",".join(column.heading for column in _COLUMNS[:3])
        row = f"{frequency_mhz!r},{liquid.permittivity!r},{liquid.conductivity_s_per_m!r}"
        scratch.write_text(f"# sartwin liquid, format 1, simulated\n{header}\n{row}\n")
