"""The keys of a scenario that name other files.

Small files are read into the scenario, which then stands alone: in a run's folder, or on another machine.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from sartwin.fdtd.base.spec import InputError, merge_tables
from sartwin.twin.formats.certificates import read_certificate
from sartwin.twin.formats.discharge_table import read_discharge
from sartwin.twin.formats.liquid_table import read_liquid
from sartwin.twin.formats.scan_table import read_as_source

READ_IN: dict[str, Callable[[Path], Any]] = {
    "certificate": lambda path: read_certificate(path)[0].model_dump(exclude_none=True),
    "liquid_meter.measured": read_liquid,
    "battery.discharge": read_discharge,
    "source.scan": read_as_source,
}
_LEFT_OUTSIDE = dict.fromkeys(("phantom.path", "source.path", "instruments.certificate"), str)


def with_files_read(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a scenario's keys with each file's name replaced by its content, or else by its whole path."""
    for key, read in (READ_IN | _LEFT_OUTSIDE).items():
        value: Any = keys
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        if isinstance(value, str) and value:
            try:
                value = read(folder / Path(value).expanduser())
            except InputError as error:
                raise InputError(f"{key}: {error}") from error
            for part in reversed(key.split(".")):
                value = {part: value}
            keys = merge_tables(keys, value)
    return keys
