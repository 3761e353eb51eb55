"""A liquid's measured dielectric properties as a table, with one row for each frequency."""

from pathlib import Path

import numpy as np

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.constants import FREE_SPACE_OHM, wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.twin.formats.tables import Column, prefix_errors_with_path, read_table, sort_by_unique_column

_FREQUENCY = Column(("frequency", "freq", "f"), {"mhz": 1.0, "ghz": 1e3, "khz": 1e-3, "hz": 1e-6})
_PERMITTIVITY = Column(
    ("permittivity", "relative_permittivity", "eps", "epsilon", "e", "er"), {"": 1.0, "r": 1.0, "real": 1.0}
)
_CONDUCTIVITY = Column(
    ("conductivity", "sigma"), {"s_per_m": 1.0, "ms_per_m": 1e-3, "ms_per_cm": 0.1, "s_per_cm": 100.0}, required=False
)
_LOSS_FACTOR = Column(("loss_factor", "eps_loss", "e_loss"), required=False)  # ε″, as network analysers export it


def read_liquid(path: Path) -> list[dict[str, float]]:
    """Read a liquid table, and return its rows by rising frequency, with the keys of `liquid_meter.measured`."""
    table = read_table(path, (_FREQUENCY, _PERMITTIVITY, _CONDUCTIVITY, _LOSS_FACTOR))
    with prefix_errors_with_path(path):
        lines, columns, *_ = sort_by_unique_column(table, "frequency_mhz")
        if (loss_factor := columns.pop("loss_factor", None)) is not None:
            # σ = ω·ε0·ε″, where ω·ε0 is the free-space wavenumber divided by the free-space impedance.
            omega_epsilon_0 = 1e3 * wavenumber_per_mm(1) * columns["frequency_mhz"] / FREE_SPACE_OHM
            columns.setdefault("conductivity_s_per_m", np.abs(loss_factor) * omega_epsilon_0)
        if "conductivity_s_per_m" not in columns:
            raise InputError("the header has no column conductivity_s_per_m, nor one for the loss factor ε″")
        for heading, values in columns.items():
            if (values <= 0).any():
                raise InputError(f"line {lines[np.argmax(values <= 0)]}: {heading} must be above 0")
    rows = np.column_stack(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def write_liquid(path: Path, frequency_mhz: float, liquid: Liquid) -> None:
    """Write one measurement of a liquid as a table that `read_liquid` reads."""
    header = ",".join(column.heading for column in (_FREQUENCY, _PERMITTIVITY, _CONDUCTIVITY))
    row = f"{frequency_mhz!r},{liquid.permittivity!r},{liquid.conductivity_s_per_m!r}"
    with atomic_write(path) as scratch:
        scratch.write_text(f"# sartwin liquid, format 1, simulated\n{header}\n{row}\n")
