"""Find the files of a user's procedure by reading its code, which also shows what it needs only in rare branches."""

import ast
import inspect
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from sartwin.twin.measurement.procedures.file_watch import Digests, digest, is_users
from sartwin.twin.measurement.procedures.registry import NamedProcedure, Procedure

# The libraries for these formats open their files in compiled code, which `watch_files` does not see.
_UNWATCHED_SUFFIXES = (".h5", ".hdf5", ".nc", ".mat", ".db", ".sqlite", ".so", ".stl", ".vtk", ".vti", ".vtr")


class UserFiles:
    """The modules that a procedure imports, directly or not, and the files that they or its options name.

    Attributes:
        folders: The folders from which the modules are imported.
        sources: The modules' files.
    """

    def __init__(self, procedure: Procedure, options: object = None) -> None:
        self._procedure = procedure
        self._texts = set(_texts_in(options))
        self.sources: set[Path] = set()
        self.folders: list[Path] = []
        if isinstance(procedure, NamedProcedure):
            self.folders += procedure.modules.folders
        for function in functions_of(procedure):
            for module in _modules_used_by(function):
                self._add_module(module)
        if isinstance(procedure, NamedProcedure):
            for path in list(procedure.modules.files):
                if path.endswith(".py"):
                    self._add_source(Path(path))

    @property
    def named(self) -> set[Path]:
        """The existing files whose names stand in the modules or the options."""
        folders = {Path.cwd(), *self.folders, *(source.parent for source in self.sources)}
        paths = {os.path.normpath(folder / text) for folder in folders for text in self._texts}
        return {Path(path) for path in paths if os.path.isfile(path) and is_users(path)}  # noqa: PTH113  # never raises

    def digests(self) -> Digests:
        """Return the digests of the files that are known to be the procedure's inputs without running it again."""
        unwatched = {path for path in self.named if path.suffix.lower() in _UNWATCHED_SUFFIXES}
        files = {str(path): digest(path) for path in sorted(self.sources | unwatched)}
        return files | (self._procedure.modules.files if isinstance(self._procedure, NamedProcedure) else {})

    def _add_module(self, module: ModuleType) -> None:
        file = getattr(module, "__file__", None)
        if file and file.endswith(".py") and is_users(file):
            path = Path(file).absolute()
            depth = module.__name__.count(".") + (path.name == "__init__.py")
            self._add_folder(path.parents[min(depth, len(path.parents) - 1)])
            self._add_source(path)

    def _add_folder(self, folder: Path) -> None:
        if folder not in self.folders:
            self.folders.append(folder)

    def _add_source(self, path: Path) -> None:
        if path in self.sources or not is_users(str(path)) or not path.is_file():
            return
        self.sources.add(path)
        with suppress(OSError, SyntaxError, ValueError):  # importing the module reports these
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    for alias in node.names:
                        self._add_absolute_import(alias.name)
                elif isinstance(node, ast.ImportFrom):
                    for alias in node.names:
                        name = f"{node.module}.{alias.name}" if node.module else alias.name
                        if not node.level:
                            self._add_absolute_import(name)
                        elif node.level <= len(path.parents):
                            self._add_import(path.parents[node.level - 1], name)
                elif isinstance(node, ast.Constant):
                    self._texts.update(_texts_in(node.value))

    def _add_absolute_import(self, name: str) -> None:
        top = name.partition(".")[0]
        if top == "sartwin":
            return
        if not isinstance(self._procedure, NamedProcedure) and top in sys.modules:
            self._add_module(sys.modules[top])
        for folder in [*self.folders, *(Path(entry).absolute() for entry in sys.path)]:
            if is_users(str(folder)) and self._add_import(folder, name):
                self._add_folder(folder)
                return

    def _add_import(self, folder: Path, name: str) -> bool:
        """Add the files that importing a dotted name from this folder would run, and return whether there are any."""
        files = []
        for part in name.split("."):
            files += [folder / f"{part}.py", folder / part / "__init__.py"]
            folder /= part
        existing = list(filter(os.path.isfile, files))
        for file in existing:
            self._add_source(file)
        return bool(existing)


def functions_of(procedure: Any) -> Iterator[Any]:
    """Yield the function or class that a procedure runs, and those that it wraps or was given as arguments."""
    if isinstance(procedure, NamedProcedure):
        yield from functions_of(procedure.function)
    elif isinstance(procedure, partial):
        for part in filter(callable, (procedure.func, *procedure.args, *procedure.keywords.values())):
            yield from functions_of(part)
    elif inspect.isroutine(procedure) or inspect.isclass(procedure):
        yield procedure
        if (wrapped := inspect.unwrap(procedure)) is not procedure:
            yield wrapped
    else:
        yield type(procedure)


def _modules_used_by(function: Any) -> Iterator[ModuleType]:
    """Yield a function's own module, and those of its global names: a notebook has no file that lists its imports."""
    used = [function]
    if inspect.isfunction(function):
        used += [function.__globals__[name] for name in function.__code__.co_names if name in function.__globals__]
        home = ModuleType(function.__module__ or "")  # as the module itself may not be in `sys.modules`
        home.__file__ = function.__globals__.get("__file__")
        yield home
    for value in used:
        if inspect.ismodule(value):
            yield value
        elif inspect.isclass(value) or inspect.isfunction(value):
            module = sys.modules.get(value.__module__)
            if module and (inspect.isclass(value) or vars(module) is value.__globals__):
                yield module


def _texts_in(value: object) -> Iterator[str]:
    """Yield the strings in a value that could be the names of files."""
    if isinstance(value, str) and "." in value and value.isprintable():
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(item)
