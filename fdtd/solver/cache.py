"""Solved fields on disk, by the scene's hash and the solver's version."""

import logging
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import platformdirs

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.field.hdf5 import load_field, save_field
from sartwin.fdtd.scene.scene import Scene

_NAME = re.compile(r"(?:yee|meep)-(\d+)-[0-9a-f]{24}\.h5")
_log = logging.getLogger(__name__)


def directory() -> Path:
    """Return the cache's folder, which `SARTWIN_CACHE` moves."""
    return Path(os.environ.get("SARTWIN_CACHE") or platformdirs.user_cache_path("sartwin")).expanduser()


def entry(scene: Scene, solver_version: int) -> Path:
    return directory() / f"{scene.engine}-{solver_version}-{scene.digest()}.h5"


def fetch(path: Path) -> Field | None:
    """Return the field at a cache entry, or None if it is missing or damaged."""
    if not os.path.isfile(path):  # noqa: PTH113  # Path.is_file raises where the folder cannot be read
        return None
    with suppress(OSError):
        os.utime(path)  # which is how pruning knows that it is in use
    try:
        return load_field(path)
    except InputError as error:
        _log.warning("%s; solving it again", error)
        return None


def store(field: Field, path: Path) -> None:
    """Store a field. A cache that cannot be written costs time, and must not cost the result."""
    try:
        save_field(field, path)
    except OSError as error:
        _log.warning("cannot write to the cache at %s (%s); set SARTWIN_CACHE to move it", path.parent, error.strerror)


class Entry(NamedTuple):
    path: Path
    solver_version: int
    size_mb: float
    unused_days: float


def entries() -> list[Entry]:
    """Return what the cache holds, the most lately used first. Other files in its folder are not its own."""
    found = []
    for path in directory().glob("*.h5"):
        with suppress(OSError):
            if name := _NAME.fullmatch(path.name):
                about = path.stat()
                found.append(Entry(path, int(name[1]), about.st_size / 2**20, (time.time() - about.st_mtime) / 86_400))
    return sorted(found, key=lambda entry: entry.unused_days)


def describe(entry: Entry) -> str:
    try:
        scene = load_field(entry.path).scene
    except InputError:
        return "damaged"
    solver = f"{scene.engine} {scene.solver.quality}"
    return f"{scene.source.kind} at {scene.frequency_mhz:g} MHz, {scene.phantom.kind}, {solver}"


def prune(solver_version: int, unused_days: float | None = None, keep_mb: float | None = None) -> list[Entry]:
    """Remove and return the entries of earlier solvers, and those beyond an age or a total size."""
    removed, kept_mb = [], 0.0
    for entry in entries():
        stale = entry.solver_version < solver_version or (unused_days is not None and entry.unused_days >= unused_days)
        kept_mb += 0 if stale else entry.size_mb
        if stale or (keep_mb is not None and kept_mb > keep_mb):
            entry.path.unlink(missing_ok=True)
            removed.append(entry)
    return removed
