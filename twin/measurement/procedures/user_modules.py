"""Keep the modules of one user's procedure apart from those of every other procedure in the process."""

import importlib
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from sartwin.twin.measurement.procedures.file_watch import Digests, digest, is_users, watch_files

IMPORT_STATE_LOCK = threading.RLock()  # `sys.path`, `sys.modules` and the current folder belong to the whole process


class UserModules:
    """The modules that a procedure imports from the user's folders. Only inside `active` can they be imported.

    Args:
        folders: Where modules are looked for before `sys.path`.
        share_imported: Whether a module that the calling program has imported from the same file is used as it is.

    Attributes:
        files: The user's files that the modules were loaded from or have read, as they were when first read.
    """

    def __init__(self, folders: Sequence[Path], *, share_imported: bool = True) -> None:
        importlib.invalidate_caches()
        self.folders = tuple(folders)
        self.files: Digests = {}
        self._share_imported = share_imported
        self._search_path = list(dict.fromkeys(map(str, folders)))
        self._names_in_folders = _module_names_in(folders)
        self._modules: dict[str, ModuleType] = {}
        self._found_names: set[str] = set()
        self._is_active = False

    @contextmanager
    def active(self) -> Iterator[None]:
        """Put the folders on `sys.path` and the modules in `sys.modules`, and take them out again afterwards."""
        with IMPORT_STATE_LOCK:
            if self._is_active:
                yield
                return
            hidden = {name: sys.modules.pop(name) for name in self._names_to_hide()}
            original_path = sys.path[:]
            sys.modules.update(self._modules)
            sys.path[:0] = self._search_path
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
            self._is_active = True
            try:
                with watch_files(self.files):
                    yield
            finally:
                self._is_active = False
                sys.meta_path.remove(self)
                added = [entry for entry in sys.path if entry not in original_path]  # the modules may add their own
                self._search_path = list(dict.fromkeys([*added, *self._search_path]))
                sys.path[:] = original_path
                self._modules = {name: sys.modules.pop(name) for name in self._found_names if name in sys.modules}
                sys.modules.update(hidden)

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """Find a module as Python would, and claim it if it is the user's. The import system calls this."""
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or not _is_users_module(spec):
            return None
        if spec.origin:
            if not isinstance(spec.loader, SourceFileLoader):  # a compiled extension cannot be loaded twice
                self.files.setdefault(spec.origin, digest(spec.origin))
                return None
            spec.loader = _SourceOnlyLoader(name, spec.origin)
        self._found_names.add(name)
        return spec

    def _names_to_hide(self) -> list[str]:
        """Return the imported modules that would stand in for the procedure's own, and note those that are shared."""
        names = []
        for top in (self._names_in_folders | self._found_names) & sys.modules.keys():
            imported = getattr(sys.modules[top], "__spec__", None)
            if top not in self._modules and not (imported and _is_users_module(imported)):
                continue
            family = [name for name in list(sys.modules) if name == top or name.startswith(f"{top}.")]
            own = PathFinder.find_spec(top, self._search_path)
            if top in self._modules or (own and not (self._share_imported and _place(own) == _place(imported))):
                names += family
            elif own:
                for name in family:
                    if (file := getattr(sys.modules[name], "__file__", None)) and file not in self.files:
                        self.files[file] = digest(file)
        return list(dict.fromkeys(names))


class _SourceOnlyLoader(SourceFileLoader):
    """Ignores `.pyc` files, which miss an edit that keeps a file's size and is made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def _module_names_in(folders: Sequence[Path]) -> set[str]:
    names: set[str] = set()
    for folder in folders:
        with suppress(OSError):
            names.update(entry.name.removesuffix(".py") for entry in folder.iterdir())
    return {name for name in names if name.isidentifier()} - {"__main__", "sartwin"}


def _place(spec: ModuleSpec | None) -> str | None:
    """Return a module's file, or the first folder of a package that has no `__init__.py`."""
    if spec is None:
        return None
    place = spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), None)
    return place and os.path.realpath(place)


def _is_users_module(spec: ModuleSpec) -> bool:
    place = _place(spec)
    return place is not None and is_users(place) and spec.name.partition(".")[0] != "sartwin"
