"""The checksums in a stored result. They list the files that belong to it, and show any that is lost or changed."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sartwin.fdtd.base.spec import InputError

_FILES = "files_sha256"
_SELF = "sha256"


class DamagedResultError(InputError):
    """A file of a stored result is missing, cut short or changed."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(f"{path}: {fault}, so the result is not as sartwin saved it; restore it, or repeat the work")


def with_checksums(record: dict[str, Any], files: Iterable[Path]) -> dict[str, Any]:
    """Return a record with the checksum of each file that accompanies it, and its own."""
    listed: dict[str, Any] = json.loads(json.dumps(record))  # as it will be read, with lists in place of tuples
    listed[_FILES] = {path.name: _of_file(path) for path in files}
    return listed | {_SELF: _of_record(listed)}


def has_checksums(record: dict[str, Any]) -> bool:
    """Return whether a record has checksums. Those of sartwin 0.1 have none."""
    return _FILES in record or _SELF in record


def listed_files(path: Path, record: dict[str, Any]) -> list[Path]:
    """Return the files that accompany the record stored at `path`, or raise `InputError` if it has been changed."""
    if record.get(_SELF) != _of_record(record) or not isinstance(record.get(_FILES), dict):
        raise DamagedResultError(path, "it has been changed")
    return [path.parent / Path(name).name for name in record[_FILES]]


def verify(path: Path, record: dict[str, Any]) -> list[Path]:
    """Return the files that accompany a record, or raise `InputError` unless it and they are as they were saved."""
    files = listed_files(path, record)
    for file in files:
        if not file.is_file():
            raise DamagedResultError(file, "it is missing")
        if _of_file(file) != record[_FILES].get(file.name):
            raise DamagedResultError(file, "it has been cut short or changed")
    return files


def whole_lines(path: Path) -> list[bytes]:
    """Return the lines of a file that has no checksum, or raise `InputError` if it is missing or ends in mid-line."""
    if not path.is_file():
        raise DamagedResultError(path, "it is missing")
    content = path.read_bytes()
    if not content.endswith(b"\n"):
        raise DamagedResultError(path, "it has been cut short")
    return content.splitlines()


def _of_record(record: dict[str, Any]) -> str:
    content = {key: value for key, value in record.items() if key != _SELF}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _of_file(path: Path) -> str:
    """Return a file's checksum. Line endings do not count, as version control may convert them."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
