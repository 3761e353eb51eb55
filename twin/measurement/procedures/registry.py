"""Find a procedure by the name that a scenario gives it."""

import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.fast_scan import fast_scan
from sartwin.twin.measurement.procedures.scan import scan
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.system_check import system_check
from sartwin.twin.measurement.procedures.system_validation import system_validation
from sartwin.twin.measurement.results import Result

Procedure = Callable[[Bench, Settings], Result]
"""A function that measures with a bench, as the `[procedure]` table says, and returns the result."""

BUILT_IN: dict[str, Procedure] = {
    "scan": scan,
    "fast-scan": fast_scan,
    "system-check": system_check,
    "system-validation": system_validation,
}


def find_procedure(name: str, folders: Sequence[Path]) -> Procedure:
    """Return the built-in procedure of this name, or import `module:function`. Raise `InputError` if neither works.

    The module is looked for in `folders` first, and then among the installed packages.
    """
    if name in BUILT_IN:
        return BUILT_IN[name]
    module_name, _, function_name = name.partition(":")
    if not (function_name.isidentifier() and all(part.isidentifier() for part in module_name.split("."))):
        raise InputError(f"procedure.kind: {name!r} is none of {', '.join(BUILT_IN)}, nor of the form module:function")
    original_path = sys.path[:]
    sys.path[:0] = map(str, folders)
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    except Exception as error:  # the user's module runs here, and may raise anything
        raise InputError(f"procedure.kind: cannot import {module_name}: {type(error).__name__}: {error}") from error
    finally:
        sys.path[:] = original_path
    function: Procedure | None = getattr(module, function_name, None)
    if not callable(function):
        raise InputError(f"procedure.kind: {module_name} has no function {function_name}")
    try:
        inspect.signature(function).bind("bench", "settings")
    except TypeError as error:
        raise InputError(f"procedure.kind: {name} must take two arguments, (bench, settings)") from error
    return function
