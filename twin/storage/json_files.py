"""Read and write the JSON files of stored results and baselines."""

import json
from pathlib import Path
from typing import Any

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.parsing import parse_json
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.text import read_text


def write_json(path: Path, record: dict[str, Any]) -> None:
    """Write a JSON object, whole or not at all."""
    with atomic_write(path) as scratch:
        scratch.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def read_json(path: Path, newest_format: int = 1) -> dict[str, Any]:
    """Read a stored JSON object, or raise `InputError` if its `format` is not from 1 to `newest_format`."""
    text = read_text(path, limit_mb=200)
    try:
        record: dict[str, Any] = parse_json(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    version = record.get("format") if isinstance(record, dict) else None
    if version not in range(1, newest_format + 1):
        raise InputError(f"{path}: format: this sartwin reads format {newest_format}, not {version!r}")
    return record
