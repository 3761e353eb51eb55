"""The keys of a scenario that name other files.

Small files are read into the scenario, so that it stands alone in a run's folder or on another machine. Large ones
stay where they are, and the scenario holds their full paths.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sartwin.fdtd.base.spec import InputError, merge_tables
from sartwin.fdtd.sources.measured_scan import ScanOptions
from sartwin.fdtd.sources.registry import SOURCES
from sartwin.twin.config.serve import SERVED_NAMES
from sartwin.twin.config.table_files import TABLE_FILES, keys_from_table
from sartwin.twin.formats.certificates import read_certificate
from sartwin.twin.formats.profile_files import read_profile
from sartwin.twin.formats.rule_files import read_rule_file
from sartwin.twin.formats.scan_table import read_as_source
from sartwin.twin.formats.toml import explain

INCLUDED_FILES: dict[str, Callable[[Path], Any]] = {
    "certificate": lambda path: read_certificate(path)[0].model_dump(exclude_none=True),
    "source.scan": str,  # `with_scan_read` reads it, once every override of its options is known
}
PROFILE_KEYS = tuple(f"serve.{name}.profile" for name in SERVED_NAMES)
_LINKED_FILES = (
    "phantom.path",
    *(f"source.{key}" for source in SOURCES.values() for key in source.file_keys),
    "instruments.certificate",
)


def with_files_read(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a scenario's keys with each file's name replaced by its content, or else by its full path.

    A relative name starts from `folder`.
    """
    for key in TABLE_FILES:
        if table_keys := keys_from_table(key, value_at(keys, key), folder):
            without_file = merge_tables(keys, nested(key, None))
            keys = merge_tables(without_file, table_keys)
    readers = INCLUDED_FILES | dict.fromkeys(_LINKED_FILES, str)
    if isinstance(rules := keys.get("rules"), str) and Path(rules).suffix:  # a built-in rule set's name has none
        readers = readers | {"rules": read_rule_file}
    for key, read in readers.items():
        name = value_at(keys, key)
        if isinstance(name, str) and name:
            try:
                content = read(folder / os.path.expanduser(name))  # noqa: PTH111  # Path's raises for ~nobody
            except InputError as error:
                raise InputError(f"{key}: {error}") from error
            keys = merge_tables(keys, nested(key, content))
    for key in PROFILE_KEYS:
        if isinstance(name := value_at(keys, key), str):
            try:
                keys = merge_tables(keys, nested(key, read_profile(name, folder) if name else None))
            except InputError as error:
                raise InputError(f"{key}: {error}") from error
    return keys


def with_scan_read(keys: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's keys with a measured scan's content in place of its path and of the options to read it."""
    path = value_at(keys, "source.scan")
    if not (isinstance(path, str) and path):
        return keys
    source = dict(keys["source"])
    given = {key: source.pop(key) for key in ScanOptions.model_fields if key in source}
    try:
        options = ScanOptions.model_validate(given).model_dump(exclude_none=True)
        return keys | {"source": source | {"scan": read_as_source(Path(path), **options)}}
    except ValidationError as error:
        raise InputError(f"source.{explain(error, ScanOptions)}") from error
    except InputError as error:
        raise InputError(f"source.scan: {error}") from error


def value_at(keys: dict[str, Any], path: str) -> Any:
    """Return the value at a dotted path in nested tables, or None if there is none."""
    value: Any = keys
    for part in path.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value


def nested(path: str, value: Any) -> dict[str, Any]:
    """Return nested tables that hold only one value, at a dotted path."""
    first, dot, rest = path.partition(".")
    return {first: nested(rest, value) if dot else value}
