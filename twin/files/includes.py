"""The keys of a scenario that name other files.

Small files are read into the scenario, which then stands alone: in a run's folder, or on another machine.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from sartwin.fdtd.spec import InputError, merged
from sartwin.twin.files.certificates import read_papers
from sartwin.twin.files.liquid_table import read_liquid

_READERS: dict[str, Callable[[Path], Any]] = {
    "phantom.path": str,
    "instruments.certificate": str,
    "certificate": lambda path: read_papers(path)[0].model_dump(exclude_none=True),
    "liquid_meter.measured": read_liquid,
}


def with_files_read(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a scenario's keys with each file's name replaced by its content, or else by its whole path."""
    for key, read in _READERS.items():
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
            keys = merged(keys, value)
    return keys
