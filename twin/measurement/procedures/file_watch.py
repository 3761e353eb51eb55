"""Find out which of the user's files a procedure reads, from Python's audit events (PEP 578)."""

import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from sartwin import fdtd, instruments, scenarios, twin

Digests = dict[str, str]
"""The `digest` of some files, or `OUTPUT`, by their full paths."""

OUTPUT = "output"  # stands for the digest of a file that the procedure writes, and that is therefore no input
ABSENT = "absent"
OWN_FOLDERS = tuple(Path(package.__path__[0]).resolve() for package in (fdtd, instruments, scenarios, twin))

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_NUMBA_CACHE_SUFFIXES = (".nbi", ".nbc")
_LARGE_FILE_BYTES = 2**20
_watchers: ContextVar[tuple[Digests, ...]] = ContextVar("watchers", default=())


@contextmanager
def watch_files(files: Digests) -> Iterator[Digests]:
    """Add to `files` each of the user's files that this thread opens, and each folder that it lists.

    A library that opens its files in compiled code, as h5py does, is not seen.
    """
    _install_hook()
    token = _watchers.set((*_watchers.get(), files))
    try:
        yield files
    finally:
        _watchers.reset(token)


def digest(path: str | Path) -> str:
    """Return the hash of a file's content or of the names of a folder's files, or `ABSENT` if it cannot be read."""
    path = Path(path)
    token = _watchers.set(())  # this reading is not the procedure's
    try:
        if path.is_dir():
            names = sorted(entry.name for entry in path.iterdir() if entry.is_file())
            return hashlib.sha256(ascii(names).encode()).hexdigest()
        if not path.is_file():  # reading a pipe or a device would take its data from the procedure
            return ABSENT
        status = path.stat()
        if status.st_size < _LARGE_FILE_BYTES:
            return hashlib.sha256(path.read_bytes()).hexdigest()
        return _large_file_digest(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except OSError:
        return ABSENT
    finally:
        _watchers.reset(token)


def changed_files(files: Digests) -> list[str]:
    """Return the inputs among these files whose digests are no longer the given ones."""
    return [path for path, known in files.items() if known not in (OUTPUT, digest(path))]


@lru_cache(maxsize=4096)
def is_users(path: str) -> bool:
    """Return whether a full path lies outside Python, its installed packages, sartwin and the system's devices."""
    resolved = Path(os.path.realpath(path))
    return not any(resolved.is_relative_to(folder) for folder in _library_folders())


@cache
def _library_folders() -> list[Path]:
    python = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    packages = [*site.getsitepackages(), site.getusersitepackages()]
    return [*OWN_FOLDERS, *(Path(folder).resolve() for folder in (*python, *packages, "/dev", "/proc", "/sys"))]


@lru_cache(maxsize=256)  # every trial may open the file again
def _large_file_digest(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache  # a hook cannot be removed, so it is added only once
def _install_hook() -> None:
    _library_folders()
    sys.addaudithook(_on_audit_event)


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "os.listdir", "os.scandir") or not (watchers := _watchers.get()):
        return
    if isinstance(arguments[0], int):  # a descriptor, whose file is already open
        return
    if event != "open" and sys._getframe(1).f_globals.get("__name__", "").startswith(("importlib", "_frozen_import")):
        return  # a search for a module or a distribution
    with suppress(OSError, ValueError):  # the call itself reports a bad path
        path = os.path.abspath(os.fsdecode(arguments[0] or "."))  # noqa: PTH100  # a link may be moved later
        if path.endswith(".pyc"):
            path = importlib.util.source_from_cache(path)
        if "__pycache__" in path or path.endswith(_NUMBA_CACHE_SUFFIXES) or not is_users(path):
            return
        is_output = event == "open" and arguments[2] & _WRITING
        if event == "open" and Path(path).is_dir():  # as `tempfile` and `shutil` do, without listing it
            return
        for files in watchers:
            if is_output:
                files[path] = OUTPUT
            elif path not in files:
                files[path] = digest(path)
