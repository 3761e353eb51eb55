"""The on-disk cache of solved fields, keyed by the engine, the solver's version and the scene's hash."""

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

_ENTRY_NAME = re.compile(r"(?:yee|meep)-(\d+)-[0-9a-f]{24}\.h5")
_SECONDS_PER_DAY = 86_400
_log = logging.getLogger(__name__)


def directory() -> Path:
    """Return the cache's folder: `SARTWIN_CACHE` if that is set, or else one under the user's cache folder."""
    return Path(os.environ.get("SARTWIN_CACHE") or platformdirs.user_cache_path("sartwin")).expanduser()


def entry(scene: Scene, solver_version: int) -> Path:
    """Return the path at which a scene's field is cached, whether or not the file exists."""
    return directory() / f"{scene.engine}-{solver_version}-{scene.digest()}.h5"


def fetch(path: Path) -> Field | None:
    """Return the field at a cache entry, or None if the entry is missing or damaged."""
    if not os.path.isfile(path):  # noqa: PTH113  # Path.is_file raises where the folder cannot be read
        return None
    with suppress(OSError):
        os.utime(path)  # `prune` reads the modification time as the time of last use
    try:
        return load_field(path)
    except InputError as error:
        _log.warning("%s; solving it again", error)
        return None


def store(field: Field, path: Path) -> None:
    """Save a field in the cache. If the cache cannot be written, only warn, so that the solved field is not lost."""
    try:
        save_field(field, path)
    except OSError as error:
        _log.warning("cannot write to the cache at %s (%s); set SARTWIN_CACHE to move it", path.parent, error.strerror)


class Entry(NamedTuple):
    """One cached field."""

    path: Path
    solver_version: int
    size_mb: float
    unused_days: float


def entries() -> list[Entry]:
    """Return the cached fields, most recently used first. Other files in the cache's folder are ignored."""
    cached = []
    for path in directory().glob("*.h5"):
        with suppress(OSError):
            if name := _ENTRY_NAME.fullmatch(path.name):
                stat = path.stat()
                unused_days = (time.time() - stat.st_mtime) / _SECONDS_PER_DAY
                cached.append(Entry(path, int(name[1]), stat.st_size / 2**20, unused_days))
    return sorted(cached, key=lambda entry: entry.unused_days)


def describe(entry: Entry) -> str:
    """Return a one-line description of an entry's scene."""
    try:
        scene = load_field(entry.path).scene
    except InputError:
        return "damaged"
    solver = f"{scene.engine} {scene.solver.quality}"
    return f"{scene.source.kind} at {scene.frequency_mhz:g} MHz, {scene.phantom.kind}, {solver}"


def prune(solver_version: int, unused_days: float | None = None, keep_mb: float | None = None) -> list[Entry]:
    """Delete stale entries, and return them.

    These are the entries of earlier solver versions, those unused for `unused_days`, and the least recently used ones
    that take the cache's size beyond `keep_mb`.
    """
    removed = []
    total_mb = 0.0
    for entry in entries():
        stale = entry.solver_version < solver_version or (unused_days is not None and entry.unused_days >= unused_days)
        if not stale:
            total_mb += entry.size_mb
        if stale or (keep_mb is not None and total_mb > keep_mb):
            entry.path.unlink(missing_ok=True)
            removed.append(entry)
    return removed
