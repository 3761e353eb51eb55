"""Solved fields on disk, by the scene's hash and the solver's version."""

import logging
import os
from pathlib import Path

import platformdirs

from sartwin.fdtd.field import Field
from sartwin.fdtd.scene import Scene
from sartwin.fdtd.spec import InputError
from sartwin.fdtd.storage import load_field, save_field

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
    try:
        return load_field(path)
    except InputError as error:
        _log.warning("%s; solving it again", error)
        return None


def keep(field: Field, path: Path) -> None:
    """Store a field. A cache that cannot be written costs time, and must not cost the result."""
    try:
        save_field(field, path)
    except OSError as error:
        _log.warning("cannot write to the cache at %s (%s); set SARTWIN_CACHE to move it", path.parent, error.strerror)
