"""Find a procedure by the name that a scenario gives it."""

import importlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.fast_scan import fast_scan
from sartwin.twin.measurement.procedures.file_watch import changed_files, is_users
from sartwin.twin.measurement.procedures.scan import scan
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.system_check import system_check
from sartwin.twin.measurement.procedures.system_validation import system_validation
from sartwin.twin.measurement.procedures.user_modules import UserModules
from sartwin.twin.measurement.results import Result

Procedure = Callable[[Bench, Settings], Result]
"""A function that measures with a bench, as the `[procedure]` table says, and returns the result."""

BUILT_IN: dict[str, Procedure] = {
    "scan": scan,
    "fast-scan": fast_scan,
    "system-check": system_check,
    "system-validation": system_validation,
}


class NamedProcedure:
    """A user's procedure that is named as `module:function`. It can import its own modules whenever it runs.

    Attributes:
        name: The `module:function`.
        modules: The user's modules that it has imported.
        function: The function itself.
        is_installed: Whether its module is one of the installed packages, and not a file of the user's.
    """

    def __init__(self, name: str, modules: UserModules) -> None:
        module_name, _, function_name = name.partition(":")
        try:
            with modules.active():
                module = importlib.import_module(module_name)
        except Exception as error:  # the user's module runs here, and may raise anything
            raise InputError(f"procedure.kind: cannot import {module_name}: {type(error).__name__}: {error}") from error
        function: Procedure | None = getattr(module, function_name, None)
        if not callable(function):
            raise InputError(f"procedure.kind: {module_name} has no function {function_name}")
        try:
            inspect.signature(function).bind("bench", "settings")
        except TypeError as error:
            raise InputError(f"procedure.kind: {name} must take two arguments, (bench, settings)") from error
        self.name = name
        self.modules = modules
        self.function: Procedure = function
        file = getattr(module, "__file__", None)
        self.is_installed = not (file and is_users(file))

    def __call__(self, bench: Bench, settings: Settings) -> Result:
        with self.modules.active():
            return self.function(bench, settings)


_loaded: dict[tuple[str, tuple[Path, ...]], NamedProcedure] = {}


def find_procedure(name: str, folders: Sequence[Path]) -> Procedure:
    """Return the built-in procedure of this name, or import `module:function`. Raise `InputError` if neither works.

    The module is looked for in `folders` first, and then among the installed packages. It is imported afresh if any
    file that it has read has changed.
    """
    if name in BUILT_IN:
        return BUILT_IN[name]
    module_name, _, function_name = name.partition(":")
    if not (function_name.isidentifier() and all(part.isidentifier() for part in module_name.split("."))):
        raise InputError(f"procedure.kind: {name!r} is none of {', '.join(BUILT_IN)}, nor of the form module:function")
    key = name, tuple(folders)
    earlier = _loaded.get(key)
    if earlier and not changed_files(earlier.modules.files):
        procedure = NamedProcedure(name, earlier.modules)  # the calling program may have replaced the function
        if procedure.function is earlier.function:
            procedure = earlier
    else:
        procedure = NamedProcedure(name, UserModules(folders, share_imported=earlier is None))
    _loaded[key] = procedure
    return procedure.function if procedure.is_installed or procedure.function in BUILT_IN.values() else procedure
